"""The clock of one solve, its count of steps, its line to the user, and Ctrl-C."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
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
    #: For the whole solve: retries and a method that takes over draw on the same count.
    max_iterations: int | None = None
    steps: int = 0
    #: What the user should be told with the result, whatever that is.
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            check_range("time_limit", self.time_limit, 0)
        if self.max_iterations is not None:
            check_range("max_iterations", self.max_iterations, 1, whole=True)

    @property
    def seconds(self) -> float:
        return perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        return inf if self.time_limit is None else self.time_limit - self.seconds

    def within(self, seconds: float) -> "Watch":
        """A clock for part of the work, which ends no later than this one."""
        return Watch(max(min(seconds, self.seconds_left), 0), self.progress, interrupted=self.interrupted)

    def count(self, steps: int) -> None:
        self.steps += steps

    @property
    def steps_left(self) -> int | None:
        return None if self.max_iterations is None else max(int(self.max_iterations) - self.steps, 0)

    @property
    def expired(self) -> bool:
        return bool(self.why_stopped)

    @property
    def why_stopped(self) -> str:
        if self.interrupted:
            return "it was interrupted"
        if self.steps_left == 0:
            return f"the iteration limit of {self.max_iterations:,} was reached"
        if self.time_limit is not None and self.seconds >= self.time_limit:
            return "the time limit was reached"
        return ""

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """For work that is no step of a method, such as naming a conflict. The time limit still holds."""
        limit, steps = self.max_iterations, self.steps
        self.max_iterations = None
        try:
            yield
        finally:
            self.max_iterations, self.steps = limit, steps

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

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
