"""Finds the rule for a call, whether NumPy's dispatch or a stand-in brought it here."""

import sys
from collections.abc import Callable, Iterable
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from talweg._core import tracing as core
from talweg._core.tracing import Tracer

Rule = Callable[..., Any]
AnyRule = TypeVar("AnyRule", bound=Rule)

RULES: dict[str, Rule] = {}  # used when an argument is traced
STAND_INS: dict[str, Any] = {}  # used whatever the arguments
UFUNCS: dict[str, Rule] = {}  # by the ufunc's own name
METHODS: dict[str, Rule] = {}  # of a tracer, where they differ from the function of that name
PROPERTIES: dict[str, Rule] = {}

PLAIN_TARGET = "a traced value is stored in a plain NumPy array"

# The modules that hold the rules for each public module, imported when first needed.
_AREAS = {
    "builtins": ["python"],
    "math": ["python"],
    "cmath": ["python"],
    "statistics": ["python"],
    "numpy": [
        "creation",
        "elementwise",
        "reductions",
        "moving",
        "ordering",
        "products",
        "convolution",
        "calculus",
        "matrices",
        "polynomials",
    ],
    "numpy.linalg": ["linalg", "products"],
    "numpy.fft": ["fourier", "moving"],
    "numpy.lib.scimath": ["complexes"],
    "numpy.lib.stride_tricks": ["moving"],
    **{
        f"numpy.polynomial.{family}": ["polynomials"]
        for family in ("polynomial", "chebyshev", "legendre", "hermite", "laguerre")
    },
    "numpy.random": [],
    "scipy.special": ["special"],
    "scipy.linalg": ["linalg"],
    "scipy.stats": ["stats", "random_variables"],
    "scipy.signal": ["signal"],
    "scipy.fft": ["fourier"],
    "scipy.ndimage": ["ndimage"],
    "scipy.integrate": ["calculus", "quadrature"],
    "scipy.interpolate": ["interpolate"],
    "scipy.sparse": ["sparse"],
    "scipy.sparse.linalg": ["sparse"],
    "scipy.spatial": ["spatial"],
    "scipy.spatial.distance": ["spatial"],
    "scipy.spatial.transform": ["rotations"],
    "scipy.optimize": ["calculus"],
    "pandas": ["frames"],
}


class Unsupported(TypeError):
    """A rule does not cover these arguments."""


def _registering(table: dict[str, Any]) -> Callable[..., Callable[[AnyRule], AnyRule]]:
    def named(*names: str) -> Callable[[AnyRule], AnyRule]:
        def register(function: AnyRule) -> AnyRule:
            table.update(dict.fromkeys(names, function))
            return function

        return register

    return named


rule = _registering(RULES)
replaces = _registering(STAND_INS)
ufunc_rule = _registering(UFUNCS)
method = _registering(METHODS)


def words(text: str) -> list[str]:
    return text.split()


def require(condition: object, what: str) -> None:
    if not condition:
        raise Unsupported(what)


@cache
def area(name: str) -> Any:
    return import_module(f"talweg._tracing.rules.{name}")


@cache
def _load(module: str) -> None:
    for name in _AREAS.get(module, ()):
        area(name)


def public_name(value: Any) -> str:
    """Such as "numpy.linalg.norm", wherever the library happens to define it."""
    name = getattr(value, "__name__", None)
    if name is None:
        name = {"RClass": "r_", "CClass": "c_"}.get(type(value).__name__, type(value).__name__)
    for module in _AREAS:
        if module in sys.modules and vars(sys.modules[module]).get(name) is value:
            return f"{module}.{name}"
    owner = getattr(value, "__self__", None)
    home = getattr(value, "__module__", None) or type(value if owner is None else owner).__module__
    return f"{home}.{name}"


# What a call's arguments hold

TRACED, COMPLEX, LABELLED, MATRIX = 1, 2, 4, 8
_SEQUENCES = (list, tuple)
_PLAIN = frozenset({float, int, bool, str, type(None), np.float64, np.int64})


class Substitute:
    """Takes the place of a library's object."""

    def example(self) -> Any:
        """An object of the library's class, for `isinstance` and `hasattr` to look at."""
        raise NotImplementedError


class Composite(Substitute, NDArrayOperatorsMixin):
    """An array made of tracers: complex, or with pandas' labels."""

    flags_found: int
    __array_priority__ = __pandas_priority__ = 5000

    def __array_ufunc__(self, ufunc: Any, how: str, *inputs: Any, **kwargs: Any) -> Any:
        return on_ufunc(ufunc, how, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return on_function(function, args, kwargs)

    def parts(self) -> tuple[Tracer, ...]:
        raise NotImplementedError

    def thawed(self) -> Any:
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if not all(map(core.is_constant, self.parts())):
            core.refuse("a traced value is converted to a plain array")
        return np.asarray(self.thawed(), dtype)


def survey(values: Iterable[Any]) -> int:
    """The kinds of array among the values, and in their lists and tuples."""
    found = 0
    for value in values:
        kind = type(value)
        if kind is Tracer:
            found |= TRACED
        elif kind in _PLAIN:
            continue
        elif kind is np.ndarray:
            if value.dtype.kind == "c":
                found |= COMPLEX
            elif value.dtype.kind == "O":
                found |= survey(value.flat)
        elif issubclass(kind, _SEQUENCES):
            found |= survey(value)
        elif issubclass(kind, complex):
            found |= COMPLEX
        elif issubclass(kind, Composite):
            found |= value.flags_found | survey(value.parts())
        elif hasattr(kind, "iloc"):
            found |= LABELLED
    return found


def varies(value: Any) -> bool:
    """Whether anything in it depends on the trace's inputs."""
    kind = type(value)
    if kind is Tracer:
        return not core.is_constant(value)
    if kind is np.ndarray and value.dtype.kind == "O":
        return any(map(varies, value.flat))
    if issubclass(kind, Composite):
        return varies(value.parts())
    return issubclass(kind, _SEQUENCES) and any(map(varies, value))


def _is_matrix(kind: Any) -> bool:
    return issubclass(kind, Composite) and kind.flags_found == MATRIX


def unwrap(value: Any) -> Any:
    """Without pandas' labels, in a form that `lift` takes."""
    kind = type(value)
    if kind is Tracer or kind in _PLAIN:
        return value
    if kind is list or kind is tuple:
        return [item if type(item) is Tracer else unwrap(item) for item in value]
    return _without_mask(value.values if hasattr(kind, "iloc") or _is_matrix(kind) else value)


def _without_mask(value: Any) -> Any:
    """One of pandas' nullable arrays as NumPy's, unless an entry is missing."""
    is_nullable = type(value).__name__ in ("FloatingArray", "IntegerArray", "BooleanArray")
    if is_nullable and not value.isna().any():
        return value.to_numpy(value.dtype.numpy_dtype)
    return value


def thaw(value: Any) -> Any:
    """With plain numbers for tracers, which are guarded unless they are constant."""
    kind = type(value)
    if kind is Tracer:
        array = np.asarray(core.pin(value)).view()
        array.setflags(write=False)  # a write would not reach the tracer
        return array if array.ndim else array[()]
    if kind is list or kind is tuple:
        return kind(map(thaw, value))
    return value.thawed() if issubclass(kind, Composite) else value


def adopt(value: Any) -> Any:
    """A numeric array as a constant tracer, so that traced values can be stored in it."""
    if type(value) is np.ndarray and value.ndim:
        if value.dtype in (np.float64, np.int64):
            return core.lift(value)
        if value.dtype == np.complex128:
            return area("complexes").as_complex(value)
    return value


def adopting(function: Any) -> Any:
    if isinstance(function, np.ufunc):
        return _AdoptingUfunc(function)
    return lambda *args, **kwargs: adopt(function(*args, **kwargs))


class _AdoptingUfunc:
    """Takes lists of tracers, which a real ufunc would convert."""

    def __init__(self, ufunc: Any, how: str = "__call__") -> None:
        self._ufunc, self._how = ufunc, how

    def __call__(self, *inputs: Any, **kwargs: Any) -> Any:
        array = STAND_INS["numpy.asarray"]
        inputs = tuple(
            array(value) if type(value) in (list, tuple) and survey(value) & TRACED else value
            for value in inputs
        )
        return adopt(getattr(self._ufunc, self._how)(*inputs, **kwargs))

    def __getattr__(self, name: str) -> Any:
        if name in ("reduce", "accumulate", "outer"):
            return _AdoptingUfunc(self._ufunc, name)
        return getattr(self._ufunc, name)


# Calls


def stand_in(name: str, real: Any, thorough: bool) -> Any:
    """What a sandbox calls in place of a library's function: itself, if there is no rule."""
    _load(name.rpartition(".")[0])
    if thorough:
        _load("numpy")
    found = STAND_INS.get(name)
    if found is not None:
        lifts = thorough and name.startswith("numpy.") and hasattr(found, "__code__")
        return adopting(found) if lifts else found
    if name not in RULES or isinstance(real, np.ufunc):
        return real

    # NumPy's own dispatch does not look into lists, and SciPy has none.
    def call(*args: Any, **kwargs: Any) -> Any:
        kinds = survey(args) | survey(kwargs.values()) if kwargs else survey(args)
        if kinds & TRACED:
            return apply_rule(name, real, args, kwargs, kinds)
        return adopt(real(*args, **kwargs)) if thorough else real(*args, **kwargs)

    return call


def apply_rule(name: str, real: Any, args: Any, kwargs: dict[str, Any], kinds: int) -> Any:
    out = kwargs.pop("out", None) if kwargs else None
    try:
        if kinds & MATRIX:
            result = area("matrices").function(real, args, kwargs)
        elif kinds & LABELLED:
            result = area("labelled").function(name, real, args, kwargs)
        elif kinds & COMPLEX:
            result = area("complexes").function(name, args, kwargs)
        else:
            require(name in RULES, "")
            result = RULES[name](*args, **kwargs)
    except TypeError as error:
        result = without_rule(name, real, args, kwargs, error)
    return result if out is None else store(out, result)


def without_rule(name: str, real: Any, args: Any, kwargs: Any, error: Any) -> Any:
    if varies((*args, *kwargs.values())):
        detail = str(error).rpartition("() ")[2]
        core.refuse(f"{name} cannot be traced" + (f": {detail}" if detail else ""))
    return adopt(real(*thaw(tuple(args)), **{key: thaw(value) for key, value in kwargs.items()}))


def store(target: Any, value: Any) -> Any:
    if isinstance(target, np.ndarray):
        if not target.flags.writeable:
            raise ValueError("output array is read-only")
        if varies(value):
            core.refuse(PLAIN_TARGET)
    elif target.ndim == 0:  # a scalar, which `+=` replaces
        return value
    target[...] = unwrap(value)
    return target


@cache
def _name_with_rules(function: Any) -> str:
    name = public_name(function)
    _load(name.rpartition(".")[0])
    return name


def on_function(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    kinds = survey(args) | survey(kwargs.values())
    return apply_rule(_name_with_rules(function), function, args, dict(kwargs), kinds)


def _as_numbers(value: Any) -> Any:
    kind = type(value)
    if kind is range:
        return np.array(value)
    if kind.__name__ in ("Index", "RangeIndex") and kind.__module__.startswith("pandas"):
        return np.asarray(value)
    if (kind.__module__, kind.__name__) == ("fractions", "Fraction"):
        return float(value)
    return _without_mask(value)


def _has_own_arithmetic(value: Any) -> bool:
    """As a user's vector class has, whose reflected operators should get their turn."""
    kind = type(value)
    if kind in _PLAIN or issubclass(kind, complex | np.generic | list | tuple | slice):
        return False
    return getattr(kind, "__array_ufunc__", None) is None or _is_matrix(kind)


def on_ufunc(ufunc: Any, how: str, inputs: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    inputs = tuple(map(_as_numbers, inputs))
    if any(map(_has_own_arithmetic, inputs)):
        return NotImplemented
    name = _name_with_rules(ufunc)
    kinds = survey(inputs) | survey(kwargs.values())
    try:
        return area("ufuncs").call(ufunc, how, inputs, dict(kwargs), kinds)
    except TypeError as error:
        kwargs = dict(kwargs)
        out = kwargs.pop("out", None)
        name = name if how == "__call__" else f"{name}.{how}"
        result = without_rule(name, getattr(ufunc, how), inputs, kwargs, error)
        return result if out is None else store(out[0], result)


# Methods that do what the function of the same name does.
SAME_AS_FUNCTION = frozenset(
    words(
        "all any argmax argmin argsort clip conj conjugate cumprod cumsum diagonal dot max mean "
        "min nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take trace "
        "var"
    )
)


def on_attribute(tracer: Tracer, name: str) -> Any:
    if name in SAME_AS_FUNCTION:
        return partial(getattr(np, name), tracer)
    if name.startswith("_") or not hasattr(np.ndarray, name):
        raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
    _load("numpy")
    if name in METHODS:
        return partial(METHODS[name], tracer)
    if name in PROPERTIES:
        return PROPERTIES[name](tracer)
    if core.is_constant(tracer):
        return getattr(thaw(tracer), name)
    return core.refuse(f"an array's {name} cannot be traced")


core.set_rules(on_ufunc, on_function, on_attribute)
