"""scipy.interpolate: traced points, traced values, or both.

Only code that has met one of its objects comes here, so it is already imported.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from operator import mul
from typing import Any

import numpy as np
from scipy import interpolate

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import MAX_MATRIX, constant, floats, linear_map, where
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.calculus import broken_line, interval
from talweg._tracing.rules.dispatch import (
    STAND_INS,
    Substitute,
    require,
    rule,
    thaw,
    unwrap,
    varies,
    words,
)
from talweg._tracing.rules.polynomials import horner
from talweg._tracing.rules.python import class_stand_in


class Curve(Substitute):
    """A library's curve, which can also be called at traced points.

    With `weights` it has one column for each, and stands for their weighted sum.
    """

    def __init__(self, real: Any, weights: Any = None) -> None:
        vars(self).update(_real=real, _weights=weights)

    def example(self) -> Any:
        return self._real

    def __setattr__(self, name: str, value: Any) -> None:
        core.refuse("the function changes a spline")

    def __call__(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        if self._weights is None and not varies(x):
            return self._real(thaw(x), *args, **kwargs)
        return _evaluate(self._real, floats(unwrap(x)), self._weights, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in ("extend", "set_smoothing_factor"):
            core.refuse("the function changes a spline")
        found = getattr(self._real, name)
        if name in ("derivative", "antiderivative"):
            return lambda *args, **kwargs: Curve(found(*args, **kwargs), self._weights)
        if self._weights is not None:
            if name != "integrate":
                core.refuse(f"a traced spline's {name} cannot be traced")
            return lambda a, b: (
                found(constant(a, "a limit"), constant(b, "a limit")) @ self._weights
            )
        return np.broadcast_to(found, found.shape) if type(found) is np.ndarray else found


class Grid(Curve):
    """A RegularGridInterpolator."""

    def __call__(self, xi: Any, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        real = self._real
        if not varies(xi):
            return real(thaw(xi), *args, **kwargs)
        is_plain = real.method == "linear" and real.values.ndim == len(real.grid)
        require(is_plain and not (args or kwargs), "this kind of RegularGridInterpolator")
        if isinstance(xi, tuple):
            point = list(np.broadcast_arrays(*map(floats, xi)))
        else:
            xi = floats(unwrap(xi))
            point = list(np.moveaxis(xi.reshape(-1, len(real.grid)) if xi.ndim == 1 else xi, -1, 0))
        values, sides, outside = floats(real.values), [], False
        for axis, (knots, x) in enumerate(zip(real.grid, point, strict=True)):
            piece, stride = interval(knots, x), math.prod(values.shape[axis + 1 :])
            part = (x - core.take(knots, piece)) / core.take(np.diff(knots), piece)
            sides.append([(piece * stride, 1 - part), ((piece + 1) * stride, part)])
            outside = (x < knots[0]) | (x > knots[-1]) | outside
        if real.bounds_error and np.any(outside):
            raise ValueError("One of the requested xi is out of bounds")
        result = sum(
            core.take(values, sum(places)) * reduce(mul, weights)
            for places, weights in (zip(*corner, strict=True) for corner in product(*sides))
        )
        is_filled = not real.bounds_error and real.fill_value is not None
        return where(outside, real.fill_value, result) if is_filled else result


_CURVES = (
    interpolate.interp1d,
    interpolate.PPoly,
    interpolate.BSpline,
    interpolate.UnivariateSpline,
)


def stand_in(value: Any) -> Any:
    if isinstance(value, interpolate.RegularGridInterpolator):
        return Grid(value)
    return Curve(value) if isinstance(value, _CURVES) else None


def _evaluate(curve: Any, x: Any, weights: Any, nu: int = 0) -> Any:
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
    return _filled(curve, x, result, curve.x)


def _filled(curve: Any, x: Any, result: Any, knots: Any) -> Any:
    """What an interp1d makes of points beyond its knots."""
    fill = curve.fill_value
    if isinstance(fill, str):
        return result
    before, beyond = x < knots[0], x > knots[-1]
    if curve.bounds_error:
        if np.any(before | beyond):
            raise ValueError("A value in x_new is outside the interpolation range.")
        return result
    below, above = fill if isinstance(fill, tuple) else (fill, fill)
    return where(before, below, where(beyond, above, result))


# Making curves


def _through_constants(real: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    options = {key: constant(value, key) for key, value in kwargs.items()}
    return stand_in(real(*constant(args, "a point that the curve goes through"), **options))


def _through_values(real: Callable[..., Any], x: Any, y: Any, *args: Any, **kwargs: Any) -> Any:
    """For a curve that is linear in y: the library fits one to each unit vector."""
    if not varies(y):
        return _through_constants(real, x, y, *args, **kwargs)
    weights, ends = floats(unwrap(y)), kwargs.get("bc_type", "")
    is_linear = isinstance(ends, str) and ends != "periodic" and "axis" not in kwargs
    require(is_linear and weights.ndim == 1, "this kind of curve through traced values")
    require(weights.size**2 <= MAX_MATRIX, "a curve through this many traced values")
    entries = weights.size**2
    afford(build=0.05 * entries, run=5e-4 * entries, call=90 + 0.07 * weights.size)
    basis = _through_constants(real, x, np.eye(len(weights)), *args, **kwargs)
    return Curve(basis._real, weights)


def _interpolant(x: Any, y: Any, kind: Any = "linear", **options: Any) -> Any:
    """An interp1d. A linear one may have traced knots too, as a stretched or shifted axis has."""
    if kind != "linear" or "axis" in options or not varies((x, y)) or np.ndim(y) != 1:
        return _through_values(interpolate.interp1d, x, y, kind, **options)
    knots, values = floats(unwrap(x)), floats(unwrap(y))
    order = core.argsort(knots)
    knots, values = core.take(knots, order), core.take(values, order)
    blank = _through_constants(interpolate.interp1d, [0, 1], [0, 1], **options)._real

    def evaluate(points: Any) -> Any:
        points = floats(unwrap(points))
        return _filled(blank, points, broken_line(points, knots, values), knots)

    return evaluate


def _interpolating_spline(x: Any, y: Any, **options: Any) -> Any:
    if not varies(y):
        return _through_constants(interpolate.InterpolatedUnivariateSpline, x, y, **options)
    require(options.keys() <= {"k"} and options.get("k", 3) % 2, "this spline of traced values")
    return _through_values(interpolate.make_interp_spline, x, y, **options)


def _monotone(x: Any, y: Any, *args: Any, **options: Any) -> Any:
    """A PchipInterpolator, which is linear in the values and their slopes together."""
    if not varies(y):
        return _through_constants(interpolate.PchipInterpolator, x, y, *args, **options)
    x, y = np.asarray(constant(x, "x"), float), floats(unwrap(y))
    require(y.shape == x.shape and not args and "axis" not in options, "this kind of curve")

    def hermite(x: Any, rows: Any, **options: Any) -> Any:
        return interpolate.CubicHermiteSpline(x, *np.split(rows, 2), **options)

    slopes = _monotone_slopes(np.diff(x), np.diff(y) / np.diff(x))
    return _through_values(hermite, x, core.join([y, slopes]), **options)


def _monotone_slopes(widths: Any, chords: Any) -> Any:
    """Fritsch and Butland's harmonic mean (SIAM J. Sci. Stat. Comput. 5, 1984); zero at a turn."""
    if len(widths) == 1:
        return core.join([chords, chords])
    before, after = chords[:-1], chords[1:]
    share = (1 + widths[1:] / (widths[:-1] + widths[1:])) / 3
    inner = where(np.sign(before) * after > 0, 1 / (share / before + (1 - share) / after), 0.0)
    # At each end, the parabola's slope, held between 0 and 3 times the chord's.
    last, other = [0, -1], [1, -2]
    chord = chords[last]
    slope = chord + (chord - chords[other]) * (widths[last] / (widths[last] + widths[other]))
    ends = where(
        np.sign(chord) * slope > 0, where(abs(slope) > 3 * abs(chord), 3 * chord, slope), 0.0
    )
    return core.join([ends[0], inner, ends[1]])


def _spline(t: Any, c: Any, k: int, **options: Any) -> Any:
    return _through_values(interpolate.BSpline, t, c, k, **options)


@rule("scipy.interpolate.splev")
def splev(x: Any, tck: Any, der: int = 0) -> Any:
    require(isinstance(tck, list | tuple) and np.ndim(tck[1]) == 1, "this form of tck")
    return _spline(*tck)(x, der)


@rule("scipy.interpolate.splrep")
def splrep(x: Any, y: Any, *, k: int = 3, s: Any = 0) -> Any:
    require(s == 0, "a smoothing spline")
    x = constant(x, "x")
    knots = interpolate.splrep(x, x, k=k, s=0)[0]

    def coefficients(rows: Any) -> Any:
        spline = interpolate.make_interp_spline(x, rows, k, knots)
        return np.pad(spline.c.T, ((0, 0), (0, k + 1)))  # FITPACK has one for each knot

    return knots, linear_map(coefficients, floats(y), -1, 20 + 0.1 * len(x)), k


STAND_INS["scipy.interpolate.make_interp_spline"] = partial(
    _through_values, interpolate.make_interp_spline
)
_MAKERS: dict[str, Callable[..., Any]] = {
    "interp1d": _interpolant,
    "BSpline": _spline,
    "CubicSpline": partial(_through_values, interpolate.CubicSpline),
    "PchipInterpolator": _monotone,
    "InterpolatedUnivariateSpline": _interpolating_spline,
    **{
        name: partial(_through_constants, getattr(interpolate, name))
        for name in words("Akima1DInterpolator UnivariateSpline RegularGridInterpolator")
    },
}
for _name, _make in _MAKERS.items():
    STAND_INS[f"scipy.interpolate.{_name}"] = class_stand_in(
        getattr(interpolate, _name), _make, always=True
    )
