"""Python's built-in functions, `math`, `cmath` and `statistics`."""

import cmath
import math
import sys
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._core.tracing import Tracer, apply
from talweg._tracing.rules.dispatch import (
    STAND_INS,
    TRACED,
    Substitute,
    replaces,
    rule,
    survey,
    unwrap,
    words,
)


def scalar(value: Any) -> Any:
    """The one entry of an array, as a conversion to a Python number would take it."""
    value = unwrap(value)
    if type(value) is not Tracer or not value.ndim:
        return value
    # Whether NumPy allows it depends on its version.
    float(np.zeros(value.shape))
    return value.reshape(-1)[0]


class ClassStandIn(type):
    """Converts traced arguments in its own way, and is the original in all else."""

    original: Any
    convert: Callable[..., Any]
    always = False  # converts plain arguments too, since the result may meet traced ones

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if cls.always or survey((*args, *kwargs.values())) & TRACED:
            return cls.convert(*args, **kwargs)
        return cls.original(*args, **kwargs)

    def __instancecheck__(cls, instance: object) -> bool:
        return is_instance(instance, cls.original)

    def __subclasscheck__(cls, subclass: type) -> bool:
        return issubclass(getattr(subclass, "original", subclass), cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or bool(other == cls.original)

    def __hash__(cls) -> int:
        return hash(cls.original)

    def __getitem__(cls, parameters: Any) -> Any:
        return cls.original[parameters]

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.original, name)


def class_stand_in(original: type, convert: Callable[..., Any], **members: Any) -> Any:
    members.update(original=original, convert=staticmethod(convert))
    return ClassStandIn(original.__name__, (), members)


def number_type(original: type, convert: Callable[..., Any]) -> Any:
    # NumPy accepts any class with this attribute as a dtype.
    return class_stand_in(original, convert, dtype=np.dtype(original))


def _float(value: Any) -> Any:
    return core.cast(scalar(value), "f")


def _int(value: Any) -> int:
    return int(core.cast(scalar(value), "i"))


STAND_INS["builtins.float"] = number_type(float, _float)
STAND_INS["builtins.int"] = number_type(int, _int)
STAND_INS["builtins.complex"] = number_type(complex, lambda real, imag=0.0: real + 1j * imag)


def _example(value: Any) -> Any:
    """A plain object of the type that a traced one stands for."""
    if type(value) is Tracer:
        return np.empty(0, value.dtype) if value.ndim else value.dtype.type()
    return value.example() if issubclass(type(value), Substitute) else value


@replaces("builtins.isinstance")
def is_instance(value: Any, kinds: Any) -> bool:
    return isinstance(_example(value), kinds)


@replaces("builtins.hasattr")
def has_attribute(value: Any, name: str) -> bool:
    return hasattr(_example(value), name)


def type_stand_in(replace: Callable[[type], Any]) -> Any:
    """`type`, such that `type(a) is float` holds where it would outside the sandbox."""

    def type_of(value: Any, *rest: Any) -> Any:
        if rest:
            return type(value, *rest)
        kind = _example(value).__class__
        return replace(kind) if kind in (float, int, complex, np.float64, np.int64) else kind

    return class_stand_in(type, type_of, always=True)


STAND_INS["numpy.isscalar"] = lambda value: np.isscalar(_example(value))
STAND_INS["numpy.iterable"] = lambda value: np.iterable(_example(value))


# min, max, sum and round


def _extreme(builtin: Callable[..., Any], reaches: str, ufunc: str) -> Callable[..., Any]:
    def choose(best: Any, other: Any) -> Any:
        if type(best) is not Tracer and type(other) is not Tracer:
            return builtin(best, other)
        # NumPy's choice splits the derivative at a tie, but would differ from Python's at NaN.
        return apply("where", apply(reaches, other, best), apply(ufunc, best, other), best)

    def extreme(*args: Any, **options: Any) -> Any:
        if options or not args:
            return builtin(*args, **options)
        items = list(args[0]) if len(args) == 1 else args
        if Tracer not in map(type, items) or any(getattr(item, "ndim", 0) for item in items):
            return builtin(items)
        return reduce(choose, items)

    return extreme


STAND_INS["builtins.min"] = _extreme(min, "less_equal", "minimum")
STAND_INS["builtins.max"] = _extreme(max, "greater_equal", "maximum")


@replaces("builtins.sum")
def total(items: Iterable[Any], /, start: Any = 0) -> Any:
    if type(items) is Tracer and items.ndim and len(items):
        result = core.reduce("add", items, 0)
        return result if type(start) is int and start == 0 else start + result
    return sum(items, start)


@replaces("builtins.round")
def rounded(number: Any, ndigits: Any = None) -> Any:
    if type(number) is not Tracer:
        return round(number, ndigits)
    return _int(apply("rint", number)) if ndigits is None else np.round(number, ndigits)


# math. Where Python raises, a guard holds the kernel to the side that was traced.


def _checked(real: Callable[..., Any], compute: Callable[..., Any], risky: bool) -> Any:
    def function(*args: Any) -> Any:
        if Tracer not in map(type, args):
            return real(*args)
        args = tuple(map(scalar, args))
        result = compute(*args)
        if risky and not apply("isfinite", result):
            # An infinite or NaN argument passes through; a finite one is an error.
            real(*(float(core.pin(a)) if type(a) is Tracer else a for a in args))
        return result

    return function


def _operation(name: str) -> Callable[..., Any]:
    return lambda *args: core.cast(apply(name, *args), "f")


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _gamma(x: Any) -> Any:
    from talweg._tracing.rules.special import gamma

    return gamma(x)


_MAY_RAISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in words("sqrt exp expm1 log1p log2 log10 sinh cosh")},
    **{name: getattr(np, "arc" + name[1:]) for name in ["asin", "acos", "acosh", "atanh"]},
    "exp2": np.exp2,
    "fmod": np.fmod,
    "remainder": lambda x, y: x - y * np.rint(x / y),
    "log": _log,
    "pow": lambda x, y: apply("power", core.cast(x, "f"), y),
    "lgamma": _operation("gammaln"),
    "gamma": _gamma,
}
_NEVER_RAISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in words("sin cos tan tanh cbrt copysign degrees radians ldexp modf")
    },
    # Python's own booleans, since `is True` can tell them from any other.
    "isfinite": lambda x: bool(np.isfinite(x)),
    "isnan": lambda x: bool(np.isnan(x)),
    "isinf": lambda x: bool(np.isinf(x)),
    **{name: getattr(np, "arc" + name[1:]) for name in ["atan", "atan2", "asinh"]},
    "fabs": _operation("absolute"),
    "erf": _operation("erf"),
    "erfc": _operation("erfc"),
    "hypot": lambda *sides: reduce(np.hypot, sides) if sides[1:] else abs(sides[0]),
    "floor": lambda x: _int(np.floor(x)),
    "ceil": lambda x: _int(np.ceil(x)),
    "trunc": _int,
}
for _table in (_MAY_RAISE, _NEVER_RAISE):
    for _name, _compute in _table.items():
        if hasattr(math, _name):
            STAND_INS[f"math.{_name}"] = _checked(
                getattr(math, _name), _compute, _table is _MAY_RAISE
            )


@replaces("math.fsum")
def fsum(items: Iterable[Any]) -> Any:
    items = items if type(items) is Tracer else list(items)
    return core.reduce("add", items, None) if survey((items,)) & TRACED else math.fsum(items)


@rule("math.dist")
def dist(p: Any, q: Any) -> Any:
    return np.linalg.norm(core.lift(p) - core.lift(q))


@rule("math.isclose")
def isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    tolerance = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return bool((a == b) | ((abs(a - b) <= tolerance) & np.isfinite(a - b)))


def _on_complex(ufunc: Any) -> Any:
    return lambda z: ufunc(z + 0j)


def _complex_function(real: Callable[..., Any], compute: Callable[..., Any]) -> Any:
    return lambda *args: compute(*args) if survey(args) & TRACED else real(*args)


for _name in words("exp log log10 sqrt sin cos tan sinh cosh tanh"):
    STAND_INS[f"cmath.{_name}"] = _complex_function(
        getattr(cmath, _name), _on_complex(getattr(np, _name))
    )
STAND_INS["cmath.phase"] = _complex_function(cmath.phase, np.angle)
STAND_INS["cmath.polar"] = _complex_function(cmath.polar, lambda z: (abs(z), np.angle(z)))
STAND_INS["cmath.rect"] = _complex_function(cmath.rect, lambda r, phi: r * np.exp(1j * phi))


# statistics


def _summary(name: str, reduction: Any, **options: Any) -> Callable[..., Any]:
    def summarize(data: Iterable[Any], *args: Any, **kwargs: Any) -> Any:
        items = list(data)
        if args or kwargs or len(items) < 2 or not survey(items) & TRACED:
            return getattr(sys.modules["statistics"], name)(items, *args, **kwargs)
        return reduction(core.lift(items), **options)

    return summarize


for _name, _reduction in dict(mean=np.mean, fmean=np.mean, median=np.median).items():
    STAND_INS[f"statistics.{_name}"] = _summary(_name, _reduction)
for _name, _reduction in dict(stdev=np.std, variance=np.var).items():
    STAND_INS[f"statistics.{_name}"] = _summary(_name, _reduction, ddof=1)
    STAND_INS[f"statistics.p{_name}"] = _summary(f"p{_name}", _reduction)
