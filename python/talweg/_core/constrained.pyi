from typing import Any

from talweg._core import Objective, VectorFunction
from talweg._core.monitor import Monitor
from talweg._sparse import Triplets
from talweg._types import Box, FloatArray

def solve_quadratic_program(
    Q: Triplets | FloatArray,
    c: FloatArray,
    A: Triplets | FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    method: int,
    tolerance: float,
    iterations: int,
    seconds: float,
    /,
) -> dict[str, Any]: ...
def minimize_sqp(
    objective: Objective,
    constraints: list[tuple[VectorFunction | FloatArray, float | FloatArray, float | FloatArray]],
    bounds: Box | None,
    start: FloatArray,
    monitor: Monitor,
    tolerance: float,
    /,
) -> dict[str, Any]: ...
