"""Without a kernel, nearly collinear parameters must still be told from redundant ones."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import talweg


def errors(fit):
    return np.array(list(fit.stderr.values()))


def trend_in_years(span):
    random = np.random.default_rng(span)
    year = random.integers(2000, 2000 + span, 500).astype(float)
    y = 1.0 * (random.random(500) < 1 / (1 + np.exp(-0.05 * (year - 2010))))
    return np.column_stack([year**0, year, year**2, random.normal(size=500)]), y


def logit(X, y):
    start = np.zeros(X.shape[1])
    return talweg.mle(lambda b: y * (X @ b) - np.logaddexp(0, X @ b), start, compile=False)


@pytest.mark.parametrize("seconds", [600, 60, 6])
def test_line_over_unix_times(seconds):
    t = 1.7e9 + np.linspace(0, seconds, 30)
    y = np.linspace(3, 4, 30) + np.random.default_rng(0).normal(0, 0.05, 30)
    fit = talweg.fit(lambda t, a, b: a * t + b, t, y, [1, 1], compile=False)
    peer = stats.linregress(t, y)
    assert_allclose(errors(fit), [peer.stderr, peer.intercept_stderr], rtol=1e-3)


@pytest.mark.parametrize("span", [40, 20, 8])
def test_logit_on_year_and_its_square(span):
    X, y = trend_in_years(span)
    assert_allclose(errors(logit(X, y)), sm.GLM(y, X, sm.families.Binomial()).fit().bse, rtol=3e-3)


def test_only_the_redundant_columns_are_named():
    X, y = trend_in_years(20)
    with pytest.warns(talweg.OptimizeWarning, match="cannot determine p3, p4$"):
        fit = logit(np.column_stack([X, 2 * X[:, 3]]), y)
    peer = sm.GLM(y, X, sm.families.Binomial()).fit()
    assert_allclose(errors(fit)[:3], peer.bse[:3], rtol=3e-3)


@pytest.mark.parametrize("level", [0, 1e2, 1e4])
@pytest.mark.parametrize(
    "ridge",
    [
        lambda x, a, b, c: a + (b + c) * x,
        lambda x, a, b, c: a + b * c * x,
        lambda x, a, b, c: b * np.exp(c - a * x),
    ],
)
def test_ridges_are_named_whatever_the_rounding(ridge, level):
    x, start = np.linspace(0.1, 5, 40), {"a": 0.7, "b": 1.3, "c": 0.9}
    y = level + ridge(x, 1, 2, 0.5) + np.random.default_rng(0).normal(0, 0.02, 40)

    def model(x, a, b, c):
        return level + ridge(x, a, b, c)

    with pytest.warns(talweg.OptimizeWarning, match="cannot determine b, c$"):
        talweg.fit(model, x, y, start, compile=False)
    with pytest.warns(talweg.OptimizeWarning, match="cannot determine b, c$"):
        talweg.mle(lambda p: -0.5 * ((model(x, *p) - y) / 0.02) ** 2, start, compile=False)


def test_errors_of_a_precise_date():
    dates = 2459000.5 + np.random.default_rng(0).normal(0, 0.01, 200)
    start = {"middle": 2459000, "spread": 1}
    fit = talweg.mle(
        lambda p: stats.norm.logpdf(dates, *p), start, positive="spread", compile=False
    )
    assert_allclose(errors(fit), dates.std() / np.sqrt([200, 400]), rtol=1e-3)
