"""Small tools that the rules share."""

from collections.abc import Callable
from operator import index
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.dispatch import require, thaw, varies

# The most entries of a matrix that a rule may build on its own account.
MAX_MATRIX = 4_000_000


def where(condition: Any, chosen: Any, other: Any) -> Any:
    return core.apply("where", condition, chosen, other)


def floats(value: Any) -> Any:
    array = core.lift(value)
    return array if array.dtype.kind == "f" else core.cast(array, "f")


def numbers(value: Any) -> Any:
    """As a tracer on which `+` adds: booleans become integers."""
    array = core.lift(value)
    return core.cast(array, "i") if array.dtype.kind == "b" else array


def as_type(array: Any, dtype: Any) -> Any:
    if dtype is None:
        return array
    wanted = np.dtype(dtype)
    if wanted == array.dtype or wanted.kind == "O":
        return array
    if wanted == np.complex128:
        return array + 0j
    require(wanted.kind in "ib" or wanted == np.float64, f"the type {wanted}")
    return core.cast(array, wanted.kind)


def constant(value: Any, name: str) -> Any:
    """An argument that must not depend on the variable."""
    require(not varies(value), f"{name} depends on the parameters")
    return thaw(value)


def axis_of(axis: Any, ndim: int) -> int:
    position = index(axis)
    if not -ndim <= position < ndim:
        raise np.exceptions.AxisError(position, ndim)
    return position % ndim


def axes_of(axis: Any, ndim: int) -> tuple[int, ...]:
    if axis is None:
        return tuple(range(ndim))
    return tuple(axis_of(one, ndim) for one in (axis if isinstance(axis, tuple | list) else [axis]))


def move_axis(array: Any, source: int, destination: int) -> Any:
    source, destination = axis_of(source, array.ndim), axis_of(destination, array.ndim)
    if source == destination:
        return array
    order = [axis for axis in range(array.ndim) if axis != source]
    order.insert(destination, source)
    return array.transpose(*order)


def along(function: Callable[[Any], Any], array: Any, axis: Any) -> Any:
    """Applies a function of the last axis to another one, or to the flattened array."""
    if axis is None:
        return function(array.reshape(-1))
    return move_axis(function(move_axis(array, axis, -1)), -1, axis)


def positions(array: Any) -> Any:
    return np.arange(array.size).reshape(array.shape)


def linear_map(function: Callable[[Any], Any], array: Any, axis: int, call: float) -> Any:
    """A library function that is linear along the last axis, by way of its matrix.

    `call` is the library's microseconds for one row.
    """
    array = move_axis(array, axis, -1)
    size = array.shape[-1]
    require(size * size <= MAX_MATRIX, f"an axis of {size} entries is too long")
    afford(
        build=0.02 * size * size,
        run=size * (2e-4 * size + 4e-5 * array.size),
        call=call + 0.01 * array.size,
    )
    return move_axis(array @ function(np.eye(size)), -1, axis)
