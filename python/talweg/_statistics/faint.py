"""Tells a faint curvature from none, where there are only values of the function to go by.

Columns such as a year and its square leave a direction with 1e-12 of the others' curvature, which
short differences cannot see. Over a good part of its own standard error it is plain, and it is
quadratic there. A straight ridge stays level, and the tangent of a curved one rises as the fourth
power.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._types import FloatArray

# In standard errors.
_STEP = 0.1
_MOST_ROUNDS = 16


def resolve_faint(
    value: Callable[[FloatArray], float],
    basis: FloatArray,
    curvatures: FloatArray,
    known: Any,
    least: float,
) -> tuple[FloatArray, FloatArray, Any]:
    """Measure again the columns of `basis` whose curvature is not `known`, and return all three.

    `value` takes a step from the minimum, in units in which each parameter has a curvature of one.
    A curvature below `least` is none. The columns that are returned have unit length and are
    conjugate, but not orthogonal.
    """
    basis, curvatures, known = basis.copy(), curvatures.copy(), known.copy()
    middle = value(np.zeros(len(basis)))
    for j in sorted(np.flatnonzero(~known), key=lambda j: -curvatures[j]):
        if np.abs(basis[:, j]).max() > 0.99:
            continue  # No other parameter hides this one; the function ignores it.
        others = basis[:, known] / np.sqrt(curvatures[known])
        if (found := _follow(value, middle, basis[:, j], others, least**-0.5)) is not None:
            basis[:, j], curvatures[j] = found
            known[j] = curvatures[j] > 0
    return basis, curvatures, known


def _follow(
    value: Callable[[FloatArray], float],
    middle: float,
    direction: FloatArray,
    others: FloatArray,
    longest: float,
) -> tuple[FloatArray, float] | None:
    """The direction made conjugate to `others`, which are a standard error long, and its curvature.

    None if the function is neither level nor quadratic along it.
    """

    def curvature(along: FloatArray, step: float) -> float:
        return (value(step * along) + value(-step * along) - 2 * middle) / step**2

    reach = 100 * direction
    for _ in range(_MOST_ROUNDS):
        # What is left of the other directions grows with the length, and would pass for curvature.
        shares = [
            (curvature(reach + other, _STEP) - curvature(reach - other, _STEP)) / 4
            for other in others.T
        ]
        if not np.isfinite(shares).all():
            return None
        reach = reach - others @ np.array(shares)
        length, near = float(np.linalg.norm(reach)), curvature(reach, _STEP)
        if not (math.isfinite(near) and length > 0):
            return None
        if 0.5 < near < 2:
            # The shorter step shows up noise, which may agree at two lengths by chance.
            far, nearest = curvature(reach, 2 * _STEP), curvature(reach, _STEP / 4)
            quadratic = max(abs(far - near), abs(nearest - near)) < 0.1 * near
            return (reach / length, (4 * near - far) / 3 / length**2) if quadratic else None
        if near < 0.5 and length > longest / 2:
            return reach / length, 0.0
        reach = reach * min(max(near, 0.01) ** -0.5, longest / length)
    return None
