"""Functions with known minima, for the tests of minimization."""

import numpy as np

DESCENT_METHODS = [
    "gradient-descent",
    "momentum",
    "CG",
    "newton",
    "modified-newton",
    "Newton-CG",
    "trust-exact",
    "BFGS",
    "DFP",
    "SR1",
    "L-BFGS-B",
]
METHODS = [None, *DESCENT_METHODS, "Nelder-Mead"]
LINE_SEARCHES = ["strong-wolfe", "wolfe", "armijo", "exact", "fixed", "adaptive", "curvature"]


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def rosenbrock_gradient(x):
    valley = x[1:] - x[:-1] ** 2
    return np.append(-400 * x[:-1] * valley - 2 * (1 - x[:-1]), 0) + np.append(0, 200 * valley)


def powell(x):
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def bowl(x):
    return x[0] ** 2 - x[0] * x[1] + x[1] ** 2 + np.exp(x[1])


BOWL_BOTTOM = [-0.216281376, -0.432562752]
