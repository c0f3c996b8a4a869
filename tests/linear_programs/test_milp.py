import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import random_programs
import talweg


def test_boatyard_in_whole_boats_beats_the_rounded_vertex():
    profits = np.array([5000, 4000, 6000])
    limits = talweg.LinearConstraint([[2, 1, 3], [1, 1, 1]], ub=[52, 25])
    result = talweg.milp(-profits, integrality=1, constraints=limits)
    assert (result.fun, result.mip_dual_bound, result.mip_gap) == (-127_000, -127_000, 0)
    assert np.all(limits.A @ result.x <= limits.ub)
    assert profits @ [0, 12, 13] == 126_000 < -result.fun  # The vertex (0, 11.5, 13.5), rounded.


@given(st.integers(0, 2**32 - 1))
def test_small_programs_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    top, n = [(1, 11), (3, 6)][seed % 2]
    A, c = rng.integers(-9, 20, (3, n)), rng.integers(-20, 9, n) / rng.choice([1, 7, 10])
    upper = A.sum(axis=1) * top // 3
    lower = upper - rng.choice([0, 5, np.inf], 3, p=[0.1, 0.2, 0.7])
    points = np.array(list(itertools.product(range(top + 1), repeat=n)))
    feasible = points[np.all((lower <= points @ A.T) & (points @ A.T <= upper), axis=1)]
    result = talweg.milp(c, integrality=1, bounds=(0, top), constraints=(A, lower, upper))
    assert result.status == (0 if feasible.size else 2)
    if feasible.size:
        assert result.fun == pytest.approx((feasible @ c).min())


def test_every_form_of_constraints():
    A, lb, ub = [[-2, 2], [-8, 10], [1, 0]], [1, -np.inf, 0], [np.inf, 13, 9]
    rows = list(zip(A, lb, ub, strict=True))
    for constraints in (
        (A, lb, ub),
        [(A, lb, ub)],
        rows,
        talweg.LinearConstraint(A, lb, ub),
        [talweg.LinearConstraint(*rows[0]), *rows[1:]],
    ):
        assert_array_equal(talweg.milp([-1, -1], integrality=1, constraints=constraints).x, [1, 2])


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
def test_a_nearly_zero_switch_lets_nothing_through(big):
    # Serving a demand of 1 from x needs the switch, at 100; from y it costs 10.
    constraints = ([[1, 1, -1, 0], [1, 0, 0, -big]], [1, -np.inf], [np.inf, 0])
    for presolve in (True, False):
        result = talweg.milp(
            [1, 10, 0, 100],
            integrality=[0, 0, 0, 1],
            bounds=(0, [np.inf, np.inf, np.inf, 1]),
            constraints=constraints,
            options={"presolve": presolve},
        )
        assert_allclose(result.x, [0, 1, 0, 0], atol=1e-12)


def test_semi_continuous_and_semi_integer_variables():
    result = talweg.milp([1, 1, -1, -1], integrality=[2, 3, 2, 3], bounds=(0.5, 1.5))
    assert_array_equal(result.x, [0, 0, 1.5, 1])
    for bounds, side, expected in (
        ((5, np.inf), 1, 5),
        ((5, np.inf), 1e6, 1e6),
        ((-9, -2), -1, -2),
    ):
        sign = np.sign(side)
        result = talweg.milp(
            [sign], integrality=2, bounds=bounds, constraints=([sign], abs(side), np.inf)
        )
        assert_allclose(result.x, [expected])


def test_infeasible_and_unbounded_with_no_bounds_to_exhaust():
    free = {"integrality": 1, "bounds": (-np.inf, np.inf)}
    assert talweg.milp([0, 0], constraints=([2, -2], 1, 1), **free).status == 2
    assert talweg.milp([-1, 0], constraints=([2, -2], 1, 1), **free).status == 2
    assert talweg.milp([-1, 0], constraints=([2, -3], 1, 1), **free).status == 3
    assert talweg.milp([1], integrality=1, bounds=(0.2, 0.8)).status == 2


def test_free_integers_that_probing_pushes_outward_reach_the_node_limit():
    result = talweg.linprog(
        [1, 1, 1], [[-1, -1, -1]], [0], [[6, 10, 15]], [1], (None, None), "simplex",
        options={"node_limit": 1000, "time_limit": 20}, integrality=1,
    )  # fmt: skip
    assert result.reason in ("optimal", "node_limit")


def test_limits_keep_the_best_point_and_a_valid_bound():
    program = random_programs.knapsacks(0, 60) | {"method": "simplex"}
    best = talweg.linprog(**program)
    for options, reason in (({"node_limit": 1}, "node_limit"), ({"mip_rel_gap": 0.05}, "optimal")):
        result = talweg.linprog(**program, options=options)
        assert (result.reason, result.status) == (reason, int(reason != "optimal"))
        assert result.mip_dual_bound < best.fun <= result.fun
        assert result.mip_gap == (result.fun - result.mip_dual_bound) / abs(result.fun)
        assert result.mip_node_count < best.mip_node_count
    assert result.mip_gap <= 0.05
    late = talweg.linprog(**program, options={"time_limit": 0})
    assert (late.reason, late.x, late.mip_gap) == ("time_limit", None, None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"c": []}, "at least one element"),
        ({"integrality": [1, 5]}, "integers 0-3"),
        ({"bounds": 10}, "convertible"),
        ({"bounds": ([0, np.nan], 1)}, "NaN"),
        ({"constraints": 10}, "convertible"),
        ({"constraints": ([[1, 2, 3]], 0, 1)}, "shape of `A`"),
        ({"constraints": ([[1, np.inf]], 0, 1)}, "infs"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        talweg.milp(**{"c": [1, 2]} | arguments)
