"""The little that is asked of code objects. Answers depend on the code alone, so they are kept."""

import dis
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType

# A `try` or `with` block, from Python 3.11 on and before it.
_HANDLERS = {
    dis.opmap[name]
    for name in ("PUSH_EXC_INFO", "SETUP_FINALLY", "SETUP_WITH")
    if name in dis.opmap
}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=1024)
def can_catch(code: CodeType) -> bool:
    """Whether the code, or a function defined in it, might swallow an exception."""
    return any(not _HANDLERS.isdisjoint(part.co_code[::2]) for part in _nested(code))


@lru_cache(maxsize=1024)
def mention(code: CodeType, name: str) -> tuple[bool, int] | None:
    """Whether the code assigns a variable or attribute, and the line where it does or reads it."""
    found = None
    for part in _nested(code):
        if name not in part.co_names and name not in part.co_freevars:
            continue
        starts = dict(dis.findlinestarts(part))
        line = part.co_firstlineno
        for instruction in dis.get_instructions(part):
            line = starts.get(instruction.offset) or line
            if instruction.argval == name:
                if instruction.opname.startswith("STORE"):
                    return True, line
                found = found or (False, line)
    return found
