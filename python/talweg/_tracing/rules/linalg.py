"""numpy.linalg and scipy.linalg. A guard tells apart the cases that raise LinAlgError."""

import math
import sys
from collections import namedtuple
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules.arrays import axes_of, floats, numbers
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.dispatch import RULES, require, rule
from talweg._tracing.rules.moving import moves
from talweg._tracing.rules.products import cross, dot, matmul
from talweg._tracing.rules.reductions import keeping, largest, smallest, total

EighResult = namedtuple("EighResult", ["eigenvalues", "eigenvectors"])
SlogdetResult = namedtuple("SlogdetResult", ["sign", "logabsdet"])


def _square(a: Any) -> Any:
    a = floats(a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    return a


def _each(function: Callable[..., Any], *stacks: Any) -> Any:
    """A function of single matrices, over the leading axes of stacks of them."""
    batch = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    if not batch:
        return function(*stacks)
    flat = [np.broadcast_to(s, batch + s.shape[-2:]).reshape(-1, *s.shape[-2:]) for s in stacks]
    results = list(map(function, *flat))

    def restack(parts: Any) -> Any:
        return core.join(parts).reshape(batch + parts[0].shape)

    if isinstance(results[0], tuple):
        return tuple(map(restack, zip(*results, strict=True)))
    return restack(results)


def _or_raise(result: Any, problem: str, *operands: Any) -> Any:
    if np.isnan(result.reshape(-1)[-1]):
        require(all(np.all(np.isfinite(a)) for a in operands), "entries that are not finite")
        raise np.linalg.LinAlgError(problem)
    return result


def _solve(a: Any, b: Any) -> Any:
    return _or_raise(core.solve(a, b), "Singular matrix", a, b)


@rule("numpy.linalg.solve")
def solve(a: Any, b: Any) -> Any:
    a, b = _square(a), floats(b)
    if b.ndim == 1:
        return _each(lambda matrix: _solve(matrix, b), a)
    require(b.ndim >= a.ndim, "a right-hand side whose meaning depends on NumPy's version")
    return _each(_solve, a, b)


@rule("numpy.linalg.inv")
def inv(a: Any) -> Any:
    a = _square(a)
    return _each(_solve, a, floats(np.eye(a.shape[-1])))


def _cholesky(a: Any) -> Any:
    return _or_raise(core.cholesky(a), "Matrix is not positive definite", a)


@rule("numpy.linalg.cholesky")
def cholesky(a: Any, *, upper: bool = False) -> Any:
    return _each(lambda one: _cholesky(one.T).T if upper else _cholesky(one), _square(a))


@rule("numpy.linalg.slogdet")
def slogdet(a: Any) -> Any:
    return SlogdetResult(*_each(core.slogdet, _square(a)))


@rule("numpy.linalg.det")
def det(a: Any) -> Any:
    a = _square(a)
    # The small cases as polynomials, whose derivatives hold at a singular matrix too.
    if a.shape[-1] == 1:
        return a[..., 0, 0].copy()
    if a.shape[-1] == 2:
        return cross(a[..., 0, :], a[..., 1, :])
    if a.shape[-1] == 3:
        return total(a[..., 0, :] * cross(a[..., 1, :], a[..., 2, :]), -1)
    sign, size = slogdet(a)
    return _each(det_without_division, a) if np.any(sign == 0) else sign * np.exp(size)


def det_without_division(a: Any) -> Any:
    """Bird's algorithm (2011), whose derivatives hold at a singular matrix."""
    x, after = a, np.triu(np.ones((len(a), len(a))), 1)
    for _ in range(len(a) - 1):
        x = (np.diag(after @ np.diag(x)) - after * x) @ a
    return x[0, 0]


@rule("numpy.linalg.eigh")
def eigh(a: Any, UPLO: str = "L") -> Any:
    return EighResult(*_each(lambda one: core.eigh(one if UPLO in "Ll" else one.T), _square(a)))


@rule("numpy.linalg.eigvalsh")
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    return eigh(a, UPLO)[0]


@rule("numpy.linalg.svdvals", "scipy.linalg.svdvals")
def svdvals(a: Any) -> Any:
    # The eigenvalues of [[0, A'], [A, 0]] are the singular values and their negatives.
    a = floats(a)
    require(a.ndim == 2, "a stack of matrices")
    a = a if len(a) >= a.shape[1] else a.T
    m, n = a.shape
    require(m + n <= 200, "a matrix this large")
    augmented = core.lift(np.zeros((m + n, m + n)))
    augmented[n:, :n] = a
    return core.eigh(augmented)[0][::-1][:n]


@rule("numpy.linalg.svd", "scipy.linalg.svd")
def svd(a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    vectors = Refusing(None, "singular vectors cannot be traced")
    return (vectors, svdvals(a), vectors) if compute_uv else svdvals(a)


@rule("numpy.linalg.matrix_rank")
def matrix_rank(A: Any) -> Any:
    # At a lower rank the answer would hang on the last digits of a singular value.
    require(cond(A) < 1e10, "a matrix that is nearly rank deficient")
    return min(np.shape(A))


@rule("numpy.linalg.cond")
def cond(x: Any) -> Any:
    values = svdvals(x)
    return values[0] / values[-1]


@rule("numpy.linalg.norm")
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = floats(x)
    axes = axes_of(axis, x.ndim)
    if ord is None or (ord, len(axes)) in ((2, 1), ("fro", 2)):
        return np.sqrt(total(x * x, axis, keepdims=keepdims))
    if len(axes) == 1:
        result = _vector_norm(abs(x), ord, axes[0])
    elif ord in (2, -2, "nuc"):
        values = svdvals(x)
        result = total(values) if ord == "nuc" else values[0 if ord == 2 else -1]
    else:
        require(len(axes) == 2 and ord in (1, -1, math.inf, -math.inf), f"ord={ord!r}")
        sums = total(abs(x), axes[0] if abs(ord) == 1 else axes[1], keepdims=True)
        result = (largest if ord > 0 else smallest)(sums, axes)
    return keeping(result, x, axis) if keepdims else result


@rule("numpy.linalg.vector_norm")
def vector_norm(x: Any, *, axis: Any = None, ord: Any = 2) -> Any:
    require(not isinstance(axis, tuple), "several axes")
    return norm(floats(x).reshape(-1) if axis is None else x, ord, axis)


def _vector_norm(sizes: Any, order: Any, axis: int) -> Any:
    if order in (math.inf, -math.inf):
        return (largest if order > 0 else smallest)(sizes, axis)
    if order == 0:
        return floats(total(sizes != 0, axis))
    return total(sizes, axis) if order == 1 else total(sizes**order, axis) ** (1 / order)


def _least_squares(a: Any, b: Any) -> Any:
    """For a tall matrix of full rank: modified Gram-Schmidt on [A b] (Björck 1967)."""
    n = a.shape[1]
    rest = np.concatenate([a, b], 1)
    r = core.lift(np.zeros((n, rest.shape[1])))
    for k in range(n):
        r[k, k] = length = norm(rest[:, 0])
        direction, rest = rest[:, 0] / length, rest[:, 1:]
        r[k, k + 1 :] = overlaps = direction @ rest
        rest = rest - direction[:, None] * overlaps
    # Near a lower rank, the library's answer depends on its cut-off for singular values.
    inverse = core.solve(r[:, :n], np.eye(n))
    require(norm(r[:, :n]) * norm(inverse) < 1e10, "a matrix that is nearly rank deficient")
    return core.solve(r[:, :n], r[:, n:])


@rule("numpy.linalg.pinv", "scipy.linalg.pinv")
def pinv(a: Any, *, rcond: Any = None) -> Any:
    require(rcond is None or rcond <= 1e-10, "a cut-off this large")
    a = floats(a)
    require(a.ndim == 2, "a stack of matrices")
    return _least_squares(a, np.eye(len(a))) if len(a) >= a.shape[1] else pinv(a.T).T


@rule("numpy.linalg.lstsq", "scipy.linalg.lstsq")
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    a, b = floats(a), floats(b)
    require(rcond is None or rcond < 1e-10, "a cut-off this large")
    m, n = a.shape
    columns = b.reshape(m, -1)
    if core.is_constant(a):
        matrix = np.asarray(a)
        require(np.linalg.cond(matrix) < 1e10, "a matrix that is nearly rank deficient")
        x = np.linalg.pinv(matrix) @ columns
    else:
        x = _least_squares(a, columns) if m >= n else pinv(a) @ columns
    misfit = total(np.square(a @ x - columns), 0) if m > n else np.empty(0)
    values = np.sqrt(core.eigh(a.T @ a if m >= n else a @ a.T)[0][::-1])
    return x.reshape((n, *b.shape[1:])), misfit, min(m, n), values


@rule("numpy.linalg.matrix_power")
def matrix_power(a: Any, n: int) -> Any:
    a = inv(a) if n < 0 else numbers(a)
    result, n = core.lift(np.broadcast_to(np.eye(a.shape[-1], dtype=a.dtype), a.shape)), abs(n)
    while n:
        if n % 2:
            result = matmul(result, a)
        a, n = matmul(a, a), n // 2
    return result


RULES["numpy.linalg.multi_dot"] = lambda arrays: reduce(dot, arrays)


# SciPy's spellings


def _scipy(name: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Registers a rule that ignores the keywords which only save SciPy time."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            for hint in ("check_finite", "overwrite_a", "overwrite_b", "overwrite_ab"):
                kwargs.pop(hint, None)
            return function(*args, **kwargs)

        RULES[f"scipy.linalg.{name}"] = call
        return function

    return register


_scipy("inv")(inv)
_scipy("det")(det)
_scipy("norm")(norm)
_scipy("cholesky")(lambda a, lower=False: cholesky(a, upper=not lower))
_scipy("cho_factor")(lambda a, lower=False: (cholesky(a, upper=not lower), lower))
_scipy("lu_factor")(lambda a: (_Factored(_square(a).copy()), None))
_scipy("lu_solve")(lambda lu_and_piv, b: _lu_solve(lu_and_piv[0], lu_and_piv[1], b))


class _Factored(tuple[Any, ...]):
    """Stands for LU factors, which are of use to lu_solve alone."""

    def __new__(cls, matrix: Any) -> "_Factored":
        return super().__new__(cls, (matrix,))

    def __getitem__(self, key: Any) -> Any:
        return core.refuse("the entries of LU factors cannot be traced")


def _lu_solve(factors: Any, pivots: Any, b: Any) -> Any:
    if isinstance(factors, _Factored):
        return solve(next(iter(factors)), b)
    inverse = sys.modules["scipy.linalg"].lu_solve((factors, pivots), np.eye(len(pivots)))
    return inverse @ floats(b)


@_scipy("solve")
def scipy_solve(a: Any, b: Any, lower: bool = False, *, assume_a: Any = None) -> Any:
    if assume_a in ("pos", "positive definite"):
        return cho_solve((cholesky(a, upper=not lower), lower), b)
    if assume_a in ("sym", "symmetric", "her", "hermitian"):
        half = np.tril(floats(a) if lower else floats(a).T)
        return solve(half + np.tril(half, -1).T, b)
    require(assume_a in (None, "gen", "general"), f"assume_a={assume_a!r}")
    return solve(a, b)


@_scipy("solve_triangular")
def solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False
) -> Any:
    a = _square(a)
    part = np.tril(a, -unit_diagonal) if lower else np.triu(a, int(unit_diagonal))
    if unit_diagonal:
        part = part + np.eye(len(a))
    return solve(part if trans in (0, "N") else part.T, b)


@_scipy("cho_solve")
def cho_solve(c_and_lower: Any, b: Any) -> Any:
    factor, lower = c_and_lower
    factor = np.tril(floats(factor) if lower else floats(factor).T)
    return solve(factor.T, solve(factor, b))


@_scipy("solve_banded")
def solve_banded(l_and_u: Any, ab: Any, b: Any) -> Any:
    ab = floats(ab)
    size = ab.shape[1]
    require(size <= 300, "a matrix this large")
    afford(build=0.05 * size**2, run=0.015 * size**2, call=25 + 0.02 * ab.size)
    row, column = np.indices((size, size))
    band = l_and_u[1] + row - column
    inside = (band >= 0) & (band < len(ab))
    return solve(np.where(inside, ab[band * inside, column], 0.0), b)


@_scipy("eigh")
def scipy_eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    subset_by_index: Any = None,
) -> Any:
    a = floats(a) if lower else floats(a).T
    if b is None:
        values, vectors = eigh(a)
    else:
        factor = cholesky(floats(b) if lower else floats(b).T)
        values, vectors = eigh(solve(factor, solve(factor, np.tril(a) + np.tril(a, -1).T).T))
        vectors = core.solve(factor.T, vectors)
    kept = slice(subset_by_index[0], subset_by_index[1] + 1) if subset_by_index else slice(None)
    return values[kept] if eigvals_only else (values[kept], vectors[:, kept])


_scipy("eigvalsh")(lambda a, b=None, **options: scipy_eigh(a, b, eigvals_only=True, **options))


@_scipy("eigh_tridiagonal")
def eigh_tridiagonal(d: Any, e: Any, eigvals_only: bool = False) -> Any:
    require(len(d) <= 300, "a matrix this large")
    return scipy_eigh(np.diag(floats(d)) + np.diag(floats(e), -1), eigvals_only=eigvals_only)


def _by_entries(operator: Any, q: Any) -> Any:
    """Solves a matrix equation as a linear system in the entries."""
    return solve(operator, floats(q).reshape(-1)).reshape(np.shape(q))


@_scipy("solve_discrete_lyapunov")
def solve_discrete_lyapunov(a: Any, q: Any) -> Any:
    a = _square(a)
    require(len(a) <= 16, "a matrix this large")
    return _by_entries(np.eye(a.size) - np.kron(a, a), q)


@_scipy("solve_continuous_lyapunov")
def solve_continuous_lyapunov(a: Any, q: Any) -> Any:
    a, identity = _square(a), np.eye(len(a))
    require(len(a) <= 16, "a matrix this large")
    return _by_entries(np.kron(a, identity) + np.kron(identity, a), q)


@_scipy("expm")
def expm(A: Any) -> Any:
    """Scaling and squaring of a Taylor series, with room for the norm to grow eightfold."""

    def exponential(a: Any) -> Any:
        size = norm(a, 1)
        reach = 8 * float(core.value(size))
        require(math.isfinite(reach), "entries that are not finite")
        squarings = max(math.ceil(math.log2(reach)), 2) if reach else 2
        bool(size <= 2.0**squarings)  # the guard
        small = a / 2.0**squarings
        excess = small / 18  # over the identity, which would swamp it
        for term in range(17, 0, -1):
            excess = (small + small @ excess) / term
        result = excess + np.eye(len(a))
        for _ in range(squarings):
            result = result @ result
        return result

    return _each(exponential, _square(A))


def _arranging(name: str) -> Callable[..., Any]:
    return lambda *arrays: moves(getattr(sys.modules["scipy.linalg"], name))(*arrays)


for _name in ("toeplitz", "circulant", "hankel", "block_diag"):
    RULES[f"scipy.linalg.{_name}"] = _arranging(_name)
