"""Convolutions, as sums of shifted arrays or as one product of small matrices."""

import math
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import MAX_MATRIX, numbers
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.dispatch import require, rule

_MAX_SHIFTS = 16
_MAX_TILE = 64
_NUMPY_PACE = 5e-5


@rule("numpy.convolve")
def convolve(a: Any, v: Any, mode: str = "full") -> Any:
    return convolve_at_pace(_NUMPY_PACE, a, v, mode)


def convolve_at_pace(pace: float, a: Any, v: Any, mode: str) -> Any:
    a, v = core.lift(a), core.lift(v)
    long, short = sorted((numbers(a).reshape(-1), numbers(v).reshape(-1)), key=len, reverse=True)
    n, m = len(long), len(short)
    require(mode in ("full", "same", "valid"), f"mode={mode!r}")
    spans = {"full": (0, n + m - 1), "same": ((m - 1) // 2, n), "valid": (m - 1, n - m + 1)}
    sums = convolution(long, short, *spans[mode], pace)
    return sums > 0 if a.dtype.kind == v.dtype.kind == "b" else sums


@rule("numpy.correlate")
def correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    a, v = core.lift(a), core.lift(v)
    return convolve(a, v[::-1], mode) if len(a) >= len(v) else convolve(v, a[::-1], mode)[::-1]


def convolution(long: Any, short: Any, start: int, count: int, pace: float = _NUMPY_PACE) -> Any:
    """`count` entries of the full convolution, from `start` on."""
    margin = np.zeros(len(short) - 1, long.dtype)
    padded = core.join([margin, long, margin])[start : start + count + len(margin)]
    return sliding_sums(padded, short[::-1], pace)


def sliding_sums(samples: Any, weights: Any, pace: float) -> Any:
    """The weighted sum at each place where the weights fit. Both have the same number of axes.

    `pace` is the library's microseconds per product, or zero if it has a way round them.
    """
    shape = [n - m + 1 for n, m in zip(samples.shape, weights.shape, strict=True)]
    if weights.size <= _MAX_SHIFTS:
        terms = [
            weights[shift]
            * samples[tuple(slice(k, k + n) for k, n in zip(shift, shape, strict=True))]
            for shift in np.ndindex(weights.shape)
        ]
        return sum(terms[1:], terms[0])

    # Neighbouring sums share most of their samples. So each tile of the result is one row of
    # gathered samples, times a banded matrix of the weights that is the same for all tiles.
    tile = _tile(shape, samples, weights)
    counts = [-(-n // side) for n, side in zip(shape, tile, strict=True)]
    spans = [m + side - 1 for m, side in zip(weights.shape, tile, strict=True)]
    rows, inner, columns = map(math.prod, (counts, spans, tile))
    gathered, outputs = inner * (rows + columns), rows * columns
    require(gathered <= MAX_MATRIX, "arrays this long")
    moved = inner * (
        rows * (not core.is_constant(samples)) + columns * (not core.is_constant(weights))
    )
    products = 1 if core.is_constant(samples) or core.is_constant(weights) else 2
    afford(
        build=0.02 * gathered,
        run=0.001 * moved + 4e-5 * products * inner * outputs,
        call=20 + outputs * (0.02 + pace * weights.size),
    )
    windows, band, inside = 0, 0, True
    for axis, side in enumerate(tile):
        size, reach, span = samples.shape[axis], weights.shape[axis], np.arange(spans[axis])
        places = np.minimum(side * np.arange(counts[axis])[:, None] + span, size - 1)
        windows = windows * size + _spread(places, axis, len(tile))
        lags = _spread(span[:, None] - np.arange(side), axis, len(tile))
        band, inside = band * reach + lags, inside & (lags >= 0) & (lags < reach)
    with_zero = core.join([weights, np.zeros(1, weights.dtype)])
    tiles = core.matmul(
        core.take(samples, np.reshape(windows, (rows, inner))),
        core.take(with_zero, np.where(inside, band, weights.size).reshape(inner, columns)),
    )
    order = np.arange(2 * len(tile)).reshape(2, -1).T.ravel().tolist()
    whole = (
        tiles.reshape(*counts, *tile).transpose(*order).reshape(*np.multiply(counts, tile).tolist())
    )
    return whole[tuple(map(slice, shape))]


def _tile(shape: list[int], samples: Any, weights: Any) -> list[int]:
    if not np.all(np.isfinite(samples)):
        return [1] * len(shape)  # the band's zeros would spread a NaN over the tile
    entries = min(math.sqrt(math.prod(shape)), _MAX_TILE)
    side = round(entries ** (1 / sum(reach > 1 for reach in weights.shape)))
    return [min(side, n, reach) for n, reach in zip(shape, weights.shape, strict=True)]


def _spread(table: Any, axis: int, ndim: int) -> Any:
    """With its rows along `axis` and its columns along `ndim + axis`."""
    shape = [1] * (2 * ndim)
    shape[axis], shape[ndim + axis] = table.shape
    return table.reshape(shape)
