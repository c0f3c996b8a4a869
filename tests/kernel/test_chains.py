"""Long loops run their arithmetic in registers, and must give what the separate steps give."""

import operator

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import talweg

ROWS = 3 * 256 + 37  # Whole blocks are chained, and the rest is not.
BINARY = [operator.add, operator.sub, operator.mul, operator.truediv]
# The last two end a chain.
EXACT = [
    *BINARY,
    lambda a, b: -a,
    lambda a, b: a * a,
    lambda a, b: abs(a),
    lambda a, b: np.floor(a),
]
SMOOTH = [
    *EXACT[:3],
    *EXACT[4:6],
    lambda a, b: a / (2 + b * b),
    lambda a, b: np.exp(-a * a),
    lambda a, b: np.sin(a),
]


def programs(operations):
    """Each step reads two earlier values, counted from the latest."""
    back = st.integers(0, 3) | st.integers(0, 20)
    return st.lists(st.tuples(st.sampled_from(operations), back, back), min_size=2, max_size=12)


def evaluate(program, values):
    for operation, a, b in program:
        values.append(operation(values[-1 - a % len(values)], values[-1 - b % len(values)]))
    return values


@given(programs(EXACT), st.integers(0, 99))
def test_values_equal_numpys_to_the_last_bit(program, seed):
    def f(x):
        u, v = x[2 : 2 + ROWS], x[2 + ROWS :]
        *_, first, second, third = evaluate(program, [x[0], x[1], u, v])
        return first + u + second * third

    random = np.random.default_rng(seed)
    x = random.normal(size=2 + 2 * ROWS)
    with np.errstate(all="ignore"):
        kernel = talweg.compile(f, x)
        odd = random.random(x.size) < 0.1
        x[odd] = random.choice([0, np.inf, -np.inf, np.nan], odd.sum())
        np.testing.assert_array_equal(kernel(x), f(x))


@given(programs(SMOOTH), st.integers(0, 99))
def test_sums_and_gradients_equal_numpys_by_complex_steps(program, seed):
    t, y = np.random.default_rng(seed).uniform(-1, 1, (2, ROWS))

    def f(p):
        *_, first, second, third = evaluate(program, [p[0], t, p[1] * y, p[2] - t])
        return np.sum(first * t) + np.sum((second - y) ** 2) + np.sum(third * first + y)

    p = np.array([0.7, -0.4, 0.2])
    kernel, expected = talweg.compile(f, p), [f(p + 1e-30j * row).imag * 1e30 for row in np.eye(3)]
    np.testing.assert_allclose(kernel(p), f(p), rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(kernel.jacobian(p), expected, rtol=1e-9, atol=1e-9)


def test_nan_on_the_unused_side_spoils_no_sum():
    t = np.linspace(-1, 1, ROWS)

    def f(p):
        return np.sum(np.where(t > 0, p[0] * np.sqrt(t) + np.exp(p[1] * np.log(t)), 0))

    with np.errstate(all="ignore"):
        found = talweg.compile(f, [1.0, 2.0]).jacobian([1.0, 2.0])
    used = t[t > 0]
    np.testing.assert_allclose(found, [np.sqrt(used).sum(), used**2 @ np.log(used)], rtol=1e-12)
