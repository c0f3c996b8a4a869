"""Makes the most of a few evaluations of a function with noise or steps."""

from typing import Any

import numpy as np

from talweg._core import Objective
from talweg._core.minimize import minimize
from talweg._core.monitor import Monitor
from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective
from talweg._types import Box, FloatArray


def is_rough(objective: Objective, x: FloatArray, box: Box | None) -> bool:
    """Whether the values over three very short steps are level, or far from a straight line."""
    step = 1e-7 * np.where(x == 0, 1.0, np.abs(x)) * np.sqrt(np.arange(2, x.size + 2))
    if box is not None:
        step = np.where(x + 3 * step <= box[1], step, np.where(x - 3 * step >= box[0], -step, 0.0))
    values = np.array([objective.value(x + k * step) for k in range(4)])
    if not np.isfinite(values).all():
        return False
    changes = np.diff(values)
    return bool(np.ptp(changes) >= 0.1 * np.abs(changes).max())


def descend_from_afar(
    objective: Objective,
    start: FloatArray,
    radius: float,
    box: Box | None,
    settings: dict[str, Any],
    monitor: Monitor,
) -> dict[str, Any]:
    """Descend by differences too wide for noise to mislead, and then by the default method."""
    width = abs(radius) / 4
    call = Call(objective.value, jac="3-point", bounds=box, absolute_step=width)
    plain = settings | {"textbook": True, "xtol": width / 10, "maxls": 5}
    first = minimize(interpreted_objective(call, start), start, "auto", box, plain, monitor)
    # Wide differences prove nothing, so only a run that was cut short ends here.
    if first["reason"] in ("callback", "iteration_limit", "evaluation_limit", "time_limit"):
        return first | {"nfev": objective.counts[0]}
    return minimize(objective, first["x"], "auto", box, settings, monitor)
