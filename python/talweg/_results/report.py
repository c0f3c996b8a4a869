"""A result as text."""

from collections.abc import Mapping
from typing import Any


def text_report(result: Mapping[str, Any]) -> str:
    width = max((len(str(name)) for name in result), default=0)
    return "\n".join(f"{name!s:>{width}}: {value}" for name, value in result.items())
