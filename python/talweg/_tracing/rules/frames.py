"""The user's pandas objects in a sandbox: private copies that can meet traced values."""

import math
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from talweg._core import tracing as core
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules import labelled
from talweg._tracing.rules.dispatch import STAND_INS, TRACED, adopt, survey, thaw, unwrap, words
from talweg._tracing.rules.labelled import Labelled
from talweg._tracing.rules.python import class_stand_in

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_EFFECTS = "sample plot hist info to_csv to_excel to_json to_parquet to_pickle to_sql to_hdf"


def _calling_sandbox() -> Any:
    """None if it is pandas that called the method, which must then get what it expects."""
    return getattr(sys._getframe(2).f_globals, "sandbox", None)


def _array_for(sandbox: Any, array: Any) -> Any:
    return adopt(array) if sandbox and sandbox.library.thorough else array


class _Private:
    """Sends calls with a traced argument to Labelled, and refuses effects."""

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


for _name in [*labelled.ARITHMETIC, *words("dot clip where mask __matmul__ __rmatmul__")]:
    setattr(_Private, _name, _diverting(_name))
for _name in _EFFECTS.split():
    setattr(_Private, _name, Refusing(None, f"the function calls pandas' {_name}"))


class Series(_Private, pd.Series):  # type: ignore[misc]
    @property
    def _constructor(self) -> Any:
        return Series

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_plain_key(key))

    def apply(self, func: Any, *options: Any, args: Any = (), **kwargs: Any) -> Any:
        if options or not callable(func) or isinstance(func, np.ufunc):
            return super().apply(func, *options, args=args, **kwargs)
        return _collect([func(entry, *args, **kwargs) for entry in self], self, super().apply)

    def map(self, func: Any, *args: Any, **kwargs: Any) -> Any:
        if type(func) is dict and survey(func.values()) & TRACED:
            return _collect([func.get(key, math.nan) for key in self], self, None)
        if callable(func) and not (args or kwargs):
            return self.apply(func)
        return super().map(func, *args, **kwargs)

    def changes_from(self, original: Any) -> Iterator[tuple[Any, Any, Any]]:
        if not original.equals(self):
            yield None, original, self


def _collect(results: list[Any], source: Any, apply: Any) -> Any:
    """The results of a function of each row, arranged by pandas unless they are traced."""
    if survey(results) & TRACED:
        return Labelled(core.lift(results), source.index)
    remaining = iter(results)
    return apply(lambda _: next(remaining))


class DataFrame(_Private, pd.DataFrame):  # type: ignore[misc]
    _assigned = False

    @property
    def _constructor(self) -> Any:
        return DataFrame

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(_plain_key(key))
        return _resolve(found) if _calling_sandbox() else found

    def __getattr__(self, name: str) -> Any:
        found = super().__getattr__(name)
        return _resolve(found) if _calling_sandbox() else found

    @property
    def loc(self) -> Any:
        return _Indexer(super().loc) if _calling_sandbox() else super().loc

    def groupby(self, by: Any, *args: Any, **kwargs: Any) -> Any:
        groups = super().groupby(by, *args, **kwargs)
        return _Groups(groups, self) if _calling_sandbox() else groups

    def apply(self, func: Any, axis: Any = 0, *, args: Any = (), **kwargs: Any) -> Any:
        if axis not in (1, "columns") or kwargs or not callable(func):
            return super().apply(func, axis, args=args, **kwargs)
        results = [func(row, *args) for _, row in self.iterrows()]
        return _collect(results, self, partial(super().apply, axis=1))

    def __setitem__(self, key: Any, value: Any) -> None:
        if survey((value,)) & TRACED:
            if isinstance(value, Labelled) and not value.index.equals(self.index):
                core.refuse("pandas would align a traced column with other labels")
            column = np.broadcast_to(core.lift(unwrap(value)), len(self))
            value = np.array([_Cell(column, row) for row in range(len(self))])
            self._assigned = True
        super().__setitem__(key, value)

    def changes_from(self, original: Any) -> Iterator[tuple[Any, Any, Any]]:
        if not self._assigned and original.equals(self):
            return
        for name in self.columns.union(original.columns, sort=False):
            before, after = original.get(name), _resolve(self.get(name))
            if isinstance(after, Labelled) or before is None or not before.equals(after):
                yield name, before, unwrap(after)


class _Cell:
    """An entry of a traced column. It does no arithmetic, so pandas cannot use it unnoticed."""

    __slots__ = ("column", "row")

    def __init__(self, column: Any, row: int) -> None:
        self.column, self.row = column, row

    def __eq__(self, other: object) -> bool:
        return other is self or bool(core.refuse("pandas compares a traced column by itself"))


def _resolve(found: Any) -> Any:
    """With tracers in place of the cells of a traced column."""
    if type(found) is _Cell:
        return found.column[found.row]
    if not isinstance(found, pd.Series) or found.dtype != object or not len(found):
        return found
    cells = found.to_numpy()
    if type(cells[0]) is not _Cell:
        return found
    column = cells[0].column
    if not all(type(cell) is _Cell and cell.column is column for cell in cells):
        core.refuse("traced and other entries are mixed in one Series")
    return Labelled(column[np.array([cell.row for cell in cells])], found.index)


class _Indexer:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getitem__(self, key: Any) -> Any:
        return _resolve(self._real[_plain_key(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        if survey((value,)) & TRACED:
            core.refuse("a traced value is stored through DataFrame.loc; assign a whole column")
        self._real[_plain_key(key)] = value


class _Groups:
    def __init__(self, real: Any, frame: Any) -> None:
        self._real, self._frame = real, frame

    def __getitem__(self, key: Any) -> Any:
        column = _resolve(self._frame[key])
        return labelled.Groups(column, self._real) if type(column) is Labelled else self._real[key]

    def __getattr__(self, name: str) -> Any:
        return self[name] if name in self._frame.columns else getattr(self._real, name)

    def __iter__(self) -> Any:
        return iter(self._real)


def _plain_key(key: Any) -> Any:
    return thaw(key) if survey((key,)) & TRACED else key


def private_copy(value: Any, sandbox: Any) -> Any:
    copy = (Series if value.ndim == 1 else DataFrame)(value.copy(deep=not _COPY_ON_WRITE))
    sandbox.arrays.append((value, copy))
    return copy


def _series(data: Any, index: Any = None, *, name: Any = None) -> Labelled:
    values = core.lift(unwrap(data))
    if isinstance(data, Labelled):
        return data if index is None else core.refuse("pandas would align a traced Series")
    return Labelled(values, pd.RangeIndex(len(values)) if index is None else pd.Index(index))


def _frame(data: Any, index: Any = None, columns: Any = None) -> Labelled:
    values = core.lift(data)
    rows, names = (
        pd.RangeIndex(size) if labels is None else pd.Index(labels)
        for labels, size in zip((index, columns), values.shape, strict=True)
    )
    return Labelled(values, rows, names)


STAND_INS["pandas.DataFrame"] = class_stand_in(pd.DataFrame, _frame)
STAND_INS["pandas.Series"] = class_stand_in(pd.Series, _series)
