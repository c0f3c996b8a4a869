"""Difference steps against scale, noise, bounds and undefined regions."""

import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective


def smooth(u):
    return np.exp(u[0]) + np.sin(u[0] * u[1]) + 3 * u[1]


def smooth_gradient(u):
    return np.array([np.exp(u[0]) + u[1] * np.cos(u[0] * u[1]), u[0] * np.cos(u[0] * u[1]) + 3])


def smooth_hessian(u):
    s, c = np.sin(u[0] * u[1]), np.cos(u[0] * u[1])
    mixed = c - u[0] * u[1] * s
    return np.array([[np.exp(u[0]) - u[1] ** 2 * s, mixed], [mixed, -(u[0] ** 2) * s]])


def jitter(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()


def gradients(fun, x0, x=None, **options):
    """The gradient at first, and after each refinement."""
    x0 = np.array(x0, float)
    x = x0 if x is None else np.array(x, float)
    objective = interpreted_objective(Call(fun, **options), x0)
    objective.value_and_gradient(x0)
    found = [objective.value_and_gradient(x)[1]]
    while objective.refine(x):
        objective.forget()
        found.append(objective.value_and_gradient(x)[1])
    return found


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.tuples(*[st.integers(-12, 12)] * 3),
    st.tuples(*[st.floats(0.2, 1.5)] * 2),
)
def test_accuracy_does_not_depend_on_units(exponents, u):
    units, factor, u = 10.0 ** np.array(exponents[:2]), 10.0 ** exponents[2], np.array(u)

    def fun(x):
        return factor * smooth(x / units)

    for found, tolerance in zip(gradients(fun, u * units), [2e-6, 1e-8, 1e-10], strict=True):
        assert_allclose(found * units / factor, smooth_gradient(u), atol=tolerance)
    hessian = interpreted_objective(Call(fun), u * units).hessian(u * units)
    assert_allclose(hessian * np.outer(units, units) / factor, smooth_hessian(u), atol=1e-5)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1, 1e6, 1e12])
@pytest.mark.parametrize("start", [0, 1e-13, 0.8])
def test_a_variable_at_or_passing_through_zero_keeps_its_step(unit, start):
    found = gradients(lambda x: smooth(x / [unit, 1]), [start * unit, 0.7], [0, 0.7])
    for gradient, tolerance in zip(found, [1e-2, 1e-7, 1e-9], strict=True):
        assert_allclose(gradient * [unit, 1], smooth_gradient([0, 0.7]), rtol=tolerance)


def test_refinement_finds_a_scale_far_below_the_magnitude():
    u = np.array([0.5, 0.75])
    found = gradients(lambda x: smooth(x - [1e7, 0]), u + np.array([1e7, 0]))
    assert_allclose(found[-1], smooth_gradient(u), rtol=1e-5)


def test_a_large_constant_lengthens_the_steps():
    u = [0.5, 0.7]
    found = gradients(lambda x: 1e9 + smooth(x), u)
    for gradient, tolerance in zip(found, [2e-2, 2e-4, 2e-5], strict=True):
        assert_allclose(gradient, smooth_gradient(u), rtol=tolerance)


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6, 1e-4])
def test_steps_follow_the_noise(noise):
    for u in np.random.default_rng(0).uniform(0.3, 1.5, (20, 2)):
        central = gradients(lambda x: smooth(x) + noise * jitter(x), u)[1]
        assert_allclose(central, smooth_gradient(u), atol=15 * noise ** (2 / 3))


@pytest.mark.parametrize(
    ("fun", "misses"),
    [
        (lambda x: np.float32(smooth(x)), 0),
        (lambda x: float(smooth(x.astype(np.float32))), 0),
        # These go unnoticed at first if every variable's step happens to cross a rounding boundary.
        (lambda x: smooth(x.astype(np.float32).astype(float)), 2),
        (lambda x: round(smooth(x), 6), 2),
    ],
)
def test_low_precision_is_noticed(fun, misses):
    for u in np.random.default_rng(1).uniform(0.3, 1.5, (20, 2)):
        first, central, _ = gradients(fun, u)
        misses -= not np.allclose(first, smooth_gradient(u), rtol=0.05)
        assert_allclose(central, smooth_gradient(u), rtol=1e-3)
    assert misses >= 0


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.tuples(*[st.sampled_from([0, 1e-7, 1e-3, np.inf])] * 4))
def test_bounds_are_never_left(room):
    u = np.array([0.6, 0.9])
    lower, upper = u - room[:2], u + room[2:]

    def fun(x):
        assert (lower <= x).all() and (x <= upper).all()
        return smooth(x)

    for found in gradients(fun, u, bounds=(lower, upper)):
        assert_allclose(found, np.where(lower < upper, smooth_gradient(u), 0), rtol=1e-6)
    objective = interpreted_objective(Call(fun, bounds=(lower, upper)), u)
    objective.hessian_product(u, np.array([1.0, -1.0]))
    wide = upper - lower > 1e-4
    hessian = objective.hessian(u)[np.ix_(wide, wide)]
    assert_allclose(hessian, smooth_hessian(u)[np.ix_(wide, wide)], atol=1e-4)


@pytest.mark.parametrize("room", [(0, 1), (1, 0), (1e-9, 1e-9)])
def test_steps_avoid_where_the_function_is_undefined(room):
    def fun(x):
        return smooth(x) if -room[0] <= x[0] - 0.6 <= room[1] else np.nan

    for found in gradients(fun, [0.6, 0.9]):
        assert_allclose(found, smooth_gradient([0.6, 0.9]), rtol=1e-4)


def test_given_steps_are_kept():
    def cube(x):
        return (x**3).sum()

    forward, central = gradients(cube, [1, 2], absolute_step=[0.1, 0.5])
    assert_allclose(forward, [3.31, 15.25])
    assert_allclose(central, [3.01, 12.25])
    (relative,) = gradients(cube, [1, 2], jac="3-point", relative_step=0.1)
    assert_allclose(relative, [3.01, 12.04])
    (complex_step,) = gradients(cube, [1, 2], jac="cs")
    assert_allclose(complex_step, [3, 12], rtol=1e-15)
