"""The data of curve_fit: conversion, missing values and uncertainties."""

from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._least_squares.correlated import Blocks, check_symmetric, in_blocks
from talweg._types import FloatArray

_SEQUENCES = (np.ndarray, list, tuple, range)


def as_predictors(xdata: Any, finite: bool) -> Any:
    """Sequences become float64 arrays. Anything else keeps its type, for the model's sake."""
    if isinstance(xdata, _SEQUENCES):
        return as_floats(xdata, "xdata", finite=finite)
    # In a pandas column of single precision, the model would be computed in single precision too.
    if hasattr(xdata, "columns") and hasattr(xdata, "astype"):
        narrow = [name for name, kind in xdata.dtypes.items() if _is_narrow(kind)]
        return xdata.astype(dict.fromkeys(narrow, np.float64)) if narrow else xdata
    if hasattr(xdata, "to_numpy") and getattr(getattr(xdata, "dtype", None), "kind", "") == "f":
        as_floats(xdata, "xdata", finite=finite)
        return xdata.astype(np.float64) if _is_narrow(xdata.dtype) else xdata
    return xdata


def with_times_and_text_read(xdata: Any, ydata: Any, finite: bool) -> tuple[Any, FloatArray]:
    """As in SciPy, a date or duration is a count of its own unit, and text spells a number."""
    if isinstance(xdata, _SEQUENCES):
        xdata = _read(xdata, "xdata")
    return as_predictors(xdata, finite), as_floats(_read(ydata, "ydata"), "ydata", finite=finite)


def _read(value: Any, name: str) -> Any:
    array = np.asarray(value)
    if array.dtype.kind in "mM":
        return np.where(np.isnat(array), np.nan, array.astype(np.float64))
    try:
        return array.astype(np.float64) if array.dtype.kind in "SUT" else value
    except ValueError as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def _is_narrow(dtype: Any) -> bool:
    return bool(getattr(dtype, "kind", "") == "f" and dtype.itemsize < 8)


def floats_if_taken(xdata: Any, model: Callable[[Any], Any]) -> Any:
    """pandas' columns of integers or objects as floats, unless the model needs them as they are.

    Powers of integers overflow in silence, but a model may also use them as indices.
    """
    if not hasattr(xdata, "isna"):
        return xdata
    try:
        if hasattr(xdata, "columns"):
            names = [name for name, kind in xdata.dtypes.items() if kind.kind in "iu"]
            floats = xdata.astype(dict.fromkeys(names, np.float64)) if names else None
        else:
            plain = xdata.dtype.kind in "iu" or (
                xdata.dtype == object and all(isinstance(entry, Number) for entry in xdata)
            )
            floats = xdata.astype(np.float64) if plain else None
        if floats is None:
            return xdata
        with np.errstate(all="ignore"):
            model(floats)
    except Exception:  # If it is the model's fault, the first real call raises it again.
        return xdata
    return floats


def without_masked(xdata: Any, ydata: Any, sigma: Any) -> tuple[Any, Any, Any]:
    """Leaves out each observation with a masked entry, if they lie along the last axis."""
    given = (xdata, ydata, sigma)
    masks = [array.mask for array in given if hasattr(array, "filled") and np.ma.is_masked(array)]
    if not masks:
        return given
    shape = np.shape(ydata)
    fits = isinstance(xdata, _SEQUENCES) and len(shape) == 1 and np.shape(xdata)[-1:] == shape
    if not fits or np.shape(sigma) not in ((), shape) or not all(mask.ndim for mask in masks):
        return given  # The conversions refuse the mask by name.
    keep = ~np.any([mask.reshape(-1, *shape).any(axis=0) for mask in masks], axis=0)
    xdata, ydata, sigma = (np.asarray(part)[..., keep] if np.ndim(part) else part for part in given)
    return xdata, ydata, sigma


def apply_nan_policy(
    policy: Any, xdata: Any, ydata: FloatArray, sigma: FloatArray | None
) -> tuple[Any, FloatArray, FloatArray | None]:
    """Observations lie along the last axis of xdata, or are the rows of a data frame."""
    if policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {policy!r}")
    pandas = hasattr(xdata, "isna")
    if pandas:
        gaps = np.asarray(xdata.isna()).T
    else:
        gaps = np.isnan(xdata) if isinstance(xdata, np.ndarray) else np.zeros(ydata.shape, bool)
    missing = np.isnan(ydata)
    if not gaps.any() and not missing.any():
        return xdata, ydata, sigma
    if policy == "raise":
        raise ValueError(f"The input contains nan values, in {'xdata' if gaps.any() else 'ydata'}")
    if not (pandas or isinstance(xdata, np.ndarray)) or gaps.shape[-1:] != ydata.shape:
        raise ValueError(
            "nan_policy='omit' needs a one-dimensional ydata that matches the last axis of xdata"
        )
    keep = ~(missing | gaps.reshape(-1, ydata.size).any(axis=0))
    if sigma is not None and sigma.shape == keep.shape:
        sigma = sigma[keep]
    elif sigma is not None and sigma.shape == keep.shape * 2:
        sigma = sigma[np.ix_(keep, keep)]
    return xdata[keep] if pandas else xdata[..., keep], ydata[keep], sigma


def whitening(sigma: FloatArray, ydata: FloatArray) -> tuple[FloatArray | None, Blocks | None]:
    """What gives the residuals unit variance: a factor per entry, or else a matrix in blocks."""
    if sigma.size == 1 or sigma.shape == ydata.shape:
        usable = np.abs(sigma) > 0
        if not usable.all():
            i = int(np.argmin(usable))
            raise ValueError(f"sigma must not be zero or NaN, but sigma[{i}] is {sigma.flat[i]}")
        return 1 / (sigma.reshape(()) if sigma.size == 1 else sigma), None
    if sigma.shape != (ydata.size, ydata.size):
        raise ValueError(f"`sigma` has incorrect shape: {sigma.shape}, for {ydata.size} points")
    spread = np.sqrt(np.abs(as_floats(sigma, "sigma").diagonal()))
    check_symmetric(sigma, spread)
    try:
        lower = np.linalg.cholesky(sigma)
    except np.linalg.LinAlgError:
        raise ValueError("`sigma` must be positive definite.") from None
    if np.count_nonzero(lower) == ydata.size:
        return 1 / spread.reshape(ydata.shape), None
    return None, in_blocks(lower.astype(np.float64, copy=False))
