"""scipy.ndimage's linear filters and linear interpolation.

Only code that has met one of its functions comes here, so it is already imported.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import axes_of, axis_of, constant, floats, where
from talweg._tracing.rules.convolution import sliding_sums
from talweg._tracing.rules.dispatch import RULES, require, rule, varies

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


def _filter(samples: Any, weights: Any, modes: Any, cval: Any, is_running: bool = False) -> Any:
    """Correlates with weights that have a middle entry."""
    for axis, mode in enumerate(_each(modes, samples.ndim)):
        require(mode in _EDGES, f"mode={mode!r}")
        if not (reach := weights.shape[axis] // 2):
            continue
        if _EDGES[mode] == "constant":
            shape = (*samples.shape[:axis], reach, *samples.shape[axis + 1 :])
            margin = np.broadcast_to(floats(cval), shape)
            samples = np.concatenate([margin, samples, margin], axis)
        else:
            places = np.pad(np.arange(samples.shape[axis]), reach, _EDGES[mode])  # type: ignore[call-overload]
            samples = samples[(slice(None),) * axis + (places,)]
    return sliding_sums(samples, core.lift(weights), 0.0 if is_running else 0.0005)


def _each(setting: Any, count: int) -> list[Any]:
    settings = (
        list(setting)
        if isinstance(setting, list | tuple) or np.ndim(setting)
        else [setting] * count
    )
    require(len(settings) == count, "a setting of this length")
    return settings


def _weights(real: Callable[..., Any], reaches: Any, *args: Any, **options: Any) -> Any:
    """Of a library's filter with fixed settings, from its response to an impulse."""
    impulse = np.zeros([2 * reach + 1 for reach in reaches])
    impulse[tuple(reaches)] = 1
    options = {key: constant(value, key) for key, value in options.items()}
    return np.flip(real(impulse, *constant(args, "a setting"), mode="constant", **options))


def _along(weights: Any, axis: Any, ndim: int) -> Any:
    return weights.reshape(tuple(-1 if k == axis_of(axis, ndim) else 1 for k in range(ndim)))


def _weighted(
    real: Callable[..., Any],
    input: Any,
    weights: Any,
    *,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> Any:
    samples, weights = floats(input), floats(weights)
    require(weights.ndim == samples.ndim and isinstance(mode, str), "these arguments")
    # The library says where each weight goes, if they are numbered from one.
    reaches = (np.array(weights.shape) // 2 + np.abs(origin)).tolist()
    numbered = np.arange(1.0, weights.size + 1).reshape(weights.shape)
    places = _weights(real, reaches, numbered, origin=origin).astype(int)
    return _filter(samples, core.take(core.join([0.0, weights]), places), mode, cval)


def _weighted_1d(
    real: Callable[..., Any], input: Any, weights: Any, axis: int = -1, **options: Any
) -> Any:
    samples, weights = floats(input), floats(weights)
    require(weights.ndim == 1, "weights of several dimensions")
    origin = [0] * samples.ndim
    origin[axis] = options.pop("origin", 0)
    return _weighted(real, samples, _along(weights, axis, samples.ndim), origin=origin, **options)


for _name in ("convolve", "correlate"):
    RULES[f"scipy.ndimage.{_name}"] = partial(_weighted, getattr(ndimage, _name))
    RULES[f"scipy.ndimage.{_name}1d"] = partial(_weighted_1d, getattr(ndimage, _name))


@rule("scipy.ndimage.laplace")
def laplace(input: Any, *, mode: Any = "reflect", cval: Any = 0.0) -> Any:
    samples = floats(input)
    return sum(
        _filter(samples, _along(np.array([1.0, -2, 1]), axis, samples.ndim), mode, cval)
        for axis in range(samples.ndim)
    )


@rule("scipy.ndimage.sobel")
def sobel(input: Any, axis: int = -1, *, mode: Any = "reflect", cval: Any = 0.0) -> Any:
    result = floats(input)
    axis = axis_of(axis, result.ndim)
    for one in sorted(range(result.ndim), key=lambda other: other != axis):
        weights = np.array([-1.0, 0, 1] if one == axis else [1.0, 2, 1])
        result = _filter(result, _along(weights, one, result.ndim), mode, cval)
    return result


@rule("scipy.ndimage.uniform_filter1d")
def uniform_filter1d(
    input: Any,
    size: int,
    axis: int = -1,
    *,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: int = 0,
) -> Any:
    samples = floats(input)
    weights = _weights(ndimage.uniform_filter1d, [size // 2 + abs(origin)], size, origin=origin)
    return _filter(samples, _along(weights, axis, samples.ndim), mode, cval, is_running=True)


@rule("scipy.ndimage.gaussian_filter1d")
def gaussian_filter1d(
    input: Any,
    sigma: Any,
    axis: int = -1,
    order: int = 0,
    *,
    mode: str = "reflect",
    cval: Any = 0.0,
    truncate: float = 4.0,
    radius: Any = None,
) -> Any:
    """The width may be traced; the number of samples in reach is guarded."""
    samples = floats(input)
    require(np.ndim(sigma) == 0 and sigma > 1e-15, "a width that is not a positive number")
    reach = int(truncate * sigma + 0.5) if radius is None else radius
    if order or not varies(sigma):
        cut = {"truncate": truncate} if radius is None else {"radius": radius}
        weights = _weights(ndimage.gaussian_filter1d, [reach], sigma, order=order, **cut)
    else:
        weights = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
        weights = weights / np.sum(weights)
    return _filter(samples, _along(weights, axis, samples.ndim), mode, cval)


def _axis_by_axis(
    once: Any, input: Any, width: str, least: float, axes: Any, **settings: Any
) -> Any:
    """A setting may differ by axis. An axis with the least width is left alone."""
    result = floats(input).copy()
    axes = axes_of(axes, result.ndim)
    settings = {key: _each(value, len(axes)) for key, value in settings.items()}
    for k, axis in enumerate(axes):
        if settings[width][k] > least:
            result = once(result, axis=axis, **{key: each[k] for key, each in settings.items()})
    return result


@rule("scipy.ndimage.uniform_filter")
def uniform_filter(input: Any, size: Any = 3, *, axes: Any = None, **options: Any) -> Any:
    return _axis_by_axis(uniform_filter1d, input, "size", 1, axes, size=size, **options)


@rule("scipy.ndimage.gaussian_filter")
def gaussian_filter(
    input: Any, sigma: Any, order: Any = 0, *, axes: Any = None, **options: Any
) -> Any:
    options.update(sigma=sigma, order=order)
    return _axis_by_axis(gaussian_filter1d, input, "sigma", 1e-15, axes, **options)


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
