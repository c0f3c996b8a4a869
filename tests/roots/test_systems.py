import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import equations
import talweg
from talweg import fsolve, root

METHODS = ["hybr", "lm", "newton", "broyden1"]
TEXTBOOK = {"textbook": True}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
both_ways = pytest.mark.parametrize("compile", ["auto", False])
every_method = pytest.mark.parametrize("method", METHODS)


def pair(z):
    x, y = z
    return np.array([x**2 + x * y - 10, y + 3 * x * y**2 - 57])


def pair_jacobian(z):
    x, y = z
    return np.array([[2 * x + y, x], [3 * y**2, 1 + 6 * x * y]])


def test_newton_raphson_iterates():
    result = root(
        pair, [1.5, 3.5], method="newton", jac=pair_jacobian, options=TEXTBOOK, history=True
    )
    assert_allclose(result.history.x[1], [2.036028823, 2.843875100], atol=1e-9)
    assert_allclose(result.history.fun, [np.linalg.norm(pair(x)) for x in result.history.x])
    assert_allclose(result.x, [2, 3], rtol=1e-14)


def test_broyden_iterates():
    x, estimate = np.array([1.5, 3.5]), pair_jacobian([1.5, 3.5])
    result = root(pair, x, method="broyden1", jac=pair_jacobian, options=TEXTBOOK, history=True)
    for iterate in result.history.x[1:5]:
        step = -np.linalg.solve(estimate, pair(x))
        x = x + step
        estimate += np.outer(pair(x), step) / (step @ step)
        assert_allclose(iterate, x, rtol=1e-12)
    assert (result.success, result.njev) == (True, 1)


@both_ways
@every_method
def test_each_method(method, compile):
    result = root(pair, [1.5, 3.5], method=method.upper(), compile=compile)
    assert (result.success, result.status, result.method) == (True, 1, method)
    assert_allclose(result.x, [2, 3], rtol=1e-9)
    assert_allclose(result.fun, pair(result.x), atol=1e-12)


@both_ways
@pytest.mark.parametrize(
    ("f", "start"), equations.SYSTEMS, ids=lambda f: getattr(f, "__name__", "")
)
def test_minpack_systems(f, start, compile):
    for factor in (1, 10, 100) if compile else (1,):
        result = root(f, equations.far_start(start, factor), compile=compile)
        assert result.success == (np.linalg.norm(f(result.x)) < 1e-6), result.message
        assert result.success or factor == 100, result.message


def test_solves_as_many_far_starts_as_scipy():
    optimize = pytest.importorskip("scipy.optimize")
    cases = [(f, equations.far_start(x, k)) for f, x in equations.SYSTEMS for k in (10, 100)]
    ours, theirs = (
        sum(np.linalg.norm(f(solve(f, start).x)) < 1e-6 for f, start in cases)
        for solve in (root, optimize.root)
    )
    assert ours >= theirs


def scalings(size):
    return st.lists(st.floats(-12, 12), min_size=size, max_size=size).map(
        lambda p: 10 ** np.array(p)
    )


@settings(max_examples=80, deadline=None, derandomize=True)
@given(scalings(2), scalings(2), st.sampled_from(METHODS), st.sampled_from(["auto", False]))
def test_units_change_neither_answer_nor_verdict(gains, units, method, compile):
    def solve(f, start):
        return root(lambda x: gains * f(x / units), units * start, method=method, compile=compile)

    for f, start, answer in [(pair, [1.5, 3.5], [2, 3]), (equations.rosenbrock, [-1.2, 1], [1, 1])]:
        result = solve(f, start)
        assert result.success, result.message
        assert_allclose(result.x / units, answer, rtol=1e-8)
    result = solve(lambda x: np.array([x[0] ** 2 + x[1] ** 2 + 1, x[0] - x[1]]), [1, 2])
    assert not result.success


@both_ways
@every_method
@pytest.mark.parametrize(
    ("f", "start", "reasons"),
    [
        (lambda x: x**2 + 1, [3], ["not_a_root"]),
        (lambda x: x**2 + 1, [0], ["not_a_root"]),
        (lambda x: x**4 + 1, [1e5], ["not_a_root"]),
        (lambda x: 1e-30 * (x**2 + 1), [3], ["not_a_root"]),
        (lambda x: (x - 1) ** 2 + 1e-8, [3], ["not_a_root", "stalled"]),
        (lambda x: (x - 1e9) ** 2 + 1, [1e9 + 100], ["not_a_root", "stalled"]),
        (lambda x: [x[0] + x[1] - 1, x[0] + x[1] - 2], [3, 1], ["not_a_root"]),
        (lambda x: x - 1 + np.where(x > 1, 0.5, -0.5), [3], ["not_a_root"]),
        (lambda x: np.exp(-x), [1], ["diverged"]),
        (lambda x: np.exp(-(x**2)), [0.001], ["diverged"]),
        (lambda x: 1 / x, [1], ["diverged"]),
        (lambda x: np.sqrt(x - 1) + 1, [3], ["not_finite"]),
        (lambda x: np.log(x), [-1], ["not_finite"]),
        (lambda x: 0 * x + 1, [1], ["zero_derivative"]),
    ],
)
def test_failures_are_named(f, start, reasons, method, compile):
    result = root(f, start, method=method, compile=compile)
    assert result.reason in reasons, (result.x, result.message)
    assert result.status != 1


@pytest.mark.parametrize(
    ("f", "slope", "start", "reason"),
    [
        (lambda x: x**3 - 2 * x + 2, lambda x: 3 * x**2 - 2, 0, "cycle"),
        (np.arctan, lambda x: 1 / (1 + x**2), 2, "diverged"),
        (lambda x: x**2 - 2, lambda x: 2 * x, 0, "zero_derivative"),
    ],
)
def test_textbook_newton_fails_where_the_default_succeeds(f, slope, start, reason):
    assert root(f, start, method="newton", jac=slope, options=TEXTBOOK).reason == reason
    result = root(f, start, method="newton", jac=slope)
    assert result.success
    assert abs(f(result.x)) < 1e-12


@both_ways
@every_method
@pytest.mark.parametrize(
    ("f", "start", "answer"),
    [
        (lambda x: x - 5, [1e-12], [5]),
        (lambda x: x - 1e15, [0], [1e15]),
        (lambda x: 1e30 * x - 1, [1], [1e-30]),
        (lambda x: np.sqrt(x) - 2, [0], [4]),
        (lambda x: np.log(x) + 20, [1], [np.exp(-20)]),
        (lambda x: np.exp(x) - 2, [100], [np.log(2)]),
        (lambda x: np.exp(x) - 2, [-50], [np.log(2)]),
        (lambda x: 1 / x - 2, [1e-14], [0.5]),
        (lambda x: x**2 - 2, [2**0.5], [2**0.5]),
        (lambda x: [x[0] - 1e8, 1e8 * x[1] ** 3 - 1e-16], [1, 1], [1e8, 1e-8]),
        (lambda x: [np.exp(x[0]) - 2, x[1] ** 2 - 2], [40, 30], [np.log(2), 2**0.5]),
    ],
)
def test_awkward_starts_and_scales(f, start, answer, method, compile):
    result = root(f, start, method=method, compile=compile)
    assert result.success, result.message
    assert_allclose(result.x, answer, rtol=1e-6)


@both_ways
@every_method
@pytest.mark.parametrize(
    ("f", "start"),
    [
        (lambda x: (x - 0.5) * (x - 3.5), [2]),
        (lambda x: x**2 - 2.2 * x + 1.21, [3]),
        (lambda x: x**3, [1]),
        (lambda x: [x[0] + x[1] - 1, 2 * x[0] + 2 * x[1] - 2], [3, 1]),
        (lambda x: [x[0] * x[1], x[0] + x[1] - 1], [0.3, 2]),
        (lambda x: [np.exp(x[0]) - 1 + x[1], np.sin(x[1]) - x[0]], [0.4, 0.2]),
        (lambda x: [x[0] ** 2 + x[1] ** 2 - 1, x[0] * x[1] - 0.2], [0, 0]),
    ],
)
def test_singular_points_and_zero_roots(f, start, method, compile):
    result = root(f, start, method=method, compile=compile)
    assert result.success, result.message
    assert_allclose(f(result.x), 0, atol=1e-12)


@every_method
@pytest.mark.parametrize("seed", range(5))
def test_noise_and_single_precision(method, seed):
    rng = np.random.default_rng(seed)
    start, answer = [1.5, 3.5], np.array([2.0, 3.0])
    shift = rng.uniform(0, 0.1, 2)
    for f in (
        lambda x: pair(x + shift) + 1e-6 * rng.normal(size=2),
        lambda x: pair(x + shift) + np.array([1e-5 * rng.normal(), 0]),
        lambda x: pair((x + shift).astype(np.float32)).astype(np.float32) + 1e-7,
    ):
        result = root(f, start, method=method)
        assert result.success, result.message
        assert_allclose(result.x, answer - shift, rtol=1e-4)


@every_method
def test_a_start_on_a_pole_is_no_root(method):
    assert root(np.tan, np.pi / 2, method=method, options=TEXTBOOK).reason == "pole"
    assert abs(root(np.tan, np.pi / 2, method=method).fun) < 1e-7


@both_ways
def test_coarsely_rounded_values(compile):
    result = root(lambda x: np.round(x**2, 5) - 2.000003, 1, compile=compile)
    assert result.success, result.message
    assert_allclose(result.x, 2**0.5, rtol=1e-5)


def test_the_final_check_keeps_inside_the_domain():
    x = fsolve(lambda x: math.sqrt(1 - x[0]) - 1e-3, 0.999998, compile=False)
    assert_allclose(1 - x, 1e-6, rtol=1e-2)


def test_a_wrong_jacobian_is_named_and_replaced():
    wrong = {"fun": pair, "x0": [1.5, 3.5], "jac": lambda x: -pair_jacobian(x)}
    assert root(**wrong, options=TEXTBOOK).reason == "wrong_derivative"
    with pytest.warns(talweg.OptimizeWarning, match=r"entry \[1, 0\] is -36.75"):
        result = root(**wrong, method="newton")
    assert (result.success, result.derivatives) == (True, "finite-difference")
    assert "Jacobian disagrees" in result.message
    assert_allclose(result.x, [2, 3])


def test_ways_to_give_the_jacobian():
    answers = [
        fsolve(pair, [1.5, 3.5], fprime=lambda x: pair_jacobian(x).T, col_deriv=True),
        root(lambda x: (pair(x), pair_jacobian(x)), [1.5, 3.5], jac=True).x,
    ]
    assert (answers == fsolve(pair, [1.5, 3.5], fprime=pair_jacobian)).all()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 60), st.integers(0, 6), st.integers(0, 6), st.integers(0, 2**32))
def test_banded_linear_systems_take_one_step(size, below, above, seed):
    rng = np.random.default_rng(seed)
    matrix = np.triu(np.tril(rng.normal(size=(size, size)), above), -below)
    if np.linalg.cond(matrix) > 1e6:
        matrix += 10 * np.eye(size)
    rhs = rng.normal(size=size)
    result = root(
        lambda x: matrix @ x - rhs, np.ones(size), (), "newton", lambda x: matrix, history=True
    )
    assert result.success
    assert_allclose(result.history.x[1], np.linalg.solve(matrix, rhs), rtol=1e-6, atol=1e-8)


def test_differences_are_spared():
    arguments = (equations.broyden_tridiagonal, -np.ones(200))
    x, info, *_ = fsolve(*arguments, full_output=True, compile=False)
    assert info["nfev"] < 250
    banded, info, *_ = fsolve(*arguments, band=(1, 1), full_output=True, compile=False)
    assert info["nfev"] < 40
    assert_allclose(banded, x, rtol=1e-7)


def test_a_tight_tolerance_does_not_turn_a_root_into_a_failure():
    matrix = np.array([[4.0, -1.0, 0.3], [-1.0, 3.7, -1.0], [0.3, -1.0, 5.1]])
    for xtol in (1e-12, 1e-16, 0):
        x, _, ier, _ = fsolve(lambda x: matrix @ x - 1, np.ones(3), xtol=xtol, full_output=True)
        assert ier == 1
        assert_allclose(matrix @ x, 1, rtol=1e-13)


def test_qr_fields_appear_when_read():
    matrix = np.array([[3.0, 1], [2, 5]])
    result = root(lambda x: matrix @ x - 1, [0, 0], jac=lambda x: matrix)
    assert isinstance(result, talweg.OptimizeResult)
    assert "fjac" in result
    assert "cov_x" not in result
    for each in (pickle.loads(pickle.dumps(result)), result):
        r = np.zeros((2, 2))
        r[np.triu_indices(2)] = each.r
        assert_allclose(each["fjac"].T @ r, matrix)


def test_levenberg_marquardt_takes_more_equations():
    assert root(lambda x: [*pair(x), x[0] - 2], [1.5, 3.5], method="lm").success
    result = root(lambda x: [x[0] - 1, 2 * x[0] - 7], [0], method="lm")
    assert (result.success, result.status, result.x[0]) == (True, 1, pytest.approx(3))
    assert "not a root" in result.message and result.cov_x[0, 0] == pytest.approx(1 / 5)


@pytest.mark.parametrize("compile", [True, False])
def test_more_equations_are_solved_by_least_squares(compile):
    optimize = pytest.importorskip("scipy.optimize")

    def misfit(x):
        return x[0] * np.exp(-x[1] * np.arange(5)) - [5, 3.1, 1.9, 1, 0.7]

    result = root(misfit, [1, 1], method="lm", compile=compile)
    peer = optimize.root(misfit, [1, 1], method="lm")
    assert result.success
    for name in ("x", "fun", "cov_x"):
        np.testing.assert_allclose(result[name], peer[name], rtol=1e-4)
    assert not root(misfit, [1, 1], method="lm", options={"maxiter": 3}).success
    assert not root(lambda x: [np.exp(x[0]) + 1, np.exp(x[0]) + 2], [0], method="lm").success
    assert root(lambda x: x**2 + 1, [1], method="lm").reason == "not_a_root"


def test_broyden_keeps_the_shape_and_calls_back():
    seen = []
    target = np.arange(1.0, 7).reshape(2, 3)
    result = root(
        lambda x: x**2 - target,
        np.ones((2, 3)),
        method="broyden1",
        callback=lambda x, f: seen.append(f),
    )
    assert_allclose(result.x, target**0.5)
    assert len(seen) == result.nit
    with pytest.warns(talweg.OptimizeWarning, match="krylov"):
        loose = root(pair, [1.5, 3.5], method="krylov", options={"fatol": 1e-2})
    assert 1e-9 < abs(loose.fun).max() <= 1e-2


def test_kinds_of_start():
    for start in ([1, 3], np.float32([1.5, 3.5]), pd.Series([1.5, 3.5]), [[1.5, 3.5]]):
        assert_allclose(fsolve(pair, start), [2, 3])


def test_limits_and_warnings():
    result = root(equations.rosenbrock, [-1.2, 1], options={"maxfev": 2})
    assert (result.reason, result.status) == ("evaluation_limit", 2)
    with pytest.warns(RuntimeWarning, match="not a root"):
        fsolve(lambda x: x**2 + 1, 1)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"x0": []}, ValueError, "x0 must have from 1"),
        ({"x0": np.ones(10**6)}, ValueError, "x0 must have from 1"),
        ({"x0": [1, np.nan]}, ValueError, "x0"),
        ({"fun": lambda x: x[0]}, TypeError, "1 values for 2 variables"),
        ({"jac": lambda x: np.eye(3)}, TypeError, "wrong shape"),
        ({"method": "bisect"}, ValueError, "Unknown solver"),
        ({"options": {"diag": [1, 0]}}, ValueError, "diag"),
        ({"options": {"band": (-1, 0)}}, ValueError, "band"),
        ({"options": {"factor": 0}}, ValueError, "factor"),
        ({"fun": lambda x: {}["mine"]}, KeyError, "mine"),
    ],
)
def test_bad_input(keywords, error, words):
    with pytest.raises(error, match=words):
        root(**{"fun": pair, "x0": [1.5, 3.5], **keywords})


@both_ways
@pytest.mark.filterwarnings("ignore:talweg has no method")
@pytest.mark.parametrize("method", ["broyden1", "krylov"])
def test_complex_unknowns(method, compile):
    squares, seen = np.array([[-1, 2j], [3 + 4j, 4]]), []
    result = root(
        lambda z, squares: z * z - squares,
        np.full((2, 2), 1 + 0.8j),
        (squares,),
        method,
        callback=lambda z, values: seen.append(values),
        compile=compile,
        history=True,
    )
    assert result.success, result.message
    assert result.execution == ("compiled" if compile else "python")
    assert_allclose(result.x**2, squares, atol=1e-8)
    assert_allclose(result.history.x[0], 1 + 0.8j)
    assert result.fun.shape == seen[0].shape == (4,)


def test_a_complex_equation_need_not_be_analytic():
    result = root(lambda z: z + 2 * np.conj(z) - (3 - 2j), 1j, method="broyden1")
    assert result.success and result.x == pytest.approx(1 + 2j)


@both_ways
@pytest.mark.parametrize("offset", [1e5, 1e6, 1e7, 1.7e9])
def test_a_smooth_function_far_from_zero_is_not_noise(offset, compile):
    for f in (lambda x: np.sin(x) + 1.5, lambda x: np.cosh(x - offset)):
        assert not root(f, [offset + 1], compile=compile).success


@both_ways
@every_method
def test_a_root_at_infinity_is_none(method, compile):
    result = root(lambda x: [x[0] * x[1] - 1, x[0]], [1, 1], method=method, compile=compile)
    assert not result.success or np.abs(result.fun).max() < 1e-8


def test_rounding_of_a_vanished_variable_excuses_no_other_residual():
    successes = 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        factor, offset = random.normal(size=(6, 6)), random.normal(size=6)

        def complementarity(x, matrix, offset):
            return np.sqrt(x**2 + (matrix @ x + offset) ** 2) - x - matrix @ x - offset

        problem = (factor @ factor.T + np.eye(6), offset)
        result = talweg.root(complementarity, np.zeros(6), args=problem)
        assert not result.success or np.abs(result.fun).max() < 1e-7
        successes += result.success
    assert successes >= 95
