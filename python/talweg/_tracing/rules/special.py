"""scipy.special, by composition of the kernel's operations."""

import math
from itertools import islice
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._core.tracing import apply
from talweg._tracing.rules import bessel, complexes, incomplete, polynomials
from talweg._tracing.rules.arrays import constant, floats, where
from talweg._tracing.rules.budget import afford
from talweg._tracing.rules.complexes import Complex
from talweg._tracing.rules.dispatch import RULES, UFUNCS, require, rule, ufunc_rule
from talweg._tracing.rules.reductions import log_sum_exp

_ROOT_2 = math.sqrt(2)
_ROOT_PI = math.sqrt(math.pi)


def gammaln(x: Any) -> Any:
    return apply("gammaln", x)


def expit(x: Any) -> Any:
    return apply("expit", x)


@ufunc_rule("ndtr")
def ndtr(x: Any) -> Any:
    return 0.5 * apply("erfc", x * (-1 / _ROOT_2))


@ufunc_rule("gammasgn")
def gammasgn(x: Any) -> Any:
    whole = np.floor(x)
    return where(x >= 0, 1.0, where(x == whole, math.nan, 1 - 2 * np.remainder(whole, 2)))


@ufunc_rule("gamma")
def gamma(x: Any) -> Any:
    return gammasgn(x) * np.exp(gammaln(x))


@ufunc_rule("betaln")
def betaln(a: Any, b: Any) -> Any:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


@ufunc_rule("xlogy")
def xlogy(x: Any, y: Any) -> Any:
    return _times_logarithm(x, np.log(y), y)


@ufunc_rule("xlog1py")
def xlog1py(x: Any, y: Any) -> Any:
    return _times_logarithm(x, np.log1p(y), y)


def _times_logarithm(x: Any, logarithm: Any, y: Any) -> Any:
    return where((x == 0) & ~np.isfinite(logarithm) & ~np.isnan(y), 0.0, x * logarithm)


@ufunc_rule("rel_entr")
def rel_entr(x: Any, y: Any) -> Any:
    inside = where((x == 0) & (y >= 0), 0.0, x * np.log(x / y))
    return where((x < 0) | (y < 0) | ((x > 0) & (y == 0)), math.inf, inside)


def _over_gamma(*arguments: Any, log_size: Any = 0.0) -> Any:
    """exp(log_size) over their gamma functions. By reflection it is smooth through their poles."""
    factor = 1.0
    for x in arguments:
        whole = np.rint(x)
        sine = (1 - 2 * np.remainder(whole, 2)) * np.sin(math.pi * (x - whole))
        factor = factor * where(x < 0.5, sine / math.pi, 1.0)
        log_size = log_size + where(x < 0.5, gammaln(1 - x), -gammaln(x))
    return factor * np.exp(log_size)


@ufunc_rule("binom")
def binom(n: Any, k: Any) -> Any:
    return gammasgn(n + 1) * _over_gamma(k + 1, n - k + 1, log_size=gammaln(n + 1))


def _relative_expm1(x: Any) -> Any:
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    return where(abs(x) < 1e-2, series, np.expm1(x) / x)


@ufunc_rule("boxcox")
def boxcox(x: Any, power: Any) -> Any:
    logarithm = np.log(x)
    return where(
        x == 0, np.expm1(power * logarithm) / power, logarithm * _relative_expm1(power * logarithm)
    )


def _erfinv(y: Any) -> Any:
    # From the nearer tail; one Newton step restores the digits that 1 - |y| loses near zero.
    guess = apply("ndtri", (1 - where(y < 0, -y, y)) / 2) * where(y < 0, 1, -1) / _ROOT_2
    step = (apply("erf", guess) - y) * (_ROOT_PI / 2) * np.exp(guess * guess)
    return where(abs(y) < 0.5, guess - step, guess)


@ufunc_rule("stdtr")
def stdtr(df: Any, t: Any) -> Any:
    square = t * t
    tail = 0.5 * incomplete.beta_pair(df / 2, 0.5, df / (df + square), square / (df + square))[0]
    # At zero the tail is a square root of a square, whose derivative is lost.
    density = np.exp(-betaln(df / 2, 0.5)) / np.sqrt(df)
    return where(abs(t) < 1e-6, 0.5 + density * t, where(t < 0, tail, 1 - tail))


def _quick_in_scipy(function: Any, order: int, x: Any) -> Any:
    """SciPy has polynomial fits for the orders 0 and 1, where the kernel sums dozens of terms."""
    x = floats(x)
    afford(build=0.1 * x.size, run=0.07 * x.size, call=5 + 0.025 * x.size)
    return function(order, x)


UFUNCS.update(
    psi=lambda x: apply("polygamma", 0, x),
    loggamma=lambda x: where(x < 0, math.nan, gammaln(x)),
    rgamma=_over_gamma,
    beta=lambda a, b: np.exp(betaln(a, b)) * gammasgn(a) * gammasgn(b) * gammasgn(a + b),
    poch=lambda z, m: gammasgn(z + m) * _over_gamma(z, log_size=gammaln(z + m)),
    logit=lambda p: np.log(p / (1 - p)),
    log_expit=lambda x: -np.logaddexp(0.0, -x),
    exp10=lambda x: 10.0 ** floats(x),
    exprel=_relative_expm1,
    cosm1=lambda x: -2 * np.sin(x / 2) ** 2,
    erfinv=_erfinv,
    erfcinv=lambda y: apply("ndtri", y / 2) / -_ROOT_2,
    entr=lambda x: where(x < 0, -math.inf, -xlogy(x, x)),
    kl_div=lambda x, y: rel_entr(x, y) - x + y,
    huber=lambda d, r: where(d < 0, math.inf, where(abs(r) <= d, r * r / 2, d * (abs(r) - d / 2))),
    pseudo_huber=lambda d, r: where(d < 0, math.inf, d * r * r / (d + np.hypot(d, r))),
    boxcox1p=lambda x, power: np.log1p(x) * _relative_expm1(power * np.log1p(x)),
    gammainc=lambda a, x: incomplete.gamma_pair(a, x)[0],
    gammaincc=lambda a, x: incomplete.gamma_pair(a, x)[1],
    chdtr=lambda df, x: incomplete.gamma_pair(df / 2, x / 2)[0],
    chdtrc=lambda df, x: incomplete.gamma_pair(df / 2, x / 2)[1],
    betainc=lambda a, b, x: incomplete.beta_pair(a, b, x, 1 - x)[0],
    betaincc=lambda a, b, x: incomplete.beta_pair(a, b, x, 1 - x)[1],
    exp1=incomplete.exponential_integral,
    i0=lambda x: _quick_in_scipy(bessel.scaled_i, 0, x) * np.exp(abs(x)),
    i1=lambda x: _quick_in_scipy(bessel.scaled_i, 1, x) * np.exp(abs(x)),
    iv=lambda v, x: bessel.scaled_i(v, x) * np.exp(abs(x)),
    i0e=lambda x: _quick_in_scipy(bessel.scaled_i, 0, x),
    i1e=lambda x: _quick_in_scipy(bessel.scaled_i, 1, x),
    ive=bessel.scaled_i,
    j0=lambda x: _quick_in_scipy(bessel.j, 0, x),
    j1=lambda x: _quick_in_scipy(bessel.j, 1, x),
    jv=bessel.j,
    k0=lambda x: bessel.scaled_k(0, x) * np.exp(-x),
    k1=lambda x: bessel.scaled_k(1, x) * np.exp(-x),
    kv=lambda v, x: bessel.scaled_k(v, x) * np.exp(-x),
    kn=lambda n, x: bessel.scaled_k(np.trunc(n), x) * np.exp(-x),
    k0e=lambda x: bessel.scaled_k(0, x),
    k1e=lambda x: bessel.scaled_k(1, x),
    kve=bessel.scaled_k,
)


def _elliptic(m: Any) -> tuple[Any, Any]:
    """K(m) and E(m), by the arithmetic-geometric mean (DLMF 19.8)."""
    a, b, deficit = 1.0, np.sqrt(1 - m), m / 2
    for n in range(13):
        a, b, deficit = (a + b) / 2, np.sqrt(a * b), deficit + 2.0**n * np.square((a - b) / 2)
    first = math.pi / (2 * a)
    return where(m == 1, math.inf, first), where(m == 1, 1.0, first * (1 - deficit))


def _orthogonal(family: str) -> Any:
    def evaluate(n: Any, x: Any) -> Any:
        degree = constant(n, "the degree")
        require(np.ndim(degree) == 0 and degree in range(200), "this degree")
        return next(islice(polynomials.sequence(family, floats(x)), int(degree), None))

    return evaluate


UFUNCS.update(
    ellipk=lambda m: _elliptic(m)[0],
    ellipe=lambda m: _elliptic(m)[1],
    eval_chebyt=_orthogonal("chebyshev"),
    eval_legendre=_orthogonal("legendre"),
    eval_hermite=_orthogonal("hermite"),
    eval_laguerre=_orthogonal("laguerre"),
)


@rule("scipy.special.logsumexp")
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    return log_sum_exp(np.atleast_1d(floats(a)), axis, None if b is None else floats(b), keepdims)


@rule("scipy.special.log_softmax")
def log_softmax(x: Any, axis: Any = None) -> Any:
    return floats(x) - log_sum_exp(x, axis, keepdims=True)


@rule("scipy.special.softmax")
def softmax(x: Any, axis: Any = None) -> Any:
    x = floats(x)
    terms = np.exp(x - apply("detach", np.max(x, axis, keepdims=True)))
    return terms / np.sum(terms, axis, keepdims=True)


@rule("scipy.special.polygamma")
def polygamma(n: Any, x: Any) -> Any:
    return apply("polygamma", constant(n, "the order"), x)


@rule("scipy.special.multigammaln")
def multigammaln(a: Any, d: int) -> Any:
    return d * (d - 1) / 4 * math.log(math.pi) + sum(gammaln(floats(a) - k / 2) for k in range(d))


RULES["scipy.special.spherical_jn"] = bessel.spherical_j
RULES["scipy.special.softplus"] = lambda x: np.logaddexp(0.0, floats(x))
RULES["scipy.special.factorial"] = lambda n: where(floats(n) < 0, 0.0, gamma(floats(n) + 1))


@rule("scipy.special.comb")
def comb(N: Any, k: Any) -> Any:
    N, k = floats(N), floats(k)
    return where((k <= N) & (N >= 0) & (k >= 0), binom(N, k), 0.0)


@rule("scipy.special.lambertw")
def lambertw(z: Any) -> Complex:
    """The principal branch where it is real, by Newton's method on w = z exp(-w)."""
    z = floats(z)
    require(np.all(z > -0.3), "an argument near or below the branch point")
    start = apply("detach", np.log1p(z))
    w = start * (1 - np.log1p(start) / (2 + start))  # Winitzki's approximation (2003)
    for _ in range(6):
        image = z * np.exp(-w)
        w = w - (w - image) / (1 + image)
    return Complex(w, np.zeros(w.shape))


# The Faddeeva function, by Weideman's rational series (SIAM J. Numer. Anal. 31, 1994)

_TERMS = 42
_LENGTH = math.sqrt(_TERMS / _ROOT_2)


def _weideman_coefficients() -> Any:
    angles = np.arange(-2 * _TERMS + 1, 2 * _TERMS) * (math.pi / (2 * _TERMS))
    t = _LENGTH * np.tan(angles / 2)
    samples = np.exp(-t * t) * (_LENGTH**2 + t * t)
    return (np.cos(np.outer(np.arange(_TERMS, 0, -1), angles)) @ samples / (4 * _TERMS)).tolist()


def faddeeva(x: Any, y: Any) -> Any:
    require(np.all(~(floats(y) < 0)), "an argument below the real axis")
    inverse = 1 / Complex(_LENGTH + y, -x)
    ratio = 2 * _LENGTH * inverse - 1
    u, v, real, imag = ratio.real, ratio.imag, 0.0, 0.0
    for coefficient in _weideman_coefficients():
        real, imag = real * u - imag * v + coefficient, real * v + imag * u
    return (2 * Complex(real, imag) * inverse + 1 / _ROOT_PI) * inverse


@ufunc_rule("voigt_profile")
def voigt_profile(x: Any, sigma: Any, gamma: Any) -> Any:
    require(np.all(sigma > 0), "a width that is not positive")
    scale = sigma * _ROOT_2
    return faddeeva(x / scale, gamma / scale).real / (scale * _ROOT_PI)


UFUNCS["wofz"] = lambda x: faddeeva(x, core.lift(0.0))
UFUNCS["dawsn"] = lambda x: faddeeva(x, core.lift(0.0)).imag * (_ROOT_PI / 2)
UFUNCS["erfi"] = lambda x: UFUNCS["dawsn"](x) * np.exp(x * x) * (2 / _ROOT_PI)
complexes.UFUNCS["wofz"] = lambda z: faddeeva(z.real, z.imag)
