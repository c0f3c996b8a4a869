"""quadprog on a singular Q that was computed in float32."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import talweg


def returns(seed):
    return np.random.default_rng(seed).normal(0, 0.01, (30, 60)).astype(np.float32)


@pytest.mark.parametrize("form", [np.asarray, np.float64, scipy.sparse.csr_array])
@pytest.mark.parametrize("seed", range(5))
def test_a_rank_deficient_covariance(seed, form):
    data = returns(seed)
    target = np.random.default_rng(seed + 10).normal(size=30)
    result = talweg.quadprog(form(data.T @ data), -target @ data, bounds=(0, None))
    assert result.success and "single precision" in result.message
    distance = scipy.optimize.nnls(data.astype(float), target)[1]
    # The answers reach 1000, where the rounding of Q alone moves the fourth digit.
    assert result.fun == pytest.approx((distance**2 - target @ target) / 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_portfolio_of_least_variance(seed):
    data = returns(seed)
    Q, budget = data.T @ data, {"A_eq": np.ones((1, 60)), "b_eq": [1]}
    result = talweg.quadprog(Q, np.zeros(60), **budget, bounds=(0, None))
    peer = scipy.optimize.nnls(np.vstack([data, np.full(60, 1e3)]), np.append(np.zeros(30), 1e3))
    assert result.success
    assert 2 * result.fun == pytest.approx(peer[1] ** 2, abs=1e-7 * float(Q.max()))


def test_rounding_does_not_bound_a_program():
    data = returns(0)
    assert not talweg.quadprog(data.T @ data, np.ones(60)).success


@pytest.mark.parametrize(
    "Q",
    [
        np.float32([[0.1, 0.10001], [0.10001, 0.1]]),
        np.float32([[0.1, 0], [0, -1e-12]]),
        np.array([[0.1, 0.1 + 1e-8], [0.1 + 1e-8, 0.1]]),
        np.array([[0, 1], [1, 0]]) + 2**23,
    ],
)
def test_what_is_no_rounding_is_refused(Q):
    assert talweg.quadprog(Q, [0, 0]).reason == "not_convex"
