"""`line_search` and `classify`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import talweg
from landscapes import powell, rosenbrock, rosenbrock_gradient


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    x=st.lists(st.floats(-2, 0.9), min_size=3, max_size=3).map(np.array),
    length=st.floats(-5, 2),
    c2=st.sampled_from([0.1, 0.9]),
)
def test_step_meets_the_strong_wolfe_conditions(x, length, c2):
    direction = -(10**length) * rosenbrock_gradient(x)
    slope = rosenbrock_gradient(x) @ direction
    step, _, _, value, old_value, gradient = talweg.line_search(
        rosenbrock, rosenbrock_gradient, x, direction, c2=c2
    )
    assert_allclose([value, old_value], [rosenbrock(x + step * direction), rosenbrock(x)])
    assert_allclose(gradient, rosenbrock_gradient(x + step * direction), atol=1e-9)
    assert value <= old_value + 1e-4 * step * slope
    assert abs(gradient @ direction) <= -c2 * slope


@pytest.mark.parametrize(
    ("method", "step"),
    [("exact", 0.25), ("curvature", 0.25), ("fixed", 1), ("adaptive", 0.25), ("armijo", 0.25)],
)
def test_each_search_on_a_parabola(method, step):
    assert_allclose(
        talweg.line_search(lambda x: 2 * x @ x, None, [1], [-4], method=method)[0], step
    )


def test_extra_condition_is_met():
    def beyond(step, x, value, gradient):
        return step > 0.4

    found = talweg.line_search(lambda x: x @ x, None, [1], [-2], step=0.1, extra_condition=beyond)
    assert 0.4 < found[0] < 1


@pytest.mark.parametrize(("direction", "amax"), [(1, None), (-1, 1e-3)])
def test_failure_warns_and_gives_none(direction, amax):
    with pytest.warns(RuntimeWarning, match="did not converge"):
        found = talweg.line_search(lambda x: x @ x, None, [1], [direction], amax=amax)
    assert (found[0], found[3], found[4], found[5]) == (None, None, 1, None)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize(
    ("fun", "x", "kind"),
    [
        (rosenbrock, [1, 1], "minimum"),
        (rosenbrock, [1 + 1e-7, 1], "minimum"),
        (rosenbrock, [0.99, 0.9801], "not-stationary"),
        (lambda x: 1e-12 * x @ x, [1, 0], "not-stationary"),
        (lambda x: 1e-9 * x[0] ** 2 + 1e9 * x[1] ** 2, [0, 0], "minimum"),
        (lambda x: -x @ x, [0, 0], "maximum"),
        (lambda x: x[0] * x[1], [0, 0], "saddle"),
        (lambda x: x[0] + x[1], [0, 0], "not-stationary"),
        (lambda x: x[0] ** 3 + x[1] ** 2, [0, 0], "degenerate"),
        (lambda x: x[0] ** 4, [1e-7], "degenerate"),
        (powell, [0, 0, 0, 0], "degenerate"),
    ],
)
def test_classify(fun, x, kind, compile):
    assert talweg.classify(fun, x, compile=compile).kind == kind


def test_eigenvalues_are_the_hessians():
    expected = np.linalg.eigvalsh([[802, -400], [-400, 200]])
    assert_allclose(talweg.classify(rosenbrock, [1, 1]).eigenvalues, expected)
