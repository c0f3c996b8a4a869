"""The data of a fit: conversion, weights and missing values."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from talweg._arguments import as_floats
from talweg._errors import listing
from talweg._least_squares.observations import as_predictors as widened
from talweg._statistics.coupling import AllRows, couples_rows
from talweg._statistics.curve import Curve
from talweg._statistics.formula import Formula, evaluate, suggestion
from talweg._types import FloatArray

# A Fit keeps its own copy of arrays up to this size, and refers to larger ones.
_LARGEST_COPY = 1_000_000


class Observations(NamedTuple):
    x: Any
    y: FloatArray
    # What each residual is multiplied by: the square root of its weight.
    scale: FloatArray | None
    dropped: tuple[int, ...]

    @property
    def nobs(self) -> int:
        """As in R, a point of zero weight is no observation."""
        return self.y.size if self.scale is None else int(np.count_nonzero(self.scale))

    @property
    def log_scale(self) -> float:
        """What the weights add to the log-likelihood."""
        return 0.0 if self.scale is None else float(np.log(self.scale[self.scale > 0]).sum())


def with_gaps(value: Any, name: str) -> FloatArray:
    """As floats, with NaN for masked entries and pandas' missing values."""
    if hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray):
        floats = as_floats(value.data, name, finite=False)
        return np.where(np.ma.getmaskarray(value), np.nan, floats)
    if hasattr(value, "isna") and getattr(getattr(value, "dtype", None), "kind", "O") in "fiub":
        value = value.to_numpy(dtype=np.float64, na_value=np.nan)
    return as_floats(value, name, finite=False)


def as_predictors(x: Any) -> Any:
    """Numbers become one float array, as in curve_fit. Other things reach the model as they are."""
    if isinstance(x, Mapping):
        return {name: _as_member(member) for name, member in x.items()}
    if isinstance(x, list | tuple | int | float | np.ndarray | range) or _is_series(x):
        try:
            return with_gaps(x, "x")
        except (TypeError, ValueError):
            return tuple(map(_as_member, x)) if isinstance(x, list | tuple) else x
    return widened(x, False)


def _is_series(value: Any) -> bool:
    return hasattr(value, "to_numpy") and not hasattr(value, "columns")


def _as_member(member: Any) -> Any:
    """Whole numbers in a dict or tuple stay so, since they may be indices."""
    if isinstance(member, list) or _is_series(member):
        member = np.asarray(member)
    return with_gaps(member, "x") if isinstance(member, np.ma.MaskedArray) else member


def dask_members(value: Any) -> list[Any]:
    """The Dask collections among `value` and its members."""
    if isinstance(value, dict | tuple | list):
        parts = value.values() if isinstance(value, dict) else value
        if isinstance(value, list) and value and isinstance(value[0], int | float):
            return []
        return [member for part in parts for member in dask_members(part)]
    return [value] if type(value).__module__.startswith("dask") else []


def column_names(table: Any) -> list[Any]:
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return list(names)
    if hasattr(table, "columns") or hasattr(table, "keys"):
        return list(table.columns if hasattr(table, "columns") else table.keys())
    raise TypeError(
        f"data must be a DataFrame, a dict or a structured array, not {type(table).__name__}"
    )


def column(table: Any, name: str) -> Any:
    names = column_names(table)
    if name not in names:
        raise ValueError(f"data has no column {name!r}; {suggestion(name, names)}")
    return table[name]


def read_columns(table: Any, names: Iterable[str]) -> dict[str, FloatArray]:
    """The named columns, of one length. A single number may stand for a constant column."""
    wanted = [name for name in names if name != "pi" or name in column_names(table)]
    columns = {name: with_gaps(column(table, name), f"column {name!r}") for name in wanted}
    shapes = {name: values.shape for name, values in columns.items() if values.ndim}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        found = ", ".join(f"{name!r} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"The columns of data must be vectors of one length, but {found}")
    return columns


def formula_data(formula: Formula, predictors: Iterable[str], table: Any) -> tuple[Any, Any]:
    """The model's columns, and the response."""
    columns = read_columns(table, (*formula.response_names, *predictors))
    with np.errstate(all="ignore"):
        y = evaluate(formula.response, columns)
    if np.ndim(y) == 0:
        lengths = [values.shape for values in columns.values() if values.ndim]
        y = np.full(lengths[0] if lengths else 1, y)
    return {name: columns[name] for name in predictors if name in columns}, y


def residual_scale(weights: Any, sigma: Any) -> FloatArray | None:
    """The square roots of the weights, NaN where they are missing."""
    if weights is None and sigma is None:
        return None
    if weights is not None and sigma is not None:
        raise ValueError("Give weights or sigma, not both: a weight is 1 / sigma**2")
    name = "weights" if sigma is None else "sigma"
    values = with_gaps(weights if sigma is None else sigma, name)
    invalid = (values < 0) | (values == np.inf) if sigma is None else values <= 0
    if invalid.any():
        wanted = "finite and not negative" if sigma is None else "positive"
        at = int(np.argmax(invalid))
        raise ValueError(f"{name} must be {wanted}, but is {values.flat[at]} at position {at}")
    return np.asarray(np.sqrt(values) if sigma is None else 1 / values)


def observe(
    x: Any, y: Any, scale: FloatArray | None, drop: bool, response: str = "y", first_row: int = 0
) -> Observations:
    y = np.atleast_1d(with_gaps(y, response))
    if scale is not None:
        try:
            scale = np.broadcast_to(scale, y.shape)
        except ValueError:
            raise ValueError(
                f"{response} has shape {y.shape}, but the weights or sigma have shape {scale.shape}"
            ) from None
    missing = np.zeros(y.shape, bool)
    for name, gaps in _gaps({response: y, "the weights or sigma": scale, "x": x}, y.shape):
        if gaps.any() and not drop:
            raise ValueError(
                f"{name} is missing (NaN) in {_rows(gaps, first_row)}. Pass missing='drop' to "
                "leave such rows out"
            )
        missing |= gaps
    if (infinite := np.isinf(y) & ~missing).any():
        raise ValueError(f"{response} is infinite in {_rows(infinite, first_row)}")
    if not missing.any():
        x, y, scale = _map_arrays((x, y, scale), _own_copy)
        return Observations(x, y, scale, ())
    keep = ~missing
    x, y, scale = _map_arrays((x, y, scale), lambda array: _kept_rows(array, keep))
    return Observations(x, y, scale, tuple((np.flatnonzero(missing) + first_row).tolist()))


def with_all_rows(curve: Curve, data: Observations, x: Any, shape: tuple[int, ...]) -> Observations:
    """`data`, but if the model needs the rows of x that were dropped, with those still there."""
    if any(gaps.any() for _, gaps in _gaps({"x": x}, shape)):
        return data
    keep = np.ones(shape, bool)
    keep.flat[list(data.dropped)] = False
    rows = AllRows(_map_arrays(x, _own_copy), keep, data.x)
    # At the start itself, a coefficient of zero may hide the coupling.
    start, lower, upper = curve.parameters.start, curve.parameters.lower, curve.parameters.upper
    step = 0.01 * np.where(start == 0, 1.0, np.abs(start))
    nearby = np.clip(np.where(start + step <= upper, start + step, start - step), lower, upper)
    return data._replace(x=rows) if couples_rows(curve.predict, rows, nearby) else data


def _rows(marked: Any, first_row: int) -> str:
    rows = np.flatnonzero(marked) + first_row
    return f"row{'s' * (rows.size > 1)} {listing(rows, 5)} (counting from 0)"


def rows_last(array: Any, shape: tuple[int, ...]) -> bool | None:
    """Whether observations lie along the last axes or the first; None if along neither."""
    if array.shape[-len(shape) :] == shape and not hasattr(array, "columns"):
        return True
    return False if array.shape[: len(shape)] == shape else None


def _gaps(named: Mapping[str, Any], shape: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    for name, value in named.items():
        if isinstance(value, dict):
            yield from _gaps({f"Column {key!r}": part for key, part in value.items()}, shape)
        elif isinstance(value, tuple):
            yield from _gaps({f"{name}[{i}]": part for i, part in enumerate(value)}, shape)
        elif hasattr(value, "isna") and rows_last(value, shape) is not None:
            yield name, np.asarray(value.isna()).reshape(*shape, -1).any(axis=-1)
        elif isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size:
            last = rows_last(value, shape)
            if last is not None and (gaps := np.isnan(value)).any():
                stacked = gaps.reshape(-1, *shape) if last else gaps.reshape(*shape, -1)
                yield name, stacked.any(axis=0 if last else -1)


def _map_arrays(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _map_arrays(part, change) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(_map_arrays(part, change) for part in value)
    return change(value) if isinstance(value, np.ndarray) or hasattr(value, "isna") else value


def _own_copy(array: Any) -> Any:
    return array.copy() if array.size <= _LARGEST_COPY else array


def _kept_rows(array: Any, keep: Any) -> Any:
    last = rows_last(array, keep.shape)
    return array if last is None else array[..., keep] if last and array.ndim > 1 else array[keep]
