"""scipy.integrate.quad of a smooth function.

The integral is taken to rounding error by Gauss-Legendre panels, which is what QUADPACK also
reaches on such functions. Halving stops where a panel's Legendre series has died away, and a guard
checks that it still has. A singularity, a jump or a kink never gets there, and is refused: the
samples' derivatives would miss what moving it does to the integral.
"""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats
from talweg._tracing.rules.dispatch import replaces, thaw, varies

_NODES, _WEIGHTS = legendre.leggauss(24)
# From the samples to the last two coefficients. The rule's error is about their square.
_TAIL = legendre.legvander(_NODES, 23)[:, -2:] * _WEIGHTS[:, None] * 23
# A jump between a panel's last node and its edge leaves the series smooth, so the series must also
# predict a probe just beyond the edge. At a limit of the integral the probe stays inside.
_BEYOND, _INSIDE = 1.004, 0.9998
_PROBES = np.array([-_BEYOND, _BEYOND, -_INSIDE, _INSIDE])
_SERIES = legendre.legvander(_NODES, 23) * _WEIGHTS[:, None] * (np.arange(24) + 0.5)
_PREDICTIONS = _SERIES @ legendre.legvander(_PROBES, 23).T
# Near a limit an integrand such as (1 - cos t) / t**2 has lost half its digits.
_PROBE_WEIGHT = 0.01
_RESOLVED, _STILL_RESOLVED = 1e-8, 1e-6
_MAX_HALVINGS = 5


class _Varies(BaseException):
    pass


@replaces("scipy.integrate.quad")
def quad(func: Any, a: Any, b: Any, args: Any = (), **options: Any) -> Any:
    args = args if isinstance(args, tuple) else (args,)
    visited = []

    def constant_integrand(t: float) -> Any:
        value = func(t, *args)
        if varies(value):
            raise _Varies
        visited.append(t)
        return thaw(value)

    if not varies((a, b, *options.values())):
        with suppress(_Varies):
            real = sys.modules["scipy.integrate"].quad
            result = real(constant_integrand, *thaw((a, b)), **options)
            if _ignores_the_trace(func, visited, args if varies(args) else thaw(args)):
                return result
    if not options.keys() <= {"limit", "epsabs", "epsrel"}:
        core.refuse("scipy.integrate.quad cannot be traced with these options")
    a, b = floats(a), floats(b)
    if np.isfinite(b - a):
        return _integral(lambda t: func(t, *args), a, b, _MAX_HALVINGS)
    if not a < b:
        core.refuse("scipy.integrate.quad cannot be traced with these limits")
    directions = [sign for sign, end in ((-1, a), (1, b)) if np.isinf(end)]
    start = 0.0 if directions[1:] else a if directions == [1] else b

    def folded(u: Any) -> Any:
        """From (0, 1] onto the half line, or onto both halves."""
        return sum(func(start + sign * (1 - u) / u, *args) for sign in directions) / (u * u)

    return _integral(folded, floats(0.0), floats(1.0), 2 * _MAX_HALVINGS, from_infinity=True)


@replaces("scipy.integrate.dblquad")
def dblquad(func: Any, a: Any, b: Any, gfun: Any, hfun: Any, args: Any = (), **options: Any) -> Any:
    def inner(x: Any) -> Any:
        low, high = (end(x) if callable(end) else end for end in (gfun, hfun))
        return quad(func, low, high, (x, *args), **options)[0]

    return quad(inner, a, b, **options)


def _ignores_the_trace(func: Any, points: list[float], args: tuple[Any, ...]) -> bool:
    """Constant values may still have been chosen by a parameter. Another trace refuses to look."""
    with core.Trace(False) as other, suppress(core.Untraceable):
        for point in points:
            func(point, *args)
        return other.refusal is None
    return False


def _integral(
    integrand: Callable[[Any], Any], a: Any, b: Any, halvings: int, from_infinity: bool = False
) -> Any:
    panels = [(0, 0)]  # the depth, and the place among the panels of that depth
    total = tails = size = floats(0.0)
    scale = 0.0
    while panels:
        depth, place = panels.pop()
        is_first, is_last = place == 0, place == 2**depth - 1
        probes = [2 if is_first else 0, 3 if is_last else 1][is_first and from_infinity :]
        width = (b - a) / 2**depth
        points = a + width * (place + (np.append(_NODES, _PROBES[probes]) + 1) / 2)
        values = core.join([integrand(point) for point in points]) * (width / 2)
        samples, probed = values[: len(_NODES)], values[len(_NODES) :]
        surprise = np.sum(abs(samples @ _PREDICTIONS[:, probes] - probed))
        tail = np.sum(abs(samples @ _TAIL)) + _PROBE_WEIGHT * surprise
        if not (is_first or is_last):
            # A narrow panel hides a jump's share of the integral, but not of the derivative.
            tail = tail * 2 ** max(depth - _MAX_HALVINGS, 0)
        bulk = abs(samples) @ _WEIGHTS
        scale = scale or float(core.value(bulk))
        if core.value(tail) <= _RESOLVED * scale < math.inf:
            total, tails, size = total + samples @ _WEIGHTS, tails + tail, size + bulk
        elif depth < halvings:
            panels += [(depth + 1, 2 * place + k) for k in range(2)]
        else:
            break
    else:
        if tails <= _STILL_RESOLVED * size:
            return total, 50 * np.finfo(float).eps * size
    return core.refuse("scipy.integrate.quad can be traced only with a smooth integrand")
