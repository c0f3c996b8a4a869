"""Roots within a change of sign."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._arguments import as_arguments, as_number
from talweg._core import roots
from talweg._core.monitor import Monitor
from talweg._functions.call import Call
from talweg._results.result import make_result
from talweg._roots.common import Default, as_root_result, prepare_scalar
from talweg._run import run
from talweg._types import CompileMode

# In the order of BracketMethod in roots/scalar.hpp.
METHODS = ("brentq", "bisect", "brenth", "ridder", "toms748")
XTOL = 2e-12
RTOL = 4 * 2.0**-52
MAXITER = Default(100)
# Brent's method can need the square of bisection's steps, as it does at a multiple root.
_GENEROUS_LIMIT = 5000


def solve_between(
    method: str,
    f: Callable[..., Any],
    a: Any,
    b: Any,
    args: Any,
    xtol: float = XTOL,
    rtol: float = RTOL,
    maxiter: int = MAXITER,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
    bare: bool = False,
) -> Any:
    """Raises ValueError if the ends do not differ in sign; other failures are in the result.

    With `bare`, a success may give just the root: building a result takes as long as the solve.
    """
    limit = _GENEROUS_LIMIT if maxiter is MAXITER else operator.index(maxiter)
    if limit < 0:
        raise ValueError(f"maxiter must be >= 0, not {limit}")
    absolute = None if xtol is XTOL else as_number(xtol, "xtol")
    if absolute is not None and absolute <= 0:
        raise ValueError(f"xtol too small ({absolute:g} <= 0)")
    if rtol is not RTOL and (rtol := as_number(rtol, "rtol")) < RTOL:
        raise ValueError(f"rtol too small ({rtol:g} < {RTOL:g})")
    a = float(a) if type(a) in (int, float) else as_number(a, "a")
    b = float(b) if type(b) in (int, float) else as_number(b, "b")
    if not (math.isfinite(a) and math.isfinite(b)):
        raise ValueError(f"The ends of the bracket must be finite, but are {a} and {b}")

    call = Call(f, as_arguments(args), scalar_argument=True, name="f")
    function = prepare_scalar(call, np.array([a]), compile)
    code = METHODS.index(method)
    limit = min(limit, 2**62)
    if history or progress or function.fallback is None:
        result = run(
            lambda monitor: roots.between(function.core, a, b, code, absolute, rtol, monitor),
            (function,),
            iterations=limit,
            history=history,
            progress=progress,
        )
    else:
        monitor = Monitor(limit, None, None, False, None, None)
        fields = roots.between(function.core, a, b, code, absolute, rtol, monitor)
        if bare and fields["success"]:
            return fields["x"].item()
        result = make_result(fields)
        result.update(nit=monitor.iterations, execution="python", fallback=function.fallback)
    if result["reason"] == "no_bracket":
        raise ValueError(result["message"])
    result["derivatives"] = "none"
    as_root_result(result, result["x"].item(), function.core.counts[0], method)
    if result["reason"] == "not_finite":
        result["flag"] = f"The function value at x={result.root} is NaN; solver cannot continue."
    return result
