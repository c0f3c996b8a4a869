"""State that a call overwrites compiles, state that remembers does not, and neither is touched."""

import collections
import enum
import functools
import math
import random
import types

import numpy as np
import pytest

import talweg
from compiled import assert_compiles
from talweg._tracing.record import record

X0 = np.array([0.7, 1.3])
CALLS = 0


def trace(fun, *args):
    return record(fun, X0, (), args)


def refusal(fun, *args):
    with pytest.raises(talweg.TraceError) as caught:
        trace(fun, *args)
    return str(caught.value)


# State that is overwritten


def test_overwritten_state_compiles_and_is_left_alone():
    buffer, settings, latest = np.full(2, 5.0), types.SimpleNamespace(), None
    rows, scratch = [0.0, 0.0], np.ones(3)

    def fun(x):
        nonlocal latest
        latest = settings.point = x
        settings.size = len(x)
        rows[0] = x[0] ** 2
        scratch[:] = 2.0
        buffer[0] = rows[0] * scratch[1]
        np.multiply(x[1:], 3, out=buffer[1:])
        return buffer

    trace(fun)
    assert latest is None
    assert not vars(settings)
    assert (buffer.tolist(), rows, scratch.tolist()) == ([5, 5], [0, 0], [1, 1, 1])
    assert_compiles(fun, X0)


def test_a_column_of_the_users_frame():
    frame = pytest.importorskip("pandas").DataFrame({"t": [1.0, 2.0, 3.0]})

    def fun(x):
        frame["fit"] = x[0] * frame["t"] ** x[1]
        return frame["fit"].sum()

    trace(fun)
    assert list(frame) == ["t"]
    assert_compiles(fun, X0)
    assert_compiles(fun, X0)


def test_the_last_point_remembered_to_save_work():
    memory = {"x": None}

    def fun(x):
        if not np.array_equal(x, memory["x"]):
            memory.update(x=x.copy(), value=np.sum(np.exp(x)))
        return memory["value"]

    assert_compiles(fun, X0)


def test_generators_seeded_inside():
    def fun(x):
        np.random.seed(3)
        draws = np.random.default_rng(1).normal(size=2) + np.random.rand(2)
        return np.sum((x - draws) ** 2) * random.Random(2).random()

    before = np.random.get_state()[1].copy()
    trace(fun)
    np.testing.assert_array_equal(np.random.get_state()[1], before)
    assert_compiles(fun, X0)


# State that accumulates


def counts_in_a_global(x):
    global CALLS
    CALLS += 1
    return x @ x


def test_a_counter_is_named_with_its_line():
    line = counts_in_a_global.__code__.co_firstlineno + 2
    assert refusal(counts_in_a_global) == (
        f"`CALLS` changes from call to call ({__file__}, line {line})"
    )
    assert CALLS == 0


class Tally:
    shared = 0

    def __init__(self):
        self.calls, self.total, self.best, self.previous = 0, 0.0, math.inf, 0.0
        self.record, self.history, self.seen = -1.0, [], {}
        self.array, self.recent = np.zeros(2), collections.deque([0.0, 0.0], maxlen=2)
        self.counter, self.keys, self.flag = collections.Counter(), set(), False

    def __repr__(self):
        return repr((vars(self), Tally.shared))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "statement",
    [
        "s.calls += 1",
        "s.calls -= 2",
        "type(s).shared += 1",
        "s.total += value",
        "s.flag = not s.flag",
        "s.best = min(s.best, value)",
        "s.record = min(s.record, abs(value))",
        "s.latest = x; s.best = value if value < s.best else s.best",
        "value += s.previous; s.previous = x[0]",
        "s.calls += np.sum(x > 5)",
        "s.flag |= np.any(x > 5)",
        "s.seen = {'at': x, 'best': min(s.seen.get('best', -9.0), value)}",
        "s.seen = (x, min(s.seen[1] if s.seen else -9.0, value))",
        "np.add.at(s.array, [0], 1)",
        "s.history.append(value)",
        "s.history = [*s.history, value]",
        "s.seen[len(s.seen)] = value",
        "s.seen[str(x)] = value",
        "s.keys.add(len(s.keys))",
        "s.counter['calls'] += 1",
        "s.recent.append(value)",
        "s.array[0] += 1",
        "s.array += x",
        "s.array[0] += np.arange(2.0).dot(x)",
        "s.array = np.append(s.array, value)",
        "fun.calls = getattr(fun, 'calls', 0) + 1",
    ],
)
def test_memory_of_earlier_calls_is_refused(statement, sign):
    scope = {"s": Tally(), "np": np}
    exec(f"def fun(x):\n value = {sign} * x @ x\n {statement}\n return value", scope)
    assert "from call to call" in refusal(scope["fun"])
    assert repr(scope["s"]) == repr(Tally())
    assert not vars(scope["fun"])


@pytest.mark.parametrize(
    ("setup", "statement"),
    [
        ("class E(enum.Enum):\n A = 1\n def log(self, v): s.append(v)", "E.A.log(value)"),
        ("class E(enum.Enum):\n A = s", "E.A.value.append(value)"),
        ("hooks = frozenset([lambda v: s.append(v)])", "[hook(value) for hook in hooks]"),
        ("table = pd.DataFrame({'log': [s, [1]]})", "table.log[0].append(value)"),
        ("hooks = pd.Series({'log': lambda v: s.append(v)})", "hooks['log'](value)"),
        ("error = ValueError(); error.log = s", "error.log.append(value)"),
        ("get = functools.cache(lambda: []); s = get()", "get().append(value)"),
        ("log = np.frompyfunc(lambda v: s.append(v), 1, 1)", "log(1.0)"),
        ("s = {0: None}", "key = min(s); s[key + 1] = s.pop(key)"),
        ("s = np.zeros(1, [('n', int)]); row = s[0]", "row['n'] += 1"),
        ("s = np.poly1d([1.0, 1.0])", "s[0] += 1"),
        ("s = np.ma.masked_less([1.0, 2.0], 0)", "s[0] += 1"),
        ("s = pd.Series([1.0]); held = [s]", "total = held[0]; total += value"),
        ("curve = scipy.interpolate.CubicSpline([0, 1], [0, 1]); s = curve.c", "curve.c[0] += 1"),
        (
            "class One(type):\n def __call__(cls): return cls.only\n"
            "class Log(metaclass=One): pass\n"
            "Log.only = object.__new__(Log); Log.only.n = 0; s = vars(Log.only)",
            "log = Log(); log.n = getattr(log, 'n', 0) + 1",
        ),
    ],
)
def test_state_in_unusual_places_is_found(setup, statement):
    scope = {"s": [], "np": np, "enum": enum, "functools": functools, "__name__": "model"}
    scope.update(pd=pytest.importorskip("pandas"), scipy=pytest.importorskip("scipy"))
    exec(f"{setup}\ndef fun(x):\n value = x @ x\n {statement}\n return value", scope)
    before = repr(scope["s"])
    assert refusal(scope["fun"])
    assert repr(scope["s"]) == before
    scope["fun"](X0)
    assert repr(scope["s"]) != before


def test_a_value_overwritten_with_itself_compiles():
    held = types.SimpleNamespace(floor=2.0)

    def fun(x):
        held.floor = np.maximum(x[0], 2.0)
        return held.floor * x[1]

    assert_compiles(fun, X0)


def test_an_attribute_set_on_a_library_object_stays_in_the_copy():
    interpolate = pytest.importorskip("scipy.interpolate")
    nearest = interpolate.NearestNDInterpolator([[0, 0], [1, 1]], [2.0, 3.0])

    def fun(x):
        nearest.point = x
        return x @ x

    trace(fun)
    assert not hasattr(nearest, "point")


def test_a_simple_function_cannot_write_to_the_users_array():
    total = np.zeros(1)

    def fun(x):
        total[0] += 1
        return x @ x

    assert "`total` changes" in refusal(fun)
    assert total[0] == 0


def test_a_bound_append():
    history = []
    remember = history.append
    assert "call to call" in refusal(lambda x: remember(x) or x @ x)
    assert history == []


def test_a_constraint_sees_what_the_objective_stored():
    model = types.SimpleNamespace(slack=1.0, normal=np.zeros(2))

    def objective(x):
        model.slack, model.normal = 1 - x @ x, -2 * x
        return np.sum((x - 2) ** 4)

    disc = {"type": "ineq", "fun": lambda x: model.slack, "jac": lambda x: model.normal}
    result = talweg.minimize(
        objective, [0.1, 0.2], jac=lambda x: 4 * (x - 2) ** 3, constraints=disc
    )
    assert result.execution == "python" and "stores values" in result.fallback
    np.testing.assert_allclose(result.x, [0.5**0.5] * 2, atol=1e-6)


def test_hess_sees_what_the_objective_stored():
    model = types.SimpleNamespace(curvature=np.eye(1))

    def objective(x):
        model.curvature = np.diag(np.exp(x))
        return np.sum(np.exp(x) - 20 * x)

    result = talweg.minimize(objective, [2.0], method="newton", hess=lambda x: model.curvature)
    assert result.success and "stores values" in result.fallback
    np.testing.assert_allclose(result.hess, [[20]], rtol=1e-3)


def test_a_constant_made_in_the_function_serves_as_a_key():
    weights = {0: 1.0, 1: 3.0}

    def f(x):
        keys = np.zeros(2)
        keys[1] = 1
        return sum(weights[key] * entry**2 for key, entry in zip(keys, x, strict=True))

    assert talweg.compile(f, [1.0, 1.0]).jacobian([1.0, 2.0]).tolist() == [2, 12]
