"""The second-order test of a point."""

from collections.abc import Callable
from typing import Any

from talweg._arguments import as_arguments, as_number, as_start
from talweg._core.minimize import classify as _classify
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective
from talweg._results.result import OptimizeResult
from talweg._types import CompileMode

# In the order of PointKind in minimize/classify.hpp.
_KINDS = ("minimum", "maximum", "saddle", "degenerate", "not-stationary")


def classify(
    fun: Callable[..., Any],
    x: Any,
    args: Any = (),
    *,
    tol: float = 1e-5,
    compile: CompileMode = "auto",
) -> OptimizeResult:
    """Tell what kind of point `x` is for `fun(x, *args)`, from the gradient and the Hessian.

    The result's `kind` is "minimum", "maximum", "saddle", "degenerate" (the Hessian is singular and
    cannot tell) or "not-stationary". `eigenvalues` are the Hessian's, in ascending order, and `jac`
    is the gradient. The point is stationary if a Newton step would move no variable by more than
    `tol` times its magnitude, or by more than `tol` if its magnitude is below 1.

    >>> import talweg
    >>> point = talweg.classify(lambda x: x[0] ** 2 - x[1] ** 2, [0, 0])
    >>> point.kind, point.eigenvalues.round(6)
    ('saddle', array([-2.,  2.]))
    """
    point = as_start(x, "x")
    tolerance = as_number(tol, "tol", least=1e-15)
    function = prepare_objective(Call(fun, as_arguments(args)), point, compile)
    kind, eigenvalues, gradient = _classify(function.core, point, tolerance)
    if not function.confirm(point):
        kind, eigenvalues, gradient = _classify(function.core, point, tolerance)
    return OptimizeResult(
        kind=_KINDS[kind],
        eigenvalues=eigenvalues,
        x=point,
        jac=gradient,
        execution=function.core.execution,
        fallback=function.fallback,
        derivatives=function.core.derivatives,
    )
