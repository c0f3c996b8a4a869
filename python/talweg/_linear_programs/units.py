"""Changes of units, by powers of two, for programs that fixed thresholds would misread."""

from typing import Any, NamedTuple

import numpy as np

from talweg._linear_programs.problem import Problem, Solution
from talweg._types import FloatArray

# Both solvers take a limit of this size for none.
INFINITE_LIMIT = 1e20
# HiGHS's tolerances are about 1e-7 whatever the numbers, which suits none much below this.
_SMALL = 2.0**-10


class Units(NamedTuple):
    """The solver sees `x / columns`, `rows * (A @ x)` and `objective * (c @ x)`."""

    rows: FloatArray
    columns: FloatArray
    objective: float

    def apply(self, problem: Problem) -> Problem:
        A, row_lower, row_upper = problem.stacked()
        A = A._replace(values=A.values * self.rows[A.rows] * self.columns[A.columns])
        return Problem(
            problem.c * self.columns * self.objective,
            [(A, row_lower * self.rows, row_upper * self.rows)],
            problem.lower / self.columns,
            problem.upper / self.columns,
            problem.integrality,
            problem.constant * self.objective,
        )

    def undo(self, solution: Solution) -> Solution:
        rows, columns, objective = self
        factors = {
            "x": columns,
            "fun": 1 / objective,
            "dual_bound": 1 / objective,
            "activities": 1 / rows,
            "row_duals": rows / objective,
            "reduced_costs": 1 / (columns * objective),
            "cost_ranges": np.repeat(1 / (columns * objective), 2),
            "side_ranges": np.repeat(1 / rows, 2),
            "certificate": columns if solution.reason == "unbounded" else rows,
        }
        fields = solution._asdict()
        return solution._replace(
            **{name: fields[name] * by for name, by in factors.items() if fields[name] is not None}
        )


def enlarging_units(problem: Problem) -> Units | None:
    """None unless a row, a column, the costs or the limits are small throughout."""
    A, row_lower, row_upper = problem.stacked()
    height, width = A.shape
    continuous = True if problem.integrality is None else problem.integrality == 0
    rows = _up_to_one(_largest(A.rows, A.values, height))
    # A larger column has a smaller variable, which must not sink below the tolerance either.
    sizes = np.maximum(_largest(A.columns, A.values * rows[A.rows], width), _shares(problem.c))
    for bound in (np.abs(problem.lower), np.abs(problem.upper)):
        sizes = np.maximum(sizes, 1 / np.where(bound > 1e-300, bound, np.inf))
    columns = _up_to_one(continuous * sizes)
    if problem.integrality is None:
        sides = row_lower * rows, row_upper * rows, problem.lower / columns, problem.upper / columns
        limits = np.abs(np.concatenate(sides))
        gain = _up_to_one(limits[limits < INFINITE_LIMIT].max(initial=0))
        rows, columns = rows * gain, columns / gain
    units = Units(rows, columns, float(_up_to_one(np.abs(problem.c * columns).max())))
    if units.objective == 1 and (rows == 1).all() and (columns == 1).all():
        return None
    # No limit may turn from finite to infinite, or the reverse.
    scaled = units.apply(problem)
    for before, after in zip(_limits(problem), _limits(scaled), strict=True):
        if np.any((np.abs(before) < INFINITE_LIMIT) != (np.abs(after) < INFINITE_LIMIT)):
            return Units(
                np.ones(height), np.ones(width), float(_up_to_one(np.abs(problem.c).max()))
            )
    return units


def units_of_huge_rows(problem: Problem) -> Units | None:
    """Units that show a row's limit to be finite, where it is huge only as its coefficients are."""
    A, row_lower, row_upper = problem.stacked()
    limits = np.abs([row_lower, row_upper])
    largest = _largest(A.rows, A.values, A.shape[0])
    hidden = ((limits >= INFINITE_LIMIT) & (limits < 1e-5 * INFINITE_LIMIT * largest)).any(axis=0)
    if not hidden.any():
        return None
    return Units(np.where(hidden, _reciprocal(largest), 1.0), np.ones(A.shape[1]), 1.0)


def _limits(problem: Problem) -> tuple[Any, ...]:
    return *problem.stacked()[1:], problem.lower, problem.upper


def _shares(costs: FloatArray) -> FloatArray:
    return np.asarray(np.abs(costs) / (np.abs(costs).max() or 1.0))


def _largest(groups: Any, values: FloatArray, size: int) -> FloatArray:
    largest = np.zeros(size)
    np.maximum.at(largest, groups, np.abs(values))
    return largest


def _up_to_one(sizes: Any) -> FloatArray:
    return np.where((sizes > 1e-100) & (sizes < _SMALL), _reciprocal(sizes), 1.0)


def _reciprocal(sizes: Any) -> Any:
    return np.ldexp(1.0, np.clip(-np.frexp(sizes)[1], -1000, 1000))
