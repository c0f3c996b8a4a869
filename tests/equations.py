"""The square systems of Moré, Garbow & Hillstrom (ACM TOMS 7, 1981), with their standard starts."""

import numpy as np


def rosenbrock(x):
    return np.array([1 - x[0], 10 * (x[1] - x[0] ** 2)])


def freudenstein_roth(x):
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


def powell_singular(x):
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def powell_badly_scaled(x):
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x[0]) + np.exp(-x[1]) - 1.0001])


def wood(x):
    a, b, c, d = x
    return np.array(
        [
            -200 * a * (b - a * a) - (1 - a),
            200 * (b - a * a) + 20.2 * (b - 1) + 19.8 * (d - 1),
            -180 * c * (d - c * c) - (1 - c),
            180 * (d - c * c) + 20.2 * (d - 1) + 19.8 * (b - 1),
        ]
    )


def helical_valley(x):
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + (0.5 if x[0] < 0 else 0.0)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def watson(x):
    """The gradient of Watson's sum of squares."""
    t, k = np.arange(1, 30)[:, None] / 29, np.arange(len(x))
    powers, slopes = t**k, k * t ** (k - 1.0)
    value = powers @ x
    misfit = slopes @ x - value**2 - 1
    last = x[1] - x[0] ** 2 - 1
    gradient = misfit @ slopes - 2 * (misfit * value) @ powers
    return gradient + (k == 0) * x[0] * (1 - 2 * last) + (k == 1) * last


def chebyquad(x):
    previous, current, means = 1.0, 2 * x - 1, []
    for degree in range(1, len(x) + 1):
        means.append(np.mean(current) + (0 if degree % 2 else 1 / (degree**2 - 1)))
        previous, current = current, 2 * (2 * x - 1) * current - previous
    return np.array(means)


def brown_almost_linear(x):
    return np.concatenate([x[:-1] + np.sum(x) - len(x) - 1, [np.prod(x) - 1]])


def grid(n):
    return np.arange(1, n + 1) / (n + 1)


def boundary_value(x):
    padded, t = np.concatenate([[0.0], x, [0.0]]), grid(len(x))
    return 2 * x - padded[:-2] - padded[2:] + t[0] ** 2 * (x + t + 1) ** 3 / 2


def integral_equation(x):
    t = grid(len(x))
    green = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] / 2 * (green @ (x + t + 1) ** 3)


def trigonometric(x):
    return len(x) - np.sum(np.cos(x)) + np.arange(1, len(x) + 1) * (1 - np.cos(x)) - np.sin(x)


def variably_dimensioned(x):
    k = np.arange(1, len(x) + 1)
    total = np.sum(k * (x - 1))
    return x - 1 + k * total * (1 + 2 * total**2)


def broyden_tridiagonal(x):
    padded = np.concatenate([[0.0], x, [0.0]])
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def broyden_banded(x):
    offset = np.subtract.outer(np.arange(len(x)), np.arange(len(x)))
    band = 1.0 * ((offset <= 5) & (offset >= -1) & (offset != 0))
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


SYSTEMS = [
    (rosenbrock, np.array([-1.2, 1])),
    (freudenstein_roth, np.array([0.5, -2])),
    (powell_singular, np.array([3.0, -1, 0, 1])),
    (powell_badly_scaled, np.array([0.0, 1])),
    (wood, np.array([-3.0, -1, -3, -1])),
    (helical_valley, np.array([-1.0, 0, 0])),
    *((watson, np.zeros(n)) for n in (6, 9)),
    *((chebyquad, grid(n)) for n in (5, 6, 7, 9)),
    *((brown_almost_linear, np.full(n, 0.5)) for n in (10, 30, 40)),
    (boundary_value, grid(10) * (grid(10) - 1)),
    *((integral_equation, grid(n) * (grid(n) - 1)) for n in (1, 10)),
    (trigonometric, np.full(10, 0.1)),
    (variably_dimensioned, 1 - np.arange(1, 11) / 10),
    (broyden_tridiagonal, -np.ones(10)),
    (broyden_banded, -np.ones(10)),
]


def far_start(start, factor):
    return start * factor if start.any() or factor == 1 else np.full(start.size, float(factor))
