"""Small adapters around a user's function."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def with_keywords(fun: Any, keywords: Mapping[str, Any]) -> Any:
    """What is not callable, such as the name of a difference scheme, stays as it is."""
    return (lambda *arguments: fun(*arguments, **keywords)) if callable(fun) else fun


def remembering(compute: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that gives a value and its derivatives, which a solver asks for in turn."""
    last: dict[bytes, Any] = {}

    def remembered(x: Any, *args: Any) -> Any:
        if (key := np.asarray(x, float).tobytes()) not in last:
            last.clear()
            last[key] = compute(x, *args)
        return last[key]

    return remembered
