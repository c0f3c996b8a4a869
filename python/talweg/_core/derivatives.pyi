from typing import Any, TypeAlias

from talweg._core import Objective, VectorFunction
from talweg._types import Box, FloatArray

# The scheme's number, the absolute steps and the relative steps.
_Settings: TypeAlias = tuple[int, FloatArray | None, FloatArray | None]

class _BlackBox:
    def __init__(
        self,
        parts: tuple[Any, ...],
        x0: FloatArray,
        scalar_argument: bool,
        bounds: Box | None,
        settings: _Settings | None,
        /,
    ) -> None: ...
    def forget(self) -> None: ...
    def refine(self, x: FloatArray, /) -> bool: ...

class BlackBoxObjective(_BlackBox, Objective): ...

class BlackBoxVectorFunction(_BlackBox, VectorFunction):
    @property
    def shape(self) -> tuple[int, ...]: ...
