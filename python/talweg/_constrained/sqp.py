"""Minimization under constraints, with the options and status codes of SciPy's SLSQP."""

from typing import Any

import numpy as np

from talweg._arguments import as_number, warn_unknown_options
from talweg._constrained.parts import as_list, prepare_constraints
from talweg._constrained.trust_constr import add_constraint_fields
from talweg._core.constrained import minimize_sqp
from talweg._core.minimize import minimize as minimize_within_bounds
from talweg._core.monitor import Monitor
from talweg._derivatives.blame import doubt_derivatives
from talweg._errors import listing
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective, share_stored_values
from talweg._minimize.options import limits
from talweg._results.result import OptimizeResult
from talweg._run import Observer, run
from talweg._types import CompileMode, FloatArray

_TAKEN = ("maxiter", "maxfev", "maxfun", "maxtime", "workers")
# Any other failure is 8, which SciPy gives when its line search finds no descent.
_STATUS = {
    "infeasible": 4,
    "iteration_limit": 9,
    "evaluation_limit": 9,
    "time_limit": 9,
    "callback": 99,
}


def minimize_constrained(
    call: Call,
    x0: FloatArray,
    constraints: Any,
    *,
    tol: float | None,
    options: dict[str, Any],
    observer: Observer | None,
    compile: CompileMode,
    history: bool,
    progress: bool,
    by_constraint: bool = False,
) -> OptimizeResult:
    """Minimize by SQP from `x0`, which lies within `call.bounds`.

    Without constraints, the default method of `minimize` runs in its place. `by_constraint` adds
    the fields that trust-constr has for each constraint.
    """
    iterations = evaluations = seconds = None
    tolerance, verbosity = 0.0 if tol is None else as_number(tol, "tol", least=0), 0
    if options:
        options = {name: value for name, value in options.items() if value is not None}
        tolerance = as_number(options.pop("ftol", tolerance), "ftol", least=0)
        iterations, evaluations, seconds = limits(options)
        verbosity = int(as_number(options.pop("iprint", 1), "iprint"))
        if not options.pop("disp", False):
            verbosity = 0
        warn_unknown_options({name: None for name in options if name not in _TAKEN})

    objective = prepare_objective(call, x0, compile)
    parts, functions = prepare_constraints(as_list(constraints), call, x0, compile)
    share_stored_values([objective, *functions])

    if parts and iterations is None:
        iterations = 500 + 10 * x0.size

    def solve(monitor: Monitor) -> dict[str, Any]:
        if parts:
            fields = minimize_sqp(objective.core, parts, call.bounds, x0, monitor, tolerance)
            if fields["success"]:
                doubt_derivatives(fields, [objective, *functions], x0, call.bounds)
            return fields
        fields = minimize_within_bounds(objective.core, x0, "auto", call.bounds, {}, monitor)
        for name in ("pairs", "hess", "hess_inv"):
            fields.pop(name, None)
        return fields | {"multipliers": np.empty(0), "active": [], "violated": []}

    result = run(
        solve,
        [objective, *functions],
        iterations=iterations,
        evaluations=evaluations,
        seconds=seconds,
        observer=observer,
        history=history,
        progress=progress,
        table=verbosity >= 2,
    )
    result.setdefault("method", "SLSQP")
    result["status"] = 0 if result["success"] else _STATUS.get(result["reason"], 8)
    for function in functions:
        if function.core.derivatives == "finite-difference":
            result["derivatives"] = "finite-difference"
    if result["violated"] or not result["success"]:
        _explain(result)
    if by_constraint and parts:
        add_constraint_fields(result, parts, call.bounds is not None)
    if verbosity >= 1:
        _print_summary(result)
    return result


def _explain(result: OptimizeResult) -> None:
    """Name the constraints' outputs in the message, and keep the constraints' own indices."""
    for label, outputs in (
        ("Violated", result["violated"]),
        ("In conflict with", result.pop("opposed", [])),
    ):
        if outputs:
            names = [f"constraints[{index}] (output {output})" for index, output in outputs]
            result["message"] += f" {label}: {listing(names, 6)}."
    result["violated"] = sorted({index for index, _ in result["violated"]})
    if result["reason"] == "callback":
        result["message"] = "`callback` raised `StopIteration`."


def _print_summary(result: OptimizeResult) -> None:
    print(f"{result['message']}    (Exit mode {result['status']})")
    for label, name in (
        ("Current function value", "fun"),
        ("Iterations", "nit"),
        ("Function evaluations", "nfev"),
        ("Gradient evaluations", "njev"),
    ):
        print(f"{'':12}{label}: {result[name]}")
