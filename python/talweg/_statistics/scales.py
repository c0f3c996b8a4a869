"""The log and logit scales on which parameters with open limits are solved."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from talweg._types import FloatArray


class Scales(NamedTuple):
    """Open limits, which are infinite for a parameter that is solved as it is."""

    low: FloatArray
    high: FloatArray

    @staticmethod
    def plain(size: int) -> "Scales":
        return Scales(np.full(size, -np.inf), np.full(size, np.inf))

    def to_solver(self, values: FloatArray) -> FloatArray:
        above, below = np.isfinite(self.low), np.isfinite(self.high)
        with np.errstate(all="ignore"):
            logit = np.log(np.where(above, values - self.low, 1.0))
            logit -= np.log(np.where(below, self.high - values, 1.0))
        return np.where(above | below, logit, values)

    def to_own(self, solved: FloatArray) -> FloatArray:
        if not np.isfinite(self).any():
            return solved.copy()
        with np.errstate(over="ignore"):
            return np.array(self.traceable()(solved), dtype=np.float64)

    def slopes(self, values: FloatArray) -> FloatArray:
        """The derivative of each parameter with respect to what is solved for."""
        above, below = np.isfinite(self.low), np.isfinite(self.high)
        width = np.where(above & below, self.high - self.low, 1.0)
        rise = np.where(above, values - self.low, 1.0)
        return np.asarray(rise * np.where(below, self.high - values, 1.0) / width)

    def saturated(self, solved: FloatArray) -> FloatArray:
        """-1 or 1 where a parameter has come within rounding of its lower or upper limit."""
        own = self.to_own(solved)
        near = 1e-15 * np.abs(own) + 1e-300
        return (self.high - own <= near) * 1.0 - (own - self.low <= near)

    def traceable(self, constants: FloatArray | None = None) -> Callable[[Any], Any]:
        """`to_own` in few operations. Entries of `constants` that are not NaN replace x's."""
        fixed = np.full(self.low.size, np.nan) if constants is None else constants
        keys = zip(np.isnan(fixed).tolist(), self.low.tolist(), self.high.tolist(), strict=True)
        runs, first = [], 0
        for (free, low, high), members in itertools.groupby(keys):
            place = slice(first, first := first + len(list(members)))
            runs.append((place, low, high, None if free else fixed[place].copy()))
        return partial(_all_own, tuple(runs))


def _all_own(runs: tuple[Any, ...], x: Any) -> Any:
    pieces = [_own(x[at], low, high) if held is None else held for at, low, high, held in runs]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _own(x: Any, low: float, high: float) -> Any:
    if high == np.inf:
        return x if low == -np.inf else low + np.exp(x)
    return high - np.exp(-x) if low == -np.inf else low + (high - low) / (1 + np.exp(-x))
