"""Discrete demand's loss is the greatest of some lines. Where they are many, a run holds only the likely ones.

Leaving a line out understates the loss. So a plan that lies on the true loss in every cell is the best of all. In the
same way, a run holds D >= 0 only for the products that a campaign seems able to take all demand from.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.noise import Family
from goodstock.models.noise.discrete import Poisson, Scenarios
from goodstock.models.types import Floats, Ints, Mask

#: The first run has the lines at these fractiles.
_FIRST = ndtr(np.array([-4.0, -3.0, *np.linspace(-2.4, 3.6, 19), 4.5, 6.0]))
#: Poisson demand with a greater sd has more likely values than that. Its first lines lie so far from a rough run's Z.
_WIDE, _AROUND = 4.0, np.array([-40, -12, -5, -3, -2, -1, 0, 1, 2, 3, 5, 12, 40])
#: A later one also has those this many atoms from where the last run ended.
_NEARBY = np.array([-100, -30, -10, -4, -2, -1, 0, 1, 2, 4, 10, 30, 100])
#: The loss may be understated by this share of a period's demand.
_ROUNDING = 1e-12
#: Demand is guarded from the start if so many times the campaigns' typical effects could take it all.
_LIKELY = 5.0


def _nearby(family: Family, stock: Floats) -> Floats:
    if not isinstance(family, Scenarios):  # Whole units.
        return stock[:, None] + _NEARBY * (np.abs(_NEARBY) <= 2 + family.spread[:, None] / 3)
    place = (family.values <= stock[:, None]).sum(axis=1)[:, None] - 1 + _NEARBY
    return np.take_along_axis(family.values, np.clip(place, 0, family.values.shape[1] - 1), axis=1)


class Kinks:
    """Lines L >= height - slope Z, in order of their flat `cells`. Those of slope 0 and 1 go without saying."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.cells: Ints = np.empty(0, np.int64)
        self.slope: Floats = np.empty(0)
        self.height: Floats = np.empty(0)
        self._groups = [group for group in case.noise.groups if group[1].discrete and group[1].spread.any()]
        #: The products that have any.
        self.products = np.zeros(case.shape[0], bool)
        #: Those whose demand has so many likely values that a first, rough run takes it to be normal.
        self.rough = np.zeros(case.shape[0], bool)
        for cells, family in self._groups:
            self.products[cells // case.shape[1]] = True
            if isinstance(family, Poisson):
                self.rough[cells[family.spread > _WIDE] // case.shape[1]] = True
        self.rough &= ~case.lost
        #: The products whose demand is kept from falling below 0.
        self.guarded = case.campaigns.lowered
        if self.guarded.any():
            table = case.campaigns
            effect = table.effect(table.goodwill(table.bounds.clip(_LIKELY * case.scales.campaigns[:, None])))
            self.guarded = self.guarded & (
                case.lost | (np.maximum(-table.lifts, 0) @ effect >= case.base_demand).any(axis=1)
            )
        for cells, family in self._of(~self.rough):
            if isinstance(family, Scenarios) and family.values.shape[1] <= len(_FIRST):
                self._add(cells, family, family.values)
            else:
                each = family.take(np.arange(len(cells)).repeat(len(_FIRST)))
                self._add(cells, family, each.quantile(np.tile(_FIRST, len(cells))).reshape(len(cells), -1))

    def _of(self, products: Mask) -> Iterator[tuple[Ints, Family]]:
        for cells, family in self._groups:
            if (own := np.flatnonzero(products[cells // self.case.shape[1]])).size:
                yield cells[own], family.take(own)

    def lay_around(self, stock: Floats) -> None:
        """Give the `rough` products their lines, around the Z at which the rough run ended."""
        for cells, family in self._of(self.rough):
            self._add(cells, family, np.nan_to_num(stock.flat[cells], posinf=0, neginf=0)[:, None] + _AROUND)
        self.rough = np.zeros_like(self.rough)

    def _add(self, cells: Ints, family: Family, points: Floats) -> None:
        """The lines to the right of some `points` [cell, any]."""
        points = np.sort(points, axis=1)
        owner, column = np.nonzero(np.diff(points, axis=1, prepend=-np.inf))
        slope, height = family.take(owner).line(points[owner, column])
        height = np.append(self.height, height)
        cells, slope = np.append(self.cells, cells[owner]), np.append(self.slope, slope)
        order = np.lexsort((slope, cells))
        order = order[(slope[order] > 1e-15) & (slope[order] < 1)]
        order = order[(np.diff(cells[order], prepend=-1) > 0) | (np.diff(slope[order], prepend=-1) > 0)]
        self.cells, self.slope, self.height = cells[order], slope[order], height[order]

    def pieces(self, rows: Ints) -> tuple[Floats, Floats]:
        """Some products' lines as a sum of chance x (level - Z)+: the levels and chances, [row, period, piece]."""
        periods = self.case.shape[1]
        cells = (rows[:, None] * periods + np.arange(periods)).ravel()
        first, end = np.searchsorted(self.cells, [cells, cells + 1])
        place = first[:, None] + np.arange((end - first).max() + 1)
        stated, place = place < end[:, None], np.minimum(place, len(self.cells))
        chances = np.diff(np.where(stated, np.append(self.slope, 1)[place], 1.0), axis=1, prepend=0)
        rises = np.diff(np.where(stated, np.append(self.height, 0)[place], 0.0), axis=1, prepend=0)
        levels = np.divide(rises, chances, out=np.zeros(chances.shape), where=chances > 0)
        return levels.reshape(len(rows), periods, -1), chances.reshape(len(rows), periods, -1)

    def guard(self, plan: Plan) -> bool:
        """If a plan takes more demand from a product than it has, guard all that could lose any."""
        case, table = self.case, self.case.campaigns
        if not (open_to_loss := table.lowered & ~self.guarded).any():
            return False
        demand = respond(case, plan.advertising)[1] + table.lift(plan.campaigns_of(case))
        if (demand[open_to_loss] >= 0).all():
            return False
        self.guarded = table.lowered
        return True

    def refine(self, stock: Floats, fractile: Floats) -> bool:
        """If the lines understate the loss at Z, add more near Z and near the fractile that the multipliers imply."""
        if not self._groups or not np.isfinite(stock + fractile).all():
            return False
        stock, size = stock.ravel(), self.case.scales.quantity.repeat(self.case.shape[1])
        stated, before = np.maximum(-stock, 0), len(self.cells)
        np.maximum.at(stated, self.cells, self.height - self.slope * stock[self.cells])
        if all((family.loss(stock[at]) - stated[at] <= _ROUNDING * size[at]).all() for at, family in self._groups):
            return False
        for cells, family in self._groups:
            asked = family.quantile(np.clip(fractile.flat[cells], 1e-14, 1 - 1e-14))
            self._add(cells, family, np.hstack([_nearby(family, stock[cells]), _nearby(family, asked)]))
        return len(self.cells) > before
