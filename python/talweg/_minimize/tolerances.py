"""Goes on with a run that met the user's tolerance for a reason that says nothing of a minimum."""

from typing import Any

from talweg._core import Objective
from talweg._core.minimize import minimize
from talweg._core.monitor import Monitor
from talweg._types import Box, FloatArray

_TOLERANCES = ("gtol", "xtol", "xrtol", "ftol", "xatol", "fatol", "vatol")


def minimize_to_tolerance(
    objective: Objective,
    start: FloatArray,
    method: str,
    box: Box | None,
    settings: dict[str, Any],
    monitor: Monitor,
) -> dict[str, Any]:
    first = minimize(objective, start, method, box, settings, monitor)
    if settings.get("textbook") or not first["reason"].startswith("small_"):
        return first
    stricter = _stricter_settings(first, objective, start, settings)
    if stricter is not None:
        stricter.pop("initial_simplex", None)
        second = minimize(objective, first["x"], method, box, stricter, monitor)
        gain = (first["fun"] - second["fun"]) * (-1 if settings.get("maximize") else 1)
        # A level floor that the run went down to is a minimum; a level start is not known to be.
        level_start = second["reason"] == "zero_derivative" and (first["x"] == start).all()
        if gain > 1e-12 * abs(first["fun"]) or level_start or second["reason"] == "callback":
            return second
        first["nit"] = second["nit"]
    counts = zip(("nfev", "njev", "nhev"), objective.counts, strict=True)
    return first | {name: count for name, count in counts if name in first}


def _stricter_settings(
    fields: dict[str, Any], objective: Objective, start: FloatArray, settings: dict[str, Any]
) -> dict[str, Any] | None:
    # Any tolerance is met on a plateau, or on one step of a rounded function.
    if "final_simplex" in fields:
        values = fields["final_simplex"][1]
        level = values[0] == values[-1]
    else:
        # The user's own slope, once followed to zero, needs no second opinion.
        followed = objective.derivatives == "user" and fields["nit"] > 0
        level = not (followed or fields["jac"].any())
    if level:
        return {name: value for name, value in settings.items() if name not in _TOLERANCES}
    # Beside a large constant, every change of the function is relatively small.
    if fields["reason"] == "small_change" and (size := abs(fields["fun"])) > 1:
        share = abs(objective.value(start) - fields["fun"]) / size
        if share < 0.01:
            return settings | {"ftol": 10 * share * settings["ftol"]}
    return None
