from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from talweg._types import FloatArray

# Names of the elementwise operations that `apply` knows. One that NumPy or scipy.special has as a
# ufunc goes by that name, and a call of that ufunc needs no rule.
OPERATIONS: frozenset[str]

class Untraceable(BaseException):
    """Ends a trace. Not an Exception, so that the user's handlers let it pass."""

class Tracer:
    """A traced array of any shape, with NumPy's operators, indexing, assignment and aliasing.

    Entries are doubles; `dtype` says whether they stand for float64, int64 or bool. bool(), int(),
    __index__ and __array__ of a bool or integer tracer record a guard. float() and __array__ of
    a float tracer are refused unless it is constant.
    """

    shape: tuple[int, ...]
    ndim: int
    size: int
    dtype: np.dtype[Any]
    T: Tracer
    def reshape(self, *shape: Any) -> Tracer: ...
    def transpose(self, *axes: Any) -> Tracer: ...
    def copy(self, order: str = ...) -> Tracer: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Tracer]: ...
    def __getitem__(self, key: Any) -> Tracer: ...
    def __setitem__(self, key: Any, value: Any) -> None: ...
    def __getattr__(self, name: str) -> Any: ...
    def __add__(self, other: Any) -> Any: ...
    def __radd__(self, other: Any) -> Any: ...
    def __sub__(self, other: Any) -> Any: ...
    def __rsub__(self, other: Any) -> Any: ...
    def __mul__(self, other: Any) -> Any: ...
    def __rmul__(self, other: Any) -> Any: ...
    def __truediv__(self, other: Any) -> Any: ...
    def __eq__(self, other: Any) -> Any: ...
    def __invert__(self) -> Any: ...

class Recording:
    """A finished trace."""

    outputs: int
    input_sizes: list[int]
    shape: tuple[int, ...]
    guarded: bool

class Trace:
    """Records on the current thread between __enter__ and __exit__. Traces may nest.

    With `borrow`, long constant arrays are referred to and not copied.
    """

    # The first refusal, as (reason, file, line) of the innermost frame outside talweg, NumPy,
    # SciPy and pandas. It stays even if the user's code swallowed Untraceable.
    refusal: tuple[str, str, int] | None
    def __init__(self, borrow: bool, /) -> None: ...
    def __enter__(self) -> Trace: ...
    def __exit__(self, *error: object) -> None: ...
    def input(self, values: FloatArray | float, /) -> Tracer:
        """The first input is the variable; later ones are data."""
    def finish(self, value: Any, derivative: Any = None, /) -> Recording:
        """Each is anything that `lift` takes. Call it inside the `with` block."""

def record_simple(
    function: Callable[..., Any],
    x: FloatArray | float,
    data: tuple[FloatArray, ...],
    args: tuple[Any, ...],
    borrow: bool,
    tables: tuple[Any, ...],
    parts_of: Callable[[Any], tuple[Any, Any]],
    /,
) -> Recording | None:
    """A whole trace of a quick copy of `function(x, *data, *args)`; None if it needs a sandbox.

    `tables` is `shortcut.TABLES`. `parts_of` splits the result into what `Trace.finish` takes.
    """

def set_rules(
    ufunc: Callable[[Any, str, tuple[Any, ...], dict[str, Any]], Any],
    function: Callable[[Any, tuple[Any, ...], dict[str, Any]], Any],
    attribute: Callable[[Tracer, str], Any],
    /,
) -> None:
    """Where a tracer turns for what it does not do itself.

    ufunc(ufunc, method, inputs, kwargs): a ufunc outside OPERATIONS, a method other than
    __call__, any keyword, or an operand that `lift` does not take (complex, pandas). Operators
    come here too, as their ufunc; in-place ones then assign the result.
    function(function, args, kwargs): every __array_function__ call but np.sum(a), np.dot(a, b)
    of one or two dimensions, and np.where(c, a, b).
    attribute(tracer, name): every other attribute or method; raises AttributeError if none.
    """

def is_tracing() -> bool: ...
def refuse(reason: str, /) -> Any:
    """Note the refusal in the current trace, and raise Untraceable."""

# Operands below are anything that `lift` takes. Results are new arrays.
def lift(value: Any, /) -> Tracer:
    """A tracer as it is; or a new, writable one from a real number, a real ndarray, or nested
    lists, tuples and object arrays of those and of tracers. Anything else is a TypeError."""

def cast(a: Any, kind: str, /) -> Tracer:
    """As kind "f", "i" (truncating) or "b"."""

def value(a: Tracer, /) -> Any:
    """The ndarray at the traced point, with no guard: for messages only."""

def pin(a: Tracer, /) -> Any:
    """The ndarray at the traced point, with a guard that it keeps exactly this value."""

def replay(recording: Recording, x: Any, /) -> Tracer:
    """The recorded function of x, with its guards."""

def is_constant(a: Tracer, /) -> bool: ...
def apply(operation: str, *operands: Any) -> Tracer:
    """An elementwise operation, with broadcasting."""

def take(a: Any, indices: Any, /) -> Tracer:
    """a.ravel()[indices]. Traced indices need no guard, and are clamped to the valid range."""

def scatter_add(a: Any, indices: Any, size: int, /) -> Tracer:
    """np.bincount(indices.ravel(), a.ravel(), size)"""

def join(parts: Sequence[Any], /) -> Tracer:
    """The parts flattened and concatenated."""

def reduce(operation: str, a: Any, axis: int | None, /) -> Tracer:
    """By "add", "multiply", "maximum" or "minimum"."""

def cumsum(a: Any, /) -> Tracer:
    """Along the last axis."""

def matmul(a: Any, b: Any, /) -> Tracer:
    """Of one or two dimensions each."""

def argsort(a: Any, /) -> Tracer:
    """Stable, along the last axis, with no guard."""

def searchsorted(table: Any, a: Any, right: bool, /) -> Tracer: ...

# Of one square matrix. Where NumPy would raise LinAlgError the result is all NaN.
def solve(a: Any, b: Any, /) -> Tracer: ...
def cholesky(a: Any, /) -> Tracer: ...
def slogdet(a: Any, /) -> tuple[Tracer, Tracer]: ...
def eigh(a: Any, /) -> tuple[Tracer, Tracer]:
    """Reads the lower triangle. The eigenvectors' signs may differ from NumPy's."""
