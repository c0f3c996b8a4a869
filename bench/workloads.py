"""Twelve problems as SciPy users write them: plain NumPy, and no derivatives."""

import numpy as np
from problems import CurveFit, LinearProgram, Minimization, System


def rosenbrock_2():
    def f(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    def value_and_gradient(x):
        a, b = x.tolist()
        gap = b - a * a
        return 100 * gap**2 + (1 - a) ** 2, np.array([-400 * a * gap - 2 * (1 - a), 200 * gap])

    return Minimization(f, np.array([-1.2, 1.0]), value_and_gradient)


def rosenbrock(variables):
    def f(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    def value_and_gradient(x):
        head = x[:-1]
        gap, rest = x[1:] - head * head, 1 - head
        gradient = np.zeros(variables)
        gradient[:-1] = -400 * head * gap - 2 * rest
        gradient[1:] += 200 * gap
        return 100 * (gap @ gap) + rest @ rest, gradient

    return Minimization(f, np.zeros(variables), value_and_gradient)


def nelder_mead_powell():
    def f(x):
        a, b, c, d = x
        return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4

    return Minimization(f, np.array([3.0, -1.0, 0.0, 1.0]), method="Nelder-Mead")


def logistic_data(rows):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(rows, 20))
    return X, (rng.random(rows) < 1 / (1 + np.exp(-X @ rng.normal(0, 0.5, 20)))).astype(float)


def logistic(rows):
    X, y = logistic_data(rows)

    def f(b):
        z = X @ b
        return np.sum(np.log(1 + np.exp(z)) - y * z)

    def value_and_gradient(b):
        z = X @ b
        shrunk = np.exp(-np.abs(z))
        value = np.log(1 + shrunk).sum() + np.maximum(z, 0).sum() - y @ z
        return value, (np.where(z > 0, 1, shrunk) / (1 + shrunk) - y) @ X

    return Minimization(f, np.zeros(20), value_and_gradient)


def normal_mle_1000():
    from scipy import stats  # Slow to import, and memory.py starts many processes.

    rng = np.random.default_rng(2)
    t = rng.normal(3, 1, 1000)
    y = 1 + 3 * t + rng.normal(size=1000)

    def f(p):
        return -np.sum(stats.norm.logpdf(y, loc=p[0] + p[1] * t, scale=p[2]))

    def value_and_gradient(p):
        z = (y - p[0] - p[1] * t) / p[2]
        squares = z @ z
        value = squares / 2 + z.size * np.log(p[2] * np.sqrt(2 * np.pi))
        return value, np.array([-z.sum(), -(z @ t), z.size - squares]) / p[2]

    bounds = [(None, None), (None, None), (1e-6, None)]
    return Minimization(f, np.array([0.0, 1.0, 2.0]), value_and_gradient, bounds=bounds)


def peak(t, height, centre, width, floor):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + floor


def peak_fit(points):
    def model_and_slopes(t, height, centre, width, floor):
        u = (t - centre) / width
        bell = np.exp(-0.5 * u * u)
        by_centre = height / width * bell * u
        return height * bell + floor, np.array([bell, by_centre, by_centre * u, np.ones_like(t)])

    t = np.linspace(-5, 5, points)
    y = peak(t, 3, 0.4, 0.9, 0.5) + np.random.default_rng(3).normal(0, 0.1, points)
    return CurveFit(peak, model_and_slopes, t, y, np.array([1, 0, 1.5, 0]))


def bounded_decay_fit_500():
    def model(t, a, k, b, m):
        return a * np.exp(-k * t) + b * np.exp(-m * t)

    def model_and_slopes(t, a, k, b, m):
        fast, slow = np.exp(-k * t), np.exp(-m * t)
        return a * fast + b * slow, np.array([fast, -a * t * fast, slow, -b * t * slow])

    t = np.linspace(0, 10, 500)
    y = model(t, 4, 2, 1.5, 0.2) + np.random.default_rng(4).normal(0, 0.02, 500)
    return CurveFit(model, model_and_slopes, t, y, np.array([1, 1, 1, 0.1]), bounds=(0, 20))


def tridiagonal_system_200():
    edge = np.zeros(1)
    neighbours = -np.eye(200, k=-1) - 2 * np.eye(200, k=1)

    def f(x):
        padded = np.concatenate([edge, x, edge])
        return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1

    def jacobian(x):
        matrix = neighbours.copy()
        np.fill_diagonal(matrix, 3 - 4 * x)
        return matrix

    def value_and_gradient(x):
        residuals = f(x)
        half = (3 - 4 * x) * residuals
        half[:-1] -= residuals[1:]
        half[1:] -= 2 * residuals[:-1]
        return residuals @ residuals, 2 * half

    return System(f, -np.ones(200), jacobian, (1, 1), value_and_gradient)


def portfolio_30():
    rng = np.random.default_rng(5)
    returns = rng.normal(0.05, 1, (250, 30)) + rng.normal(size=(250, 1))
    mean, cov = returns.mean(axis=0), np.cov(returns.T)

    def f(w):
        return -(w @ mean) / np.sqrt(w @ cov @ w)

    def value_and_gradient(w):
        spread = cov @ w
        gain, risk = w @ mean, np.sqrt(w @ spread)
        return -gain / risk, gain / risk**3 * spread - mean / risk

    start = np.full(30, 1 / 30)
    return Minimization(f, start, value_and_gradient, bounds=[(0, 1)] * 30, sums_to_one=True)


def packing(rows, columns):
    rng = np.random.default_rng(6)
    A, b, c = rng.random((rows, columns)), 1 + rng.random(rows), -rng.random(columns)
    return LinearProgram(c, A, b)


WORKLOADS = {
    "rosenbrock_2": rosenbrock_2,
    "rosenbrock_100": lambda: rosenbrock(100),
    "nelder_mead_powell": nelder_mead_powell,
    "logistic_10000x20": lambda: logistic(10_000),
    "normal_mle_1000": normal_mle_1000,
    "peak_fit_200": lambda: peak_fit(200),
    "peak_fit_200000": lambda: peak_fit(200_000),
    "bounded_decay_fit_500": bounded_decay_fit_500,
    "tridiagonal_system_200": tridiagonal_system_200,
    "portfolio_30": portfolio_30,
    "lp_5x10": lambda: packing(5, 10),
    "lp_100x200": lambda: packing(100, 200),
}
