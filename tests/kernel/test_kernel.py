"""The Kernel object: shapes, branches, threads, pickling and use by solvers."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import talweg
from talweg._functions.kernel import _checksum


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2


def branching(x):
    return x[0] ** 2 if x[0] > 0 else -3 * x[0]


def varied(x):
    matrix = np.outer(x, x) + np.eye(3)
    parts = [np.linalg.cholesky(matrix) @ x, np.cumsum(np.sort(x)), np.linalg.solve(matrix, x)]
    return np.concatenate([*parts, np.sum(matrix, axis=0), np.linalg.eigvalsh(matrix), [x.max()]])


def test_shapes_follow_the_function():
    kernel = talweg.compile(lambda x: np.outer(x, x[:2]), [1, 2, 3])
    assert kernel([1, 2, 3]).shape == (3, 2)
    assert kernel.jacobian([1, 2, 3]).shape == (3, 2, 3)
    assert kernel.hessian([1, 2, 3]).shape == (3, 2, 3, 3)
    of_a_number = talweg.compile(lambda x: x**3, 1.0)
    assert (of_a_number(2), of_a_number.jacobian(2), of_a_number.hessian(2)) == (8, 12, 12)


def test_a_point_of_the_wrong_size_is_named():
    with pytest.raises(ValueError, match="x has 3 entries"):
        talweg.compile(bowl, [0, 0])([1, 2, 3])


def test_a_kernel_keeps_the_data_that_it_saw():
    data = np.ones(5000)
    kernel = talweg.compile(lambda x: np.sum(data * x[0]), [1.0])
    data[:] = 7
    assert kernel([2.0]) == 10_000


def test_both_sides_of_a_branch():
    kernel = talweg.compile(branching, [1.0])
    assert [kernel([x]) for x in (2, -2, 3, -3)] == [4, 6, 9, 9]
    assert [kernel.jacobian([x])[0] for x in (2, -2)] == [4, -3]


def test_more_paths_than_a_kernel_keeps():
    kernel = talweg.compile(lambda x: x[0] * int(x[0]), [0.5])
    for _ in range(2):
        assert [kernel.jacobian([k + 0.5])[0] for k in range(80)] == list(range(80))


def test_the_functions_own_error_arrives():
    kernel = talweg.compile(lambda x: math.log(x[0]), [1.0])
    with pytest.raises(ValueError, match=r"math domain|positive"):
        kernel([-1.0])
    assert kernel([1.0]) == 0


def test_threads_share_a_kernel():
    kernel = talweg.compile(branching, [1.0])
    points = np.linspace(-3, 3, 2000)[np.random.default_rng(0).permutation(2000), None]
    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_allclose(list(pool.map(kernel, points)), list(map(branching, points)))


def test_results_do_not_depend_on_the_number_of_threads():
    data = np.random.default_rng(0).normal(size=300_001)
    kernel = talweg.compile(lambda x: np.sum(np.exp(x[0] * data) * np.sin(x[1] + data)), [1, 1])
    answers = set()
    try:
        for threads in (1, 2, 5):
            talweg.set_num_threads(threads)
            answers.add((kernel([0.3, 0.2]), *kernel.jacobian([0.3, 0.2])))
    finally:
        talweg.set_num_threads(None)
    assert len(answers) == 1


def test_a_long_loop():
    def recurrence(x):
        state = x[0]
        for _ in range(100_000):
            state = state * x[1] + 1e-5
        return state

    kernel = talweg.compile(recurrence, [1.0, 1.0])
    np.testing.assert_allclose(kernel.jacobian([1, 1]), [1, 100_000 + 99_999 / 2], rtol=1e-9)


def test_an_array_past_the_limit_is_refused_before_it_exists():
    with pytest.raises(talweg.TraceError, match="stored numbers"):
        talweg.compile(lambda x: np.sum(x[:, None] * x[None, :]), np.ones(100_000))


def test_a_kernel_inside_a_traced_function_stays_exact():
    inner = talweg.compile(branching, [1.0])
    outer = talweg.compile(lambda x: 2 * inner(x[:1] * x[1]), [1.0, 1.0])
    np.testing.assert_array_equal(outer.jacobian([1, 3]), [36, 12])
    np.testing.assert_array_equal(outer.jacobian([-1, 3]), [-18, 6])


def test_solvers_accept_a_kernel():
    kernel = talweg.compile(bowl, [0, 0])
    result = talweg.minimize(kernel, [5, 5])
    assert (result.execution, result.derivatives) == ("compiled", "exact")
    np.testing.assert_allclose(result.x, [1, -2])
    residuals = talweg.compile(lambda x: [x[0] ** 2 - 4, x[1] - x[0]], [1, 1])
    for solve in (talweg.root, talweg.least_squares):
        np.testing.assert_allclose(solve(residuals, [1, 1]).x, [2, 2])
    with pytest.raises(ValueError, match="x0 has 3 entries"):
        talweg.minimize(kernel, [1, 2, 3])
    with pytest.raises(ValueError, match="scalar"):
        talweg.minimize(residuals, [1, 2])


def test_a_pickled_kernel_needs_no_function():
    kernel = talweg.compile(lambda x: varied(x), [1.0, 2.0, 3.0])
    restored, x = pickle.loads(pickle.dumps(kernel)), np.array([0.3, -1.0, 2.0])
    np.testing.assert_allclose(restored(x), varied(x), rtol=1e-13)
    np.testing.assert_allclose(restored.jacobian(x), kernel.jacobian(x), rtol=1e-13, atol=1e-15)


def test_a_pickled_kernel_keeps_its_paths_and_names_a_missing_one():
    kernel = talweg.compile(lambda x: x[0] * int(x[0]), [0.5])
    kernel([1.5])
    restored = pickle.loads(pickle.dumps(kernel))
    assert (restored([0.25]), restored([1.25])) == (0, 1.25)
    with pytest.raises(talweg.TraceError, match="branch"):
        restored([2.5])


def test_a_pickled_kernel_traces_again_if_its_function_can_be_imported():
    restored = pickle.loads(pickle.dumps(talweg.compile(math.floor, 0.5)))
    assert restored(7.5) == 7


RESTORE, (KIND, VERSION, STATE) = talweg.compile(varied, [1.0, 2.0, 3.0]).__reduce__()


@settings(max_examples=400)
@given(st.sampled_from(["nodes", "parts"]), st.integers(0, 10**6), st.integers(-3, 40))
def test_a_damaged_kernel_is_refused_or_harmless(table, place, entry):
    state = copy.deepcopy(STATE)
    entries = state["recordings"][0][table]
    entries[place % entries.size] = entry
    state["checksum"] = _checksum(state)  # So that the tables' own checks are what is tested.
    try:
        kernel = RESTORE(KIND, VERSION, state)
        assert kernel.jacobian([1.0, 2.0, 3.0]).shape == (16, 3)
    except (ValueError, talweg.TraceError) as error:
        assert "damaged" in str(error) or "branch" in str(error) or "shape" in str(error)
