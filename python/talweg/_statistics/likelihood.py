"""A maximum-likelihood problem, and the statistics of its solution."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from talweg._arguments import as_floats
from talweg._bounds import unless_infinite
from talweg._core.batch import triangular_factor
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_objective, prepare_vector_function
from talweg._minimize.minimize import minimize
from talweg._results.result import OptimizeResult
from talweg._statistics.active import active_constraints
from talweg._statistics.covariance import Surface, invert_hessian, unknown_inverse
from talweg._statistics.parameters import Parameters
from talweg._statistics.problem import Problem, conclusions, sharpened
from talweg._statistics.rounding import solve_where_accurate
from talweg._statistics.runaway import Runaway, find_runaway, on_a_kink, on_an_edge
from talweg._statistics.scales import Scales
from talweg._types import Box, CompileMode, FloatArray

# Runs that were cut short, or never began, are no evidence that a maximum is not attained.
_UNFINISHED = ("evaluation_limit", "time_limit", "callback", "unbounded")
_UNBOUNDED = (
    "The likelihood has no maximum: it rises without end. loglik must return the log-likelihood "
    "itself, not its negative. If it does, bound the parameter that makes the model degenerate."
)


def _with_arguments(terms: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    return terms(x, *args)


def _negated_sum(terms: Callable[[Any], Any], x: Any) -> Any:
    return -np.sum(terms(x))


def _on_own_scales(loglik: Callable[..., Any], to_own: Any, x: Any, *args: Any) -> Any:
    return loglik(to_own(x), *args)


def _counted(terms: Callable[[Any], Any], counts: FloatArray, x: Any) -> Any:
    return np.ravel(terms(x)) * counts


class Sample:
    """The negative log-likelihood of data that are in this process, with its derivatives."""

    def __init__(
        self, terms: Callable[..., Any], args: tuple[Any, ...], box: Box, compile: CompileMode
    ) -> None:
        self.terms = partial(_with_arguments, terms, args)
        self.negated = partial(_negated_sum, self.terms)
        self._box, self._compile = unless_infinite(box), compile
        self.prepared: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "prepared": None}

    def count(self, start: FloatArray, first_row: int = 0) -> int | None:
        """The number of terms, or None for a sum. Refuses a start at which one is not finite."""
        with np.errstate(all="ignore"):
            terms = as_floats(self.terms(start.copy()), "The value of loglik", finite=False)
        bad = np.flatnonzero(~np.isfinite(terms))
        if bad.size:
            which = f" for observation {bad[0] + first_row} (counting from 0)" * (terms.size > 1)
            others = f" and {bad.size - 1} more" * (bad.size > 1)
            raise ValueError(
                f"loglik is {terms.flat[bad[0]]} at start{which}{others}. Remove missing values "
                "from the data, or start where the likelihood is positive"
            )
        return None if terms.ndim == 0 else terms.size

    def core(self, x: FloatArray) -> Any:
        if self.prepared is None:
            call = Call(self.negated, bounds=self._box, name="loglik")
            self.prepared = prepare_objective(call, x, self._compile)
        return self.prepared.core

    def curvature(self, x: FloatArray) -> "Curvature":
        self.core(x)
        self.prepared.confirm(x)
        core = sharpened(self.prepared, x)
        gradient, hessian = core.value_and_gradient(x)[1], core.hessian(x)
        return Curvature(gradient, hessian, core.derivatives != "finite-difference")

    def score_products(self, x: FloatArray) -> FloatArray:
        """The sum over the terms of each one's gradient times its transpose."""
        call = Call(self.terms, bounds=self._box, name="loglik")
        prepared = prepare_vector_function(call, x, "auto" if self._compile else False)
        prepared.confirm(x)
        factor = triangular_factor(sharpened(prepared, x), x)[:, :-1]
        return factor.T @ factor


class Curvature(NamedTuple):
    gradient: FloatArray
    hessian: FloatArray
    exact: bool


class Settings(NamedTuple):
    compile: CompileMode
    method: str | None
    options: dict[str, Any] | None
    constraints: tuple[Any, ...]


class Likelihood(Problem):
    def __init__(
        self, loglik: Callable[..., Any], parameters: Parameters, scales: Scales, settings: Settings
    ) -> None:
        """`loglik` takes `(vector, *args)`, with the vector on the parameters' own scales."""
        self.parameters, self.scales = parameters, scales
        self.settings, self.constraints = settings, settings.constraints
        fixed = parameters.lower == parameters.upper
        to_own = scales.traceable(np.where(fixed, parameters.start, np.nan))
        changed = fixed.any() or np.isfinite(scales).any()
        self.terms = partial(_on_own_scales, loglik, to_own) if changed else loglik

    @abstractmethod
    def count(self, start: FloatArray) -> int | None: ...

    @abstractmethod
    def curvature(self, x: FloatArray) -> Curvature: ...

    @abstractmethod
    def score_products(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _solve_once(self, start: FloatArray, box: Box, **display: bool) -> OptimizeResult: ...

    def solve(self, start: FloatArray, box: Box, **display: bool) -> OptimizeResult:
        def once(first: FloatArray, within: Box) -> OptimizeResult:
            return self._solve_once(first, within, **display)

        return solve_where_accurate(once, self.deviance, start, box)

    def estimate(self, errors: str, nobs: int | None, **display: bool) -> dict[str, Any]:
        """Solve, and give the fields of a Fit."""
        start, box = self.scales.to_solver(self.parameters.start), self.box
        count = self.count(start)
        if count == 0:
            raise ValueError("loglik returned no terms, so there are no observations to fit")
        count = None if count == 1 else count
        if errors == "sandwich" and count is None:
            raise ValueError("errors='sandwich' needs loglik to return one term per observation")
        result = self.solve(start, box, **display)
        if result.reason == "unbounded":
            result["message"] = _UNBOUNDED
        x, held = result.x, self.held(result.x)
        active = active_constraints(self, x, self.settings.compile)
        with np.errstate(all="ignore"):
            curvature, runaway = self.curvature(x), None
            if not self.constraints and result.reason not in _UNFINISHED:
                # Far out, a solve that failed or met noise, or a difference quotient, can mislead.
                trusted = result.success and result.reason != "precision_limit" and curvature.exact
                runaway = find_runaway(
                    self.deviance, x, start, curvature.hessian, held, box, trusted
                )
            if runaway is None and (signs := self.scales.saturated(x)).any():
                runaway = Runaway(signs, np.eye(x.size)[signs != 0])
            surface = self._surface(x, curvature, active.bending(curvature.gradient, held))
            inverse = invert_hessian(surface, held, (runaway or active).normals)
            if not self.constraints and (
                on_a_kink(self.deviance, x, inverse.flat, box)
                or (runaway is None and on_an_edge(self.deviance, x, start, *curvature[:2], box))
            ):
                inverse = unknown_inverse(held)
            fields = conclusions(self, result, inverse, runaway)
            # The delta method, which at a maximum gives the Hessian on the parameters' own scales.
            slopes = np.where(inverse.held, 0.0, self.scales.slopes(fields["x"]))
            moving = np.outer(~inverse.held, ~inverse.held)
            cov = np.where(moving, inverse.matrix * np.outer(slopes, slopes), 0.0)
            sandwich = None
            if count is not None:
                meat = np.where(moving, self.score_products(x), 0.0)
                bread = slopes[:, None] * inverse.matrix
                sandwich = np.where(moving, bread @ meat @ bread.T, 0.0)
        if (history := fields["history"]) is not None:
            points = np.array([self.scales.to_own(point) for point in history.x])
            fields["history"] = OptimizeResult(x=points, fun=-history.fun)
        return {
            **fields,
            "kind": "maximum-likelihood",
            "errors": errors,
            "nobs": count if nobs is None else nobs,
            "dropped": (),
            "loglik": -result.deviance / 2,
            "rss": None,
            "sigma": None,
            "_cov": sandwich if errors == "sandwich" else cov,
            "_sandwich": sandwich,
            "_solved": x,
            "_rounding": 1e-9,
            "_weighted": False,
            "_compile": self.settings.compile,
            "_problem": self,
        }

    def _surface(self, x: FloatArray, curvature: Curvature, bending: FloatArray) -> Surface:
        lower, upper = self.box

        def hessian_after(step: FloatArray) -> FloatArray:
            return self.curvature(np.clip(x + step, lower, upper)).hessian + bending

        def value_after(step: FloatArray) -> float:
            return float(self.deviance_within_bounds(x + step) + step @ bending @ step) / 2

        gradient, hessian, exact = curvature
        return Surface(
            x, gradient, hessian + bending, hessian_after, None if exact else value_after
        )

    def _minimize(
        self, fun: Callable[..., Any], start: FloatArray, box: Box, **more: Any
    ) -> OptimizeResult:
        settings = self.settings
        result = minimize(
            fun,
            start,
            bounds=None if unless_infinite(box) is None else list(zip(*box, strict=True)),
            constraints=settings.constraints,
            options=settings.options,
            **{"method": settings.method, "compile": settings.compile, **more},
        )
        result["deviance"] = 2 * float(result.fun)
        return result


class LocalLikelihood(Likelihood):
    def __init__(self, args: tuple[Any, ...], *model: Any) -> None:
        super().__init__(*model)
        self.sample = Sample(self.terms, args, self.box, self.settings.compile)

    def with_counts(self, counts: FloatArray) -> "LocalLikelihood":
        """The problem in which each term occurs that many times."""
        other = copy.copy(self)
        terms = partial(_counted, self.sample.terms, counts)
        other.sample = Sample(terms, (), self.box, self.settings.compile)
        return other

    def count(self, start: FloatArray) -> int | None:
        return self.sample.count(start)

    def deviance(self, x: FloatArray) -> float:
        return 2 * float(self.sample.negated(x.copy()))

    def _solve_once(self, start: FloatArray, box: Box, **display: bool) -> OptimizeResult:
        return self._minimize(self.sample.negated, start, box, **display)

    def curvature(self, x: FloatArray) -> Curvature:
        return self.sample.curvature(x)

    def score_products(self, x: FloatArray) -> FloatArray:
        return self.sample.score_products(x)
