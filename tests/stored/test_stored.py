"""Pickles written by released versions keep opening. Never write one of these files again."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import talweg
from differences import assert_matches, differences
from stored.examples import T, Y, every_structure, examples
from talweg import _storage

FILES = sorted(Path(__file__).parent.glob("format-*.pickle"))


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_results(stored):
    result = stored["result"]
    assert (result.success, result.method, result.execution) == (True, "L-BFGS-B", "compiled")
    np.testing.assert_allclose(result.x, [1, -1], atol=1e-8)
    np.testing.assert_array_equal(result.history.x[0], [3, 3])
    assert result.hess_inv.todense().shape == (2, 2)
    np.testing.assert_allclose(stored["root"].x, 2)
    assert stored["root"].fjac.shape == (2, 2)
    assert stored["program"].ineqlin.marginals.tolist() == [-2]


def test_fits(stored):
    fit = stored["fit"]
    np.testing.assert_allclose(fit.x, [5.079, 0.505], atol=1e-3)
    np.testing.assert_allclose(fit.predict(T), fit.x[0] * np.exp(-fit.x[1] * T))
    low, high = fit.confint(method="profile")["k"]
    assert low < 0.505 < high
    np.testing.assert_allclose(stored["likelihood"].x, Y.mean())
    np.testing.assert_allclose(stored["likelihood"].cov, 1 / 6)
    np.testing.assert_allclose(stored["many"].x, [fit.x, fit.x * [2, 1]], rtol=1e-5)
    assert stored["bootstrap"].x.shape == (20, 2)


def test_kernel(stored):
    x = np.array([1.3, 0.4, 2.2])
    assert_matches(stored["kernel"](x), every_structure(x), 1e-13)
    assert_matches(stored["kernel"].jacobian(x), differences(every_structure, x), 1e-8)


def test_everything_prints_and_is_stored_again(stored):
    again = pickle.loads(pickle.dumps(stored))
    assert {name: repr(each) for name, each in again.items()} == {
        name: repr(each) for name, each in stored.items()
    }


def test_a_pickle_names_no_module_that_may_move():
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(examples(), protocol=4))}
    modules = {word for word in words if isinstance(word, str) and word.startswith("talweg")}
    assert modules == {"talweg._storage"}


def test_an_older_layout_is_migrated_and_a_newer_one_refused(monkeypatch):
    old = pickle.dumps(talweg.OptimizeResult(value=1))
    kind = _storage._KINDS["result"]._replace(migrations=(lambda state: {"fun": state["value"]},))
    with monkeypatch.context() as later_release:
        later_release.setitem(_storage._KINDS, "result", kind)
        migrated = pickle.loads(old)
        new = pickle.dumps(migrated)
        assert migrated == pickle.loads(new) == {"fun": 1}
    with pytest.raises(ValueError, match="format 2 by a newer talweg"):
        pickle.loads(new)
