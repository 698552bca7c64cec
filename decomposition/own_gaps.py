"""The duality gap, split so that each product and each shared limit is judged at its own scale.

A small product's loss hides in the rounding of a large one's profit. But the gap is a sum of terms that are never
below 0: for each product and campaign, the most that it could earn at the prices less what it earns in the plan; and
for each shared limit, its price times its slack. What is left belongs to the user's own constraints.
"""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.dual import (
    Bound,
    advertising_cost,
    budget_multipliers,
    dearness,
    making_cost,
    storage_cost,
    with_products,
)
from goodstock.decomposition.solution import Multipliers
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.components.capacity import typical_load
from goodstock.models.types import Floats

#: Below this share of its neighbours' turnover a thing is small, and the whole gap no longer speaks for it.
SMALL = 0.03
#: None is held to less than this share of its turnover, whatever the tolerance.
FINEST = 1e-7


class OwnGaps(NamedTuple):
    """Terms of the gap, or each one's share of its own turnover."""

    products: Floats
    resources: Floats
    #: All the advertising budgets together: one entry.
    budgets: Floats
    campaigns: Floats = np.empty(0)

    @property
    def worst(self) -> float:
        return float(np.concatenate(self).max())


def allowed(tolerance: float) -> float:
    return max(tolerance, FINEST)


def turnovers(case: Case) -> OwnGaps:
    """The money that passes through each in a period. A resource is valued by its humblest use."""
    scales, use = case.scales, case.routes.by_product(case.routes.capacity_use.T, np.maximum).T + case.storage_use
    money = scales.quantity * scales.unit_value
    least_return = np.divide(scales.unit_value, use, out=np.full(use.shape, np.inf), where=use > 0).min(axis=1)
    load = typical_load(case, scales.quantity)
    resources = np.multiply(least_return, load, out=np.full(len(use), money.sum()), where=load > 0)
    budgets = money[(case.ad_cost > 0) | case.campaigns.lifted].sum() or money.sum()
    lifted = (case.campaigns.lifts != 0).T @ money
    return OwnGaps(money, resources, np.array([budgets]), np.where(lifted > 0, lifted, money.sum()))


def split_gap(case: Case, bound: Bound, accounts: Accounts) -> OwnGaps:
    """The terms, in money."""
    multipliers = bound.multipliers
    price, overtime = np.maximum(multipliers.capacity, 0), accounts.overtime
    gain = price - case.overtime_cost + multipliers.charges.overtime
    unused = price * (case.capacity + overtime - accounts.used)
    unbought = np.maximum(gain, 0) * case.overtime_capacity - gain * overtime
    budget_price, spend = np.append(*budget_multipliers(case, multipliers)), accounts.sums["period_spend"]
    spare = np.append(case.ad_budget - spend, case.total_ad_budget - spend.sum())
    unspent = budget_price[budget_price > 0] @ spare[budget_price > 0]
    products = bound.products - _earnings(case, multipliers, accounts)
    campaigns = bound.campaigns
    if bound.margin is not None:  # Each product pays the campaigns for its lifts, at its margin.
        lifts, values, charge = case.campaigns.lifts, accounts.values, multipliers.charges.campaign_advertising
        products += (bound.margin * (lifts @ values["campaign_effect"])).sum(axis=1) - with_products(case, campaigns)
        earned = lifts.T @ bound.margin * values["campaign_effect"] + charge * values["campaign_advertising"]
        campaigns = campaigns - (earned - dearness(case, multipliers) * values["campaign_spend"]).sum(axis=1)
    return OwnGaps(products, (unused + unbought).sum(axis=1), np.array([unspent]), campaigns)


def own_gaps(case: Case, bound: Bound, accounts: Accounts) -> OwnGaps:
    """The term of each that is small, as a share of its own turnover over the horizon; and 0 for the others."""
    typical, periods = turnovers(case), case.shape[1]
    whole = typical.products.sum()
    # Weighted by money, so that a thousand small products are still small beside one large one.
    usual = typical.products @ typical.products / whole
    besides = usual, whole, whole, usual
    small = [own < SMALL * beside for own, beside in zip(typical, besides, strict=True)]
    if not np.concatenate(small).any():
        return OwnGaps(*(np.zeros(len(own)) for own in typical))
    # Where a backlog mounts up or a resource is dear, far more money is at stake than is typical.
    products = np.maximum(periods * typical.products, np.abs(bound.products))
    resources = np.maximum(periods * typical.resources, (bound.multipliers.capacity * accounts.used).sum(axis=1))
    sizes = products, resources, periods * typical.budgets, np.maximum(periods * typical.campaigns, bound.campaigns)
    each = zip(small, split_gap(case, bound, accounts), sizes, strict=True)
    return OwnGaps(*(np.divide(term, size, out=np.zeros(len(term)), where=judged) for judged, term, size in each))


def _earnings(case: Case, multipliers: Multipliers, accounts: Accounts) -> Floats:
    """Each product's profit in the plan, once it has paid the prices for what it shares."""
    plan, charges, rent = accounts.plan, multipliers.charges, storage_cost(case, multipliers)
    rates = (
        (case.prices + charges.demand, accounts.demand),
        (charges.advertising - advertising_cost(case, multipliers) * plan.advertising, plan.advertising),
        (charges.goodwill, accounts.goodwill),
        (charges.stock - case.holding_cost, accounts.stock),
        (-case.backlog_cost, accounts.backorders),
        *([(-rent, accounts.stock + accounts.backorders)] if isinstance(rent, np.ndarray) else []),
        *[(charges.lost_sales - case.prices - case.backorder_cost, accounts.lost_sales)] * bool(case.lost.any()),
    )
    earned = case.salvage_value * accounts.stock[:, -1]
    earned -= case.routes.by_product(np.einsum("kt,kt->k", making_cost(case, multipliers), plan.runs))
    for rate, amount in rates:
        earned += np.einsum("it,it->i", np.broadcast_to(rate, case.shape), amount)
    return earned
