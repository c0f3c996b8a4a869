"""The plots draw the right numbers."""

import doctest
import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import talweg
from cars import DIST, SPEED
from talweg import plot

matplotlib.use("Agg")
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def bowl(x):
    return np.sum(np.arange(1, len(x) + 1) * (x - 1) ** 2)


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_xydata()


@pytest.mark.parametrize("name", plot.__all__)
def test_each_docstring_example(name):
    tests = doctest.DocTestFinder().find(getattr(plot, name), globs={"talweg": talweg})
    outcome = doctest.DocTestRunner().run(tests[0])
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_contours_of_any_two_coordinates_on_given_axes():
    run = talweg.minimize(bowl, [3, 4, 5, 6], history=True)
    given = pyplot.subplots()[1]
    ax = plot.contours(bowl, {"run": run}, coordinates=(3, 1), ax=given)
    assert ax is given
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x[3]", "x[1]")
    np.testing.assert_array_equal(line(ax, "run"), run.history.x[:, [3, 1]])


def test_the_wolfe_region_of_a_parabola():
    # Along -2 from 1, x^2 has slope -4 (1 - 2a): at most half the first between 1/4 and 3/4.
    ax = plot.line_search(lambda x: x[0] ** 2, [1.0], c2=0.5)
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    np.testing.assert_allclose([shaded.min(), shaded.max()], [0.25, 0.75], atol=0.005)


def test_a_fit_with_a_name_that_looks_like_mathematics():
    result = talweg.fit("dist ~ a + b*speed", data={"speed": SPEED, "dist": DIST})
    ax = plot.fit(result)
    x, y = line(ax, "fit").T
    np.testing.assert_allclose(y, -17.579094891 + 3.932408759 * x, atol=1e-6)
    assert (ax.get_ylabel(), ax.residuals.get_xlabel()) == ("dist", "speed")
    run = talweg.minimize(bowl, [3, 4], history=True)
    plot.convergence({r"$\nonsense$": run}).figure.savefig(io.BytesIO())


def test_the_feasible_region_has_the_right_vertices():
    tableau = talweg.Tableau([3, 5], [[1, 0], [0, 2], [3, 2]], [4, 12, 18], maximize=True)
    tableau.solve()
    ax = plot.feasible_region(tableau)
    vertices = {tuple(vertex) for vertex in ax.patches[0].get_xy().round(9).tolist()}
    assert vertices == {(0, 0), (4, 0), (4, 3), (2, 6), (0, 6)}
    assert line(ax, "simplex path").tolist() == [[0, 0], [0, 6], [2, 6]]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="history=True"):
        plot.contours(bowl, talweg.minimize(bowl, [3, 4]))
    with pytest.raises(ValueError, match="coordinates"):
        plot.contours(bowl, talweg.minimize(bowl, [3, 4], history=True), coordinates=(0, 2))
    with pytest.raises(ValueError, match="downhill"):
        plot.line_search(bowl, [3, 4], [1, 1])
    with pytest.raises(TypeError, match="Fit"):
        plot.fit(talweg.minimize(bowl, [3, 4]))


def test_the_prediction_band_of_a_weighted_fit_passes_through_the_intervals_at_the_data():
    weights = np.where(SPEED == 4, 0, 1 / SPEED)
    fit = talweg.fit(lambda x, a, b: a + b * x, SPEED, DIST, weights=weights)
    outline = plot.fit(fit, interval="prediction").collections[0].get_paths()[0].vertices
    top = fit.predict([25], "prediction", weights=1 / 25).upper[0]
    assert outline.max(axis=0) == pytest.approx([25, top]) and outline[:, 0].min() == 7


def test_the_runs_of_compare_and_multistart_are_drawn():
    runs = talweg.compare(bowl, [3, 3], ["BFGS", "CG"], history=True)
    assert plot.convergence(runs).get_legend_handles_labels()[1] == ["BFGS", "CG"]
    found = talweg.multistart(bowl, [[3, 3], [0, 4]], history=True)
    assert line(plot.contours(bowl, found), "optimum 1")[-1] == pytest.approx([1, 1])
