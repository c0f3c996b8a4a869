"""lstsq under constraints."""

from typing import Any

import numpy as np

from talweg._constrained.constraints import LinearConstraint
from talweg._constrained.parts import as_list, prepare_constraints
from talweg._functions.call import Call
from talweg._least_squares.nonlinear import solve_least_squares
from talweg._results.result import OptimizeResult
from talweg._types import FloatArray


def solve_constrained_linear(
    reduced: FloatArray, free: FloatArray, full_rank: bool, constraints: Any
) -> OptimizeResult:
    """Given [R c] and the solution without constraints."""
    factor, target = reduced[:, :-1].copy(), reduced[:, -1].copy()
    size = free.size
    constraints = [_with_matrix(each, size) for each in as_list(constraints)]
    if not (full_rank and all(hasattr(each, "A") for each in constraints)):
        return solve_least_squares(
            Call(lambda x: factor @ x - target), free, constraints=constraints
        )

    # In terms of y = R x the problem is a projection, and its condition number is not squared.
    parts, _ = prepare_constraints(constraints, Call(np.negative), free, False)
    inverse = np.linalg.inv(factor)
    turned = [LinearConstraint(np.asarray(rows) @ inverse, low, high) for rows, low, high in parts]
    result = solve_least_squares(Call(lambda y: y - target), target, constraints=turned)
    result["x"] = np.linalg.solve(factor, result["x"])
    covariance = inverse @ result["unscaled_cov"] @ inverse.T
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
    result["unscaled_cov"] = covariance
    return result


def _with_matrix(constraint: Any, size: int) -> Any:
    """Turns a Bounds object into a linear constraint."""
    if hasattr(constraint, "lb") and not (hasattr(constraint, "A") or hasattr(constraint, "fun")):
        return LinearConstraint(np.eye(size), constraint.lb, constraint.ub)
    return constraint
