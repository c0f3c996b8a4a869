"""Minimization of a function of one variable."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from talweg._arguments import (
    as_arguments,
    as_count,
    as_floats,
    as_number,
    check_unmasked,
    choose,
    warn_unknown_options,
)
from talweg._core import roots
from talweg._errors import warn
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective
from talweg._results.result import OptimizeResult
from talweg._roots.common import prepare_scalar
from talweg._run import run
from talweg._types import CompileMode

# The values are those of ScalarMethod in minimize/scalar.hpp.
_METHODS = {"brent": 0, "bounded": 0, "golden": 1, "newton": 2}
_OPTIONS = ("x0", "xtol", "xatol", "maxiter", "maxfev", "maxtime", "disp", "textbook")


def minimize_scalar(
    fun: Callable[..., Any],
    bracket: Any = None,
    bounds: Any = None,
    args: Any = (),
    method: str | Callable[..., Any] | None = None,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
    **more_options: Any,
) -> OptimizeResult:
    """A local minimum of `fun(x, *args)` over one number.

    "brent", the default, and "golden" take a `bracket` of two points to search downhill from, or of
    three whose middle is lowest. "bounded", the default when `bounds=(lower, upper)` is given,
    stays strictly between them. "newton" uses the exact derivatives of the compiled function, and
    starts at `options["x0"]` or in the middle of the bracket or the bounds.

    `tol` is relative, except for "bounded". `options` takes `xtol` (relative), `xatol` (absolute),
    `maxiter`, `maxfev`, `maxtime`, `disp` and `textbook`. They may also be given as keywords, which
    is how `scipy.optimize.minimize_scalar(method=talweg.minimize_scalar)` does it.

    >>> import talweg
    >>> result = talweg.minimize_scalar(lambda x: (x - 2) ** 2 + 1)
    >>> result.success, round(float(result.x), 6)
    (True, 2.0)
    """
    args = as_arguments(args)
    settings = dict(options) if options else {}
    for name, value in more_options.items():
        if name not in _OPTIONS:
            raise TypeError(f"unexpected keyword argument {name!r}, which is no option either")
        settings[name] = value
    if callable(method):
        if tol is not None:
            settings.setdefault("tol", tol)
        custom: OptimizeResult = method(fun, args=args, bracket=bracket, bounds=bounds, **settings)
        return custom
    if method is None:
        method = "brent" if bounds is None else "bounded"
    else:
        method = choose(method, "solver", _METHODS)
    if tol is not None:
        name = "xatol" if method == "bounded" else "xtol"
        settings.setdefault(name, as_number(tol, "tol", least=0))

    lower, upper = _interval(bounds, method)
    start = _starting_points(bracket, settings.pop("x0", None), method, lower, upper)
    relative, absolute, seconds = (_take(settings, name) for name in ("xtol", "xatol", "maxtime"))
    maxiter, maxfev = settings.pop("maxiter", None), settings.pop("maxfev", None)
    iterations = (5000 if method == "golden" else 500) if maxiter is None else maxiter
    disp, textbook = settings.pop("disp", 0), bool(settings.pop("textbook", False))
    warn_unknown_options(settings)

    # "bounded" promises no call on a bound, so the checks of a kernel keep off them too.
    margin = 1e-9 * upper - 1e-9 * lower if method == "bounded" else 0.0
    box = None if bounds is None else (np.array([lower + margin]), np.array([upper - margin]))
    first = start[-1] if start else 0.618 * lower + 0.382 * upper
    call = Call(fun, args, bounds=box, scalar_argument=True)
    prepare = prepare_objective if method == "newton" else prepare_scalar
    function = prepare(call, np.array([first]), compile)
    problem = (start, _METHODS[method], relative, absolute, lower, upper, textbook)
    result = run(
        lambda monitor: roots.minimize(function.core, *problem, monitor),
        (function,),
        iterations=iterations if maxiter is None else as_count(iterations, "maxiter"),
        evaluations=None if maxfev is None else as_count(maxfev, "maxfev"),
        seconds=seconds,
        history=history,
        progress=progress,
        table=int(disp or 0) > 2,
    )

    # As in SciPy, x and fun take the shape in which the function returns its one value.
    x, value = result["x"][0], np.float64(result["fun"])
    shape = getattr(fun(x, *args), "shape", ())
    result["x"], result["fun"] = (x.reshape(shape), value.reshape(shape)) if shape else (x, value)
    result["nfev"], result["method"] = function.core.counts[0] + 1, method
    result["status"] = 0 if result["success"] else 1 if result.reason.endswith("_limit") else 2
    if method != "newton":
        result["derivatives"] = "none"
    if history:
        result.history.x = result.history.x[:, 0]
    if disp:
        _display(result, disp)
    return result


def _take(settings: dict[str, Any], name: str) -> float | None:
    value = settings.pop(name, None)
    return None if value is None else as_number(value, name, least=0)


def _interval(bounds: Any, method: str) -> tuple[float, float]:
    if bounds is None:
        if method == "bounded":
            raise ValueError("The `bounds` parameter is mandatory for method `bounded`.")
        return -math.inf, math.inf
    if method in ("brent", "golden"):
        raise ValueError(f"Use of `bounds` is incompatible with 'method={method}'; use 'bounded'")
    if hasattr(bounds, "lb"):
        bounds = (bounds.lb, bounds.ub)
    check_unmasked(bounds, "bounds")
    try:
        lower, upper = (as_number(end, "bounds") for end in bounds)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise ValueError(
            f"Optimization bounds must be finite scalars. Two are needed, not {bounds}"
        )
    if lower > upper:
        raise ValueError(f"The lower bound exceeds the upper bound: {lower} > {upper}")
    return lower, upper


def _starting_points(bracket: Any, x0: Any, method: str, lower: float, upper: float) -> list[float]:
    if x0 is not None:
        if method != "newton":
            raise ValueError(
                f"Only the method 'newton' takes x0; give {method!r} a bracket or bounds"
            )
        x0 = as_number(as_floats(x0, "x0"), "x0")
        return [min(max(x0, lower), upper)]
    if math.isfinite(lower):
        return [0.5 * lower + 0.5 * upper] if method == "newton" else []
    points: list[float] = [0.0, 1.0]
    if bracket is not None:
        points = as_floats(bracket, "bracket").ravel().tolist()
        if len(points) not in (2, 3) or points[0] == points[1]:
            raise ValueError(f"bracket must hold 2 or 3 different points, not {bracket}")
    if method == "newton":
        return [points[1] if len(points) == 3 else 0.5 * points[0] + 0.5 * points[1]]
    return points


def _display(result: OptimizeResult, disp: Any) -> None:
    if result.reason == "iteration_limit":
        warn(f"Maximum number of iterations exceeded. {result.message}")
    elif not result.success:
        warn(result.message)
    elif disp is True or disp > 1:
        print(result.message)
