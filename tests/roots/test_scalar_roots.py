import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import talweg
from talweg import bisect, brentq, newton, root_scalar

INTERPOLATING = ["brentq", "brenth", "ridder", "toms748"]
BRACKETING = [*INTERPOLATING, "bisect"]
OPEN = ["newton", "secant"]
TEXTBOOK = {"textbook": True}
powers_of_ten = st.floats(-12, 12).map(lambda power: 10.0**power)


def solve(f, method, low, high, **keywords):
    """Within (low, high), or from high."""
    return root_scalar(f, method=method, bracket=(low, high), x0=high, **keywords)


def test_bisection_midpoints():
    x, info = bisect(lambda x: 12 * x**5 + 12 * x**3 - 12, 0, 2, full_output=True, history=True)
    assert info.history.x[1:6].tolist() == [1, 0.5, 0.75, 0.875, 0.8125]
    assert x == pytest.approx(0.837619775, abs=1e-9)


def test_newton_iterates():
    def f(x):
        return np.exp(x) + x - 1

    result = root_scalar(f, x0=1, fprime=lambda x: np.exp(x) + 1, options=TEXTBOOK, history=True)
    assert_allclose(result.history.x[:4], [1, 0.268941421, 0.018778861, 8.8434729e-5], rtol=1e-7)
    assert_allclose(result.history.fun, f(result.history.x))
    assert len(result.history.x) == result.iterations + 1
    assert result.converged
    assert abs(result.root) < 1e-12
    assert abs(newton(f, 1)) < 1e-12


@pytest.mark.parametrize("method", BRACKETING + OPEN)
def test_quintic(method):
    result = solve(lambda x: 3 * x**5 - 4 * x**4 + 6 * x**3 + 4 * x - 4, method, 0, 1)
    assert (result.converged, result.flag, result.method) == (True, "converged", method)
    assert result.root == pytest.approx(0.661812280, abs=1e-9)


def test_cycle_is_named():
    def slope(x):
        return np.sign(x) / (2 * np.sqrt(abs(x)))

    result = root_scalar(lambda x: np.sqrt(abs(x)), x0=0.25, fprime=slope, history=True)
    assert result.history.x[:3].tolist() == [0.25, -0.25, 0.25]
    assert result.reason == "cycle"
    with pytest.raises(RuntimeError, match="cycle of 2 points"):
        newton(lambda x: x**3 - 2 * x + 2, 0, lambda x: 3 * x**2 - 2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("compile", ["auto", False])
def test_divergence_is_named(compile):
    def f(x):
        return x * np.exp(-(x**2)) - 0.4 / (np.exp(x) + 1) + 0.2

    assert abs(root_scalar(f, x0=0.5, compile=compile).root) < 1e-12
    assert root_scalar(f, x0=0.6, compile=compile).reason == "diverged"


@pytest.mark.parametrize(("start", "root"), [(2.35287527, 4), (2.35284172, -3)])
def test_close_starts_reach_different_roots(start, root):
    x = newton(lambda x: x**3 - 2 * x**2 - 11 * x + 12, start, lambda x: 3 * x**2 - 4 * x - 11)
    assert x == pytest.approx(root)


def test_zero_derivative_is_named():
    equation = {"f": lambda x: 2 * x**3 + 3 * x**2 + 5, "fprime": lambda x: 6 * x**2 + 6 * x}
    assert root_scalar(**equation, x0=0.5).root == pytest.approx(-2.078616889, abs=1e-9)
    with pytest.warns(RuntimeWarning, match="Derivative was zero"):
        assert root_scalar(**equation, x0=0).reason == "zero_derivative"


@pytest.mark.parametrize("method", BRACKETING)
@pytest.mark.parametrize(
    ("f", "reason"),
    [
        (np.tan, "pole"),
        (lambda x: 1 / (x - 1.3) ** 3, "pole"),
        (lambda x: 1e-6 / (x - 1.3) + x - 1.3, "pole"),
        (lambda x: np.floor(x + 0.7) - 1.5, "not_a_root"),
        (lambda x: x - 1.3 + (0.01 if x > 1.3 else -0.01), "not_a_root"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_change_of_sign_need_not_be_a_root(f, reason, method):
    result = solve(f, method, 1, 2)
    assert (result.converged, result.reason) == (False, reason)


def test_a_pole_raises_and_a_jump_warns():
    with pytest.raises(RuntimeError, match="pole"):
        brentq(math.tan, 1, 2)
    with pytest.warns(talweg.OptimizeWarning, match="jump"):
        assert bisect(lambda x: (x > 0.3) - 0.5, 0, 1) == pytest.approx(0.3)


@pytest.mark.parametrize("method", BRACKETING)
@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.cbrt(x - 0.3),
        lambda x: np.tanh(1e13 * (x - 0.3)),
        lambda x: (x - 0.3) ** 9,
        lambda x: (x - 0.3) * np.exp(-100 * (x - 0.3) ** 2),
        lambda x: 1e-300 * (x - 0.3),
        lambda x: np.log(x / 0.3),
        lambda x: (x - 0.3) * np.sin(x - 0.5) / (x - 0.5),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_awkward_roots_are_roots(f, method):
    result = solve(f, method, 0, 1)
    assert result.converged, result.message
    assert result.root == pytest.approx(0.3, abs=1e-11)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", OPEN)
@pytest.mark.parametrize(
    "f",
    [
        lambda x: 1.5 + (x**2 - 2.2) ** 2,
        lambda x: x**2 + 1e-9,
        lambda x: np.exp(-x),
        lambda x: 1 / x,
        lambda x: np.cosh(x),
        lambda x: abs(x) + 0.01,
        lambda x: np.exp(-(x**2)),
        lambda x: 1e-20 * (2 + np.sin(x)),
    ],
)
def test_no_root_is_claimed_where_there_is_none(f, method):
    for start in (1e-9, 0.0004, 0.7, 3, 25):
        result = root_scalar(f, x0=start, method=method)
        assert not result.converged, (start, result.root, result.message)


def test_a_far_too_large_derivative_is_no_proof_of_a_root():
    assert not root_scalar(lambda x: x - 2, x0=1, fprime=lambda x: 1e12).converged


def test_newton_walks_away_from_a_pole():
    assert newton(lambda x: 1 / x - 2, 1e-12, lambda x: -1 / x**2) == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_newton_steps_back_from_nan():
    assert newton(np.log, 10, lambda x: 1 / x) == pytest.approx(1)
    assert root_scalar(np.log, x0=10, options=TEXTBOOK).reason == "not_finite"


@pytest.mark.parametrize("method", OPEN)
def test_multiple_roots_and_starts_on_a_root(method):
    assert solve(lambda x: (x - 1) ** 5, method, 0, 3).root == pytest.approx(1, abs=1e-6)
    for f, start in [
        (lambda x: x * x - 2, 2**0.5),
        (lambda x: np.sin(x + np.pi), 0),
        (lambda x: x * x - 2.2 * x + 1.21, 3.0),
    ]:
        result = root_scalar(f, x0=start, method=method)
        assert result.converged, result.message
        assert abs(f(result.root)) < 1e-14


@pytest.mark.parametrize("method", BRACKETING + OPEN)
@pytest.mark.parametrize("seed", range(8))
def test_noise_and_single_precision(method, seed):
    rng = np.random.default_rng(seed)
    target = rng.uniform(2, 7)
    for f in (
        lambda x: x**3 - target + 1e-7 * rng.normal(),
        lambda x: float(np.float32(x) ** 3) - target,
    ):
        result = solve(f, method, 1, 2)
        assert result.converged, result.message
        assert result.root == pytest.approx(target ** (1 / 3), rel=1e-5)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(powers_of_ten, powers_of_ten, st.sampled_from(BRACKETING + OPEN))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_units_change_neither_answer_nor_verdict(gain, unit, method):
    result = solve(lambda x: gain * (np.cos(x / unit) - x / unit), method, 0, 1.5 * unit)
    assert result.converged, result.message
    assert result.root / unit == pytest.approx(0.7390851332151607, rel=1e-8)
    rootless = (lambda t: 1 / (t - 0.7)) if method in BRACKETING else (lambda t: t * t + 1)
    assert not solve(lambda x: gain * rootless(x / unit), method, 0, 1.5 * unit).converged


def test_halley_converges_in_fewer_steps():
    arguments = (lambda x: x**3 - 5, 8.0, lambda x: 3 * x**2)
    _, plain = newton(*arguments, full_output=True)
    x, halley = newton(*arguments, fprime2=lambda x: 6 * x, full_output=True)
    assert x == pytest.approx(5 ** (1 / 3), rel=1e-14)
    assert halley.method == "halley"
    assert halley.iterations < plain.iterations


def test_derivatives_returned_with_the_value():
    calls = []

    def f(x):
        calls.append(x)
        return x**2 - 3, 2 * x, 2.0

    result = root_scalar(f, x0=5, fprime2=True)
    assert (result.method, result.function_calls) == ("halley", len(calls))
    assert result.root == pytest.approx(3**0.5)


def test_complex_roots():
    assert newton(lambda z: z**2 + 1, 1 + 1j, lambda z: 2 * z) == pytest.approx(1j)
    assert newton(lambda z: z**2 + 1, 1 - 1j) == pytest.approx(-1j)
    assert newton(lambda z: z - 2j, 1.0) == pytest.approx(2j)
    assert root_scalar(lambda z: z**2 + 4, x0=1 + 1j).root == pytest.approx(2j)
    assert_allclose(newton(lambda z: z**2 + 1, [1 + 1j, 1 - 1j]), [1j, -1j], atol=1e-12)


def test_array_of_starts():
    targets = np.arange(1.0, 7).reshape(2, 3)
    start = np.ones((2, 3), dtype=int)
    assert_allclose(newton(lambda x: x**2 - targets, start), targets**0.5)
    assert_allclose(
        newton(lambda x, t: x**2 - t, start, lambda x, t: 2 * x, (targets,)), targets**0.5
    )
    assert (start == 1).all()
    assert_allclose(newton(lambda x: x**2 - 4, pd.Series([1, -1], dtype="float32")), [2, -2])


def test_each_entry_of_an_array_has_its_own_verdict():
    with pytest.warns(RuntimeWarning, match="some derivatives were zero"):
        result = newton(lambda x: x**2 - [4, 4, -1], [1, 0, 0.3], lambda x: 2 * x, full_output=True)
    assert result.converged.tolist() == [True, False, False]
    assert result.zero_der.tolist() == [False, True, False]
    with pytest.raises(RuntimeError, match="all failed"):
        newton(lambda x: x**2 + 1, [0.3, 0.7], lambda x: 2 * x)


def test_limits():
    with pytest.raises(RuntimeError, match="Failed to converge after 3 iterations"):
        bisect(lambda x: x - 0.3, 0, 1, maxiter=3)
    assert solve(lambda x: x**9 - 2, "newton", 0, 5, maxiter=2).reason == "iteration_limit"


@pytest.mark.parametrize(
    ("method", "f", "step"),
    [
        ("ridder", lambda x: (x - 0.3) * np.exp(2 * x), 1),
        ("brenth", lambda x: (x - 0.3) / (x + 2), 3),
    ],
)
def test_a_method_is_exact_on_the_family_that_it_interpolates(method, f, step):
    result = solve(f, method, 0, 1, history=True)
    assert result.method == method
    assert result.history.x[step] == pytest.approx(0.3, abs=1e-14)


@pytest.mark.parametrize("method", INTERPOLATING)
def test_interpolation_keeps_pace_with_scipy(method):
    optimize = pytest.importorskip("scipy.optimize")
    ours = theirs = 0
    for n in range(1, 9):
        for f in (lambda x, n: x**n - 0.2, lambda x, n: np.exp(-n * x) - x):
            peer = optimize.root_scalar(f, (n,), method, (0, 2))
            result = solve(f, method, 0, 2, args=(n,))
            assert result.root == pytest.approx(peer.root, abs=1e-11)
            ours, theirs = ours + result.function_calls, theirs + peer.function_calls
    assert ours <= 1.15 * theirs


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: brentq(np.cos, 0, 1), ValueError, "must have different signs"),
        (lambda: brentq(np.cos, 0, np.inf), ValueError, "must be finite"),
        (lambda: brentq(lambda x: np.nan, 0, 1), ValueError, "is NaN"),
        (lambda: brentq(np.cos, 0, 2, xtol=0), ValueError, "xtol too small"),
        (lambda: brentq(3, 0, 2), TypeError, "f must be callable"),
        (lambda: brentq(lambda x: 1 // 0, 0, 2), ZeroDivisionError, "by zero"),
        (lambda: newton(np.cos, np.nan), ValueError, "x0"),
        (lambda: newton(np.cos, []), ValueError, "x0 is empty"),
        (lambda: newton(np.cos, 1, x1=1), ValueError, "must be different"),
        (lambda: newton(np.cos, 1, 2.0), TypeError, "fprime must be callable"),
        (lambda: newton(lambda x: x[:2], [1, 2, 3]), ValueError, "func returned shape"),
        (lambda: newton(np.cos, [1, 2], compile=True), talweg.TraceError, "not compiled"),
        (lambda: root_scalar(np.cos), ValueError, "Unable to select"),
        (lambda: root_scalar(np.cos, x0=1, method="bisect"), ValueError, "Bracket needed"),
        (lambda: root_scalar(np.cos, x0=1, method="halley"), ValueError, "fprime must be"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", OPEN)
@pytest.mark.parametrize("depth", [20, 25, 50])
def test_a_root_beside_the_edge_of_the_domain_lies_inside(depth, method):
    result = root_scalar(lambda x: np.log(x) + depth, x0=1.0, method=method)
    assert result.converged and 0 < result.root < 1e-7


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", OPEN)
@pytest.mark.parametrize("edge", [0, 1e-3])
@pytest.mark.parametrize("power", [0.04, 0.1, 0.5])
@pytest.mark.parametrize("floor", [0, 0.01, 0.3])
def test_a_cusp_at_the_edge_of_the_domain_is_a_root_only_at_zero_height(floor, power, edge, method):
    for start in (0.5, 3.0):
        result = root_scalar(lambda x: np.power(x - edge, power) + floor, x0=start, method=method)
        assert result.converged == (floor == 0), (start, result.root, result.message)
        assert floor > 0 or result.root == pytest.approx(edge, abs=1e-7)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["newton", "secant"])
@pytest.mark.parametrize(
    ("f", "root"),
    [
        (lambda x: np.power(x - 1, 0.04) + 0.001, None),
        (lambda x: np.power(x - 0.3, 0.04) + 0.3 + (x - 0.3) ** 4, None),
        (lambda x: np.power(x, 0.1) - 0.001, 1e-30),
        (lambda x: np.power(x, 0.04) - 0.05, 0.05**25),
    ],
)
def test_a_cusp_is_a_root_only_if_it_reaches_zero(f, root, method):
    result = root_scalar(f, x0=20.0, method=method)
    assert result.converged == (root is not None)
    assert root is None or 0 <= result.root < 1e-7


@pytest.mark.parametrize("fprime", [None, lambda x: 2 * x])
@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_newton_takes_on_the_shape_of_the_values(shape, fprime):
    optimize = pytest.importorskip("scipy.optimize")
    call = (lambda x: x**2 - np.full(shape, 2.0), 1, fprime)
    assert_allclose(newton(*call), optimize.newton(*call), strict=True)
