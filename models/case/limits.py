"""A case's limits as one box for each decision, and the natural size of its quantities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goodstock.models.case.arrays import Arrays
from goodstock.models.grids import Box, compact
from goodstock.models.noise import Noise
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats, Mask

#: Uncertain lost sales always leave some stock, and near none the last digit of a limit would decide the plan.
#: So `max_stock` is raised to what is left where stock outlasts demand with this chance.
LEAST_CHANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Bounds:
    """Boxes of [product, period]. They exclude no plan that the limits allow and that could be best."""

    production: Box
    advertising: Box
    #: Planned stock or, where sales are lost, stock on hand.
    stock: Box
    #: Z, the stock less the sales lost, in a plan that keeps none from sale. Where demand waits it is `stock`.
    net_stock: Box
    #: `max_stock`, raised where `LEAST_CHANCE` asks for that.
    most_stock: Floats
    #: The most sales that a service level lets a product lose.
    most_lost: Floats
    #: The stock that each service level asks for, and the range of constraint (13); infinite where absent.
    service_stock: Floats
    support: Box
    #: Shared limits that the least production or advertising uses up: [resource, period], [period], one.
    #: They leave no interior, so the boxes hold their products fixed and the solvers skip the rows.
    closed_capacity: Mask
    closed_budget: Mask
    closed_total: bool


@dataclass(frozen=True, eq=False)
class Scales:
    """Typical sizes by product. Solvers work in these units, so that the user's units change nothing."""

    quantity: Floats
    unit_value: Floats
    advertising: Floats
    #: By campaign, of its advertising.
    campaigns: Floats

    @cached_property
    def money(self) -> float:
        """What a typical product turns over in a period."""
        return float(self.quantity @ self.unit_value) / len(self.quantity)


def _used_up(least: Floats | float, limit: Floats | float) -> Mask:
    return np.isfinite(limit) & (np.abs(least - limit) <= 1e-12 * np.abs(limit))


def find_bounds(case: Arrays) -> Bounds:
    def everywhere(values: Floats | float) -> Floats:
        return np.broadcast_to(values, case.shape)

    closed = _used_up(case.capacity_use @ case.min_production, case.capacity + case.overtime_capacity)
    most_made = case.max_production
    if closed.any():
        most_made = np.where((case.capacity_use.T > 0) @ closed, case.min_production, most_made)

    if case.lead_time.any():  # What arrives after the horizon is worth nothing.
        in_time = case.when_made(everywhere(1.0)) > 0
        in_time[case.routes.product[case.bom.route]] = True  # Yet making it may use up components that cost to keep.
        most_made = np.where(in_time, most_made, case.min_production)

    least_spend = case.ad_cost @ compact(case.min_advertising) ** 2 + case.campaigns.min_ad_spend.sum(axis=0)
    closed_budget = _used_up(least_spend, case.ad_budget)
    closed_total = bool(_used_up(least_spend.sum(), case.total_ad_budget))
    # With no cost, advertising has no effect either, and any amount would be as good as the least.
    held = (case.ad_cost == 0)[:, None] | closed_budget | closed_total
    most_advertised = np.where(held, case.min_advertising, case.max_advertising) if held.any() else case.max_advertising

    support = Box(everywhere(-np.inf), everywhere(np.inf))
    service, most_lost = support
    least_stock, most_stock = case.min_stock, (stated := _most_stock(case))
    waits = ~case.lost[:, None]
    whole = waits & ~case.keeps_back[:, None]  # Where the stock is Z itself.
    if case.never_sold.any():
        least_stock = np.where(case.never_sold[:, None], np.maximum(least_stock, 0), least_stock)
    if compact(case.service_level).any():
        service = service_stock(case, case.noise)
        least_stock = np.maximum(least_stock, np.where(whole, service, -np.inf))
        if (capped := ~waits & (case.service_level > 0)).any():
            most_lost = np.where(capped, case.noise.loss(np.where(capped, service, 0)), np.inf)
    # On a window's narrower support, (13) would rule out plans that a policy can follow.
    if case.stock_within_support and not case.replan_every and any(family.bounded for _, family in case.noise.groups):
        held = case.noise.bounded & whole
        ends = (np.where(held, case.noise.quantile(p), far) for p, far in ((0, -np.inf), (1, np.inf)))
        support = Box(*ends)
        least_stock, most_stock = np.maximum(least_stock, support.low), np.minimum(most_stock, support.high)

    if least_stock is not case.min_stock:
        # A quantile that passes the most stock only by its own rounding meets it.
        over = least_stock - most_stock
        least_stock = np.where((over > 0) & (over < 1e-10 * case.noise.spread), most_stock, least_stock)

    stock = net_stock = Box(least_stock, most_stock)
    if case.lost.any():
        low = np.maximum(_net_of(case, stock.low, -1), service)
        net_stock = Box(np.where(waits, stock.low, low), np.where(waits, stock.high, _net_of(case, stock.high, 1)))
    if case.keeps_back.any():
        net_stock = Box(np.where(case.keeps_back[:, None], service, net_stock.low), net_stock.high)

    return Bounds(
        Box(case.min_production, most_made),
        Box(case.min_advertising, most_advertised),
        stock,
        net_stock,
        stated,
        most_lost,
        service,
        support,
        closed,
        closed_budget,
        closed_total,
    )


def _most_stock(case: Arrays) -> Floats:
    if not (case.lost.any() and np.isfinite(compact(case.max_stock)).any()):
        return case.max_stock
    scant = case.noise.quantile(LEAST_CHANCE)
    left = scant + case.noise.loss(scant)
    uncertain = case.lost[:, None] & (left > 1e-12 * case.noise.spread)
    return np.where(uncertain, np.maximum(case.max_stock, left), case.max_stock)


def service_stock(case: Arrays, noise: Noise) -> Floats:
    """The least Z that each service level asks for, or minus infinity."""
    level = case.service_level
    if case.replan_every:  # A window's noise may have no greatest value where one period's has.
        level = np.where(np.isinf(noise.quantile(1.0)), np.minimum(level, 1 - 1e-9), level)
    return np.where(level > 0, noise.quantile(level), -np.inf)


def _net_of(case: Arrays, on_hand: Floats, side: int) -> Floats:
    """The least (side -1) or greatest Z at which Z + L(Z) is `on_hand`, for lost sales; or just beyond it."""
    net = np.full(case.shape, side * np.inf)
    cells = np.flatnonzero(case.lost[:, None] & np.isfinite(on_hand) & ((on_hand > 0) | (side > 0)))
    if cells.size:
        noise, wanted = case.noise.take(cells), on_hand.flat[cells]
        # Below the least demand nothing is on hand but rounding, which must not pass for stock over a limit of 0.
        low, high = noise.quantile(LEAST_CHANCE) if side > 0 else noise.quantile(1e-15) - noise.spread, wanted
        for _ in range(64):
            middle = (low + high) / 2
            over = middle + noise.loss(middle) > wanted
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        net.flat[cells] = high if side > 0 else low
    return net


def _positive(*choices: Floats | float) -> Floats:
    """The first choice that is above 0 and finite, element by element."""
    first = np.asarray(choices[0])
    if np.count_nonzero((first > 0) & (first < np.inf)) == first.size:
        return first
    values = np.asarray(choices[-1], dtype=float)
    for choice in choices[-2::-1]:
        values = np.where((choice > 0) & np.isfinite(choice), choice, values)
    return values


def find_scales(case: Arrays) -> Scales:
    def mean(values: Floats) -> Floats:
        return values[:, 0] if values.strides[1] == 0 else values.sum(axis=1) / periods

    periods = len(case.periods)
    costs = (mean(c) for c in (case.unit_cost, case.holding_cost, case.backorder_cost))
    value = np.maximum.reduce([case.refund, np.abs(case.salvage_value), *costs])
    value = _positive(value, value.mean(), 1.0)

    linear = np.zeros(len(value), bool)
    for response, rows in case.responses:
        linear[rows] = response is LINEAR
    beta, memory = mean(case.ad_response), 1 / np.maximum(case.goodwill_decay, 1 / periods)
    gain = np.where(linear, beta, beta * case.market_size) * memory
    base = mean(case.base_demand) + np.where(linear, beta * case.initial_goodwill, case.market_size / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        supply = (case.capacity + case.overtime_capacity).max(axis=1)[:, None] / case.capacity_use
        supply = np.where(supply > 0, supply, np.inf).min(axis=0)
        budget = min(case.ad_budget.max(), case.total_ad_budget)
        # Advertising as if a quarter of the price were margin, unless a limit or saturation comes first.
        caps = np.array(
            [
                value * gain / (8 * case.ad_cost),
                compact(case.max_advertising).max(axis=1),
                np.sqrt(budget / case.ad_cost),
                np.where(linear, np.maximum(supply, base) / gain, 0.5 / beta),
            ]
        )
        advertising = np.where(caps > 0, caps, np.inf).min(axis=0)
        advertising = np.maximum(np.where(gain > 0, advertising, 0), mean(case.min_advertising))
        campaigns, lift = _campaign_scales(case, value, budget)
        quantity = np.maximum.reduce(
            [
                base + lift + np.where(linear, gain * advertising, 0),
                case.noise.spread.max(axis=1) / np.sqrt(periods),
                mean(case.min_production),
                np.maximum(compact(case.min_stock).max(axis=1), -case.initial_stock) / periods,
            ]
        )
        if case.drawn_on.any():
            quantity = case.bom.exploded(case.routes, quantity + mean(case.firm_orders))
        quantity = _positive(quantity, case.initial_stock, quantity.mean(), supply, 1.0)
        advertising = _positive(advertising, np.sqrt(0.01 * quantity * value / case.ad_cost), 1.0)
    return Scales(quantity, value, advertising, campaigns)


def _campaign_scales(case: Arrays, value: Floats, budget: float) -> tuple[Floats, Floats]:
    """By campaign its typical advertising, on the same terms as a product's; and by product the lift from that."""
    table, raised = case.campaigns, np.maximum(case.campaigns.lifts, 0)
    memory = 1 / np.maximum(table.goodwill_decay, 1 / case.shape[1])
    free = np.where(table.hill, table.half_saturation / memory, value @ raised * memory / (8 * table.ad_cost))
    caps = np.array([free, table.bought_by(np.minimum(table.max_ad_spend, budget)).max(axis=1)])
    advertising = np.where(caps > 0, caps, np.inf).min(axis=0)
    advertising = np.maximum(_positive(advertising, 1.0), table.bounds.low.mean(axis=1))
    return advertising, raised @ table.effect((advertising * memory + table.initial_goodwill)[:, None])[:, 0]
