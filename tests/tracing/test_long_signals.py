"""Transforms and filters at lengths where a dense matrix would not do."""

# ruff: noqa: E501  (one case to a line)

import numpy as np
import pytest

import talweg
from compiled import assert_compiles

NAMES = {
    name: pytest.importorskip(f"scipy.{name}")
    for name in ["signal", "ndimage", "interpolate", "linalg", "special"]
}
START = [0.8, 0.6]


def model(line, shape):
    """The line is a function of the parameters a and b, the traced u and v, and the fixed w."""
    w, other = np.random.default_rng(1).normal(size=(2, *np.atleast_1d(shape)))
    scope = {"np": np, "w": w, "t": np.arange(len(w)), **NAMES}
    expression = eval(f"lambda a, b, u, v: ({line},)", scope)

    def fun(p):
        results = expression(p[0], p[1], np.sin(p[0] * w + p[1]), np.cos(p[1] * other))
        parts = [part for one in results for part in (np.shape(one), one.real, one.imag)]
        return np.concatenate([1.0 * np.ravel(part) for part in parts])

    return fun


def lines(text):
    return pytest.mark.parametrize("line", text.strip().splitlines())


@pytest.mark.parametrize("length", [2, 7, 67, 130, 134, 375, 1024, 4096])
@lines("""
np.fft.fft(u), np.fft.ifft(u), np.fft.rfft(u), np.fft.irfft(u)
np.fft.fft(u + 1j * v), np.fft.ifft(u + 1j * v), np.fft.irfft(u + 1j * v, len(u))
np.fft.fft(u + 1j * v, 2 * len(u), norm="ortho"), np.fft.rfft(u, 75, norm="forward"), np.fft.irfft(u + 1j * v, 99, norm="forward")
""")
def test_transforms(line, length):
    assert_compiles(model(line, length), START, rtol=1e-9)


def test_the_highest_frequency_of_a_real_signal_is_real():
    kernel = talweg.compile(lambda p: np.fft.rfft(np.sin(p[0] * np.arange(130))).imag, [0.8])
    assert kernel([0.9])[-1] == 0


@pytest.mark.parametrize("length", [45, 700])
@lines("""
np.convolve(u, v), np.convolve(u, w[:20], "same"), np.convolve(w, v[:33], "valid"), np.correlate(u[:19], v, "full")
signal.fftconvolve(u, v[:30], "same"), signal.fftconvolve(u[:30], v, "same"), signal.lfilter(v[:25], [2], u)
signal.lfilter([a], [1, -b], u), signal.lfilter([1, a], [2, 2.01], u), signal.lfilter([a], [1, b], u, zi=[a])[0]
signal.savgol_filter(u, 21, 3), signal.savgol_filter(u, 8, 2), signal.savgol_filter(u, 9, 4, 2, 0.5), signal.savgol_filter(u, 45, 2)
*[signal.savgol_filter(u, n, 2, mode=m) for n in (6, 19) for m in ("mirror", "nearest", "constant", "wrap")]
*[ndimage.gaussian_filter1d(u, 15, mode=m) for m in ("reflect", "mirror", "nearest", "wrap", "constant")]
ndimage.gaussian_filter1d(u, 3, order=1), ndimage.gaussian_filter1d(u, 9 * a, mode="constant", cval=b), ndimage.gaussian_filter1d(u, 4, truncate=2)
*[f(u, v[:n], origin=k) for f in (ndimage.convolve1d, ndimage.correlate1d) for n in (4, 21) for k in (-1, 0, 1)]
ndimage.uniform_filter1d(u, 20), ndimage.uniform_filter1d(u, 5, origin=-2), ndimage.uniform_filter(u, 1)
np.polyfit(t, u, 3), np.polyfit(t, np.stack([u, v], 1), 2, w=1 + w * w)
*[interpolate.splrep(t, u, k=k)[1] for k in (1, 2, 3, 4, 5)]
""")
def test_filters(line, length):
    assert_compiles(model(line, length), START, rtol=1e-9)


@lines("""
np.fft.fft2(u), np.fft.rfft(u, axis=0), np.fft.ifft2(u + 1j * v)
*[signal.convolve2d(u, v[:6, :9], m) for m in ("full", "same", "valid")], signal.fftconvolve(u, w[:21, :1], "same")
*[f(u, v[:4, :7], mode=m, origin=(1, -2)) for f in (ndimage.convolve, ndimage.correlate) for m in ("reflect", "wrap", "constant")]
ndimage.gaussian_filter(u, 3), ndimage.gaussian_filter(u, (0, 2), (0, 1)), ndimage.gaussian_filter(u, (a, 5 * b), mode=("wrap", "nearest"))
ndimage.uniform_filter(u, (4, 19), mode="constant", cval=2), ndimage.convolve1d(u, w[0, :20], 0), ndimage.gaussian_filter1d(u, 3, 0)
ndimage.sobel(u), ndimage.sobel(u, 0, mode="constant", cval=2), ndimage.laplace(u, mode=("wrap", "mirror"))
signal.savgol_filter(u, 19, 2, axis=0), signal.detrend(u, 0), signal.filtfilt([1, 1], [2, 0.3], u, 0), signal.sosfilt([[1, 2, 1, 1, 0.2, 0.1]], u, 0)
""")
def test_images(line):
    assert_compiles(model(line, (70, 37)), START, rtol=1e-9)


def test_a_missing_sample_spoils_only_the_sums_that_hold_it():
    line = "np.convolve(np.where(t == 200, np.nan, w), v[:20])"
    assert_compiles(model(line, 400), START)


def fit(fun, **options):
    target = fun(np.array(START))
    target += 1e-3 * np.cos(np.arange(target.size))
    result = talweg.least_squares(lambda p: fun(p) - target, [0.81, 0.59], **options)
    np.testing.assert_allclose(result.x, START, rtol=1e-2)
    return result


@pytest.mark.parametrize(
    ("line", "short", "long"),
    [
        ("np.fft.fft(u)", 512, 509),
        ("special.j1(u)", 500, 5000),
        ("signal.fftconvolve(u, v)", 100, 3000),
        ("signal.filtfilt([1, 1], [2, 0.3], u)", 50, 600),
        ("signal.lfilter([1], [1, 0.3, 0.1], u)", 50, 3000),
        ("interpolate.CubicSpline(t, u)(t / 2)", 50, 500),
        ("linalg.solve_banded((1, 1), np.array([v, 3 + v * v, v]), u)", 20, 200),
    ],
)
def test_a_slow_kernel_is_made_only_on_request(line, short, long):
    assert fit(model(line, short)).execution == "compiled"
    assert "quicker not to compile" in fit(model(line, long)).fallback
    assert fit(model(line, long), compile=True).execution == "compiled"


def test_many_variables_repay_a_large_matrix():
    t = np.arange(400.0)

    def cost(y):
        return np.sum((NAMES["interpolate"].CubicSpline(t, y)(t) - np.sin(t)) ** 2)

    result = talweg.minimize(cost, np.zeros(400))
    assert result.execution == "compiled"
    np.testing.assert_allclose(result.x, np.sin(t), atol=1e-6)


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_sample_lost_away_from_the_start_spoils_only_its_own_sums(missing):
    def fun(x):
        return np.convolve(x, np.ones(20))

    x = np.arange(100.0)
    kernel = talweg.compile(fun, x)
    x[30] = missing
    np.testing.assert_allclose(kernel(x), fun(x))


@lines("""
ndimage.convolve(u, w[0, :4], None, "wrap", origin=1, axes=(0,)), ndimage.laplace(u, None, "mirror", axes=(1,))
ndimage.gaussian_filter(u, 1, output=None), ndimage.uniform_filter(u, 3.0, None)
a * ndimage.convolve(1 * (w > 0) + (u > 9), np.ones((3, 3))), a * ndimage.sobel(1 * (w > 0) + (u > 9))
ndimage.correlate1d(np.where(t == 4, np.nan, u), [1, 2]), ndimage.convolve1d(np.where(t == 4, np.nan, u), [1, 2, 3], origin=1)
""")
def test_less_common_arguments_of_image_filters(line):
    pytest.importorskip("scipy", "1.15")
    assert_compiles(model(line, (9, 9)), START)


@lines("""
ndimage.uniform_filter(1 * (u > 9), 3)
ndimage.gaussian_filter1d(1 * (u > 9), 2)
ndimage.convolve(u > 9, [1, 1, 1])
ndimage.convolve(0 * t, v[:3])
""")
def test_a_filter_that_scipy_would_round_is_refused(line):
    """Each is zero near the start, where the check of the kernel could not tell."""
    with pytest.raises(talweg.TraceError, match="SciPy rounds"):
        talweg.compile(model(line, 9), START)
