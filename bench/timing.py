"""Times calls against each other on a machine whose speed drifts."""

import contextlib
import gc
import math
import statistics
from dataclasses import dataclass
from time import perf_counter

try:
    from threadpoolctl import threadpool_limits
except ImportError:
    threadpool_limits = None

SHORTEST_TURN = 0.01  # Seconds. The first calls of a turn warm the caches.


@dataclass
class Effort:
    rounds: int = 10
    seconds_per_call: float = 1.5  # A call that has used this much sits out the later rounds.
    shrink: int = 1  # Divides the sizes of large problems.


QUICK = Effort(rounds=1, seconds_per_call=0, shrink=10)


def blas_threads(count):
    return threadpool_limits(count, "blas") if threadpool_limits else contextlib.nullcontext()


def timed(call):
    """The seconds that one call takes, and what it returns."""
    start = perf_counter()
    answer = call()
    return perf_counter() - start, answer


def race(calls, effort):
    """The least time of each call, by name.

    The calls take turns, so that a slow spell falls on all alike. Rounds alternate between one BLAS
    thread and the default, since either can be the faster, and every call runs under both.
    """
    least, spent = dict.fromkeys(calls, math.inf), dict.fromkeys(calls, 0.0)
    for number in range(effort.rounds):
        with blas_threads(None if number % 2 else 1), _without_collection():
            for name, call in calls.items():
                if number >= 2 and spent[name] > effort.seconds_per_call:
                    continue
                turn_ends = spent[name] + SHORTEST_TURN
                while spent[name] < turn_ends:
                    seconds = timed(call)[0]
                    least[name] = min(least[name], seconds)
                    spent[name] += seconds
    return least


def overhead(plain, costly, effort):
    """The least time of `plain`, and the share that `costly` adds to it.

    A few percent are lost in the drift between two least times. So this takes the median over pairs
    of neighbouring calls, whose order alternates.
    """
    pairs, ends = [], perf_counter() + 4 * effort.seconds_per_call
    with _without_collection():
        while len(pairs) < effort.rounds or perf_counter() < ends:
            order = -1 if len(pairs) % 2 else 1
            pairs.append([timed(call)[0] for call in (plain, costly)[::order]][::order])
    least = min(first for first, _ in pairs)
    return least, statistics.median(second / first for first, second in pairs) - 1


@contextlib.contextmanager
def _without_collection():
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def as_good(loss, best):
    """Whether an answer is as accurate as the best one. NaN is not."""
    return loss <= best + 1e-8 * max(1, abs(best))


def require(condition, message):
    """A figure that rests on a wrong answer must not be printed."""
    if not condition:
        raise RuntimeError(message)
