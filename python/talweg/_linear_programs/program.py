"""Programs read from MPS and QPS files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from talweg._arguments import as_count
from talweg._core.linear_programs import parse_mps
from talweg._errors import warn
from talweg._linear_programs.text_files import read_text
from talweg._results.result import OptimizeResult
from talweg._sparse import Triplets
from talweg._types import FloatArray


@dataclass(eq=False, repr=False, kw_only=True)
class Program:
    """A linear, integer or quadratic program, as `read_mps` returns it."""

    name: str
    c: FloatArray
    Q: Triplets | None
    constant: float
    maximize: bool
    A: Triplets
    row_lower: FloatArray
    row_upper: FloatArray
    lower: FloatArray
    upper: FloatArray
    integrality: NDArray[np.uint8]
    row_names: list[str]
    column_names: list[str]

    def solve(
        self, method: str | None = None, options: Mapping[str, Any] | None = None
    ) -> OptimizeResult:
        """Solve the program. `fun` includes the constant."""
        from talweg._constrained.quadprog import solve_quadratic_program

        sign = -1.0 if self.maximize else 1.0
        Q = self.Q
        if Q is None:
            Q = Triplets((self.c.size,) * 2, self.A.rows[:0], self.A.rows[:0], self.c[:0])
        result = solve_quadratic_program(
            Q._replace(values=sign * Q.values),
            sign * self.c,
            self.A,
            self.row_lower,
            self.row_upper,
            self.lower,
            self.upper,
            method=method,
            options=options,
        )
        if result.get("fun") is not None:
            result["fun"] = sign * result["fun"] + self.constant
        return result


def read_mps(path: str | os.PathLike[str] | IO[Any], *, max_bytes: int = 2**29) -> Program:
    """Read a linear, integer or quadratic program from an MPS or QPS file."""
    limit = as_count(max_bytes, "max_bytes", least=1)
    if isinstance(path, str | bytes | os.PathLike):
        with open(path, "rb") as file:
            return _read(file, f"{os.fsdecode(path)}: ", limit)
    if not hasattr(path, "read"):
        raise TypeError(f"path must be a file name or an open file, not {type(path).__name__}")
    return _read(path, "", limit)


def _read(file: IO[Any], origin: str, limit: int) -> Program:
    try:
        fields = parse_mps(read_text(file, limit))
    except ValueError as error:
        raise ValueError(f"{origin}{error}") from None
    for warning in fields.pop("warnings"):
        warn(origin + warning)
    size = fields["c"].size
    columns = np.repeat(np.arange(size, dtype=np.int64), np.diff(fields.pop("starts")))
    A = Triplets(
        (fields["row_lower"].size, size), fields.pop("rows"), columns, fields.pop("values")
    )
    Q = Triplets(
        (size, size),
        fields.pop("quadratic_rows"),
        fields.pop("quadratic_columns"),
        fields.pop("quadratic_values"),
    )
    return Program(A=A, Q=Q if Q.values.size else None, **fields)
