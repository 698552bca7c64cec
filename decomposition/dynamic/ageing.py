"""Shelf life in each product's dynamic program, which knows only the total stock. `ageing_bound.py` has the bound.

The oldest unit is sold first, so no later lot changes how much of a lot is wasted. Each lot can therefore be charged
for its waste when it is chosen. The program lets the wasted units stay in stock, and the charge takes back all that it
believes them to be worth there. A review knows the real ages, and leaves out the units that it expects to expire.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtr

from goodstock.decomposition.dynamic.grid import Grid, at_nodes, interpolated
from goodstock.decomposition.dynamic.products import Products
from goodstock.models.case import Case
from goodstock.models.components.expiry import fresh_stock, life_starts, waste_windows
from goodstock.models.noise import Noise
from goodstock.models.noise.surprises import window_sum
from goodstock.models.types import Floats, Ints


class Lifetimes:
    """The demand that a lot meets from its arrival to its expiry, with this `noise` by the period of expiry."""

    def __init__(self, products: Products, noise: Noise) -> None:
        self.products, self.noise = products, noise
        self.demand = window_sum(products.demand, life_starts(products.case))

    def expiring(self, t: int) -> tuple[Ints, Ints]:
        """The products whose lot of period t expires within the horizon, and the period in which it does."""
        case = self.products.case
        rows = np.flatnonzero(t + case.shelf_life <= case.shape[1])
        return rows, t + case.shelf_life[rows].astype(np.intp) - 1

    def surplus(self, t: int, stocks: Floats) -> tuple[Noise, Floats]:
        """For those products: the noise, and by how much each of some `stocks` [product, stock] passes that demand."""
        case, (rows, last) = self.products.case, self.expiring(t)
        surplus = stocks[rows] + (case.receipts[rows, t] - self.demand[rows, last])[:, None]
        cells = np.broadcast_to((rows * case.shape[1] + last)[:, None], surplus.shape)
        return self.noise.take(cells), surplus


class Ageing:
    def __init__(self, products: Products, grid: Grid, relaxed: bool) -> None:
        """If `relaxed`, a lot is decided on the day that it arrives, as in the bound."""
        case = self.case = products.case
        assert case.surprises is not None
        self.grid = grid
        self.lifetimes = Lifetimes(products, case.surprises.summed((life_starts if relaxed else waste_windows)(case)))
        #: By period, what each stock is expected to leave unsold when that period's lot expires: [product, node].
        self.unsold = []
        for t in range(case.shape[1]):
            noise, surplus = self.lifetimes.surplus(t, grid.stocks(t))
            self.unsold.append(np.maximum(surplus + noise.loss(surplus), 0) if surplus.size else surplus)

    def charge(self, t: int, closing: dict[int, Floats]) -> Floats:
        """[product, node]. A lot of period t is charged the rise in this. `closing` are the values from period t on."""
        grid, (rows, last) = self.grid, self.lifetimes.expiring(t)
        charge = np.zeros((len(grid.step), grid.size))
        if rows.size:
            values = np.array([closing[end][i] for i, end in zip(rows.tolist(), last.tolist(), strict=True)])
            held = at_nodes(values, np.arange(grid.size + 1) - grid.origin[rows, last + 1, None])
            worth = np.maximum(np.diff(held, axis=1) / grid.step[rows, None] + self.case.waste_cost[rows, None], 0)
            # The worth of what is unsold is a sum of hinges, and the mean of each is `unsold` at a lower node.
            kinks, length = np.diff(worth, axis=1, prepend=0.0), fft.next_fast_len(2 * grid.size, real=True)
            charge[rows] = fft.irfft(fft.rfft(kinks, length) * fft.rfft(self.unsold[t], length), length)[:, : grid.size]
        return charge

    def make_good(self, production: Floats, t: int, before: Floats, after: Floats) -> None:
        """Add the waste of period t's lot to the `production` that follows its expiry.

        `before` and `after` are the chances of each node without the lot and with it.
        """
        rows, last = self.lifetimes.expiring(t)
        waste = ((after[rows] - before[rows]) * self.unsold[t]).sum(axis=1) / self.grid.step[rows]
        again = last + 1 < self.case.shape[1]
        production[rows[again], last[again] + 1] += waste[again]


def charged(charge: Floats, grid: Grid, stocks: Floats) -> Floats:
    """A `charge` at any stocks [product, stock]."""
    return interpolated(charge, np.maximum(stocks / grid.step[:, None] - grid.origin[:, :1], 0))


def still_to_expire(case: Case, waste: Floats, arrival: Ints) -> Floats:
    """By product, the `waste` [product, period] of the older stock that is there at a lot's `arrival`."""
    age = np.arange(case.shape[1]) - arrival[:, None]
    return np.asarray((waste * ((age >= 0) & (age < case.shelf_life[:, None] - 1))).sum(axis=1))


def cover_of_expiring(case: Case, arrival: Ints, net: Floats, expiring: Floats) -> Floats:
    """What units that are expected to expire still earn, by guarding against a shortage in the period of `arrival`.

    `net` [product, lot] is the stock without them, less expected demand. The rate is that of `Recursion._window_cost`.
    """
    at, periods = (np.arange(case.shape[0]), arrival), case.shape[1]
    noise = case.noise.take(np.broadcast_to((at[0] * periods + arrival)[:, None], net.shape))
    saved = np.where(arrival == periods - 1, case.salvage_value, case.unit_cost[at])
    if_lost = np.maximum(case.backorder_cost[at] + case.prices[at] + case.holding_cost[at] - saved, 0)
    rate = np.where(case.lost, if_lost, case.backlog_cost[at])
    return rate[:, None] * (noise.loss(net) - noise.loss(net + expiring[:, None]))


def waste_avoided(products: Products, t: int, stock: Floats, arrivals: Floats, surprise: Floats) -> float:
    """About what period t's surprise saves in waste, then and later. Its mean is exactly 0, as `Policy.luck` needs."""
    case = products.case
    assert case.surprises is not None
    unsold = (
        stock[:, None] + np.cumsum((arrivals - products.demand)[:, t:], axis=1) - fresh_stock(case, arrivals)[:, t:]
    )
    spread = np.sqrt(np.maximum(np.cumsum(case.surprises.variance[:, t:], axis=1), 1e-200))
    later, now = ndtr(unsold / spread)[:, 1:].max(axis=1, initial=0), unsold[:, 0]
    expires = np.maximum(now - surprise, 0) - now - products.column(products.noise, t, 1).loss(now[:, None])[:, 0]
    worth = (case.unit_cost[:, t] + case.waste_cost) * case.perishable
    return float(worth @ (later * surprise - (1 - later) * expires))
