"""The bootstrap of a Fit."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from talweg._batch.executors import (
    batch_run,
    check_executor,
    check_sendable,
    run_tasks,
    worker_count,
)
from talweg._batch.results import Bootstrap, reason_array
from talweg._batch.rows import NAMES, Chunk, Model, RowFits
from talweg._statistics.fitted import Fit
from talweg._statistics.likelihood import LocalLikelihood
from talweg._statistics.problem import Problem
from talweg._statistics.regression import LocalRegression
from talweg._types import FloatArray

_MOST_ESTIMATES = 10**8


def bootstrap(
    fit: Fit, replicates: int, resample: str, seed: Any, executor: Any, progress: bool
) -> Bootstrap:
    check_executor(executor)
    if replicates * fit.x.size > _MOST_ESTIMATES:
        raise ValueError(f"replicates times parameters may be at most {_MOST_ESTIMATES}")
    problem, random = fit._refittable("A bootstrap"), np.random.default_rng(seed)

    def wrap(fields: dict[str, Any]) -> Bootstrap:
        kept = {name: fields[name] for name in ("x", "success", "reason", "fallback")}
        about = {"model": fit.model, "layout": fit._layout, "resample": resample}
        return Bootstrap(kept, estimate=fit.x.copy(), **about)

    if isinstance(problem, LocalRegression):
        data, parameters = problem.data, problem.parameters
        read = partial(_resampled_rows, fit, resample, random, fit.residuals)
        if not problem.constraints:
            free = int(np.count_nonzero(parameters.lower < parameters.upper))
            predict = partial(problem.curve.predict, data.x)
            model = Model(predict, parameters.box, [], free, False, problem.compile)
            batch = RowFits(model, read, (replicates, data.y.size, fit.x.size))
            result: Bootstrap = batch.run(executor, progress, wrap)
            return result

        def draw() -> Problem:
            y, *scale = read(slice(0, 1)).row(0)[1]
            return problem.with_data(data._replace(y=y, scale=scale[0] if scale else None))

    elif isinstance(problem, LocalLikelihood):
        terms = problem.count(fit._solved) or 1
        if terms == 1 or resample != "cases":
            raise ValueError(
                "The bootstrap of a likelihood resamples cases, and needs loglik to return one "
                "term per observation"
            )

        def draw() -> Problem:
            return problem.with_counts(_counts(random, 1, terms)[0])

    else:
        raise ValueError("A bootstrap needs the data in memory, not in Dask arrays")
    return _solve_each(fit, draw, replicates, executor, progress, wrap)


def _draws(random: np.random.Generator, rows: int, size: int) -> Any:
    """Unlike `integers`, `random` gives the same stream however the rows are split into chunks."""
    return (random.random((rows, size)) * size).astype(np.intp)


def _counts(random: np.random.Generator, rows: int, size: int) -> FloatArray:
    """How often each of `size` cases is drawn in each row."""
    drawn = _draws(random, rows, size) + size * np.arange(rows)[:, None]
    return np.bincount(drawn.ravel(), minlength=rows * size).reshape(rows, size).astype(np.float64)


def _resampled_rows(
    fit: Fit, resample: str, random: np.random.Generator, residuals: FloatArray, rows: slice
) -> Chunk:
    data, count = fit._observations(), rows.stop - rows.start
    scale = np.ones(data.y.shape) if data.scale is None else data.scale
    used, size = scale > 0, data.nobs
    start = fit.x[None].copy()
    if resample == "cases":
        scales = np.zeros((count, *scale.shape))
        scales[:, used] = scale[used] * np.sqrt(_counts(random, count, size))
        counts = np.count_nonzero(scales.reshape(count, -1), axis=1)
        return Chunk(data.y[None].copy(), scales, (), start, counts)
    # Residuals are smaller than errors, by what the fit has absorbed.
    errors = (residuals * scale)[used] * np.sqrt(size / max(fit.dof or 0, 1))
    if resample == "wild":
        drawn = np.where(random.random((count, size)) < 0.5, errors, -errors)
    else:
        drawn = (errors - errors.mean())[_draws(random, count, size)]
    y = np.repeat((data.y - residuals)[None], count, axis=0)
    y[:, used] += drawn / scale[used]
    return Chunk(y, None if data.scale is None else scale[None].copy(), (), start, size)


def _solve_each(
    fit: Fit,
    draw: Callable[[], Problem],
    replicates: int,
    executor: Any,
    progress: bool,
    wrap: Callable[[dict[str, Any]], Bootstrap],
) -> Bootstrap:
    """For problems that the batch solver does not take."""
    x, success = np.full((replicates, fit.x.size), np.nan), np.zeros(replicates, bool)
    codes = np.full(replicates, NAMES.index("interrupted"))
    length = 1 if executor is None else min(-(-replicates // (4 * worker_count(executor))), 32)
    check_sendable(executor, fit._problem, "The fit's function")

    def result() -> Bootstrap:
        reason = reason_array(NAMES, codes)
        return wrap({"x": x, "success": success, "reason": reason, "fallback": fit.fallback})

    def tasks() -> Iterator[tuple[int, Callable[[], Any]]]:
        for first in range(0, replicates, length):
            problems = [draw() for _ in range(min(length, replicates - first))]
            yield first, partial(_solve_all, problems, fit._solved)

    with batch_run(replicates, "fits", progress, result) as count:

        def receive(first: int, solved: list[tuple[FloatArray, bool, str]]) -> None:
            for k, (point, converged, reason) in enumerate(solved, first):
                x[k], success[k], codes[k] = point, converged, NAMES.index(reason)
            count(len(solved))

        run_tasks(executor, tasks(), receive)
    return result()


def _solve_all(problems: list[Problem], start: FloatArray) -> list[tuple[FloatArray, bool, str]]:
    with np.errstate(all="ignore"):
        solved = [(problem, problem.solve(start, problem.box)) for problem in problems]
    return [(p.scales.to_own(run.x), run.success, str(run.reason)) for p, run in solved]
