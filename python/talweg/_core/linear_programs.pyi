from typing import Any

from talweg._linear_programs.problem import Block, Codes, Side
from talweg._types import FloatArray

LARGEST_TABLEAU: int

def parse_mps(text: bytes, /) -> dict[str, Any]: ...
def solve_program(
    c: FloatArray,
    blocks: list[Block],
    lower: Side,
    upper: Side,
    integrality: Codes | None,
    constant: float,
    settings: dict[str, Any],
    /,
) -> tuple[Any, ...]:
    """The fields of a Solution that follow `method`. A sparse block must be the only one."""
