"""The quick copy of a function that has no means of changing anything.

Most objectives read numbers and arrays, and call NumPy and helpers like themselves. They need none
of a sandbox's bookkeeping, which would be a good part of a small solve's time.
"""

from itertools import repeat
from types import CellType, FunctionType
from typing import Any

from numpy import ndarray

from talweg._tracing.bytecode import facts
from talweg._tracing.library import ATOMS, LIGHT, is_users
from talweg._tracing.namespace import builtins_of

_MAX_DEPTH = 4
_BUILTINS = builtins_of(LIGHT)
_SHARED = LIGHT.known


class NeedsSandbox(Exception):
    pass


def copy(value: Any, depth: int = 0) -> Any:
    kind = type(value)
    if kind in ATOMS:
        return value
    if kind is ndarray:
        if value.dtype.hasobject:
            raise NeedsSandbox
        view = value.view()
        view.setflags(False)
        return view
    found = _SHARED.get(id(value))
    if found is not None:
        return found
    if depth < _MAX_DEPTH:
        if kind is FunctionType:
            return _function(value, depth + 1)
        if kind is tuple:
            return tuple(map(copy, value, repeat(depth + 1)))
    raise NeedsSandbox  # which will also make known a library's function met for the first time


def _function(function: Any, depth: int) -> Any:
    code, real = function.__code__, function.__globals__
    known = facts(code)
    if (
        not known.is_simple
        or function.__kwdefaults__
        or function.__dict__
        or not is_users(function)
    ):
        raise NeedsSandbox
    closure, defaults = function.__closure__, function.__defaults__
    if not (known.globals or closure or defaults):
        return function
    scope = {"__builtins__": _BUILTINS}
    for name in known.globals:
        if name in real:
            scope[name] = copy(real[name], depth)
    if closure:
        cells = []
        for cell in closure:
            content = cell.cell_contents
            cells.append(cell if type(content) in ATOMS else CellType(copy(content, depth)))
        closure = tuple(cells)
    return FunctionType(code, scope, None, defaults and copy(defaults, depth), closure)
