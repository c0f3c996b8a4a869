"""Runs `minimize` many times on one function, here or on an executor's workers."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from talweg._arguments import as_arguments, check_callable
from talweg._batch.executors import (
    batch_run,
    check_executor,
    check_sendable,
    is_remote,
    run_tasks,
    worker_count,
)
from talweg._errors import TraceError
from talweg._functions.kernel import Kernel, compile
from talweg._minimize import minimize as solvers
from talweg._results.result import OptimizeResult
from talweg._statistics.rounding import or_nan
from talweg._types import FloatArray

# A start, and the arguments of `minimize` that differ from run to run.
Run = tuple[FloatArray, dict[str, Any]]


def reusable(value: Any) -> Any:
    """An iterator, such as `zip(lower, upper)`, would serve the first run and be empty after."""
    return list(value) if isinstance(value, Iterator) else value


class Solves:
    """`settings` are keyword arguments of `minimize`."""

    def __init__(
        self, fun: Callable[..., Any], args: Any, maximize: bool, settings: dict[str, Any]
    ) -> None:
        check_callable(fun, "fun")
        self._fun, self._maximize = fun, bool(maximize)
        self._settings = {**settings, "args": as_arguments(args)}
        self.sign = -1.0 if maximize else 1.0
        self.constrained = bool(settings.get("constraints"))

    def value(self, x: FloatArray) -> float:
        """What the real function gives, or NaN where it is undefined."""
        return or_nan(self._value, x.copy())

    def _value(self, x: FloatArray) -> float:
        value = self._fun(x, *self._settings["args"])
        return float(np.asarray(value[0] if self._settings.get("jac") is True else value).item())

    def run(
        self,
        runs: Sequence[Run],
        executor: Any,
        progress: bool,
        wrap: Callable[[list[OptimizeResult | None]], Any],
    ) -> Any:
        """`wrap` gets a result for each run, or after Ctrl-C None for those not finished."""
        check_executor(executor)
        results: list[OptimizeResult | None] = [None] * len(runs)
        here = partial(_solve, self._fun, self._maximize, self._settings)
        there = self._portable(runs[0][0]) if is_remote(executor) else None
        check_sendable(executor, there or here, "fun, or a function among the other arguments,")
        length = 1 if executor is None else min(-(-len(runs) // (4 * worker_count(executor))), 64)

        def tasks() -> Iterator[tuple[int, Callable[[], Any]]]:
            for first in range(0, len(runs), length):
                yield first, partial(_solve_all, there or here, runs[first : first + length])

        with batch_run(len(runs), "solves", progress, lambda: wrap(results)) as count:

            def receive(first: int, solved: list[Any]) -> None:
                for k, result in enumerate(solved, first):
                    doubtful = there is not None and not self._confirms(result)
                    results[k] = here(runs[k]) if doubtful else result
                count(len(solved))

            run_tasks(executor, tasks(), receive)
        return wrap(results)

    def _portable(self, x0: FloatArray) -> Callable[[Run], OptimizeResult | None] | None:
        """The solve with a kernel in place of the function, if one can stand in for it."""
        settings = self._settings
        derivatives = (settings.get(name) for name in ("jac", "hess", "hessp"))
        if not settings.get("compile", True) or any(d is True or callable(d) for d in derivatives):
            return None
        with contextlib.suppress(TraceError):
            kernel = compile(self._fun, x0, settings["args"])
            return partial(_solve_kernel, kernel, self._maximize, {**settings, "args": ()})
        return None

    def _confirms(self, result: OptimizeResult | None) -> bool:
        if result is None:
            return False
        value, doubt = self.value(result.x), 1e-9 * abs(result.fun)
        if abs(value - result.fun) <= doubt:
            return True
        # Near a value of zero, rounding is judged by how the function changes close by.
        nearby = self.value(result.x * (1 + 1e-6))
        return bool(abs(value - result.fun) <= abs(nearby - value))


def _solve(fun: Any, maximize: bool, settings: dict[str, Any], run: Run) -> OptimizeResult:
    solver = solvers.maximize if maximize else solvers.minimize
    began = time.perf_counter()
    result = solver(fun, run[0], **settings, **run[1])
    result["seconds"] = time.perf_counter() - began
    return result


def _solve_kernel(kernel: Kernel, *problem: Any) -> OptimizeResult | None:
    """None if the run takes a branch that only the real function knows."""
    try:
        return _solve(kernel, *problem)
    except TraceError:
        return None


def _solve_all(solve: Callable[[Run], Any], runs: Sequence[Run]) -> list[Any]:
    return [solve(run) for run in runs]


def same_optimum(
    solves: Solves, one: OptimizeResult, other: OptimizeResult, scale: FloatArray, depth: float
) -> bool:
    """Whether two runs ended together, or on one flat floor with no ridge between them.

    `scale` is the typical size of each variable, and `depth` how far the function fell.
    """
    gap = abs(one.fun - other.fun)
    size = max(abs(one.fun), abs(other.fun))
    if not gap <= 1e-6 * max(size, depth):
        return False
    if (np.abs(one.x - other.x) <= 1e-6 * scale).all():
        return True
    if solves.constrained:
        # The points between may be infeasible, and prove nothing.
        return bool((np.abs(one.x - other.x) <= 1e-3 * scale).all())
    ceiling = max(solves.sign * one.fun, solves.sign * other.fun) + 1e-12 * size + 1e-20 * depth
    between = (one.x + share * (other.x - one.x) for share in (0.382, 0.691, 0.118))
    return all(solves.sign * solves.value(x) <= ceiling for x in between)
