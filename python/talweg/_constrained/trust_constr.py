"""Results as programs written for SciPy's trust-constr read them."""

import numpy as np

from talweg._results.result import OptimizeResult
from talweg._types import Box

# Success is 1, and any other failure 2, which SciPy gives when its steps become too small.
_STATUS = {
    "iteration_limit": 0,
    "evaluation_limit": 0,
    "time_limit": 0,
    "callback": 3,
    "infeasible": 4,
}


def as_trust_constr(result: OptimizeResult, bounds: Box | None) -> OptimizeResult:
    """Give `result` that method's status codes and names, whichever method ran."""
    result["status"] = 1 if result["success"] else _STATUS.get(result["reason"], 2)
    result["niter"], result["grad"] = result["nit"], result["jac"]
    if "optimality" not in result:
        slopes = np.abs(result["jac"])
        if bounds is not None:
            slopes[(result["x"] == bounds[0]) | (result["x"] == bounds[1])] = 0
        result["optimality"], result["constr_violation"] = float(slopes.max()), 0.0
    return result
