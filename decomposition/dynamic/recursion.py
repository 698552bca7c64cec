"""Each product's dynamic program at given prices of capacity: backwards for its values, forwards for its lots.

These values guide the policy, and prove nothing. Unlike those of `bound.py` they count what a real policy suffers: the
noise of a whole window, where a lead time or `replan_every` makes that longer than a period, and the limits on stock.
"""

from dataclasses import dataclass, field

import numpy as np

from goodstock.decomposition.dynamic.ageing import Ageing
from goodstock.decomposition.dynamic.grid import Grid, Transition, at_nodes, interpolated, likely_range
from goodstock.decomposition.dynamic.products import Products
from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints

#: Each unit by which a limit on stock is missed costs this many times a unit's value.
_PENALTY = 10.0
#: A grid first reaches up to so many periods' demand.
_COVER = 10


@dataclass(frozen=True, eq=False)
class Values:
    """By period, arrays [product, node]. They leave out the revenue of expected demand, which no lot changes."""

    prices: Floats
    #: Of the stock once the period's lot has arrived, before any penalty for that period's limits.
    supplied: dict[int, Floats]
    #: Of that stock less demand, which is below 0 by what is unmet.
    closing: dict[int, Floats]
    #: The best lot from each opening stock, in nodes.
    lots: dict[int, Ints]
    #: Of the stock before the lot.
    opening: dict[int, Floats]
    #: With a shelf life, a lot is charged the rise in this for its waste.
    waste: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Flow:
    """What each product's best policy does on average."""

    #: [product]
    value: Floats
    #: [product, period], dated when made.
    production: Floats
    setups: Floats
    #: [product]. The greatest chance, in any period, of being at an end of the grid.
    at_edge: Floats


def penalty(case: Case, t: Ints, net_stock: Floats) -> Floats:
    """For missing the limits on stock in each product's period `t`. Even a slight miss costs more than a set-up."""
    at, box = (np.arange(case.shape[0]), t), case.bounds.net_stock
    missed = np.maximum(box.low[at][:, None] - net_stock, 0) + np.maximum(net_stock - box.high[at][:, None], 0)
    value, quantity = case.scales.unit_value[:, None], case.scales.quantity[:, None]
    lump = 2 * case.setup_cost[at][:, None] + value * (case.min_lot[at][:, None] + 0.1 * quantity)
    return _PENALTY * value * missed + lump * (missed > 1e-9 * quantity)


def usual_cover(products: Products) -> tuple[Floats, Floats]:
    """By product, the stock up to which a grid usually reaches, and all that could ever be needed."""
    case = products.case
    high = products.demand + 4 * case.noise.spread + np.maximum(case.bounds.net_stock.low, 0)
    given = np.maximum(case.initial_stock, 0) + (np.maximum(case.receipts, 0) + products.least).max(axis=1)
    whole = np.maximum(high.sum(axis=1), 1e-3 * case.scales.quantity) + given
    usual = _COVER * products.demand.mean(axis=1), 3 * products.economic_lot, 2 * high.max(axis=1), 1.2 * given
    return np.minimum(np.max(usual, axis=0), whole), whole


def best_lots(supplied: Floats, cost: Floats, least: Ints, most: Ints) -> tuple[Ints, Floats]:
    """From each node the best lot, in nodes, and the value with it. A lot pays the rise in `cost`."""
    net, nodes = supplied - cost, np.arange(supplied.shape[1])
    # The first of the best nodes at or after each one. A lot that cannot reach it goes as far as it can.
    peaks = np.where(net >= np.maximum.accumulate(net[:, ::-1], axis=1)[:, ::-1], nodes, nodes[-1])
    target = np.minimum.accumulate(peaks[:, ::-1], axis=1)[:, ::-1]
    rows = len(nodes) * np.arange(len(net))[:, None]
    lots = np.clip(target.ravel()[rows + np.minimum(nodes + least, nodes[-1])] - nodes, least, most)
    return lots, at_nodes(net, nodes + lots, above=np.minimum(net[:, -1] - net[:, -2], 0)) + cost


class Recursion:
    def __init__(self, products: Products, size: int, cover: Floats, relaxed: bool = False) -> None:
        """Each product's grid has `size` nodes, and reaches up to a stock of `cover`.

        If `relaxed`, it leaves out the windows and the limits on stock, as the bound does.
        """
        case, ends = products.case, likely_range(products)
        count, periods = case.shape
        low = (np.minimum(case.initial_stock, 0) - cover / 2) * ~case.lost
        self.products = products
        self.grid = grid = Grid.covering(products, np.repeat(low[:, None], periods + 1, axis=1), cover - low, size)
        self.stocks = grid.stocks(0)
        self.demands = [Transition(products, grid, t, ends) for t in range(periods)]
        self.least = np.ceil(products.least / grid.step[:, None] - 0.25).astype(np.int64)
        most = np.floor(np.minimum(products.most / grid.step[:, None], 1e3 * size) + 0.25).astype(np.int64)
        self.most = np.maximum(most, np.maximum(self.least, 1))
        limited = not relaxed and np.isfinite(case.bounds.net_stock).any()
        nets = (self.stocks - products.drain[:, t, None] for t in range(periods))
        self.penalties = [penalty(case, np.full(count, t), net) if limited else 0.0 for t, net in enumerate(nets)]
        self.window_costs = [0.0 if relaxed else self._window_cost(t) for t in range(periods)]
        self.ageing = Ageing(products, grid, relaxed) if case.perishable.any() else None

    def _window_cost(self, t: int) -> Floats | float:
        """What the noise of the window adds to the costs of holding and of shortage, beyond the period's own."""
        products, case, size = self.products, self.products.case, self.grid.size
        if (case.noise.spread[:, t] == products.noise.spread[:, t]).all():
            return 0.0
        net = self.stocks - products.drain[:, t, None]
        more = products.column(case.noise, t, size).loss(net) - products.column(products.noise, t, size).loss(net)
        # A sale that is lost leaves a unit that need not be made again.
        saved = case.salvage_value if t == case.shape[1] - 1 else case.unit_cost[:, t]
        if_lost = np.maximum(products.shortage_cost[:, t] + case.holding_cost[:, t] - saved, 0)
        return np.where(case.lost, if_lost, case.backlog_cost[:, t])[:, None] * more

    def backward(self, prices: Floats, now: int = 0, penalised: bool = True) -> Values:
        products, case, stocks, step = self.products, self.products.case, self.stocks, self.grid.step
        (unit, setup), found = products.costs(prices), Values(prices, {}, {}, {}, {})
        nodes, held, short = np.arange(self.grid.size), np.maximum(stocks, 0), np.maximum(-stocks, 0)
        values = case.salvage_value[:, None] * held - case.refund[:, None] * short
        for t in range(case.shape[1] - 1, now - 1, -1):
            failing, demand = products.shortage_cost[:, t], self.demands[t]
            closing = found.closing[t] = values - case.holding_cost[:, t, None] * held - failing[:, None] * short
            below = np.where(case.lost, failing * step, closing[:, 1] - closing[:, 0])
            found.supplied[t] = demand.mean(at_nodes(closing, demand.reached, below)) - self.window_costs[t]
            supplied, cost = found.supplied[t] - penalised * self.penalties[t], (unit[:, t] * step)[:, None] * nodes
            if self.ageing:
                found.waste[t] = self.ageing.charge(t, found.closing)
                cost += found.waste[t]
            lots, made = best_lots(supplied, cost, self.least[:, t, None], self.most[:, t, None])
            made -= setup[:, t, None]
            makes = ((made > supplied) & (products.most[:, t, None] > 0)) | products.forced[:, t, None]
            values, found.lots[t] = np.where(makes, made, supplied), (lots * makes).astype(np.int32)
            found.opening[t] = values
        return found

    def forward(self, values: Values, now: int, projected: Floats) -> Flow:
        """From each product's `projected` stock, just before a lot that is made in period `now` would arrive."""
        case, grid = self.products.case, self.grid
        (count, periods), size = case.shape, grid.size
        place = projected / grid.step - grid.origin[:, 0]
        start = np.maximum(1 - np.abs(np.arange(size) - np.clip(place, 0, size - 1)[:, None]), 0)
        chances: Floats = np.zeros((count, size))
        production, setups = np.zeros(case.shape), np.zeros(case.shape)
        value, at_edge, rows = np.zeros(count), np.zeros(count), size * np.arange(count)[:, None]
        for t in range(now, periods):
            if (begins := now + case.lead_time == t).any():
                chances[begins] = start[begins]
                value[begins] = interpolated(values.opening[t], place[:, None])[begins, 0]
            lots = values.lots[t]
            production[:, t] += (chances * lots).sum(axis=1)
            setups[:, t] = (chances * (lots > 0)).sum(axis=1)
            cells = rows + np.minimum(np.arange(size) + lots, size - 1)
            supplied = np.asarray(np.bincount(cells.ravel(), chances.ravel(), count * size), float).reshape(count, size)
            if self.ageing:
                self.ageing.make_good(production, t, chances, supplied)
            chances = self.demands[t].spread(supplied)
            at_edge = np.maximum(at_edge, supplied[:, -1] + chances[:, 0] * ~case.lost)
        return Flow(value, case.when_made(production * grid.step[:, None]), case.when_made(setups), at_edge)
