"""A linear program in two variables."""

from typing import Any

import numpy as np

from talweg._linear_programs.tableau import Tableau
from talweg._types import FloatArray
from talweg.plot._style import BLUE, GREY, RED, axes


def feasible_region(tableau: Tableau, *, ax: Any = None) -> Any:
    """The feasible region of a Tableau in two variables, and the vertices that it has visited.

    >>> tableau = talweg.Tableau([3, 2], [[1, 1], [1, 0]], [4, 3], maximize=True)
    >>> _ = tableau.solve()
    >>> talweg.plot.feasible_region(tableau).get_ylabel()
    'x2'
    """
    if not isinstance(tableau, Tableau):
        raise TypeError(f"tableau must be a Tableau, not {type(tableau).__name__}")
    first = tableau.history[0]
    if len(first.x) != 2:
        raise ValueError(f"tableau must have two variables, not {len(first.x)}")
    rows, sides = np.array(first.body, float)[:, :2], np.array(first.rhs, float)
    path = np.array([state.x for state in tableau.history], float)

    with np.errstate(all="ignore"):
        intercepts = np.nan_to_num(sides[:, None] / rows, posinf=0, neginf=0)
    reach = np.abs(np.vstack([intercepts, path, [1, 1]])).max(axis=0)
    region = _within(rows, sides, 3 * reach)
    if region.size and np.all(region.max(axis=0) < 2.9 * reach):
        reach = np.vstack([region, path, 0.01 * reach]).max(axis=0)
    window = 1.25 * reach

    ax = axes(ax, *first.names[:2])
    if region.size:
        ax.fill(*region.T, color=BLUE, alpha=0.2, linewidth=0, label="feasible region")
    for row, side in zip(rows, sides, strict=True):
        _draw_line(ax, row, side, color=BLUE, linewidth=1)
    costs = np.array(first.reduced_costs[:2], float)
    _draw_line(ax, costs, costs @ path[-1], color=GREY, linestyle="--", label="same objective")
    ax.plot(*path.T, "-o", color=RED, linewidth=2, label="simplex path", clip_on=False, zorder=3)
    for k, vertex in enumerate(path):
        ax.annotate(str(k), vertex, (6, 6), textcoords="offset points", color=RED)
    low = np.minimum(1.1 * path.min(axis=0), 0)
    ax.set(xlim=(low[0], window[0]), ylim=(low[1], window[1]))
    ax.legend()
    return ax


def _draw_line(ax: Any, normal: FloatArray, side: float, **look: Any) -> None:
    if normal.any():
        foot = normal * side / (normal @ normal)
        along = np.array([-normal[1], normal[0]]) / np.linalg.norm(normal)
        ax.axline(foot, foot + along * max(np.linalg.norm(foot), 1), **look)


def _within(rows: FloatArray, sides: FloatArray, corner: FloatArray) -> FloatArray:
    """The box from 0 to `corner`, cut by each constraint (Sutherland and Hodgman, 1974)."""
    polygon: FloatArray = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * corner
    for row, side in zip(rows, sides, strict=True):
        kept = []
        for start, end in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
            before, after = row @ start - side, row @ end - side
            if before <= 0:
                kept.append(start)
            if before * after < 0:
                kept.append(start + before / (before - after) * (end - start))
        polygon = np.array(kept).reshape(-1, 2)
    return polygon
