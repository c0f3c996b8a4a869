"""Compiled functions that the user keeps."""

import contextlib
import math
import pickle
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from talweg._arguments import (
    as_arguments,
    as_floats,
    as_start,
    check_callable,
    check_derivative_size,
)
from talweg._core import tracing
from talweg._core.kernel import (
    CompiledObjective,
    CompiledVectorFunction,
    Evaluator,
    Paths,
    from_state,
    to_state,
)
from talweg._errors import TraceError
from talweg._functions.call import Call
from talweg._functions.source import Source
from talweg._storage import reduction
from talweg._types import FloatArray

if TYPE_CHECKING:
    from talweg._functions.native import NativeFunction

_TABLES = "operations nodes parts numbers input_sizes shape value derivative guard"


class Kernel:
    """A compiled function with exact derivatives, made by `compile` or `Kernel.from_pointer`.

    Every solver accepts one in place of a function. A traced kernel holds a copy of its data, can
    be pickled, and may be used by several threads at once.

    >>> import talweg
    >>> kernel = talweg.compile(lambda x: x[0] ** 2 * x[1], [1.0, 1.0])
    >>> kernel([3, 2]), kernel.jacobian([3, 2]).tolist(), kernel.hessian([3, 2]).tolist()
    (18.0, [12.0, 9.0], [[4.0, 6.0], [6.0, 0.0]])
    """

    __module__ = "talweg"

    _body: "_Traced | _Native"

    def __init__(self) -> None:
        raise TypeError("Make a Kernel with talweg.compile or Kernel.from_pointer")

    @staticmethod
    def from_pointer(
        fun: Any, n: int, *, gradient: Any = None, user_data: Any = None, outputs: int | None = None
    ) -> "Kernel":
        """A C function of `n` variables, which solvers run without the GIL.

        `fun` comes from ctypes, cffi, numba.cfunc or a LowLevelCallable, and is
        `double ([int n,] double* x [, void* user_data])`. With `outputs`, it is
        `void ([int n,] double* x, double* out [, void* user_data])`, and so is `gradient`.

        >>> import ctypes, talweg
        >>> prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double))
        >>> kernel = talweg.Kernel.from_pointer(prototype(lambda x: (x[0] - 2) ** 2), 1)
        >>> talweg.minimize(kernel, [0.0]).execution
        'native'
        """
        from talweg._functions.native import NativeFunction

        function = NativeFunction(fun, n, gradient=gradient, user_data=user_data, outputs=outputs)
        return _holding(_Native(function, n))

    def __call__(self, x: Any) -> Any:
        """The function's value: a float, or an array of the shape that it returned."""
        if type(x) is not np.ndarray and tracing.is_tracing():
            return self._body.replay(tracing.lift(x))
        return self._evaluate(x, 0)

    def jacobian(self, x: Any) -> Any:
        """The derivatives by x along a last axis; for a scalar function, its gradient.

        >>> talweg.compile(lambda x: x * x[0], [1, 1]).jacobian([3, 2]).tolist()
        [[6.0, 0.0], [2.0, 3.0]]
        """
        return self._evaluate(x, 1)

    def hessian(self, x: Any) -> Any:
        """The second derivatives by x, along two last axes.

        >>> talweg.compile(lambda x: x[0] ** 3, [1]).hessian([2]).tolist()
        [[12.0]]
        """
        return self._evaluate(x, 2)

    def __repr__(self) -> str:
        body = self._body
        return f"<talweg.Kernel from shape {body.point_shape} to shape {body.shape}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduction("kernel", self._body.state())

    def _evaluate(self, x: Any, order: int) -> Any:
        body = self._body
        shape = body.shape + body.point_shape * order
        check_derivative_size(math.prod(shape))
        flat = body.evaluate(as_floats(x, "x", finite=False).reshape(-1), order)
        return flat.reshape(shape) if shape else flat.item()

    def _for_solver(
        self, call: Call, x0: FloatArray, is_objective: bool
    ) -> tuple[Any, tuple[int, ...]]:
        body = self._body
        if call.args:
            raise ValueError("args cannot be passed to a Kernel; give them to talweg.compile")
        if call.jac is True:
            raise ValueError("jac=True does not apply to a Kernel, which has its own derivatives")
        if x0.size != body.size:
            raise ValueError(f"x0 has {x0.size} entries, but the Kernel takes {body.size}")
        if is_objective and math.prod(body.shape) != 1:
            raise ValueError(f"{call.name} must return a scalar, but has shape {body.shape}")
        return body.core(call, x0, is_objective), body.shape

    @staticmethod
    def _restore(state: dict[str, Any]) -> "Kernel":
        try:
            if state["checksum"] != _checksum(state):
                raise ValueError("the stored kernel is damaged: its checksum is wrong")
            recordings = [
                from_state(*(tables[name] for name in _TABLES.split()))
                for tables in state["recordings"]
            ]
            body = _Traced(recordings, _Origin(None, state["function"]), bool(state["scalar"]))
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"the stored kernel is damaged: {type(error).__name__}") from None
        return _holding(body)


def compile(fun: Callable[..., Any], x0: Any, args: Any = ()) -> Kernel:
    """Trace `fun(x, *args)` at `x0` into a Kernel, or raise TraceError saying why not.

    Solvers compile their function themselves; a Kernel saves that work when one function is
    solved many times. It keeps the data that it saw, so compile again after editing them.

    >>> import numpy as np, talweg
    >>> kernel = talweg.compile(lambda x, target: np.sum((x - target) ** 2), [0, 0], ([1, 2],))
    >>> talweg.minimize(kernel, [5, 5]).x.round(6)
    array([1., 2.])
    """
    if isinstance(fun, Kernel):
        return fun
    check_callable(fun, "fun")
    call = Call(fun, as_arguments(args), scalar_argument=np.ndim(x0) == 0)
    return compile_call(call, as_start(x0))


def compile_call(call: Call, x0: FloatArray) -> Kernel:
    """With `call.data`, the Kernel serves only as the `fun` of a Call with data of those shapes."""
    source = Source(call, x0, borrow=False)
    body = _Traced([source.record(x0, call.data)], _Origin(source, None), call.scalar_argument)
    if not source.holds_at_start(Evaluator(body.paths, call.data)):
        raise TraceError(source.disagreement("near x0"))
    return _holding(body)


def _checksum(state: dict[str, Any]) -> int:
    """Damage can leave sound tables that compute something else, or that need gigabytes."""
    total = zlib.crc32(state["function"] or b"", bool(state["scalar"]))
    for tables in state["recordings"]:
        for name in _TABLES.split():
            table = tables[name]
            if isinstance(table, np.ndarray):
                entries = np.ascontiguousarray(table, table.dtype.newbyteorder("<"))
                total = zlib.crc32(entries.dtype.str.encode(), zlib.crc32(entries.data, total))
            else:
                total = zlib.crc32(repr(table).encode(), total)
    return total


def _holding(body: "_Traced | _Native") -> Kernel:
    kernel = object.__new__(Kernel)
    kernel._body = body
    return kernel


class _Origin:
    """The function behind a kernel's further paths.

    It is pickled apart and opened only when needed, so a kernel opens even where it is gone.
    """

    def __init__(self, source: Source | None, pickled: bytes | None) -> None:
        self._source = source
        self._pickled = pickled

    def source(self) -> Source | None:
        if self._source is None and self._pickled is not None:
            with contextlib.suppress(Exception):
                fun, args, shapes, scalar, x0 = pickle.loads(self._pickled)
                data = tuple(np.zeros(shape) for shape in shapes)
                self._source = Source(Call(fun, args, data=data, scalar_argument=scalar), x0, False)
        return self._source

    def pickled(self) -> bytes | None:
        if self._pickled is None and (source := self._source):
            call = source.call
            shapes = [array.shape for array in call.data]
            with contextlib.suppress(Exception):
                return pickle.dumps((call.fun, call.args, shapes, call.scalar_argument, source.x0))
        return self._pickled

    def retrace(self, *inputs: FloatArray) -> tracing.Recording | None:
        source = self.source()
        if source is None:
            raise TraceError(
                "This kernel reached a branch that it had not taken when it was pickled, and its "
                "function was not stored with it. Use a function defined at the top of a module, "
                "or write the branch with np.where."
            )
        recording = source.retrace(*inputs)
        if recording is None and len(inputs) == 1:
            source.run(inputs[0])  # If the function raises here, that is the error to give.
            raise TraceError(source.failure)
        return recording


class _Traced:
    def __init__(self, recordings: list[tracing.Recording], origin: _Origin, scalar: bool) -> None:
        self.paths = Paths(recordings, origin.retrace)
        self.shape = recordings[0].shape
        self.size = recordings[0].input_sizes[0]
        self.point_shape = () if scalar else (self.size,)
        self._origin = origin
        self._idle: list[Evaluator] = []

    def evaluate(self, x: FloatArray, order: int) -> FloatArray:
        try:
            evaluator = self._idle.pop()
        except IndexError:
            evaluator = Evaluator(self.paths, ())
        result = evaluator.evaluate(x, order)
        self._idle.append(evaluator)
        if result is None:
            raise TraceError("The function returns another shape at this x than it did at x0")
        return result

    def replay(self, x: tracing.Tracer) -> Any:
        recording = Evaluator(self.paths, ()).recording_at(tracing.value(x))
        if recording is None:
            return tracing.refuse("a Kernel has no path here")
        return tracing.replay(recording, x)

    def core(self, call: Call, x0: FloatArray, is_objective: bool) -> Any:
        compiled = CompiledObjective if is_objective else CompiledVectorFunction
        return compiled(self.paths, call.data)

    def state(self) -> dict[str, Any]:
        recordings = self.paths.recordings()
        branches = any(recording.guarded for recording in recordings)
        state = {
            "recordings": [to_state(recording) for recording in recordings],
            "function": self._origin.pickled() if branches else None,
            "scalar": self.point_shape == (),
        }
        return {**state, "checksum": _checksum(state)}


class _Native:
    def __init__(self, function: "NativeFunction", size: int) -> None:
        self._function = function
        self.size = size
        self.point_shape = (size,)
        self.shape = function.shape

    def evaluate(self, x: FloatArray, order: int) -> FloatArray:
        function = self._function
        return np.asarray((function, function.jacobian, function.hessian)[order](x))

    def replay(self, x: tracing.Tracer) -> Any:
        return tracing.refuse("it calls a C function")

    def core(self, call: Call, x0: FloatArray, is_objective: bool) -> Any:
        function = self._function
        return function.objective(call, x0) if is_objective else function.vector_function(call, x0)

    def state(self) -> dict[str, Any]:
        raise TypeError("A Kernel from a pointer cannot be pickled: its address is this process's")
