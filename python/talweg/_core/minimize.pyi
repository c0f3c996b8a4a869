from typing import Any

from talweg._core import Objective
from talweg._core.monitor import Monitor
from talweg._types import Box, FloatArray

def minimize(
    objective: Objective,
    x0: FloatArray,
    method: str,
    bounds: Box | None,
    settings: dict[str, Any],
    monitor: Monitor,
    /,
) -> dict[str, Any]: ...
def classify(
    objective: Objective, x: FloatArray, tolerance: float, /
) -> tuple[int, FloatArray, FloatArray]: ...
def line_search(
    line: Any,
    kind: int,
    value: float,
    slope: float,
    first_trial: float,
    c1: float,
    c2: float,
    longest: float,
    trials: int,
    /,
) -> tuple[float, bool]: ...
