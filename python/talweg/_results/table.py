"""A report of sentences and tables, as text and in a notebook."""

import html
import math
from collections.abc import Sequence
from typing import Any

# The first row is the header, and the first column names the rows.
Table = Sequence[Sequence[str]]


class Report(str):
    """Text that shows itself without quotes, and as HTML in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def make_report(title: str, *parts: str | Table) -> Report:
    lines, elements = [title], [f"<p><strong>{html.escape(title)}</strong></p>"]
    for part in parts:
        if isinstance(part, str):
            lines.append(part)
            elements.append(f"<p>{html.escape(part)}</p>")
        else:
            lines += [""] * bool(lines[-1]) + [*_aligned(part), ""]
            elements.append(_html_table(part))
    report = Report("\n".join(lines).rstrip())
    report._html = f"<div>{''.join(elements)}</div>"
    return report


def figure(value: float, digits: int = 6) -> str:
    """A cell for a number; a dash where there is none."""
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def point(x: Sequence[float], most: int = 4) -> str:
    return f"[{', '.join([figure(value) for value in x[:most]] + ['...'] * (len(x) > most))}]"


def _aligned(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in table
    ]


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        rest = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells[1:])
        return f'<tr><th style="text-align:left">{html.escape(cells[0])}</th>{rest}</tr>'

    body = "".join(row(cells, "td") for cells in table[1:])
    return f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
