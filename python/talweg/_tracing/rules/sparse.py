"""A sparse matrix of SciPy's as data, multiplied with traced vectors and matrices."""

from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats
from talweg._tracing.rules.dispatch import TRACED, survey, unwrap


class Sparse:
    # Makes arrays and tracers leave `array @ matrix` to __rmatmul__.
    __array_ufunc__ = None

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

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
        if survey((other,)) & TRACED and type(self._matrix).__name__.endswith("_matrix"):
            return self @ other
        return _wrap(self._matrix * _unwrap(other))

    def __getitem__(self, key: Any) -> Any:
        return _wrap(self._matrix[key])

    def __getattr__(self, name: str) -> Any:
        if name in ("T", "shape", "ndim", "nnz", "dtype"):
            return _wrap(getattr(self._matrix, name))
        if name in ("transpose", "toarray", "diagonal", "tocsr", "tocsc", "sum"):
            return lambda *args, **kwargs: _wrap(getattr(self._matrix, name)(*args, **kwargs))
        if name.startswith("_"):
            raise AttributeError(name)
        return core.refuse(f"a sparse matrix's {name} cannot be traced")


def _wrap(value: Any) -> Any:
    return Sparse(value) if hasattr(value, "tocoo") else value


def _unwrap(value: Any) -> Any:
    return value._matrix if isinstance(value, Sparse) else value


def stand_in(value: Any) -> Any:
    return Sparse(value) if hasattr(value, "tocoo") else None
