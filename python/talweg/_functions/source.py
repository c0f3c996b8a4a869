"""The function that a kernel is made from: records its paths, and checks them against it."""

from collections.abc import Callable
from typing import Any

from talweg._core.kernel import Evaluator, Paths
from talweg._core.tracing import Recording
from talweg._errors import TraceError
from talweg._functions.call import Call
from talweg._tracing.record import record
from talweg._tracing.rules.budget import Usage
from talweg._types import FloatArray


class Source:
    """With `borrow`, kernels refer to long arrays and must not outlive the solve."""

    failure: str | None = None  # Why the last retrace failed.

    def __init__(
        self, call: Call, x0: FloatArray, borrow: bool, usage: Usage | None = None
    ) -> None:
        self.call = call
        self.x0 = x0
        self.borrow = borrow
        self.usage = usage
        self.writes: list[bool] = []  # Not empty if a call overwrites some of the user's state.
        function, jac = call.fun, call.jac
        if callable(jac):
            function, jac = _paired(function, jac), True
        # What the kernels' `agrees` takes.
        self.real = function, call.args, bool(call.scalar_argument), jac is True, x0

    def record(self, x: FloatArray, data: tuple[FloatArray, ...]) -> Recording:
        function, args, scalar_argument, pair, _ = self.real
        point = x.item() if scalar_argument else x
        return record(function, point, data, args, pair, self.borrow, self.writes, self.usage)

    def holds_at_start(self, kernel: Any) -> bool:
        """Whether an Evaluator or a compiled function gives what the real one does."""
        call = self.call
        try:
            agrees: bool | None = kernel.agrees_near_start(self.real, call.data, call.bounds)
        except Exception:
            # That point was our choice, so its errors are not the caller's concern.
            agrees = None
        if agrees is None:
            return bool(kernel.agrees(self.real, call.data, self.x0, False))
        return agrees

    def retrace(self, x: FloatArray, *flat_data: FloatArray) -> Recording | None:
        """The path at x, checked there."""
        shapes = [array.shape for array in self.call.data]
        data = tuple(array.reshape(shape) for array, shape in zip(flat_data, shapes, strict=True))
        try:
            recording = self.record(x, data)
        except TraceError as error:
            self.failure = str(error)
            return None
        if Evaluator(Paths([recording], no_retrace), data).agrees(self.real, data, x, False):
            return recording
        self.failure = self.disagreement("on a new path")
        return None

    def run(self, x: FloatArray) -> Any:
        function, args, scalar_argument, _, _ = self.real
        return function(x[0] if scalar_argument else x.copy(), *args)

    def disagreement(self, where: str) -> str:
        function: Any = self.call.fun
        code = getattr(function, "__code__", None)
        place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        return (
            f"{self.call.name}{place} and its kernel gave different values {where}. Its data may "
            "have changed, or it may depend on hidden state or work in single precision."
        )


def no_retrace(*inputs: FloatArray) -> None:
    return None


def _paired(fun: Callable[..., Any], jac: Callable[..., Any]) -> Callable[..., Any]:
    def both(x: Any, *rest: Any) -> tuple[Any, Any]:
        # Either may overwrite its argument.
        return fun(+x, *rest), jac(x, *rest)

    return both
