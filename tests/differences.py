"""Central differences, as an independent check of exact derivatives."""

import numpy as np


def differences(fun, x, step=1e-5):
    """The derivatives of `fun` along a last axis, with errors of fourth order."""
    x = np.asarray(x, float)
    columns = []
    for h in np.diag(step * np.maximum(np.abs(x), 0.1)):
        near, far = (np.subtract(fun(x + k * h), fun(x - k * h), dtype=float) for k in (1, 2))
        columns.append((8 * near - far) / (12 * h.sum()))
    return np.stack(columns, axis=-1)


def assert_matches(found, expected, tolerance):
    """Within `tolerance` of the largest entry."""
    scale = max(np.max(np.abs(expected)), 1e-3)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)
