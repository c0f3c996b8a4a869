"""A parameter that places a jump in an integrand has a derivative that no sample shows."""

import math

import numpy as np
import pytest

import talweg

integrate = pytest.importorskip("scipy.integrate")

STEPS = {
    "if": lambda u, edge: math.exp(-u) if u > edge else 0,
    "where": lambda u, edge: np.where(u > edge, np.exp(-u), 0.0),
    "mask": lambda u, edge: (u > edge) * np.exp(-u),
    "table": lambda u, edge: [0.0, math.exp(-u)][int(u > edge)],
    "kink": lambda u, edge: abs(u - edge),
}


def area(integrand, end=1):
    return lambda p: integrate.quad(integrand, 0, end, args=(p[0],))[0]


def test_a_parameter_that_is_only_compared_keeps_its_derivative():
    def fun(p):
        return integrate.quad(lambda u: np.exp(-u) if u > p[0] else 0, 0, 1)[0]

    assert talweg.gradient(fun, [0.7231]) == pytest.approx([-math.exp(-0.7231)], rel=1e-2)


# Halves and quarters are edges of panels; the last two lie outside the outermost nodes.
@pytest.mark.parametrize("edge", [0.7231, 0.5, 0.5004, 0.25, 0.001, 0.999])
@pytest.mark.parametrize("name", STEPS)
def test_a_jump_or_kink_is_refused_wherever_it_lies(name, edge):
    with pytest.raises(talweg.TraceError, match="smooth integrand"):
        talweg.compile(area(STEPS[name]), [edge])


@pytest.mark.parametrize("edge", [1.0, 3.0, 2.3, 12.0])
def test_a_jump_on_a_half_line_is_refused(edge):
    with pytest.raises(talweg.TraceError, match="smooth integrand"):
        talweg.compile(area(lambda u, edge: np.exp(-u) * (u < edge), math.inf), [edge])


@pytest.mark.parametrize("name", ["if", "where"])
def test_a_kernel_notices_a_jump_that_enters_the_range(name):
    kernel = talweg.compile(area(STEPS[name]), [-1.0])
    assert kernel([-0.5]) == pytest.approx(1 - math.exp(-1), rel=1e-14)
    for edge in (0.001, 0.5):
        with pytest.raises(talweg.TraceError, match="smooth integrand"):
            kernel.jacobian([edge])


def test_a_jump_in_a_double_integral_is_refused():
    def fun(p):
        return integrate.dblquad(lambda u, v: 1.0 if v > p[0] else 0.0, 0, 1, 0, 1)[0]

    with pytest.raises(talweg.TraceError, match="smooth integrand"):
        talweg.compile(fun, [0.3])


def test_a_jump_as_a_limit_has_its_exact_derivative():
    kernel = talweg.compile(lambda p: integrate.quad(lambda u: np.exp(-u), p[0], 1)[0], [0.5])
    assert kernel.jacobian([0.7]) == pytest.approx([-math.exp(-0.7)], rel=1e-13)


def test_a_jump_that_no_parameter_moves_is_left_to_scipy():
    def fun(p):
        return p[0] * integrate.quad(STEPS["if"], 0, 1, args=(0.3,), points=[0.3])[0]

    expected = math.exp(-0.3) - math.exp(-1)
    assert talweg.compile(fun, [2.0]).jacobian([3.0]) == pytest.approx([expected], rel=1e-13)


def test_cancellation_at_a_limit_is_not_taken_for_a_jump():
    kernel = talweg.compile(area(lambda u, k: (1 - np.cos(k * u)) / u**2), [1.0])
    sine_integral = pytest.importorskip("scipy.special").sici(1.2)[0]
    assert kernel.jacobian([1.2]) == pytest.approx([sine_integral], rel=1e-10)
