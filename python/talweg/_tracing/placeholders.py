"""Objects that take another's place and do nothing until they are used."""

from collections.abc import Callable
from typing import Any

from talweg._core import tracing as core

_ARITHMETIC = "add sub mul matmul truediv floordiv mod divmod pow and or xor lshift rshift"
_PROTOCOLS = (
    "call len iter next reversed contains getitem setitem delitem enter exit bool int float "
    "complex index round neg pos abs invert lt le gt ge eq ne str repr format setattr delattr"
)
# Python looks these up on the type, so __getattribute__ never sees them.
SPECIAL_METHODS = [f"__{name}__" for name in _PROTOCOLS.split()] + [
    f"__{side}{name}__" for name in _ARITHMETIC.split() for side in ("", "r")
]


class Refusing:
    """Stands for something with effects or hidden state. Any use of it ends the trace."""

    __slots__ = ("real", "reason")

    def __init__(self, real: object, reason: str) -> None:
        object.__setattr__(self, "real", real)
        object.__setattr__(self, "reason", reason)

    def __getattribute__(self, name: str) -> Any:
        if name == "__class__":
            return type(object.__getattribute__(self, "real"))
        return _refuse(self)

    def __instancecheck__(self, instance: object) -> bool:
        return isinstance(instance, object.__getattribute__(self, "real"))


def _refuse(self: Refusing, *args: object, **kwargs: object) -> Any:
    return core.refuse(object.__getattribute__(self, "reason"))


class Pending:
    """An instance that is copied at its first use, when it also takes on its proper class.

    An object often holds far more than the function touches: a figure, a connection, a parent.
    """

    def __getattribute__(self, name: str) -> Any:
        return getattr(complete(self), name)


class CopiedClass(type):
    """The class of a copy of one of the user's classes."""

    def __instancecheck__(cls, instance: object) -> bool:
        return issubclass(instance.__class__, cls)  # which completes a pending one


def pending(fill: Callable[[Any], None]) -> Any:
    shell = Pending()
    object.__setattr__(shell, "fill", fill)
    return shell


def complete(shell: Any) -> Any:
    object.__getattribute__(shell, "__dict__").pop("fill")(shell)
    return shell


def _completing(name: str) -> Callable[..., Any]:
    def method(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        kind = type(complete(self))
        if hasattr(kind, name):
            return getattr(kind, name)(self, *args, **kwargs)
        if name == "__bool__":
            return bool(self)
        if name == "__iter__":
            return iter(self)
        if name.strip("_").removeprefix("r") in _ARITHMETIC.split():
            return NotImplemented
        raise TypeError(f"{kind.__name__!r} object has no {name}")

    return method


for _name in SPECIAL_METHODS:
    setattr(Refusing, _name, _refuse)
for _name in [*SPECIAL_METHODS, "__hash__"]:
    setattr(Pending, _name, _completing(_name))
