"""SciPy's forward-difference helpers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._arguments import as_floats, as_start, check_callable
from talweg._functions import returned
from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_vector_function
from talweg._types import FloatArray

_STEP = 2.0**-26  # The square root of the machine epsilon.


def approx_fprime(xk: Any, f: Callable[..., Any], epsilon: Any = _STEP, *args: Any) -> FloatArray:
    """Forward differences of `f(xk, *args)`, with the step `epsilon` or one step per variable.

    The result has shape (n,) for a function with one output, and otherwise (m, n). `gradient` and
    `jacobian` are more accurate.

    >>> import talweg
    >>> talweg.approx_fprime([1.0, 2.0], lambda x: x[0] ** 2 + 3 * x[1]).round(6)
    array([2., 3.])
    """
    return _forward(Call(f, args, absolute_step=epsilon, name="f"), as_start(xk, "xk"))


def check_grad(
    func: Callable[..., Any],
    grad: Callable[..., Any],
    x0: Any,
    *args: Any,
    epsilon: Any = _STEP,
    direction: str = "all",
    rng: Any = None,
    seed: Any = None,
) -> float:
    """The Euclidean distance between `grad(x0, *args)` and forward differences of `func`.

    `direction="random"` compares the slope along one random direction, drawn from `rng`, and so
    takes two evaluations whatever the size. `seed` is the older name of `rng`.

    >>> import talweg
    >>> talweg.check_grad(lambda x: x @ x, lambda x: 2 * x, [1.0, -2.0]) < 1e-6
    True
    >>> round(talweg.check_grad(lambda x: x @ x, lambda x: [2 * x[0], x[1]], [1.0, -2.0]), 6)
    2.0
    """
    check_callable(func, "func")
    check_callable(grad, "grad")
    if direction not in ("all", "random"):
        raise ValueError(f"direction must be 'all' or 'random', not {direction!r}")
    if rng is not None and seed is not None:
        raise TypeError("check_grad takes rng or seed, not both")
    x = as_start(x0)
    call = Call(func, args, absolute_step=epsilon, name="func", jac_name="grad")
    claimed = grad(x.copy(), *args)
    if direction == "all":
        measured = _forward(call, x)
        claimed = returned.jacobian(call, claimed, measured.size // x.size, x.size)
        return float(np.linalg.norm(claimed.ravel() - measured.ravel()))

    if as_floats(claimed, "grad", finite=False).ndim > 1:
        raise ValueError("direction='random' can only be used with a scalar valued func")
    line = _generator(rng, seed).standard_normal(x.size)
    along = call._replace(fun=lambda t: returned.scalar(call, func(x + t * line, *args)), args=())
    slope = returned.gradient(call, claimed, x.size).ravel() @ line
    return float(abs(slope - _forward(along, np.zeros(1))[0]))


def _forward(call: Call, x: FloatArray) -> FloatArray:
    check_callable(call.fun, call.name)
    matrix = interpreted_vector_function(call, x).values_and_jacobian(x)[1]
    return matrix[0] if len(matrix) == 1 else matrix


def _generator(rng: Any, seed: Any) -> Any:
    given = seed if rng is None else rng
    if isinstance(given, (np.random.Generator, np.random.RandomState)):
        return given
    if rng is not None:
        return np.random.default_rng(rng)
    # As in SciPy, the older argument and the default draw from NumPy's older generators.
    return np.random if seed is None else np.random.RandomState(seed)
