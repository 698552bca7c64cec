"""Tangent cuts for rules that hold expected stock or lost sales at almost 0.

Where sales are lost, stock on hand is at least G(Z) = Z + L(Z), and lost sales are at least L(Z). Far out in a tail
these are so flat that a plan may pass a rule by mere rounding and still move Z, and so profit, a long way. The rule's
multiplier is then too large for any solver. Its tangent there is a plain limit on Z, which has neither fault.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.components.base import TOLERANCE
from goodstock.models.errors import some
from goodstock.models.feasibility import STRICT
from goodstock.models.grids import Box
from goodstock.models.noise import Noise
from goodstock.models.types import Floats, Ints, Mask

#: A tail begins where the chance of leftover stock, or of a lost sale, is below this.
_CHANCE = 1e-4
#: The accounts cannot tell less than this share of a period's demand from 0.
_ROUNDING = 2e-15
SHARED_TAIL = "a rule holds a sum of stocks or lost sales at almost 0, where its best split cannot be found"


@dataclass(frozen=True, eq=False)
class Tails:
    """Terms of the user's rows, each with no room to leave its tail."""

    case: Case
    #: Each term's row, the side of the row that limits it (+1 for its upper limit), and the size of its coefficient.
    rows: Ints
    sides: Floats
    weights: Floats
    #: Its flat cell, and +1 for stock or -1 for lost sales.
    cells: Ints
    directions: Floats
    #: The most that it can be, in units of stock.
    room: Floats
    #: The share of that room that its cut allows.
    share: Floats | float = 1.0

    @cached_property
    def _noise(self) -> Noise:
        return self.case.noise.take(self.cells)

    @cached_property
    def _quantity(self) -> Floats:
        return self.case.scales.quantity[self.cells // self.case.shape[1]]

    @property
    def _rounding(self) -> Floats:
        return _ROUNDING * self._quantity

    def _slopes(self, z: Floats) -> Floats:
        below = self._noise.cdf(z)
        return np.maximum(np.where(self.directions > 0, below, 1 - below), 1e-16)

    def _plain(self, z: Floats) -> Floats:
        return self._noise.loss(z) + z * (self.directions > 0)

    def _exact(self, z: Floats) -> Floats:
        """Z + L(Z) is lost in its own rounding, so G is integrated over the quantiles below Z."""
        noise = self._noise
        chance = np.clip(noise.cdf(z), 1e-200, 1.0)
        nodes = zip(*np.polynomial.laguerre.laggauss(12), strict=True)
        left = chance * sum(weight * (z - noise.quantile(chance * np.exp(-node))) for node, weight in nodes)
        return np.where((self.directions > 0) & ~noise.discrete & (chance < 100 * _CHANCE), left, self._plain(z))

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        """The Z at which each term fills its room, and the term's slope there."""
        noise, rising, room = self._noise, self.directions > 0, np.maximum(self.share * self.room, self._rounding)
        outer, inner = noise.quantile(np.where(rising, 1e-30, 1 - 1e-16)), noise.quantile(0.5)
        outer = outer - self.directions * noise.spread
        for _ in range(60):
            over = self._plain(middle := (outer + inner) / 2) > room
            outer, inner = np.where(over, outer, middle), np.where(over, middle, inner)
        z = inner
        for _ in range(3):  # Newton's method on the logarithm, which is all but straight.
            term = np.maximum(self._exact(z), 1e-300)
            z = z - term / self._slopes(z) * np.log(term / room) * (rising & ~noise.discrete)
        # Bounded noise can keep a limit of 0 exactly.
        end = noise.quantile(np.where(rising, 0.0, 1.0))
        exact = (self.room < room) & (np.abs(z - end) < 1e-5 * noise.spread)
        return np.where(exact, end, z), self._slopes(z + self.directions * 1e-9 * noise.spread)

    def only(self, k: Mask) -> "Tails | None":
        places = self.rows[k], self.sides[k], self.weights[k], self.cells[k]
        return Tails(self.case, *places, self.directions[k], self.room[k]) if k.any() else None

    def without_roomy_sums(self) -> "Tails | None":
        """Where several terms share a room that is well above rounding, cuts only stall the interior method."""
        alone = np.bincount(self.rows)[self.rows] == 1
        return self.only(alone | (self.room < 10 * TOLERANCE * self._quantity))

    def cuts(self, stock: Ints, lost_sales: Ints, width: int) -> tuple[sparse.csr_array, Floats, Floats]:
        """A matrix and its limits, given each flat cell's columns. A cut is in its rule's units, so duals add."""
        (z, slopes), count = self._ends, len(self.rows)
        factors = self.sides * self.weights * self.directions * slopes
        places = np.tile(np.arange(count), 2), np.append(stock[self.cells], lost_sales[self.cells])
        matrix = sparse.csr_array((np.append(factors, -factors), places), (count, width))
        return matrix, np.where(self.sides < 0, factors * z, -np.inf), np.where(self.sides > 0, factors * z, np.inf)

    def spare(self, rows: int) -> Box:
        """How far to loosen each row's limits once it is cut. The model's loss levels off a hair above 0."""
        least = 1e3 * self._rounding
        hair = np.where((self.directions < 0) & (self.room < least), STRICT * self._quantity * self.weights, 0)
        return Box(*(np.bincount(self.rows, hair * (self.sides == side), rows) * 1.0 for side in (-1, 1)))

    def credited(self, duals: Floats, of_cuts: Floats) -> Floats:
        """The rows' duals, each with those of its cuts."""
        return duals + np.bincount(self.rows, of_cuts, len(duals))

    def _filled(self, net_stock: Floats) -> tuple[Floats, Floats]:
        """The share of its room that each term takes, and that all the terms of its row take."""
        allowance = 20 * TOLERANCE * np.sqrt(self.case.shape[1]) * self._quantity
        terms, rounding = self._exact(net_stock.flat[self.cells] - self.directions * allowance), self._rounding
        shares = np.maximum(terms - 2 * rounding, 0) / (self.room + rounding)
        limits = 2 * self.rows + (self.sides > 0)
        return shares, np.bincount(limits, shares)[limits].astype(float)

    def kept_by(self, net_stock: Floats) -> bool:
        """Each cut gives its term all the room of its row, so several together may still overfill it."""
        return bool((self._filled(net_stock)[1] <= 1 + 1e-6).all())

    def shared_out(self, net_stock: Floats) -> "Tails":
        """With each row's room divided as a plan would have it. These cuts give a plan, but no bound."""
        own, together = self._filled(net_stock)
        return replace(self, share=np.where(together > 1, 0.999 * own / np.maximum(together, 1), 1))

    def held(self, net_stock: Floats) -> Mask:
        """The terms that take a fair part of their room."""
        return self._exact(net_stock.flat[self.cells]) > 0.01 * np.maximum(self.room, self._rounding)

    def notices(self, net_stock: Floats) -> list[str]:
        """One, if the plan is held by a term whose last digits matter."""
        held = self.held(net_stock)
        products = np.unique(self.cells[held] // self.case.shape[1])
        if not products.size:
            return []
        names = some([labels.text(self.case.products[i]) for i in products])
        notice = (
            f"A rule holds expected stock or lost sales at almost 0 ({names}). Under uncertain demand its last digits "
            "decide the plan, and its shadow price holds only for a change far smaller than the limit itself."
        )
        if (held & (self.room < self._rounding)).any():
            notice += f" A limit below {_ROUNDING:g} of a period's demand is taken to allow that much."
        return [notice]


def find_tails(
    case: Case, matrix: sparse.csr_array, limits: Box, box: Box, stock: Ints, lost_sales: Ints
) -> Tails | None:
    """`box` holds the columns' bounds. `stock` and `lost_sales` give each flat cell's columns."""
    cells = np.flatnonzero(case.lost[:, None] & (case.noise.spread > 0))
    cell_of, direction = np.zeros(matrix.shape[1], np.intp), np.zeros(matrix.shape[1])
    lower, upper = box.low.copy(), box.high.copy()
    for columns, sign in ((stock, 1), (lost_sales, -1)):
        cell_of[columns[cells]], direction[columns[cells]] = cells, sign
        sold = columns[case.lost.repeat(case.shape[1])]
        lower[sold] = np.maximum(lower[sold], 0)
    upper[stock] = np.minimum(upper[stock], _most_supplied(case).ravel())

    entries, found = matrix.tocoo(), []
    row, column = entries.row, entries.col
    for side, limit in ((1.0, limits.high), (-1.0, limits.low)):
        weight = side * entries.data
        least = weight * np.where(weight > 0, lower[column], upper[column])
        spare = side * limit - np.bincount(row, least, len(limit))
        k = np.flatnonzero((weight > 0) & (direction[column] != 0) & np.isfinite(spare[row]))
        room, cell = np.maximum(spare[row[k]] + least[k], 0) / weight[k], cell_of[column[k]]
        terms = row[k], np.full(len(k), side), weight[k], cell, direction[column[k]], room
        found.append([each[room < _CHANCE * case.noise.spread.flat[cell]] for each in terms])
    tails = Tails(case, *map(np.concatenate, zip(*found, strict=True)))
    if not tails.rows.size:
        return None
    with np.errstate(all="ignore"):
        return tails.only(tails._ends[1] < _CHANCE)


def _most_supplied(case: Case) -> Floats:
    """All that can have reached stock by each period."""
    made = np.where((case.capacity_use.T > 0) @ (case.capacity + case.overtime_capacity <= 0), 0, case.max_production)
    return np.cumsum(case.on_arrival(made) + case.receipts, axis=1) + case.initial_stock[:, None]
