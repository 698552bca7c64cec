"""A user's linear extension, as the master problem and the pricing subproblems take it.

Each side of a user's row is one more limit with a multiplier, after the shared ones. A multiplier only shifts the
products' costs. Overtime and the user's own variables belong to no product, and are columns of the master problem.
The exceptions are a purchase and the positive part of a stock, each of which goes with its product's plans.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_extension import LinearExtension
from goodstock.decomposition.lots import plans as p
from goodstock.decomposition.lots.positive_parts import find_positive_parts
from goodstock.decomposition.lots.supply import read_supply
from goodstock.decomposition.subproblems import goodwill_costate
from goodstock.models.components.base import TOLERANCE
from goodstock.models.grids import Box
from goodstock.models.types import Floats, Ints, Mask

#: The row of a plan that holds each variable.
_ROWS = {
    "production": p.PRODUCTION, "advertising": p.ADVERTISING, "goodwill": p.GOODWILL, "demand": p.DEMAND,
    "stock": p.STOCK, "lost_sales": p.LOST_SALES, "setup": p.SET_UP,
}  # fmt: skip
#: The row of the costs that takes the charge on each. That on goodwill is passed on to advertising.
_COSTS = {
    "production": p.PER_UNIT, "setup": p.PER_SET_UP, "advertising": p.ON_ADVERTISING, "demand": p.ON_DEMAND,
    "stock": p.ON_STOCK, "lost_sales": p.ON_LOST_SALES,
}  # fmt: skip


def ruled_setups(extension: LinearExtension) -> Mask:
    """[product, period]: the set-ups that are in a row or a term of the user's, and so may be wanted for themselves."""
    return extension.part(extension.in_use, "setup")


def _with_setups(
    extension: LinearExtension, matrix: sparse.csr_array, limits: Floats
) -> tuple[sparse.csr_array, Floats, Floats]:
    """Tighten the rows matrix @ point <= limits that only a lot can break, so that their room comes with its set-up.

    For example, x_t - x_{t-1} <= R becomes x_t - x_{t-1} <= R y_t. That excludes no plan, but many mixtures of plans.
    It also returns the largest lots that keep those rows whatever their other terms are, where they have any.
    """
    entries, (low, high), made = matrix.tocoo(), extension.bounds, extension.columns["production"]
    lots = (entries.data > 0) & (made.start <= entries.col) & (entries.col < made.stop)
    row, column, weight = entries.row[~lots], entries.col[~lots], entries.data[~lots]
    rest = np.bincount(row, weight * np.where(weight > 0, high[column], low[column]), len(limits))
    single = np.bincount(entries.row[lots], minlength=len(limits)) == 1
    lots &= (single & np.isfinite(rest) & (rest < limits))[entries.row]
    row, cell, limits = entries.row[lots], entries.col[lots] - made.start, limits.copy()
    room, safe = limits[row] - rest[row], np.full(extension.case.unit_cost.size, np.inf)
    np.minimum.at(safe, cell, np.where(np.diff(matrix.indptr)[row] > 1, room / entries.data[lots], np.inf))
    on_setups = sparse.csr_array((room, (row, extension.columns["setup"].start + cell)), matrix.shape)
    limits[row] = rest[row]
    return sparse.csr_array(matrix - on_setups), limits, safe.reshape(extension.case.shape)


class Rules:
    """matrix @ point <= limits, and profit gains `gain` @ point + `constant`. The equations may have no terms."""

    def __init__(self, extension: LinearExtension) -> None:
        self.extension, case = extension, extension.case
        cells, periods = case.capacity.size, case.shape[1]
        use, spend = extension.added("resource_use", cells), extension.added("period_spend", periods)
        profit, spent = extension.added("profit", 1), sparse.csr_array(np.ones((1, periods))) @ spend.matrix
        high, low = np.isfinite(extension.high), np.isfinite(extension.low)
        sides = sparse.vstack([extension.matrix[high], -extension.matrix[low]], format="csr")
        ends = np.append(extension.high[high], -extension.low[low])
        sides, ends, self.safe_lots = _with_setups(extension, sides, ends)
        #: In the rows of the shared limits, it has only the user's terms.
        self.matrix = sparse.vstack([use.matrix, spend.matrix, spent, sides], format="csr")
        self.shared = cells + periods + 1
        budgets = np.append(case.ad_budget - spend.constant, case.total_ad_budget - spend.constant.sum())
        self.limits = np.concatenate([case.capacity.ravel() - use.constant, budgets, ends])
        self.gain = (profit.matrix - spent).toarray().ravel()
        self.constant = float(profit.constant.sum() - spend.constant.sum())
        self.empty = not (extension.sums or len(extension.low))
        supply = read_supply(extension)
        assert not isinstance(supply, str), "Such an extension is refused."
        self.supply, self._buys = supply, supply.column >= 0
        self.parts = parts = find_positive_parts(extension, self.matrix, self.limits, self.gain, self.shared)
        if len(parts):  # Each keeps its own row by itself, so that row is left to hold its upper bound.
            bounding = sparse.csr_array((np.ones(len(parts)), (parts.row, parts.column)), self.matrix.shape)
            others = sparse.diags_array(1.0 * (np.diff(bounding.indptr) == 0))
            self.matrix = sparse.csr_array(others @ self.matrix + bounding)
            self.matrix.eliminate_zeros()
            self.limits[parts.row] = extension.bounds.high[parts.column]
        self._transposed = sparse.csr_array(self.matrix.T)

        # A plan's variables that are in any row or term. Purchases follow, and then the positive parts.
        in_use = extension.vector() + (np.diff(self._transposed.indptr) > 0) + (self.gain != 0)
        names = [name for name in _ROWS if extension.part(in_use, name).any()]
        self._rows, column = [_ROWS[name] for name in names], np.arange(len(self.gain))
        by_cell = np.argsort(parts.cell, kind="stable")
        rank = np.arange(len(parts)) - np.searchsorted(parts.cell[by_cell], parts.cell[by_cell])
        self._part_at = np.full((case.shape[0], rank.max(initial=-1) + 1, periods), -1)
        self._part_at[parts.cell[by_cell] // periods, rank, parts.cell[by_cell] % periods] = by_cell
        named = [extension.part(column, name)[:, None] for name in names]
        named += [np.maximum(supply.column, 0)[:, None]] * bool(self._buys.any())
        self._columns = np.concatenate([*named, parts.column[self._part_at]], axis=1)

        # The columns that belong to no product, with overtime's own cost and capacity.
        open_ = extension.vector(overtime=case.overtime_capacity > 0, own=extension.uses_own) > 0
        open_[parts.column] = open_[supply.column[self._buys]] = False
        self.others = np.flatnonzero(open_)
        overtime = sparse.eye_array(len(self.limits), len(open_), k=extension.columns["overtime"].start, format="csr")
        overtime = sparse.diags_array(1.0 * (np.arange(len(self.limits)) < cells)) @ overtime
        self.other_matrix = sparse.csr_array((self.matrix - overtime)[:, self.others])
        self._other_transposed = sparse.csr_array(self.other_matrix.T)
        self.other_gain = (self.gain - extension.vector(overtime=case.overtime_cost))[self.others]
        self.other_bounds = Box(*(end[self.others] for end in extension.implied))

    @cached_property
    def _reach(self) -> Floats:
        """The typical size of each row's terms together."""
        reach = abs(self.matrix) @ self.extension.size
        return np.where(reach > 0, reach, 1.0)

    @cached_property
    def units(self) -> Floats:
        """The natural size of each row's multiplier: the money that its variables bear on, over their reach."""
        money = (self.matrix != 0) @ self.extension.money
        return np.where(money > 0, money, self.extension.case.scales.money) / self._reach

    def points(self, product: Ints, rows: Floats) -> sparse.csr_array:
        """[plan, column]: each plan's variables, as far as any row or term has them."""
        values, columns = self._variables(product, rows)
        first = values.shape[1] * np.arange(len(product) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), first), (len(product), len(self.gain)))

    def mix(self, product: Ints, rows: Floats, weights: Floats) -> Floats:
        """The point of a weighted sum of plans."""
        values, columns = self._variables(product, rows)
        return np.bincount(columns.ravel(), (weights[:, None] * values).ravel(), len(self.gain)).astype(float)

    def worth(self, product: Ints, rows: Floats, rates: Floats) -> Floats:
        """Of each plan's variables, at some rate on each column."""
        values, columns = self._variables(product, rows)
        return np.asarray((values * rates[columns]).sum(axis=1))

    def _variables(self, product: Ints, rows: Floats) -> tuple[Floats, Ints]:
        """[plan, variable]: the values and their columns. What a cell lacks is 0, in some other column."""
        values, shape = rows[:, self._rows], (len(product), self._columns[0].size)
        if self._buys.any():
            bought = (self.supply.least[product] + rows[:, p.BOUGHT]) / self.supply.factor[product]
            values = np.concatenate([values, bought[:, None]], axis=1)
        if len(self.parts):
            which = self._part_at[product]
            values = np.concatenate([values, self.parts.values(which, rows[:, None, p.STOCK]) * (which >= 0)], axis=1)
        return values.reshape(shape), self._columns[product].reshape(shape)

    def charges(self, multipliers: Floats) -> Floats:
        """What some multipliers charge for a unit of each column."""
        return np.asarray(self._transposed @ multipliers)

    def broken(self, point: Floats) -> Mask:
        """Which of the user's rows a point breaks."""
        return (self.matrix @ point - self.limits > TOLERANCE * self._reach)[self.shared :]

    def value(self, multipliers: Floats) -> float:
        """The Lagrangian's terms that belong to no product. Each such column is at the bound that it favours."""
        priced, gain = multipliers > 0, self.other_gain - self._other_transposed @ multipliers
        best = np.where(gain > 0, self.other_bounds.high, self.other_bounds.low)
        return self.constant + float(multipliers[priced] @ self.limits[priced] + gain @ best)

    def charge(self, costs: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Add to the products' `costs`, and make them those of a unit that arrives.

        Returns what each product pays whatever its plan, and the charges at the kinks of the positive parts.
        """
        extension, case = self.extension, self.extension.case
        if self.empty:
            return np.zeros(case.shape[0]), np.zeros(case.shape)
        charges = self.charges(multipliers) - self.gain
        for name, row in _COSTS.items():
            costs[:, row] += extension.part(charges, name)
        carried = goodwill_costate(case, extension.part(charges, "goodwill"))
        costs[:, p.ON_ADVERTISING] += carried
        fixed, on_stock, below = self.parts.split(charges[self.parts.column], case.shape)
        costs[:, p.ON_STOCK] += on_stock
        costs[:, p.PER_UNIT] /= self.supply.yields
        costs[:, p.ON_BOUGHT] = self._buys * charges[self.supply.column] / self.supply.factor
        fixed += costs[:, p.ON_BOUGHT] * self.supply.least
        return fixed.sum(axis=1) + carried[:, 0] * (1 - case.goodwill_decay) * case.initial_goodwill, below
