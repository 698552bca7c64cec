"""Re-planning as a rule: from what is known at a review to what is done until the next."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.feasibility import is_feasible
from goodstock.models.types import Floats, Ints, Mask, Progress
from goodstock.models.windows import policy_noise
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.replan.reach import missed
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_program, solve_review
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from goodstock.decomposition.dynamic.plant.policy import PlantPolicy, PlantTerms
    from goodstock.decomposition.dynamic.policy import Policy, Terms

#: One review's rounding is the next one's opening stock, and a limit that gives way for it leaves a millionth more.
_NEGLIGIBLE = 3e-6
_HELD_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class State:
    """All that is known at the start of a period. It holds nothing of the demand to come."""

    period: int
    #: [product]. Both are above 0 only where stock is kept back from demand that waits.
    on_hand: Floats
    waiting: Floats
    #: [product]. Or the share, where the response has one.
    goodwill: Floats
    #: What is paid for and still to reach stock: [product, period from this one on].
    receipts: Floats
    budget_left: float
    #: The units on hand whose last period each one is, in the same shape.
    expiring: Floats
    #: Under `carry_over`, what each line ended the last period on: [resource].
    set_up_for: Ints | None = None
    #: [campaign]
    campaign_goodwill: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def key(self) -> tuple[object, ...]:
        return tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in vars(self).values())


@dataclass(frozen=True, eq=False)
class Decision:
    """What a review settles for the periods up to the next, each array [product, period]."""

    plan: Plan
    withheld: Floats
    goodwill: Floats
    #: Expected, with the advertising decided.
    demand: Floats
    #: Where the review's plan misses a limit on stock, over all the periods left.
    missed: Mask
    #: Whether its solve stopped short of the best plan.
    rough: bool
    #: What it plans for the periods from the next review on.
    later: Plan

    @classmethod
    def of(cls, case: Case, accounts: Accounts, rough: bool = False) -> "Decision":
        firm, later = slice(case.replan_every), slice(case.replan_every or case.shape[1], None)
        return cls(
            _during(accounts.plan, firm), withheld_by(case, accounts)[:, firm], accounts.goodwill[:, firm],
            accounts.demand[:, firm], missed(case, accounts, _NEGLIGIBLE), rough, _during(accounts.plan, later),
        )  # fmt: skip


def _during(plan: Plan, periods: slice) -> Plan:
    names = "production", "advertising", "reserve", "by_route", "write_off", "ends_on", "campaigns"
    return Plan(**{name: part[:, periods] for name in names if np.ndim(part := getattr(plan, name))})


def withheld_by(case: Case, accounts: Accounts) -> Floats:
    """What a plan keeps from sale [product, period]: its reserve, and what orders and other products will need."""
    return accounts.plan.reserve * case.lost[:, None] + accounts.values.get("kept_back", np.zeros(case.shape))


def case_at(case: Case, state: State) -> Case:
    """The rest of the horizon, as a review sees it."""
    assert case.surprises is not None
    now, rest = state.period, case._along("period", slice(state.period, None))
    for response, rows in case.responses:
        rest.setdefault(response.initial, np.array(getattr(case, response.initial)))[rows] = state.goodwill[rows]
    rest["campaigns"] = campaigns = replace(rest["campaigns"], initial_goodwill=state.campaign_goodwill)

    # A budget that is spent but for rounding is spent, or the least advertising might not fit in it.
    budget, least = state.budget_left, float((case.ad_cost @ rest["min_advertising"] ** 2).sum())
    least += float(campaigns.min_ad_spend.sum())
    if budget - least < 1e-8 * case.total_ad_budget:
        budget = least
    surprises = case.surprises.since(now)
    # A case opens with stock or with a backlog. Stock that was kept back from one counts as arriving now.
    receipts, behind = np.array(state.receipts), state.waiting > 0
    receipts[:, 0] += state.on_hand * behind
    if case.lines is not None and state.set_up_for is not None:
        rest["lines"] = replace(case.lines, opening=state.set_up_for)
    later = case._derive(
        **rest | {"receipts": receipts, "expiring": state.expiring},
        initial_stock=np.where(behind, -state.waiting, state.on_hand),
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


def policy_of(case: Case, terms: "Terms | PlantTerms") -> "Policy | PlantPolicy":
    from goodstock.decomposition.dynamic.plant.policy import PlantPolicy, PlantTerms  # Loads HiGHS.
    from goodstock.decomposition.dynamic.policy import Policy

    return PlantPolicy(case, terms) if isinstance(terms, PlantTerms) else Policy(case, terms)


def follow(policy: "Policy | PlantPolicy", state: State) -> Decision | None:
    """A later review of the policy for set-ups. It keeps to the advertising that the first review planned.

    None if it finds no runs that keep a plant's promises.
    """
    from goodstock.decomposition.dynamic.policy import Policy  # Loads HiGHS.

    rest, now, every = case_at(policy.case, state), state.period, policy.case.replan_every or 1
    if isinstance(policy, Policy):
        production = np.zeros(rest.shape)
        production[:, :every] = policy.plan(rest, policy.priced_again(rest, policy.values), every)
        plan: Plan | None = policy.terms.advertising.since(now).plan(production)
    else:
        plan = policy.plan(rest, every)
    return None if plan is None else Decision.of(rest, evaluate_plan(rest, plan))


def as_planned(case: Case, plan: Plan) -> Accounts | None:
    """The best plan with another's set-ups, or in a plant that plan itself, if it can keep the limits."""
    if not case.is_plant:
        job = Job(case._with_setups(plan.setups), Watch(_HELD_SECONDS, spares_compiling=True), priced=False)
        if (found := solve_program(job)._accounts) is None:
            return None
        plan = found.plan
    accounts = evaluate_plan(case, plan)
    return accounts if is_feasible(case, accounts) else None
