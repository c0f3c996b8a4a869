"""Runs the tasks of a batch here, on a `concurrent.futures` executor, or on a Dask client."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from talweg._results.display import progress_bar

Task = Callable[[], Any]


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, not "
            + type(executor).__name__
        )


def is_remote(executor: Any) -> bool:
    return executor is not None and not isinstance(executor, ThreadPoolExecutor)


def check_sendable(executor: Any, payload: Any, name: str) -> None:
    """A process pool would report this late and obscurely. Dask can send any function."""
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(payload)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"{name} cannot be sent to the executor's processes ({error}). Define it at the "
                "top of a module, or use a Dask client"
            ) from None


def worker_count(executor: Any) -> int:
    if executor is None:
        return 1
    if hasattr(executor, "nthreads"):
        return max(sum(executor.nthreads().values()), 1)
    return int(getattr(executor, "_max_workers", 16))


def run_tasks(
    executor: Any, tasks: Iterable[tuple[Any, Task]], receive: Callable[[Any, Any], None]
) -> None:
    """Call `receive(key, task())` for each. Few tasks exist at a time, which bounds the memory."""
    if executor is None:
        for key, task in tasks:
            receive(key, task())
        return
    # Dask would otherwise hash each task's data, to see whether it has run before.
    settings = {"pure": False} if hasattr(executor, "nthreads") else {}
    window = 3 * worker_count(executor)
    waiting: deque[tuple[Any, Any]] = deque()

    def receive_oldest() -> None:
        key, future = waiting[0]
        receive(key, future.result())
        waiting.popleft()

    try:
        for key, task in tasks:
            waiting.append((key, executor.submit(task, **settings)))
            if len(waiting) >= window:
                receive_oldest()
        while waiting:
            receive_oldest()
    except KeyboardInterrupt:
        for key, future in waiting:
            if future.done() and not future.cancelled() and future.exception() is None:
                receive(key, future.result())
        raise
    finally:
        for _, future in waiting:
            future.cancel()


@contextmanager
def batch_run(
    total: int, unit: str, progress: bool, partial: Callable[[], Any]
) -> Iterator[Callable[[int], Any]]:
    """Gives a function that counts finished work. If cut short, that work stays reachable."""
    bar = progress_bar(total=total, unit=f" {unit}") if progress else None
    try:
        yield (lambda count: None) if bar is None else bar.update
    except (KeyboardInterrupt, BrokenExecutor) as error:
        vars(error)["partial"] = partial()
        if not error.args:
            error.args = (
                f"the finished {unit} are in this exception's `partial`; at a prompt, that is "
                "sys.last_value.partial",
            )
        raise
    finally:
        if bar is not None:
            bar.close()
