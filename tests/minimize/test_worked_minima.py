"""Classic problems with checked answers and iterates."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg
from cars import DIST, SPEED
from landscapes import BOWL_BOTTOM, bowl, powell, rosenbrock

SITES = np.array([(8, 2), (3, 10), (8, 15), (3, 4), (16, 8), (4, 5)], float)
LOADS = np.array([9.0, 7, 2, 6, 7, 5])


def textbook(fun, x0, method, **options):
    options = {"textbook": True, **options}
    return talweg.minimize(fun, x0, method=method, options=options, history=True)


def braking_error(p):
    return np.mean((DIST - p[0] - p[1] * SPEED) ** 2)


def quadratic(x):
    return x @ np.array([[2.0, 1], [1, 20]]) @ x / 2 - np.array([5.0, 3]) @ x


def distances(x):
    return np.sqrt(np.sum((SITES - x) ** 2, axis=1))


def test_short_fixed_steps_do_not_converge():
    options = {"line_search": "fixed", "step": 1e-4, "maxiter": 100_000, "textbook": True}
    result = talweg.minimize(braking_error, [-19, 3.6], method="gradient-descent", options=options)
    assert (result.success, result.reason, result.nit) == (False, "iteration_limit", 100_000)
    assert_allclose(result.x, [-17.756345, 3.942730], atol=1e-6)
    assert_allclose(result.fun, 227.073675, atol=1e-6)


def test_gradient_descent_converges_with_a_search():
    result = textbook(braking_error, [-19, 3.6], "gradient-descent", line_search="strong-wolfe")
    assert result.success
    assert result.nit < 5000
    assert_allclose(result.fun, 227.070421, atol=1e-6)


def test_bfgs_with_unit_steps():
    options = {"line_search": "fixed", "step": 1, "gtol": 1e-10}
    result = textbook(lambda x: (100 * x[0] ** 2 + x[1] ** 2) / 2, [1, 2], "BFGS", **options)
    assert (result.nit, result.reason) == (4, "small_gradient")
    first = [[0.01, -7.919937e-8], [-7.919937e-8, 1.000396]]
    assert_allclose(result.history.hess_inv[1], first, rtol=1e-6)
    assert_allclose(result.hess_inv, np.diag([0.01, 1]), atol=1e-6)


def test_steepest_descent_with_exact_searches():
    def fun(x):
        return (x[0] - 4) ** 4 + (x[1] - 3) ** 2 + 4 * (x[2] + 5) ** 4

    history = textbook(fun, [4, 2, -1], "gradient-descent", line_search="exact", maxiter=3).history
    assert history.fun[0] == 1025
    assert_allclose(history.step, [0.003967123, 0.500002, 16.28767], rtol=1e-6)
    assert_allclose(history.x[1], [4, 2.007934, -5.062334], atol=1e-6)


def test_exact_search_stops_at_the_first_minimum():
    def fun(x):
        return x[0] ** 3 + x[1] ** 3 - 2 * x[0] ** 2 + 3 * x[1] ** 2 - 8

    history = textbook(fun, [1, -1], "gradient-descent", line_search="exact", maxiter=1).history
    assert_allclose(history.step, [1 / 3])
    assert_allclose(history.x[1], [4 / 3, 0], atol=1e-9)


def test_quadratic_by_fixed_steps_and_conjugate_gradients():
    fixed = textbook(quadratic, [-3, -1], "gradient-descent", line_search="fixed", step=0.085)
    conjugate = textbook(quadratic, [-3, -1], "CG", line_search="exact")
    assert_allclose(fixed.history.x[1], [-1.98, 1.21])
    assert conjugate.nit == 2
    for result in (fixed, conjugate):
        assert result.success
        assert_allclose(result.x, [2.487179, 0.025641], atol=1e-6)


def test_newton_succeeds_at_a_singular_minimum():
    result = textbook(powell, [3, -1, 0, 1], "newton", line_search="fixed", step=1)
    assert_allclose(result.history.jac[0], [306, -144, -2, -310])
    assert_allclose(result.history.fun[:4], [215, 31.802469, 6.281969, 1.240883], atol=1e-6)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-5)


def test_bowl():
    result = talweg.minimize(bowl, [0, 0])
    assert_allclose(result.x, BOWL_BOTTOM, atol=1e-8)
    assert_allclose(result.fun, 0.789177036, atol=1e-9)


@pytest.mark.parametrize("start", [(0, 0), (0, 1)])
def test_modified_newton_always_descends(start):
    result = textbook(
        lambda x: (1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2, start, "modified-newton"
    )
    assert result.success
    assert_allclose(result.x, 1)
    assert (np.diff(result.history.fun) < 0).all()


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("method", ["BFGS", "DFP", "SR1", "L-BFGS-B"])
def test_rosenbrock(method, plain):
    result = talweg.minimize(rosenbrock, [-1.2, 1], method=method, options={"textbook": plain})
    assert (result.success, result.method) == (True, method)
    assert_allclose(result.x, 1)


def test_first_simplex_step():
    tried = []

    def fun(x):
        tried.append(x.tolist())
        return x @ x

    simplex = [(1, 1), (1, 2), (2, 2)]
    result = textbook(fun, [1, 1], "Nelder-Mead", initial_simplex=simplex, maxiter=1)
    assert tried[-2:] == [[0, 1], [-1, 0.5]]
    assert result.history.simplex[1].tolist() == [[0, 1], [1, 1], [1, 2]]


def test_simplex_stops_at_its_volume():
    result = textbook(lambda x: x @ x, [1, 2, 3], "Nelder-Mead", vatol=1e-9)
    edges = result.history.simplex[:, 1:] - result.history.simplex[:, :1]
    volumes = np.abs(np.linalg.det(edges)) / math.factorial(3)
    assert result.reason == "small_simplex"
    assert volumes[-1] <= 1e-9 < volumes[:-1].min()


@pytest.mark.parametrize("method", ["Nelder-Mead", "L-BFGS-B"])
def test_booth(method):
    def booth(x):
        return (x[0] + 2 * x[1] - 7) ** 2 + (2 * x[0] + x[1] - 5) ** 2

    result = talweg.minimize(booth, [0, 0], method=method, bounds=[(-10, 10)] * 2)
    assert result.success
    assert_allclose(result.x, [1, 3], atol=1e-6)


@pytest.mark.parametrize("method", [None, "Nelder-Mead", "L-BFGS-B"])
@pytest.mark.parametrize("start", [(-7, 2), (-14, -1), (-10, 0)])
def test_bukin_ends_on_its_ridge(method, start):
    def bukin(x):
        return 100 * np.sqrt(abs(x[1] - x[0] ** 2 / 100)) + abs(x[0] + 10) / 100

    result = talweg.minimize(bukin, start, method=method, bounds=[(-15, -5), (-3, 3)])
    assert 0 <= result.fun <= 0.05 + 1e-5


def test_income_peaks_at_the_tax_threshold():
    def income(n):
        return 100 * n[0] - 0.8 * n[0] ** 2 - (400 if n[0] > 50 else 0)

    result = talweg.maximize(income, [20])
    assert result.success
    assert_allclose([result.x[0], result.fun], [50, 3000])


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("start", [(0, 0), *SITES.tolist()])
def test_warehouse(start, compile):
    with np.errstate(all="ignore"):
        result = talweg.minimize(lambda x: 2 * LOADS @ distances(x), start, compile=compile)
    assert result.success
    assert_allclose(result.x, [5.240149, 5.145146], atol=2e-5)
    assert_allclose(result.fun, 389.635505, atol=1e-6)


def test_warehouse_with_the_larger_of_two_costs():
    def cost(x):
        d = distances(x)
        return np.sum(LOADS * d + np.maximum(LOADS**0.5 * d**1.5, LOADS**1.5 * d**0.5))

    result = talweg.minimize(cost, [5, 5])
    assert result.success
    assert_allclose([*result.x, result.fun], [6.904912, 5.727780, 464.154913], atol=2e-6)


def test_one_variable():
    sextic = talweg.minimize(lambda x: 2 * x**6 + 3 * x**4 - 12 * x, 0)
    assert_allclose([sextic.x[0], sextic.fun], [0.837619775, -7.883945524], atol=1e-8)
    assert_allclose(talweg.minimize(lambda x: np.exp(x) + x**2 / 2 - x, 1).x, 0, atol=1e-8)
