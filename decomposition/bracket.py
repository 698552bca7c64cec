"""The best feasible plan and the least bound that a method has found so far, and whether it may stop."""

from dataclasses import replace

import numpy as np

from goodstock.decomposition.audit import Audit
from goodstock.decomposition.best import BestSoFar
from goodstock.decomposition.dual import Bound
from goodstock.decomposition.own_gaps import allowed, split_gap, turnovers
from goodstock.decomposition.repair import Repair
from goodstock.decomposition.solution import Monitor, Multipliers, Solution, Step, closes
from goodstock.decomposition.trail import Trail
from goodstock.models import labels
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.errors import some
from goodstock.models.feasibility import STRICT
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats


class Bracket(BestSoFar):
    """Offer prices first, and then the plans that go with them.

    Until the whole gap closes, the best plan and the least bound are kept, each on its own. From then on the totals
    cannot show a small product's progress, so the pair is kept that leaves the worst of the own gaps least.
    """

    def __init__(self, case: Case, tolerance: float, watch: Monitor, name: str, audit: Audit | None = None) -> None:
        super().__init__(case)
        self.audit = audit or self.audit
        self.tolerance, self.watch, self.name = tolerance, watch, name
        self.dual, self.repair = self.audit.dual, Repair(case)
        self._latest: Bound | None = None
        #: The worst own gap, once the whole gap has closed.
        self._worst: float | None = None
        self.history: list[Step] = []
        self.trail = Trail()
        self.steps = 0
        #: Set by a method that has found a best plan, as far as it can tell, which no bound will prove.
        self.hopeless = False

    def offer_plan(self, accounts: Accounts | None, allowance: float = STRICT) -> bool:
        if accounts is None:
            return False
        if self._worst is not None:
            return self._offer_pair(accounts, allowance, self._worst)
        if not accounts.profit > self.profit or not self.audit.is_feasible(accounts, allowance):
            return False
        self.accounts, self.profit = accounts, accounts.profit
        return True

    def _offer_pair(self, accounts: Accounts, allowance: float, to_beat: float) -> bool:
        bound = self._latest
        if bound is None or not closes(bound.value, accounts.profit, self.tolerance, self.case.scales.money):
            return False
        worst = self.audit.own_gaps(bound, accounts).worst
        if not (worst < to_beat and self.audit.is_feasible(accounts, allowance)):
            return False
        self.accounts, self.profit, self._worst = accounts, accounts.profit, worst
        self._keep(bound)
        return True

    def offer_multipliers(self, multipliers: Multipliers, goodwill: Floats | None = None) -> float:
        """Returns the bound that they give."""
        case = self.dual.case
        if case.bounds.closed_capacity.any():
            # The methods skip a row that is used up from the start, but its overtime must still be paid for.
            paid = case.overtime_cost * case.bounds.closed_capacity * (case.overtime_capacity > 0)
            multipliers = replace(multipliers, capacity=np.maximum(multipliers.capacity, paid))
        self._latest = self.audit.bound(multipliers, goodwill)
        if self._worst is None and self._latest.value < self.bound:
            self._keep(self._latest)
        return self._latest.value

    def _keep(self, bound: Bound) -> None:
        self._least, self.bound, self.multipliers = bound, bound.value, bound.multipliers

    def reach(self, step: int) -> None:
        """Count the steps up to this one against the caller's limit."""
        self.watch.count(step - self.steps)
        self.steps = step

    def record(self, step: int, traced: Floats, estimate: float | None = None) -> None:
        self.reach(step)
        self.trail.add(step, traced)
        self.history.append(self.step(step, self.watch.seconds, estimate))
        self.watch.say(self.progress(self.name, step))

    @property
    def closed_in_total(self) -> bool:
        return self.closes_in_total(self.tolerance)

    @property
    def closed(self) -> bool:
        """In total, and for each product and shared limit at its own scale."""
        if self._worst is None and self.closed_in_total and (gaps := self.own_gaps()):
            self._worst = gaps.worst
        return self._worst is not None and self._worst <= allowed(self.tolerance)

    @property
    def done(self) -> bool:
        return self.closed or self.watch.expired

    def not_convex(self) -> str:
        """Why the gap stays open, if that is a concave response in a period where more demand does not pay."""
        case, bound, accounts, table = self.case, self._least, self.accounts, self.case.campaigns
        if (case.linear and not table.hill.any()) or bound is None or accounts is None or self.closed:
            return ""
        gaps, typical = split_gap(case, bound, accounts), turnovers(case)
        if bound.margin is not None:
            losing = table.hill & (table.lifts.T @ bound.margin < 0).any(axis=1)
            if (losing := losing & (gaps.campaigns > self.tolerance * typical.campaigns)).any():
                names = some(list(map(labels.text, table.name[losing])))
                return f"more demand does not pay in some periods ({names}), and there a Hill curve is not convex"
        unpaid = ((bound.multipliers.unit > case.prices) & (case.ad_response > 0)).any(axis=1)
        unpaid &= gaps.products > self.tolerance * typical.products
        rows = [i for response, rows in case.responses if response is not LINEAR for i in rows[unpaid[rows]]]
        if not rows:
            return ""
        names = some([labels.text(case.products[i]) for i in rows])
        return f"more demand does not pay in some periods ({names}), and there the saturating response is not convex"

    def solution(self, reason: str) -> Solution:
        """`reason` is why the method stopped, if the gap is open and time was left."""
        plan = self.accounts.plan if self.accounts else None
        reason = self.watch.why_stopped or reason
        return Solution(
            plan, self.multipliers, self.steps, self.closed, reason, self.history, tidy=True, trail=self.trail.marks,
            audit=self.audit,
        )  # fmt: skip
