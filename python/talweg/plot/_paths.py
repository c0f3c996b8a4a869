"""The iterates of a minimizer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._arguments import as_arguments, as_count, as_floats, as_number, check_callable
from talweg.plot._style import (
    BLUE,
    GREY,
    RED,
    around,
    as_limits,
    axes,
    history_of,
    labelled,
    sample,
    series,
)

_GRID = 90


def contours(
    fun: Callable[..., Any],
    results: Any = (),
    *,
    coordinates: tuple[int, int] = (0, 1),
    limits: Any = None,
    at: Any = None,
    args: Any = (),
    ax: Any = None,
) -> Any:
    """Contours of `fun` in two `coordinates`, with the path of each result.

    `results` is a result, a list, a dict from label to result, or what `compare` or `multistart`
    returns. The other variables are held `at` a point, by default the first result's answer.
    `limits` is ((left, right), (bottom, top)).

    >>> f = lambda x: x[0] ** 2 + 10 * x[1] ** 2
    >>> talweg.plot.contours(f, talweg.minimize(f, [3, 1], history=True)).get_xlabel()
    'x[0]'
    """
    check_callable(fun, "fun")
    paths = [(label, history_of(result).x) for label, result in labelled(results)]
    if not paths and limits is None:
        raise ValueError("contours needs results or limits")
    if at is None:
        at = paths[0][1][-1] if paths else np.zeros(2)
    centre = as_floats(at, "at").ravel()
    pair = [as_count(k, "coordinates") for k in coordinates]
    if len(set(pair)) != 2 or len(pair) != 2 or max(pair) >= centre.size:
        raise ValueError(f"coordinates must be two of the {centre.size} variables, not {pair}")
    if limits is None:
        limits = [around(np.concatenate([path[:, k] for _, path in paths])) for k in pair]
    across, up = (np.linspace(*as_limits(side, "limits"), _GRID) for side in limits)

    points = np.tile(centre, (_GRID**2, 1))
    points[:, pair] = np.column_stack([grid.ravel() for grid in np.meshgrid(across, up)])
    heights = sample(fun, points, as_arguments(args)).reshape(_GRID, _GRID)
    # Levels by area, crowded towards the bottom, show a narrow valley as well as a round bowl.
    levels = np.unique(np.nanquantile(heights, np.linspace(0.05, 0.97, 14) ** 2))
    ax = axes(ax, *(f"x[{k}]" for k in pair))
    ax.contour(across, up, heights, levels, colors=GREY, linewidths=0.6, linestyles="solid")
    for k, (label, path) in enumerate(paths):
        look = series(k)
        ax.plot(*path[:, pair].T, linewidth=1.2, label=label, **look)
        ax.plot(*path[-1, pair], "*", ms=13, color=look["color"], markeredgecolor="white")
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    if paths:
        ax.legend()
    return ax


def convergence(results: Any, *, best: float | None = None, ax: Any = None) -> Any:
    """The distance of each iterate's value from `best`, by default the best final value.

    >>> run = talweg.minimize(lambda x: (x[0] - 1) ** 4, [3.0], history=True)
    >>> talweg.plot.convergence(run, best=0).get_yscale()
    'log'
    """
    curves = [(label, history_of(result).fun) for label, result in labelled(results)]
    if not curves:
        raise ValueError("results is empty")
    if best is None:
        sign = -1 if curves[0][1][-1] > curves[0][1][0] else 1  # -1 for a maximization
        best = sign * min(sign * values[-1] for _, values in curves)
    best = as_number(best, "best")
    ax = axes(ax, "iteration", "distance of f from its best value")
    for k, (label, values) in enumerate(curves):
        gaps = np.abs(values - best)
        every = max(1, gaps.size // 40)
        ax.plot(np.where(gaps > 0, gaps, np.nan), label=label, markevery=every, **series(k))
    ax.set_yscale("log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def nelder_mead(
    fun: Callable[..., Any],
    result: Any,
    *,
    frames: int = 40,
    coordinates: tuple[int, int] = (0, 1),
    limits: Any = None,
    args: Any = (),
    ax: Any = None,
) -> Any:
    """The first `frames` simplices over the contours, with their animation as `ax.animation`.

    Show it with `pyplot.show()`, `ax.animation.to_jshtml()` or `ax.animation.save("run.gif")`.

    >>> f = lambda x: x[0] ** 2 + 10 * x[1] ** 2
    >>> run = talweg.minimize(f, [3, 1], method="Nelder-Mead", history=True)
    >>> "<script" in talweg.plot.nelder_mead(f, run, frames=2).animation.to_jshtml()
    True
    """
    simplices = history_of(result, "simplex").simplex[: as_count(frames, "frames", least=1)]
    if limits is None and max(coordinates) < simplices.shape[2]:
        limits = [around(simplices[:, :, k]) for k in coordinates]
    ax = contours(fun, coordinates=coordinates, limits=limits or (), at=result.x, args=args, ax=ax)
    from matplotlib.animation import FuncAnimation

    corners = simplices[:, :, list(coordinates)]
    trail = [ax.fill(*shape.T, fill=False, color=BLUE, alpha=0.5, lw=0.8)[0] for shape in corners]
    current = ax.fill(*corners[-1].T, color=RED, alpha=0.6)[0]

    def show(frame: int) -> list[Any]:
        for k, outline in enumerate(trail):
            outline.set_visible(k <= frame)
        current.set_xy(corners[frame])
        ax.set_title(f"iteration {frame}")
        return [*trail, current]

    ax.animation = FuncAnimation(ax.figure, show, len(corners), lambda: show(len(corners) - 1))
    return ax
