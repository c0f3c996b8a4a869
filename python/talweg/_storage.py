"""The pickle format of results, fits and kernels.

A pickle names only `restore` in this module, so neither may ever move. Its state holds built-in
types, NumPy arrays and other objects stored this way. To change a state's layout, append a
migration to its kind: the version is one more than the number of migrations.
"""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

State = dict[str, Any]


class _Kind(NamedTuple):
    module: str
    name: str  # Of a class with a static method `_restore(state)`.
    migrations: tuple[Callable[[State], State], ...] = ()


_KINDS = {
    "result": _Kind("talweg._results.result", "OptimizeResult"),
    "fit": _Kind("talweg._statistics.fitted", "Fit"),
    "inverse_hessian": _Kind("talweg._minimize.inverse_hessian", "InverseHessian"),
    "many-fits": _Kind("talweg._batch.results", "ManyFits"),
    "bootstrap": _Kind("talweg._batch.results", "Bootstrap"),
    "optima": _Kind("talweg._batch.results", "Optima"),
    "comparison": _Kind("talweg._batch.results", "Comparison"),
    "kernel": _Kind("talweg._functions.kernel", "Kernel"),
}


def reduction(kind: str, state: State) -> tuple[Any, ...]:
    """What `__reduce__` returns."""
    return restore, (kind, len(_KINDS[kind].migrations) + 1, state)


def restore(kind: str, version: int, state: State) -> Any:
    known = _KINDS.get(kind)
    if known is None or not 1 <= version <= len(known.migrations) + 1:
        raise ValueError(
            f"This {kind} was stored in format {version} by a newer talweg; upgrade to open it"
        )
    for migrate in known.migrations[version - 1 :]:
        state = migrate(state)
    return getattr(importlib.import_module(known.module), known.name)._restore(state)
