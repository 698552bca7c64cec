"""Limits that a surprise has put out of reach give way, by as little as they can, if they have a `penalty`."""

from collections.abc import Iterator

import numpy as np

from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.lots.first_plan import just_in_time
from goodstock.decomposition.repair import Repair
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components import CAMPAIGNS, CLOSED_FORM
from goodstock.models.components.base import TOLERANCE
from goodstock.models.components.lot_limits import allowed_lots, capped, far_lots
from goodstock.models.feasibility import is_feasible, limits_of, stated_limits
from goodstock.models.grids import compact
from goodstock.models.types import Floats, Mask
from goodstock.solving.extension import Extension
from goodstock.solving.watch import Watch

#: A limit that gives way leaves this share of a period's demand to spare, since the solvers need an interior.
_ROOM = 1e-6
_PLAIN = CLOSED_FORM | {CAMPAIGNS}


def has_stock_limits(case: Case) -> bool:
    limits = np.isfinite(compact(case.min_stock)), np.isfinite(compact(case.max_stock)), compact(case.service_level) > 0
    return any(limit.any() for limit in limits)


def without_stock_limits(case: Case, products: Mask | bool = True) -> Case:
    chosen = np.reshape(products, (-1, 1))
    return case._derive(
        min_stock=np.where(chosen, -np.inf, case.min_stock),
        max_stock=np.where(chosen, np.inf, case.max_stock),
        service_level=np.where(chosen, 0.0, case.service_level),
    )


def with_room_to_store(case: Case, more: Floats | None = None) -> Case:
    """With `more` capacity [resource, period], or else all that any stock needs. It is overtime, if there is any."""
    if not case.storage_use.any():
        return case
    if more is None:
        given = np.maximum(case.initial_stock, 0) + case.receipts.sum(axis=1)
        more = (case.storage_use @ (far_lots(case) + given))[:, None]
    paid = case.overtime_capacity > 0
    return case._derive(capacity=case.capacity + more * ~paid, overtime_capacity=case.overtime_capacity + more * paid)


def missed(case: Case, accounts: Accounts, tolerance: float = TOLERANCE) -> Mask:
    """Where a plan breaks a limit that may give way, by more than a share of its size: [product, period]."""
    broken = np.zeros(case.shape, bool)
    for limit in limits_of(case, accounts) if _may_give_way(case) else ():
        if limit.penalty is not None:
            beyond = (limit.excess > tolerance * limit.size) & (limit.penalty > 0)
            if limit.name == "capacity":
                beyond = (case.storage_use.T > 0) @ beyond
            elif "resource" in limit.axes:
                beyond = np.asarray(beyond.any(axis=0))
            broken |= beyond
    return broken


def _may_give_way(case: Case) -> bool:
    if _PLAIN.issuperset(case.components):
        return has_stock_limits(case)
    return any(limit.penalty is not None for limit in stated_limits(case))


def within_reach(case: Case, watch: Watch, extend: Extension | None = None) -> Iterator[Case]:
    """Programs to try in turn, until one has a plan. The first is the case itself if its limits can be kept."""
    if not _may_give_way(case):
        yield case
        return
    most_advertising = _most_advertising(case)
    lowest = evaluate_plan(case, most_advertising.plan(case.min_production))
    if case.is_plant:
        floors = np.isfinite(case.min_stock).any() or case.service_level.any()
        if not (floors or missed(case, lowest).any()):  # Then nothing that has happened stands in the way.
            yield case
        for rules in dict.fromkeys((extend, None)):
            yield from _around_nearest(case, most_advertising, watch, rules)
        return
    # Where sales are lost a reserve can hold any stock that there is, and does not help the service.
    most_production = _most_production(case)
    offered = evaluate_plan(case, Plan(most_production, case.min_advertising))
    held = evaluate_plan(case, Plan(most_production, case.min_advertising, reserve=1e9 * case.scales.quantity[:, None]))
    # What can be reached is not plain for a product that a campaign takes demand from, nor its least under a curve.
    lowered = case.campaigns.lowered[:, None]
    curved = case.campaigns.lifts[:, case.campaigns.hill].any(axis=1, keepdims=True) | (not case.linear)
    highest, on_offer = (np.where(lowered, np.inf, stock) for stock in (held.stock, offered.on_offer))
    alone = _widened(case, highest, on_offer, np.where(lowered | curved, -np.inf, lowest.stock))
    plain = _PLAIN.issuperset(case.components) and _plainly_feasible(alone)
    if plain and alone is case:
        yield case
    # What an extension adds to the named sums may bring a limit within reach, or put it beyond.
    if extend is not None:
        yield from _around_nearest(case, most_advertising, watch, extend)
    if not plain:
        yield from _around_nearest(case, most_advertising, watch)
    elif alone is not case:
        yield alone


def _around_nearest(
    case: Case, most_advertising: Advertising, watch: Watch, extend: Extension | None = None
) -> Iterator[Case]:
    from goodstock.solving.replan.nearest import nearest_plan  # Loads Pyomo and HiGHS.

    watch.say("Finding how near the limits on stock can be kept")
    table, (own, campaigns) = case.campaigns, Repair(case).within_budgets(*most_advertising)
    most_advertising = Advertising(own, most_advertising.campaigns if campaigns is None else campaigns)
    held = case._derive(campaigns=table.holding(table.bounds.low, table.hill[:, None])) if table.hill.any() else case
    if (found := nearest_plan(held, most_advertising, watch, extend)) is None:
        if extend is None:  # Other limits conflict, and the last solve will name them. Or HiGHS gave no answer.
            yield from (case, without_stock_limits(case))
        return
    plan, misses = found
    # That plan has no spend on Hill curves, which may yet clear a full store or spare a product that is short.
    if not misses or table.lifts[capped(case) | table.lowered][:, table.hill].any():
        yield case
    nearest = evaluate_plan(case, plan)
    # Any other limit that gives way is a plain column of the case, which moves to the nearest plan's value.
    others = {
        limit.name: np.where(limit.broken(1e-10), limit.value + limit.sign * _ROOM * limit.size, limit.bound)
        for limit in limits_of(case, nearest)
        if limit.penalty is not None and limit.on != "stock"
    }
    if (available := others.pop("capacity", None)) is not None:
        case = with_room_to_store(case, np.maximum(available - (case.capacity + case.overtime_capacity), 0))
    yield _widened(case._derive(**others) if others else case, nearest.stock, nearest.on_offer, nearest.stock)


def _most_production(case: Case) -> Floats:
    """Of each product if it had the resources to itself."""
    most = np.minimum(np.minimum(case.bounds.production.high, allowed_lots(case)), 1e6 * case.scales.quantity[:, None])
    return np.maximum(most * (most >= case.min_lot * (1 - 1e-9)), case.min_production)


def _most_advertising(case: Case) -> Advertising:
    """Of each if it had the budgets to itself. Only a linear response is sure to sell enough more for more."""
    budget, cost = np.minimum(case.ad_budget, case.total_ad_budget), np.maximum(case.ad_cost[:, None], 1e-200)
    own = np.minimum(np.sqrt(budget) / np.sqrt(cost), 1e3 * case.scales.advertising[:, None])
    table = case.campaigns
    campaigns = np.minimum(table.bought_by(budget), 1e3 * case.scales.campaigns[:, None]) * ~table.hill[:, None]
    return Advertising(case.bounds.advertising.clip(own * case.linear), table.bounds.clip(campaigns))


def _plainly_feasible(case: Case) -> bool:
    if case.has_setups and is_feasible(case, evaluate_plan(case, just_in_time(case))):
        return True
    repair, demand = Repair(case), Advertising.least(case).demand(case)
    stock = case.bounds.net_stock.clip(np.zeros(case.shape))
    production = repair.follow(stock, demand, repair.available)
    return is_feasible(case, evaluate_plan(case, Plan(production, case.min_advertising)))


def _widened(case: Case, highest: Floats, most_on_offer: Floats, lowest: Floats) -> Case:
    """With each limit moved to what can be reached, where it lies beyond."""
    size = case.scales.quantity[:, None]
    room, rounding = _ROOM * size, 1e-10 * size
    low = case.min_stock > highest + rounding
    high = case.bounds.most_stock < lowest - rounding
    unserved = case.bounds.service_stock > most_on_offer + rounding
    if not (low | high | unserved).any():
        return case
    min_stock = np.where(low, highest - room, case.min_stock)
    # A chance may be too small to tell one backlog from another, so there the stock itself is held.
    waits = ~case.lost[:, None]
    min_stock = np.where(unserved & waits, np.maximum(min_stock, most_on_offer - room), min_stock)
    reached = case.noise.cdf(most_on_offer - room)
    reached[waits | (reached < 1e-6)] = 0
    return case._derive(
        min_stock=min_stock,
        max_stock=np.where(high, lowest + room, case.max_stock),
        service_level=np.where(unserved, reached, case.service_level),
    )
