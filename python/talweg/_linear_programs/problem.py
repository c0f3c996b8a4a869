"""A program and its solution, in the form that the routes to both solvers share."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from talweg._arguments import as_floats
from talweg._results.reason import REASONS
from talweg._results.result import OptimizeResult
from talweg._sparse import Triplets, as_triplets, is_sparse
from talweg._types import FloatArray

Side: TypeAlias = float | FloatArray
Codes: TypeAlias = NDArray[np.uint8]
# A matrix, and the lower and upper bounds of its rows.
Block: TypeAlias = tuple[FloatArray | Triplets, Side, Side]

_STATUSES = {"optimal": 0, "infeasible": 2, "unbounded": 3, "numerical_trouble": 4}


class Problem(NamedTuple):
    """Minimize `c @ x + constant`. `integrality` is None if all variables are continuous."""

    c: FloatArray
    blocks: list[Block]
    lower: Side
    upper: Side
    integrality: Codes | None
    constant: float = 0.0

    def stacked(self) -> tuple[Triplets, FloatArray, FloatArray]:
        """All the blocks as one."""
        rows, columns = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        values, lower, upper = [np.empty(0)], [np.empty(0)], [np.empty(0)]
        height = 0
        for matrix, low, high in self.blocks:
            entries = as_triplets(matrix, "A")
            rows.append(entries.rows + height)
            columns.append(entries.columns)
            values.append(entries.values)
            lower.append(np.full(entries.shape[0], low))
            upper.append(np.full(entries.shape[0], high))
            height += entries.shape[0]
        join = np.concatenate
        whole = Triplets((height, self.c.size), join(rows), join(columns), join(values))
        return whole, join(lower), join(upper)


class Solution(NamedTuple):
    """The fields of ProgramSolution in linear_programs/solve.hpp; None where they do not apply."""

    method: str
    reason: str
    message: str
    nit: int = 0
    x: FloatArray | None = None
    fun: float = 0.0
    activities: FloatArray | None = None
    row_duals: FloatArray | None = None
    reduced_costs: FloatArray | None = None
    cost_ranges: FloatArray | None = None
    side_ranges: FloatArray | None = None
    certificate: FloatArray | None = None
    nodes: int = 0
    dual_bound: float = 0.0
    gap: float = 0.0
    crossover_nit: int = 0

    def to_result(self, *, with_search: bool) -> OptimizeResult:
        """The fields that every kind of program reports, and perhaps those of the search."""
        found = self.x is not None
        result = OptimizeResult(
            x=self.x,
            fun=self.fun if found else None,
            success=self.reason == "optimal",
            status=_STATUSES.get(self.reason, 1),
            reason=REASONS[self.reason],
            message=self.message,
            method=self.method,
            nit=self.nit,
        )
        if with_search:
            result["mip_node_count"] = self.nodes if found else None
            result["mip_dual_bound"] = self.dual_bound if found else None
            result["mip_gap"] = self.gap if found else None
        if self.certificate is not None:
            result["certificate"] = self.certificate
        return result


def as_matrix(matrix: Any, name: str) -> FloatArray | Triplets:
    """A dense array of the given shape, or the entries of a sparse one; all finite."""
    if type(matrix) is np.ndarray or not is_sparse(matrix):
        return as_floats(matrix, name)
    entries = as_triplets(matrix, name)
    if not np.isfinite(entries.values).all():
        raise ValueError(f"{name} must not contain infs or NaNs")
    return entries


def as_limits(values: Any, size: int, name: str) -> FloatArray:
    """A vector of `size` bounds, which may be infinite."""
    array = as_floats(values, name, finite=False)
    if array.shape != (size,):
        if array.size != 1:
            raise ValueError(f"{name} must have {size} entries, but has shape {array.shape}")
        array = np.full(size, array.item())
    if np.count_nonzero(array != array):
        raise ValueError(f"{name} must not contain NaNs; use infinity for no limit")
    return array


def as_integrality(integrality: Any, size: int) -> Codes | None:
    if integrality is None:
        return None
    if is_sparse(integrality):
        raise ValueError("`integrality` must be a dense array.")
    codes = as_floats(integrality, "integrality", finite=False)
    if not np.count_nonzero(codes):
        return None
    if codes.shape not in ((), (1,), (size,)) or not set(codes.ravel().tolist()) <= {0, 1, 2, 3}:
        raise ValueError(
            "`integrality` must contain integers 0-3 and be broadcastable to `c.shape`."
        )
    return np.full(size, codes).astype(np.uint8)
