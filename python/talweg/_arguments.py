"""Checks and conversions of arguments. Every error names the argument and the cause."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from talweg._core.arguments import is_finite_array, plain_start
from talweg._errors import warn
from talweg._types import FloatArray

_FLOAT = np.dtype(np.float64)
MOST_STORED_ENTRIES = 2**29


def as_floats(value: Any, name: str, *, finite: bool = True) -> FloatArray:
    """`value` as a float64 array of its own shape. May share the caller's memory: do not write."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        array = value
    else:
        array = _converted(value, name)
    if finite and not is_finite_array(array) and not np.isfinite(array).all():
        position = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        entry = np.atleast_1d(array)[tuple(position)]
        where = ", ".join(map(str, position))
        raise ValueError(f"{name} must not contain infs or NaNs, but {name}[{where}] is {entry}")
    return array


def check_unmasked(value: Any, name: str) -> None:
    """NumPy's conversions drop a mask, and so would reveal the numbers under it."""
    if hasattr(value, "filled") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; remove or fill them first")


def _converted(value: Any, name: str) -> FloatArray:
    check_unmasked(value, name)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and value is not None):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be an array of real numbers: {error}") from None
    found = "None" if value is None else f"values of type {array.dtype}"
    raise TypeError(f"{name} must hold real numbers, not {found}")


def as_start(value: Any, name: str = "x0") -> FloatArray:
    """A new, finite, non-empty float64 vector."""
    if (start := plain_start(value)) is not None:
        return start
    array = as_floats(value, name)
    if array.ndim > 1:
        raise ValueError(f"{name} must only have one dimension, but has shape {array.shape}")
    if array.size == 0:
        raise ValueError(f"{name} is empty; it needs at least one variable")
    return array.flatten()


def as_vector(value: Any, name: str, *, finite: bool = True) -> FloatArray:
    """From a vector, a number, or a matrix of one row or column."""
    vector = as_floats(value, name, finite=finite)
    if vector.ndim == 1:
        return vector
    if vector.squeeze().ndim > 1:
        raise ValueError(f"{name} must be a 1-D array, but has shape {vector.shape}")
    return vector.reshape(-1)


def as_arguments(args: Any) -> tuple[Any, ...]:
    """SciPy's rule: anything but a tuple is a single extra argument."""
    return args if isinstance(args, tuple) else (args,)


def as_number(value: Any, name: str, *, least: float = -math.inf) -> float:
    """A real number that is not NaN, and not below `least`."""
    if type(value) is not float:
        array = as_floats(value, name, finite=False)
        if array.size != 1:
            raise ValueError(f"{name} must be a single number, but has shape {array.shape}")
        value = array.item()
    if not value >= least:
        wanted = "a number" if least == -math.inf else f"at least {least:g}"
        raise ValueError(f"{name} must be {wanted}, not {value}")
    return float(value)


def as_count(value: Any, name: str, *, least: int = 0) -> int:
    """A whole number. Floats such as 1e4 are accepted, and infinity is as good as no limit."""
    number = min(as_number(value, name, least=least), 2.0**62)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(number)


def as_limit(value: Any, name: str) -> int:
    """A limit on a count. SciPy's minimizers only compare with theirs, so any number will do."""
    return math.ceil(min(max(as_number(value, name), 0), 2**62))


def check_callable(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}")


def choose(value: Any, name: str, choices: Iterable[str]) -> str:
    """The choice that `value` spells, ignoring case."""
    if isinstance(value, str):
        wanted = value.lower()
        for choice in choices:
            if choice.lower() == wanted:
                return choice
    raise ValueError(f"Unknown {name} {value!r}; choose from {', '.join(choices)}")


def warn_unknown_options(options: Mapping[str, Any]) -> None:
    """Report the options that are left after a solver has taken its own."""
    if options:
        warn(f"Unknown solver options: {', '.join(map(str, options))}")


def check_derivative_size(entries: int) -> None:
    if entries > MOST_STORED_ENTRIES:
        raise ValueError(
            f"x is too long: the matrix of derivatives would have {entries:,} entries, over the "
            f"limit of {MOST_STORED_ENTRIES:,}"
        )
