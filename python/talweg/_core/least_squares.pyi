from collections.abc import Callable
from typing import Any

from talweg._core import Objective, VectorFunction
from talweg._core.monitor import Monitor
from talweg._types import Box, FloatArray

def fit_nonlinear(
    function: VectorFunction,
    start: FloatArray,
    bounds: Box | None,
    monitor: Monitor,
    gauss_newton: bool,
    loss: int | Callable[[FloatArray], FloatArray],
    loss_scale: float,
    offset_tolerance: float,
    cost_tolerance: float,
    step_tolerance: float,
    variable_scale: FloatArray | None,
    outputs: int,
    /,
) -> dict[str, Any]: ...
def sum_of_squares(
    residuals: VectorFunction, loss: int | Callable[[FloatArray], FloatArray], scale: float, /
) -> Objective: ...
def solve_linear(
    a: FloatArray, b: FloatArray, weights: FloatArray | None, method: int, /
) -> tuple[FloatArray, FloatArray, int, float, FloatArray, int]: ...
def reduce_linear(a: FloatArray, b: FloatArray, weights: FloatArray | None, /) -> FloatArray: ...
def solve_bounded(
    reduced: FloatArray, start: FloatArray, bounds: Box, limit: int, /
) -> tuple[FloatArray, int, bool]: ...
