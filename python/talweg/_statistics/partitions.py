"""Fits to Dask arrays. Each partition stays on its worker, and returns only small sums."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array
import dask.sizeof
import numpy as np

from talweg._bounds import unless_infinite
from talweg._core.batch import triangular_factor
from talweg._errors import TraceError
from talweg._functions.call import Call
from talweg._functions.prepare import prepare_vector_function
from talweg._functions.wrappers import remembering
from talweg._results.result import OptimizeResult
from talweg._statistics.curve import Curve
from talweg._statistics.likelihood import Curvature, Likelihood, Sample
from talweg._statistics.observations import Observations, dask_members, rows_last
from talweg._statistics.problem import sharpened
from talweg._statistics.regression import LocalRegression, Regression
from talweg._types import Box, CompileMode, FloatArray


class _Partition:
    """A partition's data, and the object made from them that does its share of the work.

    Kernels are not sent back and forth: a partition that is moved or lost makes its own again.
    """

    def __init__(self, make: Callable[..., Any], inputs: Any, first_row: int) -> None:
        self._recipe = make, inputs, first_row
        self._share: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Partition, self._recipe

    def __sizeof__(self) -> int:
        """Dask moves what it takes to be small."""
        return int(dask.sizeof.sizeof(self._recipe[1]))

    def ask(self, question: Callable[[Any], Any]) -> Any:
        with self._lock, np.errstate(all="ignore"):
            if self._share is None:
                make, inputs, first_row = self._recipe
                self._share = make(inputs, first_row)
            return question(self._share)


class _Partitions:
    """Splits `inputs` as `guide` is split along its first axis."""

    def __init__(self, make: Callable[..., Any], inputs: Any, guide: Any, by_last: bool) -> None:
        """With `by_last`, an array's rows may also lie along its last axis, as in curve_fit."""
        lengths = tuple(length for length in guide.chunks[0] if length)
        self._by_last, self._lengths = by_last, lengths
        firsts = np.cumsum((0, *lengths)).tolist()
        # A partial is opaque to Dask, which would otherwise look for tasks inside `make`.
        build = dask.delayed(partial(_Partition, make), name="partition", pure=False)
        pieces = zip(self._split(inputs), firsts, strict=False)
        self._parts = dask.persist(*[build(piece, first) for piece, first in pieces])

    def _split(self, value: Any) -> list[Any]:
        count, rows = len(self._lengths), sum(self._lengths)
        if isinstance(value, dict | tuple) and value:
            parts = map(self._split, value.values() if isinstance(value, dict) else value)
            groups = list(zip(*parts, strict=True))
            is_dict = isinstance(value, dict)
            return [dict(zip(value, group, strict=True)) for group in groups] if is_dict else groups
        if hasattr(value, "to_numpy") and len(getattr(value, "shape", ())) == 1:
            value = value.to_numpy()
        last = (
            rows_last(value, (rows,)) if isinstance(value, np.ndarray | dask.array.Array) else None
        )
        if last is None or (value.shape[0] != rows and not self._by_last):
            if dask_members(value) and value.ndim:
                raise ValueError(
                    f"A Dask array has shape {value.shape}, but the data have {rows} rows"
                )
            return [value] * count
        axis = value.ndim - 1 if last and self._by_last else 0
        chunks = {i: self._lengths if i == axis else -1 for i in range(value.ndim)}
        return list(dask.array.asarray(value).rechunk(chunks).to_delayed().ravel())

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        question = dask.delayed(partial(_ask, method, arguments), name=method, pure=False)
        return list(dask.compute(*[question(part) for part in self._parts]))

    def solve(self, solve: Callable[[], OptimizeResult], compile: CompileMode) -> OptimizeResult:
        """Solve, and again if a kernel disagrees with its function at the answer."""
        while True:
            result = solve()
            agreed, fallbacks = zip(*self.ask("confirm", result.x), strict=True)
            if all(agreed):
                break
        fallback = next(filter(None, fallbacks), None)
        if fallback and compile is True:
            raise TraceError(fallback)
        result["fallback"], result["execution"] = fallback, "python" if fallback else "compiled"
        result["derivatives"] = "finite-difference" if fallback else "exact"
        return result


def _ask(method: str, arguments: tuple[Any, ...], partition: _Partition) -> Any:
    return partition.ask(lambda share: getattr(share, method)(*arguments))


def _with_known_chunks(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_known_chunks(part) for key, part in value.items()}
    if isinstance(value, tuple | list) and dask_members(value):
        return tuple(map(_with_known_chunks, value))
    if not dask_members(value):
        return value
    if hasattr(value, "to_dask_array"):
        return value.to_dask_array(lengths=True)
    return value.copy().compute_chunk_sizes() if np.isnan(value.size) else value


class _ResidualShare(LocalRegression):
    def __init__(
        self,
        curve: Curve,
        read: Callable[[Any, int], Observations],
        compile: CompileMode,
        inputs: Any,
        first_row: int,
    ) -> None:
        super().__init__(curve, read(inputs, first_row), compile)
        call = Call(self._residuals, bounds=self.parameters.box, name="model")
        self._prepared = None
        if self.data.y.size:
            self._prepared = prepare_vector_function(call, self.parameters.start, compile)

    def factor(self, x: FloatArray) -> FloatArray:
        if self._prepared is None:
            return np.zeros((x.size + 1, x.size + 1))
        return triangular_factor(sharpened(self._prepared, x), x)

    def confirm(self, x: FloatArray) -> tuple[bool, str | None]:
        prepared = self._prepared
        return (True, None) if prepared is None else (prepared.confirm(x), prepared.fallback)


class PartitionedRegression(Regression):
    """The triangle R of [J r] has the same sum of squares, gradient and J'J as all of the rows, so
    the ordinary solver is given its few rows in their place."""

    def __init__(
        self, curve: Curve, read: Callable[[Any, int], Observations], inputs: Any, *settings: Any
    ) -> None:
        super().__init__(curve, *settings)
        inputs = _with_known_chunks(inputs)
        guide = min(dask_members((inputs[1], inputs)), key=lambda array: array.ndim or np.inf)
        if inputs[1] is not None and np.ndim(inputs[1]) != 1:
            raise ValueError("With Dask arrays, y must have one dimension")
        if inputs[1] is not None and not dask_members(inputs[1]):
            inputs = (inputs[0], np.asarray(inputs[1]), *inputs[2:])
            if guide.shape[0] != len(inputs[1]):
                guide = guide.T
        make = partial(_ResidualShare, curve, read, self.compile)
        self._partitions = _Partitions(make, inputs, guide, by_last=True)

    def describe(self) -> tuple[int, float, tuple[int, ...], bool]:
        parts = self._partitions.ask("describe")
        dropped = tuple(row for part in parts for row in part[2])
        count, log_scale = sum(part[0] for part in parts), sum(part[1] for part in parts)
        return count, log_scale, dropped, any(part[3] for part in parts)

    def deviance(self, x: FloatArray) -> float:
        return float(sum(self._partitions.ask("deviance", x)))

    def _factor(self, x: FloatArray) -> FloatArray:
        stacked = np.vstack(self._partitions.ask("factor", x))
        if not np.isfinite(stacked).all():
            return np.full((x.size + 1, x.size + 1), np.nan)
        return np.asarray(np.linalg.qr(stacked, mode="r"))

    def solve(self, start: FloatArray, box: Box, **display: bool) -> OptimizeResult:
        def once() -> OptimizeResult:
            factor = remembering(self._factor)
            call = Call(
                lambda x: factor(x)[:, -1],
                jac=lambda x: factor(x)[:, :-1],
                bounds=unless_infinite(box),
                name="model",
            )
            return self._solve_call(call, start, compile=False, **display)

        return self._partitions.solve(once, self.compile)


class _LikelihoodShare(Sample):
    def __init__(
        self, terms: Callable[..., Any], box: Box, compile: CompileMode, args: Any, first_row: int
    ) -> None:
        super().__init__(terms, args, box, compile)
        self._first_row = first_row

    def counted(self, start: FloatArray) -> int | None:
        return self.count(start, self._first_row)

    def derivatives(self, x: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        core = self.core(x)
        return (*core.value_and_gradient(x), core.hessian(x))

    def confirm(self, x: FloatArray) -> tuple[bool, str | None]:
        self.core(x)
        return self.prepared.confirm(x), self.prepared.fallback


class PartitionedLikelihood(Likelihood):
    """A pass costs more in latency than in arithmetic, so each one brings the Hessian too."""

    def __init__(self, args: tuple[Any, ...], *model: Any) -> None:
        super().__init__(*model)
        make = partial(_LikelihoodShare, self.terms, self.box, self.settings.compile)
        self._partitions = _Partitions(make, args, dask_members(args)[0], by_last=False)

    def count(self, start: FloatArray) -> int | None:
        counts = self._partitions.ask("counted", start)
        return None if None in counts else int(sum(counts))

    def deviance(self, x: FloatArray) -> float:
        return 2 * float(sum(self._partitions.ask("negated", x)))

    def _derivatives(self, x: FloatArray) -> list[Any]:
        return [sum(parts) for parts in zip(*self._partitions.ask("derivatives", x), strict=True)]

    def _solve_once(self, start: FloatArray, box: Box, **display: bool) -> OptimizeResult:
        def once() -> OptimizeResult:
            at = remembering(self._derivatives)
            given: dict[str, Any] = {"jac": lambda x: at(x)[1], "hess": lambda x: at(x)[2]}
            if not (self.settings.method or self.constraints or unless_infinite(box)):
                given["method"] = "trust-exact"
            return self._minimize(lambda x: at(x)[0], start, box, compile=False, **given, **display)

        return self._partitions.solve(once, self.settings.compile)

    def curvature(self, x: FloatArray) -> Curvature:
        gradients, hessians, exact = zip(*self._partitions.ask("curvature", x), strict=True)
        return Curvature(np.sum(gradients, axis=0), np.sum(hessians, axis=0), all(exact))

    def score_products(self, x: FloatArray) -> FloatArray:
        return np.asarray(sum(self._partitions.ask("score_products", x)))


def partitioned_arguments(args: tuple[Any, ...]) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """`args` with known chunks, and a stand-in for them with two rows of ones."""
    args = _with_known_chunks(args)
    rows = dask_members(args)[0].shape[0]

    def small(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: small(part) for key, part in value.items()}
        if isinstance(value, tuple):
            return tuple(map(small, value))
        if getattr(value, "shape", ())[:1] == (rows,):
            return np.ones((2, *value.shape[1:]), getattr(value, "dtype", float))
        return value

    return args, small(args)
