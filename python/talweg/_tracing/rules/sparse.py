"""A sparse matrix of SciPy's as data, multiplied with traced vectors and matrices."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats, linear_map
from talweg._tracing.rules.dispatch import (
    STAND_INS,
    TRACED,
    Substitute,
    replaces,
    survey,
    thaw,
    unwrap,
    varies,
    words,
)
from talweg._tracing.rules.python import class_stand_in

_READING = words(
    "transpose toarray todense diagonal tocsr tocsc tocoo tolil sum mean multiply power copy "
    "astype nonzero"
)


class Sparse(Substitute):
    # Makes arrays and tracers leave `array @ matrix` to __rmatmul__.
    __array_ufunc__ = None

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def example(self) -> Any:
        return self._matrix

    def __rmul__(self, other: Any) -> Any:
        if varies(other) and np.ndim(other) and type(self._matrix).__name__.endswith("_matrix"):
            return other @ self
        return _plainly(operator.mul, other, self)

    def __neg__(self) -> "Sparse":
        return Sparse(-self._matrix)

    def __matmul__(self, other: Any) -> Any:
        if not survey((other,)) & TRACED:
            return _wrap(self._matrix @ _unwrap(other))
        other, entries = floats(unwrap(other)), self._matrix.tocoo()
        if other.ndim == 2:
            return np.stack([self @ column for column in other.T], 1)
        if other.shape != entries.shape[1:]:
            raise ValueError(f"shapes {entries.shape} and {other.shape} not aligned")
        terms = entries.data * core.take(other, entries.col.astype(np.intp))
        return core.scatter_add(terms, entries.row.astype(np.intp), entries.shape[0])

    dot = __matmul__

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ np.transpose(other)).T

    def __mul__(self, other: Any) -> Any:
        is_product = type(self._matrix).__name__.endswith("_matrix")
        if survey((other,)) & TRACED and is_product and np.ndim(other):
            return self @ other
        return _plainly(operator.mul, self, other)

    def __getitem__(self, key: Any) -> Any:
        return _wrap(self._matrix[key])

    def __getattr__(self, name: str) -> Any:
        if name in ("T", "shape", "ndim", "nnz", "dtype"):
            return _wrap(getattr(self._matrix, name))
        if name in _READING:
            return partial(_plainly, getattr(self._matrix, name))
        if name.startswith("_"):
            raise AttributeError(name)
        return core.refuse(f"a sparse matrix's {name} cannot be traced")


def _wrap(value: Any) -> Any:
    return Sparse(value) if hasattr(value, "tocoo") else value


def _unwrap(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unwrap, value))
    return value._matrix if isinstance(value, Sparse) else thaw(value)


def _plainly(real: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """SciPy's own function, of arguments that must be constant."""
    if varies((*args, *kwargs.values())):
        core.refuse("a sparse matrix cannot be traced with entries that depend on the parameters")
    return _wrap(real(*_unwrap(args), **{key: _unwrap(value) for key, value in kwargs.items()}))


def _operator(name: str, order: int) -> Callable[..., Any]:
    return lambda self, other: _plainly(getattr(operator, name), *(self, other)[::order])


for _name in ("add", "sub", "truediv", "pow"):
    setattr(Sparse, f"__{_name}__", _operator(_name, 1))
for _name in ("add", "sub"):
    setattr(Sparse, f"__r{_name}__", _operator(_name, -1))

for _name in words("diags diags_array spdiags eye eye_array identity kron vstack hstack bmat"):
    if hasattr(sparse, _name):
        STAND_INS[f"scipy.sparse.{_name}"] = partial(_plainly, getattr(sparse, _name))
for _name in words("csr_matrix csc_matrix coo_matrix csr_array csc_array coo_array"):
    _kind = getattr(sparse, _name)
    STAND_INS[f"scipy.sparse.{_name}"] = class_stand_in(
        _kind, partial(_plainly, _kind), always=True
    )
STAND_INS["scipy.sparse.issparse"] = lambda x: isinstance(x, Sparse) or sparse.issparse(x)


@replaces("scipy.sparse.linalg.spsolve")
def spsolve(A: Any, b: Any) -> Any:
    solve = partial(_plainly, sparse.linalg.spsolve, A)
    if not varies(b):
        return solve(b)
    return linear_map(lambda rows: solve(rows).T, floats(unwrap(b)), 0, 30 + 0.2 * len(b))


def stand_in(value: Any) -> Any:
    return Sparse(value) if hasattr(value, "tocoo") else None
