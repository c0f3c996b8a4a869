import numpy as np

from talweg._core.derivatives import BlackBoxObjective


def test_a_remembered_value_does_not_bring_another_points_gradient():
    parts = (None, lambda x: (float(x @ x), 2 * x), True, None, None, (), ())
    here = np.array([1.0, 2.0])
    bowl = BlackBoxObjective((parts, here, False, None, None))
    bowl.value(here)
    bowl.hessian(np.array([5.0, 7.0]))
    assert bowl.value_and_gradient(here)[1].tolist() == [2, 4]
