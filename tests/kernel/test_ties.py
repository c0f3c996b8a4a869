"""Solves that start or land just where a function changes formula."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import talweg

# Each is x / (1 + x) for positive x, with another slope or none at zero.
SATURATING = {
    "where": lambda x: np.where(x > 0, x / (1 + x), 0),
    "branch": lambda x: np.array([v / (1 + v) if v > 0 else 0 for v in x]),
    "equality": lambda x: np.array([0 if v == 0 else v / (1 + v) for v in x]),
    "mask": lambda x: x * (x > 0) / (1 + x),
    "maximum": lambda x: np.maximum(x, 0) / (1 + x),
    "clip": lambda x: np.clip(x, 0, 10) / (1 + x),
    "abs": lambda x: np.abs(x) / (1 + x),
    "root": lambda x: np.sqrt(x**2) / (1 + x),
    "hypot": lambda x: np.hypot(x, 0) / (1 + x),
    "reciprocal": lambda x: 1 / (1 + 1 / x),
    "lomax": lambda x: stats.lomax.cdf(x, 1),
}
GAINS = np.array([4.0, 2.25, 0.5])
BEST = [1, 0.5, 0]

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("method", [None, "L-BFGS-B", "SLSQP"])
@pytest.mark.parametrize("start", [0.0, 4.0])
@pytest.mark.parametrize("form", SATURATING)
def test_slope_on_a_bound_is_taken_from_inside(form, start, method):
    def cost(x):
        return np.sum(x - GAINS * SATURATING[form](x))

    result = talweg.minimize(cost, np.full(3, start), method=method, bounds=[(0, 5)] * 3)
    assert result.success
    assert_allclose(result.x, BEST, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_upper_bound_in_any_units(unit):
    def cost(x):
        return (min(x[0] / unit, 1) - 0.6) ** 2 - 0.5 * x[0] / unit

    kernel = talweg.compile(cost, [0.5 * unit])
    for fun in (cost, kernel):
        result = talweg.minimize(fun, [unit], bounds=[(0, unit)])
        assert result.success
        assert_allclose(result.x, [0.85 * unit])


def test_slope_of_a_residual_on_a_bound():
    t = np.arange(1.0, 6)
    result = talweg.least_squares(
        lambda p: np.where(p[0] > 0, p[0] * t, 0) + p[1] - (2 * t + 1), [0, 0.3], bounds=(0, 9)
    )
    assert_allclose(result.x, [2, 1])


def test_formula_changes_on_a_constraint():
    result = talweg.minimize(
        lambda x: x[0] - 4 * SATURATING["branch"](x)[0],
        [0.0],
        constraints={"type": "ineq", "fun": lambda x: x[0]},
    )
    assert result.success
    assert_allclose(result.x, [1], atol=1e-6)


def test_formula_of_a_constraint_changes_on_a_bound():
    enough = {"type": "ineq", "fun": lambda x: SATURATING["where"](x) @ [1, 3] - 0.5}
    result = talweg.minimize(np.sum, [0, 0], bounds=[(0, 5)] * 2, constraints=enough)
    assert result.success
    assert_allclose(result.x, [0, 0.2], atol=1e-8)


ENTROPIES = {
    "xlogy": lambda p: special.xlogy(p, p).sum(),
    "entr": lambda p: -special.entr(p).sum(),
    "where": lambda p: np.where(p > 0, p * np.log(p), 0).sum(),
    "mask": lambda p: p[p > 0] @ np.log(p[p > 0]),
    "loop": lambda p: sum(v * math.log(v) for v in p if v > 0),
    "plain": lambda p: p @ np.log(p),
    "floor": lambda p: np.clip(p, 1e-12, 1) @ np.log(np.clip(p, 1e-12, 1)),
}


@pytest.mark.parametrize("form", ENTROPIES)
def test_entropy_leaves_its_bounds(form):
    total = {"type": "eq", "fun": lambda p: p.sum() - 1}
    for energies in np.random.default_rng(0).normal(0, 2, (5, 8)):

        def free_energy(p, energies=energies):
            return energies @ p + ENTROPIES[form](p)

        start = np.full(8, 1 / 8)
        result = talweg.minimize(free_energy, start, bounds=[(0, 1)] * 8, constraints=total)
        assert result.success
        assert_allclose(result.x, special.softmax(-energies), atol=1e-5)


def decline(t, rate, drop, b):
    if b == 0:
        return rate * np.exp(-drop * t)
    if b == 1:
        return rate / (1 + drop * t)
    return rate / (1 + b * drop * t) ** (1 / b)


@pytest.mark.parametrize("special_value", [0, 1])
def test_fit_that_starts_on_a_special_case(special_value):
    t, truth, start = np.linspace(0, 10, 21), [2, 0.7, 0.4], [1, 1, special_value]
    y = decline(t, *truth)
    assert_allclose(talweg.curve_fit(decline, t, y, start)[0], truth, rtol=1e-6)
    batch = talweg.fit_many(decline, t, np.tile(y, (40, 1)), start)
    assert_allclose(batch.x, np.tile(truth, (40, 1)), rtol=1e-5)


def test_root_that_starts_on_a_special_case():
    def annuity(rate):
        return 10 if rate == 0 else ((1 + rate) ** 10 - 1) / rate

    assert_allclose(talweg.fsolve(lambda r: annuity(r[0]) - annuity(0.05), 0), [0.05])
    assert_allclose(talweg.root_scalar(lambda r: annuity(r) - annuity(0.05), x0=0).root, 0.05)


def test_hessian_of_a_squared_modulus_at_zero():
    matrix, x = np.array([[1 + 1j, 2], [1j, 1 - 1j], [3, 1j]]), np.array([1.0, 2.0])
    target = matrix @ x
    kernel = talweg.compile(lambda p: np.sum(np.abs(matrix @ p - target) ** 2), x)
    assert_allclose(kernel.hessian(x), 2 * (matrix.conj().T @ matrix).real)
    radial = talweg.compile(lambda p: np.sum(np.hypot(p[0], np.arange(3.0)) ** 2), [0.0])
    assert_allclose(radial.hessian([0.0]), [[6]])


@pytest.mark.parametrize("floor", [1e-30, 1e-12, 1e-6])
@pytest.mark.parametrize("settings", [{}, {"tol": 1e-9}, {"method": "L-BFGS-B"}], ids=str)
def test_floor_beside_a_bound(floor, settings):
    result = talweg.minimize(
        lambda x: x.sum() - GAINS @ np.sqrt(np.maximum(x, floor)),
        np.zeros(3),
        bounds=[(0, None)] * 3,
        **settings,
    )
    assert result.success
    assert_allclose(result.x, GAINS**2 / 4, rtol=1e-3)


def test_floor_in_small_units_is_a_real_kink():
    result = talweg.minimize(
        lambda x: 1e18 * ((x[0] - 5e-10) ** 2 + (np.maximum(x[0], 1e-9) - 1e-9) ** 2),
        [0.0],
        bounds=[(0, 1e-8)],
    )
    assert_allclose(result.x, [5e-10])


def test_special_case_that_leaves_a_variable_out_of_one_term():
    y = 100 * np.random.default_rng(2).gamma(3, 1, 100)

    def box_cox(p):
        z = np.log(y) if p[0] == 0 else (y ** p[0] - 1) / p[0]
        return 50 * np.log(np.var(z)) - (p[0] - 1) * np.log(y).sum()

    result = talweg.minimize(box_cox, [0.0], history=True)
    assert_allclose(result.history.jac[0], (box_cox([1e-4]) - box_cox([-1e-4])) / 2e-4, rtol=1e-4)
    assert_allclose(result.x, stats.boxcox_normmax(y, method="mle"), rtol=1e-5)


def test_vector_that_is_normalized_at_zero():
    def misfit(v):
        length = np.linalg.norm(v)
        return np.sum((np.sin(length) * v / (length + 1e-12) - [0.3, 0.4]) ** 2)

    assert talweg.minimize(misfit, np.zeros(2), tol=1e-8).fun < 1e-12


def test_start_between_mirror_images_leads_to_the_positive_one():
    assert_allclose(talweg.fsolve(lambda r: np.pi * r**2 - 10, 0), [np.sqrt(10 / np.pi)])
    t = np.arange(1.0, 9)
    best, _ = talweg.curve_fit(lambda t, a, b: np.abs(a) * t + b, t, 3 * t + 1, [0, 0.5])
    assert_allclose(best, [3, 1])


def test_floor_on_something_else_leaves_a_small_parameter_alone():
    dose = np.geomspace(1e-10, 1e-6, 30)
    bound = dose / (5e-9 + dose) + np.random.default_rng(0).normal(0, 0.02, 30)

    def binding(dose, top, constant):
        return top * dose / (constant + dose)

    def floored(dose, top, constant):
        return np.maximum(binding(dose, top, constant), 1e-6)

    expected = talweg.curve_fit(binding, dose, bound, [1, 1e-8])
    found = talweg.curve_fit(floored, dose, bound, [1, 1e-8], bounds=(0, np.inf))
    for ours, truth in zip(found, expected, strict=True):
        assert_allclose(ours, truth, rtol=1e-5)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf)])
@pytest.mark.parametrize("span", [1, 1e5, 1e8])
def test_special_case_of_a_rate_in_any_units(span, bounds):
    def growth(t, slope, rate):
        return slope * t if rate == 0 else slope * (np.exp(rate * t) - 1) / rate

    t, truth = np.linspace(0, span, 20), np.array([3, 0.4]) / span
    best, _ = talweg.curve_fit(growth, t, growth(t, *truth), [1 / span, 0], bounds=bounds)
    assert_allclose(best, truth, rtol=1e-6)


def test_special_case_on_a_bound():
    for y in np.random.default_rng(0).gamma(3, 1, (20, 100)):

        def box_cox(p, y=y):
            z = np.log(y) if p[0] == 0 else (y ** p[0] - 1) / p[0]
            return 50 * np.log(np.var(z)) - (p[0] - 1) * np.log(y).sum()

        result = talweg.minimize(box_cox, [0.0], bounds=[(0, 2)])
        assert_allclose(result.x, max(stats.boxcox_normmax(y, method="mle"), 0), atol=1e-5)


@pytest.mark.parametrize("penalty", [1e3, 1e10, 1e20])
def test_guard_that_returns_a_large_number_on_a_bound(penalty):
    counts = np.array([0, 19, 6, 3, 12])
    result = talweg.minimize(
        lambda p: penalty if np.any(p <= 0) else -counts @ np.log(p),
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
    )
    assert_allclose(result.x, counts / 40, atol=1e-4)


def test_estimate_below_a_margin_keeps_its_exact_derivative():
    def hazard(age, level, growth):
        return np.clip(level * np.exp(growth * age), 1e-5, 1 - 1e-5)

    age, truth = np.linspace(40, 90, 30), [5e-6, 0.11]
    best, _ = talweg.curve_fit(hazard, age, hazard(age, *truth), [4e-6, 0.1], bounds=(0, np.inf))
    assert_allclose(best, truth, rtol=1e-6)
