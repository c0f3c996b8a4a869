"""A private copy of everything that a function can reach.

The copy sees stand-ins where the original sees `math.exp` or `np.zeros`, so no shared module is
patched; and whatever it changes, it changes in the copy, where `purity` finds it. Globals and
instances are copied at their first use.
"""

import sys
from collections import ChainMap, Counter, OrderedDict, UserDict, UserList, defaultdict, deque
from collections.abc import Callable, Collection
from copy import copy as shallow
from enum import Enum
from functools import cached_property, lru_cache, partial
from types import (
    BuiltinFunctionType,
    CellType,
    FrameType,
    FunctionType,
    MappingProxyType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing import classes, effects
from talweg._tracing.bytecode import facts
from talweg._tracing.library import ATOMS, Library, is_library, is_users
from talweg._tracing.namespace import ABSENT, Namespace, UserModule, builtins_of
from talweg._tracing.placeholders import CopiedClass, Refusing

MAX_OBJECTS = 200_000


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
        if function.__dict__ and effects.is_errstate_wrapper(function):
            return self.copy(function.__wrapped__)
        known = facts(code)
        if known.may_ignore_read_only and self.buffers is None:
            raise ValueError("read-only views are not enough")  # the next attempt makes copies
        if self.caught is None and known.can_catch:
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
            self.fill_mapping(function, function.__dict__, copy.__dict__)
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
        cached = lru_cache(maxsize=None)(lambda *args, **kwargs: self.watch(inner(*args, **kwargs)))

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

    def copy_each(self, items: Any) -> list[Any]:
        if ATOMS.issuperset(map(type, items)):
            return list(items)
        return list(map(self.copy, items))

    def _immutable(self, items: Any) -> Any:
        return type(items)(self.copy_each(items))

    def _collection(self, items: Any) -> Any:
        copy = self.memo[id(items)] = items.copy()
        initial = self.copy_each(items)
        copy.clear()
        (copy.update if type(items) is set else copy.extend)(initial)
        self.collections.append((items, copy, list(copy) if type(items) is set else initial))
        return copy

    def fill_mapping(self, owner: Any, source: Any, target: Any) -> None:
        initial = {}
        if source:
            initial = dict(
                zip(self.copy_each(source), self.copy_each(source.values()), strict=True)
            )
            if isinstance(target, OrderedDict):
                OrderedDict.update(target, initial)
            else:
                dict.update(target, initial)
        self.mappings.append((owner, target, initial))

    def _dict(self, mapping: Any) -> Any:
        copy = self.memo[id(mapping)] = type(mapping)()
        if type(mapping) is defaultdict:
            copy.default_factory = self.copy(mapping.default_factory)
        self.fill_mapping(mapping, mapping, copy)
        return copy

    def _mapping_view(self, view: Any) -> Any:
        return MappingProxyType({self.copy(key): self.copy(view[key]) for key in view})

    def _record(self, record: Any) -> Any:
        kind: Any = type(record)
        copy = self.memo[id(record)] = kind.__new__(kind)
        self.fill_mapping(record, vars(record), vars(copy))
        return copy

    def shallow_copy(self, value: Any) -> Any:
        """Of a library's object, whose own code needs plain, writable arrays."""
        if not hasattr(value, "__dict__"):
            return value
        copy = shallow(value)
        for name, held in vars(value).items():
            if type(held) is np.ndarray:
                vars(copy)[name] = held.copy("K")
                self.arrays.append((held, vars(copy)[name]))
        self.mappings.append((value, vars(copy), dict(vars(copy))))
        return copy

    def watch(self, value: Any) -> Any:
        """Looks for changes in something made in the sandbox, which a real cache would keep."""
        if isinstance(value, list | set | deque):
            self.collections.append((value, value, list(value)))
        elif isinstance(value, dict | SimpleNamespace) or isinstance(type(value), CopiedClass):
            held = value if isinstance(value, dict) else getattr(value, "__dict__", {})
            self.mappings.append((value, held, dict(held)))
        elif isinstance(value, np.ndarray):
            self.arrays.append((value.copy(), value))
        return value

    def _other(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, type):
            return classes.copy_class(self, value)
        if issubclass(kind, np.void):  # a view of one row of a structured array
            return np.broadcast_to(value, ())[()]
        if issubclass(kind, np.generic):
            return value
        if issubclass(kind, Enum):
            return classes.copy_member(self, value)
        if issubclass(kind, BaseException):
            copy = self._record(value)
            copy.args = self.copy(value.args)
            return copy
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
            return classes.copy_instance(self, value)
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


_COPIERS: dict[Any, Callable[[Sandbox, Any], Any]] = {
    FunctionType: Sandbox._function,
    MethodType: Sandbox._method,
    BuiltinFunctionType: Sandbox._library_method,
    MethodWrapperType: Sandbox._library_method,
    partial: Sandbox._partial,
    type(builtins_of): Sandbox._cached,
    np.vectorize: Sandbox._vectorized,
    MappingProxyType: Sandbox._mapping_view,
    **dict.fromkeys((SimpleNamespace, ChainMap, UserDict, UserList), Sandbox._record),
    **dict.fromkeys((tuple, frozenset), Sandbox._immutable),
    **dict.fromkeys((np.ndarray, np.recarray, np.memmap), Sandbox._array),
    **dict.fromkeys((list, set, deque, bytearray), Sandbox._collection),
    **dict.fromkeys((dict, defaultdict, OrderedDict, Counter), Sandbox._dict),
    **dict.fromkeys(
        (property, cached_property, staticmethod, classmethod), classes.copy_descriptor
    ),
}
