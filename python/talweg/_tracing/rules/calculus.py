"""Differences, integrals of samples and linear interpolation."""

from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import along, axes_of, floats, move_axis, where
from talweg._tracing.rules.dispatch import require, rule
from talweg._tracing.rules.reductions import total


def _steps(rows: Any) -> Any:
    later, earlier = rows[..., 1:], rows[..., :-1]
    return later != earlier if rows.dtype.kind == "b" else later - earlier


@rule("numpy.diff")
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = core.lift(a)
    if n and (prepend is not None or append is not None):
        edge = list(a.shape)
        edge[axis] = 1
        parts = [core.lift(part) for part in (prepend, a, append) if part is not None]
        a = np.concatenate([p if p.ndim else np.broadcast_to(p, edge) for p in parts], axis)
    for _ in range(n):
        a = along(_steps, a, axis)
    return a


@rule("numpy.ediff1d")
def ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    parts = (to_begin, _steps(core.lift(ary).reshape(-1)), to_end)
    return core.join([part for part in parts if part is not None])


def _slopes(rows: Any, spacing: Any, edge_order: int) -> Any:
    widths = _steps(spacing) if spacing.ndim else spacing * np.ones(rows.shape[-1] - 1)
    chords = _steps(rows) / widths
    # Half the second derivative of the parabola through each three points.
    bends = _steps(chords) / (widths[1:] + widths[:-1])
    first, last = chords[..., :1], chords[..., -1:]
    if edge_order == 2:
        first, last = first - bends[..., :1] * widths[0], last + bends[..., -1:] * widths[-1]
    return np.concatenate([first, chords[..., :-1] + bends * widths[:-1], last], -1)


@rule("numpy.gradient")
def gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = floats(f)
    axes = axes_of(axis, f.ndim)
    spacings = varargs if len(varargs) > 1 else (varargs or (1.0,)) * len(axes)
    results = [
        move_axis(_slopes(move_axis(f, one, -1), floats(spacing), edge_order), -1, one)
        for one, spacing in zip(axes, spacings, strict=True)
    ]
    return tuple(results) if results[1:] else results[0]


def _trapezoids(y: Any, x: Any, dx: Any, axis: int) -> Any:
    rows = move_axis(floats(y), axis, -1)
    if x is not None:
        x = floats(x)
        dx = _steps(x if x.ndim == 1 else move_axis(x, axis, -1))
    return (rows[..., 1:] + rows[..., :-1]) * (dx * 0.5)


@rule("numpy.trapezoid", "numpy.trapz", "scipy.integrate.trapezoid")
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return total(_trapezoids(y, x, dx, axis), -1)


@rule("scipy.integrate.cumulative_trapezoid")
def cumulative_trapezoid(
    y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    require(initial is None or initial == 0, "an initial value other than 0")
    sums: Any = core.cumsum(_trapezoids(y, x, dx, axis))
    if initial is not None:
        sums = np.concatenate([np.zeros((*sums.shape[:-1], 1)), sums], -1)
    return move_axis(sums, -1, axis)


@rule("scipy.integrate.simpson")
def simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
    rows = move_axis(floats(y), axis, -1)
    count = rows.shape[-1]
    require(x is None or floats(x).ndim == 1, "x of several dimensions")
    if count < 3:
        return trapezoid(y, x, dx, axis)
    widths = floats(dx) * np.ones(count - 1) if x is None else _steps(floats(x))
    end = count - 1 + count % 2  # of the whole pairs of intervals
    h, k = widths[0 : end - 1 : 2], widths[1:end:2]
    left, middle, right = (rows[..., start : end - 2 + start : 2] for start in range(3))
    weighted = left * (2 - k / h) + middle * ((h + k) ** 2 / (h * k)) + right * (2 - h / k)
    result = total(weighted * ((h + k) / 6), -1)
    if count % 2:
        return result
    # The last interval, under the parabola through the last three points.
    h, k = widths[-2], widths[-1]
    result = result + rows[..., -1] * (k * (2 * k + 3 * h) / (6 * (h + k)))
    return (
        result
        + rows[..., -2] * (k * (k + 3 * h) / (6 * h))
        - rows[..., -3] * (k**3 / (6 * h * (h + k)))
    )


def interval(knots: Any, x: Any) -> Any:
    """The piece that holds each x; the outer pieces reach to infinity."""
    return core.searchsorted(knots[1:-1], x, True)


def broken_line(x: Any, knots: Any, values: Any) -> Any:
    piece = interval(knots, x)
    slopes = _steps(values) / _steps(knots)
    return core.take(slopes, piece) * (x - core.take(knots, piece)) + core.take(values, piece)


@rule("numpy.interp")
def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, xp, fp = floats(x), floats(xp), floats(fp)
    if len(xp) != len(fp):
        raise ValueError("fp and xp are not of the same length.")
    if period is not None:
        period = abs(period)
        order = core.argsort(xp % period)
        xp, fp = core.take(xp % period, order), core.take(fp, order)
        knots = core.join([xp[-1] - period, xp, xp[0] + period])
        return broken_line(x % period, knots, core.join([fp[-1], fp, fp[0]]))
    require(len(xp) > 1 and np.all(xp[1:] >= xp[:-1]), "xp does not increase")
    result = where(x >= xp[-1], fp[-1], broken_line(x, xp, fp))
    if right is not None:
        result = where(x > xp[-1], right, result)
    return where(x < xp[0], fp[0] if left is None else left, result)


@rule("scipy.optimize.rosen")
def rosen(x: Any) -> Any:
    x = floats(x)
    return total(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, 0)


@rule("scipy.optimize.rosen_der")
def rosen_der(x: Any) -> Any:
    x = floats(x)
    gaps = x[1:] - x[:-1] ** 2
    return core.join([-400 * x[:-1] * gaps - 2 * (1 - x[:-1]), 0.0]) + core.join([0.0, 200 * gaps])
