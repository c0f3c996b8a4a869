"""The calls of `minimize` and `maximize` that another solver answers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._arguments import check_callable
from talweg._errors import warn
from talweg._functions.call import Call
from talweg._functions.wrappers import remembering
from talweg._minimize.options import convert_limits
from talweg._results.result import OptimizeResult
from talweg._run import Observer, scipy_observer
from talweg._types import FloatArray

_SIGNED_FIELDS = (
    "fun",
    "jac",
    "hess",
    "hess_inv",
    "multipliers",
    "bound_multipliers",
    "v",
    "lagrangian_grad",
)
# The options of other methods that mean the same to SQP.
_SHARED_OPTIONS = ("maxiter", "maxfev", "maxfun", "maxtime", "disp")


def run_constrained(
    method: str,
    upward: bool,
    call: Call,
    start: FloatArray,
    constraints: Any,
    options: dict[str, Any],
    observer: Observer | None,
    others: dict[str, Any],
) -> OptimizeResult:
    from talweg._constrained.sqp import minimize_constrained

    if method in ("trust-constr", "COBYLA", "COBYQA"):
        warn(f"talweg has no method {method}. Running SLSQP, the nearest that it has.")
    elif method not in ("auto", "SLSQP"):
        warn(f"Method {method} cannot handle constraints. Running SLSQP.", RuntimeWarning)
    if method not in ("auto", "SLSQP"):
        options = {name: options[name] for name in _SHARED_OPTIONS if name in options}
        convert_limits(method, options, start.size, differenced=not call.jac)
    if upward:
        call = _negated(call)
        observer = observer and _with_sign_restored(observer)
    settings: dict[str, Any] = {
        "options": options,
        "observer": observer,
        "by_constraint": method == "trust-constr",
    }
    settings |= others
    try:
        result = minimize_constrained(call, start, constraints, **settings)
    except ValueError as error:
        # SciPy's SLSQP ignores one more entry at the end of a gradient.
        message = str(error)
        padded = message.startswith("The gradient from") and message.endswith(
            f"({start.size + 1},)"
        )
        if not padded or method not in ("auto", "SLSQP"):
            raise
        result = minimize_constrained(_without_padding(call), start, constraints, **settings)
    result["fun"] = np.float64(result["fun"])
    return _restore_signs(result) if upward else result


def run_custom_method(
    method: Callable[..., Any], upward: bool, call: Call, start: FloatArray, others: dict[str, Any]
) -> OptimizeResult:
    """Call a minimizer of the user's with the arguments that SciPy would give it."""
    if upward:
        call = _negated(call)
    fun, jac = call.fun, call.jac if callable(call.jac) else None
    if call.jac is True:
        both = remembering(call.fun)
        fun, jac = (lambda *point: both(*point)[0]), (lambda *point: both(*point)[1])
    result: OptimizeResult = method(
        fun, start, args=call.args, jac=jac, hess=call.hess, hessp=call.hessp, **others
    )
    return _restore_signs(result) if upward else result


def state_observer(
    callback: Callable[..., Any], state_of: Callable[[OptimizeResult], OptimizeResult]
) -> Observer | None:
    """Adapt trust-constr's `callback(x, state)`, which returns True to end the run."""
    import inspect

    check_callable(callback, "callback")
    try:
        signature = inspect.signature(callback)
        if not (wants_result := set(signature.parameters) == {"intermediate_result"}):
            signature.bind(None, None)
    except (TypeError, ValueError):
        return scipy_observer(callback)

    def observe(intermediate_result: OptimizeResult) -> None:
        state = state_of(intermediate_result)
        if wants_result:
            callback(intermediate_result=state)
        elif callback(state["x"].copy(), state):
            raise StopIteration

    return scipy_observer(observe)


def _without_padding(call: Call) -> Call:
    fun, jac = call.fun, call.jac
    if jac is not True:
        return call._replace(jac=lambda *arguments: np.ravel(jac(*arguments))[:-1])

    def trimmed_pair(*arguments: Any) -> tuple[Any, Any]:
        value, gradient = fun(*arguments)
        return value, np.ravel(gradient)[:-1]

    return call._replace(fun=trimmed_pair)


def _negated(call: Call) -> Call:
    check_callable(call.fun, "fun")
    fun = call.fun

    def negated_pair(*arguments: Any) -> tuple[Any, Any]:
        value, gradient = fun(*arguments)
        return _minus(value), _minus(gradient)

    return call._replace(
        fun=negated_pair if call.jac is True else _negative_of(fun),
        jac=_negative_of(call.jac) if callable(call.jac) else call.jac,
        hess=call.hess and _negative_of(call.hess),
        hessp=call.hessp and _negative_of(call.hessp),
    )


def _negative_of(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: _minus(function(*arguments))


def _minus(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_minus(entry) for entry in value]
    # Anything that is no number is left for the solver to name.
    return -value if hasattr(value, "__neg__") else value


def _with_sign_restored(observer: Observer) -> Observer:
    return lambda iteration, x, value, evaluations: observer(iteration, x, -value, evaluations)


def _restore_signs(result: OptimizeResult) -> OptimizeResult:
    for fields in (result, result.get("history", {})):
        for name in _SIGNED_FIELDS:
            if name in fields:
                fields[name] = _minus(fields[name])
    return result
