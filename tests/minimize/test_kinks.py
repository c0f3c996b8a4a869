"""Minima where many kinks meet, against the equivalent linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

import talweg


def regression(size, seed):
    random = np.random.default_rng(seed)
    design = random.normal(size=(6 * size + 10, size))
    return design, design @ random.normal(size=size) + random.normal(size=len(design))


def least_deviations(size, seed):
    design, y = regression(size, seed)
    # By duality, the least sum is the greatest y'u with design'u = 0 and |u| <= 1.
    dual = linprog(-y, A_eq=design.T, b_eq=np.zeros(size), bounds=(-1, 1))
    return lambda x: np.abs(design @ x - y).sum(), -dual.fun


def minimax(size, seed):
    design, y = regression(size, seed)
    ones = np.ones((len(y), 1))
    rows = np.block([[design, -ones], [-design, -ones]])
    program = linprog(np.eye(size + 1)[-1], rows, np.r_[y, -y], bounds=(None, None))
    return lambda x: np.abs(design @ x - y).max(), program.fun


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("problem", [least_deviations, minimax])
def test_polyhedral_fits(problem, compile):
    successes = 0
    for seed in range(10):
        fun, least = problem(12, seed)
        result = talweg.minimize(fun, np.zeros(12), compile=compile)
        assert not result.success or result.fun == pytest.approx(least, rel=1e-5)
        successes += result.success
    assert successes >= 8


def test_differences_find_a_minimum_on_thirty_kinks():
    fun, least = least_deviations(30, 0)
    result = talweg.minimize(fun, np.zeros(30), compile=False)
    assert result.fun == pytest.approx(least, rel=1e-5)


def test_descents_over_kinks_keep_to_bounds_and_to_the_sign():
    fun, _ = least_deviations(8, 1)

    def gain(x):
        assert np.all(np.abs(x) <= 0.5)
        return -fun(x)

    bounds = [(-0.5, 0.5)] * 8
    result = talweg.maximize(gain, np.zeros(8), bounds=bounds, compile=False)
    exact = talweg.minimize(fun, np.zeros(8), bounds=bounds)
    assert result.success
    assert result.fun == pytest.approx(-exact.fun, rel=1e-5)


def test_steps_do_not_hop_over_a_kink_for_ever():
    grid = np.linspace(0.1, 4, 40)

    def loss(spent, wealth):
        return -np.log(spent) - 0.96 * np.interp((wealth - spent) ** 0.4, grid, np.log(grid))

    # At a wealth of 2 the loss starts within rounding of zero.
    for wealth in np.linspace(0.3, 4, 75):
        limits = (1e-6, wealth - 1e-6)
        result = talweg.minimize(loss, wealth / 2, args=(wealth,), bounds=[limits])
        assert result.success, (wealth, result.message)
        assert result.fun <= loss(np.linspace(*limits, 10_000), wealth).min() + 1e-12


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("method", ["BFGS", "SLSQP"])
def test_kink_is_confirmed_within_an_ordinary_limit(method, compile):
    fun, least = least_deviations(3, 0)
    options = {"maxiter": 100}
    result = talweg.minimize(fun, np.zeros(3), method=method, options=options, compile=compile)
    assert result.success and result.nit <= 100
    assert result.fun == pytest.approx(least, rel=1e-7)


def test_makespan_under_a_constraint():
    total = {"type": "eq", "fun": lambda x: x.sum() - 1}
    for speeds in np.random.default_rng(0).uniform(1, 5, (20, 6)):
        result = talweg.minimize(
            lambda x, speeds: np.max(x / speeds),
            np.full(6, 1 / 6),
            args=(speeds,),
            constraints=total,
            options={"maxiter": 100},
        )
        assert result.success
        assert result.fun == pytest.approx(1 / speeds.sum(), rel=1e-7)


def test_kink_in_an_equation():
    gross = {"type": "eq", "fun": lambda w: np.abs(w).sum() - 1}
    target = np.array([1, -0.8, 0.1])
    result = talweg.minimize(lambda w: np.sum((w - target) ** 2), np.ones(3) / 3, constraints=gross)
    assert result.success
    np.testing.assert_allclose(result.x, [0.6, -0.4, 0], atol=1e-5)
