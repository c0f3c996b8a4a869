"""The function that a kernel is made from: records its paths, and checks them against it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._core.kernel import Evaluator, Paths, point_near
from talweg._core.tracing import Recording
from talweg._errors import TraceError
from talweg._functions.call import Call
from talweg._tracing.record import record
from talweg._types import FloatArray


class Source:
    """With `borrow`, kernels refer to long arrays and must not outlive the solve."""

    def __init__(self, call: Call, x0: FloatArray, borrow: bool) -> None:
        self.call = call
        self.x0 = x0
        self.borrow = borrow
        self.failure: str | None = None  # Why the last retrace failed.
        self.writes: list[bool] = []  # Not empty if a call overwrites some of the user's state.
        self._gives_derivative = call.jac is True or callable(call.jac)
        self._function = _paired(call.fun, call.jac) if callable(call.jac) else call.fun

    def record(self, x: FloatArray, data: tuple[FloatArray, ...]) -> Recording:
        call = self.call
        point = x.item() if call.scalar_argument else x
        return record(
            self._function,
            point,
            data,
            call.args,
            pair=self._gives_derivative,
            borrow=self.borrow,
            writes=self.writes,
        )

    def holds_at_start(self, evaluator: Evaluator) -> bool:
        data = self.call.data
        try:
            agrees = self.compare(evaluator, point_near(self.x0, self.call.bounds), data)
        except Exception:
            # That point was our choice, so its errors are not the caller's concern.
            agrees = None
        return bool(self.compare(evaluator, self.x0, data) if agrees is None else agrees)

    def retrace(self, x: FloatArray, *flat_data: FloatArray) -> Recording | None:
        """The path at x, checked there."""
        shapes = [array.shape for array in self.call.data]
        data = tuple(array.reshape(shape) for array, shape in zip(flat_data, shapes, strict=True))
        try:
            recording = self.record(x, data)
        except TraceError as error:
            self.failure = str(error)
            return None
        if self.compare(Evaluator(Paths([recording], no_retrace), data), x, data):
            return recording
        self.failure = self.disagreement("on a new path")
        return None

    def compare(
        self,
        evaluator: Evaluator,
        x: FloatArray,
        data: tuple[FloatArray, ...],
        may_retrace: bool = False,
    ) -> bool | None:
        """Whether the kernel gives what the function does; None if x is on none of its paths."""
        returned = self.run(x, data)
        try:
            values, derivative = returned if self._gives_derivative else (returned, None)
            values = _real(values)
            derivative = None if derivative is None else _real(derivative)
        except (TypeError, ValueError):
            return False
        return evaluator.agrees(data, x, self.x0, values, derivative, may_retrace)

    def run(self, x: FloatArray, data: tuple[FloatArray, ...]) -> Any:
        point = x[0] if self.call.scalar_argument else x.copy()
        return self._function(point, *data, *self.call.args)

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


def _real(returned: Any) -> FloatArray:
    array: FloatArray = np.asarray(returned)
    if array.dtype.kind not in "fiub":
        raise TypeError("not real numbers")
    return array
