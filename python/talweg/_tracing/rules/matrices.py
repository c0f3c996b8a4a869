"""np.matrix: an array that stays two-dimensional, and whose `*` is the matrix product."""

from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._core.tracing import Tracer
from talweg._tracing.rules.dispatch import MATRIX, STAND_INS, Composite, thaw, words
from talweg._tracing.rules.python import class_stand_in


class Matrix(Composite):
    flags_found = MATRIX

    def __init__(self, data: Any, dtype: Any = None) -> None:
        array = np.array(np.matrix(data)) if isinstance(data, str) else _arrays(data)
        self.A: Any = np.atleast_2d(STAND_INS["numpy.asarray"](core.lift(array), dtype))
        self.values, self.shape, self.ndim, self.size = self.A, self.A.shape, 2, self.A.size

    def parts(self) -> tuple[Tracer, ...]:
        return (self.A,)

    def thawed(self) -> Any:
        return thaw(self.A).view(np.matrix)

    def example(self) -> Any:
        return np.empty((0, 0)).view(np.matrix)

    def __array_ufunc__(self, ufunc: Any, how: str, *inputs: Any, **kwargs: Any) -> Any:
        if how != "__call__" or kwargs or (ufunc is np.multiply and type(inputs[0]) is np.ndarray):
            # `array * matrix` and np.multiply(array, matrix) arrive alike, and differ.
            core.refuse(f"this use of numpy.{ufunc.__name__} on an np.matrix cannot be traced")
        return Matrix(ufunc(*_arrays(inputs)))

    def __mul__(self, other: Any) -> "Matrix":
        other = core.lift(_arrays(other))
        return Matrix(self.A @ np.atleast_2d(other) if other.ndim else self.A * other)

    def __rmul__(self, other: Any) -> "Matrix":
        return Matrix(np.dot(core.lift(_arrays(other)), self.A))

    def __pow__(self, power: Any) -> "Matrix":
        return Matrix(np.linalg.matrix_power(self.A, power))

    def __iadd__(self, other: Any) -> "Matrix":
        self.A += _arrays(other)
        return self

    def __len__(self) -> int:
        return len(self.A)

    def __bool__(self) -> bool:
        return bool(self.A)

    def __getitem__(self, key: Any) -> Any:
        found = self.A[key]
        if found.ndim == 1 and type(key) is tuple and np.isscalar(key[-1]):
            found = found[:, None]
        return Matrix(found) if found.ndim else found

    def __setitem__(self, key: Any, value: Any) -> None:
        self.A[key] = (
            np.reshape(_arrays(value), self.A[key].shape) if type(value) is Matrix else value
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("T", "I"):
            return Matrix(self.A.T if name == "T" else np.linalg.inv(self.A))
        if name in ("item", "tolist", "dtype"):
            return getattr(self.A, name)
        if name in ("copy", "reshape", "flatten", "ravel"):
            return lambda *args: Matrix(getattr(self.A, name)(*args))
        if name == "A1":
            return self.A.reshape(-1)
        if name in (*_REDUCTIONS, "dot", "transpose"):
            return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)
        if name.startswith("_"):
            raise AttributeError(name)
        return core.refuse(f"an np.matrix's {name} cannot be traced")


_REDUCTIONS = ("sum", "mean", "prod", "max", "min", "std", "var")
_KEEPING = tuple(
    words(
        "dot transpose inv pinv solve cholesky concatenate vstack hstack column_stack append "
        "insert delete reshape tile"
    )
)
_PLAIN = ("det", "norm", "trace", "diag", "ravel", "shape", "size", "ndim")


def function(real: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    name = real.__name__
    if name in _REDUCTIONS and (args[1:] or kwargs.get("axis") is not None):
        kwargs = {**kwargs, "keepdims": True}
    elif name not in _REDUCTIONS + _KEEPING + _PLAIN:
        core.refuse(f"numpy.{name} of an np.matrix cannot be traced")
    result = real(*_arrays(args), **kwargs)
    return Matrix(result) if name not in _PLAIN and result.ndim else result


def _arrays(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_arrays, value))
    return value.A if isinstance(value, Matrix | np.matrix) else value


STAND_INS["numpy.matrix"] = class_stand_in(
    np.matrix, lambda data, dtype=None: Matrix(data, dtype).copy(), always=True
)
STAND_INS["numpy.asmatrix"] = STAND_INS["numpy.mat"] = Matrix


def private_copy(matrix: Any, sandbox: Any) -> Any:
    array = matrix.A
    sandbox.kept.append(array)
    copy = Matrix(array) if sandbox.library.traced else matrix.copy()
    sandbox.arrays.append((array, copy.A))
    return copy
