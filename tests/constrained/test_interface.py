"""The forms that constraints take, and SLSQP's options and results."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import talweg
from talweg import LinearConstraint, NonlinearConstraint

DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def on_disc(**settings):
    return talweg.minimize(rosenbrock, [-0.5, 0.5], constraints=DISC, **settings)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "EQ", "fun": lambda x, a, b: a * x[0] + x[1] - b, "args": [1, 2]},
        ({"type": "ineq", "fun": lambda x: [x.sum() - 2], "jac": lambda x: [1, 1]},),
        LinearConstraint([1, 1], 2),
        LinearConstraint(scipy.sparse.csr_array([[1, 1], [1, -1]]), [2, -np.inf]),
        NonlinearConstraint(np.prod, 1, 5, jac="3-point"),
        NonlinearConstraint(np.prod, 1, 1, lambda x: x[::-1], lambda x, v: v * (1 - np.eye(2))),
        scipy.optimize.LinearConstraint([[1, 1]], 2, 3),
        [scipy.optimize.NonlinearConstraint(np.prod, 1, np.inf)],
    ],
)
def test_each_form_of_constraint(constraints, compile):
    result = talweg.minimize(lambda x: x @ x, [3, 0.5], constraints=constraints, compile=compile)
    assert_allclose(result.x, [1, 1], atol=1e-7)


@pytest.mark.filterwarnings("ignore:Equality and inequality")
def test_multipliers_have_scipys_order_and_sign():
    pytest.importorskip("scipy", minversion="1.16")

    def solve(module):
        unit = np.eye(6)
        constraints = [
            module.LinearConstraint(unit[:3], [-1, 0.5, -np.inf], [1, 0.5, 9]),
            module.NonlinearConstraint(lambda x: x[3:5] ** 3, [1, -8], [1000, 8]),
            {"type": "eq", "fun": lambda x: 2 - x[5]},
        ]
        target = np.array([3.0, 4, 5, -6, 7, 8])
        return module.minimize(
            lambda x: np.sum((x - target) ** 2), np.ones(6), constraints=constraints, tol=1e-13
        )

    ours, theirs = solve(talweg), solve(scipy.optimize)
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-4)
    assert ours.active == np.flatnonzero(theirs.multipliers).tolist()
    assert max(ours.optimality, ours.constr_violation, ours.complementarity) < 1e-8


def test_residuals_describe_an_unfinished_run():
    result = talweg.minimize(
        rosenbrock, [2, 2], constraints=DISC, options={"maxiter": 1}, compile=False
    )
    assert (result.status, result.nit, result.violated) == (9, 1, [0])
    assert result.constr_violation == pytest.approx(result.x @ result.x - 1)
    residual = result.jac + 2 * result.multipliers[0] * result.x
    assert result.optimality == pytest.approx(np.abs(residual).max(), rel=1e-4)


def test_given_hessians_are_used():
    calls = []
    disc = NonlinearConstraint(
        lambda x: x @ x, 0, 1, lambda x: 2 * x, lambda x, v: calls.append(v) or 2 * v * np.eye(2)
    )
    derivatives = {"jac": scipy.optimize.rosen_der, "hess": scipy.optimize.rosen_hess}
    result = talweg.minimize(rosenbrock, [1, 1], constraints=disc, compile=False, **derivatives)
    assert_allclose(result.x, [0.78641515, 0.61769831])
    assert result.derivatives == "user"
    assert len(calls) >= 2
    assert result.njev <= result.nit + 1


def test_constraint_that_does_not_compile_is_reported():
    calls = []
    counted = {"type": "ineq", "fun": lambda x: calls.append(1) or 1 - x @ x}
    result = talweg.minimize(rosenbrock, [0, 0], constraints=counted)
    assert_allclose(result.x, [0.78641515, 0.61769831])
    assert (result.execution, result.derivatives) == ("python", "finite-difference")
    assert result.fallback


def test_callback_and_history_see_each_iterate():
    seen = []
    result = on_disc(callback=seen.append, history=True)
    assert len(seen) == result.nit
    assert_array_equal(result.history.x, [[-0.5, 0.5], *seen])
    assert_array_equal(seen[-1], result.x)


def test_callback_ends_the_run():
    def stop(intermediate_result):
        raise StopIteration

    result = on_disc(callback=stop)
    assert (result.status, result.nit, result.success) == (99, 1, False)


def test_loose_tolerance_ends_sooner():
    loose, tight = on_disc(options={"ftol": 1e-2}), on_disc()
    assert loose.success
    assert loose.nit < tight.nit
    assert loose.fun == pytest.approx(tight.fun, abs=1e-2)


def test_display(capsys):
    result = on_disc(options={"disp": True})
    printed = capsys.readouterr().out
    assert printed.startswith("Optimization terminated successfully")
    assert f"Iterations: {result.nit}\n" in printed


def test_without_constraints_another_method_runs():
    result = talweg.minimize(rosenbrock, [0, 0], method="sqp", bounds=[(None, 0.5)] * 2)
    assert_allclose(result.x, [0.5, 0.25])
    assert (result.status, result.multipliers.size) == (0, 0)
    assert result.method != "SLSQP"


@pytest.mark.parametrize("constraints", [DISC, ()])
def test_trust_constr_keeps_its_status_codes(constraints):
    def solve(**options):
        with pytest.warns(talweg.OptimizeWarning, match="no method trust-constr"):
            return talweg.minimize(
                rosenbrock, [0, 0], method="trust-constr", constraints=constraints, options=options
            )

    done, cut = solve(), solve(maxiter=2)
    assert (done.status, cut.status, cut.niter) == (1, 0, 2)
    assert done.optimality < 1e-6 < cut.optimality


def test_result_pickles():
    result = on_disc()
    assert_array_equal(pickle.loads(pickle.dumps(result)).multipliers, result.multipliers)


def test_exception_from_a_constraint_arrives_intact():
    def broken(x):
        if x[0] > 0.1:
            raise LookupError("mine")
        return 1 - x @ x

    with pytest.raises(LookupError, match="mine"):
        talweg.minimize(rosenbrock, [0, 0], constraints={"type": "ineq", "fun": broken})


@pytest.mark.parametrize(
    ("constraint", "error", "message"),
    [
        ({"fun": np.sum}, KeyError, "Constraint 1 has no type"),
        ({"type": "less", "fun": np.sum}, ValueError, "Unknown constraint type 'less'"),
        ({"type": 1, "fun": np.sum}, TypeError, "must be a string"),
        ({"type": "eq"}, ValueError, "Constraint 1 has no function"),
        ({"type": "eq", "fun": 3}, TypeError, r"constraints\[1\]\['fun'\] must be callable"),
        ({"type": "ineq", "fun": lambda x: x[0] > 2}, TypeError, "returned True or False"),
        ({"type": "eq", "fun": lambda x: [x[0], x[1] == 2]}, TypeError, "returned True or False"),
        (np.sum, TypeError, r"constraints\[1\] is a"),
        (LinearConstraint(np.eye(3), 0), ValueError, r"constraints\[1\].A must have one column"),
        (LinearConstraint([1, np.nan], 0), ValueError, "must not contain infs or NaNs"),
        (LinearConstraint([1, 1], 2, 1), ValueError, "output 0 has lb = 2.0 and ub = 1.0"),
        (NonlinearConstraint(np.sum, [0, 0], 1), ValueError, "lb has 2 entries"),
    ],
)
def test_bad_constraint_is_named(constraint, error, message):
    with pytest.raises(error, match=message):
        talweg.minimize(rosenbrock, [0, 0], constraints=[DISC, constraint])


def test_huge_problem_is_refused():
    rows = LinearConstraint(scipy.sparse.eye(100_000), 0)
    with pytest.raises(ValueError, match="100000 or more rows of constraints are too many for SQP"):
        talweg.minimize(lambda x: x @ x, np.ones(100_000), constraints=rows)
    with pytest.raises(ValueError, match="with 1 or more rows"):
        talweg.minimize(lambda x: x @ x, np.ones(100_000), constraints=DISC)


def test_ignored_settings_warn():
    with pytest.warns(talweg.OptimizeWarning, match="colour"):
        on_disc(options={"colour": 1})
    with pytest.warns(talweg.OptimizeWarning, match="keep_feasible"):
        talweg.minimize(rosenbrock, [0, 0], constraints=LinearConstraint([1, 1], 0, 1, True))


def test_linear_constraint_object():
    constraint = LinearConstraint(np.eye(2), -2, 4)
    assert_array_equal(constraint.residual([-1, 2]), [[1, 4], [5, 2]])
    with pytest.raises(ValueError, match="must be broadcastable"):
        LinearConstraint(np.eye(2), [1, 2, 3])
    with pytest.raises(ValueError, match="exactly two dimensions"):
        LinearConstraint(np.ones((2, 2, 2)))


@pytest.mark.filterwarnings("ignore:talweg has no method")
def test_trust_constr_has_a_multiplier_for_each_row():
    # Each variable is held by one limit, whose multiplier is the distance to the target.
    rows = np.eye(5)
    constraints = [
        talweg.LinearConstraint(rows[:2], [1, -np.inf], [1, 2]),
        talweg.NonlinearConstraint(lambda x: x[2:4], [7, -9], [8, 9]),
    ]
    result = talweg.minimize(
        lambda x: np.sum((x - 5) ** 2) / 2,
        np.zeros(5),
        method="trust-constr",
        bounds=[(None, None)] * 4 + [(0, 4)],
        constraints=constraints,
    )
    np.testing.assert_allclose(np.concatenate(result.v), [4, 3, -2, 0, 0, 0, 0, 0, 1], atol=1e-9)
    np.testing.assert_allclose(np.concatenate(result.constr[:2]), [1, 2, 7, 5])
    np.testing.assert_allclose(result.lagrangian_grad, 0, atol=1e-9)
    fixed = talweg.minimize(np.sum, [2.0], method="trust-constr", bounds=[(2, 2)])
    assert (fixed.status, fixed.fun) == (1, 2)


@pytest.mark.parametrize(
    ("compile", "kept", "wrong"), [("auto", [1, 1, 0], 2), (False, [0, 0, 0], 0)]
)
def test_a_gradient_that_lacks_a_term_is_no_success(compile, kept, wrong):
    result = talweg.minimize(
        lambda x: x @ x,
        [3.0, 1.0, 2.0],
        jac=lambda x: 2 * x * kept,
        constraints={"type": "eq", "fun": lambda x: x[0] + x[1] - 4},
        compile=compile,
    )
    assert result.reason == "wrong_derivative"
    assert f"component {wrong}" in result.message


def distance(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def padded_gradient(x):
    return np.append(2 * (x - [1, 2]), 0)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize(
    "given",
    [
        {"method": "SLSQP", "bounds": [(0, np.nan), (np.nan, 1)]},
        {"constraints": DISC, "bounds": scipy.optimize.Bounds([0.6, np.nan], np.nan)},
        {"method": "SLSQP", "jac": padded_gradient},
        {"constraints": DISC, "jac": padded_gradient},
        {"constraints": DISC, "jac": True, "fun": lambda x: (distance(x), padded_gradient(x))},
    ],
)
def test_nan_bounds_and_padded_gradients_as_in_slsqp(given, compile):
    pytest.importorskip("scipy", minversion="1.16")
    call = {"fun": distance, "x0": [0.7, 0.0], **given}
    result = talweg.minimize(**call, compile=compile)
    assert result.success
    assert_allclose(result.x, scipy.optimize.minimize(**call).x, atol=1e-4)


def test_other_methods_refuse_nan_bounds_and_padded_gradients():
    with pytest.raises(ValueError, match="No number lies within"):
        talweg.minimize(distance, [0, 0], bounds=[(0, np.nan)] * 2)
    with pytest.raises(ValueError, match="one entry per variable"):
        talweg.minimize(distance, [0, 0], jac=padded_gradient)
