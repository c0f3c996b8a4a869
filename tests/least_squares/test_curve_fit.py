import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import talweg
from cars import DIST, SPEED

X = np.linspace(-3, 3, 25)
Y = 1 + 2 * X + np.random.default_rng(0).normal(0, 0.3, 25)
DESIGN = np.column_stack([np.ones(25), X])
both_ways = pytest.mark.parametrize("compile", [True, False])


def line(x, a, b):
    return a + b * x


def generalized_least_squares(covariance, absolute):
    precision = np.linalg.inv(covariance)
    unscaled = np.linalg.inv(DESIGN.T @ precision @ DESIGN)
    best = unscaled @ DESIGN.T @ precision @ Y
    residuals = DESIGN @ best - Y
    return best, unscaled * (1 if absolute else residuals @ precision @ residuals / 23)


@both_ways
def test_cars_with_a_positive_slope(compile):
    best, cov = talweg.curve_fit(lambda x, a, b: a + np.exp(b) * x, SPEED, DIST, compile=compile)
    assert_allclose(best[1], 1.369252154, rtol=1e-8)
    assert_allclose(np.sqrt(cov[1, 1]), 0.105664, rtol=1e-5)


def test_sine_by_gauss_newton():
    x = np.linspace(-2 * np.pi, 2 * np.pi, 100)
    y = np.sin(x) + np.random.default_rng(2).normal(0, 0.2, 100)
    best, cov = talweg.curve_fit(
        lambda x, a, b: a * np.sin(b * x), x, y, [0.8, 0.8], method="gauss-newton"
    )
    assert np.all(np.abs(best - 1) < 3 * np.sqrt(cov.diagonal()))


@both_ways
@pytest.mark.parametrize("jac", [None, lambda x, a, b: np.column_stack([np.ones(25), x])])
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [0.5, 1 + X**2, np.diag(1 + X**2), 0.7 ** abs(X - X[:, None])])
def test_sigma(sigma, absolute, jac, compile):
    covariance = sigma if np.ndim(sigma) == 2 else np.eye(25) * np.square(sigma)
    expected = generalized_least_squares(covariance, absolute)
    best, cov = talweg.curve_fit(line, X, Y, None, sigma, absolute, jac=jac, compile=compile)
    assert_allclose(best, expected[0], rtol=1e-6)
    assert_allclose(cov, expected[1], rtol=1e-5, atol=1e-7)


@both_ways
def test_errors_of_a_parameter_that_is_zero(compile):
    y = 7.5 + 0.02 * np.cos(2 * X)
    cov = talweg.curve_fit(line, X, y, compile=compile)[1]
    assert_allclose(cov.diagonal(), np.var(y) * 25 / 23 / np.array([25, X @ X]), rtol=1e-4)


@both_ways
def test_fixed_parameter_has_no_variance_and_uses_no_freedom(compile):
    best, cov = talweg.curve_fit(line, X, Y, bounds=([1, -9], [1, 9]), compile=compile)
    slope = talweg.lstsq(X[:, None], Y - 1)
    assert_allclose(best, [1, slope.x[0]])
    assert_allclose(cov, [[0, 0], [0, slope.cov[0, 0]]], rtol=1e-6)


@both_ways
def test_redundant_parameters_are_named(compile):
    with pytest.warns(talweg.OptimizeWarning, match="positions 1, 2"):
        best, cov = talweg.curve_fit(
            lambda x, a, b, c: a + b * c * x, X, Y, [0, 1, 3], method="trf", compile=compile
        )
    expected = talweg.lstsq(DESIGN, Y)
    assert_allclose([best[0], best[1] * best[2]], expected.x, rtol=1e-6)
    assert_allclose(cov.diagonal(), [expected.cov[0, 0], np.inf, np.inf], rtol=1e-5)


def test_no_freedom_left():
    with pytest.warns(talweg.OptimizeWarning, match="could not be estimated"):
        best, cov = talweg.curve_fit(line, [0, 1], [1, 3])
    assert_allclose(best, [1, 2])
    assert np.isinf(cov).all()


def test_failure_raises():
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        talweg.curve_fit(lambda x, a, k: a * np.exp(k * x), X, Y, maxfev=2)


@both_ways
@pytest.mark.parametrize("frame", [False, True])
def test_single_precision_columns(frame, compile):
    table = pd.DataFrame({"x": X.astype(np.float32), "y": Y.astype(np.float32)})
    model, xdata = (lambda t, a, b: a + b * t["x"], table) if frame else (line, table["x"])
    best = talweg.curve_fit(model, xdata, table["y"], compile=compile)[0]
    assert_allclose(best, np.polyfit(table["x"].astype(float), table["y"].astype(float), 1)[::-1])


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series])
@pytest.mark.parametrize("sigma", [1 + X**2, 0.7 ** abs(X - X[:, None])])
def test_omitting_missing_values(sigma, wrap):
    x, y = X.copy(), Y.copy()
    x[0] = y[1] = np.nan
    kept = sigma[2:] if sigma.ndim == 1 else sigma[2:, 2:]
    found = talweg.curve_fit(line, wrap(x), y, sigma=sigma, nan_policy="omit")
    for ours, expected in zip(found, talweg.curve_fit(line, X[2:], Y[2:], sigma=kept), strict=True):
        assert_allclose(ours, expected)


def test_full_output_holds_minpacks_factor():
    best, cov, details, _, status = talweg.curve_fit(
        line, X, Y, absolute_sigma=True, full_output=True
    )
    factor = np.triu(details["fjac"].T[:2])
    assert_allclose(np.linalg.inv(factor.T @ factor), cov, atol=1e-15)
    assert_allclose(details["fvec"], line(X, *best) - Y, atol=1e-14)
    assert (status, details["execution"]) in {(1, "compiled"), (3, "compiled")}


@pytest.mark.parametrize("degree", [2, 7])
@pytest.mark.parametrize("loss", ["linear", "huber"])
def test_long_data_do_not_depend_on_threads(loss, degree):
    x = np.linspace(0, 1, 70_001)
    y = np.exp(x) + np.random.default_rng(3).normal(0, 0.1, x.size)

    def polynomial(x, *p):
        return sum(c * x**k for k, c in enumerate(p))

    fits = []
    try:
        for threads in (1, 3):
            talweg.set_num_threads(threads)
            fits.append(talweg.curve_fit(polynomial, x, y, np.ones(degree + 1), loss=loss))
    finally:
        talweg.set_num_threads(None)
    assert_array_equal(fits[0][0], fits[1][0])
    expected = talweg.lstsq(np.vander(x, degree + 1, increasing=True), y)
    assert_allclose((fits[0][0] - expected.x) / expected.stderr, 0, atol=1e-5)
    assert_allclose(fits[0][1], expected.cov, rtol=1e-6)


@pytest.mark.parametrize(
    "settings, complaint",
    [
        ({"ydata": Y[:, None]}, "shape of ydata"),
        ({"ydata": np.where(X > 0, np.nan, Y)}, r"ydata\[13\] is nan"),
        ({"ydata": np.ma.masked_greater(Y, 0), "sigma": np.eye(25)}, "masked"),
        ({"xdata": [], "ydata": []}, "empty"),
        ({"sigma": X}, r"sigma\[12\] is 0"),
        ({"sigma": np.ones(3)}, "incorrect shape"),
        ({"sigma": np.tril(np.ones((25, 25)))}, "symmetric"),
        ({"sigma": -np.eye(25)}, "positive definite"),
        ({"p0": [5, 5], "bounds": (0, 1)}, "outside of provided bounds"),
        ({"f": lambda x, *p: p[0] * x}, "give p0"),
        ({"f": lambda x, a: a * x * np.nan}, "not finite"),
        ({"nan_policy": "drop"}, "nan_policy"),
    ],
)
def test_bad_arguments_are_named(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        talweg.curve_fit(**{"f": line, "xdata": X, "ydata": Y, **settings})


def test_unknown_keyword():
    with pytest.raises(TypeError, match="maxfevs"):
        talweg.curve_fit(line, X, Y, maxfevs=10)


DAYS = np.datetime64("2020-01-01") + np.arange(25)


@pytest.mark.parametrize(
    "call",
    [
        (line, DAYS, Y),
        (line, list(DAYS), Y),
        (line, DAYS - DAYS[0], Y),
        (line, X, pd.Series(np.round(1000 * Y).astype("timedelta64[ms]"))),
        (line, [str(x) for x in X], [str(y) for y in Y]),
        (line, X.astype(bytes), Y),
        (line, X, Y, np.ones((2, 1))),
        (lambda x, *p: np.polyval(p, x), X, Y, [[1, 1], [1, 1]]),
    ],
)
def test_times_text_and_shaped_starts_are_taken_as_in_scipy(call):
    optimize = pytest.importorskip("scipy.optimize")
    assert_allclose(talweg.curve_fit(*call)[0], optimize.curve_fit(*call)[0], rtol=1e-4)


def test_missing_time_and_unreadable_text():
    days = np.where(np.arange(25) == 3, np.datetime64("NaT", "D"), DAYS)
    with pytest.raises(ValueError, match=r"xdata\[3\] is nan"):
        talweg.curve_fit(line, days, Y)
    best, _ = talweg.curve_fit(line, days, Y, nan_policy="omit")
    assert_allclose(best[1], np.polyfit(np.delete(np.arange(25), 3), np.delete(Y, 3), 1)[0])
    with pytest.raises(ValueError, match="ydata must be an array of real numbers"):
        talweg.curve_fit(line, [1, 2, 3], ["1", "2", "three"])


@both_ways
@pytest.mark.parametrize("jac", [None, lambda x, a, b: np.column_stack([x**0, x])])
@pytest.mark.parametrize("size", [128, 129, 400])
def test_a_large_covariance_matrix(size, jac, compile):
    x = np.linspace(0, 10, size)
    y = 1 + 2 * x + np.random.default_rng(0).normal(size=size)
    sigma = np.exp(-np.abs(x[:, None] - x)) + 0.1 * np.eye(size)
    design = np.column_stack([x**0, x])
    weighted = np.linalg.solve(sigma, design).T
    best, cov = talweg.curve_fit(line, x, y, [0, 1], sigma, True, jac=jac, compile=compile)
    assert_allclose(cov, np.linalg.inv(weighted @ design), rtol=1e-6)
    assert_allclose(best, np.linalg.solve(weighted @ design, weighted @ y), rtol=1e-5)
    sigma[3, -1] += 0.01
    with pytest.raises(ValueError, match="symmetric"):
        talweg.curve_fit(line, x, y, sigma=sigma)
