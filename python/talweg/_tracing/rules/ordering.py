"""Sorting and searching. The kernel reorders at every evaluation, so these need no guard."""

import math
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import along, constant, floats, move_axis, where
from talweg._tracing.rules.dispatch import RULES, method, require, rule, thaw
from talweg._tracing.rules.moving import gather_along
from talweg._tracing.rules.reductions import keeping, largest, smallest, some


def _sorted(rows: Any) -> Any:
    return gather_along(rows, core.argsort(rows), rows.ndim - 1)


@rule("numpy.argsort")
def argsort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return along(core.argsort, core.lift(a), axis)


@rule("numpy.sort")
def sort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return along(_sorted, core.lift(a), axis)


@method("sort")
def sort_in_place(a: Any, axis: int = -1, kind: Any = None) -> None:
    a[...] = sort(a, axis)


# A sorted array is one of the partitions that NumPy may return.
RULES["numpy.partition"] = lambda a, kth, axis=-1: sort(a, axis)
RULES["numpy.argpartition"] = lambda a, kth, axis=-1: argsort(a, axis)


def _position_of(extreme: Any) -> Any:
    def position(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        a = core.lift(a)
        rows = a.reshape(-1) if axis is None else move_axis(a, axis, -1)
        hits, count = (rows == extreme(rows, -1, keepdims=True)) | np.isnan(rows), rows.shape[-1]
        first = core.cast(smallest(where(hits, np.arange(count), count), -1), "i")
        return keeping(first, a, axis) if keepdims else first

    return position


RULES["numpy.argmax"] = _position_of(largest)
RULES["numpy.argmin"] = _position_of(smallest)


@rule("numpy.quantile")
def quantile(
    a: Any, q: Any, axis: Any = None, *, method: str = "linear", keepdims: bool = False
) -> Any:
    require(method == "linear", f"method={method!r}")
    a, q = floats(a), np.asarray(constant(q, "q"), float)
    if not np.all((q >= 0) & (q <= 1)):
        raise ValueError("Quantiles must be in the range [0, 1]")
    rows = move_axis(_sorted(a.reshape(-1) if axis is None else move_axis(a, axis, -1)), -1, 0)
    place = q * (len(rows) - 1)
    below, above = rows[np.floor(place).astype(int)], rows[np.ceil(place).astype(int)]
    weight = np.reshape(place % 1, q.shape + (1,) * (rows.ndim - 1))
    result = where(weight == 0, below, (1 - weight) * below + weight * above)
    result = where(some(np.isnan(rows), 0), math.nan, result)
    return result.reshape(q.shape + keeping(rows[0], a, axis).shape) if keepdims else result


@rule("numpy.percentile")
def percentile(a: Any, q: Any, axis: Any = None, **options: Any) -> Any:
    return quantile(a, np.divide(constant(q, "q"), 100), axis, **options)


@rule("numpy.median")
def median(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return quantile(a, 0.5, axis, keepdims=keepdims)


@rule("numpy.nanquantile")
def nanquantile(a: Any, q: Any) -> Any:
    a = floats(a).reshape(-1)
    present = a[~np.isnan(a)]
    require(present.size, "nothing but NaN")
    return quantile(present, q)


RULES["numpy.nanpercentile"] = lambda a, q: nanquantile(a, np.divide(constant(q, "q"), 100))
RULES["numpy.nanmedian"] = lambda a: nanquantile(a, 0.5)


@rule("numpy.searchsorted")
def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    require(side in ("left", "right"), f"side={side!r}")
    return core.searchsorted(a, v, side == "right")


@rule("numpy.digitize")
def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    bins = core.lift(bins)
    require(np.all(bins[1:] >= bins[:-1]), "bins that do not increase")
    return core.searchsorted(bins, x, not right)


def _on_truth(real: Any) -> Any:
    # The length of the result depends on the values, so they are guarded.
    return lambda a: real(thaw(core.cast(a, "b")))


for _name in ("nonzero", "flatnonzero", "argwhere"):
    RULES[f"numpy.{_name}"] = _on_truth(getattr(np, _name))


@rule("numpy.unique")
def unique(ar: Any, *args: Any, **kwargs: Any) -> Any:
    require(core.lift(ar).dtype.kind != "f", "entries that are not integers")
    return np.unique(thaw(core.lift(ar)), *args, **kwargs)


@rule("numpy.histogram")
def histogram(a: Any, bins: Any = 10, range: Any = None, *, weights: Any) -> Any:
    a = np.ravel(constant(a, "a"))
    edges = np.histogram_bin_edges(a, constant(bins, "bins"), constant(range, "range"))
    inside = (a >= edges[0]) & (a <= edges[-1])
    places = np.searchsorted(edges[1:-1], a[inside], "right")
    return core.scatter_add(floats(weights).reshape(-1)[inside], places, len(edges) - 1), edges


@rule("numpy.unravel_index")
def unravel_index(indices: Any, shape: Any) -> Any:
    return np.unravel_index(thaw(indices), shape)
