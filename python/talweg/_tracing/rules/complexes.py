"""Complex intermediates, as a pair of real tracers."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._core.tracing import Tracer
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules.arrays import floats, move_axis, where
from talweg._tracing.rules.dispatch import (
    COMPLEX,
    RULES,
    SAME_AS_FUNCTION,
    Composite,
    area,
    require,
    rule,
    survey,
    thaw,
    unwrap,
    words,
)


class Complex(Composite):
    flags_found = COMPLEX
    dtype = np.dtype(complex)

    def __init__(self, real: Any, imag: Any) -> None:
        real, imag = floats(real), floats(imag)
        if real.shape != imag.shape:
            real, imag = np.broadcast_arrays(real, imag)
        self._real, self._imag = real, imag

    real = property(lambda self: self._real, lambda self, new: self._real.__setitem__(..., new))
    imag = property(lambda self: self._imag, lambda self, new: self._imag.__setitem__(..., new))

    def parts(self) -> tuple[Tracer, ...]:
        return self._real, self._imag

    def thawed(self) -> Any:
        return thaw(self._real) + 1j * thaw(self._imag)

    def example(self) -> Any:
        return np.empty(0, complex) if self.ndim else np.complex128()

    def _both(self, function: Callable[[Any], Any]) -> "Complex":
        return Complex(function(self._real), function(self._imag))

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size"):
            return getattr(self._real, name)
        if name == "T":
            return self._both(lambda part: part.T)
        if name in ("reshape", "transpose", "copy", "flatten", "item"):
            return lambda *args: self._both(lambda part: getattr(part, name)(*args))
        if name in SAME_AS_FUNCTION:
            return partial(getattr(np, name), self)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return core.refuse(f"a complex array's {name} cannot be traced")

    def astype(self, dtype: Any) -> Any:
        require(np.dtype(dtype) == complex, "a complex array converted to another type")
        return self.copy()

    def view(self, dtype: Any) -> Any:
        """A copy, with the real and imaginary parts in turn."""
        require(np.dtype(dtype) == float, "a view of this type")
        return np.stack(self.parts(), -1).reshape((*self.shape[:-1], -1))

    def __len__(self) -> int:
        return len(self._real)

    def __iter__(self) -> Any:
        return map(Complex, self._real, self._imag)

    def __getitem__(self, key: Any) -> "Complex":
        return self._both(lambda part: part[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        real, imag = (part.copy() for part in as_complex(value).parts())
        self._real[key], self._imag[key] = real, imag

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __complex__(self) -> complex:
        return complex(self.__array__())

    def __format__(self, specification: str) -> str:
        return format(core.value(self._real)[()] + 1j * core.value(self._imag)[()], specification)


def _part(value: Any, name: str) -> Any:
    """The real or imaginary part, with nested lists kept as they are."""
    if isinstance(value, list | tuple):
        return type(value)(_part(item, name) for item in value)
    if type(value) is np.ndarray and value.dtype.kind == "O":
        return _part(value.tolist(), name)
    return getattr(unwrap(value), name)


def as_complex(value: Any) -> Complex:
    return value if type(value) is Complex else Complex(_part(value, "real"), _part(value, "imag"))


def _operand(value: Any) -> Any:
    return as_complex(value) if survey((value,)) & COMPLEX else floats(value)


def _bilinear(product: Callable[..., Any], a: Any, b: Any) -> Complex:
    a, b = _operand(a), _operand(b)
    if type(a) is Tracer:
        return Complex(product(a, b.real), product(a, b.imag))
    if type(b) is Tracer:
        return Complex(product(a.real, b), product(a.imag, b))
    return Complex(
        product(a.real, b.real) - product(a.imag, b.imag),
        product(a.real, b.imag) + product(a.imag, b.real),
    )


# Ufuncs


def _divide(a: Any, b: Any) -> Complex:
    if type(b) is Tracer:
        return Complex(a.real / b, a.imag / b)
    # Scaled first, so that the squares neither overflow nor vanish.
    scale = core.apply("detach", abs(b.real) + abs(b.imag))
    x, y = b.real / scale, b.imag / scale
    return _divide(_bilinear(np.multiply, a, Complex(x, -y)), x * b.real + y * b.imag)


def _absolute(z: Any) -> Any:
    return np.hypot(z.real, z.imag)


def _angle(z: Any) -> Any:
    return np.arctan2(z.imag, z.real)


def _polar(size: Any, angle: Any) -> Complex:
    return Complex(size * np.cos(angle), size * np.sin(angle))


def _exp(z: Any) -> Complex:
    return _polar(np.exp(z.real), z.imag)


def _log(z: Any) -> Complex:
    return Complex(np.log(_absolute(z)), _angle(z))


def _sqrt(z: Any) -> Complex:
    right = z.real >= 0
    larger = np.sqrt((_absolute(z) + where(right, z.real, -z.real)) / 2)
    other = where(larger == 0, 0.0, z.imag / (2 * larger))
    sign = where(np.signbit(z.imag), -1.0, 1.0)
    return Complex(where(right, larger, sign * other), where(right, other, sign * larger))


def _power(z: Any, p: Any) -> Any:
    if type(p) is Complex:
        return _exp(p * _log(as_complex(z)))
    if not p.ndim and core.is_constant(p) and (n := float(p)) in range(-8, 9) and n:
        result = reduce(np.multiply, [z] * abs(int(n))).copy()
        return result if n > 0 else 1 / result
    return _polar(_absolute(z) ** p, _angle(z) * p)


def _tanh(z: Any) -> Complex:
    # In terms of real tanh and tan, which stay finite where sinh and cosh would not.
    x, y = np.tanh(z.real), np.tan(z.imag)
    return _divide(Complex(x, y), Complex(1.0, x * y))


def _sinh(z: Any) -> Complex:
    return Complex(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag))


def _cosh(z: Any) -> Complex:
    return Complex(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag))


def _turn(z: Any) -> Complex:
    return Complex(-z.imag, z.real)


def _add(a: Any, b: Any) -> Complex:
    return Complex(a.real + b.real, a.imag + b.imag)


def _arcsin(z: Any) -> Complex:
    # Kahan's form (1987), which keeps to NumPy's side of the branch cuts.
    below, above = _sqrt(Complex(1 - z.real, -z.imag)), _sqrt(Complex(1 + z.real, z.imag))
    return Complex(
        np.arctan2(z.real, below.real * above.real - below.imag * above.imag),
        np.arcsinh(below.real * above.imag - below.imag * above.real),
    )


UFUNCS: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda a, b: Complex(a.real - b.real, a.imag - b.imag),
    "multiply": partial(_bilinear, np.multiply),
    "matmul": partial(_bilinear, np.matmul),
    "divide": _divide,
    "reciprocal": lambda z: 1 / z,
    "power": _power,
    "square": lambda z: z * z,
    "sqrt": _sqrt,
    "negative": lambda z: Complex(-z.real, -z.imag),
    "positive": lambda z: z.copy(),
    "conjugate": lambda z: Complex(z.real.copy(), -z.imag),
    "absolute": _absolute,
    "exp": _exp,
    "log": _log,
    "log10": lambda z: _log(z) / math.log(10),
    "log2": lambda z: _log(z) / math.log(2),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: -_turn(_sinh(_turn(z))),
    "cos": lambda z: _cosh(_turn(z)),
    "tan": lambda z: -_turn(_tanh(_turn(z))),
    "arcsin": _arcsin,
    "equal": lambda a, b: (a.real == b.real) & (a.imag == b.imag),
    "not_equal": lambda a, b: (a.real != b.real) | (a.imag != b.imag),
    "isfinite": lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
    "isnan": lambda z: np.isnan(z.real) | np.isnan(z.imag),
}


def elementwise(name: str, inputs: Any) -> Any:
    require(name in UFUNCS, "complex numbers")
    return UFUNCS[name](*map(_operand, inputs))


# Other functions

# For functions that are linear over the reals: the arguments that hold the numbers.
_LINEAR: dict[str, tuple[int | str, ...]] = {
    **dict.fromkeys(
        words(
            "sum mean cumsum diff gradient trace trapezoid trapz copy reshape ravel transpose "
            "swapaxes moveaxis squeeze expand_dims atleast_1d atleast_2d flip flipud fliplr roll "
            "tile repeat diag diagonal tril triu delete take broadcast_to concatenate stack vstack "
            "hstack column_stack block fftshift ifftshift"
        ),
        (0,),
    ),
    "append": (0, 1, "values"),
    "insert": (0, 2, "values"),
    "where": (1, 2),
    "interp": (2, "fp", "left", "right"),
    "pad": (0, "constant_values"),
}
_BILINEAR = ("dot", "inner", "outer", "kron", "convolve", "tensordot", "cross")


def _as_real(a: Complex) -> Any:
    """The real matrix of twice the size that acts alike on [real part, imaginary part]."""
    rows = [np.concatenate(pair, -1) for pair in ((a.real, -a.imag), (a.imag, a.real))]
    return np.concatenate(rows, -2)


def _solve(a: Any, b: Any) -> Complex:
    a, b = as_complex(a), as_complex(b)
    axis = -1 if b.ndim == 1 else -2
    both = np.linalg.solve(_as_real(a), np.concatenate(b.parts(), axis))
    return Complex(*np.split(both, 2, axis))


def _of_matrix(name: str) -> Callable[..., Complex]:
    """A power series in the matrix, which keeps the form that `_as_real` gives it."""

    def function(a: Any, *args: Any) -> Complex:
        result = RULES[name](_as_real(as_complex(a)), *args)
        return Complex(*np.split(result[..., : np.shape(a)[-1]], 2, -2))

    return function


def _eigenvalues(a: Any) -> Any:
    """Of the Hermitian matrix with this lower triangle. The real form has each one twice."""
    a = as_complex(a)
    below = np.tril(a.imag, -1)
    real = np.tril(a.real) + np.swapaxes(np.tril(a.real, -1), -1, -2)
    values = np.linalg.eigvalsh(_as_real(Complex(real, below - np.swapaxes(below, -1, -2))))
    return (values[..., ::2] + values[..., 1::2]) / 2


def _eigh(a: Any) -> Any:
    vectors = Refusing(None, "the eigenvectors of a complex matrix cannot be traced")
    return area("linalg").EighResult(_eigenvalues(a), vectors)


def _det(a: Any) -> Any:
    a = as_complex(a)
    require(a.ndim == 2 and len(a) <= 6, "a complex matrix this large")
    return area("linalg").det_without_division(a)


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    for position, operand in enumerate(operands):
        if survey((operand,)) & COMPLEX:
            real, imag = (
                _einsum(subscripts, *operands[:position], part, *operands[position + 1 :])
                for part in as_complex(operand).parts()
            )
            return real + 1j * imag
    return np.einsum(subscripts, *operands)


def _product(a: Any, axis: Any = None) -> Any:
    a = as_complex(a)
    return reduce(np.multiply, a.reshape(-1) if axis is None else move_axis(a, axis, 0))


def _real_if_close(a: Any, tol: float = 100) -> Any:
    a = as_complex(a)
    return a.real if np.all(abs(a.imag) < (tol * np.finfo(float).eps if tol > 1 else tol)) else a


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "real_if_close": _real_if_close,
    "real": lambda z: as_complex(z).real,
    "imag": lambda z: as_complex(z).imag,
    "angle": lambda z, deg=False: _angle(as_complex(z)) * (180 / math.pi if deg else 1),
    "shape": lambda z: as_complex(z).shape,
    "ndim": lambda z: as_complex(z).ndim,
    "size": lambda z: as_complex(z).size,
    "iscomplexobj": lambda z: True,
    "isrealobj": lambda z: False,
    "vdot": lambda a, b: np.dot(np.conj(as_complex(a)).reshape(-1), as_complex(b).reshape(-1)),
    "norm": lambda x, *args, **kwargs: _norm(as_complex(x), *args, **kwargs),
    "solve": _solve,
    "inv": lambda a: _solve(a, np.broadcast_to(np.eye(np.shape(a)[-1]), np.shape(a))),
    "det": _det,
    "eigvalsh": _eigenvalues,
    "eigh": _eigh,
    "expm": _of_matrix("scipy.linalg.expm"),
    "matrix_power": _of_matrix("numpy.linalg.matrix_power"),
    "sqrt": lambda z: _sqrt(as_complex(z)),
    "var": lambda z, axis=None: np.var(np.real(z), axis) + np.var(np.imag(z), axis),
    "std": lambda z, axis=None: np.sqrt(np.var(z, axis)),
    "multi_dot": lambda arrays: reduce(np.dot, arrays),
    "einsum": _einsum,
    "prod": _product,
}


def _norm(z: Complex, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    require(ord not in (2, -2, "nuc") or z.ndim == 1 or isinstance(axis, int), "singular values")
    return np.linalg.norm(_absolute(z), ord, axis, keepdims)


@rule("numpy.lib.scimath.sqrt")
def sqrt_of_any_sign(x: Any) -> Any:
    x = floats(x)
    return _sqrt(Complex(x, 0.0)) if np.any(x < 0) else np.sqrt(x)


def function(name: str, args: Any, kwargs: dict[str, Any]) -> Any:
    module, _, short = name.rpartition(".")
    require(name in RULES, "")
    if short == "polyval" or (module.endswith(".fft") and short not in _LINEAR):
        return RULES[name](*args, **kwargs)
    if short in FUNCTIONS:
        return FUNCTIONS[short](*args, **kwargs)
    if short in _BILINEAR and module == "numpy":
        return _bilinear(lambda a, b: RULES[name](a, b, *args[2:], **kwargs), *args[:2])
    require(short in _LINEAR, "complex numbers")

    def apply_to(part: str) -> Any:
        def convert(key: int | str, value: Any) -> Any:
            return _part(value, part) if key in _LINEAR[short] else value

        return RULES[name](
            *(convert(*item) for item in enumerate(args)),
            **{key: convert(key, value) for key, value in kwargs.items()},
        )

    return Complex(apply_to("real"), apply_to("imag"))
