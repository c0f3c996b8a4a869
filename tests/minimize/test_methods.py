"""Each method and line search, bounds, stopping rules and the fields of a result."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import talweg
from landscapes import (
    BOWL_BOTTOM,
    DESCENT_METHODS,
    LINE_SEARCHES,
    METHODS,
    bowl,
    rosenbrock,
    rosenbrock_gradient,
)

BOUNDED_METHODS = [None, "L-BFGS-B", "BFGS", "DFP", "newton", "modified-newton"]


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_rosenbrock(method, compile):
    result = talweg.minimize(rosenbrock, [-1.2, 1], method=method, compile=compile)
    assert (result.success, result.status, result.method) == (True, 0, method or "BFGS")
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("search", LINE_SEARCHES)
@pytest.mark.parametrize("method", sorted(set(DESCENT_METHODS) - {"trust-exact"}))
def test_every_method_takes_every_search(method, search):
    options = {"line_search": search, "step": 0.2 if search == "fixed" else None}
    result = talweg.minimize(bowl, [1, 1], method=method, options=options)
    assert result.success, result.message
    assert_allclose(result.x, BOWL_BOTTOM, atol=1e-6)


def test_momentum_follows_the_heavy_ball():
    options = {"step": 0.1, "momentum": 0.5, "maxiter": 5}
    result = talweg.minimize(lambda x: x @ x, [1], method="momentum", options=options, history=True)
    x, velocity = 1.0, 0.0
    for found in result.history.x[1:, 0]:
        velocity = 0.5 * velocity - 0.1 * 2 * x
        x += velocity
        assert_allclose(found, x)


@pytest.mark.parametrize(
    ("search", "steps"), [("adaptive", [1 / 8, 1 / 8]), ("curvature", [0.1, 0.1])]
)
def test_steps_of_the_simple_searches(search, steps):
    options = {"line_search": search, "step": 1, "textbook": True, "maxiter": 2}
    result = talweg.minimize(
        lambda x: 5 * x[0] ** 2 + x[1] ** 2 / 100,
        [1, 1],
        method="gradient-descent",
        options=options,
        history=True,
    )
    assert_allclose(result.history.step, steps)


@pytest.mark.parametrize("method", ["BFGS", "DFP", "SR1"])
def test_exact_searches_recover_the_inverse_hessian(method):
    matrix = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 9]])
    options = {"textbook": True, "line_search": "exact", "maxiter": 3}
    result = talweg.minimize(
        lambda x: x @ matrix @ x / 2, [1, 2, 3], method=method, options=options
    )
    assert_allclose(result.hess_inv, np.linalg.inv(matrix), atol=1e-8)


@pytest.mark.parametrize(
    ("choice", "first"),
    [("identity", np.eye(2)), ("finite-difference", np.diag([0.5, 0.05])), (2 * np.eye(2),) * 2],
)
def test_initial_matrix(choice, first):
    result = talweg.minimize(
        lambda x: x[0] ** 2 + 10 * x[1] ** 2, [1, 1], method="BFGS", hess_inv0=choice, history=True
    )
    assert result.success
    assert_allclose(result.history.hess_inv[0], first, atol=1e-7)


def test_trust_region_leaves_a_ridge_along_negative_curvature():
    options = {"textbook": True, "initial_trust_radius": 1}
    result = talweg.minimize(
        lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, [0.1, 0], method="trust-exact", options=options
    )
    assert_allclose(result.fun, -0.25)


@pytest.mark.parametrize("method", BOUNDED_METHODS)
@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), size=st.integers(1, 25))
def test_bounded_quadratics_match_least_squares(method, seed, size):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(size + 3, size)), 3 * random.normal(size=size + 3)
    lower, upper = -random.random(size), random.random(size)
    upper[::3] = np.inf
    start = random.choice([-1.0, 0, 1], size)
    result = talweg.minimize(
        lambda x: np.sum((matrix @ x - target) ** 2),
        start,
        method=method,
        bounds=talweg.Bounds(lower, upper),
    )
    expected = scipy.optimize.lsq_linear(matrix, target, (lower, upper), "bvls", tol=1e-14).x
    assert result.success, result.message
    assert_allclose(result.x, expected, atol=1e-5)


def test_textbook_lbfgsb_takes_the_published_steps():
    bounds = [(-2, 0.8), (0.2, 2), (-2, 0.5), (None, None), (0.3, None)]
    start, theirs = [0.5, 0.5, 0.4, 0.2, 0.4], []
    call = {"jac": rosenbrock_gradient, "bounds": bounds, "method": "L-BFGS-B"}
    expected = scipy.optimize.minimize(rosenbrock, start, callback=theirs.append, **call)
    result = talweg.minimize(rosenbrock, start, textbook=True, **call)
    assert_allclose(result.x, expected.x, atol=1e-4)
    assert result.nit <= 2 * len(theirs)


@pytest.mark.parametrize("method", [*BOUNDED_METHODS, "Nelder-Mead"])
def test_bounds_are_never_crossed(method):
    lower, upper, seen = np.array([0, 0.3, 0]), np.array([0.5, 0.3, 2]), []

    def fun(x):
        seen.append(x.copy())
        return (x[0] - 1) ** 2 + x[1] + (x[2] - x[0]) ** 2

    result = talweg.minimize(fun, lower, method=method, bounds=talweg.Bounds(lower, upper))
    assert result.success
    assert_allclose(result.x, [0.5, 0.3, 0.5], atol=1e-6)
    assert ((lower <= seen) & (seen <= upper)).all()


def test_stationary_corner_is_left():
    assert talweg.minimize(lambda x: -x @ x, [0, 0], bounds=[(0, 1)] * 2).x.tolist() == [1, 1]


def test_method_without_bounds_gives_way():
    with pytest.warns(RuntimeWarning, match="CG cannot handle bounds"):
        result = talweg.minimize(lambda x: x @ x, [3], method="CG", bounds=[(1, 4)])
    assert (result.method, result.x[0]) == ("L-BFGS-B", 1)


def test_large_problems():
    target = np.linspace(-1, 1, 200_000)
    weights = 2 + target

    def fun(x):
        return weights @ (x - target) ** 2

    result = talweg.minimize(fun, np.ones(target.size), bounds=talweg.Bounds(0, np.inf))
    assert (result.success, result.method) == (True, "L-BFGS-B")
    assert_allclose(result.x, np.maximum(target, 0), atol=1e-6)
    with pytest.raises(ValueError, match="L-BFGS-B"):
        talweg.minimize(fun, np.ones(target.size), method="BFGS")


@pytest.mark.parametrize(
    ("options", "reason", "status"),
    [
        ({"gtol": 1e-3}, "small_gradient", 0),
        ({"xtol": 1e-3}, "small_step", 0),
        ({"xrtol": 1e-3}, "small_step", 0),
        ({"ftol": 1e-6}, "small_change", 0),
        ({"maxiter": 3}, "iteration_limit", 1),
        ({"maxfev": 10}, "evaluation_limit", 1),
        ({"maxtime": 0}, "time_limit", 1),
    ],
)
def test_each_stopping_rule_has_its_reason(options, reason, status):
    result = talweg.minimize(rosenbrock, [-1.2, 1], options=options)
    assert (result.reason, result.status, result.success) == (reason, status, status == 0)
    assert result.nit < talweg.minimize(rosenbrock, [-1.2, 1]).nit


def test_tolerance_beyond_reach_is_still_a_success():
    result = talweg.minimize(bowl, [1, 1], tol=1e-30, compile=False)
    assert result.success
    assert_allclose(result.x, BOWL_BOTTOM, atol=1e-7)


@pytest.mark.parametrize("limit", [1, 10, 50])
def test_simplex_keeps_to_its_evaluations(limit):
    result = talweg.minimize(rosenbrock, np.full(6, 3), method="Nelder-Mead", maxfev=limit)
    assert (result.nfev, result.status) == (limit, 1)


def test_collapsed_simplex_is_restarted():
    def mckinnon(x):
        return (360 if x[0] <= 0 else 6) * x[0] ** 2 + x[1] + x[1] ** 2

    simplex = [(0, 0), (1, 1), ((1 + 33**0.5) / 8, (1 - 33**0.5) / 8)]
    call = {"method": "Nelder-Mead", "initial_simplex": simplex}
    assert not talweg.minimize(mckinnon, [0, 0], textbook=True, **call).success
    assert_allclose(talweg.minimize(mckinnon, [0, 0], **call).x, [0, -0.5], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_history_and_callback_see_each_iterate(method):
    seen = []
    result = talweg.minimize(
        bowl, [1, 1], method=method, callback=seen.append, history=True, return_all=True
    )
    assert_allclose(result.history.x, [[1, 1], *seen])
    assert_allclose(result.allvecs, result.history.x)
    assert_allclose(result.history.fun, [bowl(x) for x in result.history.x])
    assert len(result.history.step) == result.nit == len(seen)


def test_callback_ends_the_run():
    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    result = talweg.minimize(rosenbrock, [-1.2, 1], callback=stop)
    assert (result.reason, result.status, result.nit) == ("callback", 99, 3)


@pytest.mark.parametrize("method", [None, "L-BFGS-B"])
def test_inverse_hessian_under_bounds_is_an_operator(method):
    result = talweg.minimize(bowl, [1, 1], method=method, bounds=[(-5, 5)] * 2)
    operator = pickle.loads(pickle.dumps(result)).hess_inv
    hessian = [[2, -1], [-1, 2 + np.exp(result.x[1])]]
    assert_allclose(operator.todense() @ hessian, np.eye(2), atol=0.1)
    assert_allclose(operator.matvec([1, 2]), operator.todense() @ [1, 2])


@pytest.mark.parametrize("method", [None, "Nelder-Mead", "trust-exact", "L-BFGS-B"])
def test_maximize_keeps_the_sign(method):
    result = talweg.maximize(lambda x: -bowl(x), [1, 1], method=method, history=True)
    assert_allclose(result.fun, -0.789177036)
    assert result.history.fun[0] == -bowl([1, 1])
    if method != "Nelder-Mead":
        assert_allclose(result.history.jac[0], [-1, -1 - np.e])


def test_maximize_under_constraints():
    disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    result = talweg.maximize(lambda x: x[0] + x[1], [0.5, 0], constraints=disc)
    assert_allclose([result.fun, *result.jac, *result.multipliers], [2, 1, 1, -0.5], atol=1e-6)


@pytest.mark.parametrize("joint", [False, True])
def test_as_a_method_of_scipy(joint):
    def fun(x, shift):
        return (rosenbrock(x) + shift, rosenbrock_gradient(x)) if joint else rosenbrock(x) + shift

    result = scipy.optimize.minimize(
        fun, [-1.2, 1], 3, method=talweg.minimize, jac=joint, tol=1e-7, options={"maxiter": 200}
    )
    assert result.reason == "small_gradient"
    assert_allclose(result.fun, 3)


def test_callable_method():
    def one_step(fun, x0, args, jac, length, **ignored):
        x = x0 - length * jac(x0)
        return talweg.OptimizeResult(x=x, fun=fun(x))

    call = {"method": one_step, "jac": True, "options": {"length": 0.25}}
    assert talweg.minimize(lambda x: (x @ x, 2 * x), [2], **call).fun == 1
    assert talweg.maximize(lambda x: (-x @ x, -2 * x), [2], **call).fun == -1


@pytest.mark.parametrize(
    ("missing", "nearest"),
    [("Powell", "Nelder-Mead"), ("tnc", "L-BFGS-B"), ("dogleg", "trust-exact")],
)
def test_missing_method_runs_the_nearest(missing, nearest):
    with pytest.warns(talweg.OptimizeWarning, match=nearest):
        result = talweg.minimize(bowl, [1, 1], method=missing)
    assert (result.success, result.method) == (True, nearest)


def test_disp_prints_a_row_per_iteration(capsys):
    result = talweg.minimize(bowl, [1, 1], options={"disp": True})
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == result.nit + 2
    assert lines[-1] == result.message


@pytest.mark.parametrize("kind", [list, tuple, np.float32, np.int32, pd.Series])
def test_kinds_of_start(kind):
    assert_allclose(talweg.minimize(bowl, kind([1, 2])).x, BOWL_BOTTOM, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        ({"x0": [np.nan, 1]}, ValueError, "x0"),
        ({"x0": []}, ValueError, "x0"),
        ({"fun": lambda x: x}, ValueError, "scalar"),
        ({"jac": lambda x: np.ones(3)}, ValueError, "jac"),
        ({"jac": [1, 2]}, TypeError, "jac"),
        ({"method": "simplex"}, ValueError, "simplex"),
        ({"bound": [(0, 1)] * 2}, TypeError, "bound"),
        ({"options": 3}, TypeError, "options"),
        ({"tol": -1}, ValueError, "tol"),
        ({"line_search": "golden"}, ValueError, "line_search"),
        ({"step": 0}, ValueError, "step"),
        ({"c1": 0.5, "c2": 0.1}, ValueError, "c1"),
        ({"hess_inv0": -np.eye(2)}, ValueError, "positive definite"),
        ({"method": "Nelder-Mead", "initial_simplex": np.eye(2)}, ValueError, "initial_simplex"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        talweg.minimize(**{"fun": bowl, "x0": [1, 1], **call})


def test_solves_nest_and_run_in_threads():
    def outer(a):
        return talweg.minimize(lambda z: (z[0] - a[0]) ** 2 + z[0] ** 2, [0]).fun - a[0]

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda start: talweg.minimize(outer, [start]).x[0], range(2, 6)))
    assert_allclose(found, 1, atol=1e-5)
