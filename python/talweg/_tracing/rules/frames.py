"""The user's pandas objects in a sandbox: private copies that can meet traced values."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from talweg._core import tracing as core
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules import labelled
from talweg._tracing.rules.dispatch import STAND_INS, TRACED, adopt, survey, unwrap, words
from talweg._tracing.rules.labelled import Labelled
from talweg._tracing.rules.python import class_stand_in

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_EFFECTS = "sample plot hist info to_csv to_excel to_json to_parquet to_pickle to_sql to_hdf"


def _for_caller(array: Any) -> Any:
    """As a tracer, if it is for the user's code in a thorough sandbox and not for pandas'."""
    sandbox = getattr(sys._getframe(2).f_globals, "sandbox", None)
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
        return _for_caller(super().values)  # type: ignore[misc]

    def to_numpy(self, *args: Any, **kwargs: Any) -> Any:
        return _for_caller(super().to_numpy(*args, **kwargs))  # type: ignore[misc]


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

    def changes_from(self, original: Any) -> Iterator[tuple[Any, Any, Any]]:
        if not original.equals(self):
            yield None, original, self


class DataFrame(_Private, pd.DataFrame):  # type: ignore[misc]
    _assigned = False

    @property
    def _constructor(self) -> Any:
        return DataFrame

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(_plain_key(key))
        if found.ndim == 1 and found.dtype == object and len(found):
            entries = found.to_numpy()
            if type(entries[0]) is _Cell:
                return Labelled(_traced_column(entries), found.index)
        return found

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
            before, after = original.get(name), self.get(name)
            if isinstance(after, Labelled) or before is None or not before.equals(after):
                yield name, before, unwrap(after)


class _Cell:
    """An entry of a traced column. It does no arithmetic, so pandas cannot use it unnoticed."""

    __slots__ = ("column", "row")

    def __init__(self, column: Any, row: int) -> None:
        self.column, self.row = column, row

    def __eq__(self, other: object) -> bool:
        return other is self or bool(core.refuse("pandas compares a traced column by itself"))


def _traced_column(cells: Any) -> Any:
    column = cells[0].column
    if not all(type(cell) is _Cell and cell.column is column for cell in cells):
        core.refuse("a traced column was partly overwritten")
    return column[np.array([cell.row for cell in cells])]


def _plain_key(key: Any) -> Any:
    return key.thawed() if isinstance(key, Labelled) else key


def private_copy(value: Any, sandbox: Any) -> Any:
    copy = (Series if value.ndim == 1 else DataFrame)(value.copy(deep=not _COPY_ON_WRITE))
    sandbox.arrays.append((value, copy))
    return copy


def _series(data: Any, index: Any = None, *, name: Any = None) -> Labelled:
    values = core.lift(unwrap(data))
    if isinstance(data, Labelled):
        return data if index is None else core.refuse("pandas would align a traced Series")
    return Labelled(values, pd.RangeIndex(len(values)) if index is None else pd.Index(index))


STAND_INS["pandas.Series"] = class_stand_in(pd.Series, _series)
