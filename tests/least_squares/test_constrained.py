import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg

RNG = np.random.default_rng(0)
A = RNG.normal(size=(30, 3))
B = A @ [0.5, 0.4, 0.3] + 0.1 * RNG.normal(size=30)
SUM_TO_ONE = talweg.LinearConstraint([[1, 1, 1]], 1, 1)


def by_elimination():
    """The estimates and covariance with x[2] = 1 - x[0] - x[1] substituted."""
    lift = np.array([[1, 0], [0, 1], [-1, -1]])
    free = talweg.lstsq(A @ lift, B - A[:, 2])
    return lift @ free.x + [0, 0, 1], lift @ free.cov @ lift.T


@pytest.mark.parametrize(
    "constraints",
    [
        SUM_TO_ONE,
        [SUM_TO_ONE, SUM_TO_ONE, talweg.Bounds(0, 1)],
        {"type": "ineq", "fun": lambda x: 1 - x.sum()},
        talweg.NonlinearConstraint(lambda x: np.exp(x.sum()), -np.inf, np.e),
    ],
)
def test_lstsq_matches_elimination(constraints):
    x, cov = by_elimination()
    result = talweg.lstsq(A, B, constraints=constraints)
    assert (result.success, result.dof) == (True, 28)
    assert_allclose(result.x, x, rtol=1e-7)
    assert_allclose(result.cov, cov, rtol=1e-6)


def test_inactive_constraint_changes_nothing():
    result = talweg.lstsq(A, B, constraints=talweg.LinearConstraint([[1, 1, 1]], 0, 9))
    assert_allclose(result.cov, talweg.lstsq(A, B).cov)


def test_constraint_identifies_dummy_variables():
    groups = np.arange(30) % 3
    design = np.column_stack([np.ones(30), np.eye(3)[groups]])
    result = talweg.lstsq(design, B, constraints=talweg.LinearConstraint([[0, 1, 1, 1]], 0, 0))
    means = np.bincount(groups, B) / 10
    assert_allclose(result.x, [means.mean(), *(means - means.mean())], atol=1e-9)
    assert_allclose(result.stderr[0], np.sqrt(np.sum((B - means[groups]) ** 2) / 27 / 30))


def test_monotone_fit_by_an_ill_conditioned_basis():
    t = np.linspace(0, 1, 50)
    design = np.vander(t, 12)
    rising = talweg.LinearConstraint(np.diff(design, axis=0), 0, np.inf)
    y = t + 0.2 * np.sin(12 * t)
    result = talweg.lstsq(design, y, constraints=rising)
    basis = np.linalg.qr(design)[0]
    peer = talweg.quadprog(np.eye(12), -basis.T @ y, -np.diff(basis, axis=0), np.zeros(49))
    assert_allclose(design @ result.x, basis @ peer.x, atol=1e-6)


@pytest.mark.parametrize("compile", [True, False])
def test_nearest_point_on_a_circle(compile):
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = talweg.least_squares(lambda x: x - [3, 4], [1, 0], constraints=circle, compile=compile)
    assert (result.success, result.status, result.method) == (True, 1, "SLSQP")
    assert_allclose(result.x, [0.6, 0.8], rtol=1e-6)
    assert_allclose(result.fun, [-2.4, -3.2], rtol=1e-6)
    assert_allclose(result.multipliers, [-2], rtol=1e-5)


@pytest.mark.parametrize("compile", [True, False])
def test_curve_fit_covariance_lies_in_the_constraint(compile):
    found = talweg.curve_fit(
        lambda a, *p: a @ np.array(p), A, B, [0, 0, 0], constraints=SUM_TO_ONE, compile=compile
    )
    for ours, expected in zip(found, by_elimination(), strict=True):
        assert_allclose(ours, expected, rtol=1e-5)


def test_robust_loss_under_a_constraint():
    settings = {"loss": "soft_l1", "f_scale": 0.1}
    y = B + 5 * (np.arange(30) == 3)
    result = talweg.least_squares(
        lambda x: A @ x - y, [0, 0, 0], constraints=SUM_TO_ONE, **settings
    )
    free = talweg.least_squares(
        lambda x: A[:, :2] @ x + A[:, 2] * (1 - x.sum()) - y, [0, 0], **settings
    )
    assert_allclose(result.x[:2], free.x, rtol=1e-6)


def test_conflicting_constraints():
    result = talweg.lstsq(A, B, constraints=[SUM_TO_ONE, talweg.Bounds(2, 3)])
    assert (result.success, result.reason) == (False, "infeasible")
