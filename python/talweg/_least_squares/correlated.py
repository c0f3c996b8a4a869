"""Makes residuals with a known covariance matrix independent, each with unit variance."""

from typing import Any

import numpy as np

from talweg._types import FloatArray

_BLOCK = 128

# For each block of rows of the Cholesky factor: what lies left of the diagonal block, and the
# inverse of that block.
Blocks = tuple[tuple[FloatArray, FloatArray], ...]


def check_symmetric(sigma: FloatArray, spread: FloatArray) -> None:
    # By strips, since reading a large matrix transposed misses the cache at every entry.
    for first in range(0, len(sigma), _BLOCK):
        rows, before = slice(first, first + _BLOCK), slice(first + _BLOCK)
        gaps = np.abs(sigma[rows, before] - sigma[before, rows].T)
        if (gaps > np.outer(1e-6 * spread[rows], spread[before])).any():
            raise ValueError("sigma must be symmetric when it is a covariance matrix")


def in_blocks(lower: FloatArray) -> Blocks:
    """NumPy has no triangular solve, and a whole inverse costs five times the factorization."""
    strips = (slice(first, first + _BLOCK) for first in range(0, len(lower), _BLOCK))
    return tuple(
        (lower[rows, : rows.start].copy(), np.tril(np.linalg.inv(lower[rows, rows])))
        for rows in strips
    )


def whiten(blocks: Blocks, values: Any) -> Any:
    """Forward substitution on a vector or on columns. Runs inside traced functions."""
    if len(values) != sum(len(inverse) for _, inverse in blocks):
        raise ValueError(f"f or jac gave {len(values)} rows, which is not one per entry of ydata")
    done = blocks[0][1] @ values[:_BLOCK]
    for left, inverse in blocks[1:]:
        rest = values[len(done) : len(done) + _BLOCK] - left @ done
        done = np.concatenate([done, inverse @ rest])
    return done
