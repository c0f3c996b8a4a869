"""What a function did to its sandbox, and whether that may go undone during a solve.

State that each call merely overwrites may: the real call at the answer leaves it as it would have
been. State that remembers earlier calls (a counter, a history, a best value) may not.
"""

from collections import deque
from collections.abc import Iterator
from operator import is_
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.bytecode import facts
from talweg._tracing.library import ATOMS
from talweg._tracing.namespace import ABSENT
from talweg._tracing.placeholders import Pending, Refusing
from talweg._tracing.rules.dispatch import varies
from talweg._tracing.sandbox import Sandbox

_DEPTH = 6


class Change(NamedTuple):
    owner: Any  # the user's own cell, container, object or array
    key: Any  # the name or key within it, or None for the whole
    before: Any
    after: Any

    @property
    def slot(self) -> tuple[int, Any]:
        owner = self.owner[0] if type(self.owner) is tuple else self.owner
        return id(owner), self.key if type(self.key) in ATOMS else _freeze(self.key, {}, _DEPTH)


def changes(sandbox: Sandbox) -> list[Change]:
    found = []
    for owner, cell, before, name in sandbox.cells:
        try:
            after = cell.cell_contents
        except ValueError:
            after = ABSENT
        if after is not before:
            found.append(Change(owner, name, before, after))
    for owner, live, initial in sandbox.mappings:
        if len(live) != len(initial) or (
            initial
            and not (
                all(map(is_, live.values(), initial.values())) and all(map(is_, live, initial))
            )
        ):
            found += _differences(owner, live, initial)
    for owner, live, items in sandbox.collections:
        if len(live) != len(items) or not all(map(is_, live, items)):
            found.append(Change(owner, None, items, live))
    for owner, copy in sandbox.arrays:
        found += _array_changes(owner, copy)
    return found


def _differences(owner: Any, live: Any, initial: dict[Any, Any]) -> Iterator[Change]:
    now = dict(live.items())
    for key in {**initial, **now}:
        before, after = initial.get(key, ABSENT), now.get(key, ABSENT)
        if after is not before and key not in ("__warningregistry__", "__slotnames__"):
            yield Change(owner, key, before, after)


def _array_changes(owner: Any, copy: Any) -> Iterator[Change]:
    if not isinstance(owner, np.ndarray):
        yield from (Change(owner, *change) for change in copy.changes_from(owner))
    elif varies(copy) or np.asarray(copy).tobytes() != owner.tobytes():
        yield Change(owner, None, owner, copy)


def plainly_accumulates(change: Change) -> bool:
    """A counter or a growing list, which need no further runs to recognize."""
    before, after = change.before, change.after
    if type(before) is int and type(after) is int:
        return after == before + 1
    return change.key is None and type(before) is list and len(after) > len(before)


def snapshot(sandbox: Sandbox, result: Any) -> dict[Any, Any]:
    """The changed state and the result, in a form that compares across sandboxes."""
    origins = _origins(sandbox)
    state: dict[Any, Any] = {None: _freeze(result, {}, _DEPTH)}
    for change in changes(sandbox):
        known = {} if change.key is None else origins
        after = _freeze(change.after, known, _DEPTH)
        if change.key is None or after != _freeze(change.before, known, _DEPTH):
            state[change.slot] = after
    return state


def _origins(sandbox: Sandbox) -> dict[int, int]:
    return {id(copy): key for key, copy in sandbox.memo.items()}


def _freeze(value: Any, origins: dict[int, int], depth: int) -> Any:
    if type(value) is core.Tracer:
        value = core.value(value)
    kind = type(value)
    if issubclass(kind, float):
        return float(value).hex()
    if kind in ATOMS or issubclass(kind, np.generic):
        return repr(value)
    if id(value) in origins:
        return origins[id(value)]
    if depth == 0 or _is_opaque(kind):
        return kind.__name__
    if issubclass(kind, np.ndarray) and not value.dtype.hasobject:
        return value.shape, value.tobytes()
    return tuple(_freeze(part, origins, depth - 1) for part in _parts(value))


def _is_opaque(kind: type) -> bool:
    return kind in (Pending, Refusing) or issubclass(kind, type | ModuleType)


def _parts(value: Any) -> Any:
    kind = type(value)
    if issubclass(kind, np.ndarray):
        return value.flat if value.dtype.hasobject else ()
    if hasattr(kind, "to_numpy"):
        return [value.to_numpy()]
    if issubclass(kind, dict):
        return value.items()
    if issubclass(kind, list | tuple | set | frozenset | deque | bytearray):
        return value
    if kind is FunctionType:
        return [cell.cell_contents for cell in value.__closure__ or ()]
    if kind is MethodType:
        return [value.__self__]
    return getattr(value, "__dict__", {}).items()


def following_the_point(sandbox: Sandbox, found: list[Change]) -> Change | None:
    """The first change of a traced run that left something which depends on the variable."""
    seen = set(_origins(sandbox))  # what happened within those is a change of its own
    visited = []  # keeps each id taken
    for change in found:
        waiting = [change.after]
        if change.key is None:
            seen.discard(id(change.after))
        while waiting:
            value = waiting.pop()
            kind = type(value)
            if kind is core.Tracer:
                if varies(value):
                    return change
            elif not (kind in ATOMS or id(value) in seen or _is_opaque(kind)):
                seen.add(id(value))
                visited.append(value)
                waiting.extend(_parts(value))
    return None


def describe(sandbox: Sandbox, change: Change) -> tuple[str, str, int]:
    """The reason for refusing a change, with the file and line that most likely made it."""
    codes = [function.__code__ for function, _ in sandbox.functions]
    for name in _names(sandbox, change):
        if type(name) is str:
            places = [(found, code) for code in codes if (found := facts(code).mention(name))]
            if places:
                (_, line), code = max(places, key=lambda place: place[0][0])
                return f"`{name}` changes from call to call", code.co_filename, line
    reason = "the function keeps state from call to call"
    return (reason, codes[0].co_filename, codes[0].co_firstlineno) if codes else (reason, "", 0)


def _names(sandbox: Sandbox, change: Change) -> Iterator[Any]:
    """The change's own name, then those under which its container is held."""
    yield change.key
    copy = sandbox.memo.get(id(change.owner), ABSENT)
    yield from (name for _, _, content, name in sandbox.cells if content is copy)
    for _, _, initial in sandbox.mappings:
        yield from (name for name, content in initial.items() if content is copy)
