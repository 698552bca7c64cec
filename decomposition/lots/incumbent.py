"""The best plan and the least bound so far. A plan is the optimum of the convex program that set-ups leave."""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.best import BestSoFar
from goodstock.decomposition.dual import Bound, Dual
from goodstock.decomposition.interior.method import solve_interior
from goodstock.decomposition.solution import Clock, Multipliers, Solution, Step
from goodstock.models.accounts import Accounts, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.feasibility import is_feasible
from goodstock.models.types import Floats, Mask


class Held(NamedTuple):
    """The dual of the convex program that some set-ups leave, at the multipliers that solving it gave."""

    setups: Mask
    bound: Bound
    #: A bound on every plan with these set-ups, net of their cost.
    value: float


class Aside:
    """The monitor of a solve along the way. Its steps are not the method's, and it has nothing to say."""

    why_stopped, steps_left = "", None

    def __init__(self, watch: Clock, finish: bool, most_steps: float) -> None:
        self._watch, self._finish, self._left = watch, finish, most_steps

    @property
    def seconds(self) -> float:
        return self._watch.seconds

    @property
    def expired(self) -> bool:
        return self._left <= 0 or (not self._finish and self._watch.expired)

    def count(self, steps: int) -> None:
        self._left -= steps

    def say(self, line: str, keep: bool = False) -> None:
        pass


class Incumbent(BestSoFar):
    def __init__(self, case: Case, tolerance: float, watch: Clock) -> None:
        super().__init__(case)
        self.tolerance, self.watch, self.steps = tolerance, watch, 0
        # Set-ups only cost and restrict, so the dual that knows nothing of them is a bound from the start.
        free = Multipliers(
            np.zeros(case.capacity.shape), np.array(case.on_arrival(case.unit_cost)), np.zeros(case.shape[1])
        )
        self.bound = Dual(case).value(free)
        # With no plan yet, a bound this low is taken to mean that there is none. It is still reported as it is.
        self._hopeless = -10 * abs(self.bound) - 1e4 * case.scales.money * case.unit_cost.size
        #: The seconds to leave for another method.
        self.leave = 0.0
        self._history: list[Step] = []
        self._tried: dict[bytes, float] = {}

    @property
    def cutoff(self) -> float:
        """A node whose bound is no higher cannot keep the gap open."""
        if self.accounts is None:
            return self._hopeless
        return self.profit + 0.99 * self.tolerance * max(abs(self.profit), min(1.0, 1e-3 * self.case.scales.money))

    @property
    def closed(self) -> bool:
        return self.closes_in_total(self.tolerance)

    @property
    def expired(self) -> bool:
        return self.watch.expired or self.watch.seconds_left <= self.leave

    @property
    def done(self) -> bool:
        return self.closed or self.expired or self.bound <= self.cutoff

    @property
    def seconds_left(self) -> float:
        """For one linear program. A moment more lets the prices in hand still lead to a plan."""
        return max(self.watch.seconds_left, 1.0)

    def advance(self, bound: float) -> None:
        """Count a step, with a bound on the whole case."""
        self.steps += 1
        self.watch.count(1)
        self.tighten(bound)

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        step = self.step(self.steps, self.watch.seconds)
        if not self._history or self._history[-1][1:3] != step[1:3]:
            self._history.append(step)
        self.watch.say(self.progress("Lots", self.steps))

    def offer(self, setups: Mask) -> float:
        """Keep the best plan with these set-ups, if it is the best so far. Returns a bound on all plans with them."""
        setups = setups & self.case.setup_products[:, None]
        if (key := np.packbits(setups).tobytes()) not in self._tried:
            held = self.solve_held(setups)
            self._tried[key] = held.value if held else np.inf if self._fits(setups) else -np.inf
            self.tighten(np.inf)
        return self._tried[key]

    def offer_plan(self, accounts: Accounts) -> bool:
        """Keep a plan as it is, if it is the best so far."""
        if taken := self.is_better(accounts, accounts.profit) and is_feasible(self.case, accounts):
            self.accounts, self.profit = accounts, accounts.profit
        return taken

    def without_setups(self) -> Floats | None:
        """Roughly the best production if set-ups were free."""
        case, nothing = self.case, np.zeros(self.case.shape)
        smooth = case._derive(setup_cost=nothing, min_lot=nothing, setup_time=0 * case.setup_time)
        plan = solve_interior(smooth, 1e-3, Aside(self.watch, True, 30)).plan
        return None if plan is None else plan.production

    def _fits(self, setups: Mask) -> bool:
        case, held = self.case, self.case._with_setups(setups)
        available = held.capacity + held.overtime_capacity
        over = held.capacity_use @ held.min_production - available
        too_much = (held.min_production > held.max_production * (1 + 1e-9)).any()
        return not (too_much or (over > 1e-8 * (case.capacity + case.overtime_capacity)).any())

    def solve_held(self, setups: Mask, most_steps: float = np.inf) -> Held | None:
        """As `offer`, even if the set-ups have been tried. None if they plainly do not fit, or give no multipliers."""
        if not self._fits(setups):
            return None
        case, held = self.case, self.case._with_setups(setups)
        # Even at the time limit or Ctrl-C, a first plan is worth a moment more.
        found = solve_interior(held, min(self.tolerance, 1e-8), Aside(self.watch, self.accounts is None, most_steps))
        if found.plan is not None:
            accounts = evaluate_plan(case, found.plan)
            made = found.plan.setups & setups
            if self.offer_plan(accounts) and made.sum() < setups.sum():  # An idle set-up frees its time.
                self.offer(made)
        if found.multipliers is None:
            return None
        goodwill = None if case.linear or found.plan is None else accounts.goodwill
        bound = Dual(held).bound(found.multipliers, goodwill)
        return Held(setups, bound, bound.value - float(case.setup_cost[setups].sum()))

    def solution(self, reason: str) -> Solution:
        """`reason` is why the method stopped, if the gap is open and time was left."""
        plan, reason = self.accounts.plan if self.accounts else None, self.watch.why_stopped or reason
        self.tighten(np.inf)
        history = [*self._history, self.step(self.steps, self.watch.seconds)]
        return Solution(plan, None, self.steps, self.closed, reason, history, tidy=True)
