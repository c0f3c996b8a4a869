"""Stand-ins for what prints, logs, warns, draws random numbers or touches files."""

import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from talweg._core import tracing as core
from talweg._tracing.namespace import enclosing
from talweg._tracing.placeholders import Refusing
from talweg._tracing.rules.dispatch import area, words

_RANDOM = "the function draws random numbers"
_LEVELS = {"debug": 10, "info": 20, "warning": 30, "error": 40, "exception": 40, "critical": 50}
_OUTSIDE = frozenset(
    [f"builtins.{name}" for name in words("print input breakpoint exit quit help id open")]
    + [f"numpy.{name}" for name in words("save savez savez_compressed savetxt load loadtxt")]
    + [f"numpy.{name}" for name in words("genfromtxt fromfile memmap set_printoptions")]
)
_GENERATORS = frozenset(
    words("default_rng RandomState Generator SeedSequence PCG64 MT19937 Philox SFC64 Random")
)


def describe(value: object) -> str:
    """Why an object of a library's class cannot be used in a trace."""
    kind = type(value)
    if "random" in str(kind.__module__):
        return _RANDOM
    if isinstance(value, np.ndarray):
        return f"a {kind.__name__} cannot be traced"
    if isinstance(value, Iterator) and not hasattr(value, "write"):
        return "the function advances an iterator"
    return f"a {kind.__name__} object may have hidden state or effects"


def stand_in(name: str, real: Any) -> Any:
    """None for a function that needs none."""
    module, _, short = name.rpartition(".")
    if name in _OUTSIDE or name.startswith(("scipy.io.", "scipy.datasets.", "pandas.read_")):
        return Refusing(real, f"the function calls {name.removeprefix('builtins.')}")
    if module in ("numpy.random", "random"):
        if short in _GENERATORS:
            return partial(_seeded, real)
        return partial(_draw, short) if module == "numpy.random" else Refusing(real, _RANDOM)
    if name in ("datetime.date", "datetime.datetime", "datetime.timedelta", "pandas.Timestamp"):
        clock = Refusing(None, "the function reads the clock")
        return area("python").class_stand_in(real, real, now=clock, utcnow=clock, today=clock)
    if module == "logging":
        if short == "getLogger":
            return lambda name=None: QuietLogger(real(name))
        if short in _LEVELS or short == "log":
            return getattr(QuietLogger(sys.modules["logging"].root), short)
    return _FIXED.get(name.replace("_py_warnings", "warnings").lstrip("_"))


def _seeded(make: Callable[..., Any], seed: Any = None, **options: Any) -> Any:
    if seed is None:
        core.refuse(_RANDOM)
    return area("sampling").stand_in(make(seed, **options))


def _draw(name: str, /, *args: Any, **kwargs: Any) -> Any:
    """NumPy's global generator, which gives constants once the function has seeded it."""
    sandbox = enclosing()
    if name == "seed":
        sandbox.generator = _seeded(np.random.RandomState, *args, **kwargs)
        return None
    if sandbox.generator is None:
        core.refuse(_RANDOM)
    return getattr(sandbox.generator, name)(*args, **kwargs)


class QuietLogger:
    """A logger may be called at the levels that it ignores."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger

    def log(self, level: int, /, *args: object, **kwargs: object) -> None:
        if self._logger.isEnabledFor(level):
            core.refuse("the function writes to a log")

    def __getattr__(self, name: str) -> Any:
        if name in _LEVELS:
            return partial(self.log, _LEVELS[name])
        if name in ("isEnabledFor", "getEffectiveLevel", "level", "name"):
            return getattr(self._logger, name)
        return core.refuse(f"the function uses a logger's {name}")


class _Unchanged(nullcontext[None]):
    """As a context or as a decorator."""

    def __call__(self, function: Any) -> Any:
        return function


def _floating_point_errors(**actions: Any) -> Any:
    if not set(actions.values()) <= {"ignore", "warn", None}:
        core.refuse("the function asks NumPy to act on floating-point errors")
    return _Unchanged()


def is_errstate_wrapper(function: Any) -> bool:
    """Whether it only calls `__wrapped__` under an `np.errstate` that leaves results alone."""
    is_numpys = function.__globals__.get("__name__") in ("numpy._core._ufunc_config", "contextlib")
    if not is_numpys or "__wrapped__" not in vars(function):
        return False
    for cell in function.__closure__ or ():
        if type(state := cell.cell_contents) is np.errstate:
            names = ("all", "divide", "over", "under", "invalid")
            actions = {name: getattr(state, f"_{name}", None) for name in names}
            return bool(_floating_point_errors(**getattr(state, "kwargs", actions)))
    return False


def _set_floating_point_errors(all: Any = None, **actions: Any) -> Any:
    _floating_point_errors(all=all, **actions)
    return np.geterr()


def _filter_warnings(action: str, *args: object, **kwargs: object) -> None:
    if action == "error":
        core.refuse("the function turns warnings into errors")


def _catch_warnings(*, record: bool = False, action: str = "ignore", **kwargs: object) -> Any:
    if record:
        core.refuse("the function records warnings")
    _filter_warnings(action)
    return nullcontext()


_FIXED: dict[str, Any] = {
    "numpy.errstate": _floating_point_errors,
    "numpy.seterr": _set_floating_point_errors,
    "warnings.warn": Refusing(None, "the function issues a warning"),
    "warnings.simplefilter": _filter_warnings,
    "warnings.filterwarnings": _filter_warnings,
    "warnings.catch_warnings": _catch_warnings,
}
