"""Fits a function or a formula to data by least squares."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._arguments import choose
from talweg._statistics.curve import formula_curve, formula_parameters, function_curve
from talweg._statistics.fitted import Fit, make_fit
from talweg._statistics.formula import Formula, parse_formula
from talweg._statistics.observations import (
    Observations,
    as_predictors,
    column,
    column_names,
    dask_members,
    formula_data,
    observe,
    residual_scale,
    with_all_rows,
)
from talweg._statistics.problem import as_constraints
from talweg._statistics.regression import LocalRegression
from talweg._types import CompileMode


def fit(
    model: Callable[..., Any] | str,
    x: Any = None,
    y: Any = None,
    start: Any = None,
    *,
    data: Any = None,
    weights: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    fixed: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    missing: str = "raise",
    method: str | None = None,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> Fit:
    """Fit `model(x, a, b, ...)` to y, or a formula such as "y ~ a + b*x" to the columns of `data`.

    start
        Values by name, or in order. Without it, parameters start at their defaults, or else at 1,
        and if that gives a poor fit, also at the magnitudes of the data.
    data
        A DataFrame, dict or structured array. `x`, `y`, `weights` and `sigma` may name its columns.
    weights, sigma, absolute_sigma
        Inverse variances, or standard deviations. Only their ratios matter, unless
        `absolute_sigma` says that they are the true ones.
    fixed
        Names to hold at their start, or values by name.
    bounds
        `(low, high)` by name, with None for no limit.
    constraints
        As for `minimize`, on the vector of all parameters in the order of `Fit.names`: that of the
        model's signature, or for a formula that of `start`.
    missing
        "raise" refuses rows with NaN, masked or NA values, and "drop" leaves them out.
    method
        As for `least_squares`.

    Dask arrays are fitted where they lie, partition by partition.

    >>> import talweg
    >>> table = {"t": [0, 1, 2, 3, 4], "mass": [8.1, 3.9, 2.1, 1.0, 0.5]}
    >>> decay = talweg.fit("mass ~ m * 2^(-t/life)", data=table, start={"m": 5, "life": 2})
    >>> {name: round(value, 3) for name, value in decay.params.items()}
    {'m': 8.071, 'life': 0.992}
    """
    drop = choose(missing, "missing", ("raise", "drop")) == "drop"
    if isinstance(model, str):
        if data is None:  # R's order: formula, data, start.
            data, x = x, None
            if start is None:
                start, y = y, None
        if data is None or x is not None or y is not None:
            raise TypeError("A formula takes its columns from data=, in place of x and y")
        formula = parse_formula(model)
        names = column_names(data)
        curve = formula_curve(formula, formula_parameters(formula, names, start, fixed, bounds))
        used = (*formula.response_names, *curve.columns)
        x = {name: column(data, name) for name in used if name in names}
        read = partial(_read_table, formula, curve.columns, drop)
    else:
        curve = function_curve(model, start, fixed, bounds)
        curve = curve._replace(column=x) if isinstance(x, str) else curve
        if y is None:
            raise TypeError("fit needs y, the values that the model should match")
        x, y = data if x is None else _named(x, data, "x"), _named(y, data, "y")
        read = partial(_read_arrays, drop)
    inputs = (x, y, _named(weights, data, "weights"), _named(sigma, data, "sigma"))
    settings = (compile, method, as_constraints(constraints))
    display = {"history": history, "progress": progress}
    if dask_members(inputs):
        from talweg._statistics.partitions import PartitionedRegression

        spread = PartitionedRegression(curve, read, inputs, *settings)
        return make_fit(spread.estimate(bool(absolute_sigma), **display))
    observed = read(inputs, 0)
    if observed.dropped and curve.formula is None:
        observed = with_all_rows(curve, observed, as_predictors(x), np.shape(y))
    problem = LocalRegression(curve, observed, *settings, seeks_start=start is None)
    return make_fit({**problem.estimate(bool(absolute_sigma), **display), "_data": problem.data})


def _named(value: Any, data: Any, argument: str) -> Any:
    if not isinstance(value, str):
        return value
    if data is None:
        raise TypeError(f"{argument} names the column {value!r}, but no data= was given")
    return column(data, value)


def _read_arrays(drop: bool, inputs: tuple[Any, ...], first_row: int) -> Observations:
    x, y, weights, sigma = inputs
    return observe(as_predictors(x), y, residual_scale(weights, sigma), drop, "y", first_row)


def _read_table(
    formula: Formula, names: tuple[str, ...], drop: bool, inputs: tuple[Any, ...], first_row: int
) -> Observations:
    table, _, weights, sigma = inputs
    x, y = formula_data(formula, names, table)
    response = f"The response {formula.text.partition('~')[0].strip()!r}"
    return observe(x, y, residual_scale(weights, sigma), drop, response, first_row)
