"""The clock of one solve, its line to the user, and Ctrl-C."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import current_thread, main_thread
from time import perf_counter
from types import FrameType

from goodstock.models.errors import check_range
from goodstock.models.types import Progress


@dataclass(eq=False)
class Watch:
    time_limit: float | None = None
    progress: Progress | None = None
    started: float = field(default_factory=perf_counter)
    interrupted: bool = False

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            check_range("time_limit", self.time_limit, 0)

    @property
    def seconds(self) -> float:
        return perf_counter() - self.started

    @property
    def expired(self) -> bool:
        return self.interrupted or (self.time_limit is not None and self.seconds >= self.time_limit)

    @property
    def why_stopped(self) -> str:
        return "it was interrupted" if self.interrupted else "the time limit was reached" * self.expired

    @contextmanager
    def patient(self) -> Iterator[None]:
        """Let the first Ctrl-C end the method after its current step. A second one ends it at once."""
        usual = signal.getsignal(signal.SIGINT)
        if current_thread() is not main_thread() or usual is not signal.default_int_handler:
            yield
            return

        def stop_soon(number: int, frame: FrameType | None) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, stop_soon)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)

    def say(self, line: str, keep: bool = False) -> None:
        if self.progress:
            self.progress(line, keep)
