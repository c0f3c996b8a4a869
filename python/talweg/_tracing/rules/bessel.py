"""Bessel functions, mostly from their integrals by the trapezoidal rule.

The integrands are periodic or die off doubly exponentially, so the rule converges geometrically
(Trefethen and Weideman, SIAM Review 56, 2014). A guard keeps the argument within the nodes' reach.
"""

import math
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import MAX_MATRIX, constant, floats, where
from talweg._tracing.rules.dispatch import require
from talweg._tracing.rules.polynomials import horner


def _reach(sizes: Any) -> float:
    """A power of two, well above these finite values, that they are guarded to stay below."""
    finite = where(np.isfinite(sizes), sizes, 0.0)
    reach = 2.0 ** math.ceil(math.log2(2 * np.max(core.value(finite), initial=4.0)))
    bool(np.all(finite <= reach))
    return reach


def _order(order: Any) -> int:
    order = constant(order, "the order")
    require(np.ndim(order) == 0 and order in range(21), "an order other than 0, 1, ..., 20")
    return int(order)


def _angles(count: float, x: Any) -> Any:
    nodes = math.ceil(count)
    require(nodes * x.size <= MAX_MATRIX, "arguments this large")
    return (np.arange(nodes) + 0.5) * (math.pi / nodes)


def _poisson_weights(n: int, angles: Any) -> Any:
    # In Poisson's integrals (DLMF 10.9.4, 10.32.2) the factor x**n stands outside, so that small
    # arguments keep their relative accuracy.
    return np.sin(angles) ** (2 * n) / (len(angles) * math.prod(range(1, 2 * n, 2)))


def j(order: Any, x: Any) -> Any:
    n, x = _order(order), floats(x)
    # The nodes needed grow with the argument, so large ones go to the asymptotic series.
    limit = 32.0 if n <= 5 else 256.0
    reach = _reach(np.minimum(abs(x), limit))
    result = _j_by_integral(n, x, _angles(0.6 * min(reach, limit) + 16 + n, x))
    if reach < limit:
        return result
    far = _j_by_series(n, np.maximum(abs(x), limit))
    return where(abs(x) <= limit, result, where(x < 0, (-1) ** n, 1) * far)


def _j_by_integral(n: int, x: Any, angles: Any) -> Any:
    near = x**n * (np.cos(x[..., None] * np.cos(angles)) @ _poisson_weights(n, angles))
    if n < 2:
        return near
    # Further out that factor would magnify rounding; Bessel's integral (DLMF 10.9.2) has none.
    return where(abs(x) < n, near, np.mean(np.cos(x[..., None] * np.sin(angles) - n * angles), -1))


def _j_by_series(n: int, x: Any) -> Any:
    """Hankel's expansion (DLMF 10.17.3)."""
    terms = np.cumprod([1.0] + [(4 * n * n - (2 * k - 1) ** 2) / (8 * k) for k in range(1, 18)])
    step, phase = -1 / (x * x), (2 * n + 1) * math.pi / 4
    even, odd = horner(terms[-2::-2], step), horner(terms[::-2], step) / x
    # Subtracting the phase from a large x would round it.
    cosine, sine = math.cos(phase), math.sin(phase)
    wave = np.cos(x) * (even * cosine + odd * sine) + np.sin(x) * (even * sine - odd * cosine)
    return wave * np.sqrt(2 / math.pi / x)


def spherical_j(n: Any, z: Any) -> Any:
    n, z = _order(n), floats(z)
    require(n <= 10, "an order above 10")
    # Below the order the recurrence (DLMF 10.51.1) cancels, and the series (10.53.1) does not.
    terms = np.cumprod([1.0] + [-0.5 / (k * (2 * (n + k) + 1)) for k in range(1, 13 + n)])
    series = z**n * horner(terms[::-1] / math.prod(range(1, 2 * n + 2, 2)), z * z)
    lower, value = np.cos(z) / z, np.sin(z) / z
    for k in range(n):
        lower, value = value, (2 * k + 1) / z * value - lower
    return where(abs(z) < n + 1, series, where(np.isinf(z), 0.0, value))


def scaled_i(order: Any, x: Any) -> Any:
    """I(x) exp(-|x|)"""
    n, x = _order(order), floats(x)
    angles = _angles(5 * math.sqrt(_reach(abs(x))) + 8 + n, x)
    terms = np.exp(x[..., None] * np.cos(angles) - abs(x)[..., None])
    return x**n * (terms @ _poisson_weights(n, angles))


def scaled_k(order: Any, x: Any) -> Any:
    """K(x) exp(x), by DLMF 10.32.9."""
    order, x = floats(order), floats(x)
    highest = _reach(abs(order))
    step = 0.5 / math.sqrt(_reach(x) + highest)
    end = math.log(2 * _reach(1 / x) * (45 + 4 * highest))
    t = np.arange(0, end, step)
    require(len(t) * max(x.size, order.size) <= MAX_MATRIX, "arguments this far apart")
    decay, growth = x[..., None] * (-2 * np.sinh(t / 2) ** 2), order[..., None] * t
    weights = np.where(t == 0, step / 4, step / 2)
    integral = (np.exp(decay + growth) + np.exp(decay - growth)) @ weights
    return where(x > 0, integral, where(x == 0, math.inf, math.nan))
