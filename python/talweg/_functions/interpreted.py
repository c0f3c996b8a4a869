"""Functions that the solvers evaluate by calling Python. Making one does not call the function."""

from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._core.derivatives import BlackBoxObjective, BlackBoxVectorFunction
from talweg._functions.call import Call
from talweg._types import FloatArray

# In the order of Scheme in derivatives/differences.hpp.
_SCHEMES = {"2-point": 0, "3-point": 1, "5-point": 2, "cs": 3}


def interpreted_objective(call: Call, x0: FloatArray) -> BlackBoxObjective:
    return BlackBoxObjective(describe_black_box(call, x0))


def interpreted_vector_function(call: Call, x0: FloatArray) -> BlackBoxVectorFunction:
    """Asking for its `outputs` or `shape` evaluates it at x0, unless it has been evaluated."""
    return BlackBoxVectorFunction(describe_black_box(call, x0))


def describe_black_box(call: Call, x0: FloatArray) -> tuple[Any, ...]:
    """What python_black_box in bindings/python_routines.hpp takes."""
    fun, args, jac, hess, hessp, bounds, data, scalar_argument, absolute, relative, _, _ = call
    settings = None
    if jac is not None or absolute is not None or relative is not None:
        settings = difference_settings(call, x0)
    routines = (
        call,
        fun,
        jac if jac is None or jac is True or callable(jac) else None,
        hess if hess is None or callable(hess) else None,
        hessp if hessp is None or callable(hessp) else None,
        data,
        args,
    )
    return routines, x0, scalar_argument, bounds, settings


def difference_settings(
    call: Call, x0: FloatArray
) -> tuple[int, FloatArray | None, FloatArray | None] | None:
    """The scheme and the steps that the user asked for, or None for the defaults."""
    scheme = 0
    if isinstance(call.jac, str):
        if call.jac not in _SCHEMES:
            raise ValueError(
                f"{call.jac_name} must be callable, '2-point', '3-point' or 'cs', not {call.jac!r}"
            )
        scheme = _SCHEMES[call.jac]
    if not scheme and call.absolute_step is None and call.relative_step is None:
        return None
    return scheme, _steps(call.absolute_step, x0.size), _steps(call.relative_step, x0.size)


def _steps(given: Any, size: int) -> FloatArray | None:
    if given is None:
        return None
    steps = as_floats(given, "the difference step")
    if steps.size not in (1, size):
        raise ValueError(
            f"The difference step must be one number or one for each of the {size} variables, "
            f"but has shape {steps.shape}"
        )
    return np.full(size, steps.ravel())
