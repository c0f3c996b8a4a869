import _thread
import math
import pickle
import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

import talweg
from cars import DIST, SPEED
from peaks import START, X, opaque_peak, peak, peaks


def assert_like_single_fits(many, singles):
    assert many.success.all()
    for k, single in enumerate(singles):
        assert_allclose(many.x[k], single.x, atol=1e-5)
        assert_allclose(many.stderr[k], np.sqrt(single.cov.diagonal()), rtol=1e-4)
        assert many.dof[k] == single.dof


@pytest.mark.parametrize(("model", "execution"), [(peak, "compiled"), (opaque_peak, "python")])
def test_answers_are_those_of_curve_fit(model, execution):
    Y = peaks(40)
    many = talweg.fit_many(model, X, Y, START)
    assert many.success.all() and many.execution == execution
    for k, y in enumerate(Y):
        best, cov = curve_fit(peak, X, y, list(START.values()), ftol=1e-13)
        assert_allclose(many.x[k], best, atol=2e-6)
        assert_allclose(many.stderr[k], np.sqrt(cov.diagonal()), rtol=1e-4)
    assert_array_equal(many.params["width"], many.x[:, 2])


def test_results_do_not_depend_on_threads_or_neighbours():
    Y = peaks(5000)
    try:
        talweg.set_num_threads(1)
        one = talweg.fit_many(peak, X, Y, START)
        talweg.set_num_threads(4)
        four = talweg.fit_many(peak, X, Y[::-1], START)
    finally:
        talweg.set_num_threads(None)
    assert_array_equal(one.x, four.x[::-1])


@pytest.mark.parametrize("bounds", [None, {"a": (0.5, 3), "k": (0.5, 3)}])
@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, k: a * t / (k + t),
        lambda t, a, k: a * np.sin(k * t),
        lambda t, a, k: a * k * t,
        lambda t, a, k: a * np.exp(-k * t),
    ],
    ids=["pole", "local minima", "redundant", "decay"],
)
def test_eventful_rows_among_plain_ones_end_as_they_would_alone(model, bounds):
    random, t = np.random.default_rng(5), np.linspace(0.1, 5, 12)
    a, k = np.exp(random.normal(0, 0.7, (2, 60, 1)))
    Y = model(t, a, k) + random.choice([0, 0.01, 0.1], (60, 1)) * random.normal(size=(60, 12))
    many = talweg.fit_many(model, t, Y, [1, 1], bounds=bounds)
    for row, y in enumerate(Y):
        box = (0.5, 3) if bounds else (-np.inf, np.inf)
        alone = talweg.least_squares(lambda p, y=y: model(t, *p) - y, [1, 1], bounds=box)
        assert many.success[row] == alone.success
        assert many.rss[row] == pytest.approx(2 * alone.cost, rel=1e-6, abs=1e-20)


def test_a_last_step_that_overshoots_is_not_blamed_on_the_kernel():
    def model(t, a, k, b, m):
        return a * np.exp(-k * t) + b * np.exp(-3 * m * t)

    t, y = np.linspace(0.1, 5, 6), [2.843, -0.858, -1.008, -0.918, -0.874, 1.484]
    bounds = dict.fromkeys("akbm", (0.5, 2))
    many = talweg.fit_many(model, t, [y] * 12, [0.929, 1.369, 0.776, 0.66], bounds=bounds)
    assert many.execution == "compiled" and many.success.all()
    assert_allclose(many.rss, np.sum((model(t, *many.x[0]) - y) ** 2), rtol=1e-8)


def test_each_row_may_have_its_own_everything():
    random = np.random.default_rng(1)
    Y, x = peaks(12), X + random.normal(0, 0.01, (12, 64))
    weights, starts = random.uniform(0.5, 2, Y.shape), random.normal([2, 0, 1, 0], 0.05, (12, 4))
    Y[2, :9] = x[10, 0] = weights[11, 30] = np.nan
    common = {"bounds": {"base": (0, None)}, "fixed": "width"}
    many = talweg.fit_many(peak, x, Y, starts, weights=weights, **common)
    singles = [
        talweg.fit(peak, x[k], Y[k], starts[k], weights=weights[k], missing="drop", **common)
        for k in range(12)
    ]
    assert_like_single_fits(many, singles)
    assert np.isnan(many.stderr[:, 3]).any() and many.execution == "compiled"


@pytest.mark.parametrize("compile", [True, False])
def test_values_by_name_for_each_row(compile):
    Y, widths = peaks(10), np.linspace(0.8, 1.2, 10)
    start = {"height": Y.max(axis=1), "centre": 0, "base": 0}
    common = {"sigma": 0.05, "absolute_sigma": True}
    many = talweg.fit_many(peak, X, Y, start, fixed={"width": widths}, compile=compile, **common)
    pairs = zip(Y, widths, strict=True)
    singles = [talweg.fit(peak, X, y, START, fixed={"width": w}, **common) for y, w in pairs]
    assert_like_single_fits(many, singles)


def test_a_fixed_integer_stays_one():
    def series(x, a, terms):
        return a * sum(x**k for k in range(terms))

    many = talweg.fit_many(series, X, [3 + 3 * X], {"a": 0, "terms": 2}, fixed="terms")
    assert_allclose(many.x, [[3, 2]])


def test_a_formula_needs_named_predictors():
    with pytest.raises(TypeError, match="x must be a dict or DataFrame"):
        talweg.fit_many("y ~ a*t", np.arange(3), np.ones((2, 3)))


def test_a_formula_with_shared_and_own_columns():
    random = np.random.default_rng(2)
    u, v, Y = random.normal(size=9), random.normal(size=(11, 9)), random.normal(size=(11, 9))
    many = talweg.fit_many("y ~ a*u + b*v", {"u": u, "v": v}, Y)
    for k in range(11):
        peer = sm.OLS(Y[k], np.column_stack([u, v[k]])).fit()
        assert_allclose([many.x[k], many.stderr[k]], [peer.params, peer.bse], rtol=1e-6)


@pytest.mark.parametrize("compile", [True, False])
def test_bad_rows_spoil_no_other(compile):
    Y, starts = peaks(30), np.tile(list(START.values()), (30, 1))
    sigma = np.ones(Y.shape)
    clean = talweg.fit_many(peak, X, Y, START)
    Y[0, 5], Y[1], Y[12, 3:], starts[13, 0], starts[14, 2], sigma[15, 0] = np.inf, *[np.nan] * 4, -1
    many = talweg.fit_many(peak, X, Y, starts, sigma=sigma, compile=compile)
    bad = [0, 1, 12, 13, 14, 15]
    assert np.flatnonzero(~many.success).tolist() == bad and np.isnan(many.x[bad]).all()
    assert many.reason[[0, 1]].tolist() == ["not_finite", "singular"]
    assert_allclose(many.x[many.success], clean.x[many.success], atol=1e-5)
    assert "24 converged. 6 FAILED" in repr(many)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("bad", [0, 15])
def test_a_row_that_makes_the_model_raise(bad, compile):
    def model(x, a):
        if a < 0:
            raise ValueError("negative")
        return math.sqrt(a) * x

    starts = np.where(np.arange(20) == bad, -1.0, 3.0)
    with pytest.warns(talweg.OptimizeWarning, match=f"in row {bad}: ValueError"):
        many = talweg.fit_many(model, X, np.tile(2 * X, (20, 1)), {"a": starts}, compile=compile)
    assert_allclose(many.x[:, 0], np.where(starts < 0, np.nan, 4))


def test_rows_on_different_branches():
    def model(x, a):
        return a * x if a > 0 else a * x**3

    Y = [model(X, a) for a in np.linspace(-2, 2, 200)]
    many = talweg.fit_many(model, X, Y, {"a": np.repeat([-1.0, 1.0], 100)})
    assert_allclose(many.x[:, 0], np.linspace(-2, 2, 200), rtol=1e-7)
    assert many.execution == "compiled"


def test_a_kernel_that_goes_stale_is_caught():
    gain = np.ones(1)

    class Rows:
        shape = (30, 64)

        def __getitem__(self, rows):
            gain[0] = 1 if rows.start == 0 else 2
            return np.tile(6 * X, (rows.stop - rows.start, 1))

    many = talweg.fit_many(lambda x, a: float(gain[0]) * a * x, X, Rows())
    assert many.x[-1, 0] == pytest.approx(3) and "different values" in many.fallback


def test_a_mapped_file_is_read_in_chunks(tmp_path):
    Y = np.memmap(tmp_path / "rows", ">f4", "w+", shape=(8000, 512))
    x = np.linspace(0, 1, 512)
    Y[:] = np.arange(8000)[:, None] * x
    talweg.fit_many(lambda x, a: a * x, x, Y[:2])
    tracemalloc.start()
    many = talweg.fit_many(lambda x, a: a * x, x, Y)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(many.x[:, 0], np.arange(8000), rtol=1e-6, atol=1e-9)
    assert most < Y.nbytes / 2


def test_ctrl_c_keeps_the_finished_rows():
    calls = []

    def model(x, *p):
        calls.append(0)
        if len(calls) == 4000:
            _thread.interrupt_main()
        return peak(x, *p)

    Y = peaks(300)
    with pytest.raises(KeyboardInterrupt, match="partial") as caught:
        talweg.fit_many(model, X, Y, list(START.values()))
    partial = caught.value.partial
    done = partial.success
    assert 8 < done.sum() < 300 and (partial.reason[~done] == "interrupted").all()
    assert_allclose(partial.x[done], talweg.fit_many(peak, X, Y, START).x[done], atol=1e-5)


def test_report_progress_and_pickle(capsys):
    many = talweg.fit_many(peak, X, peaks(20), START, progress=True)
    assert "20/20" in capsys.readouterr().err
    stored = pickle.loads(pickle.dumps(many))
    assert repr(stored) == repr(many) and "<table>" in stored._repr_html_()
    assert_array_equal(stored.reason, many.reason)
    assert talweg.fit_many(peak, X, np.empty((0, 64)), START).x.shape == (0, 4)


@pytest.mark.parametrize(
    ("Y", "keywords", "message"),
    [
        (X, {}, "a row of points for each fit"),
        (np.ones((3, 63)), {}, r"returned shape \(64,\)"),
        (np.ones((3, 64)), {"start": np.ones((2, 4))}, "start has 2 rows"),
        (np.ones((3, 64)), {"weights": np.ones(3)}, "weights has shape"),
        (np.ones((3, 64)), {"weights": 1, "sigma": 1}, "not both"),
        (np.ones((3, 64), complex), {}, "Y must hold real numbers"),
        (np.ones((3, 64)), {"executor": 4}, "executor must be"),
    ],
)
def test_bad_input_is_named(Y, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        talweg.fit_many(peak, X, Y, **keywords)


def test_bootstrap_by_cases_is_like_one_done_by_hand():
    samples = np.random.default_rng(1).integers(0, 50, (4000, 50))
    x, y = SPEED[samples], DIST[samples]
    x = x - x.mean(axis=1, keepdims=True)
    slopes = (x * y).sum(axis=1) / (x * x).sum(axis=1)
    found = talweg.fit(lambda x, a, b: a + b * x, SPEED, DIST).bootstrap(4000, "cases")
    assert found.stderr["b"] == pytest.approx(slopes.std(), rel=0.05)
    assert_allclose(found.confint(0.8)["b"], np.quantile(slopes, [0.1, 0.9]), rtol=0.01)


@pytest.mark.parametrize(("resample", "errors"), [("residuals", "nonrobust"), ("wild", "HC1")])
def test_bootstrap_errors_approach_their_limits(resample, errors):
    fit = talweg.fit("dist ~ a + b*speed", {"dist": DIST, "speed": SPEED}, weights=1 / SPEED)
    found = fit.bootstrap(8000, resample)
    peer = sm.WLS(DIST, sm.add_constant(SPEED), 1 / SPEED).fit(cov_type=errors)
    assert_allclose(list(found.stderr.values()), peer.bse, rtol=0.03)
    assert_allclose(found.confint()["b"], peer.conf_int()[1], rtol=0.04)
    assert_array_equal(fit.bootstrap(20, resample).x, found.x[:20])
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_bootstrap_of_a_likelihood_and_under_constraints():
    fit = talweg.mle(lambda p: np.log(p[0]) - p[0] * DIST, {"rate": 0.1}, positive="rate")
    assert fit.bootstrap(300).stderr == pytest.approx(fit.sandwich_stderr, rel=0.15)
    tied = talweg.LinearConstraint([[1, 4]], 0, 0)
    found = talweg.fit(lambda x, a, b: a + b * x, SPEED, DIST, constraints=tied).bootstrap(20)
    assert found.success.all() and found.stderr["b"] > 0
    assert_allclose(found.x @ [1, 4], 0, atol=1e-8)
