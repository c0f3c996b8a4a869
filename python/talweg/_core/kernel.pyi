from collections.abc import Callable, Sequence
from typing import Any

from talweg._core import Objective, VectorFunction
from talweg._core.tracing import Recording
from talweg._types import Box, FloatArray

class Paths:
    def __init__(
        self, recordings: Sequence[Recording], retrace: Callable[..., Recording | None], /
    ) -> None:
        """`retrace` gets x and each data input, flattened."""
    def recordings(self) -> list[Recording]: ...

class Evaluator:
    """For one thread at a time. Its methods give None where no path holds."""

    def __init__(self, paths: Paths, data: tuple[FloatArray, ...], /) -> None: ...
    def agrees(
        self,
        data: tuple[FloatArray, ...],
        x: FloatArray,
        typical: FloatArray,
        values: FloatArray,
        derivative: FloatArray | None,
        may_retrace: bool,
        /,
    ) -> bool | None: ...
    def evaluate(self, x: FloatArray, order: int, /) -> FloatArray | None: ...
    def recording_at(self, x: FloatArray, /) -> Recording | None: ...

class CompiledObjective(Objective):
    evaluator: Evaluator
    handed_over: str
    def __init__(
        self, paths: Paths, data: tuple[FloatArray, ...], original: Objective | None, /
    ) -> None: ...
    def hand_over(self, why: str, /) -> None: ...

class CompiledVectorFunction(VectorFunction):
    evaluator: Evaluator
    handed_over: str
    def __init__(
        self, paths: Paths, data: tuple[FloatArray, ...], original: VectorFunction | None, /
    ) -> None: ...
    def hand_over(self, why: str, /) -> None: ...

def point_near(x: FloatArray, bounds: Box | None, /) -> FloatArray: ...
def to_state(recording: Recording, /) -> dict[str, Any]: ...
def from_state(
    operations: list[str],
    nodes: Any,
    parts: Any,
    numbers: FloatArray,
    input_sizes: list[int],
    shape: list[int],
    value: int,
    derivative: int,
    guard: int,
    /,
) -> Recording: ...
