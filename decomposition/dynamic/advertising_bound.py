"""Advertising in the bound on every policy. A product's own response must be linear, and a campaign's may be any.

Each product may sell any number of units beyond the least demand that a policy can leave it, and gets a transfer price
for each. Advertising earns the rest of their price. It then knows nothing of stock, so it gains nothing by reacting.
Any transfer prices give a bound. Those here are the cost of making the unit, held to where the product's own value
stays finite.

That alone would let a product be rid of any surplus for nothing. But where advertising costs w Y², any other Y than the
best at these prices earns at least w |ΔY|² less. That loss is shared out among the products, so each pays for the
square of its distance from the demand that the best Y brings.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from goodstock.decomposition.campaigns import (
    adstock_multipliers,
    best_campaigns,
    campaign_box,
    campaign_costate,
    campaign_terms,
    effect_slopes,
)
from goodstock.decomposition.dynamic.advertising import Advertising, chooses_advertising, chooses_own_advertising
from goodstock.decomposition.dynamic.grid import Grid
from goodstock.decomposition.dynamic.products import Products
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.grids import decayed_sums
from goodstock.models.types import Floats, Mask

#: With Hill curves the budgets' multipliers are only estimates, so these multiples of them are tried.
_SHARES = (0.0, 0.25, 0.5, 0.8, 1.0, 1.25, 2.0)
#: The square is replaced by its tangents of these slopes, in units of what holding costs over half a lot's life.
_TANGENTS = np.array([-16.0, -4.0, -1.0, 0.0, 1.0, 4.0, 16.0])
_FLAT = len(_TANGENTS) // 2


class Transfers:
    """What a product is paid for extra sales. That is concave and piecewise linear in their number."""

    def __init__(self, products: Products, prices: Floats, campaigns: Floats | None = None) -> None:
        """The `products` have the least demand. A plan for the `campaigns` helps to price Hill curves."""
        case, transfer = products.case, resale_prices(products, prices)
        self.chooses = chooses = chooses_advertising(case)
        margin = (case.prices - transfer) * chooses[:, None]
        earned, self.best = advertising_value(case, margin, campaigns)
        #: What advertising earns, net of all spend.
        self.value = earned + float((margin * (respond(case, case.min_advertising)[1] - products.demand)).sum())

        demand = np.maximum(self.best.demand(case), products.demand)
        rate = np.maximum(demand.mean(axis=1), 1e-3 * case.scales.quantity)
        unit = case.holding_cost.mean(axis=1) * Products(case, demand).economic_lot / rate / 2
        unit = np.maximum(unit, 1e-3 * case.scales.unit_value)
        # Two tangents of Δ² / ease meet at a quarter of the ease times the sum of their slopes.
        meeting = (_ease(case, unit) * unit / 4)[:, None] * (_TANGENTS[1:] + _TANGENTS[:-1])
        # A tangent that takes over more than a period's demand away is left out, since the grid must reach that far.
        kept = (np.abs(meeting) <= rate[:, None]) & chooses[:, None]
        #: [product, bend]: by how much the price falls at each bend, and [product, period, bend] where that is.
        self.falls = np.diff(_TANGENTS) * unit[:, None] * kept
        bends = (self.best.demand(case) - products.demand)[:, :, None] + meeting[:, None]
        self.bends = np.maximum.accumulate(np.where(kept[:, None], np.maximum(bends, 0), 0), axis=2)
        fallen = np.pad(np.cumsum(self.falls, axis=1), ((0, 0), (1, 0)))
        #: [product, period, piece]. Minus infinity for a product whose demand no plan can move.
        self.rates = transfer[:, :, None] + (fallen[:, _FLAT, None] - fallen)[:, None]
        self.rates[~chooses] = -np.inf


class ExtraSales:
    def __init__(self, transfers: Transfers, grid: Grid) -> None:
        """Each bend moves to a node, away from the best demand. That can only raise what is paid."""
        self.rows, self.step, self.rates = np.flatnonzero(transfers.chooses), grid.step, transfers.rates
        nodes = transfers.bends / grid.step[:, None, None]
        nodes = np.where(_TANGENTS[:-1] < 0, np.floor(nodes), np.ceil(nodes))
        #: [product, period, piece]: so many nodes of extra sales fetch each of the `rates`. Any more fetch the last.
        self.spans = np.diff(nodes, axis=2, prepend=0).astype(np.int64)
        #: [product, period]: what a product pays if it sells no extra units at all.
        self.charge = (transfers.falls[:, None] * nodes)[:, :, :_FLAT].sum(axis=2) * grid.step[:, None]

    def added(self, t: int, values: Floats, stocks: Floats, lowest: Floats, below: Floats, spare: Floats) -> Floats:
        """The `values` of the `stocks` in period t, with the best extra sales.

        No stock s below the grid is worth more than `lowest` + `below` x s. Above it the values rise by at most
        `spare`, which is no less than the last rate.
        """
        if not (rows := self.rows).size:
            return values
        spans, rates, step = self.spans[rows, t], self.rates[rows, t], self.step[rows, None]
        beyond = int(spans.sum(axis=1).max())
        level = stocks[rows, :1] + step * np.arange(-beyond, stocks.shape[1])
        found = lowest[rows, None] + below[rows, None] * level
        found[:, beyond] = np.maximum(found[:, beyond], values[rows, 0])
        found[:, beyond + 1 :] = values[rows, 1:]
        found = np.maximum.accumulate(found - rates[:, -1:] * level, axis=1) + rates[:, -1:] * level
        top = (found - spare[rows, None] * level)[:, -1 - beyond :].max(axis=1) + spare[rows] * level[:, -1]
        top += (np.maximum(rates[:, :-1] - spare[rows, None], 0) * spans * step).sum(axis=1)
        for rate, span in zip(rates.T, spans.T, strict=False):
            if (own := np.flatnonzero(span)).size:
                fetched = rate[own, None] * level[own]
                net = found[own] - fetched
                for row, count in zip(net, span[own].tolist(), strict=True):
                    row[:] = maximum_filter1d(row, count + 1, mode="nearest", origin=count // 2)
                found[own] = net + fetched
        found[:, -1] = np.maximum(found[:, -1], top)
        values = values.copy()
        values[rows] = found[:, beyond:] - self.charge[rows, t, None]
        return values


def _ease(case: Case, weights: Floats) -> Floats:
    """By product, an E such that moving demand by Δ costs advertising at least the sum of all Δ² / E.

    Goodwill moves by at most its memory times the move in Y. A campaign's cost is shared in proportion to `weights`
    times lifts, and the Cauchy-Schwarz inequality adds up a product's campaigns. A Hill curve has no such cost.
    """
    table, (low, high) = case.campaigns, campaign_box(case)

    def memory(decay: Floats) -> Floats:
        return decayed_sums(np.ones((len(decay), case.shape[1])), 1 - decay)[:, -1]

    own = (np.abs(case.ad_response).max(axis=1) * memory(case.goodwill_decay)) ** 2
    own = np.divide(own, case.ad_cost, out=np.zeros(len(own)), where=chooses_own_advertising(case))
    lifts = np.abs(table.lifts) * (low < high).any(axis=1)
    shared = lifts @ (weights @ lifts * memory(table.goodwill_decay) ** 2 / table.ad_cost) / weights
    return np.where(lifts[:, table.hill].any(axis=1), np.inf, own + shared)


def resale_prices(products: Products, prices: Floats) -> Floats:
    """What a product can be paid for any number of its units [product, period], and gain nothing by making them."""
    case, periods = products.case, products.case.shape[1]
    transfer = np.where(np.arange(periods) < case.lead_time[:, None], case.unit_cost, products.costs(prices)[0])
    # No unit may earn more than it costs to make earlier, or than an earlier sale that is given up for it.
    transfer = np.where(case.lost[:, None], np.minimum(transfer, products.shortage_cost), transfer)
    for t in range(1, periods):
        transfer[:, t] = np.minimum(transfer[:, t], transfer[:, t - 1] + case.holding_cost[:, t - 1])
    # Nor more than it costs to sell now and deliver later, or never.
    later = case.refund
    for t in range(periods - 1, -1, -1):
        later = np.where(case.lost, transfer[:, t], np.minimum(transfer[:, t], later + case.backorder_cost[:, t]))
        transfer[:, t] = later
    return transfer


def advertising_value(case: Case, margin: Floats, planned: Floats | None) -> tuple[float, Advertising]:
    """At least what any advertising earns net of all spend, with the budgets dualised; and the best that is linear.

    The `margin` is earned on what the campaigns bring, and on what the products' own brings beyond its least.
    """
    table, cost, box = case.campaigns, case.ad_cost[:, None], case.bounds.advertising
    worth = decayed_sums((margin * case.ad_response)[:, ::-1], 1 - case.goodwill_decay)[:, ::-1]
    gain, planned = table.lifts.T @ margin, table.bounds.low if planned is None else planned
    best_for_campaigns = _best_campaigns(case, gain, planned)

    def best(markup: Floats) -> Advertising:
        own = np.divide(worth, 2 * cost * (1 + markup), out=np.zeros(case.shape), where=cost > 0)
        return Advertising(box.clip(own), best_for_campaigns(1 + markup))

    def spend(markup: Floats) -> Floats:
        own, campaigns = best(markup)
        return np.asarray(case.ad_cost @ own**2 + table.spend(campaigns).sum(axis=0))

    def value(by_period: Floats, total: float) -> tuple[float, Advertising]:
        chosen = best(markup := np.maximum(by_period, total))
        earned = (worth * (chosen.own - box.low) - (1 + markup) * cost * chosen.own**2).sum()
        terms = campaign_terms(case, gain, 1 + markup, 0.0, None)
        if table.hill.any():
            adstock = adstock_multipliers(case, gain, np.broadcast_to(1 + markup, gain.shape), planned)
            terms = np.fmin(terms, campaign_terms(case, gain, 1 + markup, 0.0, adstock))
        earned += terms.sum() + (markup - total) @ np.where(markup > total, case.ad_budget, 0)
        return float(earned + (total * case.total_ad_budget if total else 0)), chosen

    # Where the least spends take all of a budget, advertising is held already.
    free, limit = ~(case.bounds.closed_budget | case.bounds.closed_total), case.total_ad_budget
    own = _least_markup(lambda markup: free & (spend(markup) > case.ad_budget), case.shape[1])
    total = _least_markup(lambda markup: free.any() & (spend(np.maximum(own, markup)).sum(keepdims=True) > limit), 1)
    shares = _SHARES if table.hill.any() and (own.any() or total.any()) else (1.0,)
    return min((value(share * own, share * total.item()) for share in shares), key=lambda found: found[0])


def _best_campaigns(case: Case, gain: Floats, planned: Floats) -> Callable[[Floats], Floats]:
    """Their best advertising, for a cost of money by period. A Hill curve's is estimated by a step from the plan."""
    table, box = case.campaigns, campaign_box(case)
    first, second = effect_slopes(table, table.goodwill(planned))
    worth = campaign_costate(table, gain * first)
    bend = decayed_sums(np.abs(gain * second)[:, ::-1], (1 - table.goodwill_decay) ** 2)[:, ::-1]
    bend = np.maximum(bend, 1e-6 / table.half_saturation[:, None])

    def best(dearness: Floats) -> Floats:
        curved = box.clip(planned + (worth - dearness) / bend)
        return np.where(table.hill[:, None], curved, best_campaigns(case, worth, dearness))

    return best


def _least_markup(overspends: Callable[[Floats], Mask], count: int) -> Floats:
    """By bisection on its logarithm."""
    low, high = np.zeros(count), 20.0 * overspends(np.zeros(count))
    for _ in range(40):
        middle = (low + high) / 2
        over = overspends(np.expm1(middle))
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return np.expm1(high)
