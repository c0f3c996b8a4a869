"""What the plots share: axes, colours, labels, and the reading of results."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from talweg._arguments import as_floats
from talweg._batch.results import Comparison, Optima
from talweg._types import FloatArray

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN = COLOURS[:3]
GREY = "#777777"
_MARKERS = "os^Dv<>"


def series(k: int) -> dict[str, Any]:
    """The k-th line's look. Markers differ too, so that colour is never the only cue."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)], "ms": 3.5}


def axes(ax: Any, x_label: str, y_label: str) -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("talweg.plot needs Matplotlib: pip install matplotlib") from None
        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_xlabel(literal(x_label))
    ax.set_ylabel(literal(y_label))
    return ax


def literal(text: object) -> str:
    """Keeps Matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def history_of(result: Any, field: str = "x") -> Any:
    history = getattr(result, "history", None)
    if history is None:
        raise ValueError("result has no history; solve with history=True")
    if field not in history:
        raise ValueError(f"result's history has no {field}; its method keeps none")
    return history


def labelled(results: Any) -> list[tuple[str, Any]]:
    """From one result, a sequence of them, a mapping from label to result, or a batch of runs."""
    if isinstance(results, Comparison):
        results = results["results"]
    elif isinstance(results, Optima):
        results = {f"optimum {k}": run for k, run in enumerate(results["optima"], 1)}
    if hasattr(results, "history") or hasattr(results, "reason"):
        results = [results]
    if isinstance(results, Mapping):
        return [(literal(label), result) for label, result in results.items()]
    return [(literal(getattr(result, "method", k)), result) for k, result in enumerate(results)]


def as_limits(limits: Any, name: str) -> tuple[float, float]:
    pair = as_floats(limits, name)
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise ValueError(f"{name} must be (low, high), not {limits!r}")
    return pair[0], pair[1]


def around(values: FloatArray, margin: float = 0.15) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = finite.min(), finite.max()
    room = margin * (high - low) or max(abs(high), 1)
    return low - room, high + room


def sample(fun: Callable[..., Any], points: Iterable[Any], args: tuple[Any, ...]) -> FloatArray:
    """`fun` at points of our choosing, which may lie outside its domain: NaN there."""
    values = []
    with np.errstate(all="ignore"):
        for point in points:
            try:
                values.append(np.asarray(fun(point, *args), float).item())
            except (ArithmeticError, ValueError):
                values.append(np.nan)
    array = np.array(values)
    if not np.isfinite(array).any():
        fun(point, *args)  # If it raises everywhere, its own error says more than ours.
        raise ValueError("fun must return a finite number somewhere in the plotted range")
    return np.where(np.isfinite(array), array, np.nan)
