import copy
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import talweg
from talweg import Dual
from talweg._derivatives.dual import RULES


def parts(number):
    return number.value, number.deriv


def test_operators():
    x = Dual(2, 1)
    assert parts(3 - x / 4 + 1 / x) == (3, -0.5)
    assert parts((-x) ** 3) == (-8, -12)
    assert parts(2**x) == pytest.approx((4, 4 * math.log(2)))
    assert parts(abs(1 - x) * np.float32(3)) == (3, 3)
    assert parts(np.float64(7) % x) == (1, -3)
    assert x == 2 and x < Dual(3, -5) and 1 < x <= 2 and x != "two"
    assert parts(pickle.loads(pickle.dumps(x)) * copy.deepcopy(x)) == (4, 4)


@pytest.mark.parametrize("name", sorted(set(RULES) - {"clip"}))
def test_each_rule_against_numpy_and_differences(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    compared = 0
    for point in ([0.3, 0.8], [1.7, -0.6], [-0.45, 0.2]):
        x = np.array(point[: ufunc.nin])
        with np.errstate(invalid="ignore"):
            expected = ufunc(*x)
        assert_allclose(ufunc(*Dual(x, 1)).value, expected, rtol=1e-14)
        if np.isfinite(expected):
            compared += 1
            for toolkit in (talweg.gradient, talweg.hessian):
                exact = toolkit(lambda x: ufunc(*x), x, "dual")
                differenced = toolkit(lambda x: ufunc(*x), x, "five-point", 1e-3)
                assert_allclose(exact, differenced, atol=1e-7)
    assert compared


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.linalg.norm(x) + x @ x + np.dot([1, 2, 3], x),
        lambda x: np.exp(np.where(x > 1, x, 0.0)).mean() * x.prod(),
        lambda x: np.sin(np.asarray(x)).sum() + np.cumsum(x)[1] ** 2,
        lambda x: np.outer(x, x).max() + np.clip(x, 0, 1).sum() + np.var(x),
        lambda x: np.logaddexp.reduce(np.concatenate([x, [1.0]])),
        lambda x: np.polyval(x, 2.0) * max(x) + sum(np.diff(x) ** 2),
        lambda x: np.subtract.outer(x, x * x).trace() * np.isfinite(x).all(),
    ],
)
def test_array_code(fun):
    x = [0.4, 1.5, -0.7]
    assert_allclose(talweg.gradient(fun, x, "dual"), talweg.gradient(fun, x, "central"), atol=1e-7)


def test_arrays_of_dual_numbers():
    y = Dual([1.0, 2.0], [1.0, 0.0]) ** 2
    y += Dual(0, 1) * np.array([10, 20])
    assert_array_equal(parts(y), [[1, 4], [12, 20]])


def test_singular_points_spoil_only_their_own_derivative():
    found = talweg.gradient(lambda x: np.sqrt(x[0]) + x[1] ** 2 + 0 ** x[2], [0, 0, 2], "dual")
    assert_array_equal(found, [np.inf, 0, 0])
    assert_array_equal(talweg.hessian(lambda x: x[0] ** 1 + x[0] ** 0, [0], "dual"), [[0]])


def test_a_derivative_is_never_lost_or_confused():
    with pytest.raises(TypeError, match="losing its derivative"):
        math.sin(Dual(1, 1))
    with pytest.raises(TypeError, match="no rule for j0"):
        special.j0(Dual(1, 1))
    with pytest.raises(TypeError, match="unhashable"):
        hash(Dual(1, 1))
    with pytest.raises(ValueError, match="two different derivatives"):
        talweg.derivative(lambda x: talweg.derivative(lambda y: x + y, 1, "dual"), 1, "dual")
