"""Fits one curve to rows of data, a chunk at a time, here or on an executor's workers."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from talweg._batch.executors import batch_run, check_sendable, is_remote, run_tasks, worker_count
from talweg._batch.results import reason_array
from talweg._core.batch import REASONS, fit_batch
from talweg._errors import TraceError, warn
from talweg._functions.call import Call
from talweg._functions.kernel import compile_call
from talweg._functions.prepare import prepare_vector_function
from talweg._statistics.regression import weighted_misfit
from talweg._types import Box, CompileMode, FloatArray

NAMES = [name for name, _ in REASONS]
PENDING = -1
_NOT_FINITE, _STALLED, _SINGULAR = map(NAMES.index, ("not_finite", "stalled", "singular"))

# A chunk of this many numbers stays in cache, and takes some milliseconds to fit.
_CHUNK_ENTRIES = 2**18
# The first rows are fitted in order, which shows whether the kernel serves this model.
_PILOT_ROWS = 8
# How a model says that one row's numbers are out of its domain.
_ROW_ERRORS = (ArithmeticError, ValueError)


class Chunk(NamedTuple):
    """Contiguous arrays with one entry per row, or a single entry that the rows share."""

    y: FloatArray
    scale: FloatArray | None
    predictors: tuple[FloatArray, ...]
    starts: FloatArray
    counts: Any  # The observations in each row.

    @property
    def data(self) -> tuple[FloatArray, ...]:
        return (self.y, *(() if self.scale is None else (self.scale,)), *self.predictors)

    def row(self, k: int) -> tuple[FloatArray, tuple[FloatArray, ...]]:
        """The start and data of one fit."""
        start, *data = (array[k % len(array)].copy() for array in (self.starts, *self.data))
        return start, tuple(data)


class Outputs(NamedTuple):
    """BatchResults in least_squares/batch.hpp."""

    x: FloatArray
    variances: FloatArray
    rss: FloatArray
    rank: Any
    nfev: Any
    reason: Any

    @staticmethod
    def pending(rows: int, size: int) -> "Outputs":
        x, variances = np.full((rows, size), np.nan), np.full((rows, size), np.nan)
        rank, nfev = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
        reason = np.full(rows, PENDING, np.int8)
        return Outputs(x, variances, np.full(rows, np.nan), rank, nfev, reason)

    def part(self, rows: slice) -> "Outputs":
        return Outputs(*(array[rows] for array in self))


class Model(NamedTuple):
    # Takes the parameters and a row's own predictors.
    predict: Callable[..., Any]
    box: Box | None
    pinned: list[int]
    free: int
    gauss_newton: bool
    compile: CompileMode


def _residuals(predict: Callable[..., Any], weighted: bool, vector: Any, y: Any, *more: Any) -> Any:
    predictors = more[1:] if weighted else more
    return weighted_misfit(predict(vector, *predictors), y, more[0] if weighted else None)


class _Fitter:
    """The residuals of a row, prepared once."""

    def __init__(self, model: Model, call: Call, start: FloatArray) -> None:
        self.model, self.call, self.start = model, call, start
        self.prepared = prepare_vector_function(call, start, model.compile)
        self.errors: dict[int, Exception] = {}
        self._sent: Any = None

    def run(self, chunk: Chunk, outputs: Outputs, parallel: bool) -> None:
        model = self.model
        settings = model.box, model.pinned, model.gauss_newton, parallel
        fit_batch(self.prepared.core, self.call.data, chunk.data, chunk.starts, *settings, outputs)

    def in_parallel(self, chunk: Chunk, outputs: Outputs) -> None:
        with contextlib.suppress(
            TraceError, *_ROW_ERRORS
        ):  # From a retrace; the rows stay pending.
            self.run(chunk, outputs, True)
        # Unlike the original, a clone cannot turn to the real function where the kernel fails.
        outputs.reason[(outputs.reason == _NOT_FINITE) | (outputs.reason == _STALLED)] = PENDING

    def in_order(self, chunk: Chunk, outputs: Outputs, first: int) -> None:
        while (outputs.reason == PENDING).any():
            try:
                self.run(chunk, outputs, False)
            except _ROW_ERRORS as error:
                k = int(np.argmax(outputs.reason == PENDING))
                outputs.x[k] = outputs.variances[k] = outputs.rss[k] = np.nan
                outputs.reason[k] = _NOT_FINITE
                self.errors[first + k] = error.with_traceback(None)

    def agrees(self, chunk: Chunk, outputs: Outputs) -> bool:
        """Whether the real model gives the sums of squares that the kernel found, in a few rows."""
        fitted = np.flatnonzero(np.isfinite(outputs.rss))
        if self.prepared.fallback is not None or fitted.size == 0:
            return True
        for k in {fitted[0], fitted[-1], fitted[np.argmax(outputs.rss[fitted])]}:
            data = chunk.row(k)[1]
            try:
                found = np.linalg.norm(self.call.fun(outputs.x[k].copy(), *data))
            except _ROW_ERRORS:
                return False
            size = np.linalg.norm(data[0] if chunk.scale is None else data[0] * data[1])
            if np.isfinite(outputs.x[k]).all() and not (
                abs(found - np.sqrt(outputs.rss[k])) <= 1e-8 * size + 1e-7 * found + 1e-150
            ):
                return False
        return True

    def task(self, executor: Any, chunk: Chunk, outputs: Outputs) -> Callable[[], Any]:
        compiled = self.prepared.fallback is None
        if self._sent is None or self._sent[0] != compiled:
            call = self.call
            if compiled:
                call = call._replace(fun=compile_call(call, self.start))
            check_sendable(executor, call, "model, which does not compile,")
            self._sent = compiled, call
        # The call holds all that a worker needs of the model.
        model = self.model._replace(predict=float, compile=compiled and "auto")
        return partial(_work, model, self._sent[1], self.start, chunk, outputs.reason.copy())


def _work(model: Model, call: Call, start: FloatArray, chunk: Chunk, reason: Any) -> Any:
    """Runs on a worker. What a kernel leaves pending is finished where the real model is."""
    outputs = Outputs.pending(len(reason), start.size)._replace(reason=reason)
    fitter = _Fitter(model, call, start)
    with np.errstate(all="ignore"):
        if model.compile:
            fitter.in_parallel(chunk, outputs)
        else:
            fitter.in_order(chunk, outputs, 0)
    return tuple(outputs), fitter.errors


class RowFits:
    """One batch. `read(rows)` gives the chunks, which are asked for once each and in order."""

    def __init__(
        self, model: Model, read: Callable[[slice], Chunk], shape: tuple[int, ...]
    ) -> None:
        """`shape` is the number of rows, of points in a row, and of parameters."""
        self._model, self._read = model, read
        self._rows, self._points, size = shape
        self._outputs = Outputs.pending(self._rows, size)
        self._counts = np.zeros(self._rows, np.int64)
        self._fitters: dict[bool, _Fitter] = {}
        self._errors: dict[int, Exception] = {}
        self._mismatch: str | None = None
        self._reached = slice(0)

    def run(self, executor: Any, progress: bool, wrap: Callable[[dict[str, Any]], Any]) -> Any:
        with batch_run(self._rows, "fits", progress, lambda: wrap(self._fields())) as count:

            def receive(key: tuple[slice, Chunk], returned: Any) -> None:
                rows, chunk = key
                if returned is not None:
                    for array, part in zip(self._outputs, returned[0], strict=True):
                        array[rows] = part
                    self._errors.update({rows.start + k: e for k, e in returned[1].items()})
                self._finish(rows, chunk)
                count(rows.stop - rows.start)

            def tasks() -> Iterator[tuple[Any, Callable[[], Any]]]:
                for rows, chunk in self._chunks(worker_count(executor)):
                    outputs, fitter = self._outputs.part(rows), self._fitter(chunk, rows)
                    if fitter is not None and rows.start > 0:
                        if executor is not None and (is_remote(executor) or self._interpreted):
                            yield (rows, chunk), fitter.task(executor, chunk, outputs)
                            continue
                        fitter.in_parallel(chunk, outputs)
                    receive((rows, chunk), None)

            with np.errstate(all="ignore"):
                run_tasks(executor, tasks(), receive)
        if self._errors:
            row, error = min(self._errors.items())
            warn(
                f"The model raised an error in {len(self._errors)} row(s); in row {row}: {error!r}"
            )
        return wrap(self._fields())

    @property
    def _interpreted(self) -> bool:
        return any(fitter.prepared.fallback for fitter in self._fitters.values())

    def _chunks(self, workers: int) -> Iterator[tuple[slice, Chunk]]:
        first, length = 0, _PILOT_ROWS if self._points < _CHUNK_ENTRIES // 16 else 1
        while first < self._rows:
            rows = slice(first, min(first + length, self._rows))
            chunk, self._reached = self._read(rows), slice(rows.stop)
            self._counts[rows] = chunk.counts
            reason = self._outputs.reason[rows]
            reason[self._counts[rows] < self._model.free] = _SINGULAR
            reason[np.broadcast_to(~np.isfinite(chunk.starts).all(axis=1), reason.shape)] = (
                _NOT_FINITE
            )
            yield rows, chunk
            first, length = rows.stop, max(_CHUNK_ENTRIES // self._points, 4)
            if self._interpreted:
                length = min(length, 64)
            if workers > 1:
                length = min(length, -(-self._rows // (2 * workers)))

    def _fitter(self, chunk: Chunk, rows: slice) -> _Fitter | None:
        """Prepared at the first usable row. None if the chunk has no row to fit."""
        weighted = chunk.scale is not None
        pending = np.flatnonzero(self._outputs.reason[rows] == PENDING)
        if weighted in self._fitters or pending.size == 0:
            return self._fitters.get(weighted)
        model, failures = self._model, []
        fun = partial(_residuals, model.predict, weighted)
        finite = np.isfinite(chunk.y.reshape(len(chunk.y), -1)[pending % len(chunk.y)]).all(axis=1)
        for k in pending[np.argsort(~finite, kind="stable")][:_PILOT_ROWS]:
            start, data = chunk.row(k)
            start = start if model.box is None else np.clip(start, *model.box)
            try:
                fun(start.copy(), *data)
            except _ROW_ERRORS as error:
                failures.append(error)
                continue
            call = Call(fun, bounds=model.box, data=data, name="model")
            fitter = self._fitters[weighted] = _Fitter(model, call, start)
            fitter.errors = self._errors
            return fitter
        raise failures[0]

    def _finish(self, rows: slice, chunk: Chunk) -> None:
        outputs, fitter = self._outputs.part(rows), self._fitter(chunk, rows)
        if fitter is None:
            return
        fitter.in_order(chunk, outputs, rows.start)
        if not fitter.agrees(chunk, outputs):
            self._mismatch = "model and its kernel gave different values at an answer."
        if self._model.compile is True and (why := self._mismatch or fitter.prepared.fallback):
            raise TraceError(why)
        if self._mismatch and fitter.model.compile:
            self._model, self._fitters = self._model._replace(compile=False), {}
            outputs.reason[outputs.nfev > 0] = PENDING
            self._finish(rows, chunk)

    def _fields(self) -> dict[str, Any]:
        """Only the rows `reached` are worked on, so that Ctrl-C does not wait for the rest."""
        outputs, reached = self._outputs, self._reached
        codes = outputs.reason[reached]
        codes = np.where(codes == PENDING, NAMES.index("interrupted"), codes)
        success, reason = np.zeros(self._rows, bool), reason_array(NAMES, codes)
        success[reached] = np.array([succeeded for _, succeeded in REASONS])[codes]
        if len(reason) < self._rows:
            known, reason = reason, reason_array(["interrupted"], [0]).repeat(self._rows)
            reason[reached] = known
        dof = np.zeros(self._rows, np.int64)
        dof[reached] = self._counts[reached] - outputs.rank[reached]
        fallbacks = (fitter.prepared.fallback for fitter in self._fitters.values())
        fallback = self._mismatch or next(filter(None, fallbacks), None)
        return {
            "x": outputs.x,
            "variances": outputs.variances,
            "reached": reached,
            "success": success,
            "reason": reason,
            "rss": outputs.rss,
            "dof": dof,
            "nfev": outputs.nfev,
            "method": "gauss-newton" if self._model.gauss_newton else "lm",
            "execution": "python" if fallback else "compiled",
            "derivatives": "finite-difference" if fallback else "exact",
            "fallback": fallback,
        }
