"""scipy.interpolate in one variable: traced points, traced values, or both.

Only code that has met one of its objects comes here, so it is already imported.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import interpolate

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import constant, floats, where
from talweg._tracing.rules.calculus import broken_line, interval
from talweg._tracing.rules.dispatch import STAND_INS, TRACED, Unsupported, require, survey, unwrap
from talweg._tracing.rules.polynomials import horner


class Curve:
    """A library's curve, which can also be called at traced points."""

    def __init__(self, real: Any) -> None:
        vars(self)["_real"] = real

    def __setattr__(self, name: str, value: Any) -> None:
        core.refuse("the function changes a spline")

    def __call__(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        if not survey((x,)) & TRACED:
            return self._real(x, *args, **kwargs)
        return _evaluate(self._real, floats(unwrap(x)), None, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in ("derivative", "antiderivative"):
            return lambda *args, **kwargs: Curve(getattr(self._real, name)(*args, **kwargs))
        if name in ("extend", "set_smoothing_factor"):
            core.refuse("the function changes a spline")
        return getattr(self._real, name)


_CURVES = (
    interpolate.interp1d,
    interpolate.PPoly,
    interpolate.BSpline,
    interpolate.UnivariateSpline,
)


def stand_in(value: Any) -> Any:
    return Curve(value) if isinstance(value, _CURVES) else None


def _evaluate(curve: Any, x: Any, weights: Any, nu: int = 0) -> Any:
    """With `weights`, the curve has one column for each, and their weighted sum is meant."""
    if isinstance(curve, interpolate.interp1d):
        return _interp1d(curve, x, weights)
    if isinstance(curve, interpolate.UnivariateSpline):
        require(curve.ext == 0, "a spline that does not extrapolate")
        degree = len(curve.get_coeffs()) - len(curve.get_knots()) + 1
        knots = np.pad(curve.get_knots(), degree, "edge")
        curve = interpolate.BSpline(knots, curve.get_coeffs(), degree)
    if nu:
        curve = curve.derivative(nu)
    if isinstance(curve, interpolate.BSpline):
        knots = np.unique(curve.t[curve.k : len(curve.t) - curve.k])
        table = np.array([curve(knots[:-1], k) / math.factorial(k) for k in range(curve.k, -1, -1)])
    else:
        knots, table = curve.x, curve.c
    if weights is not None:
        table = table @ weights
    require(table.ndim == 2 and knots[0] < knots[-1], "a curve of several values")
    if curve.extrapolate == "periodic":
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    piece = interval(knots, x)
    result = horner([core.take(row, piece) for row in table], x - core.take(knots, piece))
    return (
        result if curve.extrapolate else where((x < knots[0]) | (x > knots[-1]), math.nan, result)
    )


def _interp1d(curve: Any, x: Any, weights: Any) -> Any:
    values = curve.y if weights is None else weights @ curve.y
    require(values.ndim == 1, "a curve of several values")
    kind = getattr(curve, "_kind", None)
    if kind == "linear":
        result = broken_line(x, floats(curve.x), floats(values))
    else:
        require(kind == "spline", "this kind of interp1d")
        spline = interpolate.make_interp_spline(curve.x, curve.y.T, curve._spline.k)
        result = _evaluate(spline, x, weights)
    fill = curve.fill_value
    if isinstance(fill, str):
        return result
    before, beyond = x < curve.x[0], x > curve.x[-1]
    if curve.bounds_error:
        if np.any(before | beyond):
            raise ValueError("A value in x_new is outside the interpolation range.")
        return result
    below, above = fill if isinstance(fill, tuple) else (fill, fill)
    return where(before, below, where(beyond, above, result))


def _constructor(real: Callable[..., Any], linear: bool) -> Callable[..., Any]:
    def construct(x: Any, y: Any, *args: Any, **kwargs: Any) -> Any:
        if not survey((x, y)) & TRACED:
            return Curve(real(x, y, *args, **kwargs))
        # The curve is linear in y, so the library fits one to each unit vector.
        weights = floats(unwrap(y))
        if not linear or weights.ndim != 1 or not isinstance(kwargs.get("bc_type", ""), str):
            return Curve(real(constant(x, "x"), constant(y, "y"), *args, **kwargs))
        if kwargs.get("bc_type") == "periodic" or "axis" in kwargs:
            raise Unsupported("a periodic spline through traced values")
        basis = real(constant(x, "x"), np.eye(len(weights)), *args, **kwargs)
        return lambda points, nu=0: _evaluate(basis, floats(unwrap(points)), weights, nu)

    return construct


for _name in ("interp1d", "CubicSpline", "make_interp_spline"):
    STAND_INS[f"scipy.interpolate.{_name}"] = _constructor(getattr(interpolate, _name), True)
for _name in ("PchipInterpolator", "Akima1DInterpolator", "UnivariateSpline"):
    STAND_INS[f"scipy.interpolate.{_name}"] = _constructor(getattr(interpolate, _name), False)
