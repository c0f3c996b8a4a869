"""Least squares under constraints: SQP, and the covariance along what the constraints allow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._constrained.parts import Part, as_list, prepare_constraints, slack_and_jacobian
from talweg._core import Objective, VectorFunction
from talweg._core.constrained import minimize_sqp
from talweg._core.monitor import Monitor
from talweg._derivatives.blame import doubt_derivatives
from talweg._functions.call import Call
from talweg._functions.prepare import Prepared
from talweg._statistics.covariance import invert_factor
from talweg._types import Box, CompileMode, FloatArray

Solve = Callable[[Monitor], dict[str, Any]]

_FROM_SQP = "success reason message nfev njev multipliers active optimality constr_violation"


def constrained_solver(
    cost: Objective,
    describe: Callable[[FloatArray], dict[str, Any]],
    call: Call,
    x0: FloatArray,
    constraints: Any,
    compile: CompileMode,
) -> tuple[Solve, list[Prepared[VectorFunction]]]:
    """A solver for `run`, and the constraints' functions. `describe` gives a point's fit fields."""
    parts, functions = prepare_constraints(as_list(constraints), call, x0, compile)

    def solve(monitor: Monitor) -> dict[str, Any]:
        found = minimize_sqp(cost, parts, call.bounds, x0, monitor, 0.0)
        if found["success"]:
            doubt_derivatives(found, functions, x0, call.bounds)
        fields = describe(found["x"])
        fields.update({name: found[name] for name in _FROM_SQP.split()})
        fields["nit"] = monitor.iterations
        if not found["success"] and found["violated"]:
            names = dict.fromkeys(f"constraints[{index}]" for index, _ in found["violated"])
            fields["message"] += f" Violated: {', '.join(names)}."
        if "unscaled_cov" in fields:
            fields.pop("cov", None)
            normals = _normals(parts, call.bounds, fields)
            fields.update(_covariance(fields["factor"], fields["rank_tolerance"], normals))
        return fields

    return solve, functions


def _normals(parts: list[Part], box: Box | None, fields: dict[str, Any]) -> FloatArray:
    """The gradients of the fixed variables and of the active constraints, one per row."""
    x, lengths = fields["x"], _lengths(fields["factor"].T)
    # Distances are measured by how much the residuals would change.
    near = 1e-8 * (np.linalg.norm(x * lengths) + np.sqrt(abs(fields["cost"])))
    normals = [np.eye(x.size)[np.zeros(x.size, bool) if box is None else box[0] == box[1]]]
    for part in parts:
        slack, jacobian = slack_and_jacobian(part, x)
        normals.append(jacobian[slack <= near * _lengths(jacobian / lengths)])
    return np.vstack(normals)


def _covariance(factor: FloatArray, tolerance: float, normals: FloatArray) -> dict[str, Any]:
    """Z (Z'J'J Z)^-1 Z', where the columns of Z span the directions that keep the constraints."""
    size = len(factor)
    covariance: FloatArray = np.full((size, size), np.nan)
    rank, undetermined = 0, np.ones(size, bool)
    if np.isfinite(factor).all() and np.isfinite(normals).all():
        inverse = invert_factor(factor, np.zeros(size, bool), normals, tolerance)
        covariance, rank, undetermined = inverse.matrix, inverse.rank, inverse.undetermined
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    covariance[undetermined, undetermined] = np.inf
    return {"unscaled_cov": covariance, "rank": rank, "undetermined": undetermined}


def _lengths(rows: FloatArray) -> FloatArray:
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > 0, lengths, 1.0)
