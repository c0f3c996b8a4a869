import copy
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import talweg
from cars import DIST, SPEED

CARS = {"speed": SPEED, "dist": DIST}
DESIGN = sm.add_constant(SPEED)
OLS = sm.OLS(DIST, DESIGN).fit()


def line(x, a, b):
    return a + b * x


def values(by_name):
    return np.array(list(by_name.values()))


LINES = {
    "function": lambda **more: talweg.fit(line, SPEED, DIST, {"b": 1, "a": 1}, **more),
    "formula": lambda **more: talweg.fit(
        "dist ~ a + b*speed", data=pd.DataFrame(CARS), start={"a": 1, "b": 1}, **more
    ),
}


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("form", LINES)
def test_cars_line(form, compile):
    fit = LINES[form](compile=compile)
    assert fit.success and fit.execution == ("compiled" if compile else "python")
    assert fit.params == pytest.approx({"a": -17.579094891, "b": 3.932408759}, rel=1e-7)
    assert fit.stderr == pytest.approx({"a": 6.758440, "b": 0.415513}, abs=1e-6)
    assert fit.tvalues == pytest.approx({"a": -2.601, "b": 9.464}, abs=1e-3)
    assert_allclose(values(fit.pvalues), [0.0123, 1.49e-12], rtol=2e-3)
    assert (fit.sigma, fit.dof) == (pytest.approx(15.379587), 48)
    # R counts the variance as a parameter, and statsmodels does not.
    assert_allclose([fit.loglik, fit.aic, fit.bic], [OLS.llf, OLS.aic + 2, OLS.bic + np.log(50)])
    assert_allclose(fit.residuals, OLS.resid, atol=1e-5)
    assert fit.corr[0, 1] == pytest.approx(-SPEED.mean() / np.sqrt(np.mean(SPEED**2)))


def test_summary_as_text_and_html():
    text = str(LINES["formula"]().summary(correlation=True))
    assert text.startswith(
        "Least squares: dist ~ a + b*speed\n\n"
        "    Estimate  Std. error  t value  Pr(>|t|)\n"
        "a  -17.57909     6.75844   -2.601    0.0123\n"
        "b   3.932409    0.415513    9.464  1.49e-12\n"
    )
    assert "Residual standard error: 15.3796 on 48 degrees of freedom" in text
    assert "-0.947" in text
    odd = talweg.fit("dist ~ `<i>` + b*`<b>`", {"dist": DIST, "<b>": SPEED}, {"<i>": 0, "b": 1})
    page = odd._repr_html_()
    assert "<table>" in page and "&lt;i&gt;" in page and "<i>" not in page and "<b>" not in page


def test_cars_with_an_exponential_slope():
    fit = talweg.fit("dist ~ a + exp(b)*speed", data=CARS, start={"a": 1, "b": 1})
    assert fit.params["b"] == pytest.approx(1.369252154, abs=1e-8)
    assert fit.stderr["b"] == pytest.approx(0.105664, abs=1e-6)
    assert fit.tvalues["b"] == pytest.approx(12.959, abs=1e-3)
    # Unlike Wald's, a profile interval does not depend on how the parameter is written.
    assert_allclose(fit.confint(method="profile")["b"], np.log(OLS.conf_int()[1]), rtol=1e-7)
    profile = fit.profile("b")
    assert_allclose(profile.tau, (np.exp(profile.x) - OLS.params[1]) / OLS.bse[1], atol=1e-6)


def test_cars_within_bounds():
    assert_allclose(LINES["function"](bounds={"b": (0, None)}).x, OLS.params)
    fit = LINES["function"](bounds={"a": (0, None), "b": (0, None)})
    through_zero = sm.OLS(DIST, SPEED).fit()
    assert_allclose(fit.x, [0, 2.909132144], atol=1e-8)
    assert fit.at_bound == ("a",) and math.isnan(fit.stderr["a"]) and "On a bound: a" in repr(fit)
    assert (fit.stderr["b"], fit.dof) == (pytest.approx(through_zero.bse[0]), 49)
    low, high = fit.confint(method="profile", names="a")["a"]
    rise = sm.OLS(DIST - high, SPEED).fit().ssr - fit.rss
    assert low == 0 and rise / fit.sigma**2 == pytest.approx(stats.t.isf(0.025, 49) ** 2)


def test_rent():
    table = {
        "rent": [320, 380, 400, 390, 385, 410, 480, 600, 570, 620],
        "size": [500, 550, 620, 630, 665, 700, 770, 880, 920, 1000],
        "floor": [4, 7, 9, 5, 8, 4, 10, 12, 14, 9],
        "broadband": [8, 50, 7, 24, 100, 8, 7, 50, 8, 24],
    }
    fit = talweg.fit("rent ~ c + s*size + f*floor + b*broadband", data=table)
    assert_allclose(fit.x, [19.561558897, 0.548739846, 4.963546766, -0.062095150], rtol=1e-7)
    assert fit.rss / 2 == pytest.approx(2242.282480)


def test_yield_curve_with_functions_from_math():
    t = [0.1, 1.2, 2.1, 4.6, 5.6, 5.9, 6.2, 6.8, 8.1, 9.3]
    y = [1.816, 0.267, -0.304, -0.849, -1.053, -1.200, -1.260, -1.294, -1.628, -1.881]

    def curve(t, *p):
        return [p[0] + p[1] * s + p[2] * math.exp(-p[3] * s) for s in t]

    fit = talweg.fit(curve, t, y, [0.1, 0.5, 1.2, 0.7])
    assert_allclose(fit.x, [0.06289415, -0.20742653, 2.02574799, 1.30939412], atol=2e-8)
    assert fit.rss == pytest.approx(0.014288432) and fit.names == ("p0", "p1", "p2", "p3")


def test_sine_by_gauss_newton():
    x = np.linspace(-2 * np.pi, 2 * np.pi, 100)
    y = np.sin(x) + np.random.default_rng(0).normal(0, 0.2, 100)
    fit = talweg.fit("y ~ b1*sin(b2*x)", {"x": x, "y": y}, [0.8, 0.8], method="gauss-newton")
    assert fit.method == "gauss-newton" and (abs(fit.x - 1) < 3 * values(fit.stderr)).all()


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(-8, 8))
def test_weighted_fits_match_statsmodels_in_any_units(seed, exponent):
    random = np.random.default_rng(seed)
    X = random.normal(size=(20, 3)) * [1, 10.0**exponent, 1]
    y, weights = random.normal(size=20), random.uniform(0.1, 5, 20)
    fit = talweg.fit(lambda X, beta: X @ beta, X, y, {"beta": np.zeros(3)}, weights=weights)
    peer = sm.WLS(y, X, weights).fit(method="qr")
    assert fit.success and fit.names == ("beta[0]", "beta[1]", "beta[2]")
    assert_allclose(fit.stderr["beta"], peer.bse, rtol=1e-6)
    assert_allclose(fit.pvalues["beta"], peer.pvalues, rtol=1e-5)
    assert_allclose(np.transpose(fit.confint(0.9)["beta"]), peer.conf_int(0.1), rtol=1e-4)
    assert fit.loglik == pytest.approx(peer.llf)


def test_absolute_sigma():
    fit = LINES["function"](sigma=15, absolute_sigma=True)
    assert_allclose(fit.cov, 225 * np.linalg.inv(DESIGN.T @ DESIGN))
    assert fit.loglik == pytest.approx(stats.norm.logpdf(OLS.resid, scale=15).sum())
    assert f"p = {stats.chi2.sf(OLS.ssr / 225, 48):.3g}" in repr(fit) and "z value" in repr(fit)


def test_zero_weight_is_no_observation():
    fit = LINES["function"](weights=np.arange(50) >= 10)
    assert fit.dof == 38
    assert_allclose(values(fit.stderr), sm.OLS(DIST[10:], DESIGN[10:]).fit().bse)


@pytest.mark.parametrize("form", LINES)
def test_bands(form):
    fit, new = LINES[form](), np.array([3.0, 21.0])
    peer = OLS.get_prediction(sm.add_constant(new))
    assert_allclose(fit.predict(new), peer.predicted_mean)
    assert_allclose(np.transpose(fit.predict(new, "confidence")[1:]), peer.conf_int())
    band = fit.predict(new, "prediction", 0.8)
    assert_allclose(np.transpose(band[1:]), peer.conf_int(obs=True, alpha=0.2))
    assert_allclose(fit.predict(interval="confidence").upper, OLS.get_prediction().conf_int()[:, 1])


def test_new_weights_may_name_a_column_and_must_match_the_points():
    table = {"speed": SPEED, "dist": DIST, "w": 1 / SPEED}
    fit = talweg.fit("dist ~ a + b*speed", data=table, weights="w")
    assert_allclose(fit.predict(table, "prediction", weights="w"), fit.predict(None, "prediction"))
    with pytest.raises(ValueError, match=r"weights has shape \(50,\), but the predictions"):
        fit.predict([10, 20], "prediction", weights=table["w"])
    with pytest.raises(TypeError, match="sigma names a column"):
        fit.predict([10, 20], "prediction", sigma="w")


def test_weighted_prediction_needs_weights():
    fit = LINES["function"](weights=1 / SPEED)
    with pytest.raises(ValueError, match="new points' weights"):
        fit.predict([10], "prediction")
    peer = sm.WLS(DIST, DESIGN, 1 / SPEED).fit().get_prediction([[1, 10]], weights=0.1)
    assert_allclose(
        np.ravel(fit.predict([10], "prediction", weights=0.1)[1:]), peer.conf_int(True)[0]
    )


def test_fixed_values_reach_the_model_as_given():
    def power_series(x, a, order, b=3.0):
        return a + b * sum(x**k for k in range(1, order + 1))

    fit = talweg.fit(power_series, SPEED, DIST, {"a": 0, "b": 1}, fixed={"order": 1})
    assert fit.fixed == ("order",) and fit.dof == 48 and fit.execution == "compiled"
    assert_allclose(values(fit.stderr), [OLS.bse[0], 0, OLS.bse[1]])
    held = LINES["formula"](fixed="b")
    assert held.params == pytest.approx({"a": np.mean(DIST - SPEED), "b": 1})


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("slope", ["(b + c)", "b*c", "exp(b - 2*c)"])
def test_undetermined_parameters_spoil_nothing_else(slope, compile):
    with pytest.warns(talweg.OptimizeWarning, match="cannot determine b, c"):
        fit = talweg.fit(f"dist ~ a + {slope}*speed", CARS, [1, 2, 1], compile=compile)
    assert fit.undetermined == ("b", "c") and fit.stderr["b"] == np.inf and fit.dof == 48
    assert fit.stderr["a"] == pytest.approx(OLS.bse[0], rel=1e-5)
    band = fit.predict({"speed": [10.0]}, "confidence")
    assert_allclose(np.ravel(band[1:]), OLS.get_prediction([[1, 10]]).conf_int()[0], rtol=1e-5)


def test_what_the_data_never_saw_has_no_band():
    with pytest.warns(talweg.OptimizeWarning):
        fit = talweg.fit("dist ~ a + b*speed + c*(speed > 30)", CARS)
    assert np.isfinite(fit.predict([20, 40], "confidence").upper).tolist() == [True, False]
    assert fit.confint(method="profile", names="c")["c"] == (-np.inf, np.inf)


def test_saturation_that_the_data_never_reach():
    x = np.arange(1.0, 11)
    with pytest.warns(talweg.OptimizeWarning, match="did not succeed"):
        fit = talweg.fit("y ~ top*x/(half + x)", {"x": x, "y": x + 0.02 * x**2}, [10, 10])
    assert not fit.success and fit.reason == "not_attained"


def test_exact_data_and_no_degrees_of_freedom():
    exact = talweg.fit(line, SPEED, 2 + 3 * SPEED)
    assert exact.success and max(exact.stderr.values()) < 1e-10
    two = talweg.fit(line, [0, 1], [1, 3])
    assert two.success and np.isnan(values(two.stderr)).all() and "No degrees" in repr(two)


def test_missing_values():
    table = pd.DataFrame({**CARS, "unused": np.nan}).astype({"dist": "Int64"})
    table.loc[3, "speed"] = np.nan
    table.loc[[7, 9], "dist"] = pd.NA
    with pytest.raises(ValueError, match=r"'dist' is missing \(NaN\) in rows 7, 9"):
        talweg.fit("dist ~ a + b*speed", table)
    keep = ~np.isin(np.arange(50), [3, 7, 9])
    for fit in (
        talweg.fit("dist ~ a + b*speed", table, missing="drop"),
        talweg.fit(line, "speed", "dist", data=table, missing="drop"),
        talweg.fit(line, SPEED, np.ma.array(DIST, mask=~keep), missing="drop"),
        talweg.fit(
            lambda x, a, b: a * x[0] + b * x[1],
            (np.ones(50), table.speed),
            table.dist,
            missing="drop",
        ),
    ):
        assert fit.dropped == (3, 7, 9) and fit.nobs == 47
        assert_allclose(fit.x, sm.OLS(DIST[keep], DESIGN[keep]).fit().params)


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("start", [[0, 0], None])
def test_a_running_sum_passes_through_missing_responses(start, compile):
    def model(x, a, b):
        return a + b * np.cumsum(x)

    keep = np.arange(50) % 5 > 0
    holes = np.where(keep, DIST, np.nan)
    fit = talweg.fit(model, SPEED, holes, start, missing="drop", compile=compile)
    peer = sm.OLS(DIST[keep], sm.add_constant(np.cumsum(SPEED))[keep]).fit()
    assert_allclose(fit.x, peer.params)
    assert_allclose(values(fit.stderr), peer.bse, rtol=1e-6)
    assert_allclose(fit.residuals, peer.resid, atol=1e-5)
    assert_allclose(
        fit.predict(interval="confidence").lower, peer.get_prediction().conf_int()[:, 0]
    )
    assert_allclose(fit.bootstrap(200, seed=0).x.mean(axis=0), peer.params, rtol=0.1)
    assert_allclose(fit.predict(SPEED)[keep], peer.fittedvalues)
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert_array_equal(each.xdata, SPEED[keep])


def test_an_image():
    u, v = np.meshgrid(np.arange(4.0), np.arange(5.0))
    image = 2 * u + 3 * v
    image[1, 1] = np.nan
    fit = talweg.fit(lambda x, a, b: a * x[0] + b * x[1], (u, v), image, missing="drop")
    assert_allclose(fit.x, [2, 3])
    assert fit.predict((u, v)).shape == (5, 4)


def test_constraints_shape_the_covariance():
    fit = LINES["formula"](constraints=talweg.LinearConstraint([[1, 4]], 0, 0))
    peer = sm.OLS(DIST, SPEED - 4).fit()
    assert_allclose(fit.x, peer.params * [-4, 1], rtol=1e-7)
    assert_allclose(values(fit.stderr), peer.bse * [4, 1], rtol=1e-6)
    assert fit.dof == 49
    assert_allclose(fit.confint(method="profile")["b"], peer.conf_int()[0], rtol=1e-6)
    slack = LINES["formula"](constraints={"type": "ineq", "fun": lambda p: 100 - p[1] ** 2})
    assert_allclose(values(slack.stderr), OLS.bse, rtol=1e-6)


def test_a_stored_lambda_keeps_its_statistics():
    fit = talweg.fit(lambda x, a, b: a + b * x, SPEED, DIST, history=True)
    stored = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit))))
    assert repr(stored) == repr(fit) and stored.confint() == fit.confint()
    assert_array_equal(stored.residuals, fit.residuals)
    assert_array_equal(stored.history.x, fit.history.x)
    for use in (lambda: stored.predict([1]), lambda: stored.profile("a"), stored.bootstrap):
        with pytest.raises(ValueError, match="which a pickle does not hold"):
            use()
    assert copy.deepcopy(fit).predict(2.0) == copy.copy(fit).predict(2.0) == fit.predict(2.0)


def test_a_stored_formula_keeps_everything():
    fit = LINES["formula"]()
    stored = pickle.loads(pickle.dumps(fit))
    assert_array_equal(stored.predict([5], "prediction"), fit.predict([5], "prediction"))
    assert stored.confint(method="profile") == fit.confint(method="profile")


def test_later_edits_to_the_data_do_not_reach_the_fit():
    y = DIST.copy()
    fit = talweg.fit(line, SPEED, y)
    y[:] = 0
    assert_allclose(fit.residuals, OLS.resid, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (("dist ~ a + b*sped", CARS, {"a": 1, "b": 1}), {}, "'sped'.*did you mean 'speed'"),
        (("dist ~ a + b*sped", CARS), {}, "'sped'.*did you mean 'speed'"),
        (("Dist ~ a*speed", CARS), {}, "did you mean 'dist'"),
        (("dist ~ speed", CARS), {}, "Write the coefficients out"),
        (("dist ~ a*speed", CARS, {"a": 1, "b": 1}), {}, "'b', which the formula does not use"),
        (("y ~ a*x", {"x": [1, 2], "y": [1, 2, 3]}), {}, "one length"),
        (("y ~ a*x", {"x": ["u", "v"], "y": [1, 2]}), {}, "column 'x' must hold real numbers"),
        (("dist ~ log(a)*speed", CARS, {"a": -1}), {}, "not finite at the start"),
        ((line, SPEED, DIST, {"a": 1}), {}, "no value for b"),
        ((line, SPEED, DIST, {"a": 1, "b": 1, "c": 1}), {}, "'c', which the model does not take"),
        ((line, SPEED, DIST, [1, 2, 3]), {}, "start has 3 values"),
        ((line, SPEED, DIST, {"a": np.nan, "b": 1}), {}, r"start\['a'\]"),
        ((line, SPEED[:, None], DIST), {}, r"returned shape \(50, 1\)"),
        ((line, [], []), {}, "no observations"),
        ((line, [1, 2], [1, np.inf]), {}, "infinite in row 1"),
        ((line, SPEED, DIST), {"weights": -SPEED}, "weights must be finite and not negative"),
        ((line, SPEED, DIST), {"sigma": [1, 2]}, "sigma have shape"),
        ((line, SPEED, DIST), {"bounds": {"c": (0, 1)}}, "bounds names 'c'"),
        ((line, SPEED, DIST), {"bounds": {"a": (2, 1)}}, "No number lies within"),
        ((line, SPEED, DIST), {"bounds": ([0, 0], [9, 9])}, "give it by name"),
        ((line, SPEED, DIST), {"fixed": ["a", "b"]}, "nothing to estimate"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bad_input_is_named(arguments, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        talweg.fit(*arguments, **keywords)


def test_a_function_of_a_named_column_predicts_from_a_table():
    line = talweg.fit(lambda x, b: b * x, "t", "y", data={"t": [1, 2, 3], "y": [2, 4, 6]})
    assert line.predict({"t": [5], "other": [0]}) == pytest.approx([10])
    assert isinstance(line.predict(5), float)
