"""scipy.spatial: distances between points, and nearest neighbours."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import spatial

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import floats
from talweg._tracing.rules.dispatch import (
    RULES,
    STAND_INS,
    area,
    require,
    rule,
    thaw,
    unwrap,
    varies,
)
from talweg._tracing.rules.linalg import norm
from talweg._tracing.rules.python import class_stand_in
from talweg._tracing.rules.reductions import total

# A kernel compares every pair of points. Beyond this many, calling the tree is quicker.
_MAX_PAIRS = 250_000


def _cosine(u: Any, v: Any) -> Any:
    return 1 - total(u * v, -1) / np.sqrt(total(u * u, -1) * total(v * v, -1))


_METRICS: dict[str, Callable[..., Any]] = {
    "euclidean": lambda u, v: norm(u - v, axis=-1),
    "sqeuclidean": lambda u, v: total(np.square(u - v), -1),
    "cityblock": lambda u, v: norm(u - v, 1, -1),
    "chebyshev": lambda u, v: norm(u - v, math.inf, -1),
    "minkowski": lambda u, v, p=2: norm(u - v, p, -1),
    "mahalanobis": lambda u, v, VI: np.sqrt(total((u - v) @ floats(VI) * (u - v), -1)),
    "cosine": _cosine,
}


def _distance(metric: Any, u: Any, v: Any, *args: Any, **kwargs: Any) -> Any:
    require(metric in _METRICS, f"metric={metric!r}")
    return _METRICS[metric](floats(u), floats(v), *args, **kwargs)


for _name in _METRICS:
    RULES[f"scipy.spatial.distance.{_name}"] = partial(_distance, _name)


@rule("scipy.spatial.distance.cdist")
def cdist(XA: Any, XB: Any, metric: Any = "euclidean", **options: Any) -> Any:
    return _distance(metric, floats(XA)[:, None], XB, **options)


RULES["scipy.spatial.distance_matrix"] = lambda x, y, p=2: cdist(x, y, "minkowski", p=p)


@rule("scipy.spatial.distance.pdist")
def pdist(X: Any, metric: Any = "euclidean", **options: Any) -> Any:
    points = floats(X)
    first, second = np.triu_indices(len(points), 1)
    return _distance(metric, points[first], points[second], **options)


@rule("scipy.spatial.distance.squareform")
def squareform(X: Any) -> Any:
    X = core.lift(X)
    if X.ndim == 2:
        return X[np.triu_indices(len(X), 1)]
    size = math.ceil(math.sqrt(2 * len(X)))
    upper = core.lift(np.zeros((size, size)))
    upper[np.triu_indices(size, 1)] = X
    return upper + upper.T


class Tree:
    """A k-d tree that can be asked about traced points, or holds them. `real` is then None."""

    def __init__(self, data: Any, real: Any) -> None:
        self.data, self._real = data, real

    def query(self, x: Any, k: Any = 1, **options: Any) -> Any:
        if self._real is not None and not varies(x):
            return self._real.query(thaw(x), k, **options)
        points, data = floats(unwrap(x)), floats(self.data)
        size, width = data.shape
        is_periodic = self._real is not None and self._real.boxsize is not None
        if options.keys() - {"workers"} or is_periodic or type(k) is not int or k > size:
            core.refuse("a k-d tree's query cannot be traced with these options")
        if points.size // width * size > _MAX_PAIRS:
            core.refuse(
                f"a k-d tree's query cannot be traced beyond {_MAX_PAIRS:,} pairs of points"
            )
        squares = sum(np.square(points[..., None, j] - data[:, j]) for j in range(width))
        nearest = np.argmin(squares, -1) if k == 1 else core.argsort(squares)[..., :k]
        found = core.take(data, nearest[..., None] * width + np.arange(width))
        return norm(found - (points if k == 1 else points[..., None, :]), axis=-1), nearest

    def __getattr__(self, name: str) -> Any:
        if self._real is None:
            core.refuse(f"a k-d tree's {name} cannot be traced")
        return getattr(self._real, name)


def _plant(kind: Any, data: Any, leafsize: int = 10, **options: Any) -> Any:
    if not varies(data):
        return stand_in(kind(thaw(data), leafsize, **options))
    if "boxsize" in options:
        core.refuse("a periodic k-d tree cannot be traced")
    return Tree(floats(unwrap(data)), None)


def stand_in(value: Any) -> Any:
    name = type(value).__name__
    if name == "Rotation":
        return area("rotations").Rotation(value.as_quat())
    if name not in ("KDTree", "cKDTree"):
        return None
    data = value.data.view()
    data.setflags(write=False)
    return Tree(data, value)


for _name in ("KDTree", "cKDTree"):
    _kind = getattr(spatial, _name)
    STAND_INS[f"scipy.spatial.{_name}"] = class_stand_in(_kind, partial(_plant, _kind), always=True)
