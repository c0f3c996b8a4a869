"""Random expressions: the kernel equals NumPy, NaN and infinity included."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import talweg
from differences import assert_matches, differences

LENGTH = 300  # More than a block.
DATA = np.random.default_rng(1).uniform(-2, 2, LENGTH)
DESIGN = np.random.default_rng(2).uniform(-1, 1, (LENGTH, 3))
PICKS = np.arange(LENGTH) % 3

LEAVES = {
    "x0": lambda x: x[0],
    "x1": lambda x: x[1],
    "x2": lambda x: x[2],
    "picked": lambda x: x[PICKS],
    "product": lambda x: DESIGN @ x,
    "data": lambda x: DATA,
    "one": lambda x: np.float64(1),
    "half": lambda x: np.float64(-0.5),
}
SMOOTH = {
    "negative": np.negative,
    "sin": np.sin,
    "tanh": np.tanh,
    "arctan": np.arctan,
    "square": lambda a: a**2,
    "bump": lambda a: np.exp(-(a**2)),
    "softplus": lambda a: np.log(1 + np.exp(np.cos(a))),
    "mean": lambda a: np.sum(a * np.ones(LENGTH)) / LENGTH,
    "reversed": lambda a: (a * DATA)[::-1],
}
SMOOTH_PAIRS = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "ratio": lambda a, b: a / (1 + b**2),
    "power": lambda a, b: (2 + np.sin(a)) ** np.cos(b),
    "logaddexp": np.logaddexp,
}


def ufuncs(names):
    return {name: getattr(np, name) for name in names.split()}


# Exactly rounded, so that the kernel and NumPy fall on the same side of every jump.
EXACT = ufuncs("sqrt absolute negative floor sign square")
EXACT_PAIRS = ufuncs("add subtract multiply divide maximum minimum remainder")
EXACT_PAIRS["where"] = lambda a, b: np.where(a < b, a, 1 / b)
LAST = list(ufuncs("exp log log1p expm1 sin cos tan tanh arctan arcsin cbrt sinh"))
SPECIAL = [0.0, 1.0, -1.0, 0.3, -2.5, 750.0, -750.0, 1e-310, 1e200, np.inf, -np.inf, np.nan]


def trees(leaves, unary, binary):
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.tuples(st.sampled_from(list(unary)), inner)
            | st.tuples(st.sampled_from(list(binary)), inner, inner)
        ),
        max_leaves=8,
    )


def evaluate(tree, x, functions):
    if isinstance(tree, str):
        return LEAVES[tree](x)
    return functions[tree[0]](*(evaluate(branch, x, functions) for branch in tree[1:]))


@settings(max_examples=300)
@given(
    trees([name for name in LEAVES if name != "product"], EXACT, EXACT_PAIRS),
    st.sampled_from(LAST),
    st.lists(st.sampled_from(SPECIAL), min_size=3, max_size=3),
)
def test_values_equal_numpy(tree, last, point):
    def fun(x):
        inner = evaluate(tree, x, EXACT | EXACT_PAIRS) * np.ones(LENGTH)
        return [inner, getattr(np, last)(inner), np.abs(inner) ** x[0]]

    with np.errstate(all="ignore"):
        kernel = talweg.compile(fun, [0.7, -0.2, 1.3])
        found, expected = kernel(point), np.array(fun(np.array(point)))
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-300)


@settings(max_examples=150)
@given(
    trees(list(LEAVES), SMOOTH, SMOOTH_PAIRS),
    st.lists(st.floats(-1, 1).map(lambda v: round(v, 3)), min_size=3, max_size=3),
)
def test_derivatives_equal_differences(tree, point):
    def fun(x):
        return evaluate(tree, x, SMOOTH | SMOOTH_PAIRS)

    x = np.array(point)
    jacobian = differences(fun, x, 1e-4)
    assume(np.max(np.abs(jacobian)) < 100 and np.max(np.abs(fun(x))) < 100)
    kernel = talweg.compile(fun, [0.7, -0.2, 1.3])
    assert_matches(kernel(x), fun(x), 1e-11)
    assert_matches(kernel.jacobian(x), jacobian, 1e-5)
    total = talweg.compile(lambda x: np.sum(fun(x) ** 2), [0.7, -0.2, 1.3])
    gradient = 2 * np.tensordot(fun(x), kernel.jacobian(x), np.ndim(fun(x)))
    assert_matches(total.jacobian(x), gradient, 1e-9)
    assert_matches(total.hessian(x), differences(total.jacobian, x, 1e-4), 1e-5)
