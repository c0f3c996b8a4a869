"""The `hess_inv` of results that SciPy gives as a linear operator."""

from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._storage import reduction
from talweg._types import FloatArray


class InverseHessian:
    """A first matrix, or its diagonal, after a BFGS update for each row of `sk` and `yk`."""

    dtype = np.dtype(np.float64)
    ndim = 2

    def __init__(
        self, first: FloatArray, sk: FloatArray | None = None, yk: FloatArray | None = None
    ) -> None:
        self._first = first
        self.shape = (len(first), len(first))
        self.sk = np.empty((0, len(first))) if sk is None else sk
        self.yk = np.empty((0, len(first))) if yk is None else yk

    @property
    def n_corrs(self) -> int:
        return len(self.sk)

    @property
    def rho(self) -> FloatArray:
        return np.asarray(1 / np.sum(self.sk * self.yk, axis=1))

    def dot(self, x: Any) -> FloatArray:
        """The product with a vector or a matrix."""
        given = as_floats(x, "x", finite=False)
        if given.ndim not in (1, 2) or len(given) != self.shape[0]:
            raise ValueError(f"x must have {self.shape[0]} rows, but has shape {given.shape}")
        # The compact form of Byrd, Nocedal and Schnabel (Math. Program. 63, 1994).
        s, y = self.sk, self.yk
        triangle = np.triu(s @ y.T)
        weights = np.linalg.solve(triangle, s @ given)
        rest = given - y.T @ weights
        image = self._first @ rest if self._first.ndim == 2 else (self._first * rest.T).T
        correction = np.diag(triangle.diagonal()) @ weights - y @ image
        return np.asarray(image + s.T @ np.linalg.solve(triangle.T, correction))

    matvec = rmatvec = matmat = rmatmat = __matmul__ = __call__ = dot

    def __mul__(self, x: Any) -> FloatArray:
        return self.__rmul__(x) if np.ndim(x) == 0 else self.dot(x)

    def __rmul__(self, factor: Any) -> FloatArray:
        return np.asarray(factor * self.todense())

    def todense(self) -> FloatArray:
        return self.dot(np.eye(self.shape[0]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.asarray(self.todense(), dtype)

    def __repr__(self) -> str:
        return f"<{self.shape[0]}x{self.shape[1]} inverse Hessian; todense() gives the matrix>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduction("inverse_hessian", {"first": self._first, "sk": self.sk, "yk": self.yk})

    @staticmethod
    def _restore(state: dict[str, Any]) -> "InverseHessian":
        return InverseHessian(state["first"], state["sk"], state["yk"])
