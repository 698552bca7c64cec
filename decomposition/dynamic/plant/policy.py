"""The policy for a plant. Its prices are found once. Each review shifts them, and works out all values anew.

All its work is counted, in rounds and in nodes, so the same stock always gives the same decision.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.dynamic.grid import at_nodes, interpolated
from goodstock.decomposition.dynamic.plant.alone import alone, full_costs, levels, with_advertising_fixed
from goodstock.decomposition.dynamic.plant.bound import plant_bound
from goodstock.decomposition.dynamic.plant.limits import promised_runs
from goodstock.decomposition.dynamic.plant.prices import CarryOn, Priced, caught_up, find_prices, find_shares, priced
from goodstock.decomposition.dynamic.plant.recursion import RouteRecursion, Values
from goodstock.decomposition.dynamic.plant.review import Review
from goodstock.decomposition.dynamic.plant.shared import Prices, Shared, priced_costs
from goodstock.decomposition.dynamic.plant.sharing import Sharing
from goodstock.decomposition.dynamic.plant.values import solve_levels, top_level
from goodstock.decomposition.dynamic.policy import buffer_of, luck_of
from goodstock.decomposition.dynamic.products import Products
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.expiry import fresh_stock
from goodstock.models.types import Floats, Mask

#: The rounds of column generation and the share of running costs at which it stops, and the steps for the shares.
_ROUNDS, _TOLERANCE, _SHARE_STEPS = 25, 1e-3, 8

#: Chooses a period's runs, given its number, its review and the later runs that keep the promises.
Chooser = Callable[[int, Review, Mask], Floats | None]


def _nodes(case: Case) -> int:
    return int(np.clip(40_000 // case.unit_cost.size, 160, 400))


@dataclass(frozen=True, eq=False)
class PlantTerms:
    """All that is needed to build the policy again without a search."""

    advertising: Advertising
    prices: Prices
    #: Capacity [resource, period] that the prices leave free.
    buffer: Floats
    to_order: Mask
    #: Runs [route, period] that keep the promises.
    promised: Mask


def economic_lots(case: Case) -> tuple[Floats, Mask]:
    """By product. Also the components whose lot is less than their parents take in one run each."""
    routes, bom, everyone = case.routes, case.bom, np.arange(case.shape[0])
    sharing = Sharing(case, np.zeros(case.shape[0], bool))
    demand = bom.exploded(routes, (case.base_demand + case.firm_orders).mean(axis=1))
    plain = alone(case, everyone, setup_cost=sharing.charges(sharing.even())[0][routes.first])
    lots, taken = Products(plain, np.broadcast_to(demand[:, None], case.shape)).economic_lot, np.zeros(case.shape[0])
    first = np.isin(bom.route, routes.first)
    np.add.at(taken, bom.component[first], (bom.quantity * lots[routes.product[bom.route]])[first])
    simple = case.never_sold & (case.lead_time == 0) & (np.bincount(routes.product) == 1) & (levels(case) == 1)
    return lots, simple & (lots <= taken) & ~np.isin(routes.first, case.changeovers.route)


class PlantPolicy:
    def __init__(self, case: Case, terms: PlantTerms) -> None:
        self.case, self.terms, self.size = case, terms, _nodes(case)
        self.steady = with_advertising_fixed(case, terms.advertising)

    @classmethod
    def find(
        cls, case: Case, advertising: Advertising, carry_on: CarryOn = lambda: True, tolerance: float | None = None
    ) -> "PlantPolicy | None":
        """For a given plan of advertising. None if it finds no runs that keep the promises."""
        steady = with_advertising_fixed(case, advertising)
        if (promised := promised_runs(steady)) is None:
            return None
        (lots, to_order), routes = economic_lots(steady), case.routes
        sharing, everyone = Sharing(steady, to_order), np.arange(case.shape[0])
        home = {"capacity_use": routes.capacity_use[:, routes.first], "setup_time": routes.setup_time[:, routes.first]}
        buffer = buffer_of(alone(steady, everyone, **home))
        recursion = top_level(steady, sharing.charges(sharing.even())[0], _nodes(case))
        shared = Shared(sharing, sharing.even(), buffer, lots)
        start = find_shares(recursion, shared, shared.at_cost(0 * buffer), _SHARE_STEPS, False, carry_on)
        buffer += sharing.unshared(start.shares, priced(recursion, shared, start).flow.setups)
        shared = Shared(sharing, start.shares, buffer, lots)
        found = find_prices(recursion, shared, start, _ROUNDS, tolerance or _TOLERANCE, carry_on)
        return cls(case, PlantTerms(advertising, found.prices, buffer, to_order, promised))

    def priced_for_bound(self, carry_on: CarryOn = lambda: True, tolerance: float | None = None) -> Priced:
        """With no buffer and no limits on stock. That also estimates what capacity is worth, and how much is used."""
        sharing, tolerance = Sharing(self.steady, np.zeros(self.case.shape[0], bool)), tolerance or _TOLERANCE
        recursion = top_level(self.steady, sharing.charges(sharing.even())[0], self.size, relaxed=True)
        shared = Shared(sharing, sharing.even())
        start = shared.at_cost(0.5 * self.terms.prices.capacity)
        start = find_shares(recursion, shared, start, _SHARE_STEPS // 2, False, carry_on)
        start = find_shares(recursion, shared, start, 2 * _SHARE_STEPS, True, carry_on)
        return find_prices(recursion, Shared(sharing, start.shares), start, _ROUNDS, tolerance, carry_on)

    def upper_bound(self, prices: Prices, size: int | None = None) -> float:
        least = with_advertising_fixed(self.case, Advertising.least(self.case))
        shared = Shared(Sharing(least, np.zeros(least.shape[0], bool)), prices.shares)
        prices = shared.prices(shared.vector(prices))
        return plant_bound(self.case, shared, prices, size or 12 * self.size, self.terms.advertising.campaigns)

    def review(self, seen: Case) -> Review:
        """Of the first period of `seen`, which is the rest of the horizon with its advertising fixed."""
        now = self.case.shape[1] - seen.shape[1]
        prices, sharing = self.terms.prices.since(now), Sharing(seen, self.terms.to_order)
        recursion = top_level(seen, priced_costs(seen, sharing, prices).setup, self.size)
        costs, top = caught_up(recursion, sharing, prices, self.terms.buffer[:, now:])
        return Review(seen, solve_levels(seen, costs, top, self.size), prices.components[:, 0])

    def plan(
        self, rest: Case, periods: int, choose: Chooser | None = None, carry_on: CarryOn = lambda: True
    ) -> Plan | None:
        """The runs of the next `periods` if demand is as expected, and later ones that keep the promises.

        `rest` is the case as a review sees it. Each takes its first plan once `carry_on()` is false.
        None if no runs are found that keep the promises.
        """
        now = self.case.shape[1] - rest.shape[1]
        advertising, promised = self.terms.advertising.since(now), np.array(self.terms.promised[:, now:])
        steady, choose = (
            with_advertising_fixed(rest, advertising),
            choose or (lambda _, review, later: review.choose(later, hurried=not carry_on())),
        )
        runs, ends = np.zeros(promised.shape), np.full(rest.capacity.shape, -1)

        def so_far(advertising: Advertising) -> Plan:
            return replace(advertising.plan(runs), ends_on=None if rest.lines is None else ends).with_runs(rest, runs)

        for k in range(min(periods, rest.shape[1])):
            seen = expected(steady, evaluate_plan(steady, so_far(Advertising.least(steady))), k) if k else steady
            review = self.review(seen)
            if (found := choose(k, review, promised[:, k:])) is None and (anew := promised_runs(seen)) is not None:
                promised[:, k:] = anew
                found = choose(k, review, anew)
            if found is None:
                return None
            runs[:, k:] = np.pad(found, ((0, 0), (0, seen.shape[1] - found.shape[1])))
            ends[:, k] = review.ends(found[:, 0])
        return so_far(advertising)

    @cached_property
    def _first(self) -> tuple[RouteRecursion, Values]:
        """The first review's values of the top level, without the penalties that are no part of any profit."""
        costs = priced_costs(self.steady, Sharing(self.steady, self.terms.to_order), self.terms.prices)
        recursion = top_level(self.steady, costs.setup, self.size)
        paid = np.minimum(self.terms.prices.capacity, self.case.overtime_cost * (self.case.overtime_capacity > 0))
        return recursion, recursion.backward(costs._replace(rent=self.case.storage_use.T @ paid), penalised=False)

    def luck(self, t: int, stock: Floats, arrivals: Floats, surprise: Floats) -> float:
        """What period t's surprise adds to profit by those values, or for a component by its margin. Its mean is 0."""
        (recursion, values), case = self._first, self.case
        rows = recursion.rows
        margin = (case.prices[:, t] - full_costs(case)) * (levels(case) > 0)
        return luck_of(recursion.base, values.closing, t, stock[rows], arrivals[rows], surprise[rows]) + float(
            margin @ surprise
        )

    @property
    def priced_value(self) -> float:
        """The products' values with the revenue and the spend that advertising brings, but for a constant."""
        (recursion, values), case = self._first, self.case
        margin = case.prices - self.terms.prices.components
        earned = (margin * self.steady.base_demand).sum() - self.terms.advertising.spend(case)
        return float(recursion.forward(values).value.sum() + earned)

    def mean_profit(self, outlook: Accounts) -> float:
        """An estimate. The outlook goes on from each period's expected stock, and real stock is spread around that."""
        (recursion, values), total = self._first, outlook.profit
        base, rows, lost = recursion.base, recursion.rows, recursion.case.lost
        assert self.case.surprises is not None
        uncertain, waste, gone = self.case.surprises.variance[rows] > 0, outlook.waste[rows], np.zeros(len(rows))
        for t in range(self.case.shape[1] - 1):
            # The values leave out the given stock that is expected to expire, from before it does.
            gone += self.case.receipts[rows, t] - recursion.case.receipts[:, t]
            left = outlook.stock[rows, t] + waste[:, t] - gone
            supplied = left - outlook.lost_sales[rows, t] + recursion.products.drain[:, t]
            gone = np.maximum(gone - waste[:, t], 0)
            following, demand = values.stages[t + 1][0], base.demands[t]
            mean = demand.mean(at_nodes(following, demand.reached, (following[:, 1] - following[:, 0]) * ~lost))
            places = (stock[:, None] / base.grid.step[:, None] - base.grid.origin[:, :1] for stock in (supplied, left))
            effect = interpolated(mean, next(places)) - interpolated(following, next(places))
            total += float(effect[uncertain[:, t]].sum())
        return total


def expected(case: Case, accounts: Accounts, k: int) -> Case:
    """The case from period k on, if the runs before it are made and demand is as expected. Its windows stay."""
    assert case.surprises is not None
    plan, rest, periods = accounts.plan, case._along("period", slice(k, None)), case.shape[1]
    arriving = case.arrivals(plan.runs * (np.arange(periods) < k))
    stock, kept = accounts.stock[:, k - 1], accounts.values.get("kept_back", np.zeros(case.shape))[:, k - 1]
    # Noise that takes demand below 0 leaves stock on which no run can count.
    certain = np.maximum(case.initial_stock, 0) + (arriving - accounts.consumed - case.firm_orders)[:, :k].sum(axis=1)
    stock = np.where(case.drawn_on, np.minimum(stock, np.maximum(certain, 0)), stock)
    stock = np.where(case.never_sold, np.maximum(stock, 0), stock)
    behind, receipts = (stock < kept) & ~case.lost & ~case.never_sold, arriving[:, k:].copy()
    receipts[:, 0] += kept * behind
    on_hand = np.maximum(stock, 0) * ~behind * case.perishable
    usable = np.clip(fresh_stock(case, arriving * (np.arange(periods) < k))[:, k:], 0, on_hand[:, None])
    if case.lines is not None and plan.ends_on is not None:
        rest["lines"] = replace(case.lines, opening=plan.ends_on[:, k - 1].copy())
    return case._derive(
        **rest | {"receipts": receipts, "expiring": -np.diff(usable, axis=1, prepend=on_hand[:, None])},
        initial_stock=stock - kept * behind,
        highest_past_price=case.refund,
        surprises=case.surprises.since(k),
        noise=case.noise.take(np.arange(stock.size * periods).reshape(case.shape)[:, k:]),
    )
