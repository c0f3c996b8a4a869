"""Works out how a log-likelihood wants its parameters: as a vector, by name, or as arguments."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from talweg._statistics.formula import suggestion
from talweg._statistics.parameters import Parameters, Signature, split


class Named:
    """Parameters that answer to `p["a"]`, `p.a`, `p[0]`, `a, b = p` and `f(**p)`."""

    def __init__(self, names: tuple[str, ...], values: list[Any]) -> None:
        self._values = dict(zip(names, values, strict=True))

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return list(self._values.values())[key]
        if key not in self._values:
            raise KeyError(f"start has no {key!r}; {suggestion(key, self._values)}")
        return self._values[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._values:
            return self._values[name]
        if name in _DICT_METHODS:
            return getattr(self._values, name)
        raise AttributeError(f"start has no {name!r}; {suggestion(name, self._values)}")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values.values())

    def __len__(self) -> int:
        return len(self._values)


_DICT_METHODS = ("keys", "values", "items", "get")


class _Asked(BaseException):
    """Ends the trial call, past any `except Exception` in the user's code."""


def _asks_by_name(call: Callable[[Any], Any], parameters: Parameters) -> bool | None:
    """Call with a vector that notices being asked for a name. None if it is never taken apart."""
    indexed = []

    class Watched(np.ndarray[Any, Any]):
        def __getitem__(self, key: Any) -> Any:
            if isinstance(key, str):
                raise _Asked
            indexed.append(key)
            return np.asarray(self)[key]

        def __getattribute__(self, name: str) -> Any:
            if self is vector and (name in parameters.layout or name in _DICT_METHODS):
                raise _Asked
            return super().__getattribute__(name)

        def __float__(self) -> float:
            return float(np.asarray(self).item())

    vector = None
    vector = parameters.start.copy().view(Watched)
    try:
        with np.errstate(all="ignore"):
            call(vector)
    except _Asked:
        return True
    except Exception:  # If it is the function's fault, the first real call raises it again.
        pass
    return False if indexed else None


def adapt(
    loglik: Callable[..., Any], signature: Signature, parameters: Parameters, args: tuple[Any, ...]
) -> Callable[..., Any]:
    """`loglik` as a function of `(vector, *args)`."""
    names, slots = tuple(parameters.layout), parameters.slots()
    positional = signature.positional
    # With one parameter called p, `loglik(p)` may mean the number or a vector that holds it.
    unclear = len(names) == 1 and positional[:1] == [names[0]]
    if unclear or not set(names) <= {*positional, *signature.keyword_only}:
        if signature.any_keyword and len(positional) <= len(args) and not signature.any_positional:
            return partial(_as_keywords, loglik, names, slots)
        asks = _asks_by_name(lambda vector: loglik(vector, *args), parameters)
        if asks is not None or not unclear:
            return partial(_as_named, loglik, names, slots) if asks else loglik
    leading = positional[: len(names)]
    if set(leading) != set(names):
        return partial(_as_keywords, loglik, names, slots)
    return partial(_as_arguments, loglik, tuple(slots[names.index(name)] for name in leading))


def _as_arguments(loglik: Any, slots: Any, vector: Any, *args: Any) -> Any:
    return loglik(*split(vector, slots), *args)


def _as_keywords(loglik: Any, names: Any, slots: Any, vector: Any, *args: Any) -> Any:
    return loglik(*args, **dict(zip(names, split(vector, slots), strict=True)))


def _as_named(loglik: Any, names: Any, slots: Any, vector: Any, *args: Any) -> Any:
    return loglik(Named(names, split(vector, slots)), *args)
