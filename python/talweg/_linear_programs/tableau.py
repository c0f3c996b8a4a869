"""A simplex tableau in exact fractions, for teaching and for checking work done by hand."""

import numbers
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from talweg._linear_programs.problem import Solution
from talweg._linear_programs.tableau_state import State
from talweg._results.result import OptimizeResult


class Tableau:
    """The tableau of: minimize `c @ x` subject to `A_ub @ x <= b_ub` and x >= 0.

    Numbers may be integers, fractions, strings such as "2/3", or floats, which are read as the
    short decimal or fraction that they stand for. The slack variables s1, s2, ... start in the
    basis. Rows and columns count from 0, and may also be given by their variable's name.

    `history` holds every tableau so far, and the last of them is also `state`. Each has `names`,
    `basis`, `body`, `rhs`, `reduced_costs`, `x`, `fun`, `slack`, `shadow_prices` and `status`, in
    fractions, and prints with the ratio test and the `pivot` that led on from it.

    >>> import talweg
    >>> tableau = talweg.Tableau([5, 4, 6], [[2, 1, 3], [1, 1, 1]], [52, 25], maximize=True)
    >>> print(tableau.step())
    basis   x1   x2  x3    s1  s2 |  rhs
    x3     2/3  1/3   1   1/3   0 | 52/3
    s2     1/3  2/3   0  -1/3   1 | 23/3
    ------------------------------+-----
    z       -1   -2   0     2   0 |  104
    >>> tableau.solve().fun
    127.0
    """

    __module__ = "talweg"

    def __init__(
        self,
        c: Any,
        A_ub: Any,
        b_ub: Any,
        *,
        maximize: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        costs, sides = _exact_vector(c, "c"), _exact_vector(b_ub, "b_ub")
        matrix = _entries(A_ub.toarray() if hasattr(A_ub, "toarray") else A_ub, "A_ub")
        m, n = len(sides), len(costs)
        if matrix.shape != (m, n):
            raise ValueError(
                f"A_ub must have shape {(m, n)}, to match b_ub and c, but has shape {matrix.shape}"
            )
        labels = [f"x{j + 1}" for j in range(n)] if names is None else [str(name) for name in names]
        labels += [f"s{i + 1}" for i in range(m)]
        if not len(set(labels)) == len(labels) == n + m:
            raise ValueError(f"names must be {n} different names, none of them a slack's (s1, ...)")
        body = tuple(
            (*_exact_vector(row, "A_ub"), *(Fraction(i == k) for k in range(m)))
            for i, row in enumerate(matrix)
        )
        reduced = (*(-cost if maximize else cost for cost in costs), *[Fraction(0)] * m)
        basis = tuple(range(n, n + m))
        self.history = [
            State(tuple(labels), basis, body, sides, reduced, Fraction(0), bool(maximize))
        ]

    @property
    def state(self) -> State:
        """The present tableau."""
        return self.history[-1]

    def ratios(self, column: int | str) -> list[Fraction | None]:
        """The ratio test: how far each row lets that column's variable rise; None for no limit.

        >>> tableau = talweg.Tableau([3, 2], [[1, 1], [2, 0]], [4, 3], maximize=True)
        >>> tableau.ratios("x1")
        [Fraction(4, 1), Fraction(3, 2)]
        """
        return self.state._ratios(_position(column, self.state.names, "column"))

    def pivot(self, row: int | str, column: int | str) -> State:
        """Pivot on any entry that is not zero, wise or not, and return the new tableau.

        >>> tableau = talweg.Tableau([3, 2], [[1, 1], [2, 0]], [4, 3], maximize=True)
        >>> tableau.pivot("s1", "x2").fun
        Fraction(8, 1)
        """
        state = self.state
        i = _position(row, [state.names[k] for k in state.basis], "row")
        j = _position(column, state.names, "column")
        if state.body[i][j] == 0:
            raise ValueError(f"Cannot pivot on row {i} and column {j}: the entry is zero")
        self.history[-1:] = [state._marked(i, j), state._pivoted(i, j)]
        return self.state

    def step(self) -> State | None:
        """Make the next pivot and return the new tableau, or None if no pivot is left to make.

        The column with the most negative entry in the last row enters, and the row with the least
        ratio leaves; ties go to the first. Once a basis has recurred, Bland's rule takes over.
        While a right-hand side is negative, the step is one of the dual simplex method.

        >>> tableau = talweg.Tableau([3, 2], [[1, 1], [2, 0]], [4, 3], maximize=True)
        >>> tableau.step().x
        (Fraction(3, 2), Fraction(0, 1))
        """
        bases = {frozenset(state.basis) for state in self.history}
        choice = self.state._next_pivot(bland=len(bases) < len(self.history))
        return None if choice is None else self.pivot(*choice)

    def solve(self) -> OptimizeResult:
        """Step to the end. The result has floats, as from `linprog`; `state` has the fractions.

        >>> tableau = talweg.Tableau([3, 2], [[1, 1], [2, 0]], [4, 3], maximize=True)
        >>> tableau.solve().x.tolist()
        [1.5, 2.5]
        """
        while self.step() is not None:
            pass
        state = self.state
        solution = Solution("simplex", state.status, state._conclusion(), len(self.history) - 1)
        if state.status != "optimal":
            return solution.to_result(with_search=False)
        result = solution._replace(x=np.array(state.x, float), fun=float(state.fun)).to_result(
            with_search=False
        )
        result["slack"] = np.array(state.slack, float)
        prices = np.array(state.shadow_prices, float)
        result["ineqlin"] = OptimizeResult(residual=result["slack"], marginals=prices)
        return result

    def __repr__(self) -> str:
        return repr(self.state)

    def _repr_html_(self) -> str:
        return self.state._repr_html_()


def _entries(values: Any, name: str) -> np.ndarray[Any, Any]:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; remove or fill them first")
    return np.array(values, dtype=object)


def _exact_vector(values: Any, name: str) -> tuple[Fraction, ...]:
    entries = np.atleast_1d(_entries(values, name))
    if entries.ndim != 1 or entries.size == 0:
        raise ValueError(f"{name} must be a vector of numbers, but has shape {entries.shape}")
    return tuple(_exact(entry, name) for entry in entries)


def _exact(value: Any, name: str) -> Fraction:
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    try:
        if isinstance(value, str) and "/" in value:
            return Fraction(value)
        number = float(value)
        simple = Fraction(number).limit_denominator(10_000)
        return simple if float(simple) == number else Fraction(repr(number))
    except TypeError:
        raise TypeError(f"{name} must hold real numbers, not {value!r}") from None
    except (ValueError, OverflowError, ZeroDivisionError):
        raise ValueError(f"{name} must hold finite numbers, not {value!r}") from None


def _position(key: int | str, names: Sequence[str], kind: str) -> int:
    if isinstance(key, str):
        if key not in names:
            raise ValueError(f"No {kind} is named {key!r}; choose from {', '.join(names)}")
        return names.index(key)
    try:
        position = operator.index(key)
    except TypeError:
        raise TypeError(f"{kind} must be an integer or a name, not {key!r}") from None
    if not 0 <= position < len(names):
        raise ValueError(f"{kind} must be from 0 to {len(names) - 1}, not {position}")
    return position
