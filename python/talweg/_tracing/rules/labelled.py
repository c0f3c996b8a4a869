"""A traced Series or DataFrame: a tracer with pandas' labels, defaults and skipping of NaN.

Only code that has met a pandas object comes here, so pandas is already imported.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from talweg._core import tracing as core
from talweg._core.tracing import Tracer
from talweg._tracing.rules.dispatch import (
    LABELLED,
    RULES,
    Composite,
    apply_rule,
    area,
    require,
    survey,
    thaw,
    unwrap,
    varies,
    words,
)

ARITHMETIC = {
    "add": np.add,
    "sub": np.subtract,
    "subtract": np.subtract,
    "mul": np.multiply,
    "multiply": np.multiply,
    "div": np.divide,
    "divide": np.divide,
    "truediv": np.divide,
    "pow": np.power,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
}
_REDUCTIONS = ("sum", "prod", "mean", "min", "max", "var", "std")
_MOVING = words("head tail shift rename reindex sort_index drop to_frame squeeze stack unstack")


class Labelled(Composite):
    flags_found = LABELLED

    def __init__(self, values: Any, index: Any, columns: Any = None) -> None:
        self.values, self.index, self.columns = values, index, columns
        self.shape, self.ndim, self.size = values.shape, values.ndim, values.size
        if self.shape != tuple(len(axis) for axis in (index, columns) if axis is not None):
            raise ValueError(f"values of shape {self.shape} do not match their labels")

    def _like(self, values: Any) -> "Labelled":
        return Labelled(values, self.index, self.columns)

    def _pandas(self, values: Any) -> Any:
        if self.columns is None:
            return pd.Series(values, self.index)
        return pd.DataFrame(values, self.index, self.columns)

    def parts(self) -> tuple[Tracer, ...]:
        return (self.values,) if type(self.values) is Tracer else self.values.parts()

    def thawed(self) -> Any:
        return self._pandas(thaw(self.values))

    def example(self) -> Any:
        return self._pandas(np.zeros(self.shape))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.values, dtype)

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Any:
        return iter(self.values if self.columns is None else self.columns)

    def __bool__(self) -> bool:
        raise ValueError("The truth value of a Series is ambiguous.")

    def __getattr__(self, name: str) -> Any:
        if name in _REDUCTIONS:
            return lambda *args, **kwargs: self._reduce(name, *args, **kwargs)
        if name in ARITHMETIC:
            return lambda other, axis=1: self._arithmetic(ARITHMETIC[name], other, axis)
        if name in _MOVING:
            return partial(self._move, name)
        if name in ("rolling", "ewm"):
            return partial(getattr(area("grouped"), name.capitalize()), self)
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _last_labels(self):
            return self[name]
        if not varies(self):
            return getattr(area("frames").private(self.thawed()), name)
        return core.refuse(f"pandas' {name} cannot be traced")

    # Selection: pandas itself selects from the entries' positions.

    def _positions(self) -> Any:
        return self._pandas(np.arange(self.size).reshape(self.shape))

    def _select(self, choose: Callable[[Any], Any]) -> Any:
        places = choose(self._positions())
        numbers = np.asarray(places, float)
        missing = np.isnan(numbers)
        values = self.values.reshape(-1)[np.where(missing, 0, numbers).astype(int)]
        if missing.any():
            values = np.where(missing, math.nan, values)
        if not numbers.ndim:
            return values
        return Labelled(values, places.index, getattr(places, "columns", None))

    def __getitem__(self, key: Any) -> Any:
        return self._select(lambda places: places[thaw(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.ndim == 2 and isinstance(key, str) and key not in self.columns:
            self.values = np.column_stack([self.values, np.zeros(len(self))])
            self.columns = self.columns.append(pd.Index([key]))
            self.shape, self.size = self.values.shape, self.values.size
        self._store(self._positions()[thaw(key)], value)

    def _store(self, chosen: Any, value: Any) -> None:
        if _is_labelled(value) and not value.index.equals(chosen.index):
            value = value.loc[chosen.index]
        self.values[np.unravel_index(np.asarray(chosen), self.shape)] = unwrap(value)

    iloc = iat = property(lambda self: _Indexer(self, "iloc"))
    loc = at = property(lambda self: _Indexer(self, "loc"))
    T = property(lambda self: self._select(lambda places: places.T))
    dtype = property(lambda self: self.values.dtype)

    def _move(self, name: str, *args: Any, **kwargs: Any) -> Any:
        require(kwargs.keys().isdisjoint(("fill_value", "inplace")), "fill_value or inplace")
        return self._select(lambda places: getattr(places, name)(*args, **kwargs))

    def reset_index(self, *, drop: bool = False) -> "Labelled":
        require(drop, "reset_index without drop=True")
        return Labelled(self.values.copy(), pd.RangeIndex(len(self)), self.columns)

    def sort_values(self, *, ascending: bool = True) -> Any:
        require(self.ndim == 1, "DataFrame.sort_values")
        return self.iloc[core.argsort(self.values if ascending else -self.values)]

    def items(self) -> Any:
        return ((label, self[label]) for label in _last_labels(self))

    def to_dict(self) -> Any:
        require(self.ndim == 1, "DataFrame.to_dict")
        return dict(self.items())

    def dropna(self) -> Any:
        missing = np.isnan(self.values)
        return self[~np.asarray(missing if self.ndim == 1 else missing.any(1))]

    # Entry by entry

    def to_numpy(self, dtype: Any = None, copy: bool = False) -> Any:
        return self.values.astype(dtype or self.values.dtype)

    def tolist(self) -> Any:
        return self.values.tolist()

    def copy(self) -> "Labelled":
        return self._like(self.values.copy())

    def astype(self, dtype: Any) -> "Labelled":
        return self._like(self.values.astype(dtype))

    def abs(self) -> Any:
        return np.absolute(self)

    def isna(self) -> Any:
        return np.isnan(self)

    def notna(self) -> Any:
        return ~self.isna()

    def count(self) -> Any:
        return self.notna().sum()

    def replace(self, to_replace: Any, value: Any) -> Any:
        require(np.ndim(value) == 0, "several replacements")
        result = self
        for old in np.ravel(to_replace):
            result = result.mask(self.isna() if np.isnan(old) else self == old, value)
        return result

    def fillna(self, value: Any) -> Any:
        return self.mask(self.isna(), value)

    def where(self, cond: Any, other: Any = math.nan) -> Any:
        return elementwise(np.where, (cond, self, other))

    def mask(self, cond: Any, other: Any = math.nan) -> Any:
        return elementwise(np.where, (cond, other, self))

    def clip(self, lower: Any = None, upper: Any = None) -> Any:
        return elementwise(np.clip, (self, lower, upper))

    def diff(self, periods: int = 1) -> Any:
        return self - self.shift(periods)

    def pct_change(self, periods: int = 1) -> Any:
        return self / self._complete().shift(periods) - 1

    def apply(self, func: Callable[[Any], Any]) -> "Labelled":
        require(self.ndim == 1, "DataFrame.apply")
        return self._like(core.lift([func(entry) for entry in self.values]))

    map, to_list, isnull, notnull = apply, tolist, isna, notna

    def _arithmetic(self, ufunc: Any, other: Any, axis: Any) -> Any:
        if self.ndim == 2 and axis in (0, "index") and np.ndim(other) == 1:
            return ufunc(self.T, other).T
        return ufunc(self, other)

    def dot(self, other: Any) -> Any:
        return np.matmul(self, other)

    # Over an axis

    def _axis(self, axis: Any) -> int:
        require(axis is not None or self.ndim == 1, "axis=None, whose meaning pandas has changed")
        return int(axis in (1, "columns"))

    def _reduce(self, name: str, axis: Any = 0, skipna: bool = True, **options: Any) -> Any:
        if name in ("var", "std"):
            options.setdefault("ddof", 1)
        skips = skipna and self.values.dtype.kind == "f"
        return self._over(getattr(np, "nan" + name if skips else name), axis, **options)

    def _over(self, reduction: Any, axis: Any, **options: Any) -> Any:
        result = reduction(self.values, axis=self._axis(axis), **options)
        if self.ndim == 1:
            return result
        return Labelled(result, self.index if self._axis(axis) else self.columns)

    def any(self, axis: Any = 0) -> Any:
        return self._over(np.any, axis)

    def all(self, axis: Any = 0) -> Any:
        return self._over(np.all, axis)

    def groupby(self, by: Any) -> Any:
        return area("grouped").Groups(self, self._positions().groupby(by))

    def _complete(self) -> "Labelled":
        require(not np.any(np.isnan(self.values)), "missing values")
        return self

    def quantile(self, q: float = 0.5, axis: Any = 0) -> Any:
        require(np.ndim(q) == 0, "several quantiles")
        return self._complete()._over(np.quantile, axis, q=q)

    def median(self, axis: Any = 0) -> Any:
        return self.quantile(0.5, axis)

    def corr(self, other: Any) -> Any:
        _aligned(self.index, other.index)
        return np.corrcoef(self._complete().values, of(other)._complete().values)[0, 1]

    def idxmax(self) -> Any:
        require(self.ndim == 1, "DataFrame.idxmax")
        return self.index[int(np.argmax(self.fillna(-math.inf).values))]

    def idxmin(self) -> Any:
        return (-self).idxmax()

    def expanding(self, min_periods: int = 1) -> Any:
        return self.rolling(len(self), min_periods)

    def cov(self, other: Any = None) -> Any:
        if other is None:
            return Labelled(np.cov(self._complete().values.T), self.columns, self.columns)
        _aligned(self.index, other.index)
        return np.cov(self._complete().values, of(other)._complete().values)[0, 1]

    def _running(self, accumulate: Any, neutral: float, axis: Any) -> Any:
        missing = np.isnan(self.values)
        running = accumulate(np.where(missing, neutral, self.values), self._axis(axis))
        return self._like(np.where(missing, math.nan, running))

    def cumsum(self, axis: Any = 0) -> Any:
        return self._running(np.add.accumulate, 0, axis)

    def cumprod(self, axis: Any = 0) -> Any:
        return self._running(np.multiply.accumulate, 1, axis)

    def cummax(self, axis: Any = 0) -> Any:
        return self._running(np.maximum.accumulate, -math.inf, axis)

    def cummin(self, axis: Any = 0) -> Any:
        return self._running(np.minimum.accumulate, math.inf, axis)


class _Indexer:
    def __init__(self, owner: Labelled, name: str) -> None:
        self._owner, self._name = owner, name

    def __getitem__(self, key: Any) -> Any:
        return self._owner._select(lambda places: getattr(places, self._name)[thaw(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        chosen = getattr(self._owner._positions(), self._name)[thaw(key)]
        self._owner._store(chosen, value if self._name == "loc" else unwrap(value))


def _is_labelled(value: Any) -> bool:
    return hasattr(type(value), "iloc")


def of(value: Any) -> Labelled:
    if type(value) is Labelled:
        return value
    return Labelled(
        core.lift(unwrap(value)), value.index, value.columns if value.ndim == 2 else None
    )


def _aligned(first: Any, second: Any) -> None:
    require(first.equals(second), "pandas would align different labels")


def _last_labels(value: Any) -> Any:
    return value.columns if value.ndim == 2 else value.index


def elementwise(function: Any, inputs: Any) -> Any:
    if function is np.matmul:
        return _matmul(*inputs)
    operands = [value for value in inputs if _is_labelled(value)]
    if isinstance(function, np.ufunc) and len(operands) == 2:
        inputs = operands = _outer_join(*operands)
    widest = max(operands, key=lambda value: value.ndim)
    for operand in operands:
        _aligned(_last_labels(operand), _last_labels(widest))
        if operand.ndim == 2:
            _aligned(operand.index, widest.index)
    result = function(*map(unwrap, inputs))
    return Labelled(result, widest.index, widest.columns if widest.ndim == 2 else None)


def _outer_join(a: Any, b: Any) -> list[Any]:
    """Both operands with the labels that pandas gives their result, and NaN where they lack one."""
    if _last_labels(a).equals(_last_labels(b)) and (a.ndim != b.ndim or a.index.equals(b.index)):
        return [a, b]
    both = of(a).example() + of(b).example()
    return [
        of(side).reindex(_last_labels(both))
        if side.ndim == 1
        else of(side).reindex(index=both.index, columns=both.columns)
        for side in (a, b)
    ]


def _matmul(a: Any, b: Any) -> Any:
    a, b = (
        area("creation").asarray(side) if isinstance(side, list | tuple) else side
        for side in (a, b)
    )
    if _is_labelled(a) and _is_labelled(b) and not _last_labels(a).equals(b.index):
        _aligned(_last_labels(a).sort_values(), b.index.sort_values())
        b = of(b).reindex(_last_labels(a))
    result = np.matmul(unwrap(a), unwrap(b))
    if not any(_is_labelled(side) and (side.ndim == 2) for side in (a, b)) or not result.ndim:
        return result
    labels = [
        (side.index, side.columns)[axis]
        if _is_labelled(side)
        else pd.RangeIndex(np.shape(side)[axis])
        for axis, side in enumerate((a, b))
        if np.ndim(side) == 2
    ]
    return Labelled(result, *labels)


def function(name: str, real: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    """NumPy leaves some functions to pandas' own methods. The others see only the values."""
    if name.startswith("pandas."):
        return RULES[name](*args, **kwargs)
    short = name.removeprefix("numpy.").replace("amax", "max").replace("amin", "min")
    if args and _is_labelled(args[0]):
        first, rest = of(args[0]), args[1:]
        if short in (*_REDUCTIONS, "any", "all", "cumsum", "cumprod"):
            defaults = {"ddof": 0} if short in ("var", "std") else {}
            defaults.update({} if rest else {"axis": None})  # type: ignore[dict-item]
            return getattr(first, short)(*rest, **{**defaults, **kwargs})
        if short in ("clip", "round", "around"):
            return elementwise(lambda *values: real(*values, **kwargs), args)
        if short == "transpose":
            return first.T
    args = [_values(value) for value in args]
    kwargs = {key: _values(value) for key, value in kwargs.items()}
    return apply_rule(name, real, args, kwargs, survey((*args, *kwargs.values())))


def _values(value: Any) -> Any:
    if isinstance(value, list | tuple) and survey(value) & LABELLED:
        return [_values(item) for item in value]
    return unwrap(value) if _is_labelled(value) else value


def concat(objs: Any, **options: Any) -> Any:
    """pandas itself joins the entries' positions."""
    parts = list(map(of, objs))
    starts = np.cumsum([0] + [part.size for part in parts])
    places = [part._positions() + start for part, start in zip(parts, starts, strict=False)]
    pool = Labelled(core.join([part.values for part in parts]), pd.RangeIndex(starts[-1]))
    return pool._select(lambda _: pd.concat(places, **options))
