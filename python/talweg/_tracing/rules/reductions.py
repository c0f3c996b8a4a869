"""Sums, extremes and moments over axes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import along, as_type, axes_of, floats, numbers
from talweg._tracing.rules.arrays import where as choose
from talweg._tracing.rules.dispatch import RULES, require, rule


def keeping(result: Any, array: Any, axis: Any) -> Any:
    """With the reduced axes back, at length one."""
    axes = axes_of(axis, array.ndim)
    return result.reshape(tuple(1 if k in axes else n for k, n in enumerate(array.shape)))


def fold(operation: str, a: Any, axis: Any, keepdims: bool = False) -> Any:
    if axis is None or (not a.ndim and axis in (0, -1)):
        result, axis = core.reduce(operation, a, None), None
    else:
        result = a
        for one in sorted(axes_of(axis, a.ndim), reverse=True):
            result = core.reduce(operation, result, one)
    return keeping(result, a, axis) if keepdims else result


def _arithmetic(operation: str, identity: int) -> Callable[..., Any]:
    def reduction(
        a: Any,
        axis: Any = None,
        dtype: Any = None,
        *,
        keepdims: bool = False,
        initial: Any = None,
        where: Any = True,
    ) -> Any:
        if axis is dtype is initial is None and where is True and not keepdims:
            return core.reduce(operation, a, None)
        a = numbers(as_type(core.lift(a), dtype))
        result = fold(operation, a if where is True else choose(where, a, identity), axis, keepdims)
        return result if initial is None else core.apply(operation, result, initial)

    return reduction


def _extreme(operation: str) -> Callable[..., Any]:
    def reduction(
        a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None, where: Any = True
    ) -> Any:
        a = core.lift(a) if where is True else choose(where, a, initial)
        if initial is None:
            if not a.size:
                raise ValueError(f"zero-size array to reduction operation {operation}")
            return fold(operation, a, axis, keepdims)
        if not a.size:
            return fold("add", a, axis, keepdims) + initial
        return core.apply(operation, fold(operation, a, axis, keepdims), initial)

    return reduction


total = rule("numpy.sum")(_arithmetic("add", 0))
product = rule("numpy.prod")(_arithmetic("multiply", 1))
largest = rule("numpy.max", "numpy.amax")(_extreme("maximum"))
smallest = rule("numpy.min", "numpy.amin")(_extreme("minimum"))


@rule("numpy.count_nonzero")
def count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return total(core.cast(a, "b"), axis, keepdims=keepdims)


@rule("numpy.any")
def some(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return count_nonzero(a, axis, keepdims=keepdims) > 0


@rule("numpy.all")
def every(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return count_nonzero(~core.cast(a, "b"), axis, keepdims=keepdims) == 0


@rule("numpy.ptp")
def ptp(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return largest(a, axis, keepdims=keepdims) - smallest(a, axis, keepdims=keepdims)


def log_sum_exp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    a = floats(a) if b is None else choose(core.lift(b) == 0, -math.inf, a)
    peak = core.apply("detach", largest(a, axis, keepdims=True))
    shift = choose(np.isfinite(peak), peak, 0.0)
    terms = np.exp(a - shift)
    result = np.log(total(terms if b is None else b * terms, axis, keepdims=keepdims))
    return result + shift.reshape(result.shape)


# Moments


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return math.prod(a.shape[one] for one in axes_of(axis, a.ndim))
    return total(np.broadcast_to(core.lift(where), a.shape), axis, keepdims=keepdims)


@rule("numpy.mean")
def mean(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    a = floats(a)
    return total(a, axis, dtype, keepdims=keepdims, where=where) / _count(a, axis, keepdims, where)


@rule("numpy.var")
def var(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    a = as_type(floats(a), dtype)
    squares = np.square(a - mean(a, axis, keepdims=True, where=where))
    freedom = np.maximum(_count(a, axis, keepdims, where) - ddof, 0)
    return total(squares, axis, keepdims=keepdims, where=where) / freedom


@rule("numpy.std")
def std(a: Any, axis: Any = None, **options: Any) -> Any:
    return np.sqrt(var(a, axis, **options))


@rule("numpy.average")
def average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    a = floats(a)
    if weights is None:
        return mean(a, axis, keepdims=keepdims)
    weights = floats(weights)
    if weights.shape != a.shape:
        require(weights.ndim == 1 and isinstance(axis, int), "weights of another shape")
        weights = np.broadcast_to(
            weights.reshape((-1,) + (1,) * (a.ndim - 1 - axis % a.ndim)), a.shape
        )
    scale = total(weights, axis, keepdims=keepdims)
    if some(scale == 0):
        raise ZeroDivisionError("Weights sum to zero, can't be normalized")
    return total(a * weights, axis, keepdims=keepdims) / scale


def _variables(m: Any, y: Any, rowvar: bool) -> Any:
    parts = [floats(part) for part in (m, y) if part is not None]
    return np.vstack([part if rowvar else part.T for part in parts])


@rule("numpy.cov")
def cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None) -> Any:
    rows = _variables(m, y, rowvar)
    centred = rows - mean(rows, 1, keepdims=True)
    freedom = rows.shape[1] - (int(not bias) if ddof is None else ddof)
    return np.squeeze(centred @ centred.T / freedom)


@rule("numpy.corrcoef")
def corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    matrix = cov(x, y, rowvar)
    if not matrix.ndim:
        return matrix / matrix
    spread = np.sqrt(np.diag(matrix))
    return matrix / spread[:, None] / spread


# Running totals


def scan(ufunc: Any, a: Any) -> Any:
    """An associative accumulation along the last axis, in log n array steps (Hillis and Steele)."""
    a, reach = a.copy(), 1
    while reach < a.shape[-1]:
        a[..., reach:] = ufunc(a[..., :-reach], a[..., reach:])
        reach *= 2
    return a


@rule("numpy.cumsum")
def cumsum(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return along(core.cumsum, numbers(as_type(core.lift(a), dtype)), axis)


@rule("numpy.cumprod")
def cumprod(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return along(lambda rows: scan(np.multiply, rows), numbers(as_type(core.lift(a), dtype)), axis)


def _cumulative(accumulate: Callable[..., Any], identity: int) -> Callable[..., Any]:
    def running(x: Any, *, axis: Any = None, include_initial: bool = False) -> Any:
        x = core.lift(x)
        require(axis is not None or x.ndim == 1, "no axis")
        result = accumulate(x, axis or 0)
        return np.insert(result, 0, identity, axis or 0) if include_initial else result

    return running


RULES["numpy.cumulative_sum"] = _cumulative(cumsum, 0)
RULES["numpy.cumulative_prod"] = _cumulative(cumprod, 1)


@rule("numpy.bincount")
def bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    places = np.asarray(x)
    counts = np.bincount(places, minlength=minlength)
    return counts if weights is None else core.scatter_add(floats(weights), places, len(counts))


# Skipping NaN


def _skipping(reduction: Callable[..., Any]) -> Callable[..., Any]:
    def skip(a: Any, axis: Any = None, **options: Any) -> Any:
        a = floats(a)
        return reduction(a, axis, where=~np.isnan(a), **options)

    return skip


def _skipping_extreme(reduction: Callable[..., Any], neutral: float) -> Callable[..., Any]:
    def skip(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        missing = np.isnan(floats(a))
        result = reduction(choose(missing, neutral, a), axis, keepdims=keepdims)
        return choose(every(missing, axis, keepdims=keepdims), math.nan, result)

    return skip


for _name in ("sum", "prod", "mean", "var", "std"):
    RULES[f"numpy.nan{_name}"] = _skipping(RULES[f"numpy.{_name}"])
RULES["numpy.nanmax"] = _skipping_extreme(largest, -math.inf)
RULES["numpy.nanmin"] = _skipping_extreme(smallest, math.inf)
RULES["numpy.nancumsum"] = lambda a, axis=None: cumsum(choose(np.isnan(floats(a)), 0, a), axis)
RULES["numpy.nancumprod"] = lambda a, axis=None: cumprod(choose(np.isnan(floats(a)), 1, a), axis)
