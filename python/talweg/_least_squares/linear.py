"""Linear least squares: free, non-negative or within bounds."""

from typing import Any

import numpy as np

from talweg._arguments import as_count, as_floats, as_number, choose
from talweg._core.least_squares import reduce_linear, solve_bounded, solve_linear
from talweg._errors import warn
from talweg._least_squares.nonlinear import optimality
from talweg._least_squares.settings import NO_BOUNDS, as_box, check_verbosity
from talweg._results.result import OptimizeResult, make_result
from talweg._sparse import as_dense
from talweg._types import FloatArray

# In the order of LinearMethod in least_squares/linear.hpp.
_METHODS = ("auto", "cholesky", "qr", "svd")


def lstsq(
    A: Any, b: Any, method: str = "auto", weights: Any = None, *, constraints: Any = ()
) -> OptimizeResult:
    """Minimize the sum of `weights * (A @ x - b)**2`, for a vector `b` or each column of a matrix.

    `method` is "cholesky", which raises LinAlgError unless it can be accurate; "qr"; "svd"; or
    "auto", which takes Cholesky's method if `A` is well conditioned, and QR if not. If the rank of
    `A` is deficient, `x` is the shortest solution. `constraints` are given as for `minimize`, or
    as a `Bounds`.

    The result has `x`, its standard errors `stderr` and covariance `cov`, `rank`, the condition
    number `cond`, `cost` (half the sum), the degrees of freedom `dof` and the `method` that ran.

    >>> import talweg
    >>> line = talweg.lstsq([[1, 0], [1, 1], [1, 2], [1, 3]], [1.0, 3.1, 4.9, 7.0])
    >>> line.x.round(3).tolist(), line.stderr.round(3).tolist(), line.rank
    ([1.03, 1.98], [0.079, 0.042], 2)
    """
    number = _METHODS.index(choose(method, "method", _METHODS))
    matrix, sides = _as_system(A, b)
    rows, columns = matrix.shape
    if weights is not None:
        weights = _as_weights(weights, rows)
        rows = int(np.count_nonzero(weights))
    x, norms, rank, condition, unscaled, number = _checked(
        solve_linear, matrix, sides, weights, number
    )
    if x.size == 0:
        raise np.linalg.LinAlgError(
            "A is rank deficient or too ill conditioned for method 'cholesky'; use 'qr' or 'svd'"
        )
    message = "Solved."
    if rank < columns:
        message = f"A has rank {rank} with {columns} columns; x is the shortest of the solutions."
    fields = {"x": x, "success": True, "reason": "optimal", "message": message}
    if not np.isfinite(x).all():
        fields.update(success=False, reason="not_finite", message="The solution overflows.")
    fields.update(rank=rank, cond=condition, method=_METHODS[number])
    if constraints:
        unscaled, norms, rank = _constrain(fields, matrix, sides, weights, constraints)
    _add_errors(fields, unscaled, norms, rows - rank)
    if sides.ndim == 1:
        for name in ("x", "stderr", "cov"):
            fields[name] = None if fields[name] is None else fields[name][..., 0]
        fields["cost"] = float(fields["cost"][0])
    return make_result(fields)


def _constrain(
    fields: dict[str, Any],
    matrix: FloatArray,
    side: FloatArray,
    weights: FloatArray | None,
    constraints: Any,
) -> tuple[FloatArray, FloatArray, int]:
    """Updates the fields, and returns the unscaled covariance, the residual norm and its rank."""
    from talweg._least_squares.constrained_linear import solve_constrained_linear

    if side.ndim != 1:
        raise ValueError(f"With constraints b must be a vector, but has shape {side.shape}")
    reduced = _checked(reduce_linear, matrix, side, weights)
    free = fields["x"][:, 0].copy()
    found = solve_constrained_linear(reduced, free, fields["rank"] == free.size, constraints)
    fields.update({name: found[name] for name in ("success", "message", "multipliers", "active")})
    fields.update(x=found["x"][:, None], reason=str(found["reason"]), method=found["method"])
    squares = (matrix @ found["x"] - side) ** 2
    norm = np.sqrt([squares.sum() if weights is None else weights @ squares])
    return found["unscaled_cov"], norm, found["rank"]


def _add_errors(fields: dict[str, Any], unscaled: FloatArray, norms: FloatArray, dof: int) -> None:
    """The last axis of each field runs over the right-hand sides."""
    with np.errstate(all="ignore"):
        spread = norms / np.sqrt(dof) if dof > 0 else norms * np.nan
        fields.update(cost=norms**2 / 2, dof=dof, stderr=fields["x"] * np.nan, cov=None)
        if unscaled.size:
            roots = np.sqrt(unscaled.diagonal())[:, None]
            fields["stderr"] = np.where(np.isinf(roots), np.inf, roots * spread)
        # A covariance for each of very many sides would dwarf the problem.
        if unscaled.size and (norms.size == 1 or unscaled.size * norms.size <= 2**22):
            fields["cov"] = unscaled[:, :, None] * spread**2


def nnls(
    A: Any, b: Any, *, maxiter: int | None = None, atol: Any = None
) -> tuple[FloatArray, float]:
    """Minimize the norm of `A @ x - b` with `x >= 0`, and return `x` and that norm.

    Raises RuntimeError if the active set changes more than `maxiter` times.

    >>> import talweg
    >>> x, norm = talweg.nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1])
    >>> x.round(6).tolist(), round(norm, 6)
    ([1.5, 0.0], 1.224745)
    """
    if atol is not None:
        warn("The argument {'atol'} is deprecated, and has no effect", DeprecationWarning)
    matrix, sides = _as_system(A, b)
    if sides.ndim == 2 and sides.shape[1] != 1:
        raise ValueError(f"Expected a 1D array for b, but its shape is {sides.shape}")
    size = matrix.shape[1]
    limit = as_count(maxiter, "maxiter") if maxiter else _default_limit(size)
    zeros = np.zeros(size)
    reduced = _checked(reduce_linear, matrix, sides, None)
    x, _, optimal = solve_bounded(reduced, zeros, (zeros, np.full(size, np.inf)), limit)
    if not optimal:
        raise RuntimeError(f"Maximum number of iterations reached: maxiter is {limit}")
    if np.count_nonzero(x) == len(matrix):
        return x, 0.0  # As many independent columns as rows.
    residuals = matrix @ x - sides.ravel()
    largest = float(np.abs(residuals).max()) or 1.0
    return x, largest * float(np.linalg.norm(residuals / largest))


def lsq_linear(
    A: Any,
    b: Any,
    bounds: Any = NO_BOUNDS,
    method: str = "trf",
    tol: float = 1e-10,
    lsq_solver: str | None = None,
    lsmr_tol: Any = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
) -> OptimizeResult:
    """Minimize half the squared norm of `A @ x - b` within `bounds`, which are (lower, upper).

    Both of SciPy's methods run an active-set method that ends at the exact solution, so the
    tolerances have no effect. `max_iter` limits the changes of the active set, in units of a tenth
    of the number of variables. The result has SciPy's fields.

    >>> import talweg
    >>> result = talweg.lsq_linear([[1, 0], [0, 1], [1, 1]], [2, 0, 2], bounds=(0, 1))
    >>> result.x.round(6).tolist(), result.active_mask.tolist()
    ([1.0, 0.5], [1, 0])
    """
    choose(method, "method", ("trf", "bvls"))
    as_number(tol, "tol", least=0)
    check_verbosity(verbose)
    _check_lsmr_options(lsq_solver, lsmr_tol, lsmr_maxiter)
    matrix, side = _as_system(A, np.atleast_1d(b) if np.ndim(b) == 0 else b)
    if side.ndim != 1:
        raise ValueError(f"`b` must have at most 1 dimension, but has shape {side.shape}")
    size = matrix.shape[1]
    box = as_box(bounds, size)
    limit = _default_limit(size)
    if max_iter is not None:
        limit = min(as_count(max_iter, "max_iter", least=1) * -(-size // 10), 2**62)

    free, norms, rank, *_ = _checked(solve_linear, matrix, side, None, 0)
    x = free[:, 0].copy()
    active = np.zeros(size, dtype=int)
    fields: dict[str, Any] = {"success": True, "reason": "optimal", "status": 3, "nit": 0}
    fields["message"] = "The unconstrained solution is optimal."
    if box is not None and not np.all((box[0] <= x) & (x <= box[1])):
        reduced = _checked(reduce_linear, matrix, side, None)
        x, fields["nit"], optimal = solve_bounded(reduced, x, box, limit)
        active[x == box[1]], active[x == box[0]] = 1, -1
        fields.update(status=1, message="No variable can leave its bound and lower the cost.")
        if not optimal:
            message = (
                f"Not optimal after {fields['nit']} changes of the active set; raise max_iter."
            )
            fields.update(success=False, reason="iteration_limit", status=0, message=message)
    residuals = matrix @ x - side
    gradient = residuals @ matrix
    if box is not None:
        gradient[box[0] == box[1]] = 0
    squares = norms**2 if rank == size < len(side) else np.empty(0)
    fields.update(x=x, cost=float(residuals @ residuals) / 2, fun=residuals, active_mask=active)
    fields.update(optimality=optimality(gradient, active), method="bvls")
    fields["unbounded_sol"] = (free[:, 0], squares, rank, None)
    if verbose:
        print(fields["message"])
        print(f"Iterations {fields['nit']}, final cost {fields['cost']:.4e}.")
    return make_result(fields)


def _default_limit(size: int) -> int:
    return 100 + 30 * size


def _check_lsmr_options(solver: Any, tolerance: Any, limit: Any) -> None:
    if solver is not None:
        choose(solver, "lsq_solver", ("exact", "lsmr"))
    if tolerance not in (None, "auto") and not (isinstance(tolerance, float) and tolerance > 0):
        raise ValueError("`lsmr_tol` must be None, 'auto', or positive float.")
    if limit is not None and as_number(limit, "lsmr_maxiter") < 1:
        raise ValueError("`lsmr_maxiter` must be None or positive integer.")


def _as_system(A: Any, b: Any) -> tuple[FloatArray, FloatArray]:
    """The entries are not yet known to be finite: the solver finds that out as it reads them."""
    matrix = as_floats(as_dense(A, "A"), "A", finite=False)
    sides = as_floats(as_dense(b, "b"), "b", finite=False)
    if matrix.ndim != 2:
        raise ValueError(f"Expected a 2D array for A, but its shape is {matrix.shape}")
    if sides.ndim not in (1, 2) or len(sides) != len(matrix):
        raise ValueError(
            f"Incompatible dimensions: A has shape {matrix.shape}, so b must have {len(matrix)} "
            f"rows, but has shape {sides.shape}"
        )
    if matrix.size == 0 or sides.size == 0:
        raise ValueError(
            f"A and b must not be empty; their shapes are {matrix.shape}, {sides.shape}"
        )
    return (
        matrix if matrix.flags.aligned else matrix.copy(),
        sides if sides.flags.aligned else sides.copy(),
    )


def _as_weights(weights: Any, rows: int) -> FloatArray:
    array = as_floats(weights, "weights")
    if array.shape != (rows,):
        raise ValueError(f"weights must have shape ({rows},), one per row of A, not {array.shape}")
    if array.min() < 0 or array.max() == 0:
        raise ValueError("weights must not be negative, nor all zero")
    return array


def _checked(solver: Any, matrix: FloatArray, sides: FloatArray, *settings: Any) -> Any:
    try:
        return solver(matrix, sides.reshape(len(sides), -1), *settings)
    except ValueError as error:
        failure = error
    as_floats(matrix, "A")
    as_floats(sides, "b")
    raise ValueError("A or b overflows when the weights are applied") from failure
