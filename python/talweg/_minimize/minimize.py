"""Minimization and maximization of a function of several variables."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from talweg._arguments import as_arguments, as_start, check_callable
from talweg._bounds import box_from_pairs, with_nan_as_none
from talweg._constrained.trust_constr import as_trust_constr
from talweg._core.minimize import minimize as _solve
from talweg._derivatives.blame import warn_of_derivative
from talweg._errors import OptimizeWarning, warn
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective
from talweg._minimize.inverse_hessian import InverseHessian
from talweg._minimize.options import (
    DERIVATIVE_FREE,
    convert_limits,
    is_option,
    limits,
    method_named,
    nearest_method,
    solver_settings,
)
from talweg._minimize.tolerances import minimize_to_tolerance
from talweg._results.result import OptimizeResult
from talweg._run import Observer, run, scipy_observer
from talweg._types import Box, CompileMode, FloatArray

# SciPy's codes of failure. Any other is 2.
_STATUS = {"iteration_limit": 1, "evaluation_limit": 1, "time_limit": 1, "not_finite": 3}
_SIMPLEX_STATUS = _STATUS | {"iteration_limit": 2}
_BY_VALUES = ("Nelder-Mead", *DERIVATIVE_FREE)


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
    **more_options: Any,
) -> OptimizeResult:
    """Find a local minimum of `fun(x, *args)`, starting from `x0`.

    The arguments are those of `scipy.optimize.minimize`. With no tolerance given, the run ends when
    the decrease that remains is lost in the rounding or noise of `fun`, whatever the units, and
    `success` means that the point was checked to be a minimum.

    Parameters
    ----------
    method : str or callable, optional
        "BFGS", "L-BFGS-B", "Nelder-Mead", "CG", "Newton-CG", "trust-exact", "newton",
        "modified-newton", "DFP", "SR1", "gradient-descent", "momentum" or "SLSQP". By default it is
        chosen from the size, the bounds and the constraints.
    jac, hess, hessp : callable, optional
        Derivatives, if you have them. `jac=True` means that `fun` returns (value, gradient).
    bounds : Bounds or sequence of (low, high), optional
        `fun` is never called outside them.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them
    tol : float, optional
        Sets the method's tolerances, as in SciPy, in place of the test above.
    callback : callable, optional
        `callback(x)` or `callback(intermediate_result)`. Raising StopIteration ends the run.
    options : dict, optional
        SciPy's, and `line_search`, `step`, `momentum`, `maxtime` and `textbook`. They may also be
        given as keywords, which is how `scipy.optimize.minimize(method=talweg.minimize)` does it.
    compile : "auto", True or False
        Whether to trace `fun` into a kernel. True raises TraceError if that fails.
    history, progress : bool
        Keep every iterate in `result.history`; show a progress bar.

    Examples
    --------
    >>> import talweg
    >>> def rosenbrock(x):
    ...     return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    >>> result = talweg.minimize(rosenbrock, [-1.2, 1])
    >>> result.x.round(6), result.reason
    (array([1., 1.]), 'converged')
    """
    return _optimize(
        False,
        Call(fun, as_arguments(args), jac, hess, hessp),
        x0,
        method,
        bounds,
        constraints,
        tol,
        callback,
        _merged(options, more_options),
        compile,
        history,
        progress,
    )


def maximize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
    **more_options: Any,
) -> OptimizeResult:
    """Find a local maximum. Takes what `minimize` takes, and keeps the sign of `fun` throughout.

    >>> import talweg
    >>> result = talweg.maximize(lambda x: 5 - (x[0] - 2) ** 2, [0.0])
    >>> result.x.round(6), result.fun.round(6).item()
    (array([2.]), 5.0)
    """
    return _optimize(
        True,
        Call(fun, as_arguments(args), jac, hess, hessp),
        x0,
        method,
        bounds,
        constraints,
        tol,
        callback,
        _merged(options, more_options),
        compile,
        history,
        progress,
    )


def _merged(options: Mapping[str, Any] | None, keywords: dict[str, Any]) -> dict[str, Any]:
    for name in keywords:
        if not is_option(name):
            raise TypeError(f"unexpected keyword argument {name!r}, which is no option either")
    if options is None:
        return keywords
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    return {**options, **keywords}


def _optimize(
    upward: bool,
    call: Call,
    x0: Any,
    method: Any,
    bounds: Any,
    constraints: Any,
    tol: Any,
    callback: Callable[..., Any] | None,
    options: dict[str, Any],
    compile: CompileMode,
    history: bool,
    progress: bool,
) -> OptimizeResult:
    start = as_start(x0, "'x0'" if getattr(x0, "ndim", 0) > 1 else "x0")
    if call.jac is not None or call.hess is not None or call.hessp is not None:
        call = _with_plain_derivatives(call)
    if callable(method):
        from talweg._minimize.delegation import run_custom_method

        if tol is not None:
            options.setdefault("tol", tol)
        others = {"bounds": bounds, "constraints": constraints, "callback": callback, **options}
        return run_custom_method(method, upward, call, start, others)

    name = "auto" if method is None else method_named(method)
    try:
        box = box_from_pairs(bounds, start.size)
    except ValueError:
        runs_slsqp = name == "SLSQP" or (name == "auto" and not _is_empty(constraints))
        # An iterator has been used up, and would now read as no bounds at all.
        if not runs_slsqp or isinstance(bounds, Iterator):
            raise
        box = box_from_pairs(with_nan_as_none(bounds), start.size)
    if box is not None:
        inside = np.minimum(np.maximum(start, box[0]), box[1])
        if name in ("Nelder-Mead", "Powell") and (inside != start).any():
            warn("Initial guess is not within the specified bounds")
        start = inside
        call = Call(*call[:5], box)
    if options and ("eps" in options or "finite_diff_rel_step" in options):
        steps = options.pop("eps", None), options.pop("finite_diff_rel_step", None)
        call = call._replace(absolute_step=steps[0], relative_step=steps[1])
    if callback is None:
        observer = None
    elif name == "trust-constr":
        from talweg._constrained.state import States
        from talweg._minimize.delegation import state_observer

        given = () if _is_empty(constraints) else constraints
        observer = state_observer(callback, States(call, start, given, upward, compile))
    else:
        observer = scipy_observer(callback)

    if name == "SLSQP" or not _is_empty(constraints):
        from talweg._minimize.delegation import run_constrained

        others = {"tol": tol, "compile": compile, "history": history, "progress": progress}
        result = run_constrained(name, upward, call, start, constraints, options, observer, others)
        if box is not None:
            _mark_unknown_slopes(result, box)
        return as_trust_constr(result, box) if name == "trust-constr" else result

    asked = name
    iterates: list[FloatArray] | None = None
    if method is not None:
        if call.jac and name in _BY_VALUES:
            warn(f"Method {name} does not use gradient information (jac).", RuntimeWarning)
        if name in DERIVATIVE_FREE:
            from talweg._minimize.derivative_free import run_derivative_free

            if options.get("return_all"):
                iterates = [start]
                observer = _collecting(iterates, observer)
            others = {"tol": tol, "compile": compile, "history": history, "progress": progress}
            result = run_derivative_free(name, upward, call, start, options, observer, **others)
            return _completed(result, name, box, bounds is not None, iterates, options)
        if name == "TNC":
            convert_limits(name, options, start.size, differenced=not call.jac)
        name = nearest_method(name, options, box is not None)
    settings: dict[str, Any] = {}
    iterations = evaluations = seconds = None
    if options or tol is not None:
        settings = solver_settings(name, options, tol, bounds is not None)
        iterations, evaluations, seconds = limits(options)
        if options.get("return_all"):
            simplex = settings.get("initial_simplex")
            iterates = [start if simplex is None else simplex[0].copy()]
            observer = _collecting(iterates, observer)
    if upward:
        settings["maximize"] = True

    function = prepare_objective(call, start, compile)
    solve = minimize_to_tolerance if settings else _solve
    result = run(
        lambda monitor: solve(function.core, start, name, box, settings, monitor),
        (function,),
        iterations=iterations,
        evaluations=evaluations,
        seconds=seconds,
        observer=observer,
        history=history,
        progress=progress,
        table=bool(options.get("disp")),
    )
    if call.jac and result["success"] and result["nfev"] > 200 + 50 * start.size:
        warn_of_derivative(function, start)
    _completed(result, name, box, bounds is not None, iterates, options)
    return as_trust_constr(result, box) if asked == "trust-constr" else result


def _is_empty(constraints: Any) -> bool:
    return constraints is None or (isinstance(constraints, (tuple, list, dict)) and not constraints)


def _with_plain_derivatives(call: Call) -> Call:
    fun, jac = call.fun, call.jac
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        # SciPy's wrapper for jac=True, whose cache would keep the function from compiling.
        fun, jac = fun.fun, True
    elif isinstance(jac, (bool, int, np.bool_)):
        jac = True if jac else None
    elif jac is not None and not isinstance(jac, str):
        check_callable(jac, "jac")
    hess: Any = call.hess
    # A difference scheme or one of SciPy's update strategies leaves the Hessian to talweg.
    if isinstance(hess, str) or hasattr(hess, "get_matrix"):
        hess = None
    for name, derivative in (("hess", hess), ("hessp", call.hessp)):
        if derivative is not None:
            check_callable(derivative, name)
    return Call(fun, call.args, jac, hess, call.hessp)


def _collecting(iterates: list[FloatArray], observer: Observer | None) -> Observer:
    def observe(iteration: int, x: FloatArray, value: float, evaluations: int) -> bool | None:
        del iterates[iteration:]  # A run may start over without its kernel.
        iterates.append(x.copy())
        return None if observer is None else observer(iteration, x, value, evaluations)

    return observe


def _completed(
    result: OptimizeResult,
    method: str,
    box: Box | None,
    bounded: bool,
    iterates: list[FloatArray] | None,
    options: dict[str, Any],
) -> OptimizeResult:
    """Add SciPy's fields, and print what it would."""
    result["fun"] = np.float64(result["fun"])
    if result["success"]:
        result["status"] = 0
    elif result["reason"] == "callback":
        result["status"], result["message"] = 99, "`callback` raised `StopIteration`."
    else:
        codes = _SIMPLEX_STATUS if method in _BY_VALUES else _STATUS
        result["status"] = codes.get(result["reason"].name, 2)
    if method == "Nelder-Mead":
        result["derivatives"] = "none"
    elif "pairs" in result:
        result["hess_inv"] = InverseHessian(*result.pop("pairs"))
    elif bounded and method == "auto" and "hess_inv" in result:
        # SciPy's default under bounds is L-BFGS-B, whose users call todense().
        result["hess_inv"] = InverseHessian(result["hess_inv"])
    if box is not None:
        _mark_unknown_slopes(result, box)
    if iterates is not None:
        result["allvecs"] = iterates
    if options.get("disp"):
        _announce(result, method)
    return result


def _mark_unknown_slopes(result: OptimizeResult, box: Box) -> None:
    """No difference is taken along a fixed variable. As in SciPy, its slope is then NaN."""
    if result["derivatives"] == "finite-difference" and (fixed := box[0] == box[1]).any():
        for name in ("jac", "bound_multipliers"):
            if name in result:
                result[name] = np.where(fixed, np.nan, result[name])


def _announce(result: OptimizeResult, method: str) -> None:
    print(result["message"])
    if not result["success"]:
        counted = {"iteration_limit": "iterations", "evaluation_limit": "function evaluations"}
        what = counted.get(result["reason"].name)
        message = f"Maximum number of {what} has been exceeded." if what else result["message"]
        warn(message, RuntimeWarning if method in _BY_VALUES else OptimizeWarning)
