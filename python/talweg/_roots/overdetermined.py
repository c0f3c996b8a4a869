"""With more equations than variables, "lm" is asked for the least sum of squares, as in SciPy."""

from typing import Any

import numpy as np

from talweg._core import VectorFunction
from talweg._core.least_squares import fit_nonlinear
from talweg._core.monitor import Monitor
from talweg._least_squares.nonlinear import JACOBIAN, RESIDUALS
from talweg._least_squares.settings import DEFAULT_TOLERANCES

_NO_ROOT_HERE = ("not_a_root", "stalled", "singular")


def judged_as_a_fit(
    fields: dict[str, Any], function: VectorFunction, monitor: Monitor
) -> dict[str, Any]:
    """The fields of a search that found no root, as a success if least squares confirms its end."""
    if fields["reason"] not in _NO_ROOT_HERE:
        return fields
    settings = (False, 0, 1.0, *DEFAULT_TOLERANCES, None)
    fit = fit_nonlinear(function, fields["x"], None, monitor, *settings, RESIDUALS | JACOBIAN)
    if not fit["success"]:
        return fields
    return {
        **fields,
        **{name: fit[name] for name in ("x", "fun", "success", "reason")},
        "jacobian": fit["jac"],
        "message": "Converged to a least-squares solution, which is not a root: the norm of the "
        f"residual is {np.linalg.norm(fit['fun']):.3g}.",
    }
