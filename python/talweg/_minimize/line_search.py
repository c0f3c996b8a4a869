"""One line search, on its own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from talweg import _core
from talweg._arguments import as_count, as_floats, as_number, as_start, check_callable
from talweg._core.minimize import line_search as _search
from talweg._errors import warn
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective
from talweg._minimize.options import line_search_kind
from talweg._types import CompileMode, FloatArray


class LineSearchWarning(RuntimeWarning):
    """No step met the search's conditions."""


class _Line:
    """What the C++ search calls. Remembers the last point that it was asked about."""

    def __init__(
        self,
        objective: _core.Objective,
        origin: FloatArray,
        direction: FloatArray,
        condition: Callable[..., Any] | None,
    ) -> None:
        self._objective, self._origin, self._direction = objective, origin, direction
        self._condition = condition
        self._step, self._x = 0.0, origin
        self.last_value = math.nan
        self.last_gradient: FloatArray | None = None

    def value(self, step: float) -> float:
        self._step, self._x = step, self._origin + step * self._direction
        self.last_value, self.last_gradient = self._objective.value(self._x), None
        return self.last_value

    def slope(self) -> float:
        if self.last_gradient is None:
            self.last_gradient = self._objective.value_and_gradient(self._x)[1]
        return float(self.last_gradient @ self._direction)

    def acceptable(self) -> bool:
        state = self._step, self._x, self.last_value, self.last_gradient
        return self._condition is None or bool(self._condition(*state))

    def curvature_bound(self) -> float:
        eigenvalues = np.linalg.eigvalsh(self._objective.hessian(self._origin))
        return float(np.abs(eigenvalues).max() * (self._direction @ self._direction))


def line_search(
    f: Callable[..., Any],
    myfprime: Callable[..., Any] | None,
    xk: Any,
    pk: Any,
    gfk: Any = None,
    old_fval: float | None = None,
    old_old_fval: float | None = None,
    args: tuple[Any, ...] = (),
    c1: float = 1e-4,
    c2: float = 0.9,
    amax: float | None = None,
    extra_condition: Callable[..., Any] | None = None,
    maxiter: int = 10,
    *,
    method: str = "strong-wolfe",
    step: float | None = None,
    compile: CompileMode = "auto",
) -> tuple[float | None, int, int, float | None, float, FloatArray | None]:
    """Find a step length along the direction `pk` from `xk`, as `scipy.optimize.line_search` does.

    `myfprime` is the gradient, or None to have it derived. `method` is "strong-wolfe", "wolfe",
    "armijo", "exact", "fixed", "adaptive" or "curvature", and `step` is the first trial.

    Returns the step, the numbers of function and gradient evaluations, the new value, the old value
    and the new gradient. If no step is found, it warns, and what is new is None.

    >>> import talweg
    >>> found = talweg.line_search(lambda x: x @ x, None, [3.0, 4.0], [-6.0, -8.0], method="exact")
    >>> round(found[0], 10), round(found[3], 10)
    (0.5, 0.0)
    """
    origin, direction = as_start(xk, "xk"), as_start(pk, "pk")
    if direction.shape != origin.shape:
        raise ValueError(f"pk has {direction.size} entries, but xk has {origin.size}")
    if not 0 < c1 < c2 < 1:
        raise ValueError("'c1' and 'c2' do not satisfy '0 < c1 < c2 < 1'.")
    for name, given in (("myfprime", myfprime), ("extra_condition", extra_condition)):
        if given is not None:
            check_callable(given, name)
    kind = line_search_kind(method, "method")
    longest = math.inf if amax is None else as_number(amax, "amax", least=0)
    # SciPy allows that many trials to find a bracket, and then as many again within it.
    trials = min(as_count(maxiter, "maxiter"), 10**6) + 10

    call = Call(f, tuple(args), myfprime, name="f", jac_name="myfprime")
    function = prepare_objective(call, origin, compile)
    objective = function.core
    value = objective.value(origin) if old_fval is None else as_number(old_fval, "old_fval")
    gradient = objective.value_and_gradient(origin)[1] if gfk is None else as_floats(gfk, "gfk")
    if gradient.size != origin.size:
        raise ValueError(f"gfk has {gradient.size} entries, but xk has {origin.size}")
    slope = float(gradient.ravel() @ direction)

    first_trial = 1.0 if step is None else as_number(step, "step", least=1e-300)
    if step is None and old_old_fval is not None and slope < 0 and value < old_old_fval:
        # The same decrease as last time (Nocedal & Wright, 2nd ed., equation 3.60).
        first_trial = min(1.0, 2.02 * (value - old_old_fval) / slope)

    line = _Line(objective, origin, direction, extra_condition)
    settings = kind, value, slope, first_trial, c1, c2, longest, trials
    found, satisfied = _search(line, *settings) if slope < 0 < longest else (0.0, False)
    if not function.confirm(origin + found * direction):
        found, satisfied = _search(line, *settings) if slope < 0 < longest else (0.0, False)
    if not satisfied:
        cause = "" if slope < 0 else ": pk is not a direction of descent"
        warn(f"The line search algorithm did not converge{cause}", LineSearchWarning)
        return None, *objective.counts[:2], None, value, None
    line.slope()
    return found, *objective.counts[:2], line.last_value, value, line.last_gradient
