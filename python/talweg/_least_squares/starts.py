"""Other starts for a fit whose own is of no use."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from talweg._results.result import OptimizeResult
from talweg._types import Box, FloatArray

_LOST = ("not_attained", "not_finite", "stalled", "zero_derivative")
_DRAWS, _TRIALS = 200, 12
# Past this, the search would take long enough to be a surprise.
_MOST_ROWS = 100_000


def off_the_bounds(x0: FloatArray, box: Box) -> FloatArray:
    """A start on a bound is often where a logarithm or a quotient is undefined."""
    lower, upper = box
    step = 0.01 * np.minimum(upper / 2 - lower / 2, np.maximum(np.abs(x0), 1))
    return np.where(x0 == lower, x0 + step, np.where(x0 == upper, x0 - step, x0))


def best_fit_without_start(
    solve: Callable[[FloatArray], OptimizeResult],
    default: FloatArray,
    residuals: Callable[[FloatArray], Any],
    box: Box | None,
    data: tuple[Any, FloatArray, FloatArray | None],
) -> OptimizeResult:
    """The fit from `default`, unless that is poor and one from the data's magnitudes is better.

    `data` holds x, y and each residual's factor. Results need their `rank` and `rows`. Only a
    compiled model is tried, since it is known to be quick and to have no effects.
    """
    best = solve(default)
    x, y, scale = data
    if best["execution"] != "compiled" or not 1 < y.size <= _MOST_ROWS:
        return best
    total = _variation(y.ravel(), scale)
    free = default.size if box is None else int(np.count_nonzero(box[0] < box[1]))
    if not _is_poor(best, total, free):
        return best
    evaluations = best["nfev"] + _DRAWS
    with np.errstate(all="ignore"):
        for start in _promising_starts(residuals, default, box, x, y.ravel()):
            try:
                other = solve(start)
            except (ArithmeticError, ValueError):
                continue  # The start was our choice.
            evaluations += other["nfev"]
            margin = 0.99 if best["success"] else 1.0
            if other["success"] and not other["cost"] >= margin * best["cost"]:
                best = other
    best["nfev"] = evaluations
    return best


def _variation(y: FloatArray, scale: FloatArray | None) -> float:
    """The cost of the best constant."""
    if scale is None:
        deviations = y - y.sum() / y.size
    else:
        factors = np.broadcast_to(scale.ravel(), y.shape)
        deviations = factors * (y - np.average(y, weights=(factors / np.abs(factors).max()) ** 2))
    return float(np.einsum("i,i", deviations, deviations)) / 2


def _is_poor(result: OptimizeResult, total: float, free: int) -> bool:
    if not result["success"]:
        return result["reason"] in _LOST
    share = 0.25 if result["rank"] == free else 1e-20
    return bool(result["cost"] > share * total > 0)


def _promising_starts(
    residuals: Callable[[FloatArray], Any],
    default: FloatArray,
    box: Box | None,
    x: Any,
    y: FloatArray,
) -> FloatArray:
    pool = np.array([size for size in _magnitudes(x, y) if math.isfinite(size)])
    draws = np.random.default_rng(0).choice(pool, (_DRAWS, default.size))
    if box is not None:
        draws = np.where((box[0] <= draws) & (draws <= box[1]), draws, default)
    draws = np.unique(draws, axis=0)
    costs = np.full(len(draws), np.inf)
    for k, draw in enumerate(draws):
        try:
            costs[k] = np.sum(np.square(residuals(draw.copy())))
        except (ArithmeticError, ValueError):
            continue
    order = np.argsort(costs, kind="stable")[:_TRIALS]
    return np.asarray(draws[order[np.isfinite(costs[order])]])


def _magnitudes(x: Any, y: FloatArray) -> Iterator[float]:
    """What heights, offsets, places, widths, rates and exponents tend to be."""
    yield from (1.0, -1.0, y.max(), y.min(), np.ptp(y))
    for column in x.values() if isinstance(x, dict) else (x,):
        if getattr(getattr(column, "dtype", None), "kind", "O") not in "fiu":
            continue
        values = np.asarray(column, float).ravel()
        if values.size == y.size and (span := np.ptp(values)) > 0:
            peak = values[np.argmax(np.abs(y - np.median(y)))]
            yield from (values.mean(), peak, span / 8, 3 / span, -1 / span)
