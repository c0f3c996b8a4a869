"""scipy.stats: location, scale, support and invalid parameters around the standard forms."""

import math
import sys
from collections import namedtuple
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.rules import linalg
from talweg._tracing.rules.arrays import floats, where
from talweg._tracing.rules.dispatch import (
    LABELLED,
    RULES,
    TRACED,
    area,
    require,
    rule,
    survey,
    thaw,
    unwrap,
    varies,
    without_rule,
)
from talweg._tracing.rules.distributions import CONTINUOUS, DISCRETE, LOG_ROOT_2PI, MOMENTS, Family
from talweg._tracing.rules.incomplete import beta_pair
from talweg._tracing.rules.special import boxcox, gammaln, rel_entr, xlogy

_NEWTON_STEPS = 7


def _real(name: str) -> Any:
    return getattr(sys.modules["scipy.stats"], name)


class Distribution:
    """Stands for `scipy.stats.norm` and its kin, or for one frozen with `args` and `kwds`."""

    def __init__(self, name: str, args: tuple[Any, ...] = (), kwds: Any = None) -> None:
        self.name, self.args, self.kwds = name, args, kwds or {}
        self._frozen = kwds is not None

    def __call__(self, *args: Any, **kwds: Any) -> "Distribution":
        return Distribution(self.name, args, kwds)

    def __getattr__(self, method: str) -> Any:
        real = _real(self.name)
        if method == "dist" and self._frozen:
            return Distribution(self.name)
        if method == "random_state":
            core.refuse("the function draws random numbers")
        if self._frozen and self.name in _MULTIVARIATE and method not in ("pdf", "logpdf"):
            return getattr(self._without_rule(real, self.args, self.kwds), method)
        found = getattr(real, method)
        if callable(found):
            found = vars(self)[method] = partial(self._call, method, found)
        return found

    def _without_rule(self, real: Any, args: Any, kwargs: Any, error: Any = "") -> Any:
        return without_rule(f"scipy.stats.{self.name}", real, args, kwargs, error)

    def _call(self, method: str, real: Any, /, *args: Any, **kwargs: Any) -> Any:
        if self._frozen and method == "rvs":
            args, kwargs = (), {**dict(zip(("size", "random_state"), args, strict=False)), **kwargs}
        if self._frozen:
            args, kwargs = (*args, *self.args), {**kwargs, **self.kwds}
        if method == "rvs" and kwargs.get("random_state") is None:
            core.refuse("the function draws random numbers")
        kinds = survey((*args, *kwargs.values()))
        if not kinds & TRACED:
            return real(*args, **kwargs)
        if kinds & LABELLED:
            args, kwargs = tuple(map(unwrap, args)), {k: unwrap(v) for k, v in kwargs.items()}
        try:
            return _evaluate(self.name, method, args, kwargs)
        except TypeError as error:
            return self._without_rule(real, args, kwargs, error)


def stand_in(value: Any) -> Any:
    """For one of SciPy's own distributions, frozen or not; None for any other object."""
    stats, kind = sys.modules["scipy.stats"], type(value).__name__
    if kind.endswith("_gen"):
        name = getattr(value, "name", kind[:-4])
        return Distribution(name) if getattr(stats, name, None) is value else None
    if kind in ("rv_continuous_frozen", "rv_discrete_frozen"):
        name = value.dist.name
        if type(getattr(stats, name, None)) is type(value.dist):
            return Distribution(name, value.args, value.kwds)
    if kind in ("Normal", "StandardNormal"):
        return area("random_variables").Normal(mu=value.mu, sigma=value.sigma)
    if kind == "multivariate_normal_frozen":
        return Distribution("multivariate_normal", (value.mean, value.cov), {})
    return None


def _evaluate(name: str, method: str, args: Any, kwargs: dict[str, Any]) -> Any:
    if name in _MULTIVARIATE:
        require(method in ("logpdf", "pdf", "logpmf", "pmf"), f"its {method}")
        result = _MULTIVARIATE[name](*args, **kwargs)
        return result if method.startswith("log") else np.exp(result)
    if name == "norm" and method == "logpdf":
        return _normal_log_density(*args, **kwargs)
    if method == "nnlf":
        theta, x = args
        total = -np.sum(_evaluate(name, "logpdf", (x, *theta), kwargs))
        return where(np.isnan(total), math.inf, total)
    if method == "median":
        return _evaluate(name, "ppf", (0.5, *args), kwargs)
    if method == "interval":
        outside = (1 - floats(args[0])) / 2
        return tuple(_evaluate(name, end, (outside, *args[1:]), kwargs) for end in ("ppf", "isf"))
    discrete = name in DISCRETE
    require(discrete or name in CONTINUOUS, "")
    family = DISCRETE[name] if discrete else CONTINUOUS[name]
    is_moment = method in ("mean", "var", "std")
    args = (0.0, *args) if is_moment or method == "rvs" else args
    drawing = {key: kwargs[key] for key in ("size", "random_state") if key in kwargs}
    kwargs = {key: kwargs[key] for key in kwargs if key not in drawing}
    first = "q" if method in ("ppf", "isf") else "k" if discrete else "x"
    names = [first, *family.shapes.split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, args, strict=False)), **kwargs}
    require(given.keys() == set(names) and len(args) <= len(names), "these arguments")
    x, *shapes, loc, scale = (floats(given[key]) for key in names)

    valid = (scale > 0) & family.valid(*shapes)
    ends = family.support(*shapes) if callable(family.support) else family.support
    if method == "rvs":
        require(np.all(valid) and not varies(shapes), "draws whose shape is traced")
        drawing.setdefault("size", np.broadcast_shapes(*(a.shape for a in (loc, scale, *shapes))))
        result = loc + scale * _real(name).rvs(*thaw(shapes), **drawing)
    elif is_moment:
        mean, variance = _moments(name, shapes)
        spread = scale * scale * variance if method == "var" else scale * np.sqrt(variance)
        result = loc + scale * mean if method == "mean" else spread
    elif method in ("ppf", "isf"):
        result = loc + scale * _quantile(name, family, method, x, shapes)
        valid = valid & (x >= 0) & (x <= 1)
    elif method in ("pdf", "logpdf", "pmf", "logpmf"):
        result = _log_density(family, (x - loc) / scale, shapes, ends, discrete) - np.log(scale)
        result = result if method.startswith("log") else np.exp(result)
    else:
        z = (x - loc) / scale
        result = _tail(family, method, np.floor(z) if discrete else z, shapes, ends, discrete)
    return where(valid, result, math.nan)


def _moments(name: str, shapes: list[Any]) -> Any:
    if not varies(shapes):
        return _real(name).stats(*thaw(shapes))
    require(name in MOMENTS, "its moments")
    return MOMENTS[name](*shapes)


def _quantile(name: str, family: Family, method: str, q: Any, shapes: list[Any]) -> Any:
    if family.ppf:
        return family.ppf(*((q, 1 - q) if method == "ppf" else (1 - q, q)), *shapes)
    real = getattr(_real(name), method)
    z = real(*map(core.value, (q, *shapes)))
    if not varies((q, *shapes)):
        return z
    # Newton's method from the answer at the traced point; a guard checks that it has converged.
    require(family.tails and name in CONTINUOUS, f"its {method}")
    assert family.tails
    upper, z = method == "isf", floats(z)
    for _ in range(_NEWTON_STEPS):
        excess = family.tails(z, *shapes)[upper] - q
        z = z + (excess if upper else -excess) * np.exp(-family.log_density(z, *shapes))
    # Strictly, since a finite point far out has a cdf that rounds to 1.
    require(np.all(abs(excess) < 1e-11 * np.minimum(q, 1 - q)), f"its {method} here")
    return z


def _normal_log_density(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    # A scale that is not positive makes this NaN, as it is in SciPy.
    z = core.apply("subtract", x, loc) / scale
    return -0.5 * np.square(z) - (core.apply("log", scale) + LOG_ROOT_2PI)


def _is_infinite(end: Any) -> bool:
    return isinstance(end, float) and math.isinf(end)


def _log_density(family: Family, z: Any, shapes: Any, ends: Any, discrete: bool) -> Any:
    result = family.log_density(z, *shapes)
    low, high = ends
    if not _is_infinite(low):
        result = where(z <= low if family.is_open else z < low, -math.inf, result)
    if not _is_infinite(high):
        result = where(z >= high if family.is_open else z > high, -math.inf, result)
    return where(z > np.floor(z), -math.inf, result) if discrete else result


def _tail(family: Family, method: str, z: Any, shapes: Any, ends: Any, discrete: bool) -> Any:
    require(family.tails and method in ("cdf", "sf", "logcdf", "logsf"), f"its {method}")
    assert family.tails
    upper, logarithm = method.endswith("sf"), method.startswith("log")
    if logarithm and family.log_tails:
        result = family.log_tails(z, *shapes)[upper]
    elif logarithm and discrete:
        result = np.log(family.tails(z, *shapes)[upper])
    elif logarithm:
        tails = family.tails(z, *shapes)
        result = where(tails[upper] < 0.5, np.log(tails[upper]), np.log1p(-tails[not upper]))
    else:
        result = family.tails(z, *shapes)[upper]
    limits = (-math.inf, 0.0) if logarithm else (0.0, 1.0)
    low, high = ends
    if not _is_infinite(low):
        result = where(z < low if discrete else z <= low, limits[upper], result)
    return result if _is_infinite(high) else where(z >= high, limits[not upper], result)


# Several variables


def _whitened(x: Any, mean: Any, cov: Any) -> tuple[Any, Any, int]:
    """The squared Mahalanobis distances, half the log determinant, and the dimension."""
    cov = floats(cov)
    size = (len(cov) if cov.ndim else 1) if mean is None else floats(mean).size
    if cov.ndim < 2:
        cov = cov * np.eye(size)
    # SciPy calls a matrix singular, and may raise, well before a factorization would fail.
    values = linalg.eigvalsh(cov)
    require(values[0] > 2.3e-10 * values[-1], "a covariance that is not positive definite")
    factor, x = core.cholesky(cov), floats(x)
    if size == 1 and x.ndim <= 1:
        x = x.reshape(-1, 1)
    centred = x if mean is None else x - floats(mean)
    white = centred @ core.solve(factor, np.eye(size)).T
    return np.squeeze(np.sum(white * white, -1)), np.sum(np.log(np.diag(factor))), size


def _multivariate_normal(
    x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False
) -> Any:
    squares, log_volume, size = _whitened(x, mean, cov)
    return -0.5 * squares - (log_volume + size * LOG_ROOT_2PI)


def _multivariate_t(x: Any, loc: Any = None, shape: Any = 1, df: Any = 1) -> Any:
    (squares, log_volume, size), df = _whitened(x, loc, shape), floats(df)
    power = (df + size) / 2
    scale = gammaln(power) - gammaln(df / 2) - size / 2 * np.log(df * math.pi) - log_volume
    return scale - power * np.log1p(squares / df)


def _dirichlet(x: Any, alpha: Any) -> Any:
    x, alpha = floats(x), floats(alpha)
    fits = len(x) == len(alpha) and np.all(alpha > 0) & np.all(x > 0)
    require(fits and np.all(abs(np.sum(x, 0) - 1) <= 1e-9), "a point off the simplex")
    return np.sum((alpha - 1) * np.log(x.T), -1).T + gammaln(np.sum(alpha)) - np.sum(gammaln(alpha))


def _multinomial(x: Any, n: Any, p: Any) -> Any:
    x, n, p = floats(x), floats(n), floats(p)
    require(np.all(abs(np.sum(p, -1) - 1) < 1e-14) & np.all(p >= 0), "p off the simplex")
    result = gammaln(n + 1) + np.sum(xlogy(x, p) - gammaln(x + 1), -1)
    return where(
        np.all((x >= 0) & (x == np.floor(x)), -1) & (np.sum(x, -1) == n), result, -math.inf
    )


_MULTIVARIATE: dict[str, Callable[..., Any]] = {
    "multivariate_normal": _multivariate_normal,
    "multivariate_t": _multivariate_t,
    "dirichlet": _dirichlet,
    "multinomial": _multinomial,
}


# Summaries of a sample


@rule("scipy.stats.entropy")
def entropy(pk: Any, qk: Any = None, base: Any = None, axis: int = 0) -> Any:
    p = floats(pk) / np.sum(floats(pk), axis, keepdims=True)
    if qk is None:
        result = -np.sum(where(p < 0, math.inf, xlogy(p, p)), axis)
    else:
        result = np.sum(rel_entr(p, floats(qk) / np.sum(floats(qk), axis, keepdims=True)), axis)
    return result if base is None else result / np.log(base)


@rule("scipy.stats.zscore")
def zscore(a: Any, axis: Any = 0, ddof: int = 0) -> Any:
    a = floats(a)
    return (a - np.mean(a, axis, keepdims=True)) / np.std(a, axis, ddof=ddof, keepdims=True)


@rule("scipy.stats.skew")
def skew(a: Any, axis: Any = 0) -> Any:
    return np.mean(zscore(a, axis) ** 3, axis)


@rule("scipy.stats.kurtosis")
def kurtosis(a: Any, axis: Any = 0, fisher: bool = True) -> Any:
    return np.mean(zscore(a, axis) ** 4, axis) - 3 * fisher


PearsonRResult = namedtuple("PearsonRResult", ["statistic", "pvalue"])


@rule("scipy.stats.pearsonr")
def pearsonr(x: Any, y: Any) -> Any:
    x, y = floats(x), floats(y)
    require(x.ndim == 1 and len(x) > 2, "samples of this shape")
    r = np.clip(np.corrcoef(x, y)[0, 1], -1, 1)
    return PearsonRResult(r, beta_pair(len(x) / 2 - 1, 0.5, 1 - r * r, r * r)[0])


class LinregressResult(namedtuple("LinregressResult", "slope intercept rvalue pvalue stderr")):
    intercept_stderr: Any


@rule("scipy.stats.linregress")
def linregress(x: Any, y: Any) -> Any:
    x, y = floats(x), floats(y)
    (r, pvalue), ratio = pearsonr(x, y), np.std(y) / np.std(x)
    stderr = ratio * np.sqrt((1 - r * r) / (len(x) - 2))
    result = LinregressResult(r * ratio, np.mean(y) - r * ratio * np.mean(x), r, pvalue, stderr)
    result.intercept_stderr = stderr * np.sqrt(np.mean(x * x))
    return result


RULES["scipy.stats.boxcox"] = lambda x, lmbda: boxcox(floats(x), floats(lmbda))


@rule("scipy.stats.gmean")
def gmean(a: Any, axis: Any = 0) -> Any:
    return np.exp(np.mean(np.log(floats(a)), axis))


@rule("scipy.stats.sem")
def sem(a: Any, axis: Any = 0, ddof: int = 1) -> Any:
    a = floats(a)
    return np.std(a, axis, ddof=ddof) / math.sqrt(a.size if axis is None else a.shape[axis])


@rule("scipy.stats.median_abs_deviation")
def median_abs_deviation(x: Any, axis: Any = 0) -> Any:
    x = floats(x)
    return np.median(abs(x - np.median(x, axis, keepdims=True)), axis)
