"""A fitted curve at new points, with its confidence and prediction bands."""

from typing import Any, NamedTuple

import numpy as np

from talweg._arguments import as_floats
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_vector_function
from talweg._statistics.curve import Curve
from talweg._statistics.observations import (
    as_predictors,
    column,
    column_names,
    read_columns,
    residual_scale,
)
from talweg._statistics.problem import sharpened
from talweg._types import CompileMode, FloatArray


class Band(NamedTuple):
    """The predictions, and the limits around them."""

    fit: FloatArray
    lower: FloatArray
    upper: FloatArray


def new_predictors(curve: Curve, x: Any) -> tuple[Any, tuple[int, ...] | None]:
    """x as the curve takes it, and the shape of the predictions if x tells it."""
    is_table = _is_table(x)
    if curve.formula is None:
        return as_predictors(column(x, curve.column) if curve.column and is_table else x), None
    names = [name for name in curve.columns if name != "pi"]
    if not is_table:
        if len(names) > 1:
            raise ValueError(f"x must be a DataFrame or dict with the columns {', '.join(names)}")
        if not names:
            return {}, np.shape(x)
        x = {names[0]: x}
    columns = read_columns(x, curve.columns)
    shapes = (np.shape(x[name]) for name in names or column_names(x)[:1])
    return columns, np.broadcast_shapes(*shapes)


def new_scale(weights: Any, sigma: Any, x: Any, shape: tuple[int, ...]) -> FloatArray | None:
    """The square roots of the new points' weights, for predictions of that shape."""
    name = "weights" if sigma is None else "sigma"
    given = [weights, sigma]
    if any(isinstance(value, str) for value in given) and not _is_table(x):
        raise TypeError(f"{name} names a column, so x must be a DataFrame or dict that has it")
    scale = residual_scale(*(column(x, v) if isinstance(v, str) else v for v in given))
    if scale is not None:
        try:
            np.broadcast_shapes(scale.shape, shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {scale.shape}, but the predictions have shape {shape}"
            ) from None
    return scale


def _is_table(x: Any) -> bool:
    return bool(getattr(getattr(x, "dtype", None), "names", None)) or (
        hasattr(x, "keys") and not (hasattr(x, "to_numpy") and x.ndim == 1)
    )


def curve_values(curve: Curve, x: Any, best: FloatArray, shape: Any = None) -> FloatArray:
    values = as_floats(curve.predict(x, best.copy()), "the model's value", finite=False)
    return np.array(values if shape is None else np.broadcast_to(values, shape))


def curve_variance(
    curve: Curve, x: Any, best: FloatArray, cov: FloatArray, flat: FloatArray, compile: CompileMode
) -> FloatArray:
    """By the delta method; infinite where the prediction depends on what the data leave open."""
    predict, shape = curve.predict, curve_values(curve, x, best).shape
    if 0 in shape:
        return np.empty(shape)
    call = Call(lambda vector: predict(x, vector), bounds=curve.parameters.box, name="model")
    prepared = prepare_vector_function(call, best, compile)
    prepared.confirm(best)
    jacobian = sharpened(prepared, best).values_and_jacobian(best)[1]
    jacobian[:, ~(cov.any(axis=0) | flat.any(axis=1))] = 0.0
    variance = np.maximum(((jacobian @ cov) * jacobian).sum(axis=1), 0.0)
    unknown = np.abs(jacobian @ flat) > 1e-5 * (np.abs(jacobian) @ np.abs(flat))
    return np.where(unknown.any(axis=1), np.inf, variance).reshape(shape)
