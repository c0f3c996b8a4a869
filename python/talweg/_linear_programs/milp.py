"""milp: mixed-integer linear programs in SciPy's form."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._bounds import Bounds
from talweg._linear_programs.options import read_options
from talweg._linear_programs.problem import (
    Block,
    Problem,
    Side,
    as_integrality,
    as_limits,
    as_matrix,
)
from talweg._linear_programs.route import solve
from talweg._results.result import OptimizeResult
from talweg._sparse import is_sparse
from talweg._types import FloatArray


def milp(
    c: Any,
    *,
    integrality: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize `c @ x` subject to `lb <= A @ x <= ub`, bounds on x, and integrality.

    `integrality` marks each variable as continuous (0), integer (1), semi-continuous (2) or
    semi-integer (3); the last two may also be zero. `bounds` is a `Bounds` or a pair (lb, ub), and
    by default x >= 0. `constraints` is a `LinearConstraint`, a tuple (A, lb, ub), or a sequence of
    those. `options` takes `time_limit`, `node_limit`, `mip_rel_gap` (1e-6), `presolve` and `disp`.

    talweg's branch and cut runs first; a large or hard problem goes to HiGHS if highspy is
    installed. `status` is as for `linprog`. At a limit, `x` is the best point found or None, and
    `mip_dual_bound` and `mip_gap` say how far from optimal it may be.

    >>> import talweg
    >>> knapsack = talweg.LinearConstraint([[5, 4, 3]], ub=8)
    >>> result = talweg.milp([-10, -7, -4], integrality=1, bounds=(0, 1), constraints=knapsack)
    >>> result.x, result.fun
    (array([1., 0., 1.]), -14.0)
    """
    costs = _read_costs(c)
    codes = as_integrality(integrality, costs.size)
    lower, upper = _read_bounds(bounds, costs.size)
    problem = Problem(costs, _read_constraints(constraints, costs.size), lower, upper, codes)
    solution = solve(problem, None, read_options(options, category=RuntimeWarning))
    if codes is None:
        solution = solution._replace(dual_bound=solution.fun)
    return solution.to_result(with_search=True)


def _read_costs(c: Any) -> FloatArray:
    if is_sparse(c):
        raise ValueError("`c` must be a dense array.")
    costs = as_floats(math.nan if c is None else c, "c", finite=False)
    if costs.ndim > 1 or costs.size == 0 or not np.isfinite(costs).all():
        raise ValueError(
            "`c` must be a one-dimensional array of finite numbers with at least one element."
        )
    return costs.reshape(-1)


def _read_bounds(bounds: Any, size: int) -> tuple[Side, Side]:
    if bounds is None:
        return 0.0, math.inf
    if not hasattr(bounds, "lb"):
        try:
            bounds = Bounds(*bounds)
        except TypeError:
            raise ValueError("`bounds` must be convertible into an instance of `Bounds`.") from None
    try:
        return as_limits(bounds.lb, size, "lb"), as_limits(bounds.ub, size, "ub")
    except (TypeError, ValueError) as error:
        raise ValueError(
            "`bounds.lb` and `bounds.ub` must contain reals and be broadcastable to `c.shape`: "
            f"{error}"
        ) from None


def _read_constraints(constraints: Any, size: int) -> list[Block]:
    if constraints is None:
        return []
    try:
        blocks = _as_blocks(constraints)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "`constraints` (or each element within `constraints`) must be convertible into an "
            f"instance of `LinearConstraint`: {error}"
        ) from None
    for matrix, _, _ in blocks:
        if matrix.shape[1] != size:
            raise ValueError(
                f"The shape of `A` must be (len(b_l), len(c)). It is {matrix.shape}, and c has "
                f"{size} entries."
            )
    return blocks


def _as_blocks(constraints: Any) -> list[Block]:
    if hasattr(constraints, "lb"):
        return [_as_block(constraints)]
    entries = list(constraints)
    # Three entries are either three constraints or the parts of one.
    if len(entries) == 3 and not any(map(_is_constraint, entries)):
        return [_as_block(entries)]
    return [_as_block(entry) for entry in entries]


def _is_constraint(entry: Any) -> bool:
    if hasattr(entry, "lb"):
        return True
    if not isinstance(entry, tuple | list) or not 1 <= len(entry) <= 3:
        return False
    # A matrix or a vector given as a list has entries of one shape; (A, lb, ub) has not.
    return (
        is_sparse(entry[0]) or np.ndim(entry[0]) == 2 or len({np.shape(part) for part in entry}) > 1
    )


def _as_block(constraint: Any) -> Block:
    parts = (
        (constraint.A, constraint.lb, constraint.ub)
        if hasattr(constraint, "A") and hasattr(constraint, "lb")
        else tuple(constraint)
    )
    if not 1 <= len(parts) <= 3:
        raise ValueError(f"expected (A, lb, ub), but found {len(parts)} parts")
    lb = parts[1] if len(parts) > 1 else -math.inf
    ub = parts[2] if len(parts) > 2 else math.inf
    matrix = as_matrix(parts[0], "A")
    if isinstance(matrix, np.ndarray):
        matrix = np.atleast_2d(matrix)
    if len(matrix.shape) != 2:
        raise ValueError(f"A must have two dimensions, but has shape {matrix.shape}")
    return matrix, as_limits(lb, matrix.shape[0], "lb"), as_limits(ub, matrix.shape[0], "ub")
