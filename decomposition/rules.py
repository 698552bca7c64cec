"""The two parts of Algorithm 1 that a researcher can replace: the step rule and the repair."""

from dataclasses import dataclass
from typing import Protocol

from goodstock.models.case import Case
from goodstock.models.types import Floats


@dataclass(frozen=True, eq=False)
class Iteration:
    """What Algorithm 1 knows when it chooses a step, at line (18)."""

    #: n, from 1.
    number: int
    #: LR, the Lagrangian at these multipliers with stock held to the noise's range. It proves nothing.
    relaxed_value: float
    #: LB and UB so far. LB is -inf until there is a feasible plan.
    lower_bound: float
    upper_bound: float
    #: The sum of squares of `movable`. It may be 0.
    norm: float
    #: λ [period], or [resource, period] with several resources; and η [product, period].
    capacity_prices: Floats
    production_prices: Floats
    #: Their subgradients: the relaxed plan's unused capacity, and its production. Below 0 where it breaks a limit.
    slack: Floats
    production: Floats
    #: For every dualised row, in the order of `relax(case).rows`: its multiplier, and by how much it is broken.
    prices: Floats
    subgradient: Floats
    #: The subgradient, with 0 where a multiplier is held at 0.
    movable: Floats
    #: About the multiplier that moves each row by one unit. None on the paper's own model, whose steps are not scaled.
    scale: Floats | None


class StepRule(Protocol):
    def __call__(self, at: Iteration, /) -> float | Floats:
        """The step size of lines (25) and (27): a finite number of at least 0, or one for each row."""


class RepairRule(Protocol):
    def __call__(self, case: Case, production: Floats, advertising: Floats, /) -> tuple[Floats, Floats] | None:
        """From the relaxed plan to one that should keep the limits, or None. Each array is [product, period].

        If the case has campaigns, their advertising [campaign, period] is one more argument, and is returned third.
        """
