"""Python callables as the solvers see them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective, interpreted_vector_function

X = np.array([-1.2, 1.0, 0.7])


def recording(function):
    def recorded(x, *args):
        recorded.points.append(x)
        return function(x, *args)

    recorded.points = []
    return recorded


def test_counts_are_the_real_calls_and_no_point_is_evaluated_twice():
    fun, jac = recording(rosen), recording(rosen_der)
    objective = interpreted_objective(Call(fun, jac=jac), X)
    assert not fun.points
    objective.value(X)
    objective.value_and_gradient(X)
    objective.value_and_gradient(X)
    assert objective.counts == (1, 1, 0)
    objective.hessian(X)
    assert objective.counts == (len(fun.points), len(jac.points), 1) == (1, 4, 1)
    objective.forget()
    objective.value(X)
    assert len(fun.points) == 2


def test_joint_function_is_called_once_for_both():
    fun = recording(lambda x: [rosen(x), list(rosen_der(x))])
    objective = interpreted_objective(Call(fun, jac=True), X)
    assert objective.value(X) == rosen(X)
    assert_array_equal(objective.value_and_gradient(X)[1], rosen_der(X))
    assert (len(fun.points), objective.counts, objective.derivatives) == (1, (1, 1, 0), "user")


def test_first_evaluation_of_a_vector_function_is_kept():
    fun = recording(lambda x: np.outer(x[:2], x))
    function = interpreted_vector_function(Call(fun), X)
    assert not fun.points
    assert (function.outputs, function.shape) == (6, (2, 3))
    assert_array_equal(function.values(X), np.outer(X[:2], X).ravel())
    assert len(fun.points) == 1


def test_arguments_may_be_spoiled_and_buffers_reused():
    buffer = np.empty(3)

    def fun(x):
        buffer[:] = x**2
        x[:] = np.nan
        return buffer

    values, jacobian = interpreted_vector_function(Call(fun), X).values_and_jacobian(X)
    assert_array_equal(values, X**2)
    assert_allclose(jacobian, np.diag(2 * X), atol=1e-6)


@pytest.mark.parametrize(
    "form", [int, np.float32, np.array, lambda v: [v], lambda v: np.full((1, 1), v), pd.Series]
)
def test_forms_of_a_scalar(form):
    assert interpreted_objective(Call(lambda x: form(4.0)), X).value(X) == 4


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        pd.DataFrame,
        sparse.csr_matrix,
        sparse.coo_array,
        aslinearoperator,
        lambda a: a.astype(">f8"),
        lambda a: a.astype(np.float32),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    ],
)
def test_forms_of_a_matrix(form):
    matrix = np.arange(6.0).reshape(2, 3)
    function = interpreted_vector_function(Call(matrix.dot, jac=lambda x: form(matrix)), X)
    assert_array_equal(function.values_and_jacobian(X)[1], matrix)
    square = matrix.T @ matrix
    objective = interpreted_objective(Call(rosen, hess=lambda x: form(square)), X)
    assert_allclose(objective.hessian_product(X, X), square @ X)
    assert_array_equal(objective.hessian(X), square)
    assert objective.counts[2] == 1


def test_masked_values_are_undefined():
    function = interpreted_vector_function(Call(np.ma.log), X)
    assert_array_equal(function.values(X), [np.nan, 0, np.log(0.7)])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (Call(lambda x: x), ValueError, r"must return a scalar value.*shape \(3,\)"),
        (Call(lambda x: (1.0, x)), ValueError, "jac=True"),
        (Call(lambda x: None, name="cost"), TypeError, "cost returned None"),
        (Call(lambda x: x[0] * 1j), TypeError, "complex"),
        (Call(lambda x: "1"), TypeError, "real numbers"),
        (Call(rosen, jac=lambda x: x[:2]), ValueError, r"jac must have shape \(3,\)"),
        (Call(rosen, jac=True), TypeError, "must return a pair"),
        (Call(lambda x: (1.0, x, x), jac=True), TypeError, "tuple of length 3"),
        (Call(lambda x: 1 + 1e-6j), TypeError, r"complex.*\.real"),
        (Call(lambda x: abs(x).sum(), jac="cs"), TypeError, "complex step"),
        (Call(lambda x: {}["key"]), KeyError, "key"),
    ],
)
def test_a_bad_objective_is_named(call, error, words):
    with pytest.raises(error, match=words):
        interpreted_objective(call, X).value_and_gradient(X)


def test_a_bad_vector_function_is_named():
    with pytest.raises(ValueError, match="changed between calls, from 1 to 2"):
        interpreted_vector_function(Call(lambda x: x[x > 0.7]), X).values_and_jacobian(X)
    call = Call(lambda x: x[:2], jac=lambda x: np.ones((3, 2)))
    with pytest.raises(ValueError, match="transposed"):
        interpreted_vector_function(call, X).values_and_jacobian(X)


@pytest.mark.parametrize(
    ("given", "tolerance"),
    [
        ({}, 1e-7),
        ({"jac": rosen_der}, 1e-7),
        ({"jac": "cs"}, 1e-9),
        ({"hess": rosen_hess}, 1e-15),
        ({"hessp": rosen_hess_prod}, 1e-15),
    ],
)
@pytest.mark.parametrize("bounds", [None, (X - [0, 1, 1], X + np.array([1, 0, 1]))])
def test_second_derivatives(given, tolerance, bounds):
    objective = interpreted_objective(Call(rosen, bounds=bounds, **given), X)
    truth, direction = rosen_hess(X), np.array([1.0, 2.0, -0.5])
    assert_allclose(objective.hessian(X), truth, atol=tolerance * truth.max())
    assert_allclose(objective.hessian_product(X, direction), truth @ direction, rtol=1e-3)


@pytest.mark.parametrize("jac", [None, lambda x, a: [[x[1], x[0]], [a * np.exp(x[0]), 0]]])
def test_weighted_hessian(jac):
    x = np.array([0.3, 2.0])
    call = Call(lambda x, a: [x[0] * x[1], a * np.exp(x[0])], (2.0,), jac)
    found = interpreted_vector_function(call, x).weighted_hessian(x, np.array([3.0, -1.0]))
    assert_allclose(found, [[-2 * np.exp(0.3), 3], [3, 0]], atol=1e-6)


def test_scalar_argument_and_data_come_before_args():
    call = Call(lambda t, rows, a: a * t * rows.sum(), (2,), data=(X,), scalar_argument=True)
    assert interpreted_objective(call, X[1:2]).value(X[1:2]) == 2 * X.sum()
