"""Finds out whether an optimum is only approached as some parameters run off.

In a separated logit, a solver stops where the gain sinks below rounding, and that point passes
every local test. What gives it away is one-sided flatness: a direction in which going on costs
nothing, however far, while going back costs much. A ridge of equally good fits is flat both ways.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from talweg._statistics.rounding import is_steady, noise_at, or_nan
from talweg._types import Box, FloatArray

# In units of the deviance, where 1 is what a standard error's move costs.
_WEAK, _NO_COST, _REAL_COST = 0.1, 1e-6, 1e-3
_MOST_DIRECTIONS = 40


class Runaway(NamedTuple):
    # For each parameter, -1 or 1 if it runs off in that direction, and otherwise 0.
    signs: FloatArray
    # Rows that are orthogonal to the directions that remain of interest.
    normals: FloatArray


def find_runaway(
    deviance: Callable[[FloatArray], float],
    x: FloatArray,
    start: FloatArray,
    information: FloatArray,
    held: Any,
    box: Box,
    trusted: bool,
) -> Runaway | None:
    """Looks along the directions of least `information`, and unless that is `trusted`, outward."""
    size = np.where(held, 0.0, np.maximum(np.abs(x), np.abs(x - start)))
    moving = size > 0
    scaled = (information * np.outer(size, size))[np.ix_(moving, moving)]
    weak = np.eye(x.size)[:, moving]
    if np.isfinite(scaled).all():
        values, vectors = np.linalg.eigh(scaled)
        chosen = values < _WEAK
        chosen[:1] |= not trusted
        weak = weak @ vectors[:, chosen]
    subspaces = [*_subspaces(weak), *([] if trusted else [np.eye(x.size)[:, moving]])]
    if not subspaces:
        return None
    size[~moving] = 1.0
    base = deviance(x)

    def cost(step: FloatArray) -> float:
        return or_nan(deviance, np.clip(x + step, *box)) - base

    def noise(step: FloatArray, negligible: float) -> float:
        point = np.clip(x + step, *box)
        steady = is_steady(deviance, point, box, or_nan(deviance, point), negligible)
        return 0.0 if steady else noise_at(deviance, point, box)

    signs = np.zeros(x.size)
    for subspace in subspaces:
        for outward in (x, x - start):
            step = size * (subspace @ (subspace.T @ (outward / size)))
            step[np.isfinite(np.where(step > 0, box[1], box[0]))] = 0.0
            if not step[signs == 0].any() or not _one_sided(cost, noise, step, base):
                continue
            # Rounding, or an estimate near zero, gives small shares to parameters that stay.
            alone = [cost(-np.where(np.arange(x.size) == i, step, 0.0)) for i in range(x.size)]
            named = ~(np.array(alone) < _REAL_COST)
            if not named.any():
                named = np.abs(step / size) > 0.01 * np.abs(step / size).max()
            signs = np.where(named & (signs == 0), np.sign(step), signs)
    if not signs.any():
        return None
    theirs = np.linalg.norm(weak[signs != 0], axis=0) > 0.7
    if not theirs.any():
        return Runaway(signs, np.eye(x.size)[signs != 0])
    return Runaway(signs, (weak[:, theirs] * (signs != 0)[:, None]).T / size)


def on_a_kink(
    deviance: Callable[[FloatArray], float], x: FloatArray, flat: FloatArray, box: Box
) -> bool:
    """Whether the deviance rises in proportion to the distance along a direction of no curvature.

    Off a ridge, even a curved one, it rises as the fourth power.
    """
    base, size = deviance(x), np.where(x != 0, np.abs(x), 1.0)
    for direction in flat.T[:_MOST_DIRECTIONS]:
        step = 1e-4 * direction / np.abs(direction / size).max()
        near, far = (
            sum(or_nan(deviance, np.clip(x + side * step, *box)) - base for side in (-t, t))
            for t in (1, 2)
        )
        if near > 1e-9 * (1 + abs(base)) and far < 3 * near:
            return True
    return False


def on_an_edge(
    deviance: Callable[[FloatArray], float],
    x: FloatArray,
    start: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
    box: Box,
) -> bool:
    """Whether the likelihood still rises where it ends, as at a shifted density's threshold."""
    size = np.maximum(np.abs(x), np.abs(x - start))
    size[~(np.abs(gradient) * size > _REAL_COST)] = 1.0  # Such a size may only stand for zero.
    rising = gradient**2 > _REAL_COST * np.abs(hessian.diagonal())
    for i in np.flatnonzero(rising & (np.abs(gradient) * size > _REAL_COST)):
        beyond = x.copy()
        beyond[i] -= math.copysign(1e-6 * size[i], gradient[i])
        inside = box[0][i] <= beyond[i] <= box[1][i]
        if inside and not math.isfinite(or_nan(deviance, beyond)):
            return True
    return False


def _subspaces(weak: FloatArray) -> Iterator[FloatArray]:
    """All of the weak directions, then fewer and fewer of the weakest, and then each alone."""
    count = min(weak.shape[1], _MOST_DIRECTIONS)
    if count:
        yield weak
    yield from (weak[:, :k] for k in range(count - 1, 0, -1))
    yield from (weak[:, k : k + 1] for k in range(1, count))


def _one_sided(
    cost: Callable[[FloatArray], float],
    noise: Callable[[FloatArray, float], float],
    step: FloatArray,
    base: float,
) -> bool:
    # A likelihood written without care overflows far out, and loses its digits before that. So
    # only finite values count, and only rises that stand out from the noise.
    allowed = _NO_COST + 1e-13 * abs(base)
    doubts: list[float] = []
    reached = 0.0
    for length in (1 / 16, 1 / 4, 1, 4, 16):
        if not math.isfinite(change := cost(length * step)):
            continue
        doubt = allowed
        if change > allowed:
            doubt += 10 * sum(noise(t * step, change / 1000) for t in (0, length))
        if not change <= doubt:
            # Past the noise, small terms are absorbed whole, and the values are smooth but wrong.
            between = np.linspace(reached, length, 8)
            if doubts and any(noise(t * step, _REAL_COST) > _WEAK for t in between):
                break
            return False
        doubts, reached = [*doubts, doubt], length
    back = (cost(-length * step) for length in (1, 0.5, 2))
    least = _REAL_COST + 100 * min(doubts, default=math.inf)
    return any(least < change < math.inf for change in back)
