"""Local solves from many starts, and the distinct optima that they reach."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._arguments import as_count, as_floats
from talweg._batch.results import Optima
from talweg._batch.solves import Run, Solves, reusable, same_optimum
from talweg._bounds import box_from_pairs
from talweg._results.result import OptimizeResult
from talweg._types import FloatArray

_MOST_STARTS = 1_000_000


def multistart(
    fun: Callable[..., Any],
    starts: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    seed: Any = 0,
    maximize: bool = False,
    executor: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Optima:
    """Run `minimize` from each row of `starts`, or from that many points spread over the bounds.

    The sample is a scrambled Halton sequence that depends only on `seed`. Other keywords, such as
    `method` and `constraints`, go to `minimize`. `executor` is a `concurrent.futures.Executor` or a
    Dask client.

    The result has the best optimum's `x` and `fun`; `optima`, a result for each distinct one, best
    first, with the `count` of starts that reached it and their `indices`; `counts`; and `starts`
    and `runs`. After Ctrl-C, the exception's `partial` is such a result.

    >>> import talweg
    >>> found = talweg.multistart(lambda x: x[0] ** 4 - 2 * x[0] ** 2 + x[0] / 2, [[-2], [-1], [1]])
    >>> [(optimum.x.round(3).item(), optimum.count) for optimum in found.optima]
    [(-1.057, 2), (0.93, 1)]
    """
    bounds, settings = reusable(bounds), {name: reusable(value) for name, value in settings.items()}
    points = _sample(starts, bounds, seed) if np.isscalar(starts) else _given(starts, bounds)
    solves = Solves(fun, args, maximize, {**settings, "bounds": bounds})
    runs: list[Run] = [(point, {}) for point in points]
    result: Optima = solves.run(runs, executor, progress, partial(_collect, solves, points))
    return result


def _bounded_size(bounds: Any) -> int:
    return np.size(bounds.lb) if hasattr(bounds, "lb") else 0 if bounds is None else len(bounds)


def _given(starts: Any, bounds: Any) -> FloatArray:
    points = np.array(as_floats(starts, "starts"))
    if points.ndim == 1:  # Several starts of one variable, unless the bounds say otherwise.
        points = points[None] if _bounded_size(bounds) > 1 else points[:, None]
    if points.ndim != 2 or points.size == 0:
        raise ValueError(f"starts must have a row for each start, but has shape {np.shape(starts)}")
    return points


def _sample(count: Any, bounds: Any, seed: Any) -> FloatArray:
    count = as_count(count, "starts", least=1)
    if count > _MOST_STARTS:
        raise ValueError(f"starts is {count}, but the limit is {_MOST_STARTS}")
    box = box_from_pairs(bounds, _bounded_size(bounds))
    if box is None or not np.isfinite(box).all():
        raise ValueError("To sample starts, bounds must be finite for every variable")
    unit = halton(count, box[0].size, np.random.default_rng(seed))
    return np.clip(box[0] * (1 - unit) + box[1] * unit, *box)


def halton(count: int, size: int, random: np.random.Generator) -> FloatArray:
    """Halton's points in the unit cube, with each digit permuted at random.

    That removes the stripes which the plain sequence has in many dimensions.
    """
    points = np.zeros((count, size))
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    for column, base in zip(points.T, primes, strict=False):
        rest, weight = np.arange(count), 1.0
        while weight > 1e-9:
            rest, digits = np.divmod(rest, base)
            weight /= base
            column += weight * random.permutation(base)[digits]
    return points


def _collect(solves: Solves, starts: FloatArray, runs: list[OptimizeResult | None]) -> Optima:
    ended = [(k, run) for k, run in enumerate(runs) if run is not None]
    ended.sort(key=lambda entry: np.nan_to_num(solves.sign * entry[1].fun, nan=np.inf))
    converged = [(k, run) for k, run in ended if run.success]
    optima: list[OptimizeResult] = []
    if converged:
        falls = [abs(solves.value(starts[k]) - run.fun) for k, run in converged[:9]]
        depth = float(np.median([fall for fall in falls if math.isfinite(fall)] or 0.0))
        places = np.empty((len(converged), starts.shape[1]))
        scale = np.maximum(np.ptp(starts, axis=0), np.abs(converged[0][1].x) * 1e-2) + 1e-300
        scale = np.where(np.ptp(starts, axis=0) > 0, scale, scale + np.abs(starts[0]))
        for k, run in converged:
            with np.errstate(over="ignore"):
                distances = (np.abs(places[: len(optima)] - run.x) / scale).max(axis=1)
            nearest = optima[int(np.argmin(distances))] if optima else None
            if nearest is None or not same_optimum(solves, nearest, run, scale, depth):
                places[len(optima)] = run.x
                optima.append(nearest := OptimizeResult(run, count=0, indices=[]))
            nearest["count"] += 1
            nearest["indices"].append(k)
        for optimum in optima:
            optimum["indices"].sort()
    best = optima[0] if optima else ended[0][1] if ended else None
    kind = "maxim" if solves.sign < 0 else "minim"
    message = f"{len(optima)} distinct {kind}{'um' if len(optima) == 1 else 'a'}"
    message += f" from {len(ended)} start{'s' * (len(ended) != 1)}."
    if best is not None and not optima:
        message = f"None of the {len(ended)} runs converged. The best one: {best.message}"
    elif best is not None:
        margin = 1e-6 * max(abs(best.fun), depth)
        for k, run in ended:
            if solves.sign * (best.fun - run.fun) > margin and run.reason != "infeasible":
                message += (
                    f" But runs[{k}] failed at the better value {run.fun:.10g}: {run.message}"
                )
                break
    return Optima(
        x=np.full(starts.shape[1], np.nan) if best is None else best.x,
        fun=np.nan if best is None else best.fun,
        success=bool(optima),
        message=message,
        optima=optima,
        counts=np.array([optimum.count for optimum in optima], np.int64),
        nfev=sum(run.nfev for _, run in ended),
        starts=starts,
        runs=runs,
    )
