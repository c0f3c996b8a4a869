"""The inverse of the information, within the directions in which the estimate is free to move.

Parameters are first scaled to equal information, so that no decision here depends on their units.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from talweg._statistics.faint import resolve_faint
from talweg._types import FloatArray


class Inverse(NamedTuple):
    # A generalized inverse: right for every combination of parameters that the data determine.
    matrix: FloatArray
    rank: int
    # One column per direction about which there is no information.
    flat: FloatArray
    # Masks over the parameters: those with a share in such a direction, and those that cannot move.
    undetermined: Any
    held: Any


def invert_factor(factor: FloatArray, held: Any, normals: FloatArray, tolerance: float) -> Inverse:
    """From a square R with R'R the information. Rows of `normals` are directions not allowed.

    With columns of unit length, singular values below the relative `tolerance` count as zero.
    """
    if not np.isfinite(factor[:, ~held]).all():
        return unknown_inverse(held)
    directions, values, scale = _principal_directions(factor, held, normals)
    return _assemble(directions, values**2, values > tolerance * values.max(initial=1.0), scale)


def invert_differenced_factor(
    factor: FloatArray, held: Any, normals: FloatArray, value_after: Callable[[FloatArray], float]
) -> Inverse:
    """A small singular value may be an error of the differences, and counts only if it also shows
    in `value_after(step)`, whose Hessian is about R'R and which is in units of log-likelihood."""
    if not np.isfinite(factor[:, ~held]).all():
        return unknown_inverse(held)
    directions, values, scale = _principal_directions(factor, held, normals)
    relative = values / values.max(initial=1.0)
    known, possible = relative > 1e-7, relative > 1e-11
    if (possible & ~known).any():
        squares = values[possible] ** 2
        _, measured, found = resolve_faint(
            lambda step: value_after(step / scale),
            *(directions[:, possible], squares, known[possible], 1e-24),
        )
        known[possible] = found & (np.abs(measured - squares) < squares / 2)
    return _assemble(directions, values**2, known, scale)


def _principal_directions(
    factor: FloatArray, held: Any, normals: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The allowed directions, their singular values, and the lengths of the factor's columns."""
    factor = np.where(held, 0.0, factor)
    scale = _positive(np.linalg.norm(factor, axis=0))
    basis = _tangents(held, normals / scale)
    _, values, rotation = np.linalg.svd((factor / scale) @ basis, full_matrices=False)
    return basis @ rotation.T, values, scale


class Surface(NamedTuple):
    """A function around a point near its minimum. The callables take a step from that point."""

    x: FloatArray
    gradient: FloatArray
    hessian: FloatArray
    hessian_after: Callable[[FloatArray], FloatArray]
    # Given only if the Hessians are difference quotients. NaN outside the bounds.
    value_after: Callable[[FloatArray], float] | None


def invert_hessian(surface: Surface, held: Any, normals: FloatArray) -> Inverse:
    moving = np.outer(~held, ~held)
    hessian = np.where(moving, surface.hessian, 0.0)
    if not np.isfinite(hessian).all():
        return unknown_inverse(held)
    scale = _positive(np.sqrt(np.abs(hessian.diagonal())))
    basis = _tangents(held, normals / scale)
    unscaled = basis / scale[:, None]
    within = unscaled.T @ hessian @ unscaled
    if surface.value_after is not None and (np.abs(surface.x) * scale > 1e4)[~held].any():
        # Difference steps follow a parameter's size, and for a date span many standard errors.
        centre = np.zeros(held.size)
        near, far = (_curvatures(surface.value_after, centre, unscaled, t) for t in (0.1, 0.17))
        within = near if (np.abs(near - far) < 0.1).all() else within
    values, rotation = np.linalg.eigh(within)
    basis = basis @ rotation
    weak = values < (1e-4 if surface.value_after is None else 1e-2)
    doubt = np.zeros(values.size)
    if weak.any():
        # Beside a curved ridge, the curvature along it is as large as the gradient that the solver
        # left. A real eigenvalue survives one more step towards the ridge; such a one does not.
        step = -_assemble(basis, values, ~weak, scale).matrix @ np.where(held, 0, surface.gradient)
        directions = basis[:, weak] / scale[:, None]
        if surface.value_after is None:
            after = directions.T @ np.where(moving, surface.hessian_after(step), 0.0) @ directions
            before, floor = np.diag(values[weak]), 1e-14 * max(values.size, 4)
        else:
            before = _curvatures(surface.value_after, 0 * step, directions, 0.1)
            after, floor = _curvatures(surface.value_after, step, directions, 0.2), 1e-8
        if np.isfinite([before, after]).all():
            values[weak], turn = np.linalg.eigh(before)
            basis[:, weak] = basis[:, weak] @ turn
            doubt[weak] = floor + 4 * np.abs(np.linalg.eigvalsh(after) - values[weak])
        else:
            doubt[weak] = 1e3 * floor
    if (values < -np.maximum(doubt, 1e-4)).any():
        return unknown_inverse(held)
    known = values > np.minimum(doubt, 1e-4)
    if (value_after := surface.value_after) is not None and not known.all():
        basis, values, known = resolve_faint(
            lambda step: value_after(step / scale), basis, values, known, 1e-14
        )
    return _assemble(basis, values, known, scale)


def _curvatures(
    value: Callable[[FloatArray], float], centre: FloatArray, directions: FloatArray, length: float
) -> FloatArray:
    """The Hessian within the span of `directions`, by differences along them.

    A small eigenvalue is lost in the errors of differences along the axes.
    """
    middle = value(centre)

    def along(direction: FloatArray) -> float:
        near, far = (value(centre + t * direction) + value(centre - t * direction) for t in lengths)
        return (16 * near - far - 30 * middle) / (12 * length**2)

    lengths, count = (length, 2 * length), directions.shape[1]
    matrix = np.diag([along(direction) for direction in directions.T])
    for i, j in itertools.combinations(range(count), 2):
        both = along(directions[:, i] + directions[:, j])
        matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2
    return matrix


def _positive(scale: FloatArray) -> FloatArray:
    return np.where(scale > 1e-150, scale, 1.0)


def _tangents(held: Any, normals: FloatArray) -> FloatArray:
    """An orthonormal basis of the directions that leave `held` and the constraints alone."""
    basis = np.eye(held.size)[:, ~held]
    normals = normals[:, ~held]
    if normals.size == 0:
        return basis
    lengths = _positive(np.linalg.norm(normals, axis=1))
    _, values, rotation = np.linalg.svd(normals / lengths[:, None])
    return np.asarray(basis @ rotation[np.count_nonzero(values > 1e-8) :].T)


def _assemble(directions: FloatArray, values: FloatArray, known: Any, scale: FloatArray) -> Inverse:
    unscaled = directions / scale[:, None]
    root = unscaled[:, known] / np.sqrt(values[known])
    undetermined = np.linalg.norm(directions[:, ~known], axis=1) > 1e-5
    flat = unscaled[:, ~known] * undetermined[:, None]
    held = np.linalg.norm(directions, axis=1) < 1e-12
    return Inverse(root @ root.T, int(np.count_nonzero(known)), flat, undetermined, held)


def unknown_inverse(held: Any) -> Inverse:
    size, rank = held.size, int(np.count_nonzero(~held))
    nothing = np.zeros(size, bool)
    return Inverse(np.full((size, size), np.nan), rank, np.empty((size, 0)), nothing, held)
