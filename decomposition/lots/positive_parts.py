"""Variables of the user's that stand for the positive part of one product's stock, such as the space that it takes.

Such a variable v has a lower bound and one row v >= a Z + b, and everywhere else it is best as small as it can be. So
it is the greater of the two, which each plan can work out for itself. That spares the master problem a row for every
cell. It also tightens the bound, since one plan's backlog no longer cancels the stock of another that it is mixed with.

A charge on v is convex and piecewise linear in Z, so the subproblem takes it as one more kink in the cost of backlog.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_extension import IN_EQUATIONS, LinearExtension
from goodstock.decomposition.lots.lines import HEIGHT, KINK, TAIL, Lines
from goodstock.models.components.lot_limits import far_lots
from goodstock.models.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class PositiveParts:
    """Each is v = floor + max(slope (Z - kink), 0). Those of one cell have the same kink."""

    #: The variable's column, the row that defines it, and the flat cell of its stock.
    column: Ints
    row: Ints
    cell: Ints
    floor: Floats
    slope: Floats
    kink: Floats

    def __len__(self) -> int:
        return len(self.column)

    def values(self, which: Ints, stock: Floats) -> Floats:
        return np.asarray(self.floor[which] + np.maximum(self.slope[which] * (stock - self.kink[which]), 0))

    def split(self, charges: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats, Floats]:
        """By cell, some charges on the variables as a constant, a charge on Z, and one on max(kink - Z, 0)."""
        rising = np.maximum(self.slope, 0)
        terms = self.floor - rising * self.kink, rising, np.abs(self.slope)
        sums = (np.bincount(self.cell, charges * term, shape[0] * shape[1]) for term in terms)
        constant, on_stock, below = (1.0 * total.reshape(shape) for total in sums)
        return constant, on_stock, below


def find_positive_parts(
    extension: LinearExtension, matrix: sparse.csr_array, limits: Floats, gain: Floats, first: int
) -> PositiveParts:
    """Among the rows matrix @ point <= limits, from the `first` on. Profit gains `gain` @ point."""
    own, stock, periods = extension.columns["own"], extension.columns["stock"], extension.case.shape[1]
    matrix = matrix.sorted_indices()
    row = first + np.flatnonzero(np.diff(matrix.indptr)[first:] == 2)
    at = matrix.indptr[row]
    cell, column, on_stock, on_own = matrix.indices[at], matrix.indices[at + 1], matrix.data[at], matrix.data[at + 1]
    # Anywhere else, a larger value must not earn anything, help to keep a row, or move a stock.
    helps = np.bincount(matrix.indices[matrix.data < 0], minlength=len(gain)) + (gain > 0)
    for name in extension.sums.keys() & IN_EQUATIONS:
        helps[extension.sums[name].matrix.indices] += 1
    floor = extension.bounds.low[column]
    fits = (stock.start <= cell) & (cell < stock.stop) & (column >= own.start) & (on_stock != 0) & (on_own < 0)
    fits &= (helps[column] == 1) & np.isfinite(floor)
    fits[fits] = ~extension.case.lost[(cell[fits] - stock.start) // periods]
    row, cell, column, floor = row[fits], cell[fits] - stock.start, column[fits], floor[fits]
    slope, kink = -on_stock[fits] / on_own[fits], (limits[row] - on_own[fits] * floor) / on_stock[fits]
    _, leader, group = np.unique(cell, return_index=True, return_inverse=True)
    # The terms of a kink far beyond any stock would cancel, and leave only their rounding.
    same = (kink == kink[leader][group]) & (np.abs(kink) <= far_lots(extension.case)[cell // periods])
    return PositiveParts(column[same], row[same], cell[same], floor[same], slope[same], kink[same])


class KinkedLines:
    """The tangents under the loss, with the kinks of some positive parts among their own."""

    def __init__(self, lines: Lines, backlog_cost: Floats, parts: PositiveParts) -> None:
        cells, first = np.unique(parts.cell, return_index=True)
        self.at = at = np.divmod(cells, backlog_cost.shape[1])
        self.kink = kink = parts.kink[first]
        self.lines = table, kinks = Lines(np.pad(lines.table, [(0, 0)] * 3 + [(0, 1)]), lines.kinks.copy())
        # The line in force at the new kink becomes two, one on each side of it.
        order = np.arange(table.shape[3])
        before = ((table[at][:, KINK] < kink[:, None]) & (order < kinks[at][:, None])).sum(axis=1)
        self._left = 1.0 * (order <= before[:, None])
        split = np.take_along_axis(table[at], (order - (order > before[:, None]))[:, None], axis=2)
        split[np.arange(len(cells)), KINK, before] = kink
        table[at], kinks[at] = split, kinks[at] + 1
        self._tail, self._height, self._cost = split[:, TAIL].copy(), split[:, HEIGHT].copy(), backlog_cost[at]

    def charge(self, below: Floats, backlog_cost: Floats) -> None:
        """Make `backlog_cost` times the lines the case's own cost of backlog, plus `below` times max(kink - Z, 0)."""
        backlog_cost[self.at] = total = self._cost + below[self.at]
        share = np.divide(below[self.at], total, out=np.zeros(len(total)), where=total > 0)[:, None]
        left, rest = share * self._left, 1 - share
        product, period = self.at
        self.lines.table[product, period, TAIL] = rest * self._tail + left
        self.lines.table[product, period, HEIGHT] = rest * self._height + left * self.kink[:, None]

    def shortfall(self, below: Floats, chosen: Ints, stock: Floats) -> Floats:
        """What `charge` adds to the cost of some products' plans."""
        kinks = np.zeros(below.shape)
        kinks[self.at] = self.kink
        return np.asarray((below[chosen] * np.maximum(kinks[chosen] - stock, 0)).sum(axis=1))
