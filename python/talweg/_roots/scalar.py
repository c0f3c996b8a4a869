"""Roots of a function of one variable."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from talweg._arguments import (
    as_arguments,
    check_callable,
    check_unmasked,
    choose,
    warn_unknown_options,
)
from talweg._errors import warn
from talweg._functions.kernel import Kernel
from talweg._results.result import OptimizeResult
from talweg._roots import bracketing, iterating
from talweg._roots.bracketing import solve_between
from talweg._roots.iterating import Equation, solve_from
from talweg._types import CompileMode

_METHODS = (*bracketing.METHODS, *iterating.METHODS)


class ArrayRoots(NamedTuple):
    """What `newton` returns for an array of starts with `full_output=True`."""

    root: Any
    converged: Any
    zero_der: Any


def brentq(
    f: Callable[..., Any],
    a: float,
    b: float,
    args: Any = (),
    xtol: float = bracketing.XTOL,
    rtol: float = bracketing.RTOL,
    maxiter: int = bracketing.MAXITER,
    full_output: bool = False,
    disp: bool = True,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> Any:
    """A root of `f(x, *args)` between `a` and `b`, where it differs in sign, by Brent's method.

    The root is within `xtol + rtol * abs(x)`. With `full_output` the result is `(x, info)`, and
    `info` is as from `root_scalar`. Unless `disp` is false, a pole or running out of iterations
    raises RuntimeError, and a jump across zero gives its position with a warning.

    >>> import talweg
    >>> round(talweg.brentq(lambda x: x**2 - 2, 0, 2), 9)
    1.414213562
    """
    result = solve_between(
        "brentq", f, a, b, args, xtol, rtol, maxiter, compile, history, progress, not full_output
    )
    return _bracketed_answer(result, full_output, disp)


def bisect(
    f: Callable[..., Any],
    a: float,
    b: float,
    args: Any = (),
    xtol: float = bracketing.XTOL,
    rtol: float = bracketing.RTOL,
    maxiter: int = bracketing.MAXITER,
    full_output: bool = False,
    disp: bool = True,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> Any:
    """As `brentq`, but by halving the interval at each step.

    >>> import talweg
    >>> x, info = talweg.bisect(lambda x: x**2 - 2, 0, 2, full_output=True, history=True)
    >>> round(x, 9), info.history.x[1:4].tolist()
    (1.414213562, [1.0, 1.5, 1.25])
    """
    result = solve_between(
        "bisect", f, a, b, args, xtol, rtol, maxiter, compile, history, progress, not full_output
    )
    return _bracketed_answer(result, full_output, disp)


def _bracketed_answer(result: Any, full_output: bool, disp: bool) -> Any:
    if type(result) is float:
        return result
    if not result["success"]:
        if result.reason == "not_finite":
            raise ValueError(result.flag)
        # Programs use bisection to find thresholds, so a jump must not stop them.
        if disp and result.reason == "not_a_root":
            warn(result.message)
        elif disp:
            raise _failure(result)
    return (result["root"], result) if full_output else result["root"]


def _failure(result: OptimizeResult) -> RuntimeError:
    summary = f"Failed to converge after {result.iterations} iterations, value is {result.root}."
    if result.reason == "zero_derivative":
        return RuntimeError(f"{result.message.partition('. ')[0]}. {summary}")
    return RuntimeError(f"{summary} {result.message}")


def newton(
    func: Callable[..., Any],
    x0: Any,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    tol: float = iterating.TOL,
    maxiter: int = iterating.MAXITER,
    fprime2: Callable[..., Any] | None = None,
    x1: Any = None,
    rtol: float = 0.0,
    full_output: bool = False,
    disp: bool = True,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> Any:
    """A root of `func(x, *args)` near `x0`, which may be complex.

    Runs the secant method, Newton's if `fprime` is given, or Halley's if `fprime2` is too, until
    the step is within `tol + rtol * abs(x)` and the residual confirms a root. A failure raises
    RuntimeError unless `disp` is false. With `full_output` the result is `(x, info)`, and `info` is
    as from `root_scalar`.

    An array `x0` solves one equation per entry, with `func` acting on the whole array. Then
    `full_output` gives the arrays `(root, converged, zero_der)`, and failures raise only if all
    entries fail.

    >>> import talweg
    >>> print(talweg.newton(lambda x: x**3 - 8, 3, lambda x: 3 * x**2).round(9))
    2.0
    >>> talweg.newton(lambda x: x**2 - [4, 9], [1, 1]).round(9).tolist()
    [2.0, 3.0]
    """
    if fprime is None:
        method, fprime2 = "secant", None
    else:
        method, fprime2 = ("halley", fprime2) if fprime2 else ("newton", None)
    arguments = tuple(args) if isinstance(args, list | np.ndarray) else as_arguments(args)
    check_callable(func, "func")
    returned = None

    def noting(*point: Any) -> Any:
        nonlocal returned
        return (returned := func(*point))

    runs_in_python = compile in ("auto", False) and type(func) is not Kernel
    equation = Equation(noting if runs_in_python else func, fprime, fprime2, arguments, "func")
    result = solve_from(
        method, equation, x0, x1, tol, rtol, maxiter, False, compile, history, progress
    )
    if type(returned) is np.ndarray and returned.ndim > np.ndim(result["root"]) == 0:
        # SciPy's iterates take on the shape of the function's values.
        result["root"] = np.full(returned.shape, result["root"])
    if "zero_der" in result:
        _report_array_failures(result)
        if full_output and not history:
            return ArrayRoots(result.root, result.converged, result.zero_der)
    elif not result["success"]:
        _report_failure(result, disp)
    return (result["root"], result) if full_output else result["root"]


def _report_failure(result: OptimizeResult, disp: bool) -> None:
    flat = result.message.startswith(("Derivative was zero", "Tolerance of"))
    if disp:
        raise _failure(result)
    if flat:
        warn(result.message, RuntimeWarning)


def _report_array_failures(result: OptimizeResult) -> None:
    if result.success:
        return
    if result.zero_der.any():
        share = "all" if result.zero_der.all() else "some"
        warn(f"{share} derivatives were zero", RuntimeWarning)
        return
    share = "some" if result.converged.any() else "all"
    message = f"{share} failed to converge after {result.iterations} iterations. {result.message}"
    if share == "all":
        raise RuntimeError(message)
    warn(message, RuntimeWarning)


def root_scalar(
    f: Callable[..., Any],
    args: Any = (),
    method: str | None = None,
    bracket: Any = None,
    fprime: Callable[..., Any] | bool | None = None,
    fprime2: Callable[..., Any] | bool | None = None,
    x0: Any = None,
    x1: Any = None,
    xtol: float | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> OptimizeResult:
    """A root of `f(x, *args)`, within `bracket` or from `x0`.

    `method` is "brentq", "brenth", "ridder", "toms748" or "bisect" within a bracket, and "newton",
    "secant" or "halley" from a start. By default it follows from the arguments.
    Newton's method without `fprime` takes the exact derivative of the compiled function.
    `fprime=True` or `fprime2=True` means that `f` returns its derivatives after its value.

    The result holds `root`, `converged`, `flag`, `iterations`, `function_calls` and `method`;
    `reason` and `message` tell a cycle, divergence, a zero derivative, a pole and a jump apart.

    >>> import talweg
    >>> result = talweg.root_scalar(lambda x: 1 / (x**2 - 2), bracket=(0, 2))
    >>> result.converged, result.reason
    (False, 'pole')
    """
    given = {"xtol": xtol, "rtol": rtol, "maxiter": maxiter, **(options or {})}
    if "tol" in given:
        given["xtol"] = given.pop("tol")
    settings: dict[str, Any] = {"compile": compile, "history": history, "progress": progress}
    for name in ("xtol", "rtol", "maxiter"):
        if (value := given.pop(name)) is not None:
            settings[name] = value
    textbook = given.pop("textbook", False)
    warn_unknown_options(given)

    if method:
        method = choose(method, "solver", _METHODS)
    elif bracket is not None:
        method = "brentq"
    elif x0 is None:
        raise ValueError("Unable to select a solver: give a bracket or a starting point x0")
    elif fprime2 is True or (fprime and fprime2):
        method = "halley"
    else:
        method = "newton" if fprime or x1 is None else "secant"

    equation, joint = _as_equation(f, fprime, fprime2, as_arguments(args), method)
    if method in iterating.METHODS:
        if x0 is None:
            raise ValueError(f"x0 must not be None for {method}")
        result = solve_from(method, equation, x0, x1, textbook=textbook, **settings)
        if not result["success"]:
            _report_failure(result, disp=False)
    else:
        check_unmasked(bracket, "bracket")
        if not hasattr(bracket, "__len__") or getattr(bracket, "ndim", 1) == 0 or len(bracket) < 2:
            raise ValueError(f"Bracket needed for {method}: give bracket=(a, b)")
        a, b, *_ = bracket
        result = solve_between(method, equation.f, a, b, equation.args, **settings)
    if joint is not None:
        result["function_calls"] = joint.calls
    return result


class _Joint:
    """A function that returns its derivatives after its value, called once per point."""

    def __init__(self, f: Callable[..., Any]) -> None:
        check_callable(f, "f")
        self.f = f
        self.calls = 0
        self.x: Any = None
        self.values: Any = None

    def part(self, order: int) -> Callable[..., Any]:
        def evaluate(x: Any, *args: Any) -> Any:
            if self.x is None or (x != self.x).any():
                self.values, self.x = self.f(x, *args), x
                self.calls += 1
            return self.values[order]

        return evaluate


def _as_equation(
    f: Callable[..., Any], fprime: Any, fprime2: Any, args: tuple[Any, ...], method: str
) -> tuple[Equation, _Joint | None]:
    joint = None
    with_second = bool(fprime2) and not callable(fprime2)
    if with_second or (fprime and not callable(fprime)):
        joint = _Joint(f)
        f, fprime, fprime2 = joint.part(0), joint.part(1), joint.part(2) if with_second else fprime2
    if method == "halley":
        for derivative, name in ((fprime, "fprime"), (fprime2, "fprime2")):
            if not derivative:
                raise ValueError(f"{name} must be specified for halley")
        return Equation(f, fprime, fprime2, args, "f"), joint
    return Equation(f, fprime if fprime and method == "newton" else None, None, args, "f"), joint
