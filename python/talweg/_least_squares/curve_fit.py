"""Fitting a model to data, with the covariance of the estimates."""

# Spares each call the evaluation of its inner functions' annotations.
from __future__ import annotations

from collections.abc import Callable
from types import FunctionType
from typing import Any, cast

import numpy as np

from talweg._arguments import as_count, as_floats, as_number, as_start, check_callable
from talweg._errors import warn
from talweg._functions.call import Call
from talweg._functions.prepare import Prepared
from talweg._functions.wrappers import with_keywords
from talweg._least_squares.correlated import Blocks, whiten
from talweg._least_squares.nonlinear import (
    COVARIANCE,
    FACTOR,
    RESIDUALS,
    solve_least_squares,
)
from talweg._least_squares.observations import (
    apply_nan_policy,
    as_predictors,
    floats_if_taken,
    whitening,
    with_times_and_text_read,
    without_masked,
)
from talweg._least_squares.settings import (
    NO_BOUNDS,
    as_box,
    as_tolerances,
    as_variable_scale,
    check_start,
    check_verbosity,
)
from talweg._least_squares.sparse import check_iterative_options
from talweg._least_squares.starts import best_fit_without_start
from talweg._results.result import OptimizeResult
from talweg._run import scipy_observer
from talweg._sparse import as_dense
from talweg._types import Box, CompileMode, FloatArray

_NO_COVARIANCE = "Covariance of the parameters could not be estimated"


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = NO_BOUNDS,
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *params)` to `ydata`, and return the parameters and their covariance.

    `sigma` holds the standard deviations of `ydata`, or its covariance matrix. Unless
    `absolute_sigma` is set, it gives only their proportions, and the scatter of the residuals gives
    their size. Other keywords are those of `least_squares`, and `maxfev`. `full_output` adds a dict
    (`nfev`, `fvec`, `reason`, `execution` and more), the message and the status.

    Masked observations are left out. Without `p0` the parameters start at 1, and if that gives a
    poor fit, also at the magnitudes of the data.

    Raises RuntimeError if the fit fails. Warns of parameters that the data cannot determine, and
    gives them an infinite variance.

    >>> import numpy as np, talweg
    >>> t = np.arange(6.0)
    >>> y = [5.1, 3.0, 1.9, 1.1, 0.7, 0.4]
    >>> best, covariance = talweg.curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y)
    >>> best.round(3).tolist(), np.sqrt(covariance.diagonal()).round(3).tolist()
    ([5.079, 0.505], [0.043, 0.008])
    """
    check_callable(f, "f")
    try:
        start = None if p0 is None else as_start(p0, "p0")
    except ValueError:  # As in SciPy, it may have any shape.
        start = as_start(as_floats(p0, "p0").ravel(), "p0")
    size = _count_parameters(f) if start is None else start.size
    box = as_box(bounds, size)
    if start is None:
        start = _default_start(box, size)
    check_start(start, box, "p0")

    finite = nan_policy is None if check_finite is None else bool(check_finite)
    if type(ydata) is not np.ndarray or type(xdata) is not np.ndarray or hasattr(sigma, "mask"):
        xdata, ydata, sigma = without_masked(xdata, ydata, sigma)
    try:
        xdata, ydata = as_predictors(xdata, finite), as_floats(ydata, "ydata", finite=finite)
    except TypeError:
        xdata, ydata = with_times_and_text_read(xdata, ydata, finite)
    if sigma is not None:
        sigma = as_floats(sigma, "sigma", finite=False)
    if nan_policy is not None:
        xdata, ydata, sigma = apply_nan_policy(nan_policy, xdata, ydata, sigma)
    if ydata.size == 0:
        raise ValueError("`ydata` must not be empty!")

    transposed = kwargs.pop("col_deriv", False)
    step = kwargs.pop("diff_step", None)
    if (noise := kwargs.pop("epsfcn", None)) is not None:
        step = max(as_number(noise, "epsfcn"), 2.0**-52) ** 0.5
    if keywords := kwargs.pop("kwargs", None):
        f, jac = with_keywords(f, keywords), with_keywords(jac, keywords)
    if type(xdata) is not np.ndarray:
        xdata = floats_if_taken(xdata, lambda x: f(x, *start))
    weights, correlated = (None, None) if sigma is None else whitening(sigma, ydata)
    residuals, jacobian = _residual_functions(f, jac, transposed, xdata, ydata, weights, correlated)
    points = ydata.size

    def check_shape(rows: int, function: Prepared[Any]) -> None:
        if points not in (1, rows):
            raise ValueError(
                f"The result of f must have the shape of ydata, {ydata.shape}, but subtracting "
                f"the two gives shape {function.shape}"
            )
        if rows < size and box is None and method in (None, "lm"):
            raise TypeError(
                f"The number of func parameters={size} must not exceed the number of data "
                f"points={rows}"
            )

    settings = _solver_settings(kwargs, size) if kwargs else kwargs

    def solve(x0: FloatArray) -> OptimizeResult:
        return solve_least_squares(
            Call(residuals, jac=jacobian, bounds=box, relative_step=step, name="f"),
            x0,
            method=method,
            compile=compile,
            history=history,
            progress=progress,
            outputs=COVARIANCE | RESIDUALS | FACTOR if full_output else COVARIANCE,
            check_shape=check_shape,
            **settings,
        )

    if p0 is not None or correlated or settings.get("constraints"):
        result = solve(start)
    else:
        result = best_fit_without_start(solve, start, residuals, box, (xdata, ydata, weights))
    if not result["success"]:
        _report_failure(result)
    covariance = _covariance(result, absolute_sigma)
    if full_output:
        return result["x"], covariance, _details(result), result["message"], result["status"]
    return result["x"], covariance


def _count_parameters(f: Callable[..., Any]) -> int:
    if type(f) is FunctionType and not f.__dict__:
        count = f.__code__.co_argcount
    else:
        import inspect

        parameters = inspect.signature(f).parameters.values()
        count = sum(each.kind <= each.POSITIONAL_OR_KEYWORD for each in parameters)
    if count < 2:
        raise ValueError("Unable to determine number of fit parameters from f; give p0")
    return count - 1


def _default_start(box: Box | None, size: int) -> FloatArray:
    """One; or the middle of an interval; or one inside a single bound."""
    start = np.ones(size)
    if box is not None:
        for i, (low, high) in enumerate(zip(box[0].tolist(), box[1].tolist(), strict=True)):
            if low > -np.inf:
                start[i] = low / 2 + high / 2 if high < np.inf else low + 1
            elif high < np.inf:
                start[i] = high - 1
    return start


def _residual_functions(
    f: Callable[..., Any],
    jac: Any,
    transposed: bool,
    xdata: Any,
    ydata: FloatArray,
    weights: FloatArray | None,
    correlated: Blocks | None,
) -> tuple[Callable[[Any], Any], Any]:
    def plain(p: Any) -> Any:
        return f(xdata, *p) - ydata

    def weighted(p: Any) -> Any:
        return (f(xdata, *p) - ydata) * weights

    def whitened(p: Any) -> Any:
        return whiten(correlated or (), np.ravel(f(xdata, *p) - ydata))

    def jacobian(p: Any) -> Any:
        rows = as_floats(as_dense(jac(xdata, *p), "jac"), "the result of jac", finite=False)
        if transposed:
            rows = rows.T
        if rows.ndim == 1 and len(p) == 1:
            rows = rows[:, None]
        if correlated:
            return whiten(correlated, rows)
        return rows if weights is None else weights.reshape(-1, 1) * rows

    residuals = whitened if correlated else plain if weights is None else weighted
    return residuals, jacobian if callable(jac) else jac


def _solver_settings(keywords: dict[str, Any], size: int) -> dict[str, Any]:
    """From the keywords of least_squares, and those of SciPy's leastsq."""
    if "args" in keywords:
        raise ValueError("'args' is not a supported keyword argument.")
    take = keywords.pop
    settings: dict[str, Any] = {
        name: take(name) for name in ("loss", "f_scale", "constraints") if name in keywords
    }
    # A zero is how leastsq asks for its default.
    settings["tolerances"] = as_tolerances(
        take("ftol", 1e-8), take("xtol", 1e-8), take("gtol", 1e-8) or None
    )
    if limit := take("max_nfev", take("maxfev", None)):
        settings["max_nfev"] = as_count(limit, "maxfev", least=1)
    settings["x_scale"] = as_variable_scale(take("x_scale", None), size)
    if (diagonal := as_variable_scale(take("diag", None), size)) is not None:
        settings["x_scale"] = 1 / diagonal
    settings["verbose"] = take("verbose", 0)
    check_verbosity(settings["verbose"])
    settings["observer"] = scipy_observer(take("callback", None), "cost")
    check_iterative_options(take("tr_solver", None), take("tr_options", None))
    if unknown := keywords.keys() - {"factor", "jac_sparsity", "workers"}:
        raise TypeError(f"curve_fit() got an unexpected keyword argument {min(unknown)!r}")
    return settings


def _report_failure(result: OptimizeResult) -> None:
    if result["reason"] == "not_finite" and not np.isfinite(result["cost"]):
        raise ValueError(result["message"])
    if result["reason"] != "not_attained":
        raise RuntimeError(f"Optimal parameters not found: {result['message']}")
    # The curve is as good as it will get, and SciPy would return it too.
    warn(result["message"])
    result["status"] = 2


def _covariance(result: OptimizeResult, absolute: bool) -> FloatArray:
    covariance: FloatArray | None = result.get("cov")
    if covariance is not None and not absolute:
        return covariance
    covariance = cast(FloatArray, result["unscaled_cov"])
    freedom = result["rows"] - result["rank"]
    if not absolute:
        if freedom <= 0:
            warn(f"{_NO_COVARIANCE}: there are no more data points than parameters")
            return np.full_like(covariance, np.inf)
        variance = 2 * result["cost"] / freedom
    else:
        variance = 1.0
    if result["rank"] == len(covariance):
        covariance *= variance
        return covariance
    known = np.isfinite(covariance)
    covariance[known] *= variance
    covariance[~known] = np.inf
    if not known.all():
        which = ", ".join(map(str, np.flatnonzero(result["undetermined"])))
        warn(f"{_NO_COVARIANCE}: the data do not determine the parameters at positions {which}")
        # Programs written for SciPy's "lm" may test any one entry.
        if result["method"] == "lm":
            covariance.fill(np.inf)
    return covariance


def _details(result: OptimizeResult) -> dict[str, Any]:
    names = "nfev njev nit reason method execution fallback derivatives history multipliers"
    details = {name: result[name] for name in names.split() if name in result}
    details["fvec"] = result["fun"]
    # MINPACK's form of the factorization, in which the transpose of fjac starts with R.
    factor = result["factor"]
    details["fjac"] = np.zeros((len(factor), max(len(factor), result["rows"])))
    details["fjac"][:, : len(factor)] = factor.T
    details["ipvt"] = np.arange(len(factor), dtype=np.int32)
    details["qtf"] = result["projection"]
    return details
