import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import talweg
from peaks import wells
from talweg._batch.multistart import halton

BOX = [(-5, 5), (-5, 5)]


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def test_income_with_a_tax_threshold():
    def income(n):
        return 100 * n[0] - 0.8 * n[0] ** 2 - (400 if n[0] > 50 else 0)

    found = talweg.multistart(income, 30, bounds=[(0, 100)], maximize=True)
    ends = [(optimum.x[0], optimum.fun) for optimum in found.optima]
    assert_allclose(ends, [(50, 3000), (62.5, 2725)], rtol=1e-6)
    assert found.fun == pytest.approx(3000) and "2 distinct maxima" in repr(found)


@pytest.mark.parametrize(("unit", "height"), [(1, 1), (1e-9, 1e12), (1e7, 1e-12)])
def test_equal_minima_are_told_apart_in_any_units(unit, height):
    found = talweg.multistart(lambda x: height * wells(x / unit), 40, bounds=np.multiply(BOX, unit))
    points = sorted((optimum.x / unit).tolist() for optimum in found.optima)
    expected = [(-3.779310, -3.283186), (-2.805118, 3.131313), (3, 2), (3.584428, -1.848127)]
    assert_allclose(points, expected, atol=1e-5)
    assert found.counts.sum() == 40
    for optimum in found.optima:
        assert_allclose(
            [found.runs[k].x for k in optimum.indices], [optimum.x] * optimum.count, 1e-5
        )


def test_a_flat_minimum_counts_once():
    found = talweg.multistart(lambda x: (x[0] - 1) ** 6 + (x[0] - x[1]) ** 2, 20, bounds=BOX)
    assert found.counts.tolist() == [20]


def test_constraints_and_arguments_are_passed_on():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    found = talweg.multistart(
        lambda x, k: x[0] ** 2 + k * x[1] ** 2, 12, 3, bounds=BOX, constraints=circle
    )
    assert_allclose(sorted(optimum.x[0] for optimum in found.optima), [-1, 1], atol=1e-6)


def test_a_better_failure_is_not_hidden():
    found = talweg.multistart(lambda x: x[0] ** 3 - 3 * x[0], [0.5, -3])
    assert_allclose(found.x, [1], rtol=1e-6)
    assert "runs[1] failed at the better value" in found.message and "1 FAILED" in repr(found)
    assert not talweg.multistart(lambda x: x[0], [0, 1]).success


def test_the_sample_is_seeded_and_fills_the_space():
    first, again, other = (
        talweg.multistart(wells, 4, bounds=BOX, seed=s).starts for s in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).all()
    random = np.random.default_rng(0)
    assert qmc.discrepancy(halton(200, 4, random)) < qmc.discrepancy(random.random((200, 4))) / 5
    with pytest.raises(ValueError, match="bounds must be finite"):
        talweg.multistart(wells, 4, bounds=[(0, 1), (0, None)])


def test_ctrl_c_keeps_the_finished_runs():
    def impatient(x):
        if x[0] == 4:
            raise KeyboardInterrupt
        return (x[0] - 1) ** 2

    with pytest.raises(KeyboardInterrupt) as caught:
        talweg.multistart(impatient, [0, 2, 4, 6], compile=False)
    assert caught.value.partial.counts.tolist() == [2] and caught.value.partial.runs[2] is None


def test_methods_agree():
    table = talweg.compare(rosenbrock, [-1.2, 1])
    assert table.agree and len(table.results) == 6 and "All 6 methods agree" in repr(table)
    assert all(run.seconds > 0 and run.method == name for name, run in table.results.items())
    assert talweg.compare(rosenbrock, [0, 0], bounds=[(-1, 0.5), (-1, 1)]).agree


def test_failure_and_disagreement_are_named():
    table = talweg.compare(rosenbrock, [-1.2, 1], ["gradient-descent", "BFGS"], maxiter=100)
    assert not table.agree and table.best == "BFGS" and "Failed: gradient-descent" in table.message
    table = talweg.compare(lambda x: np.sin(40 * x[0]) + x[0] ** 2, [3.0])
    for run in table.results.values():
        assert run.agrees == (abs(run.x[0] - table.x[0]) < 0.01)
    assert not table.agree and "Converged elsewhere" in table.message


def test_results_are_stored_and_shown():
    for result in (talweg.multistart(wells, 8, bounds=BOX), talweg.compare(rosenbrock, [0, 0])):
        stored = pickle.loads(pickle.dumps(result))
        assert type(stored) is type(result) and repr(stored) == repr(result)
        assert "<table>" in stored._repr_html_()


def test_an_iterator_serves_every_run():
    table = talweg.compare(lambda x: x @ x, [2, 2], bounds=zip([1, 1], [3, 3], strict=True))
    assert [run.fun for run in table.results.values()] == pytest.approx([2, 2, 2])
    floors = ({"type": "ineq", "fun": lambda x, i=i: x[i] - 1} for i in range(2))
    found = talweg.multistart(lambda x: x @ x, [[2, 2], [3, 5]], constraints=floors)
    assert [run.fun for run in found.runs] == pytest.approx([2, 2])
