"""Polynomials, in NumPy's older and newer interfaces."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats
from talweg._tracing.rules.convolution import convolve
from talweg._tracing.rules.dispatch import (
    RULES,
    STAND_INS,
    TRACED,
    Substitute,
    apply_rule,
    require,
    rule,
    survey,
    thaw,
    unwrap,
    varies,
)
from talweg._tracing.rules.python import class_stand_in


def horner(coefficients: Any, x: Any) -> Any:
    """The highest power comes first. The operands may be complex."""
    if isinstance(x, list | tuple):
        x = core.lift(x)
    first, *rest = coefficients
    result = first if rest else first + 0 * x
    for coefficient in rest:
        result = result * x + coefficient
    return result


@rule("numpy.polyval")
def polyval(p: Any, x: Any) -> Any:
    return horner(p, x)


@rule("numpy.polynomial.polynomial.polyval")
def ascending_polyval(x: Any, c: Any) -> Any:
    require(np.ndim(c[0]) == 0, "several polynomials")
    return horner(list(c)[::-1], x)


# The polynomial after p and q, which have degrees n and n - 1.
_RECURRENCES: dict[str, Callable[..., Any]] = {
    "polynomial": lambda n, x, p, q: x * p,
    "chebyshev": lambda n, x, p, q: (2 if n else 1) * x * p - q,
    "legendre": lambda n, x, p, q: ((2 * n + 1) * x * p - n * q) / (n + 1),
    "hermite": lambda n, x, p, q: 2 * x * p - 2 * n * q,
    "laguerre": lambda n, x, p, q: ((2 * n + 1 - x) * p - n * q) / (n + 1),
}


def sequence(family: str, x: Any) -> Iterator[Any]:
    previous: Any = 0.0
    current = core.lift(np.ones(x.shape))
    for degree in count():
        yield current
        previous, current = current, _RECURRENCES[family](degree, x, current, previous)


def _series(family: str, x: Any, c: Any) -> Any:
    c = floats(c)
    require(c.ndim == 1, "several polynomials")
    return sum(weight * term for weight, term in zip(c, sequence(family, floats(x)), strict=False))


class Series:
    """A numpy.polynomial object that can be called with tracers, or has them for coefficients."""

    def __init__(self, kind: Any, coef: Any, domain: Any = None, window: Any = None) -> None:
        coef = coef if type(coef) is np.ndarray else floats(unwrap(coef))
        vars(self).update(coef=coef, _blank=kind([0], domain, window))

    def __call__(self, x: Any) -> Any:
        if not survey((x, self.coef)) & TRACED:
            return self._real()(x)
        offset, scale = self._blank.mapparms()
        return _series(
            type(self._blank).__name__.lower(), offset + scale * floats(unwrap(x)), self.coef
        )

    def _real(self) -> Any:
        return type(self._blank)(np.asarray(self.coef), self._blank.domain, self._blank.window)

    def __getattr__(self, name: str) -> Any:
        if name in ("deriv", "integ"):
            return partial(self._calculus, name)
        return getattr(self._real(), name)

    def _calculus(self, name: str, m: int = 1) -> "Series":
        """Both are linear in the coefficients."""
        blank = self._blank
        units = [type(blank)(row, blank.domain, blank.window) for row in np.eye(len(self.coef))]
        images = [getattr(unit, name)(m).coef for unit in units]
        matrix = [np.pad(image, (0, max(map(len, images)) - len(image))) for image in images]
        return Series(type(blank), self.coef @ np.array(matrix), blank.domain, blank.window)


def stand_in(value: Any) -> Any:
    if type(value).__name__.lower() not in _RECURRENCES:
        return None
    return Series(type(value), value.coef.copy(), value.domain, value.window)


for _family, _short in zip(_RECURRENCES, ("poly", "cheb", "leg", "herm", "lag"), strict=True):
    RULES.setdefault(f"numpy.polynomial.{_family}.{_short}val", partial(_series, _family))
    _kind = getattr(np.polynomial, _family.capitalize())
    STAND_INS[f"numpy.polynomial.{_family}.{_kind.__name__}"] = class_stand_in(
        _kind, partial(Series, _kind)
    )

RULES["numpy.polymul"] = lambda a1, a2: convolve(a1, a2)


@rule("numpy.polyadd")
def polyadd(a1: Any, a2: Any) -> Any:
    a1, a2 = core.lift(a1), core.lift(a2)
    size = max(np.size(a1), np.size(a2))
    first, second = (core.join([np.zeros(size - np.size(a)), a]) for a in (a1, a2))
    return first + second


RULES["numpy.polysub"] = lambda a1, a2: polyadd(a1, -floats(a2))


@rule("numpy.polyder")
def polyder(p: Any, m: int = 1) -> Any:
    p = core.lift(p)
    for _ in range(m):
        p = p[:-1] * np.arange(len(p) - 1, 0, -1)
    return p


@rule("numpy.polyint")
def polyint(p: Any) -> Any:
    p = core.lift(p)
    return core.join([p / np.arange(len(p), 0, -1), 0.0])


@rule("numpy.poly")
def poly(seq_of_zeros: Any) -> Any:
    roots, coefficients = floats(seq_of_zeros), np.ones(1)
    require(roots.ndim == 1, "a matrix")
    for root in roots:
        coefficients = convolve(coefficients, core.join([1.0, -root]))
    return coefficients


@rule("numpy.vander")
def vander(x: Any, N: Any = None, increasing: bool = False) -> Any:
    x = core.lift(x)
    powers = list(range(len(x) if N is None else N))
    return np.stack([x**power for power in (powers if increasing else powers[::-1])], 1)


@rule("numpy.polyfit")
def polyfit(x: Any, y: Any, deg: int, *, w: Any = None, full: bool = False) -> Any:
    deg = int(deg)
    if not (full or varies((x, w))):
        weights = np.ones(len(x)) if w is None else np.asarray(thaw(w), float)
        design = np.vander(np.asarray(thaw(x), float), deg + 1) * weights[:, None]
        scale = np.linalg.norm(design, axis=0)
        inverse = np.linalg.pinv(design / scale, len(x) * np.finfo(float).eps)
        return (inverse * weights / scale[:, None]) @ floats(y)
    design, y = vander(floats(x), deg + 1), floats(y)
    if w is not None:
        design, y = design * floats(w)[:, None], (y.T * floats(w)).T
    scale = np.linalg.norm(design, axis=0)
    scaled, *rest = np.linalg.lstsq(design / scale, y, rcond=None)
    coefficients = (scaled.T / scale).T
    return (coefficients, *rest, len(design) * np.finfo(float).eps) if full else coefficients


RULES["numpy.polynomial.polynomial.polyfit"] = lambda x, y, deg: polyfit(x, y, deg)[::-1]


@rule("numpy.polynomial.polynomial.polyval2d")
def polyval2d(x: Any, y: Any, c: Any) -> Any:
    return horner([horner(row[::-1], y) for row in floats(c)[::-1]], x)


class Polynomial(Substitute):
    """An np.poly1d that can be called with tracers, or has them for coefficients."""

    __array_ufunc__ = None

    def __init__(self, c_or_r: Any) -> None:
        self.c = self.coef = self.coeffs = self.coefficients = _coefficients(c_or_r)

    def example(self) -> Any:
        return np.poly1d(1.0)

    def __add__(self, other: Any) -> "Polynomial":
        return Polynomial(polyadd(self.c, _coefficients(other)))

    def __mul__(self, other: Any) -> "Polynomial":
        return Polynomial(convolve(self.c, _coefficients(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Polynomial":
        return Polynomial(polyadd(self.c, -_coefficients(other)))

    def __getitem__(self, power: int) -> Any:
        return self.c[-1 - power] if 0 <= power < len(self.c) else 0.0

    def __call__(self, x: Any) -> Any:
        return horner(self.c, x)

    def __iter__(self) -> Any:
        return iter(self.c)

    def deriv(self, m: int = 1) -> "Polynomial":
        return Polynomial(polyder(self.c, m))

    def integ(self) -> "Polynomial":
        return Polynomial(polyint(self.c))


def _coefficients(value: Any) -> Any:
    return floats(value.c if isinstance(value, Polynomial | np.poly1d) else value).reshape(-1)


def _keeping_class(real: Any, operands: int) -> Callable[..., Any]:
    """Like NumPy's function, it gives a poly1d if one of its polynomials is one."""

    def plain(*args: Any, **kwargs: Any) -> Any:
        kinds = survey((*args, *kwargs.values()))
        if kinds & TRACED:
            return apply_rule(f"numpy.{real.__name__}", real, args, kwargs, kinds)
        return real(*args, **kwargs)

    def call(*args: Any, **kwargs: Any) -> Any:
        if Polynomial not in map(type, args[:operands]):
            return plain(*args, **kwargs)
        return Polynomial(plain(*map(_coefficients, args[:operands]), *args[operands:], **kwargs))

    return call


for _name, _count in dict(polyadd=2, polysub=2, polymul=2, polyder=1, polyint=1).items():
    STAND_INS[f"numpy.{_name}"] = _keeping_class(getattr(np, _name), _count)
STAND_INS["numpy.poly1d"] = class_stand_in(np.poly1d, Polynomial)
