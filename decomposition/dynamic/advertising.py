"""Advertising as the policy holds it: planned once in each solve, and then a part of expected demand."""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.campaigns import campaign_box
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.types import Floats, Mask


class Advertising(NamedTuple):
    """All of a plan's: the products' own [product, period], and the campaigns' [campaign, period]."""

    own: Floats
    campaigns: Floats

    @classmethod
    def least(cls, case: Case) -> "Advertising":
        return cls(np.array(case.min_advertising), case.campaigns.bounds.low)

    @classmethod
    def of(cls, case: Case, plan: Plan) -> "Advertising":
        return cls(plan.advertising, plan.campaigns_of(case))

    def same_as(self, other: "Advertising") -> bool:
        return all(map(np.array_equal, self, other))

    def since(self, period: int) -> "Advertising":
        return Advertising(self.own[:, period:], self.campaigns[:, period:])

    def demand(self, case: Case) -> Floats:
        return respond(case, self.own)[1] + case.campaigns.lift(self.campaigns)

    def spend(self, case: Case) -> float:
        return float((case.ad_cost @ self.own**2).sum() + case.campaigns.spend(self.campaigns).sum())

    def plan(self, production: Floats) -> Plan:
        return Plan(production, self.own, campaigns=self.campaigns if len(self.campaigns) else None)


def chooses_own_advertising(case: Case) -> Mask:
    """By product."""
    return np.asarray((case.bounds.advertising.low < case.bounds.advertising.high).any(axis=1))


def chooses_advertising(case: Case) -> Mask:
    """The products whose demand a plan can move, by their own advertising or by a campaign."""
    low, high = campaign_box(case)
    return chooses_own_advertising(case) | case.campaigns.lifts[:, (low < high).any(axis=1)].any(axis=1)


def least_demand(case: Case) -> Floats:
    """No policy expects less. A campaign may take demand away until its limits, the budgets or 0 stop it."""
    table, (low, high) = case.campaigns, campaign_box(case)
    demand = Advertising.least(case).demand(case)
    if not table.lowered.any():
        return demand
    budget = np.broadcast_to(np.minimum(case.ad_budget, case.total_ad_budget), low.shape)
    most = np.clip(np.minimum(high, table.bought_by(budget)), low, 1e100)
    taken = np.maximum(-table.lifts, 0) @ (table.effect(table.goodwill(most)) - table.effect(table.goodwill(low)))
    return np.where(table.lowered[:, None], np.maximum(demand - taken, 0), demand)
