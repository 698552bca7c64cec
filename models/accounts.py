"""What a plan's decisions lead to: demand, stock, use of capacity and expected profit."""

from dataclasses import dataclass

import numpy as np

from goodstock.models.case import Case
from goodstock.models.types import Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """The decisions x and Y, each [product, period]. Everything else follows from them."""

    production: Floats
    advertising: Floats
    #: Overtime [resource, period] bought whether needed or not. Only an extension can ask for that.
    booked_overtime: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Accounts:
    plan: Plan
    # [product, period]
    goodwill: Floats
    demand: Floats
    stock: Floats
    backorders: Floats
    ad_spend: Floats
    # [resource, period]
    used: Floats
    overtime: Floats
    #: Signed, so that they add up to the profit.
    parts: dict[str, float]

    @property
    def profit(self) -> float:
        return sum(self.parts.values())


def respond(case: Case, advertising: Floats) -> tuple[Floats, Floats]:
    """Goodwill (or share) and expected demand under an advertising plan."""
    goodwill, demand = np.empty(case.shape), np.empty(case.shape)
    if case.linear:
        kept, state = 1 - case.goodwill_decay, case.initial_goodwill
        for t in range(case.shape[1]):
            state = goodwill[:, t] = advertising[:, t] + kept * state
        return goodwill, case.base_demand + case.ad_response * goodwill
    for response, rows in case.responses:
        state = getattr(case, response.initial)[rows]
        for t in range(case.shape[1]):
            terms, previous = case.terms(rows, t), state
            state = goodwill[rows, t] = response.state(terms, previous, advertising[rows, t], np)
            demand[rows, t] = response.demand(terms, previous, state, np)
    return goodwill, demand


def total(a: Floats, b: Floats) -> float:
    """The sum of a * b over products and periods."""
    return float(np.einsum("it,it->", a, b))


def settle(
    case: Case,
    plan: Plan,
    responded: tuple[Floats, Floats] | None = None,
    stock: Floats | None = None,
    overtime: Floats | None = None,
) -> Accounts:
    """The accounts of any plan, feasible or not. A caller who has the plan's states may pass them."""
    goodwill, demand = responded or respond(case, plan.advertising)
    if stock is None:
        stock = np.cumsum(plan.production - demand, axis=1)
        stock += case.initial_stock[:, None]
    backorders = case.noise.loss(stock)
    on_hand = stock + backorders
    spend = case.ad_cost[:, None] * plan.advertising**2
    used = case.capacity_use @ plan.production
    if overtime is None:
        overtime = np.maximum((used - case.capacity) * (case.overtime_capacity > 0), plan.booked_overtime) + 0.0
    parts = {
        "revenue": float(case.price @ (demand.sum(axis=1) - backorders[:, -1])),
        "salvage": float(case.salvage_value @ on_hand[:, -1]),
        "production_cost": 0.0 - total(case.unit_cost, plan.production),
        "overtime_cost": 0.0 - total(case.overtime_cost, overtime),
        "advertising_cost": 0.0 - float(spend.sum()),
        "holding_cost": 0.0 - total(case.holding_cost, on_hand),
        "backorder_cost": 0.0 - total(case.backorder_cost, backorders),
    }
    return Accounts(plan, goodwill, demand, stock, backorders, spend, used, overtime, parts)


def service_levels(case: Case, accounts: Accounts) -> Floats:
    """The chance of no backlog. Discrete demand is covered by stock that falls short only by rounding."""
    if not case.noise.discrete.any():
        return case.noise.cdf(accounts.stock)
    slack = 1e-7 * case.scales.quantity[:, None] * case.noise.discrete
    return case.noise.cdf(accounts.stock + slack)
