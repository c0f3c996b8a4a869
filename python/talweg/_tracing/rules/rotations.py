"""scipy.spatial.transform.Rotation, as unit quaternions with the scalar last."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.spatial import transform

from talweg._core import tracing as core
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules.arrays import floats, where
from talweg._tracing.rules.dispatch import STAND_INS, Substitute, require, thaw, unwrap, varies
from talweg._tracing.rules.python import class_stand_in


def _squared_length(vectors: Any) -> Any:
    return np.sum(vectors * vectors, -1, keepdims=True)


def _in_radians(angles: Any, degrees: bool) -> Any:
    return floats(unwrap(angles)) * (math.pi / 180 if degrees else 1.0)


class Rotation(Substitute):
    __array_ufunc__ = None

    def __init__(self, quaternion: Any) -> None:
        self._quaternion = quaternion

    def example(self) -> Any:
        return transform.Rotation.identity()

    def _parts(self) -> tuple[Any, Any]:
        quaternion = floats(self._quaternion)
        return quaternion[..., :3], quaternion[..., 3:]

    def __mul__(self, other: "Rotation") -> "Rotation":
        (u, a), (v, b) = self._parts(), other._parts()
        return _joined(a * v + b * u + np.cross(u, v), a * b - np.sum(u * v, -1, keepdims=True))

    def __len__(self) -> int:
        if self._quaternion.ndim == 1:
            raise TypeError("Single rotation has no len().")
        return len(self._quaternion)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, key: Any) -> "Rotation":
        return Rotation(self._quaternion[np.arange(len(self))[key]])

    def inv(self) -> "Rotation":
        vector, scalar = self._parts()
        return _joined(-vector, scalar)

    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        matrix, vectors = self.as_matrix(), floats(unwrap(vectors))
        matrix = matrix if inverse else np.swapaxes(matrix, -1, -2)
        return vectors @ matrix if matrix.ndim == 2 else np.sum(vectors[..., None] * matrix, -2)

    def as_quat(self, *, scalar_first: bool = False) -> Any:
        return np.roll(floats(self._quaternion), int(scalar_first), -1)

    def as_matrix(self) -> Any:
        x, y, z, w = np.moveaxis(floats(self._quaternion), -1, 0)
        rows = [
            [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
            [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
            [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
        ]
        return 2 * np.moveaxis(floats(rows), (0, 1), (-2, -1))

    def as_rotvec(self, degrees: bool = False) -> Any:
        vector, scalar = self._parts()
        sign = where(scalar < 0, -1.0, 1.0)
        square, scalar = _squared_length(vector), sign * scalar
        # The series keeps the derivatives right at no rotation, where solves often start and end.
        ratio = square / (scalar * scalar)
        series = (1 - ratio * (1 / 3 - ratio * (1 / 5 - ratio / 7))) / scalar
        scale = where(square < 1e-4, series, np.arctan2(np.sqrt(square), scalar) / np.sqrt(square))
        return vector * (sign * scale * (360 / math.pi if degrees else 2.0))

    def magnitude(self) -> Any:
        return np.linalg.norm(self.as_rotvec(), axis=-1)

    def as_euler(self, seq: str, degrees: bool = False) -> Any:
        order = slice(None, None, 1 if seq.isupper() else -1)
        i, j, k = map("xyz".index, seq.lower()[order])
        require(i != k, "Euler angles about a repeated axis")
        m, sign = self.as_matrix(), 1 if (j - i) % 3 == 1 else -1
        cosine = np.hypot(m[..., i, i], m[..., i, j])
        require(np.all(cosine > 1e-6), "Euler angles at gimbal lock")
        angles = [
            np.arctan2(-sign * m[..., j, k], m[..., k, k]),
            np.arctan2(sign * m[..., i, k], cosine),
            np.arctan2(-sign * m[..., i, j], m[..., i, i]),
        ]
        return np.stack(angles[order], -1) * (180 / math.pi if degrees else 1.0)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return core.refuse(f"a Rotation's {name} cannot be traced")


def _joined(vector: Any, scalar: Any) -> Rotation:
    return Rotation(np.concatenate([vector, scalar], -1))


def _from_quat(quat: Any, *, scalar_first: bool = False) -> Rotation:
    quaternion = np.roll(floats(unwrap(quat)), -int(scalar_first), -1)
    square = _squared_length(quaternion)
    if np.any(square == 0):
        raise ValueError("Found zero norm quaternions in `quat`.")
    return Rotation(quaternion / np.sqrt(square))


def _from_rotvec(rotvec: Any, degrees: bool = False) -> Rotation:
    half = _in_radians(rotvec, degrees) / 2
    square = _squared_length(half)
    small, angle = square < 1e-4, np.sqrt(square)
    sinc = where(
        small, 1 - square / 6 * (1 - square / 20 * (1 - square / 42)), np.sin(angle) / angle
    )
    cosine = where(small, 1 - square / 2 * (1 - square / 12 * (1 - square / 30)), np.cos(angle))
    return _joined(half * sinc, cosine)


def _from_euler(seq: str, angles: Any, degrees: bool = False) -> Rotation:
    half = _in_radians(angles, degrees) / 2
    half = half if half.ndim else half[None]
    require(half.shape[-1] == len(seq), "angles whose meaning depends on SciPy's version")
    turns = [
        _joined(
            np.sin(half[..., k, None]) * np.eye(3)["xyz".index(axis)], np.cos(half[..., k, None])
        )
        for k, axis in enumerate(seq.lower())
    ]
    return reduce(Rotation.__mul__, turns if seq.isupper() else turns[::-1])


def _from_matrix(matrix: Any) -> Rotation:
    """Shepperd's method (1978): the row of 4 q q' that has the largest diagonal entry."""
    m = floats(unwrap(matrix))
    require(m.shape == (3, 3), "a stack of matrices")
    require(np.max(abs(m @ m.T - np.eye(3))) < 1e-12, "a matrix that is not orthogonal")
    trace, skew = np.trace(m), (m - m.T)[[2, 0, 1], [1, 2, 0]]
    outer = np.block([[m + m.T + (1 - trace) * np.eye(3), skew[:, None]], [skew, 1 + trace]])
    return _from_quat(core.take(outer, 4 * np.argmax(np.diag(outer)) + np.arange(4)))


_CONSTRUCTORS: dict[str, Callable[..., Rotation] | None] = {
    "from_quat": _from_quat,
    "from_rotvec": _from_rotvec,
    "from_euler": _from_euler,
    "from_matrix": _from_matrix,
    "identity": None,
}


def _construct(name: str, *args: Any, **kwargs: Any) -> Any:
    traced = _CONSTRUCTORS[name]
    if traced and varies((*args, *kwargs.values())):
        return traced(*args, **kwargs)
    options = {key: thaw(value) for key, value in kwargs.items()}
    return Rotation(getattr(transform.Rotation, name)(*thaw(args), **options).as_quat())


STAND_INS["scipy.spatial.transform.Rotation"] = class_stand_in(
    transform.Rotation,
    partial(_construct, "from_quat"),
    always=True,
    random=Refusing(None, "the function draws random numbers"),
    **{name: staticmethod(partial(_construct, name)) for name in _CONSTRUCTORS},
)
