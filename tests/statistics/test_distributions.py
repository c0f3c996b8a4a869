import math

import pytest
from scipy import stats

from talweg._statistics.distributions import chi_square_tail, t_critical, t_two_sided

DEGREES = [1, 2, 3, 7, 48, 199, 200, 5000, 1e6, 3e8, 1e10, math.inf]


@pytest.mark.parametrize("dof", DEGREES)
def test_t_tails_keep_their_digits(dof):
    for t in [0, 1e-9, 0.3, 1, 1.7, 1.8, 2.601, 9.464, 30, 1e6]:
        assert t_two_sided(-t, dof) == pytest.approx(2 * stats.t.sf(t, dof), rel=1e-7, abs=1e-300)


@pytest.mark.parametrize("dof", DEGREES)
def test_t_quantiles(dof):
    for level in [0.01, 0.5, 0.6827, 0.95, 0.999, 1 - 1e-9]:
        assert t_critical(level, dof) == pytest.approx(stats.t.isf((1 - level) / 2, dof), rel=1e-7)


def test_closed_forms():
    assert t_two_sided(3, 1) == pytest.approx(1 - 2 * math.atan(3) / math.pi, rel=1e-14)
    assert t_two_sided(3, 2) == pytest.approx(1 - 3 / math.sqrt(11), rel=1e-14)
    assert chi_square_tail(90, 2) == pytest.approx(math.exp(-45), rel=1e-13, abs=0)


@pytest.mark.parametrize("dof", [1, 2, 5, 48, 1000, 10_000_000])
def test_chi_square_tails(dof):
    for tail in [0.999999, 0.9, 0.5, 0.3, 0.01, 1e-12, 1e-200]:
        found = chi_square_tail(stats.chi2.isf(tail, dof), dof)
        assert found == pytest.approx(tail, rel=1e-6, abs=0)


def test_edges():
    assert t_two_sided(math.inf, 3) == chi_square_tail(math.inf, 3) == 0
    assert chi_square_tail(0, 3) == 1
    assert all(map(math.isnan, [t_two_sided(math.nan, 3), t_two_sided(1, 0), t_critical(0.9, 0)]))
