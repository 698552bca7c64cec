"""The policy: price capacity from the stock that a review sees, and choose lots by each product's values.

All its work is counted, in rounds and in nodes, so the same stock always gives the same decision.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.dynamic.ageing import charged, cover_of_expiring, still_to_expire, waste_avoided
from goodstock.decomposition.dynamic.bound import upper_bound
from goodstock.decomposition.dynamic.grid import at_nodes, interpolated
from goodstock.decomposition.dynamic.prices import Priced, find_prices, shift_level
from goodstock.decomposition.dynamic.products import Products
from goodstock.decomposition.dynamic.recursion import Recursion, Values, penalty, usual_cover
from goodstock.decomposition.dynamic.review import Offers, choose_lots
from goodstock.models.case import Case
from goodstock.models.components.expiry import expected_waste
from goodstock.models.types import Floats

#: The rounds of pricing, and the share of running costs at which it stops: at the first review, and at a later one.
_FIRST, _LATER = (40, 5e-4), (4, 2e-3)
#: Beyond so many product-periods, later reviews keep the first prices. The surprises of many products offset.
MOST_PRICED_AGAIN = 8_000
_OUTLOOK_PRICINGS = 8
#: The buffer, in standard deviations of the load that a period's demand brings, and its greatest share of capacity.
_BUFFER_SDS, _MOST_BUFFER = 0.75, 0.08


def _nodes(case: Case) -> int:
    """More where the case is small enough to afford them."""
    return int(np.clip(200_000 // case.unit_cost.size, 200, 1_600))


def buffer_of(case: Case) -> Floats:
    """Capacity that the policy's prices leave free.

    Prices that fill a line on average leave it no way to catch up after a surprise. Stocks then fall together, lots
    shrink, and set-ups take yet more of the line. A product's own program allows for its own surprises, so the
    largest product's are left out.
    """
    assert case.surprises is not None
    variances = [use[:, None] ** 2 * case.surprises.variance for use in case.capacity_use]
    others = np.array([variance.sum(axis=0) - variance.max(axis=0) for variance in variances])
    needed = np.maximum(case.min_lot, case.min_production) * (case.min_production > 0)
    free = case.capacity + case.overtime_capacity - case.capacity_use @ needed - case.setup_time @ (needed > 0)
    return np.minimum(_BUFFER_SDS * np.sqrt(others), _MOST_BUFFER * np.maximum(free, 0))


@dataclass(frozen=True, eq=False)
class Terms:
    """All that is needed to build a policy again without a search, in another process for example."""

    advertising: Advertising
    cover: Floats
    prices: Floats


class Policy:
    def __init__(self, case: Case, terms: Terms) -> None:
        self.case, self.terms = case, terms
        self.products = Products(case, terms.advertising.demand(case), buffer_of(case))
        self.recursion = Recursion(self.products, _nodes(case), terms.cover)
        #: At the first review's prices.
        self.values = self.recursion.backward(terms.prices)

    @classmethod
    def find(
        cls,
        case: Case,
        advertising: Advertising,
        carry_on: Callable[[], bool] = lambda: True,
        tolerance: float | None = None,
    ) -> "Policy":
        """For a given plan of advertising. It prices for as long as `carry_on()` is true."""
        cover, whole = usual_cover(Products(case, advertising.demand(case)))
        terms = Terms(advertising, cover, np.zeros(case.capacity.shape))
        while True:
            policy = cls(case, terms)
            projected = policy.projected(case, np.zeros(case.shape), 0)
            found = find_prices(
                policy.recursion, policy.values, 0, projected, _FIRST[0], tolerance or _FIRST[1], carry_on
            )
            terms = replace(terms, prices=found.values.prices)
            cramped = (found.flow.at_edge > 0.02) & (terms.cover < whole)
            if not (cramped.any() and carry_on()):
                policy.terms, policy.values = terms, found.values
                return policy
            terms = replace(terms, cover=np.where(cramped, np.minimum(3 * terms.cover, whole), terms.cover))

    def priced_for_bound(self, carry_on: Callable[[], bool] = lambda: True, tolerance: float | None = None) -> Priced:
        """With no buffer and no limits on stock. That also estimates what capacity is worth, and how much is used."""
        case = self.case
        relaxed = Recursion(Products(case, self.products.demand), _nodes(case), self.terms.cover, relaxed=True)
        start, projected = relaxed.backward(0 * self.terms.prices), self.projected(case, np.zeros(case.shape), 0)
        return find_prices(relaxed, start, 0, projected, _FIRST[0], tolerance or _FIRST[1], carry_on)

    def upper_bound(self, prices: Floats) -> float:
        return upper_bound(self.case, prices, 10 * _nodes(self.case), campaigns=self.terms.advertising.campaigns)

    def _now(self, rest: Case) -> int:
        return self.case.shape[1] - rest.shape[1]

    def projected(self, rest: Case, production: Floats, k: int) -> Floats:
        """The expected stock just before a lot made in period k arrives, after the `production` of earlier periods.

        `rest` is the case as a review sees it, here and below, and periods count from its start. For a lot that would
        arrive after the horizon, it is the stock that opens the last period. It leaves out what is expected to expire.
        """
        stock, expiring = self.foreseen(rest, production, k)
        return stock - expiring

    def foreseen(self, rest: Case, production: Floats, k: int) -> tuple[Floats, Floats]:
        """The whole of that stock, and how much of it is expected to expire later."""
        arrivals, demand = rest.arrivals(production), self.products.demand[:, self._now(rest) :]
        waste = expected_waste(rest, arrivals, demand) if rest.perishable.any() else np.zeros(rest.shape)
        change = arrivals - demand
        stock, lost = np.array(rest.initial_stock, float), rest.lost
        for t in range(min(k + int(rest.lead_time.max()), rest.shape[1] - 1)):
            after = stock + change[:, t]
            if lost.any():
                after[lost] = np.maximum(after[lost] + rest.lost_noise[t].loss(after[lost]), 0)
            stock = np.where(t < k + rest.lead_time, after - waste[:, t], stock)
        return stock, still_to_expire(rest, waste, np.minimum(k + rest.lead_time, rest.shape[1] - 1))

    def priced_again(self, rest: Case, values: Values, production: Floats | None = None, k: int = 0) -> Values:
        """The values at prices that suit the stock now seen, or that expected in period k after some `production`."""
        if self.case.unit_cost.size > MOST_PRICED_AGAIN:
            return values
        projected = self.projected(rest, np.zeros(rest.shape) if production is None else production, k)
        now = self._now(rest) + k
        shifted = shift_level(self.recursion, values, now, projected)
        rounds = _LATER[0] if shifted is values else _LATER[0] // 2
        return find_prices(self.recursion, shifted, now, projected, rounds, _LATER[1]).values

    def plan(self, rest: Case, values: Values, periods: int, made: Floats | None = None) -> Floats:
        """The lots [product, period] of the next `periods`, if demand is as expected. `made` fixes the first ones."""
        production, first = np.zeros(rest.shape), 0 if made is None else made.shape[1]
        production[:, :first] = 0 if made is None else made
        for k in range(first, min(periods, rest.shape[1])):
            stock, expiring = self.foreseen(rest, production, k)
            production[:, k] = choose_lots(rest, k, self.offers(rest, values, k, stock - expiring, expiring))
        return production[:, :periods]

    def outlook(self, carry_on: Callable[[], bool] = lambda: True) -> Floats:
        """The lots of the first review, and of all later ones if demand is as expected.

        Capacity is priced again a few times along the way, for as long as `carry_on()` is true.
        """
        case, values, every = self.case, self.values, self.case.replan_every or 1
        production: Floats = np.zeros((case.shape[0], 0))
        stride = every * max(case.shape[1] // (_OUTLOOK_PRICINGS * every), 1)
        for k in range(0, case.shape[1], stride):
            if k and carry_on():
                values = self.priced_again(case, values, np.pad(production, ((0, 0), (0, case.shape[1] - k))), k)
            production = self.plan(case, values, k + stride, production)
        return production

    def lot_values(
        self, rest: Case, values: Values, k: int, projected: Floats, lots: Floats, expiring: Floats | None = None
    ) -> Floats:
        """What each product earns from the arrival on, after each of some `lots` [product, lot] made in period k.

        That is net of the lot's own costs, and of later capacity at its price. Only its differences have meaning.
        `expiring` is the stock that `projected` leaves out.
        """
        now, grid, everyone = self._now(rest), self.recursion.grid, np.arange(rest.shape[0])
        arrival = np.minimum(k + rest.lead_time, rest.shape[1] - 1)
        supplied = np.array([values.supplied[now + t][i] for i, t in enumerate(arrival.tolist())])
        stock = projected[:, None] + lots * (k + rest.lead_time < rest.shape[1])[:, None]
        worth = interpolated(supplied, stock / grid.step[:, None] - grid.origin[:, :1])
        net = stock - self.products.drain[everyone, now + arrival][:, None]
        if values.waste:
            charge = np.array([values.waste[now + t][i] for i, t in enumerate(arrival.tolist())])
            worth -= charged(charge, grid, stock) - charged(charge, grid, projected[:, None])
        if expiring is not None and expiring.any():
            worth += cover_of_expiring(rest, arrival, net, expiring)
        worth -= penalty(rest, arrival, net)
        return worth - rest.unit_cost[:, k, None] * lots - rest.setup_cost[:, k, None] * (lots > 0)

    def worth(self, production: Floats, values: Values) -> float:
        """What the first review's `values` expect of some lots [product, first periods].

        After the first period, each lot is valued at the stock that is expected then.
        """
        case, last = self.case, production.shape[1] - 1
        whole = np.pad(production, ((0, 0), (0, case.shape[1] - last - 1)))
        total = 0.0
        for k in range(last + 1):
            stock, expiring = self.foreseen(case, whole, k)
            stock = stock - expiring
            earned = self.lot_values(case, values, k, stock, whole[:, k, None], expiring)[:, 0]
            if k:  # The values of the period before assumed the best lot in this one, at the price of capacity.
                arrival, grid = np.minimum(k + case.lead_time, case.shape[1] - 1), self.recursion.grid
                opening = np.array([values.opening[t][i] for i, t in enumerate(arrival.tolist())])
                assumed = interpolated(opening, (stock / grid.step - grid.origin[:, 0])[:, None])[:, 0]
                in_time = k + case.lead_time < case.shape[1]
                nothing = self.lot_values(case, values, k, stock, np.zeros((len(stock), 1)), expiring)[:, 0]
                earned -= np.where(in_time, assumed, nothing)
                # Those values also counted on the stock that is now expected to expire, so it is no gain.
                load = case.capacity_use * whole[:, k] + case.setup_time * (whole[:, k] > 0)
                earned = np.where(expiring > 0, np.minimum(earned, values.prices[:, k] @ load), earned)
            total += earned.sum()
        overtime = np.maximum(self.products.load(whole) - case.capacity, 0)
        return float(total - (case.overtime_cost * overtime).sum())

    def offers(self, rest: Case, values: Values, k: int, projected: Floats, expiring: Floats | None = None) -> Offers:
        """Every lot that ends on a node or on a limit."""
        products, at = self.products, self._now(rest) + k
        everyone, arrival = np.arange(rest.shape[0]), np.minimum(k + rest.lead_time, rest.shape[1] - 1)
        in_time, late = k + rest.lead_time < rest.shape[1], products.too_late[:, at]
        cells = everyone, self._now(rest) + arrival
        least, most = (np.where(in_time, limit[cells], late) for limit in (products.least, products.most))
        on_limits = [limit[everyone, arrival] + products.drain[cells] for limit in rest.bounds.net_stock]
        ends = np.column_stack([np.full(len(least), -np.inf), self.recursion.stocks, *on_limits])
        ends[ends == np.inf] = -np.inf
        if rest.perishable.any():  # Whole lots keep a counted stock whole, though its expected waste is not.
            counted = rest.perishable & products.noise.discrete.all(axis=1) & products.noise.spread.any(axis=1)
            ends[counted, 1 : 1 + self.recursion.grid.size] += (projected - np.round(projected))[counted, None]
        lots = np.clip(ends - projected[:, None], least[:, None], np.maximum(most, least)[:, None])
        # Where leftovers pay, the best lot is the largest, though it may end beyond the grid.
        pays = np.isfinite(most) & (products.leftover_value[cells] > rest.unit_cost[:, k])
        lots = np.column_stack([lots, np.where(pays, np.maximum(most, least), least)])
        worth = self.lot_values(rest, values, k, projected, np.pad(lots, ((0, 0), (1, 0))), expiring)
        gains = worth[:, 1:] - worth[:, :1] - rest.setup_cost[:, k, None] * (lots == 0)
        return Offers(lots, np.where(most[:, None] > 0, gains, -np.inf), rest.min_production[:, k] > 0)

    @cached_property
    def money_values(self) -> Values:
        """The first review's values without the penalties for limits on stock, which are no part of any profit."""
        if not np.isfinite(self.case.bounds.net_stock).any():
            return self.values
        return self.recursion.backward(self.terms.prices, penalised=False)

    def luck(self, t: int, stock: Floats, arrivals: Floats, surprise: Floats) -> float:
        """What period t's surprise adds to profit by the first review's values. Its mean is 0, whatever they are.

        `stock` opens the period, and `arrivals` [product, period] include the lots that are made in it.
        """
        return luck_of(self.recursion, self.money_values.closing, t, stock, arrivals, surprise)


def luck_of(
    recursion: Recursion, values: dict[int, Floats], t: int, stock: Floats, arrivals: Floats, surprise: Floats
) -> float:
    """By the `values` of each period's closing stock."""
    products, grid, demand = recursion.products, recursion.grid, recursion.demands[t]
    case = products.case
    arrival, step = np.minimum(t + case.lead_time, case.shape[1] - 1), grid.step[:, None]
    coming = (arrivals - products.demand)[:, t:] * (np.arange(t, case.shape[1]) <= arrival[:, None])
    position = stock + coming.sum(axis=1)
    closing = np.array([values[a][i] for i, a in enumerate(arrival.tolist())])
    failing = products.shortage_cost[np.arange(len(arrival)), arrival]
    below = np.where(case.lost, failing * grid.step, closing[:, 1] - closing[:, 0])
    # The values near the likely closing stock, as a line and a hinge at each node. A hinge's mean is the loss.
    lowest = np.floor((position - demand.points[:, -1]) / grid.step).astype(np.int64) - grid.origin[:, 0]
    nodes = lowest[:, None] + np.arange(-1, demand.width + 1)
    slopes = np.diff(at_nodes(closing, nodes, below), axis=1) / step
    room = position[:, None] - (nodes[:, 1:-1] + grid.origin[:, :1]) * step
    hinges = np.maximum(surprise[:, None] - room, 0) - demand.noise.loss(room)
    luck = float((case.prices[:, t] - slopes[:, -1]) @ surprise + (np.diff(slopes, axis=1) * hinges).sum())
    return luck + (waste_avoided(products, t, stock, arrivals, surprise) if case.perishable.any() else 0.0)
