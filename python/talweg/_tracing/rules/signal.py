"""scipy.signal's filters and convolutions."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import MAX_MATRIX, along, constant, floats, linear_map
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.convolution import convolution, convolve_at_pace, sliding_sums
from talweg._tracing.rules.dispatch import RULES, require, rule
from talweg._tracing.rules.polynomials import horner

_LONGEST_UNROLLED = 64


@rule("scipy.signal.lfilter")
def lfilter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    b, a = floats(b).reshape(-1), floats(a).reshape(-1)
    forward, feedback = b / a[0], a[1:] / a[0]

    def recur(driven: Any) -> Any:
        weights = list(feedback)
        if not weights:
            return driven
        if len(weights) == 1 and len(driven) > _LONGEST_UNROLLED:
            return _first_order(driven, -weights[0])
        steps = len(driven) * len(weights)
        afford(build=1.5 * steps, run=0.015 * steps, call=10 + 0.005 * steps)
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


def _first_order(driven: Any, decay: Any) -> Any:
    """y[k] = driven[k] + decay * y[k - 1]. Each pass doubles the number of inputs that are in."""
    reach = 1
    while reach < len(driven):
        driven = driven + core.join([np.zeros(reach), decay * driven[:-reach]])
        reach, decay = 2 * reach, decay * decay
    return driven


@rule("scipy.signal.freqz")
def freqz(b: Any, a: Any = 1, worN: Any = 512, *, fs: float = 2 * math.pi) -> Any:
    w = np.arange(worN) * (fs / 2 / worN) if isinstance(worN, int) else constant(worN, "worN")
    delay = np.exp(np.multiply(w, -2j * math.pi / fs))
    top, bottom = (horner(floats(part).reshape(-1)[::-1], delay) for part in (b, a))
    return w, top / bottom


def _operands(in1: Any, in2: Any) -> tuple[Any, Any]:
    in1, in2 = core.lift(in1), core.lift(in2)
    require({in1.dtype.kind, in2.dtype.kind} != {"b"}, "two arrays of booleans")
    return floats(in1), floats(in2)


@rule("scipy.signal.correlate")
def correlate(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return signal_convolve(in1, np.flip(core.lift(in2)), mode)


@rule("scipy.signal.fftconvolve", "scipy.signal.oaconvolve")
def fftconvolve(in1: Any, in2: Any, mode: str = "full") -> Any:
    return signal_convolve(floats(in1), in2, mode)


@rule("scipy.signal.convolve")
def signal_convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    in1, in2 = _operands(in1, in2)
    if in1.ndim == in2.ndim == 2:
        return _convolve_images(0.0, in1, in2, mode)
    require(in1.ndim == in2.ndim == 1, "more than two dimensions")
    if mode == "same":  # as long as the first, even if that is the shorter
        return convolution(in1, in2, (len(in2) - 1) // 2, len(in1), 0.0)
    return convolve_at_pace(0.0, in1, in2, mode)


def _convolve_images(pace: float, in1: Any, in2: Any, mode: str = "full") -> Any:
    image, kernel = _operands(in1, in2)
    (m, n), (p, q) = image.shape, kernel.shape
    require(m >= p and n >= q, "a kernel this large")
    spans = {
        "full": (0, 0, m + p - 1, n + q - 1),
        "same": ((p - 1) // 2, (q - 1) // 2, m, n),
        "valid": (p - 1, q - 1, m - p + 1, n - q + 1),
    }
    top, left, rows, columns = spans[mode]
    padded = np.pad(image, ((p - 1, p - 1), (q - 1, q - 1)))
    reached = padded[top : top + rows + p - 1, left : left + columns + q - 1]
    return sliding_sums(reached, kernel[::-1, ::-1], pace)


RULES["scipy.signal.convolve2d"] = partial(_convolve_images, 0.002)


def _fixed(name: str, *before: Any, **options: Any) -> Callable[[Any], Any]:
    """The library's filter of rows, which is linear while its settings are constants."""
    options = {key: constant(value, key) for key, value in options.items()}
    real = getattr(sys.modules["scipy.signal"], name)
    return partial(real, *constant(before, "a setting"), **options)


@rule("scipy.signal.detrend")
def detrend(
    data: Any, axis: int = -1, type: str = "linear", bp: Any = 0, overwrite_data: bool = False
) -> Any:
    require(not overwrite_data, "overwrite_data")
    return linear_map(_fixed("detrend", type=type, bp=bp), floats(data), axis, 50)


@rule("scipy.signal.sosfilt")
def sosfilt(sos: Any, x: Any, axis: int = -1) -> Any:
    return linear_map(_fixed("sosfilt", sos), floats(x), axis, 25)


@rule("scipy.signal.filtfilt")
def filtfilt(b: Any, a: Any, x: Any, axis: int = -1, padtype: Any = "odd", **options: Any) -> Any:
    return linear_map(_fixed("filtfilt", b, a, padtype=padtype, **options), floats(x), axis, 50)


@rule("scipy.signal.savgol_filter")
def savgol_filter(
    x: Any,
    window_length: int,
    polyorder: int,
    deriv: int = 0,
    delta: float = 1.0,
    axis: int = -1,
    mode: str = "interp",
) -> Any:
    x, half = floats(x), window_length // 2
    span = 2 * half + 1
    settings = {"polyorder": polyorder, "deriv": deriv, "delta": delta, "mode": mode}
    real = _fixed("savgol_filter", window_length=window_length, **settings)
    if x.shape[axis] <= span or not half or mode == "wrap":
        return linear_map(real, x, axis, 200)
    require(span * span <= MAX_MATRIX, "a window this long")
    afford(build=span**2 * (0.05 + 5e-4 * span), run=0, call=200 + 5e-4 * span * x.size)
    # A signal of one window's length shows the weights for both ends and for the middle.
    matrix = real(np.eye(span))

    def smooth(rows: Any) -> Any:
        weights = matrix[:, half].reshape((1,) * (rows.ndim - 1) + (span,))
        first, last = rows[..., :span] @ matrix[:, :half], rows[..., -span:] @ matrix[:, -half:]
        return np.concatenate([first, sliding_sums(rows, floats(weights), 0.0005), last], -1)

    return along(smooth, x, axis)
