import math
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import talweg
from cars import DIST, SPEED

START = {"a": 0, "b": 1, "sigma": 10}


def normal(a, b, sigma):
    return -0.5 * ((DIST - a - b * SPEED) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))


def values(by_name):
    return np.hstack(list(by_name.values()))


def logit(beta, X, y):
    return y * (X @ beta) - np.logaddexp(0, X @ beta)


def careless_logit(beta, X, y):
    chance = 1 / (1 + np.exp(-X @ beta))
    return np.log(np.where(y == 1, chance, 1 - chance))


def simulated(seed=0, rows=200):
    random = np.random.default_rng(seed)
    X = sm.add_constant(random.normal(size=(rows, 2)))
    return X, 1.0 * (random.random(rows) < 1 / (1 + np.exp(-X @ [0.5, 1, -1])))


@pytest.mark.parametrize(
    "loglik",
    [
        normal,
        lambda p: normal(*p),
        lambda p: normal(**p),
        lambda p: normal(p["a"], p["b"], p["sigma"]),
        lambda p: normal(p.a, p.b, p[2]),
        lambda sigma, b, a: normal(a, b, sigma),
        lambda p: stats.norm.logpdf(DIST, p[0] + p[1] * SPEED, p[2]),
    ],
)
def test_cars(loglik):
    fit = talweg.mle(loglik, START, positive="sigma")
    assert fit.success and fit.derivatives == "exact", fit.fallback
    assert_allclose(fit.x, [-17.579094891, 3.932408759, 15.068855996], rtol=1e-7)
    assert fit.loglik == pytest.approx(-206.578431514, abs=1e-8)
    assert_allclose(values(fit.stderr), [6.621892, 0.407118, 15.068856 / 10], atol=2e-6)
    assert (fit.aic, fit.bic) == pytest.approx((419.156863, 413.156863 + 3 * math.log(50)))
    robust = sm.OLS(DIST, sm.add_constant(SPEED)).fit(cov_type="HC0")
    assert_allclose(values(fit.sandwich_stderr)[:2], robust.bse, rtol=1e-6)


@pytest.mark.parametrize(
    "how",
    [
        {"bounds": {"sigma": (1e-3, None)}},
        {"within": {"sigma": (1, 100), "a": (None, 5)}},
        {"positive": ["sigma", "b"], "compile": False},
    ],
)
def test_errors_do_not_depend_on_the_scale_of_the_solve(how):
    fit = talweg.mle(lambda p: normal(*p).sum(), START, **how)
    assert_allclose(values(fit.stderr), [6.621892, 0.407118, 1.5068856], rtol=1e-5)
    assert fit.nobs is None and math.isnan(fit.bic) and not hasattr(fit, "sandwich_stderr")


@pytest.mark.parametrize("method", [None, "newton"])
def test_logistic_regression(method):
    X, y = simulated()
    fit = talweg.mle(logit, np.zeros(3), (X, y), method=method)
    peer = sm.Logit(y, X).fit(disp=False)
    assert fit.success
    assert_allclose(fit.x, peer.params, rtol=1e-6)
    assert_allclose(values(fit.stderr), peer.bse, rtol=1e-6)
    assert_allclose(values(fit.pvalues), peer.pvalues, rtol=1e-4)
    assert_allclose([fit.aic, fit.bic], [peer.aic, peer.bic])
    robust = talweg.mle(logit, {"beta": np.zeros(3)}, (X, y), errors="sandwich")
    assert_allclose(robust.cov, sm.Logit(y, X).fit(disp=False, cov_type="HC0").cov_params(), 1e-5)


@pytest.mark.parametrize("read", [lambda p: p, lambda p: p[0], lambda p: p["p"]])
def test_a_proportion_and_its_intervals(read):
    def binomial(p):
        return 2 * math.log(read(p)) + 18 * math.log(1 - read(p))

    fit = talweg.mle(binomial, {"p": 0.5}, within={"p": (0, 1)}, nobs=20)
    assert (fit.params["p"], fit.stderr["p"]) == pytest.approx((0.1, math.sqrt(0.09 / 20)))
    odds = np.exp(np.log(1 / 9) + np.array([-1, 1]) * 1.959964 * math.sqrt(1 / 2 + 1 / 18))
    assert_allclose(fit.confint()["p"], odds / (1 + odds), rtol=1e-6)

    def excess(p):
        return fit.loglik - 2 * np.log(p) - 18 * np.log(1 - p) - stats.chi2.isf(0.05, 1) / 2

    limits = optimize.brentq(excess, 1e-6, 0.1), optimize.brentq(excess, 0.1, 0.9)
    assert_allclose(fit.confint(method="profile")["p"], limits, rtol=1e-6)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("loglik", [logit, careless_logit])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
class TestSeparation:
    def solve(self, loglik, X, y, compile):
        with pytest.warns(talweg.OptimizeWarning, match="not attained"):
            fit = talweg.mle(loglik, np.zeros(X.shape[1]), (X, y), compile=compile)
        assert not fit.success and fit.reason == "not_attained" and "runs off" in repr(fit)
        return fit

    def test_complete(self, loglik, seed, compile):
        X, _ = simulated(seed, 40)
        fit = self.solve(loglik, X, 1.0 * (X[:, 1] > 0.3), compile)
        assert fit.runaway["p1"] == np.inf

    def test_by_one_group(self, loglik, seed, compile):
        X, y = simulated(seed)
        group = np.arange(200) < 10
        fit = self.solve(loglik, np.column_stack([X, group]), np.where(group, 0, y), compile)
        assert fit.runaway == {"p3": -np.inf}
        rest = sm.Logit(y[10:], X[10:]).fit(disp=False)
        assert_allclose(values(fit.stderr), [*rest.bse, np.inf], rtol=1e-4)

    def test_with_ties_on_the_boundary(self, loglik, seed, compile):
        x = np.array([1, 2, 3, 4, 4, 4, 5, 6, 7.0]) * 10.0**seed
        y = np.array([0, 0, 0, 0, 1, 1, 1, 1, 1.0])
        fit = self.solve(loglik, sm.add_constant(x), y, compile)
        assert fit.runaway == {"p0": -np.inf, "p1": np.inf}


def test_nearly_separated_data_have_a_maximum():
    x = np.array([1, 2, 3, 4.001, 4, 5, 6, 7])
    y = np.repeat([0.0, 1.0], 4)
    fit = talweg.mle(logit, [0, 0], (sm.add_constant(x), y))
    assert fit.success
    assert_allclose(fit.x, sm.Logit(y, sm.add_constant(x)).fit(disp=False).params, rtol=1e-5)


def test_a_separated_effect_has_a_one_sided_profile_interval():
    X = sm.add_constant(np.repeat([0.0, 1.0], 10))
    y = np.array([0, 1] * 5 + [1] * 10)
    with pytest.warns(talweg.OptimizeWarning):
        fit = talweg.mle(logit, [0, 0], (X, y), names=["base", "effect"])
    low, high = fit.confint(method="profile")["effect"]
    held = optimize.minimize_scalar(lambda base: -logit(np.array([base, low]), X, y).sum())
    assert high == np.inf and 2 * (fit.loglik + held.fun) == pytest.approx(3.841459)


def test_a_limit_that_is_approached_or_reached():
    def no_events(p):
        return -p["rate"] * 7 - (p["mean"] - 1) ** 2 / 2

    with pytest.warns(talweg.OptimizeWarning, match="rate runs to 0"):
        fit = talweg.mle(no_events, {"rate": 1, "mean": 0}, positive="rate")
    assert fit.reason == "not_attained" and fit.stderr["mean"] == pytest.approx(1)
    fit = talweg.mle(no_events, {"rate": 1, "mean": 0}, bounds={"rate": (0, None)})
    assert fit.success and fit.at_bound == ("rate",) and fit.stderr["mean"] == pytest.approx(1)
    assert fit.confint(method="profile")["rate"] == pytest.approx((0, 3.841459 / 14))


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("slope", [lambda b, c: b + c, lambda b, c: b * c, lambda b, c: b / c**2])
def test_undetermined_parameters(slope, compile):
    def loglik(a, b, c, sigma):
        return normal(a, slope(b, c), sigma)

    with pytest.warns(talweg.OptimizeWarning, match="cannot determine b, c"):
        fit = talweg.mle(loglik, [0, 1, 2, 10], positive="sigma", compile=compile)
    assert_allclose(
        values(fit.stderr), [6.621892, np.inf, np.inf, 1.5068856], rtol=1e-6 if compile else 1e-3
    )
    assert fit.aic == pytest.approx(419.156863)


def test_an_ill_conditioned_model_is_still_determined():
    X = np.vander(SPEED + 2000, 3)
    fit = talweg.mle(lambda p: -0.5 * ((DIST - X @ p) / 15) ** 2, np.zeros(3))
    assert fit.success and not fit.undetermined
    assert_allclose(values(fit.stderr), 15 * np.linalg.norm(np.linalg.pinv(X), axis=1), rtol=0.02)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_likelihood_without_an_upper_limit():
    with pytest.warns(talweg.OptimizeWarning, match="did not succeed"):
        fit = talweg.mle(lambda m, sd: stats.norm.logpdf([1, 1], m, sd), [0, 1], positive="sd")
    assert fit.reason in ("not_attained", "unbounded")


def test_a_kink_gives_no_errors_but_a_profile():
    with pytest.warns(talweg.OptimizeWarning, match="not smooth"):
        fit = talweg.mle(lambda m, b: -abs(DIST - m) / b - np.log(2 * b), [30, 1], positive="b")
    assert fit.params["m"] == pytest.approx(36) and np.isnan(fit.cov).all()
    for limit in fit.confint(method="profile", names="m")["m"]:
        assert 100 * np.log(abs(DIST - limit).mean() / 20.14) == pytest.approx(3.841459, rel=1e-5)


@pytest.mark.parametrize(
    "loglik",
    [
        lambda least, b: stats.expon.logpdf(DIST, least, b),
        lambda least, b: stats.pareto.logpdf(DIST, b, scale=least),
        lambda least, b: stats.halfnorm.logpdf(DIST, least, b),
    ],
)
def test_a_threshold_is_determined_but_gives_no_errors(loglik):
    with pytest.warns(talweg.OptimizeWarning, match="not smooth"):
        fit = talweg.mle(loglik, [1, 20], positive="b")
    assert fit.success and fit.params["least"] == pytest.approx(DIST.min())
    assert not fit.undetermined and fit.rank == 2 and np.isnan(fit.cov).all()


def test_a_threshold_that_starts_and_ends_at_zero():
    with pytest.warns(talweg.OptimizeWarning, match="not smooth"):
        fit = talweg.mle(lambda least, b: stats.expon.logpdf(DIST - 2, least, b), [0, 1])
    assert not fit.undetermined


def test_fixed_parameters():
    for loglik in (normal, lambda p: normal(*p)):
        fit = talweg.mle(loglik, START, fixed={"sigma": 15}, positive="sigma")
        assert_allclose(
            values(fit.stderr), np.array([6.621892, 0.407118, 0]) * 15 / 15.068856, 1e-5
        )
        assert fit.rank == 2 and fit.params["sigma"] == 15


def test_shares_that_sum_to_one():
    counts = np.array([10, 30, 60])
    total = talweg.LinearConstraint(np.ones((1, 3)), 1, 1)
    start = {"share": np.full(3, 1 / 3)}
    fit = talweg.mle(lambda p: counts @ np.log(p), start, positive="share", constraints=total)
    share = counts / 100
    assert_allclose(fit.cov, (np.diag(share) - np.outer(share, share)) / 100, rtol=1e-5)


def test_a_curved_constraint_adds_its_curvature():
    circle = {"type": "eq", "fun": lambda p: p @ p - 1}
    fit = talweg.mle(lambda p: 30 * p[0] + 40 * p[1], [1, 0], constraints=circle)
    # The angle of a von Mises likelihood with resultant 50 has variance 1/50.
    assert_allclose(fit.cov, np.outer([-0.8, 0.6], [-0.8, 0.6]) / 50, rtol=1e-5)


def test_history_and_pickling():
    fit = talweg.mle(lambda p: normal(*p), START, positive="sigma", history=True)
    assert_allclose(fit.history.x[[0, -1]], [[0, 1, 10], fit.x])
    assert fit.history.fun[-1] == pytest.approx(fit.loglik)
    stored = pickle.loads(pickle.dumps(fit))
    assert repr(stored) == repr(fit) and stored.confint() == fit.confint()
    assert stored.sandwich_stderr == fit.sandwich_stderr


def test_a_profile_notices_changed_data():
    data = np.array([1.0, 2.0, 4.0])
    fit = talweg.mle(lambda p: -((data - p[0]) ** 2), [0])
    data[0] = 9
    with pytest.raises(ValueError, match="they have changed"):
        fit.profile("p0")


@pytest.mark.parametrize(
    ("loglik", "keywords", "message"),
    [
        (normal, {"positive": "a"}, "a starts at 0, but must lie strictly between"),
        (normal, {"positive": "sigm"}, "did you mean 'sigma'"),
        (lambda p: normal(*p).sum(), {"errors": "sandwich"}, "one term per observation"),
        (lambda p: normal(*p) * np.where(DIST == 22, np.nan, 1), {}, "for observation 3"),
        (lambda p: None, {}, "loglik must hold real numbers"),
        (lambda p: p["sd"], {}, "start has no 'sd'"),
    ],
)
def test_bad_input_is_named(loglik, keywords, message):
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        talweg.mle(loglik, START, **keywords)


def test_a_negated_likelihood_is_named_as_the_likely_cause():
    with pytest.warns(talweg.OptimizeWarning, match="no maximum.*not its negative"):
        talweg.mle(lambda p: (np.arange(4.0) - p[0]) ** 2, [0.0])


def test_arguments_with_defaults_take_a_start_in_order():
    def loglik(mean=0, spread=1):
        return -(((np.array([1.0, 3.0]) - mean) / spread) ** 2) / 2 - np.log(spread)

    assert talweg.mle(loglik, [1, 2]).params == pytest.approx({"mean": 2, "spread": 1})
