"""A least-squares problem, and the statistics of its solution."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._bounds import unless_infinite
from talweg._functions.call import Call
from talweg._least_squares.nonlinear import COVARIANCE, FACTOR, solve_least_squares
from talweg._least_squares.starts import best_fit_without_start
from talweg._results.result import OptimizeResult
from talweg._statistics.active import active_constraints
from talweg._statistics.coupling import kept_rows
from talweg._statistics.covariance import invert_differenced_factor, invert_factor
from talweg._statistics.curve import Curve
from talweg._statistics.observations import Observations
from talweg._statistics.parameters import by_name
from talweg._statistics.problem import Problem, conclusions
from talweg._statistics.runaway import find_runaway
from talweg._statistics.scales import Scales
from talweg._types import Box, CompileMode, FloatArray


def _residuals(predict: Callable[[Any, Any], Any], x: Any, y: Any, scale: Any, vector: Any) -> Any:
    return weighted_misfit(predict(x, vector), y, scale)


def weighted_misfit(values: Any, y: Any, scale: Any) -> Any:
    """Runs inside traced functions."""
    if values is None:
        raise TypeError("The model returned None; it must return its predictions")
    shape = np.shape(values)
    if shape != y.shape and shape not in ((), (1,)):
        raise ValueError(f"The model returned shape {shape}, but the data have shape {y.shape}")
    return np.subtract(values, y) if scale is None else np.subtract(values, y) * scale


class Regression(Problem):
    def __init__(
        self, curve: Curve, compile: CompileMode, method: str | None, constraints: Any
    ) -> None:
        self.curve, self.compile, self.method = curve, compile, method
        self.parameters, self.constraints = curve.parameters, constraints
        self.scales = Scales.plain(curve.parameters.start.size)

    @abstractmethod
    def describe(self) -> tuple[int, float, tuple[int, ...], bool]:
        """The observations' number, the weights' term of the log-likelihood, the dropped rows, and
        whether there are weights."""

    def estimate(self, absolute: bool, **display: bool) -> dict[str, Any]:
        """Solve, and give the fields of a Fit."""
        count, log_scale, dropped, weighted = self.describe()
        if count == 0:
            raise ValueError("There are no observations to fit")
        start = self.parameters.start
        result = self._first_solve(**display)
        if result.reason == "not_finite" and not math.isfinite(result.deviance):
            raise ValueError(
                f"The model is not finite at the start, {by_name(self.parameters.layout, start)}. "
                "Give a start at which it is, and check the data"
            )
        x, rss, factor = result.x, result.deviance, result.factor
        held = self.held(x)
        normals = active_constraints(self, x, self.compile).normals
        # Sums of squares below this are rounding errors of the model.
        rounding = 1e-18 * float(np.square(factor * x).sum()) + 1e-300
        variance = max(rss, 1e6 * rounding) / count
        runaway = None
        if not self.constraints and (result.success or result.reason == "not_attained"):
            with np.errstate(all="ignore"):
                runaway = find_runaway(
                    lambda trial: self.deviance(trial) / variance,
                    *(x, start, factor.T @ factor / variance, held, self.box, result.success),
                )
        normals = normals if runaway is None else runaway.normals
        if result.derivatives == "finite-difference":
            spread = math.sqrt(variance)
            inverse = invert_differenced_factor(
                factor,
                held,
                normals,
                lambda step: self.deviance_within_bounds(x + spread * step) / (2 * variance),
            )
        else:
            inverse = invert_factor(factor, held, normals, 2e-13)
        fields = conclusions(self, result, inverse, runaway)
        dof = count - fields["rank"]
        sigma = math.sqrt(rss / dof) if dof > 0 else math.nan
        if absolute:
            loglik = log_scale - (rss + count * math.log(2 * math.pi)) / 2
        else:
            entropy = math.log(2 * math.pi * math.e * rss / count) if rss else -math.inf
            loglik = log_scale - count * entropy / 2
        cov = inverse.matrix if absolute else inverse.matrix * sigma**2
        return {
            **fields,
            "kind": "least-squares",
            "model": self.curve.description,
            "errors": "absolute" if absolute else "residual",
            "nobs": count,
            "dropped": dropped,
            "loglik": loglik,
            "rss": rss,
            "sigma": sigma,
            "_cov": np.where(inverse.held[:, None] | inverse.held, 0.0, cov),
            "_sandwich": None,
            "_solved": x,
            "_rounding": rounding,
            "_weighted": weighted,
            "_compile": self.compile,
            "_curve": self.curve,
            "_problem": self,
        }

    def _first_solve(self, **display: bool) -> OptimizeResult:
        return self.solve(self.parameters.start, self.box, **display)

    def _solve_call(self, call: Call, start: FloatArray, **settings: Any) -> OptimizeResult:
        result = solve_least_squares(
            call,
            start,
            method=self.method,
            constraints=self.constraints,
            **{"outputs": FACTOR, **settings},
        )
        result["deviance"] = 2 * float(result.cost)
        return result


class LocalRegression(Regression):
    def __init__(
        self,
        curve: Curve,
        data: Observations,
        compile: CompileMode,
        method: str | None = None,
        constraints: Any = (),
        seeks_start: bool = False,
    ) -> None:
        super().__init__(curve, compile, method, constraints)
        self.data, self._seeks_start = data, seeks_start
        self._residuals = partial(_residuals, curve.predict, data.x, data.y, data.scale)

    def with_data(self, data: Observations) -> "LocalRegression":
        return LocalRegression(self.curve, data, self.compile, self.method, self.constraints)

    def describe(self) -> tuple[int, float, tuple[int, ...], bool]:
        data = self.data
        return data.nobs, data.log_scale, data.dropped, data.scale is not None

    def deviance(self, x: FloatArray) -> float:
        residuals = np.ravel(self._residuals(x.copy()))
        return float(np.einsum("i,i", residuals, residuals))

    def solve(self, start: FloatArray, box: Box, **display: bool) -> OptimizeResult:
        call = Call(self._residuals, bounds=unless_infinite(box), name="model")
        return self._solve_call(call, start, compile=self.compile, **display)

    def _first_solve(self, **display: bool) -> OptimizeResult:
        if not self._seeks_start or self.constraints:
            return super()._first_solve(**display)
        box, data = self.parameters.box, self.data
        call = Call(self._residuals, bounds=box, name="model")
        settings = {"compile": self.compile, "outputs": FACTOR | COVARIANCE, **display}

        def solve(start: FloatArray) -> OptimizeResult:
            return self._solve_call(call, start, **settings)

        known = (kept_rows(data.x), data.y, data.scale)
        return best_fit_without_start(solve, self.parameters.start, self._residuals, box, known)
