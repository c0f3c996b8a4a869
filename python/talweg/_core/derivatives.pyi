from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from typing_extensions import Self

from talweg._core import Objective, VectorFunction
from talweg._core.monitor import Monitor
from talweg._types import Box, FloatArray

# The scheme's number, the absolute steps and the relative steps.
_Settings: TypeAlias = tuple[int, FloatArray | None, FloatArray | None]

# The address, the form, the type of the count, whether it takes user data, and that data's address.
_Routine: TypeAlias = tuple[int, int, int, bool, int]

dual_operations: dict[str, Callable[[Sequence[float], Sequence[float]], list[float]]]

def descend_in_batches(
    batch: Objective,
    remainder: Objective | None,
    whole: Objective,
    x0: FloatArray,
    tables: tuple[FloatArray, ...],
    buffers: tuple[FloatArray, ...],
    remainder_buffers: tuple[FloatArray, ...],
    options: dict[str, Any],
    bounds: Box | None,
    monitor: Monitor,
    /,
) -> dict[str, Any]: ...

class _BlackBox:
    def __init__(self, description: tuple[Any, ...], /) -> None: ...
    @classmethod
    def native(
        cls,
        values: _Routine,
        jacobian: _Routine | None,
        outputs: int,
        owner: object,
        x0: FloatArray,
        bounds: Box | None,
        settings: _Settings | None,
        /,
    ) -> Self: ...
    def check(self, x: FloatArray, /) -> str | None: ...
    def forget(self) -> None: ...
    def refine(self, x: FloatArray, /) -> bool: ...

class BlackBoxObjective(_BlackBox, Objective): ...

class BlackBoxVectorFunction(_BlackBox, VectorFunction):
    @property
    def shape(self) -> tuple[int, ...]: ...
