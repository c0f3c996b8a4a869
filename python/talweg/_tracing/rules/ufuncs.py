"""The ways of calling a ufunc: with keywords, and through reduce, accumulate, outer and at."""

from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules import elementwise, products, reductions
from talweg._tracing.rules.arrays import along, as_type, constant, move_axis, positions, where
from talweg._tracing.rules.dispatch import (
    COMPLEX,
    LABELLED,
    UFUNCS,
    area,
    require,
    store,
    unwrap,
)

__all__ = ["call", "elementwise", "products"]  # importing these registers their rules


def call(ufunc: Any, how: str, inputs: Any, kwargs: dict[str, Any], kinds: int) -> Any:
    outputs = kwargs.pop("out", None)
    dtype = kwargs.pop("dtype", None)
    if how == "__call__":
        mask = kwargs.pop("where", True)
        require(not kwargs, f"the keyword {next(iter(kwargs), '')}")
        if dtype is not None and np.dtype(dtype).kind == "f":
            inputs = [value * 1.0 for value in inputs]
        result = _elementwise(ufunc, inputs, kinds)
        if mask is not True:
            result = where(unwrap(mask), unwrap(result), unwrap(outputs[0]) if outputs else 0)
    elif how == "outer":
        first, second = (area("creation").asarray(value) for value in inputs)
        result = ufunc(first.reshape(first.shape + (1,) * second.ndim), second, **kwargs)
    else:
        require(how in _METHODS and not kinds & COMPLEX, "")
        result = _METHODS[how](ufunc, *map(_operand, inputs), **kwargs)
    if dtype is not None:
        result = as_type(result, dtype)
    if outputs is None:
        return result
    return store(outputs[0], result) if len(outputs) == 1 else tuple(map(store, outputs, result))


def _operand(value: Any) -> Any:
    return value if isinstance(value, tuple) else unwrap(value)


def _elementwise(ufunc: Any, inputs: Any, kinds: int) -> Any:
    name = ufunc.__name__
    if kinds & LABELLED:
        return area("labelled").elementwise(ufunc, inputs)
    if kinds & COMPLEX:
        return area("complexes").elementwise(name, inputs)
    if name in core.OPERATIONS:
        return core.apply(name, *inputs)
    require(name in UFUNCS, "")
    return UFUNCS[name](*map(core.lift, inputs))


def _reduce(ufunc: Any, array: Any, axis: Any = 0, keepdims: bool = False, **options: Any) -> Any:
    name = ufunc.__name__
    if name in _REDUCTIONS:
        return _REDUCTIONS[name](array, axis=axis, keepdims=keepdims, **options)
    require(not options, "initial or where")
    array = core.lift(array)
    result = reduce(ufunc, array.reshape(-1) if axis is None else move_axis(array, axis, 0))
    return reductions.keeping(result, array, axis) if keepdims else result


_REDUCTIONS: dict[str, Any] = {
    "add": reductions.total,
    "multiply": reductions.product,
    "maximum": reductions.largest,
    "minimum": reductions.smallest,
    "logical_and": reductions.every,
    "logical_or": reductions.some,
    "logaddexp": reductions.log_sum_exp,
}


def _accumulate(ufunc: Any, array: Any, axis: int = 0) -> Any:
    array = core.lift(array)
    if ufunc is np.add:
        return reductions.cumsum(array, axis)
    if ufunc.__name__ in _ASSOCIATIVE:
        return along(partial(reductions.scan, ufunc), array, axis)
    return np.stack(list(accumulate(move_axis(array, axis, 0), ufunc)), axis)


_ASSOCIATIVE = ("multiply", "maximum", "minimum", "fmax", "fmin", "logaddexp")


def _reduceat(ufunc: Any, array: Any, indices: Any, axis: int = 0) -> Any:
    array, starts = move_axis(core.lift(array), axis, 0), list(constant(indices, "indices"))
    ends = [*starts[1:], len(array)]
    runs = [array[start : max(end, start + 1)] for start, end in zip(starts, ends, strict=True)]
    return np.stack([_reduce(ufunc, run) for run in runs], axis)


def _at(ufunc: Any, target: Any, key: Any, values: Any) -> None:
    require(ufunc in (np.add, np.subtract), "")
    places = positions(target)[key]
    spread = core.lift(values) * np.ones(np.shape(places))
    sums = core.scatter_add(spread, np.asarray(places), target.size)
    store(target, ufunc(target, sums.reshape(target.shape)))


_METHODS: dict[str, Any] = {
    "reduce": _reduce,
    "accumulate": _accumulate,
    "reduceat": _reduceat,
    "at": _at,
}
