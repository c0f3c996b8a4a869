from collections.abc import Callable, Sequence
from typing import Any

from talweg._core import Objective, VectorFunction
from talweg._core.monitor import Monitor
from talweg._types import FloatArray

def between(
    function: Objective,
    a: float,
    b: float,
    method: int,
    absolute: float | None,
    relative: float,
    monitor: Monitor,
    /,
) -> dict[str, Any]: ...
def iterate(
    function: Objective | Callable[[Any, int], list[Any]],
    x0: Any,
    x1: Any,
    complex: bool,
    order: int,
    absolute: float | None,
    relative: float,
    iterations: int | None,
    textbook: bool,
    monitor: Monitor,
    /,
) -> dict[str, Any]: ...
def minimize(
    function: Objective,
    start: Sequence[float],
    method: int,
    relative: float | None,
    absolute: float | None,
    lower: float,
    upper: float,
    textbook: bool,
    monitor: Monitor,
    /,
) -> dict[str, Any]: ...
def solve(
    function: VectorFunction,
    x0: FloatArray,
    method: int,
    tolerance: float,
    residual: float | None,
    factor: float,
    weights: FloatArray | None,
    band: tuple[int, int] | None,
    textbook: bool,
    monitor: Monitor,
    /,
) -> dict[str, Any]: ...
