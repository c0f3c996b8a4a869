"""NIST's certified regressions."""

import numpy as np
import pytest

import talweg
from nist_sets import LINEAR, NONLINEAR, digits, read_linear, read_nonlinear


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("compile, wanted", [(True, 6.5), (False, 5.5)])
@pytest.mark.parametrize("name", NONLINEAR)
def test_nonlinear_sets_at_default_settings(reference_data, name, compile, wanted):
    x, y, starts, values, errors = read_nonlinear(reference_data, name)
    for start in starts:
        found, covariance = talweg.curve_fit(NONLINEAR[name], x, y, start, compile=compile)
        assert digits(found, values) >= wanted
        # Lanczos1's residuals are at the level of rounding, and so have only a few digits.
        assert digits(np.sqrt(covariance.diagonal()), errors) >= (2 if name == "Lanczos1" else 4)


@pytest.mark.parametrize("method", ["auto", "qr", "svd"])
@pytest.mark.parametrize("name", LINEAR)
def test_linear_sets_are_as_accurate_as_numpy(reference_data, name, method):
    design, y, values, errors = read_linear(reference_data, name)
    result = talweg.lstsq(design, y, method)
    peer = np.linalg.lstsq(design, y, rcond=None)[0]
    assert digits(result.x, values) >= max(digits(peer, values) - 0.5, 7)
    assert result.rank == len(values)
    np.testing.assert_allclose(result.stderr, errors, rtol=1e-6, atol=1e-9 * (errors[0] == 0))


def test_cholesky_refuses_filip(reference_data):
    design, y, *_ = read_linear(reference_data, "Filip")
    with pytest.raises(np.linalg.LinAlgError, match="ill conditioned"):
        talweg.lstsq(design, y, "cholesky")
