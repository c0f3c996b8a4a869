"""Several methods on one problem."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._arguments import as_start
from talweg._batch.results import Comparison
from talweg._batch.solves import Solves, reusable
from talweg._results.result import OptimizeResult
from talweg._types import FloatArray

_FREE = ("BFGS", "L-BFGS-B", "CG", "Newton-CG", "trust-exact", "Nelder-Mead")
_BOUNDED = ("L-BFGS-B", "Nelder-Mead", "SLSQP")
# Past this many variables, the methods that keep a square matrix are left out.
_MOST_DENSE = 200
_SPARING = ("L-BFGS-B", "CG", "Newton-CG")


def compare(
    fun: Callable[..., Any],
    x0: Any,
    methods: Any = None,
    args: Any = (),
    *,
    maximize: bool = False,
    executor: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Comparison:
    """Run `minimize` by each of `methods`, or by all that suit the problem, and tabulate the runs.

    Other keywords, such as `bounds`, go to `minimize`. `executor` is a
    `concurrent.futures.Executor` or a Dask client.

    The result has `results` by method, each with its `seconds` and whether it `agrees` with the
    best; that run's method as `best`, and its `x` and `fun`; and `agree`, which is true if every
    method converged to that value and point.

    >>> import talweg
    >>> table = talweg.compare(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [3, 2], ["BFGS", "CG"])
    >>> table.agree, list(table.results)
    (True, ['BFGS', 'CG'])
    """
    start, settings = as_start(x0), {name: reusable(value) for name, value in settings.items()}
    if "method" in settings:
        raise TypeError("compare takes a list of methods, as methods=, in place of method")
    if methods is None:
        methods = _FREE if settings.get("bounds") is None else _BOUNDED
        methods = [name for name in methods if start.size <= _MOST_DENSE or name in _SPARING]
        methods = ["SLSQP"] if settings.get("constraints") else methods
    methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not methods:
        raise ValueError("methods is empty; name at least one, or leave it out")
    solves = Solves(fun, args, maximize, settings)
    runs = [(start, {"method": method}) for method in methods]
    names = ["default" if method is None else str(method) for method in methods]
    result: Comparison = solves.run(runs, executor, progress, partial(_judge, solves, start, names))
    return result


def _judge(
    solves: Solves, start: FloatArray, names: list[str], runs: list[OptimizeResult | None]
) -> Comparison:
    results = {name: run for name, run in zip(names, runs, strict=True) if run is not None}
    if not results:
        return Comparison(results=results, agree=False, message="No method has finished.")

    def rank(name: str) -> tuple[bool, float]:
        run = results[name]
        return not run.success, float(np.nan_to_num(solves.sign * run.fun, nan=np.inf))

    leader = min(results, key=rank)
    best = results[leader]
    fall = abs(solves.value(start) - best.fun)
    margin = 1e-6 * max(abs(best.fun), fall if math.isfinite(fall) else 0.0)
    # A hundredth of the way leaves room for flat minima, whose place the value hardly tells.
    reach = 1e-2 * np.maximum(np.abs(best.x), np.abs(best.x - start))
    reach = np.maximum(reach, 1e-2 * reach.max())
    for run in results.values():
        near = (np.abs(run.x - best.x) <= reach).all()
        run["agrees"] = bool(run is best or (near and abs(run.fun - best.fun) <= margin))
    failed = [name for name, run in results.items() if not run.success]
    apart = [name for name, run in results.items() if run.success and not run.agrees]
    message = f"All {len(results)} methods agree." if len(results) > 1 else f"{leader} converged."
    if failed or apart:
        parts = [f"The best run is that of {leader}."] * best.success
        parts += [f"Converged elsewhere: {', '.join(apart)}."] * bool(apart)
        message = " ".join(parts + [f"Failed: {', '.join(failed)}."] * bool(failed))
    return Comparison(
        results=results,
        best=leader,
        x=best.x,
        fun=best.fun,
        success=best.success,
        agree=not failed and not apart,
        message=message,
    )
