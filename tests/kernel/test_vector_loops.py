"""The hand-vectorized loops, at the lengths and values where they change method."""

import math

import numpy as np
import pytest

import talweg

EDGES = [0.0, -0.0, np.inf, -np.inf, np.nan, 1e-300, -1e300, 1e308, 709.78, 709.79, -745.2, -740]


def test_exp_is_within_two_units_in_the_last_place():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-708, 709, 5000), rng.normal(size=5000)])
    expected = np.array([math.exp(entry) for entry in x])
    assert (abs(talweg.compile(np.exp, x)(x) - expected) <= 2 * np.spacing(expected)).all()


def test_exp_at_its_edges():
    x = np.tile(EDGES, 3)
    with np.errstate(over="ignore"):
        expected = np.exp(x)
    found = talweg.compile(np.exp, np.ones(x.size))(x)
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("divisor", [0.1, 3, -7e-5, 2 - 2**-52, 1e99, 1e-320, 0.0, np.inf, np.nan])
def test_division_by_a_scalar_rounds_as_numpy_does(divisor):
    rng = np.random.default_rng(1)
    x = np.concatenate([[divisor], 0.1 * np.arange(2000), rng.lognormal(0, 30, 2000), EDGES[:5]])
    found = talweg.compile(lambda x: x[1:] / x[0], np.ones(x.size))(x)
    with np.errstate(all="ignore"):
        expected = x[1:] / x[0]
    np.testing.assert_array_equal(found, expected)
    zeros = expected == 0
    np.testing.assert_array_equal(np.signbit(found[zeros]), np.signbit(expected[zeros]))


def test_a_quotient_may_overflow():
    x = np.array([1e-10, *[1e308, -1e308] * 20])
    found = talweg.compile(lambda x: x[1:] / x[0], np.ones(x.size))(x)
    assert found.tolist() == [np.inf, -np.inf] * 20


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 7, 8, 9, 16, 20, 63, 64, 65])
def test_a_narrow_table_times_a_vector(width):
    rng = np.random.default_rng(width)
    table, w = rng.normal(size=(83, width)), rng.uniform(1, 2, width)
    kernel = talweg.compile(lambda w: table @ w, w)
    np.testing.assert_allclose(kernel(w), table @ w, atol=1e-13)
    # An entry that two registers share must count once, even if it is infinite.
    for place in range(width):
        point = np.where(np.arange(width) == place, np.inf, w)
        np.testing.assert_array_equal(kernel(point), np.inf * table[:, place])
