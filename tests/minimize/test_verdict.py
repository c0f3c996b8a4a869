"""`success` means a minimum, whatever the units, and a failure is named."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import talweg
from landscapes import BOWL_BOTTOM, METHODS, bowl, powell, rosenbrock, rosenbrock_gradient

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
both_ways = pytest.mark.parametrize("compile", ["auto", False])

RANDOM = np.random.default_rng(0)
DESIGN = RANDOM.normal(size=(60, 8))
RESPONSE = DESIGN @ np.arange(8.0) + RANDOM.normal(size=60)


def separable_logistic(b):
    return np.sum(np.logaddexp(0, -np.sign(DESIGN[:, 0] + DESIGN[:, 1]) * (DESIGN[:, :3] @ b)))


# The function, the start, and the minimum or the reason that there is none.
SCALED_PROBLEMS = [
    (rosenbrock, [-1.2, 1], [1, 1]),
    (rosenbrock, [0, 0, 0], [1, 1, 1]),
    (bowl, [0, 2], BOWL_BOTTOM),
    (lambda x: 5 + np.sum(np.cosh(x - [1, 2, 3])), [4, 0, -1], [1, 2, 3]),
    (lambda x: x[0] ** 2 + x[1], [1, 1], "unbounded"),
    (lambda x: 1 + np.exp(-x[0]) + (x[1] - 1) ** 2, [1, 2], "not_attained"),
]


@both_ways
@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    problem=st.sampled_from(SCALED_PROBLEMS),
    exponents=st.lists(st.floats(-12, 12) | st.sampled_from([-12, 12]), min_size=4, max_size=4),
)
@example(problem=SCALED_PROBLEMS[1], exponents=[0, 0, 8, 0])
def test_units_change_neither_answer_nor_verdict(compile, problem, exponents):
    fun, start, expected = problem
    factor, units = 10.0 ** exponents[-1], 10.0 ** np.array(exponents[: len(start)])
    result = talweg.minimize(lambda x: factor * fun(x / units), start * units, compile=compile)
    if isinstance(expected, str):
        assert result.reason == expected
    else:
        assert result.success, result.message
        assert_allclose(result.x / units, expected, atol=2e-5)


@both_ways
@pytest.mark.parametrize("slant", [0, 0.5])
def test_a_tail_along_a_valley_is_named_in_any_units(slant, compile):
    def verdict(factor, units):
        def fun(x):
            a, b = x / units
            return factor * (1 + np.exp(-a) + (b - slant * a - 1) ** 2)

        return talweg.minimize(fun, units * [1, 2], compile=compile).reason

    scales = 10.0 ** np.random.default_rng(2).uniform(-12, 12, (150, 3))
    assert {verdict(row[0], row[1:]) for row in scales} == {"not_attained"}


@pytest.mark.parametrize("size", [30, 400])
@pytest.mark.parametrize("start", [0, 0.5])
def test_many_variables_in_different_units(size, start):
    units = 10.0 ** np.random.default_rng(1).uniform(-12, 12, size)

    def fun(x):
        z = x / units
        return np.sum((z - 1) ** 2 + (z - 1) ** 4) + np.sum((z[1:] - z[:-1]) ** 2)

    result = talweg.minimize(fun, start * units)
    assert result.success, result.message
    assert_allclose(result.x / units, 1, atol=1e-6)


@both_ways
@pytest.mark.parametrize(
    ("fun", "start", "least"),
    [
        (lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, [1, 0], -0.25),
        (lambda x: x[0] * x[1] + (x @ x) ** 2 / 8, [0, 0], -0.5),
        (lambda x: np.cos(x[0]), [0], -1),
        (lambda x: x[0] ** 3 + x[0] ** 4, [1], -27 / 256),
        (lambda x: -np.exp(-((x[0] - 8) ** 2)), [1], -1),
    ],
    ids=["saddle", "start on a saddle", "crest", "inflection", "plateau"],
)
def test_stationary_points_are_escaped(fun, start, least, compile):
    result = talweg.minimize(fun, start, compile=compile)
    assert result.success
    assert_allclose(result.fun, least, rtol=1e-9)


def test_saddle_among_many_variables_is_escaped():
    start = np.append(np.ones(999), 0)
    result = talweg.minimize(lambda x: x[:-1] @ x[:-1] - x[-1] ** 2 + x[-1] ** 4, start)
    assert_allclose(result.fun, -0.25)


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-8}])
@pytest.mark.parametrize("method", ["newton", "BFGS", "gradient-descent"])
def test_textbook_methods_name_a_saddle(method, options):
    result = talweg.minimize(
        lambda x: x[0] ** 2 - x[1] ** 2, [1, 0], method=method, textbook=True, options=options
    )
    assert (result.success, result.reason) == (False, "saddle")


@both_ways
@pytest.mark.parametrize(
    ("fun", "start", "reason"),
    [
        (lambda x: x[0] + x[1] ** 2, [1, 1], "unbounded"),
        (lambda x: x[0] ** 2 - x[1] ** 2, [1, 0], "unbounded"),
        (lambda x: x[0] ** 3, [1], "unbounded"),
        (lambda x: -np.log(x[0]), [1], "unbounded"),
        (lambda x: np.log(x[0]), [1], "unbounded"),
        (lambda x: -np.exp(x[0]), [0], "unbounded"),
        (lambda x: -1 / (x[0] - 1) ** 2, [2.3], "unbounded"),
        (lambda x: np.exp(-x[0]), [0], "not_attained"),
        (lambda x: 1 / x[0] ** 2, [1], "not_attained"),
        (separable_logistic, [0, 0, 0], "not_attained"),
        (lambda x: 0 * x[0] + 1, [3, 2], "zero_derivative"),
        (lambda x: np.nan * x[0], [1], "not_finite"),
    ],
)
def test_failures_are_named(fun, start, reason, compile):
    result = talweg.minimize(fun, start, compile=compile)
    assert (result.success, result.reason) == (False, reason)
    assert result.status != 0


@both_ways
@pytest.mark.parametrize(
    ("fun", "start", "least"),
    [
        (powell, [3, -1, 0, 1], 0),
        (lambda x: 1 + np.sum((x - 1) ** 4), [3, 2], 1),
        (lambda x: (x[0] - 1) ** 2 + 3, [3, 2], 3),
        (lambda x: (x[0] * x[1] - 2) ** 2 + 1, [3, 2], 1),
        (lambda x: np.maximum(0, x[0] - 1) ** 2 + (x[1] - 2) ** 2, [3, 0], 0),
        (lambda x: x @ x, [0, 0], 0),
        (lambda x: np.sum(np.exp(x) - x), [200, 3], 2),
        (lambda x: np.sum((x - 1) ** 4 + (x - 1) ** 2), [1e8, -1e7], 0),
        (lambda x: rosenbrock(x[:2]) + x[2:] @ x[2:], [-1.2, 1, 1e10, 1e10], 0),
        (lambda x: np.cosh(x[0] - 1.7e9) + x[1] ** 2, [1.7e9 + 3, 1], 1),
        (rosenbrock, [1e-12, 1e-20], 0),
        (lambda x: abs(x[0] - 1) + 2 * abs(x[1] + 2), [3, 2], 0),
        (lambda x: 10 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2, [-1.2, 1], 0),
    ],
    ids=[
        *("singular", "quartic", "unused variable", "curve of minima", "flat side", "at the start"),
        *("huge start value", "far start", "some start far", "large offset", "tiny start"),
        *("kinks", "curved kink"),
    ],
)
def test_awkward_minima_are_successes(fun, start, least, compile):
    result = talweg.minimize(fun, start, compile=compile)
    assert result.success, result.message
    assert_allclose(result.fun, least, atol=1e-8)


def test_gradient_places_x_beneath_a_large_constant():
    assert_allclose(talweg.minimize(lambda x: 1e10 + rosenbrock(x), [-1.2, 1]).x, 1, atol=1e-5)


def test_least_absolute_deviations_match_a_linear_program():
    rows = np.block([[DESIGN, -np.eye(60)], [-DESIGN, -np.eye(60)]])
    costs, sides = np.append(np.zeros(8), np.ones(60)), np.append(RESPONSE, -RESPONSE)
    result = talweg.minimize(lambda b: np.sum(np.abs(DESIGN @ b - RESPONSE)), np.zeros(8))
    assert result.success
    assert_allclose(result.fun, linprog(costs, rows, sides, bounds=(None, None)).fun, rtol=1e-8)


def test_many_kinks_are_confirmed_by_restarts():
    target = np.linspace(-2, 2, 40)
    result = talweg.minimize(lambda x: np.sum((x - target) ** 2 / 2 + np.abs(x)), np.ones(40))
    assert result.success
    assert_allclose(result.x, np.sign(target) * np.maximum(np.abs(target) - 1, 0), atol=1e-4)


@pytest.mark.parametrize("method", [None, "L-BFGS-B", "Nelder-Mead"])
@pytest.mark.parametrize("seed", range(3))
def test_noisy_function(method, seed):
    random = np.random.default_rng(seed)
    result = talweg.minimize(
        lambda x: rosenbrock(x) + 1e-6 * random.normal(), [-1.2, 1], method=method
    )
    assert result.success, result.message
    assert rosenbrock(result.x) < 1e-3


def test_ripples_are_not_taken_for_the_minimum():
    result = talweg.minimize(lambda x: np.sum((x - 3) ** 2 + 1e-7 * np.sin(1e9 * x)), [1, 1])
    assert_allclose(result.x, 3, atol=0.01)


@pytest.mark.parametrize("method", [None, "L-BFGS-B", "Nelder-Mead"])
@pytest.mark.parametrize("floor", [0, 1])
def test_single_precision_function(method, floor):
    result = talweg.minimize(
        lambda x: rosenbrock(x.astype(np.float32)) + np.float32(floor), [-1.2, 1], method=method
    )
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=0.01)


@pytest.mark.parametrize("error", [3, -3, 0.01])
@pytest.mark.parametrize("start", [(-1.2, 1), (0, -3), (2, 2)])
def test_wrong_gradient_is_named(start, error):
    def gradient(x):
        return rosenbrock_gradient(x) + np.array([0, error])

    result = talweg.minimize(rosenbrock, start, jac=gradient, compile=False)
    assert result.reason == "wrong_derivative"
    assert "component 1" in result.message


def test_long_fixed_steps_diverge():
    result = talweg.minimize(lambda x: x @ x, [1, 2], method="gradient-descent", step=1.5)
    assert result.reason == "diverged"
    assert result.x.tolist() == [1, 2]


@pytest.mark.parametrize("method", METHODS)
def test_undefined_values_mean_step_back(method):
    result = talweg.minimize(lambda x: 100 * x[0] - np.log(x[0]), [5], method=method)
    assert result.success
    assert_allclose(result.x, 0.01, rtol=1e-5)


@both_ways
@pytest.mark.parametrize("method", ["BFGS", "CG", "L-BFGS-B"])
def test_redundant_variable_is_not_chased_into_underflow(method, compile):
    features = np.array([[1.0, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0]])

    def dual_entropy(x):
        return np.log(np.sum(np.exp(features @ x))) - x @ np.array([1, 0.25, 0.5])

    result = talweg.minimize(dual_entropy, np.zeros(3), method=method, compile=compile)
    assert result.success
    assert_allclose(result.x[1:], [-np.log(3), 0], atol=1e-5)


def test_first_step_does_not_leap_past_a_narrow_peak():
    t = np.linspace(400, 500, 41)

    def peak(p):
        return p[0] / p[1] * np.exp(-0.5 * ((t - p[2]) / p[1]) ** 2)

    truth = np.array([1.5, 4, 450])
    result = talweg.minimize(lambda p: np.sum((peak(p) - peak(truth)) ** 2), [3, 6, 460])
    assert_allclose(result.x, truth, rtol=1e-6)


@both_ways
@pytest.mark.parametrize("method", [None, "L-BFGS-B"])
@pytest.mark.parametrize("side", [1, -1])
def test_corner_where_a_product_is_flat_is_left(side, method, compile):
    bounds = [(0, 2), sorted((0, 2 * side)), (0, 2)]
    result = talweg.minimize(
        lambda x: -side * np.prod(x), [0, 0, 0], method=method, bounds=bounds, compile=compile
    )
    assert result.success, result.message
    assert result.fun == -8


def test_simplex_finishes_a_lasso():
    target = np.array([3, 0.2, -2, 0.1, -0.3, 1.5])
    result = talweg.minimize(
        lambda x: 0.5 * np.sum((x - target) ** 2) + np.abs(x).sum(),
        np.zeros(6),
        method="Nelder-Mead",
    )
    assert result.success, result.message
    assert_allclose(result.x, [2, 0, -1, 0, 0, 0.5], atol=1e-5)


def test_a_variance_that_collapses_is_no_minimum():
    from scipy.stats import norm

    sample = np.r_[np.random.default_rng(0).normal(size=30), 6]

    def mixture(p):
        return -np.log(0.9 * norm.pdf(sample) + 0.1 * norm.pdf(sample, p[0], p[1])).sum()

    for start in np.random.default_rng(1).uniform([5, 0.4], [6.5, 1], (30, 2)):
        assert not talweg.minimize(mixture, start).success, start


@both_ways
@pytest.mark.parametrize("method", [None, "Nelder-Mead"])
@pytest.mark.parametrize("tiny", [1e-14, 1e-17, 1e-100, 1e-300])
def test_a_start_that_is_nearly_zero_is_not_a_unit(tiny, method, compile):
    result = talweg.minimize(
        lambda x: np.sum((x - 3) ** 2), [tiny, 1], method=method, compile=compile
    )
    assert result.success, result.message
    assert_allclose(result.x, 3, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "settings", [{}, {"compile": False}, {"method": "Nelder-Mead"}, {"method": "trust-exact"}]
)
@pytest.mark.parametrize("width", [np.exp, np.positive])
def test_identical_observations_have_no_best_variance(width, settings):
    def f(p):
        return 10 * (0.5 * ((3.3 - p[0]) / width(p[1])) ** 2 + np.log(width(p[1])))

    for start in np.random.default_rng(1).uniform([4.5, 0.3], [7, 1.2], (6, 2)):
        assert not talweg.minimize(f, start, **settings).success, start


@pytest.mark.parametrize("method", [None, "Nelder-Mead"])
def test_a_narrow_well_with_a_floor_has_a_minimum(method):
    result = talweg.minimize(lambda x: np.log(1e-20 + (x[0] - 3.3) ** 2), [5.0], method=method)
    assert result.success, result.message
    assert result.x[0] == pytest.approx(3.3, abs=1e-12)


@pytest.mark.parametrize("method", [None, "L-BFGS-B"])
def test_a_staircase_is_followed_to_its_lowest_stair(method):
    rng = np.random.default_rng(0)
    for size in [1, 2, 3] * 5:
        target, start = rng.integers(-200, 200, size), rng.uniform(-10, 10, size)
        result = talweg.minimize(
            lambda x, target: np.sum((np.round(x) - target) ** 2), start, (target,), method
        )
        assert result.fun == 0 or not result.success, (target, start)


@pytest.mark.parametrize("compile", [True, False])
def test_peanos_surface_has_no_minimum_at_the_origin(compile):
    def peano(x):
        return (x[1] - x[0] ** 2) * (x[1] - 2 * x[0] ** 2)

    result = talweg.minimize(peano, [0, 0], compile=compile)
    assert result.fun < 0 and not result.success


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_chebyshev_fit_is_that_of_the_linear_program(sign, compile):
    from scipy.optimize import linprog

    rng, ones = np.random.default_rng(0), np.ones((30, 1))
    solve = talweg.minimize if sign > 0 else talweg.maximize
    for _ in range(8):
        A = rng.normal(size=(30, 4))
        y = A.sum(axis=1) + rng.normal(size=30)
        rows = np.block([[A, -ones], [-A, -ones]])
        truth = linprog([0, 0, 0, 0, 1], rows, np.r_[y, -y], bounds=(None, None))
        result = solve(
            lambda x, A, y: sign * np.abs(A @ x - y).max(), np.zeros(4), (A, y), compile=compile
        )
        assert not result.success or sign * result.fun == pytest.approx(truth.fun, rel=1e-5)


def test_start_on_the_best_bound_with_an_idle_variable():
    result = talweg.minimize(lambda x: 1 + x[0], [0, 0.5], bounds=[(0, 1)] * 2)
    assert result.success and result.fun == 1


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B"])
@pytest.mark.parametrize("seed", [1, 2])
def test_second_step_does_not_leap_to_a_singular_covariance(seed, method):
    from scipy.stats import multivariate_normal

    random = np.random.default_rng(seed)
    t = np.sort(random.uniform(0, 10, 40))
    y, squares = np.sin(t) + random.normal(0, 0.1, 40), np.subtract.outer(t, t) ** 2

    def loss(logarithms):
        height, length, noise = np.exp(logarithms)
        covariance = height**2 * np.exp(-0.5 * squares / length**2) + noise**2 * np.eye(40)
        return -multivariate_normal.logpdf(y, np.zeros(40), covariance)

    result = talweg.minimize(loss, np.zeros(3), method=method, compile=False)
    assert result.success
    assert np.exp(result.x[2]) == pytest.approx(0.1, rel=0.4)
