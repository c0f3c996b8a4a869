"""Bessel functions, from their integrals by the trapezoidal rule.

The integrands are periodic or die off doubly exponentially, so the rule converges geometrically
(Trefethen and Weideman, SIAM Review 56, 2014). A guard keeps the argument within the nodes' reach.
"""

import math
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import MAX_MATRIX, constant, floats, where
from talweg._tracing.rules.dispatch import require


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
    angles = _angles(0.6 * _reach(abs(x)) + 16 + n, x)
    near = x**n * (np.cos(x[..., None] * np.cos(angles)) @ _poisson_weights(n, angles))
    if n < 2:
        return near
    # Further out that factor would magnify rounding; Bessel's integral (DLMF 10.9.2) has none.
    return where(abs(x) < n, near, np.mean(np.cos(x[..., None] * np.sin(angles) - n * angles), -1))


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
