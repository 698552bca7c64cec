"""Re-planning as a rule: from what is known at a review to what is done until the next."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.case.windows import policy_noise
from goodstock.models.feasibility import is_feasible
from goodstock.models.types import Floats, Mask, Progress
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.replan.reach import missed
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_program, solve_review
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from goodstock.decomposition.dynamic.policy import Policy

#: One review's rounding is the next one's opening stock, and a limit that gives way for it leaves a millionth more.
_NEGLIGIBLE = 3e-6
_HELD_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class State:
    """All that is known at the start of a period. It holds nothing of the demand to come."""

    period: int
    #: [product]. Below 0, demand is waiting.
    stock: Floats
    #: [product]. Or the share, where the response has one.
    goodwill: Floats
    #: What is paid for and still to reach stock: [product, period from this one on].
    receipts: Floats
    budget_left: float

    @property
    def key(self) -> tuple[object, ...]:
        return self.period, self.stock.tobytes(), self.goodwill.tobytes(), self.receipts.tobytes(), self.budget_left


@dataclass(frozen=True, eq=False)
class Decision:
    """What a review settles for the periods up to the next, each array [product, period]."""

    plan: Plan
    goodwill: Floats
    #: Expected, with the advertising decided.
    demand: Floats
    #: Where the review's plan misses a limit on stock, over all the periods left.
    missed: Mask
    #: Whether its solve stopped short of the best plan.
    rough: bool
    #: The set-ups that it plans for the periods from the next review on.
    later_setups: Mask

    @classmethod
    def of(cls, case: Case, accounts: Accounts, rough: bool = False) -> "Decision":
        def firm(values: Floats | float) -> Floats:
            return np.array(np.broadcast_to(values, case.shape)[:, : case.replan_every])

        whole = accounts.plan
        plan = Plan(firm(whole.production), firm(whole.advertising), reserve=firm(whole.reserve))
        out_of_reach, later = missed(case, accounts, _NEGLIGIBLE), whole.setups[:, case.replan_every :]
        return cls(plan, firm(accounts.goodwill), firm(accounts.demand), out_of_reach, rough, later)


def case_at(case: Case, state: State) -> Case:
    """The rest of the horizon, as a review sees it."""
    assert case.surprises is not None
    now, rest = state.period, case._along("period", slice(state.period, None))
    for response, rows in case.responses:
        rest.setdefault(response.initial, np.array(getattr(case, response.initial)))[rows] = state.goodwill[rows]

    # A budget that is spent but for rounding is spent, or the least advertising might not fit in it.
    budget, least = state.budget_left, float((case.ad_cost @ rest["min_advertising"] ** 2).sum())
    if budget - least < 1e-8 * case.total_ad_budget:
        budget = least
    surprises = case.surprises.since(now)
    later = case._derive(
        **rest | {"receipts": state.receipts},
        initial_stock=state.stock,
        total_ad_budget=budget,
        surprises=surprises,
        warnings=(),
        highest_past_price=case.refund,
    )
    return later._derive(noise=policy_noise(later, surprises))


def replan(
    case: Case,
    progress: Progress | None = None,
    extend: Extension | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
) -> Result:
    """One review among many: no bound on policies and no shadow prices. Ctrl-C ends them all."""
    watch = Watch(time_limit, progress, max_iterations, spares_compiling=True)
    return solve_review(Job(case, watch, extend, priced=False, repeated=extend is None))


def follow(policy: "Policy", state: State) -> Decision:
    """A later review of the policy for set-ups. It keeps to the advertising that the first review planned."""
    rest, now, every = case_at(policy.case, state), state.period, policy.case.replan_every or 1
    production = np.zeros(rest.shape)
    production[:, :every] = policy.plan(rest, policy.priced_again(rest, policy.values), every)
    accounts = evaluate_plan(rest, Plan(production, policy.terms.advertising[:, now:]))
    return Decision.of(rest, accounts)


def with_setups(case: Case, setups: Mask) -> Accounts | None:
    """The best plan with some set-ups, if they can keep the limits."""
    job = Job(case._with_setups(setups), Watch(_HELD_SECONDS, spares_compiling=True), priced=False)
    found = solve_program(job)._accounts
    accounts = None if found is None else evaluate_plan(case, found.plan)
    return accounts if accounts is not None and is_feasible(case, accounts) else None
