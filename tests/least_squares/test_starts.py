"""Fits with no start or with one on a bound, and data in awkward types."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import talweg


def saturation(x, top, half):
    return top * x / (half + x)


def peak(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2)


def decay(x, height, life):
    return height * np.exp(-x / life)


def power(x, factor, exponent, floor):
    return factor * x**exponent + floor


@pytest.mark.parametrize(
    ("model", "x", "truth"),
    [
        (saturation, np.linspace(0.002, 0.1, 20), [200, 0.007]),
        (peak, np.linspace(480, 520, 60), [10, 498, 4]),
        (power, np.linspace(1, 1000, 40), [50, -0.5, 2]),
    ],
)
@pytest.mark.parametrize("sigma", [None, 0.1])
def test_without_a_start_the_data_suggest_one(model, x, truth, sigma):
    y = model(x, *truth)
    for found in (talweg.curve_fit(model, x, y, sigma=sigma)[0], talweg.fit(model, x, y).x):
        assert_allclose(np.abs(found), np.abs(truth), rtol=1e-6)


def test_a_formula_without_a_start_gives_the_estimates_of_r():
    # Treloar's treated cells, which are R's Puromycin data.
    rate = [76, 47, 97, 107, 123, 139, 159, 152, 191, 201, 207, 200]
    table = {"dose": np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2), "rate": rate}
    fit = talweg.fit("rate ~ top*dose/(half + dose)", table)
    assert_allclose(fit.x, [212.7, 0.06412], rtol=1e-4)


def test_the_middle_of_wide_bounds_is_not_the_only_start():
    x = np.linspace(0, 5, 20)
    y = 3 * np.exp(-0.7 * x)
    found, _ = talweg.curve_fit(lambda x, a, k: a * np.exp(-k * x), x, y, bounds=(0, 1e6))
    assert_allclose(found, [3, 0.7])


def test_a_given_start_is_the_only_one():
    x = np.linspace(480, 520, 60)
    with pytest.raises(RuntimeError, match="do not respond"):
        talweg.curve_fit(peak, x, peak(x, 10, 498, 4), [1, 1, 1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("compile", ["auto", False])
def test_a_start_on_a_bound_where_the_model_is_undefined(compile):
    x = np.arange(9.0)
    found, _ = talweg.curve_fit(decay, x, decay(x, 2, 3), [0, 0], bounds=(0, 10), compile=compile)
    assert_allclose(found, [2, 3])
    with pytest.raises(ValueError, match="not finite"):
        talweg.least_squares(lambda p: np.log(p - 5), [0], bounds=(0, 10), compile=compile)


def test_masked_observations_are_left_out():
    x = np.ma.array([0, 1, 2, 3, 4, 5], mask=[1, 0, 0, 0, 0, 0])
    y = np.ma.array([-99, 3, 999, 7, 9, 11], mask=[0, 0, 1, 0, 0, 0])
    found, _, details, *_ = talweg.curve_fit(
        lambda x, a, b: a * x + b, x, y, sigma=np.ones(6), full_output=True
    )
    assert_allclose(found, [2, 1])
    assert details["fvec"].size == 4


@pytest.mark.parametrize("kind", ["int16", "object"])
def test_a_column_is_computed_with_as_floats(kind):
    pd = pytest.importorskip("pandas")
    x = np.arange(10.0, 300, 10)
    column = pd.Series(x).astype(kind)
    found, _ = talweg.curve_fit(lambda x, a, b: a * x**2 + b * np.log(x), column, x**2 + np.log(x))
    assert_allclose(found, [1, 1], rtol=1e-6)


def test_a_column_of_indices_stays_one():
    pd = pytest.importorskip("pandas")
    groups = pd.Series([0, 0, 1, 1])
    found, _ = talweg.curve_fit(lambda g, a, b: np.array([a, b])[g], groups, [1, 3, 5, 7])
    assert_allclose(found, [2, 6])
