"""The state that SciPy's trust-constr shows its callback."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from talweg._constrained.parts import Part, as_list, prepare_constraints
from talweg._constrained.trust_constr import WITHOUT_COUNTERPART
from talweg._functions.call import Call
from talweg._functions.prepare import Prepared, prepare_objective
from talweg._least_squares.linear import nnls
from talweg._results.result import OptimizeResult
from talweg._types import CompileMode, FloatArray

_MEASURED = ("grad", "lagrangian_grad", "optimality", "constr", "constr_violation")


class _State(OptimizeResult):
    """Gains the fields that take evaluations when one of them is first read."""

    def __init__(self, fields: dict[str, Any], measure: Callable[[], dict[str, Any]]) -> None:
        object.__setattr__(self, "_measure", measure)
        super().__init__(fields)

    def __missing__(self, name: str) -> Any:
        if name not in _MEASURED:
            raise KeyError(name)
        self.update(self._measure())
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in _MEASURED or super().__contains__(name)

    def get(self, name: str, default: Any = None, /) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class States:
    """Makes the states of one run. Its functions are its own, so reading one disturbs no solver."""

    def __init__(
        self, call: Call, start: FloatArray, constraints: Any, upward: bool, compile: CompileMode
    ) -> None:
        self._call, self._start, self._constraints = call, start, constraints
        self._sign, self._compile = -1 if upward else 1, compile
        self._began = time.perf_counter()

    def __call__(self, progress: OptimizeResult) -> OptimizeResult:
        x, elapsed = progress["x"].copy(), time.perf_counter() - self._began
        fields = {**progress, **WITHOUT_COUNTERPART, "niter": progress["nit"]}
        return _State(fields | {"execution_time": elapsed}, lambda: self._measure(x))

    @cached_property
    def _problem(self) -> tuple[list[Prepared[Any]], list[Part]]:
        settings = (self._call, self._start, self._compile)
        parts, functions = prepare_constraints(as_list(self._constraints), *settings)
        return [prepare_objective(*settings), *functions], parts

    def _measure(self, x: FloatArray) -> dict[str, Any]:
        functions, parts = self._problem
        for function in functions:
            function.confirm(x)
        gradient = functions[0].core.value_and_gradient(x)[1]
        lower, upper = self._call.bounds or (-np.inf, np.inf)
        left = self._sign * gradient
        outputs, violation = [], 0.0
        if parts:
            normals = [np.eye(x.size)[x <= lower], -np.eye(x.size)[x >= upper]]
            for rows, low, high in parts:
                values, jacobian = (
                    (rows @ x, rows)
                    if isinstance(rows, np.ndarray)
                    else rows.values_and_jacobian(x)
                )
                near = np.where(low == high, np.inf, 1e-8 * (np.abs(jacobian) @ np.abs(x)))
                normals += [jacobian[values - low <= near], -jacobian[high - values <= near]]
                violation = np.maximum(low - values, values - high).max(initial=violation)
                outputs.append(values)
            # Only multipliers of the right sign count, or every vertex would look optimal.
            columns = np.vstack(normals).T
            if columns.size and np.isfinite(columns).all() and np.isfinite(left).all():
                left = left - columns @ nnls(columns, left)[0]
        else:
            left[((x <= lower) & (left > 0)) | ((x >= upper) & (left < 0))] = 0
        return {
            "grad": gradient,
            "lagrangian_grad": self._sign * left,
            "optimality": float(np.abs(left).max()),
            "constr": outputs + [x.copy()] * (self._call.bounds is not None),
            "constr_violation": float(violation),
        }
