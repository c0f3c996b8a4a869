"""scipy.integrate.quad of a smooth function.

The integral is taken to rounding error by Gauss-Legendre panels, which is what QUADPACK also
reaches on such functions. Halving stops where a panel's Legendre series has died away, and a guard
checks that it still has. A singularity or a kink never gets there, and is refused.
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
_RESOLVED, _STILL_RESOLVED = 1e-8, 1e-6
_MAX_HALVINGS = 5


class _Varies(BaseException):
    pass


@replaces("scipy.integrate.quad")
def quad(func: Any, a: Any, b: Any, args: Any = (), **options: Any) -> Any:
    args = args if isinstance(args, tuple) else (args,)

    def constant_integrand(t: float) -> Any:
        value = func(t, *args)
        if varies(value):
            raise _Varies
        return thaw(value)

    if not varies((a, b, *options.values())):
        with suppress(_Varies):
            return sys.modules["scipy.integrate"].quad(constant_integrand, *thaw((a, b)), **options)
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

    return _integral(folded, floats(0.0), floats(1.0), 2 * _MAX_HALVINGS)


@replaces("scipy.integrate.dblquad")
def dblquad(func: Any, a: Any, b: Any, gfun: Any, hfun: Any, args: Any = (), **options: Any) -> Any:
    def inner(x: Any) -> Any:
        low, high = (end(x) if callable(end) else end for end in (gfun, hfun))
        return quad(func, low, high, (x, *args), **options)[0]

    return quad(inner, a, b, **options)


def _integral(integrand: Callable[[Any], Any], a: Any, b: Any, halvings: int) -> Any:
    panels = [(a, b - a, 0)]
    total = tails = size = floats(0.0)
    scale = 0.0
    while panels:
        start, width, depth = panels.pop()
        points = start + width * ((_NODES + 1) / 2)
        samples = core.join([integrand(point) for point in points]) * (width / 2)
        tail, bulk = np.sum(abs(samples @ _TAIL)), abs(samples) @ _WEIGHTS
        scale = scale or float(core.value(bulk))
        if core.value(tail) <= _RESOLVED * scale < math.inf:
            total, tails, size = total + samples @ _WEIGHTS, tails + tail, size + bulk
        elif depth < halvings:
            panels += [(start + k * width / 2, width / 2, depth + 1) for k in range(2)]
        else:
            break
    else:
        if tails <= _STILL_RESOLVED * size:
            return total, 50 * np.finfo(float).eps * size
    return core.refuse("scipy.integrate.quad can be traced only with a smooth integrand")
