"""Fits that end somewhere awkward. Each is owed the minimum, or an honest failure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg

pytestmark = [
    pytest.mark.parametrize("compile", ["auto", False]),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]

T = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(1).normal(size=60)


def solved(fun, x0, compile, **settings):
    result = talweg.least_squares(fun, x0, compile=compile, **settings)
    assert result.success, result.message
    return result


def peak(t, height, centre, width):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2)


def test_start_on_a_saddle_with_a_zero_jacobian(compile):
    x = solved(lambda p: p[0] * p[1] * T - 6 * T, [0, 0], compile).x
    assert_allclose(x[0] * x[1], 6)


def test_start_on_a_maximum_with_a_regular_jacobian(compile):
    x = solved(lambda p: [p[0], 2 - p[0] ** 2], [0], compile).x
    assert_allclose(abs(x), 1.5**0.5, rtol=1e-6)


@pytest.mark.parametrize("start", [0, 0.3, 7])
@pytest.mark.parametrize("power", [2, 4])
def test_minimum_where_the_jacobian_vanishes(power, start, compile):
    result = solved(lambda p: (p - 0.3) ** power + 5, [start], compile)
    assert_allclose(result.cost, 12.5, rtol=1e-9)


def test_identical_starts_of_two_terms(compile):
    y = 4 * np.exp(-2 * T) + 1.5 * np.exp(-0.2 * T)
    x = solved(
        lambda p: p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T) - y, [1] * 4, compile
    ).x
    assert_allclose(sorted(x), [0.2, 1.5, 2, 4], rtol=1e-6)


def test_zero_amplitude_at_the_start(compile):
    x = solved(lambda p: p[0] * np.exp(-p[1] * T) - 3 * np.exp(-T / 2), [0, 0], compile).x
    assert_allclose(x, [3, 0.5])


@pytest.mark.parametrize("start", [[1, 1], [1e-20, 1e-20], [1e20, -1e20]])
def test_start_of_the_wrong_magnitude(start, compile):
    x = solved(lambda p: p[0] + p[1] * T - 6e9 * (1 + T), start, compile).x
    assert_allclose(x, 6e9)


@pytest.mark.parametrize("rate", [5, 40])
def test_start_with_enormous_residuals(rate, compile):
    result = talweg.least_squares(
        lambda p: p[0] * np.exp(p[1] * T) - 2 * np.exp(0.3 * T), [1, rate], compile=compile
    )
    assert result.success == np.allclose(result.x, [2, 0.3]), result


def test_narrow_peak_at_a_timestamp(compile):
    t = 1.7e9 + T
    y = peak(T, 3, 4.2, 0.8) + 0.01 * NOISE
    near = solved(lambda p: peak(T, *p) - y, [2, 4.5, 1], compile).x
    far = solved(lambda p: peak(t, *p) - y, [2, 1.7e9 + 4.5, 1], compile).x
    # The standard error of the centre is 2e-3.
    assert_allclose(far - [0, 1.7e9, 0], near, atol=1e-5 if compile else 1e-3)


def test_huge_constant_inside_the_model(compile):
    y = 1e9 + 2 * np.exp(-0.4 * T)
    assert_allclose(
        solved(lambda p: 1e9 + p[0] * np.exp(-p[1] * T) - y, [1, 1], compile).x, [2, 0.4], rtol=1e-5
    )


@pytest.mark.parametrize("centre", [-40, 60, 1e4])
def test_peak_far_from_the_data_is_found_or_admitted(centre, compile):
    y = peak(T, 3, 4, 1)
    result = talweg.least_squares(lambda p: peak(T, *p) - y, [1, centre, 0.5], compile=compile)
    assert result.success == (result.cost < 1e-12), result


def test_function_that_ignores_its_variables(compile):
    result = talweg.least_squares(lambda p: T + 0 * p[0], [1], compile=compile)
    assert result.reason == "zero_derivative"


def test_best_fit_at_infinity(compile):
    y = np.where(T > 0, 0.0, 1.0) - 0.01
    result = talweg.least_squares(lambda p: np.exp(-p[0] * T) - y, [1], compile=compile)
    assert result.reason == "not_attained"
    bounded = solved(lambda p: np.exp(-p[0] * T) - y, [1], compile, bounds=(0, 1000))
    assert_allclose(bounded.cost, result.cost)


def test_position_of_a_step(compile):
    y = np.where(T < 6.3, 1.0, 3.0)
    x = solved(lambda p: np.where(p[0] > T, p[1], p[2]) - y, [4, 0, 1], compile).x
    assert_allclose(np.where(x[0] > T, x[1], x[2]), y)


@pytest.mark.parametrize("knot", [20, 31, 44])
def test_broken_line_whose_best_knot_is_a_data_point(knot, compile):
    design = np.column_stack([np.ones(60), T, np.maximum(T - T[knot], 0)])
    y = design @ [1, 0.2, 1.5] + 0.002 * NOISE
    y[knot] -= 0.5
    least = np.linalg.lstsq(design, y, rcond=None)[1][0] / 2
    result = solved(
        lambda p: p[0] + p[1] * T + p[2] * np.maximum(T - p[3], 0) - y, [0, 0, 1, 5], compile
    )
    assert_allclose(result.cost, least, rtol=1e-5)


@pytest.mark.parametrize("scatter", [0, 0.05])
@pytest.mark.parametrize(
    "spoil",
    [lambda v: v.astype(np.float32), lambda v: v + 1e-7 * np.sin(1e11 * v), lambda v: v.round(6)],
)
def test_noisy_model(spoil, scatter, compile):
    y = 3 * np.exp(-0.7 * T) + 0.5 + scatter * NOISE
    exact = solved(lambda p: p[0] * np.exp(-p[1] * T) + p[2] - y, [1, 1, 1], compile).x
    noisy = solved(lambda p: spoil(p[0] * np.exp(-p[1] * T) + p[2]) - y, [1, 1, 1], False).x
    assert_allclose(noisy, exact, rtol=1e-3)


def test_nan_means_step_back(compile):
    x = solved(lambda p: np.log(p[0] + T) - np.log(0.01 + T), [30], compile).x
    assert_allclose(x, 0.01)


def test_infinite_derivative_on_a_bound(compile):
    x = solved(lambda p: np.sqrt(p[0]) * T - 2 * T, [0], compile, bounds=(0, 9)).x
    assert_allclose(x, 4)
    x = solved(lambda p: np.sqrt(p[0]) * T + 2 * T, [1], compile, bounds=(0, 9)).x
    assert_allclose(x, 0, atol=1e-10)


@pytest.mark.parametrize("factors", [[1, -1], [-1, -1], [1, 0]])
def test_wrong_jacobian_is_no_success(factors, compile):
    def jac(p):
        return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T)]) * factors

    result = talweg.least_squares(
        lambda p: p[0] * np.exp(-p[1] * T) - 3 * np.exp(-T / 3), [1, 1], jac, compile=compile
    )
    assert result.reason == "wrong_derivative" or np.allclose(result.x, [3, 1 / 3]), result


def test_wall_of_nan_is_no_minimum(compile):
    result = talweg.least_squares(lambda p: p - 5 + 0 * np.sqrt(2 - p), [0], compile=compile)
    assert result.reason == "stalled"
    assert_allclose(result.x, 2, rtol=1e-6)


def test_reused_buffer(compile):
    out = np.empty(60)

    def residuals(p):
        out[:] = p[0] * T / (p[1] + T) - 5.5 * T / (1.8 + T)
        return out

    assert_allclose(solved(residuals, [3, 1], compile).x, [5.5, 1.8])


@pytest.mark.parametrize("height", [200, 1e5])
def test_fit_is_not_trapped_behind_a_pole(height, compile):
    dose = np.linspace(0.002, 0.1, 20)
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(0, 0.01, dose.size)
        rate = height * (dose / (0.007 + dose) + noise)
        x = solved(lambda p, rate=rate: p[0] * dose / (p[1] + dose) - rate, [1, 1], compile).x
        assert_allclose(x, [height, 0.007], rtol=0.15)


def test_slight_noise_ends_a_fit_without_a_long_examination(compile):
    t = np.linspace(0, 5, 50)
    seen = 2 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, 0.02, 50)
    exact = talweg.least_squares(lambda p: p[0] * np.exp(-p[1] * t) - seen, [1.5, 1.0])
    calls = []

    def residuals(p):
        calls.append(p)
        noise = np.random.default_rng(p.view(np.uint64)).normal(0, 1e-14, 50)
        return p[0] * np.exp(-p[1] * t) - seen + noise

    result = talweg.least_squares(residuals, [1.5, 1.0], compile=compile)
    assert result.success and len(calls) < 40
    np.testing.assert_allclose(result.x, exact.x, rtol=1e-6)


def test_a_staircase_is_followed_to_its_lowest_stair(compile):
    rng = np.random.default_rng(0)
    for _ in range(40):
        target, start = rng.integers(-50, 50, 2), rng.uniform(-9, 9, 2)
        result = talweg.least_squares(
            lambda x, k: np.round(x) - k, start, args=(target,), compile=compile
        )
        assert result.cost == 0 or not result.success, (target, start)


@pytest.mark.parametrize(
    "model", [lambda t, a, k: a * t / (k + t), lambda t, a, k: a * (1 - np.exp(-k * t))]
)
def test_a_saturating_curve_has_no_best_fit_to_convex_data(model, compile):
    t = np.linspace(0, 5, 30)
    y = 2 * t + 0.05 * t**2 + np.random.default_rng(0).normal(0, 0.1, 30)
    result = talweg.least_squares(
        lambda p: model(t, *p) - y, [5, 1], bounds=(0, np.inf), compile=compile
    )
    assert not result.success and result.reason == "not_attained"


def test_a_redundant_pair_far_from_its_start_is_a_minimum(compile):
    t = np.linspace(0, 5, 30)
    y = 1e9 * (t + np.random.default_rng(0).normal(0, 0.1, 30))
    result = talweg.least_squares(lambda p: p[0] * p[1] * t - y, [1, 1], compile=compile)
    assert result.success, result.message
    assert np.prod(result.x) == pytest.approx(t @ y / (t @ t))


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (lambda t, top, rate, middle: top / (1 + np.exp(-rate * (t - middle))), [20, 1, 3]),
        (lambda t, top, rate, first: top / (1 + (top / first - 1) * np.exp(-rate * t)), [20, 1, 1]),
    ],
)
def test_growth_that_never_slows_has_no_ceiling(model, start, compile):
    t = np.linspace(0.1, 5, 30)
    y = np.exp(0.5 * t + 0.02 * t**2) + np.random.default_rng(0).normal(0, 0.05, 30)
    # With a negative top there is a pole beyond the data, and a true minimum.
    positive = {"bounds": (0, np.inf), "compile": compile}
    assert not talweg.least_squares(lambda p: model(t, *p) - y, start, **positive).success
