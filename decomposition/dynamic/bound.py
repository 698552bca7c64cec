"""A bound on the mean profit of every policy, at any prices of capacity that are not below 0.

A policy keeps capacity in every future, so also on average. Selling it the capacity at those prices can then only
raise its profit, and leaves each product on its own. A product is allowed all that any policy could do, and more:

- It decides in every period, and on the day that a lot arrives, at the prices of the period in which it is made.
- It chooses its own lift at a price, where it is advertised: see `advertising_bound.py`.
- It has no limits on stock or service.
- Where sales are lost, it may buy back any sale after seeing demand. That covers every `reserve`.
- Its stock has no ages, and it pays for the least waste that they would bring: see `ageing_bound.py`.

Each value function is replaced by one that is linear between nodes and lies above it at every stock at all.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from goodstock.decomposition.dynamic.advertising import least_demand
from goodstock.decomposition.dynamic.advertising_bound import ExtraSales, Transfers
from goodstock.decomposition.dynamic.ageing_bound import WasteBound
from goodstock.decomposition.dynamic.grid import Grid, Transition, at_nodes, interpolated, likely_range
from goodstock.decomposition.dynamic.products import Lots, Products
from goodstock.models.case import Case
from goodstock.models.types import Floats

#: A lot of more nodes than this is as good as unlimited.
_FAR = 1e15


def leftovers_beat_sales(products: Products) -> bool:
    """Whether a unit left over can earn more than one that meets demand. The bound assumes that none does."""
    case, failing = products.case, np.array(products.shortage_cost)
    failing[:, -1] += case.refund * ~case.lost
    checked = case.lost[:, None] | (np.arange(case.shape[1]) == case.shape[1] - 1)
    return bool((checked & (products.leftover_value[:, :-1] > failing)).any())


def upper_bound(
    case: Case, prices: Floats, size: int, routes: Sequence[Lots] = (), campaigns: Floats | None = None
) -> float:
    """On a grid of `size` nodes. A product's own advertising must be fixed, or have a linear response.

    In a plant a product may take a lot from each of its `routes`, and the case has the least cost of a unit on any.
    The policy's plan for the `campaigns` makes the bound tighter where they follow Hill curves.
    """
    products = Products(case, least_demand(case))
    transfers, ends = Transfers(products, prices, campaigns), likely_range(products)
    grid = _whole_grid(Products(case, products.demand + transfers.bends[:, :, -1]), size)
    routes = routes or [Lots(products.least, products.most, products.forced, *products.costs(prices))]
    extra = ExtraSales(transfers, grid)
    step, stocks = grid.step, grid.stocks(case.shape[1])
    values: Floats = stocks * np.where(stocks > 0, case.salvage_value[:, None], case.refund[:, None])
    # One more unit of stock is worth at least `kept`, and a unit of backlog costs at least `owed`. Above the grid the
    # values rise by `spare`, which is more than `kept` only where a unit can be written off.
    spare, kept, owed = case.salvage_value, case.salvage_value, case.refund
    waste = WasteBound(products, prices) if case.perishable.any() else None
    for t in range(case.shape[1] - 1, -1, -1):
        failing, revenue = products.shortage_cost[:, t], case.prices[:, t] * products.demand[:, t]
        closing: Floats = values - stocks * np.where(stocks > 0, case.holding_cost[:, t, None], -failing[:, None])
        below, spare, kept = (
            failing + owed * ~case.lost,
            spare - case.holding_cost[:, t],
            kept - case.holding_cost[:, t],
        )
        if waste:
            closing = waste.written_off(t, closing, stocks)
            spare, kept = np.maximum(spare, waste.refund[:, t]), kept - waste.rate(t)
        if case.lost.any():
            sold = failing[:, None] * stocks
            closing = np.where(case.lost[:, None], _best_from(closing - sold) + sold, closing)
        steepest = np.max([np.abs(np.diff(closing, axis=1)).max(axis=1) / step, np.abs(below), np.abs(spare)], axis=0)

        demand = Transition(products, grid, t, ends)
        # No stock s at the first node or below is worth more than `lowest_line` + `below` x s.
        net, near = closing - below[:, None] * stocks, np.arange(size) <= np.maximum(-demand.first, 0)[:, None]
        lowest_line = np.where(near, net, -np.inf).max(axis=1) + 2 * steepest * demand.cut_off
        lowest_line = np.minimum(lowest_line, net.max(axis=1)) + revenue - below * products.drain[:, t]
        # No stock s that the last node or a higher one can lead to is worth more than `line` + `spare` x s.
        line = (closing - spare[:, None] * stocks).max(axis=1)
        line += (
            np.maximum(spare - below, 0) * np.maximum(-demand.reached[:, size - 1], 0) * step
            + 2 * steepest * demand.cut_off
        )
        closing, stocks = at_nodes(closing, demand.reached, below * step, spare * step), grid.stocks(t)
        supplied = demand.mean(closing) + demand.allowance(closing) + (revenue + steepest * demand.cut_off)[:, None]
        supplied[:, -1] = np.maximum(supplied[:, -1], line + revenue + spare * (stocks[:, -1] - products.drain[:, t]))
        if waste:
            supplied -= waste.charge(t, stocks)
        spare = np.maximum(spare, extra.rates[:, t, -1])
        owed = kept = np.maximum(kept, extra.rates[:, t, -1])
        values = extra.added(t, supplied, stocks, lowest_line, below, spare)
        for lots in routes:
            values = _with_best_lot(lots, t, values, step, spare)
    opening = interpolated(values, (case.initial_stock / step - grid.origin[:, 0])[:, None])
    late = (case.unit_cost * products.too_late + case.setup_cost * (products.too_late > 0)).sum()
    late += waste.opening_charge if waste else 0.0
    # The transforms round at the size of the largest value.
    rounding = 1e-13 * case.shape[1] * np.abs(values).max(axis=1).sum()
    shared = products.capacity_value(prices) + transfers.value
    return float(opening.sum() + shared - late + rounding)


def _whole_grid(products: Products, size: int) -> Grid:
    """From the backlog if nothing were made, to the stock that would last to the end. Beyond it the bound is loose."""
    case, noise = products.case, products.noise
    margin = 4 * np.sqrt((noise.spread**2).sum(axis=1)) + noise.quantile(1 - 1e-5).max(axis=1)
    so_far = np.pad(np.cumsum(np.maximum(products.demand, 0), axis=1), ((0, 0), (1, 0)))
    owed = np.maximum(-case.initial_stock, 0) + margin
    low = -(so_far + owed[:, None]) * ~case.lost[:, None]
    return Grid.covering(products, low, np.maximum(so_far[:, -1] + margin, case.initial_stock) - low[:, 0], size)


def _best_from(values: Floats) -> Floats:
    """The greatest value at or after each node."""
    return np.maximum.accumulate(values[:, ::-1], axis=1)[:, ::-1]


def _with_best_lot(lots: Lots, t: int, supplied: Floats, step: Floats, spare: Floats) -> Floats:
    """The value of each opening stock, from that of each stock after the lot.

    The limits on a lot are rounded outwards to whole nodes. Any lot from a stock between nodes is then a mixture of
    allowed lots from the nodes on either side, so the lines between nodes stay above the true value.
    """
    size, unit, setup = supplied.shape[1], lots.unit[:, t], lots.setup[:, t]
    nodes, cost = np.arange(size), (unit * step)[:, None] * np.arange(size)
    least = np.floor(lots.least[:, t] / step + 1e-12).astype(np.int64)
    most = np.maximum(np.ceil(np.minimum(lots.most[:, t] / step, _FAR) - 1e-12).astype(np.int64), least)
    net, rise = supplied - cost, (spare - unit) * step
    rise[np.abs(rise) < 1e-13 * np.abs(unit) * step] = 0  # A transfer price that is the unit cost but for rounding.
    best = _best_from(net)
    for i in np.flatnonzero(most - least < size - 1):
        span = int(most[i] - least[i]) + 1
        best[i] = maximum_filter1d(net[i], span, mode="nearest", origin=-(span // 2))
    best = at_nodes(best, nodes + least[:, None], above=rise)
    if (rise > 0).any():
        best = np.maximum(best, at_nodes(net, nodes + most[:, None], above=rise))
    made = np.where(lots.most[:, t, None] > 0, best + cost - setup[:, None], -np.inf)
    return np.where(lots.forced[:, t, None], made, np.maximum(made, supplied))
