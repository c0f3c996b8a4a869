"""scipy.integrate.quad of a smooth function over a finite interval.

The integral is taken to rounding error by Gauss-Legendre panels, which is what QUADPACK also
reaches on such functions. Halving stops where a panel's Legendre series has died away, and a guard
checks that it still has. A singularity or a kink never gets there, and is refused.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats
from talweg._tracing.rules.dispatch import replaces

_NODES, _WEIGHTS = legendre.leggauss(24)
# From the samples to the last two coefficients. The rule's error is about their square.
_TAIL = legendre.legvander(_NODES, 23)[:, -2:] * _WEIGHTS[:, None] * 23
_RESOLVED, _STILL_RESOLVED = 1e-8, 1e-6
_MAX_HALVINGS = 5


@replaces("scipy.integrate.quad")
def quad(func: Any, a: Any, b: Any, args: Any = (), **options: Any) -> Any:
    a, b, args = floats(a), floats(b), args if isinstance(args, tuple) else (args,)
    if not options.keys() <= {"limit", "epsabs", "epsrel"} or not np.isfinite(b - a):
        core.refuse("scipy.integrate.quad can be traced only with finite limits and no options")
    panels = [(a, b - a, 0)]
    total = tails = size = floats(0.0)
    scale = 0.0
    while panels:
        start, width, depth = panels.pop()
        points = start + width * ((_NODES + 1) / 2)
        samples = core.join([func(point, *args) for point in points]) * (width / 2)
        tail, bulk = np.sum(abs(samples @ _TAIL)), abs(samples) @ _WEIGHTS
        scale = scale or float(core.value(bulk))
        if core.value(tail) <= _RESOLVED * scale < math.inf:
            total, tails, size = total + samples @ _WEIGHTS, tails + tail, size + bulk
        elif depth < _MAX_HALVINGS:
            panels += [(start + k * width / 2, width / 2, depth + 1) for k in range(2)]
        else:
            break
    else:
        if tails <= _STILL_RESOLVED * size:
            return total, 50 * np.finfo(float).eps * size
    return core.refuse("scipy.integrate.quad can be traced only with a smooth integrand")
