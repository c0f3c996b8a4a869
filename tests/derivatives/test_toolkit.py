import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import talweg

# The error to expect in first and in second derivatives.
METHODS = {
    "auto": (1e-14, 1e-14),
    "reverse": (1e-14, 1e-14),
    "dual": (1e-14, 1e-14),
    "complex-step": (1e-14, 1e-9),
    "five-point": (1e-11, 1e-6),
    "central": (1e-9, 1e-6),
    "forward": (1e-6, 1e-6),
}


def wave(x):
    return np.cos(x[0] + x[1]) * x[2]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_the_worked_example(method):
    first, second = METHODS[method]
    s, c = np.sin(3), np.cos(3)
    slope = talweg.gradient(wave, [1, 2, 3], method)
    assert_allclose(slope, [-3 * s, -3 * s, c], atol=first, rtol=0)
    assert_allclose(slope, [-0.423360024, -0.423360024, -0.989992497], atol=first + 1e-9, rtol=0)
    truth = [[-3 * c, -3 * c, -s], [-3 * c, -3 * c, -s], [-s, -s, 0]]
    assert_allclose(talweg.hessian(wave, [1, 2, 3], method), truth, atol=second, rtol=0)


@pytest.mark.parametrize(
    ("method", "value", "order"),
    [("forward", 0.497363753, 1), ("central", 0.539402252, 2), ("five-point", 0.540300507, 4)],
)
def test_formulas_have_their_values_and_orders(method, value, order):
    assert talweg.derivative(np.sin, 1, method, 0.1) == pytest.approx(value, abs=1e-9)
    errors = [talweg.derivative(np.sin, 1, method, h) - np.cos(1) for h in (0.04, 0.02)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)
    errors = [talweg.hessian(np.sin, 1, method, h).item() + np.sin(1) for h in (0.04, 0.02)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_shapes_and_args(method):
    assert type(talweg.derivative(lambda t, a: a * t, 1, method, args=(2,))) is float
    grid = np.array([[0.0, 1.0], [2.0, 3.0]])
    assert_allclose(talweg.derivative(np.exp, grid, method), np.exp(grid), rtol=1e-6)
    curve = talweg.derivative(lambda t: t * np.array([1.0, 2.0]), 3, method)
    assert_allclose(curve, [1, 2], rtol=1e-6)
    assert talweg.jacobian(wave, [1, 2, 3], method).shape == (3,)
    found = talweg.jacobian(lambda x: x[0] * grid + x[1] ** 2, [1, 2], method)
    assert_allclose(found, np.stack([grid, np.full((2, 2), 4)], axis=-1), atol=1e-6)


def test_auto_falls_back_to_accurate_differences_and_reverse_refuses():
    calls = []

    def counted(x):
        calls.append(1)
        return wave(x)

    truth = talweg.gradient(wave, [1, 2, 3], "dual")
    assert_allclose(talweg.gradient(counted, [1, 2, 3]), truth, atol=1e-11, rtol=0)
    with pytest.raises(talweg.TraceError):
        talweg.gradient(counted, [1, 2, 3], "reverse")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((wave, [1, 2, 3], "backward"), "Unknown method 'backward'"),
        ((wave, [1, np.nan, 3]), r"x\[1\] is nan"),
        ((wave, []), "x is empty"),
        ((wave, [1, 2, 3], "central", 0), "step must not be zero"),
        ((wave, [1, 2, 3], "central", [1, 2]), "each of the 3 variables"),
        ((wave, [1, 2, 3], "dual", 0.1), "takes no step"),
        ((np.sin, [1, 2], "dual"), "must return a scalar"),
        ((np.sin, [1, 2]), "must return a scalar"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        talweg.gradient(*arguments)


@pytest.mark.parametrize("fun", [optimize.rosen, optimize.rosen_der, lambda x: x[:1]])
@pytest.mark.parametrize("step", [(), (1e-3,), ([1e-3, -1e-4, 1e-2],)])
def test_approx_fprime_matches_scipy(fun, step):
    x = [-1.2, 0.0, 2.0]
    found, expected = talweg.approx_fprime(x, fun, *step), optimize.approx_fprime(x, fun, *step)
    assert found.shape == expected.shape
    assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize(
    "options", [{}, {"direction": "random", "rng": 3}, {"direction": "random", "seed": 3}]
)
def test_check_grad_matches_scipy(options):
    problem = (lambda x, a: a * np.sin(x).sum(), lambda x, a: np.cos(x), [0.3, 1.0], 2.0)
    expected = optimize.check_grad(*problem, **options)
    assert talweg.check_grad(*problem, **options) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "ask",
    [
        lambda x: talweg.hessian(lambda x: x @ x, x),
        lambda x: talweg.jacobian(np.sin, x),
        lambda x: talweg.jacobian(np.sin, x, "central"),
        lambda x: talweg.compile(np.sin, x).jacobian(x),
    ],
)
def test_a_matrix_that_would_not_fit_is_refused(ask):
    with pytest.raises(ValueError, match="x is too long"):
        ask(np.ones(200_000))


def test_a_derivative_is_exact_even_where_a_solve_would_not_compile():
    wave = np.sin(np.arange(509.0))
    slopes = talweg.jacobian(lambda p: np.fft.fft(np.exp(50 * p[0] * wave)).real, [0.01])
    exact = np.fft.fft(50 * wave * np.exp(0.5 * wave)).real
    np.testing.assert_allclose(slopes[:, 0], exact, rtol=0, atol=1e-14 * np.abs(exact).max())
