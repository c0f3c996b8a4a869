"""Counts iterations as Powell's method does, in sweeps of one line search per variable."""

from talweg._results.result import OptimizeResult
from talweg._run import Observer
from talweg._types import FloatArray

# A run that outlasts the first sweeps is mostly on kinks or noise. Its steps are then short and
# cheap, and about ten of them do the work of one of Powell's exact line searches.
_FIRST_SWEEPS, _SHORT_STEPS = 10, 10


def iterations_in(sweeps: int, size: int) -> int:
    return size * (sweeps + (_SHORT_STEPS - 1) * max(sweeps - _FIRST_SWEEPS, 0))


def sweeps_in(iterations: int, size: int) -> int:
    """One that has begun counts."""
    rounds = -(-iterations // size)
    return min(rounds, _FIRST_SWEEPS - (_FIRST_SWEEPS - rounds) // _SHORT_STEPS)


def once_per_sweep(observer: Observer, size: int) -> Observer:
    def observe(iteration: int, x: FloatArray, value: float, evaluations: int) -> bool | None:
        sweep = sweeps_in(iteration, size)
        complete = iteration == iterations_in(sweep, size)
        return observer(sweep, x, value, evaluations) if complete else None

    return observe


def report_sweeps(result: OptimizeResult, observer: Observer | None) -> None:
    """Convert the count, and show the observer the end of a sweep that the run left unfinished."""
    iterations, size = result["nit"], result["x"].size
    result["nit"] = sweeps = sweeps_in(iterations, size)
    if result["reason"] == "iteration_limit":
        result["message"] = (
            f"Not converged at the limit of {sweeps} sweeps. Raise the limit, or start again from "
            "this point."
        )
    if observer is not None and iterations < iterations_in(sweeps, size):
        observer(sweeps, result["x"].copy(), result["fun"], result["nfev"])
