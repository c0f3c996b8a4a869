"""Filters and Fourier transforms."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import along, constant, floats, linear_map, move_axis
from talweg._tracing.rules.complexes import as_complex
from talweg._tracing.rules.dispatch import COMPLEX, RULES, require, rule, survey, varies
from talweg._tracing.rules.moving import pad
from talweg._tracing.rules.polynomials import horner
from talweg._tracing.rules.products import convolution, convolve


@rule("scipy.signal.lfilter")
def lfilter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    b, a = floats(b).reshape(-1), floats(a).reshape(-1)
    forward, feedback = b / a[0], a[1:] / a[0]

    def recur(driven: Any) -> Any:
        weights = list(feedback)
        if not weights:
            return driven
        outputs: list[Any] = []
        for value in driven:
            for weight, earlier in zip(weights, reversed(outputs), strict=False):
                value = value - weight * earlier
            outputs.append(value)
        return core.lift(outputs)

    def run(samples: Any) -> Any:
        if samples.ndim > 1:
            return np.stack([run(row) for row in samples])
        return recur(convolution(samples, forward, 0, len(samples)))

    if zi is None:
        return along(run, floats(x), axis)
    # The initial state is one more input. The final one is what later outputs are owed.
    x, zi = floats(x), floats(zi)
    require(x.ndim == 1 and zi.shape == (max(len(a), len(b)) - 1,), "zi of this shape")
    count, order = len(x), len(zi)
    driven = convolution(core.join([x, np.zeros(order)]), forward, 0, count + order)
    driven[:order] += zi
    y = recur(driven[:count])
    fed_back = convolution(core.join([y, np.zeros(order)]), a / a[0], count, order)
    return y, driven[count:] - fed_back


@rule("scipy.signal.freqz")
def freqz(b: Any, a: Any = 1, worN: Any = 512, *, fs: float = 2 * math.pi) -> Any:
    w = np.arange(worN) * (fs / 2 / worN) if isinstance(worN, int) else constant(worN, "worN")
    delay = np.exp(np.multiply(w, -2j * math.pi / fs))
    top, bottom = (horner(floats(part).reshape(-1)[::-1], delay) for part in (b, a))
    return w, top / bottom


@rule("scipy.signal.correlate")
def correlate(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return signal_convolve(in1, np.flip(floats(in2)), mode)


@rule("scipy.signal.convolve", "scipy.signal.fftconvolve", "scipy.signal.oaconvolve")
def signal_convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    in1, in2 = floats(in1), floats(in2)
    if in1.ndim == in2.ndim == 2:
        return convolve2d(in1, in2, mode)
    require(in1.ndim == in2.ndim == 1, "more than two dimensions")
    if mode == "same":  # as long as the first, even if that is the shorter
        return convolution(in1, in2, (len(in2) - 1) // 2, len(in1))
    return convolve(in1, in2, mode)


@rule("scipy.signal.convolve2d")
def convolve2d(in1: Any, in2: Any, mode: str = "full") -> Any:
    image, kernel = floats(in1), floats(in2)
    (m, n), (p, q) = image.shape, kernel.shape
    require(kernel.size <= 2500 and m >= p and n >= q, "a kernel this large")
    spans = {
        "full": (0, 0, m + p - 1, n + q - 1),
        "same": ((p - 1) // 2, (q - 1) // 2, m, n),
        "valid": (p - 1, q - 1, m - p + 1, n - q + 1),
    }
    top, left, rows, columns = spans[mode]
    padded = np.pad(image, ((p - 1, p - 1), (q - 1, q - 1)))[top:, left:]
    return sum(
        kernel[p - 1 - i, q - 1 - j] * padded[i : i + rows, j : j + columns]
        for i, j in np.ndindex(p, q)
    )


def _linear_filter(name: str, position: int) -> Callable[..., Any]:
    """For a function that is linear in one argument while the others are constants."""
    module, _, short = name.rpartition(".")

    def apply(*args: Any, **kwargs: Any) -> Any:
        # Later arguments include the constant to pad with, which would not be linear.
        require(position < len(args) <= position + 3 and "cval" not in kwargs, "these arguments")
        samples = floats(args[position])
        before = constant(args[:position], "a setting")
        after = constant(args[position + 1 :], "a setting")
        options = {key: constant(value, key) for key, value in kwargs.items()}
        real = getattr(sys.modules[module], short)

        def responses(impulses: Any) -> Any:
            shaped = impulses.reshape(-1, *samples.shape)
            return np.array([real(*before, one, *after, **options).ravel() for one in shaped])

        return linear_map(responses, samples.reshape(-1)).reshape(samples.shape)

    return apply


_IMAGE_FILTERS = (
    "gaussian_filter1d gaussian_filter uniform_filter1d uniform_filter convolve1d convolve "
    "correlate1d correlate laplace sobel"
)
for _name in _IMAGE_FILTERS.split():
    RULES[f"scipy.ndimage.{_name}"] = _linear_filter(f"scipy.ndimage.{_name}", 0)
for _name, _position in dict(savgol_filter=0, detrend=0, sosfilt=1, filtfilt=2).items():
    RULES[f"scipy.signal.{_name}"] = _linear_filter(f"scipy.signal.{_name}", _position)


_EDGES = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge", "wrap": "wrap"}


def _blur(samples: Any, sigma: Any, mode: str = "reflect", truncate: float = 4.0) -> Any:
    """Along the last axis. The width may be traced; the number of samples in reach is guarded."""
    require(mode in (*_EDGES, "constant") and np.ndim(sigma) == 0, "these arguments")
    require(sigma > 1e-15, "a width that is not positive")
    reach, count = int(truncate * sigma + 0.5), samples.shape[-1]
    weights = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
    margins = [(0, 0)] * (samples.ndim - 1) + [(reach, reach)]
    padded = pad(samples, margins, _EDGES.get(mode, mode))
    return sum(w * padded[..., k : k + count] for k, w in enumerate(weights / np.sum(weights)))


def _gaussian(name: str, every_axis: bool) -> Callable[..., Any]:
    fixed = RULES[name]

    def blur(input: Any, sigma: Any, *args: Any, **options: Any) -> Any:
        if not varies(sigma):
            return fixed(input, sigma, *args, **options)
        require(not args, "these arguments")
        result = floats(input)
        for axis in range(result.ndim) if every_axis else [options.pop("axis", -1)]:
            result = along(lambda rows: _blur(rows, sigma, **options), result, axis)
        return result

    return blur


for _name in ("scipy.ndimage.gaussian_filter1d", "scipy.ndimage.gaussian_filter"):
    RULES[_name] = _gaussian(_name, not _name.endswith("1d"))


def _transform(real: Callable[..., Any]) -> Callable[..., Any]:
    def transform(a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
        if not survey((a,)) & COMPLEX:
            return linear_map(lambda rows: real(rows, n, -1, norm), floats(a), axis)
        z = move_axis(as_complex(a), axis, -1)
        result = linear_map(lambda rows: real(rows, n, -1, norm), z.real)
        result = result + linear_map(lambda rows: real(1j * rows, n, -1, norm), z.imag)
        return move_axis(result, -1, axis)

    return transform


for _name in ("fft", "ifft", "rfft", "irfft"):
    RULES[f"numpy.fft.{_name}"] = RULES[f"scipy.fft.{_name}"] = _transform(getattr(np.fft, _name))
for _name in ("fft", "ifft"):
    RULES[f"numpy.fft.{_name}2"] = RULES[f"scipy.fft.{_name}2"] = partial(
        lambda once, a: once(once(a), axis=-2), RULES[f"numpy.fft.{_name}"]
    )
