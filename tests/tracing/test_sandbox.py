"""What a traced function may reach and do, and that tracing leaves all of it untouched."""

import abc
import collections
import dataclasses
import functools
import gc
import itertools
import logging
import math
import queue
import random
import sys
import threading
import time
import types
import warnings
import weakref
from math import exp as renamed_exp
from typing import NamedTuple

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


# Reaching code


def test_every_style_of_import():
    def fun(x, power=math.pow, *, table={"root": math.sqrt}):  # noqa: B006
        import math as m
        from math import cos

        return renamed_exp(x[0]) + m.sin(x[1]) + cos(x[0]) + power(x[0], 3) + table["root"](x[1])

    assert_compiles(fun, X0)


def test_a_module_of_the_users():
    module = types.ModuleType("physics")
    exec("import math\nG = 9.8\ndef fall(h): return math.sqrt(2 * h / G)", vars(module))
    assert_compiles(lambda x: module.fall(x[0]) * module.G + x[1], X0)
    module.G = 1.6
    assert_compiles(lambda x: module.fall(x[0]) * module.G + x[1], X0)
    assert module.math is math


class Shape(abc.ABC):
    unit = 2.0

    @abc.abstractmethod
    def area(self): ...

    def cost(self):
        return self.unit * math.sqrt(self.area())


@dataclasses.dataclass
class Disc(Shape):
    radius: float
    notes: list = dataclasses.field(default_factory=list)

    def area(self):
        return self.circle(self.radius) + self.rim

    def cost(self):
        return super().cost() + 1

    @property
    def rim(self):
        return math.log(1 + self.radius)

    @staticmethod
    def circle(radius):
        return math.pi * math.pow(radius, 2)

    @classmethod
    def of(cls, radius):
        return cls(float(radius))


class Point(NamedTuple):
    x: float
    y: float

    def length(self):
        return math.hypot(self.x, self.y)


class Vector:
    __slots__ = ("x", "y")

    def __init__(self, x, y):
        self.x, self.y = x, y

    def __rmul__(self, factor):
        return Vector(factor * self.x, factor * self.y)


def test_classes():
    disc, corner, east = Disc(1.5), Point(3.0, 4.0), Vector(1.0, 0.5)

    def fun(x):
        assert isinstance(disc, Shape)
        moved = dataclasses.replace(disc, radius=x[1])
        lengths = Point(*x).length() + corner._replace(x=x[0]).length()
        return Disc.of(x[0]).cost() + moved.cost() + disc.cost() + lengths + (x[0] * east).y

    assert_compiles(fun, X0)


def test_decorators_partials_and_caches():
    def doubled(function):
        @functools.wraps(function)
        def wrapper(*args):
            return 2 * function(*args)

        return wrapper

    @functools.lru_cache
    def table(n):
        return np.arange(n)

    @np.vectorize
    def ramp(t, knee):
        return math.exp(knee - t) if t > knee else 1.0

    @doubled
    def model(scale, x):
        return scale * math.exp(x[0]) * ramp(table(3), x[1]).sum()

    trace(functools.partial(model, 3.0))
    assert table.cache_info().currsize == 0
    assert_compiles(functools.partial(model, 3.0), X0)


def test_an_earlier_result_as_data():
    earlier = talweg.OptimizeResult(x=np.array([1.0, 2.0]))
    assert_compiles(lambda x: np.sum((x - earlier.x) ** 2), X0)


def test_aliases_stay_aliases():
    first = second = {"rate": 1.0}

    def fun(x):
        first["rate"] = x[0]
        return second["rate"] * x[1]

    assert_compiles(fun, X0)


def test_what_is_held_and_not_used_is_no_obstacle():
    class Model:
        def __init__(self):
            self.lock, self.rng, self.out = threading.Lock(), np.random.default_rng(), sys.stdout
            self.itself, self.verbose = self, False

        def __call__(self, x):
            if self.verbose:
                print(self.rng.random())
            return x @ x

    assert_compiles(Model(), X0)


def test_the_users_arrays_are_released_at_once():
    data = np.ones(3)
    watcher = weakref.ref(data)
    gc.disable()
    try:
        trace(lambda x, data: np.sum(x[0] * data), data)
        del data
        assert watcher() is None
    finally:
        gc.enable()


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


def test_an_attribute_set_on_a_library_object_stays_in_the_copy():
    grid = pytest.importorskip("scipy.interpolate").RegularGridInterpolator([[0, 1]], [2.0, 3.0])

    def fun(x):
        grid.fill_value = x[0]
        return x @ x

    trace(fun)
    assert math.isnan(grid.fill_value)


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


# Effects


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("print(x)", "print"),
        ("sys.stdout.write('a')", "hidden state"),
        ("open(name, 'w')", "open"),
        ("__import__('os').mkdir(name)", "mkdir"),
        ("eval('print(1)', {})", "print"),
        ("path.write_text('a')", "hidden state"),
        ("np.savetxt(path, [1.0])", "savetxt"),
        ("logger.error('a')", "log"),
        ("logging.getLogger('a').error('a')", "log"),
        ("warnings.warn('a')", "warning"),
        ("rng.normal()", "random"),
        ("draw()", "random"),
        ("np.random.rand()", "random"),
        ("np.random.default_rng().random()", "random"),
        ("random.random()", "random"),
        ("time.time()", "time"),
        ("next(ticks)", "iterator"),
        ("box.put(1)", "hidden state"),
        ("cached(x[0])", "cache"),
        ("talweg.compile(lambda y: y @ x, [1.0, 1.0])", "talweg.compile"),
        ("np.pi = 3", "numpy.pi"),
        ("np.seterr(all='raise')", "floating-point"),
    ],
)
@pytest.mark.parametrize("template", ["{}", "try: {}\n except: pass"])
def test_effects_are_refused_and_do_not_happen(
    statement, cause, template, tmp_path, capsys, caplog
):
    rng, ticks, box = np.random.default_rng(0), itertools.count(), queue.Queue()
    scope = {**globals(), "rng": rng, "draw": rng.random, "ticks": ticks, "box": box, "time": time}
    scope.update(path=tmp_path / "out", logger=logging.getLogger("a"), cached=functools.cache(abs))
    scope["name"] = str(scope["path"])
    exec(f"def fun(x):\n {template.format(statement)}\n return x @ x", scope)
    with warnings.catch_warnings(record=True) as warned:
        message = refusal(scope["fun"])
    assert cause in message
    assert message.endswith("line 2)") or "eval" in statement
    assert not (warned or caplog.records or list(tmp_path.iterdir()) or capsys.readouterr().out)
    assert (next(ticks), box.qsize()) == (0, 0)
    assert rng.random() == np.random.default_rng(0).random()


def test_silenced_logging_and_warnings_compile():
    logger = logging.getLogger("quiet")

    def fun(x):
        logger.debug(f"at {x[0]:.2f}: %s", x)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return x @ x

    assert_compiles(fun, X0)


def test_tracing_warns_of_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        trace(lambda x: np.exp(np.log(np.arange(2.0)) * x))


# Exceptions


def test_an_error_that_only_tracing_causes_is_not_swallowed():
    def fun(x):
        try:
            return memoryview(x)[0]
        except TypeError:
            return 1e6

    hook = sys.gettrace()
    assert "TypeError" in refusal(fun)
    assert sys.gettrace() is hook


def test_an_error_that_real_numbers_cause_too_may_be_handled():
    def fun(x):
        try:
            return len(x[0])
        except TypeError:
            return x[0] * x[1]

    assert_compiles(fun, X0)


def test_errors_become_trace_errors_but_an_interrupt_passes():
    def fails(x, error):
        raise error

    assert refusal(fails, KeyError("k")).startswith("KeyError: 'k'")
    with pytest.raises(KeyboardInterrupt):
        trace(fails, KeyboardInterrupt())


def test_other_threads_see_the_real_modules():
    seen, stop = set(), threading.Event()

    def watch():
        while not stop.wait(1e-4):
            seen.add((math.exp, np.zeros, renamed_exp))

    thread = threading.Thread(target=watch)
    thread.start()
    while not seen:
        trace(lambda x: sum(math.exp(x[0]) + renamed_exp(x[1]) for _ in np.zeros(500)))
    stop.set()
    thread.join()
    assert seen == {(math.exp, np.zeros, math.exp)}
