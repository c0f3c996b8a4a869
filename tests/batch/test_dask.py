"""On a real cluster: worker processes that talk to a scheduler over loopback."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import talweg
from peaks import START, X, peak, peaks, wells

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")

RANDOM = np.random.default_rng(0)
T = np.linspace(-5, 5, 6000)
Y = peak(T, 3, 0.5, 1.2, 0.1) + RANDOM.normal(0, 0.05, T.size)


@pytest.fixture(scope="module")
def client():
    shape = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **shape,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def assert_same_fit(there, here):
    assert there.success and (there.nobs, there.dropped) == (here.nobs, here.dropped)
    assert there.execution == here.execution
    assert_allclose(there.x, here.x, rtol=1e-6)
    assert_allclose(there.cov, here.cov, rtol=1e-4, atol=1e-6 * abs(here.cov).max())
    assert there.loglik == pytest.approx(here.loglik)


def dying_once(marker, after):
    """A function that ends the worker process which makes call number `after`, once in all."""
    driver = os.getpid()

    def tick():
        if os.getpid() != driver:
            with open(marker, "a") as file:
                file.write(".")
                file.flush()
                if file.tell() == after:
                    os._exit(1)

    return tick


def test_batches(client):
    rows = peaks(500)
    there = talweg.fit_many(peak, X, rows, START, executor=client)
    assert_array_equal(there.x, talweg.fit_many(peak, X, rows, START).x)
    found = talweg.multistart(wells, 24, bounds=[(-5, 5)] * 2, executor=client)
    assert len(found.optima) == 4
    assert talweg.compare(wells, [3.1, 2.1], executor=client).agree
    fit = talweg.mle(lambda p: -((rows[0] - p[0]) ** 2), [0])
    assert_allclose(fit.bootstrap(8, executor=client).x, fit.bootstrap(8).x)


def test_fit(client):
    y, weights = Y.copy(), RANDOM.uniform(0.5, 2, T.size)
    y[[5, 4321]] = np.nan
    common = {"weights": weights, "missing": "drop", "bounds": {"base": (0, 1)}}
    there = talweg.fit(peak, da.from_array(T, 1000), da.from_array(y, 2500), START, **common)
    here = talweg.fit(peak, T, y, START, **common)
    assert_same_fit(there, here)
    assert_allclose(there.predict(X, "confidence"), here.predict(X, "confidence"), rtol=1e-6)
    table = {"t": da.from_array(T, 3000), "y": da.from_array(y, 3000)}
    with pytest.raises(ValueError, match=r"missing .* in row (5|4321) "):
        talweg.fit("y ~ a + b*t", table)


def test_mle(client):
    def loglik(p, X, y):
        return y * (X @ p["beta"]) - np.logaddexp(0, X @ p["beta"])

    design = RANDOM.normal(size=(3000, 3))
    y = 1.0 * (design @ [1, -1, 0.5] + RANDOM.logistic(size=3000) > 0)
    start = {"beta": np.zeros(3)}
    there = talweg.mle(loglik, start, (da.from_array(design, (1000, 2)), da.from_array(y, 700)))
    here = talweg.mle(loglik, start, (design, y))
    assert_same_fit(there, here)
    assert_allclose(there.sandwich_cov, here.sandwich_cov, rtol=1e-5)


def test_a_worker_dies_during_a_fit(client, tmp_path):
    tick = dying_once(tmp_path / "calls", 60)

    def model(x, *p):
        tick()
        return p[0] * np.exp(-0.5 * ((x - p[1]) / p[2]) ** 2) + p[3]

    start = list(START.values())
    there = talweg.fit(model, da.from_array(T, 1500), da.from_array(Y, 1500), start)
    assert (tmp_path / "calls").stat().st_size > 60
    assert_same_fit(there, talweg.fit(peak, T, Y, start, compile=False))


def test_a_worker_dies_during_a_batch(client, tmp_path):
    tick = dying_once(tmp_path / "calls", 500)

    def model(x, *p):
        tick()
        return p[0] * np.exp(-0.5 * ((x - p[1]) / p[2]) ** 2) + p[3]

    rows, start = peaks(60), list(START.values())
    there = talweg.fit_many(model, X, rows, start, executor=client)
    assert (tmp_path / "calls").stat().st_size > 500
    assert_allclose(there.x, talweg.fit_many(peak, X, rows, start).x, atol=1e-5)
