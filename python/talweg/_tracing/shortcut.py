"""The quick copy of a function that has no means of changing anything.

Most objectives read numbers and arrays, and call NumPy and helpers like themselves. They need none
of a sandbox's bookkeeping, which would be a good part of a small solve's time. In the copy, which
bindings/tracing/shortcut.cpp makes, arrays are read-only and libraries have their stand-ins. Any
other value needs a sandbox, as does a library's function that is met for the first time.
"""

from types import FunctionType
from typing import Any

from talweg._tracing.bytecode import facts
from talweg._tracing.library import ATOMS, LIGHT, is_users
from talweg._tracing.namespace import builtins_of

_MOST_VETTED = 2048
# By the identity of the code: the global names that it reads, its module's name, and the code.
_VETTED: dict[int, tuple[Any, ...]] = {}


def _vet(function: FunctionType) -> tuple[str, ...] | None:
    """The global names that a simple function reads; None for any other function."""
    code = function.__code__
    known = facts(code)
    if not known.is_simple or not is_users(function):
        return None
    if len(_VETTED) >= _MOST_VETTED:
        _VETTED.clear()
    _VETTED[id(code)] = known.globals, function.__globals__.get("__name__"), code
    return known.globals


def withdraw(function: FunctionType) -> None:
    """Send a function straight to the sandbox from now on."""
    # talweg's own wrappers serve many functions, so they keep the shortcut.
    if not str(function.__module__).startswith("talweg."):
        facts(function.__code__).is_simple = False
        _VETTED.pop(id(function.__code__), None)


TABLES = ATOMS, LIGHT.known, builtins_of(LIGHT), _VETTED, _vet
