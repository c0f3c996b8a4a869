"""Functions that only move entries.

NumPy itself is run on arrays of the entries' positions, and the kernel gathers accordingly. The
functions that return views are written apart, so that a write to the view reaches its base.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import axes_of, axis_of, constant, move_axis, positions
from talweg._tracing.rules.dispatch import RULES, require, rule, store, thaw, words


class Pool:
    """The entries of several arrays, numbered from one. Zero stands for the number zero."""

    def __init__(self) -> None:
        self.parts: list[Any] = []
        self.size = 0

    def number(self, value: Any) -> Any:
        array = core.lift(value)
        self.parts.append(array)
        self.size += array.size
        return np.arange(self.size - array.size + 1, self.size + 1).reshape(array.shape)

    def number_each(self, value: Any) -> Any:
        return [self.number(item) for item in value]

    def number_nested(self, value: Any) -> Any:
        return [*map(self.number_nested, value)] if type(value) is list else self.number(value)

    def gather(self, numbers: Any) -> Any:
        if isinstance(numbers, list | tuple):
            return type(numbers)(map(self.gather, numbers))
        numbers = np.asarray(numbers).astype(np.intp, copy=False)
        if len(self.parts) == 1 and numbers.all():
            return core.take(self.parts[0], numbers - 1)
        zero = np.zeros(1, self.parts[0].dtype)
        return core.take(core.join([zero, *self.parts]), numbers)


def moves(real: Callable[..., Any], *data: int | str, how: Any = Pool.number) -> Callable[..., Any]:
    """The rule for a function whose entries come from these positions and keywords (or all)."""

    def move(*args: Any, **kwargs: Any) -> Any:
        pool = Pool()
        require(np.dtype(kwargs.pop("dtype", None)) == np.float64, "dtype")

        def convert(key: int | str, value: Any) -> Any:
            is_data = key in data if data else isinstance(key, int)
            return how(pool, value) if is_data else thaw(value)

        numbers = real(
            *(convert(*item) for item in enumerate(args)),
            **{key: convert(key, value) for key, value in kwargs.items()},
        )
        return pool.gather(numbers)

    return move


for _name in words(
    "roll tile repeat diag diagflat diagonal tril triu delete resize rot90 broadcast_to "
    "fft.fftshift fft.ifftshift"
):
    _real = getattr(np.fft, _name[4:]) if _name.startswith("fft.") else getattr(np, _name)
    RULES[f"numpy.{_name}"] = moves(_real, 0, "a", "A", "v", "m", "arr", "array", "x")
for _name in ("stack", "vstack", "hstack", "dstack", "column_stack"):
    RULES[f"numpy.{_name}"] = moves(getattr(np, _name), 0, "tup", "arrays", how=Pool.number_each)
RULES["numpy.row_stack"] = RULES["numpy.vstack"]
RULES["numpy.block"] = moves(np.block, 0, "arrays", how=Pool.number_nested)
RULES["numpy.append"] = moves(np.append, 0, 1, "arr", "values")
RULES["numpy.insert"] = moves(np.insert, 0, 2, "arr", "values")
RULES["numpy.compress"] = moves(np.compress, 1, "a")
RULES["numpy.extract"] = moves(np.extract, 1, "arr")
RULES["numpy.meshgrid"] = moves(np.meshgrid)
RULES["numpy.broadcast_arrays"] = moves(np.broadcast_arrays)
RULES["numpy.lib.stride_tricks.sliding_window_view"] = moves(
    np.lib.stride_tricks.sliding_window_view, 0, "x"
)
_concatenate = moves(np.concatenate, 0, how=Pool.number_each)


@rule("numpy.concatenate")
def concatenate(arrays: Any, axis: Any = 0, **options: Any) -> Any:
    parts = [core.lift(part) for part in arrays]
    if not options and axis == 0 and all(part.ndim == 1 for part in parts):
        return core.join(parts)
    return _concatenate(parts, axis, **options)


@rule("numpy.pad")
def pad(array: Any, pad_width: Any, mode: Any = "constant", **options: Any) -> Any:
    require(mode in ("constant", "edge", "reflect", "symmetric", "wrap"), f"mode={mode!r}")
    require(options.keys() <= {"constant_values"}, "these options")
    return moves(np.pad, 0, "constant_values")(array, pad_width, mode, **options)


def _wrapped(indices: Any, size: int) -> Any:
    indices = core.lift(indices)
    if np.any((indices < -size) | (indices >= size)):
        raise IndexError(f"an index is out of bounds for size {size}")
    return core.apply("where", indices < 0, indices + size, indices)


@rule("numpy.take")
def take(a: Any, indices: Any, axis: Any = None, *, mode: str = "raise") -> Any:
    a = core.lift(a)
    if mode == "raise" and (axis is None or a.ndim == 1):
        return core.take(a, _wrapped(indices, a.size))
    return core.take(a, np.asarray(np.take(positions(a), thaw(indices), axis, mode=mode)))  # type: ignore[call-overload]


@rule("numpy.take_along_axis")
def take_along_axis(arr: Any, indices: Any, axis: Any = -1) -> Any:
    arr = core.lift(arr)
    if axis is None:
        return take(arr, indices)
    return gather_along(arr, _wrapped(indices, arr.shape[axis]), axis_of(axis, arr.ndim))


def gather_along(array: Any, indices: Any, axis: int) -> Any:
    """take_along_axis for indices that are known to be in range."""
    if array.ndim == 1:
        return core.take(array, indices)
    stride = int(np.prod(array.shape[axis + 1 :]))
    return core.take(array, np.take(positions(array), [0], axis) + indices * stride)


def _of_shape(real: Callable[..., Any]) -> Callable[..., Any]:
    return lambda arr, *args, **kwargs: real(positions(core.lift(arr)), *args, **kwargs)


for _name in ("diag_indices_from", "tril_indices_from", "triu_indices_from"):
    RULES[f"numpy.{_name}"] = _of_shape(getattr(np, _name))


# Writing


@rule("numpy.fill_diagonal")
def fill_diagonal(a: Any, val: Any) -> None:
    require(a.ndim == 2, "more than two dimensions")
    places, filled = np.arange(min(a.shape)), core.lift(a).copy()
    filled[places, places] = np.resize(core.lift(val), len(places))
    store(a, filled)


@rule("numpy.put")
def put(a: Any, ind: Any, v: Any) -> None:
    places, filled = np.ravel(thaw(ind)), core.lift(a).copy().reshape(-1)
    filled[places] = np.resize(core.lift(v), len(places))
    store(a, filled.reshape(a.shape))


@rule("numpy.putmask")
def putmask(a: Any, mask: Any, values: Any) -> None:
    store(a, core.apply("where", mask, np.resize(core.lift(values), a.shape), a))


# Views


@rule("numpy.reshape")
def reshape(a: Any, shape: Any = None, order: str = "C", *, newshape: Any = None) -> Any:
    a, shape = core.lift(a), constant(newshape if shape is None else shape, "shape")
    require(order in ("C", "F"), f"order={order!r}")
    return a.reshape(shape) if order == "C" else a.T.reshape(tuple(np.ravel(shape)[::-1])).T


@rule("numpy.ravel")
def ravel(a: Any, order: str = "C") -> Any:
    return reshape(a, -1, order)


@rule("numpy.transpose")
def transpose(a: Any, axes: Any = None) -> Any:
    return core.lift(a).T if axes is None else core.lift(a).transpose(*axes)


def _reordering(real: Callable[..., Any]) -> Callable[..., Any]:
    def reorder(a: Any, *args: Any, **kwargs: Any) -> Any:
        # Each axis of the probe has its own number for a length.
        a = core.lift(a)
        return a.transpose(*real(np.empty(range(a.ndim), bool), *args, **kwargs).shape)

    return reorder


def _reshaping(real: Callable[..., Any]) -> Callable[..., Any]:
    def change_shape(a: Any, *args: Any, **kwargs: Any) -> Any:
        a = core.lift(a)
        return a.reshape(real(np.empty(a.shape, bool), *args, **kwargs).shape)

    return change_shape


def _for_each(function: Callable[[Any], Any]) -> Callable[..., Any]:
    return lambda *arrays: tuple(map(function, arrays)) if arrays[1:] else function(arrays[0])


for _name in ("swapaxes", "moveaxis", "rollaxis"):
    RULES[f"numpy.{_name}"] = _reordering(getattr(np, _name))
for _name in ("squeeze", "expand_dims"):
    RULES[f"numpy.{_name}"] = _reshaping(getattr(np, _name))
for _name in ("atleast_1d", "atleast_2d", "atleast_3d"):
    RULES[f"numpy.{_name}"] = _for_each(_reshaping(getattr(np, _name)))


@rule("numpy.flip")
def flip(m: Any, axis: Any = None) -> Any:
    m = core.lift(m)
    axes = axes_of(axis, m.ndim)
    return m[tuple(slice(None, None, -1 if k in axes else 1) for k in range(m.ndim))]


RULES["numpy.flipud"] = lambda m: flip(m, 0)
RULES["numpy.fliplr"] = lambda m: flip(m, 1)
RULES["numpy.matrix_transpose"] = lambda x: move_axis(core.lift(x), -1, -2)


def _splitting(real: Callable[..., Any]) -> Callable[..., Any]:
    def split(ary: Any, indices_or_sections: Any, axis: int = 0) -> Any:
        ary = core.lift(ary)
        before = (slice(None),) * axis_of(axis, ary.ndim)
        runs = real(np.arange(ary.shape[axis]), thaw(indices_or_sections))
        return [
            ary[(*before, slice(run[0], run[-1] + 1) if len(run) else slice(0))] for run in runs
        ]

    return split


_split = RULES["numpy.split"] = RULES["numpy.vsplit"] = _splitting(np.split)
RULES["numpy.array_split"] = _splitting(np.array_split)
RULES["numpy.hsplit"] = lambda ary, sections: _split(ary, sections, min(core.lift(ary).ndim, 2) - 1)
