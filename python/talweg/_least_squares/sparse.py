"""SciPy's arguments for sparse problems. The solvers are dense, so these are checked and undone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from talweg._arguments import choose
from talweg._sparse import as_dense, is_implicit
from talweg._types import FloatArray

_ITERATIVE_OPTIONS = {"damp", "atol", "btol", "conlim", "maxiter", "show", "x0", "regularize"}


def check_iterative_options(solver: Any, options: Mapping[str, Any] | None) -> None:
    if solver is not None:
        choose(solver, "tr_solver", ("exact", "lsmr"))
    if options and (unknown := set(options) - _ITERATIVE_OPTIONS):
        raise TypeError(f"Unknown tr_options: {', '.join(sorted(map(str, unknown)))}")


class JacobianForm:
    """Hands the solver a dense Jacobian, and the caller a sparse one if that is what came in.

    `dense_only` names a setting that SciPy allows with dense Jacobians only.
    """

    def __init__(self, jac: Any, sparsity: Any, size: int, dense_only: str | None) -> None:
        if not callable(jac) and jac not in ("2-point", "3-point", "cs", None):
            raise ValueError(f"`jac` must be '2-point', '3-point', 'cs' or callable, not {jac!r}")
        self._given, self._size, self._dense_only = jac, size, dense_only
        self._pattern = None if callable(jac) or sparsity is None else np.shape(sparsity)
        self._sparse = self._pattern is not None
        if self._sparse and dense_only:
            raise ValueError(f"{dense_only} does not support `jac_sparsity`")
        self.jac = self._dense_jacobian if callable(jac) else jac

    def _dense_jacobian(self, *arguments: Any) -> Any:
        matrix = self._given(*arguments)
        if getattr(matrix, "ndim", 2) > 2:
            raise ValueError(f"jac must return a matrix, but gave shape {matrix.shape}")
        if not is_implicit(matrix):
            return matrix
        if self._dense_only:
            raise ValueError(f"{self._dense_only} works only with dense Jacobian matrices")
        self._sparse = hasattr(matrix, "toarray")
        return as_dense(matrix, "the result of jac")

    def check_rows(self, rows: int) -> None:
        if self._pattern not in (None, (rows, self._size)):
            raise ValueError(
                f"`jac_sparsity` has wrong shape: {self._pattern}, not {(rows, self._size)}"
            )

    def restore(self, jacobian: FloatArray) -> Any:
        if not self._sparse:
            return jacobian
        try:
            from scipy.sparse import csr_array
        except ImportError:
            return jacobian
        return csr_array(jacobian)
