"""Keeps a solver from maximizing the rounding errors of a likelihood.

A density such as the negative binomial's holds gammaln(y + size) - gammaln(size), which loses a
digit for each digit that size gains. Far out it is noise, with peaks that are higher than the
true maximum and that pass every local test.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from talweg._results.reason import Reason
from talweg._results.result import OptimizeResult
from talweg._types import Box, FloatArray

# In units of the deviance, where 1 is what a standard error's move costs.
_ACCURATE, _SWAMPED = 1e-5, 1e-4
_SAMPLES = 24
_LOST = (
    "The likelihood still rises where rounding errors begin to swamp it, so the solver was stopped "
    "there. Bound the parameters that grow, or write loglik so that no large terms cancel."
)


def or_nan(function: Callable[[FloatArray], float], x: FloatArray) -> float:
    """For points that are our choice, where the math module's errors only mean NaN or infinity."""
    try:
        with np.errstate(all="ignore"):
            return function(x)
    except (ArithmeticError, ValueError):
        return math.nan


def noise_at(deviance: Callable[[FloatArray], float], x: FloatArray, box: Box) -> float:
    """The size of the rounding errors near x (More & Wild, 2011), or NaN if it cannot be told.

    Third differences remove what is smooth, and a single jump or kink reaches only three of them.
    """
    values = _close_samples(deviance, x, box)
    return _roughness(values) if np.isfinite(values).all() else math.nan


def is_steady(
    deviance: Callable[[FloatArray], float], x: FloatArray, box: Box, value: float, tolerance: float
) -> bool:
    """A quick look that spares most points `noise_at`. `value` is the deviance at x."""
    return not np.abs(_samples(deviance, x, _nudge(x, box), 3) - value).max() > tolerance


def solve_where_accurate(
    solve: Callable[[FloatArray, Box], OptimizeResult],
    deviance: Callable[[FloatArray], float],
    start: FloatArray,
    box: Box,
) -> OptimizeResult:
    """Solves, and if that leads into noise, solves again with the noise walled off."""
    first = solve(start, box)
    if first.reason in ("time_limit", "callback"):
        return first
    end = first.x
    if first.deviance * 1024 % 1 == 0:
        # So round a value is what remains when the digits are gone. The noise came on the way.
        path = [start + share * (end - start) for share in np.linspace(1, 0.1, 10)]
        end = max(path, key=lambda x: noise_at(deviance, x, box))
    elif is_steady(deviance, end, box, first.deviance, _ACCURATE / 10):
        return first
    noise = noise_at(deviance, end, box)
    if not noise > _SWAMPED:
        return first
    allowed = _ACCURATE + 3 * noise_at(deviance, start, box)
    if not noise > 3 * allowed:
        return first
    walls = _walls(partial(noise_at, deviance, box=box), start, end, allowed, noise)
    lower = np.where(end < walls, walls, box[0])
    upper = np.where(end > walls, walls, box[1])
    second = solve(start, (lower, upper))
    jitter = np.diff(_close_samples(deviance, end, box), 3)
    if not second.deviance - first.deviance < 10 * np.ptp(jitter):
        return first  # Its lead is more than noise.
    second.update(nit=first.nit + second.nit, nfev=first.nfev + second.nfev)
    if (np.abs(second.x - walls) <= 1e-12 * np.abs(walls)).any():
        second.update(success=False, reason=Reason.not_attained, message=_LOST)
    return second


def _roughness(values: FloatArray) -> float:
    return float(np.sort(np.abs(np.diff(values, 3)))[-4]) / 6


def _close_samples(deviance: Callable[[FloatArray], float], x: FloatArray, box: Box) -> FloatArray:
    """A date may be known to more digits than the nudge leaves alone. The samples then show the
    shape of the likelihood, and are taken again closer together."""
    step = _nudge(x, box)
    values = _samples(deviance, x, step)
    if np.isfinite(values).all() and _ACCURATE / 100 < _roughness(values) < np.ptp(values) / 100:
        # Points that had to be rounded would be unevenly spaced, which on a slope looks like noise.
        return _samples(deviance, x, (x + step / 1000) - x)
    return values


def _samples(
    deviance: Callable[[FloatArray], float], x: FloatArray, step: FloatArray, count: int = _SAMPLES
) -> FloatArray:
    return np.array([or_nan(deviance, x + k * step) for k in range(1, count + 1)])


def _nudge(x: FloatArray, box: Box) -> FloatArray:
    """Long enough to change how terms round, and mostly too short to change anything else."""
    length = 1e-10 * np.abs(x) * (1 + np.sqrt(np.arange(2, x.size + 2)) % 1)
    reach = _SAMPLES * length
    return np.where(x + reach <= box[1], length, np.where(x - reach >= box[0], -length, 0.0))


def _walls(
    noise: Callable[[FloatArray], float],
    start: FloatArray,
    end: FloatArray,
    allowed: float,
    at_end: float,
) -> FloatArray:
    """How far towards `end` each parameter may go, or NaN if it may go all the way."""
    near, far = 0.0, 1.0
    for _ in range(80):
        middle = (near + far) / 2
        accurate = noise(start + middle * (end - start)) <= allowed
        near, far = (middle, far) if accurate else (near, middle)
        if far - near < 0.01 * near:
            break
    inner = start + near * (end - start)
    # At the edge itself any move may tip the balance, so the culprits are sought further in.
    safe, alone = (start + inner) / 2, np.eye(end.size, dtype=bool)
    caused = np.array([noise(np.where(only, end, safe)) for only in alone])
    harmless = caused <= math.sqrt(allowed * at_end)
    return np.where(harmless & ~harmless.all(), np.nan, inner)
