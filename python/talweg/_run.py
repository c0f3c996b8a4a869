"""One run of a solver on the user's functions: limits, callbacks, history and the final check."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from talweg._arguments import check_callable
from talweg._core.monitor import Monitor
from talweg._derivatives.blame import blame_derivatives
from talweg._functions.prepare import Prepared
from talweg._results.result import OptimizeResult, make_result
from talweg._types import FloatArray

# Takes the iteration, the point, its value and the evaluations so far; False ends the run.
Observer = Callable[[int, FloatArray, float, int], bool | None]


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
    """
    if observer is not None:
        observer = _watching_data(observer, functions)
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
        while not all([function.confirm(fields["x"]) for function in functions]):
            monitor.reset()
            fields = solve(monitor)
    finally:
        if bar is not None:
            bar.close(monitor.iterations)
    if not fields.get("success", True):
        blame_derivatives(fields, functions, monitor.iterations)
    result = make_result(fields)
    result.setdefault("nit", monitor.iterations)
    result.setdefault("derivatives", functions[0].core.derivatives)
    result["execution"], result["fallback"] = functions[0].core.execution, functions[0].fallback
    for function in functions[1:]:
        if result["fallback"] is None and function.fallback is not None:
            result["execution"], result["fallback"] = "python", function.fallback
    if history:
        result["history"] = _history(monitor)
    return result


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


def _watching_data(observer: Observer, functions: Sequence[Prepared[Any]]) -> Observer:
    """A callback may edit the data that a kernel was built from, so check after each call."""

    def observe(iteration: int, x: FloatArray, value: float, evaluations: int) -> bool | None:
        keep_going = observer(iteration, x.copy(), value, evaluations)
        for function in functions:
            function.confirm(x)
        return keep_going

    return observe


def _history(monitor: Monitor) -> OptimizeResult:
    history = OptimizeResult()
    for name, rows in monitor.history().items():
        if name in ("fun", "step"):
            history[name] = np.array(rows)
        elif present := [row for row in rows if row.size]:
            missing = np.full(present[0].shape, np.nan)
            history[name] = np.array([row if row.size else missing for row in rows])
    return history
