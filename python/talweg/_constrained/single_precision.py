"""A singular matrix that was computed in single precision is indefinite by its rounding errors."""

import math
from collections.abc import Callable

import numpy as np

from talweg._results.result import OptimizeResult
from talweg._sparse import Triplets
from talweg._types import FloatArray

_EPSILON = 2.0**-23
_MOST_VARIABLES = 2000


def solve_despite_rounding(
    solve: Callable[[FloatArray], OptimizeResult], given: Triplets | FloatArray, c: FloatArray
) -> OptimizeResult | None:
    """Solves with a slightly larger diagonal, or gives None if more than rounding is amiss."""
    if c.size > _MOST_VARIABLES:
        return None
    Q = given.toarray() if isinstance(given, Triplets) else given
    if (share := _rounding_share(Q)) is None:
        return None
    added = share * Q.diagonal()
    result = solve((Q + Q.T) / 2 + np.diag(added))
    # If only the addition holds x back against c, the program is unbounded for all that Q tells.
    if (x := result["x"]) is not None and 0 < -1e-3 * (c @ x) < added @ x**2:
        return None
    result["message"] += (
        f" Q is indefinite within its single precision, so {share:.1e} of its diagonal was added."
    )
    return result


def _rounding_share(Q: FloatArray) -> float | None:
    """The share of its diagonal that makes Q definite, if single precision accounts for that."""
    # The values tell their precision even after a conversion. Whole numbers are taken as exact.
    with np.errstate(over="ignore"):
        if (Q.astype(np.float32) != Q).any() or (Q.round() == Q).all():
            return None
    used = Q.diagonal() > 0
    if Q[~used].any() or Q[:, ~used].any():
        return None
    scale = np.sqrt(Q.diagonal()[used])
    least = np.linalg.eigvalsh((Q + Q.T)[np.ix_(used, used)] / (2 * np.outer(scale, scale)))[0]
    # The norm of independent errors of a few units in the last place of each entry.
    return 2 * abs(float(least)) if least >= -4 * _EPSILON * math.sqrt(scale.size) else None
