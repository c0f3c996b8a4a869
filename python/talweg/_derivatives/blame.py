"""After a failed or doubtful solve, finds out whether the user wrote a wrong derivative."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from talweg._core import Objective
from talweg._errors import warn
from talweg._functions.prepare import Prepared
from talweg._types import Box, FloatArray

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
        if (fault := _fault(function, fields["x"])) is not None:
            # A solver that suspected as much has nothing to add.
            rest = "" if reason == "wrong_derivative" else f" {fields['message']}"
            fields["reason"], fields["message"] = "wrong_derivative", fault + rest
            return


def warn_of_derivative(function: Prepared[Any], x0: FloatArray) -> None:
    """For a solve that succeeded the hard way. At the answer a wrong slope may well vanish too."""
    if (fault := _fault(function, x0)) is not None:
        warn(f"{fault} That was at x0; a solution was found in spite of it.")


def doubt_derivatives(
    fields: dict[str, Any], functions: Sequence[Prepared[Any]], x0: FloatArray, box: Box | None
) -> None:
    """Undo a success that rests on a wrong derivative of a constraint or of its objective.

    The solver converges all the same, to a feasible point that is not the best one.
    """
    x = fields["x"]
    step = None
    for function in functions:
        core = function.core
        if core.derivatives != "user":
            continue
        if step is None:
            step = _short_step(x, x0, box)
        # One difference clears nearly every right Jacobian, for far less than the full check.
        scalar = isinstance(core, Objective)
        values, jacobian = core.value_and_gradient(x) if scalar else core.values_and_jacobian(x)
        try:
            moved = core.value(x + step) if scalar else core.values(x + step)
            miss = np.abs(moved - values - jacobian @ step)
        except (ArithmeticError, ValueError):
            continue
        if (miss <= 1e-4 * (np.abs(jacobian) @ np.abs(step)) + 1e-12 * np.abs(values)).all():
            continue
        if (fault := _fault(function, x)) is not None:
            fields.update(success=False, reason="wrong_derivative", message=fault)
            return


def _short_step(x: FloatArray, x0: FloatArray, box: Box | None) -> FloatArray:
    """Within the box, and irregular, so that the errors of several entries do not cancel."""
    sizes = np.abs(x) + np.abs(x0)
    step: FloatArray = 1e-7 * (2 + np.sin(np.arange(x.size))) * np.where(sizes > 0, sizes, 1)
    if box is None:
        return step
    up, down = (box[1] - x) / 2, (x - box[0]) / 2
    return np.where(up >= down, np.minimum(step, up), -np.minimum(step, down))


def _fault(function: Prepared[Any], point: Any) -> str | None:
    if function.core.derivatives != "user" or not hasattr(function.original, "check"):
        return None
    x = np.asarray(point, float).ravel()
    if x.size != function.core.size or not np.isfinite(x).all():
        return None
    try:
        with np.errstate(all="ignore"):
            fault: str | None = function.original.check(x)
    except (ArithmeticError, ValueError):
        # The check chose points outside the function's domain, which the solve never needed.
        return None
    return fault
