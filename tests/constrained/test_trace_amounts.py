"""Convex problems whose curvature is boundless at a bound, which the solution lies close to."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

import talweg


def least_gibbs_energy(atoms, energies, totals):
    """By the dual problem, in the elements' potentials."""
    normalized = {"type": "ineq", "fun": lambda u: -logsumexp(u @ atoms - energies)}
    start = np.full(len(atoms), -30.0)
    dual = minimize(
        lambda u: -totals @ u, start, constraints=normalized, tol=1e-12, options={"maxiter": 500}
    )
    return -dual.fun


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("least", [0, 1e-16, 1e-30, 1e-100])
def test_chemical_equilibrium(least):
    successes = 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        atoms = np.c_[2 * np.eye(3), random.integers(0, 4, (3, 6))]
        atoms[0, atoms.sum(axis=0) == 0] = 1
        energies, totals = random.normal(0, 8, 9), atoms @ random.random(9)
        result = talweg.minimize(
            lambda n, energies: n @ (energies + np.log(n / n.sum())),
            np.ones(9),
            args=(energies,),
            bounds=[(least, None)] * 9,
            constraints=talweg.LinearConstraint(atoms, totals, totals),
        )
        if result.success:
            truth = least_gibbs_energy(atoms, energies, totals)
            assert result.fun == pytest.approx(truth, rel=1e-6)
            successes += 1
    assert successes >= 18


@pytest.mark.parametrize("power", [0.5, 0.8])
def test_allocation_with_a_tiny_lower_bound(power):
    budget = {"type": "ineq", "fun": lambda x: 100 - x.sum()}
    for weights in np.random.default_rng(0).lognormal(0, 1, (20, 9)):
        shares = weights ** (1 / (1 - power))
        result = talweg.minimize(
            lambda x, weights: -weights @ x**power,
            np.ones(9),
            args=(weights,),
            bounds=[(1e-20, None)] * 9,
            constraints=budget,
        )
        assert result.success
        assert result.fun == pytest.approx(-weights @ (100 * shares / shares.sum()) ** power)
