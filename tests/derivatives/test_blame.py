"""Wrong derivatives that do not stop a solver."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg


def test_a_slow_success_names_the_wrong_component():
    def rosenbrock(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    def slip(x):
        bend = x[1] - x[0] ** 2
        return np.array([-200 * x[0] * bend - 2 * (1 - x[0]), 200 * bend])

    # Rounding decides whether such a solve limps home or fails, so several starts are tried.
    successes = 0
    for shift in 1e-9 * np.arange(8):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = talweg.minimize(rosenbrock, [-1.2 + shift, 1], jac=slip)
        if result.success:
            successes += 1
            assert_allclose(result.x, [1, 1], rtol=1e-6)
            assert re.search("component 0 is -110, .* give -215.6", str(caught[0].message))
        else:
            assert result.reason == "wrong_derivative" and "component 0" in result.message
    assert successes > 0


def test_a_root_found_by_updates_names_the_wrong_entry():
    with pytest.warns(talweg.OptimizeWarning, match=r"entry \[1, 1\] is -27"):
        result = talweg.root(
            lambda x: x**3 - [1, 8], [3, 3], jac=lambda x: np.diag(3 * x**2 * [1, -1])
        )
    assert_allclose(result.x, [1, 2])


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("solver", [talweg.minimize, talweg.least_squares])
def test_a_wrong_jacobian_of_a_constraint_is_no_success(solver, compile):
    def solve(normal):
        line = {"type": "eq", "fun": lambda x: x[0] + 2 * x[1] - 5, "jac": lambda x: normal}
        fun = (lambda x: x @ x) if solver is talweg.minimize else (lambda x: x)
        return solver(fun, [3, 3], constraints=line, compile=compile)

    right, wrong = solve([1, 2]), solve([1, 1])
    assert right.success
    assert_allclose(right.x, [1, 2], rtol=1e-6)
    assert not wrong.success
    assert wrong.reason == "wrong_derivative"
    assert "constraints[0]['jac']" in wrong.message
