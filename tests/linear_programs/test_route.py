"""Which solver runs."""

import sys

import numpy as np
import pytest

import talweg

sparse = pytest.importorskip("scipy.sparse")


def chain(size):
    """Neighbors sum to at most one, so half of the variables can be one."""
    A = sparse.diags([1.0, 1.0], [0, 1], shape=(size - 1, size))
    return {"c": -np.ones(size), "A_ub": A, "b_ub": np.ones(size - 1)}


@pytest.fixture
def with_highs():
    return pytest.importorskip("highspy")


@pytest.fixture
def without_highs(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)


def test_a_search_without_pivots_is_handed_over(with_highs):
    rows = ([[6, 10, 15], [1, 1, 1]], [1, 0], [1, np.inf])
    free = {"integrality": 1, "bounds": (-np.inf, np.inf), "options": {"time_limit": 60}}
    result = talweg.milp([1, 1, 1], constraints=rows, **free)
    assert result.success and result.fun == 0


def test_the_default_goes_by_size(with_highs):
    for size, method in ((100, "simplex"), (6000, "highs")):
        result = talweg.linprog(**chain(size))
        assert (result.method, result.fun) == (method, -size / 2)


@pytest.mark.parametrize("method", ["highs-ds", "highs-ipm"])
def test_named_highs_solvers(with_highs, method):
    result = talweg.linprog(**chain(20), method=method, options={"presolve": False})
    assert (result.method, result.fun) == (method, pytest.approx(-10))
    assert result.message.startswith("Optimization terminated successfully. (HiGHS Status 7")


def test_a_hard_integer_program_is_handed_over(with_highs):
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    program = {"A_eq": weights, "b_eq": weights.sum(axis=1) // 2, "bounds": (0, 1)}
    with pytest.warns(talweg.OptimizeWarning, match="passed to HiGHS"):
        result = talweg.linprog(
            np.zeros(60), **program, integrality=1, options={"mip_max_leaves": 1}
        )
    assert (result.method, result.status) == ("highs", 1)


def test_a_wrong_answer_from_highs_is_not_called_optimal(with_highs, monkeypatch):
    honest = with_highs.Highs.getSolution

    def all_zero(self):
        solution = honest(self)
        solution.col_value = np.zeros(len(solution.col_value))
        return solution

    monkeypatch.setattr(with_highs.Highs, "getSolution", all_zero)
    small = talweg.linprog(**chain(20), method="highs")
    assert (small.method, small.fun) == ("simplex", -10)
    large = talweg.linprog(**chain(6000), method="highs")
    assert (large.status, large.success) == (4, False)
    assert "fails the check" in large.message


def test_without_highs_the_tableau_runs_where_it_fits(without_highs):
    for method in (None, "highs", "highs-ipm"):
        result = talweg.linprog(**chain(600), method=method)
        assert (result.method, result.fun) == ("simplex", -300)


def test_without_highs_a_large_program_is_refused(without_highs):
    with pytest.raises(ValueError, match=r"25,000,000 entries.*pip install highspy"):
        talweg.linprog(**chain(6000))
