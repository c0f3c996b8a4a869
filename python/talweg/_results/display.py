"""What is shown while a solver runs: an iteration table or a progress bar."""

from typing import TYPE_CHECKING, Any

from talweg._types import FloatArray

if TYPE_CHECKING:
    from talweg._run import Observer


def with_table(observer: "Observer | None") -> "Observer":
    """Print a row per iteration, and then call `observer`."""

    def observe(iteration: int, x: FloatArray, value: float, evaluations: int) -> bool | None:
        if iteration == 1:
            print(f"{'iteration':>9} {'evaluations':>12} {'value':>22}")
        print(f"{iteration:9d} {evaluations:12d} {value:22.14g}")
        return None if observer is None else observer(iteration, x, value, evaluations)

    return observe


def progress_bar(**settings: Any) -> Any:
    """A tqdm bar that suits the terminal or the notebook."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from None
    return tqdm(**settings)


class IterationBar:
    """A bar that counts iterations, fed by the monitor's ticker."""

    def __init__(self) -> None:
        self._bar = progress_bar(unit=" iterations")

    def __call__(self, iteration: int, x: FloatArray, value: float, evaluations: int) -> None:
        self._bar.set_postfix_str(f"value {value:.8g}", refresh=False)
        self._bar.update(iteration - self._bar.n)

    def close(self, iterations: int) -> None:
        self._bar.update(iterations - self._bar.n)
        self._bar.close()
