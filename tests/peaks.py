"""Noisy Gaussian peaks. Worker processes import the functions here by name."""

import math

import numpy as np

X = np.linspace(-5, 5, 64)
START = {"height": 2.0, "centre": 0.0, "width": 1.0, "base": 0.0}


def peak(x, height, centre, width, base):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + base


def opaque_peak(x, height, centre, width, base):
    """Passing through text keeps it from compiling."""
    return peak(x, height, centre, float.fromhex(float(width).hex()), base)


def peaks(rows, seed=0):
    random = np.random.default_rng(seed)
    truth = random.uniform([1, -1, 0.7, -0.5], [3, 1, 1.5, 0.5], (rows, 4))
    return peak(X, *truth.T[:, :, None]) + random.normal(0, 0.05, (rows, X.size))


def wells(x):
    """Himmelblau's function, with four minima of value zero."""
    return math.pow(x[0] ** 2 + x[1] - 11, 2) + math.pow(x[0] + x[1] ** 2 - 7, 2)
