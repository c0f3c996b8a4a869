"""Polynomials, in NumPy's older and newer interfaces."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats, linear_map
from talweg._tracing.rules.dispatch import (
    RULES,
    STAND_INS,
    TRACED,
    require,
    rule,
    survey,
    thaw,
    unwrap,
    varies,
)
from talweg._tracing.rules.products import convolve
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
            return lambda *args: stand_in(getattr(self._real(), name)(*args))
        return getattr(self._real(), name)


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


@rule("numpy.vander")
def vander(x: Any, N: Any = None, increasing: bool = False) -> Any:
    x = core.lift(x)
    powers = list(range(len(x) if N is None else N))
    return np.stack([x**power for power in (powers if increasing else powers[::-1])], 1)


@rule("numpy.polyfit")
def polyfit(x: Any, y: Any, deg: int) -> Any:
    if varies(x):
        return np.linalg.lstsq(vander(x, deg + 1), floats(y), rcond=None)[0]
    return linear_map(lambda rows: np.polyfit(thaw(x), rows, deg).T, floats(y), 0)


class Polynomial:
    """An np.poly1d that can be called with tracers, or has them for coefficients."""

    def __init__(self, c_or_r: Any) -> None:
        self.c = self.coef = self.coeffs = self.coefficients = c_or_r

    def __call__(self, x: Any) -> Any:
        return horner(self.c, x)

    def __iter__(self) -> Any:
        return iter(self.c)

    def deriv(self, m: int = 1) -> "Polynomial":
        return Polynomial(np.polyder(self.c, m))


STAND_INS["numpy.poly1d"] = class_stand_in(np.poly1d, lambda c: Polynomial(core.lift(c)))
