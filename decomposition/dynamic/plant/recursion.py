"""The dynamic programs of some of a plant's products. In a period a product may take a lot on each route."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from goodstock.decomposition.dynamic.grid import at_nodes, interpolated
from goodstock.decomposition.dynamic.products import Lots, Products
from goodstock.decomposition.dynamic.recursion import Recursion, best_lots, usual_cover
from goodstock.models.case import Case
from goodstock.models.components.lot_limits import allowed_lots
from goodstock.models.grids import shifted
from goodstock.models.types import Floats, Ints


class Costs(NamedTuple):
    """With what is shared at its price: of a unit and of a run [route, period], and of storage [product, period]."""

    unit: Floats
    setup: Floats
    rent: Floats


@dataclass(frozen=True, eq=False)
class Values:
    """By period, arrays [product, node], as in the recursion of a plain case."""

    #: Of the stock before each step's lot, and last of that after them all, before any penalty.
    stages: dict[int, list[Floats]] = field(default_factory=dict)
    closing: dict[int, Floats] = field(default_factory=dict)
    lots: dict[int, list[Ints]] = field(default_factory=dict)
    waste: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Flow:
    """What the products' best policies do on average."""

    value: Floats
    #: [route of the plant, period], dated when made.
    runs: Floats
    setups: Floats
    #: The stock [step, product, period] before each step's lot.
    before: Floats
    #: [product, period]: what is on hand at the end, and the variance of the stock once the lots have arrived.
    held: Floats
    variance: Floats


def steps_of(plant: Case, rows: Ints) -> Ints:
    """The products' routes [step, product] in the order in which they are decided, the slowest first; or -1."""
    routes = plant.routes
    own = np.flatnonzero(np.isin(routes.product, rows))
    own = own[np.lexsort((own, routes.lead_time[own], routes.product[own]))]
    rank = np.arange(len(own)) - np.searchsorted(routes.product[own], routes.product[own])
    steps = np.full((rank.max() + 1, len(rows)), -1)
    steps[-1 - rank, np.searchsorted(rows, routes.product[own])] = own
    return steps


def lots_of(plant: Case, steps: Ints, costs: Costs | None = None) -> list[Lots]:
    """For each step. A least total is kept only where one route must make all of it."""
    routes = plant.routes
    needed = plant.min_production[routes.product] * (np.bincount(routes.product) == 1)[routes.product, None]
    least, most = np.maximum(routes.min_lot, needed), allowed_lots(plant)
    most = np.where((most >= least * (1 - 1e-9)) & (most > 0), np.maximum(most, least), -1.0)
    unit, setup = (0 * least, 0 * least) if costs is None else costs[:2]
    terms = (least, 0.0), (most, -1.0), (needed * (most > 0), 0.0), (unit, 0.0), (setup, 0.0)
    dated = [np.vstack([shifted(term, routes.lead_time, none), np.full(plant.shape[1], none)]) for term, none in terms]
    return [Lots(dated[0][k], dated[1][k], dated[2][k] > 0, dated[3][k], dated[4][k]) for k in steps]


class RouteRecursion:
    def __init__(self, plant: Case, rows: Ints, case: Case, size: int, relaxed: bool = False) -> None:
        """`case` holds the `plant`'s products `rows` alone."""
        self.plant, self.rows, self.case, self.steps = plant, rows, case, steps_of(plant, rows)
        self.products = Products(case, case.base_demand)
        #: It gives the grid, the demand and all the costs of stock.
        self.base = Recursion(self.products, size, usual_cover(self.products)[0], relaxed)
        self._limits, step = [], self.base.grid.step[:, None]
        for routes, lots in zip(self.steps, lots_of(plant, self.steps), strict=True):
            own, least = np.flatnonzero(routes >= 0), np.ceil(lots.least / step - 0.25).astype(np.int64)
            most = np.maximum(np.floor(np.minimum(lots.most / step, 1e3 * size) + 0.25), np.maximum(least, 1))
            self._limits.append((own, least[own], most[own].astype(np.int64), lots.most[own] > 0, lots.forced[own]))

    def backward(self, costs: Costs, penalised: bool = True) -> Values:
        base, case, found, lead_time = self.base, self.case, Values(), self.plant.routes.lead_time
        unit, setup = (shifted(cost, lead_time, 0.0) for cost in costs[:2])
        step, nodes, holding = base.grid.step, np.arange(base.grid.size), case.holding_cost + costs.rent[self.rows]
        held, short = np.maximum(base.stocks, 0), np.maximum(-base.stocks, 0)
        values = case.salvage_value[:, None] * held - case.refund[:, None] * short
        for t in range(case.shape[1] - 1, -1, -1):
            failing, demand = self.products.shortage_cost[:, t], base.demands[t]
            closing = found.closing[t] = values - holding[:, t, None] * held - failing[:, None] * short
            below = np.where(case.lost, failing * step, closing[:, 1] - closing[:, 0])
            supplied = demand.mean(at_nodes(closing, demand.reached, below)) - base.window_costs[t]
            if base.ageing:
                found.waste[t] = base.ageing.charge(t, found.closing)
            values, found.stages[t], found.lots[t] = supplied - penalised * base.penalties[t], [supplied], []
            for routes, (own, least, most, allowed, forced) in zip(self.steps[::-1], self._limits[::-1], strict=True):
                cost = (unit[routes[own], t] * step[own])[:, None] * nodes + (found.waste[t][own] if found.waste else 0)
                lots, made = best_lots(values[own], cost, least[:, t, None], most[:, t, None])
                made -= setup[routes[own], t, None]
                makes = ((made > values[own]) & allowed[:, t, None]) | forced[:, t, None]
                values = values.copy()
                values[own] = np.where(makes, made, values[own])
                found.stages[t].insert(0, values)
                found.lots[t].insert(0, lots * makes)
        return found

    def forward(self, values: Values, decided: Floats | None = None) -> Flow:
        """From the opening stock. Given the runs [route] that are `decided` now, it follows only the next period's."""
        base, case, lead_time = self.base, self.case, self.plant.routes.lead_time
        (count, periods), size, step = case.shape, base.grid.size, base.grid.step
        place, nodes = case.initial_stock / step - base.grid.origin[:, 0], np.arange(size)
        chances = np.maximum(1 - np.abs(nodes - np.clip(place, 0, size - 1)[:, None]), 0)
        runs, setups = np.zeros((2, len(lead_time), periods))
        before, (held, variance) = np.zeros((len(self.steps), *case.shape)), np.zeros((2, *case.shape))
        again = np.zeros((count, periods + 1))
        for t in range(periods if decided is None else min(periods, int(lead_time[self.steps].max()) + 2)):
            opening, chances = chances, chances.copy()
            for j, (own, *_) in enumerate(self._limits):
                before[j, :, t] = (chances * base.stocks).sum(axis=1)
                routes, lots, there = self.steps[j, own], values.lots[t][j], chances[own]
                if decided is not None:
                    given = np.round(decided[routes] / step[own]).astype(np.int64)
                    lots = np.where((lead_time[routes] == t)[:, None], given[:, None], lots)
                runs[routes, t] = (there * lots).sum(axis=1) * step[own]
                setups[routes, t] = (there * (lots > 0)).sum(axis=1)
                cells = size * np.arange(len(own))[:, None] + np.minimum(nodes + lots, size - 1)
                chances[own] = np.bincount(cells.ravel(), there.ravel(), there.size).reshape(there.shape)
            variance[:, t] = (chances * base.stocks**2).sum(axis=1) - (chances * base.stocks).sum(axis=1) ** 2
            if base.ageing:
                base.ageing.make_good(again, t, opening, chances)
            chances = base.demands[t].spread(chances)
            held[:, t] = (chances * np.maximum(base.stocks, 0)).sum(axis=1)
        runs[self.steps[-1]] += again[:, :-1] * step[:, None]
        value = interpolated(values.stages[0][0], place[:, None])[:, 0]
        made = (np.maximum(shifted(flow, -lead_time, 0.0), 0) for flow in (runs, setups))
        return Flow(value, next(made), next(made), before, held, np.maximum(variance, 0))
