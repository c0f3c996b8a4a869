"""Sparse matrices as lists of entries, read from NumPy or SciPy without importing SciPy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_MOST_DENSE_ENTRIES = 2**28


class Triplets(NamedTuple):
    """A matrix given by its entries. Entries that share a position add up."""

    shape: tuple[int, int]
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: NDArray[np.float64]

    def toarray(self) -> NDArray[np.float64]:
        """Return the matrix as a dense array."""
        dense = np.zeros(self.shape)
        np.add.at(dense, (self.rows, self.columns), self.values)
        return dense

    def __matmul__(self, x: Any) -> Any:
        """The product with a vector."""
        vector = np.asarray(x)
        if vector.shape != self.shape[1:]:
            raise ValueError(f"x must have shape {self.shape[1:]}, but has shape {vector.shape}")
        return np.bincount(self.rows, self.values * vector[self.columns], self.shape[0])


def is_sparse(matrix: object) -> bool:
    """Whether `matrix` is `Triplets` or one of SciPy's sparse arrays or matrices."""
    return isinstance(matrix, Triplets) or hasattr(matrix, "tocoo")


def as_triplets(matrix: Any, name: str) -> Triplets:
    """Return the entries of a dense or sparse matrix. A vector counts as one row."""
    if isinstance(matrix, Triplets):
        return matrix
    if is_sparse(matrix):
        entries = (matrix.reshape(1, -1) if len(matrix.shape) == 1 else matrix).tocoo()
        _require_two_dimensions(entries.shape, name)
        return Triplets(
            (int(entries.shape[0]), int(entries.shape[1])),
            entries.row.astype(np.int64),
            entries.col.astype(np.int64),
            _real(entries.data, name),
        )
    dense = np.atleast_2d(_real(matrix, name))
    _require_two_dimensions(dense.shape, name)
    rows, columns = np.nonzero(dense)
    return Triplets(
        (dense.shape[0], dense.shape[1]),
        rows.astype(np.int64),
        columns.astype(np.int64),
        dense[rows, columns],
    )


def is_implicit(matrix: Any) -> bool:
    """Whether it is a sparse matrix or a linear operator."""
    return hasattr(matrix, "toarray") or hasattr(matrix, "matvec")


def as_dense(matrix: Any, name: str) -> Any:
    if not is_implicit(matrix):
        return matrix
    rows, columns = matrix.shape
    if rows * columns > _MOST_DENSE_ENTRIES:
        raise ValueError(
            f"{name} is {rows} x {columns}, but the solver is dense and converts at most "
            f"{_MOST_DENSE_ENTRIES} entries"
        )
    if hasattr(matrix, "toarray"):
        return matrix.toarray()
    dense = np.empty((rows, columns), order="F")
    for j in range(columns):
        dense[:, j] = np.ravel(matrix.matvec(np.eye(1, columns, j)[0]))
    return dense


def _require_two_dimensions(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"`{name}` must have two dimensions, but its shape is {shape}")


def _real(values: Any, name: str) -> NDArray[np.float64]:
    if np.ma.is_masked(values):
        raise ValueError(f"`{name}` has masked entries")
    if np.iscomplexobj(values):
        raise TypeError(f"`{name}` must be real, not complex")
    return np.array(values, dtype=np.float64)
