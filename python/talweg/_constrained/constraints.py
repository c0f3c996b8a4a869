"""The constraint classes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._sparse import is_sparse
from talweg._types import FloatArray


class LinearConstraint:
    """Limits `lb <= A @ x <= ub`, where `A` is dense or sparse.

    Use infinity for no limit, and equal limits for an equation. Iterates may leave the constraint,
    so `keep_feasible` is only stored.

    >>> import talweg
    >>> budget = talweg.LinearConstraint([[1, 1]], lb=1, ub=1)
    >>> talweg.minimize(lambda x: x @ x, [2.0, 0.0], constraints=budget).x.round(8)
    array([0.5, 0.5])
    """

    __module__ = "talweg"

    def __init__(
        self, A: Any, lb: Any = -np.inf, ub: Any = np.inf, keep_feasible: Any = False
    ) -> None:
        if is_sparse(lb) or is_sparse(ub):
            raise ValueError("Constraint limits must be dense arrays.")
        if is_sparse(keep_feasible):
            raise ValueError("`keep_feasible` must be a dense array.")
        self.A: Any = A if is_sparse(A) else np.array(as_floats(A, "A", finite=False), ndmin=2)
        if len(self.A.shape) != 2:
            raise ValueError("`A` must have exactly two dimensions.")
        lower, upper = as_floats(lb, "lb", finite=False), as_floats(ub, "ub", finite=False)
        rows = self.A.shape[0]
        try:
            self.lb: Any = np.full(rows, lower)
            self.ub: Any = np.full(rows, upper)
            self.keep_feasible: Any = np.full(rows, keep_feasible, dtype=bool)
        except ValueError:
            raise ValueError(
                "`lb`, `ub`, and `keep_feasible` must be broadcastable to the number of rows of "
                f"`A`, which is {rows}"
            ) from None

    def residual(self, x: Any) -> tuple[FloatArray, FloatArray]:
        """The slack to the lower and to the upper limits; negative where x is outside.

        >>> talweg.LinearConstraint([[1, 1]], 0, 4).residual([1, 2])
        (array([3.]), array([1.]))
        """
        values = self.A @ x
        return values - self.lb, self.ub - values

    def __repr__(self) -> str:
        return f"LinearConstraint({self.A!r}, {self.lb!r}, {self.ub!r})"


class NonlinearConstraint:
    """Limits `lb <= fun(x) <= ub`, where `fun` returns a number or a vector.

    `fun` is compiled like an objective. Where it cannot be, `jac(x)` gives its Jacobian, or names
    the differences to use, and `hess(x, v)` gives the Hessian of `v @ fun(x)`. `keep_feasible` and
    `finite_diff_jac_sparsity` are only stored.

    >>> import talweg
    >>> disc = talweg.NonlinearConstraint(lambda x: x @ x, 0, 2)
    >>> talweg.minimize(lambda x: x[0] + x[1], [0.5, 0.0], constraints=disc).x.round(8)
    array([-1., -1.])
    """

    __module__ = "talweg"

    def __init__(
        self,
        fun: Callable[..., Any],
        lb: Any,
        ub: Any,
        jac: Any = "2-point",
        hess: Any = None,
        keep_feasible: Any = False,
        finite_diff_rel_step: Any = None,
        finite_diff_jac_sparsity: Any = None,
    ) -> None:
        self.fun, self.lb, self.ub, self.jac, self.hess = fun, lb, ub, jac, hess
        self.keep_feasible = keep_feasible
        self.finite_diff_rel_step = finite_diff_rel_step
        self.finite_diff_jac_sparsity = finite_diff_jac_sparsity

    def __repr__(self) -> str:
        return f"NonlinearConstraint({self.fun!r}, {self.lb!r}, {self.ub!r})"
