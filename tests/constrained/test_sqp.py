"""SQP finds the solutions of constrained problems, with their multipliers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import talweg
from constrained_problems import CLASSICS
from talweg import LinearConstraint, NonlinearConstraint

each_classic = pytest.mark.parametrize("case", CLASSICS, ids=lambda case: case.name)
BUDGET = {"type": "eq", "fun": lambda x: np.sum(x) - 1}


def test_can_of_least_area(compile):
    result = talweg.minimize(
        lambda x: 2 * np.pi * x[0] * (x[1] + x[0]),
        [1, 1],
        bounds=[(0, None)] * 2,
        constraints={"type": "eq", "fun": lambda x: np.pi * x[0] ** 2 * x[1] - 1},
        compile=compile,
    )
    assert result.success, result.message
    assert_allclose(result.x, [0.541926070, 2 * 0.541926070], rtol=1e-8)
    assert_allclose([result.fun, *result.multipliers], [5.535810446, 3.690540297], rtol=1e-8)
    assert result.execution == ("compiled" if compile else "python")
    assert result.derivatives == ("exact" if compile else "finite-difference")


def test_weights_of_least_variance(compile):
    v = np.array([0.5, 1.0, 2.0, 3.0])
    result = talweg.minimize(
        lambda p: np.sum(p**2 * v**2), np.zeros(4), constraints=BUDGET, compile=compile
    )
    assert_allclose(result.x, v**-2 / np.sum(v**-2), rtol=1e-7)
    assert_allclose(result.multipliers, [2 / np.sum(v**-2)], rtol=1e-7)


@each_classic
def test_classic_problem(case, compile):
    result = talweg.minimize(
        case.fun, case.x0, bounds=case.bounds, constraints=case.constraints(), compile=compile
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(case.best, rel=1e-8, abs=1e-10)
    assert result.constr_violation < 1e-8


@each_classic
@pytest.mark.parametrize("seed", range(4))
def test_answer_does_not_depend_on_units(case, seed, compile):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-5, 5, len(case.x0))
    cost, *rows = 10 ** rng.uniform(-10, 10, 3)
    constraints = [
        {"type": c["type"], "fun": lambda y, fun=c["fun"], row=row: row * fun(y * units)}
        for c, row in zip(case.constraints(), rows, strict=False)
    ]
    bounds = case.bounds and [
        [None if limit is None else limit / unit for limit in pair]
        for pair, unit in zip(case.bounds, units, strict=True)
    ]
    result = talweg.minimize(
        lambda y: cost * case.fun(y * units),
        case.x0 / units,
        bounds=bounds,
        constraints=constraints,
        compile=compile,
    )
    assert result.success, result.message
    minima = [case.best, *case.other_minima]
    assert any(result.fun / cost == pytest.approx(value, rel=1e-7, abs=1e-9) for value in minima)


@pytest.mark.parametrize("mode", ["auto", False])
@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_finds_planted_solution_of_convex_problem(mode, seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 8, 2)
    best, centres, A = rng.normal(size=n), 2 * rng.normal(size=(m, n)), rng.normal(size=(1, n))
    # Balls that hold `best` inside or on their surface, and share some more of the plane.
    along = np.eye(n)[0] - A[0] * A[0, 0] / (A[0] @ A[0])
    centres *= np.sign(centres @ along)[:, None]
    forces = rng.random(m) * (rng.random(m) < 0.5)
    radii = np.sum(centres**2, axis=1) + (forces == 0) * rng.integers(0, 2, m)
    slope = 2 * forces @ centres + rng.normal() * A[0] - 1
    result = talweg.minimize(
        lambda x: np.sum(np.exp(x - best)) + slope @ x,
        3 * rng.normal(size=n),
        constraints=[
            LinearConstraint(A, A @ best, A @ best),
            NonlinearConstraint(
                lambda x: np.sum((x - best - centres) ** 2, axis=1), -np.inf, radii
            ),
        ],
        compile=mode,
    )
    assert result.success, result.message
    assert_allclose(result.x, best, atol=1e-6)


def test_redundant_equations(compile):
    table = np.arange(12.0).reshape(3, 4) ** 1.5
    rows, columns = np.array([50.0, 60, 70]), np.array([30.0, 40, 50, 60])
    result = talweg.minimize(
        lambda x: np.sum((x - table.ravel()) ** 2),
        np.ones(12),
        constraints=[
            {"type": "eq", "fun": lambda x: x.reshape(3, 4).sum(axis=1) - rows},
            {"type": "eq", "fun": lambda x: x.reshape(3, 4).sum(axis=0) - columns},
        ]
        * 2,
        compile=compile,
    )
    nearest = table + (rows - table.sum(1))[:, None] / 4 + (columns - table.sum(0)) / 3
    assert result.success, result.message
    assert_allclose(result.x, (nearest - (180 - table.sum()) / 12).ravel(), atol=1e-6)


@pytest.mark.parametrize("start", [[0.2] * 5, [1, 0, 0, 0, 0], [0] * 5])
@pytest.mark.parametrize("floor", [0, 1e-14])
def test_entropy_with_infinite_slope_on_the_bounds(start, floor, compile):
    energy = np.array([0.0, 1, 2, 5, 9])
    with np.errstate(all="ignore"):
        result = talweg.minimize(
            lambda p: p @ np.log(p) + energy @ p,
            start,
            bounds=[(floor, 1)] * 5,
            constraints=BUDGET,
            compile=compile,
        )
    assert result.success, result.message
    assert_allclose(
        result.x, np.exp(-energy) / np.exp(-energy).sum(), rtol=1e-7 if compile else 1e-4
    )


def test_large_constant_in_the_objective(compile):
    result = talweg.minimize(
        lambda x: 1e9 + np.sum(np.cosh(x - [1, 2])), [0, 0], constraints=BUDGET, compile=compile
    )
    assert result.success, result.message
    assert_allclose(result.x, [0, 1], atol=1e-7 if compile else 1e-3)


def test_noisy_objective():
    def noisy(x):
        return np.sum((x - [1, 2]) ** 2) + 1e-8 * np.sin(1e9 * x @ [1, np.pi])

    result = talweg.minimize(noisy, [3, 3], constraints=BUDGET, compile=False)
    assert result.success, result.message
    assert_allclose(result.x, [0, 1], atol=1e-3)


def test_solution_on_kinks_of_the_objective(compile):
    target = np.array([0.9, 0.5, 0.05, -0.1, -0.6])
    result = talweg.minimize(
        lambda x: np.sum((x - target) ** 2) / 2 + 0.2 * np.sum(np.abs(x)),
        np.full(5, 0.2),
        constraints={"type": "eq", "fun": lambda x: np.sum(x) - 0.6},
        compile=compile,
    )
    assert_allclose(result.x, [0.7, 0.3, 0, 0, -0.4], atol=1e-4)
    assert result.success, result.message


def test_solution_on_kinks_of_a_constraint(compile):
    target = np.array([0.9, 0.5, 0.05, -0.1, -0.6])
    result = talweg.minimize(
        lambda x: np.sum((x - target) ** 2),
        np.full(5, 0.1),
        constraints={"type": "ineq", "fun": lambda x: 1.4 - np.sum(np.abs(x))},
        compile=compile,
    )
    assert_allclose(result.x, [0.7, 0.3, 0, 0, -0.4], atol=1e-4)
    assert result.success, result.message


def test_never_leaves_the_bounds():
    seen = []

    def watched(fun):
        return lambda x: seen.append(x.copy()) or fun(x)

    result = talweg.minimize(
        watched(lambda x: np.sum((x - [1.7, -0.4, 0.9, 5]) ** 2)),
        [0, 1, 0, 0.5],
        bounds=[(0, 1)] * 3 + [(0.5, 0.5)],
        constraints={"type": "ineq", "fun": watched(lambda x: 1.5 - x @ x)},
    )
    assert_allclose(result.x[:3], np.array([1.7, 0, 0.9]) * np.sqrt(1.25 / 3.7), atol=1e-7)
    assert (np.min(seen, axis=0) >= [0, 0, 0, 0.5]).all()
    assert (np.max(seen, axis=0) <= [1, 1, 1, 0.5]).all()


def test_portfolio_agrees_with_quadprog(compile):
    rng = np.random.default_rng(0)
    returns = rng.normal(0.05, 1, (200, 25)) + rng.normal(size=(200, 1))
    mean, cov = returns.mean(axis=0), np.cov(returns.T)
    result = talweg.maximize(
        lambda w: w @ mean / np.sqrt(w @ cov @ w),
        np.full(25, 0.04),
        bounds=[(0, 1)] * 25,
        constraints=BUDGET,
        compile=compile,
    )
    scaled = talweg.quadprog(cov, np.zeros(25), A_eq=mean, b_eq=1, bounds=(0, None)).x
    assert_allclose(result.x, scaled / scaled.sum(), atol=1e-7)
    assert_allclose(result.jac, result.multipliers[0] + result.bound_multipliers, atol=1e-7)
