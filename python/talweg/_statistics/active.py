"""The constraints that hold an estimate in place, which its covariance must respect."""

from typing import Any, NamedTuple

import numpy as np

from talweg._bounds import unless_infinite
from talweg._functions.call import Call
from talweg._statistics.problem import Problem
from talweg._types import CompileMode, FloatArray


class Active(NamedTuple):
    x: FloatArray
    # The gradient of each row that is on one of its limits.
    normals: FloatArray
    # For each constraint, its matrix or function and which of its rows those are.
    sources: list[tuple[Any, Any]]

    def bending(self, gradient: FloatArray, held: Any) -> FloatArray:
        """What the constraints' curvature adds to the Hessian, to make it the Lagrangian's."""
        total = np.zeros((self.x.size, self.x.size))
        normals, gradient = self.normals[:, ~held], gradient[~held]
        if normals.size == 0 or not np.isfinite([gradient, *normals]).all():
            return total
        multipliers, first = np.linalg.lstsq(normals.T, gradient, rcond=None)[0], 0
        for source, rows in self.sources:
            weights = np.zeros(rows.size)
            weights[rows] = multipliers[first : (first := first + int(rows.sum()))]
            if not isinstance(source, np.ndarray) and rows.any():
                total -= source.weighted_hessian(self.x, weights)
        return total


def active_constraints(problem: Problem, x: FloatArray, compile: CompileMode) -> Active:
    normals, sources = [np.empty((0, x.size))], []
    if problem.constraints:
        from talweg._constrained.parts import prepare_constraints, slack_and_jacobian

        like = Call(float, bounds=unless_infinite(problem.box))
        parts, functions = prepare_constraints(list(problem.constraints), like, x, compile)
        for function in functions:
            function.confirm(x)
        size = np.abs(x) + 1e-4 * np.abs(problem.parameters.start)
        for source, lower, upper in parts:
            slack, jacobian = slack_and_jacobian((source, lower, upper), x)
            rows = (slack <= 1e-8 * (np.abs(jacobian) @ size) + 1e-14) | (lower == upper)
            normals.append(np.nan_to_num(jacobian[rows]))
            sources.append((source, rows))
    return Active(x, np.vstack(normals), sources)
