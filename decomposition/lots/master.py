"""The restricted master problem of the Dantzig-Wolfe decomposition: the best convex combination of the plans so far.

Its duals are the next multipliers to try, and are stabilised by the boxstep method. Each limit has two artificial
columns, which buy it at a little over its best multiplier so far and sell it at a little under. That keeps the
multipliers from swinging between extremes, and makes the program feasible from the start.

Money is in units of a typical product's turnover, and each limit is scaled so that its multiplier is about 1 or less.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from goodstock.decomposition.highs import new_highs, run
from goodstock.decomposition.lots.plans import OWN_LIMITS, SPEND
from goodstock.decomposition.lots.pricing import Plans, Pricing
from goodstock.models.types import Floats, Ints

_Status = highspy.HighsModelStatus
#: A long solve stops this often, in seconds, to see whether it is still wanted.
_SLICE = 0.7
_NONE = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)


class MasterSolution(NamedTuple):
    #: The objective, including the artificial columns.
    value: float
    weights: Floats
    #: The limits' duals, scaled; and the duals of the products' convexity rows, in money.
    multipliers: Floats
    convexity_duals: Floats
    #: The sum of the artificial columns. If it is 0, the solution keeps the limits and the box does not bind.
    artificial: float
    #: Overtime and the user's own variables, in the order of `Rules.others`.
    others: Floats


class Master:
    """One program at a time: `restart` begins another. It has rows for convexity, shared limits and own limits."""

    def __init__(self, pricing: Pricing) -> None:
        case = self._case = pricing.case
        scales, (products, periods) = case.scales, case.shape
        self.money, self._limits, self._watch = scales.money, pricing.limits, pricing.watch
        users = (case.capacity_use > 0) | (case.setup_time > 0)
        taken = case.capacity_use @ scales.quantity + case.setup_time.sum(axis=1)
        capacity = np.divide(users @ (scales.quantity * scales.unit_value), taken, out=0 * taken + 1, where=taken > 0)
        #: The shared limits that are finite, and the natural size of each one's multiplier.
        self.shared = np.flatnonzero(np.isfinite(pricing.limits))
        self._shared_units = np.concatenate([np.repeat(capacity, periods), np.ones(periods + 1)])[self.shared]
        # After the own limits comes the row in which a product's weights add up to 1.
        self._own_rows = np.full((products, OWN_LIMITS + 1, periods), -1)
        self._rules = rules = pricing.rules
        #: The program's row for each row of the rules, or -1. It begins with those of the shared limits.
        self._rule_rows = np.full(len(rules.limits), -1)
        self._shared_rows = self._rule_rows[: rules.shared]
        self._other_entries, self._all_rule_entries = rules.other_matrix.tocoo(), rules.matrix.tocoo()
        self._on_rules: sparse.csr_array | None = None
        # Overtime and the user's own variables are in units that make their largest entry 1.
        units = np.append(np.zeros(rules.shared), [] if rules.empty else rules.units[rules.shared :])
        units[self.shared], largest = self._shared_units, np.zeros(len(rules.others))
        entries = self._other_entries
        np.maximum.at(largest, entries.col, np.abs(entries.data) * units[entries.row] / self.money)
        self._other_units = 1 / np.where(largest > 0, largest, np.abs(rules.other_gain) / self.money + 1e-9)
        self._highs = new_highs(presolve="off", simplex_strategy=4, threads=1)

    def restart(self, chosen: Ints, share: float, own: Ints) -> None:
        """For some products, which have a share of the shared limits. `own` is as in `add_own`."""
        highs, rules, count = self._highs, self._rules, len(chosen)
        highs.clearModel()
        self._products, self.own, self.units = count, own[:0], self._shared_units
        self._own_rows[:] = self._rule_rows[:] = -1
        self._constant, self._on_rules = share * rules.constant, None
        self._own_rows[chosen, OWN_LIMITS, 0] = np.arange(count)
        self._shared_rows[self.shared] = count + np.arange(len(self.shared))
        self._scale = np.concatenate([np.ones(count), self.units / self.money])
        upper = np.concatenate([np.ones(count), share * self._limits[self.shared]]) * self._scale
        lower = np.where(np.arange(len(upper)) < count, 1, -np.inf)
        highs.addRows(len(upper), lower, upper, 0, np.zeros(len(upper), np.int32), *_NONE[1:])
        self._width, self._buying, self._columns = 0, own[:0], own[:0]
        self.plans = Plans(own[:0], np.zeros((0, 0, 0)), np.zeros(0))
        if others := len(rules.others):  # They are the first columns.
            units, entries = self._other_units, self._others().tocsc()
            low, high = (share * end / units for end in rules.other_bounds)
            cost = -rules.other_gain * units / self.money
            highs.addCols(others, cost, low, high, entries.nnz, entries.indptr[:-1], entries.indices, entries.data)
            self._width = others
        self._add_artificials(self._shared_rows[self.shared])
        self.add_own(own)

    def _others(self) -> sparse.coo_array:
        """The columns of overtime and of the user's own variables."""
        entries = self._other_entries
        kept = self._rule_rows[entries.row] >= 0
        rows, columns = self._rule_rows[entries.row[kept]], entries.col[kept]
        amounts = entries.data[kept] * self._scale[rows] * self._other_units[columns]
        return sparse.coo_array((amounts, (rows, columns)), (len(self._scale), len(self._other_units)))

    def _add_artificials(self, rows: Ints) -> None:
        """Add a column that buys each of some limits, followed by one that sells it."""
        both, count = np.repeat(rows, 2).astype(np.int32), 2 * len(rows)
        start, signs, zeros = np.arange(count, dtype=np.int32), np.tile([-1.0, 1.0], len(rows)), np.zeros(count)
        self._highs.addCols(count, zeros, zeros, np.full(count, np.inf), count, start, both, signs)
        self._buying = np.concatenate([self._buying, self._width + start[::2]])
        self._width += count

    def add_own(self, own: Ints) -> None:
        """Rows for own limits, flat in [product, limit, period], and for the user's rows, which come after those."""
        if not own.size:
            return
        products, periods = self._case.shape
        rows, (units, upper) = len(self._scale) + np.arange(len(own)), np.zeros((2, len(own)))
        rules, users = self._rules, own >= (count := products * OWN_LIMITS * periods)
        place = np.unravel_index(own[~users], (products, OWN_LIMITS, periods))
        self._own_rows[place], units[~users] = rows[~users], self._case.scales.unit_value[place[0]]
        if (theirs := own[users] - count + rules.shared).size:
            self._rule_rows[theirs], units[users], upper[users] = rows[users], rules.units[theirs], rules.limits[theirs]
        self.own, self.units = np.concatenate([self.own, own]), np.concatenate([self.units, units])
        self._scale = np.concatenate([self._scale, units / self.money])
        start, index, value, self._on_rules = np.zeros(len(own), np.int32), *_NONE[1:], None
        blocks = [self._others()] if theirs.size and rules.others.size else []
        columns = np.append(np.arange(len(rules.others) * len(blocks)), self._columns)
        if self._columns.size:
            blocks.append(sparse.csc_array(self._entries(self.plans)[::-1], (len(self._scale), len(self._columns))))
        if blocks:
            new = sparse.hstack(blocks, format="csr")[rows[0] :]
            start, index, value = new.indptr[:-1], columns[new.indices].astype(np.int32), new.data
        upper *= self._scale[rows]
        self._highs.addRows(len(own), np.full(len(own), -np.inf), upper, len(value), start, index, value)
        self._add_artificials(rows)

    def _entries(self, plans: Plans) -> tuple[Ints, Ints, Floats]:
        """The plans' columns as a compressed sparse matrix. A limit whose row is -1 is not in the program."""
        count, spend, own = len(plans.profit), plans.rows[:, SPEND], plans.rows[:, :OWN_LIMITS]
        loads, ones = plans.loads(self._case).reshape(count, -1), np.ones((count, 1))
        amounts = np.hstack([loads, spend, spend.sum(axis=1, keepdims=True), own.reshape(count, -1), ones])
        index, shared = np.empty(amounts.shape, np.int32), len(self._shared_rows)
        index[:, :shared] = self._shared_rows
        index[:, shared:] = self._own_rows[plans.product].reshape(count, -1)[:, : amounts.shape[1] - shared]
        amounts *= self._scale[index]
        kept = (index >= 0) & (np.abs(amounts) > 1e-9)
        start, index, value = np.append(0, kept.sum(axis=1).cumsum()).astype(np.int32), index[kept], amounts[kept]
        if self._all_rule_entries.nnz and self._on_rules is None:
            self._on_rules = self._rule_entries()
        if self._on_rules is None or not self._on_rules.nnz:
            return start, index, value
        both = sparse.csr_array((value, index, start), (count, len(self._scale)))
        both += self._rules.points(plans.product, plans.rows) @ self._on_rules
        return both.indptr.astype(np.int32), both.indices.astype(np.int32), both.data

    def _rule_entries(self) -> sparse.csr_array:
        """[column of the extension, row]: the user's terms in the rows that the program has."""
        entries = self._all_rule_entries
        kept = self._rule_rows[entries.row] >= 0
        rows, shape = self._rule_rows[entries.row[kept]], (entries.shape[1], len(self._scale))
        return sparse.csr_array((entries.data[kept] * self._scale[rows], (entries.col[kept], rows)), shape)

    def add(self, plans: Plans) -> None:
        if not (count := len(plans.profit)):
            return
        start, index, value = self._entries(plans)
        free = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, -plans.profit / self.money, *free, len(value), start[:-1], index, value)
        self.plans = self.plans.join(plans) if self._columns.size else plans
        self._columns = np.concatenate([self._columns, np.arange(self._width, self._width + count)])
        self._width += count

    def gains(self, plans: Plans, multipliers: Floats) -> Floats:
        """Each plan's profit less its use of the limits at some scaled multipliers, in money."""
        # A limit that has no row takes the last of these, which is 0.
        prices, rules = np.concatenate([np.zeros(self._products), multipliers * self.units, [0]]), self._rules
        capacity, spend, total = np.split(prices[self._shared_rows], [self._case.capacity.size, -1])
        charged = plans.loads(self._case).reshape(-1, len(capacity)) @ capacity + plans.rows[:, SPEND] @ (spend + total)
        own = prices[self._own_rows[plans.product, :OWN_LIMITS]]
        charged += np.einsum("plt,plt->p", plans.rows[:, :OWN_LIMITS], own)
        if not rules.empty:
            charged += rules.worth(plans.product, plans.rows, rules.charges(prices[self._rule_rows]))
        return np.asarray(plans.profit - charged)

    def _run(self, seconds: float) -> highspy.HighsModelStatus:
        highs = self._highs
        end = highs.getRunTime() + seconds  # The limit counts all the runs so far.
        while True:
            highs.setOptionValue("time_limit", min(highs.getRunTime() + _SLICE, end))
            run(highs)
            if highs.getModelStatus() != _Status.kTimeLimit or highs.getRunTime() >= end or self._watch.expired:
                return highs.getModelStatus()

    def solve(self, centre: Floats, radius: float, seconds: float) -> MasterSolution | None:
        """Solve with the duals within `radius` of the `centre`. Returns None if HiGHS fails or runs out of time."""
        highs, floor = self._highs, np.maximum(centre - radius, 0)
        artificials = np.concatenate([self._buying, self._buying + 1]).astype(np.int32)
        highs.changeColsCost(len(artificials), artificials, np.concatenate([centre + radius, -floor]))
        if self._run(seconds) not in (_Status.kOptimal, _Status.kTimeLimit):
            highs.clearSolver()  # Its basis may have gone bad.
            self._run(seconds)
        if highs.getModelStatus() != _Status.kOptimal:
            return None
        solution = highs.getSolution()
        values, duals = np.array(solution.col_value), -np.array(solution.row_dual)
        artificial = values[self._buying].sum() + values[self._buying + 1] @ (floor > 0)
        multipliers, convexity_duals = np.maximum(duals[self._products :], 0), self.money * duals[: self._products]
        return MasterSolution(
            self._constant - self.money * highs.getObjectiveValue(),
            values[self._columns],
            multipliers,
            convexity_duals,
            float(artificial),
            values[: len(self._other_units)] * self._other_units,
        )
