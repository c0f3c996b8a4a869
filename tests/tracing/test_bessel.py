"""Bessel functions against SciPy's, across the ranges of their formulas."""

import numpy as np
import pytest

import talweg

special = pytest.importorskip("scipy.special")


@pytest.mark.parametrize("order", [0, 1, 2, 5, 6, 20])
def test_bessel_functions_of_large_arguments(order):
    x = np.concatenate([np.linspace(-300, 300, 601), np.geomspace(300, 1e6, 50)])
    kernel = talweg.compile(lambda p: special.jv(order, p[0] * x), [0.01])
    np.testing.assert_allclose(kernel([1.0]), special.jv(order, x), rtol=0, atol=1e-14)
    slopes = x * special.jvp(order, x)
    np.testing.assert_allclose(kernel.jacobian([1.0])[:, 0], slopes, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("order", range(11))
def test_spherical_functions(order):
    small, x = np.geomspace(1e-12, order + 1, 100), np.linspace(-60, 60, 1201)
    kernel = talweg.compile(lambda p: special.spherical_jn(order, p[0] * small), [0.5])
    np.testing.assert_allclose(kernel([1.0]), special.spherical_jn(order, small), rtol=1e-12)
    kernel = talweg.compile(lambda p: special.spherical_jn(order, p[0] + x), [0.5])
    np.testing.assert_allclose(kernel([0.0]), special.spherical_jn(order, x), rtol=0, atol=1e-14)
    slopes = special.spherical_jn(order, x, derivative=True)
    np.testing.assert_allclose(kernel.jacobian([0.0])[:, 0], slopes, rtol=0, atol=1e-13)
