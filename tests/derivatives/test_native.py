import ctypes
import gc
import pickle
import weakref
from ctypes import CFUNCTYPE, POINTER, c_double, c_float, c_int, c_int64, c_void_p

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import LowLevelCallable

import talweg
from talweg._functions.call import Call
from talweg._functions.native import NativeFunction

DOUBLES = POINTER(c_double)
X = np.array([1.0, 3.0])
CENTRE = np.array([2.0, -1.0])


@CFUNCTYPE(c_double, c_int, DOUBLES, c_void_p)
def bowl(n, x, data):
    centre = ctypes.cast(data, DOUBLES)
    return sum((x[i] - centre[i]) ** 2 for i in range(n))


@CFUNCTYPE(None, c_int64, DOUBLES, DOUBLES, c_void_p)
def bowl_gradient(n, x, out, data):
    for i in range(n):
        out[i] = 2 * (x[i] - ctypes.cast(data, DOUBLES)[i])


@CFUNCTYPE(None, DOUBLES, DOUBLES)
def products(x, out):
    out[0], out[1], out[2] = x[0] * x[1], x[0], 5 * x[1]
    x[0] = np.nan


@CFUNCTYPE(None, DOUBLES, DOUBLES)
def products_jacobian(x, out):
    out[0], out[1], out[2], out[5] = x[1], x[0], 1, 5


def from_cffi():
    ffi = pytest.importorskip("cffi").FFI()

    @ffi.callback("double(size_t, const double*, void*)")
    def fun(n, x, data):
        return sum((x[i] - ffi.cast("double*", data)[i]) ** 2 for i in range(n))

    return NativeFunction(fun, 2, user_data=ffi.new("double[]", list(CENTRE)))


def from_numba():
    numba = pytest.importorskip("numba")

    @numba.cfunc("float64(CPointer(float64))")
    def fun(x):
        return (x[0] - 2) ** 2 + (x[1] + 1) ** 2

    return NativeFunction(fun, 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: NativeFunction(bowl, 2, user_data=CENTRE),
        lambda: NativeFunction(bowl, 2, user_data=(c_double * 2)(*CENTRE), gradient=bowl_gradient),
        lambda: NativeFunction(
            LowLevelCallable(bowl, c_void_p(CENTRE.ctypes.data)), 2, gradient=bowl_gradient
        ),
        from_cffi,
        from_numba,
    ],
)
def test_each_source_of_pointers(make):
    objective = make().objective(Call(None), X)
    gc.collect()
    value, gradient = objective.value_and_gradient(X)
    assert (value, objective.execution) == (17, "native")
    assert_allclose(gradient, [-2, 8], rtol=1e-6)
    assert_allclose(objective.hessian(X), 2 * np.eye(2), atol=1e-5)


@pytest.mark.parametrize("gradient", [None, products_jacobian])
def test_several_outputs(gradient):
    function = NativeFunction(products, 2, outputs=3, gradient=gradient)
    assert_array_equal(function(X), [3, 1, 15])
    assert_allclose(function.jacobian(X), [[3, 1], [1, 0], [0, 5]], atol=1e-10)


def test_a_function_of_one_number():
    prototype = CFUNCTYPE(c_double, c_double)
    function = NativeFunction(prototype(lambda t: t**3), 1, gradient=prototype(lambda t: 3 * t**2))
    assert (function(2), function.jacobian(2).tolist()) == (8, [12])


def test_the_function_lives_as_long_as_its_core():
    data = CENTRE.copy()
    alive = weakref.ref(data)
    objective = NativeFunction(bowl, 2, user_data=data).objective(Call(None), X)
    del data
    assert alive() is not None
    del objective
    assert alive() is None


def test_a_python_derivative_is_used():
    call = Call(None, jac=lambda x: [7, 7])
    objective = NativeFunction(bowl, 2, user_data=CENTRE).objective(call, X)
    assert_array_equal(objective.value_and_gradient(X)[1], [7, 7])
    assert objective.execution == "python"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: NativeFunction(sum, 2), "fun must be a ctypes"),
        (lambda: NativeFunction(CFUNCTYPE(c_float, DOUBLES)(sum), 2), r"has float \(double\*\)"),
        (lambda: NativeFunction(CFUNCTYPE(c_double, c_double)(abs), 2), r"has double \(double\)"),
        (lambda: NativeFunction(CFUNCTYPE(c_double, DOUBLES)(), 2), "null pointer"),
        (lambda: NativeFunction(ctypes.PYFUNCTYPE(c_double, DOUBLES)(sum), 2), "needs the GIL"),
        (lambda: NativeFunction(products, 2), "give `outputs`"),
        (lambda: NativeFunction(bowl, 2, gradient=bowl), "gradient must have the signature"),
        (lambda: NativeFunction(bowl, 0), "n must be at least 1"),
        (lambda: NativeFunction(bowl, 2, user_data=12345), "user_data must be"),
        (lambda: NativeFunction(bowl, 2, user_data=np.ones(4)[::2]), "contiguous"),
        (lambda: NativeFunction(products, 2, outputs=3, user_data=CENTRE), "no last argument"),
        (lambda: NativeFunction(products, 2, outputs=3)([1, 2, 3]), "x has 3 entries"),
        (lambda: NativeFunction(products, 2, outputs=3).objective(Call(None), X), "scalar"),
        (lambda: NativeFunction(bowl, 2).objective(Call(None, (1,)), X), "takes no args"),
        (lambda: pickle.dumps(NativeFunction(bowl, 2)), "cannot be pickled"),
    ],
)
def test_misuse_is_refused_by_name(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


@pytest.mark.parametrize("gradient", [None, bowl_gradient])
def test_solvers_take_a_kernel_from_a_pointer(gradient):
    kernel = talweg.Kernel.from_pointer(bowl, 2, gradient=gradient, user_data=CENTRE)
    result = talweg.minimize(kernel, X, bounds=[(0, 5), (0, 5)])
    assert result.success, result.message
    assert result.execution == "native"
    assert result.derivatives == ("user" if gradient else "finite-difference")
    assert_allclose(result.x, [2, 0], atol=1e-6)
    assert_allclose(talweg.gradient(kernel, X), [-2, 8], rtol=1e-10)


def test_a_kernel_with_several_outputs():
    kernel = talweg.Kernel.from_pointer(products, 2, outputs=3, gradient=products_jacobian)
    assert_array_equal(kernel(X), [3, 1, 15])
    assert_allclose(kernel.hessian(X), [[[0, 1], [1, 0]], np.zeros((2, 2)), np.zeros((2, 2))])
    assert_allclose(talweg.least_squares(kernel, X).x, 0, atol=1e-7)
