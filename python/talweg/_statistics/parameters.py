"""Named parameters: their place in the solver's vector, their start, and their limits."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from talweg._arguments import as_floats, as_start
from talweg._bounds import box_from_limits, box_from_pairs, unless_infinite
from talweg._statistics.formula import suggestion
from talweg._types import Box, FloatArray

# Where each name's values lie in the vector: (first, None) for a number, or (first, length).
Layout = dict[str, tuple[int, int | None]]
Place = int | slice


def places(layout: Layout) -> dict[str, Place]:
    return {
        name: first if length is None else slice(first, first + length)
        for name, (first, length) in layout.items()
    }


def labels(layout: Layout) -> tuple[str, ...]:
    """One name per entry of the vector."""
    return tuple(
        name if length is None else f"{name}[{i}]"
        for name, (_, length) in layout.items()
        for i in range(length or 1)
    )


def by_name(layout: Layout, vector: FloatArray) -> dict[str, Any]:
    return {
        name: float(vector[place]) if isinstance(place, int) else vector[place].copy()
        for name, place in places(layout).items()
    }


def intervals_by_name(layout: Layout, low: FloatArray, high: FloatArray) -> dict[str, Any]:
    highs = by_name(layout, high)
    return {name: (value, highs[name]) for name, value in by_name(layout, low).items()}


def locate(layout: Layout, name: Any, argument: str) -> Place:
    """Where a parameter, or one entry such as "beta[2]", lies in the vector."""
    if name in layout:
        return places(layout)[name]
    entries = labels(layout)
    if name not in entries:
        raise ValueError(
            f"{argument} names {name!r}, which is not a parameter; {suggestion(str(name), layout)}"
        )
    return entries.index(name)


def as_names(names: Any) -> list[Any]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


class Parameters(NamedTuple):
    layout: Layout
    start: FloatArray
    # A fixed parameter stays in the vector, between equal bounds.
    lower: FloatArray
    upper: FloatArray
    # Fixed values as the user gave them. The model gets these, so an integer stays one.
    constants: dict[str, Any]

    @property
    def box(self) -> Box | None:
        return unless_infinite((self.lower, self.upper))

    def slots(self) -> tuple[tuple[Place, Any], ...]:
        """For `split`: each name's place, and its constant or None."""
        return tuple((at, self.constants.get(name)) for name, at in places(self.layout).items())


def split(vector: Any, slots: tuple[tuple[Place, Any], ...]) -> list[Any]:
    """One value per name. Runs inside traced functions."""
    return [vector[place] if constant is None else constant for place, constant in slots]


def declare(values: Mapping[str, Any], fixed: Any, bounds: Any) -> Parameters:
    """From each name's starting value, in the vector's order."""
    given = dict(fixed) if isinstance(fixed, Mapping) else {}
    layout: Layout = {}
    parts, size = [], 0
    for name, value in values.items():
        if not isinstance(name, str):
            raise TypeError(f"start's keys must be names, not {name!r}")
        argument = "fixed" if name in given else "start"
        value = given.get(name, value)
        parts.append(as_start(value, f"{argument}[{name!r}]"))
        layout[name] = (size, parts[-1].size if np.ndim(value) else None)
        size += parts[-1].size
    if not parts:
        raise ValueError("start is empty; the model needs at least one parameter")
    start = np.concatenate(parts)
    lower, upper = limits_of(layout, bounds, "bounds")
    constants = {}
    for name in as_names(fixed):
        place = locate(layout, name, "fixed")
        if name in given:
            start[place] = as_floats(given[name], f"fixed[{name!r}]")
        if name in layout:
            value = given.get(name, values[name])
            constants[name] = value if type(value) is int else by_name(layout, start)[name]
        if np.any((start[place] < lower[place]) | (start[place] > upper[place])):
            raise ValueError(f"{name} is fixed at {start[place]}, which is outside its bounds")
        lower[place] = upper[place] = start[place]
    if (lower == upper).all():
        raise ValueError("Every parameter is fixed, so there is nothing to estimate")
    return Parameters(layout, np.clip(start, lower, upper), lower, upper, constants)


def limits_of(layout: Layout, limits: Any, argument: str) -> Box:
    """From (low, high) by name, a pair for each entry in order, or a Bounds object."""
    entries = labels(layout)
    size = len(entries)
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    if not isinstance(limits, Mapping):
        if isinstance(limits, tuple) and len(limits) == 2:
            # curve_fit's (lower, upper). With two parameters, it could as well be two pairs.
            if size == 2 and all(np.shape(side) == (2,) for side in limits):
                raise ValueError(
                    f"{argument} could be (lower, upper) or a pair for each parameter; give it by "
                    f"name, as in {{{entries[0]!r}: (0, None)}}"
                )
            return box_from_limits(*_open_ended(*limits), size) or (lower, upper)
        return box_from_pairs(limits, size) or (lower, upper)
    for name, pair in limits.items():
        place, where = locate(layout, name, argument), f"{argument}[{name!r}]"
        try:
            low, high = _open_ended(*pair)
            lower[place], upper[place] = low, high
        except (TypeError, ValueError):
            raise ValueError(f"{where} must be (low, high), with None for no limit") from None
        low, high = lower[place], upper[place]
        if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
            raise ValueError(f"No number lies within {where}, which is ({low}, {high})")
    return lower, upper


def _open_ended(low: Any, high: Any) -> tuple[Any, Any]:
    return -np.inf if low is None else low, np.inf if high is None else high


def as_mapping(start: Any) -> Mapping[str, Any] | None:
    """`start` if it gives values by name, as a dict or a pandas Series with a text index does."""
    if isinstance(start, Mapping):
        return start
    if hasattr(start, "keys") and all(isinstance(name, str) for name in start.keys()):  # noqa: SIM118
        return dict(start)
    return None


def in_order(names: Sequence[str], start: Any, fixed: Any) -> dict[str, Any]:
    """Starting values by name, from a sequence that may leave out the values given by `fixed`."""
    values = as_start(start, "start").tolist()
    given = fixed if isinstance(fixed, Mapping) else {}
    free = [name for name in names if name not in given]
    if len(values) not in (len(names), len(free)):
        raise ValueError(f"start has {len(values)} values, for the parameters {', '.join(names)}")
    found = dict(zip(names if len(values) == len(names) else free, values, strict=True))
    return {name: found.get(name, given.get(name)) for name in names}


class Signature(NamedTuple):
    """What a function takes after its first `skip` arguments."""

    positional: list[str]
    keyword_only: list[str]
    defaults: dict[str, Any]
    any_positional: str | None  # The name of *args.
    any_keyword: bool


def read_signature(function: Callable[..., Any], skip: int) -> Signature:
    try:
        found = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return Signature([], [], {}, "p", False)
    return Signature(
        [p.name for p in found if p.kind <= p.POSITIONAL_OR_KEYWORD][skip:],
        [p.name for p in found if p.kind == p.KEYWORD_ONLY],
        {p.name: p.default for p in found if p.default is not p.empty},
        next((p.name for p in found if p.kind == p.VAR_POSITIONAL), None),
        any(p.kind == p.VAR_KEYWORD for p in found),
    )


def model_start(signature: Signature, start: Any, fixed: Any) -> dict[str, Any]:
    """Starting values for `model(x, ...)`, in the order of its signature."""
    given = dict(fixed) if isinstance(fixed, Mapping) else {}
    named = signature.positional + signature.keyword_only
    required = [name for name in named if name not in signature.defaults]
    values = as_mapping(start)
    if start is None:
        if not named:
            raise ValueError("The model's signature names no parameters, so start is needed")
        numbers = {n: v for n, v in signature.defaults.items() if type(v) in (int, float)}
        wanted = [n for n in named if n in required or (n in numbers and n in signature.positional)]
        values = {name: numbers.get(name, 1.0) for name in wanted}
    elif values is None:
        count = as_start(start, "start").size
        names = [n for n in named if n in required or n in given]
        if count > len(names):
            names = named[:count]
        if signature.any_positional and count > len(signature.positional):
            extra = range(count - len(signature.positional))
            names = signature.positional + [f"{signature.any_positional}{i}" for i in extra]
        values = in_order(names, start, fixed)
    values = {**values, **{n: v for n, v in given.items() if "[" not in str(n)}}
    if not (signature.any_positional or signature.any_keyword):
        for name in values:
            _check_taken(name, named, "fixed" if name in given else "start")
    if absent := [name for name in required if name not in values]:
        raise ValueError(f"start has no value for {', '.join(absent)}, which the model needs")
    return {**{name: values[name] for name in named if name in values}, **values}


def _check_taken(name: Any, named: Collection[str], argument: str) -> None:
    if name not in named:
        advice = suggestion(str(name), named) if named else "write it as model(x, a, b, ...)"
        raise ValueError(f"{argument} names {name!r}, which the model does not take; {advice}")
