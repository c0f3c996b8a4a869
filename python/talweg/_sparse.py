"""Sparse matrices as lists of entries, read from NumPy or SciPy without importing SciPy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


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


def _require_two_dimensions(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"`{name}` must have two dimensions, but its shape is {shape}")


def _real(values: Any, name: str) -> NDArray[np.float64]:
    if np.ma.is_masked(values):
        raise ValueError(f"`{name}` has masked entries")
    if np.iscomplexobj(values):
        raise TypeError(f"`{name}` must be real, not complex")
    return np.array(values, dtype=np.float64)
