"""Chooses how a user's function will run: as a kernel, as native code, or in Python."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from talweg import _core
from talweg._arguments import check_callable
from talweg._core.kernel import CompiledObjective, CompiledVectorFunction, Paths
from talweg._errors import TraceError
from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective, interpreted_vector_function
from talweg._functions.kernel import Kernel
from talweg._functions.source import Source
from talweg._types import CompileMode, FloatArray

Core = TypeVar("Core", _core.Objective, _core.VectorFunction)


class Prepared(Generic[Core]):
    """A function ready for the solvers, which take `core`."""

    def __init__(self, core: Core, fallback: str | None, shape: tuple[int, ...] | None = None):
        self.core: Core = core
        self.original: Any = core  # What calls the user's own code, if anything does.
        self._fallback = fallback
        self._shape = shape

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
    def __init__(self, core: Any, shape: tuple[int, ...], source: Source, required: bool) -> None:
        super().__init__(core, None, shape)
        self._source = source
        self._required = required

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
            point = x if type(x) is np.ndarray and x.ndim == 1 else np.array(x, float).ravel()
            agrees = bool(source.compare(core.evaluator, point, source.call.data, may_retrace=True))
            if agrees:
                return True
            source.failure = source.failure or source.disagreement("during the solve")
            core.hand_over(source.failure)
        if self._required:
            raise TraceError(self.fallback)
        return agrees


def prepare_objective(
    call: Call, x0: FloatArray, compile: CompileMode
) -> Prepared[_core.Objective]:
    return _prepare(call, x0, compile, interpreted_objective, CompiledObjective)


def prepare_vector_function(
    call: Call, x0: FloatArray, compile: CompileMode
) -> Prepared[_core.VectorFunction]:
    """Outputs of any shape are flattened."""
    return _prepare(call, x0, compile, interpreted_vector_function, CompiledVectorFunction)


def _prepare(
    call: Call,
    x0: FloatArray,
    compile: CompileMode,
    interpreted: Callable[[Call, FloatArray], Any],
    compiled: type[CompiledObjective | CompiledVectorFunction],
) -> Prepared[Any]:
    check_callable(call.fun, call.name)
    if compile not in ("auto", True, False):
        raise ValueError(f"compile must be 'auto', True or False, not {compile!r}")
    if call.data:
        call = call._replace(data=tuple(np.asarray(array, float, "C") for array in call.data))
    is_objective = compiled is CompiledObjective
    if type(call.fun) is Kernel and not (callable(call.jac) or call.hess or call.hessp):
        core, shape = call.fun._for_solver(call, x0, is_objective)
        return Prepared(core, None, shape)
    original = interpreted(call, x0)
    if not compile:
        return Prepared(original, "compile=False was given.")

    source = Source(call, x0, borrow=True)
    try:
        # A second try copies the data, in case the function reuses a long array as scratch space.
        for source.borrow in (True, False):
            recording = source.record(x0, call.data)
            if is_objective and recording.outputs != 1:
                # The function's first call will raise the error that names this.
                return Prepared(original, f"{call.name} does not return a scalar.")
            core = compiled(Paths([recording], source.retrace), call.data, original)
            if source.holds_at_start(core.evaluator):
                traced = _Traced(core, recording.shape, source, required=compile != "auto")
                traced.original = original
                return traced
        raise TraceError(source.disagreement("near the start"))
    except TraceError as error:
        if compile != "auto":
            raise
        return Prepared(original, str(error))
