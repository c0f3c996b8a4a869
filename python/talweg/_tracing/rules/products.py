"""Products of vectors, matrices and tensors."""

import math
from collections import Counter
from string import ascii_letters
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules.arrays import axes_of, move_axis, numbers
from talweg._tracing.rules.dispatch import RULES, UFUNCS, require, rule, ufunc_rule
from talweg._tracing.rules.reductions import total


@ufunc_rule("matmul")
@rule("numpy.linalg.matmul")
def matmul(a: Any, b: Any) -> Any:
    a, b = core.lift(a), core.lift(b)
    if not a.ndim or not b.ndim:
        raise ValueError("matmul: an operand does not have enough dimensions")
    if a.ndim <= 2 and b.ndim <= 2:
        return core.matmul(a, b)
    if b.ndim <= 2:
        return dot(a, b)
    if a.ndim == 1:
        return total(a[:, None] * b, -2)
    if a.shape[-1] != b.shape[-2]:
        raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not match")
    return total(a[..., None] * b[..., None, :, :], -2)


UFUNCS["vecdot"] = RULES["numpy.linalg.vecdot"] = lambda a, b: total(a * b, -1)
UFUNCS["matvec"] = lambda a, b: total(a * b[..., None, :], -1)
UFUNCS["vecmat"] = lambda a, b: total(a[..., None] * b, -2)


@rule("numpy.tensordot", "numpy.linalg.tensordot")
def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = core.lift(a), core.lift(b)
    if isinstance(axes, int):
        axes = list(range(-axes, 0)), list(range(axes))
    left, right = axes_of(axes[0], a.ndim), axes_of(axes[1], b.ndim)
    summed = [a.shape[k] for k in left]
    if summed != [b.shape[k] for k in right]:
        raise ValueError(f"shapes {a.shape} and {b.shape} not aligned")
    rows = [k for k in range(a.ndim) if k not in left]
    columns = [k for k in range(b.ndim) if k not in right]
    shape = tuple([a.shape[k] for k in rows] + [b.shape[k] for k in columns])
    first = np.transpose(a, [*rows, *left]).reshape(-1, math.prod(summed))
    second = np.transpose(b, [*right, *columns]).reshape(math.prod(summed), -1)
    return core.matmul(first, second).reshape(shape)


@rule("numpy.dot")
def dot(a: Any, b: Any) -> Any:
    a, b = core.lift(a), core.lift(b)
    if not a.ndim or not b.ndim:
        return a * b
    if a.ndim <= 2 and b.ndim <= 2:
        return core.matmul(a, b)
    return tensordot(a, b, (-1, max(b.ndim - 2, 0)))


@rule("numpy.inner")
def inner(a: Any, b: Any) -> Any:
    a, b = core.lift(a), core.lift(b)
    return tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b


@rule("numpy.vdot")
def vdot(a: Any, b: Any) -> Any:
    return core.matmul(core.lift(a).reshape(-1), core.lift(b).reshape(-1))


@rule("numpy.outer", "numpy.linalg.outer")
def outer(a: Any, b: Any) -> Any:
    return core.lift(a).reshape(-1, 1) * core.lift(b).reshape(1, -1)


@rule("numpy.kron")
def kron(a: Any, b: Any) -> Any:
    a, b = core.lift(a), core.lift(b)
    ndim = max(a.ndim, b.ndim)
    first, second = ((1,) * (ndim - part.ndim) + part.shape for part in (a, b))
    spread = a.reshape(tuple(n for size in first for n in (size, 1)))
    product = spread * b.reshape(tuple(n for size in second for n in (1, size)))
    return product.reshape(tuple(m * n for m, n in zip(first, second, strict=True)))


@rule("numpy.cross", "numpy.linalg.cross")
def cross(a: Any, b: Any, *, axis: int = -1) -> Any:
    a, b = move_axis(core.lift(a), axis, -1), move_axis(core.lift(b), axis, -1)
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    require(a.shape[-1] == b.shape[-1] == 3, "vectors of different lengths")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return move_axis(a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead], -1, axis)


@rule("numpy.trace")
def trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return total(np.diagonal(core.lift(a), offset, axis1, axis2), -1)


# einsum


@rule("numpy.einsum")
def einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    require(isinstance(subscripts, str), "subscripts given as lists")
    arrays = [numbers(operand) for operand in operands]
    terms, output = _parse(subscripts.replace(" ", ""), [array.ndim for array in arrays])
    labels, result = _diagonal(terms[0], arrays[0])
    for position in range(1, len(terms)):
        needed = output + "".join(terms[position + 1 :])
        labels, result = _contract(
            labels, result, *_diagonal(terms[position], arrays[position]), needed
        )
    labels, result = _sum_others(labels, result, output)
    return np.transpose(result, [labels.index(label) for label in output])


def _parse(subscripts: str, ndims: list[int]) -> tuple[list[str], str]:
    inputs, arrow, output = subscripts.partition("->")
    spare = "".join(letter for letter in ascii_letters if letter not in subscripts)
    terms, widest = [], 0
    for term, ndim in zip(inputs.split(","), ndims, strict=True):
        hidden = ndim - len(term) + 3 if "..." in term else 0
        terms.append(term.replace("...", spare[len(spare) - hidden :]))
        widest = max(widest, hidden)
        if len(terms[-1]) != ndim:
            raise ValueError(f"einsum: {term!r} does not match an operand of {ndim} dimensions")
    if not arrow:
        counts = Counter(filter(str.isalpha, inputs))
        output = "..." + "".join(sorted(label for label in counts if counts[label] == 1))
    return terms, output.replace("...", spare[len(spare) - widest :])


def _diagonal(labels: str, array: Any) -> tuple[str, Any]:
    unique = "".join(dict.fromkeys(labels))
    if unique == labels:
        return labels, array
    places = np.einsum(f"{labels}->{unique}", np.arange(array.size).reshape(array.shape))
    return unique, core.take(array, places)


def _sum_others(labels: str, array: Any, kept: str) -> tuple[str, Any]:
    axes = tuple(k for k, label in enumerate(labels) if label not in kept)
    return "".join(label for label in labels if label in kept), total(array, axes)


def _contract(left: str, a: Any, right: str, b: Any, needed: str) -> tuple[str, Any]:
    shared = [label for label in left if label in right]
    axes = [left.index(label) for label in shared], [right.index(label) for label in shared]
    aligned = all(a.shape[i] == b.shape[j] for i, j in zip(*axes, strict=True))
    if shared and aligned and not any(label in needed for label in shared):
        return "".join(label for label in left + right if label not in shared), tensordot(
            a, b, axes
        )
    labels = "".join(dict.fromkeys(left + right))

    def spread(own: str, array: Any) -> Any:
        ordered = np.transpose(array, [own.index(label) for label in labels if label in own])
        return ordered.reshape(tuple(array.shape[own.index(k)] if k in own else 1 for k in labels))

    return _sum_others(labels, spread(left, a) * spread(right, b), needed)
