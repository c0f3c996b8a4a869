"""What runs in place of SciPy's Powell, COBYLA and COBYQA when there are no constraints."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from talweg._arguments import as_number
from talweg._core.minimize import minimize
from talweg._core.monitor import Monitor
from talweg._errors import warn
from talweg._functions.call import Call
from talweg._functions.prepare import Prepared, prepare_objective
from talweg._minimize.options import convert_limits, limits, solver_settings
from talweg._minimize.rough import descend_from_afar, is_rough
from talweg._minimize.sweeps import once_per_sweep, report_sweeps
from talweg._minimize.tolerances import minimize_to_tolerance
from talweg._results.result import OptimizeResult
from talweg._run import Observer, run
from talweg._types import CompileMode, FloatArray

# A simplex steps over ripples, as those methods do. But it needs hundreds of evaluations for two
# variables, and with more it falls far behind the default method, even on kinks and noise.
_MOST_SIMPLEX_VARIABLES, _ROOM_FOR_SIMPLEX = 2, 600
# The evaluations per variable in which the default method finds out about noise by itself.
_ROOM_FOR_NOISE = 300
_SIMPLEX_NAMES = {"xtol": "xatol", "ftol": "fatol", "tol": "xatol", "final_tr_radius": "xatol"}


def run_derivative_free(
    asked: str,
    upward: bool,
    call: Call,
    start: FloatArray,
    options: dict[str, Any],
    observer: Observer | None,
    *,
    tol: Any,
    compile: CompileMode,
    history: bool,
    progress: bool,
) -> OptimizeResult:
    convert_limits(asked, options, start.size, differenced=True)
    iterations, evaluations, seconds = limits(options)
    roomy = all(limit is None or limit >= _ROOM_FOR_SIMPLEX for limit in (iterations, evaluations))
    method = "Nelder-Mead" if roomy and start.size <= _MOST_SIMPLEX_VARIABLES else "auto"
    shown = "the default method" if method == "auto" else method
    warn(f"talweg has no method {asked}. Running {shown}, the nearest that it has.")
    tolerances = {new: options[old] for old, new in _SIMPLEX_NAMES.items() if old in options}
    settings = solver_settings("Nelder-Mead", tolerances, tol, call.bounds is not None)
    if method == "auto":
        # Applied to the single steps of a descent, they would end it far sooner than in SciPy.
        settings = {}
    settings["maximize"] = upward
    radius = as_number(options.get("rhobeg") or options.get("initial_tr_radius") or 1, "radius")
    ample = evaluations is None or evaluations >= _ROOM_FOR_NOISE * (start.size + 1)
    hurried = method == "auto" and not ample

    call = _without_derivatives(call)
    function, budget = prepare_objective(call, start, compile), None
    if method == "auto" and evaluations is not None and function.fallback is not None:
        budget = _Budget(call.fun, max(evaluations, 1), upward)
        counted = prepare_objective(call._replace(fun=budget), start, False)
        function = Prepared(counted.core, function.fallback)

    def solve(monitor: Monitor) -> dict[str, Any]:
        problem = (call.bounds, settings, monitor)
        if hurried and is_rough(function.core, start, call.bounds):
            fields = descend_from_afar(function.core, start, radius, *problem)
        else:
            fields = minimize_to_tolerance(function.core, start, method, *problem)
        if fields["reason"] == "not_finite" and method == "auto" and monitor.iterations == 0:
            # Only a simplex can leave a start at which the function is infinite.
            fields = minimize(function.core, start, "Nelder-Mead", *problem)
        return fields if budget is None else budget.settled(fields)

    by_sweeps = asked == "Powell"
    result = run(
        solve,
        (function,),
        iterations=iterations,
        evaluations=evaluations,
        seconds=seconds,
        observer=once_per_sweep(observer, start.size) if observer and by_sweeps else observer,
        history=history,
        progress=progress,
        table=bool(options.get("disp")),
    )
    if method == "Nelder-Mead":
        result["derivatives"] = "none"
    if by_sweeps:
        report_sweeps(result, observer)
    return result


def _without_derivatives(call: Call) -> Call:
    """SciPy never looks at them, so a program may well pass wrong ones."""
    both = call.fun
    fun = (lambda *point: both(*point)[0]) if call.jac is True and callable(both) else both
    return call._replace(fun=fun, jac=None, hess=None, hessp=None)


class _Budget:
    """A function that is called only so often, and is NaN from then on.

    A descent looks at its limit only between iterations, but these methods are chosen for costly
    functions, and never exceed theirs.
    """

    def __init__(self, fun: Callable[..., Any], limit: int, upward: bool) -> None:
        self._fun, self._limit, self._requests = fun, limit, 0
        self._sign, self._lowest = -1 if upward else 1, math.inf
        self._best: dict[str, Any] = {}

    def __call__(self, x: FloatArray, *args: Any) -> Any:
        self._requests += 1
        if self._requests > self._limit:
            return math.nan
        returned = self._fun(x.copy(), *args)
        # Anything that is no number is left for the solver to name.
        with suppress(TypeError, ValueError):
            value = float(np.real(np.asarray(returned).item()))
            if -math.inf < self._sign * value < self._lowest:
                self._lowest, self._best = self._sign * value, {"x": x.copy(), "fun": value}
        return returned

    def settled(self, fields: dict[str, Any]) -> dict[str, Any]:
        """A verdict that rests on a refused call is void."""
        if self._requests <= self._limit:
            return fields
        if fields["reason"] == "callback":
            return fields | {"nfev": self._limit}
        return {
            **{name: fields[name] for name in ("x", "fun", "method", "nit")},
            **self._best,
            "success": False,
            "reason": "evaluation_limit",
            "message": f"Not converged at the limit of {self._limit} function evaluations. Raise "
            "the limit, or start again from this point.",
            "nfev": self._limit,
        }
