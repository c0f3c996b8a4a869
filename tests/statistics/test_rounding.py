"""Likelihoods that turn into rounding noise as a parameter grows."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import talweg

START = {"mean": 1, "size": 1}
POSITIVE = {"positive": ["mean", "size"]}
BOUNDED = {"bounds": {"mean": (1e-8, None), "size": (1e-8, None)}}


def from_scipy(mean, size, y):
    return stats.nbinom.logpmf(y, size, size / (size + mean))


def by_hand(mean, size, y):
    ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
    return ways + size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))


def underdispersed(count):
    return np.random.default_rng(count).binomial(10, 0.4, count).astype(float)


@pytest.mark.parametrize("limits", [POSITIVE, BOUNDED], ids=["positive", "bounded"])
@pytest.mark.parametrize("count", [50, 500, 5000])
@pytest.mark.parametrize("loglik", [from_scipy, by_hand])
def test_underdispersed_counts_end_at_the_poisson_fit(loglik, count, limits):
    y = underdispersed(count)
    with pytest.warns(talweg.OptimizeWarning, match="size runs to inf"):
        fit = talweg.mle(loglik, START, (y,), **limits)
    assert not fit.success and fit.reason == "not_attained"
    assert fit.params["mean"] == pytest.approx(y.mean(), abs=0.05 * fit.stderr["mean"])
    assert fit.stderr["mean"] == pytest.approx(np.sqrt(y.mean() / count), rel=5e-3)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(y, y.mean()).sum(), abs=0.02)


def test_two_shapes_that_run_off_together():
    y = np.clip(underdispersed(500), 3, 5)
    with pytest.warns(talweg.OptimizeWarning, match="a runs to inf and b runs to inf"):
        fit = talweg.mle(
            lambda a, b: stats.betabinom.logpmf(y, 10, a, b), [1, 1], positive=["a", "b"]
        )
    assert fit.loglik == pytest.approx(stats.binom.logpmf(y, 10, y.mean() / 10).sum(), abs=0.02)


def test_slight_overdispersion_has_a_maximum_and_an_open_profile():
    y = np.random.default_rng(1).negative_binomial(40, 0.9, 200).astype(float)
    assert 1 < y.var() / y.mean() < 1.2
    fit = talweg.mle(from_scipy, START, (y,), **POSITIVE)
    truth = optimize.minimize_scalar(
        lambda size: -by_hand(y.mean(), size, y).sum(), bounds=(1, 999)
    )
    assert fit.success and fit.params["size"] == pytest.approx(truth.x, rel=1e-3)
    assert fit.confint(method="profile")["size"][1] == np.inf
    assert np.abs(fit.bootstrap(40).x[:, 0] - y.mean()).max() < 4 * fit.stderr["mean"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("scatter", "compile"), [(1e-2, "auto"), (1e-3, "auto"), (1e-4, "auto"), (1e-3, False)]
)
@pytest.mark.parametrize("density", [stats.norm(), stats.t(4)], ids=["normal", "t"])
def test_a_precise_date_is_not_taken_for_noise(density, scatter, compile):
    standard = np.random.default_rng(0).normal(size=200)
    dates, shape = 2459000.5 + scatter * standard, density.args
    fit = talweg.mle(
        lambda middle, spread: density.dist.logpdf(dates, *shape, middle, spread),
        {"middle": 2459000, "spread": 1},
        positive="spread",
        compile=compile,
    )
    *_, middle, spread = density.dist.fit(standard, **({"fdf": 4} if shape else {}))
    assert fit.success
    found = (fit.x - [2459000.5, 0]) / scatter
    np.testing.assert_allclose(found, [middle, spread], atol=1e-3)
