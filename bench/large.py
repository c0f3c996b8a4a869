"""Large solves by size. Each gives a call, which returns the iterations or steps that it took."""

import numpy as np
import workloads
from timing import require

import talweg

PEAK_START = [2.0, 0.0, 1.2, 0.3]


def peak_fit(points):
    problem = workloads.peak_fit(points)

    def solve():
        found, _, details, _, _ = talweg.curve_fit(
            problem.model, problem.t, problem.y, problem.start, full_output=True
        )
        require(np.allclose(found, [3, 0.4, 0.9, 0.5], atol=0.02), "the fit missed the peak")
        return details["nfev"]

    return solve


def peak_model(points):
    t = np.linspace(-5, 5, points)
    return lambda: workloads.peak(t, 3, 0.4, 0.9, 0.5)


def logistic(rows):
    problem = workloads.logistic(rows)

    def solve():
        result = talweg.minimize(problem.fun, problem.start)
        require(result.success, result.message)
        return result.nit

    return solve


def limited_memory(variables, iterations=50, **settings):
    problem = workloads.rosenbrock(variables)
    options = {"maxiter": iterations, "maxfun": 100 * iterations}

    def solve():
        result = talweg.minimize(
            problem.fun, problem.start, method="L-BFGS-B", options=options, **settings
        )
        require(result.nit == iterations, result.message)
        return result.nit

    return solve


def traced_loop(steps):
    def f(p):
        rate, ceiling = p
        size = 0.1
        for _ in range(steps):
            size = size + rate * size * (1 - size / ceiling) / steps
        return size

    def trace():
        kernel = talweg.compile(f, [2.0, 1.0])
        require(abs(kernel([2.0, 1.0]) - 1 / (1 + 9 * np.exp(-2))) < 1e-3, "the kernel is wrong")
        return 1

    return trace


def peaks(rows):
    """The 64 abscissae, and a noisy Gaussian peak in each row."""
    rng = np.random.default_rng(13)
    t = np.linspace(-5, 5, 64)
    truth = rng.uniform([2, -0.5, 0.8, 0], [4, 0.5, 1.4, 1], (rows, 4))
    return t, workloads.peak(t, *truth.T[..., None]) + rng.normal(0, 0.1, (rows, 64))


def fit_many(rows, **settings):
    t, Y = peaks(rows)

    def solve():
        fits = talweg.fit_many(workloads.peak, t, Y, PEAK_START, **settings)
        require(fits.success.all(), "a row of fit_many failed")
        return 1

    return solve


def tall_system(rows):
    rng = np.random.default_rng(14)
    A = rng.normal(size=(rows, 50))
    return A, A @ rng.normal(size=50) + rng.normal(size=rows)
