import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import talweg

T = np.linspace(0, 6, 40)
NOISE = np.random.default_rng(0).normal(size=40)
Y = 3 * np.exp(-0.7 * T) + 0.5 + 0.02 * NOISE
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
both_ways = pytest.mark.parametrize("compile", [True, False])


def decay(p, y=Y):
    return p[0] * np.exp(-p[1] * T) + p[2] - y


def decay_jacobian(p):
    curve = np.exp(-p[1] * T)
    return np.column_stack([curve, -p[0] * T * curve, np.ones(40)])


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


BEST = scipy.optimize.least_squares(decay, [3, 1, 0], decay_jacobian, **TIGHT).x


@both_ways
@pytest.mark.parametrize("method", [None, "lm", "TRF", "gauss-newton"])
def test_yield_curve(method, compile):
    t = np.array([0.1, 1.2, 2.1, 4.6, 5.6, 5.9, 6.2, 6.8, 8.1, 9.3])
    y = [1.816, 0.267, -0.304, -0.849, -1.053, -1.200, -1.260, -1.294, -1.628, -1.881]
    result = talweg.least_squares(
        lambda x: x[0] + x[1] * t + x[2] * np.exp(-x[3] * t) - y,
        [0.1, 0.5, 1.2, 0.7],
        method=method,
        compile=compile,
    )
    assert result.success
    assert_allclose(result.x, [0.06289415, -0.20742653, 2.02574799, 1.30939412], atol=5e-8)
    assert_allclose(2 * result.cost, 0.014288432, rtol=1e-7)


@both_ways
@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", decay_jacobian])
def test_fields_describe_the_answer(jac, compile):
    result = talweg.least_squares(decay, [1, 1, 1], jac, compile=compile, history=True)
    assert_allclose(result.x, BEST, rtol=1e-7)
    assert_allclose(result.fun, decay(result.x), atol=1e-14)
    assert_allclose(result.jac, decay_jacobian(result.x), atol=1e-6)
    assert_allclose(result.grad, result.jac.T @ result.fun, atol=1e-13)
    assert result.optimality == np.abs(result.grad).max()
    assert_array_equal(result.history.x[[0, -1]], [[1, 1, 1], result.x])
    assert np.all(np.diff(result.history.fun) < 1e-15)


@both_ways
@given(st.lists(st.integers(-30, 30), min_size=3, max_size=3), st.integers(-100, 100))
def test_units_do_not_matter(compile, powers, power):
    units, size = 10.0 ** np.array(powers), 10.0**power
    result = talweg.least_squares(lambda p: size * decay(p / units), units, compile=compile)
    assert result.success
    assert_allclose(result.x / units, BEST, rtol=1e-6)


@both_ways
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_residuals_whose_squares_are_out_of_range(size, compile):
    result = talweg.least_squares(lambda p: size * decay(p), [1, 1, 1], compile=compile)
    assert_allclose(result.x, BEST, rtol=1e-6)


@pytest.mark.parametrize("method", ["trf", "gauss-newton"])
@given(st.integers(0, 2**31))
def test_bounded_linear_problems_match_the_active_set(method, seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 9)
    A, b = rng.normal(size=(10, size)) + rng.normal(size=(10, 1)), 3 * rng.normal(size=10)
    lower = rng.normal(size=size)
    upper = lower + rng.choice([0, 1, np.inf], size)
    result = talweg.least_squares(lambda x: A @ x - b, lower, bounds=(lower, upper), method=method)
    expected = talweg.lsq_linear(A, b, (lower, upper))
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)


def test_no_call_leaves_the_bounds():
    points = []

    def watched(p):
        points.append(p.copy())
        return decay(p)

    lower, upper = [0, 0.9, 0.6], [2.5, 3, 0.6]
    result = talweg.least_squares(watched, [0, 3, 0.6], bounds=(lower, upper))
    assert np.all((np.array(points) >= lower) & (np.array(points) <= upper))
    assert result.x.tolist() == [2.5, 0.9, 0.6]
    assert result.active_mask.tolist() == [1, -1, -1]


def cube_root_loss(z):
    return np.array(
        [3 * ((1 + z) ** (1 / 3) - 1), (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)]
    )


@both_ways
@pytest.mark.parametrize("f_scale", [0.003, 0.05])
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", cube_root_loss])
def test_robust_losses_end_where_scipy_stays(loss, f_scale, compile):
    y = Y + 2 * (np.arange(40) % 9 == 4)
    settings = {"loss": loss, "f_scale": f_scale, "args": (y,)}
    result = talweg.least_squares(decay, [2.8, 0.8, 0.5], compile=compile, **settings)
    peer = scipy.optimize.least_squares(decay, result.x, "3-point", **settings, **TIGHT)
    assert result.success
    assert_allclose(result.x, peer.x, rtol=1e-6)
    assert_allclose(result.x, [3, 0.7, 0.5], atol=0.06)
    assert_allclose(result.cost, peer.cost, rtol=1e-10)
    assert_allclose(result.jac, peer.jac, atol=2e-3)


@both_ways
def test_large_residuals_converge_quickly(compile):
    t = np.arange(1, 21) / 5

    def brown_and_dennis(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = talweg.least_squares(brown_and_dennis, [25, 5, -5, -1], compile=compile)
    assert result.success and result.nit < 40
    assert_allclose(2 * result.cost, 85822.2016263, rtol=1e-9)


@both_ways
def test_singular_root(compile):
    def powell(x):
        a, b, c, d = x
        return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]

    result = talweg.least_squares(powell, [3, -1, 0, 1], compile=compile)
    assert result.success and result.nit < 60
    assert_allclose(result.x, 0, atol=1e-7)


def test_underdetermined_problem_takes_a_short_step():
    result = talweg.least_squares(lambda x: x[0] + x[1] - 4, [1, 1])
    assert result.success
    assert_allclose(result.x, [2, 2], rtol=1e-5)


def test_loose_tolerances_end_sooner():
    full = talweg.least_squares(decay, [1, 1, 1])
    for name, status in (("ftol", 2), ("xtol", 3), ("gtol", 1)):
        loose = talweg.least_squares(decay, [1, 1, 1], **{name: 1e-2})
        assert (loose.status, loose.nfev < full.nfev) == (status, True)
        assert_allclose(loose.x, BEST, rtol=1e-2)


@pytest.mark.parametrize("limit", range(1, 10))
def test_evaluation_limit(limit):
    result = talweg.least_squares(rosenbrock, [-1.2, 1], max_nfev=limit)
    assert (result.status, result.reason, result.nfev) == (0, "evaluation_limit", limit)


def test_callback_sees_the_cost_and_can_stop():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 2:
            raise StopIteration

    result = talweg.least_squares(rosenbrock, [-1.2, 1], callback=callback)
    assert (result.status, result.success, result.cost) == (-2, False, seen[-1].cost)


def test_sparse_jacobian_comes_back_sparse():
    result = talweg.least_squares(
        decay, [1, 1, 1], lambda p: scipy.sparse.csr_array(decay_jacobian(p))
    )
    assert_allclose(result.jac.toarray(), decay_jacobian(BEST), atol=1e-6)


def test_errors_of_the_users_loss_arrive_intact():
    def loss(z):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        talweg.least_squares(decay, [1, 1, 1], loss=loss)


@pytest.mark.parametrize(
    "settings, complaint",
    [
        ({"fun": lambda p: decay(p)[:, None] - Y}, "at most 1-d"),
        ({"fun": lambda p: decay(p) * np.nan}, "not finite in the initial point"),
        ({"fun": lambda p: decay(p)[:0]}, "no residuals"),
        ({"bounds": (2, 3)}, r"x0\[0\] is 1"),
        ({"bounds": (0, 1, 2)}, "2 elements"),
        ({"loss": "hinge"}, "loss"),
        ({"loss": lambda z: z}, "loss"),
        ({"loss": "huber", "f_scale": 0}, "f_scale"),
        ({"x_scale": -1}, "x_scale"),
        ({"jac": "4-point"}, "jac"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"x0": np.ones(6000)}, "6000 variables"),
    ],
)
def test_bad_arguments_are_named(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        talweg.least_squares(**{"fun": decay, "x0": [1, 1, 1], **settings})
