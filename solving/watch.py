"""The clock of one solve, its count of steps, its line to the user, and Ctrl-C."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import inf
from threading import current_thread, local, main_thread
from time import perf_counter, thread_time
from types import FrameType
from typing import TYPE_CHECKING, ClassVar

from goodstock.decomposition.solution import Ending
from goodstock.models.errors import check_range
from goodstock.models.types import Progress
from goodstock.solving.notices import Notice

if TYPE_CHECKING:
    from threading import RLock

#: Seconds between two looks for Ctrl-C, while another thread is waited for.
_POLL = 0.05
#: Preparing a model may take so many seconds of work whatever the time limit, so that a small case gets some plan.
_LEAST_PREPARING = 1.0


class Stopped(Exception):
    """Work that has nothing to show until it ends was given up. The watch says why."""


@dataclass
class _Clock:
    """One for each thread. It stands still while the thread waits its turn behind another solve."""

    waited: float = 0.0

    def now(self) -> float:
        return perf_counter() - self.waited


_THREAD = local()
#: The watch of the model that is being prepared, and the thread's processor time when that began.
_PREPARING: ContextVar["tuple[Watch, float] | None"] = ContextVar("preparing", default=None)


@dataclass(eq=False)
class Watch:
    time_limit: float | None = None
    progress: Progress | None = None
    #: For the whole solve: retries and a method that takes over draw on the same count.
    max_iterations: int | None = None
    steps: int = 0
    #: What the user should be told with the result, whatever that is.
    notices: list[Notice] = field(default_factory=list)
    #: Whether the time spent in compiling is added to the limit, as it is to a method's usual one.
    spares_compiling: bool = False
    #: Whether a library is at work that cannot be stopped until it ends its step, however long that is.
    in_library: bool = False
    #: Whether Ctrl-C leaves the best plan so far. Otherwise it raises, as it must in one solve among several,
    #: where a solve that was cut short would pass for a finished one.
    keeps_plan: bool = False
    #: The watch whose Ctrl-C this one shares, if it times only a part of the work.
    whole: "Watch | None" = None
    #: The seconds for which it goes on after that Ctrl-C.
    grace: float = 0.0
    #: The one that took the latest Ctrl-C.
    _stopping: ClassVar["Watch | None"] = None

    def __post_init__(self) -> None:
        self._clock: _Clock = vars(_THREAD).setdefault("clock", _Clock())
        self._started, self._interrupted_at = self._clock.now(), inf
        if self.time_limit is not None:
            check_range("time_limit", self.time_limit, 0)
        if self.max_iterations is not None:
            check_range("max_iterations", self.max_iterations, 1, whole=True)

    @property
    def seconds(self) -> float:
        return self._clock.now() - self._started

    @property
    def _root(self) -> "Watch":
        return self if self.whole is None else self.whole._root

    @property
    def interrupted(self) -> bool:
        return perf_counter() >= self._root._interrupted_at + self.grace

    def interrupt(self) -> None:
        """Stop the whole solve, as Ctrl-C does."""
        self._root._interrupted_at = min(self._root._interrupted_at, perf_counter())

    @property
    def seconds_left(self) -> float:
        return inf if self.time_limit is None else self.time_limit - self.seconds

    def within(self, seconds: float) -> "Watch":
        """A clock for part of the work, which ends no later than this one."""
        return Watch(max(min(seconds, self.seconds_left), 0), self.progress, whole=self, grace=self.grace)

    def at_least(self, seconds: float, grace: float = 0.0) -> "Watch":
        """A clock for work that is owed some seconds, even if this one has fewer left."""
        limit = None if self.time_limit is None else max(self.seconds_left, seconds)
        return Watch(limit, self.progress, whole=self, grace=grace)

    @contextmanager
    def leaving(self, seconds: float) -> Iterator[None]:
        """Within this, a time limit comes so many seconds sooner."""
        if self.time_limit is not None:
            self.time_limit -= seconds
        try:
            yield
        finally:
            if self.time_limit is not None:
                self.time_limit += seconds

    def count(self, steps: int) -> None:
        self.steps += steps

    @property
    def steps_left(self) -> int | None:
        return None if self.max_iterations is None else max(int(self.max_iterations) - self.steps, 0)

    @property
    def ending(self) -> Ending:
        if self.interrupted:
            return "interrupted"
        if self.steps_left == 0:
            return "iteration_limit"
        return "time_limit" if self.seconds_left <= 0 else ""

    @property
    def expired(self) -> bool:
        return bool(self.ending)

    @property
    def why_stopped(self) -> str:
        if (ending := self.ending) == "iteration_limit":
            return f"the iteration limit of {self.max_iterations:,} was reached"
        return {"interrupted": "it was interrupted", "time_limit": "the time limit was reached"}.get(ending, "")

    @contextmanager
    def unheard(self) -> Iterator[None]:
        """For work whose notices are about a program that the user never sees."""
        told = list(self.notices)
        try:
            yield
        finally:
            self.notices = told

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
    def unlimited(self) -> Iterator[None]:
        """For work that is owed whatever the limits on time and steps. Only Ctrl-C ends it."""
        limit, self.time_limit = self.time_limit, None
        try:
            with self.uncounted():
                yield
        finally:
            self.time_limit = limit

    @contextmanager
    def defer_interrupt(self) -> Iterator[None]:
        """Let the first Ctrl-C end the method after its current step. A second one ends it at once.

        Unless the watch `keeps_plan`, `KeyboardInterrupt` is raised once the method has ended.
        """
        usual = signal.getsignal(signal.SIGINT)
        if current_thread() is not main_thread() or usual is not signal.default_int_handler:
            yield
            return

        def stop_soon(number: int, frame: FrameType | None) -> None:
            self.interrupt()
            Watch._stopping = self._root
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, stop_soon)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
            if self._root.interrupted and not self._root.keeps_plan:
                raise KeyboardInterrupt

    @classmethod
    def finishing(cls) -> bool:
        """Whether a solve has taken a Ctrl-C, and is on its way to return the best plan that it has."""
        return cls._stopping is not None and cls._stopping.keeps_plan and not cls._stopping.in_library

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """Within this, `checkpoint` raises `Stopped` after Ctrl-C or the time limit."""
        token = _PREPARING.set((self, thread_time()))
        try:
            yield
        finally:
            _PREPARING.reset(token)

    @contextmanager
    def turn_at(self, lock: "RLock") -> Iterator[None]:
        """Hold a lock that solves share. Waiting for it spends no time limit, and Ctrl-C ends it with `Stopped`."""
        began = perf_counter()
        while not lock.acquire(timeout=_POLL):
            if self.interrupted:
                raise Stopped
        try:
            self._clock.waited += perf_counter() - began
            yield
        finally:
            lock.release()

    def say(self, line: str, keep: bool = False) -> None:
        if self.progress:
            self.progress(line, keep)

    def warn(self, *notices: Notice) -> None:
        self.notices += [notice for notice in dict.fromkeys(notices) if notice not in self.notices]


def checkpoint() -> None:
    """A place where building or reading a model may be given up. See `Watch.preparing`."""
    if (preparing := _PREPARING.get()) is not None:
        watch, began = preparing
        if watch.interrupted or (watch.seconds_left <= 0 and thread_time() - began > _LEAST_PREPARING):
            raise Stopped
