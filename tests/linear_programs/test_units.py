"""The answer and the verdict in any units, from either solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg

METHODS = [None, "highs"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(10))
def test_other_units_give_the_same_answer(method, seed):
    random = np.random.default_rng(seed)
    rows, columns, money = (10.0 ** random.integers(-10, 8, size) for size in (2, 3, ()))
    result = talweg.linprog(
        np.array([-5, -4, -6]) * columns * money,
        np.array([[2, 1, 3], [1, 1, 1]]) * rows[:, None] * columns,
        np.array([52, 25]) * rows,
        method=method,
    )
    assert_allclose(result.fun / money, -127)
    assert_allclose(result.ineqlin.marginals * rows / money, [-1, -3])
    assert_allclose(result.slack / rows, 0, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_ranges_are_in_the_callers_units(method):
    program = [-3e-9, -2e-9], [[2e-6, 1e-6], [1, 1]], [10e-6, 8]
    ranges = talweg.linprog(*program, method=method, options={"ranges": True}).ranges
    assert_allclose(ranges.c, [[-4e-9, -2e-9], [-3e-9, -1.5e-9]])
    assert_allclose(ranges.b_ub, [[8e-6, 16e-6], [5, 10]])


@pytest.mark.parametrize("method", METHODS)
def test_small_numbers_are_not_taken_for_zero(method):
    assert talweg.linprog([1], [[1], [-1]], [1e-9, -2e-9], method=method).reason == "infeasible"
    assert talweg.linprog([-1e-9, 1], [[-1, 1]], [4], method=method).reason == "unbounded"
    knapsack = {"A_ub": [[5e-9, 4e-9, 3e-9]], "b_ub": [8e-9], "bounds": (0, 1), "integrality": 1}
    packed = talweg.linprog([-10e-9, -7e-9, -4e-9], **knapsack, method=method)
    assert packed.x.tolist() == [1, 0, 1]


@pytest.mark.parametrize(("money", "row", "amount"), [(1e-9, 1, 1), (1, 1e-9, 1), (1, 1, 1e-9)])
def test_a_large_program_in_small_units(money, row, amount):
    sparse = pytest.importorskip("scipy.sparse")
    pytest.importorskip("highspy")
    neighbours = sparse.diags([row, row], [0, 1], shape=(599, 600), dtype=float)
    result = talweg.linprog(np.full(600, -money), neighbours, np.full(599, row * amount))
    assert result.method == "highs"
    assert_allclose(result.fun, -300 * money * amount)


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_limit_counts_if_its_row_is_huge(method):
    assert_allclose(talweg.linprog([-1], [[1e15]], [3e21], method=method).x, [3e6])
    assert talweg.linprog([-1], [[1]], [1e30], method=method).reason == "unbounded"


@pytest.mark.parametrize("method", METHODS)
def test_limits_that_say_nothing(method):
    rows = [[1, 2], [3, 1], [1, 1]]
    bounds = zip([0, 0], [None, 9], strict=True)
    result = talweg.linprog([-1, -1], rows, [4, 7, np.inf], [], [], bounds, method=method)
    assert_allclose(result.x, [2, 1])
    assert result.slack[2] == np.inf
    with pytest.raises(ValueError, match="b_ub must not contain"):
        talweg.linprog([-1, -1], rows, [4, 7, np.nan], method=method)
