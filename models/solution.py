"""What a method hands back: a plan and multipliers, neither of them trusted yet."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import current_thread, main_thread
from time import perf_counter
from typing import Any, NamedTuple

from goodstock.models.accounts import Plan
from goodstock.models.types import Floats


class Step(NamedTuple):
    """The bounds after one iteration, or None while there is none."""

    iteration: int
    lower_bound: float | None
    upper_bound: float | None
    seconds: float
    #: How far the solver itself seems to be from the end, in money. It proves nothing.
    estimate: float | None = None


#: Hears of long work as it goes: a line of text, and whether it should stay on show.
Progress = Callable[[str, bool], None]


@dataclass(frozen=True, eq=False)
class Charges:
    """The user's linear constraints in the Lagrangian: Σ π (b - a·v) as a constant and a rate on each v."""

    constant: float = 0.0
    production: Floats | float = 0.0
    advertising: Floats | float = 0.0
    goodwill: Floats | float = 0.0
    demand: Floats | float = 0.0
    stock: Floats | float = 0.0
    overtime: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Prices:
    """Lagrange multipliers."""

    #: λ [resource, period]
    capacity: Floats
    #: q = c + hλ - η [product, period], the full cost of one more unit made. It stands for η.
    unit: Floats
    #: On each period's advertising budget [period], and on the total.
    budget: Floats
    total_budget: float = 0.0
    charges: Charges = Charges()


@dataclass(eq=False)
class Solution:
    plan: Plan | None
    prices: Prices | None
    iterations: int = 0
    #: Whether the method met its own test. Only the certificate makes a result optimal.
    converged: bool = False
    #: Why it stopped, if it did not converge.
    reason: str = ""
    history: list[Step] = field(default_factory=list)
    #: Time in the method proper; for Ipopt, without building or translating.
    solver_seconds: float = 0.0
    #: Whether the plan already lies exactly on the limits that it touches.
    tidy: bool = False
    #: What only the Pyomo route knows: see `program.solve.Extras`.
    extras: Any = None


@dataclass(eq=False)
class Watch:
    """The clock of one solve, and its line to the user."""

    time_limit: float | None = None
    progress: Progress | None = None
    started: float = field(default_factory=perf_counter)
    interrupted: bool = False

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

        def stop_soon(number: int, frame: Any) -> None:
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


def relative_gap(upper_bound: float, profit: float) -> float:
    return (upper_bound - profit) / max(1.0, abs(profit))


def closes(upper_bound: float, profit: float, tolerance: float, money: float) -> bool:
    """Whether a method may stop. The gap's floor of 1 would make that depend on the unit of money."""
    return upper_bound - profit <= tolerance * max(abs(profit), min(1.0, 1e-3 * money))
