from typing import Any

from talweg._run import Observer

class Monitor:
    def __init__(
        self,
        iterations: int | None,
        evaluations: int | None,
        seconds: float | None,
        history: bool,
        callback: Observer | None,
        ticker: Observer | None,
        /,
    ) -> None: ...
    def reset(self) -> None: ...
    @property
    def iterations(self) -> int: ...
    def history(self) -> dict[str, list[Any]]: ...
