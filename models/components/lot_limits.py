"""How large a lot can be, in any plan that could be best."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.components.goodwill import respond
from goodstock.models.grids import decayed_sums, shifted
from goodstock.models.types import Floats, Mask

if TYPE_CHECKING:
    from goodstock.models.case import Case

#: So many times its typical size stands in for a limit on advertising where there is none.
FAR = 1e3


def allowed_lots(case: Case) -> Floats:
    """The most that the limits let each route make in a period, if it has the resources to itself."""
    routes = case.routes
    most = np.minimum(case.max_production[routes.product], routes.max_production)
    # A set-up that is carried in takes no time.
    setup_times = routes.setup_time if case.lines is None else routes.setup_time * (case.lines.line < 0)
    available = case.capacity + case.overtime_capacity
    for use, setup_time, limit in zip(routes.capacity_use, setup_times, available, strict=True):
        left = limit - setup_time[:, None]
        most = np.minimum(
            most, np.divide(left, use[:, None], out=np.where(left >= 0, np.inf, 0.0), where=use[:, None] > 0)
        )
    return np.maximum(most, 0)


def most_demand(case: Case) -> Floats:
    """No best plan expects more in any period, unless it advertises the product alone to get rid of stock."""
    table, lift = case.campaigns, np.zeros(case.shape)
    if table:
        lift = np.maximum(table.lifts, 0) @ table.effect(table.goodwill(utmost_campaigns(case)))
    if not case.linear:
        return case.base_demand + np.where(case.market_size > 0, case.market_size, np.inf)[:, None] + lift
    return respond(case, most_advertising(case))[1] + lift


def _most_earned(case: Case) -> Floats:
    """A unit sold earns at most its price, and saves holding it and disposing of it."""
    held = np.cumsum(case.holding_cost[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(case.prices + held + np.maximum(-case.salvage_value, 0)[:, None])


def most_advertising(case: Case) -> Floats:
    """The products' own in any best plan, for the linear response, unless it is to get rid of stock."""
    worth = decayed_sums((_most_earned(case) * case.ad_response)[:, ::-1], 1 - case.goodwill_decay)[:, ::-1]
    cost = 2 * case.ad_cost[:, None]
    most = np.divide(worth, cost, out=0 * worth, where=cost > 0)
    far = FAR * case.scales.advertising * feeds_campaign(case)
    return case.bounds.advertising.clip(np.maximum(most, far[:, None]))


def feeds_campaign(case: Case) -> Mask:
    """Where a product's own advertising leaves a campaign more demand to take away. Its most is only a stand-in."""
    return np.asarray(case.campaigns.lowered & case.ad_response.any(axis=1))


def most_campaigns(case: Case) -> Floats:
    """The campaigns' advertising in some best plan. For those that are `driven_by_limits` it is only a stand-in."""
    table, raised, lowered = case.campaigns, case.campaigns.lifts > 0, case.campaigns.lifts < 0
    # Demand that is taken away saves at most what it would cost to leave it unmet.
    waiting = np.cumsum(case.backorder_cost[:, ::-1], axis=1)[:, ::-1]
    waiting = waiting + np.maximum(case.refund, case.salvage_value)[:, None]
    earned = _most_earned(case) + (np.maximum(case.waste_cost, 0) * case.perishable)[:, None]
    gain = (table.lifts * raised).T @ earned - (table.lifts * lowered).T @ waiting
    worth = decayed_sums(gain[:, ::-1], np.where(table.hill, 1.0, 1 - table.goodwill_decay))[:, ::-1]
    # A Hill curve rises at the adstock G by at most slope / 4G for each unit, and from the least spend by less than 1.
    curved = np.minimum(worth * table.slope[:, None] / 4, table.bounds.low + worth)
    most = np.where(table.hill[:, None], curved, worth / (2 * table.ad_cost[:, None]))
    # It may take as much as sells in one period all the stock that is given and every least lot, or ends all demand.
    least = case.routes.by_product(case.routes.min_lot) + case.min_production
    lift = (table.lifts * raised) @ table.effect(table.goodwill(table.bounds.low))
    demand = respond(case, case.min_advertising)[1] + lift
    given = np.maximum(case.initial_stock, 0) + (case.receipts + least).sum(axis=1) + demand.max(axis=1)
    enough = np.divide(given[:, None], np.abs(table.lifts), out=np.zeros(raised.shape), where=raised | lowered)
    far = np.maximum(FAR * case.scales.campaigns, enough.max(axis=0) * ~table.hill)
    return _within_budgets(case, np.maximum(most, (far * driven_by_limits(case))[:, None]))


def utmost_campaigns(case: Case) -> Floats:
    """`most_campaigns` without a stand-in for any Hill curve. None is needed, since its effect cannot pass 1."""
    endless = driven_by_limits(case) & case.campaigns.hill
    return _within_budgets(case, np.where(endless[:, None], np.inf, most_campaigns(case)))


def driven_by_limits(case: Case) -> Mask:
    """The campaigns that bring about more demand, or less, where a limit may ask for it. Only budgets stop them."""
    table = case.campaigns
    floored = ((case.service_level > 0) | np.isfinite(case.bounds.stock.low)).any(axis=1) | case.drawn_on
    sells_off = (table.lifts[capped(case) | case.perishable | table.lowered] > 0).any(axis=0)
    return np.asarray((table.lifts[floored] < 0).any(axis=0) | sells_off)


def _within_budgets(case: Case, most: Floats) -> Floats:
    table = case.campaigns
    return np.clip(most, table.bounds.low, table.afforded(np.minimum(case.ad_budget, case.total_ad_budget)))


def burning(case: Case) -> Mask:
    """Where advertising may pass `most_demand`, to burn what a least lot or a receipt puts over a limit on stock."""
    return (capped(case) | case.perishable) & case.advertised


def far_lots(case: Case) -> Floats:
    """By product, what stands in for a limit where there is none."""
    far, routes, bom = 1e3 * case.shape[1] * case.scales.quantity, case.routes, case.bom
    if not len(bom):
        return far
    # It is enough to use up all of a component that no plan can help having.
    least = routes.by_product(np.maximum(routes.min_lot, case.min_production[routes.product]))
    spare, most = (
        np.maximum(case.initial_stock, 0) + (case.receipts + least).sum(axis=1),
        allowed_lots(case).sum(axis=1),
    )
    for at in reversed(bom.top_down):
        using_up = np.minimum(spare[bom.component[at]] / bom.quantity[at], most[bom.route[at]])
        np.add.at(spare, routes.product[bom.route[at]], using_up)
    return np.maximum(far, bom.exploded(routes, 2 * spare))


def largest_lots(case: Case) -> Floats:
    """By route, the lesser of what is allowed, and of all that could ever be wanted unless leftovers pay."""
    safe = np.maximum(case.noise.quantile(1 - 1e-12), case.bounds.net_stock.low).max(axis=1)
    wanted = most_demand(case).sum(axis=1) + np.maximum(safe, 0) - np.minimum(case.initial_stock, 0)
    if case.drawn_on.any():
        wanted += case.firm_orders.sum(axis=1) + np.maximum(case.min_stock.max(axis=1), 0) * case.keeps_back
    routes, bom, allowed = case.routes, case.bom, allowed_lots(case)
    beyond = _beyond_need(case)
    least = np.maximum(routes.min_lot, case.min_production[routes.product])

    burnt = burning(case)

    def lots() -> Floats:
        most = np.where(burnt, np.inf, wanted)[routes.product, None]
        return np.asarray(np.minimum(allowed, np.maximum(most, least) + beyond[:, None]))

    for at in bom.top_down:
        # All but the last lot of a product that keeps are needed, or else forced.
        forced = np.where(case.min_production[routes.product] > 0, least, 0).sum(axis=1) + least.max(axis=1)
        total = (
            np.where(case.perishable | burnt, np.inf, wanted)[routes.product]
            + routes.by_product(forced + beyond)[routes.product]
        )
        total = np.minimum(total, lots().sum(axis=1))
        np.add.at(wanted, bom.component[at], bom.quantity[at] * total[bom.route[at]])
    most, far = lots(), np.maximum(far_lots(case), np.where(np.isfinite(wanted), wanted, 0))[routes.product, None]
    far = np.maximum(far, least)
    burns = (burnt | np.isinf(wanted))[routes.product, None]
    most = np.where(burns, np.minimum(allowed, far + beyond[:, None]), most)
    return np.where(np.isfinite(most), most, far)


def capped(case: Case) -> Mask:
    """The products whose stock has a limit, or takes capacity."""
    return np.asarray(np.isfinite(case.bounds.stock.high).any(axis=1) | case.storage_use.any(axis=0))


def _beyond_need(case: Case) -> Floats:
    """By route, how much may be worth making that no one wants. Where that pays, only the limits stop a lot."""
    routes, bom = case.routes, case.bom
    to_the_end = np.cumsum(case.holding_cost[:, ::-1], axis=1)[:, ::-1] - case.salvage_value[:, None]
    least = np.where(case.perishable[:, None], np.minimum(to_the_end, case.waste_cost[:, None]), to_the_end)
    cost = routes.unit_cost + shifted(least[routes.product], -routes.lead_time, 0.0)
    if not len(bom):
        return np.where((cost < 0).any(axis=1), np.maximum(case.bounds.stock.high[routes.product, -1], 0), 0.0)
    # It may also use up components that are in the way.
    lapsing = np.maximum(to_the_end, to_the_end + (case.salvage_value + case.waste_cost)[:, None])
    keeping = np.where(capped(case)[:, None], np.inf, np.where(case.perishable[:, None], lapsing, to_the_end))
    np.subtract.at(cost, bom.route, bom.quantity[:, None] * keeping[bom.component])
    return np.where((cost < 0).any(axis=1), np.inf, 0.0)
