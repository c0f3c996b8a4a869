"""Roots of systems of equations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from talweg import _core
from talweg._arguments import (
    as_arguments,
    as_count,
    as_floats,
    as_number,
    check_callable,
    choose,
    warn_unknown_options,
)
from talweg._core import roots
from talweg._core.monitor import Monitor
from talweg._derivatives.blame import warn_of_derivative
from talweg._errors import warn
from talweg._functions.call import Call
from talweg._functions.prepare import Prepared, prepare_vector_function
from talweg._results.result import OptimizeResult
from talweg._roots.factors import FactoredResult
from talweg._run import Observer, run
from talweg._types import CompileMode, FloatArray

# In the order of SystemMethod in roots/system.hpp.
_METHODS = ("hybr", "newton", "broyden1", "lm")
_LACKING = (
    "broyden2",
    "anderson",
    "linearmixing",
    "diagbroyden",
    "excitingmixing",
    "krylov",
    "df-sane",
)
_XTOL = 1.49012e-8
_Settings = tuple[float, float | None, float, Any, Any, bool]
# Jacobians are stored whole; one of this size takes 1.8 GB.
_MOST_VARIABLES = 15_000
# Options that steer the inner workings of SciPy's methods, and have no counterpart here.
_IGNORED = (
    "gtol",
    "xatol",
    "tol_norm",
    "line_search",
    "jac_options",
    "fnorm",
    "M",
    "eta_strategy",
    "sigma_eps",
    "sigma_0",
)


def root(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str = "hybr",
    jac: Callable[..., Any] | bool | None = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> OptimizeResult:
    """A point where every entry of `fun(x, *args)` is zero.

    `method` is "hybr" (Powell's dogleg), "lm" (Levenberg-Marquardt, which also takes more equations
    than variables), "newton" or "broyden1"; the last two call `callback(x, f)` after each step.
    `jac` is a callable, or True if `fun` returns its Jacobian too. Without it the Jacobian is that
    of the compiled function. `tol` bounds the last step, relative to x. Only "broyden1" takes a
    complex `x0`.

    `options` takes `xtol`, `fatol`, `maxfev`, `maxiter`, `maxtime`, `factor`, `diag`, `band`,
    `eps`, `col_deriv`, `disp` and `textbook`. `success` means that each residual is negligible
    beside the variation of its own equation; otherwise `reason` and `message` say why not. With
    more equations than variables, a checked minimum of the sum of squares is a success too.

    >>> import talweg
    >>> result = talweg.root(lambda x: [x[0] * x[1] - 6, x[0] - x[1] + 1], [1, 1])
    >>> result.success, result.x.round(9).tolist()
    (True, [2.0, 3.0])
    """
    if method != "hybr":
        method = choose(method, "solver", _METHODS + _LACKING)
    if callback is not None and method in ("hybr", "lm"):
        warn(f"Method {method} does not accept callback.", RuntimeWarning)
        callback = None
    if method in _LACKING:
        warn(f"talweg has no method {method!r}, and runs 'broyden1' in its place")
        method = "broyden1"
    settings = dict(options) if options else {}
    if tol is not None:
        settings.setdefault("xtol", as_number(tol, "tol", least=0))
    call = Call(fun, as_arguments(args), jac if callable(jac) else bool(jac) or None)
    solve = _solve_complex if method == "broyden1" and _is_complex(x0) else _solve
    return solve(call, x0, method, callback, settings, compile, history, progress)


def fsolve(
    func: Callable[..., Any],
    x0: Any,
    args: Any = (),
    fprime: Callable[..., Any] | None = None,
    full_output: bool | int = 0,
    col_deriv: bool | int = 0,
    xtol: float = _XTOL,
    maxfev: int = 0,
    band: tuple[int, int] | None = None,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: Any = None,
    *,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> Any:
    """The `x` of `root(func, x0, method="hybr")`, with a RuntimeWarning if that is no root.

    With `full_output` the result is `(x, info, ier, message)`, where `ier` is 1 for a root. `info`
    holds `fvec`, `nfev`, `njev`, the QR factors `fjac`, `r` and `qtf`, and talweg's own fields.

    >>> import talweg
    >>> talweg.fsolve(lambda x: x**3 - 8, 1).round(9).tolist()
    [2.0]
    """
    if fprime is not None:
        check_callable(fprime, "fprime")
    call = Call(func, as_arguments(args), fprime, name="func", jac_name="fprime")
    options: dict[str, Any] = {}
    if xtol is not _XTOL or factor != 100:
        options.update(xtol=xtol, factor=factor)
    if col_deriv or maxfev or epsfcn or band is not None or diag is not None:
        options.update(col_deriv=col_deriv, maxfev=maxfev, eps=epsfcn, band=band, diag=diag)
    result = _solve(call, x0, "hybr", None, options, compile, history, progress)
    if not full_output:
        if not result["success"]:
            warn(result.message, RuntimeWarning)
        return result["x"]
    result._add_factors()
    info = dict(result, fvec=result.fun)
    del info["fun"], info["success"]
    return info.pop("x"), info, info.pop("status"), info.pop("message")


def _solve(
    call: Call,
    x0: Any,
    method: str,
    callback: Callable[..., Any] | None,
    options: dict[str, Any],
    compile: CompileMode,
    history: bool,
    progress: bool,
) -> FactoredResult:
    given = as_floats(x0, "x0")
    start, size = given.flatten(), given.size
    if not 0 < size <= _MOST_VARIABLES:
        raise ValueError(f"x0 must have from 1 to {_MOST_VARIABLES} entries, but has {size}")
    shape = given.shape if method == "broyden1" and given.ndim != 1 else None
    if options or shape is not None:
        call = _adapted(call, options, shape)
    function = prepare_vector_function(call, start, compile)
    outputs = function.core.outputs
    if outputs < size or (outputs > size and method != "lm"):
        raise TypeError(
            f"There is a mismatch between the input and output shape of {call.name}: it returns "
            f"{outputs} values for {size} variables. least_squares takes any number of each"
        )

    limits: dict[str, Any] = {"evaluations": 1000 * (size + 2)}
    settings: _Settings = (_XTOL, None, 100.0, None, None, False)
    if options:
        limits.update(_take_limits(options, method))
        settings = _take_settings(options, method, function, start)
        warn_unknown_options({name: None for name in options if name not in _IGNORED})
    if callback is not None:
        limits["observer"] = _observer(callback, function)
    index = _METHODS.index(method)

    def solve(monitor: Monitor) -> dict[str, Any]:
        found = roots.solve(function.core, start, index, *settings, monitor)
        if outputs == size:
            return found
        from talweg._roots.overdetermined import judged_as_a_fit

        return judged_as_a_fit(found, function.core, monitor)

    try:
        fields = run(
            solve,
            (function,),
            history=history,
            progress=progress,
            **limits,
        )
    except ValueError as error:
        # SciPy reports a Jacobian of the wrong shape as a TypeError here, unlike elsewhere.
        if str(error).startswith(f"The Jacobian from {call.jac_name} has the wrong shape"):
            raise TypeError(*error.args) from None
        raise
    result = FactoredResult(fields)
    result["nfev"], result["njev"], _ = function.core.counts
    result["status"] = 1 if result["success"] else _failure_status(result["reason"], method)
    result["method"] = method
    replaced = result.pop("jacobian_was_wrong")
    # Broyden's updates mend a wrong Jacobian without noticing, but take their time.
    if call.jac and result["success"] and (replaced or result["nfev"] > 15 + 2 * size):
        warn_of_derivative(function, start)
    if replaced:
        result["derivatives"] = "finite-difference"
    if shape is not None:
        result["x"] = result["x"].reshape(shape)
    return result


def _is_complex(x0: Any) -> bool:
    try:
        return bool(np.iscomplexobj(x0))
    except ValueError:  # It is ragged, which `as_floats` will say.
        return False


def _solve_complex(
    call: Call,
    x0: Any,
    method: str,
    callback: Callable[..., Any] | None,
    options: dict[str, Any],
    compile: CompileMode,
    history: bool,
    progress: bool,
) -> FactoredResult:
    """As a real system in the real and imaginary parts, so `fun` need not be analytic."""
    check_callable(call.fun, call.name)
    if callback is not None:
        check_callable(callback, "callback")
    if call.jac:
        warn(f"Method {method} does not use the jacobian (jac) of complex numbers.", RuntimeWarning)
    fun, paired, shape = call.fun, call.jac is True, np.shape(x0)

    def in_parts(parts: FloatArray, *args: Any) -> Any:
        values = fun(_joined(parts).reshape(shape), *args)
        return _split(values[0] if paired else values)

    report = callback and (lambda x, values: callback(_joined(x), _joined(values)))
    real = call._replace(fun=in_parts, jac=None)
    result = _solve(real, _split(x0), method, report, options, compile, history, progress)
    result["x"], result["fun"] = _joined(result["x"]).reshape(shape), _joined(result["fun"])
    if history:
        result["history"]["x"] = _joined(result["history"]["x"])
    return result


def _split(values: Any) -> Any:
    flat = np.asarray(values).reshape(-1)
    return np.concatenate([flat.real, flat.imag])


def _joined(parts: Any) -> Any:
    half = parts.shape[-1] // 2
    return parts[..., :half] + 1j * parts[..., half:]


def _adapted(call: Call, options: dict[str, Any], shape: tuple[int, ...] | None) -> Call:
    """The call on a flat x, with a Jacobian that has one row per equation."""
    if noise := options.pop("eps", None):
        call = call._replace(relative_step=as_number(noise, "eps", least=0) ** 0.5)
    if options.pop("col_deriv", False) and call.jac is not None:
        call = _transposed(call)
    if shape is not None:
        check_callable(call.fun, call.name)
        jac = _reshaping(call.jac, shape) if callable(call.jac) else call.jac
        call = call._replace(fun=_reshaping(call.fun, shape), jac=jac)
    return call


def _reshaping(routine: Callable[..., Any], shape: tuple[int, ...]) -> Callable[..., Any]:
    return lambda x, *args: routine(x.reshape(shape), *args)


def _transposed(call: Call) -> Call:
    fun, jac = call.fun, call.jac
    if jac is not True:
        return call._replace(jac=lambda x, *args: np.transpose(jac(x, *args)))

    def both(x: FloatArray, *args: Any) -> tuple[Any, Any]:
        values, columns = fun(x, *args)
        return values, np.transpose(columns)

    return call._replace(fun=both)


def _take_limits(options: dict[str, Any], method: str) -> dict[str, Any]:
    # For "lm", SciPy's maxiter counts evaluations. Zero asks for the default.
    targets = {
        "maxfev": "evaluations",
        "maxiter": "evaluations" if method == "lm" else "iterations",
        "nit": "iterations",
    }
    limits: dict[str, Any] = {"table": bool(options.pop("disp", False))}
    for name, target in targets.items():
        if value := options.pop(name, None):
            limits[target] = as_count(value, name)
    if (seconds := options.pop("maxtime", None)) is not None:
        limits["seconds"] = as_number(seconds, "maxtime", least=0)
    return limits


def _take_settings(
    options: dict[str, Any],
    method: str,
    function: Prepared[_core.VectorFunction],
    start: FloatArray,
) -> _Settings:
    """The arguments of `roots.solve` from the tolerance to `textbook`."""
    residuals = []
    if (fatol := options.pop("fatol", None)) is not None and fatol != np.inf:
        residuals.append(as_number(fatol, "fatol", least=0))
    if (ftol := options.pop("ftol", None)) is not None and ftol != np.inf and method != "lm":
        first = float(np.abs(function.core.values(start)).max())
        residuals.append(as_number(ftol, "ftol", least=0) * first)
    xtol = options.pop("xtol", None)
    if xtol is None or xtol == np.inf:
        xtol = 0.0 if residuals else _XTOL

    factor = as_number(options.pop("factor", 100.0), "factor")
    if not 0 < factor < np.inf:
        raise ValueError(f"factor must be positive and finite, not {factor}")
    if (diag := options.pop("diag", None)) is not None:
        diag = as_floats(diag, "diag")
        if diag.size != start.size or not (diag > 0).all():
            raise ValueError(f"diag must hold {start.size} positive numbers, one per variable")
    if (band := options.pop("band", None)) is not None:
        if np.shape(band) != (2,):
            raise ValueError(f"band must hold the numbers of sub- and superdiagonals, not {band}")
        band = (as_count(band[0], "band"), as_count(band[1], "band"))
    textbook = bool(options.pop("textbook", False))
    tolerance = as_number(xtol, "xtol", least=0)
    return tolerance, min(residuals, default=None), factor, diag, band, textbook


def _observer(callback: Callable[..., Any], function: Prepared[_core.VectorFunction]) -> Observer:
    check_callable(callback, "callback")

    def observe(iteration: int, x: FloatArray, value: float, evaluations: int) -> bool:
        try:
            callback(x, function.core.values(x))
        except StopIteration:
            return False
        return True

    return observe


def _failure_status(reason: str, method: str) -> int:
    """MINPACK's codes for "hybr" and "lm", and those of SciPy's quasi-Newton methods."""
    if method == "lm":
        return 5 if reason.endswith("_limit") else 8
    if method == "broyden1" or reason.endswith("_limit"):
        return 2
    return 4 if reason == "not_a_root" else 5
