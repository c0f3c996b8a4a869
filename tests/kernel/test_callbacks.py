"""Callbacks that read what a function stores, or edit its data."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg


def valley(x):
    return (x[0] - 1.5) ** 2 + 3 * (x[1] - x[0] ** 2) ** 2


def test_a_callback_reads_the_state_of_its_own_iterate():
    state, seen = SimpleNamespace(), []

    def cost(x):
        state.value = valley(x)
        return state.value

    result = talweg.minimize(cost, [-1, 1.5], callback=lambda x: seen.append((state.value, x)))
    assert result.execution == "compiled"
    assert_allclose([value for value, _ in seen], [valley(x) for _, x in seen])


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("method", [None, "L-BFGS-B", "CG", "Nelder-Mead"])
def test_a_callback_may_raise_a_penalty(method, compile):
    weight = np.zeros(1)
    result = talweg.minimize(
        lambda x: (x[0] - 1) ** 2 + weight[0] * x[0] ** 2,
        [0.0],
        method=method,
        callback=lambda x: weight.fill(1),
        compile=compile,
    )
    assert result.success
    assert_allclose([result.x[0], result.fun], 0.5, rtol=1e-5)


def test_an_edit_after_the_last_step_is_seen():
    shift = np.zeros(1)
    fit = talweg.least_squares(lambda x: x - 1 - shift, [0.0], callback=lambda x: shift.fill(1))
    assert_allclose(fit.x, [2])

    shift[0] = 0
    floor = {"type": "ineq", "fun": lambda x: x[0] - 1 - shift[0]}
    result = talweg.minimize(
        lambda x: x @ x, [3, 4], constraints=floor, callback=lambda x: shift.fill(1)
    )
    assert_allclose(result.x, [2, 0], atol=1e-7)
