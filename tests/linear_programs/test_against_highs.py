"""Random programs, solved by the tableau and by SciPy's HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import random_programs
import talweg

peer = pytest.importorskip("scipy.optimize")
seeds = st.integers(0, 2**32 - 1)


def by_peer(program):
    # With presolve, HiGHS may only say "unbounded or infeasible".
    options = {"presolve": False, "mip_rel_gap": 0}
    result = peer.linprog(**program, options=options)
    if result.status == 4:
        feasible = peer.linprog(**program | {"c": 0 * program["c"]}, options=options).success
        result.status = 3 if feasible else 2
    return result


def stacked(program):
    A = np.vstack([program["A_ub"], program["A_eq"]])
    return A, np.concatenate([program["b_ub"], program["b_eq"]]), *program["bounds"].T


def assert_optimal(program, result):
    A, b, lower, upper = stacked(program)
    assert np.all((lower <= result.x) & (result.x <= upper))
    np.testing.assert_allclose(np.r_[result.slack, result.con], b - A @ result.x, atol=1e-9)
    assert np.all(result.slack > -1e-9) and np.all(abs(result.con) < 1e-9)
    y = np.r_[result.ineqlin.marginals, result.eqlin.marginals]
    priced = A.T @ y + result.lower.marginals + result.upper.marginals
    np.testing.assert_allclose(priced, program["c"], atol=1e-8)
    for part, sign in ((result.ineqlin, -1), (result.lower, 1), (result.upper, -1)):
        assert np.all(sign * part.marginals >= 0)
        assert np.all(abs(part.residual[part.marginals != 0]) < 1e-9)


def assert_contradiction(program, y):
    A, b, lower, upper = stacked(program)
    assert np.all(y[: program["b_ub"].size] <= 0)
    z = A.T @ y
    counts = abs(z) > 1e-9
    assert y @ b > z[counts] @ np.where(z > 0, upper, lower)[counts]


def assert_ray(program, ray):
    lower, upper = program["bounds"].T
    assert program["c"] @ ray < 0
    assert np.all(program["A_ub"] @ ray < 1e-9) and np.all(abs(program["A_eq"] @ ray) < 1e-9)
    assert np.all(np.isinf(upper[ray > 0])) and np.all(np.isinf(lower[ray < 0]))


def test_the_generator_covers_every_verdict():
    for integers in (False, True):
        programs = [random_programs.general(seed, integers=integers) for seed in range(60)]
        assert {talweg.linprog(**program).status for program in programs} == {0, 2, 3}


@settings(max_examples=100)
@given(seeds)
def test_linear_programs_agree_and_come_with_proof(seed):
    program = random_programs.general(seed)
    expected, result = by_peer(program), talweg.linprog(**program, method="simplex")
    assert result.status == expected.status
    if result.status == 0:
        assert result.fun == pytest.approx(expected.fun, rel=1e-8, abs=1e-8)
        assert_optimal(program, result)
    else:
        (assert_contradiction if result.status == 2 else assert_ray)(program, result.certificate)


@settings(max_examples=50)
@given(seeds, st.booleans())
def test_integer_programs_agree(seed, presolve):
    program = random_programs.general(seed, integers=True)
    expected = by_peer(program)
    result = talweg.linprog(**program, method="simplex", options={"presolve": presolve})
    assert result.status == expected.status
    if result.success:
        assert result.fun == pytest.approx(expected.fun, rel=1e-5, abs=2e-5)
        whole = result.x[program["integrality"] % 2 == 1]
        assert np.array_equal(whole, whole.round())
        assert np.all(program["A_ub"] @ result.x <= program["b_ub"] + 1e-8)
        np.testing.assert_allclose(program["A_eq"] @ result.x, program["b_eq"], atol=1e-8)


@settings(max_examples=120)
@given(seeds, st.booleans())
def test_the_verdict_does_not_depend_on_the_units(seed, integers):
    program = random_programs.general(seed, integers=integers)
    scaled, factor = random_programs.in_other_units(program, seed, decades=5)
    expected = talweg.linprog(**program, method="simplex")
    result = talweg.linprog(**scaled, method="simplex")
    assert result.status == expected.status
    if result.success:
        assert result.fun / factor == pytest.approx(expected.fun, rel=2e-6, abs=1e-7)


@pytest.mark.parametrize("family", random_programs.FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_cuts_and_heuristics_keep_the_optimum(family, seed):
    program = family(seed, 18)
    result = talweg.linprog(**program, method="simplex")
    assert result.success
    assert result.fun == pytest.approx(peer.linprog(**program, options={"mip_rel_gap": 0}).fun)
