import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import talweg
from cars import DIST, SPEED

METHODS = ["auto", "cholesky", "qr", "svd"]
LINE = np.column_stack([np.ones(50), SPEED])
seeds = st.integers(0, 2**31)


def random_system(rows, columns, sides=(), seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, columns)), rng.normal(size=(rows, *sides))


@pytest.mark.parametrize("method", METHODS)
def test_cars(method):
    result = talweg.lstsq(LINE, DIST, method)
    assert_allclose(result.x, [-17.579094891, 3.932408759], rtol=1e-9)
    assert_allclose(result.stderr, [6.758440, 0.415513], rtol=1e-6)
    assert_allclose(np.sqrt(2 * result.cost / result.dof), 15.379587, rtol=1e-7)
    assert_allclose(result.cond, np.linalg.cond(LINE), rtol=1e-10)
    assert (result.rank, result.dof, result.success) == (2, 48, True)


def test_cars_with_signs():
    slope_only = talweg.lsq_linear(LINE, DIST, ([-np.inf, 0], np.inf))
    assert_allclose(slope_only.x, [-17.579094891, 3.932408759], rtol=1e-9)
    assert_allclose(talweg.lsq_linear(LINE, DIST, (0, np.inf)).x, [0, 2.909132144], rtol=1e-9)
    assert_allclose(talweg.nnls(LINE, DIST)[0], [0, 2.909132144], rtol=1e-9)


def test_rent():
    rent = [320, 380, 400, 390, 385, 410, 480, 600, 570, 620]
    size = [500, 550, 620, 630, 665, 700, 770, 880, 920, 1000]
    floor, broadband = [4, 7, 9, 5, 8, 4, 10, 12, 14, 9], [8, 50, 7, 24, 100, 8, 7, 50, 8, 24]
    result = talweg.lstsq(np.column_stack([np.ones(10), size, floor, broadband]), rent)
    assert_allclose(result.x, [19.561558897, 0.548739846, 4.963546766, -0.062095150], atol=1e-9)
    assert_allclose(result.cost, 2242.282480, rtol=1e-9)


@given(
    seeds,
    st.integers(1, 30),
    st.integers(1, 14),
    st.integers(1, 14),
    st.sampled_from(METHODS[::2] + METHODS[3:]),
)
def test_any_shape_and_rank_gives_the_shortest_solution(seed, rows, columns, rank, method):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))
    A *= 10 ** rng.uniform(-1, 1, columns)
    b = rng.normal(size=(rows, 2))
    expected = np.linalg.pinv(A, 1e-11) @ b
    result = talweg.lstsq(A, b, method)
    assert result.rank == min(rows, columns, rank)
    assert_allclose(result.x, expected, atol=1e-7 * np.abs(expected).max())
    assert_allclose(result.cost, np.sum((A @ expected - b) ** 2, axis=0) / 2, atol=1e-7)
    assert_allclose(result.cond, np.linalg.cond(A) if rank >= min(A.shape) else np.inf, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sides", [(), (7,)])
def test_tall_weighted_system(method, sides):
    A, b = random_system(20_003, 19, sides)
    weights = np.random.default_rng(1).integers(0, 4, len(A))
    root = np.sqrt(weights)
    expected, squares, *_ = np.linalg.lstsq(A * root[:, None], (b.T * root).T, rcond=None)
    result = talweg.lstsq(A, b, method, weights)
    assert_allclose(result.x, expected, atol=1e-14)
    unscaled = np.linalg.inv(A.T * weights @ A).diagonal()
    variances = np.outer(unscaled, squares / (np.count_nonzero(weights) - 19))
    assert_allclose(result.stderr**2, variances.reshape(expected.shape))


@pytest.mark.parametrize("method", ["cholesky", "qr"])
def test_layout_and_threads_do_not_change_a_bit(method):
    A, b = random_system(30_000, 5)
    expected = talweg.lstsq(A, b, method).x
    unaligned = np.zeros(len(A), [("flag", "u1"), ("row", "f8", 5)])
    unaligned["row"] = A
    reversed_view = A[::-1, ::-1].copy()[::-1, ::-1]
    talweg.set_num_threads(1)
    try:
        for layout in (np.asfortranarray(A), reversed_view, A.astype(">f8"), unaligned["row"]):
            assert_array_equal(talweg.lstsq(layout, b, method).x, expected)
    finally:
        talweg.set_num_threads(None)


@pytest.mark.parametrize("method", METHODS)
def test_extreme_units(method):
    A, b = random_system(40, 3)
    units = np.array([1e-200, 1, 1e100])
    plain, scaled = talweg.lstsq(A, b, method), talweg.lstsq(A * units, b * 1e-100, method)
    assert_allclose(scaled.x * units * 1e100, plain.x, rtol=1e-12)


def test_auto_leaves_cholesky_when_ill_conditioned():
    design = np.vander(np.linspace(0, 1, 60), 11)
    result = talweg.lstsq(design, design @ np.arange(1.0, 12))
    assert (result.method, talweg.lstsq(LINE, DIST).method) == ("qr", "cholesky")
    assert_allclose(result.x, np.arange(1.0, 12), rtol=1e-7)


def test_only_collinear_columns_lose_their_standard_errors():
    result = talweg.lstsq(np.column_stack([LINE, 2 * LINE[:, 1], np.zeros(50)]), DIST)
    assert_allclose(result.stderr, [6.758440, np.inf, np.inf, np.inf], rtol=1e-6)
    assert_allclose(result.x, [-17.579094891, 3.932408759 / 5, 3.932408759 * 0.4, 0], rtol=1e-9)


def test_condition_of_a_large_matrix_is_estimated():
    A, b = random_system(200, 120)
    assert_allclose(talweg.lstsq(A, b).cond, np.linalg.cond(A), rtol=0.03)


@pytest.mark.parametrize("solve", [talweg.lstsq, talweg.nnls, talweg.lsq_linear])
@pytest.mark.parametrize(
    "A, b, complaint",
    [
        ([[1, 2], [np.nan, 1], [0, 1]], [1, 2, 3], r"A\[1, 0\] is nan"),
        ([[1, 2, np.inf]], [1], r"A\[0, 2\] is inf"),
        ([[1, 2], [3, 1]], [1, np.inf], "b must not contain"),
        ([1, 2], [1, 2], "2D array for A"),
        ([[1, 2]], [1, 2], "Incompatible dimensions"),
        (np.empty((0, 2)), [], "empty"),
    ],
)
def test_bad_systems_are_named(solve, A, b, complaint):
    with pytest.raises(ValueError, match=complaint):
        solve(A, b)


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1], [1, np.nan]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weights"):
        talweg.lstsq([[1], [2]], [1, 2], weights=weights)


@given(seeds, st.integers(1, 25), st.integers(1, 25), st.booleans())
def test_nnls_agrees_with_scipy(seed, rows, columns, repeated):
    A, b = random_system(rows, columns, seed=seed)
    if repeated:
        A[:, -1] = A[:, 0]
    x, norm = talweg.nnls(A, b)
    assert x.min() >= 0
    assert_allclose(np.linalg.norm(A @ x - b), norm, atol=1e-9)
    assert norm <= np.linalg.norm(A @ scipy.optimize.nnls(A, b, maxiter=1000)[0] - b) + 1e-9


@given(seeds, st.integers(1, 30), st.integers(1, 30))
def test_lsq_linear_meets_the_optimality_conditions(seed, rows, columns):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-6, 6, columns)
    A = rng.integers(-3, 4, (rows, columns))[:, rng.integers(0, columns, columns)] * units
    b = 5 * rng.normal(size=rows)
    lower = rng.normal(size=columns) / units
    upper = lower + rng.choice([0, 1, np.inf], columns) / units
    lower[rng.random(columns) < 0.2] = -np.inf
    result = talweg.lsq_linear(A, b, (lower, upper))
    slopes = A.T @ (A @ result.x - b) / units
    assert result.success and np.all((lower <= result.x) & (result.x <= upper))
    assert np.all(slopes[result.x > lower] < 1e-7) and np.all(slopes[result.x < upper] > -1e-7)


def test_limits_on_the_active_set_are_reported():
    A, b = random_system(30, 10)
    with pytest.raises(RuntimeError, match="maxiter"):
        talweg.nnls(np.abs(A), np.abs(b), maxiter=1)
    A, b = np.vander(np.linspace(0, 1, 30), 9), np.sin(np.linspace(0, 9, 30))
    result = talweg.lsq_linear(A, b, (-1, 1), max_iter=1)
    assert (result.status, result.success) == (0, False)


def test_sparse_input_is_converted_up_to_a_limit():
    assert_allclose(talweg.lsq_linear(scipy.sparse.eye(3), [2, -1, 0.5], (0, 1)).x, [1, 0, 0.5])
    with pytest.raises(ValueError, match="dense"):
        talweg.lsq_linear(scipy.sparse.eye(10**5), np.ones(10**5))
