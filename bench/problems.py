"""The kinds of problem that are timed.

`solve(module)` is the call as a SciPy user writes it, `on_kernel()` makes the same call with the
tracing already done, and `loss(answer)` is what the solver was to make small. The hand-written
derivatives are for the peers alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import talweg


@dataclass
class Minimization:
    fun: Callable
    start: np.ndarray
    value_and_gradient: Callable | None = None
    method: str | None = None
    bounds: list | None = None
    sums_to_one: bool = False

    def settings(self):
        budget = {"type": "eq", "fun": lambda w: np.sum(w) - 1} if self.sums_to_one else ()
        return {"method": self.method, "bounds": self.bounds, "constraints": budget}

    def solve(self, module, **options):
        return module.minimize(self.fun, self.start, **self.settings(), **options).x

    def on_kernel(self):
        kernel, settings = talweg.compile(self.fun, self.start), self.settings()
        if self.sums_to_one:
            budget = settings["constraints"]
            budget["fun"] = talweg.compile(budget["fun"], self.start)
        return lambda: talweg.minimize(kernel, self.start, **settings).x

    def limits(self):
        pairs = np.array(self.bounds or [(None, None)] * len(self.start), float)
        return np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T

    def loss(self, x):
        violation = np.abs(x - np.clip(x, *self.limits())).sum()
        return self.fun(x) + violation + (abs(x.sum() - 1) if self.sums_to_one else 0)


@dataclass
class CurveFit:
    model: Callable
    model_and_slopes: Callable  # The slopes are one row per parameter.
    t: np.ndarray
    y: np.ndarray
    start: np.ndarray
    bounds: tuple = (-np.inf, np.inf)

    @property
    def fun(self):
        model, t, y = self.model, self.t, self.y
        return lambda p: model(t, *p) - y

    def solve(self, module, **options):
        return module.curve_fit(
            self.model, self.t, self.y, p0=self.start, bounds=self.bounds, **options
        )[0]

    def on_kernel(self):
        kernel = talweg.compile(self.fun, self.start)
        return lambda: talweg.least_squares(kernel, self.start, bounds=self.bounds).x

    def limits(self):
        return [np.full(len(self.start), float(limit)) for limit in self.bounds]

    def loss(self, p):
        residuals = self.model(self.t, *p) - self.y
        return residuals @ residuals

    def value_and_gradient(self, p):
        values, slopes = self.model_and_slopes(self.t, *p)
        residuals = values - self.y
        return residuals @ residuals, 2 * (slopes @ residuals)


@dataclass
class System:
    fun: Callable
    start: np.ndarray
    jacobian: Callable
    band: tuple
    value_and_gradient: Callable  # Of the sum of squares.

    def solve(self, module, **options):
        return module.root(self.fun, self.start, **options).x

    def on_kernel(self):
        kernel = talweg.compile(self.fun, self.start)
        return lambda: talweg.root(kernel, self.start).x

    def limits(self):
        return [np.full(len(self.start), limit) for limit in (-np.inf, np.inf)]

    def loss(self, x):
        return np.sum(self.fun(x) ** 2)


@dataclass
class LinearProgram:
    c: np.ndarray
    A: np.ndarray
    b: np.ndarray

    def solve(self, module):
        return module.linprog(self.c, A_ub=self.A, b_ub=self.b).x

    def loss(self, x):
        violation = np.maximum(self.A @ x - self.b, 0).sum() + np.maximum(-x, 0).sum()
        return self.c @ x + 100 * violation
