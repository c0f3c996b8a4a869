"""Solves a program with HiGHS, and checks the answer before calling it optimal."""

import threading
from typing import Any

import highspy
import numpy as np

from talweg._errors import warn
from talweg._linear_programs.options import Settings
from talweg._linear_programs.problem import Problem, Solution
from talweg._linear_programs.units import INFINITE_LIMIT, enlarging_units
from talweg._sparse import Triplets
from talweg._types import FloatArray

_SOLVERS = {"highs": "choose", "highs-ds": "simplex", "highs-ipm": "ipm"}

# HiGHS drops smaller entries from the matrix, and this is as low as it can be set.
_SMALLEST_ENTRY = 1e-12
_DEFAULT_GAP = 1e-6

_TROUBLE = ("numerical_trouble", "Numerical difficulties encountered.")
_VERDICTS = {
    "kOptimal": ("optimal", "Optimization terminated successfully."),
    "kInfeasible": ("infeasible", "The problem is infeasible."),
    "kUnbounded": ("unbounded", "The problem is unbounded."),
    "kTimeLimit": ("time_limit", "Time limit reached."),
    "kIterationLimit": ("iteration_limit", "Iteration limit reached."),
    "kSolutionLimit": ("node_limit", "Node limit reached."),
}


class _Model:
    """A problem with one matrix, sorted by column, and with all its bounds as vectors."""

    def __init__(self, problem: Problem) -> None:
        matrix, row_lower, row_upper = problem.stacked()
        height, width = matrix.shape
        keys, places = np.unique(matrix.columns * height + matrix.rows, return_inverse=True)
        sums = np.bincount(places, matrix.values, keys.size).astype(np.float64)
        columns, rows = np.divmod(keys[sums != 0], max(height, 1))
        self.A = Triplets(matrix.shape, rows, columns, sums[sums != 0])
        self.c, self.constant = problem.c, problem.constant
        self.lower, self.upper = _widened(problem.lower, problem.upper, width)
        self.row_lower, self.row_upper = _widened(row_lower, row_upper, height)
        self.codes = np.zeros(width, np.int32)
        if problem.integrality is not None:
            self.codes[:] = problem.integrality

    def load(self, highs: Any) -> Any:
        height, width = self.A.shape
        return highs.passModel(
            width,
            height,
            self.A.values.size,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            self.constant,
            np.ascontiguousarray(self.c),
            self.lower,
            self.upper,
            self.row_lower,
            self.row_upper,
            np.searchsorted(self.A.columns, np.arange(width + 1)).astype(np.int32),
            self.A.rows.astype(np.int32),
            self.A.values,
            self.codes,
        )

    def snapped(self, values: Any) -> FloatArray:
        """The nearest point at which each variable is in its domain."""
        x = np.array(values, dtype=np.float64)
        whole = self.codes % 2 == 1
        inside = np.clip(x, self.lower, self.upper)
        inside[whole] = inside[whole].round()
        return np.where((self.codes >= 2) & (abs(x) <= abs(inside - x)), 0.0, inside) + 0.0

    def check_rows(
        self, x: FloatArray, y: FloatArray | None, tolerance: float
    ) -> tuple[FloatArray, bool]:
        """The activities, and whether they are feasible and at the bounds that y prices."""
        activities, magnitudes = _sums(
            self.A.rows, self.A.values * x[self.A.columns], self.A.shape[0]
        )
        lower, upper = self.row_lower, self.row_upper
        if y is not None:
            lower, upper = (
                np.where(y < -tolerance, upper, lower),
                np.where(y > tolerance, lower, upper),
            )
        violations = np.maximum(lower - activities, activities - upper)
        return activities, bool(np.all(violations <= tolerance + 1e-9 * magnitudes))

    def is_stationary(self, x: FloatArray, y: FloatArray, tolerance: float) -> bool:
        products, magnitudes = _sums(self.A.columns, self.A.values * y[self.A.rows], x.size)
        d = self.c - products
        held = np.where(d > 0, x - self.lower, self.upper - x) <= tolerance + 1e-9 * abs(x)
        return bool(np.all(held | (abs(d) <= tolerance + 1e-9 * (magnitudes + abs(self.c)))))


def solve_by_highs(
    problem: Problem, method: str, settings: Settings, start: FloatArray | None
) -> Solution:
    """`start` is a feasible point of an integer program."""
    units = enlarging_units(problem)
    if units is None:
        return _solve(problem, method, settings, start)
    start = None if start is None else start / units.columns
    return units.undo(_solve(units.apply(problem), method, settings, start))


def _solve(problem: Problem, method: str, settings: Settings, start: FloatArray | None) -> Solution:
    model = _Model(problem)
    has_integers = problem.integrality is not None
    highs = _configured("choose" if has_integers else _SOLVERS[method], settings, has_integers)
    status = _run(highs, model, start)
    if status.name == "kUnboundedOrInfeasible":
        model.c = np.zeros_like(model.c)
        status = _run(highs, model)
        if status.name == "kOptimal":
            status = highspy.HighsModelStatus.kUnbounded

    reason, sentence = _VERDICTS.get(status.name, _TROUBLE)
    origin = f"(HiGHS Status {int(status)}: {highs.modelStatusToString(status)})"
    info = highs.getInfo()
    solution = Solution(
        method,
        reason,
        f"{sentence} {origin}",
        nit=max(info.simplex_iteration_count, 0) or max(info.ipm_iteration_count, 0),
        crossover_nit=max(info.crossover_iteration_count, 0),
    )
    if reason in ("infeasible", "unbounded"):
        if np.all(abs(model.A.values) > _SMALLEST_ENTRY):
            return solution
        cause = f"HiGHS ignores coefficients below {_SMALLEST_ENTRY:g}"
    elif reason != "optimal" and (model.c is not problem.c or info.primal_solution_status != 2):
        return solution
    else:
        finish = _finish_integer if has_integers else _finish_linear
        checked = finish(highs, model, settings, solution)
        if checked is not None or reason != "optimal":
            return checked or solution
        cause = "HiGHS's answer fails the check against the original problem"
    message = f"{_TROUBLE[1]} {cause}; rescale the variables and constraints. {origin}"
    return solution._replace(reason=_TROUBLE[0], message=message)


def _finish_linear(
    highs: Any, model: _Model, settings: Settings, base: Solution
) -> Solution | None:
    answer = highs.getSolution()
    x = model.snapped(answer.col_value)
    y = np.array(answer.row_dual) + 0.0 if base.reason == "optimal" else None
    limits = model.lower, model.upper, model.row_lower, model.row_upper
    activities, feasible = model.check_rows(x, y, _slack(settings, "primal_tolerance", *limits))
    if not feasible:
        return None
    solution = base._replace(x=x, fun=float(model.c @ x + model.constant), activities=activities)
    if y is None:
        return solution
    if not model.is_stationary(x, y, _slack(settings, "dual_tolerance", model.c)):
        return None
    solution = solution._replace(row_duals=y, reduced_costs=np.array(answer.col_dual) + 0.0)
    return _with_ranges(highs, model, solution, activities) if settings.get("ranges") else solution


def _finish_integer(
    highs: Any, model: _Model, settings: Settings, base: Solution
) -> Solution | None:
    info = highs.getInfo()
    nodes, bound, claimed = info.mip_node_count, info.mip_dual_bound, info.objective_function_value
    tolerance = _slack(settings, "primal_tolerance")
    x = model.snapped(highs.getSolution().col_value)
    activities, feasible = model.check_rows(x, None, tolerance)
    if not feasible:
        # Rounding moved a row with a large coefficient: solve for the continuous variables again.
        fixed = (model.codes % 2 == 1) | ((model.codes == 2) & (x == 0))
        model.lower[fixed] = model.upper[fixed] = x[fixed]
        model.codes[:] = 0
        again = _configured("choose", {}, False)
        if _run(again, model).name != "kOptimal":
            return None
        x = model.snapped(again.getSolution().col_value)
        activities, feasible = model.check_rows(x, None, tolerance)
    fun = float(model.c @ x + model.constant)
    worsened = fun - claimed > _DEFAULT_GAP * float(abs(model.c) @ abs(x)) + tolerance
    if not feasible or (worsened and base.reason == "optimal"):
        return None
    bound = min(bound, fun)
    gap = 0.0 if bound == fun or info.mip_gap == 0 else (fun - bound) / abs(fun) if fun else np.inf
    return base._replace(
        x=x, fun=fun, activities=activities, nodes=nodes, dual_bound=bound, gap=gap
    )


def _with_ranges(highs: Any, model: _Model, solution: Solution, activities: FloatArray) -> Solution:
    _, ranging = highs.getRanging()
    if not ranging.valid:
        return solution
    height, width = model.A.shape
    costs = np.array([ranging.col_cost_dn.value_[:width], ranging.col_cost_up.value_[:width]]).T
    sides = np.array([ranging.row_bound_dn.value_[:height], ranging.row_bound_up.value_[:height]]).T
    # For a row that is not active, HiGHS ranges the activity and not the bound.
    slack = np.array([status.name == "kBasic" for status in highs.getBasis().row_status], bool)
    has_upper = model.row_upper < np.inf
    ends = (model.row_lower == model.row_upper) | (~has_upper & (model.row_lower > -np.inf))
    sides[slack, 0] = np.where(has_upper, activities, -np.inf)[slack]
    sides[slack, 1] = np.where(ends, activities, np.inf)[slack]
    return solution._replace(cost_ranges=costs.ravel(), side_ranges=sides.ravel())


def _slack(settings: Settings, tolerance: str, *numbers: FloatArray) -> float:
    """What the check allows: more than HiGHS's own tolerance, which holds before rounding.

    If the tableau can take over, it is also too little to hide the least of `numbers`.
    """
    allowed = 1e-5
    if settings.get("exacting"):
        for array in numbers:
            allowed = min(allowed, 0.01 * abs(array[array != 0]).min(initial=1.0))
    return max(allowed, 10 * float(settings.get(tolerance, 0.0)))


def _configured(solver: str, settings: Settings, has_integers: bool) -> Any:
    options: dict[str, Any] = {
        "output_flag": settings.get("disp", False),
        "solver": solver,
        "presolve": "on" if settings.get("presolve", True) else "off",
        "small_matrix_value": _SMALLEST_ENTRY,
        "mip_rel_gap": settings.get("relative_gap", _DEFAULT_GAP),
        "time_limit": settings.get("seconds", np.inf),
    }
    for name, ours in (
        ("primal_feasibility_tolerance", "primal_tolerance"),
        ("dual_feasibility_tolerance", "dual_tolerance"),
        ("ipm_optimality_tolerance", "interior_tolerance"),
    ):
        if ours in settings:
            options[name] = max(settings[ours], 1e-10)
    limit = settings.get("nodes" if has_integers else "iterations")
    if limit is not None:
        names = (
            ["mip_max_nodes"]
            if has_integers
            else ["simplex_iteration_limit", "ipm_iteration_limit"]
        )
        options.update(dict.fromkeys(names, min(limit, 2**31 - 1)))
    highs = highspy.Highs()
    for name, value in (options | settings.get("highs", {})).items():
        try:
            accepted = highs.setOptionValue(name, value) != highspy.HighsStatus.kError
        except TypeError:
            accepted = False
        if not accepted:
            warn(f"HiGHS does not accept the option {name}={value!r}")
    return highs


def _run(highs: Any, model: _Model, start: FloatArray | None = None) -> Any:
    """Solve in a thread of its own, so that Ctrl-C reaches this one at once."""
    if model.load(highs) == highspy.HighsStatus.kError:
        return highspy.HighsModelStatus.kModelError
    if start is not None:
        highs.setSolution(start.size, np.arange(start.size, dtype=np.int32), start)
    errors: list[Exception] = []
    finished = threading.Event()

    def work() -> None:
        try:
            highs.run()
            highs.resetThreadScheduler(False)
        except Exception as error:
            errors.append(error)
        finally:
            finished.set()

    try:
        threading.Thread(target=work, name="HiGHS").start()
        while not finished.wait(0.05):
            pass
    except BaseException:
        # Only now, because listening for this costs a call into Python at every iteration.
        highs.cancelSolve()
        highs.HandleUserInterrupt = True
        raise
    if errors:
        raise errors[0]
    return highs.getModelStatus()


def _widened(lower: Any, upper: Any, size: int) -> tuple[FloatArray, FloatArray]:
    low, high = np.full(size, lower, np.float64), np.full(size, upper, np.float64)
    low[low <= -INFINITE_LIMIT], high[high >= INFINITE_LIMIT] = -np.inf, np.inf
    return low, high


def _sums(groups: Any, terms: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """The sum of each group's terms, and of their magnitudes."""
    sums, magnitudes = np.bincount(groups, terms, size), np.bincount(groups, abs(terms), size)
    return sums.astype(np.float64), magnitudes.astype(np.float64)
