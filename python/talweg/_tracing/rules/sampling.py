"""Generators that the function seeds itself. A location or scale may depend on the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._tracing.rules.arrays import floats
from talweg._tracing.rules.dispatch import unwrap, varies


def _scaled(draw: Callable[[Any], Any], loc: Any, scale: Any, size: Any) -> Any:
    loc, scale = floats(unwrap(loc)), floats(unwrap(scale))
    if np.any(scale < 0):
        raise ValueError("scale < 0")
    return loc + scale * draw(np.broadcast_shapes(loc.shape, scale.shape) if size is None else size)


class _Scaling:
    """NumPy also scales a standard draw, so the stream is the same."""

    def normal(self: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if not varies((loc, scale)):
            return self.plain.normal(self, loc, scale, size)
        return _scaled(self.standard_normal, loc, scale, size)

    def lognormal(self: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        if not varies((mean, sigma)):
            return self.plain.lognormal(self, mean, sigma, size)
        return np.exp(self.normal(mean, sigma, size))

    def uniform(self: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if not varies((low, high)):
            return self.plain.uniform(self, low, high, size)
        return _scaled(self.random, low, floats(high) - floats(low), size)

    def exponential(self: Any, scale: Any = 1.0, size: Any = None) -> Any:
        if not varies(scale):
            return self.plain.exponential(self, scale, size)
        return _scaled(self.standard_exponential, 0.0, scale, size)


class Generator(_Scaling, np.random.Generator):
    plain = np.random.Generator


class RandomState(_Scaling, np.random.RandomState):
    plain = np.random.RandomState


def stand_in(generator: Any) -> Any:
    if type(generator) is np.random.Generator:
        return Generator(generator.bit_generator)
    if type(generator) is np.random.RandomState:
        return RandomState(generator._bit_generator)
    return generator
