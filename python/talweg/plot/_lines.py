"""Functions of one variable: along a search direction, towards a root, and against a step."""

from collections.abc import Callable
from typing import Any

import numpy as np

import talweg
from talweg._arguments import as_arguments, as_number, as_start, check_callable
from talweg.plot._style import BLUE, GREEN, GREY, RED, around, axes, history_of, sample, series


def line_search(
    fun: Callable[..., Any],
    x: Any,
    direction: Any = None,
    *,
    c1: float = 1e-4,
    c2: float = 0.9,
    method: str = "strong-wolfe",
    longest: float | None = None,
    args: Any = (),
    ax: Any = None,
) -> Any:
    """`fun` along `direction` (by default downhill) up to the step `longest`.

    Shades the steps that meet the strong Wolfe conditions, and marks the one that `method` takes.

    >>> talweg.plot.line_search(lambda x: x[0] ** 2 + x[1] ** 4, [1, 1]).get_xlabel()
    'step length'
    """
    x, args = as_start(x, "x"), as_arguments(args)
    gradient = talweg.gradient(fun, x, args=args)
    way = -gradient if direction is None else as_start(direction, "direction")
    if way.size != x.size or not gradient @ way < 0:
        raise ValueError("direction must point downhill from x, with one entry per variable")
    slope = gradient @ way

    def search(kind: str) -> tuple[Any, ...]:
        return talweg.line_search(
            fun, None, x, way, args=args, c1=c1, c2=c2, maxiter=100, method=kind
        )

    taken, _, _, reached, start, _ = search(method)
    if longest is None:
        longest = max(2.3 * (search("exact")[0] or 1), 1.1 * (taken or 0))
    steps = np.linspace(0, as_number(longest, "longest", least=1e-300), 400)
    values = sample(fun, x + steps[:, None] * way, args)
    enough = start + c1 * slope * steps
    acceptable = (values <= enough) & (np.abs(np.gradient(values, steps)) <= -c2 * slope)

    ax = axes(ax, "step length", "f along the direction")
    ax.plot(steps, values, color=BLUE, label="f")
    ax.plot(steps, enough, "--", color=GREY, label="sufficient decrease")
    band = {"transform": ax.get_xaxis_transform(), "color": GREEN, "alpha": 0.2, "linewidth": 0}
    ax.fill_between(steps, 0, 1, where=acceptable, label="strong Wolfe steps", **band)
    if taken is not None:
        ax.plot(taken, reached, "o", color=RED, label=f"step taken ({method})")
    depth = start - np.nanmin(values)
    if depth > 0:
        ax.set_ylim(start - 1.1 * depth, start + 0.6 * depth)
    ax.legend()
    return ax


def tangents(
    fun: Callable[..., Any], result: Any, *, steps: int = 4, args: Any = (), ax: Any = None
) -> Any:
    """The first `steps` of Newton's method towards a root, each along its tangent.

    >>> f = lambda x: x**2 - 2
    >>> run = talweg.root_scalar(f, x0=4, method="newton", history=True)
    >>> talweg.plot.tangents(f, run).get_ylabel()
    'f(x)'
    """
    check_callable(fun, "fun")
    iterates = np.asarray(history_of(result).x)
    if iterates.size != len(iterates):
        raise ValueError("result must come from an equation in one variable")
    points, args = iterates.ravel()[: steps + 1], as_arguments(args)
    grid = np.linspace(*around(points, 0.2), 400)
    ax = axes(ax, "x", "f(x)")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(grid, sample(fun, grid, args), color=BLUE, label="f")
    for k, (here, height) in enumerate(zip(points, sample(fun, points, args), strict=True)):
        ax.plot([here, here], [0, height], ":o", color=GREY, ms=3)
        if k + 1 < points.size:
            label = None if k else "tangents"
            ax.plot([here, points[k + 1]], [height, 0], color=RED, linewidth=1, label=label)
        if np.all(np.abs(points[:k] - here) > 0.04 * np.ptp(grid)):
            ax.annotate(
                f"$x_{{{k}}}$", (here, 0), (0, -13), textcoords="offset points", ha="center"
            )
    ax.legend()
    return ax


def difference_error(
    fun: Callable[..., Any],
    x: float,
    *,
    methods: tuple[str, ...] = ("forward", "central", "five-point"),
    exact: float | None = None,
    args: Any = (),
    ax: Any = None,
) -> Any:
    """The error of each difference formula against its step, for a function of one number.

    `exact` is the true derivative, by default that of `talweg.derivative`.

    >>> import numpy as np
    >>> len(talweg.plot.difference_error(np.sin, 1.0).lines)
    3
    """
    x = as_number(x, "x")
    truth = talweg.derivative(fun, x, args=args) if exact is None else as_number(exact, "exact")
    steps = (abs(x) or 1) * np.logspace(-15, -0.5, 59)
    ax = axes(ax, "step", "error of the derivative")
    for k, method in enumerate(methods):
        found = np.array([talweg.derivative(fun, x, method, step, args=args) for step in steps])
        errors = np.abs(found - truth)
        ax.loglog(steps, np.where(errors > 0, errors, np.nan), lw=1, label=method, **series(k))
    ax.legend()
    return ax
