"""What users can reach on talweg's objects is meant for them, and its examples run."""

import doctest
import inspect
import io
import pickle

import numpy as np
import pytest

import talweg

METHODS = {
    f"{owner.__name__}.{name}": member
    for owner in (getattr(talweg, name) for name in talweg.__all__)
    if inspect.isclass(owner)
    for name in vars(owner)
    if not name.startswith("_") and inspect.isfunction(member := getattr(owner, name))
}
PROGRAM = "ROWS\n N cost\n G need\nCOLUMNS\n x cost 3 need 2\nRHS\n need 8\nENDATA"


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


@pytest.mark.parametrize("name", METHODS)
def test_every_method_has_an_example_that_runs(name):
    text = inspect.getdoc(METHODS[name])
    test = doctest.DocTestParser().get_doctest(text, {"talweg": talweg}, name, name, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_a_fit_comes_only_from_fitting():
    with pytest.raises(TypeError, match=r"talweg\.fit"):
        talweg.Fit()


def test_a_tableau_shows_only_what_is_documented():
    tableau = talweg.Tableau([1], [[1]], [1])
    assert public(tableau) == {"history", "state", "pivot", "ratios", "step", "solve"}
    assert all(f"`{name}`" in talweg.Tableau.__doc__ for name in public(tableau.state))


def test_many_fits_keep_their_layout_to_themselves():
    fits = talweg.fit_many(lambda x, slope: slope * x, [1, 2], [[2, 4], [3, 6]])
    for result in (fits, pickle.loads(pickle.dumps(fits))):
        assert "layout" not in result
        np.testing.assert_allclose(result.params["slope"], [2, 3])


def test_the_matrix_of_a_program_multiplies_its_answer():
    program = talweg.read_mps(io.StringIO(PROGRAM))
    assert (program.A @ program.solve().x).tolist() == [8]
    with pytest.raises(ValueError, match="x must have shape"):
        program.A @ [1, 2]
