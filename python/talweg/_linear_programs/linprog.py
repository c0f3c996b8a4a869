"""linprog: linear programs in SciPy's form."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from talweg._arguments import as_floats, as_vector, check_callable, choose
from talweg._errors import warn
from talweg._linear_programs.options import read_options
from talweg._linear_programs.problem import (
    Block,
    Problem,
    Side,
    Solution,
    as_integrality,
    as_limits,
    as_matrix,
)
from talweg._linear_programs.route import METHODS, solve
from talweg._results.result import OptimizeResult
from talweg._types import FloatArray

_NON_NEGATIVE = (0, None)

# SciPy's retired methods, what runs in their place, and the options that only tuned them.
_STAND_INS = {"revised simplex": "simplex", "interior-point": None}
_RETIRED_OPTIONS = frozenset(
    {"alpha0", "autoscale", "beta", "bland", "cholesky", "ip", "lstsq", "mast", "maxupdate", "pc"}
    | {"permc_spec", "pivot", "rr", "rr_method", "sparse", "sym_pos"}
)


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = _NON_NEGATIVE,
    method: str | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> OptimizeResult:
    """Minimize `c @ x` subject to `A_ub @ x <= b_ub`, `A_eq @ x == b_eq` and bounds on x.

    The matrices may be dense or sparse. `bounds` is one (low, high) pair for all variables, one
    for each, or a `Bounds`; None is no limit. `integrality` marks each variable as continuous (0),
    integer (1), semi-continuous (2) or semi-integer (3).

    `method` is "simplex" (talweg's tableau), "highs", "highs-ds" or "highs-ipm" (HiGHS, if highspy
    is installed), or None, which chooses by size. `callback(state)` sees each iterate of the
    tableau, and may raise StopIteration. A vertex given as `x0` is where the tableau starts.
    `options` takes `maxiter`, `time_limit`, `node_limit`, `mip_rel_gap`, `presolve`, `disp`,
    `primal_feasibility_tolerance`, `dual_feasibility_tolerance` and `ranges`.

    `status` is 0 (optimal, and checked against the problem as given), 1 (a limit was reached),
    2 (infeasible), 3 (unbounded) or 4 (numerical trouble). `ineqlin`, `eqlin`, `lower` and `upper`
    each hold `residual` and `marginals`, the derivatives of `fun` by the right-hand sides or
    bounds. With `ranges`, `ranges.c`, `ranges.b_ub` and `ranges.b_eq` hold the interval within
    which each number alone can move before the optimal basis changes.

    >>> import talweg
    >>> result = talweg.linprog([-3, -2], A_ub=[[2, 1], [1, 1]], b_ub=[10, 8])
    >>> result.x, result.fun, result.ineqlin.marginals
    (array([2., 6.]), -18.0, array([-1., -1.]))
    """
    costs = as_vector(c, "c")
    size = costs.size
    if size == 0:
        raise ValueError("c is empty; it needs at least one variable")
    blocks: list[Block] = []
    upper_sides = _add_block(blocks, A_ub, b_ub, size, "ub")
    equal_sides = _add_block(blocks, A_eq, b_eq, size, "eq")
    lower, upper = _read_bounds(bounds, size)
    codes = as_integrality(integrality, size)

    ignored: frozenset[str] = frozenset()
    retired = False
    if method is not None:
        method = choose(method, "method", (*METHODS, *_STAND_INS))
        if codes is not None and method not in ("simplex", "highs"):
            warn(f"Method {method!r} does not support integer constraints. Ignoring `integrality`.")
            codes = None
        if not method.startswith("highs"):
            ignored = _RETIRED_OPTIONS
        elif callback is not None:
            raise NotImplementedError('HiGHS takes no callback; use method="simplex"')
        elif x0 is not None:
            warn('x0 is used only by method="simplex"')
        if retired := method in _STAND_INS:
            warn(f"talweg has no method {method!r}; the simplex method runs in its place")
            method = _STAND_INS[method]
    settings = read_options(options, ignored=ignored)
    if x0 is not None:
        settings["start"] = as_vector(x0, "x0")
        if settings["start"].size != size:
            raise ValueError(f"x0 has {settings['start'].size} entries, but c has {size}")

    problem = Problem(costs, blocks, lower, upper, codes)
    if callback is not None:
        check_callable(callback, "callback")
        settings["observer"] = _observer(callback, problem, upper_sides, equal_sides)
        method = "simplex"
    result = _result(solve(problem, method, settings), problem, upper_sides, equal_sides)
    if retired and result["success"]:
        # Programs written for those methods compare the whole message.
        result["message"] = "Optimization terminated successfully."
    if callback is not None and result["x"] is not None and result["reason"] != "callback":
        names = ("x", "fun", "slack", "con", "success", "status", "message", "nit")
        _report(
            callback, OptimizeResult({name: result[name] for name in names}, phase=2, complete=True)
        )
    return result


def _add_block(blocks: list[Block], A: Any, b: Any, size: int, kind: str) -> FloatArray:
    """Append the constraints of one kind, if there are any, and return their right-hand sides."""
    try:
        sides = np.empty(0) if b is None else as_vector(b, f"b_{kind}")
    except ValueError:
        sides = as_vector(b, f"b_{kind}", finite=kind == "eq")
        if not (sides > -math.inf).all():
            raise
    if A is None:
        if sides.size:
            raise ValueError(f"b_{kind} is given without A_{kind}")
        return sides
    matrix = as_matrix(A, f"A_{kind}")
    if matrix.shape != (sides.size, size):
        if matrix.shape == sides.shape == (0,):
            return sides
        if len(matrix.shape) != 2 or matrix.shape[1] != size:
            raise ValueError(
                f"A_{kind} must have exactly two dimensions, and a column for each of the {size} "
                f"entries of c, but has shape {matrix.shape}"
            )
        raise ValueError(
            f"A_{kind} has {matrix.shape[0]} rows, but b_{kind} has {sides.size} entries"
        )
    blocks.append((matrix, sides if kind == "eq" else -math.inf, sides))
    return sides


def _read_bounds(bounds: Any, size: int) -> tuple[Side, Side]:
    if bounds is _NON_NEGATIVE or bounds is None:
        return 0.0, math.inf
    if hasattr(bounds, "lb"):
        return as_limits(bounds.lb, size, "bounds.lb"), as_limits(bounds.ub, size, "bounds.ub")
    pairs = as_floats(list(bounds) if type(bounds) is zip else bounds, "bounds", finite=False)
    if pairs.size == 0:
        return 0.0, math.inf
    # None has become NaN.
    if pairs.shape in ((2,), (1, 2), (2, 1)):
        low, high = pairs.ravel().tolist()
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    if pairs.shape != (size, 2):
        raise ValueError(
            f"bounds must be one (low, high) pair, or one for each of the {size} variables, but "
            f"has shape {pairs.shape}"
        )
    return np.fmax(pairs[:, 0], -np.inf), np.fmin(pairs[:, 1], np.inf)


def _result(
    solution: Solution, problem: Problem, upper_sides: FloatArray, equal_sides: FloatArray
) -> OptimizeResult:
    result = solution.to_result(with_search=True)
    x, activities, split = solution.x, solution.activities, upper_sides.size
    slack = con = above_lower = below_upper = None
    of_ub = of_eq = of_lower = of_upper = None
    if x is not None and activities is not None:
        slack, con = upper_sides - activities[:split], equal_sides - activities[split:]
        above_lower, below_upper = x - problem.lower, problem.upper - x
        y, d = solution.row_duals, solution.reduced_costs
        if y is None or d is None:
            # SciPy gives zeros for an integer program, which has no marginals.
            y, d = np.zeros(activities.size), np.zeros(x.size)
        of_ub, of_eq, of_lower = y[:split], y[split:], np.maximum(d, 0.0)
        of_upper = d - of_lower
    result["slack"], result["con"] = slack, con
    result["ineqlin"] = OptimizeResult(residual=slack, marginals=of_ub)
    result["eqlin"] = OptimizeResult(residual=con, marginals=of_eq)
    result["lower"] = OptimizeResult(residual=above_lower, marginals=of_lower)
    result["upper"] = OptimizeResult(residual=below_upper, marginals=of_upper)
    result["crossover_nit"] = solution.crossover_nit
    if solution.cost_ranges is not None and solution.side_ranges is not None:
        sides = solution.side_ranges.reshape(-1, 2)
        result["ranges"] = OptimizeResult(
            c=solution.cost_ranges.reshape(-1, 2), b_ub=sides[:split], b_eq=sides[split:]
        )
    return result


def _observer(
    callback: Callable[[OptimizeResult], Any],
    problem: Problem,
    upper_sides: FloatArray,
    equal_sides: FloatArray,
) -> Callable[[int, int, FloatArray], bool]:
    matrix = problem.stacked()[0]
    sides, split = np.concatenate([upper_sides, equal_sides]), upper_sides.size

    def observe(iteration: int, phase: int, values: FloatArray) -> bool:
        x = values[: problem.c.size]
        residuals = sides - matrix @ x
        state = OptimizeResult(
            x=x,
            fun=float(problem.c @ x),
            slack=residuals[:split],
            con=residuals[split:],
            success=False,
            status=0,
            message="",
            nit=iteration,
            phase=phase,
            complete=False,
        )
        return _report(callback, state)

    return observe


def _report(callback: Callable[[OptimizeResult], Any], state: OptimizeResult) -> bool:
    """Whether to go on."""
    try:
        callback(state)
    except StopIteration:
        return False
    return True
