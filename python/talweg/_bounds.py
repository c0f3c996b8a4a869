"""Bounds on variables, in each form that SciPy accepts."""

from typing import Any

import numpy as np

from talweg._arguments import as_floats, check_unmasked
from talweg._core.arguments import plain_limits, plain_pairs
from talweg._types import Box, FloatArray


class Bounds:
    """Limits `lb <= x <= ub`. Use infinity for no limit, and equal limits to fix a variable.

    talweg never leaves the bounds, so `keep_feasible` is only stored.

    >>> import talweg
    >>> talweg.minimize(lambda x: (x[0] - 2) ** 2, [0.5], bounds=talweg.Bounds(0, 1)).x
    array([1.])
    """

    __module__ = "talweg"

    def __init__(self, lb: Any = -np.inf, ub: Any = np.inf, keep_feasible: Any = False) -> None:
        if hasattr(lb, "toarray") or hasattr(ub, "toarray"):
            raise ValueError("Lower and upper bounds must be dense arrays.")
        check_unmasked(lb, "lb")
        check_unmasked(ub, "ub")
        try:
            self.lb, self.ub, self.keep_feasible = np.broadcast_arrays(
                np.atleast_1d(lb), np.atleast_1d(ub), np.atleast_1d(keep_feasible).astype(bool)
            )
        except ValueError:
            raise ValueError("`lb`, `ub`, and `keep_feasible` must be broadcastable.") from None

    def residual(self, x: Any) -> tuple[FloatArray, FloatArray]:
        """The slack to the lower and to the upper bounds; negative where x is outside.

        >>> talweg.Bounds(0, 1).residual([1.5])
        (array([1.5]), array([-0.5]))
        """
        return x - self.lb, self.ub - x

    def __repr__(self) -> str:
        feasible = f", keep_feasible={self.keep_feasible!r}" if np.any(self.keep_feasible) else ""
        return f"Bounds({self.lb!r}, {self.ub!r}{feasible})"


def box_from_pairs(bounds: Any, size: int) -> Box | None:
    """From a Bounds object or one (low, high) pair per variable, with None for no limit."""
    if bounds is None:
        return None
    if (plain := plain_pairs(bounds, size)) is not None:
        return plain or None
    if hasattr(bounds, "lb"):
        return box_from_limits(bounds.lb, bounds.ub, size)
    try:
        pairs = [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds object or a sequence of (low, high)") from None
    lower = [-np.inf if low is None else _single(low) for low, _ in pairs]
    upper = [np.inf if high is None else _single(high) for _, high in pairs]
    return box_from_limits(lower, upper, size) if pairs else None


def box_from_limits(lower: Any, upper: Any, size: int) -> Box | None:
    """From two numbers or vectors. None if no limit is finite."""
    if (plain := plain_limits(lower, upper, size)) is not None:
        return plain or None
    box = np.empty((2, size))
    for row, limits in enumerate((lower, upper)):
        array = as_floats(limits, "bounds", finite=False)
        if array.ndim > 1 or array.size not in (1, size):
            raise ValueError(
                f"The number of bounds is not compatible with the length of `x0`: bounds has "
                f"shape {array.shape}, for {size} variables"
            )
        box[row] = array
    low, high = box[0], box[1]
    valid = (low <= high) & (low < np.inf) & (high > -np.inf)
    if np.count_nonzero(valid) < size:
        i = int(np.argmin(valid))
        cause = "An upper bound is less than the corresponding lower bound"
        if not low[i] > high[i]:
            cause = "No number lies within the bounds"
        raise ValueError(f"{cause}: bounds[{i}] is ({low[i]}, {high[i]})")
    return (low, high) if np.count_nonzero(np.isfinite(box)) else None


def with_nan_as_none(bounds: Any) -> Any:
    """For SLSQP, to which NaN means no limit. What is malformed is left as it is."""
    try:
        if hasattr(bounds, "lb"):
            return Bounds(
                np.where(np.isnan(bounds.lb), -np.inf, bounds.lb),
                np.where(np.isnan(bounds.ub), np.inf, bounds.ub),
            )
        return [[None if limit != limit else limit for limit in pair] for pair in bounds]
    except (TypeError, ValueError):
        return bounds


def unless_infinite(box: Box) -> Box | None:
    return box if np.isfinite(box).any() else None


def _single(limit: Any) -> Any:
    return limit.item() if isinstance(limit, np.ndarray) and limit.size == 1 else limit
