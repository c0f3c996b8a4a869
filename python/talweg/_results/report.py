"""A result as a short report, in text or HTML."""

import html
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

_WIDTH = 88
_LEADING = ("message", "success", "reason", "status", "x", "fun", "cost")
_TRAILING = ("nit", "nfev", "njev", "nhev", "method", "execution", "derivatives", "fallback")


def text_report(result: Mapping[str, Any]) -> str:
    rows = _rows(result)
    if not rows:
        return f"{type(result).__name__}()"
    width = max(len(name) for name, _ in rows)
    indent = "\n" + " " * (width + 2)
    return "\n".join(f"{name:>{width}}: " + text.replace("\n", indent) for name, text in rows)


def html_report(result: Mapping[str, Any]) -> str:
    cells = "".join(
        f'<tr><th style="text-align:right">{html.escape(name)}</th>'
        f'<td style="text-align:left;white-space:pre;font-family:monospace">{html.escape(text)}'
        "</td></tr>"
        for name, text in _rows(result)
    )
    return f"<table>{cells}</table>"


def _rows(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The verdict and the answer first, and how they were reached last."""
    others = [name for name in result if name not in _LEADING + _TRAILING]
    names = [name for name in (*_LEADING, *others, *_TRAILING) if name in result]
    return [
        (str(name), _text(result[name]))
        for name in names
        if name != "fallback" or result[name] is not None
    ]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return textwrap.fill(str(value), _WIDTH - 14, break_long_words=False)
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return "{" + ", ".join(map(str, value)) + "}"
    if isinstance(value, np.ndarray):
        if value.ndim > 1 and (value.size > 16 or value.ndim > 2):
            return f"array of shape {value.shape}"
        return np.array2string(value, _WIDTH - 14, precision=7, threshold=16, edgeitems=3)
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value[:17])):
        return f"{type(value).__name__} of {len(value)}"
    return textwrap.shorten(str(value), 2 * _WIDTH, placeholder=" ...")
