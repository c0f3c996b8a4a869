import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import talweg
from cars import DIST, SPEED

METHODS = ["sgd", "momentum", "averaged", "adagrad", "adam", "adamax"]
RNG = np.random.default_rng(0)
A = RNG.standard_normal((1003, 4))
TRUTH = np.array([1.0, -2.0, 0.5, 3.0])
Y = A @ TRUTH + 0.3 * RNG.standard_normal(1003)
BEST = np.linalg.lstsq(A, Y, rcond=None)[0]
START = np.zeros(4)


def squares(x, a, y):
    return np.mean((a @ x - y) ** 2)


def squares_gradient(x, a, y):
    return 2 * a.T @ (a @ x - y) / len(y)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("batch_size", [1, 32, 5000])
def test_defaults_reach_the_least_squares_solution(method, batch_size):
    epochs = {1: 200, 32: None, 5000: 2000}[batch_size]
    result = talweg.sgd(
        squares, START, (A, Y), method, batch_size=batch_size, epochs=epochs, seed=1
    )
    assert result.success, result.message
    assert (result.execution, result.derivatives, result.method) == ("compiled", "exact", method)
    assert_allclose(result.x, BEST, atol=0.01)
    assert result.fun == pytest.approx(squares(result.x, A, Y))
    assert_allclose(result.jac, squares_gradient(result.x, A, Y), atol=1e-12)
    assert result.gap == pytest.approx(result.fun - squares(BEST, A, Y), rel=0.01, abs=1e-12)


def published_iterates(method, rates):
    x, m, v, points = START, 0, 0, []
    for t, (rate, first) in enumerate(zip(rates, itertools.cycle([0, 400, 800])), start=1):
        g = squares_gradient(x, A[first : first + 400], Y[first : first + 400])
        m = 0.9 * m + g
        v = {"adagrad": v + g**2, "adam": 0.999 * v + 0.001 * g**2}.get(
            method, np.maximum(0.999 * v, abs(g))
        )
        corrected = 0.1 * m / (1 - 0.9**t)
        x = x - rate * {
            "momentum": m,
            "adagrad": g / (np.sqrt(v) + 1e-8),
            "adam": corrected / (np.sqrt(v / (1 - 0.999**t)) + 1e-8),
            "adamax": corrected / (v + 1e-8),
        }.get(method, g)
        points.append(x)
    return np.mean(points[len(points) // 2 :], axis=0) if method == "averaged" else x


IN_ORDER = {"batch_size": 400, "epochs": 4, "learning_rate": 0.05, "shuffle": False}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("route", [{}, {"compile": False, "jac": squares_gradient}])
def test_iterates_are_the_published_ones(method, route):
    result = talweg.sgd(squares, START, (A, Y), method, schedule="constant", **IN_ORDER, **route)
    assert_allclose(result.x, published_iterates(method, [0.05] * 12), rtol=1e-11)
    assert (result.nit, result.steps) == (4, 12)


@pytest.mark.parametrize(
    ("schedule", "factor"),
    [
        ("linear", lambda t: 1 - t / 12),
        ("cosine", lambda t: np.cos(np.pi * t / 24) ** 2),
        ("exponential", lambda t: 1e-3 ** (t / 12)),
        ("inverse", lambda t: 1 / (1 + t / 3)),
        ("inverse-sqrt", lambda t: (1 + t / 3) ** -0.5),
        (lambda epoch: 0.5**epoch, lambda t: 0.5 ** (t // 3)),
    ],
)
def test_schedules(schedule, factor):
    result = talweg.sgd(squares, START, (A, Y), "sgd", schedule=schedule, **IN_ORDER)
    assert_allclose(result.x, published_iterates("sgd", 0.05 * factor(np.arange(12))), rtol=1e-11)


def test_each_epoch_deals_every_row_once_in_an_order_set_by_the_seed():
    def dealt(seed):
        seen = []

        def loss(x, rows):
            if len(rows) < 10:
                seen.extend(rows)
            return np.mean((x - rows) ** 2), 2 * np.mean(x - rows)

        talweg.sgd(loss, [0], np.arange(10), jac=True, batch_size=4, epochs=2, seed=seed)
        return seen

    order = dealt(1)
    assert sorted(order[:10]) == sorted(order[10:]) == list(range(10))
    assert order[:10] != order[10:]
    assert order == dealt(1) != dealt(2)


@pytest.mark.parametrize(
    "loss",
    [squares, lambda *a: 1e6 + squares(*a), lambda *a: 1e-9 * squares(*a)],
)
def test_too_few_steps_are_no_success(loss):
    result = talweg.sgd(loss, START, (A, Y), epochs=1, seed=0)
    assert (result.success, result.reason, result.status) == (False, "iteration_limit", 1)
    assert 0 < result.gap <= result.fun - loss(BEST, A, Y) + 1e-9 * result.fun


def test_a_far_start_does_not_excuse_a_poor_answer():
    def loss(x, a, y):
        return squares(x[:4], a, y) + 1e3 * x[4] ** 2

    result = talweg.sgd(loss, [0, 0, 0, 0, 1e4], (A, Y), "sgd", epochs=5, seed=0)
    assert abs(result.x[4]) < 1e-6
    assert not result.success


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_valley_is_no_success(seed):
    tiny, collinear = A.copy(), A.copy()
    tiny[:, 0] *= 1e-6
    collinear[:, 0] = A[:, 1] + 1e-3 * A[:, 0]
    for design in (tiny, collinear):
        result = talweg.sgd(squares, START, (design, Y), "sgd", seed=seed)
        assert result.fun > 2 * squares(BEST, A, Y)
        assert not result.success


def test_a_saddle_is_no_success():
    def loss(x, a, y):
        return np.mean((x[0] * x[1] * a[:, 0] + x[2] * a[:, 1] - y) ** 2)

    assert not talweg.sgd(loss, np.zeros(3), (A, Y), seed=0).success


def test_a_perfect_fit_and_a_start_at_the_answer_succeed():
    assert talweg.sgd(squares, START, (A, A @ TRUTH), seed=0).success
    assert talweg.sgd(squares, BEST, (A, Y), seed=0).success


@pytest.mark.parametrize("epochs", [1, 500])
def test_divergence_is_reported_with_a_finite_point(epochs):
    def loss(p, speed, dist):
        return np.mean((p[0] + p[1] * speed - dist) ** 2)

    result = talweg.sgd(loss, [0, 0], (SPEED, DIST), "sgd", learning_rate=0.1, epochs=epochs)
    assert result.reason == "diverged"
    assert result.fun <= loss([0, 0], SPEED, DIST)


def test_a_wrong_gradient_is_named():
    def wrong(x, a, y):
        return squares_gradient(x, a, y) + np.array([0, 0, 1, 0])

    result = talweg.sgd(squares, START, (A, Y), jac=wrong, seed=0)
    assert result.reason == "wrong_derivative"
    assert "component 2 is" in result.message


def test_logistic_sum_with_args_pandas_and_bounds():
    labels = pd.Series(Y > 1)

    def loss(x, a, y, ridge):
        z = a @ x
        return np.sum(np.logaddexp(0, z) - y * z + ridge * (x @ x))

    bounds = [(None, None)] * 3 + [(0, 1)]
    result = talweg.sgd(loss, START, [pd.DataFrame(A), labels], args=0.01, bounds=bounds, seed=0)
    best = talweg.minimize(loss, START, (A, labels.to_numpy(float), 0.01), bounds=bounds)
    assert result.success, result.message
    assert_allclose(result.x, best.x, atol=0.01)


def test_history_and_callback():
    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    result = talweg.sgd(squares, START, (A[:992], Y[:992]), callback=stop, history=True, seed=0)
    assert (result.reason, result.nit, result.history.x.shape) == ("callback", 3, (4, 4))
    assert result.history.fun[0] == pytest.approx(np.mean(Y[:992] ** 2))
    assert_array_equal(result.history.x[-1], result.x)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": (A, Y[1:])}, r"data\[1\] has 1002 rows"),
        ({"data": (A, Y * np.nan)}, r"data\[1\] must not contain"),
        ({"data": ()}, "data is empty"),
        ({"data": 3.0}, "at least one row"),
        ({"method": "rmsprop"}, "Unknown method"),
        ({"schedule": lambda epoch: -1}, "schedule must"),
        ({"batch_size": 0}, "batch_size"),
        ({"learning_rate": 0}, "learning_rate"),
        ({"momentum": 1}, "momentum"),
        ({"seed": -1}, "seed"),
        ({"loss": lambda x, a, y: a @ x - y}, "must return a scalar"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        talweg.sgd(**{"loss": squares, "x0": START, "data": (A, Y), **options})


def test_gathering_rows_on_another_thread_changes_nothing():
    rng = np.random.default_rng(1)
    a = rng.standard_normal((30_011, 6))
    data = (a, a @ np.arange(6.0) + rng.standard_normal(len(a)))
    answers = []
    try:
        for threads in (1, 2):
            talweg.set_num_threads(threads)
            answers.append(talweg.sgd(squares, np.zeros(6), data, epochs=2, seed=3).x)
    finally:
        talweg.set_num_threads(None)
    assert_array_equal(*answers)
    assert_allclose(answers[0], np.arange(6.0), atol=0.1)
