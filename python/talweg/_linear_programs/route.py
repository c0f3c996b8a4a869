"""Chooses between talweg's tableau and HiGHS, and turns to the other if the first fails."""

import time

from talweg._core.linear_programs import LARGEST_TABLEAU, solve_program
from talweg._linear_programs.options import Settings
from talweg._linear_programs.problem import Problem, Solution
from talweg._linear_programs.units import units_of_huge_rows
from talweg._sparse import Triplets

METHODS = ("simplex", "highs", "highs-ds", "highs-ipm")

# Up to this many entries the tableau is the quicker even on sparse programs. Beyond, it still is
# if at least this share of the entries is not zero.
_SMALL_TABLEAU = 250_000
_DENSE_SHARE = 0.1


def solve(problem: Problem, method: str | None, settings: Settings) -> Solution:
    """`method` is None or one of METHODS."""
    solution = _by_size(problem, method, settings)
    if solution.reason == "unbounded" and (units := units_of_huge_rows(problem)) is not None:
        solution = units.undo(_by_size(units.apply(problem), method, settings))
    if settings.get("disp"):
        print(solution.message)
        if solution.x is not None:
            print(f"         Current function value: {solution.fun:.12g}")
        print(f"         Iterations: {solution.nit}")
    return solution


def _by_size(problem: Problem, method: str | None, settings: Settings) -> Solution:
    rows = 0
    for block in problem.blocks:
        rows += block[0].shape[0]
    entries = -(-rows // 8) * 8 * problem.c.size
    fits = entries <= LARGEST_TABLEAU
    began = time.monotonic()

    if method is None and fits and (entries <= _SMALL_TABLEAU or _is_dense(problem, entries)):
        # HiGHS has no advantage on a dense linear program, however long that takes.
        persists = entries > _SMALL_TABLEAU and problem.integrality is None
        solution = _by_tableau(
            problem, settings if persists else {"give_up": _has_highs, **settings}
        )
        if solution.reason == "stalled" or (
            solution.reason == "numerical_trouble" and _has_highs()
        ):
            solution = _by_highs(problem, "highs", settings, began, fits, solution)
    elif method != "simplex" and _has_highs():
        if entries <= _SMALL_TABLEAU:
            settings = {**settings, "exacting": True}
        solution = _by_highs(problem, method or "highs", settings, began, fits)
    elif fits:
        solution = _by_tableau(problem, settings)
    else:
        remedy = 'use method="highs"' if _has_highs() else "install HiGHS: pip install highspy"
        raise ValueError(
            f"A program of {rows:,} rows and {problem.c.size:,} columns exceeds the tableau's "
            f"limit of {LARGEST_TABLEAU:,} entries; {remedy}"
        )
    return solution


def _has_highs() -> bool:
    try:
        import highspy  # noqa: F401
    except ImportError:
        return False
    return True


def _is_dense(problem: Problem, entries: int) -> bool:
    nonzeros = sum(
        matrix.values.size if isinstance(matrix, Triplets) else int((matrix != 0).sum())
        for matrix, _, _ in problem.blocks
    )
    return nonzeros >= _DENSE_SHARE * entries


def _by_tableau(problem: Problem, settings: Settings) -> Solution:
    c, blocks, lower, upper, integrality, constant = problem
    if len(blocks) > 1 and any(isinstance(block[0], Triplets) for block in blocks):
        blocks = [problem.stacked()]
    fields = solve_program(c, blocks, lower, upper, integrality, constant, settings)
    return Solution("simplex", *fields)


def _by_highs(
    problem: Problem,
    method: str,
    settings: Settings,
    began: float,
    tableau_fits: bool,
    earlier: Solution | None = None,
) -> Solution:
    from talweg._linear_programs.highs import solve_by_highs

    start = None if earlier is None or problem.integrality is None else earlier.x
    solution = solve_by_highs(problem, method, _with_time_left(settings, began), start)
    failed_before = earlier is not None and earlier.reason == "numerical_trouble"
    if solution.reason == "numerical_trouble" and tableau_fits and not failed_before:
        return _by_tableau(problem, _with_time_left(settings, began))
    return solution


def _with_time_left(settings: Settings, began: float) -> Settings:
    if "seconds" not in settings:
        return settings
    return {**settings, "seconds": max(0.0, settings["seconds"] - (time.monotonic() - began))}
