"""Derivatives of a user's function at a point, by the method of their choice."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import numpy as np

from talweg._arguments import (
    as_arguments,
    as_floats,
    as_start,
    check_callable,
    check_derivative_size,
    choose,
)
from talweg._core.derivatives import BlackBoxObjective, BlackBoxVectorFunction
from talweg._derivatives.dual import part_of, seeded
from talweg._errors import TraceError
from talweg._functions import returned
from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective, interpreted_vector_function
from talweg._functions.prepare import Prepared, prepare_objective, prepare_vector_function
from talweg._types import CompileMode, FloatArray

_Direct = TypeVar("_Direct", BlackBoxObjective, BlackBoxVectorFunction)

_SCHEMES = {
    "forward": "2-point",
    "central": "3-point",
    "five-point": "5-point",
    "complex-step": "cs",
}
_COMPILE: dict[str, CompileMode] = {"auto": "auto", "reverse": True}
_METHODS = ("auto", "dual", "reverse", *_SCHEMES)


def derivative(
    fun: Callable[..., Any], x: Any, method: str = "auto", step: Any = None, *, args: Any = ()
) -> Any:
    """The derivative of `fun(x, *args)`, a function of one number; at each entry if x is an array.

    | `method`         | how                                                                   |
    | ---------------- | --------------------------------------------------------------------- |
    | `"auto"`         | exact if `fun` compiles, and otherwise by five-point differences      |
    | `"reverse"`      | exact, from the compiled function; TraceError if it does not compile  |
    | `"dual"`         | exact, by calling `fun` with `Dual` numbers                           |
    | `"forward"`      | differences with an error of order `step`                             |
    | `"central"`      | of order `step**2`                                                    |
    | `"five-point"`   | of order `step**4`                                                    |
    | `"complex-step"` | exact to rounding, if `fun` is analytic and takes complex numbers     |

    Without `step`, the steps are fitted to the function's scale and noise.

    >>> import numpy as np, talweg
    >>> talweg.derivative(lambda x: x**3, 2.0)
    12.0
    >>> round(talweg.derivative(np.sin, 1.0, "central", step=0.1), 9)
    0.539402252
    """
    points = as_floats(x, "x")
    method, call = _request(fun, method, step, args, scalar_argument=True)
    slopes = np.array([_jacobian(call, point, method)[..., 0] for point in points.reshape(-1, 1)])
    slopes = slopes.reshape(points.shape + slopes.shape[1:])
    return slopes if slopes.ndim else float(slopes)


def gradient(
    fun: Callable[..., Any], x: Any, method: str = "auto", step: Any = None, *, args: Any = ()
) -> FloatArray:
    """The gradient of the scalar function `fun(x, *args)`. The methods are those of `derivative`.

    `step` is a number, or one per variable.

    >>> import talweg
    >>> talweg.gradient(lambda x: x[0] ** 2 * x[1], [3.0, 2.0])
    array([12.,  9.])
    """
    point = as_start(x, "x")
    method, call = _request(fun, method, step, args)
    if method == "dual":
        columns = [_dual_part(call, point, j, scalar=True) for j in range(point.size)]
        return np.array(columns).reshape(point.size)
    if method in _COMPILE:
        prepared = prepare_objective(call, point, _COMPILE[method], for_speed=False)
        slope = _exact(prepared, point, method, lambda core: core.value_and_gradient(point)[1])
        if slope is not None:
            return slope
    return _fitted(interpreted_objective(call, point), call, point).value_and_gradient(point)[1]


def jacobian(
    fun: Callable[..., Any], x: Any, method: str = "auto", step: Any = None, *, args: Any = ()
) -> FloatArray:
    """The Jacobian of `fun(x, *args)`: the shape of its result, with a last axis for the variables.

    The methods are those of `derivative`.

    >>> import talweg
    >>> talweg.jacobian(lambda x: [x[0] * x[1], x[0] + x[1]], [3.0, 2.0])
    array([[2., 3.],
           [1., 1.]])
    """
    point = as_start(x, "x")
    method, call = _request(fun, method, step, args)
    return _jacobian(call, point, method)


def hessian(
    fun: Callable[..., Any], x: Any, method: str = "auto", step: Any = None, *, args: Any = ()
) -> FloatArray:
    """The Hessian of the scalar function `fun(x, *args)`. The methods are those of `derivative`.

    With a `step`, a difference formula is applied twice. Without one, all three give central second
    differences with fitted steps. `"complex-step"` takes central differences of its gradient.

    >>> import talweg
    >>> talweg.hessian(lambda x: x[0] ** 2 * x[1], [3.0, 2.0])
    array([[4., 6.],
           [6., 0.]])
    """
    point = as_start(x, "x")
    check_derivative_size(point.size**2)
    method, call = _request(fun, method, step, args)
    if method == "dual":
        matrix = np.empty((point.size, point.size))
        for i, j in combinations_with_replacement(range(point.size), 2):
            matrix[i, j] = matrix[j, i] = _dual_part(call, point, i, j, scalar=True).item()
        return matrix
    if method in _COMPILE:
        prepared = prepare_objective(call, point, _COMPILE[method], for_speed=False)
        exact = _exact(prepared, point, method, lambda core: core.hessian(point))
        if exact is not None:
            return exact
    objective = interpreted_objective(call, point)
    if step is None or method == "complex-step":
        return objective.hessian(point)
    slopes = call._replace(fun=lambda at: objective.value_and_gradient(at)[1], args=())
    twice = interpreted_vector_function(slopes, point).values_and_jacobian(point)[1]
    return (twice + twice.T) / 2


def _request(
    fun: Any, method: Any, step: Any, args: Any, *, scalar_argument: bool = False
) -> tuple[str, Call]:
    check_callable(fun, "fun")
    chosen = choose(method, "method", _METHODS)
    if step is not None:
        if chosen in ("dual", "reverse"):
            raise ValueError(f"method={chosen!r} is exact, and takes no step")
        if not as_floats(step, "step").all():
            raise ValueError("step must not be zero")
    scheme = _SCHEMES.get(chosen, "5-point")
    call = Call(
        fun, as_arguments(args), scheme, scalar_argument=scalar_argument, absolute_step=step
    )
    return chosen, call


def _jacobian(call: Call, x: FloatArray, method: str) -> FloatArray:
    if method == "dual":
        return np.stack([_dual_part(call, x, j) for j in range(x.size)], axis=-1)
    if method in _COMPILE:
        prepared = prepare_vector_function(call, x, _COMPILE[method], for_speed=False)
        check_derivative_size(prepared.core.outputs * x.size)
        exact = _exact(prepared, x, method, lambda core: core.values_and_jacobian(x)[1])
        if exact is not None:
            return exact.reshape(*prepared.shape, x.size)
    function = interpreted_vector_function(call, x)
    check_derivative_size(function.outputs * x.size)
    return _fitted(function, call, x).values_and_jacobian(x)[1].reshape(*function.shape, x.size)


def _exact(
    prepared: Prepared[Any], x: FloatArray, method: str, compute: Callable[[Any], FloatArray]
) -> FloatArray | None:
    """What `compute` gives, if the function has derivatives of its own that can be trusted at x."""
    if prepared.core.derivatives != "finite-difference":
        result = compute(prepared.core)
        if prepared.confirm(x) and prepared.core.derivatives != "finite-difference":
            return result
    if method == "reverse":
        raise TraceError(prepared.fallback or "fun is native code without a gradient")
    return None


def _fitted(function: _Direct, call: Call, x: FloatArray) -> _Direct:
    if call.absolute_step is None and call.jac != "2-point":
        function.refine(x)
    return function


def _dual_part(
    call: Call, x: FloatArray, i: int, j: int | None = None, *, scalar: bool = False
) -> FloatArray:
    """The derivative by variable i, or the second derivative by i and j."""
    mark, variables = object(), np.arange(x.size)
    point = seeded(x, variables == i, variables == j, mark)
    result = call.fun(point[0] if call.scalar_argument else point, *call.args)
    if result is None:
        returned.scalar(call, result)
    part = part_of(result, 1 if j is None else 3, mark)
    return returned.scalar(call, part) if scalar else part
