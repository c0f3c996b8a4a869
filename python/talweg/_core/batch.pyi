from collections.abc import Sequence
from typing import Any

from talweg._core import VectorFunction
from talweg._types import Box, FloatArray

# Each reason's name and whether it is a success, in the order of their codes.
REASONS: list[tuple[str, bool]]

def fit_batch(
    function: VectorFunction,
    own_data: tuple[FloatArray, ...],
    data: tuple[FloatArray, ...],
    starts: FloatArray,
    bounds: Box | None,
    pinned: Sequence[int],
    gauss_newton: bool,
    parallel: bool,
    outputs: tuple[Any, ...],
    /,
) -> None:
    """Makes the pending fits. In parallel, it makes none if the function cannot be cloned."""

def triangular_factor(function: VectorFunction, x: FloatArray, /) -> FloatArray: ...
