"""scipy.stats.Normal, of SciPy's newer interface, in terms of the older one's rules."""

import math
import sys
from functools import partial
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats, where
from talweg._tracing.rules.dispatch import (
    STAND_INS,
    TRACED,
    Substitute,
    survey,
    thaw,
    unwrap,
    varies,
)
from talweg._tracing.rules.python import class_stand_in
from talweg._tracing.rules.stats import Distribution

_REAL: Any = getattr(sys.modules.get("scipy.stats"), "Normal", None)  # since SciPy 1.15
_OF_A_POINT = {
    **{name: name for name in ("pdf", "logpdf", "cdf", "logcdf")},
    **{"ccdf": "sf", "logccdf": "logsf", "icdf": "ppf", "iccdf": "isf"},
}


class Normal(Substitute):
    def __init__(self, *, mu: Any = 0.0, sigma: Any = 1.0) -> None:
        mu, sigma = floats(unwrap(mu)), floats(unwrap(sigma))
        valid = np.isfinite(mu) & np.isfinite(sigma) & (sigma > 0)
        vars(self).update(mu=where(valid, mu, math.nan), sigma=where(valid, sigma, math.nan))

    def example(self) -> Any:
        return _REAL(mu=0.0, sigma=1.0)

    def mean(self) -> Any:
        return self.mu.copy()

    median = mode = mean

    def standard_deviation(self) -> Any:
        return self.sigma.copy()

    def variance(self) -> Any:
        return self.sigma * self.sigma

    def _at(self, method: str, x: Any, /) -> Any:
        return getattr(Distribution("norm"), method)(x, self.mu, self.sigma)

    def __setattr__(self, name: str, value: Any) -> None:
        core.refuse("the function changes a scipy.stats.Normal")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in _OF_A_POINT:
            core.refuse(f"scipy.stats.Normal's {name} cannot be traced")
        return partial(self._at, _OF_A_POINT[name])


def _normal(**parameters: Any) -> Any:
    """With fixed parameters it is SciPy's own, and is replaced only to meet a traced point."""
    if varies(tuple(parameters.values())):
        return Normal(**parameters)
    real = _REAL(**{name: thaw(value) for name, value in parameters.items()})

    def at(name: str, *args: Any, **kwargs: Any) -> Any:
        if survey((*args, *kwargs.values())) & TRACED:
            return getattr(Normal(mu=real.mu, sigma=real.sigma), name)(*args, **kwargs)
        return getattr(type(real), name)(real, *args, **kwargs)

    vars(real).update({name: partial(at, name) for name in _OF_A_POINT})
    return real


if _REAL is not None:
    STAND_INS["scipy.stats.Normal"] = class_stand_in(_REAL, _normal, always=True)
