"""Tolerances meant for ordinary units, and variables with large offsets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg

METHODS = [None, "L-BFGS-B", "CG", "Newton-CG", "Nelder-Mead", "SLSQP"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("height", "unit"), [(1e-10, 1.0), (1e-18, 1e-9), (1.0, 1e14)])
def test_a_tolerance_does_not_accept_the_start_in_other_units(method, height, unit):
    def cost(x):
        return height * ((x[0] / unit - 3) ** 2 + 4 * (x[1] / unit - 2) ** 2)

    result = talweg.minimize(cost, [unit, unit], method=method, tol=1e-6)
    assert result.success
    assert_allclose(result.x / unit, [3, 2], rtol=1e-2)


def test_textbook_takes_a_tolerance_as_given():
    options = {"gtol": 1e-6, "textbook": True}
    result = talweg.minimize(lambda x: 1e-10 * (x[0] - 3) ** 2, [0], method="BFGS", options=options)
    assert result.nit == 0


@pytest.mark.parametrize("method", [None, "L-BFGS-B", "CG"])
@pytest.mark.parametrize("width", [0.01, 1.0])
def test_differences_find_a_narrow_well_at_a_time_stamp(method, width):
    def well(x):
        return -np.exp(-(((x[0] - 1.7e9) / width - 1) ** 2))

    result = talweg.minimize(well, [1.7e9], method=method, compile=False)
    assert result.success
    assert abs((result.x[0] - 1.7e9) / width - 1) < 1e-2


@pytest.mark.parametrize("solver", [talweg.brentq, talweg.bisect])
@pytest.mark.parametrize("low", [0, 1e-30])
def test_a_tiny_root_in_a_wide_bracket_has_its_digits(solver, low):
    assert_allclose(solver(lambda x: np.sqrt(x) - 2e-9, low, 1), 4e-18, rtol=1e-7)


def test_a_finely_rounded_fit_reaches_its_answer():
    result = talweg.least_squares(lambda x: np.rint(x * 1e9) / 1e9 - 1, [0.0])
    assert_allclose(result.x, [1], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_does_not_accept_a_level_start(method):
    far = talweg.minimize(lambda x: 1 - np.exp(-((x[0] - 100) ** 2)), [1], method=method, tol=1e-6)
    assert far.reason == "zero_derivative"
    stairs = talweg.minimize(lambda x: (np.rint(x[0]) - 7) ** 2, [2], method=method, tol=1e-6)
    assert stairs.fun < 25


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_accepts_a_level_floor(method):
    result = talweg.minimize(lambda x: np.maximum(x[0], 0) ** 2, [3], method=method, tol=1e-6)
    assert result.success
    assert result.fun < 1e-9


@pytest.mark.parametrize(("solver", "sign"), [(talweg.minimize, 1), (talweg.maximize, -1)])
def test_a_constant_does_not_loosen_ftol(solver, sign):
    def valley(x):
        return sign * (1e8 + 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)

    result = solver(valley, [-1.2, 1], method="L-BFGS-B", options={"ftol": 1e-9}, history=True)
    assert result.success
    assert_allclose(result.x, 1, atol=0.02)
    assert len(result.history.x) == result.nit + 1


def test_slsqp_without_constraints_has_the_default_methods_limit():
    matrix, truth = np.random.default_rng(0).normal(size=(8, 4)), np.arange(1.0, 5)
    result = talweg.minimize(
        lambda x: np.linalg.norm(matrix @ (x - truth)), np.zeros(4), method="SLSQP"
    )
    assert result.success
    assert_allclose(result.x, truth)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_tolerance_does_not_accept_an_endless_slope(method, tol):
    result = talweg.minimize(lambda x: -np.log(x[0]), [1], method=method, tol=tol)
    assert result.reason == "unbounded"


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_does_not_accept_a_saddle(method):
    result = talweg.minimize(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0], method=method, tol=1e-6
    )
    assert result.success
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-2)


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "CG"])
def test_a_tolerance_does_not_accept_a_gradient_that_is_always_zero(method):
    result = talweg.minimize(
        lambda x: np.sum((x - 3) ** 2), [1, 1], jac=np.zeros_like, method=method, tol=1e-6
    )
    assert result.reason == "wrong_derivative"


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-12])
def test_scalar_tolerances_shrink_in_small_units(unit):
    result = talweg.minimize_scalar(
        lambda x: np.cosh(x / unit - 0.3), bounds=(0, unit), options={"xatol": 1e-5}
    )
    assert result.x / unit == pytest.approx(0.3, abs=1e-3)
    root = talweg.newton(lambda x: x**2 - 4 * unit**2, unit, tol=1e-8)
    assert root / unit == pytest.approx(2, rel=1e-6)
