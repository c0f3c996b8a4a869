"""One tableau in exact fractions: its pivots, what it says, and how it is shown."""

from dataclasses import dataclass, replace
from fractions import Fraction
from html import escape

Row = tuple[Fraction, ...]


@dataclass(frozen=True, repr=False)
class State:
    """Row i reads `body[i] @ (x, slack) == rhs[i]`, and solves for the variable `basis[i]`.

    The last row is the textbook's: a negative entry of `reduced_costs` marks a variable that
    improves the objective, and its right-hand side `_gain` is the improvement on x = 0.
    """

    names: tuple[str, ...]
    basis: tuple[int, ...]
    body: tuple[Row, ...]
    rhs: Row
    reduced_costs: Row
    _gain: Fraction
    _maximize: bool
    pivot: tuple[int, int] | None = None  # The row and column that led to the next tableau.

    @property
    def fun(self) -> Fraction:
        return self._gain if self._maximize else -self._gain

    @property
    def x(self) -> Row:
        return self._values()[: -len(self.basis)]

    @property
    def slack(self) -> Row:
        return self._values()[-len(self.basis) :]

    @property
    def shadow_prices(self) -> Row:
        """At the optimum, the derivatives of `fun` by the right-hand sides."""
        prices = self.reduced_costs[-len(self.basis) :]
        return prices if self._maximize else tuple(-price for price in prices)

    @property
    def status(self) -> str:
        """One of "optimal", "unbounded", "infeasible" and "unfinished"."""
        if self._next_pivot(bland=False) is not None:
            return "unfinished"
        if min(self.rhs) < 0:
            return "infeasible"
        return "unbounded" if min(self.reduced_costs) < 0 else "optimal"

    def _values(self) -> Row:
        basic = dict(zip(self.basis, self.rhs, strict=True))
        return tuple(basic.get(k, Fraction(0)) for k in range(len(self.names)))

    def _ratios(self, column: int) -> list[Fraction | None]:
        return [
            side / row[column] if row[column] > 0 and side >= 0 else None
            for row, side in zip(self.body, self.rhs, strict=True)
        ]

    def _unbounded_column(self) -> int | None:
        improving = (j for j, cost in enumerate(self.reduced_costs) if cost < 0)
        return next((j for j in improving if all(row[j] <= 0 for row in self.body)), None)

    def _impossible_row(self) -> int | None:
        negative = (i for i, side in enumerate(self.rhs) if side < 0)
        return next((i for i in negative if min(self.body[i]) >= 0), None)

    def _next_pivot(self, *, bland: bool) -> tuple[int, int] | None:
        if min(self.rhs) < 0:
            return None if self._impossible_row() is not None else self._dual_pivot(bland)
        costs = self.reduced_costs
        improving = [j for j, cost in enumerate(costs) if cost < 0]
        if not improving or self._unbounded_column() is not None:
            return None
        column = improving[0] if bland else min(improving, key=costs.__getitem__)
        *_, row = min(
            (ratio, self.basis[i] if bland else i, i)
            for i, ratio in enumerate(self._ratios(column))
            if ratio is not None
        )
        return row, column

    def _dual_pivot(self, bland: bool) -> tuple[int, int]:
        negative = [i for i, side in enumerate(self.rhs) if side < 0]
        row = min(negative, key=lambda i: self.basis[i] if bland else self.rhs[i])
        entries, costs = self.body[row], self.reduced_costs
        columns = [j for j, entry in enumerate(entries) if entry < 0]
        if min(costs) < 0:
            # The last row is no guide yet, so this step only seeks a feasible point.
            return row, columns[0]
        return row, min(columns, key=lambda j: costs[j] / -entries[j])

    def _marked(self, row: int, column: int) -> "State":
        return replace(self, pivot=(row, column))

    def _pivoted(self, row: int, column: int) -> "State":
        full = [(*entries, side) for entries, side in zip(self.body, self.rhs, strict=True)]
        full.append((*self.reduced_costs, self._gain))
        unit = tuple(entry / full[row][column] for entry in full[row])
        full = [
            tuple(a - line[column] * b for a, b in zip(line, unit, strict=True)) for line in full
        ]
        full[row] = unit
        *rows, last = full
        return replace(
            self,
            basis=(*self.basis[:row], column, *self.basis[row + 1 :]),
            body=tuple(line[:-1] for line in rows),
            rhs=tuple(line[-1] for line in rows),
            reduced_costs=last[:-1],
            _gain=last[-1],
        )

    def _conclusion(self) -> str:
        """What the tableau shows, or the pivot that was made in it; empty if neither."""
        if self.pivot is not None:
            row, column = self.pivot
            return f"{self.names[column]} enters and {self.names[self.basis[row]]} leaves."
        if (impossible := self._impossible_row()) is not None:
            name = self.names[self.basis[impossible]]
            return f"The problem is infeasible: {name} is negative, and no variable can raise it."
        if min(self.rhs) < 0:
            return "This point is not feasible."
        if (unbounded := self._unbounded_column()) is not None:
            return f"The problem is unbounded: no row limits {self.names[unbounded]}."
        if min(self.reduced_costs) < 0:
            return ""
        point = ", ".join(f"{name} = {x}" for name, x in zip(self.names, self.x, strict=False))
        return f"Optimal: z = {self.fun} at {point}."

    def _cells(self) -> list[list[str]]:
        """The heading, the rows and the last row, with the ratio test if a pivot was made."""
        cells = [["basis", *self.names, "rhs"]]
        for k, row, side in zip(self.basis, self.body, self.rhs, strict=True):
            cells.append([self.names[k], *map(str, row), str(side)])
        cells.append(
            ["z" if self._maximize else "-z", *map(str, self.reduced_costs), str(self._gain)]
        )
        if self.pivot is not None:
            row_number, column = self.pivot
            cells[row_number + 1][column + 1] = f"[{self.body[row_number][column]}]"
            if min(self.rhs) >= 0:
                ratios = ["-" if ratio is None else str(ratio) for ratio in self._ratios(column)]
                for line, text in zip(cells, ["ratio", *ratios, ""], strict=True):
                    line.append(text)
        return cells

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        split = len(self.names) + 1
        lines = []
        for label, *entries in cells:
            texts = [label.ljust(widths[0]), *map(str.rjust, entries, widths[1:])]
            lines.append(f"{'  '.join(texts[:split])} | {'  '.join(texts[split:])}".rstrip())
        bar = sum(widths[:split]) + 2 * split - 1
        lines.insert(-1, "-" * bar + "+" + "-" * (len(lines[0]) - bar - 1))
        return "\n".join([*lines, self._conclusion()]).rstrip()

    def _repr_html_(self) -> str:
        heading, *rows = self._cells()

        def line(cells: list[str], tag: str) -> str:
            label, *entries = map(escape, cells)
            return (
                f"<tr><th>{label}</th>{''.join(f'<{tag}>{text}</{tag}>' for text in entries)}</tr>"
            )

        return (
            f"<table><thead>{line(heading, 'th')}</thead>"
            f"<tbody>{''.join(line(row, 'td') for row in rows[:-1])}</tbody>"
            f'<tfoot style="border-top: 1px solid">{line(rows[-1], "td")}</tfoot></table>'
            f"<p>{escape(self._conclusion())}</p>"
        )
