import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import talweg
from peaks import START, X, opaque_peak, peak, peaks, wells

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes"])
def executor(request):
    if request.param == "processes":
        yield request.getfixturevalue("processes")
    else:
        with ThreadPoolExecutor(2) as pool:
            yield pool


@pytest.mark.parametrize("model", [lambda x, a, b, c, d: peak(x, a, b, c, d), opaque_peak])
def test_fit_many(executor, model):
    Y, start = peaks(60), list(START.values())
    Y[40, 3], Y[41] = np.nan, np.inf
    there = talweg.fit_many(model, X, Y, start, executor=executor)
    here = talweg.fit_many(model, X, Y, start)
    assert_allclose([there.x, there.stderr], [here.x, here.stderr], rtol=1e-5, atol=1e-7)
    assert_array_equal(there.success, here.success)


def test_bootstrap(executor):
    fit = talweg.fit(peak, X, peaks(1)[0], START)
    assert_array_equal(fit.bootstrap(50, executor=executor).x, fit.bootstrap(50).x)


def test_multistart_and_compare(executor):
    settings = {"fun": lambda x: wells(x), "bounds": [(-5, 5)] * 2}
    there = talweg.multistart(starts=12, executor=executor, **settings)
    here = talweg.multistart(starts=12, **settings)
    assert_allclose([run.x for run in there.runs], [run.x for run in here.runs], atol=1e-7)
    assert talweg.compare(x0=[3.1, 2.1], executor=executor, **settings).agree


def test_branches_that_a_sent_kernel_never_saw(processes):
    def model(x, a):
        return a * x if a > 0 else a * x**3

    truth = np.linspace(2, -2, 40)
    Y, start = [model(X, a) for a in truth], {"a": np.sign(truth)}
    assert_allclose(talweg.fit_many(model, X, Y, start, executor=processes).x[:, 0], truth, 1e-7)
    found = talweg.multistart(
        lambda x: (x[0] - 2) ** 2 if x[0] > 0 else (x[0] + 2) ** 2 - 1,
        [2.5, -2.5],
        executor=processes,
    )
    assert_allclose([optimum.x[0] for optimum in found.optima], [-2, 2], rtol=1e-6)


def test_what_cannot_be_sent_is_named(processes):
    with pytest.raises(TypeError, match="cannot be sent"):
        talweg.fit_many(lambda x, a: a * x, X, peaks(20), compile=False, executor=processes)
