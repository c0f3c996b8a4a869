"""Each primitive against NumPy in value, and against differences in every mode of derivative."""

import numpy as np
import pytest
from scipy import special

import talweg
from differences import assert_matches, differences

rng = np.random.default_rng(0)
TALL, WIDE, SQUARE = rng.normal(size=(700, 6)), rng.normal(size=(3, 6)), rng.normal(size=(6, 6))
COLUMNS = np.asfortranarray(TALL)
T = np.linspace(0.1, 2, 5000)
INDICES = rng.integers(0, 6, 40)
X = np.array([0.31, 0.52, 0.23, 0.74, 0.45, 0.66])


def definite(x):
    return np.outer(x, x) + np.diag(1 + 3 * x)


def assigned(x):
    y = x * 2
    alias = y[1:5]
    alias[::2] = x[:2] ** 2
    y[0] += alias[0] * y[-1]
    alias *= np.sin(alias)
    return y


def masked(x):
    y = x[0] * T
    y[T % 0.001 < 0.0005] += x[1] * x[2]
    return np.sin(y)


def of_one(function):
    return lambda x: function(x) * x[::-1]


def of_two(function):
    return lambda x: function(x, x[::-1] ** 2) * x


FUNCTIONS = {
    "scalars": lambda x: [x[0] * x[1] / x[2], x[3] ** x[4], 2.0 ** x[5], x[0] ** -3, x[1] ** 1.5],
    "slices": lambda x: x[1:] * x[:-1] - x[::-1][1:] ** 3,
    "strides": lambda x: x[::2] * x[5:0:-2],
    "gather": lambda x: np.exp(x[INDICES]) * x[INDICES[::-1]],
    "broadcast": lambda x: np.sin(x[:, None] * x[None, :4]),
    "three axes": lambda x: np.sum(np.cos(x.reshape(2, 1, 3) * x.reshape(1, 6, 1)), axis=1),
    "axis sums": lambda x: np.sum(np.exp(TALL * x), axis=0) * np.sum(np.sin(SQUARE * x), axis=1),
    "tall product": lambda x: np.tanh(TALL @ x),
    "column-major product": lambda x: np.tanh(COLUMNS @ x) @ COLUMNS,
    "wide product": lambda x: (WIDE @ x) ** 2 @ WIDE,
    "matrix products": lambda x: (x.reshape(2, 3).T @ x.reshape(2, 3)) @ (WIDE * x)[:, :3].T,
    "own matrix": lambda x: np.sin(TALL * x) @ x,
    "long model": lambda x: x[0] * np.exp(-0.5 * ((T - x[1]) / x[2]) ** 2) + x[3] * T ** x[4],
    "two passes": lambda x: np.exp(x[0] * T) / np.sum(np.exp(x[1] * T * x[2])),
    "cumsum": lambda x: np.cumsum(x**2) * x,
    "extremes": lambda x: np.max(SQUARE * x**2, axis=1) * np.min(x**3),
    "product": lambda x: np.prod(x) + np.prod(np.sin(x[:5])),
    "sort": lambda x: np.sort(x**2) * x,
    "where": lambda x: np.where(x > 0.4, np.sqrt(np.abs(x - 0.4)), x**2),
    "assignment": assigned,
    "masked assignment": masked,
    "solve": lambda x: np.linalg.solve(definite(x) + SQUARE * x, np.outer(x, x[:2])),
    "cholesky": lambda x: np.linalg.cholesky(definite(x)),
    "slogdet": lambda x: np.linalg.slogdet(definite(x) + SQUARE * x)[1],
    "eigenvalues": lambda x: np.linalg.eigvalsh(definite(x)),
    "eigenvectors": lambda x: np.linalg.eigh(definite(x))[1] ** 2,
    "softplus": lambda x: np.log(1 + np.exp(x)) + np.log1p(np.exp(x**2)) + x / (1 + np.exp(-x)),
    "constant": lambda x: np.arange(300.0),
}
UNARY = "sqrt cbrt exp expm1 log log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh"
for name in f"{UNARY} arctanh absolute square negative floor ceil rint trunc sign".split():
    FUNCTIONS[name] = of_one(getattr(np, name))
for name in ["erf", "erfc", "erfcx", "gammaln", "expit", "log_ndtr", "ndtri", "digamma"]:
    FUNCTIONS[name] = of_one(getattr(special, name))
for name in ["arctan2", "hypot", "logaddexp", "power", "maximum", "minimum", "remainder", "fmod"]:
    FUNCTIONS[name] = of_two(getattr(np, name))
FUNCTIONS["arccosh"] = lambda x: np.arccosh(1 + x)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_value_jacobian_gradient_and_hessian(name):
    fun = FUNCTIONS[name]
    x = X * (1 + 0.01 * np.arange(6))
    kernel = talweg.compile(fun, X)
    assert_matches(kernel(x), fun(x), 1e-13)
    jacobian = differences(fun, x)
    assert_matches(kernel.jacobian(x), jacobian, 1e-7)

    # A weighted sum has one output, and so takes reverse mode.
    weights = np.cos(np.arange(np.size(fun(x)))).reshape(np.shape(fun(x)))
    total = talweg.compile(lambda x: np.sum(weights * np.asarray(fun(x))), X)
    assert_matches(total.jacobian(x), np.tensordot(weights, jacobian, weights.ndim), 1e-7)
    assert_matches(total.hessian(x), differences(total.jacobian, x), 1e-7)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("erfcx", [-30, -5, 0, 3, 24.9, 25.1, 1e8]),
        ("log_ndtr", [-1e4, -40, -1.1, -0.9, 0, 6, 30]),
        ("ndtri", [0, 1e-300, 1e-9, 0.2, 0.3, 0.4999999, 0.5, 0.99, 1, 2]),
        ("digamma", [-7.3, -0.5, 1e-8, 1, 9.5, 1e9]),
        ("gammaln", [-2.5, 0, 1e-300, 1, 170.5]),
    ],
)
def test_special_functions_far_from_the_centre(name, points):
    function = getattr(special, name)
    kernel = talweg.compile(lambda x: function(x), np.full(len(points), 0.3))
    np.testing.assert_allclose(kernel(points), function(points), rtol=2e-13)


@pytest.mark.parametrize(
    ("fun", "x", "gradient"),
    [
        (lambda x: np.sum(np.where(x > 0, np.sqrt(x), 0)), [-1, 4], [0, 0.25]),
        (lambda x: np.sum(np.array([0, 1.0]) ** x[0]) + x[1] ** 0, [0.5, 0], [0, 0]),
        (lambda x: np.sqrt(x[0] ** 2 + x[1] ** 2) + np.hypot(*x) + x[0], [0, 0], [1, 0]),
        (lambda x: np.sum(np.log(1 + np.exp(x))), [800, -800], [1, 0]),
        (lambda x: np.sum(np.log(1 / (1 + np.exp(-x)))), [-500, 800], [1, 0]),
        (lambda x: np.prod(x), [0, 3], [3, 0]),
    ],
)
def test_derivatives_at_the_edges(fun, x, gradient):
    kernel = talweg.compile(fun, [1.0, 2.0])
    np.testing.assert_allclose(kernel.jacobian(x), gradient, atol=1e-15)


@pytest.mark.parametrize("fun", [lambda x: np.linalg.norm(x) ** 2, lambda x: np.sum(abs(x) ** 2)])
def test_a_squared_norm_is_smooth_at_zero(fun):
    np.testing.assert_array_equal(talweg.compile(fun, [1, 2]).hessian([0, 0]), 2 * np.eye(2))


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x[2:] * x[:-2] - x[1:-1] ** 2,
        lambda x: np.roll(x, 1) * x,
        lambda x: np.sum(x.reshape(-1, 4) ** 2, axis=1),
        lambda x: np.repeat(x, 3) ** 2,
        lambda x: x * np.sum(x),
        lambda x: [x[i] * x[i + 3] for i in range(90)],
    ],
)
def test_sparse_jacobians_of_many_variables(fun):
    x = np.linspace(1, 2, 100)
    assert_matches(talweg.compile(fun, x).jacobian(x), differences(fun, x), 1e-8)


@pytest.mark.parametrize(
    ("function", "points"),
    [
        (np.exp, np.linspace(-750, 712, 20_001)),
        (np.exp, np.linspace(-1, 1, 20_001)),
        (np.log, np.geomspace(5e-324, 1e308, 20_001)),
        (np.log, np.linspace(0.5, 2, 20_001)),
        (np.log1p, np.outer([-1, 1, 1e300], np.geomspace(1e-320, 1, 7001)).ravel()),
        (special.expit, np.linspace(-700, 700, 20_001)),
        (lambda x: np.logaddexp(2, x), np.linspace(-800, 800, 20_001)),
        (lambda x: np.logaddexp(x, x), np.linspace(1, 800, 101)),
    ],
)
def test_vectorized_functions_are_right_to_the_last_place(function, points):
    points = np.append(points, [0, -1, np.inf, -np.inf, np.nan])
    kernel = talweg.compile(lambda x: function(x), np.ones(points.size))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(kernel(points), function(points), rtol=1e-15, atol=1e-320)


@pytest.mark.parametrize("larger", [np.maximum, max])
def test_kinks_that_cancel_leave_the_true_slope(larger):
    def softplus(x):
        return larger(x[0], 0) + np.log1p(np.exp(-abs(x[0])))

    assert talweg.compile(softplus, [0.0]).jacobian([0.0]).tolist() == [0.5]


def test_a_long_sum_ignores_an_infinite_slope_that_has_no_weight():
    t = np.linspace(0, 1, 1000)
    kernel = talweg.compile(lambda p: np.sum(np.where(t > 0, np.sqrt(p[0] * t), 0.0)), [4.0])
    np.testing.assert_allclose(kernel.jacobian([4.0]), [np.sqrt(t).sum() / 4], rtol=1e-13)
