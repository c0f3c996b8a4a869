"""Programs read from MPS and QPS files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from talweg._arguments import as_count, as_floats, choose
from talweg._core.linear_programs import parse_mps
from talweg._errors import warn
from talweg._linear_programs.options import read_options
from talweg._linear_programs.problem import Problem, Solution, as_integrality, as_limits, as_matrix
from talweg._linear_programs.route import METHODS, solve
from talweg._linear_programs.text_files import read_text
from talweg._results.result import OptimizeResult
from talweg._sparse import Triplets, as_triplets
from talweg._types import FloatArray


@dataclass(eq=False, repr=False, kw_only=True)
class Program:
    """A linear, integer or quadratic program, as `read_mps` returns it.

    It minimizes, or if `maximize` is set maximizes, `c @ x + x @ Q @ x / 2 + constant` subject to
    `row_lower <= A @ x <= row_upper` and `lower <= x <= upper`. `A` and `Q` have `shape`, `rows`,
    `columns`, `values` and `toarray()`, and multiply a vector by `@`; `Q` is None in a linear
    program. `integrality` is as for `milp`. The attributes may be edited between solves.

    >>> import io, talweg
    >>> text = "ROWS\\n N cost\\n G need\\nCOLUMNS\\n x cost 3 need 2\\nRHS\\n need 8\\nENDATA"
    >>> program = talweg.read_mps(io.StringIO(text))
    >>> program.solve().fun
    12.0
    >>> program.row_lower[0] = 10
    >>> program.solve().fun
    15.0
    """

    __module__ = "talweg"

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

    def __repr__(self) -> str:
        kind = "linear" if self.Q is None else "quadratic"
        integers = np.count_nonzero(np.asarray(self.integrality) % 2)
        return (
            f"<Program {self.name!r}: {kind}, {self.A.shape[0]} rows, {self.A.shape[1]} columns "
            f"({integers} integer)>"
        )

    def solve(
        self, method: str | None = None, options: Mapping[str, Any] | None = None
    ) -> OptimizeResult:
        """Solve the program. `fun` includes the constant, and has the program's own sign.

        `method` and `options` are those of `linprog`, or of `quadprog` if there is a `Q`. Without
        one, the result also holds `activities`, which is `A @ x`. If there are no integers, then
        `shadow_prices` and `reduced_costs` are the derivatives of `fun` by the active bound of each
        row and each variable, and the option `ranges` adds `ranges.c` and `ranges.rows`. With a
        `Q`, those derivatives are `multipliers` and `bound_multipliers`.

        >>> import io
        >>> text = "ROWS\\n N cost\\n G need\\nCOLUMNS\\n x cost 3 need 2\\nRHS\\n need 8\\nENDATA"
        >>> talweg.read_mps(io.StringIO(text)).solve().shadow_prices.tolist()
        [1.5]
        """
        sign = -1.0 if self.maximize else 1.0
        A = as_triplets(as_matrix(self.A, "A"), "A")
        rows, columns = A.shape
        c = sign * as_floats(self.c, "c")
        if c.shape != (columns,):
            raise ValueError(f"c has shape {c.shape}, but A has {columns} columns")
        sides = (
            as_limits(self.row_lower, rows, "row_lower"),
            as_limits(self.row_upper, rows, "row_upper"),
        )
        bounds = as_limits(self.lower, columns, "lower"), as_limits(self.upper, columns, "upper")
        codes = as_integrality(self.integrality, columns)
        constant = as_floats(self.constant, "constant").item()
        if self.Q is None:
            method = None if method is None else choose(method, "method", METHODS)
            problem = Problem(c, [(A, *sides)], *bounds, codes, sign * constant)
            return _linear_result(
                solve(problem, method, read_options(options)), sign, codes is not None
            )
        if codes is not None:
            raise ValueError(
                "A program with both a quadratic objective and integers is not supported"
            )
        from talweg._constrained.quadprog import solve_quadratic_program

        Q = as_triplets(as_matrix(self.Q, "Q"), "Q")
        result = solve_quadratic_program(
            Q._replace(values=sign * Q.values),
            c,
            A,
            *sides,
            *bounds,
            method=method,
            options=options,
        )
        if result.get("fun") is not None:
            result["fun"] = sign * result["fun"] + constant
        for name in ("multipliers", "bound_multipliers"):
            if result.get(name) is not None:
                result[name] = sign * result[name] + 0.0
        return result


def _linear_result(solution: Solution, sign: float, has_integers: bool) -> OptimizeResult:
    signed = solution._replace(fun=sign * solution.fun + 0.0, dual_bound=sign * solution.dual_bound)
    result = signed.to_result(with_search=has_integers)
    result["activities"] = solution.activities
    if solution.row_duals is not None and solution.reduced_costs is not None:
        result["shadow_prices"] = sign * solution.row_duals + 0.0
        result["reduced_costs"] = sign * solution.reduced_costs + 0.0
    if solution.cost_ranges is not None and solution.side_ranges is not None:
        result["ranges"] = OptimizeResult(
            c=np.sort(sign * solution.cost_ranges.reshape(-1, 2)),
            rows=solution.side_ranges.reshape(-1, 2),
        )
    return result


def read_mps(path: str | os.PathLike[str] | IO[Any], *, max_bytes: int = 2**29) -> Program:
    r"""Read a linear, integer or quadratic program from an MPS or QPS file, fixed or free.

    `path` is a file name or an open file. The text may be gzipped, and in UTF-8, UTF-16 or Latin-1.
    A malformed or truncated file raises ValueError with the line's number, and so does one whose
    text, once decompressed, is longer than `max_bytes`.

    >>> import io, talweg
    >>> text = "NAME tiny\nROWS\n N cost\nCOLUMNS\n x cost -1\nBOUNDS\n UP b x 4\nENDATA"
    >>> talweg.read_mps(io.StringIO(text))
    <Program 'tiny': linear, 0 rows, 1 columns (0 integer)>
    """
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
