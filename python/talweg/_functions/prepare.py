"""Chooses how a user's function will run: as a kernel, as native code, or in Python."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from talweg import _core
from talweg._arguments import check_callable
from talweg._core.derivatives import BlackBoxObjective, BlackBoxVectorFunction
from talweg._core.kernel import CompiledObjective, CompiledVectorFunction
from talweg._core.tracing import Recording
from talweg._errors import TraceError
from talweg._functions.call import Call
from talweg._functions.interpreted import describe_black_box
from talweg._functions.kernel import Kernel
from talweg._functions.source import Source
from talweg._types import CompileMode, FloatArray

Core = TypeVar("Core", _core.Objective, _core.VectorFunction)


class Prepared(Generic[Core]):
    """A function ready for the solvers, which take `core`."""

    def __init__(self, core: Core, fallback: str | None, shape: tuple[int, ...] | None = None):
        self.core: Core = core
        self._fallback = fallback
        self._shape = shape

    @property
    def original(self) -> Any:
        """What calls the user's own code, if anything does."""
        return self.core

    @property
    def fallback(self) -> str | None:
        """Why the function is not compiled."""
        return self._fallback

    @property
    def shape(self) -> tuple[int, ...]:
        """Of what a vector function returns."""
        core: Any = self.core
        return core.shape if self._shape is None else self._shape

    @property
    def skips_writes(self) -> bool:
        """Whether `core` leaves undone what a real call would store in the user's objects."""
        return False

    def confirm(self, x: Any) -> bool:
        """Whether `core` agrees with the user's function at x. If not, it runs that from now on."""
        return True


class _Traced(Prepared[Any]):
    def __init__(self, core: Any, recording: Recording, source: Source, required: bool) -> None:
        self.core = core
        self._recording = recording
        self._source = source
        self._required = required

    @property
    def original(self) -> Any:
        return self.core.original

    @property
    def shape(self) -> tuple[int, ...]:
        return self._recording.shape

    @property
    def fallback(self) -> str | None:
        why: str = self.core.handed_over
        if not why:
            return None
        return self._source.failure or f"{self._source.call.name} was called directly: {why}."

    @property
    def skips_writes(self) -> bool:
        return bool(self._source.writes)

    def confirm(self, x: Any) -> bool:
        source, core = self._source, self.core
        agrees = True
        if not core.handed_over:
            if core.agrees(source.real, source.call.data, x, True):
                return True
            agrees = False
            source.failure = source.failure or source.disagreement("during the solve")
            core.hand_over(source.failure)
        if self._required:
            raise TraceError(self.fallback)
        return agrees


def share_stored_values(functions: Sequence[Prepared[Any]]) -> None:
    """If one function stores values, which another may read, all are called in Python."""
    traced = [function for function in functions if isinstance(function, _Traced)]
    if len(functions) > 1 and any(function.skips_writes for function in traced):
        for function in traced:
            function.core.hand_over("one of the problem's functions stores values for the others")


def prepare_objective(
    call: Call, x0: FloatArray, compile: CompileMode, for_speed: bool = True
) -> Prepared[_core.Objective]:
    """With `for_speed`, "auto" declines a kernel that would be slower than the function."""
    return _prepare(call, x0, compile, for_speed, BlackBoxObjective, CompiledObjective)


def prepare_vector_function(
    call: Call, x0: FloatArray, compile: CompileMode, for_speed: bool = True
) -> Prepared[_core.VectorFunction]:
    """Outputs of any shape are flattened."""
    return _prepare(call, x0, compile, for_speed, BlackBoxVectorFunction, CompiledVectorFunction)


def _prepare(
    call: Call,
    x0: FloatArray,
    compile: CompileMode,
    for_speed: bool,
    interpreted: Callable[[tuple[Any, ...]], Any],
    compiled: type[CompiledObjective | CompiledVectorFunction],
) -> Prepared[Any]:
    check_callable(call.fun, call.name)
    if compile not in ("auto", True, False):
        raise ValueError(f"compile must be 'auto', True or False, not {compile!r}")
    if call.data:
        data = (np.require(array, float, ("C", "A", "E")) for array in call.data)
        call = call._replace(data=tuple(data))
    if type(call.fun) is Kernel and not (callable(call.jac) or call.hess or call.hessp):
        core, shape = call.fun._for_solver(call, x0, compiled is CompiledObjective)
        return Prepared(core, None, shape)
    original = describe_black_box(call, x0)
    if not compile:
        return Prepared(interpreted(original), "compile=False was given.")

    usage = x0.size, compiled is CompiledObjective, bool(call.data)
    source = Source(call, x0, True, usage if for_speed and compile == "auto" else None)
    try:
        # A second try copies the data, in case the function reuses a long array as scratch space.
        for source.borrow in (True, False):
            recording = source.record(x0, call.data)
            core = compiled.traced(recording, source.retrace, call.data, original)
            if core is None:
                # The function's first call will raise the error that names this.
                return Prepared(interpreted(original), f"{call.name} does not return a scalar.")
            if source.writes and (call.hess or call.hessp):
                raise TraceError(f"{call.name} stores values that hess or hessp may read.")
            if source.holds_at_start(core):
                return _Traced(core, recording, source, compile != "auto")
        raise TraceError(source.disagreement("near the start"))
    except TraceError as error:
        if compile != "auto":
            raise
        return Prepared(interpreted(original), str(error))
