"""Under the limits of a method that talweg lacks, its substitute does as well as SciPy."""

import numpy as np
import pytest

import talweg

optimize = pytest.importorskip("scipy.optimize")
pytestmark = pytest.mark.filterwarnings("ignore:talweg has no method")


def bowl(x):
    return np.sum(np.arange(1, x.size + 1) * (x - np.arange(x.size) - 1) ** 2)


def corner(x):
    return np.sum(np.abs(x - np.arange(x.size) - 1)) + abs(x[0] + x[1] - 3)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize(
    ("method", "fun", "size", "options"),
    [
        ("Powell", optimize.rosen, 2, {"maxiter": 20}),
        ("Powell", optimize.rosen, 2, {"maxiter": 50}),
        ("Powell", optimize.rosen, 5, {"maxiter": 100, "xtol": 1e-4, "ftol": 1e-4}),
        ("Powell", bowl, 30, {"maxiter": 5}),
        ("Powell", bowl, 30, {"maxfev": 3000}),
        ("Powell", corner, 5, {"maxiter": 100}),
        ("COBYLA", bowl, 6, {"maxiter": 300}),
        ("COBYQA", bowl, 6, {"maxiter": 100}),
        ("TNC", bowl, 10, {"maxfun": 100}),
    ],
)
def test_limits_leave_room_for_as_good_an_answer(method, fun, size, options, compile):
    call = {"fun": fun, "x0": np.zeros(size), "method": method, "options": options}
    result = talweg.minimize(**call, compile=compile)
    assert result.success
    assert result.fun <= optimize.minimize(**call).fun + 1e-9


def test_tnc_has_no_limit_on_iterations():
    assert talweg.minimize(optimize.rosen, [-1.2, 1], method="TNC", maxiter=2).success


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("limit", [10, 33, 100])
@pytest.mark.parametrize(
    ("method", "name"), [("Powell", "maxfev"), ("COBYLA", "maxiter"), ("COBYQA", "maxfev")]
)
def test_evaluations_are_never_exceeded(method, name, limit, sign):
    values = []

    def counted(x):
        values.append(optimize.rosen(x))
        return sign * values[-1]

    solve = talweg.minimize if sign == 1 else talweg.maximize
    result = solve(counted, np.zeros(6), method=method, options={name: limit})
    assert (result.success, result.reason) == (False, "evaluation_limit")
    assert result.nfev == len(values) == limit
    assert sign * result.fun == optimize.rosen(result.x) == pytest.approx(min(values), rel=1e-3)


@pytest.mark.parametrize("kind", ["noise", "steps"])
def test_few_evaluations_of_a_rough_function(kind):
    random = np.random.default_rng(0)

    def rough(x):
        return bowl(x) + random.normal(0, 1e-2) if kind == "noise" else bowl(x.round(1))

    result = talweg.minimize(rough, np.zeros(4), method="COBYLA", maxiter=200, compile=False)
    np.testing.assert_allclose(result.x, [1, 2, 3, 4], atol=0.15)


@pytest.mark.parametrize("sweeps", [3, 11, 1000])
def test_powell_counts_sweeps(sweeps):
    seen, options = [], {"maxiter": sweeps, "return_all": True}
    result = talweg.minimize(
        corner, np.full(4, -7.3), method="Powell", callback=seen.append, options=options
    )
    assert result.nit == len(seen) == len(result.allvecs) - 1 <= sweeps
    assert result.success or (result.nit, result.status) == (sweeps, 2)
    np.testing.assert_allclose(seen[-1], result.x, atol=1e-6)


def test_a_gradient_is_not_used():
    with pytest.warns(RuntimeWarning, match="does not use gradient"):
        result = talweg.minimize(lambda x: (bowl(x), -x), np.zeros(3), method="Powell", jac=True)
    np.testing.assert_allclose(result.x, [1, 2, 3])


def test_start_beside_the_domain():
    result = talweg.minimize(
        lambda x: bowl(x) if x[0] > 1.02 else np.inf, [1, 1, 1], method="Powell"
    )
    assert result.fun == pytest.approx(0.02**2, abs=1e-4)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize(
    ("limits", "answer"),
    [
        ({}, [1, 2]),
        ({"bounds": [(0, 5), (0, 1)]}, [1, 1]),
        ({"constraints": optimize.LinearConstraint([1, 1], 0, 1.5)}, [0, 1.5]),
        ({"constraints": optimize.NonlinearConstraint(lambda x: x[1] ** 3, 1, 1)}, [1, 1]),
    ],
)
def test_state_of_trust_constr(limits, answer, compile):
    states = []

    def done(x, state):
        states.append(state)
        np.testing.assert_allclose(state.grad, [2, 4] * (x - [1, 2]), atol=1e-5)
        assert state.niter == len(states) and np.isnan(state.tr_radius)
        return max(state.optimality, state.constr_violation) < 1e-5

    result = talweg.minimize(
        bowl, [4.0, 0.5], method="trust-constr", callback=done, compile=compile, **limits
    )
    assert result.status == 3
    np.testing.assert_allclose(result.x, answer, atol=1e-5)
