"""The check of a user's derivative: it must find faults, and raise no false alarm."""

import zlib

import numpy as np
import pytest
from scipy.optimize import approx_fprime, rosen, rosen_der

import talweg
from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective, interpreted_vector_function


def check(fun, jac, x, **options):
    x = np.array(x, float)
    return interpreted_objective(Call(fun, jac=jac, **options), x).check(x)


def spoiled(jac, index, factor):
    def wrong(x):
        result = np.array(jac(x))
        result[index] *= factor
        return result

    return wrong


@pytest.mark.parametrize("size", [2, 9, 2000])
@pytest.mark.parametrize("factor", [-1, 0, 1.1])
def test_the_wrong_component_is_named(size, factor):
    rng = np.random.default_rng(size)
    x, index = rng.uniform(-2, 2, size), rng.integers(size)
    message = check(rosen, spoiled(rosen_der, index, factor), x)
    assert f"component {index} is" in message
    assert message.count("component") == 1
    assert f"differences give {rosen_der(x)[index]:.6g}" in message


def test_the_wrong_entry_of_a_jacobian_is_named_and_counts_stay():
    x = np.array([1e-9, 2.0, 3e8])
    jac = spoiled(lambda x: [[x[1], x[0], 0], [0, x[2], x[1]]], (1, 2), 2)
    function = interpreted_vector_function(Call(lambda x: x[:2] * x[1:], jac=jac), x)
    assert "entry [1, 2] is 4, but differences give 2." in function.check(x)
    assert function.counts == (0, 0, 0)


def test_a_right_gradient_is_cheap_to_check():
    calls = []
    x = np.linspace(-1, 2, 5000)
    assert check(lambda x: calls.append(0) or rosen(x), rosen_der, x) is None
    assert len(calls) < 40


def jitter(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()


RIGHT = {
    "noisy": (lambda x: rosen(x) + 1e-3 * jitter(x), rosen_der),
    "very noisy": (lambda x: rosen(x) * (1 + 0.1 * jitter(x)), rosen_der),
    "single": (lambda x: rosen(x.astype("f")), lambda x: rosen_der(x.astype("f"))),
    "rounded": (lambda x: round(rosen(x), 3), rosen_der),
    "offset": (lambda x: 1e13 + rosen(x), rosen_der),
    "cancelling": (lambda x: (1e11 + rosen(x)) - 1e11, rosen_der),
    "kinked": (lambda x: abs(x - 1).sum(), lambda x: np.sign(x - 1)),
    "peaked": (lambda x: x.max(), lambda x: np.arange(x.size) == x.argmax()),
    "jumping": (lambda x: x @ x + (x > 1).sum(), lambda x: 2 * x),
    "oscillating": (lambda x: np.sin(1e6 * x).sum(), lambda x: 1e6 * np.cos(1e6 * x)),
    "saturated": (lambda x: np.tanh(30 * x).sum(), lambda x: 30 / np.cosh(30 * x) ** 2),
    "approximate": (rosen, lambda x: approx_fprime(x, rosen)),
}


@pytest.mark.parametrize("name", RIGHT)
def test_no_false_alarm(name):
    fun, jac = RIGHT[name]
    rng = np.random.default_rng(2)
    for trial in range(40):
        size = rng.choice([2, 4, 12])
        x = 1 + rng.choice([0, 1e-9, 1e-4, 1]) * rng.uniform(-1, 1, size)
        units = 10.0 ** rng.integers(-12, 13, size) if trial % 2 else np.ones(size)
        message = check(
            lambda x, units: fun(x / units),
            lambda x, units: jac(x / units) / units,
            x * units,
            args=(units,),
        )
        assert message is None, (x, units)


def test_the_check_stays_within_the_bounds():
    lower, upper = np.array([0.0, 0.5, 0.0]), np.array([1.0, 0.5, 1.0])

    def fun(x):
        assert (lower <= x).all() and (x <= upper).all()
        return rosen(x)

    x = [0, 0.5, 1]
    assert check(fun, rosen_der, x, bounds=(lower, upper)) is None
    assert "component 2" in check(fun, spoiled(rosen_der, 2, 2), x, bounds=(lower, upper))


@pytest.mark.parametrize("compile", ["auto", False])
def test_a_failed_solve_names_the_component(compile):
    def wrong(x):
        return np.array([2 * (x[0] - 1), -2 * (x[1] - 2)])

    def fun(x):
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2

    result = talweg.minimize(fun, [0, 0], jac=wrong, method="SLSQP", compile=compile)
    assert (result.success, result.reason) == (False, "wrong_derivative")
    assert result.message.count("component") == result.message.count("component 1 is") == 1


def test_a_failed_system_names_the_entry():
    def fun(x):
        return [x[0] + x[1] - 3, x[0] ** 3 - x[1]]

    result = talweg.least_squares(fun, [4, -5], jac=lambda x: [[1, 1], [-3 * x[0] ** 2, -1]])
    assert result.reason == "wrong_derivative"
    assert "entry [1, 0] is" in result.message


def test_a_run_that_was_cut_short_is_not_checked():
    calls = []

    def fun(x):
        calls.append(x)
        return rosen(x)

    result = talweg.minimize(fun, [-1.2, 1], jac=lambda x: 2 * rosen_der(x), options={"maxiter": 2})
    assert (result.reason, result.nfev) == ("iteration_limit", len(calls))
