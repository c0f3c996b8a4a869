import csv

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import talweg

METHODS = ["active-set", "interior-point"]
each_method = pytest.mark.parametrize("method", METHODS)
seeded = settings(max_examples=60, derandomize=True, deadline=None)


def planted(seed, definite=True):
    """A program built around a chosen solution, with redundant and degenerate constraints."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 12)
    factor = rng.normal(size=(n + 2 if definite else rng.integers(0, n), n))
    Q, x = factor.T @ factor, rng.normal(size=n)
    A_eq = rng.normal(size=(rng.integers(0, n), n))
    A_eq = np.vstack([A_eq, A_eq[:2].sum(axis=0)])
    A_ub = rng.normal(size=(rng.integers(0, 2 * n), n))
    # Each inequality is slack (0), on its limit with no force (1), or pressed against it (2).
    rows, held = rng.integers(0, 3, len(A_ub)), rng.integers(0, 3, n)
    c = A_eq.T @ rng.normal(size=len(A_eq)) - A_ub.T @ (rows == 2) + (held == 2) - Q @ x
    lower = np.where(held == 0, -np.inf, x)
    upper = np.where(rng.random(n) < 0.3, x + 1, np.inf)
    program = {"Q": Q, "c": c, "A_ub": A_ub, "b_ub": A_ub @ x + (rows == 0)}
    return program | {"A_eq": A_eq, "b_eq": A_eq @ x, "bounds": talweg.Bounds(lower, upper)}, x


def value_of(program, x):
    return x @ program["Q"] @ x / 2 + program["c"] @ x


@each_method
@seeded
@given(seed=st.integers(0, 10**6))
def test_finds_planted_solution_and_its_duals(method, seed):
    program, x = planted(seed)
    result = talweg.quadprog(**program, method=method)
    assert result.status == 0, result.message
    assert_allclose(result.x, x, atol=1e-7 if result.method == "active-set" else 1e-4)
    pull = program["A_eq"].T @ result.eqlin.marginals + program["A_ub"].T @ result.ineqlin.marginals
    pull += result.lower.marginals + result.upper.marginals
    assert_allclose(program["Q"] @ result.x + program["c"], pull, atol=1e-6)
    assert (result.ineqlin.marginals <= 0).all()


@seeded
@given(seed=st.integers(0, 10**6))
def test_semidefinite_program_reaches_planted_value(seed):
    program, x = planted(seed, definite=False)
    result = talweg.quadprog(**program)
    assert result.success, result.message
    assert_allclose(result.fun, value_of(program, x), rtol=1e-7, atol=1e-7)
    assert result.slack.min(initial=0) > -1e-7


@each_method
@seeded
@given(seed=st.integers(0, 10**6))
def test_answer_does_not_depend_on_units(method, seed):
    program, x = planted(seed)
    rng = np.random.default_rng(seed)
    units, cost = 10 ** rng.uniform(-6, 6, x.size), 10 ** rng.uniform(-10, 10)
    scaled = {"Q": cost * program["Q"] * np.outer(units, units), "c": cost * program["c"] * units}
    for kind in ("ub", "eq"):
        rows = 10 ** rng.uniform(-6, 6, len(program[f"b_{kind}"]))
        scaled[f"A_{kind}"] = program[f"A_{kind}"] * np.outer(rows, units)
        scaled[f"b_{kind}"] = program[f"b_{kind}"] * rows
    bounds = talweg.Bounds(program["bounds"].lb / units, program["bounds"].ub / units)
    result = talweg.quadprog(**scaled, bounds=bounds, method=method)
    assert result.success, result.message
    assert_allclose(result.x * units, x, atol=1e-4)


@each_method
def test_marginals_are_derivatives_of_the_optimum(method):
    def solve(b_ub=1.0, b_eq=0.5, low=0.7):
        bounds = [(None, None), (None, None), (low, None)]
        rows = {"A_ub": [[1, 1, 0]], "b_ub": [b_ub], "A_eq": [[1, -1, 1]], "b_eq": [b_eq]}
        return talweg.quadprog(
            np.diag([2, 3, 4]), [-5, -6, 1], **rows, bounds=bounds, method=method
        )

    result, h = solve(), 1e-3
    assert result.method == method
    for marginal, name, value in (
        (result.ineqlin.marginals[0], "b_ub", 1.0),
        (result.eqlin.marginals[0], "b_eq", 0.5),
        (result.lower.marginals[2], "low", 0.7),
    ):
        slope = (solve(**{name: value + h}).fun - solve(**{name: value - h}).fun) / (2 * h)
        assert marginal == pytest.approx(slope, rel=1e-6)
    assert_allclose(result.multipliers, [result.eqlin.marginals[0], -result.ineqlin.marginals[0]])


def test_large_sparse_program():
    n = 5000
    Q = scipy.sparse.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr")
    x = np.maximum(np.sin(np.arange(n) / 40), 0)
    total = scipy.sparse.csr_array(np.ones((1, n)))
    c = 2.0 + (x == 0) - Q @ x
    result = talweg.quadprog(Q, c, A_eq=total, b_eq=x.sum(), bounds=(0, None))
    assert result.method == "interior-point"
    assert_allclose(result.x, x, atol=1e-7)
    assert_allclose(result.eqlin.marginals, [2])
    assert_allclose(result.con, 0, atol=1e-6)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
def test_only_the_symmetric_part_of_q_counts(form):
    result = talweg.quadprog(form(np.array([[2.0, 2.0], [0.0, 2.0]])), [-3, -3])
    assert_allclose(result.x, [1, 1])


@each_method
def test_distant_bounds_do_not_blur_the_answer(method):
    Q = np.diag([1.0, 0, 0])
    rows = {"A_ub": [[-1, 1, 0], [0, -1, 1]], "b_ub": [0, 0]}
    result = talweg.quadprog(Q, [0, 0, -1], **rows, bounds=(-1e12, 1e12), method=method)
    assert_allclose(result.x, [1, 1, 1], atol=1e-7)


@each_method
def test_infeasible_program_names_the_rows(method):
    A_ub = [[1, 0], [1, 1], [-1, -1]]
    result = talweg.quadprog(np.eye(2), [0, 0], A_ub, [5, 1, -2], method=method)
    assert (result.status, result.reason, result.x) == (2, "infeasible", None)
    assert "A_ub[1], A_ub[2]." in result.message
    assert result.conflict == [1, 2]


@pytest.mark.parametrize(
    "Q", [np.diag([1.0, 0]), np.zeros((2, 2)), np.outer([0.1, 0.3], [0.1, 0.3])]
)
def test_unbounded_program(Q):
    result = talweg.quadprog(Q, [1, -1], bounds=[(None, None), (0, None)])
    assert (result.status, result.reason) == (3, "unbounded")


def test_infeasible_outranks_unbounded():
    result = talweg.quadprog(np.zeros((2, 2)), [0, -1], [[1, 0], [-1, 0]], [0, -1])
    assert result.status == 2


@pytest.mark.parametrize(
    "Q", [-np.eye(2), [[0, 1], [1, 0]], [[1, 1 + 1e-6], [1 + 1e-6, 1]], np.diag([1e9, -1e-9])]
)
def test_indefinite_q_is_refused(Q):
    result = talweg.quadprog(Q, [0, 0])
    assert (result.status, result.reason) == (4, "not_convex")


def test_fixed_variable_may_curve_down():
    result = talweg.quadprog([[2, 1], [1, -5]], [0, 0], bounds=[(None, None), (2, 2)])
    assert_allclose(result.x, [-1, 2])


def test_iteration_limit():
    program, _ = planted(3)
    result = talweg.quadprog(**program, method="interior-point", options={"maxiter": 1})
    assert (result.status, result.nit, result.success) == (1, 1, False)


def test_leaves_its_arguments_alone():
    program, _ = planted(5)
    arrays = {name: value.copy() for name, value in program.items() if name != "bounds"}
    talweg.quadprog(**program)
    for name, value in arrays.items():
        assert_array_equal(program[name], value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": np.eye(3)}, "Q must be a matrix with 2 columns"),
        ({"Q": np.ones((3, 2))}, "Q must have shape"),
        ({"Q": [[1, np.nan], [0, 1]]}, r"Q\[0, 1\] is nan"),
        ({"c": []}, "c is empty"),
        ({"A_ub": [[1, 1]]}, "A_ub and b_ub must be given together"),
        ({"A_eq": [[1, 1]], "b_eq": [1, 2]}, "b_eq has 2 entries"),
        ({"A_ub": [[1, 1]], "b_ub": [np.nan]}, "b_ub must not contain NaNs"),
        ({"bounds": (1, 0)}, "upper bound is less"),
        ({"method": "simplex"}, "Unknown method"),
        ({"options": {"tol": -1}}, "tol must be at least 0"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        talweg.quadprog(**{"Q": np.eye(2), "c": [1, 1]} | change)


def test_dense_method_refuses_a_huge_program():
    with pytest.raises(ValueError, match="use the interior-point method"):
        talweg.quadprog(scipy.sparse.eye(10_000), np.ones(10_000), method="active-set")


@pytest.mark.parametrize(
    "name", ["hs268", "dualc8", "ksip", "qforplan", "qgrow7", "qpcboei2", "qshare1b", "values"]
)
def test_maros_meszaros(reference_data, name):
    folder = reference_data / "maros-meszaros"
    with (folder / "optimal.csv").open() as table:
        optimum = next(float(r["objective"]) for r in csv.DictReader(table) if r["name"] == name)
    result = talweg.read_mps(folder / f"{name}.qps.gz").solve()
    assert result.success, result.message
    assert result.fun == pytest.approx(optimum, rel=1e-8, abs=1e-8)
