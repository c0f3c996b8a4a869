"""Compares a compiled function with the function itself."""

import numpy as np

import talweg
from differences import differences


def assert_compiles(fun, x0, spread=0.02, rtol=1e-10):
    """The kernel has the function's values and derivatives at a point where it was not traced."""
    x0 = np.array(x0, float)
    kernel = talweg.compile(fun, x0.copy())
    x = x0 * (1 + np.random.default_rng(0).uniform(-spread, spread, x0.size))
    with np.errstate(all="ignore"):
        expected = np.ravel(np.array(fun(x.copy()), float))
        slopes = differences(lambda x: np.array(fun(x), float), x, 2e-5).reshape(expected.size, -1)
    finite = np.isfinite(expected)
    scale = np.max(np.abs(expected[finite]), initial=0)
    np.testing.assert_allclose(np.ravel(kernel(x)), expected, rtol=rtol, atol=1e-3 * rtol * scale)
    found = np.reshape(kernel.jacobian(x), slopes.shape)[finite]
    noise = 1e-8 * (scale + np.max(np.abs(slopes[finite]), initial=0))
    np.testing.assert_allclose(found, slopes[finite], rtol=1e-5, atol=noise)
    return kernel


def compiles(make):
    """A test of the function and the start that `make` builds from a seeded generator."""

    def test():
        assert_compiles(*make(np.random.default_rng(5)), rtol=1e-9)

    return test
