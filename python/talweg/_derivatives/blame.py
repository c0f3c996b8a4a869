"""After a failed solve, finds out whether a derivative that the user wrote is the cause."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from talweg._functions.prepare import Prepared

_CUT_SHORT = ("callback", "interrupted", "time_limit")
_LIMITS = ("iteration_limit", "evaluation_limit")
# Below this much work a limit was meant to save evaluations, and a check would spend them.
_LOW_LIMIT = 100


def blame_derivatives(
    fields: dict[str, Any], functions: Sequence[Prepared[Any]], iterations: int
) -> None:
    """Put a wrong derivative at the head of the message, and make it the reason."""
    reason = fields["reason"]
    if reason in _CUT_SHORT:
        return
    if reason in _LIMITS and max(iterations, functions[0].core.counts[0]) < _LOW_LIMIT:
        return
    for function in functions:
        if function.core.derivatives != "user" or not hasattr(function.original, "check"):
            continue
        x = np.asarray(fields["x"], float).ravel()
        if x.size != function.core.size or not np.isfinite(x).all():
            continue
        try:
            with np.errstate(all="ignore"):
                fault = function.original.check(x)
        except (ArithmeticError, ValueError):
            # The check chose points outside the function's domain, which the solve never needed.
            continue
        if fault is not None:
            # A solver that suspected as much has nothing to add.
            rest = "" if reason == "wrong_derivative" else f" {fields['message']}"
            fields["reason"], fields["message"] = "wrong_derivative", fault + rest
            return
