import _thread
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import random_programs
import talweg

PROFITS, USES = np.array([5000, 4000, 6000]), np.array([[2, 1, 3], [1, 1, 1]])
BOATYARD = [((51, 25), 126_000), ((52, 25), 127_000), ((51, 26), 129_000), ((52, 26), 130_000)]


@pytest.fixture(params=["simplex", "highs"])
def method(request):
    if request.param == "highs":
        pytest.importorskip("highspy")
    return request.param


def packing(rows, columns):
    rng = np.random.default_rng(0)
    return {"c": -rng.random(columns), "A_ub": rng.random((rows, columns)), "b_ub": np.ones(rows)}


@pytest.mark.parametrize(("limits", "profit"), BOATYARD)
def test_boatyard_profit_and_shadow_prices(limits, profit, method):
    result = talweg.linprog(-PROFITS, USES, limits, method=method)
    assert (result.status, result.reason, result.method) == (0, "optimal", method)
    assert -result.fun == pytest.approx(profit, rel=1e-14)
    assert_allclose(-result.ineqlin.marginals, [1000, 3000])
    whole = talweg.linprog(-PROFITS, USES, limits, method=method, integrality=1)
    assert -whole.fun == PROFITS @ whole.x == profit
    assert_array_equal(whole.x, whole.x.round())


def test_ranges_of_a_textbook_problem(method):
    # Wyndor Glass, from Hillier and Lieberman.
    A, b = [[1, 0], [0, 2], [3, 2]], [4, 12, 18]
    result = talweg.linprog([-3, -5], A, b, method=method, options={"ranges": True})
    assert_allclose(result.ranges.c, [[-7.5, 0], [-np.inf, -2]], atol=1e-12)
    assert_allclose(result.ranges.b_ub, [[2, np.inf], [6, 18], [12, 24]])


def test_marginals_hold_exactly_within_their_ranges():
    program = packing(6, 9) | {"bounds": (0, 0.5)}
    base = talweg.linprog(**program, options={"ranges": True})
    for name, slopes in (("c", base.x), ("b_ub", base.ineqlin.marginals)):
        for (k, side), end in np.ndenumerate(base.ranges[name]):
            for beyond in (-1e-3, 1e-3) if np.isfinite(end) else ():
                moved = program[name].copy()
                moved[k] = end + beyond * (1 if side else -1)
                predicted = base.fun + slopes[k] * (moved[k] - program[name][k])
                fun = talweg.linprog(**program | {name: moved}).fun
                assert (fun is not None and abs(fun - predicted) < 1e-11) == (beyond < 0)


@pytest.mark.parametrize("unit", [2.0**-30, 1e-14])
def test_a_tiny_coefficient_is_not_dropped(unit, method):
    bounds = [(0, 4 / unit), (0, None)]
    result = talweg.linprog(
        [-2 * unit, -1], A_eq=[[unit, 1]], b_eq=[6], bounds=bounds, method=method
    )
    assert_allclose(result.x, [4 / unit, 2])


def test_a_small_cost_on_a_large_quantity_counts():
    result = talweg.linprog([1, 1, 1, -1e-11], [[-1, -1, -1, 0], [1, 1, 1, 1]], [-1, 1e13 + 1])
    assert result.fun == pytest.approx(-99)


def test_huge_bounds_do_not_swamp_the_answer():
    for huge in (1e9, 1e15, 1e30):
        result = talweg.linprog([1, 2], [[-1, -1], [1, -1]], [-0.3, 0.1], bounds=(-huge, huge))
        assert_allclose(result.x, [0.2, 0.1], rtol=1e-12)


def test_a_narrow_contradiction_is_found_and_rounding_is_forgiven():
    assert talweg.linprog([1, 1], [[1, 1], [-1, -1]], [1e8, -1e8 - 0.01]).status == 2
    assert talweg.linprog([1, 1], [[1, 1], [-1, -1]], [1e-12, -2e-12]).status == 2
    assert talweg.linprog([1, 2], A_eq=[[1, 1], [3, 3]], b_eq=[0.333333333, 1]).success


def test_rounding_residue_in_the_data_is_taken_as_zero():
    tilt = np.cos(np.pi / 2)
    assert talweg.linprog([0, -1], [[1, tilt], [0, 1]], [0, 5]).fun == -5
    assert talweg.linprog([1, -1], [[1, 0], [0, 1]], [-tilt, 5]).fun == pytest.approx(-5)
    assert talweg.linprog([-1], [[1], [tilt]], [5, -tilt]).fun == -5
    # Here the tiny numbers are meant.
    assert talweg.linprog([-1], [[1], [1.6e-19]], [5, 3.2e-19]).fun == pytest.approx(-2)


@pytest.mark.parametrize("degree", [5, 9, 13])
def test_the_monic_polynomial_nearest_to_zero_is_chebyshevs(degree):
    t = np.cos(np.linspace(0, np.pi, 10 * degree + 1))
    powers, ones = np.vander(t, degree), np.ones((t.size, 1))
    A, b = np.block([[powers, -ones], [-powers, -ones]]), np.r_[t**degree, -(t**degree)]
    result = talweg.linprog(np.eye(degree + 1)[-1], A, b, bounds=(None, None), method="simplex")
    assert result.fun == pytest.approx(2.0 ** (1 - degree), rel=1e-9)


@pytest.mark.parametrize("degree", [19, 29])
def test_an_ill_conditioned_basis_gives_the_same_best_fit(degree):
    t, ones = np.linspace(-1, 1, 200), np.ones((200, 1))
    errors = []
    for V in (np.vander(t, degree + 1), np.polynomial.chebyshev.chebvander(t, degree)):
        A, b = np.block([[V, -ones], [-V, -ones]]), np.r_[abs(t), -abs(t)]
        result = talweg.linprog(np.eye(degree + 2)[-1], A, b, bounds=(None, None), method="simplex")
        errors.append(result.fun)
    assert errors[0] == pytest.approx(errors[1], rel=1e-5)


def test_dependent_equations_an_empty_row_and_a_fixed_variable(method):
    sums = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
    bounds = [(0, 0 if j == 1 else 1) for j in range(9)]
    cost = [7, 2, 9, 4, 8, 3, 1, 6, 5]
    result = talweg.linprog(cost, np.zeros((1, 9)), [0], sums, np.ones(6), bounds, method)
    assert_allclose(result.x, [1, 0, 0, 0, 0, 1, 0, 1, 0], atol=1e-12)


def test_beales_example_does_not_cycle():
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    assert talweg.linprog([-0.75, 150, -0.02, 6], A, [0, 0, 1]).fun == pytest.approx(-0.05)


def test_klee_minty_cube():
    powers = 2.0 ** np.arange(24)
    A = np.tril(2 * np.outer(powers, 1 / powers), -1) + np.eye(24)
    result = talweg.linprog(-powers[::-1], A, 5.0 ** np.arange(1, 25))
    assert result.fun == pytest.approx(-(5.0**24), rel=1e-12)
    assert result.nit < 100


def test_verdicts_without_an_optimum(method):
    for arguments, status in (
        ({"c": [-1]}, 3),
        ({"c": [1], "bounds": (1, -1)}, 2),
        ({"c": [1], "bounds": (np.inf, None)}, 2),
        ({"c": [1], "A_eq": [[0]], "b_eq": [1]}, 2),
        ({"c": [1, 1], "A_ub": [[2, 0], [-3, 0]], "b_ub": [2, -6]}, 2),
        # Infeasible, although the objective has a ray.
        ({"c": [-1, 0, 0], "A_ub": [[0, 1, 1], [0, -1, -1]], "b_ub": [1, -2]}, 2),
    ):
        result = talweg.linprog(**arguments, method=method)
        assert (result.status, result.success, result.x, result.fun) == (status, False, None, None)


def test_limits_return_the_point_reached():
    program = packing(30, 60)
    result = talweg.linprog(**program, options={"maxiter": 2})
    assert (result.status, result.reason, result.nit) == (1, "iteration_limit", 2)
    assert talweg.linprog(**program).fun < result.fun < 0
    assert talweg.linprog(**program, options={"time_limit": 0}).reason == "time_limit"


def test_callback_sees_each_iterate_and_may_stop_or_fail():
    program, states = packing(10, 20), []
    result = talweg.linprog(**program, callback=states.append)
    assert [state.nit for state in states] == [*range(1, result.nit + 1), result.nit]
    assert [state.complete for state in states] == [False] * result.nit + [True]
    assert_allclose(states[0].slack, 1 - program["A_ub"] @ states[0].x, atol=1e-14)

    def raising(error):
        def callback(state):
            raise error

        return callback

    assert talweg.linprog(**program, callback=raising(StopIteration)).reason == "callback"
    with pytest.raises(KeyError, match="mine"):
        talweg.linprog(**program, callback=raising(KeyError("mine")))


def test_an_optimal_vertex_as_start_needs_no_iteration():
    program = packing(10, 20)
    cold = talweg.linprog(**program)
    warm = talweg.linprog(**program, x0=cold.x)
    assert (warm.nit, warm.fun) == (0, pytest.approx(cold.fun))
    assert talweg.linprog(**program, x0=np.full(20, 7.0)).fun == pytest.approx(cold.fun)


def test_retired_methods_run_with_a_warning():
    for name in ("revised simplex", "Interior-Point"):
        with pytest.warns(talweg.OptimizeWarning, match="runs in its place"):
            result = talweg.linprog(-PROFITS, USES, (51, 25), method=name, options={"rr": False})
        assert result.fun == pytest.approx(-126_000)


def test_doubtful_options_warn():
    with pytest.warns(talweg.OptimizeWarning, match="Unrecognized options.*colour"):
        talweg.linprog([1], options={"colour": "red"})
    with pytest.warns(talweg.OptimizeWarning, match="maxiter cannot be -1"):
        assert talweg.linprog([-1], [[1]], [1], options={"maxiter": -1}).success


def test_awkward_arrays_work_and_are_left_alone(method):
    sparse = pytest.importorskip("scipy.sparse")
    frozen = np.asfortranarray(USES, float)
    frozen.flags.writeable = False
    rows, columns = np.indices(USES.shape).reshape(2, -1)
    halves = sparse.coo_array(
        (np.tile(USES.ravel() / 2, 2), (np.tile(rows, 2), np.tile(columns, 2)))
    )
    strided = np.repeat(USES * 1.0, 2, axis=1)[:, ::2]
    for A in (frozen, USES.astype(">f8"), strided, sparse.csr_matrix(USES), halves):
        result = talweg.linprog(-PROFITS[:, None], A, [[51], [25]], [[0, 1, 0]], 12, method=method)
        assert result.fun == pytest.approx(-126_000)
    assert halves.nnz == 12


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"c": []}, ValueError, "c is empty"),
        ({"c": [1, np.nan]}, ValueError, r"c\[1\] is nan"),
        ({"c": np.ones((2, 2))}, ValueError, "c must be a 1-D"),
        ({"A_ub": [[1, 2, 3]], "b_ub": [1]}, ValueError, "A_ub must have"),
        ({"A_ub": [[1, 2]]}, ValueError, "b_ub has 0 entries"),
        ({"b_eq": [1]}, ValueError, "without A_eq"),
        ({"A_eq": [[1, 2j]], "b_eq": [1]}, TypeError, "A_eq must hold real"),
        ({"A_eq": np.ma.masked_equal([[1, 2]], 2), "b_eq": [1]}, ValueError, "masked"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "bounds must be one"),
        ({"integrality": [0, 0.5]}, ValueError, "integers 0-3"),
        ({"method": "ellipsoid"}, ValueError, "Unknown method"),
        ({"x0": [1]}, ValueError, "x0 has 1"),
        ({"options": {"maxiter": "many"}}, TypeError, "maxiter"),
    ],
)
def test_bad_input_is_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        talweg.linprog(**{"c": [1, 2]} | arguments)


def test_extreme_numbers_never_give_a_false_success():
    rng = np.random.default_rng(1)
    for _ in range(200):
        A, b, c = (rng.normal(size=s) * 10.0 ** rng.integers(-300, 300, s) for s in ((4, 3), 4, 3))
        b = np.clip(b, -1e19, 1e19)
        result = talweg.linprog(c, A, b, bounds=(-1, 1), method="simplex")
        if result.success:
            assert np.all(A @ result.x - b <= 1e-6 + 1e-9 * (abs(A) @ abs(result.x)))


def test_results_pickle():
    result = talweg.linprog(-PROFITS, USES, (52, 25), options={"ranges": True})
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(copy.ranges.b_ub, result.ranges.b_ub)
    assert copy.reason is result.reason


def test_threads_get_the_same_answers():
    programs = [random_programs.general(seed, integers=seed % 2) for seed in range(40)]

    def solve(program):
        return talweg.linprog(**program).fun

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, programs)) == list(map(solve, programs))


def test_ctrl_c_ends_a_search_that_would_take_days(method):
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    program = {"A_eq": weights, "b_eq": weights.sum(axis=1) // 2, "bounds": (0, 1)}
    timer = threading.Timer(0.2, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        talweg.linprog(np.zeros(60), **program, integrality=1, method=method)
    for thread in threading.enumerate():
        if thread.name == "HiGHS":
            thread.join(30)
            assert not thread.is_alive()


@pytest.mark.parametrize(("excess", "status"), [(3e-8, 0), (-3e-8, 0), (1e-5, 2)])
@pytest.mark.parametrize("size", [2, 20])
def test_transport_whose_totals_differ_by_rounding(size, excess, status):
    supplies = np.full(size, 1 / size)
    demands = supplies + np.eye(size)[0] * excess
    sums = np.r_[np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))]
    costs = 2 - np.eye(size).ravel()
    result = talweg.linprog(costs, A_eq=sums, b_eq=np.r_[supplies, demands], method="simplex")
    assert result.status == status
    if status == 0:
        assert result.fun == pytest.approx(1, abs=1e-6)
        assert np.abs(result.con).max() <= 1e-7
