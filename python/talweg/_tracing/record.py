"""Traces a function in a sandbox, and decides whether the recording may stand for it."""

from collections.abc import Callable, Collection
from contextvars import Context, ContextVar, copy_context
from types import FrameType, FunctionType, TracebackType
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._errors import TraceError
from talweg._tracing import purity, shortcut
from talweg._tracing.library import LIGHT, PLAIN, THOROUGH, Library
from talweg._tracing.namespace import Namespace
from talweg._tracing.rules.budget import USAGE, Usage
from talweg._tracing.rules.dispatch import PLAIN_TARGET, Unsupported, unwrap
from talweg._tracing.sandbox import Sandbox
from talweg._types import FloatArray

Call = tuple[Callable[..., Any], Any, tuple[FloatArray, ...], tuple[Any, ...]]


class _Failure(Exception):
    """(reason, file, line), and what another attempt might do about it."""

    wrote_to_array = False
    met_plain_array = False


def record(
    fun: Callable[..., Any],
    x: FloatArray | float,
    data: tuple[FloatArray, ...],
    args: tuple[Any, ...],
    pair: bool = False,
    borrow: bool = False,
    writes: list[bool] | None = None,
    usage: Usage | None = None,
) -> core.Recording:
    """The recording of `fun(x, *data, *args)`, with `x` and `data` as its inputs.

    With `pair`, `fun` returns (value, derivative). The real function is never called, and nothing
    of the user's is changed. Raises TraceError with the cause and its place. `writes` gets an
    entry if a real call would overwrite something. With `usage`, what would be slower than calling
    `fun` is refused.
    """
    budget = USAGE.set(usage)
    token = _QUIET and _QUIET[0].set(_QUIET[1])
    try:
        if _QUIET:
            return _record((fun, x, data, args), pair, borrow, writes)
        with np.errstate(all="ignore"):
            return _record((fun, x, data, args), pair, borrow, writes)
    finally:
        if _QUIET and token:
            _QUIET[0].reset(token)
        USAGE.reset(budget)


def _quiet_state() -> tuple[ContextVar[Any], Any] | None:
    """Where NumPy 2 keeps `errstate(all="ignore")`, and as what. Setting it is much quicker."""
    with np.errstate(all="ignore"):
        changed = list(copy_context().items())
    return changed[0] if len(changed) == 1 else None


_QUIET = Context().run(_quiet_state)


def _record(call: Call, pair: bool, borrow: bool, writes: list[bool] | None) -> core.Recording:
    fun, x, data, args = call
    if type(fun) is FunctionType:
        parts_of = _value_and_derivative if pair else _value_alone
        try:
            if recording := core.record_simple(
                fun, x, data, args, borrow, shortcut.TABLES, parts_of
            ):
                return recording
        except KeyboardInterrupt:
            raise
        except BaseException:
            shortcut.withdraw(fun)  # A sandbox will find the cause, or a way round it.

    library = LIGHT
    write: Any = None  # the place where the function wrote to one of the user's arrays
    while True:
        try:
            buffers = _written_arrays(call, write) if write else None
            recording, changed = _attempt(call, pair, borrow, library, buffers)
            if writes is not None and (changed or buffers):
                writes.append(True)
            return recording
        except _Failure as failure:
            if failure.wrote_to_array and not write:
                write = failure.args[1:]
            elif failure.met_plain_array and library is LIGHT:
                library = THOROUGH
            else:
                reason, file, line = failure.args
                raise TraceError(f"{reason} ({file}, line {line})" if file else reason) from None


def _value_alone(result: Any) -> tuple[Any, None]:
    return result if type(result) is core.Tracer else unwrap(result), None


def _value_and_derivative(result: Any) -> tuple[Any, Any]:
    value, derivative = result
    return unwrap(value), unwrap(derivative)


def _attempt(
    call: Call, pair: bool, borrow: bool, library: Library, buffers: Collection[int] | None
) -> tuple[core.Recording, bool]:
    fun, x, data, args = call
    sandbox = Sandbox(library, buffers)
    try:
        with core.Trace(borrow) as trace:
            try:
                copy = sandbox.copy
                result = copy(fun)(trace.input(x), *map(trace.input, data), *map(copy, args))
                if sandbox.caught is not None:
                    sandbox.stop_watching()
                if trace.refusal:
                    raise core.Untraceable  # again: the function swallowed it
                if sandbox.caught:
                    _check_caught(call, sandbox.caught)
                changes = purity.changes(sandbox)
                if changes:
                    _check_changes(call, sandbox, changes)
                parts = _value_and_derivative(result) if pair else _value_alone(result)
                return trace.finish(*parts), bool(changes)
            except (KeyboardInterrupt, _Failure):
                raise
            except BaseException as error:
                raise _explain(error, trace, sandbox) from None
    finally:
        sandbox.close()


def _explain(error: BaseException, trace: core.Trace, sandbox: Sandbox) -> _Failure:
    # The user's innermost frame, and whatever it had called.
    own = callee = None
    step: TracebackType | None = error.__traceback__
    while step:
        if type(step.tb_frame.f_globals) is Namespace:
            own, callee = step, step.tb_next
        step = step.tb_next
    error.__traceback__ = None  # the exception may be the user's own, and its frames hold tracers
    if own:
        place = own.tb_frame.f_code.co_filename, own.tb_lineno
    elif sandbox.functions:
        code = sandbox.functions[0][0].__code__
        place = code.co_filename, code.co_firstlineno
    else:
        place = "", 0

    if not trace.refusal:
        kind = "a call cannot be traced" if type(error) is Unsupported else type(error).__name__
        reason = f"{kind}: {error}"
    elif error.args == trace.refusal[:1]:
        reason = trace.refusal[0]
    else:  # the function swallowed it, and went on
        failure = _Failure(*trace.refusal)
        failure.met_plain_array = True
        return failure
    module = str(callee.tb_frame.f_globals.get("__name__")) if callee else ""
    if callee and module.startswith(("numpy", "scipy", "pandas")):
        package, name = _called(callee.tb_frame, module)
        detail = "" if "was converted" in reason else f": {reason}"
        reason = f"{package}'s {name} cannot be traced{detail}"

    failure = _Failure(reason, *place)
    failure.wrote_to_array = _is_write(error)
    # NumPy converts a tracer by itself in `plain[i] = t`, `plain.dot(t)` and `np.exp([t, u])`.
    converted = bool(trace.refusal and own and not callee)
    failure.met_plain_array = converted or reason == PLAIN_TARGET
    return failure


def _called(frame: FrameType, module: str) -> tuple[str, str]:
    """The package and name of the library's function that the user called."""
    code, held = frame.f_code, frame.f_locals
    name = code.co_name.rpartition(".")[2]
    if name == "__init__" and "self" in held:
        name = type(held["self"]).__name__
    elif "wrap" in name or name == "__ua_function__":
        # A decorator's frame, which holds the function under one name or another.
        for variable in ("f", "fun", "func", "hypotest_fun_in", "method"):
            if variable in held and hasattr(inner := held[variable], "__name__"):
                module, name = getattr(inner, "__module__", None) or module, inner.__name__
                break
    return ".".join(part for part in module.split(".")[:2] if not part.startswith("_")), name


def _is_write(error: BaseException) -> bool:
    return isinstance(error, ValueError) and "read-only" in str(error)


# Runs on plain numbers, still in a sandbox


def _rehearse(call: Call, *points: Any) -> tuple[list[dict[Any, Any]], list[Any], list[Any]]:
    """The state after each point in turn, the exceptions caught, and the arrays reached."""
    fun, _, data, args = call
    sandbox = Sandbox(PLAIN, ())
    states = []
    with core.Trace(False) as trace:
        try:
            copy, rest = sandbox.copy(fun), [*map(np.copy, data), *map(sandbox.copy, args)]
            for point in points:
                result = copy(point if isinstance(point, float) else point.copy(), *rest)
                states.append(purity.snapshot(sandbox, result))
            return states, sandbox.caught or [], [array for array, _ in sandbox.arrays]
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            failure = _explain(error, trace, sandbox)
            raise _Failure(*failure.args) from None
        finally:
            sandbox.close()


def _neighbour(x: Any) -> Any:
    """Another point, so near that the function is as well defined there."""
    steps = 1e-7 * (2 + np.sin(np.arange(np.size(x)))).reshape(np.shape(x))
    moved = x + steps * np.where(x == 0, 1, -x)
    return float(moved) if isinstance(x, float) else moved


def _written_arrays(call: Call, place: tuple[str, int]) -> set[int]:
    states, _, arrays = _rehearse(call, call[1], _neighbour(call[1]))
    touched = {slot[0] for state in states for slot in state if slot}
    arrays = [array for array in arrays if isinstance(array, np.ndarray)]
    written = [array for array in arrays if id(array) in touched]
    for array in written:
        if any(other is not array and np.may_share_memory(array, other) for other in arrays):
            raise _Failure("an array is written and also held through a view", *place)
    return set(map(id, written))


def _check_caught(call: Call, caught: list[tuple[str, int, BaseException]]) -> None:
    """An exception that the function handled must be one that real numbers raise too."""
    real = {(file, line, type(error).__name__) for file, line, error in _rehearse(call, call[1])[1]}
    for file, line, error in caught:
        if (file, line, type(error).__name__) not in real:
            failure = _Failure(f"{type(error).__name__}: {error}", file, line)
            failure.wrote_to_array = _is_write(error)
            raise failure


def _check_changes(call: Call, sandbox: Sandbox, changes: list[purity.Change]) -> None:
    """The state after a call, and its result, must not depend on the calls before it."""
    for change in changes:
        if purity.plainly_accumulates(change):
            raise _Failure(*purity.describe(sandbox, change))
    a, b = call[1], _neighbour(call[1])
    after_a, after_ab = _rehearse(call, a, b)[0]
    after_b, after_ba = _rehearse(call, b, a)[0]
    for change in changes:
        slot = change.slot
        if after_a.get(slot) != after_ba.get(slot) or after_b.get(slot) != after_ab.get(slot):
            raise _Failure(*purity.describe(sandbox, change))
    if after_a != after_ba or after_b != after_ab:
        raise _Failure(*purity.describe(sandbox, changes[0]))
    if purity.following_the_point(sandbox, changes):
        _check_forgotten(call, sandbox)


def _check_forgotten(call: Call, first: Sandbox) -> None:
    """A call at a constant point must leave nothing of the traced call before it.

    Plain numbers miss `best = min(best, value)` while neither point beats the record.
    """
    fun, x, data, args = call
    sandbox = Sandbox(first.library, first.buffers)
    try:
        with core.Trace(False) as trace:
            point = trace.input(x)
            copy, rest = sandbox.copy(fun), [*map(core.lift, data), *map(sandbox.copy, args)]
            copy(point, *rest)
            copy(core.lift(_neighbour(x)), *rest)
            if kept := purity.following_the_point(sandbox, purity.changes(sandbox)):
                raise _Failure(*purity.describe(sandbox, kept))
    finally:
        sandbox.close()
