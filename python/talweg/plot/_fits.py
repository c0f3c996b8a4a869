"""A Fit: its curve, residuals and profiles."""

from typing import Any

import numpy as np

from talweg._arguments import choose
from talweg._statistics.fitted import Fit
from talweg._types import FloatArray
from talweg.plot._style import BLUE, GREY, RED, axes

_POINTS = {"marker": "o", "linestyle": "", "ms": 4, "color": "black", "alpha": 0.6}


def fit(
    result: Fit, *, interval: str | None = "confidence", level: float = 0.95, ax: Any = None
) -> Any:
    """The data, the fitted curve and its band, with the residuals on axes added below.

    `interval` is "confidence", "prediction" or None. The lower axes are `ax.residuals`. With
    unequal weights, a prediction band joins the intervals at the data.

    >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
    >>> talweg.plot.fit(line).residuals.get_ylabel()
    'residual'
    """
    predictor = _only_predictor(result)
    if predictor is None:
        raise ValueError("result must have one predictor; with several, use plot.residuals")
    x = predictor[1]
    grid = np.linspace(x.min(), x.max(), 300)
    ax = axes(ax, "", result.model.partition("~")[0].strip() if "~" in result.model else "y")
    ax.plot(x, result.ydata, label="data", **_POINTS)
    ax.plot(grid, result.predict(grid), color=BLUE, label="fit")
    if interval is not None:
        interval = choose(interval, "interval", ("confidence", "prediction"))
        scale = result._observations().scale
        if interval == "prediction" and scale is not None and np.ptp(scale) > 0:
            # The weights, and so the band, are known only at the data.
            order = np.argsort(x)[scale[np.argsort(x)] > 0]
            grid = x[order]
            _, lower, upper = (part[order] for part in result.predict(None, interval, level))
        else:
            _, lower, upper = result.predict(grid, interval, level)
        label = f"{100 * level:g}% {interval} band"
        ax.fill_between(grid, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.legend()
    if ax.get_subplotspec() is None:
        raise ValueError("ax must be a subplot, so that it can make room for the residuals")
    ax.tick_params(labelbottom=False)
    cells = ax.get_subplotspec().subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
    ax.set_subplotspec(cells[0])
    ax.residuals = residuals(result, ax=ax.figure.add_subplot(cells[1], sharex=ax))
    return ax


def residuals(result: Fit, *, ax: Any = None) -> Any:
    """The residuals against the predictor or, if there are several, against the fitted values.

    >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
    >>> talweg.plot.residuals(line).get_xlabel()
    'x'
    """
    name, x = _only_predictor(result) or ("fitted value", result.fitted)
    ax = axes(ax, name, "residual")
    ax.axhline(0, color=BLUE)
    ax.plot(x.ravel(), result.residuals.ravel(), **_POINTS)
    return ax


def profile(result: Fit, name: str, *, level: float = 0.95, ax: Any = None) -> Any:
    """The profile of one parameter, beside the straight lines that a Wald interval assumes.

    The interval at `level` is where the curve lies below the horizontal line.

    >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
    >>> talweg.plot.profile(line, "b").get_xlabel()
    'b'
    """
    _check_fit(result)
    cutoff = result.profile(name, level, 3).critical
    curve = result.profile(name, 1 - (1 - level) / 4, 41)
    k = result.names.index(name)
    estimate, error = result.x[k], np.sqrt(result.cov[k, k])
    ax = axes(ax, name, "root of the likelihood-ratio statistic")
    ax.plot(curve.x, np.abs(curve.tau), color=BLUE, label="profile")
    if 0 < error < np.inf:
        reach = curve.critical
        ends = estimate + error * reach * np.array([-1, 0, 1])
        ax.plot(ends, [reach, 0, reach], "--", color=GREY, label="Wald")
    ax.axhline(cutoff, color=RED, linestyle=":", label=f"{100 * level:g}% level")
    ax.set_ylim(bottom=0)
    ax.legend(loc="upper center")
    return ax


def _check_fit(result: Any) -> None:
    if not isinstance(result, Fit):
        raise TypeError(f"result must be a Fit, from fit or mle, not {type(result).__name__}")


def _only_predictor(result: Fit) -> tuple[str, FloatArray] | None:
    _check_fit(result)
    data = result.xdata
    columns = list(data.items()) if isinstance(data, dict) else [("x", data)]
    if len(columns) != 1 or result.ydata.ndim != 1 or np.shape(columns[0][1]) != result.ydata.shape:
        return None
    return columns[0][0], np.asarray(columns[0][1], float)
