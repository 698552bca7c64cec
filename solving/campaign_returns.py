"""What one more unit of money earns in each campaign, and why no more is spent on it.

A method need only leave `ShadowPrices.demand`, the value of one more unit of demand, beside its prices of capacity.
"""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.campaigns import campaign_costate, effect_slopes, settled, spend_slope
from goodstock.models import labels
from goodstock.models.accounts import Accounts
from goodstock.models.campaign_plans import MOST_RETURN
from goodstock.models.case import Case
from goodstock.models.components.base import NEAR
from goodstock.models.grids import shifted
from goodstock.models.types import Floats, Mask, Objects
from goodstock.solving.shadow_prices.shadow import ShadowPrices

#: A cause is named if without it one more unit of money would earn this much more than it costs.
_MATERIAL = 1e-2


class Returns(NamedTuple):
    """Each is [campaign, period], and NaN or None where it is not known."""

    #: The gain in expected profit from one more unit of money, before that unit's own cost.
    marginal_return: Floats
    #: One of `STOPS`, in models/campaign_plans.py.
    stopped_by: Objects
    #: Where that is capacity, the resource that is full.
    resource: Objects


def campaign_returns(case: Case, accounts: Accounts, prices: ShadowPrices | None) -> Returns:
    table, shape = case.campaigns, case.campaigns.min_ad_spend.shape
    if prices is None or prices.demand is None or not np.isfinite(prices.demand).all():
        return Returns(np.full(shape, np.nan), np.full(shape, None, object), np.full(shape, None, object))
    near = NEAR * case.scales.campaigns[:, None]
    advertising = settled(table, accounts.values["campaign_advertising"], near)
    goodwill, cost = table.goodwill(advertising), spend_slope(table, advertising)
    slopes = effect_slopes(table, goodwill)[0]

    def worth_of(margin: Floats, lifts: Floats = table.lifts) -> Floats:
        return campaign_costate(table, slopes * (lifts.T @ margin))

    slight = NEAR * worth_of(np.broadcast_to(case.scales.unit_value[:, None], case.shape), np.abs(table.lifts))

    def per_money(worth: Floats) -> Floats:
        endless = np.where(np.abs(worth) > slight, np.sign(worth) * MOST_RETURN, 0.0)
        return np.clip(np.divide(worth, cost, out=endless, where=cost > 0), -MOST_RETURN, MOST_RETURN)

    worth = worth_of(prices.demand) if prices.campaigns is None else prices.campaigns
    returns = per_money(worth).round(12) + 0.0
    by_resource, by_others = _scarcity(case, accounts, prices.demand, prices.capacity)
    relief = np.array([np.zeros(shape), *map(worth_of, by_resource)])
    # Where a product has no demand left to lose, the price of that limit makes its demand look more valuable.
    gone = table.lowered[:, None] & (accounts.demand <= 10 * NEAR * case.scales.quantity[:, None])
    spared = worth_of(np.minimum(by_others, 0) * gone, np.minimum(table.lifts, 0))

    def holds_back(gain: Floats) -> Mask:
        # Between its limits the return is 1, whatever an inexact method makes of it.
        now = np.where(advertising > table.bounds.low + near, cost, np.minimum(worth, cost))
        return per_money(now + gain) > 1 + _MATERIAL

    pays, spend = returns > 1 + 1e-4, accounts.sums["period_spend"]
    spent = (spend >= case.ad_budget * (1 - 1e-3)) | (spend.sum() >= case.total_ad_budget * (1 - 1e-3))
    # An S-shape is convex up to this height. Near 0 its second derivative is too small for a float to show that.
    convex = table.s_shaped[:, None] & (table.effect(goodwill) < ((1 - 1 / table.slope) / 2)[:, None])
    causes = {
        "max_ad_spend": pays & (advertising >= table.bought_by(table.max_ad_spend) * (1 - 1e-4) - near),
        "budget": pays & spent,
        "no_demand_left": holds_back(spared),
        "capacity": holds_back(relief.sum(axis=0)),
        "other_limit": holds_back(worth_of(np.maximum(by_others, 0))) | (returns > 1 + 10 * _MATERIAL),
        "s_curve": convex & (returns < 1 - _MATERIAL) & (table.lifts.T @ prices.demand > 0),
    }
    stopped_by = np.select(list(causes.values()), list(causes), "diminishing_returns").astype(object)
    fullest = labels.as_objects([None, *case.resources])[relief.argmax(axis=0)]
    fullest[stopped_by != "capacity"] = None
    return Returns(returns, stopped_by, fullest)


def _scarcity(case: Case, accounts: Accounts, margin: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """How much less a unit of demand earns than its price less its plain cost, for each resource that is full.

    That is [resource, product, period]. The second array is what is left over, which other limits must explain.
    """
    cost, charges, arrives = _supply(case, accounts, prices)
    loss, charged = case.prices - cost - margin, charges.sum(axis=0)
    # A unit need not be made on the cheapest route, or at all. It then loses less than that route is charged.
    charges = charges * np.clip(np.divide(loss, charged, out=np.zeros(case.shape), where=charged > 0), 0, 1)
    charges = _between_arrivals(charges, arrives)
    return charges, np.where(loss < 0, loss, np.maximum(loss - charged, 0) * np.maximum.accumulate(arrives, axis=1))


def _supply(case: Case, accounts: Accounts, prices: Floats) -> tuple[Floats, Floats, Mask]:
    """For one more unit on the cheapest route that can make it: its cost, and its charge for each resource.

    Both include its components'. Where no such unit arrives, which the mask shows, it is kept from the last that did.
    """
    routes, bom, plan = case.routes, case.bom, accounts.plan
    room = routes.max_production - plan.runs > NEAR * case.scales.quantity[routes.product, None]
    able = room & (plan.setups | ~case.setup_routes[:, None])
    started = np.maximum(np.arange(case.shape[1]) - routes.lead_time[:, None], 0)
    held = np.cumsum(case.holding_cost, axis=1) - case.holding_cost
    cost: Floats = np.zeros(case.shape)
    charges: Floats = np.zeros((len(prices), *case.shape))
    for _ in range(len(bom.top_down) + 1):
        making, using = np.array(routes.unit_cost), routes.capacity_use[:, :, None] * prices[:, None]
        np.add.at(making, bom.route, bom.quantity[:, None] * cost[bom.component])
        np.add.at(using.swapaxes(0, 1), bom.route, bom.quantity[:, None, None] * charges.swapaxes(0, 1)[bom.component])
        offered = shifted(np.where(able, making, np.inf), routes.lead_time, np.inf)
        least = routes.by_product(offered, np.minimum)
        arrives, number = np.isfinite(least), np.arange(len(routes))[:, None]
        route = routes.by_product(np.where(offered == least[routes.product], number, len(routes)), np.minimum)
        charges = _between_arrivals(using[:, route, np.take_along_axis(started, route, axis=0)] * arrives, arrives)
        cost = _between_arrivals(least - held, arrives) + held
        cost = np.where(np.isfinite(cost), cost, routes.by_product(making, np.minimum))
    return cost, charges, arrives


def _between_arrivals(values: Floats, arrives: Mask) -> Floats:
    """Each product's value at its last arrival or, before there is any, at its first."""
    first = arrives.argmax(axis=1)[:, None]
    last = np.maximum.accumulate(np.where(arrives, np.arange(arrives.shape[1]), first), axis=1)
    return values[..., np.arange(len(arrives))[:, None], last]
