"""The user's pandas objects in a sandbox: private copies that can meet traced values."""

import math
import sys
from collections.abc import Iterator
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from talweg._core import tracing as core
from talweg._tracing.namespace import enclosing
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules import grouped, labelled
from talweg._tracing.rules.dispatch import (
    PLAIN_TARGET,
    RULES,
    STAND_INS,
    TRACED,
    adopt,
    replaces,
    survey,
    thaw,
    unwrap,
    varies,
    without_rule,
    words,
)
from talweg._tracing.rules.labelled import Labelled
from talweg._tracing.rules.python import class_stand_in

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_EFFECTS = "sample plot hist info to_csv to_excel to_json to_parquet to_pickle to_sql to_hdf"


def _calling_sandbox() -> Any:
    """None if it is pandas that called the method, which must then get what it expects."""
    return getattr(sys._getframe(2).f_globals, "sandbox", None)


def _array_for(sandbox: Any, array: Any) -> Any:
    return adopt(array) if sandbox and sandbox.library.thorough else array


def _series_for(sandbox: Any, series: Any) -> Any:
    """A new Series is there to be filled, which in a thorough sandbox it can be."""
    is_lifted = sandbox and sandbox.library.thorough and series.dtype == np.float64
    return labelled.of(series) if is_lifted else series


class _Private:
    """Sends calls with a traced argument to Labelled, and refuses effects."""

    _is_users = False  # the copy of an object that outlives the call

    @property
    def _constructor_sliced(self) -> Any:
        return Series

    @property
    def _constructor_expanddim(self) -> Any:
        return DataFrame

    @property
    def values(self) -> Any:
        return _array_for(_calling_sandbox(), super().values)  # type: ignore[misc]

    def to_numpy(self, *args: Any, **kwargs: Any) -> Any:
        return _array_for(_calling_sandbox(), super().to_numpy(*args, **kwargs))  # type: ignore[misc]


def _diverting(name: str) -> Any:
    def divert(self: Any, *args: Any, **kwargs: Any) -> Any:
        if survey((*args, *kwargs.values())) & TRACED:
            return getattr(labelled.of(self), name)(*args, **kwargs)
        return getattr(super(_Private, self), name)(*args, **kwargs)

    return divert


def _in_place(name: str) -> Any:
    def update(self: Any, other: Any) -> Any:
        if not survey((other,)) & TRACED:
            return getattr(super(_Private, self), f"__i{name}__")(other)
        if self._is_users:
            core.refuse("a traced value is added into a pandas object from outside the function")
        return labelled.ARITHMETIC[name](self, other).reindex(self.index)

    return update


for _name in [*labelled.ARITHMETIC, *words("dot clip where mask ewm __matmul__ __rmatmul__")]:
    setattr(_Private, _name, _diverting(_name))
for _name in words("add sub mul truediv pow"):
    setattr(_Private, f"__i{_name}__", _in_place(_name))
for _name in _EFFECTS.split():
    setattr(_Private, _name, Refusing(None, f"the function calls pandas' {_name}"))


class Series(_Private, pd.Series):  # type: ignore[misc]
    @property
    def _constructor(self) -> Any:
        return Series

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_plain_key(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if varies(value):
            core.refuse(PLAIN_TARGET)
        super().__setitem__(_plain_key(key), value)

    def copy(self, deep: bool = True) -> Any:
        return _series_for(_calling_sandbox(), super().copy(deep))

    def apply(self, func: Any, *options: Any, args: Any = (), **kwargs: Any) -> Any:
        if options or not callable(func) or isinstance(func, np.ufunc):
            return super().apply(func, *options, args=args, **kwargs)
        return _collect([func(entry, *args, **kwargs) for entry in self], self.index, super().apply)

    def map(self, func: Any, *args: Any, **kwargs: Any) -> Any:
        if type(func) is dict and survey(func.values()) & TRACED:
            return _collect([func.get(key, math.nan) for key in self], self.index, None)
        if type(func) is Labelled:
            return Labelled(func.reindex(self.array).values, self.index)
        if callable(func) and not (args or kwargs):
            return self.apply(func)
        return super().map(func, *args, **kwargs)

    def changes_from(self, original: Any) -> Iterator[tuple[Any, Any, Any]]:
        if not original.equals(self):
            yield None, original, self


def _collect(results: list[Any], labels: Any, apply: Any) -> Any:
    """The results of a function of each row, arranged by pandas unless they are traced."""
    if survey(results) & TRACED:
        return Labelled(core.lift(results), labels)
    remaining = iter(results)
    return apply(lambda _: next(remaining))


class DataFrame(_Private, pd.DataFrame):  # type: ignore[misc]
    _assigned = False

    @property
    def _constructor(self) -> Any:
        return DataFrame

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(_plain_key(key))
        if not _calling_sandbox():
            return found
        return _resolve_columns(found) if type(key) is list else _resolve(found)

    def __getattr__(self, name: str) -> Any:
        found = super().__getattr__(name)
        return _resolve(found) if _calling_sandbox() else found

    def iterrows(self) -> Any:
        return ((label, _resolve(row)) for label, row in super().iterrows())

    def itertuples(self, *args: Any, **kwargs: Any) -> Any:
        rows = super().itertuples(*args, **kwargs)
        if not _calling_sandbox():
            return rows
        return (tuple.__new__(type(row), map(_resolve, row)) for row in rows)

    def groupby(self, by: Any, *args: Any, **kwargs: Any) -> Any:
        groups = super().groupby(by, *args, **kwargs)
        return _Groups(groups, self) if _calling_sandbox() else groups

    def apply(self, func: Any, axis: Any = 0, *, args: Any = (), **kwargs: Any) -> Any:
        if kwargs or not callable(func) or isinstance(func, np.ufunc):
            return super().apply(func, axis, args=args, **kwargs)
        by_rows = axis in (1, "columns")
        results = [
            func(_resolve(part), *args) for _, part in (self.iterrows if by_rows else self.items)()
        ]
        if not (varies(results) and type(results[0]) is Labelled):
            labels = self.index if by_rows else self.columns
            return _collect(results, labels, partial(super().apply, axis=axis))
        table = labelled.concat(results, axis=1, keys=self.index if by_rows else self.columns)
        return table.T if by_rows else table

    def isna(self) -> Any:
        missing = super().isna()
        for name, column in _object_columns(self):
            if type(column := _resolve(column)) is Labelled:
                missing[name] = thaw(np.isnan(column.values))
        return missing

    def __setitem__(self, key: Any, value: Any) -> None:
        if survey((value,)) & TRACED:
            value, self._assigned = _stored(value), True
        super().__setitem__(key, value)

    def changes_from(self, original: Any) -> Iterator[tuple[Any, Any, Any]]:
        if not self._assigned and original.equals(self):
            return
        for name in self.columns.union(original.columns, sort=False):
            before, after = original.get(name), _resolve(self.get(name))
            if isinstance(after, Labelled) or before is None or not before.equals(after):
                yield name, before, unwrap(after)


def _indexing(name: str) -> property:
    def indexer(frame: Any) -> Any:
        real = getattr(super(DataFrame, frame), name)
        return _Indexer(real, frame, name.startswith("i")) if _calling_sandbox() else real

    return property(indexer)


for _name in ("loc", "iloc", "at", "iat"):
    setattr(DataFrame, _name, _indexing(_name))


class _Cell:
    """An entry of a traced column. It does no arithmetic, so pandas cannot use it unnoticed."""

    __slots__ = ("column", "row")

    def __init__(self, column: Any, row: int) -> None:
        self.column, self.row = column, row

    def __eq__(self, other: object) -> bool:
        return other is self or bool(core.refuse("pandas compares a traced column by itself"))


def _stored(value: Any) -> Any:
    """A traced value in a form that pandas can hold, and align by itself."""
    if not varies(value):
        return thaw(value)
    entries = core.lift(unwrap(value))
    column = entries.reshape(-1).copy()
    cells = np.array([_Cell(column, row) for row in range(len(column))]).reshape(entries.shape)
    return value._pandas(cells) if isinstance(value, Labelled) else cells[()]


def _resolve(found: Any) -> Any:
    """With tracers in place of the cells of a traced column."""
    if type(found) is _Cell:
        return found.column[found.row]
    if not isinstance(found, pd.Series) or found.dtype != object:
        return found
    cells = found.to_numpy()
    if _Cell not in map(type, cells):
        return found
    if all(type(cell) is _Cell and cell.column is cells[0].column for cell in cells):
        return Labelled(cells[0].column[np.array([cell.row for cell in cells])], found.index)
    entries = list(map(_resolve, cells))
    if all(isinstance(entry, core.Tracer | Real) for entry in entries):
        return Labelled(core.lift(entries), found.index)
    return Series(np.fromiter(entries, object), found.index)  # a row that holds text too


def _resolve_columns(frame: Any) -> Any:
    """A selection of numeric columns, some of them traced, as one traced table."""
    if not (frame.dtypes == np.dtype(object)).any():
        return frame
    columns = [_resolve(column) for _, column in frame.items()]
    if not varies(columns) or any(column.dtype.kind not in "fiub" for column in columns):
        return frame
    return Labelled(core.lift(unwrap(columns)).T, frame.index, frame.columns)


class _Indexer:
    def __init__(self, real: Any, frame: Any, by_position: bool) -> None:
        self._real, self._frame, self._by_position = real, frame, by_position

    def __getitem__(self, key: Any) -> Any:
        return _resolve(self._real[_plain_key(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        frame, key = self._frame, _plain_key(key)
        if varies(value):
            if type(key) is not tuple or len(key) != 2 or not np.isscalar(key[1]):
                core.refuse("a traced value is stored in several columns at once")
            name = frame.columns[key[1]] if self._by_position else key[1]
            frame[name] = pd.Series(frame.get(name, math.nan), frame.index, object)
            frame._assigned = True
        self._real[key] = _stored(value) if survey((value,)) & TRACED else value


class _Groups:
    def __init__(self, real: Any, frame: Any) -> None:
        self._real, self._frame = real, frame

    def __getitem__(self, key: Any) -> Any:
        column = _resolve(self._frame[key])
        return grouped.Groups(column, self._real) if type(column) is Labelled else self._real[key]

    def __getattr__(self, name: str) -> Any:
        return self[name] if name in self._frame.columns else getattr(self._real, name)

    def __iter__(self) -> Any:
        return iter(self._real)


def _plain_key(key: Any) -> Any:
    return thaw(key) if survey((key,)) & TRACED else key


def private(value: Any) -> Any:
    return (Series if value.ndim == 1 else DataFrame)(value.copy(deep=not _COPY_ON_WRITE))


def private_copy(value: Any, sandbox: Any) -> Any:
    copy = private(value)
    copy._is_users = True
    before = value
    for name, column in [(slice(None), value)] if value.ndim == 1 else _object_columns(value):
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            # Its entries may be lists, functions or objects of the user's.
            copy[name] = np.fromiter(sandbox.copy_each(column), object)
            before = copy.copy()
    sandbox.arrays.append((before, copy))
    return copy


def _object_columns(frame: Any) -> list[Any]:
    places = np.flatnonzero([dtype == np.dtype(object) for dtype in frame.dtypes])
    return [(frame.columns[place], frame.iloc[:, place]) for place in places]


def _series(data: Any = None, index: Any = None, dtype: Any = None, **options: Any) -> Any:
    if isinstance(data, dict) and survey(data.values()) & TRACED and index is None:
        data, index = list(data.values()), list(data)
    if not survey((data,)) & TRACED:
        return _series_for(enclosing(), Series(data, index, dtype, **options))
    if isinstance(data, Labelled):
        return data.copy() if index is None else data.reindex(index)
    values = STAND_INS["numpy.array"](unwrap(data), dtype)
    if not values.ndim:
        values = np.repeat(values, 1 if index is None else len(index))
    return Labelled(values, pd.RangeIndex(len(values)) if index is None else pd.Index(index))


def _frame(data: Any = None, index: Any = None, columns: Any = None, **options: Any) -> Any:
    if isinstance(data, dict):
        data = {k: _stored(v) if survey((v,)) & TRACED else v for k, v in data.items()}
    if options or not varies(data):
        return DataFrame(thaw(data), index, columns, **options)
    if isinstance(data, Labelled):
        if index is not None or columns is not None:
            core.refuse("pandas would align a traced table with other labels")
        return data.copy() if data.ndim == 2 else data.to_frame()
    values = core.lift(data).reshape(len(data), -1).copy()
    rows, names = (
        pd.RangeIndex(size) if labels is None else pd.Index(labels)
        for labels, size in zip((index, columns), values.shape, strict=True)
    )
    return Labelled(values, rows, names)


@replaces("pandas.get_dummies")
def get_dummies(*args: Any, **kwargs: Any) -> Any:
    """pandas makes a table of its own class, which could not meet traced values."""
    return private(without_rule("pandas.get_dummies", pd.get_dummies, args, kwargs, ""))


STAND_INS["pandas.DataFrame"] = class_stand_in(pd.DataFrame, _frame, always=True)
STAND_INS["pandas.Series"] = class_stand_in(pd.Series, _series, always=True)
RULES["pandas.concat"] = labelled.concat
RULES["pandas.isna"] = np.isnan
RULES["pandas.notna"] = lambda obj: ~np.isnan(obj)
