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

class _Comparable:
    """Only a name for the methods that these classes share. They give None where no path holds.

    `source` is (function, args, whether x is passed as a scalar, whether the function also returns
    its derivative, x0). The function is really called.
    """

    def agrees(
        self,
        source: tuple[Any, ...],
        data: tuple[FloatArray, ...],
        x: Any,
        may_retrace: bool,
        /,
    ) -> bool | None: ...
    def agrees_near_start(
        self, source: tuple[Any, ...], data: tuple[FloatArray, ...], bounds: Box | None, /
    ) -> bool | None: ...

class Evaluator(_Comparable):
    """For one thread at a time. Its methods give None where no path holds."""

    def __init__(self, paths: Paths, data: tuple[FloatArray, ...], /) -> None: ...
    def evaluate(self, x: FloatArray, order: int, /) -> FloatArray | None: ...
    def recording_at(self, x: FloatArray, /) -> Recording | None: ...

class _Compiled(_Comparable):
    original: Any
    handed_over: str
    def __init__(self, paths: Paths, data: tuple[FloatArray, ...], /) -> None: ...
    @staticmethod
    def traced(
        recording: Recording,
        retrace: Callable[..., Recording | None],
        data: tuple[FloatArray, ...],
        original: tuple[Any, ...],
        /,
    ) -> Any:
        """`original` describes a black box that holds `data`. None if the shape is wrong."""
    def hand_over(self, why: str, /) -> None: ...

class CompiledObjective(_Compiled, Objective): ...
class CompiledVectorFunction(_Compiled, VectorFunction): ...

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
