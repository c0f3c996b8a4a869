"""talweg's minimizers as the `method` of SciPy's, and what SciPy's programs rely on."""

import numpy as np
import pytest

import talweg

optimize = pytest.importorskip("scipy.optimize")


def bowl(x, centre=2.0):
    return np.sum((x - centre) ** 2)


def within_scipy(fun=optimize.rosen, x0=(-1.2, 1.0), **keywords):
    return optimize.minimize(fun, x0, method=talweg.minimize, **keywords)


def scalar_within_scipy(**keywords):
    return optimize.minimize_scalar(
        lambda x, c: np.cosh(x - c), args=(2.0,), method=talweg.minimize_scalar, **keywords
    )


def test_the_function_still_compiles():
    result = within_scipy(bowl, args=(3.0,))
    assert result.success and result.execution == "compiled"
    np.testing.assert_allclose(result.x, [3, 3])


@pytest.mark.parametrize(
    "bounds",
    [[(None, 1), (3, None)], optimize.Bounds([-9, 3], [1, 9]), talweg.Bounds([-9, 3], [1, 9])],
)
def test_bounds(bounds):
    assert within_scipy(bowl, bounds=bounds).x.tolist() == [1, 3]


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x: 2 - x[0] - x[1]},
        optimize.LinearConstraint([1, 1], ub=2),
        optimize.NonlinearConstraint(lambda x: x @ x, 0, 2),
    ],
)
def test_constraints(constraint):
    result = within_scipy(bowl, constraints=constraint)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 1], atol=1e-7)


def test_value_and_gradient_together():
    result = within_scipy(lambda x: (bowl(x), 2 * (x - 2)), jac=True, options={"compile": False})
    assert result.success and result.derivatives == "user"
    np.testing.assert_allclose(result.x, [2, 2])


def test_both_kinds_of_callback():
    points = []
    result = within_scipy(callback=points.append)
    assert len(points) == result.nit
    np.testing.assert_array_equal(points[-1], result.x)

    def stop(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    result = within_scipy(callback=stop)
    assert result.status == 99 and 0.01 < result.fun < 1


def test_options_and_tolerance():
    result = within_scipy(options={"method": "CG", "maxiter": 3, "history": True})
    assert (result.method, result.nit, result.status, len(result.history.x)) == ("CG", 3, 1, 4)
    assert within_scipy(tol=1e-2).reason == "small_gradient"


def test_as_the_local_solver_of_a_global_search():
    local = {"method": talweg.minimize}
    result = optimize.basinhopping(bowl, [0.0, 0.0], niter=2, minimizer_kwargs=local)
    np.testing.assert_allclose(result.x, [2, 2])


def test_scalar_brackets_and_bounds():
    assert scalar_within_scipy().x == pytest.approx(2)
    assert scalar_within_scipy(bracket=(0, 1, 5)).x == pytest.approx(2)
    assert scalar_within_scipy(bounds=(3, 4)).x == pytest.approx(3)


def test_scalar_options_and_tolerance():
    result = scalar_within_scipy(options={"method": "golden", "maxiter": 3})
    assert (result.method, result.nit, result.success) == ("golden", 3, False)
    assert scalar_within_scipy(tol=0.1).nfev < scalar_within_scipy().nfev
    with pytest.raises(TypeError, match="colour"):
        scalar_within_scipy(options={"colour": "red"})


@pytest.mark.parametrize("constraints", [(), {"type": "ineq", "fun": lambda x: 1 - x[0]}])
def test_the_slope_of_a_fixed_variable_is_true_or_nan(constraints):
    problem = {"bounds": [(None, None), (5, 5)], "constraints": constraints}
    assert talweg.minimize(bowl, [0, 5], **problem).jac[1] == 6
    slopes = talweg.minimize(bowl, [0, 5], compile=False, **problem).jac
    assert np.isnan(slopes).tolist() == [False, True]


@pytest.mark.parametrize("method", ["BFGS", "SLSQP"])
def test_a_limit_need_not_be_whole(method):
    assert talweg.minimize(optimize.rosen, [-1.2, 1], method=method, maxiter=2.5).nit == 3


@pytest.mark.parametrize("method", [None, "Nelder-Mead", "SLSQP"])
def test_the_value_is_a_numpy_scalar(method):
    assert talweg.minimize(lambda x: bowl(x) + 1, [0.0], method=method).fun.round(3) == 1
    assert talweg.maximize(lambda x: 1 - bowl(x), [0.0], method=method).fun.round(3) == 1


def test_a_real_value_of_complex_type_is_minimized():
    hamiltonian = np.array([[1, 0.3 - 0.7j], [0.3 + 0.7j, -0.4]])

    def energy(angles):
        state = np.array([np.cos(angles[0]), np.exp(1j * angles[1]) * np.sin(angles[0])])
        return state.conj() @ hamiltonian @ state

    result = talweg.minimize(energy, [0.5, 0.5])
    assert result.success, result.message
    assert result.fun == pytest.approx(np.linalg.eigvalsh(hamiltonian)[0])
