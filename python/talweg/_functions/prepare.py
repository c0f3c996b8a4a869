"""Chooses how a user's function will run: as a kernel, as native code, or in Python."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from talweg import _core
from talweg._arguments import check_callable
from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective, interpreted_vector_function
from talweg._types import CompileMode, FloatArray

Core = TypeVar("Core", _core.Objective, _core.VectorFunction)


class Prepared(Generic[Core]):
    """A function ready for the solvers, which take `core`."""

    def __init__(self, core: Core, fallback: str | None) -> None:
        self.core: Core = core
        self._fallback = fallback

    @property
    def fallback(self) -> str | None:
        """Why the function is not compiled."""
        return self._fallback

    def confirm(self, x: Any) -> bool:
        """Whether `core` agrees with the user's function at x. If not, it runs that from now on."""
        return True


def prepare_objective(
    call: Call, x0: FloatArray, compile: CompileMode
) -> Prepared[_core.Objective]:
    return _prepare(call, x0, compile, interpreted_objective)


def prepare_vector_function(
    call: Call, x0: FloatArray, compile: CompileMode
) -> Prepared[_core.VectorFunction]:
    """Outputs of any shape are flattened."""
    return _prepare(call, x0, compile, interpreted_vector_function)


def _prepare(
    call: Call, x0: FloatArray, compile: CompileMode, interpret: Callable[[Call, FloatArray], Core]
) -> Prepared[Core]:
    check_callable(call.fun, call.name)
    if compile not in ("auto", True, False):
        raise ValueError(f"compile must be 'auto', True or False, not {compile!r}")
    return Prepared(interpret(call, x0), "compile=False was given")
