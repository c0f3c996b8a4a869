"""A traced Series in pandas' groups and moving windows."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import MAX_MATRIX, floats, where
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.dispatch import require
from talweg._tracing.rules.labelled import Labelled
from talweg._tracing.rules.signal import lfilter

_REDUCTIONS = ("sum", "mean", "prod", "min", "max", "var", "std")


class Groups:
    """In the groups that a real pandas object has been split into."""

    def __init__(self, series: Labelled, groups: Any) -> None:
        sizes = groups.size()
        self._series, self._codes = series, groups.ngroup().to_numpy()
        if series.ndim != 1 or sizes.ndim != 1 or self._codes.dtype.kind != "i" or not sizes.all():
            core.refuse("pandas' groupby cannot be traced with missing keys or empty groups")
        self._labels = sizes.index

    def _totals(self, values: Any) -> Any:
        return core.scatter_add(values, self._codes, len(self._labels))

    def _each(self, function: Callable[[Labelled], Any]) -> Labelled:
        values, index = self._series.values, self._series.index
        order = np.argsort(self._codes, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self._codes))[:-1])
        results = [function(Labelled(values[rows], index[rows])) for rows in members]
        return Labelled(core.lift(results), self._labels)

    def agg(self, func: Any) -> Labelled:
        if callable(func):
            return self._each(func)
        if func not in (*_REDUCTIONS, "median"):
            core.refuse(f"pandas' groupby cannot be traced with {func}")
        if func not in ("sum", "mean"):
            return self._each(lambda group: getattr(group, func)())
        present = ~np.isnan(self._series.values)
        totals = self._totals(np.where(present, self._series.values, 0.0))
        return Labelled(
            totals if func == "sum" else totals / self._totals(1.0 * present), self._labels
        )

    apply = agg

    def transform(self, func: Any) -> Labelled:
        return Labelled(self.agg(func).values[self._codes], self._series.index)

    def __getattr__(self, name: str) -> Any:
        return partial(self.agg, name)


class Rolling:
    def __init__(
        self, series: Labelled, window: int, min_periods: Any = None, center: bool = False
    ) -> None:
        require(series.ndim == 1 and type(window) is int, "this kind of window")
        require(window * len(series) <= MAX_MATRIX, "a window this long")
        entries = window * len(series)
        afford(build=0.025 * entries, run=0.0015 * entries, call=50 + 0.01 * len(series))
        ends = np.arange(len(series)) + center * (window - 1) // 2
        places = ends[:, None] - np.arange(window)
        inside = (places >= 0) & (places < len(series))
        self._windows = where(inside, core.take(series.values, places * inside), math.nan)
        self._index, self._least = series.index, window if min_periods is None else min_periods

    def _reduce(self, name: str, **options: Any) -> Labelled:
        if name not in _REDUCTIONS:
            core.refuse(f"pandas' rolling cannot be traced with {name}")
        if name in ("var", "std"):
            options.setdefault("ddof", 1)
        result = getattr(np, "nan" + name)(self._windows, 1, **options)
        enough = np.sum(~np.isnan(self._windows), 1) >= self._least
        return Labelled(where(enough, result, math.nan), self._index)

    def __getattr__(self, name: str) -> Any:
        return partial(self._reduce, name)


_DECAYS: dict[str, Callable[[Any], Any]] = {
    "alpha": lambda alpha: 1 - alpha,
    "com": lambda com: com / (1 + com),
    "span": lambda span: (span - 1) / (span + 1),
    "halflife": lambda halflife: 0.5 ** (1 / halflife),
}


class Ewm:
    def __init__(self, series: Labelled, *, adjust: bool = True, **memory: Any) -> None:
        require(len(memory) == 1 and memory.keys() <= _DECAYS.keys(), "these options of ewm")
        require(series.ndim == 1 and np.all(np.isfinite(series.values)), "missing values")
        ((name, value),) = memory.items()
        self._series, self._adjust, self._decay = series, adjust, _DECAYS[name](floats(value))
        if not (self._decay >= 0) & (self._decay < 1):
            raise ValueError(f"{name} is out of range")

    def mean(self) -> Labelled:
        values, decay = floats(self._series.values), self._decay
        if self._adjust:
            sums, weights = lfilter([1], [1, -decay], [values, np.ones(len(values))])
            return Labelled(sums / weights, self._series.index)
        driven = core.join([values[0], (1 - decay) * values[1:]])
        return Labelled(lfilter([1], [1, -decay], driven), self._series.index)
