"""Nonlinear least squares."""

# Spares each call the evaluation of its inner functions' annotations.
from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from talweg._arguments import MOST_STORED_ENTRIES, as_count, as_start, check_callable
from talweg._core.least_squares import fit_nonlinear, sum_of_squares
from talweg._core.monitor import Monitor
from talweg._functions.call import Call
from talweg._functions.prepare import Prepared, prepare_vector_function, share_stored_values
from talweg._functions.wrappers import with_keywords
from talweg._least_squares.settings import (
    DEFAULT_TOLERANCES,
    NO_BOUNDS,
    Tolerances,
    as_box,
    as_tolerances,
    as_variable_scale,
    check_start,
    check_verbosity,
    choose_loss,
    choose_method,
)
from talweg._least_squares.sparse import JacobianForm, check_iterative_options
from talweg._least_squares.starts import off_the_bounds
from talweg._results.result import OptimizeResult
from talweg._run import Observer, run, scipy_observer
from talweg._types import CompileMode, FloatArray

# What a result can hold beyond the estimates; FitOutput in bindings/least_squares.cpp.
COVARIANCE, RESIDUALS, JACOBIAN, FACTOR = 1, 2, 4, 8

MOST_VARIABLES = 5000

# Any other success is 1, and any other failure -1.
_STATUS = {
    "small_change": 2,
    "small_step": 3,
    "precision_limit": 3,
    "evaluation_limit": 0,
    "iteration_limit": 0,
    "time_limit": 0,
    "callback": -2,
}


def solve_least_squares(
    call: Call,
    x0: FloatArray,
    *,
    method: str | None = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
    constraints: Any = (),
    tolerances: Tolerances = DEFAULT_TOLERANCES,
    x_scale: FloatArray | None = None,
    max_nfev: int | None = None,
    maxiter: int | None = None,
    maxtime: float | None = None,
    observer: Observer | None = None,
    verbose: int = 0,
    outputs: int = COVARIANCE,
    check_shape: Callable[[int, Prepared[Any]], None] | None = None,
) -> OptimizeResult:
    """Minimize the loss of the residuals that `call` gives, within `call.bounds`.

    The result has `x`, `cost`, `nfev`, `njev`, `active_mask`, `rows`, `status` and the verdict.
    `outputs` adds:

    - COVARIANCE: `unscaled_cov`, the inverse of J'J; `rank`; and `undetermined`, a flag per
      parameter. An undetermined one has infinite variance and NaN covariances; one that is fixed
      by equal bounds has zeros, and does not count in the rank. At full rank and without
      constraints, `cov` is scaled by the scatter of the residuals, if there are any to spare.
    - RESIDUALS: `fun`.
    - JACOBIAN: `jac` and `grad`. Without this, an exact Jacobian is never stored.
    - FACTOR: `factor` and `projection`, which are R and Q'r where J = QR, and `rank_tolerance`.

    Under `constraints` the covariance lies in the null space of the active ones, and `rank` counts
    the directions in that space. `check_shape` may refuse the residuals before the fit starts.
    """
    name = choose_method(method, call.bounds is not None)
    kind, scale = (0, 1.0) if loss == "linear" else choose_loss(loss, f_scale)
    if x0.size > MOST_VARIABLES:
        raise ValueError(
            f"There are {x0.size} variables, but the solver is dense and takes {MOST_VARIABLES}"
        )
    prepared = prepare_vector_function(call, x0, compile)
    rows = prepared.core.outputs
    if rows == 0:
        raise ValueError(f"{call.name} returned no residuals")
    if check_shape is not None:
        check_shape(rows, prepared)
    if rows * x0.size > MOST_STORED_ENTRIES and (
        outputs & JACOBIAN or constraints or callable(loss) or prepared.core.execution != "compiled"
    ):
        raise ValueError(
            f"The Jacobian of {call.name} would have {rows} x {x0.size} entries, over the limit of "
            f"{MOST_STORED_ENTRIES}. curve_fit and fit do not store it if the model compiles."
        )

    settings = (name == "gauss-newton", kind, scale, *tolerances, x_scale)

    def solve(monitor: Monitor) -> dict[str, Any]:
        fields = fit_nonlinear(prepared.core, x0, call.bounds, monitor, *settings, outputs)
        if call.bounds is not None and fields["reason"] == "not_finite" and not monitor.iterations:
            inner = off_the_bounds(x0, call.bounds)
            if (inner != x0).any():
                monitor.reset()
                return fit_nonlinear(prepared.core, inner, call.bounds, monitor, *settings, outputs)
        return fields

    solver: Callable[[Monitor], dict[str, Any]] = solve
    functions = [prepared]
    if constraints:
        from talweg._least_squares.constrained import constrained_solver

        def describe(x: FloatArray) -> dict[str, Any]:
            once = Monitor(0, 1, None, False, None, None)
            wanted = outputs | FACTOR if outputs & COVARIANCE else outputs
            return fit_nonlinear(prepared.core, x, call.bounds, once, *settings, wanted)

        cost = sum_of_squares(prepared.core, kind, scale)
        solver, others = constrained_solver(cost, describe, call, x0, constraints, compile)
        functions += others
        share_stored_values(functions)
        name, maxiter = "SLSQP", 500 + 10 * x0.size if maxiter is None else maxiter

    result = run(
        solver,
        functions,
        iterations=maxiter,
        evaluations=max_nfev,
        seconds=maxtime,
        observer=observer,
        history=history,
        progress=progress,
        table=verbose == 2,
    )
    result["method"], result["rows"] = name, rows
    result["status"] = _STATUS.get(result["reason"], 1 if result["success"] else -1)
    if verbose:
        print(result["message"])
        print(f"Function evaluations {result['nfev']}, final cost {result['cost']:.4e}.")
    return result


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = NO_BOUNDS,
    method: str | None = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> OptimizeResult:
    """Minimize half the sum of the squares of `fun(x, *args, **kwargs)`, or of a robust `loss`.

    `method` is "trf" or "lm", which both run a scaled trust-region Levenberg-Marquardt method, or
    "gauss-newton" with a line search. `bounds` is (lower, upper); equal bounds fix a variable.
    `loss` is "linear", "soft_l1", "huber", "cauchy", "arctan" or a function, and `f_scale` is the
    size of residual at which it sets in. The fit ends when no step could remove more than the share
    `gtol` of the residual vector; `ftol` and `xtol` end it sooner if set above their defaults.

    The result has `x`, `cost`, `fun`, `jac`, `grad`, `optimality`, `active_mask`, `nfev`, `njev`,
    `status`, `success` and `message`, as in SciPy. With `constraints`, given as for `minimize`, the
    fit runs by SQP and adds `multipliers`.

    >>> import talweg
    >>> result = talweg.least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])
    >>> result.x.round(8).tolist(), result.success
    ([1.0, 1.0], True)
    """
    check_callable(fun, "fun")
    if np.iscomplexobj(x0):
        raise ValueError("`x0` must be real.")
    start = as_start(x0)
    box = as_box(bounds, start.size)
    check_start(start, box, "x0")
    name = choose_method(method, box is not None)
    check_verbosity(verbose)
    check_iterative_options(tr_solver, tr_options)
    if kwargs:
        fun, jac = with_keywords(fun, kwargs), with_keywords(jac, kwargs)
    dense_only = (
        "tr_solver='exact'" if tr_solver == "exact" else "method='lm'" if method == "lm" else None
    )
    form = JacobianForm(jac, jac_sparsity, start.size, dense_only)

    def check_shape(rows: int, function: Prepared[Any]) -> None:
        # A column less a row is a common slip, and flattening the result would hide it.
        if len(shape := function.shape) > 1:
            raise ValueError(f"`fun` must return at most 1-d array_like, but gave shape {shape}")
        form.check_rows(rows)
        if method is not None and name == "lm" and rows < start.size:
            raise ValueError(
                f"Method 'lm' doesn't work when the number of residuals ({rows}) is less than the "
                f"number of variables ({start.size}); use 'trf'"
            )

    result = solve_least_squares(
        Call(fun, tuple(args), form.jac, bounds=box, relative_step=diff_step),
        start,
        method=name,
        loss=loss,
        f_scale=f_scale,
        compile=compile,
        history=history,
        progress=progress,
        constraints=constraints,
        tolerances=as_tolerances(ftol, xtol, gtol),
        x_scale=as_variable_scale(x_scale, start.size),
        max_nfev=None if max_nfev is None else as_count(max_nfev, "max_nfev", least=1),
        observer=scipy_observer(callback, "cost"),
        verbose=verbose,
        outputs=RESIDUALS | JACOBIAN,
        check_shape=check_shape,
    )
    del result["rows"]
    if result["reason"] == "not_finite" and not np.isfinite(result["fun"]).all():
        raise ValueError(result["message"])
    result["jac"] = form.restore(result["jac"])
    result.setdefault("optimality", optimality(result["grad"], result["active_mask"]))
    if method is not None and name == "lm" and not callable(jac):
        result["njev"] = None
    return result


def optimality(gradient: FloatArray, active: Any) -> float:
    """The largest entry of the gradient that no bound accounts for."""
    pairs = zip(gradient.tolist(), active.tolist(), strict=True)
    return float(max(0.0 if slope * side < 0 else abs(slope) for slope, side in pairs))
