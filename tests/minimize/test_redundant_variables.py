"""A softmax ignores a shift and a ratio ignores a scale, so their slopes that way are rounding."""

import numpy as np
import pytest

import talweg

METHODS = [None, "BFGS", "L-BFGS-B", "CG", "Newton-CG", "trust-exact", "newton"]


class Entropy:
    """The dual of a maximum-entropy problem whose first feature is constant."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.features = np.column_stack([np.ones(6), rng.normal(size=(6, 2))])
        self.solution = np.append(0, rng.normal(size=2) / 2)
        self.means = np.append(1, self.shares(self.solution) @ self.features[:, 1:])

    def shares(self, x):
        weights = np.exp(self.features @ x)
        return weights / weights.sum()

    def value(self, x):
        return np.log(np.exp(self.features @ x).sum()) - self.means @ x

    def gradient(self, x):
        return self.shares(x) @ self.features - self.means

    def hessian(self, x):
        shares = self.shares(x)
        return (self.features.T * shares) @ (self.features - shares @ self.features)


@pytest.mark.parametrize("given", [0, 1, 2], ids=["traced", "gradient", "hessian"])
@pytest.mark.parametrize("method", METHODS)
def test_the_descent_does_not_run_off_along_the_shift(method, given):
    for seed in range(10):
        problem = Entropy(seed)
        derivatives = dict([("jac", problem.gradient), ("hess", problem.hessian)][:given])
        mode = False if given else "auto"
        result = talweg.minimize(
            problem.value, np.zeros(3), method=method, compile=mode, **derivatives
        )
        assert result.success, (seed, result.message)
        assert result.fun == pytest.approx(problem.value(problem.solution), abs=1e-12), seed
        np.testing.assert_allclose(result.x[1:], problem.solution[1:], atol=1e-6)


def test_newton_does_not_divide_by_the_error_of_a_differenced_hessian():
    for seed in range(120):
        problem = Entropy(seed)
        result = talweg.minimize(
            problem.value, np.zeros(3), method="newton", jac=problem.gradient, compile=False
        )
        assert result.success and abs(result.x[0]) < 100, seed
        assert result.fun == pytest.approx(problem.value(problem.solution), abs=1e-12), seed


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_differences_do_not_repeat_a_point_that_overflowed():
    for seed in range(5):
        problem, points = Entropy(seed), []

        def recorded(x, problem=problem, points=points):
            points.append(x.copy())
            return problem.value(x)

        assert talweg.minimize(recorded, np.zeros(3)).success
        assert np.diff(points, axis=0).any(axis=1).all()


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.parametrize("method", [None, "L-BFGS-B", "CG", "trust-exact", "SLSQP"])
@pytest.mark.parametrize("size", [2, 3, 5, 8])
def test_a_function_of_ratios_attains_its_minimum(size, method, compile):
    rng = np.random.default_rng(size)
    A, (means, start) = rng.normal(size=(size, size)), rng.uniform(0.5, 1, (2, size))
    risk = A @ A.T + np.eye(size)
    lowest, sharpest = np.linalg.eigvalsh(A + A.T)[0], np.sqrt(means @ np.linalg.solve(risk, means))
    for fun, x0, least in [
        (lambda x: x @ (A + A.T) @ x / (x @ x), start, lowest),
        (lambda w: -(means @ w) / np.sqrt(w @ risk @ w), start, -sharpest),
        (
            lambda p: (p[0] - 2) ** 2 - (means @ p[1:]) / np.sqrt(p[1:] @ risk @ p[1:]),
            np.append(1, start),
            -sharpest,
        ),
    ]:
        result = talweg.minimize(fun, x0, method=method, compile=compile)
        assert result.success, result.message
        assert result.fun == pytest.approx(least, rel=1e-9)
