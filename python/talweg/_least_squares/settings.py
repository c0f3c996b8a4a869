"""The settings that the least-squares functions share, in SciPy's spelling."""

import math
from typing import Any

import numpy as np

from talweg._arguments import as_floats, as_number, check_unmasked, choose
from talweg._bounds import box_from_limits
from talweg._errors import warn
from talweg._types import Box, FloatArray

NO_BOUNDS = (-np.inf, np.inf)

# The offset tolerance, and those of the cost and of the step.
Tolerances = tuple[float, float, float]
DEFAULT_TOLERANCES: Tolerances = (1e-8, 0.0, 0.0)

# In the order of Loss::Kind in least_squares/loss.hpp.
_LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan")
_EPSILON = float(np.finfo(float).eps)


def as_box(bounds: Any, size: int) -> Box | None:
    """From a Bounds object or a pair (lower, upper)."""
    if bounds is NO_BOUNDS or bounds is None:
        return None
    if hasattr(bounds, "lb"):
        return box_from_limits(bounds.lb, bounds.ub, size)
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise ValueError("`bounds` must contain 2 elements: (lower, upper)") from None
    return box_from_limits(
        -np.inf if lower is None else lower, np.inf if upper is None else upper, size
    )


def check_start(x0: FloatArray, box: Box | None, name: str) -> None:
    if box is None:
        return
    limits = zip(box[0].tolist(), x0.tolist(), box[1].tolist(), strict=True)
    for i, (low, entry, high) in enumerate(limits):
        if not low <= entry <= high:
            raise ValueError(
                f"Initial guess is outside of provided bounds: {name}[{i}] is {entry}, and its "
                f"bounds are ({low}, {high})"
            )


def choose_method(method: Any, bounded: bool) -> str:
    if method is None:
        return "trf" if bounded else "lm"
    name = choose(method, "method", ("trf", "lm", "gauss-newton", "dogbox"))
    if name == "dogbox":
        warn("talweg has no method 'dogbox', and runs 'trf' in its place")
        return "trf"
    return name


def choose_loss(loss: Any, f_scale: Any) -> tuple[Any, float]:
    """The loss as the solver takes it, and its scale."""
    scale = as_number(f_scale, "f_scale")
    if not 0 < scale < math.inf:
        raise ValueError(f"f_scale must be positive and finite, not {scale}")
    if callable(loss):
        return (lambda z: as_floats(loss(z), "the result of loss", finite=False)), scale
    return _LOSSES.index(choose(loss, "loss", _LOSSES)), scale


def as_tolerances(ftol: Any, xtol: Any, gtol: Any) -> Tolerances:
    """At SciPy's defaults ftol and xtol would stop at four digits, so they act only if loosened."""
    cost, step, offset = (
        0.0 if value is None else as_number(value, name, least=0)
        for name, value in (("ftol", ftol), ("xtol", xtol), ("gtol", gtol))
    )
    if max(cost, step, offset) < _EPSILON:
        raise ValueError(
            f"At least one of the tolerances must be higher than machine epsilon ({_EPSILON:.2e})"
        )
    if 0 < step < 1e-8:
        offset = min(offset, step)
    return min(offset, 0.01), cost if cost > 2e-8 else 0.0, step if step > 2e-8 else 0.0


def as_variable_scale(x_scale: Any, size: int) -> FloatArray | None:
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    check_unmasked(x_scale, "x_scale")
    scale = np.asarray(x_scale)
    if scale.dtype.kind not in "fiu" or not np.all((scale > 0) & (scale < np.inf)):
        raise ValueError("`x_scale` must be 'jac' or array_like with positive numbers.")
    if scale.shape not in ((), (size,)):
        raise ValueError(f"x_scale has shape {scale.shape}, but there are {size} variables")
    return np.full(size, scale, dtype=np.float64)


def check_verbosity(verbose: Any) -> None:
    if verbose not in (0, 1, 2):
        raise ValueError(f"`verbose` must be in [0, 1, 2], not {verbose!r}")
