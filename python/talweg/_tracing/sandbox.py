"""A private copy of everything that a function can reach.

The copy sees stand-ins where the original sees `math.exp` or `np.zeros`, so no shared module is
patched; and whatever it changes, it changes in the copy, where `purity` finds it. Globals and
instances are copied at their first use.
"""

import builtins
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Collection
from copy import copy as shallow
from enum import Enum
from functools import cache, cached_property, lru_cache, partial
from types import (
    BuiltinFunctionType,
    CellType,
    FrameType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

import talweg
from talweg._core import tracing as core
from talweg._tracing.bytecode import facts
from talweg._tracing.library import ATOMS, Library, is_library
from talweg._tracing.placeholders import CopiedClass, Pending, Refusing, complete, pending
from talweg._tracing.rules.dispatch import words

MAX_OBJECTS = 200_000
ABSENT: Any = object()

_PUBLIC = frozenset(dir(talweg))
_MARKER_BASES = ("abc", "typing")
_NOT_INHERITED = frozenset(
    words(
        "__dict__ __weakref__ __slots__ __init_subclass__ __del__ __abstractmethods__ _abc_impl "
        "__annotations__ __orig_bases__ __parameters__ __module__ __doc__ __firstlineno__ "
        "__static_attributes__ __slotnames__"
    )
)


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
    sandbox = enclosing()
    real = scope.real if type(scope) is Namespace else scope
    return sandbox.copy(__import__(name, real, None, names, level))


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
def builtins_of(library: Library) -> dict[str, Any]:
    # Reached only by `import`, `class` and `eval`: other code finds builtins through Namespace.
    library.known.update({id(__import__): _import, id(eval): _eval})
    return {
        name: library.replace(value) if callable(value) else value
        for name, value in vars(builtins).items()
        if name != "_"
    }


class Sandbox:
    """`copy` translates an object; the lists say where to look for changes afterwards.

    Arrays are read-only views. If `buffers` is given they are writable copies, and those whose
    id is in it are tracers.
    """

    # What most functions never need is left at these defaults.
    caught: list[tuple[str, int, BaseException]] | None = None
    generator: Any = None
    outer_hook: Any = None

    def __init__(self, library: Library, buffers: Collection[int] | None = None) -> None:
        self.library = library
        self.shared = library.known
        self.buffers = buffers
        self.memo: dict[int, Any] = {}
        self.namespaces: dict[int, Namespace] = {}
        self.functions: list[Any] = []
        self.kept: list[Any] = []
        # Each entry is (original, copy, what the copy held at first).
        self.cells: list[tuple[Any, Any, Any, str]] = []
        self.mappings: list[tuple[Any, Any, dict[Any, Any]]] = []
        self.collections: list[tuple[Any, Any, list[Any]]] = []
        self.arrays: list[tuple[Any, Any]] = []

    def close(self) -> None:
        """Breaks the cycles, so that the user's arrays are let go at once."""
        if self.caught is not None:
            self.stop_watching()
        for namespace in self.namespaces.values():
            namespace.clear()
            namespace.initial.clear()
        self.__dict__.clear()

    def copy(self, value: Any) -> Any:
        kind = type(value)
        if kind in ATOMS:
            return value
        key = id(value)
        found = self.shared.get(key)
        if found is None:
            memo = self.memo
            found = memo.get(key)
            if found is None:
                if len(memo) > MAX_OBJECTS:
                    core.refuse(f"the function reaches more than {MAX_OBJECTS:,} objects")
                found = memo[key] = _COPIERS.get(kind, Sandbox._other)(self, value)
        return found

    # Exceptions that the user's code catches

    def _watch_exceptions(self) -> None:
        caught = self.caught = []

        def on_event(frame: FrameType, event: str, detail: Any) -> Any:
            if event == "exception" and not issubclass(detail[0], StopIteration | GeneratorExit):
                caught.append((frame.f_code.co_filename, frame.f_lineno, detail[1]))
            return on_event

        def on_call(frame: FrameType, event: str, detail: Any) -> Any:
            if type(frame.f_globals) is not Namespace:
                return None
            frame.f_trace_lines = False
            return on_event

        self.outer_hook = sys.gettrace()
        sys.settrace(on_call)

    def stop_watching(self) -> None:
        sys.settrace(self.outer_hook)

    # Code

    def _namespace(self, real: dict[str, Any]) -> Namespace:
        namespace = self.namespaces.get(id(real))
        if namespace is None:
            initial = {"__builtins__": builtins_of(self.library), "__name__": real.get("__name__")}
            namespace = self.namespaces[id(real)] = Namespace(initial)
            namespace.real, namespace.sandbox, namespace.initial = real, self, initial
            self.mappings.append((real, namespace, initial))
        return namespace

    def _function(self, function: Any) -> Any:
        scope, code = function.__globals__, function.__code__
        if not is_users(function):
            return self.library.replace(function)
        if self.caught is None and facts(code).can_catch:
            self._watch_exceptions()

        memo, closure, fresh = self.memo, function.__closure__, []
        if closure:
            cells = []
            for name, cell in zip(code.co_freevars, closure, strict=True):
                twin = memo.get(id(cell))
                if twin is None:
                    twin = memo[id(cell)] = CellType()
                    fresh.append((name, cell, twin))
                cells.append(twin)
            closure = tuple(cells)
        copy = memo[id(function)] = FunctionType(code, self._namespace(scope), None, None, closure)
        self.functions.append((function, copy))
        for name, cell, twin in fresh:
            try:
                content = cell.cell_contents
            except ValueError:
                content = ABSENT
            else:
                twin.cell_contents = content = self.copy(content)
            self.cells.append((cell, twin, content, name))
        if function.__defaults__:
            copy.__defaults__ = tuple(map(self.copy, function.__defaults__))
        if function.__kwdefaults__:
            copy.__kwdefaults__ = self.copy(function.__kwdefaults__)
        if function.__dict__:
            self._fill_mapping(function, function.__dict__, copy.__dict__)
        else:
            self.mappings.append((function, copy.__dict__, {}))
        return copy

    def _method(self, method: Any) -> Any:
        owner, function = method.__self__, method.__func__
        if is_library(getattr(function, "__module__", None)):
            return self._library_method(method)
        return MethodType(self.copy(function), self.copy(owner))

    def _library_method(self, method: Any) -> Any:
        owner = method.__self__
        if owner is None or isinstance(owner, ModuleType):
            return self.library.replace(method)
        if owner is getattr(sys.modules.get("numpy.random.mtrand"), "_rand", None):
            return self.library.replace(method)
        owner = self.copy(owner)
        return owner if type(owner) is Refusing else getattr(owner, method.__name__)

    def _partial(self, function: Any) -> Any:
        copy = self.copy
        return partial(copy(function.func), *copy(function.args), **copy(function.keywords))

    def _cached(self, function: Any) -> Any:
        inner = self.copy(function.__wrapped__)
        cached = lru_cache(maxsize=None)(lambda *args, **kwargs: inner(*args, **kwargs))

        def call(*args: Any, **kwargs: Any) -> Any:
            if core.Tracer in map(type, (*args, *kwargs.values())):
                core.refuse(f"{function.__name__} keeps its arguments in a cache")
            return cached(*args, **kwargs)

        return call

    def _vectorized(self, function: Any) -> Any:
        return self.library.replace(np.vectorize)(
            self.copy(function.pyfunc),
            otypes=function.otypes,
            excluded=function.excluded,
            signature=function.signature,
        )

    def _module(self, module: ModuleType) -> Any:
        if is_library(module.__name__):
            return self.library.replace(module)
        return UserModule(self._namespace(vars(module)))

    # Data

    def _array(self, array: Any) -> Any:
        if array.dtype.hasobject:
            copy = self.memo[id(array)] = np.empty(array.shape, object)
            for index, item in np.ndenumerate(array):
                copy[index] = self.copy(item)
            self.collections.append((array, _Entries(copy), list(copy.flat)))
            return copy
        if self.buffers is None:
            copy = array.view()
            copy.setflags(False)
        else:
            copy = array.copy()
        if self.library.thorough or id(array) in (self.buffers or ()):
            copy = self.library.adopt(copy)
        if self.buffers is not None or not isinstance(copy, np.ndarray):
            self.arrays.append((array, copy))
        return copy

    def _items(self, items: Any) -> list[Any]:
        if ATOMS.issuperset(map(type, items)):
            return list(items)
        return list(map(self.copy, items))

    def _tuple(self, items: tuple[Any, ...]) -> Any:
        return tuple(self._items(items))

    def _collection(self, items: Any) -> Any:
        copy = self.memo[id(items)] = items.copy()
        initial = self._items(items)
        copy.clear()
        (copy.update if type(items) is set else copy.extend)(initial)
        self.collections.append((items, copy, list(copy) if type(items) is set else initial))
        return copy

    def _fill_mapping(self, owner: Any, source: Any, target: Any) -> None:
        initial = {}
        if source:
            initial = dict(zip(self._items(source), self._items(source.values()), strict=True))
            if isinstance(target, OrderedDict):
                OrderedDict.update(target, initial)
            else:
                dict.update(target, initial)
        self.mappings.append((owner, target, initial))

    def _dict(self, mapping: Any) -> Any:
        copy = self.memo[id(mapping)] = type(mapping)()
        if type(mapping) is defaultdict:
            copy.default_factory = self.copy(mapping.default_factory)
        self._fill_mapping(mapping, mapping, copy)
        return copy

    def _record(self, record: Any) -> Any:
        copy = self.memo[id(record)] = type(record)()
        self._fill_mapping(record, vars(record), vars(copy))
        return copy

    def shallow_copy(self, value: Any) -> Any:
        if not hasattr(value, "__dict__"):
            return value
        copy = shallow(value)
        self.mappings.append((value, vars(copy), dict(vars(copy))))
        return copy

    # Classes and their instances

    def _class(self, kind: type) -> Any:
        if is_library(kind.__module__):
            return self.library.replace(kind)
        if issubclass(kind, BaseException | Enum):
            return kind
        if _foundation(kind) is None:
            return Refusing(kind, f"the class {kind.__name__} cannot be copied for tracing")
        bases = tuple(
            base if is_library(base.__module__) else self.copy(base)
            for base in kind.__bases__
            if base.__module__ not in _MARKER_BASES
        )
        if id(kind) in self.memo:  # a base refers to it
            return self.memo[id(kind)]
        copy = self.memo[id(kind)] = CopiedClass(
            kind.__name__, bases, {"__module__": kind.__module__}
        )
        for name, member in vars(kind).items():
            if name in _NOT_INHERITED or type(member) in _STORAGE:
                continue
            if not name.startswith("__dataclass_") and type(member).__name__ != "_tuplegetter":
                descriptor, member = hasattr(type(member), "__get__"), self.copy(member)
                if descriptor and type(member) is Pending:
                    complete(member)
            setattr(copy, name, member)
        self.mappings.append((kind, vars(copy), dict(vars(copy))))
        return copy

    def _instance(self, instance: Any) -> Any:
        kind = type(instance)
        foundation = _foundation(kind)
        if foundation is object:
            return pending(partial(self._fill_instance, instance))
        if foundation is None:
            return Refusing(instance, f"a {kind.__name__} object may have hidden state")
        if foundation is tuple:
            copy: Any = tuple.__new__(self.copy(kind), self._items(instance))
        elif foundation is list:
            copy = self.memo[id(instance)] = list.__new__(self.copy(kind))
            list.extend(copy, initial := self._items(instance))
            self.collections.append((instance, copy, initial))
        else:
            base: Any = OrderedDict if isinstance(instance, OrderedDict) else dict
            copy = self.memo[id(instance)] = base.__new__(self.copy(kind))
            self._fill_mapping(instance, dict(base.items(instance)), copy)
        self._fill_attributes(instance, copy)
        return copy

    def _fill_instance(self, instance: Any, shell: Any) -> None:
        object.__setattr__(shell, "__class__", self.copy(type(instance)))
        self._fill_attributes(instance, shell)

    def _fill_attributes(self, instance: Any, copy: Any) -> None:
        kind = type(instance)
        state = dict(object.__getattribute__(instance, "__dict__")) if kind.__dictoffset__ else {}
        for base in kind.__mro__:
            if "__slots__" in vars(base):
                for name, slot in vars(base).items():
                    if type(slot) is MemberDescriptorType and hasattr(instance, name):
                        state[name] = slot.__get__(instance)
        if type(copy).__dictoffset__:
            owner = (instance,) if isinstance(instance, dict) else instance
            self._fill_mapping(owner, state, object.__getattribute__(copy, "__dict__"))

    def _descriptor(self, member: Any) -> Any:
        if type(member) is property:
            return property(*map(self.copy, (member.fget, member.fset, member.fdel)))
        if type(member) is cached_property:
            copy = cached_property(self.copy(member.func))
            copy.attrname = member.attrname
            return copy
        return type(member)(self.copy(member.__func__))

    def _other(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, type):
            return self._class(value)
        if issubclass(kind, np.generic | Enum | BaseException):
            return value
        if issubclass(kind, ModuleType):
            return self._module(value)
        package = str(kind.__module__).partition(".")[0]
        if package == "talweg" and kind.__name__ == "Kernel":
            return value  # called with a tracer, it adds its own recording to the trace
        if package == "numba" and hasattr(value, "py_func"):
            return self.copy(value.py_func)
        if package == "argparse" and kind.__name__ == "Namespace":
            return self._record(value)
        if not is_library(package):
            return self._instance(value)
        if package == "scipy" and issubclass(kind, dict):
            return self._dict(value)
        return self.library.instance(value, self)


class _Entries:
    """An object array as a flat collection."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return int(self.array.size)

    def __iter__(self) -> Any:
        return iter(self.array.flat)


def is_users(function: Any) -> bool:
    """Whether to copy it. A library's closure may hold the user's code, as talweg's do."""
    home = function.__globals__.get("__name__")
    if home == "__main__":
        return True
    if is_library(home):
        return function.__closure__ is not None and (
            "<locals>" in function.__qualname__ or not is_library(function.__module__)
        )
    return function.__qualname__ not in _PUBLIC or str(home).partition(".")[0] != "talweg"


def _foundation(kind: type) -> type | None:
    """The built-in type that holds an instance's state, or None if some of it is out of reach."""
    found: type = object
    for base in kind.__mro__[:-1]:
        if base in (tuple, list, dict, OrderedDict):
            found = base
        elif base.__module__ in _MARKER_BASES:
            continue
        elif base.__module__ != "collections.abc" and (
            is_library(base.__module__) or not _is_written_in_python(base)
        ):
            return None
    return found


def _is_written_in_python(kind: type) -> bool:
    members = vars(kind)
    return (
        bool(kind.__flags__ & (1 << 9))  # a heap type
        and type(members.get("__new__")) is not BuiltinFunctionType
        and ("__slots__" in members or kind.__dictoffset__ != 0)
    )


_STORAGE = (MemberDescriptorType, GetSetDescriptorType)
_COPIERS: dict[Any, Callable[[Sandbox, Any], Any]] = {
    FunctionType: Sandbox._function,
    MethodType: Sandbox._method,
    BuiltinFunctionType: Sandbox._library_method,
    MethodWrapperType: Sandbox._library_method,
    partial: Sandbox._partial,
    type(builtins_of): Sandbox._cached,
    np.vectorize: Sandbox._vectorized,
    SimpleNamespace: Sandbox._record,
    tuple: Sandbox._tuple,
    **dict.fromkeys((np.ndarray, np.recarray, np.memmap), Sandbox._array),
    **dict.fromkeys((list, set, deque, bytearray), Sandbox._collection),
    **dict.fromkeys((dict, defaultdict, OrderedDict, Counter), Sandbox._dict),
    **dict.fromkeys((property, cached_property, staticmethod, classmethod), Sandbox._descriptor),
}
