"""A solve uses a kernel only while that stands for the function."""

import signal
import sys
import threading
import time

import numpy as np
import pytest

import talweg


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def test_a_plain_function_is_compiled():
    result = talweg.minimize(rosenbrock, np.zeros(10))
    assert (result.execution, result.derivatives, result.fallback) == ("compiled", "exact", None)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


def test_compile_false_and_true():
    result = talweg.minimize(rosenbrock, np.zeros(2), compile=False)
    assert (result.execution, result.derivatives) == ("python", "finite-difference")
    with pytest.raises(talweg.TraceError, match=r"test_solves\.py"):
        talweg.minimize(lambda x: float(x.tobytes()[0]), [1.0], compile=True)
    with pytest.raises(ValueError, match="compile"):
        talweg.minimize(rosenbrock, np.zeros(2), compile="yes")


@pytest.mark.parametrize("paired", [False, True])
def test_the_users_gradient_is_compiled_with_the_function(paired):
    def value(x):
        return np.sum((x - 2) ** 4 + x**2)

    def gradient(x):
        return 4 * (x - 2) ** 3 + 2 * x

    fun, jac = ((lambda x: (value(x), gradient(x))), True) if paired else (value, gradient)
    result = talweg.minimize(fun, [0.0, 5.0], jac=jac)
    assert (result.execution, result.derivatives) == ("compiled", "user")
    np.testing.assert_allclose(gradient(result.x), 0, atol=1e-6)


def disguised(far):
    """A function that the trace sees as centred on 3, and that really is centred on `far`."""

    def fun(x):
        is_real = "Tracer" not in object.__repr__(x)
        return (x[0] - (far if is_real and x[0] > 2 else 3)) ** 2

    return fun


@pytest.mark.parametrize(("start", "where"), [(2.5, "near the start"), (0.0, "during the solve")])
def test_a_kernel_that_differs_from_its_function_is_dropped(start, where):
    result = talweg.minimize(disguised(4), [start])
    assert result.execution == "python"
    assert where in result.fallback
    np.testing.assert_allclose(result.x, 4, atol=1e-5)


def test_a_wrong_kernel_does_not_use_up_the_evaluations():
    result = talweg.minimize(disguised(2.5), [1.9], method="Nelder-Mead", options={"maxfev": 30})
    assert "during the solve" in result.fallback
    np.testing.assert_allclose(result.x, 2.5, atol=0.01)


def test_a_result_of_object_type_compiles():
    result = talweg.least_squares(lambda p: np.array([p[0] - 1, p[1] - 2], dtype=object), [0, 0])
    assert result.execution == "compiled"
    np.testing.assert_allclose(result.x, [1, 2])


def test_data_edited_by_a_callback_is_seen():
    target = np.ones(4)

    def edit(x):
        target[:] = 2

    result = talweg.minimize(lambda x: np.sum(np.cosh(x - target)), np.zeros(4), callback=edit)
    np.testing.assert_allclose(result.x, 2, atol=1e-4)


def test_a_long_scratch_array_is_copied():
    t = np.linspace(0, 1, 5000)

    def fun(x):
        scratch = t.copy()
        first = x[0] * scratch
        scratch **= 2
        return first + x[1] * scratch - (2 * t + 3 * t**2)

    result = talweg.least_squares(fun, [1.0, 1.0])
    assert result.execution == "compiled"
    np.testing.assert_allclose(result.x, [2, 3])


def test_a_function_that_keeps_changing_path_is_called_directly():
    def fun(x):
        return rosenbrock(x) + 0 * int(1e12 * x[0])

    result = talweg.minimize(fun, [-1.2, 1.0])
    assert "kept changing path" in result.fallback
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_an_infinite_slope_at_the_start_is_no_obstacle():
    result = talweg.minimize(lambda x: x[0] - 4 * np.sqrt(x[0]), [0.0], bounds=[(0, None)])
    np.testing.assert_allclose(result.x, 4, rtol=1e-6)
    fit = talweg.least_squares(lambda x: np.sqrt(x) - 2, [0.0], bounds=(0, np.inf))
    np.testing.assert_allclose(fit.x, 4, rtol=1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_compiled_solve():
    # Far too short a step, and no limit: only the signal can end this run.
    options = {"line_search": "fixed", "step": 1e-12, "maxiter": 10**15, "maxtime": 60}
    timer = threading.Timer(0.1, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    began = time.monotonic()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            talweg.minimize(rosenbrock, np.zeros(50), method="gradient-descent", options=options)
    finally:
        timer.cancel()
    assert time.monotonic() - began < options["maxtime"]
