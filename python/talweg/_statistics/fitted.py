"""A fitted model: estimates, their uncertainty, and what can be computed from them."""

import copy
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from talweg._arguments import as_count, as_number, choose
from talweg._results.reason import REASONS, Reason
from talweg._results.result import OptimizeResult
from talweg._statistics.coupling import kept_rows
from talweg._statistics.curve import Curve, formula_curve
from talweg._statistics.distributions import t_critical, t_two_sided
from talweg._statistics.formula import parse_formula
from talweg._statistics.observations import Observations
from talweg._statistics.parameters import (
    Layout,
    Parameters,
    as_names,
    by_name,
    intervals_by_name,
    labels,
    locate,
)
from talweg._statistics.prediction import (
    Band,
    curve_values,
    curve_variance,
    new_predictors,
    new_scale,
)
from talweg._statistics.problem import Problem
from talweg._statistics.regression import LocalRegression
from talweg._statistics.scales import Scales
from talweg._storage import reduction
from talweg._types import Box, CompileMode, FloatArray

if TYPE_CHECKING:
    from talweg._batch.results import Bootstrap
    from talweg._results.table import Report
    from talweg._statistics.profile import Profile


def as_level(level: Any) -> float:
    value = as_number(level, "level")
    if not 0 < value < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level}")
    return value


class Fit:
    """What `fit` and `mle` return. Printing it shows its `summary()`.

    `params`, `stderr`, `tvalues` and `pvalues` are dicts by name. `x`, `cov` and `corr` are arrays
    in the order of `names`. A standard error is infinite for a parameter in `undetermined` or
    `runaway`, NaN for one in `at_bound`, and zero for one in `fixed` or `constrained`.

    A pickle holds no functions. Without its function, a Fit has everything but `predict` at new
    points or with bands, profiles, and `bootstrap`. A formula needs no function.

    >>> import talweg
    >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
    >>> round(line.params["b"], 6), round(line.stderr["b"], 6), line.dof
    (1.96, 0.056569, 2)
    """

    __module__ = "talweg"

    kind: str  # "least-squares" or "maximum-likelihood"
    model: str
    x: FloatArray

    success: bool
    reason: Reason
    message: str
    method: str
    execution: str
    fallback: str | None
    derivatives: str
    nit: int
    nfev: int
    history: OptimizeResult | None
    multipliers: Any

    fixed: tuple[str, ...]
    at_bound: tuple[str, ...]
    constrained: tuple[str, ...]  # Left no freedom by the constraints.
    undetermined: tuple[str, ...]
    runaway: dict[str, float]  # With the limit that each runs to.
    dropped: tuple[int, ...]

    nobs: int | None
    rank: int
    loglik: float
    rss: float | None
    sigma: float | None  # The residual standard error.
    errors: str  # "residual", "absolute", "hessian" or "sandwich"

    _layout: Layout
    _bounds: Box
    _limits: Box
    _constants: dict[str, Any]
    _solved: FloatArray  # x on the solver's scale
    _cov: FloatArray  # Finite, with zeros in the directions of `_flat`.
    _sandwich: FloatArray | None
    _flat: FloatArray
    _compile: CompileMode
    _weighted: bool
    _rounding: float  # Of the deviance.
    _curve: Curve | None = None
    _problem: Problem | None = None
    _data: Observations | None = None
    _fitted: FloatArray | None = None

    def __init__(self) -> None:
        raise TypeError("Make a Fit with talweg.fit or talweg.mle")

    @property
    def names(self) -> tuple[str, ...]:
        """One name per entry of `x`; those of a vector are "beta[0]", "beta[1]" and so on."""
        return labels(self._layout)

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name."""
        return by_name(self._layout, self.x)

    @property
    def cov(self) -> FloatArray:
        """The covariance of the estimates."""
        return self._marked(self._cov)

    @property
    def stderr(self) -> dict[str, Any]:
        """The standard errors by name."""
        return by_name(self._layout, self._errors())

    @property
    def sandwich_cov(self) -> FloatArray:
        """The covariance that stays right when the likelihood is not the true one."""
        if self._sandwich is None:
            raise AttributeError("Sandwich errors need mle with one term per observation")
        return self._marked(self._sandwich)

    @property
    def sandwich_stderr(self) -> dict[str, Any]:
        """The standard errors from `sandwich_cov`, by name."""
        return by_name(self._layout, np.sqrt(self.sandwich_cov.diagonal()))

    @property
    def corr(self) -> FloatArray:
        """The correlations of the estimates."""
        errors = self._errors()
        with np.errstate(all="ignore"):
            return np.asarray(np.clip(self.cov / np.outer(errors, errors), -1, 1))

    @property
    def tvalues(self) -> dict[str, Any]:
        """Each estimate over its standard error: t, or z where no variance was estimated."""
        return by_name(self._layout, self._statistics())

    @property
    def pvalues(self) -> dict[str, Any]:
        """The two-sided tests that each parameter is zero."""
        tails = [t_two_sided(t, self._reference_dof) for t in self._statistics().tolist()]
        return by_name(self._layout, np.array(tails))

    @property
    def dof(self) -> int | None:
        """The observations, less the parameters that were free to move and are determined."""
        return None if self.nobs is None else self.nobs - self.rank

    @property
    def aic(self) -> float:
        """As in R, an estimated residual variance counts as a parameter."""
        return -2 * self.loglik + 2 * (self.rank + (self.errors == "residual"))

    @property
    def bic(self) -> float:
        """As `aic`, with the logarithm of `nobs` as a parameter's price; NaN if that is unknown."""
        price = math.log(self.nobs) if self.nobs else math.nan
        return -2 * self.loglik + price * (self.rank + (self.errors == "residual"))

    @property
    def xdata(self) -> Any:
        """The predictors of the rows that were fitted; for a formula, a dict of columns."""
        return kept_rows(self._observations().x)

    @property
    def ydata(self) -> FloatArray:
        """The responses of the rows that were fitted."""
        return self._observations().y

    @property
    def fitted(self) -> FloatArray:
        """The model's values at the data."""
        if self._fitted is None:
            data = self._observations()
            self._fitted = curve_values(self._function("fitted"), data.x, self.x, data.y.shape)
        return self._fitted.copy()

    @property
    def residuals(self) -> FloatArray:
        """The data less the fitted values, without weights."""
        return self.ydata - self.fitted

    def summary(self, correlation: bool = False) -> "Report":
        """The table of estimates and the verdict, as text that a notebook shows as a table.

        >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
        >>> print(line.summary())
        Least squares: <lambda>(x, a, b)
        ...
        Residual standard error: 0.126491 on 2 degrees of freedom
        ...
        """
        from talweg._statistics.summary import summarize

        return summarize(self, correlation)

    def confint(
        self, level: float = 0.95, method: str = "wald", names: Any = None
    ) -> dict[str, tuple[Any, Any]]:
        """(low, high) by name, by `method` "wald" or "profile", for all parameters or `names`.

        A Wald interval is symmetric on the scale on which the parameter was solved. A profile
        interval fits the model again at each trial value, and follows a skewed likelihood.

        >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
        >>> [round(end, 3) for end in line.confint(0.95)["b"]]
        [1.717, 2.203]
        """
        critical = t_critical(as_level(level), self._reference_dof)
        wanted = {name: locate(self._layout, name, "names") for name in as_names(names)}
        chosen = np.full(self.x.size, not wanted)
        for place in wanted.values():
            chosen[place] = True
        reach = critical * self._spreads()
        low, high = self._solved - reach, self._solved + reach
        if choose(method, "method", ("wald", "profile")) == "profile":
            for i in np.flatnonzero(chosen & (self._bounds[0] < self._bounds[1])).tolist():
                profile = self._profile(i)
                if critical > 0 and self._variance > 0:
                    low[i], high[i] = profile.limit(-1, critical), profile.limit(1, critical)
        scales = Scales(*self._limits)
        low, high = (np.clip(scales.to_own(side), *self._bounds) for side in (low, high))
        found = intervals_by_name(self._layout, low, high)
        return {
            name: found.get(name) or (float(low[place]), float(high[place]))
            for name, place in wanted.items()
        } or found

    def profile(self, name: str, level: float = 0.99, points: int = 21) -> OptimizeResult:
        """The profile of one parameter across its interval at `level`.

        `x` holds its values; `tau` is the signed root of the likelihood-ratio statistic
        (for least squares, of the F statistic), and a straight line where Wald intervals are right.

        >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
        >>> line.profile("b", level=0.95, points=3).x.round(3).tolist()
        [1.717, 1.96, 2.203]
        """
        index = locate(self._layout, name, "name")
        if not isinstance(index, int):
            raise ValueError(f"{name} is a vector; name one entry, such as '{name}[0]'")
        if name in self.fixed:
            raise ValueError(f"{name} is fixed, so it has no profile")
        if not self._variance > 0:
            raise ValueError("A fit without residual variance has no profile")
        critical = t_critical(as_level(level), self._reference_dof)
        solved, tau = self._profile(index).curve(critical, as_count(points, "points", least=3))
        scales = Scales(*(np.full(solved.size, side[index]) for side in self._limits))
        return OptimizeResult(name=name, x=scales.to_own(solved), tau=tau, critical=critical)

    def predict(
        self,
        x: Any = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        weights: Any = None,
        sigma: Any = None,
    ) -> Any:
        """The model at x, or at the data. If columns were named, x is a table or its only column.

        With `interval` "confidence" (for the curve) or "prediction" (for a new observation), the
        result is `(fit, lower, upper)`. A weighted fit needs the new points' `weights` or `sigma`,
        which may name a column of x.

        >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
        >>> [round(part.item(), 2) for part in line.predict([4], "confidence")]
        [8.9, 8.23, 9.57]
        """
        if x is None:
            values, predictors = self.fitted, self._observations().x
        else:
            predictors, shape = new_predictors(self._function("predict"), x)
            values = curve_values(self._function("predict"), predictors, self.x, shape)
        if interval is None:
            return values[()]
        interval = choose(interval, "interval", ("confidence", "prediction"))
        critical = t_critical(as_level(level), self._reference_dof)
        variance = curve_variance(
            self._function("A band"), predictors, self.x, self._cov, self._flat, self._compile
        )
        if interval == "prediction":
            given = new_scale(weights, sigma, x, values.shape)
            scale = self._noise_scale(given, at_data=x is None)
            with np.errstate(divide="ignore"):
                variance = variance + self._variance / scale**2
        reach = critical * np.sqrt(variance)
        return Band(values[()], values - reach, values + reach)

    def bootstrap(
        self,
        replicates: int = 1000,
        resample: str | None = None,
        *,
        seed: Any = 0,
        executor: Any = None,
        progress: bool = False,
    ) -> "Bootstrap":
        """Fit again to resampled data. The result has `x`, `stderr`, `cov` and `confint(level)`.

        `resample` is "residuals", the default for least squares; "wild", which flips their signs
        and so allows for unequal variances; or "cases", the only choice for a likelihood.

        >>> line = talweg.fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
        >>> line.bootstrap(200).x.shape
        (200, 2)
        """
        from talweg._batch.bootstrap import bootstrap

        if resample is None:
            resample = "residuals" if self.kind == "least-squares" else "cases"
        resample = choose(resample, "resample", ("residuals", "wild", "cases"))
        count = as_count(replicates, "replicates", least=2)
        return bootstrap(self, count, resample, seed, executor, progress)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _reference_dof(self) -> float:
        return (self.dof or 0) if self.errors == "residual" else math.inf

    @property
    def _variance(self) -> float:
        return self.sigma**2 if self.errors == "residual" and self.sigma is not None else 1.0

    def _among(self, *groups: Any) -> Any:
        return np.array([any(name in group for group in groups) for name in self.names])

    def _marked(self, cov: FloatArray) -> FloatArray:
        unknown = self._among(self.undetermined, self.runaway)
        missing = unknown | self._among(self.at_bound)
        marked = np.where(missing[:, None] | missing, np.nan, cov)
        marked[unknown, unknown] = np.inf
        return marked

    def _errors(self) -> FloatArray:
        return np.sqrt(self.cov.diagonal())

    def _spreads(self) -> FloatArray:
        """Standard errors on the solver's scale."""
        errors = self._errors()
        with np.errstate(all="ignore"):
            return np.where(errors > 0, errors / Scales(*self._limits).slopes(self.x), errors)

    def _statistics(self) -> FloatArray:
        untested = self._among(self.fixed, self.constrained, self.undetermined, self.runaway)
        with np.errstate(all="ignore"):
            return np.where(untested, np.nan, self.x / self._errors())

    def _noise_scale(self, given: FloatArray | None, at_data: bool) -> Any:
        if given is not None:
            return given
        scale = self._data.scale if self._data else None
        if scale is not None and (at_data or scale.min() == scale.max()):
            return scale if at_data else scale.min()
        if self._weighted:
            raise ValueError("The fit is weighted, so give the new points' weights or sigma")
        return 1.0

    def _observations(self) -> Observations:
        if self._data is None:
            raise AttributeError("Only a least-squares fit of data in memory holds its data")
        return self._data

    def _function(self, user: str) -> Curve:
        if self.kind != "least-squares":
            raise ValueError("A likelihood has no curve to predict from; compute it from `params`")
        if self._curve is None:
            raise _lost(user)
        return self._curve

    def _refittable(self, user: str) -> Problem:
        if self._problem is None:
            raise _lost(user)
        was = -2 * self.loglik if self.rss is None else self.rss
        with np.errstate(all="ignore"):
            now = self._problem.deviance(self._solved)
        if not abs(now - was) <= 1e-6 * abs(was) + self._rounding:
            raise ValueError(
                f"{user} needs the data as they were, but they have changed; fit again"
            )
        return self._problem

    def _profile(self, index: int) -> "Profile":
        from talweg._statistics.profile import Profile

        problem, spread = self._refittable("A profile"), float(self._spreads()[index])
        return Profile(problem, self._solved, self._variance, index, spread)

    def __copy__(self) -> "Fit":
        return make_fit(vars(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Fit":
        shared = {name: vars(self).get(name) for name in ("_curve", "_problem")}
        own = {name: value for name, value in vars(self).items() if name not in shared}
        return make_fit({**copy.deepcopy(own, memo), **shared})

    def __reduce__(self) -> tuple[Any, ...]:
        state = {**vars(self), "reason": str(self.reason)}
        curve, problem = state.pop("_curve", None), state.pop("_problem", None)
        if curve is not None and curve.formula is not None:
            state["formula"] = curve.formula.text
            state["refittable"] = problem is not None and not problem.constraints
        if self._data is not None:
            x = self.xdata if _is_plain(self.xdata) else None
            state.update(_data=tuple(self._data._replace(x=x)), _fitted=self.fitted)
        return reduction("fit", state)

    @staticmethod
    def _restore(state: dict[str, Any]) -> "Fit":
        formula, refittable = state.pop("formula", None), state.pop("refittable", False)
        stored = make_fit(state)
        if state.get("_data") is not None:
            stored._data = Observations(*state["_data"])
        if formula is not None:
            parameters = Parameters(stored._layout, stored.x, *stored._bounds, stored._constants)
            stored._curve = formula_curve(parse_formula(formula), parameters)
            if refittable and stored._data is not None:
                stored._problem = LocalRegression(stored._curve, stored._data, stored._compile)
        return stored


def make_fit(fields: dict[str, Any]) -> Fit:
    """From its attributes, with `reason` as its name."""
    fit = object.__new__(Fit)
    vars(fit).update(fields, reason=REASONS[fields["reason"]])
    return fit


def _is_plain(x: Any) -> bool:
    if isinstance(x, dict | tuple):
        return all(map(_is_plain, x.values() if isinstance(x, dict) else x))
    return isinstance(x, int | float | str) or (type(x) is np.ndarray and not x.dtype.hasobject)


def _lost(user: str) -> ValueError:
    return ValueError(
        f"{user} needs the functions of the fit, which a pickle does not hold. Fit again with "
        "start=stored.params"
    )
