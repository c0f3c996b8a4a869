"""Whether a rule's kernel would repay its making.

Some rules do far more work than the library's own algorithm: a matrix in place of a recurrence, a
sum in place of a Fourier transform. Before building anything, such a rule estimates its cost here.
The estimates are formulas of the sizes alone, so the same problem always takes the same route.
"""

from contextvars import ContextVar

from talweg._tracing.rules.dispatch import require

# Exact derivatives are worth this factor, and this many microseconds.
_TOLERATED_FACTOR, _TOLERATED_TIME = 1.5, 1000


# The number of variables, whether the result is an objective, and whether many solves will use it.
Usage = tuple[int, bool, bool]


# None where a kernel was asked for, whatever it costs.
USAGE: ContextVar[Usage | None] = ContextVar("usage", default=None)


def afford(*, build: float, run: float, call: float) -> None:
    """Microseconds to build this part of the kernel, to run it once, and to call the library."""
    if (usage := USAGE.get()) is None:
        return
    variables, is_objective, is_repeated = usage
    iterations = (20 if is_objective else 5) * (100 if is_repeated else 1)
    # Differences take a call for each variable. A Jacobian takes as many passes; a gradient few.
    calls = iterations * (variables + 1)
    passes = 3 * iterations if is_objective else calls
    allowed = _TOLERATED_FACTOR * calls * call + _TOLERATED_TIME
    require(build + passes * run <= allowed, "at this size it is quicker not to compile")
