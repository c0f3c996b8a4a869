"""scipy.ndimage's linear filters and linear interpolation.

Only code that has met one of its functions comes here, so it is already imported.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import axes_of, axis_of, constant, floats, where
from talweg._tracing.rules.convolution import sliding_sums
from talweg._tracing.rules.dispatch import RULES, require, rule, thaw, varies

# NumPy's names for the ways to continue an array.
_EDGES = {
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "grid-wrap": "wrap",
    "constant": "constant",
    "grid-constant": "constant",
}


def _input(input: Any, output: Any) -> Any:
    require(output is None, "an output")
    return core.lift(input)


def _is_whole(value: Any) -> bool:
    return not varies(value) and not np.any(np.mod(thaw(value), 1))


def _filter(
    samples: Any,
    weights: Any,
    axes: Any,
    mode: str,
    cval: Any,
    origins: Any = 0,
    pace: float = 5e-4,
) -> Any:
    """Correlates along `axes`, for each of which the weights have an axis and an origin."""
    require(isinstance(mode, str) and mode in _EDGES, f"mode={mode!r}")
    kind = samples.dtype.kind
    is_exact = kind == "f" or (kind == "i" and _is_whole(weights) and _is_whole(cval))
    require(is_exact, "integers, to which SciPy rounds the result")
    samples, axes = floats(samples), axes_of(axes, samples.ndim)
    require(list(axes) == sorted(set(axes)) and len(axes) == weights.ndim, "these axes")
    spread = [1] * samples.ndim
    for axis, size, origin in zip(axes, weights.shape, _each(origins, len(axes)), strict=True):
        spread[axis], reaches = size, (size // 2 + origin, (size - 1) // 2 - origin)
        require(min(reaches) >= 0, "an origin outside the weights")
        if not any(reaches):
            continue
        if _EDGES[mode] == "constant":
            shapes = [(*samples.shape[:axis], n, *samples.shape[axis + 1 :]) for n in reaches]
            first, last = (np.broadcast_to(floats(cval), shape) for shape in shapes)
            samples = np.concatenate([first, samples, last], axis)
        else:
            places = np.pad(np.arange(samples.shape[axis]), reaches, _EDGES[mode])  # type: ignore[call-overload]
            samples = samples[(slice(None),) * axis + (places,)]
    sums = sliding_sums(samples, floats(weights).reshape(tuple(spread)), pace)
    return sums if kind == "f" else core.cast(sums, "i")


def _each(setting: Any, count: int) -> list[Any]:
    settings = (
        list(setting)
        if isinstance(setting, list | tuple) or np.ndim(setting)
        else [setting] * count
    )
    require(len(settings) == count, "a setting of this length")
    return settings


def _weighted(
    is_reversed: bool,
    input: Any,
    weights: Any,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    weights = floats(weights)
    origins = _each(constant(origin, "origin"), weights.ndim)
    if is_reversed:  # An even number of weights has no middle one to turn about.
        weights = np.flip(weights)
        origins = [size % 2 - 1 - one for size, one in zip(weights.shape, origins, strict=True)]
    return _filter(_input(input, output), weights, axes, mode, cval, origins)


def _weighted_1d(
    is_reversed: bool, input: Any, weights: Any, axis: int = -1, *args: Any, **options: Any
) -> Any:
    return _weighted(is_reversed, input, weights, *args, axes=axis, **options)


for _name in ("convolve", "correlate"):
    RULES[f"scipy.ndimage.{_name}"] = partial(_weighted, _name == "convolve")
    RULES[f"scipy.ndimage.{_name}1d"] = partial(_weighted_1d, _name == "convolve")


@rule("scipy.ndimage.laplace")
def laplace(
    input: Any, output: Any = None, mode: Any = "reflect", cval: Any = 0.0, *, axes: Any = None
) -> Any:
    samples = _input(input, output)
    axes = axes_of(axes, samples.ndim)
    require(axes, "no axes")
    return sum(
        _filter(samples, np.array([1.0, -2, 1]), axis, edge, cval)
        for axis, edge in zip(axes, _each(mode, len(axes)), strict=True)
    )


@rule("scipy.ndimage.sobel")
def sobel(
    input: Any, axis: int = -1, output: Any = None, mode: Any = "reflect", cval: Any = 0.0
) -> Any:
    result = _input(input, output)
    axis, modes = axis_of(axis, result.ndim), _each(mode, result.ndim)
    for one in sorted(range(result.ndim), key=lambda other: other != axis):
        weights = np.array([-1.0, 0, 1] if one == axis else [1.0, 2, 1])
        result = _filter(result, weights, one, modes[one], cval)
    return result


@rule("scipy.ndimage.uniform_filter1d")
def uniform_filter1d(
    input: Any,
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: int = 0,
) -> Any:
    size = int(constant(size, "size"))
    weights, origin = np.ones(size) / size, constant(origin, "origin")
    return _filter(_input(input, output), weights, axis, mode, cval, origin, pace=0.0)


@rule("scipy.ndimage.gaussian_filter1d")
def gaussian_filter1d(
    input: Any,
    sigma: Any,
    axis: int = -1,
    order: int = 0,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    truncate: float = 4.0,
    *,
    radius: Any = None,
) -> Any:
    """The width may be traced; the number of samples in reach is guarded."""
    require(np.ndim(sigma) == 0 and sigma > 1e-15, "a width that is not a positive number")
    reach = int(truncate * sigma + 0.5) if radius is None else radius
    offsets = np.arange(-reach, reach + 1)
    if order or not varies(sigma):  # from the library's response to an impulse
        cut = {"truncate": constant(truncate, "truncate")} if radius is None else {"radius": radius}
        weights = ndimage.gaussian_filter1d(
            1.0 * (offsets == 0), constant(sigma, "sigma"), order=order, mode="constant", **cut
        )[::-1]
    else:
        weights = np.exp(-0.5 * np.square(offsets / sigma))
        weights = weights / np.sum(weights)
    return _filter(_input(input, output), weights, axis, mode, cval)


def _axis_by_axis(
    once: Any, samples: Any, width: str, least: float, axes: Any, **settings: Any
) -> Any:
    """A setting may differ by axis. An axis with the least width is left alone."""
    result = samples.copy()
    axes = axes_of(axes, result.ndim)
    settings = {key: _each(value, len(axes)) for key, value in settings.items()}
    for k, axis in enumerate(axes):
        if settings[width][k] > least:
            result = once(result, axis=axis, **{key: each[k] for key, each in settings.items()})
    return result


@rule("scipy.ndimage.uniform_filter")
def uniform_filter(
    input: Any, size: Any = 3, output: Any = None, *, axes: Any = None, **options: Any
) -> Any:
    samples = _input(input, output)
    return _axis_by_axis(uniform_filter1d, samples, "size", 1, axes, size=size, **options)


@rule("scipy.ndimage.gaussian_filter")
def gaussian_filter(
    input: Any, sigma: Any, order: Any = 0, output: Any = None, *, axes: Any = None, **options: Any
) -> Any:
    options.update(sigma=sigma, order=order)
    return _axis_by_axis(gaussian_filter1d, _input(input, output), "sigma", 1e-15, axes, **options)


# Linear interpolation


def _folded(places: Any, size: int, mode: str) -> Any:
    """The entry that stands at each place, which may lie beyond the array."""
    if mode == "grid-wrap":
        return places % size
    if mode in ("mirror", "reflect") and size > 1:
        turn = 2 * size - (2 if mode == "mirror" else 1)
        places = places % (turn + (mode == "reflect"))
        return np.minimum(places, turn - places)
    return np.clip(places, 0, size - 1)


def _interpolate(input: Any, point: Any, order: int, mode: str, cval: Any) -> Any:
    require(order == 1, "an order other than 1")
    require(mode in ("constant", "nearest", "mirror", "reflect", "grid-wrap"), f"mode={mode!r}")
    values = core.lift(input)
    require(values.dtype.kind == "f", "integers, to which SciPy rounds the result")
    require(len(point) == values.ndim, "coordinates of this shape")
    corners: list[tuple[Any, Any]] = [(0, 1.0)]  # the flat position, and the weight
    inside = True
    for x, size in zip(point, values.shape, strict=True):
        below = np.floor(x)
        if mode == "constant":  # the last entry ends the last piece, and begins none
            below, inside = np.minimum(below, size - 2), (x >= 0) & (x <= size - 1) & inside
        ends = [core.cast(_folded(below + step, size, mode), "i") for step in (0, 1)]
        shares = 1 - (x - below), x - below
        corners = [
            (place * size + end, weight * share)
            for place, weight in corners
            for end, share in zip(ends, shares, strict=True)
        ]
    return where(inside, sum(core.take(values, place) * weight for place, weight in corners), cval)


@rule("scipy.ndimage.map_coordinates")
def map_coordinates(
    input: Any,
    coordinates: Any,
    *,
    order: int = 3,
    mode: str = "constant",
    cval: Any = 0.0,
    prefilter: bool = True,  # which does nothing at order 1
) -> Any:
    return _interpolate(input, floats(coordinates), order, mode, cval)


@rule("scipy.ndimage.shift")
def shift(
    input: Any,
    shift: Any,
    *,
    order: int = 3,
    mode: str = "constant",
    cval: Any = 0.0,
    prefilter: bool = True,
) -> Any:
    values = core.lift(input)
    grid, steps = np.indices(values.shape, sparse=True), _each(shift, values.ndim)
    point = [places - floats(step) for places, step in zip(grid, steps, strict=True)]
    return _interpolate(values, point, order, mode, cval)
