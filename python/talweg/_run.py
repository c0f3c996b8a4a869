"""One run of a solver on the user's functions: limits, callbacks, history and the final check."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from talweg._arguments import check_callable
from talweg._core import Objective
from talweg._core.monitor import Monitor
from talweg._derivatives.blame import blame_derivatives
from talweg._functions.prepare import Prepared
from talweg._results.result import OptimizeResult, make_result
from talweg._types import FloatArray

# Takes the iteration, the point, its value and the evaluations so far; False ends the run.
Observer = Callable[[int, FloatArray, float, int], bool | None]

_MOST_REPEATS = 3
_CUT_SHORT = ("callback", "interrupted", "iteration_limit", "evaluation_limit", "time_limit")


def run(
    solve: Callable[[Monitor], dict[str, Any]],
    functions: Sequence[Prepared[Any]],
    *,
    iterations: int | None = None,
    evaluations: int | None = None,
    seconds: float | None = None,
    observer: Observer | None = None,
    history: bool = False,
    progress: bool = False,
    table: bool = False,
) -> OptimizeResult:
    """Call `solve`, and complete the fields that it returns, `x` and `reason` among them.

    If a kernel disagrees with its function at the answer, `solve` is called once more, and then
    finds that function running in Python. The first function is the one that the result describes.
    It is also called again if the observer changed a function, since the solver then holds values
    of two different ones.
    """
    watch = None
    if observer is not None:
        observer = watch = _Watch(observer, functions)
    if table:
        from talweg._results.display import with_table

        observer = with_table(observer)
    bar = None
    if progress:
        from talweg._results.display import IterationBar

        bar = IterationBar()
    monitor = Monitor(iterations, evaluations, seconds, bool(history), observer, bar)
    try:
        fields = solve(monitor)
        while (wrong := not _confirmed(functions, fields["x"])) or (
            watch and watch.spoiled(fields)
        ):
            if wrong and evaluations is not None:
                # The count goes on, and what a wrong kernel spent must not be the function's loss.
                evaluations = min(evaluations + (fields.get("nfev") or 0), sys.maxsize)
                monitor = Monitor(iterations, evaluations, seconds, bool(history), observer, bar)
            monitor.reset()
            fields = solve(monitor)
    finally:
        if bar is not None:
            bar.close(monitor.iterations)
    if not fields.get("success", True):
        blame_derivatives(fields, functions, monitor.iterations)
    result = make_result(fields)
    if "nit" not in fields:
        result["nit"] = monitor.iterations
    functions[0].core.describe(result)
    result["fallback"] = None if result["execution"] == "compiled" else functions[0].fallback
    for function in functions[1:]:
        if result["fallback"] is None and function.fallback is not None:
            result["execution"], result["fallback"] = "python", function.fallback
    if history:
        result["history"] = _history(monitor)
    return result


def _confirmed(functions: Sequence[Prepared[Any]], x: Any) -> bool:
    confirmed = True
    for function in functions:
        confirmed &= function.confirm(x)
    return confirmed


def scipy_observer(callback: Callable[..., Any] | None, value_name: str = "fun") -> Observer | None:
    """Adapt `callback(x)` or `callback(intermediate_result)`; StopIteration ends the run."""
    if callback is None:
        return None
    check_callable(callback, "callback")
    import inspect

    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        wants_result = False

    def observe(iteration: int, x: FloatArray, value: float, evaluations: int) -> bool:
        try:
            if wants_result:
                state = OptimizeResult({"x": x, value_name: value}, nit=iteration, nfev=evaluations)
                callback(intermediate_result=state)
            else:
                callback(x)
        except StopIteration:
            return False
        return True

    return observe


class _Watch:
    """An observer that may read what the functions store, and may edit their data."""

    def __init__(self, observer: Observer, functions: Sequence[Prepared[Any]]) -> None:
        self._observer, self._functions = observer, functions
        self._edited = False
        self._repeats = 0

    def __call__(
        self, iteration: int, x: FloatArray, value: float, evaluations: int
    ) -> bool | None:
        for function in self._functions:
            if function.skips_writes:
                self._edited |= not function.confirm(x)
        keep_going = self._observer(iteration, x.copy(), value, evaluations)
        for function in self._functions:
            self._edited |= not function.confirm(x)
        return keep_going

    def spoiled(self, fields: dict[str, Any]) -> bool:
        """Whether the run that gave `fields` saw a function change, and should be repeated."""
        edited, self._edited = self._edited, False
        reason = fields["reason"]
        if self._repeats == _MOST_REPEATS or reason in _CUT_SHORT:
            return False
        self._repeats += 1
        return edited or (reason == "stalled" and self._is_stale(fields))

    def _is_stale(self, fields: dict[str, Any]) -> bool:
        """Without a kernel to compare with, only the value at the answer can show an edit."""
        core = self._functions[0].core
        if not isinstance(core, Objective) or not isinstance(fields.get("fun"), float):
            return False
        now = core.value(fields["x"])
        # A noisy function differs from itself too.
        return bool(now != fields["fun"] and now == core.value(fields["x"]))


def _history(monitor: Monitor) -> OptimizeResult:
    history = OptimizeResult()
    for name, rows in monitor.history().items():
        if name in ("fun", "step"):
            history[name] = np.array(rows)
        elif present := [row for row in rows if row.size]:
            missing = np.full(present[0].shape, np.nan)
            history[name] = np.array([row if row.size else missing for row in rows])
    return history
