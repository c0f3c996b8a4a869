import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import talweg
from talweg import minimize_scalar

METHODS = ["brent", "golden", "bounded", "newton"]
powers_of_ten = st.floats(-12, 12).map(lambda power: 10.0**power)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def solve(f, method, low, high, **keywords):
    keywords["bounds" if method == "bounded" else "bracket"] = (low, high)
    return minimize_scalar(f, method=method, **keywords)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("method", METHODS)
def test_worked_examples(method, compile):
    result = solve(lambda x: 2 * x**6 + 3 * x**4 - 12 * x, method, 0, 2, compile=compile)
    assert (result.success, result.status, result.method) == (True, 0, method)
    assert result.x == pytest.approx(0.837619775, abs=5e-8)
    assert result.fun == pytest.approx(-7.883945524, abs=1e-9)
    result = solve(lambda x: np.exp(x) + x**2 / 2 - x, method, -1, 2, compile=compile)
    assert result.success
    assert abs(result.x) < 5e-8


def test_newton_iterates():
    options = {"x0": 1, "textbook": True}
    result = minimize_scalar(
        lambda x: np.exp(x) + x**2 / 2 - x, method="newton", options=options, history=True
    )
    assert result.history.x[:3] == pytest.approx([1, 0.268941421, 0.018778861], abs=1e-6)


def test_newton_leaves_a_maximum_unless_textbook():
    result = minimize_scalar(np.cos, method="newton", options={"x0": 0})
    assert (result.success, result.fun) == (True, pytest.approx(-1))
    options = {"x0": 0.3, "textbook": True}
    assert minimize_scalar(np.cos, method="newton", options=options).reason == "saddle"
    assert not minimize_scalar(lambda x: x**3, method="newton", options={"x0": 1}).success


def test_parabolas_beat_golden_sections():
    brent, golden = (solve(np.cosh, method, -3, 2, history=True) for method in METHODS[:2])
    assert brent.nfev < golden.nfev
    assert (np.diff(golden.history.fun) <= 0).all()
    assert len(golden.history.x) == golden.nit + 1


def test_bounded_never_touches_a_bound():
    result = minimize_scalar(lambda p: -13 * math.log(p) - 47 * math.log(1 - p), bounds=(0, 1))
    assert result.x == pytest.approx(13 / 60, rel=1e-7)
    result = minimize_scalar(lambda x: x + 0 * math.log(x - 1), bounds=(1, 2))
    assert result.success
    assert 1 < result.x < 1 + 1e-7
    assert minimize_scalar(np.cos, bounds=(2, 2)).x == 2


@pytest.mark.parametrize(
    ("f", "bounds", "answer"),
    [
        (lambda x: -np.exp(-(((x - 93) / 0.5) ** 2)), (0, 100), 93),
        (lambda x: x - 2 * np.sqrt(x - 8), (0, 10), 9),
        (lambda x: (x - 1e9 - 3.3) ** 4 + abs(x - 1e9 - 3.3), (1e9, 1e9 + 10), 1e9 + 3.3),
        (lambda x: abs(x - 0.3) - 1e-6, (0, 1), 0.3),
        (lambda x: np.sqrt(abs(x - 0.3)), (0, 1), 0.3),
        (lambda n: -100 * n + 0.8 * n**2 + 400 * (n > 50), (20, 55), 50),
    ],
)
def test_awkward_minima_within_bounds(f, bounds, answer):
    result = minimize_scalar(f, bounds=bounds)
    assert result.success, result.message
    assert result.x == pytest.approx(answer, abs=1e-4)


@pytest.mark.parametrize(
    ("f", "answer"),
    [
        (lambda x: (x - 0.5) ** 2, 0.5),
        (lambda x: (x + 3e7) ** 2, -3e7),
        (lambda x: x - 9 * np.log(x - 4), 13),
        (lambda x: -np.exp(-((x - 40) ** 2)), 40),
    ],
)
def test_the_default_bracket_finds_its_way(f, answer):
    result = minimize_scalar(f)
    assert result.success, result.message
    assert result.x == pytest.approx(answer, rel=1e-6)


@pytest.mark.parametrize(
    ("f", "bounds", "reason"),
    [
        (lambda x: -x, None, "unbounded"),
        (lambda x: -(x**2), None, "unbounded"),
        (lambda x: -np.log(1 + x * x), None, "unbounded"),
        (lambda x: np.exp(-x), None, "not_attained"),
        (lambda x: 3 + 1 / (1 + x * x), None, "not_attained"),
        (lambda x: 1.0, None, "no_bracket"),
        (lambda x: np.nan, None, "not_finite"),
        (lambda x: np.nan, (0, 1), "not_finite"),
        (np.tan, (1, 2), "pole"),
        (lambda x: -1 / abs(x - 0.3), (0, 1), "pole"),
    ],
)
def test_failures_are_named(f, bounds, reason):
    result = minimize_scalar(f, bounds=bounds)
    assert (result.success, result.reason) == (False, reason)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(5))
def test_noise_and_single_precision(method, seed):
    rng = np.random.default_rng(seed)
    centre = rng.uniform(1, 2)
    for f in (
        lambda x: (x - centre) ** 2 + 1e-7 * rng.normal(),
        lambda x: np.float32(1 + (x - centre) ** 2),
    ):
        result = solve(f, method, 0, 5)
        assert result.success, result.message
        assert result.x == pytest.approx(centre, abs=3e-3)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(powers_of_ten, powers_of_ten, st.sampled_from(METHODS))
def test_units_change_neither_answer_nor_verdict(gain, unit, method):
    result = solve(lambda x: gain * (np.exp(x / unit) - 2 * x / unit), method, 0, 3 * unit)
    assert result.success, result.message
    assert result.x / unit == pytest.approx(math.log(2), rel=2e-7)


def test_result_has_the_shape_of_the_value():
    result = minimize_scalar(lambda x, centre: (x - centre) ** 2, args=np.array([1.5]))
    assert result.x.shape == result.fun.shape == (1,)


def test_limit_warns_when_displayed():
    with pytest.warns(talweg.OptimizeWarning, match="Maximum number"):
        result = minimize_scalar(np.cosh, (-3, 2), options={"maxiter": 2, "disp": True})
    assert (result.reason, result.status, result.nit) == ("iteration_limit", 1, 2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": (2, 1)}, "lower bound exceeds"),
        ({"bounds": (0, np.inf)}, "finite scalars"),
        ({"bounds": (0, 1), "method": "brent"}, "incompatible"),
        ({"method": "bounded"}, "mandatory"),
        ({"method": "fibonacci"}, "Unknown solver"),
        ({"bracket": (1, 2, 3)}, r"f\(xb\) < f\(xa\)"),
        ({"bracket": (1, 0, 3)}, "xa < xb"),
        ({"bracket": (1,)}, "2 or 3"),
        ({"tol": -1}, "tol must be at least 0"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises(ValueError, match=words):
        minimize_scalar(np.cosh, **keywords)


@pytest.mark.parametrize("bounds", [(0, 2e7), (-2e7, 45)])
def test_a_dip_is_found_beside_one_end_of_a_long_plateau(bounds):
    result = talweg.minimize_scalar(lambda x: -np.exp(-((x - 20) ** 2)), bounds=bounds)
    assert result.success and result.x == pytest.approx(20, abs=1e-5)


def test_a_function_that_is_level_wherever_tried_has_no_checked_minimum():
    result = talweg.minimize_scalar(lambda x: -np.exp(-((x - 1.234e7) ** 2)), bounds=(0, 2e7))
    assert (result.success, result.reason) == (False, "no_bracket")
