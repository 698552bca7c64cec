"""One future under re-planning: decide from what is known, let demand happen, and carry what results."""

from dataclasses import dataclass, field
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.errors import InputError
from goodstock.models.types import Floats, Index, Ints, Mask
from goodstock.solving.policy import Decision, State, as_planned, case_at, follow, replan
from goodstock.solving.replan.ceiling import last_reaction
from goodstock.solving.replan.dynamic import as_fixed_plan
from goodstock.validation.simulating.running import overtime_cost, running
from goodstock.validation.simulating.shelf import Shelves

if TYPE_CHECKING:
    from goodstock.decomposition.dynamic.plant.policy import PlantPolicy
    from goodstock.decomposition.dynamic.policy import Policy

#: Decisions are remembered up to about this many numbers in all.
_MOST_REMEMBERED = 2_000_000
#: The seconds by which a run's reviews may overrun their time limits in all, before one goes without a search.
_LEEWAY = 4.0
#: A solver may take this share of a period's need beyond what there is.
_DUST = 1e-5


@dataclass(frozen=True, eq=False)
class Run:
    """What happened, each array [product, period]."""

    plan: Plan
    asked: Floats
    stock: Floats
    unmet: Floats
    waste: Floats
    #: Where a limit on stock was out of reach at the last review that could do anything about it.
    missed: Mask
    profit: float
    rough_reviews: int
    #: Under the policy for set-ups, what the surprises added to profit by its values. That is 0 on average.
    luck: float = 0.0


def draw(case: Case, seed: int, run: int) -> Floats:
    """Each period's own surprise. A run has its own stream, so it is the same whoever plays it."""
    assert case.surprises is not None
    chances = np.random.default_rng([seed, run]).random(case.shape)
    return case.surprises.single.quantile(np.clip(chances, 1e-16, 1 - 1e-16))


@dataclass(frozen=True, eq=False)
class Player:
    case: Case
    #: The first review is the same in every run.
    first: Decision
    #: A decision follows from its state alone, so runs that reach the same state share one solve.
    known: dict[tuple[object, ...], Decision] = field(default_factory=dict)
    #: For each review.
    time_limit: float | None = None
    #: It makes the later reviews, if it made the first.
    policy: "Policy | PlantPolicy | None" = None

    @cached_property
    def _counted(self) -> Mask:
        """The products whose demand takes separate values, so that states can recur."""
        assert self.case.surprises is not None
        return np.asarray(self.case.surprises.single.discrete.all(axis=1))

    @cached_property
    def _last_reaction(self) -> Ints:
        return last_reaction(self.case)

    def decide(self, state: State, before: Decision | None = None, late: bool = False) -> Decision:
        """A review that is `late` keeps the set-ups planned `before`, if they can keep the limits."""
        if state.period == 0:
            return self.first
        if decision := self.known.get(state.key):
            return decision
        decision = (self.policy and follow(self.policy, state)) or self._solved(state, before, late)
        if self._counted.all() and len(self.known) * self.case.unit_cost.size < _MOST_REMEMBERED:
            self.known[state.key] = decision
        return decision

    def _solved(self, state: State, before: Decision | None, late: bool) -> Decision:
        case = as_fixed_plan(case_at(self.case, state))
        if late and case.has_setups and before is not None and (kept := as_planned(case, before.later)):
            return Decision.of(case, kept, rough=True)
        result = replan(case, time_limit=self.time_limit)
        accounts, rough = result._accounts, result.status in ("feasible", "failed")
        if rough and case.has_setups and before is not None:
            # A search that was cut short may have found worse set-ups than those already planned.
            kept = as_planned(case, before.later)
            accounts = max(filter(None, (accounts, kept)), key=lambda found: found.profit, default=None)
        if accounts is None and rough and self.time_limit is not None:  # A run cannot go on without a plan.
            accounts = (result := replan(case))._accounts
        if accounts is None:
            raise InputError(
                f"The review in period {labels.text(case.periods[0])} of one run ended {result.status}, so the policy "
                f"cannot be played to the end.\n{result.message}"
            )
        return Decision.of(case, accounts, rough)

    def play(self, surprises: Floats) -> Run:
        case, routes, periods = self.case, self.case.routes, self.case.shape[1]
        advertising, write_off, asked, on_hand, stock, unmet, waste = np.zeros((7, *case.shape))
        runs, ends = np.zeros((len(routes), periods)), np.full(case.capacity.shape, -1)
        receipts, missed = np.array(case.receipts), np.zeros(case.shape, bool)
        shelves, goodwill, budget = Shelves(case), case.initial_goodwill, case.total_ad_budget
        table, campaigns = case.campaigns, np.zeros(case.campaigns.min_ad_spend.shape)
        profit, luck, rough, decision = 0.0, 0.0, 0, self.first
        began, each = perf_counter(), np.inf if self.time_limit is None else self.time_limit
        for number, review in enumerate(range(0, periods, case.replan_every or periods)):
            late = number > 1 and perf_counter() - began > _LEEWAY + (number - 1) * each
            state = State(
                review, shelves.on_hand, shelves.waiting, goodwill, receipts[:, review:].copy(), budget,
                shelves.expiring(review), ends[:, review - 1].copy() if review else None,
                table.goodwill(campaigns)[:, review - 1] if review else table.initial_goodwill,
            )  # fmt: skip
            decision = self.decide(state, decision, late)
            missed[:, review:] |= decision.missed & (self._last_reaction[:, review:] == review)
            rough += decision.rough
            plan, firm = decision.plan, slice(review, review + decision.demand.shape[1])
            runs[:, firm], advertising[:, firm], write_off[:, firm] = plan.runs, plan.advertising, plan.write_off
            ends[:, firm] = -1 if plan.ends_on is None else plan.ends_on
            if table:
                campaigns[:, firm] = table.bounds.low[:, firm] if plan.campaigns is None else plan.campaigns
            asked[:, firm] = decision.demand + surprises[:, firm]
            for t, withheld in enumerate(decision.withheld.T, review):
                k = np.flatnonzero(t + routes.lead_time < periods)
                made = self._whole(runs[:, t], routes.product)
                np.add.at(receipts, (routes.product[k], t + routes.lead_time[k]), made[k])
                consumed = case.bom.consumed(runs[:, t, None], case.shape[0])[:, 0]
                if self.policy:
                    luck += self.policy.luck(t, shelves.stock, receipts, surprises[:, t])
                profit += float(shelves.step(t, receipts[:, t], consumed, asked[:, t], withheld, write_off[:, t]))
                self._settle(shelves, t)
                on_hand[:, t], stock[:, t] = shelves.on_hand, shelves.stock
                unmet[:, t], waste[:, t] = shelves.unmet, shelves.waste
            goodwill = decision.goodwill[:, -1]
            budget -= float((case.ad_cost @ plan.advertising**2).sum() + table.spend(campaigns[:, firm]).sum())
        done = Plan(
            routes.by_product(runs), advertising, by_route=runs if case.has_routes else None, write_off=write_off,
            ends_on=None if case.lines is None else ends, campaigns=campaigns if table else None,
        )  # fmt: skip
        cost, load = running(case, done)
        cost += sum(float(overtime_cost(case, t, used)) for t, used in enumerate((load + case.storage_use @ on_hand).T))
        return Run(done, asked, stock, unmet, waste, missed, profit - cost, rough, luck)

    def _settle(self, shelves: Shelves, t: int) -> None:
        """Clear away the solvers' dust. More than that may never be taken from an empty shelf."""
        case = self.case
        if (short := shelves.overdrawn > _DUST * case.scales.quantity).any():
            raise InputError(
                f"In period {labels.text(case.periods[t])} of one run, orders or other products needed more of "
                f"{labels.listed(case.products, short)} than there was. No review may do that: please report this case."
            )
        waiting = np.maximum(shelves.waiting - shelves.overdrawn, 0) * ~case.never_sold
        shelves.on_hand, shelves.waiting = self._whole(shelves.on_hand), self._whole(waiting)

    def _whole(self, units: Floats, products: Index = slice(None)) -> Floats:
        """Without the solver's dust on a whole number, which would make equal states differ."""
        whole = np.round(units) + 0.0
        dust = 1e-6 * np.minimum(self.case.scales.quantity[products], 10)
        return np.where(self._counted[products] & (np.abs(units - whole) < dust), whole, units)
