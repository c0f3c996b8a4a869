"""Results as programs written for SciPy's trust-constr read them."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from talweg._results.result import OptimizeResult
from talweg._types import Box

if TYPE_CHECKING:
    from talweg._constrained.parts import Part

# Success is 1, and any other failure 2, which SciPy gives when its steps become too small.
_STATUS = {
    "iteration_limit": 0,
    "evaluation_limit": 0,
    "time_limit": 0,
    "callback": 3,
    "infeasible": 4,
}
# Fields that describe parts which talweg's solvers do not have.
WITHOUT_COUNTERPART = {
    **dict.fromkeys(
        ("tr_radius", "constr_penalty", "barrier_parameter", "barrier_tolerance"), np.nan
    ),
    **dict.fromkeys(("cg_niter", "cg_stop_cond"), 0),
}


def as_trust_constr(result: OptimizeResult, bounds: Box | None) -> OptimizeResult:
    """Give `result` that method's status codes and names, whichever method ran."""
    result["status"] = 1 if result["success"] else _STATUS.get(result["reason"], 2)
    # Nelder-Mead, which may have taken over, gives no gradient; nor is there one if all is fixed.
    result.setdefault("jac", np.full(result["x"].size, np.nan))
    result["niter"], result["grad"] = result["nit"], result["jac"]
    if "optimality" not in result:
        slopes = np.abs(result["jac"])
        if bounds is not None:
            slopes[(result["x"] == bounds[0]) | (result["x"] == bounds[1])] = 0
        result["optimality"], result["constr_violation"] = float(slopes.max()), 0.0
    return result


def add_constraint_fields(result: OptimizeResult, parts: "list[Part]", bounded: bool) -> None:
    """`constr` and `v`, an array for each constraint and then the bounds, and `lagrangian_grad`."""
    x = result["x"]
    evaluated = [
        (rows @ x, rows) if isinstance(rows, np.ndarray) else rows.values_and_jacobian(x)
        for rows, _, _ in parts
    ]
    weights = [np.zeros(values.size) for values, _ in evaluated]
    # In the order of list_one_sided in constrained/sqp.cpp.
    equations, inequalities, last = groups = list[Any](), list[Any](), list[Any]()
    for (_, low, high), weight in zip(parts, weights, strict=True):
        lower, upper = np.full(weight.size, low), np.full(weight.size, high)
        equal = lower == upper
        equations.append((weight, equal, -1))
        sides = (weight, np.isfinite(lower) & ~equal, -1), (weight, np.isfinite(upper) & ~equal, 1)
        (last if equal.any() else inequalities).extend(sides)
    first = 0
    for weight, rows, sign in itertools.chain(*groups):
        weight[rows] += sign * result["multipliers"][first : (first := first + rows.sum())]
    pulls = (weight @ jacobian for weight, (_, jacobian) in zip(weights, evaluated, strict=True))
    result["lagrangian_grad"] = result["jac"] + sum(pulls) - result["bound_multipliers"]
    result["constr"] = [values for values, _ in evaluated] + [x.copy()] * bounded
    result["v"] = weights + [0 - result["bound_multipliers"]] * bounded
