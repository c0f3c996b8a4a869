"""SQP does not mistake a resting point for a solution, and says why it fails."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import talweg

SPHERE = {"type": "eq", "fun": lambda x: x @ x - 1}
BALL = {"type": "ineq", "fun": lambda x: 1 - x @ x}


@pytest.mark.parametrize(
    ("fun", "x0", "constraint", "bounds", "best"),
    [
        pytest.param(lambda x: x[0], [1, 0], SPHERE, None, -1, id="maximum"),
        pytest.param(lambda x: x**2 @ [1, 2, 3], [0, 1, 0], SPHERE, None, 1, id="saddle"),
        pytest.param(lambda x: x**2 @ [1, 2, 3], [0, 0, 0], SPHERE, None, 1, id="no gradients"),
        pytest.param(lambda x: x[0] * x[1], [0, 0], BALL, None, -0.5, id="inside"),
        pytest.param(lambda x: -x[0] * x[1], [0, 0], BALL, [(0, 1)] * 2, -0.5, id="corner"),
        pytest.param(lambda x: -np.prod(x), [0, 0, 0], BALL, [(0, 1)] * 3, -(3**-1.5), id="cubic"),
        pytest.param(lambda x: x[0] ** 3 + x[1] ** 2, [0.5, 0.1], BALL, None, -1, id="inflection"),
    ],
)
def test_escapes_stationary_point(fun, x0, constraint, bounds, best, compile):
    result = talweg.minimize(fun, x0, bounds=bounds, constraints=constraint, compile=compile)
    assert result.success, result.message
    assert result.fun == pytest.approx(best)


def test_negative_curvature_that_the_bounds_block_is_a_minimum(compile):
    result = talweg.minimize(
        lambda x: x[0] * x[1], [0, 0], bounds=[(0, 1)] * 2, constraints=BALL, compile=compile
    )
    assert result.success, result.message
    assert result.fun == 0


@pytest.mark.parametrize("x0", [[1, 2], [1e-16, 0]])
def test_passes_a_point_where_a_constraint_is_almost_flat(x0, compile):
    hyperbola = {"type": "ineq", "fun": lambda x: x[0] ** 2 - x[1] ** 2 - 1}
    result = talweg.minimize(lambda x: x @ x, x0, constraints=hyperbola, compile=compile)
    assert result.success, result.message
    assert_allclose(np.abs(result.x), [1, 0], atol=1e-7)


def test_constant_objective_finds_a_feasible_point(compile):
    result = talweg.minimize(lambda x: 0, [3, 4], constraints=SPHERE, compile=compile)
    assert result.success, result.message
    assert result.x @ result.x == pytest.approx(1)


def test_zero_objective_stops_at_a_root_that_no_float_hits(compile):
    equations = {"type": "eq", "fun": lambda x: [x[0] ** 2 - 2, x[1] - 3]}
    result = talweg.minimize(lambda x: 0, [1, 1], constraints=equations, compile=compile)
    assert result.success and result.nit < 20, result.message
    assert result.x == pytest.approx([2**0.5, 3])


def test_solution_without_multipliers(compile):
    cusp = {"type": "ineq", "fun": lambda x: (1 - x[0]) ** 3 - x[1]}
    result = talweg.minimize(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        [0, 0],
        bounds=[(0, None)] * 2,
        constraints=cusp,
        compile=compile,
    )
    assert_allclose(result.x, [1, 0], atol=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "other", [lambda x: x[0] - 2, lambda x: 1 - (x[0] - 3) ** 2 - x[1] ** 2], ids=["plane", "ball"]
)
def test_infeasible_constraints_are_named(other, unit, compile):
    harmless = {"type": "ineq", "fun": lambda x: x[1] + 10}
    result = talweg.minimize(
        lambda x: x[0] + x[1],
        [0.3, 0.4],
        constraints=[harmless, BALL, {"type": "ineq", "fun": lambda x: unit * other(x)}],
        compile=compile,
    )
    assert (result.success, result.status, result.reason) == (False, 4, "infeasible")
    assert result.violated in ([1], [2], [1, 2])
    assert [f"constraints[{i}]" in result.message for i in range(3)] == [False, True, True]


def test_equation_without_a_root(compile):
    never = {"type": "eq", "fun": lambda x: x @ x + 1}
    result = talweg.minimize(lambda x: x[0], [1, 2], constraints=never, compile=compile)
    assert (result.reason, result.violated) == ("infeasible", [0])
    assert result.constr_violation == pytest.approx(1)


def test_constraint_that_the_bounds_rule_out():
    total = talweg.LinearConstraint([[1, 1]], 3, 3)
    result = talweg.minimize(lambda x: x @ x, [0, 0], bounds=[(0, 1)] * 2, constraints=total)
    assert result.reason == "infeasible"
    assert_allclose(result.x, [1, 1])


@pytest.mark.parametrize(
    ("fun", "reasons"),
    [
        (lambda x: -x[0], ["unbounded"]),
        (lambda x: -x[0] * x[1], ["unbounded"]),
        (lambda x: -np.log(x[0]), ["unbounded"]),
        (lambda x: 1 + np.exp(-x[0]), ["not_attained"]),
        (lambda x: np.log(x[0]), ["unbounded", "stalled", "iteration_limit"]),
    ],
    ids=["line", "parabola", "logarithm", "asymptote", "pole"],
)
def test_descent_without_end_is_no_success(fun, reasons, compile):
    diagonal = {"type": "eq", "fun": lambda x: x[0] - x[1]}
    with np.errstate(all="ignore"):
        result = talweg.minimize(
            fun, [1, 2], bounds=[(0, None)] * 2, constraints=diagonal, compile=compile
        )
    assert result.reason in reasons, result.message


def test_wrong_gradient_is_named():
    result = talweg.minimize(
        lambda x: np.sum((x - 0.2) ** 2),
        [0.5, 0.1],
        jac=lambda x: -2 * (x - 0.2),
        constraints=BALL,
        compile=False,
    )
    assert result.reason == "wrong_derivative"
    assert "jac disagrees" in result.message


def test_start_that_is_not_finite():
    result = talweg.minimize(lambda x: np.nan * x[0], [0.5], constraints=BALL)
    assert (result.reason, result.status) == ("not_finite", 8)


def test_steps_back_from_nan(compile):
    with np.errstate(all="ignore"):
        result = talweg.minimize(
            lambda x: 50 * x[0] - np.log(x[0]) + x[1] ** 2,
            [0.9, 0.3],
            constraints=BALL,
            compile=compile,
        )
    assert result.success, result.message
    assert_allclose(result.x, [0.02, 0], atol=1e-7)


def test_level_start_is_no_success(compile):
    def solve(centre):
        return talweg.minimize(
            lambda x: 1 - np.exp(-np.sum((x - centre) ** 2)),
            [1, 1],
            constraints={"type": "ineq", "fun": lambda x: 1000 - x.sum()},
            compile=compile,
        )

    for centre in ([10, 1], [40, 1]):
        result = solve(centre)
        assert result.success, result.message
        assert_allclose(result.x, centre, atol=1e-5)
    assert solve([400, -70]).reason == "zero_derivative"


@pytest.mark.parametrize("fun", [lambda x: 0, lambda x: 1 + np.maximum(x[0] - 0.5, 0) ** 2])
def test_feasible_start_on_a_level_floor_is_a_solution(fun, compile):
    assert talweg.minimize(fun, [0.1, 0.2], constraints=BALL, compile=compile).success


def test_coincident_points_are_spread(compile):
    i, j = np.triu_indices(4, 1)

    def gaps(z):
        return (z[i] - z[j]) ** 2 + (z[4 + i] - z[4 + j]) ** 2 - z[8] ** 2

    result = talweg.minimize(
        lambda z: -z[8],
        [0.5] * 8 + [0],
        bounds=[(0, 2)] * 9,
        constraints={"type": "ineq", "fun": gaps},
        compile=compile,
    )
    assert result.success, result.message
    assert result.x[8] == pytest.approx(2)


@pytest.mark.parametrize("fold", [np.abs, np.square])
@pytest.mark.parametrize("x0", [[0, 0], [3, 1], [-1, 0.5]])
def test_folded_equation_gives_the_answer_or_a_failure(fold, x0, compile):
    result = talweg.minimize(
        lambda w: np.sum((w - [2, -1.5]) ** 2),
        x0,
        constraints={"type": "eq", "fun": lambda w: fold(w.sum() - 1)},
        compile=compile,
    )
    assert not result.success or np.allclose(result.x, [2.25, -1.25], atol=5e-3)


def test_discs_that_touch_in_one_point(compile):
    other = {"type": "ineq", "fun": lambda x: 1 - (x[0] - 2) ** 2 - x[1] ** 2}
    result = talweg.minimize(lambda x: x[1], [0, 0.5], constraints=[BALL, other], compile=compile)
    assert result.success, result.message
    assert_allclose(result.x, [1, 0], atol=1e-4)


def test_inequality_with_an_infinite_margin_is_met(compile):
    caps = {"type": "ineq", "fun": lambda x: np.array([np.inf, 0.25]) - x**2}
    result = talweg.minimize(
        lambda x: np.sum((x - 1) ** 2), [0, 0], constraints=caps, compile=compile
    )
    assert result.success, result.message
    assert_allclose(result.x, [1, 0.5], atol=1e-7)
    assert_allclose(result.multipliers, [0, 1], atol=1e-4)


FAR_LIMIT = {"type": "ineq", "fun": lambda x: 1000 - x[0]}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_pole_is_no_minimum(compile):
    for centre, start in np.random.default_rng(0).uniform(-5, 5, (8, 2, 2)):
        result = talweg.minimize(
            lambda x, centre: -1 / np.linalg.norm(x - centre),
            start, (centre,), constraints=FAR_LIMIT, compile=compile,
        )  # fmt: skip
        assert not result.success, (centre, start)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_collapsing_variance_is_no_minimum(compile):
    def f(p):
        return 0.5 * ((3.3 - p[0]) / p[1]) ** 2 + np.log(p[1])

    for start in np.random.default_rng(0).uniform([4.5, 0.3], [7, 1.2], (8, 2)):
        assert not talweg.minimize(f, start, constraints=FAR_LIMIT, compile=compile).success, start


def test_a_staircase_is_followed_to_its_lowest_stair():
    for target in np.random.default_rng(0).integers(-50, 50, (10, 2)):
        result = talweg.minimize(
            lambda x, target: np.sum((np.round(x) - target) ** 2),
            [3.3, -2.1], (target,), constraints=FAR_LIMIT,
        )  # fmt: skip
        assert result.fun == 0 or not result.success, target


def test_a_variable_that_runs_off_does_not_excuse_a_violation(compile):
    hyperbola = {"type": "ineq", "fun": lambda x: x[0] * x[1] - 1}
    for start in np.random.default_rng(0).uniform(1, 5, (40, 2)):
        result = talweg.minimize(
            lambda x: x[0], start, bounds=[(0, None)] * 2, constraints=hyperbola, compile=compile
        )
        assert not result.success, start


@pytest.mark.parametrize("seed", range(8))
def test_the_least_worst_loss_is_that_of_the_linear_program(seed, compile):
    returns = np.random.default_rng(seed).normal(0.001, 0.01, (100, 5))
    truth = scipy.optimize.linprog(
        np.r_[np.zeros(5), 1], np.c_[-returns, -np.ones(100)], np.zeros(100),
        [[1] * 5 + [0]], [1], [(0, 1)] * 5 + [(None, None)],
    )  # fmt: skip
    result = talweg.minimize(
        lambda w: np.max(-returns @ w), np.full(5, 0.2), bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1}, compile=compile,
    )  # fmt: skip
    assert result.success, result.message
    assert result.fun == pytest.approx(truth.fun, rel=1e-5)


def test_a_tail_beside_a_settled_variable_is_no_minimum(compile):
    half_plane = {"type": "ineq", "fun": lambda x: x[0] + x[1]}
    for start in np.random.default_rng(0).normal(size=(10, 2)):
        result = talweg.minimize(
            lambda x: np.exp(-x[0]) + x[1] ** 2, start, constraints=half_plane, compile=compile
        )
        assert not result.success, start
