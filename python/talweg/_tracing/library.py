"""What becomes of NumPy, SciPy, pandas and the standard library in a sandbox.

A function with a rule gets a stand-in; one that is known to be free of effects stays; any other
refuses when it is used. Objects are recognized by identity, so the style of import is no matter.
"""

import sys
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

import talweg
from talweg._core import tracing as core
from talweg._tracing import effects
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules import dispatch
from talweg._tracing.rules.dispatch import area, words

# Immutable, and holding nothing that is not.
ATOMS = frozenset(
    [type(None), bool, int, float, complex, str, bytes, range, slice, type(...), object]
) | {type(NotImplemented), np.float64, np.float32, np.int64, np.int32, np.bool_, np.complex128}

_PUBLIC = frozenset(dir(talweg))
_NUMERICAL = frozenset({"numpy", "scipy", "pandas"})
# The type of scipy.fft's transforms gives its module as "uarray".
_LIBRARIES = _NUMERICAL | sys.stdlib_module_names | {"uarray"}
# Parts of the standard library whose functions touch nothing but their arguments.
_PURE = frozenset(
    words(
        "abc bisect builtins cmath collections contextlib copy dataclasses decimal enum "
        "fractions functools heapq itertools math numbers operator re statistics string types "
        "typing"
    )
)
# Modules whose instances do not change when they are used.
_VALUES = (
    *("numpy.polynomial", "numpy.dtypes", "scipy.interpolate", "scipy.spatial", "scipy.special"),
    *("pandas._libs.tslibs", "pandas.core.indexes", "datetime", "decimal", "fractions", "operator"),
    *("re", "typing", "dataclasses"),
)
# Of those, the ones whose attributes a function might set.
_ASSIGNABLE = ("numpy.polynomial", "scipy.interpolate", "scipy.spatial")
_FUNCTION_TYPES = words(
    "_ArrayFunctionDispatcher _Function RClass CClass cython_function_or_method"
)
_VALUE_TYPES = frozenset(
    words(
        "finfo iinfo poly1d float_info version_info Index RangeIndex DatetimeIndex MultiIndex "
        "Timestamp Timedelta method_descriptor wrapper_descriptor UnionType GenericAlias "
        "_NoValueType"
    )
)


@lru_cache(maxsize=4096)
def is_library(module: object) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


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


class LibraryModule(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        core.refuse(f"the function sets {self.__name__}.{name}")


class Library:
    """The stand-ins of one way of running a function. They hold no state of a trace.

    `traced`: whether rules apply at all. `thorough`: whether every numeric array becomes a tracer.
    That is slower, but then `a[i] = t`, `a.dot(t)` and `np.exp([t, u])` work for any `a`.
    """

    def __init__(self, *, traced: bool, thorough: bool) -> None:
        self.traced = traced
        self.thorough = thorough
        self.known: dict[int, Any] = {}
        self._originals: list[Any] = []  # keeps each id taken

    adopt = staticmethod(dispatch.adopt)

    def replace(self, value: Any) -> Any:
        """The stand-in of a module, function or class."""
        if type(value) in ATOMS:
            return value
        found = self.known.get(id(value))
        if found is None:
            found = self._module(value) if isinstance(value, ModuleType) else self._callable(value)
            found = self._remember(value, found)
        return found

    def _remember(self, value: Any, found: Any) -> Any:
        self._originals.append(value)
        return self.known.setdefault(id(value), found)

    def instance(self, value: Any, sandbox: Any) -> Any:
        """The stand-in of any other object whose class is a library's."""
        kind = type(value)
        module, name = str(kind.__module__), kind.__name__
        if kind is np.ufunc and value.__name__.endswith("(vectorized)"):
            return Refusing(value, "the function inside numpy.frompyfunc cannot be traced")
        if kind is np.ufunc or name in _FUNCTION_TYPES:
            return self.replace(value)
        if name == "MaskedArray" and not value.dtype.hasobject:
            copy = value.copy()
            copy.setflags(write=False)
            np.asarray(copy._mask).setflags(write=False)
            return copy
        if kind is np.matrix:
            return area("matrices").private_copy(value, sandbox)
        if module == "logging" and hasattr(value, "isEnabledFor"):
            return effects.QuietLogger(value)
        if module.startswith("pandas") and name in ("DataFrame", "Series"):
            return area("frames").private_copy(value, sandbox)
        if module.startswith("numpy.polynomial") and (found := area("polynomials").stand_in(value)):
            return found
        if module.startswith("scipy"):
            part = module.split(".")[1]
            # Without rules, these would meet the library's own objects and not their like.
            if part in ("stats", "interpolate") or (self.traced and part in ("sparse", "spatial")):
                found = area(part).stand_in(value)
                if found is not None:
                    return self._remember(value, found) if name.endswith("_gen") else found
            if part == "sparse" and hasattr(value, "tocoo"):
                return value.copy()
        if name in _VALUE_TYPES or any(f"{module}.".startswith(f"{home}.") for home in _VALUES):
            assignable = name == "poly1d" or module.startswith(_ASSIGNABLE)
            if sandbox and assignable:
                return sandbox.shallow_copy(value)
            return value
        if module.startswith("numpy") and name.endswith(("GridClass", "IndexExpression")):
            return value
        return Refusing(value, effects.describe(value))

    def _module(self, module: ModuleType) -> ModuleType:
        proxy = LibraryModule(module.__name__)

        def resolve(name: str) -> Any:
            value = getattr(module, name)
            if type(value) in ATOMS:
                found = value
            elif isinstance(value, ModuleType | type) or _is_function(value):
                found = self.replace(value)
            elif isinstance(value, dict) and module.__name__ == "scipy.constants":
                return dict(value)
            else:
                found = self.instance(value, None)
            if module.__name__.partition(".")[0] in _NUMERICAL | _PURE:
                vars(proxy)[name] = found
            return found

        vars(proxy)["__getattr__"] = resolve
        return proxy

    def _callable(self, value: Any) -> Any:
        if isinstance(value, type) and issubclass(value, BaseException):
            return value
        if value is type:
            return area("python").type_stand_in(self.replace)
        name = dispatch.public_name(value)
        if name.startswith("talweg."):
            return Refusing(value, f"talweg.{value.__name__} is called inside the function")
        found = effects.stand_in(name, value)
        if found is not None:
            return found
        package = name.partition(".")[0].lstrip("_")
        if package not in _NUMERICAL and package not in _PURE:
            return Refusing(value, f"{name} may have effects")
        if not self.traced:
            return value
        found = dispatch.stand_in(name, value, self.thorough)
        if self.thorough and package in _NUMERICAL and found is value and _is_function(value):
            return value if isinstance(value, type) else dispatch.adopting(value)
        return found


def _is_function(value: Any) -> bool:
    kind = type(value)
    return kind is np.ufunc or (callable(value) and hasattr(value, "__name__"))


LIGHT = Library(traced=True, thorough=False)
THOROUGH = Library(traced=True, thorough=True)
PLAIN = Library(traced=False, thorough=False)
