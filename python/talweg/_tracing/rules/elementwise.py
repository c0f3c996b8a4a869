"""NumPy's ufuncs that the kernel lacks, and other functions that work entry by entry."""

import math
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._core.tracing import Tracer
from talweg._tracing.rules.arrays import floats, numbers, where
from talweg._tracing.rules.dispatch import (
    PROPERTIES,
    RULES,
    UFUNCS,
    area,
    replaces,
    require,
    rule,
    ufunc_rule,
)

_LN2 = math.log(2)
_LARGEST = float(np.finfo(float).max)


def _same_kind(result: Any, *operands: Any) -> Any:
    kinds = {operand.dtype.kind for operand in operands}
    return result if "f" in kinds else core.cast(result, "i" if "i" in kinds else "b")


@ufunc_rule("floor_divide")
def floor_divide(a: Any, b: Any) -> Any:
    # From the remainder, as NumPy does it: floor(1 / 0.1) is 10, but 1 // 0.1 is 9.
    rest = np.fmod(a, b)
    exact = np.rint((a - rest) / b) - 1.0 * ((rest != 0) & ((b < 0) != (rest < 0)))
    return _same_kind(where((b == 0) & (a.dtype.kind == "f"), a / b, exact), numbers(a), b)


def _logical(function: Any) -> Any:
    def bitwise(*operands: Any) -> Any:
        require(all(operand.dtype.kind == "b" for operand in operands), "the bits of an integer")
        return function(*operands)

    return bitwise


UFUNCS.update(
    positive=lambda a: a.copy(),
    conjugate=lambda a: a.copy(),
    fabs=lambda a: abs(floats(a)),
    reciprocal=lambda a: _same_kind(1 / a, a),
    float_power=lambda a, b: floats(a) ** b,
    exp2=lambda a: 2.0 ** floats(a),
    log2=lambda a: np.log(a) / _LN2,
    log10=lambda a: np.log(a) / math.log(10),
    logaddexp2=lambda a, b: np.logaddexp(a * _LN2, b * _LN2) / _LN2,
    ldexp=lambda a, n: a * 2.0 ** floats(n),
    deg2rad=lambda a: a * (math.pi / 180),
    radians=lambda a: a * (math.pi / 180),
    rad2deg=lambda a: a * (180 / math.pi),
    degrees=lambda a: a * (180 / math.pi),
    divmod=lambda a, b: (floor_divide(a, b), np.remainder(a, b)),
    modf=lambda a: (where(np.isinf(a), 0.0, a - np.trunc(a)), np.trunc(a)),
    fmax=lambda a, b: where((a >= b) | np.isnan(b), a, b),
    fmin=lambda a, b: where((a <= b) | np.isnan(b), a, b),
    copysign=lambda a, b: where(np.signbit(a) == np.signbit(b), floats(a), -floats(a)),
    heaviside=lambda a, middle: where(a == 0, floats(middle), np.maximum(np.sign(a), 0.0)),
    isinf=lambda a: abs(a) == math.inf,
    logical_xor=lambda a, b: (a != 0) != (b != 0),
    bitwise_and=_logical(np.logical_and),
    bitwise_or=_logical(np.logical_or),
    bitwise_xor=_logical(np.not_equal),
    invert=_logical(np.logical_not),
)

RULES.update(
    {
        "numpy.real": core.lift,
        "numpy.real_if_close": lambda a, tol=100: core.lift(a),
        "numpy.imag": lambda a: core.lift(np.zeros(np.shape(a))),
        "numpy.angle": lambda z, deg=False: (
            np.arctan2(0.0, core.lift(z)) * (180 / np.pi if deg else 1)
        ),
        "numpy.iscomplexobj": lambda a: False,
        "numpy.isrealobj": lambda a: True,
        "numpy.iscomplex": lambda a: np.zeros(np.shape(a), bool)[()],
        "numpy.isreal": lambda a: np.ones(np.shape(a), bool)[()],
        "numpy.isposinf": lambda a: core.lift(a) == math.inf,
        "numpy.isneginf": lambda a: core.lift(a) == -math.inf,
        "numpy.i0": lambda x: area("special").UFUNCS["i0"](floats(x)),
        "numpy.fix": lambda a: np.trunc(core.lift(a)),
    }
)
PROPERTIES.update(real=core.lift, imag=RULES["numpy.imag"])


@rule("numpy.where")
def choose_between(condition: Any, *sides: Any) -> Any:
    return where(condition, *sides) if sides else np.nonzero(core.lift(condition))


@ufunc_rule("clip")
@rule("numpy.clip")
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    result = core.lift(a).copy() if low is None else core.apply("maximum", a, low)
    return result if high is None else core.apply("minimum", result, high)


@rule("numpy.round", "numpy.around")
def around(a: Any, decimals: int = 0) -> Any:
    a, scale = core.lift(a), 10.0 ** abs(decimals)
    # Such rounding tidies a smooth value. The exact derivative, zero, would stop a solver dead.
    require(decimals <= 0 or core.is_constant(a), "rounding to decimals would lose the derivative")
    return _same_kind(
        np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale, a
    )


@rule("numpy.nan_to_num")
def nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    require(copy, "copy=False")
    x = core.lift(x)
    result = where(x == -math.inf, -_LARGEST if neginf is None else neginf, x)
    result = where(x == math.inf, _LARGEST if posinf is None else posinf, result)
    return where(np.isnan(x), nan, result)


@rule("numpy.sinc")
def sinc(x: Any) -> Any:
    # Near zero the quotient's derivatives cancel, so the series takes over.
    y = math.pi * floats(x)
    square = y * y
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42))
    return where(abs(y) < 1e-2, series, np.sin(y) / y)


@rule("numpy.isclose")
def isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = floats(a), floats(b)
    close = ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)
    return close | (np.isnan(a) & np.isnan(b)) if equal_nan else close


@rule("numpy.allclose")
def allclose(a: Any, b: Any, *args: Any, **kwargs: Any) -> Any:
    return bool(np.all(isclose(a, b, *args, **kwargs)))


@rule("numpy.array_equal")
def array_equal(a1: Any, a2: Any) -> Any:
    if a1 is None or a2 is None:
        return False
    a1, a2 = core.lift(a1), core.lift(a2)
    return a1.shape == a2.shape and bool(np.all(a1 == a2))


@rule("numpy.select")
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = where(condition, choice, result)
    return result


@rule("numpy.choose")
def choose(a: Any, choices: Any) -> Any:
    a = core.lift(a)
    if np.any((a < 0) | (a >= len(choices))):
        raise ValueError("invalid entry in choice array")
    return select([a == position for position in range(len(choices))], list(choices))


@replaces("numpy.piecewise")
def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    """Each function sees only its own piece, as in NumPy, so moving pieces are guarded."""
    x = core.lift(x)
    conditions = core.lift(condlist)
    if conditions.ndim == x.ndim:
        conditions = conditions[None]
    masks = list(np.asarray(core.cast(conditions, "b")).reshape(len(conditions), -1))
    if len(funclist) == len(masks) + 1:
        masks.append(~np.any(masks, axis=0))
    flat, result = x.reshape(-1), core.lift(np.zeros(x.size, x.dtype))
    for mask, piece in zip(masks, funclist, strict=True):
        if mask.any():
            is_function = type(piece) is not Tracer and callable(piece)
            result[mask] = piece(flat[mask], *args, **kwargs) if is_function else piece
    return result.reshape(x.shape)


@rule("numpy.unwrap")
def unwrap_phase(p: Any, *, axis: int = -1, period: float = 2 * math.pi) -> Any:
    p = floats(p)
    steps = np.diff(p, axis=axis, prepend=np.take(p, [0], axis))
    turns = where(abs(steps) > period / 2, np.rint(steps / period), 0.0)
    return p - period * np.cumsum(turns, axis)
