"""Converts what a user's function returned, or says what is wrong with it.

cpp/bindings/python_routines.hpp calls these by name for every result that it cannot read directly,
and relies on getting aligned float64 arrays in C order, of the size that it asked for.
"""

from typing import Any

import numpy as np

from talweg._functions.call import Call
from talweg._sparse import as_dense, is_implicit
from talweg._types import FloatArray


def scalar(call: Call, result: Any) -> FloatArray:
    if isinstance(result, tuple) and len(result) == 2 and call.jac is not True:
        raise ValueError(
            f"The user-provided objective function must return a scalar value, but {call.name} "
            f"returned a pair; if that is the value and the gradient, pass {call.jac_name}=True"
        )
    # A search over one number is left to decide whether it should be complex.
    array = _real(result, call.name, allow_rounding=not call.scalar_argument)
    if array.size != 1:
        raise ValueError(
            f"The user-provided objective function must return a scalar value, but {call.name} "
            f"returned an array of shape {array.shape}"
        )
    return array


def values(call: Call, result: Any, size: int) -> FloatArray:
    """`size` is negative at the first call."""
    array = _real(result, call.name)
    if size >= 0 and array.size != size:
        raise ValueError(
            f"The length of the output of {call.name} changed between calls, "
            f"from {size} to {array.size}"
        )
    return array


def pair(call: Call, result: Any) -> tuple[Any, Any]:
    try:
        value, derivative = result
    except (TypeError, ValueError):
        length = f" of length {len(result)}" if isinstance(result, tuple | list) else ""
        raise TypeError(
            f"With {call.jac_name}=True, {call.name} must return a pair (value, derivative), "
            f"but it returned {type(result).__name__}{length}"
        ) from None
    return value, derivative


def gradient(call: Call, result: Any, size: int) -> FloatArray:
    array = _dense(result, _derivative_name(call))
    if array.size != size or max(array.shape, default=1) != size:
        raise ValueError(
            f"The gradient from {_derivative_name(call)} must have shape ({size},), one entry per "
            f"variable, but has shape {array.shape}"
        )
    return array


def jacobian(call: Call, result: Any, rows: int, size: int) -> FloatArray:
    array = _dense(result, _derivative_name(call))
    # With one row or one column there is only one way to read it.
    unambiguous = 1 in (rows, size) and max(array.shape, default=1) == array.size
    if array.size != rows * size or not (unambiguous or array.shape[-1] == size or rows == 0):
        hint = "; it looks transposed" if array.shape == (size, rows) else ""
        raise ValueError(
            f"The Jacobian from {_derivative_name(call)} has the wrong shape: expected "
            f"({rows}, {size}), a row per output and a column per variable, but found "
            f"{array.shape}{hint}"
        )
    return array


def hessian(call: Call, result: Any, size: int) -> Any:
    """An array of its own, or else a sparse matrix or a linear operator."""
    if not is_implicit(result):
        result = _real(result, "hess").copy()
        if result.size == size == 1:
            return result.reshape(1, 1)
    if result.shape != (size, size):
        raise ValueError(
            f"The Hessian from hess must have shape ({size}, {size}), but has shape {result.shape}"
        )
    return result


def dense_hessian(call: Call, loaded: Any, size: int) -> FloatArray:
    return _dense(loaded, "hess").reshape(size, size)


def hessian_times(call: Call, loaded: Any, direction: FloatArray) -> FloatArray:
    return _real(loaded @ direction, "hess").reshape(direction.size)


def hessian_product(call: Call, result: Any, size: int) -> FloatArray:
    array = _real(result, "hessp")
    if array.size != size:
        raise ValueError(
            f"The product from hessp must have shape ({size},), but has shape {array.shape}"
        )
    return array


def complex_point(call: Call, x: FloatArray, variable: int, step: float) -> Any:
    point = x.astype(np.complex128)
    point.imag[variable] = step
    return point[0] if call.scalar_argument else point


def imaginary_part(call: Call, result: Any) -> Any:
    array = np.asarray(result)
    if array.dtype.kind != "c":
        raise TypeError(
            f"The complex step needs {call.name} to carry complex numbers through, but it returned "
            f"{array.dtype} for a complex x; use central differences"
        )
    return array.imag


def _derivative_name(call: Call) -> str:
    return call.name if call.jac is True else call.jac_name


def _dense(result: Any, name: str) -> FloatArray:
    return _real(as_dense(result, name), name)


def _real(result: Any, name: str, allow_rounding: bool = False) -> FloatArray:
    """`allow_rounding` drops an imaginary part that is mere rounding, as that of z* H z is."""
    if result is None:
        raise TypeError(f"{name} returned None; it may lack a return statement")
    try:
        array = np.asarray(result)
    except ValueError:
        array = _joined(result, name)
    if array.dtype.kind == "c":
        if not allow_rounding or (abs(array.imag) > 1e-10 * abs(array.real)).any():
            raise TypeError(
                f"{name} returned complex numbers; it must return real ones. Take their .real or "
                "abs, or look for a power of a negative number"
            )
        array = array.real
    if array.dtype.kind not in "fiubO":
        raise TypeError(f"{name} must return real numbers, not values of type {array.dtype}")
    if array.dtype.kind == "O" and any(entry is None for entry in array.flat):
        raise TypeError(f"{name} returned None among its values")
    try:
        floats: FloatArray = np.asarray(array, np.float64, order="C")
        if not floats.flags.aligned:
            floats = floats.copy()
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must return real numbers: {error}") from None
    if hasattr(result, "filled") and np.ma.is_masked(result):
        # A masked value is an undefined one, whatever lies under the mask.
        return np.array(np.where(np.ma.getmaskarray(result), np.nan, floats), order="C")
    return floats if floats.flags.aligned else floats.copy()


def _joined(result: Any, name: str) -> Any:
    """A list that mixes numbers with arrays of one entry."""
    try:
        return np.array([np.asarray(entry).item() for entry in result])
    except (TypeError, ValueError):
        raise ValueError(f"{name} returned a sequence whose entries differ in shape") from None
