"""The best feasible plan and the least bound that a method has found so far, and whether it may stop."""

from dataclasses import replace

import numpy as np

from goodstock.decomposition.dual import Dual, making_cost
from goodstock.decomposition.repair import Repair
from goodstock.decomposition.solution import Monitor, Prices, Solution, Step, closes, relative_gap
from goodstock.decomposition.trail import Trail
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.feasibility import STRICT, is_feasible
from goodstock.models.types import Floats


class Bracket:
    def __init__(self, case: Case, tolerance: float, watch: Monitor, name: str) -> None:
        self.case, self.tolerance, self.watch, self.name = case, tolerance, watch, name
        self.dual, self.repair = Dual(case), Repair(case)
        self.lower, self.upper = -np.inf, np.inf
        self.accounts: Accounts | None = None
        self.prices: Prices | None = None
        self.history: list[Step] = []
        self.trail = Trail()
        self.steps = 0

    def offer_plan(self, accounts: Accounts | None, allowance: float = STRICT) -> bool:
        if accounts is None or not accounts.profit > self.lower or not is_feasible(self.case, accounts, allowance):
            return False
        self.accounts, self.lower = accounts, accounts.profit
        return True

    def offer_prices(self, prices: Prices) -> None:
        case = self.case
        if case.bounds.closed_capacity.any():
            # The methods skip a row that is used up from the start, but its overtime must still be paid for.
            paid = case.overtime_cost * case.bounds.closed_capacity * (case.overtime_capacity > 0)
            prices = replace(prices, capacity=np.maximum(prices.capacity, paid))
        if (bound := self.dual.value(prices)) < self.upper:
            self.upper, self.prices = bound, prices

    def reach(self, step: int) -> None:
        """Count the steps up to this one against the caller's limit."""
        self.watch.count(step - self.steps)
        self.steps = step

    def record(self, step: int, capacity_prices: Floats, estimate: float | None = None) -> None:
        self.reach(step)
        self.trail.add(step, capacity_prices)
        lower, upper = (float(bound) if np.isfinite(bound) else None for bound in (self.lower, self.upper))
        self.history.append(Step(step, lower, upper, self.watch.seconds, estimate))
        gap = "" if lower is None or upper is None else f", gap {relative_gap(upper, lower):.1e}"
        self.watch.say(f"{self.name}: step {step:,}{gap}")

    @property
    def closed(self) -> bool:
        return self.accounts is not None and closes(self.upper, self.lower, self.tolerance, self.case.scales.money)

    @property
    def done(self) -> bool:
        return self.closed or self.watch.expired

    def solution(self, reason: str) -> Solution:
        """`reason` is why the method stopped, if the gap is open and time was left."""
        prices = self.prices
        if prices is not None:
            prices = replace(
                prices,
                unit=self.dual.into_domain(prices.unit, making_cost(self.case, prices), prices.charges),
            )
        plan = self.accounts.plan if self.accounts else None
        reason = self.watch.why_stopped or reason
        return Solution(plan, prices, self.steps, self.closed, reason, self.history, tidy=True, trail=self.trail.marks)
