"""How to call a user's function."""

from collections.abc import Callable
from typing import Any, NamedTuple

from talweg._types import Box, FloatArray


class Call(NamedTuple):
    """`fun(x, *data, *args)`, with the derivatives that the user gave, which are called alike."""

    fun: Callable[..., Any]
    args: tuple[Any, ...] = ()
    # A callable; True if `fun` returns (value, derivative); "2-point", "3-point" or "cs" for the
    # differences to use if `fun` does not compile; or None.
    jac: Any = None
    # hess(x, *args) for an objective, hess(x, weights, *args) for a vector function.
    hess: Callable[..., Any] | None = None
    hessp: Callable[..., Any] | None = None
    # Difference quotients and checks never leave the bounds.
    bounds: Box | None = None
    # Arrays that the C++ side may replace, through Function::set_data.
    data: tuple[FloatArray, ...] = ()
    # Whether x is passed as one float in place of a vector.
    scalar_argument: bool = False
    # The user's difference steps, a number or one per variable.
    absolute_step: Any = None
    relative_step: Any = None
    # The arguments' names in error messages.
    name: str = "fun"
    jac_name: str = "jac"
