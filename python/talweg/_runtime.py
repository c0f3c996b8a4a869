"""What the extension was built with, and how many threads it uses."""

from typing import Any

from talweg import __version__, _core
from talweg._arguments import as_count


def build_info() -> dict[str, Any]:
    """The version, the instruction set in use and those available, threads, and Eigen's version.

    >>> import talweg
    >>> talweg.build_info()["simd"] in ("baseline", "avx2", "avx512")
    True
    """
    return {"version": __version__, **_core.build_info()}


def set_num_threads(count: int | None) -> None:
    """Set the threads used on long data. Results do not depend on their number.

    None restores the default: `OMP_NUM_THREADS`, or else the processors that the process may use.

    >>> import talweg
    >>> talweg.set_num_threads(1)
    >>> talweg.build_info()["threads"]
    1
    >>> talweg.set_num_threads(None)
    """
    _core.set_thread_count(0 if count is None else min(as_count(count, "count", least=1), 256))
