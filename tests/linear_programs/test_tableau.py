from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import talweg


def boatyard(**keywords):
    uses = [[2, 1, 3], [1, 1, 1]]
    return talweg.Tableau([5000, 4000, 6000], uses, [52, 25], maximize=True, **keywords)


def test_boatyard_takes_two_pivots():
    tableau = boatyard()
    assert tableau.ratios("x3") == [Fraction(52, 3), 25]
    assert tableau.step().rhs == (Fraction(52, 3), Fraction(23, 3))
    assert tableau.step().rhs == (Fraction(27, 2), Fraction(23, 2))
    assert tableau.step() is None
    assert (tableau.state.fun, tableau.state.shadow_prices) == (127_000, (1000, 3000))
    assert [state.pivot for state in tableau.history] == [(0, 2), (1, 1), None]
    result = tableau.solve()
    assert (result.success, result.nit, result.x.tolist()) == (True, 2, [0, 11.5, 13.5])


def test_printing_shows_the_pivot_and_the_ratio_test():
    tableau = boatyard()
    tableau.solve()
    assert str(tableau.history[0]).splitlines() == [
        "basis     x1     x2     x3  s1  s2 | rhs  ratio",
        "s1         2      1    [3]   1   0 |  52   52/3",
        "s2         1      1      1   0   1 |  25     25",
        "-----------------------------------+-----------",
        "z      -5000  -4000  -6000   0   0 |   0",
        "x3 enters and s1 leaves.",
    ]
    assert str(tableau).endswith("Optimal: z = 127000 at x1 = 0, x2 = 23/2, x3 = 27/2.")


def test_names_stay_text_in_a_notebook():
    tableau = boatyard(names=["<b>", "a&b", "c"])
    tableau.solve()
    html = tableau._repr_html_()
    assert "<td>27/2</td>" in html and "&lt;b&gt;" in html and "<b>" not in html


def test_an_unwise_pivot_is_allowed_and_can_be_recovered_from():
    tableau = boatyard()
    assert tableau.pivot("s2", "x3").rhs == (-23, 25)
    assert "not feasible" in str(tableau)
    assert tableau.solve().fun == 127_000


def test_numbers_are_read_as_written():
    tableau = talweg.Tableau([0.1, 1 / 3, "2/7"], np.array([[1e-9, 2, 3]]), [Fraction(5, 3)])
    assert tableau.state.reduced_costs[:3] == (Fraction(1, 10), Fraction(1, 3), Fraction(2, 7))
    assert tableau.state.body[0][0] == Fraction(1, 10**9)


def test_beales_cycle_is_shown_and_then_left():
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    tableau = talweg.Tableau([-0.75, 150, -0.02, 6], A, [0, 0, 1])
    assert tableau.solve().fun == -0.05
    assert tableau.history[6].basis == tableau.history[0].basis


@given(st.integers(0, 2**32 - 1))
def test_agrees_with_linprog(seed):
    rng = np.random.default_rng(seed)
    c, A, b = rng.integers(-4, 4, 4), rng.integers(-3, 5, (4, 4)), rng.integers(-3, 6, 4)
    result, expected = talweg.Tableau(c, A, b).solve(), talweg.linprog(c, A, b)
    assert result.status == expected.status
    if result.success:
        assert result.fun == pytest.approx(expected.fun) == result.ineqlin.marginals @ b


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: boatyard().pivot(0, "s2"), "entry is zero"),
        (lambda: boatyard().pivot(2, 0), "row must be from 0 to 1"),
        (lambda: boatyard().pivot(0, "y"), "No column is named"),
        (lambda: boatyard(names="aab"), "3 different names"),
        (lambda: talweg.Tableau([1, 2], [[1]], [1]), "A_ub must have shape"),
        (lambda: talweg.Tableau([np.inf], [[1]], [1]), "c must hold finite"),
    ],
)
def test_bad_input_is_named(action, cause):
    with pytest.raises(ValueError, match=cause):
        action()
