"""Making arrays and converting to them, which NumPy does not dispatch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._core.tracing import Tracer
from talweg._tracing.rules.arrays import as_type, floats, move_axis
from talweg._tracing.rules.dispatch import (
    COMPLEX,
    METHODS,
    PROPERTIES,
    RULES,
    STAND_INS,
    TRACED,
    adopt,
    area,
    method,
    replaces,
    require,
    rule,
    store,
    survey,
    unwrap,
)
from talweg._tracing.rules.python import class_stand_in, number_type, scalar


def _blank(array: Any) -> Any:
    """A new array is there to be filled, so it becomes a tracer. Integer ones hold indices."""
    return array if array.dtype.kind == "i" else adopt(array)


for _name, _real in dict(zeros=np.zeros, empty=np.zeros, ones=np.ones, eye=np.eye).items():
    STAND_INS[f"numpy.{_name}"] = lambda *args, _real=_real, **kwargs: _blank(
        _real(*args, **kwargs)
    )
STAND_INS["numpy.identity"] = lambda n, dtype=None: _blank(np.identity(n, dtype))


@replaces("numpy.full")
def full(shape: Any, fill_value: Any, dtype: Any = None, order: str = "C") -> Any:
    if not survey((fill_value,)) & TRACED:
        return _blank(np.full(shape, fill_value, dtype))
    return np.broadcast_to(asarray(fill_value, dtype), shape).copy()


@rule("numpy.full_like")
@replaces("numpy.full_like")
def full_like(
    a: Any, fill_value: Any, dtype: Any = None, *, order: str = "K", shape: Any = None
) -> Any:
    a = asarray(a)
    return full(
        a.shape if shape is None else shape, fill_value, a.dtype if dtype is None else dtype
    )


for _name, _fill in dict(zeros_like=0, empty_like=0, ones_like=1).items():
    RULES[f"numpy.{_name}"] = STAND_INS[f"numpy.{_name}"] = (
        lambda a, dtype=None, *, _fill=_fill, **options: full_like(a, _fill, dtype, **options)
    )


@replaces("numpy.asarray", "numpy.asanyarray")
def asarray(a: Any, dtype: Any = None, order: Any = None, **options: Any) -> Any:
    if type(a) is not Tracer:
        kinds = survey((a,))
        if not kinds & TRACED:
            return np.asarray(a, dtype, order, **options)
        a = unwrap(a)
        a = area("complexes").as_complex(a) if kinds & COMPLEX else core.lift(a)
    a = as_type(a, dtype)
    return a.copy() if options.get("copy") else a


@replaces("numpy.array")
def array(
    object: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, **options: Any
) -> Any:
    if not survey((object,)) & TRACED:
        return np.array(object, dtype, copy=copy, ndmin=ndmin, **options)
    result = asarray(object, dtype, copy=copy and not isinstance(object, list | tuple))
    return result.reshape((1,) * (ndmin - result.ndim) + result.shape) if ndmin else result


STAND_INS["numpy.ascontiguousarray"] = lambda a, dtype=None: np.atleast_1d(asarray(a, dtype))


@rule("numpy.asarray_chkfinite")
def asarray_chkfinite(a: Any, dtype: Any = None) -> Any:
    a = asarray(a, dtype)
    if not np.all(np.isfinite(a)):
        raise ValueError("array must not contain infs or NaNs")
    return a


STAND_INS["numpy.ndenumerate"] = class_stand_in(
    np.ndenumerate,
    lambda arr: ((place, asarray(arr)[place]) for place in np.ndindex(np.shape(arr))),
)
STAND_INS["numpy.asfarray"] = lambda a: asarray(a, float)
STAND_INS["numpy.float64"] = number_type(np.float64, lambda a: asarray(a, float))
STAND_INS["numpy.complex128"] = number_type(np.complex128, lambda a: asarray(a, complex))
STAND_INS["numpy.int64"] = number_type(np.int64, lambda a: asarray(a, int))
RULES["numpy.copy"] = lambda a, order="K": core.lift(a).copy()
RULES["numpy.shape"] = lambda a: core.lift(a).shape
RULES["numpy.ndim"] = lambda a: core.lift(a).ndim
RULES["numpy.size"] = lambda a, axis=None: np.size(np.empty(core.lift(a).shape, bool), axis)


@rule("numpy.result_type")
def result_type(*arrays: Any) -> Any:
    return np.result_type(*(a.dtype if type(a) is Tracer else a for a in arrays))


@replaces("numpy.fromiter")
def fromiter(iter: Any, dtype: Any, count: int = -1) -> Any:
    items = list(iter) if count < 0 else [item for _, item in zip(range(count), iter, strict=False)]
    return array(items, dtype)


# Ranges


@rule("numpy.linspace")
def linspace(
    start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False
) -> Any:
    start, stop = floats(start), floats(stop)
    step = (stop - start) / max(num - endpoint, 1)
    result = np.multiply.outer(np.arange(num), step) + start
    if endpoint and num > 1:
        result[-1] = stop
    return (result, step) if retstep else result


@rule("numpy.logspace")
def logspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, base: Any = 10.0) -> Any:
    return base ** linspace(start, stop, num, endpoint)


@rule("numpy.geomspace")
def geomspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start * np.exp(linspace(0.0, np.log(floats(stop) / start), num, endpoint))


@rule("numpy.arange")
def arange(start: Any, stop: Any = None, step: Any = 1, dtype: Any = None) -> Any:
    if stop is None:
        start, stop = 0, start
    count = int(core.cast(np.ceil(floats((stop - start) / step)), "i"))
    return as_type(core.lift(start + np.arange(count) * step), dtype)


class _Stacker:
    """np.r_ and np.c_"""

    def __init__(self, real: Any, join: Callable[[list[Any]], Any]) -> None:
        self._real, self._join = real, join

    def __getitem__(self, key: Any) -> Any:
        items = key if isinstance(key, tuple) else (key,)
        if not survey(items) & TRACED:
            return self._real[key]
        if isinstance(items[0], str):
            core.refuse("np.r_ and np.c_ cannot be traced with a string directive")
        return self._join([np.r_[item] if type(item) is slice else asarray(item) for item in items])


STAND_INS["numpy.r_"] = _Stacker(np.r_, lambda parts: np.concatenate([*map(np.atleast_1d, parts)]))
STAND_INS["numpy.c_"] = _Stacker(np.c_, np.column_stack)


# Loops that NumPy runs over a user's function


@replaces("numpy.vectorize")
def vectorize(pyfunc: Any, otypes: Any = None, excluded: Any = None, **options: Any) -> Any:
    if options.get("signature"):
        core.refuse("numpy.vectorize cannot be traced with a signature")

    def looped(*args: Any, **kwargs: Any) -> Any:
        given: dict[Any, Any] = {**dict(enumerate(args)), **kwargs}
        arrays = {key: asarray(given[key]) for key in given if key not in (excluded or ())}
        shape = np.broadcast_shapes(*(value.shape for value in arrays.values()))
        flat = {key: np.broadcast_to(value, shape).reshape(-1) for key, value in arrays.items()}
        results = []
        for position in range(int(np.prod(shape))):
            given.update({key: value[position] for key, value in flat.items()})
            results.append(
                pyfunc(*(given[key] for key in range(len(args))), **{k: given[k] for k in kwargs})
            )
        # NumPy takes the type from the first result, even if that truncates the others.
        several = isinstance(results[0], tuple)
        outputs = tuple(
            array(entries, otypes[k] if otypes else asarray(entries[0]).dtype).reshape(shape)
            for k, entries in enumerate(zip(*results, strict=True) if several else [results])
        )
        return outputs if several else outputs[0]

    return looped


@rule("numpy.apply_along_axis")
@replaces("numpy.apply_along_axis")
def apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    rows = move_axis(asarray(arr), axis, -1)
    results = [asarray(func1d(row, *args, **kwargs)) for row in rows.reshape(-1, rows.shape[-1])]
    inner, first = results[0].ndim, axis % rows.ndim
    stacked = array(results, results[0].dtype).reshape(rows.shape[:-1] + results[0].shape)
    return np.moveaxis(stacked, list(range(-inner, 0)), list(range(first, first + inner)))


# Methods


@rule("numpy.astype")
@method("astype")
def astype(a: Any, dtype: Any, *, copy: bool = True) -> Any:
    return asarray(a, dtype, copy=copy)


@method("tolist")
def tolist(a: Any) -> Any:
    return [tolist(item) for item in a] if a.ndim else a


@method("item")
def item(a: Any, *place: Any) -> Any:
    if not place:
        return a.reshape(1)[0]
    return a.reshape(-1)[place[0]] if len(place) == 1 and np.ndim(place[0]) == 0 else a[place]


@method("fill")
def fill(a: Any, value: Any) -> None:
    a[...] = scalar(value)


@rule("numpy.copyto")
def copyto(dst: Any, src: Any, *, where: Any = True) -> None:
    store(dst, src if where is True else core.apply("where", where, src, dst))


@method("view")
def view(a: Any, dtype: Any = None) -> Any:
    require(dtype is None or dtype is np.ndarray, "a view of another type")
    return a[...]


METHODS["flatten"] = lambda a, order="C": np.ravel(a, order).copy()
METHODS["compress"] = lambda a, condition, axis=None: np.compress(condition, a, axis)
PROPERTIES["mT"] = lambda a: move_axis(a, -1, -2)
PROPERTIES["flat"] = lambda a: _Flat(a)


class _Flat:
    def __init__(self, array: Any) -> None:
        self._array = array

    def __iter__(self) -> Any:
        return iter(self._array.reshape(-1))

    def __getitem__(self, key: Any) -> Any:
        return self._array.reshape(-1)[key].copy()

    def __setitem__(self, key: Any, value: Any) -> None:
        places = np.arange(self._array.size)[key]
        self._array[np.unravel_index(places, self._array.shape)] = value
