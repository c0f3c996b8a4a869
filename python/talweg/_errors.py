"""talweg's own exceptions and warnings."""

import sys
import warnings
from types import FrameType
from typing import Any


class OptimizeWarning(UserWarning):
    """Something about a call or its answer needs the caller's attention.

    >>> import warnings, talweg
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     _ = talweg.minimize(lambda x: x[0] ** 2, [1.0], options={"colour": "red"})
    >>> caught[0].category is talweg.OptimizeWarning
    True
    """

    __module__ = "talweg"


class TraceError(Exception):
    """A function could not be compiled. The message says where and why.

    >>> import talweg
    >>> def noisy(x):
    ...     print("called")
    ...     return x[0] ** 2
    >>> try:
    ...     talweg.compile(noisy, [1.0])
    ... except talweg.TraceError as error:
    ...     print("print" in str(error))
    True
    """

    __module__ = "talweg"


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    """Warn at the line that called talweg."""
    frame: FrameType | None = sys._getframe(1)
    level = 2
    while frame and frame.f_globals.get("__name__", "").startswith("talweg."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Any, most: int) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
