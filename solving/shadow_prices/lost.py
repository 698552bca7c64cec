"""The KKT conditions of the cells that lose sales.

The multiplier of ℓ >= L(Z) splits in two: `covering`, what a unit of stock saves, and `forgoing`, what a unit lost
saves. They stand as 1 - F(Z) to F(Z), anywhere between its two sides at a kink, and are 0 where there is a reserve.
"""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.solution import Multipliers
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.case.limits import LEAST_CHANCE
from goodstock.models.components.stock_flow import lost_beyond_demand
from goodstock.models.types import Floats, Mask

#: Something linear in the multipliers: its value now, and the least and most that optimality allows it.
Range = tuple[Floats, Floats | float, Floats | float]


class Losing(NamedTuple):
    """Each is [product, period], and is 0 where demand waits."""

    #: ρ
    turned_away: Range
    #: forgoing - (p + g + ρ - q): the gain from being let lose one more sale.
    service: Range
    #: covering + forgoing
    both: Range
    #: F covering - (1 - F) forgoing, with F just below Z and just above it.
    below: Range
    above: Range


class LostSales:
    def __init__(
        self,
        case: Case,
        accounts: Accounts,
        multipliers: Multipliers,
        carrying: Floats,
        held: tuple[Mask, Mask],
        near: Floats,
    ) -> None:
        """`held` is where stock touches its least and its most, and `near` is as close as counts for touching."""
        lost, net, step = case.lost[:, None], accounts.net_stock, near * case.noise.discrete
        #: F just below Z, and just above.
        self.fractiles = below, above = [case.noise.cdf(net + side * step) for side in (-1, 1)]
        emptied = lost & (accounts.demand + lost_beyond_demand(case, accounts.demand) - accounts.lost_sales <= near)
        served = lost & (case.bounds.most_lost - accounts.lost_sales <= near)
        selling_all = lost & (accounts.lost_sales - case.noise.loss(net) <= near)
        self.turned_away: Floats = np.maximum(multipliers.turned_away, 0) * emptied
        losing = (
            case.prices + case.backorder_cost + self.turned_away - multipliers.unit - multipliers.charges.lost_sales
        )

        forgoing = np.maximum(losing, 0)
        needed = np.maximum(carrying, 0) * ~held[0] * below / np.maximum(1 - below, 1e-12)
        forgoing = np.where(served, np.maximum(forgoing, needed), forgoing) * selling_all
        # No limit on stock holds Z where F is all but 0. There `forgoing` is only rounding, and tells nothing.
        least, most = (
            np.divide((1 - f) * forgoing, f, out=np.full(case.shape, unknown), where=f > LEAST_CHANCE / 2)
            for f, unknown in ((above, 0.0), (below, np.inf))
        )
        covering = np.where(held[0] | held[1], np.clip(carrying, least, most), carrying)
        self.covering: Floats = covering * selling_all

        def unless(free: Mask, end: float) -> Floats:
            return np.where(free, end, 0.0)

        kink = lost & (below < above)
        self.conditions = Losing(
            turned_away=(self.turned_away, 0.0, unless(emptied, np.inf)),
            service=((forgoing - losing) * lost, 0.0, unless(served, np.inf)),
            both=(self.covering + forgoing, 0.0, unless(selling_all, np.inf)),
            below=(below * self.covering - (1 - below) * forgoing, unless(kink, -np.inf), 0.0),
            above=(above * self.covering - (1 - above) * forgoing, 0.0, unless(kink, np.inf)),
        )
        #: Where q_t follows from q_{t+1}, if stock is free.
        self.ties: Mask = ~(emptied | served | kink)
        self.service_gain: Floats = np.maximum(forgoing - losing, 0) * served
