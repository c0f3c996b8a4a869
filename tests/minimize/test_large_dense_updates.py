"""From 64 variables on, a quasi-Newton update shares its pass with the next products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import talweg

METHODS = ["BFGS", "DFP", "SR1"]
WEIGHTS = np.linspace(1, 9, 67)


def bowl(x):
    return WEIGHTS @ np.cosh(x - 0.5) + np.sum((x[1:] - x[:-1]) ** 2)


@pytest.mark.parametrize("method", METHODS)
def test_each_matrix_meets_the_secant_equation_and_gives_the_next_step(method):
    result = talweg.minimize(bowl, np.ones(67), method=method, history=True)
    assert result.success
    assert_allclose(result.x, 0.5, atol=1e-5)
    x, gradient, inverse = result.history.x, result.history.jac, result.history.hess_inv
    for k in range(2, 8):
        assert_allclose(inverse[k] @ (gradient[k] - gradient[k - 1]), x[k] - x[k - 1], atol=1e-12)
        step, model = x[k + 1] - x[k], inverse[k] @ gradient[k]
        assert_allclose(step, (step @ model) / (model @ model) * model, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_watching_a_run_does_not_change_it(method):
    plain, watched = (
        talweg.minimize(bowl, np.ones(67), method=method, history=kept) for kept in (False, True)
    )
    assert_array_equal(plain.x, watched.x)
    assert_array_equal(plain.hess_inv, watched.hess_inv)
