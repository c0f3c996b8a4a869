"""What a traced function may reach and do, and that tracing leaves all of it untouched."""

import abc
import collections
import dataclasses
import datetime
import enum
import functools
import gc
import itertools
import logging
import math
import queue
import random
import subprocess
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


@pytest.mark.parametrize("options", [{}, {"frozen": True, "slots": True}])
def test_functions_of_dataclasses_may_be_the_first_to_use_one(options):
    @dataclasses.dataclass(**options)
    class Settings:
        gain: float
        inner: object = None

    base = Settings(1.0, Settings(2.0))
    assert_compiles(lambda x: dataclasses.replace(base, gain=x[0]).gain * x[1], X0)
    assert_compiles(lambda x: dataclasses.asdict(base)["inner"]["gain"] * x, X0)


class Law(str, enum.Enum):
    ARRHENIUS, POWER = "a", "p"

    def rate(self, k):
        return math.exp(-k) if self is Law.ARRHENIUS else math.pow(2, k)


def test_enumerations():
    chosen, mode = Law.POWER, enum.Flag("Mode", "A B")
    both = mode.A | mode.B

    def fun(x):
        assert chosen == "p"
        return (
            chosen.rate(x[0]) * Law("a").rate(x[1])
            + sum(law.rate(x[0]) for law in Law) * both.value
        )

    assert_compiles(fun, X0)


def test_mappings_of_other_classes():
    class Parameters(collections.UserDict):
        def total(self):
            return math.fsum(self.values())

    held, fixed = Parameters(a=1.0, b=2.0), types.MappingProxyType({"power": 3})
    layers = collections.ChainMap({}, {"scale": 0.5})

    def fun(x):
        held["a"] = x[0]
        return layers["scale"] * held.total() ** fixed["power"] + Parameters(c=x[1]).total()

    trace(fun)
    assert held["a"] == 1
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
        ("datetime.datetime.now()", "clock"),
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
    scope.update(datetime=datetime, random=random)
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

    @np.errstate(divide="ignore")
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


def test_numpy_may_import_during_a_trace():
    # Only the first call of `outer` in a process imports, and only the second trace is a quick one.
    script = """
import numpy as np, talweg
t = np.arange(3.0)
talweg.minimize(lambda x: np.sum(x * x), t)
talweg.minimize(lambda x: np.sum(np.subtract.outer(t, t) ** 2) + x @ x, t, compile=True)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_module_imported_by_a_call_is_not_the_real_one(capsys):
    def fun(x):
        __import__("builtins").print("called")
        return x @ x

    with pytest.raises(talweg.TraceError, match="print"):
        talweg.compile(fun, X0)
    assert not capsys.readouterr().out
