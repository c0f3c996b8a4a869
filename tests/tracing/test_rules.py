"""Every rule against the library itself: in value, and by differences in derivative."""

# ruff: noqa: E501  (one case to a line)

import cmath
import math
from contextlib import suppress

import numpy as np
import pytest

import talweg
from compiled import assert_compiles

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

X0 = np.array([0.31, 0.83, 0.47, 0.66, 0.12, 0.94])
T = np.linspace(0.1, 2.0, 6)
C = np.array([[2.0, 0.3, -0.4], [0.1, 1.5, 0.6], [-0.7, 0.2, 1.8]])
NAMES = {"np": np, "math": math, "cmath": cmath, "T": T, "C": C, "nan": np.nan, "inf": np.inf}

# Each line is an expression of the vector x, its entries a, b and c, the 2 by 3 matrix M, the
# general square matrix A, the positive definite S, the three-dimensional B and the complex z.
PROLOGUE = """
def fun(x):
    a, b, c = x[:3]
    M = x.reshape(2, 3)
    A = C + M.T @ M[::-1]
    S = np.eye(3) + M.T @ M
    B = M[:, :, None] * M[0] + x[3:]
    z = x[:3] - 0.4 + 1j * (x[3:] - 0.5)
    {statements}
    return flatten(({expression}))

def flatten(value):
    if isinstance(value, (tuple, list)):
        return np.concatenate([flatten(part) for part in value])
    value = np.asarray(value)
    parts = [value.real, value.imag] if np.iscomplexobj(value) else [value]
    return np.concatenate([np.shape(value)] + [1.0 * np.ravel(part) for part in parts])
"""


def build(line, /, **names):
    statements, _, expression = line.rpartition("; ")
    scope = {**NAMES, **names}
    exec(PROLOGUE.format(statements=statements, expression=expression), scope)
    return scope["fun"]


def lines(text):
    return pytest.mark.parametrize("line", text.strip().splitlines())


def test_a_wrong_rule_is_noticed(monkeypatch):
    from talweg._tracing.rules import dispatch, elementwise

    assert elementwise.UFUNCS is dispatch.UFUNCS
    monkeypatch.setitem(dispatch.UFUNCS, "exp2", np.exp)
    with pytest.raises((AssertionError, talweg.TraceError)):
        assert_compiles(build("np.exp2(x)"), X0)


REAL_UFUNCS = sorted(
    {
        ufunc.__name__
        for ufunc in vars(np).values()
        if isinstance(ufunc, np.ufunc) and any(t.startswith("d" * ufunc.nin) for t in ufunc.types)
    }
    - {"frexp", "nextafter", "spacing", "matvec", "vecmat"}
)


@pytest.mark.parametrize("name", REAL_UFUNCS)
def test_ufuncs(name):
    arguments = ["3 * x - 1.2", "x[::-1] - 0.4"][: getattr(np, name).nin]
    assert_compiles(build(f"np.{name}({', '.join(arguments)})"), X0, spread=0.005)


@pytest.mark.parametrize("name", [name for name in REAL_UFUNCS if not getattr(np, name).signature])
def test_ufuncs_at_special_values(name):
    ufunc = getattr(np, name)
    values = [0.0, -0.0, 1, -1, 0.5, -2.5, 0.1, 800, np.inf, -np.inf, np.nan]
    points = np.ravel(np.meshgrid(*[values] * ufunc.nin))

    def fun(x):
        return 1.0 * np.array(ufunc(*x.reshape(ufunc.nin, -1)))

    kernel = talweg.compile(fun, np.full(points.size, 0.4))
    np.testing.assert_allclose(kernel(points), fun(points), rtol=1e-12)


@pytest.mark.parametrize("how", ["reduce(M, 1)", "accumulate(M, 1)", "outer(x, M)", "reduce(M)"])
@pytest.mark.parametrize(
    "name", ["add", "subtract", "multiply", "divide", "maximum", "fmin", "logaddexp", "hypot"]
)
def test_ufunc_methods(name, how):
    assert_compiles(build(f"np.{name}.{how}"), X0)


@lines("""
np.add.reduceat(x, [0, 2, 5]), np.add.reduce(B, (0, 2), keepdims=True), np.ldexp(x, 3)
y = np.zeros(3); np.add.at(y, [0, 1, 0, 2, 2, 2], x); y
np.divide(x, T - T[2], out=np.zeros(6), where=T != T[2])
y = np.ones(6); np.exp(x, out=y); np.sum(M, 0, out=y[:3]); y
x // 0.25, x % 0.25, divmod(x, 0.25), (x > 0.5) ^ (T > 1), x * range(6)
np.clip(x, 0.2, 0.7), x.clip(None, b), np.clip(T, a, b), np.round(70 * x, -1), np.fix(4 * x)
np.nan_to_num(np.log(x - 0.4)), np.sinc(x), np.sinc(x / 1000), np.sinc(a * (T - T[1]))
np.isclose(x, 0.83, atol=0.05), np.allclose(x, x), np.array_equal(x, T), np.isposinf(x)
np.select([x < 0.2, x < 0.5], [x, x**2], default=a), np.choose([0, 1, 1], [M[0], M[1]])
np.piecewise(T, [T < b], [lambda t: a * t, lambda t: np.log(t - b + 1)])
np.piecewise(x, [x < 0.2, x > 0.7], [a, 2.0]), np.unwrap(9 * x), np.angle(x - 0.5), x.imag
x[np.where(x > 0.5)], np.flatnonzero(x > 0.5), np.argwhere(M > 0.5), np.count_nonzero(x > 0.5)
np.sum(B, (0, 1)), B.sum(-1, keepdims=True), np.sum([a, b]), np.sum(x, where=T > 1, initial=2)
np.prod(M, 0), x.prod(), B.max(1), np.min([a, b, 0.5]), np.ptp(M, 1), np.max(x, initial=2)
np.mean(B, 1), np.mean([a, b]), M.var(0, ddof=1), np.std(x), np.any(M > 0.9, 0), (M > 0.2).all(1)
np.average(x, weights=T), np.average(M, 1, M[0]), np.cov(M), np.cov(x, T), np.corrcoef(x, T)
np.cumsum(M), M.cumsum(0), np.cumprod(x), np.cumprod(B, 1), np.bincount([0, 2, 2, 1, 0, 4], x)
y = np.sqrt(M - 0.4); np.nansum(y), np.nanmean(y, 1), np.nanstd(y), np.nanmax(y, 0), np.nanmin(y, 1)
y = np.sqrt(M - 0.4); np.nanprod(y), np.nanvar(y, 1), np.nancumsum(y), np.nancumprod(y, 1)
np.sort(x), np.sort(M, 0), np.sort(B, 1), np.argsort(M), x[np.argsort(-x)], sorted(x)
y = x.copy(); y.sort(); y, np.partition(x, 2)[2], x.argmax(), np.argmin(M, 0), x[np.argmin(x)]
np.median(x), np.median(M, 1), np.percentile(x, [5, 50]), np.quantile(M, 0.3, 0, keepdims=True)
np.searchsorted(T, x), np.digitize(x, T), np.take(T, np.searchsorted(T, x)), T[np.digitize(x, T)]
np.stack([x, T], 1), np.vstack([M, C]), np.hstack([a, x, 1]), np.dstack([x, x]), np.c_[x, T]
np.column_stack([x, T]), np.block([[A, M.T], [M, np.eye(2)]]), np.concatenate([M, M], axis=1)
np.append(x, a), np.insert(x, 2, 7), np.delete(M, 1, 1), np.roll(x, 2), np.tile(x, 2), x.repeat(2)
np.pad(x, 2), np.pad(M, 1, "edge"), np.pad(x, (1, 2), constant_values=(a, 3)), np.r_[0, x, 1:3]
np.diag(x), np.diag(A, 1), A.diagonal(), np.tril(A), np.triu(A, 1), np.rot90(M), np.resize(x, 8)
np.meshgrid(x, T[:2]), np.broadcast_to(x, (2, 6)), np.broadcast_arrays(a, x), np.diagflat(M)
np.take(M, [0, 2], 1), np.take_along_axis(M, np.argsort(M), 1), np.compress(T > 1, x), x.take([-1])
np.lib.stride_tricks.sliding_window_view(x, 3), np.fft.fftshift(x), np.extract(T > 1, x)
np.reshape(x, (3, 2), order="F"), M.ravel("F"), M.flatten("F"), x.reshape(3, 2, order="F")
np.swapaxes(B, 0, 2), np.moveaxis(B, 0, -1), np.transpose(B, (1, 0, 2)), np.expand_dims(x, 1)
np.squeeze(x[None]), np.atleast_2d(x), np.atleast_1d(a), np.flip(B, 1), np.fliplr(M), np.flipud(M)
np.split(x, 3), np.array_split(x, 4), np.hsplit(M, [1]), np.vsplit(M, 2), list(M.flat), M.flat[4]
y = M.copy(); np.flip(y)[0] *= a; np.split(y, 2)[0][0, 1] = b; y.ravel()[0] = c; y
y = np.eye(3); np.fill_diagonal(y, x[:3]); np.put(y, [1], a); y.flat[5] = b; y
y = x.copy(); np.putmask(y, x > 0.5, T); np.copyto(y, a, where=T > 1.9); y
y = np.empty((2, 2)); y.fill(a); y, np.full(3, a), np.full_like(T, b), np.ones_like(x), np.identity(2)
np.array([[a, 1], [2, b]]), np.array(x, ndmin=2), np.asarray([a], float), np.float64(a), np.copy(x)
y = np.array(x); y[0] = 5; w = np.asarray(x); w[1] = 7; x, y
(5 * x).astype(int), x.astype(float), M.tolist(), x[:1].item(), np.fromiter((v for v in x), float)
np.linspace(a, b, 5), np.linspace(0, x, 3, endpoint=False), np.logspace(a, b, 3), np.geomspace(a, b, 4)
np.arange(a, 2, b), np.size(M, 1), np.ndim([a]), np.shape([a, b]), np.isscalar(a), np.iterable(a)
np.vectorize(lambda t, k: k * t if t > 1 else k * k)(T, a), np.apply_along_axis(np.cumsum, 0, B)
B @ A, x[:3] @ B, B @ B, np.dot(B, x[:3]), np.dot(a, x), np.dot(M, B), np.inner(M, A), np.vdot(M, M)
np.outer(x, T), np.kron(M, A), np.kron(x, M), np.cross(M[0], A), np.trace(A), np.tensordot(B, A)
np.einsum("ij,jk", M, A), np.einsum("ii", A), np.einsum("ii->i", A), np.einsum("ij,ij->i", M, M)
np.einsum("...j,jk,...k->...", B, A, B), np.einsum("i,j->ji", x, T), np.einsum("bij,bjk->bik", B, B)
[np.convolve(x, T[:n], mode) for mode in ("full", "same", "valid") for n in (3, 4)]
[np.correlate(*pair, "same") for pair in ((x, T[:4]), (T[:4], x))], np.correlate(x, x, "full")
y = np.tile(x, 4); np.convolve(y, np.arange(20.0), "same"), np.convolve(y, y[:18])
np.diff(x, 2), np.diff(M, axis=0), np.diff(x, prepend=0, append=a), np.ediff1d(x, to_begin=1)
np.gradient(x), np.gradient(M, a), np.gradient(x, T**2), np.gradient(x, T**2, edge_order=2)
area = getattr(np, "trapezoid", None) or np.trapz; area(x, T), area(M, dx=a, axis=0), area(T, x)
np.interp(T, [0.2, 1, 1.5], x[:3]), np.interp(x, T, T**2), np.interp(T, np.cumsum(x), x, a, b)
np.polyval(x, T), np.polyval([a, 1, b], c), np.polyder(x), np.polymul(x, T), np.polyadd(x, [1, a])
np.polyfit(T, x, 2), np.polyfit(x, T, 1), np.vander(x, 3), np.poly1d(x)(T), np.poly1d([1, 2, 3])(a)
p = np.polynomial; p.polynomial.polyval(T, x), p.chebyshev.chebval(T, x), p.legendre.legval(x, x)
m = np.matrix(A); m * m.T, A * m, m * a, m**2, m.I, m[0], m[:, 1], m[1, 2], m.sum(1), np.exp(m) - 1, m.A1
m = np.asmatrix(M); np.dot(m, C), np.multiply(m, M), np.vstack([m, m]), np.linalg.norm(m), x[:2] * m
p = np.polynomial; p.Polynomial(x)(T), p.Chebyshev(x, [0, 2])(T), p.laguerre.lagval(T, x), np.polyint(x)
y = T * 2; y[1] = a; y += x; y, C.dot(x[:3]), np.exp([a, b]), T[:2] * [a, b]
y = np.array([1.0, 2.0]); y[0] = a; y, np.array([[1, 2], [3, 4]]).dot(x[:2])
y = np.zeros(3, int); y[0] = 10 * a; y, np.unique(np.ones(3)), np.histogram(np.ones(3))[0]
np.random.default_rng(0).normal(a, b, 4), np.random.RandomState(0).lognormal(a, b, size=3)
np.random.seed(1); np.random.normal(loc=a, scale=b, size=3), np.random.uniform(a, b, 2), np.random.exponential(a)
y = np.zeros((2, 2), dtype=x.dtype, order="F"); y[0] = a; y, np.empty_like(x, dtype=float).shape, np.zeros_like(x, order="C")
np.std(x, dtype=float), np.var(x, 0, None), np.mean(x, dtype=np.float64), x.std(ddof=1)
T.clip(a, b), T.searchsorted(a), T[T > a].sum(), T[np.argmin(abs(T - a))], T.take(np.argsort(x))
p = np.poly1d(x); (p * p - 1 + np.poly1d([1, 2]))(T), p.integ()(a), p[1], (2 * p)(b), np.polysub(x, [1, 2])
p = np.polynomial; p.Legendre(x, [0, 3]).deriv(2)(T), p.Polynomial([a, 1]).integ()(T), p.polynomial.polyval2d(T, x, M), p.polynomial.polyfit(T, x, 2)
np.unique(np.argmax(M, 0)), np.histogram(T, 3, (0.3, 2), weights=x), M.mT, M.compress([0, 1], 0), np.linalg.vector_norm(M), [v for _, v in np.ndenumerate(M)]
np.polyfit(T, x, 1, w=T), np.polyfit(T, x, 2, full=True), np.vectorize(lambda t: (a * t, t + b))(T)
p = np.poly1d(x); np.polyder(p, 2)(T), np.polyint(p)(a), np.polyadd([1, 2], p)(T), np.polysub(p, p * a)(b), np.polymul(p, p)(c), np.poly(x)
y = np.where(T > 1, nan, x); np.nanmedian(y), np.nanpercentile(y, [20, 70]), np.asarray_chkfinite(x)
np.real_if_close(np.vdot(z, z)), np.real_if_close(z)
m = np.matrix(M); np.insert(m, 0, 1, axis=1), m.flatten(), m.reshape(3, 2).copy()
""")
@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_numpy(line):
    assert_compiles(build(line), X0)


@lines("""
[np.linalg.norm(x, p) for p in (None, 0, 1, 2, 3, inf, -inf)], np.linalg.norm([a, b])
[np.linalg.norm(A, p) for p in ("fro", "nuc", 1, -1, 2, inf)], np.linalg.norm(B, axis=1, keepdims=True)
np.linalg.solve(A, x[:3]), np.linalg.solve(C, M.T), np.linalg.inv(A), np.linalg.inv(B + C)
np.linalg.det(A), np.linalg.det(A[:2, :2]), np.linalg.det(np.kron(A, S[:2, :2])), np.linalg.slogdet(-A)
np.linalg.cholesky(S), np.linalg.eigvalsh(A), np.linalg.eigvalsh(A, "U"), np.linalg.eigh(S)[1] ** 2
np.linalg.lstsq(np.vstack([A, M]), x[:5], rcond=None), np.linalg.lstsq(np.vander(T, 2), x, rcond=None)
np.linalg.pinv(M), np.linalg.lstsq(M, x[:2], rcond=None), np.linalg.svd(M, compute_uv=False)
np.linalg.matrix_power(A, 5), np.linalg.matrix_power(A, -2), np.linalg.multi_dot([M, A, M.T]), np.linalg.cond(A)
z + x[:3], 2 - z, z * z[::-1], a / z, z / (1 + 2j), z**2, z**-3, z**a, 2**z, z**z, -z, abs(z)
np.exp(z), np.log(z), np.log10(z), np.sqrt(z), np.sqrt(x - 0.5 + 0j), np.conj(z), np.angle(z, deg=True)
np.sin(z), np.cos(z), np.tan(z), np.sinh(z), np.cosh(z), np.tanh(z), np.arcsin(3 * z), z == z
z.sum(), np.mean(z), np.cumsum(z), np.prod(z), np.diff(z), np.append(z, a), np.where(x[:3] > 0.5, z, 1)
A @ z, np.outer(z, z), np.vdot(z, z), np.linalg.norm(z), np.polyval(x, z), np.einsum("i,ij,j", z, A, z)
np.linalg.solve(A + 1j * S, z), np.linalg.inv(A + 1j * S), np.array([[a, 1j], [z[0], 2]]).T
y = np.zeros(4, complex); y[:3] = z; y[3] = a; y *= z[0]; y += 1; y, complex(a, b), (1j * T) ** a
np.fft.fft(x), np.fft.ifft(z), np.fft.irfft(np.fft.rfft(x) * a), np.fft.rfft(M, 4, axis=0)
cmath.exp(z[0]), cmath.sqrt(-a), cmath.phase(z[1]), cmath.rect(a, b), cmath.polar(z[0])
[getattr(math, f)(a) for f in "sqrt exp expm1 log log1p log2 log10 sin cos tan asin acos atan".split()]
[getattr(math, f)(b) for f in "sinh cosh tanh asinh atanh erf erfc gamma lgamma fabs degrees".split()]
math.log(a, 3), math.pow(a, b), math.atan2(a, b), math.hypot(a, b, c), math.fmod(b, a), math.gamma(-a)
math.floor(5 * a), math.ceil(5 * a), math.fsum(x), math.prod(x), math.dist(M[0], M[1]), math.isclose(a, b)
min(a, b), max(x), max(0, a, 0.2), min(v * v for v in x), max(x, key=lambda v: -v), max(a, nan), sum(M)
round(5 * a), round(9 * a, 0), int(5 * b), float(a), abs(-a), pow(a, 2), sum(x, 1), list(map(float, x))
isinstance(x, np.ndarray), isinstance(a, float), isinstance(a, (int, np.ndarray)), hasattr(a, "__len__")
np.arange(3, dtype=float) * a, np.ones(2, int).astype(float), x.dtype == float, isinstance(1.5, float | int)
import statistics as st; st.mean(x), st.fmean(v for v in x), st.stdev(x), st.pvariance(x), st.median(x), st.mean([1, 2])
math.remainder(9 * a, 2), math.modf(9 * a), math.ldexp(a, 3), np.interp(9 * x, [3, 1, 2], x[:3], period=2.5)
from fractions import Fraction; Fraction(1, 3) * a, a * Fraction(1, 2), a ** Fraction(1, 3)
z.view(float), z.astype(complex), np.std(z), np.emath.sqrt(x - 0.5), np.emath.sqrt(x), np.emath.sqrt(z)
math.isnan(a) is False, math.isclose(a, a) is True, np.allclose(x, x) is True
np.linalg.svd(A)[1], np.linalg.matrix_rank(A), np.linalg.pinv(A, rcond=1e-12)
""")
def test_algebra_complex_numbers_and_python(line):
    assert_compiles(build(line), X0)


@pytest.mark.skipif(not hasattr(np, "cumulative_sum"), reason="needs NumPy 2.1")
def test_running_totals_of_the_array_api():
    line = "np.cumulative_sum(x), np.cumulative_prod(M, axis=-1, include_initial=True)"
    assert_compiles(build(line), X0)


@pytest.fixture(scope="module")
def scipy_names():
    modules = "special stats linalg signal ndimage integrate interpolate optimize sparse fft"
    names = {name: pytest.importorskip(f"scipy.{name}") for name in modules.split()}
    return {
        **names,
        "sp": names["special"],
        "distance": pytest.importorskip("scipy.spatial.distance"),
        "R": pytest.importorskip("scipy.spatial.transform").Rotation,
        "KDTree": pytest.importorskip("scipy.spatial").KDTree,
        "spline": names["interpolate"].CubicSpline(T, np.sin(T)),
        "smooth": names["interpolate"].UnivariateSpline(T, np.sin(T), s=0),
        "line": names["interpolate"].interp1d(T, T**2, bounds_error=False, fill_value=(1, 2)),
        "cubic": names["interpolate"].interp1d(T, np.sin(T), "cubic", fill_value="extrapolate"),
        "series": np.polynomial.Hermite.fit(T, np.sin(T), 3),
        "thin": names["sparse"].csr_matrix(np.triu(C)),
        "frozen": names["stats"].gamma(2.5, scale=0.4),
        "bivariate": names["stats"].multivariate_normal([0, 1], [[2, 0.3], [0.3, 1]]),
    }


@lines("""
y = 6 * x - 2.5; sp.gamma(y), sp.gammaln(y), sp.rgamma(y), sp.digamma(y), sp.polygamma(1, x), sp.loggamma(x)
sp.beta(x, a), sp.betaln(x, T), sp.binom(5 * x, 2), sp.comb(9 * x, 2), sp.poch(x, b), sp.factorial(x)
y = 6 * x - 3; sp.erf(y), sp.erfc(y), sp.erfcx(y), sp.ndtr(y), sp.log_ndtr(y), sp.ndtri(x), sp.dawsn(y)
sp.erfinv(2 * x - 1), sp.erfcinv(x), sp.expit(x), sp.logit(x), sp.log_expit(x), sp.exprel(x), sp.exp10(x)
sp.xlogy(T - T[0], x), sp.xlog1py(a, x), sp.entr(x), sp.rel_entr(x, T), sp.kl_div(x, T), sp.cosm1(x)
sp.huber(0.5, x), sp.pseudo_huber(a, x), sp.boxcox(T, a), sp.boxcox(x, 0), sp.boxcox1p(x, b)
sp.logsumexp(x), sp.logsumexp([a, b]), sp.logsumexp(M, 1, M, True), sp.softmax(M, 0), sp.log_softmax(x)
sp.gammainc(9 * a, 12 * x), sp.gammaincc(x, 8 * T), sp.gammainc(3, 9 * x), sp.gammainc(300 * a, 100 + x)
sp.betainc(9 * a, b, x), sp.betainc(2, 3, x), sp.stdtr(9 * a, 8 * x - 4), sp.chdtr(3, x), sp.chdtrc(a, T)
y = 40 * x - 9; sp.i0e(y), sp.i1e(y), sp.i0(x), sp.i1(x), sp.iv(2, x), sp.j0(y), sp.j1(y), sp.jv(2, y)
sp.k0(x), sp.k1(9 * x), sp.kv(5 * a, x), sp.kve(1.5, 30 * x), sp.k0e(x / 100), sp.exp1(9 * x)
sp.wofz(5 * z.real + 1j * x[:3]), sp.voigt_profile(9 * T, a, b), sp.lambertw(x**3 * 50), sp.multigammaln(9 * a, 3)
linalg.solve(A, M.T), linalg.solve(S, x[:3], assume_a="pos"), linalg.inv(A, check_finite=False), linalg.det(A)
linalg.cholesky(S), linalg.cho_solve(linalg.cho_factor(S, lower=True), x[:3]), linalg.norm(x)
linalg.solve_triangular(A, x[:3], lower=True), linalg.solve_triangular(A, M.T, "T", unit_diagonal=True)
linalg.eigh(A, S, eigvals_only=True), linalg.eigh(A, S)[1] ** 2, linalg.eigvalsh(S), linalg.svdvals(M)
linalg.expm(A), linalg.expm(-20 * S), linalg.toeplitz(x), linalg.block_diag(A, M), linalg.circulant(x)
linalg.solve_banded((1, 1), A + 3, x[:3]), linalg.lu_solve(linalg.lu_factor(A), x[:3]), linalg.pinv(M)
signal.lfilter([1, a], [2, b, c], T), signal.lfilter([a], [1], M), signal.fftconvolve(x[:3], T, "same")
signal.savgol_filter(x, 5, 2), ndimage.gaussian_filter1d(x, 1.5, mode="wrap"), signal.detrend(x), fft.rfft(x)
integrate.trapezoid(x, T), integrate.cumulative_trapezoid(M, dx=a, initial=0), integrate.simpson(x, x=T**2)
integrate.quad(lambda t, k: math.sin(k * t) / (1 + t * t), a, 9 * b, args=(c,))[0]
[signal.convolve2d(A, M[:, :2], mode) for mode in ("full", "same", "valid")], signal.fftconvolve(A, M)
signal.filtfilt([1, 1], [2, 0.3], np.tile(x, 3)), signal.sosfilt([[1, 2, 1, 1, 0.2, 0.1]], M)
integrate.simpson(M, dx=a), optimize.rosen(x), optimize.rosen_der(x)
distance.cdist(M, C), distance.squareform(distance.pdist(A, "cityblock")), distance.euclidean(x, T)
spline(3 * x), spline(a, 1), spline.derivative()(x), smooth(x), line(3 * x - 0.5), cubic(3 * x), spline(T)
interpolate.CubicSpline(T, x)(T / 2), interpolate.interp1d(T, x)([0.3, b]), interpolate.interp1d(T, x, "cubic")(b)
interpolate.make_interp_spline(T, x, k=2)(x), interpolate.PchipInterpolator(T, T**2)(x)
[interpolate.PchipInterpolator(T[: len(y)] ** 2, y)(3 * T - 1) for y in (x, np.sort(x), -x[::-1], [a, b], [a, b, 9], [a, a + 0.01, -5, 1], [a, a, b, 1])]
p = interpolate.PchipInterpolator(T, x, extrapolate=False); p(3 * x), p.derivative()(T), p(b, 1), p.integrate(0.2, 1)
thin @ x[:3], x[:3] @ thin, thin.T.dot(A), thin * x[:3], thin @ T[:3]
sp.ellipk(3 * x - 2), sp.ellipe(x), [f(3, x) for f in (sp.eval_chebyt, sp.eval_legendre, sp.eval_hermite)]
tuple(stats.pearsonr(x, T)), series(x), series.deriv()(a), series(T), sp.legendre(2)(x)
edges = np.array([-inf, 0, 1, inf]); stats.norm.cdf(edges, a, b), stats.gamma.cdf(edges, a, scale=b)
frozen.logpdf(x), frozen.cdf(x), frozen.mean(), stats.norm(a, scale=b).pdf(T), bivariate.logpdf(M.T)
stats.multivariate_normal.logpdf(C, x[:3], S), stats.multivariate_normal(cov=S).pdf(T[:3])
stats.multivariate_normal.logpdf(T, a, b), stats.dirichlet.logpdf([0.2, 0.3, 0.5], x[:3])
stats.multinomial.logpmf([1, 0, 4], 5, x[:3] / x[:3].sum()), stats.norm.isf(x), stats.norm.ppf(0.9) * a
stats.entropy(x), stats.entropy(x, T, 2), stats.zscore(x), stats.skew(x), stats.kurtosis(M, 1), stats.gmean(x)
stats.norm.logpdf(T, a, -b), stats.norm.logpdf(T, a, 0 * b), stats.gamma.pdf(T, -a), stats.poisson.pmf(1, -a)
stats.norm.rvs(a, b, size=3, random_state=0), stats.gamma(2, scale=a).rvs(3, random_state=1)
distance.cosine(x, T), distance.minkowski(x, T, 3), distance.cdist(M, C, "mahalanobis", VI=S), distance.pdist(A, "chebyshev")
interpolate.splev(T / 2, interpolate.splrep(T, x)), interpolate.splev(x, interpolate.splrep(T, T**2), der=1), interpolate.BSpline(np.arange(9), x, 2)(T + 2)
interpolate.InterpolatedUnivariateSpline(T, x, k=1)(b), interpolate.CubicSpline(T, x).antiderivative()(T), isinstance(spline, interpolate.CubicSpline)
interpolate.interp1d(x, T, fill_value=(1, 2), bounds_error=False)(T), interpolate.interp1d(x=T, y=x, kind="quadratic")(b)
interpolate.RegularGridInterpolator((T[:3], -T[:3]), C, bounds_error=False, fill_value=None)(M.T), interpolate.RegularGridInterpolator((T[:3], T[:3]), C, bounds_error=False, fill_value=2)((x, b))
[sp.jv(n, 40 * x - 5) for n in (2, 7, 20)], sp.ive(12, 30 * x), sp.kn(2, x), sp.erfi(x), np.i0(x), sp.binom(a - 3, 2), sp.poch(-a, 2)
signal.lfilter([a, b, c], [2, 0.3], T, zi=x[:2]), signal.lfilter([a], [1, b, c], T[:1], zi=[1, 2]), signal.freqz(x, worN=T, fs=9), signal.correlate(x, T[:4], "same"), signal.correlate(T[:3], x, "valid")
[ndimage.gaussian_filter1d(T, 3 * b, mode=m) for m in ("reflect", "mirror", "nearest", "wrap", "constant")], ndimage.gaussian_filter(M, b), np.fft.ifft2(A)
[ndimage.shift(y, k, order=1, mode=m) for y, k in ((T, 9 * a), (x, -17 * b), (x, 2), (A, (a, -2 * b)), (C, x[:2]), (M[:1], a)) for m in ("constant", "nearest", "mirror", "reflect", "grid-wrap")]
[ndimage.map_coordinates(y, k, order=1, mode=m, cval=c) for y, k in ((T, [30 * x - 12]), (A, 3 * M), (B, A), (x, [[0, 5, 5.5]])) for m in ("constant", "nearest", "mirror", "reflect", "grid-wrap")]
a * signal.fftconvolve(x > 0.5, [True, True])
signal.detrend(x, overwrite_data=False), np.polyfit(T, x, 2.0)
ndimage.laplace(A), ndimage.convolve(A, C), ndimage.uniform_filter(x, 3)
x[:3] * thin, (2 * thin - thin.T / 3) @ x[:3], sparse.csr_matrix(C) @ x[:3], sparse.kron(thin, sparse.eye(2)) @ x, sparse.linalg.spsolve(thin, x[:3]), sparse.issparse(thin)
H = A + 1j * S[::-1]; np.linalg.eigvalsh(H), np.linalg.eigh(H)[0], linalg.expm(H), np.linalg.det(H), np.linalg.matrix_power(H, 3), linalg.eigvalsh(H)
linalg.eigh_tridiagonal(x, T[:5], True), linalg.eigvalsh(S, subset_by_index=[0, 1]), linalg.solve_discrete_lyapunov(A / 9, C), linalg.solve_continuous_lyapunov(A, C)
[(d.mean(), d.var(), d.std()) for d in (stats.gamma(a, scale=b), stats.chi2(a), stats.beta(a, b), stats.lognorm(a, 1, b), stats.weibull_min(b), stats.poisson(a), stats.binom(5, a), stats.nbinom(3, a), stats.t(5, a, b), stats.norm(a, b))]
stats.gamma.ppf([0.1, 0.9], 9 * a), stats.t.isf(a, 5), stats.beta(2, 3, a, b).interval(0.9), stats.norm(a, b).median(), stats.norm.nnlf((a, b), T), stats.expon.isf(a * 1e-20)
fit = stats.linregress(T, x); tuple(fit), fit.intercept_stderr, stats.boxcox(T, a), stats.multivariate_t(x[:3], S, df=9 * a).logpdf(C)
integrate.quad(lambda t: math.exp(-a * t), 1, inf)[0], integrate.quad(lambda t: np.exp(b * t), -inf, a)[0], a * integrate.quad(np.sqrt, 0, 1)[0]
stats.sem(M), stats.sem(M, None), stats.median_abs_deviation(x), stats.median_abs_deviation(M, 1)
integrate.dblquad(lambda u, v: a * u * v, 0, 1, 0, 1)[0]
r = R.from_euler("xyz", M); r.as_quat(), r.as_matrix(), r.apply(M), r.apply(x[:3], inverse=True), r[1].as_rotvec(degrees=True), r.magnitude(), len(r)
r = R.from_rotvec(4 * x[:3]); [r.as_euler(o) for o in ("xyz", "ZYX", "YXZ", "xzy")], R.from_matrix(r.as_matrix()).as_quat(), R.from_euler("z", a).apply(C), R.from_euler("ZXZ", x[:3]).as_quat(scalar_first=True)
R.from_rotvec(x[:3] / 200).as_rotvec(), R(x[:4]).inv().as_quat(), (R.identity() * R.from_quat(x[:4], scalar_first=True)).as_matrix()
KDTree(C).query(M, k=2), KDTree(A).query(C), KDTree(C).query(x[:3]), KDTree(C).query(T[:3])
""")
def test_scipy(line, scipy_names):
    assert_compiles(build(line, **scipy_names), X0)


@lines("""
np.linalg.det(np.triu(np.ones((4, 4))) + np.diag([-1, 1, 2, 3]) + np.diag(x[:4]))
sp.rgamma(x - np.arange(6)), sp.binom(a + 1, 3), sp.poch(a, 2)
R.from_rotvec(x[:3]).apply(C), (R.from_rotvec(x[:3]) * R.from_euler("xyz", x[3:])).as_rotvec()
""")
def test_derivatives_at_a_zero_of_the_function(line, scipy_names):
    assert_compiles(build(line, **scipy_names), np.zeros(6))


def families():
    from talweg._tracing.rules.distributions import CONTINUOUS, DISCRETE

    return {**CONTINUOUS, **DISCRETE}


@pytest.mark.parametrize("name", families())
def test_distributions(name):
    distribution = getattr(pytest.importorskip("scipy.stats"), name)
    family, discrete = families()[name], hasattr(distribution, "pmf")
    methods = ["logpmf", "pmf"] if discrete else ["logpdf", "pdf"]
    methods += ["cdf", "sf", "logcdf", "logsf"] if family.tails else []
    points = np.array([-1, 0, 1, 2, 2.5, 7, 9] if discrete else [-3, -0.4, 0.6, 1.1, 1.9, 6])
    count = len(family.shapes.split())

    def fun(p):
        shapes = [7 if s == "n" else p[k + 2] for k, s in enumerate(family.shapes.split())]
        if name == "nbinom":
            shapes[0] = 3 * p[1]
        frozen = distribution(*shapes) if discrete else distribution(*shapes, p[0], scale=p[1])
        quantiles = (
            [frozen.ppf([0.1, 0.7]), frozen.isf([0.2])] if family.tails and not discrete else []
        )
        return np.concatenate([getattr(frozen, method)(points) for method in methods] + quantiles)

    shapes = [0.35, 0.35] if name in ("binom", "nbinom") else [0.35, 2.2, 1.4][:count]
    assert_compiles(fun, [0.2, 1.3, *shapes], rtol=1e-9)


@lines("""
d = stats.Normal(mu=a, sigma=b); d.pdf(T), d.logpdf(T), d.cdf(x), d.ccdf(T), d.logcdf(T), d.logccdf(T), d.icdf(x), d.iccdf(0.1)
d = stats.Normal(mu=x, sigma=2); d.mean(), d.median(), d.mode(), d.variance(), d.standard_deviation(), d.mu, isinstance(d, stats.Normal)
d = stats.Normal(mu=1, sigma=2); a * d.entropy(), a * d.cdf(0, 1), a * (2 * d + 1).pdf(T), a * stats.truncate(d, 0, 1).pdf(0.5), d.pdf(x)
stats.Normal().cdf(x), stats.Normal(sigma=-a).logpdf(T), stats.Normal(mu=a, sigma=inf).cdf(T), outside.logpdf(x), standard.icdf(x)
""")
def test_normal_of_the_newer_interface(line):
    stats = pytest.importorskip("scipy", "1.15").stats
    names = {"outside": stats.Normal(mu=T, sigma=2), "standard": stats.Normal()}
    assert_compiles(build(line, stats=stats, **names), X0)


@pytest.mark.parametrize("shape", [0.02, 0.7, 40.0])
@pytest.mark.parametrize("method", ["cdf", "sf", "logcdf", "logsf"])
@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exponnorm", [-np.inf, -30, -8, 0, 3, 12, 30, np.inf]),
        ("invgauss", [0, 1e-3, 0.02, 0.7, 5, 40, 900, np.inf]),
    ],
)
def test_far_tails(name, points, method, shape):
    tail = getattr(getattr(pytest.importorskip("scipy.stats"), name), method)
    kernel = talweg.compile(lambda p: tail(points, p[0]), [1.0])
    np.testing.assert_allclose(kernel([shape]), tail(points, shape), rtol=1e-9, atol=1e-300)
    assert np.isfinite(kernel.jacobian([shape])[1:-1]).all()


@pytest.fixture(scope="module")
def pandas_names():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"u": T, "v": T**2, "w": np.cos(T)}, index=list("abcdef"))
    return {"pd": pd, "df": frame, "s": frame["u"].copy(), "gaps": frame["v"].where(T[2] != T)}


@lines("""
(a * s).values, (s * a + df.v).to_numpy(), np.exp(-s / b), s**a, a**s, x * s, s - x, (s > b) * a
y = a * gaps; y.sum(), np.sum(y), y.mean(), y.std(), np.std(y), y.var(ddof=0), y.max(), y.cumsum()
y = df * x[:3]; y.sum(), y.sum(axis=1), y.mean(axis=1), y.std(), y["v"], y.w, y.T, y[["u", "w"]]
df @ x[:3], df.dot(x[:3]), x @ df, s.dot(x), np.dot(df, x[:3]), df.cov() @ x[:3] @ x[:3]
df.mul(x[:3]).sum(axis=1), df.sub(x, axis=0), (df.mean() * x[:3]).sum(), df[["u", "v"]].values.dot(x[:2])
y = s * x; y.iloc[2], y.iloc[1:3], y["c"], y.loc["b":"d"], y[s > 1], y[y > 0.5], s[y > 0.5], len(y)
y = s * x; y.shift(1).fillna(0), y.diff().dropna(), y.abs(), y.clip(0.2, 1), y.where(y > 0.5, a)
y = s * x; y.cumprod(), y.cummax(), y.median(), y.quantile(0.2), y.corr(s), y.apply(math.exp), list(y)
y = s * x; y[s > 1] = a; y += 1; y, np.where(s > b, y, 0), np.maximum(y, s), np.clip(y, 1.1, 2)
frame = df.copy(); frame["fit"] = a * frame.u; frame["fit"] - frame.v, frame[frame.u > 1].fit
g = (s * x).groupby(s > 1); g.sum(), g.mean(), g.transform("mean"), s.map(lambda v: 2 * v) * a
frame = df.assign(k=[2, 1, 2, 1, 1, 3], fit=x); frame.groupby("k").fit.sum(), frame.loc["b", "fit"]
pd.DataFrame(M, columns=df.columns).v, (s * x).pct_change(), pd.Series(x, index=df.index) * s, isinstance(s, pd.Series), isinstance(a * s, pd.Series)
[a * row.u + b for row in df.itertuples()], [a * row["v"] for _, row in df.iterrows()]
y = s.copy(); y[s > 1] = a; y
y = pd.Series(0.0, index=s.index); y["a"] = a; y.loc["b"] = b; y
(df * a).mean().mean(), (df - x[:3]).abs().values.max(), (a * df).cov()
(s * a).idxmax() == "f", (s * a).isnull().any(), (s * a).ge(0.3)
f = pd.DataFrame(np.zeros((2, 2)), columns=["p", "q"]); f.loc[0, "p"] = a; f["q"] = x[:2]; f.p + f.q
f = pd.DataFrame(M, columns=list("uvw")); f["z"] = f.u * f.v; f.loc[0, "u"] = c; f
pd.DataFrame({"p": s * a, "q": gaps.dropna()}).p, pd.Series({"p": a, "q": 2}), pd.DataFrame(s * a), pd.Series(a, index=[1, 2])
(a * s) + s[::-1], (a * s)[1:] * (b * s)[:-1], (a * df)[["v", "u"]] - df, df - pd.Series(x[:2], ["w", "u"]), df @ pd.Series(x[:3], list("wuv"))
y = gaps * x; y.rolling(2).mean(), y.rolling(4, 2, True).std(), y.rolling(3, min_periods=1, center=True).max()
y = s * x; y.ewm(span=3).mean(), s.ewm(halflife=a).mean(), y.ewm(com=b, adjust=False).mean()
y = s * x; y.head(2), y.sort_values(ascending=False), y.reset_index(drop=True)[1], y.to_frame(), y.cov(s), y.count(), y.drop("a")
g = (s * x).groupby(s > 1); g.max(), g.std(), g.apply(lambda part: part.iloc[0]), g.transform("min")
df.apply(lambda column: column * a), (s * a).expanding().mean(), s.gt(a) * 1
pd.concat([a * s, df.v], axis=1), pd.concat([a * s, s]), np.log(a * (s - T[0])).replace(-inf, 0), pd.isna(a * gaps)
days = pd.date_range("2020", periods=6); np.exp(-a * (days - days[0]).days), days.day * b, x - pd.RangeIndex(6)
p = pd.Series(x[:2], ["u", "v"]); pd.Series(list("vuv")).map(p), p.u, list(p.to_dict().values())
df[["u", "v"]].dot([a, b]), df @ (a, b, 2), df.dot([[a, 1], [b, c], [2, a]]), [a, b] @ df[:2]
d = pd.get_dummies(pd.Series(list("pqprqq"))); d @ x[:3], d.dot([a, b, c]), pd.get_dummies(s > 1, drop_first=True, dtype=float) @ x[:1]
n = s.astype("Float64"); n * a, np.exp(-b * n).sum(), x - n, n.values * a, n.dot(x), np.dot(x, n), n.mul(a).mean(), (n > b).sum()
n = (9 * df).round().astype("Int64"); n.u * a, (n.u > 3) * a, (n * x[:3]).sum().sum()
""")
def test_pandas(line, pandas_names):
    assert_compiles(build(line, **pandas_names), X0)


@lines("""
np.unique(x)
round(a, 10)
np.sum(x, colour="red")
np.quantile(x, 0.3, method="nearest")
np.pad(x, 1, "mean")
x.astype(np.float32)
np.linalg.eigvals(A)
np.arccosh(z)
(a * s).where(s[::-1] > 1, b)
(a * s).rolling(2).median()
a * gaps.astype("Float64")
pd.get_dummies(a * s)
np.linalg.svd(A)[0] @ T[:3]
np.linalg.eigh(A + 1j * S)[1][0]
sparse.diags(x) @ T
frame = df.copy(); frame["fit"] = a * frame.u; frame.sum()
np.matrix(C).cumsum() * a
integrate.quad(lambda t: abs(t - a), 0, 1)
integrate.quad(lambda t: np.sin(a * t) / t, 1, inf)
stats.levy.logpdf(x)
stats.poisson.ppf(0.3, a)
sp.airy(x)
ndimage.shift(T, a)
signal.convolve(x > 0.9, [True, True])
signal.correlate(x > 0.9, [True, True], "same")
ndimage.shift(np.arange(6), a, order=1)
integrate.odeint(lambda y, t: -a * y, 1.0, T)
""")
def test_what_has_no_rule_is_refused(line, pandas_names, scipy_names):
    with pytest.raises(talweg.TraceError, match=r"line \d+"):
        talweg.compile(build(line, **pandas_names, **scipy_names), X0)


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("math.log(a)", ValueError),
        ("math.sqrt(a)", ValueError),
        ("math.pow(a, 0.5)", ValueError),
        ("math.exp(-1000 * a)", OverflowError),
        ("np.linalg.cholesky(a * S)", np.linalg.LinAlgError),
        ("np.linalg.inv((a + 1) * S)", np.linalg.LinAlgError),
    ],
)
def test_errors_are_raised_where_the_library_raises_them(line, error):
    inner = build(line)

    def fun(x):
        try:
            return inner(x).sum()
        except error:
            return 1e6 + x[1]

    bad = np.array([-1.0, *X0[1:]])
    for start in (X0, bad):
        kernel = talweg.compile(fun, start)
        assert kernel(bad) == 1e6 + bad[1]
        assert kernel(X0) == pytest.approx(fun(X0))


@pytest.mark.parametrize(
    "call",
    ["stats.trim_mean(x, 0.2)", "linalg.logm(S)", "fft.dct(x)", "stats.gaussian_kde(x)"],
)
def test_a_refusal_names_the_function_behind_a_decorator(call, scipy_names):
    package, name = call.partition("(")[0].split(".")
    with pytest.raises(talweg.TraceError, match=f"scipy.{package}'s {name} cannot"):
        talweg.compile(build(call, **scipy_names), X0)


@pytest.mark.parametrize("method", ["ppf", "isf"])
@pytest.mark.parametrize("name", ["exponnorm", "invgauss"])
def test_the_end_of_the_support_is_not_taken_for_a_point_far_out(name, method):
    quantile = getattr(getattr(pytest.importorskip("scipy.stats"), name), method)
    kernel = talweg.compile(lambda p: quantile(p[0], p[1]), [0.4, 1.0])
    for start in (0.9, 0.99, 1 - 1e-8, 1 - 1e-15):
        with suppress(talweg.TraceError):
            kernel([start, 1.0])
    with pytest.raises(talweg.TraceError, match=f"its {method} here"):
        kernel([1.0, 1.0])


def test_ewm_notices_an_infinity_which_pandas_would_skip():
    pd = pytest.importorskip("pandas")
    kernel = talweg.compile(lambda x: pd.Series(x).ewm(alpha=0.3).mean(), X0)
    with pytest.raises(talweg.TraceError, match="missing values"):
        kernel(np.where(T > 1, X0, np.inf))


@pytest.mark.parametrize("function", [np.convolve, np.correlate])
def test_a_convolution_of_booleans_stays_boolean(function):
    def fun(x):
        return x[0] * function(x > 0.9, [True, True, False], "same")

    kernel = talweg.compile(fun, X0)  # where no two are true, so that a sum would pass
    np.testing.assert_array_equal(kernel(X0 + 0.5), fun(X0 + 0.5))


def test_a_transform_imported_by_name():
    assert_compiles(build("rfft(x)", rfft=pytest.importorskip("scipy.fft").rfft), X0)
