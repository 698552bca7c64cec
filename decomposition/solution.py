"""What a method hands back: a plan and multipliers, neither of them trusted yet."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from goodstock.decomposition.trail import Mark, Rows
from goodstock.models.accounts import Plan
from goodstock.models.types import Floats

#: `rewarded` is unbounded because a loss, which the model holds only from below, earns something.
Ending = Literal["", "interrupted", "time_limit", "iteration_limit", "infeasible", "unbounded", "rewarded"]


class Step(NamedTuple):
    """The bounds after one iteration, or None while there is none."""

    iteration: int
    lower_bound: float | None
    upper_bound: float | None
    seconds: float
    #: How far the solver itself seems to be from the end, in money. It proves nothing.
    estimate: float | None = None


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
    lost_sales: Floats | float = 0.0
    campaign_advertising: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Lagrange multipliers."""

    #: λ [resource, period]
    capacity: Floats
    #: q = c + hλ - η [product, period], the full cost of one more unit that reaches stock then. It stands for η.
    unit: Floats
    #: On each period's advertising budget [period], and on the total.
    budget: Floats
    total_budget: float = 0.0
    charges: Charges = Charges()
    #: ρ [product, period], on losing no more sales than are asked for. It adds to the price.
    turned_away: Floats | float = 0.0
    #: ν [product, period], on D >= 0 where a campaign takes demand away. It adds to the price too.
    least_demand: Floats | float = 0.0
    #: W [campaign, period], on the equation of each Hill curve's adstock. `dual.with_adstock` gives those of a plan.
    adstock: Floats | None = None


@dataclass(eq=False)
class Solution:
    plan: Plan | None
    multipliers: Multipliers | None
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
    #: The capacity prices along the way.
    trail: list[Mark] = field(default_factory=list)
    #: The rows that the trail is of, unless they are those of capacity alone.
    traced: tuple[Rows, ...] = ()
    #: The kind of `reason`, where a caller acts on it.
    ending: Ending = ""
    #: The `Audit` that judged the plan and the prices, so that the certificate need not do the same sums again.
    audit: object = None


class Monitor(Protocol):
    """The callback that a method is given: it keeps the time and the count, takes news, and says when to stop."""

    @property
    def seconds(self) -> float: ...

    @property
    def expired(self) -> bool: ...

    @property
    def why_stopped(self) -> str: ...

    @property
    def steps_left(self) -> int | None: ...

    def count(self, steps: int) -> None: ...

    def say(self, line: str, keep: bool = False) -> None: ...


class Clock(Monitor, Protocol):
    @property
    def seconds_left(self) -> float: ...

    @property
    def interrupted(self) -> bool: ...


def relative_gap(upper_bound: float, profit: float) -> float:
    return (upper_bound - profit) / max(1.0, abs(profit))


def closes(upper_bound: float, profit: float, tolerance: float, money: float) -> bool:
    """Whether a method may stop. The gap's floor of 1 would make that depend on the unit of money."""
    return upper_bound - profit <= tolerance * max(abs(profit), min(1.0, 1e-3 * money))
