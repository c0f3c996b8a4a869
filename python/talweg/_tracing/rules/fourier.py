"""Fourier transforms, as products with small matrices."""

import math
from functools import partial
from typing import Any

import numpy as np

from talweg._tracing.rules.arrays import MAX_MATRIX, along, floats
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.complexes import Complex, as_complex
from talweg._tracing.rules.dispatch import COMPLEX, RULES, require, survey

_LONGEST_UNSPLIT = 64


def _factors(n: int) -> list[int]:
    """Short lengths whose product is n, as far as it has any."""
    first = next(k for k in range(math.isqrt(n), 0, -1) if n % k == 0)
    return [n] if n <= _LONGEST_UNSPLIT or first == 1 else _factors(first) + _factors(n // first)


def _sums(rows: Any, factors: list[int], sign: int) -> Any:
    """The unscaled transform of each row, by Cooley and Tukey's split (Math. Comp. 19, 1965)."""
    count, n = rows.shape
    first, rest = factors[0], n // factors[0]
    matrix = np.fft.fft(np.eye(first))
    strided = rows.reshape(count, first, rest).transpose(0, 2, 1).reshape(-1, first)
    short = strided @ (matrix if sign < 0 else matrix.conj())
    if rest == 1:
        return short
    twiddles = np.exp(np.outer(np.arange(rest), np.arange(first)) * (sign * 2j * math.pi / n))
    turned = (short.reshape(count, rest, first) * twiddles).transpose(0, 2, 1).reshape(-1, rest)
    result = _sums(turned, factors[1:], sign)
    return result.reshape(count, first, rest).transpose(0, 2, 1).reshape(count, n)


def _resized(rows: Any, n: int) -> Any:
    missing = n - rows.shape[1]
    return np.concatenate([rows, np.zeros((len(rows), missing))], 1) if missing > 0 else rows[:, :n]


def _transform(name: str, a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    is_real, is_inverse = not survey((a,)) & COMPLEX, name.startswith("i")
    a = floats(a) if is_real else as_complex(a)
    if n is None:
        n = 2 * (a.shape[axis] - 1) if name == "irfft" else a.shape[axis]
    require(n > 0 and norm in (None, "backward", "ortho", "forward"), "these arguments")
    require(is_real or name != "rfft", "complex numbers")
    factors, size, half = _factors(n), a.size // a.shape[axis] * n, n // 2 + 1
    entries = sum(factor * factor for factor in factors)
    require(entries <= MAX_MATRIX, f"a length with the prime factor {max(factors)}")
    afford(
        build=0.04 * entries + 0.1 * size * len(factors),
        run=0.0005 * entries + size * (0.004 * len(factors) + 1.5e-4 * sum(factors)),
        call=10 + 0.006 * size,
    )

    def transform(samples: Any) -> Any:
        rows = samples.reshape(-1, samples.shape[-1])
        if name == "irfft":  # every frequency but the lowest and highest stands for two
            rows = _resized(rows, half) * np.where(2 * np.arange(half) % n == 0, 1.0, 2.0)
        result: Complex = _sums(_resized(rows, n), factors, 1 if is_inverse else -1)
        if is_real:  # exactly, since the sign of a rounding error would decide an angle
            result.imag[:, [0] if n % 2 else [0, n // 2]] = 0.0
        kept = result.real if name == "irfft" else result[:, :half] if name == "rfft" else result
        return kept.reshape((*samples.shape[:-1], -1))

    result = along(transform, a, axis)
    if norm == "ortho":
        return result / math.sqrt(n)
    return result / n if is_inverse != (norm == "forward") else result


for _name in ("fft", "ifft", "rfft", "irfft"):
    RULES[f"numpy.fft.{_name}"] = RULES[f"scipy.fft.{_name}"] = partial(_transform, _name)
for _name in ("fft", "ifft"):
    RULES[f"numpy.fft.{_name}2"] = RULES[f"scipy.fft.{_name}2"] = partial(
        lambda once, a: once(once(a), axis=-2), RULES[f"numpy.fft.{_name}"]
    )
