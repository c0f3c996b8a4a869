"""Functions that are already machine code, which the solvers call without the GIL."""

from typing import Any

import numpy as np

from talweg._arguments import as_count, as_floats
from talweg._core.derivatives import BlackBoxObjective, BlackBoxVectorFunction
from talweg._functions.call import Call
from talweg._functions.interpreted import (
    difference_settings,
    interpreted_objective,
    interpreted_vector_function,
)
from talweg._functions.pointers import data_address, function_pointer
from talweg._types import FloatArray

# As in NativeRoutine of derivatives/native.hpp.
_NUMBER, _RETURNS, _WRITES = range(3)
_COUNTS = {"int32": 1, "int64": 2}
_FORMS = {
    ("double", "double"): _NUMBER,
    ("double", "double*"): _RETURNS,
    ("void", "double*", "double*"): _WRITES,
}
_SIGNATURES = {
    _NUMBER: "double (double x [, void* user_data])",
    _RETURNS: "double ([int n,] double* x [, void* user_data])",
    _WRITES: "void ([int n,] double* x, double* out [, void* user_data])",
}
_LARGEST = 2**31 - 1  # The count of variables must fit a C int.


class NativeFunction:
    """A C function of `n` variables, from ctypes, cffi, numba.cfunc or a LowLevelCallable.

    `fun` is `double ([int n,] double* x [, void* user_data])`, or takes a plain `double` if n is 1.
    With `outputs`, it is `void ([int n,] double* x, double* out [, void* user_data])` and writes
    that many values. `gradient` has the second form too, and writes the Jacobian row by row; if n
    is 1 it may return the derivative instead. `out` starts as zeros.
    """

    def __init__(
        self,
        fun: Any,
        n: int,
        *,
        gradient: Any = None,
        user_data: Any = None,
        outputs: int | None = None,
    ) -> None:
        self.size = _dimension(n, "n")
        self.outputs = None if outputs is None else _dimension(outputs, "outputs")
        self.shape: tuple[int, ...] = () if self.outputs is None else (self.outputs,)
        # The cores hold on to this object, and it to everything that the addresses point into.
        self._owned = (fun, gradient, user_data)
        data = None if user_data is None else data_address(user_data)
        returning = [_RETURNS, _NUMBER] if self.size == 1 else [_RETURNS]
        self._values = _routine(fun, "fun", returning if outputs is None else [_WRITES], data, 0)
        if data is not None and not self._values[3]:
            raise TypeError("user_data was given, but fun has no last argument void* to take it")
        self._jacobian = None
        if gradient is not None:
            forms = [_WRITES, *returning] if self.size == 1 and outputs is None else [_WRITES]
            self._jacobian = _routine(gradient, "gradient", forms, data, self._values[4])

    def objective(self, call: Call, x0: FloatArray) -> BlackBoxObjective:
        if self.outputs not in (None, 1):
            raise ValueError(
                f"The user-provided objective function must return a scalar value, but "
                f"{call.name} has {self.outputs} outputs"
            )
        if self._needs_python(call, x0):
            return interpreted_objective(self._through_python(call), x0)
        return BlackBoxObjective.native(*self._arguments(call, x0))

    def vector_function(self, call: Call, x0: FloatArray) -> BlackBoxVectorFunction:
        if self._needs_python(call, x0):
            return interpreted_vector_function(self._through_python(call), x0)
        return BlackBoxVectorFunction.native(*self._arguments(call, x0))

    def __call__(self, x: Any) -> Any:
        point = self._point(x)
        values = self.vector_function(Call(self), point).values(point)
        return float(values[0]) if self.outputs is None else values

    def jacobian(self, x: Any) -> FloatArray:
        """The gradient if the function is scalar; by five-point differences if none was given."""
        point = self._point(x)
        function = self.vector_function(Call(self, jac="5-point"), point)
        function.refine(point)
        return function.values_and_jacobian(point)[1].reshape(*self.shape, self.size)

    def hessian(self, x: Any) -> FloatArray:
        """One matrix per output, by differences."""
        point = self._point(x)
        function = self.vector_function(Call(self, jac="3-point"), point)
        matrices = [function.weighted_hessian(point, row) for row in np.eye(self.outputs or 1)]
        return np.reshape(matrices, (*self.shape, self.size, self.size))

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(
            "A native function cannot be pickled: its address holds in this process only"
        )

    def _point(self, x: Any) -> FloatArray:
        return np.atleast_1d(as_floats(x, "x", finite=False))

    def _needs_python(self, call: Call, x0: FloatArray) -> bool:
        """Whether the call brings Python derivatives. Refuses what a C function cannot take."""
        if x0.size != self.size:
            raise ValueError(f"x has {x0.size} entries, but {call.name} takes {self.size}")
        if call.args or call.data:
            raise ValueError(f"{call.name} is native and takes no args; pass them as user_data")
        if call.jac is True or (isinstance(call.jac, str) and call.jac == "cs"):
            raise ValueError(
                f"{call.name} is native, so {call.jac_name} cannot be {call.jac!r}; "
                f"give from_pointer a gradient instead"
            )
        return callable(call.jac) or callable(call.hess) or callable(call.hessp)

    def _through_python(self, call: Call) -> Call:
        keeps_jac = callable(call.jac) or self._jacobian is None
        return call._replace(fun=self, jac=call.jac if keeps_jac else self.jacobian)

    def _arguments(self, call: Call, x0: FloatArray) -> tuple[Any, ...]:
        settings = difference_settings(call, x0)
        return self._values, self._jacobian, self.outputs or 1, self, x0, call.bounds, settings


def _dimension(value: Any, name: str) -> int:
    count = as_count(value, name, least=1)
    if count > _LARGEST:
        raise ValueError(f"{name} must be at most {_LARGEST}, not {value}")
    return count


def _routine(
    function: Any, name: str, forms: list[int], data: int | None, inherited_data: int
) -> tuple[int, int, int, bool, int]:
    pointer = function_pointer(function, name)
    arguments = list(pointer.arguments)
    count = _COUNTS[arguments.pop(0)] if arguments and arguments[0] in _COUNTS else 0
    takes_data = len(arguments) > 1 and arguments[-1] == "void*"
    form = _FORMS.get((pointer.result, *arguments[: -1 if takes_data else None]))
    if form is None or form not in forms or (form == _NUMBER and count):
        wanted = " or ".join(_SIGNATURES[form] for form in forms)
        hint = "; give `outputs` for a function that writes its values" * (form == _WRITES)
        raise TypeError(
            f"{name} must have the signature {wanted}, but has {pointer.signature()}{hint}"
        )
    address = (pointer.user_data or inherited_data) if data is None else data
    return pointer.address, form, count, takes_data, address
