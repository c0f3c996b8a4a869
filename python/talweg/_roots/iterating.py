"""Roots from a starting point: one real number, a complex one, or an array of either."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from talweg._arguments import as_floats, as_number, check_callable
from talweg._core import roots
from talweg._core.monitor import Monitor
from talweg._errors import TraceError
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective
from talweg._results.result import OptimizeResult, make_result
from talweg._roots.common import Default, as_root_result, prepare_scalar
from talweg._run import run
from talweg._types import CompileMode

TOL = 1.48e-8
MAXITER = Default(50)
# Each method's position is the number of derivatives that it uses.
METHODS = ("secant", "newton", "halley")


class Equation(NamedTuple):
    """A function and the derivatives that the method is to use."""

    f: Callable[..., Any]
    fprime: Callable[..., Any] | None
    fprime2: Callable[..., Any] | None
    args: tuple[Any, ...]
    name: str


class _Settings(NamedTuple):
    order: int
    absolute: float | None
    relative: float
    iterations: int | None
    textbook: bool


def solve_from(
    method: str,
    equation: Equation,
    x0: Any,
    x1: Any,
    xtol: float = TOL,
    rtol: float = 0.0,
    maxiter: int = MAXITER,
    textbook: bool = False,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> OptimizeResult:
    """From several starts, `converged` and `zero_der` are arrays of their shape."""
    absolute = None if xtol is TOL else as_number(xtol, "tol")
    if absolute is not None and absolute <= 0:
        raise ValueError(f"tol too small ({absolute:g} <= 0)")
    limit = None if maxiter is MAXITER else min(operator.index(maxiter), 2**62)
    if limit is not None and limit < 1:
        raise ValueError("maxiter must be greater than 0")
    relative = as_number(rtol, "rtol", least=0)
    settings = _Settings(METHODS.index(method), absolute, relative, limit, bool(textbook))

    for derivative, name in ((equation.fprime, "fprime"), (equation.fprime2, "fprime2")):
        if derivative is not None:
            check_callable(derivative, name)

    start, second = _as_numbers(x0, "x0"), None
    if x1 is not None and method == "secant":
        second = _as_numbers(x1, "x1")
        if second.size != 1 and second.shape != start.shape:
            raise ValueError(f"x1 has shape {second.shape}, but x0 has shape {start.shape}")
        if (second == start).any():
            raise ValueError("x1 and x0 must be different")

    if start.ndim == 0 and start.dtype == float and (second is None or second.dtype == float):
        try:
            return _solve_real(equation, start, second, settings, compile, history, progress)
        except (TypeError, ValueError):
            if not _is_complex_at(equation, start[()]):
                raise
    return _solve_elementwise(equation, start, second, settings, compile, history, progress)


def _as_numbers(value: Any, name: str) -> Any:
    if type(value) is float or not np.iscomplexobj(value):
        array: Any = as_floats(value, name)
    else:
        array = np.asarray(value, complex)
        as_floats(np.abs(array), name)
    if array.size == 0:
        raise ValueError(f"{name} is empty; it needs at least one starting point")
    return array


def _is_complex_at(equation: Equation, x: Any) -> bool:
    try:
        return bool(np.iscomplexobj(equation.f(x, *equation.args)))
    except Exception:
        return False


def _solve_real(
    equation: Equation,
    start: Any,
    second: Any,
    settings: _Settings,
    compile: CompileMode,
    history: bool,
    progress: bool,
) -> OptimizeResult:
    f, fprime, fprime2, args, name = equation
    call = Call(f, args, fprime, fprime2, scalar_argument=True, name=name, jac_name="fprime")
    prepare = prepare_objective if settings.order and fprime is None else prepare_scalar
    function = prepare(call, start.reshape(1), compile)
    x0, x1 = start.item(), None if second is None else second.item()
    result = run(
        lambda monitor: roots.iterate(function.core, x0, x1, False, *settings, monitor),
        (function,),
        history=history,
        progress=progress,
    )
    if settings.order == 0:
        result["derivatives"] = "none"
    values, slopes, curvatures = function.core.counts
    calls = values if result["derivatives"] == "finite-difference" else values + slopes + curvatures
    as_root_result(result, result["x"][0], calls, METHODS[settings.order])
    return result


class _Evaluator:
    """Calls an equation on the flat arrays that the solver asks for."""

    def __init__(self, equation: Equation, start: Any, keeps_history: bool) -> None:
        check_callable(equation.f, equation.name)
        self.equation = equation
        self.shape = start.shape
        self.calls = 0
        self.visits: list[tuple[Any, Any]] | None = [] if keeps_history else None

    def __call__(self, flat: Any, order: int) -> list[Any]:
        f, fprime, fprime2, _, name = self.equation
        x = flat.reshape(self.shape)
        values = [self._flatten(self._call(f, x), name, x)]
        if order and fprime is None:
            step = 1.5e-8 * np.where(x == 0, 1, abs(x))
            moved = self._flatten(self._call(f, x + step), name, x)
            values.append((moved - values[0]) / step.ravel())
        elif order:
            values.append(self._flatten(self._call(fprime, x), "fprime", x))
        if order == 2:
            values.append(self._flatten(self._call(fprime2, x), "fprime2", x))
        if self.visits is not None:
            self.visits.append((x, values[0].reshape(self.shape)))
        return values

    def _call(self, routine: Any, x: Any) -> Any:
        self.calls += 1
        return routine(x.copy()[()], *self.equation.args)

    def _flatten(self, returned: Any, name: str, x: Any) -> Any:
        if not np.iscomplexobj(returned):
            array: Any = as_floats(returned, f"The result of {name}", finite=False)
        elif x.dtype == complex:
            array = np.asarray(returned)
        else:
            raise _ComplexValues
        if array.size == 1:
            return np.full(x.size, array.item())
        if array.size != x.size:
            raise ValueError(f"{name} returned shape {array.shape}, but x0 has shape {x.shape}")
        return array.flatten()


class _ComplexValues(Exception):
    """A real start gave complex values, so the iteration must be complex too."""


def _solve_elementwise(
    equation: Equation,
    start: Any,
    second: Any,
    settings: _Settings,
    compile: CompileMode,
    history: bool,
    progress: bool,
) -> OptimizeResult:
    fallback = "Complex numbers and arrays of starts are not compiled."
    if compile not in ("auto", True, False):
        raise ValueError(f"compile must be 'auto', True or False, not {compile!r}")
    if compile is True:
        raise TraceError(fallback)
    evaluate = _Evaluator(equation, start, history)
    x1 = None if second is None else np.resize(second, start.shape)
    is_complex = np.iscomplexobj(start) or np.iscomplexobj(second)
    bar = None
    if progress:
        from talweg._results.display import IterationBar

        bar = IterationBar()
    monitor = Monitor(None, None, None, False, None, bar)
    try:
        result = make_result(roots.iterate(evaluate, start, x1, is_complex, *settings, monitor))
    except _ComplexValues:
        start = start.astype(complex)
        return _solve_elementwise(equation, start, second, settings, compile, history, progress)
    finally:
        if bar is not None:
            bar.close(monitor.iterations)

    converged, flat = result.pop("converged"), result.pop("zero_der")
    root = result["x"].reshape(start.shape)[()]
    as_root_result(result, root, evaluate.calls, METHODS[settings.order])
    if start.size > 1:
        result.update(converged=converged.reshape(start.shape), zero_der=flat.reshape(start.shape))
    source = "finite-difference" if equation.fprime is None else "user"
    result["derivatives"] = source if settings.order else "none"
    result.update(execution="python", fallback=fallback)
    if evaluate.visits is not None:
        points, values = map(np.array, zip(*evaluate.visits, strict=True))
        result["history"] = OptimizeResult(x=points, fun=values, step=abs(np.diff(points, axis=0)))
    return result
