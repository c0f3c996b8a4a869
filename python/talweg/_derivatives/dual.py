"""Dual numbers for Python and NumPy. The arithmetic is that of derivatives/dual.hpp."""

import math
import operator
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._core.derivatives import dual_operations
from talweg._types import FloatArray

# Marks the numbers that users make. Each call of the toolkit has a mark of its own, and constants
# have None, so that the derivatives of nested calls cannot be mistaken for each other.
_USER = "user"


def _operator(name: str, *, reflected: bool = False) -> Callable[["Dual", Any], Any]:
    def method(self: "Dual", other: Any) -> Any:
        if isinstance(other, (float, Dual, Real, np.bool_)):
            return RULES[name](*((_lift(other), self) if reflected else (self, _lift(other))))
        if isinstance(other, (np.ndarray, list, tuple)):
            return getattr(np, name)(*((other, self) if reflected else (self, other)))
        return NotImplemented

    return method


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[["Dual", Any], Any]:
    return lambda self, other: compare(self.value, getattr(other, "value", other))


class Dual:
    """A value with its derivative, `value + deriv ε` where ε² = 0.

    It works with operators and NumPy's ufuncs. Comparisons see only the value. It never turns into
    a float, which would lose the derivative, so use `np.sin` in place of `math.sin`. Given arrays,
    it makes an array of dual numbers, which has `value` and `deriv` too.

    >>> import numpy as np, talweg
    >>> x = talweg.Dual(3.0, 1.0)
    >>> x * x + np.exp(x - 3)
    Dual(10.0, 7.0)
    """

    __module__ = "talweg"
    __slots__ = ("_mark", "_parts")
    _parts: Sequence[float]
    _mark: object

    def __new__(cls, value: Any, deriv: Any = 0.0) -> Any:
        values = as_floats(value, "value", finite=False)
        derivs = as_floats(deriv, "deriv", finite=False)
        try:
            values, derivs = np.broadcast_arrays(values, derivs)
        except ValueError:
            raise ValueError(
                f"value and deriv have the shapes {values.shape} and {derivs.shape}, which differ"
            ) from None
        return seeded(values, derivs, 0.0, _USER)

    @property
    def value(self) -> float:
        """The ordinary part."""
        return self._parts[0]

    @property
    def deriv(self) -> float:
        """The derivative."""
        return self._parts[1]

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", reflected=True)
    __floordiv__ = _operator("floor_divide")
    __rfloordiv__ = _operator("floor_divide", reflected=True)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    # This also makes it unhashable, which keeps a cache from returning another derivative.
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)

    def __neg__(self) -> "Dual":
        return _make([-part for part in self._parts], self._mark)

    def __pos__(self) -> "Dual":
        return self

    def __abs__(self) -> "Dual":
        return RULES["absolute"](self)

    def __bool__(self) -> bool:
        return self.value != 0

    def __floor__(self) -> int:
        return math.floor(self.value)

    def __ceil__(self) -> int:
        return math.ceil(self.value)

    def __trunc__(self) -> int:
        return math.trunc(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __float__(self) -> float:
        raise TypeError(
            "A Dual cannot become a float without losing its derivative. Use NumPy's functions in "
            "place of math's, and np.zeros_like(x) in place of np.zeros; or take .value"
        )

    def __repr__(self) -> str:
        return f"Dual({self.value!r}, {self.deriv!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Dual, (self.value, self.deriv)

    def __copy__(self) -> "Dual":
        return self

    def __deepcopy__(self, memo: Any) -> "Dual":
        return self

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, NumPy's sin calls each entry's method `sin`, and so on.
        if name not in RULES:
            raise AttributeError(f"'Dual' object has no attribute {name!r}")
        return lambda *others: RULES[name](self, *map(_lift, others))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)


class DualArray(np.ndarray[Any, np.dtype[np.object_]]):
    """An array of objects whose ufuncs also cope with plain numbers among the dual ones."""

    @property
    def value(self) -> FloatArray:
        return part_of(self, 0)

    @property
    def deriv(self) -> FloatArray:
        return part_of(self, 1)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _wrapped(super().__array_function__(func, types, args, kwargs))


def seeded(values: FloatArray, first: Any, second: Any, mark: object) -> Any:
    """Dual numbers with derivatives along two directions; a Dual if `values` has no dimensions."""
    numbers = np.empty(values.shape, object)
    for index, parts in enumerate(np.broadcast(values, first, second, 0.0)):
        numbers.flat[index] = _make([float(part) for part in parts], mark)
    return _wrapped(numbers)


def part_of(numbers: Any, part: int, mark: object = None) -> FloatArray:
    """Part 0 is the value, 1 and 2 the derivatives along the directions, and 3 the mixed one."""
    entries = np.asarray(numbers, object)
    duals = [_lift(entry) for entry in entries.flat]
    for dual in duals:
        _shared_mark(dual._mark, mark)
    return np.array([dual._parts[part] for dual in duals]).reshape(entries.shape)


def _make(parts: Sequence[float], mark: object) -> Dual:
    number = object.__new__(Dual)
    number._parts, number._mark = parts, mark
    return number


def _lift(number: Any) -> Dual:
    if isinstance(number, Dual):
        return number
    if isinstance(number, np.ndarray) and number.size == 1:
        return _lift(number.item())
    if not isinstance(number, (float, Real, np.bool_)):
        raise TypeError(f"Dual numbers work with real numbers, not {type(number).__name__}")
    return _make((float(number), 0.0, 0.0, 0.0), None)


def _shared_mark(first: object, second: object) -> object:
    if first is second or second is None:
        return first
    if first is None:
        return second
    raise ValueError(
        "Dual numbers of two different derivatives were mixed; for second derivatives use hessian"
    )


def _wrapped(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(DualArray) if result.ndim else result.item()
    return np.asarray(result) if isinstance(result, DualArray) else result


def _unwrapped(operand: Any) -> Any:
    if isinstance(operand, Dual):
        return np.array(operand, object)
    return np.asarray(operand) if isinstance(operand, DualArray) else operand


def _apply_ufunc(ufunc: Any, method: str, inputs: Sequence[Any], options: dict[str, Any]) -> Any:
    name, operands = ufunc.__name__, [_unwrapped(operand) for operand in inputs]
    if "out" in options:
        options["out"] = tuple(map(_unwrapped, options["out"]))
    if name in _TESTS:
        operands = [part_of(operand, 0) for operand in operands]
    elif name in RULES and (method in ("__call__", "outer") or name not in ("add", "multiply")):
        rule = RULES[name]
        # None as the identity lets a reduction take several axes.
        ufunc = np.frompyfunc(lambda *each: rule(*map(_lift, each)), ufunc.nin, 1, identity=None)
    elif not any("O" in signature for signature in ufunc.types):
        raise TypeError(f"Dual numbers have no rule for {name}; try method='auto'")
    with np.errstate(all="ignore"):
        return _wrapped(getattr(ufunc, method)(*operands, **options))


def _unary(name: str) -> Callable[[Dual], Dual]:
    apply = dual_operations[name]
    return lambda a: _make(apply(a._parts, a._parts), a._mark)


def _binary(name: str) -> Callable[[Dual, Dual], Dual]:
    apply = dual_operations[name]
    return lambda a, b: _make(apply(a._parts, b._parts), _shared_mark(a._mark, b._mark))


def _flat(function: Callable[..., Any]) -> Callable[..., Dual]:
    """A function whose derivative is zero wherever it has one."""
    return lambda *operands: _lift(function(*(operand.value for operand in operands)))


def _logaddexp(a: Any, b: Any) -> Any:
    high, low = (a, b) if a >= b else (b, a)
    return high if math.isinf(high.value) else high + (low - high).exp().log1p()


def _expit(a: Any) -> Any:
    return 1 / (1 + (-a).exp()) if a >= 0 else a.exp() / (1 + a.exp())


_TESTS = {"isfinite", "isinf", "isnan", "signbit", "logical_and", "logical_or", "logical_not"}
_TESTS |= {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
_LN2 = math.log(2)

# By the name of the ufunc, in NumPy or scipy.special.
RULES: dict[str, Callable[..., Dual]] = {
    **{name: _unary(name) for name in ("sqrt", "cbrt", "exp", "exp2", "expm1", "erf", "erfc")},
    **{name: _unary(name) for name in ("log", "log2", "log10", "log1p")},
    **{name: _unary(name) for name in ("fabs", "floor", "ceil", "trunc", "rint")},
    **{name: _unary(name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": _unary(f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: _binary(name) for name in ("add", "subtract", "multiply", "divide", "hypot")},
    "absolute": _unary("abs"),
    "arctan2": _binary("atan2"),
    "power": _binary("pow"),
    "float_power": _binary("pow"),
    "sign": _flat(np.sign),
    "heaviside": _flat(np.heaviside),
    "floor_divide": _flat(np.floor_divide),
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "remainder": lambda a, b: _with_value(a - (a // b) * b, np.remainder(a.value, b.value)),
    "fmod": lambda a, b: _with_value(
        a - a.sign() * (abs(a) // abs(b)) * abs(b), np.fmod(a.value, b.value)
    ),
    "copysign": lambda a, b: a * (math.copysign(1, a.value) * math.copysign(1, b.value)),
    "maximum": lambda a, b: a if a >= b or a != a else b,
    "minimum": lambda a, b: a if a <= b or a != a else b,
    "fmax": lambda a, b: a if a >= b or b != b else b,
    "fmin": lambda a, b: a if a <= b or b != b else b,
    "clip": lambda a, low, high: a.maximum(low).minimum(high),
    "logaddexp": _logaddexp,
    "logaddexp2": lambda a, b: _logaddexp(a * _LN2, b * _LN2) / _LN2,
    "expit": _expit,
    "log_expit": lambda a: -_logaddexp(_lift(0.0), -a),
    "logit": lambda a: a.log() - (-a).log1p(),
    "ndtr": lambda a: (a * -math.sqrt(0.5)).erfc() / 2,
    "xlogy": lambda a, b: a if a == 0 and b == 0 else a * b.log(),
}


def _with_value(number: Dual, value: float) -> Dual:
    return _make((float(value), *number._parts[1:]), number._mark)
