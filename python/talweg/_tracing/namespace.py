"""Where copied code looks up names: its globals, the user's modules and the builtins."""

import builtins
import sys
from functools import cache
from types import FrameType, ModuleType
from typing import TYPE_CHECKING, Any

from talweg._tracing.placeholders import Refusing

if TYPE_CHECKING:
    from talweg._tracing.library import Library
    from talweg._tracing.sandbox import Sandbox

ABSENT: Any = object()


class Namespace(dict[str, Any]):
    """The globals of copied functions."""

    __slots__ = ("initial", "real", "sandbox")
    initial: dict[str, Any]
    real: dict[str, Any]
    sandbox: "Sandbox"

    def __missing__(self, name: str) -> Any:
        value = self.real.get(name, ABSENT)
        if value is ABSENT:
            value = vars(builtins)[name]
        self[name] = self.initial[name] = value = self.sandbox.copy(value)
        return value

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.real

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class UserModule:
    """A module of the user's, whose attributes are the globals of its copied functions."""

    def __init__(self, namespace: Namespace) -> None:
        object.__setattr__(self, "namespace", namespace)

    def __getattribute__(self, name: str) -> Any:
        namespace = object.__getattribute__(self, "namespace")
        if name == "__class__":
            return ModuleType
        if name in namespace:
            return namespace[name]
        if "__getattr__" not in namespace.real:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        value = getattr(sys.modules[namespace["__name__"]], name)
        namespace.sandbox.kept.append(value)
        return namespace.sandbox.copy(value)

    def __setattr__(self, name: str, value: Any) -> None:
        object.__getattribute__(self, "namespace")[name] = value


def _import(
    name: str, scope: Any = None, local: Any = None, names: Any = (), level: int = 0
) -> Any:
    module = __import__(name, scope.real if type(scope) is Namespace else scope, None, names, level)
    try:
        sandbox = enclosing()
    except RuntimeError:
        # Compiled code that a quick copy calls imports through here too, and takes the module from
        # sys.modules. It must not meet an error: NumPy's `ufunc.outer` would crash.
        return Refusing(module, f"the function imports {name}")
    return sandbox.copy(module)


def _eval(source: Any, scope: Any = None, local: Any = None) -> Any:
    """The function's own call of eval, which looks past Namespace.__missing__."""
    if scope is None:
        caller = sys._getframe(1)
        scope, local = caller.f_globals, caller.f_locals if local is None else local
    code = compile(source.strip(), "<string>", "eval") if isinstance(source, str) else source
    for name in code.co_names:
        scope.get(name)
    if "__builtins__" not in scope:
        scope = {**scope, "__builtins__": builtins_of(enclosing().library)}
    return eval(code, scope, local)


def enclosing() -> "Sandbox":
    """The sandbox of the copied function that is running."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        if isinstance(frame.f_globals, Namespace):
            return frame.f_globals.sandbox
        frame = frame.f_back
    raise RuntimeError("no function is being traced")


@cache
def builtins_of(library: "Library") -> dict[str, Any]:
    # In a sandbox, only `import`, `class` and `eval` reach these: other code goes by Namespace.
    library.known.update({id(__import__): _import, id(eval): _eval})
    return {
        name: library.replace(value) if callable(value) else value
        for name, value in vars(builtins).items()
        if name != "_"
    }
