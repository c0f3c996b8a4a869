"""Convex quadratic programs."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from talweg._arguments import (
    as_count,
    as_floats,
    as_number,
    as_start,
    as_vector,
    choose,
    warn_unknown_options,
)
from talweg._bounds import box_from_pairs
from talweg._constrained.single_precision import solve_despite_rounding
from talweg._core import constrained as _core
from talweg._errors import listing
from talweg._results.result import OptimizeResult, make_result
from talweg._sparse import Triplets, as_triplets, is_sparse
from talweg._types import FloatArray

_Matrix: TypeAlias = Triplets | FloatArray

# As QuadraticMethod in constrained/quadratic_program.hpp numbers them.
_METHODS = {"active-set": 1, "interior-point": 2}
# linprog's codes. Any other failure is 4.
_STATUS = {"optimal": 0, "iteration_limit": 1, "time_limit": 1, "infeasible": 2, "unbounded": 3}


def quadprog(
    Q: Any,
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = None,
    *,
    method: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize `x @ Q @ x / 2 + c @ x` with `A_ub @ x <= b_ub` and `A_eq @ x == b_eq`.

    The matrices may be dense or sparse, and `Q` must be positive semidefinite. Variables are free
    unless `bounds` gives one (low, high) pair for all, a pair for each, or a `Bounds`. `method` is
    "active-set", "interior-point" or None to choose. `options` takes `tol`, `maxiter`,
    `time_limit` and `disp`.

    The result has linprog's fields and status codes: `ineqlin`, `eqlin`, `lower` and `upper` hold
    residuals and marginals, which are the derivatives of `fun` with respect to each limit.

    >>> import talweg
    >>> result = talweg.quadprog([[2, 0], [0, 2]], [0, 0], A_eq=[[1, 1]], b_eq=[2])
    >>> result.x.round(8), result.eqlin.marginals.round(8)
    (array([1., 1.]), array([2.]))
    """
    c = as_start(as_vector(c, "c"), "c")
    n = c.size
    Q = _as_matrix(Q, "Q", n)
    if Q.shape[0] != n:
        raise ValueError(f"Q must have shape {(n, n)} to match c, but has shape {Q.shape}")
    A_ub, b_ub = _as_rows(A_ub, b_ub, "ub", n)
    A_eq, b_eq = _as_rows(A_eq, b_eq, "eq", n)
    lower, upper = _as_bounds(bounds, n)
    rest = (
        c,
        _stacked(A_eq, A_ub),
        np.concatenate([lower, b_eq, np.full(b_ub.size, -np.inf)]),
        np.concatenate([upper, b_eq, b_ub]),
        method,
        options,
    )
    result = _solve(_symmetric_part(Q), *rest)
    if result["reason"] == "not_convex":
        result = solve_despite_rounding(lambda definite: _solve(definite, *rest), Q, c) or result
    x, equations = result["x"], b_eq.size
    if conflict := result["conflict"]:
        names = [f"A_eq[{i}]" if i < equations else f"A_ub[{i - equations}]" for i in conflict]
        result["message"] += _conflict_sentence(names)
    if x is None:
        result["slack"] = result["con"] = None
        for name in ("ineqlin", "eqlin", "lower", "upper"):
            result[name] = OptimizeResult(residual=None, marginals=None)
        return _shown(result, options)
    rows, held = result["multipliers"], result["bound_multipliers"]
    result["slack"], result["con"] = b_ub - A_ub @ x, b_eq - A_eq @ x
    result["ineqlin"] = OptimizeResult(residual=result["slack"], marginals=rows[equations:])
    result["eqlin"] = OptimizeResult(residual=result["con"], marginals=rows[:equations])
    result["lower"] = OptimizeResult(residual=x - lower, marginals=np.maximum(held, 0))
    result["upper"] = OptimizeResult(residual=upper - x, marginals=np.minimum(held, 0))
    # As minimize has them, for the constraints A_eq @ x - b_eq = 0 and b_ub - A_ub @ x >= 0.
    result["multipliers"] = np.concatenate([rows[:equations], 0 - rows[equations:]])
    return _shown(result, options)


def solve_quadratic_program(
    Q: Triplets,
    c: FloatArray,
    A: Triplets,
    row_lower: FloatArray,
    row_upper: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    *,
    method: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """With limits on both sides of each row. `Q` holds both triangles.

    `Q @ x + c` equals `A.T @ multipliers + bound_multipliers`.
    """
    for name, values in (("Q", Q.values), ("c", c), ("A", A.values)):
        as_floats(values, name)
    limits = np.concatenate([lower, row_lower]), np.concatenate([upper, row_upper])
    result = _solve(Q, c, A, *limits, method, options)
    if conflict := result["conflict"]:
        result["message"] += _conflict_sentence([f"row {i}" for i in conflict])
    return _shown(result, options)


def _solve(
    Q: _Matrix,
    c: FloatArray,
    A: _Matrix,
    lower: FloatArray,
    upper: FloatArray,
    method: str | None,
    options: Mapping[str, Any] | None,
) -> OptimizeResult:
    code = 0 if method is None else _METHODS[choose(method, "method", _METHODS)]
    left = {name: value for name, value in (options or {}).items() if value is not None}
    tolerance = as_number(left.pop("tol", 1e-9), "tol", least=0)
    iterations = as_count(left.pop("maxiter", math.inf), "maxiter")
    seconds = as_number(
        left.pop("time_limit", left.pop("maxtime", math.inf)), "time_limit", least=0
    )
    left.pop("disp", None)
    warn_unknown_options(left)
    fields = _core.solve_quadratic_program(
        Q, c, A, lower, upper, code, tolerance, iterations, seconds
    )
    fields["status"] = _STATUS.get(fields["reason"], 4)
    both, fields["bound_multipliers"] = fields["multipliers"], None
    if both is not None:
        fields["bound_multipliers"], fields["multipliers"] = both[: c.size], both[c.size :]
    return make_result(fields)


def _shown(result: OptimizeResult, options: Mapping[str, Any] | None) -> OptimizeResult:
    if options and options.get("disp"):
        print(result["message"])
    return result


def _conflict_sentence(names: list[str]) -> str:
    return f" Within the bounds, these cannot all hold: {listing(names, 8)}."


def _as_matrix(value: Any, name: str, columns: int) -> _Matrix:
    matrix: _Matrix
    if is_sparse(value):
        matrix = as_triplets(value, name)
        as_floats(matrix.values, f"{name}.data")
    else:
        matrix = as_floats(value, name)
        if matrix.ndim < 2:
            matrix = matrix.reshape((1, -1) if matrix.size else (0, columns))
    if len(matrix.shape) != 2 or matrix.shape[1] != columns:
        raise ValueError(
            f"{name} must be a matrix with {columns} columns to match c, but has shape "
            f"{matrix.shape}"
        )
    return matrix


def _as_rows(A: Any, b: Any, kind: str, columns: int) -> tuple[_Matrix, FloatArray]:
    if A is None and b is None:
        return np.empty((0, columns)), np.empty(0)
    if A is None or b is None:
        raise ValueError(f"A_{kind} and b_{kind} must be given together")
    matrix = _as_matrix(A, f"A_{kind}", columns)
    limits = as_vector(b, f"b_{kind}", finite=kind == "eq")
    if limits.size != matrix.shape[0]:
        raise ValueError(
            f"b_{kind} has {limits.size} entries, but A_{kind} has {matrix.shape[0]} rows"
        )
    if np.isnan(limits).any():
        raise ValueError(f"b_{kind} must not contain NaNs")
    return matrix, limits


def _as_bounds(bounds: Any, size: int) -> tuple[FloatArray, FloatArray]:
    is_pair = hasattr(bounds, "__len__") and len(bounds) == 2
    if is_pair and all(np.ndim(limit) == 0 for limit in bounds):
        bounds = [bounds]
    return box_from_pairs(bounds, size) or (np.full(size, -np.inf), np.full(size, np.inf))


def _symmetric_part(Q: _Matrix) -> _Matrix:
    if not isinstance(Q, Triplets):
        return Q / 2 + Q.T / 2
    off = Q.rows != Q.columns
    values = np.where(off, Q.values / 2, Q.values)
    return Triplets(
        Q.shape,
        np.concatenate([Q.rows, Q.columns[off]]),
        np.concatenate([Q.columns, Q.rows[off]]),
        np.concatenate([values, values[off]]),
    )


def _stacked(top: _Matrix, bottom: _Matrix) -> _Matrix:
    if not isinstance(top, Triplets) and not isinstance(bottom, Triplets):
        return np.concatenate([top, bottom])
    top, bottom = as_triplets(top, "A_eq"), as_triplets(bottom, "A_ub")
    return Triplets(
        (top.shape[0] + bottom.shape[0], top.shape[1]),
        np.concatenate([top.rows, bottom.rows + top.shape[0]]),
        np.concatenate([top.columns, bottom.columns]),
        np.concatenate([top.values, bottom.values]),
    )
