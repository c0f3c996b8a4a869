"""Incomplete gamma and beta functions, as series and continued fractions in the graph.

Written out term by term they have derivatives in every argument, the shapes included. The number
of terms is what the traced point needs and some more; a guard checks that it is still enough.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._core.tracing import apply
from talweg._tracing.rules.arrays import floats, where
from talweg._tracing.rules.dispatch import require

_TOLERANCE = 1e-15
_MAX_TERMS = 1000


def _limit(steps: Iterator[tuple[Any, Any]]) -> Any:
    """Of a sequence given as (estimate, its relative change)."""
    wanted = None
    for taken, (estimate, change) in enumerate(steps):
        if wanted is None and not np.any(np.abs(core.value(change)) > _TOLERANCE):
            wanted = taken + taken // 2 + 8
        if taken == wanted:
            if not np.any(abs(change) > 8 * _TOLERANCE):
                return estimate
            wanted = None
        require(taken < _MAX_TERMS, "arguments this large")
    raise AssertionError("the sequence is endless")


def _fraction(first: Any, term: Callable[[int], tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    """1 / (first + a1 / (b1 + a2 / (b2 + ...))), by Steed's algorithm."""
    estimate = step = ratio = 1 / first
    for n in count(1):
        numerator, denominator = term(n)
        previous, ratio = ratio, 1 / (denominator + numerator * ratio)
        step = -numerator * previous * ratio * step
        estimate = estimate + step
        yield estimate, step / estimate


def _gamma_series(a: Any, x: Any) -> Iterator[tuple[Any, Any]]:
    estimate = term = 1 / a
    for n in count(1):
        term = term * x / (a + n)
        estimate = estimate + term
        yield estimate, term / estimate


def _gamma_fraction(a: Any, x: Any) -> Any:
    """Γ(a, x) exp(x) / x**a (DLMF 8.9.2, in its even form)."""
    shifted = x - a
    return _limit(_fraction(shifted + 1, lambda n: (n * (a - n), shifted + (2 * n + 1))))


def gamma_pair(a: Any, x: Any) -> tuple[Any, Any]:
    """The regularized P(a, x) and Q(a, x)."""
    a, x = floats(a), floats(x)
    near = x < a + 3
    factor = where(x == 0, 0.0, np.exp(a * np.log(x) - x - apply("gammaln", a)))
    # Each side gets a harmless argument where the other is used.
    lower = factor * _limit(_gamma_series(a, where(near, x, 0.0)))
    upper = factor * _gamma_fraction(a, where(near, 4 * a + 50, x))
    upper = where(x == math.inf, 0.0, upper)
    near = near & (a > 0)
    invalid = where((a > 0) | ((a == 0) & (x > 0)), 0.0, math.nan)
    return where(near, lower, 1 - upper) + invalid, where(near, 1 - lower, upper) + invalid


def exponential_integral(x: Any) -> Any:
    """E1(x), by DLMF 6.6.2 for small x."""
    x = floats(x)
    near = x < 2
    small, series = where(near, x, 0.0), 0.0
    for n in range(26, 0, -1):
        series = small * (1 / (n * math.factorial(n)) - series)
    far = np.exp(-x) * _gamma_fraction(0.0, where(near, 50.0, x))
    return where(near, series - np.euler_gamma - np.log(x), where(x == math.inf, 0.0, far))


def beta_pair(a: Any, b: Any, x: Any, rest: Any) -> tuple[Any, Any]:
    """The regularized I_x(a, b) and its complement (DLMF 8.17.22). `rest` is 1 - x."""
    a, b, x, rest = map(floats, (a, b, x, rest))
    scale = apply("gammaln", a + b) - apply("gammaln", a) - apply("gammaln", b)
    factor = where((x == 0) | (rest == 0), 0.0, np.exp(scale + a * np.log(x) + b * np.log(rest)))
    direct = x * (a + b + 2) < a + 1
    p, q, z = where(direct, a, b), where(direct, b, a), where(direct, x, rest)

    def term(n: int) -> tuple[Any, Any]:
        m = n // 2
        top = -(p + m) * (p + q + m) if n % 2 else m * (q - m)
        return top * z / ((p + (n - 1)) * (p + n)), 1.0

    part = factor / p * _limit(_fraction(floats(1.0), term))
    part = where((a > 0) & (b > 0), part, math.nan)
    return where(direct, part, 1 - part), where(direct, 1 - part, part)
