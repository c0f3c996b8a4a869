"""Profile likelihoods: the best fit with one parameter held (Bates & Watts, 1988, section 6.1)."""

import math

import numpy as np

from talweg._errors import warn
from talweg._results.result import OptimizeResult
from talweg._roots.scalar import brentq
from talweg._statistics.problem import Problem
from talweg._statistics.rounding import is_steady, noise_at, or_nan
from talweg._types import FloatArray

_MOST_STEPS = 60
# Other parameters may run off while one is held, and the deviance still be the least.
_USABLE = ("not_attained", "singular")


class _RefitFailed(Exception):
    pass


class Profile:
    """tau, the root of the rise in deviance over the variance, along one parameter."""

    def __init__(
        self, problem: Problem, best: FloatArray, variance: float, index: int, spread: float
    ) -> None:
        self._problem, self._variance, self._index = problem, variance, index
        self._least = problem.deviance(best)
        self._centre = float(best[index])
        reach = abs(self._centre) or 1.0
        self._spread = min(spread, 100 * reach) if 0 < spread < math.inf else reach / 8
        self._points = {self._centre: best}
        self._taus = {self._centre: 0.0}
        self._warned = False

    def tau(self, value: float) -> float:
        """NaN where the model cannot be fitted."""
        if value not in self._taus:
            nearest = min(self._points, key=lambda known: abs(known - value))
            deviance = math.nan
            for known in dict.fromkeys((nearest, self._centre)):
                if math.isnan(deviance):
                    deviance = self._refit(self._points[known], value)
            rise = (deviance - self._least) / self._variance
            if rise < -1e-3 and not self._warned:
                self._warned = True
                warn("Profiling found a better fit, so the estimate is not the global optimum")
            self._taus[value] = 0.0 if rise < 0 else math.sqrt(rise)
        return self._taus[value]

    def _refit(self, near: FloatArray, value: float) -> float:
        start, lower, upper = (vector.copy() for vector in (near, *self._problem.box))
        start[self._index] = lower[self._index] = upper[self._index] = value
        deviance = or_nan(self._problem.deviance, start)
        if not math.isfinite(deviance):
            return math.nan
        result = OptimizeResult(x=start, deviance=deviance, success=True)
        if (lower < upper).any() or self._problem.constraints:
            with np.errstate(all="ignore"):
                result = self._problem.solve(start, (lower, upper))
        if not result.success and result.reason not in _USABLE:
            return math.inf if result.reason == "infeasible" else math.nan
        if self._is_swamped(result.x, result.deviance):
            return math.nan
        self._points[value] = result.x
        return float(result.deviance)

    def _is_swamped(self, x: FloatArray, value: float) -> bool:
        """Whether rounding errors blur the rise at x, and far more than at the estimate."""
        deviance, box = self._problem.deviance, self._problem.box
        allowed = 1e-4 * max(self._variance, abs(value - self._least))
        if is_steady(deviance, x, box, value, allowed):
            return False
        here, there = (noise_at(deviance, at, box) for at in (x, self._points[self._centre]))
        return here > allowed + 100 * there

    def limit(self, side: int, critical: float) -> float:
        """Where tau reaches `critical` below (-1) or above (1) the estimate, or else the bound."""
        bound = float(self._problem.box[side > 0][self._index])
        inner, step = self._centre, side * critical * self._spread
        failures = 0
        for _ in range(_MOST_STEPS):
            if inner == bound:
                return bound
            outer = min(inner + step, bound) if side > 0 else max(inner + step, bound)
            tau = self.tau(outer)
            if tau >= critical and not math.isnan(found := self._crossing(inner, outer, critical)):
                return found
            if not tau < critical:
                step, failures = (outer - inner) / 4, failures + 1
            elif abs(outer - self._centre) > 1e6 * (self._spread + abs(self._centre)):
                return bound
            else:
                inner, step = outer, step * (1 if failures else 2)
        # A profile that stays level until the function overflows or loses its digits has no limit.
        farthest = self.tau(inner)
        level = abs(farthest - self.tau((inner + self._centre) / 2)) < 0.01 * critical
        return bound if level and abs(inner - self._centre) >= self._spread else math.nan

    def _crossing(self, inner: float, outer: float, critical: float) -> float:
        def excess(value: float) -> float:
            tau = self.tau(float(value))
            if math.isnan(tau):
                raise _RefitFailed
            return min(tau, 10 * critical) - critical

        try:
            tolerance = 1e-9 * min(abs(outer - inner), self._spread) or 1e-300
            return float(brentq(excess, inner, outer, xtol=tolerance, compile=False, disp=False))
        except _RefitFailed:
            return math.nan

    def curve(self, critical: float, points: int) -> tuple[FloatArray, FloatArray]:
        """Values that span the interval, and their signed taus."""
        sides = []
        for side in (-1, 1):
            end = self.limit(side, critical)
            if not math.isfinite(end):
                end = self._centre + side * 2 * critical * self._spread
            sides.append(np.linspace(self._centre, end, points // 2 + 1))
        taus = {value: self.tau(value) for value in np.concatenate(sides).tolist()}
        values = np.array(sorted(taus))
        return values, np.sign(values - self._centre) * np.array([taus[v] for v in values.tolist()])
