"""Every array argument, in every awkward form, works or is refused by name."""

import inspect
import re
import warnings

import numpy as np
import pytest

import talweg
from everyday import CALLS, START, T, Y, misfit, valley, valley_gradient

ARGUMENTS = [
    pytest.param(call, name, parameter.default, id=f"{label}-{name}")
    for label, call in CALLS.items()
    for name, parameter in inspect.signature(call).parameters.items()
]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


SAME_VALUES = {
    "strided": lambda array: np.repeat(array, 3, axis=-1)[..., ::3],
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "column-major": lambda array: np.array(array, order="F"),
    "read-only": read_only,
    "byte-swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": unaligned,
    "nothing masked": lambda array: np.ma.array(array.copy(), mask=False),
    "long double": lambda array: array.astype(np.longdouble),
}


OTHER_NAMES = {
    "lb": "bounds",
    "ub": "bounds|constraints?",
    "A": "constraints?",
    "epsilon": "difference step",
}


def names(error, *arguments):
    """Whether the message names one of the arguments, or the object that it is part of."""
    choices = [*arguments, *(OTHER_NAMES[name] for name in arguments if name in OTHER_NAMES)]
    return re.search(rf"\b({'|'.join(choices)})\b", str(error))


@pytest.mark.parametrize(("call", "name", "array"), ARGUMENTS)
def test_the_layout_does_not_matter(call, name, array):
    expected = call()
    for layout, convert in SAME_VALUES.items():
        given = convert(array)
        np.testing.assert_allclose(call(**{name: given}), expected, rtol=1e-6, err_msg=layout)
        np.testing.assert_array_equal(given, array, err_msg=f"{layout} was changed")


@pytest.mark.parametrize(("call", "name", "array"), ARGUMENTS)
def test_a_masked_entry_is_never_read(call, name, array):
    mask = np.arange(array.size).reshape(array.shape) == 1
    outcomes = []
    for hidden in (0.25, 77.0):
        try:
            outcomes.append(call(**{name: np.ma.array(np.where(mask, hidden, array), mask=mask)}))
        except (ValueError, TypeError) as error:
            assert names(error, name), error
            assert re.search("masked|missing", str(error)), error
            return
    np.testing.assert_array_equal(*outcomes)
    assert not np.array_equal(outcomes[0], call())


@pytest.mark.parametrize("form", ["empty", "0-d"])
@pytest.mark.parametrize(("call", "name", "array"), ARGUMENTS)
def test_a_degenerate_array_works_or_is_refused_by_name(call, name, array, form):
    given = array[:0] if form == "empty" else np.array(array.flat[0])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", talweg.OptimizeWarning)
            call(**{name: given})
    except (ValueError, TypeError, IndexError, talweg.TraceError) as error:
        # These two go to the user's function as they are, and it is the function that objects.
        if (form == "0-d" and array is START) or (name in ("x", "xdata") and array is T):
            return
        assert isinstance(error, ValueError | TypeError)
        # Where two shapes disagree, either may be named.
        others = inspect.signature(call).parameters if "shape" in str(error) else ()
        assert names(error, name, *others), error


@pytest.mark.parametrize("compiled", ["auto", False])
@pytest.mark.parametrize("layout", SAME_VALUES)
def test_a_function_may_read_and_return_any_layout(layout, compiled):
    convert = SAME_VALUES[layout]
    expected = talweg.least_squares(misfit, START, args=(T, Y)).x
    found = talweg.least_squares(misfit, START, args=(convert(T), convert(Y)), compile=compiled)
    np.testing.assert_allclose(found.x, expected, rtol=1e-6)
    found = talweg.least_squares(lambda p: convert(misfit(p, T, Y)), START, compile=compiled)
    np.testing.assert_allclose(found.x, expected, rtol=1e-6)
    found = talweg.minimize(
        valley, START, jac=lambda x: convert(valley_gradient(x)), compile=compiled
    )
    np.testing.assert_allclose(found.x, [1, 1], rtol=1e-5)


def test_a_function_of_masked_data_skips_what_is_masked():
    data = np.ma.array([1.0, 2.0, 1000.0, 6.0], mask=[0, 0, 1, 0])
    assert talweg.minimize(lambda x: np.sum((data - x[0]) ** 2), [0.0]).x == pytest.approx([3])
