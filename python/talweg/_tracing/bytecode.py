"""The little that is asked of code objects. Answers depend on the code alone, so they are kept."""

import dis
from collections.abc import Iterator
from types import CodeType


def _opcodes(names: str) -> frozenset[int]:
    """Those of the names that this version of Python has."""
    return frozenset(dis.opmap[name] for name in names.split() if name in dis.opmap)


_HANDLERS = _opcodes("PUSH_EXC_INFO SETUP_FINALLY SETUP_WITH")
_REACHING_OUT = _opcodes(
    "STORE_GLOBAL DELETE_GLOBAL STORE_ATTR DELETE_ATTR IMPORT_NAME LOAD_NAME LOAD_BUILD_CLASS"
)
_REFLECTION = frozenset({"setattr", "delattr", "eval", "exec", "globals", "vars", "__dict__"})
# NumPy's `ufunc.at` writes to a read-only array.
_PAST_READ_ONLY = frozenset({"at", "setflags", "writeable"})
_MAX_KEPT = 2048


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class Facts:
    """About some code and the functions defined in it.

    can_catch: it has a `try` or a `with`, so it might swallow an exception.
    may_ignore_read_only: it might write to an array that is marked read-only.
    is_simple: neither, and it assigns to no global, attribute or outer variable. This is
        withdrawn when the shortcut for simple functions has failed on it.
    globals: the global names that it may read, if it is simple.
    """

    def __init__(self, code: CodeType) -> None:
        self._code = code  # keeps its id taken
        self._mentions: dict[str, tuple[bool, int] | None] = {}
        parts = list(_nested(code))
        opcodes = {opcode for part in parts for opcode in part.co_code[::2]}
        names = {name for part in parts for name in part.co_names}
        self.can_catch = not _HANDLERS.isdisjoint(opcodes)
        self.may_ignore_read_only = not _PAST_READ_ONLY.isdisjoint(names)
        reaches_out = opcodes & _REACHING_OUT or names & _REFLECTION
        self.is_simple = not (self.can_catch or self.may_ignore_read_only or reaches_out)
        read = set()
        if self.is_simple and (names or code.co_freevars):
            for step in (step for part in parts for step in dis.get_instructions(part)):
                if step.opname == "LOAD_GLOBAL":
                    read.add(step.argval)
                elif step.opname in ("STORE_DEREF", "DELETE_DEREF"):
                    self.is_simple &= step.argval not in code.co_freevars
        self.globals = tuple(read)

    def mention(self, name: str) -> tuple[bool, int] | None:
        """Whether a variable or attribute is assigned, and the line where it is, or is read."""
        if name not in self._mentions:
            self._mentions[name] = max(self._places(name), key=lambda at: at[0], default=None)
        return self._mentions[name]

    def _places(self, name: str) -> Iterator[tuple[bool, int]]:
        for part in _nested(self._code):
            if name in part.co_names or name in part.co_freevars:
                starts, line = dict(dis.findlinestarts(part)), part.co_firstlineno
                for step in dis.get_instructions(part):
                    line = starts.get(step.offset) or line
                    if step.argval == name:
                        yield step.opname.startswith("STORE"), line


# By identity, since hashing a code object reads all of it.
_KEPT: dict[int, Facts] = {}


def facts(code: CodeType) -> Facts:
    found = _KEPT.get(id(code))
    if found is None:
        if len(_KEPT) >= _MAX_KEPT:
            _KEPT.clear()
        found = _KEPT[id(code)] = Facts(code)
    return found
