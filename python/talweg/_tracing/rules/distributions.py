"""The distributions of scipy.stats in standard form: no location, no scale, inside the support."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from talweg._core.tracing import apply
from talweg._tracing.rules import bessel
from talweg._tracing.rules.arrays import where
from talweg._tracing.rules.incomplete import beta_pair, gamma_pair
from talweg._tracing.rules.special import betaln, expit, gamma, gammaln, ndtr, stdtr, xlog1py, xlogy

Formula = Callable[..., Any]
INFINITY = math.inf
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LOG_2, _LOG_PI = math.log(2), math.log(math.pi)


def _positive(*shapes: Any) -> Any:
    valid = True
    for shape in shapes:
        valid = (shape > 0) & valid
    return valid


class Family(NamedTuple):
    """Each formula takes the standardized value and then the shapes."""

    shapes: str
    log_density: Formula
    tails: Formula | None = None  # (cdf, sf)
    log_tails: Formula | None = None  # where the logarithms of those would lose the far tail
    support: tuple[float, float] | Formula = (-INFINITY, INFINITY)
    valid: Formula = _positive
    ppf: Formula | None = None  # takes the mass below and the mass above, then the shapes
    is_open: bool = False  # the density is zero at the ends of the support


def _from_log_tails(shapes: str, log_density: Formula, log_tails: Formula, **rest: Any) -> Family:
    def tails(*args: Any) -> Any:
        return tuple(map(np.exp, log_tails(*args)))

    return Family(shapes, log_density, tails, log_tails, **rest)


def _from_hazard(shapes: str, log_density: Formula, hazard: Formula, **rest: Any) -> Family:
    """`hazard` is the cumulative one, -log(sf)."""
    return _from_log_tails(shapes, log_density, lambda *args: _below(-hazard(*args))[::-1], **rest)


def _below(log_cdf: Any) -> tuple[Any, Any]:
    """A tail's logarithm, and that of its complement (Mächler 2012)."""
    near_one = log_cdf > -_LOG_2
    return log_cdf, where(near_one, np.log(-np.expm1(log_cdf)), np.log1p(-np.exp(log_cdf)))


def _normal(z: Any) -> Any:
    return -0.5 * np.square(z) - LOG_ROOT_2PI


def _normal_tails(z: Any) -> Any:
    return ndtr(z), ndtr(-z)


def _normal_log_tails(z: Any) -> Any:
    return apply("log_ndtr", z), apply("log_ndtr", -z)


def _normal_quantile(p: Any, q: Any) -> Any:
    return where(p < q, apply("ndtri", p), -1.0 * apply("ndtri", q))


def _minus_log(p: Any, q: Any) -> Any:
    """-log(p), where p + q = 1 and the smaller is the more exact."""
    return -where(p < q, np.log(p), np.log1p(-q))


def _normal_mass(a: Any, b: Any) -> Any:
    """log(Φ(b) - Φ(a)), from the nearer tail."""
    flip = a > 0
    low, high = apply("log_ndtr", where(flip, -b, a)), apply("log_ndtr", where(flip, -a, b))
    return high + where(low == -INFINITY, 0.0, _below(low - high)[1])


def _student(z: Any, df: Any) -> Any:
    # The difference of two gammaln cancels for large df; Stirling's series does not.
    half = df / 2
    direct = gammaln(half + 0.5) - gammaln(half) - 0.5 * np.log(half)
    series = (-1 / 8 + (1 / 192 - 1 / (640 * half**2)) / half**2) / half
    scale = where(df > 200, series, direct) - LOG_ROOT_2PI
    return scale - (half + 0.5) * np.log1p(np.square(z) / df)


def _gamma(z: Any, a: Any) -> Any:
    return xlogy(a - 1, z) - z - gammaln(a)


def _shape_log(z: Any, c: Any) -> Any:
    """log(1 + c z) / c, smoothly through c = 0."""
    u = c * z
    return where(abs(u) < 1e-4, z * (1 - u * (1 / 2 - u * (1 / 3 - u / 4))), np.log1p(u) / c)


def _extreme_value(z: Any, c: Any) -> Any:
    reduced = _shape_log(z, -c)
    return (c - 1) * reduced - np.exp(-reduced)


def _laplace_log_tails(z: Any) -> Any:
    far, near = _below(where(z < 0, z, -z) - _LOG_2)
    return where(z < 0, far, near), where(z < 0, near, far)


def _mills(z: Any) -> Any:
    """Φ(-z) exp(z² / 2)"""
    return apply("erfcx", z / math.sqrt(2)) / 2


def _delayed_normal_tails(z: Any, K: Any) -> Any:
    # The mass that the exponential delay carries past z. Each form overflows on one side.
    gap = 1 / K - z
    delayed = where(
        gap > 0, np.exp(-z * z / 2) * _mills(gap), np.exp((0.5 / K - z) / K) * ndtr(-gap)
    )
    return ndtr(z) - delayed, ndtr(-z) + delayed


def _first_passage_log_tails(z: Any, mu: Any) -> Any:
    """Of the cdf Φ(a) + exp(2 / mu) Φ(-b), whose second term is exp(-a² / 2) _mills(b)."""
    root = np.sqrt(z)
    a, b = root / mu - 1 / root, root / mu + 1 / root
    lower = np.logaddexp(apply("log_ndtr", a), np.log(_mills(b)) - a * a / 2)
    upper = where(z == INFINITY, -INFINITY, np.log(_mills(a) - _mills(b)) - a * a / 2)
    return where(a < 0, lower, _below(upper)[1]), where(a < 0, _below(lower)[1], upper)


def _log_choose(n: Any, k: Any) -> Any:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _is_count(n: Any) -> Any:
    return (n >= 0) & (n == np.floor(n))


_POSITIVE = (0.0, INFINITY)

CONTINUOUS = {
    "norm": Family("", _normal, _normal_tails, _normal_log_tails, ppf=_normal_quantile),
    "t": Family("df", _student, lambda z, df: (stdtr(df, z), stdtr(df, -z))),
    "cauchy": Family(
        "",
        lambda z: -_LOG_PI - np.log1p(np.square(z)),
        lambda z: (np.arctan2(1, -z) / math.pi, np.arctan2(1, z) / math.pi),
        ppf=lambda p, q: where(p < q, -1 / np.tan(math.pi * p), 1 / np.tan(math.pi * q)),
    ),
    "laplace": _from_log_tails("", lambda z: -abs(z) - _LOG_2, _laplace_log_tails),
    "logistic": Family(
        "",
        lambda z: -np.logaddexp(0, z) - np.logaddexp(0, -z),
        lambda z: (expit(z), expit(-z)),
        lambda z: (-np.logaddexp(0, -z), -np.logaddexp(0, z)),
        ppf=lambda p, q: np.log(p / q),
    ),
    "gumbel_r": _from_log_tails(
        "",
        lambda z: -z - np.exp(-z),
        lambda z: _below(-np.exp(-z)),
        ppf=lambda p, q: -np.log(_minus_log(p, q)),
    ),
    "gumbel_l": _from_hazard("", lambda z: z - np.exp(z), np.exp),
    "genextreme": _from_log_tails(
        "c",
        _extreme_value,
        lambda z, c: _below(-np.exp(-_shape_log(z, -c))),
        support=lambda c: (where(c < 0, 1 / c, -INFINITY), where(c > 0, 1 / c, INFINITY)),
        valid=np.isfinite,
        is_open=True,
    ),
    "genpareto": _from_hazard(
        "c",
        lambda z, c: -(c + 1) * _shape_log(z, c),
        _shape_log,
        support=lambda c: (0.0, where(c < 0, -1 / c, INFINITY)),
        valid=np.isfinite,
    ),
    "skewnorm": Family(
        "a", lambda z, a: _LOG_2 + _normal(z) + apply("log_ndtr", a * z), valid=np.isfinite
    ),
    "exponnorm": Family(
        "K",
        lambda z, K: (0.5 / K - z) / K - np.log(K) + apply("log_ndtr", z - 1 / K),
        _delayed_normal_tails,
    ),
    "gennorm": Family("beta", lambda z, b: np.log(b / 2) - gammaln(1 / b) - abs(z) ** b),
    "vonmises": Family(
        "kappa",
        lambda z, k: k * (np.cos(z) - 1) - np.log(2 * math.pi * bessel.scaled_i(0, k)),
        valid=lambda k: k >= 0,
    ),
    "truncnorm": _from_log_tails(
        "a b",
        lambda z, a, b: _normal(z) - _normal_mass(a, b),
        lambda z, a, b: tuple(
            _normal_mass(*ends) - _normal_mass(a, b) for ends in ((a, z), (z, b))
        ),
        support=lambda a, b: (a, b),
        valid=lambda a, b: a < b,
    ),
    "uniform": Family(
        "", lambda z: 0 * z, lambda z: (z, 1 - z), support=(0, 1), ppf=lambda p, q: p
    ),
    "beta": Family(
        "a b",
        lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z) - betaln(a, b),
        lambda z, a, b: beta_pair(a, b, z, 1 - z),
        support=(0, 1),
    ),
    "expon": _from_hazard(
        "", lambda z: -z, lambda z: z, support=_POSITIVE, ppf=lambda p, q: _minus_log(q, p)
    ),
    "gamma": Family("a", _gamma, lambda z, a: gamma_pair(a, z), support=_POSITIVE),
    "chi2": Family(
        "df",
        lambda z, df: _gamma(z / 2, df / 2) - _LOG_2,
        lambda z, df: gamma_pair(df / 2, z / 2),
        support=_POSITIVE,
    ),
    "invgamma": Family(
        "a",
        lambda z, a: -(a + 1) * np.log(z) - 1 / z - gammaln(a),
        lambda z, a: gamma_pair(a, 1 / z)[::-1],
        support=_POSITIVE,
        is_open=True,
    ),
    "f": Family(
        "dfn dfd",
        lambda z, m, n: (
            m / 2 * np.log(m / n)
            + xlogy(m / 2 - 1, z)
            - (m + n) / 2 * np.log1p(m * z / n)
            - betaln(m / 2, n / 2)
        ),
        lambda z, m, n: beta_pair(m / 2, n / 2, m * z / (m * z + n), n / (m * z + n)),
        support=_POSITIVE,
    ),
    "lognorm": Family(
        "s",
        lambda z, s: _normal(np.log(z) / s) - np.log(s * z),
        lambda z, s: _normal_tails(np.log(z) / s),
        lambda z, s: _normal_log_tails(np.log(z) / s),
        support=_POSITIVE,
        ppf=lambda p, q, s: np.exp(s * _normal_quantile(p, q)),
        is_open=True,
    ),
    "halfnorm": Family(
        "",
        lambda z: _LOG_2 + _normal(z),
        lambda z: (apply("erf", z / math.sqrt(2)), 2 * ndtr(-z)),
        support=_POSITIVE,
    ),
    "halfcauchy": Family(
        "",
        lambda z: _LOG_2 - _LOG_PI - np.log1p(np.square(z)),
        lambda z: (np.arctan(z) * (2 / math.pi), np.arctan2(1, z) * (2 / math.pi)),
        support=_POSITIVE,
    ),
    "rayleigh": _from_hazard(
        "", lambda z: np.log(z) - z * z / 2, lambda z: z * z / 2, support=_POSITIVE, is_open=True
    ),
    "weibull_min": _from_hazard(
        "c",
        lambda z, c: np.log(c) + xlogy(c - 1, z) - z**c,
        lambda z, c: z**c,
        support=_POSITIVE,
        ppf=lambda p, q, c: _minus_log(q, p) ** (1 / c),
    ),
    "gompertz": _from_hazard(
        "c",
        lambda z, c: np.log(c) + z - c * np.expm1(z),
        lambda z, c: c * np.expm1(z),
        support=_POSITIVE,
    ),
    "fisk": _from_hazard(
        "c",
        lambda z, c: np.log(c) + xlogy(c - 1, z) - 2 * np.log1p(z**c),
        lambda z, c: np.log1p(z**c),
        support=_POSITIVE,
    ),
    "lomax": _from_hazard(
        "c",
        lambda z, c: np.log(c) - (c + 1) * np.log1p(z),
        lambda z, c: c * np.log1p(z),
        support=_POSITIVE,
    ),
    "pareto": _from_hazard(
        "b",
        lambda z, b: np.log(b) - (b + 1) * np.log(z),
        lambda z, b: b * np.log(z),
        support=(1, INFINITY),
    ),
    "invweibull": _from_log_tails(
        "c",
        lambda z, c: np.log(c) - (c + 1) * np.log(z) - z**-c,
        lambda z, c: _below(-(z**-c)),
        support=_POSITIVE,
        is_open=True,
    ),
    "weibull_max": _from_log_tails(
        "c",
        lambda z, c: np.log(c) + xlogy(c - 1, -z) - (-z) ** c,
        lambda z, c: _below(-((-z) ** c)),
        support=(-INFINITY, 0.0),
    ),
    "exponweib": _from_log_tails(
        "a c",
        lambda z, a, c: np.log(a * c) + xlogy(a - 1, -np.expm1(-(z**c))) + xlogy(c - 1, z) - z**c,
        lambda z, a, c: _below(a * _below(-(z**c))[1]),
        support=_POSITIVE,
    ),
    "burr12": _from_hazard(
        "c d",
        lambda z, c, d: np.log(c * d) + xlogy(c - 1, z) - (d + 1) * np.log1p(z**c),
        lambda z, c, d: d * np.log1p(z**c),
        support=_POSITIVE,
    ),
    "powerlaw": _from_log_tails(
        "a",
        lambda z, a: np.log(a) + xlogy(a - 1, z),
        lambda z, a: _below(a * np.log(z)),
        support=(0, 1),
    ),
    "truncexpon": Family(
        "b",
        lambda z, b: -z - np.log(-np.expm1(-b)),
        lambda z, b: (np.expm1(-z) / np.expm1(-b), np.exp(-z) * np.expm1(z - b) / np.expm1(-b)),
        support=lambda b: (0.0, b),
    ),
    "chi": Family(
        "df",
        lambda z, df: (1 - df / 2) * _LOG_2 - gammaln(df / 2) + xlogy(df - 1, z) - z * z / 2,
        lambda z, df: gamma_pair(df / 2, z * z / 2),
        support=_POSITIVE,
    ),
    "moyal": Family("", lambda z: -(z + np.exp(-z)) / 2 - LOG_ROOT_2PI),
    "maxwell": Family(
        "",
        lambda z: _LOG_2 + _normal(z) + 2 * np.log(z),
        lambda z: gamma_pair(1.5, z * z / 2),
        support=_POSITIVE,
    ),
    "nakagami": Family(
        "nu",
        lambda z, nu: _LOG_2 + nu * (np.log(nu) - z * z) + xlogy(2 * nu - 1, z) - gammaln(nu),
        lambda z, nu: gamma_pair(nu, nu * z * z),
        support=_POSITIVE,
    ),
    "rice": Family(
        "b",
        lambda z, b: np.log(z * bessel.scaled_i(0, z * b)) - np.square(z - b) / 2,
        support=_POSITIVE,
        valid=lambda b: b >= 0,
    ),
    "johnsonsu": Family(
        "a b",
        lambda z, a, b: np.log(b) - np.log1p(z * z) / 2 + _normal(a + b * np.arcsinh(z)),
        lambda z, a, b: _normal_tails(a + b * np.arcsinh(z)),
        lambda z, a, b: _normal_log_tails(a + b * np.arcsinh(z)),
        valid=lambda a, b: b > 0,
    ),
    "triang": Family(
        "c",
        lambda z, c: _LOG_2 + np.log(where((z < c) | (c == 1), z / c, (1 - z) / (1 - c))),
        support=(0, 1),
        valid=lambda c: (c >= 0) & (c <= 1),
    ),
    "invgauss": _from_log_tails(
        "mu",
        lambda z, mu: -LOG_ROOT_2PI - 1.5 * np.log(z) - np.square(z / mu - 1) / (2 * z),
        _first_passage_log_tails,
        support=_POSITIVE,
        is_open=True,
    ),
}

DISCRETE = {
    "poisson": Family(
        "mu",
        lambda k, mu: xlogy(k, mu) - gammaln(k + 1) - mu,
        lambda k, mu: gamma_pair(k + 1, mu)[::-1],
        support=_POSITIVE,
        valid=lambda mu: mu >= 0,
    ),
    "bernoulli": Family(
        "p",
        lambda k, p: xlogy(k, p) + xlog1py(1 - k, -p),
        lambda k, p: (1 - p, p),
        support=(0, 1),
        valid=lambda p: (p >= 0) & (p <= 1),
    ),
    "binom": Family(
        "n p",
        lambda k, n, p: _log_choose(n, k) + xlogy(k, p) + xlog1py(n - k, -p),
        lambda k, n, p: beta_pair(n - k, k + 1, 1 - p, p),
        support=lambda n, p: (0.0, n),
        valid=lambda n, p: _is_count(n) & (p >= 0) & (p <= 1),
    ),
    "nbinom": Family(
        "n p",
        lambda k, n, p: _log_choose(n + k - 1, k) + n * np.log(p) + xlog1py(k, -p),
        lambda k, n, p: beta_pair(n, k + 1, p, 1 - p),
        support=_POSITIVE,
        valid=lambda n, p: (n > 0) & (p > 0) & (p <= 1),
    ),
    "geom": _from_hazard(
        "p",
        lambda k, p: xlog1py(k - 1, -p) + np.log(p),
        lambda k, p: -k * np.log1p(-p),
        support=(1, INFINITY),
        valid=lambda p: (p > 0) & (p <= 1),
    ),
    "betabinom": Family(
        "n a b",
        lambda k, n, a, b: _log_choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b),
        support=lambda n, a, b: (0.0, n),
        valid=lambda n, a, b: _is_count(n) & (a > 0) & (b > 0),
    ),
}

# The mean and the variance, where they depend on shapes and exist for all of them.
MOMENTS: dict[str, Formula] = {
    "gamma": lambda a: (a, a),
    "chi2": lambda df: (df, 2 * df),
    "beta": lambda a, b: (a / (a + b), a * b / (np.square(a + b) * (a + b + 1))),
    "lognorm": lambda s: (np.exp(s * s / 2), np.expm1(s * s) * np.exp(s * s)),
    "weibull_min": lambda c: (gamma(1 + 1 / c), gamma(1 + 2 / c) - np.square(gamma(1 + 1 / c))),
    "poisson": lambda mu: (mu, mu),
    "binom": lambda n, p: (n * p, n * p * (1 - p)),
    "nbinom": lambda n, p: (n * (1 - p) / p, n * (1 - p) / (p * p)),
}
