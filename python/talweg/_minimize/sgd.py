"""Stochastic gradient descent and its adaptive variants."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._arguments import (
    as_arguments,
    as_count,
    as_floats,
    as_number,
    as_start,
    check_callable,
    choose,
)
from talweg._bounds import box_from_pairs
from talweg._core.derivatives import descend_in_batches
from talweg._core.monitor import Monitor
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective
from talweg._results.result import OptimizeResult
from talweg._run import run, scipy_observer
from talweg._types import CompileMode, FloatArray

# In the order of the enumerations in minimize/stochastic.hpp.
_METHODS = ("sgd", "momentum", "averaged", "adagrad", "adam", "adamax")
_SCHEDULES = ("constant", "linear", "cosine", "exponential", "inverse", "inverse-sqrt")

_DEFAULT_STEPS, _LEAST_DEFAULT_EPOCHS = 10_000, 10
_MOST_SCHEDULED_EPOCHS = 10**6
_STATUS = {"iteration_limit": 1, "time_limit": 1, "not_finite": 3, "callback": 99}


def sgd(
    loss: Callable[..., Any],
    x0: Any,
    data: Any,
    method: str = "adam",
    *,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    batch_size: int = 32,
    epochs: int | None = None,
    learning_rate: float | None = None,
    schedule: str | Callable[[int], float] | None = None,
    momentum: float = 0.9,
    square_decay: float = 0.999,
    eps: float = 1e-8,
    shuffle: bool = True,
    seed: Any = None,
    tol: float = 1e-3,
    maxtime: float | None = None,
    callback: Callable[..., Any] | None = None,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> OptimizeResult:
    """Minimize `loss(x, *batch, *args)`, a mean or a sum over rows, one batch of rows at a time.

    `data` is an array, or a tuple of arrays with equally many rows. `method` is "sgd", "momentum",
    "averaged", "adagrad", "adam" or "adamax". By default there are enough `epochs` for 10,000 steps
    and at least 10, and `learning_rate` suits the method. `schedule` lowers it: "constant",
    "linear", "cosine", "exponential", "inverse", "inverse-sqrt", or a function from the epoch's
    number to a factor. `momentum`, `square_decay` and `eps` are Adam's betas and epsilon.

    `fun` and `jac` in the result are those of all rows, and `nit` counts epochs. `success` means
    that a deterministic solver started at `x` could gain no more than the share `tol` of the loss;
    `gap` is what it gained.

    >>> import numpy as np, talweg
    >>> t = np.linspace(-1, 1, 200)
    >>> def loss(p, t, y):
    ...     return np.mean((p[0] + p[1] * t - y) ** 2)
    >>> result = talweg.sgd(loss, [0, 0], (t, 1 + 2 * t + 0.1 * np.cos(40 * t)), seed=0)
    >>> result.success, result.x.round(1).tolist()
    (True, [1.0, 2.0])
    """
    check_callable(loss, "loss")
    method = choose(method, "method", _METHODS)
    start = as_start(x0)
    box = box_from_pairs(bounds, start.size)
    if box is not None:
        start = np.clip(start, *box)
    tables = _tables(data)
    rows = len(tables[0])
    size = min(as_count(batch_size, "batch_size", least=1), rows)
    if epochs is None:
        epochs = max(_LEAST_DEFAULT_EPOCHS, -(-_DEFAULT_STEPS // -(-rows // size)))
    epochs = as_count(epochs, "epochs", least=1)
    options = {
        "method": _METHODS.index(method),
        "epochs": epochs,
        "learning_rate": 0 if learning_rate is None else _positive(learning_rate, "learning_rate"),
        "momentum": _decay(momentum, "momentum"),
        "square_decay": _decay(square_decay, "square_decay"),
        "offset": _positive(eps, "eps"),
        "tolerance": _positive(tol, "tol"),
        "shuffle": bool(shuffle),
        "seed": _seed(seed),
        **_schedule(schedule, method, epochs),
    }
    seconds = None if maxtime is None else as_number(maxtime, "maxtime", least=0)
    observer = scipy_observer(callback)
    if not (jac is None or isinstance(jac, (bool, str)) or callable(jac)):
        raise TypeError(f"jac must be callable, True or None, not {type(jac).__name__}")

    # The solver gathers each batch into these same arrays, so later checks see a real batch too.
    buffers = tuple(table[:size].copy() for table in tables)
    leftovers = tuple(table[: rows % size].copy() for table in tables)
    call = Call(loss, as_arguments(args), jac, bounds=box, name="loss")
    batch = prepare_objective(call._replace(data=buffers), start, compile)
    whole = prepare_objective(call._replace(args=(*tables, *call.args)), start, compile)
    functions = [batch, whole]
    if rows % size:
        functions.append(prepare_objective(call._replace(data=leftovers), start, compile))

    def solve(monitor: Monitor) -> dict[str, Any]:
        remainder = functions[2].core if rows % size else None
        fields = descend_in_batches(
            batch.core,
            remainder,
            whole.core,
            start,
            tables,
            buffers,
            leftovers,
            options,
            box,
            monitor,
        )
        fields["status"] = 0 if fields["success"] else _STATUS.get(fields["reason"], 2)
        fields["nfev"] = sum(function.core.counts[0] for function in functions)
        fields["njev"] = sum(function.core.counts[1] for function in functions)
        fields["method"] = method
        return fields

    return run(
        solve, functions, seconds=seconds, observer=observer, history=history, progress=progress
    )


def _tables(data: Any) -> tuple[FloatArray, ...]:
    # A list of numbers or of rows is one table; a list of arrays is several, as a tuple is.
    several = isinstance(data, tuple) or (
        isinstance(data, list) and all(getattr(entry, "ndim", 0) for entry in data)
    )
    tables: list[FloatArray] = []
    for index, given in enumerate(data if several else (data,)):
        name = f"data[{index}]" if several else "data"
        table = as_floats(given, name)
        if table.ndim == 0 or len(table) == 0:
            raise ValueError(f"{name} must have at least one row, but has shape {table.shape}")
        if tables and len(table) != len(tables[0]):
            raise ValueError(f"{name} has {len(table)} rows, but data[0] has {len(tables[0])}")
        # The loss is given these very arrays, and must not be able to change the caller's.
        table = np.require(table, requirements=("C", "A")).view()
        table.flags.writeable = False
        tables.append(table)
    if not tables:
        raise ValueError("data is empty; it needs at least one array")
    return tuple(tables)


def _schedule(schedule: Any, method: str, epochs: int) -> dict[str, Any]:
    factors: FloatArray = np.empty(0)
    if callable(schedule):
        if epochs > _MOST_SCHEDULED_EPOCHS:
            raise ValueError(
                f"epochs must be at most {_MOST_SCHEDULED_EPOCHS:,} when schedule is a function"
            )
        factors = as_floats([schedule(epoch) for epoch in range(epochs)], "schedule")
        if factors.ndim != 1 or factors.min() < 0:
            raise ValueError("schedule must return one number that is not negative")
        schedule = "constant"
    elif schedule is None:
        # Averaging damps the noise of the batches by itself.
        schedule = "constant" if method == "averaged" else "cosine"
    chosen = choose(schedule, "schedule", _SCHEDULES)
    return {"schedule": _SCHEDULES.index(chosen), "epoch_factors": factors}


def _seed(seed: Any) -> int:
    try:
        return int(np.random.default_rng(seed).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be None, a whole number of at least 0 or a Generator, not {seed!r}"
        ) from None


def _positive(value: Any, name: str) -> float:
    number = as_number(value, name)
    if not 0 < number < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return number


def _decay(value: Any, name: str) -> float:
    number = as_number(value, name, least=0)
    if number >= 1:
        raise ValueError(f"{name} must be less than 1, not {value}")
    return number
