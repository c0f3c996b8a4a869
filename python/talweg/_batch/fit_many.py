"""One fit for each row of an array."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._batch.executors import check_executor
from talweg._batch.results import ManyFits
from talweg._batch.rows import Chunk, Model, RowFits
from talweg._least_squares.settings import choose_method
from talweg._statistics.curve import Curve, formula_curve, formula_parameters, function_curve
from talweg._statistics.formula import parse_formula
from talweg._statistics.observations import (
    as_predictors,
    column_names,
    residual_scale,
    with_gaps,
)
from talweg._statistics.parameters import as_mapping, as_names, by_name, locate
from talweg._types import CompileMode, FloatArray


def fit_many(
    model: Callable[..., Any] | str,
    x: Any,
    Y: Any,
    start: Any = None,
    *,
    weights: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    fixed: Any = None,
    bounds: Any = None,
    method: str | None = None,
    executor: Any = None,
    compile: CompileMode = "auto",
    progress: bool = False,
) -> ManyFits:
    """Fit `model(x, a, b, ...)` to each row of Y by least squares, on all cores.

    The arguments are those of `fit`. `x` (or members of a tuple or dict), `weights` and `sigma` are
    shared by the rows, unless they have Y's shape. `start` may have a row for each fit, or by name
    a value for each; so may `fixed`. NaN and masked points are left out. Y is read in chunks, so it
    may be memory-mapped. `executor` is a `concurrent.futures.Executor` or a Dask client.

    The result has the arrays `x`, `stderr`, `success`, `reason`, `rss`, `dof` and `nfev`, with a
    row for each fit, and `params`, the columns of `x` by name. After Ctrl-C, the exception's
    `partial` is such a result.

    >>> import numpy as np, talweg
    >>> t = np.arange(5.0)
    >>> Y = [3 * np.exp(-0.5 * t), 2 * np.exp(-0.1 * t)]
    >>> fits = talweg.fit_many(lambda t, a, k: a * np.exp(-k * t), t, Y, {"a": 1, "k": 1})
    >>> fits.x.round(6).tolist(), fits.success.tolist()
    ([[3.0, 0.5], [2.0, 0.1]], [True, True])
    """
    check_executor(executor)
    Y = _sliceable(Y, "Y")
    shape = tuple(Y.shape)
    if len(shape) < 2 or 0 in shape[1:]:
        raise ValueError(f"Y must have a row of points for each fit, but has shape {shape}")
    curve, starts, pinned = _curve_and_starts(model, x, start, fixed, bounds, shape[0])
    if curve.formula is not None:
        x = {name: x[name] for name in curve.columns if name in column_names(x)}
    reader = _Reader(x, Y, weights, sigma, starts)
    parameters = curve.parameters
    lower, upper = parameters.lower, parameters.upper
    settings = Model(
        partial(_predict_row, curve.predict, reader.shared, reader.keys),
        parameters.box,
        pinned,
        int(np.count_nonzero(lower < upper)) - len(pinned),
        choose_method(method, False) == "gauss-newton",
        compile,
    )

    def wrap(fields: dict[str, Any]) -> ManyFits:
        errors, reached = fields.pop("variances"), fields.pop("reached")
        variances, rss, dof = errors[reached], fields["rss"][reached], fields["dof"][reached]
        if not absolute_sigma:
            scale = np.where(dof > 0, rss / np.maximum(dof, 1), np.nan)[:, None]
            np.multiply(variances, scale, variances, where=(variances > 0) & (variances < np.inf))
        np.sqrt(variances, variances)
        return ManyFits(fields, stderr=errors, model=curve.description, layout=parameters.layout)

    batch = RowFits(settings, reader.read, (shape[0], math.prod(shape[1:]), lower.size))
    result: ManyFits = batch.run(executor, progress, wrap)
    return result


def _sliceable(value: Any, name: str) -> Any:
    """Arrays that may lie on disk are left there."""
    if hasattr(value, "shape") and not hasattr(value, "to_numpy"):
        return value
    return with_gaps(value, name)


def _curve_and_starts(
    model: Any, x: Any, start: Any, fixed: Any, bounds: Any, rows: int
) -> tuple[Curve, FloatArray, list[int]]:
    """The starts have one row, or one per fit. The list is of what each fit holds at its own."""
    by_row: dict[Any, FloatArray] = {}
    table = None

    def shared(values: Mapping[str, Any], argument: str) -> dict[str, Any]:
        own = {n: with_gaps(v, f"{argument}[{n!r}]") for n, v in values.items() if np.ndim(v)}
        by_row.update({name: value for name, value in own.items() if len(value) == rows})
        return {n: np.ones(own[n].shape[1:]) if n in by_row else v for n, v in values.items()}

    if (named := as_mapping(start)) is not None:
        start = shared(named, "start")
    elif np.ndim(start) == 2:
        table = with_gaps(start, "start")
        if len(table) != rows:
            raise ValueError(f"start has {len(table)} rows, but Y has {rows}")
        start = np.ones(table.shape[1])
    given = shared(fixed, "fixed") if isinstance(fixed, Mapping) else {}
    if isinstance(fixed, Mapping):
        varying = [name for name in given if np.shape(fixed[name])[:1] == (rows,)]
        by_row = {n: value for n, value in by_row.items() if n not in given or n in varying}
    else:
        varying = [name for name in as_names(fixed) if name in by_row or table is not None]
    # The layout comes first, with every given value in it; then those that vary are set free.
    draft = _curve(model, x, start, given or None, None).parameters
    layout, starts = draft.layout, draft.start[None]
    if by_row or table is not None:
        starts = np.repeat(starts, rows, axis=0)
    if table is not None:
        whole = table.shape[1] == len(layout)
        columns = [i for i, name in enumerate(layout) if whole or name not in given]
        taken = [k for k, i in enumerate(columns) if list(layout)[i] not in given]
        starts[:, [columns[k] for k in taken]] = table[:, taken]
    for name, values in by_row.items():
        starts[:, locate(layout, name, "start")] = values
    known = {**by_name(layout, draft.start), **(as_mapping(start) or {}), **given}
    constant = {
        name: known[name] if name in known else draft.start[locate(layout, name, "fixed")]
        for name in as_names(fixed)
        if name not in varying
    }
    start = {name: np.ones(length or ()) for name, (_, length) in layout.items()}
    entries = np.arange(starts.shape[1])
    pinned = [int(i) for n in varying for i in np.ravel(entries[locate(layout, n, "fixed")])]
    return _curve(model, x, start, constant, bounds), starts, pinned


def _curve(model: Any, x: Any, start: Any, fixed: Any, bounds: Any) -> Curve:
    if not isinstance(model, str):
        return function_curve(model, start, fixed, bounds)
    formula = parse_formula(model)
    if formula.response[0] != "name":
        raise ValueError("The left of the formula must be a plain name, which stands for Y")
    try:
        columns = [*column_names(x), *formula.response_names]
    except TypeError:
        raise TypeError(
            "With a formula, x must be a dict or DataFrame that names the predictors, as in "
            f"{{'t': times}}, not {type(x).__name__}"
        ) from None
    return formula_curve(formula, formula_parameters(formula, columns, start, fixed, bounds))


def _predict_row(
    predict: Callable[[Any, Any], Any], shared: Any, keys: tuple[Any, ...], vector: Any, *own: Any
) -> Any:
    """Puts a row's own predictors in their places. Runs inside traced functions."""
    if keys == (None,):
        return predict(own[0], vector)
    if not keys:
        return predict(shared, vector)
    placed = dict(zip(keys, own, strict=True))
    if isinstance(shared, dict):
        return predict({**shared, **placed}, vector)
    return predict(tuple(placed.get(i, part) for i, part in enumerate(shared)), vector)


class _Reader:
    """Makes chunks, in which a missing point has a weight of zero and harmless values."""

    def __init__(self, x: Any, Y: Any, weights: Any, sigma: Any, starts: FloatArray) -> None:
        self._Y, self._starts, self._shape = Y, starts, tuple(Y.shape)
        self._own: list[Any] = []
        self.keys: tuple[Any, ...] = ()
        if isinstance(x, Mapping):
            self.shared: Any = {key: self._divide(key, part) for key, part in x.items()}
        elif isinstance(x, tuple) and any(map(np.ndim, x)):
            self.shared = tuple(self._divide(i, part) for i, part in enumerate(x))
        else:
            self.shared = self._divide(None, x)
        self._is_sigma, self._spread, self._scale = sigma is not None, None, None
        given = sigma if weights is None else weights
        if given is not None and (weights is None or sigma is None):
            name = "sigma" if self._is_sigma else "weights"
            given = _sliceable(given, name)
            if len(given.shape) == len(self._shape) and given.shape[0] == self._shape[0]:
                self._spread = given
            try:
                np.broadcast_to(np.empty(given.shape, "V0"), self._shape)
            except ValueError:
                raise ValueError(
                    f"{name} has shape {given.shape}, which fits neither a row of Y nor Y, of "
                    f"shape {self._shape}"
                ) from None
        if self._spread is None and (scale := residual_scale(weights, sigma)) is not None:
            self._scale = np.broadcast_to(scale, (1, *self._shape[1:]))

    def _divide(self, key: Any, part: Any) -> Any:
        """The part if the rows share it as it is; otherwise it is noted, and read with Y."""
        if tuple(getattr(part, "shape", ())) != self._shape or hasattr(part, "columns"):
            part = as_predictors(part)
            if not isinstance(part, np.ndarray) or part.dtype.kind != "f":
                return part
            if part.shape == self._shape[1:] and np.isnan(part).any():
                part = np.broadcast_to(part, self._shape)
            elif part.shape != self._shape:
                return part
        self.keys += (key,)
        self._own.append(part)
        return None

    def read(self, rows: slice) -> Chunk:
        y = with_gaps(self._Y[rows], "Y")
        own = [with_gaps(part[rows], "x") for part in self._own]
        starts = self._starts[rows] if len(self._starts) > 1 else self._starts
        scale = self._scale
        if self._spread is not None:
            given = with_gaps(self._spread[rows], "sigma" if self._is_sigma else "weights")
            # An infinite scale fails its row, where a bad shared weight is refused.
            invalid = given <= 0 if self._is_sigma else given < 0
            scale = np.where(invalid, np.inf, 1 / given if self._is_sigma else np.sqrt(given))
            scale = np.broadcast_to(scale, y.shape)
        arrays = [y, *own, *(() if scale is None else (scale,))]
        # The least is NaN if any entry is. A dot product would wake BLAS's threads, which spin.
        if gaps := [np.isnan(array) for array in arrays if math.isnan(array.min())]:
            missing = np.logical_or.reduce([np.broadcast_to(gap, y.shape) for gap in gaps])
            scale = np.where(missing, 0.0, 1.0 if scale is None else scale)
            y = np.where(missing, 0.0, y)
            own = [_filled(part, missing) for part in own]
        counts: Any = y[0].size
        if scale is not None:
            counts = np.count_nonzero(scale.reshape(len(scale), -1), axis=1)
            scale = _packed(scale)
        return Chunk(_packed(y), scale, tuple(map(_packed, own)), _packed(starts), counts)


def _filled(x: FloatArray, missing: Any) -> FloatArray:
    """x with each NaN replaced by a value from its row at which the model is surely used."""
    flat = x.reshape(len(x), -1)
    usable = flat[np.arange(len(x)), np.argmin(missing.reshape(flat.shape), axis=1)]
    return np.where(np.isnan(flat), usable[:, None], flat).reshape(x.shape)


def _packed(array: FloatArray) -> FloatArray:
    return np.require(as_floats(array, "Y", finite=False), requirements=("C", "A", "E"))
