"""The pricing subproblems. At any multipliers they give an upper bound on profit, and one plan for each product.

Capacity and the budgets are relaxed with multipliers. So are a product's own limits on its lots, which no single cycle
can check, since a lot's size depends on the cycle before it too. Its stock limits are kept within each cycle, and may
have multipliers as well.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from goodstock.decomposition.dual_safeguards import without_far_limits
from goodstock.decomposition.interior.team import cores
from goodstock.decomposition.linear_extension import LinearExtension
from goodstock.decomposition.lots.cycles import BACKLOG
from goodstock.decomposition.lots.lines import find_lines
from goodstock.decomposition.lots.paths import best_paths
from goodstock.decomposition.lots.plans import (
    AD_FACTOR,
    CLOSED,
    COST_ROWS,
    FORCED,
    FREE,
    GOODWILL,
    PER_SET_UP,
    PER_UNIT,
    PLAN_ROWS,
    PRODUCTION,
    SET_UP,
    STOCK,
)
from goodstock.decomposition.lots.positive_parts import KinkedLines
from goodstock.decomposition.lots.rules import Rules, ruled_setups
from goodstock.decomposition.lots.supply import Supply
from goodstock.decomposition.solution import Monitor
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lot_limits import allowed_lots, far_lots, largest_lots
from goodstock.models.components.stock_flow import lost_beyond_demand
from goodstock.models.grids import Box
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats, Ints

#: In products x periods³: the least work that justifies a thread, and the most between two looks at the clock.
_LEAST_FOR_A_THREAD, _BATCH = 100_000, 4_000_000


class Plans(NamedTuple):
    """Columns of the master problem, each a plan for one product. They may break the relaxed limits."""

    product: Ints
    #: [plan, row, period], with the rows of `plans`.
    rows: Floats
    profit: Floats

    def take(self, which: np.ndarray) -> "Plans":
        return Plans(self.product[which], self.rows[which], self.profit[which])

    def loads(self, case: Case) -> Floats:
        """[plan, resource, period]: the capacity that each plan's lots and set-ups take."""
        making = case.capacity_use.T[self.product, :, None] * self.rows[:, None, PRODUCTION]
        return making + case.setup_time.T[self.product, :, None] * self.rows[:, None, SET_UP]

    def join(self, more: "Plans") -> "Plans":
        return Plans._make(np.concatenate(pair) for pair in zip(self, more, strict=True))


def _least_sold(case: Case, least_demand: Floats) -> Floats:
    if not case.lost.any():
        return least_demand
    sold = np.maximum(least_demand - case.bounds.most_lost, -lost_beyond_demand(case))
    return np.where(case.lost[:, None], sold, least_demand)


def _cycle_ends(case: Case, stock: Box, supply: Supply) -> Ints:
    """For each period, and then for the opening stock, the first period that stock from then cannot see through."""
    products, periods = case.shape
    ends = np.full((products, periods + 1), periods)
    if np.isinf(stock.low).all() and np.isinf(stock.high).all():
        return ends
    far = 1e9 * case.scales.advertising[:, None]
    least, most = (respond(case, np.minimum(end, far))[1] for end in case.bounds.advertising)
    least, most = _least_sold(case, least) - supply.receipts - supply.room, most - supply.receipts
    rounding = 1e-8 * (periods * case.scales.quantity + np.abs(case.initial_stock))[:, None]
    low, high = np.full(ends.shape, -np.inf), np.full(ends.shape, np.inf)
    low[:, -1] = high[:, -1] = case.initial_stock
    for t in range(periods):
        begun = np.r_[: t + 1, periods]
        low[:, begun] = np.maximum(low[:, begun] - most[:, t, None], stock.low[:, t, None])
        high[:, begun] = np.minimum(high[:, begun] - least[:, t, None], stock.high[:, t, None])
        ends[low > high + rounding] = np.minimum(ends, t)[low > high + rounding]
    return ends


class Pricing:
    """The multipliers are one vector: capacity [resource, period], each period's budget, and the total budget.

    Those of the user's rows follow them.
    """

    def __init__(
        self, case: Case, pool: ThreadPoolExecutor, watch: Monitor, extension: LinearExtension | None = None
    ) -> None:
        self.case, self.pool, self.watch, self._cores = case, pool, watch, cores()
        self.rules = rules = Rules(extension or LinearExtension.empty(case))
        forced, smooth = case.min_production > 0, ~case.setup_products[:, None]
        case = rules.extension.widest_case
        least, allowed = np.maximum(case.min_lot, case.min_production), allowed_lots(case)
        if rules.empty:
            most = np.where(np.isfinite(allowed), allowed, largest_lots(case))
            most = np.where(case.when_made(np.ones(case.shape)) > 0, most, least * forced)
        else:  # A rule may call for more than is ever sold, and for lots that arrive too late.
            most = np.where(np.isfinite(allowed), allowed, np.maximum(largest_lots(case), far_lots(case)[:, None]))
        no_room = ((most <= 0) & ~ruled_setups(rules.extension)) | (most < least * (1 - 1e-9))
        #: What the limits decide of the set-ups. A product without any is always set up.
        self.decided = np.select([forced, no_room, smooth], [FORCED, CLOSED, FORCED], FREE).astype(np.int8, order="C")

        stock, net = (
            Box(*(np.array(np.broadcast_to(end, case.shape)) for end in without_far_limits(case, box)))
            for box in (case.bounds.stock, case.bounds.net_stock)
        )
        loses, most_lost = case.lost[:, None], case.bounds.most_lost
        served = loses & np.isfinite(most_lost)  # A service level leaves at least this much on hand.
        stock.low[served] = np.maximum(stock.low, case.bounds.service_stock + most_lost)[served]
        self._ends = _cycle_ends(case, stock, supply := rules.supply)
        least, most = least * supply.yields, most * supply.yields  # The kernels count what arrives.
        least_demand = _least_sold(case, respond(case, case.bounds.advertising.low)[1])
        # Without a limit on the closing stock, the subproblem would be unbounded wherever salvage exceeds the cost.
        arriving = np.maximum(most, least) + supply.receipts + supply.room
        fullest = case.initial_stock + (arriving - least_demand).sum(axis=1)
        stock.high[:, -1] = np.minimum(stock.high[:, -1], fullest)
        net.high[:] = np.where(np.isfinite(stock.high), np.minimum(net.high, stock.high), np.inf)
        shortage = np.where(loses, case.prices + case.backorder_cost, case.backlog_cost)
        beyond = lost_beyond_demand(case) if loses.any() else 0.0
        cells = np.stack(np.broadcast_arrays(
            least, most, *stock, most_lost, case.holding_cost, shortage, case.prices, case.base_demand,
            case.ad_response, supply.receipts, *case.bounds.advertising, loses, *net, beyond, supply.room,
        ), axis=1)  # fmt: skip
        self._saturates = np.zeros(case.shape[0], bool)
        for response, members in case.responses:
            self._saturates[members] = response is not LINEAR
        products = np.column_stack(
            [1 - case.goodwill_decay, case.initial_goodwill, case.initial_stock, case.salvage_value, case.ad_cost,
             case.lead_time, np.where(self._saturates, case.market_size, np.nan)],
        )  # fmt: skip
        lines = find_lines(case)
        self._kinked = KinkedLines(lines, shortage, rules.parts) if len(rules.parts) else None
        lines = lines if self._kinked is None else self._kinked.lines
        #: The case, as the kernels take it.
        self.arrays = np.ascontiguousarray(cells), np.ascontiguousarray(products), *lines
        usual = case.bounds.advertising.clip(case.scales.advertising[:, None])
        #: The estimate of goodwill from which each cycle's costates are chosen. It follows the plans that are found.
        self.guess = np.ascontiguousarray(respond(case, usual)[0])
        #: The shared limits, in the order of their multipliers. An infinite one never has a positive multiplier.
        self.limits = rules.limits[: rules.shared]

    def shared_value(self, multipliers: Floats) -> float:
        """The shared limits' term in the Lagrangian, with all the overtime that costs less than its multiplier."""
        return self.rules.value(multipliers)

    def costs(self, multipliers: Floats) -> Floats:
        """[product, row, period], with the rows of `plans`."""
        case, (products, periods) = self.case, self.case.shape
        capacity, costs = (
            multipliers[: case.capacity.size].reshape(case.capacity.shape),
            np.zeros((products, COST_ROWS, periods)),
        )
        costs[:, PER_UNIT] = case.unit_cost + case.capacity_use.T @ capacity
        costs[:, PER_SET_UP] = case.setup_cost + case.setup_time.T @ capacity
        budgets = multipliers[case.capacity.size : self.rules.shared]
        costs[:, AD_FACTOR] = 1 + budgets[:-1] + budgets[-1]
        return costs

    def each(
        self, chosen: Ints, multipliers: Floats, own: Floats, state: Ints, choices: Ints
    ) -> tuple[Floats, Plans] | None:
        """Some products' subproblem values, and their plans. Returns None if time runs out.

        `own` [product, limit, period] has the multipliers of their own limits. A product with no plan has the value
        minus infinity. A value is no bound if a product has fewer `choices` for each next lot than there are periods.
        """
        case, (_, periods) = self.case, self.case.shape
        rows, values = np.zeros((len(chosen), PLAN_ROWS, periods)), np.zeros((len(chosen), 2))
        costs = self.costs(multipliers)
        charged, below = self.rules.charge(costs, multipliers)
        if self._kinked is not None:
            self._kinked.charge(below, self.arrays[0][:, BACKLOG])
        fixed = *self.arrays, self._ends, costs, own, state, choices, self.guess

        def work(part: slice) -> bool:
            if part.start and self.watch.expired:
                return False
            best_paths(chosen[part], *fixed, rows[part], values[part])
            return True

        options = np.count_nonzero(state[chosen] != CLOSED, axis=1)
        effort = int(options @ np.minimum(options, choices[chosen]) ** 2)
        parts = min(len(chosen), self._cores * (1 + effort // _BATCH)) if effort > 2 * _LEAST_FOR_A_THREAD else 1
        cuts = [slice(k * len(chosen) // parts, (k + 1) * len(chosen) // parts) for k in range(parts)]
        if not all(list(self.pool.map(work, cuts)) if parts > 1 else map(work, cuts)):
            return None
        # Saturating demand's slope falls by β of itself for each unit of goodwill, and a longer step would overshoot.
        step = np.minimum(0.6, 1 / (1 + self._saturates[chosen, None] * case.ad_response[chosen] * rows[:, GOODWILL]))
        self.guess[chosen] += step * (rows[:, GOODWILL] - self.guess[chosen]) * np.isfinite(values[:, :1])
        rows[:, PRODUCTION] /= self.rules.supply.yields[chosen]
        making = case.unit_cost[chosen] * rows[:, PRODUCTION] + case.setup_cost[chosen] * rows[:, SET_UP]
        added = 0.0 if self.rules.empty else self.rules.worth(chosen, rows, self.rules.gain)
        if self._kinked is not None:  # The kernel took that charge for a part of the plan's own cost of backlog.
            added += self._kinked.shortfall(below, chosen, rows[:, STOCK])
        return values[:, 0] - charged[chosen], Plans(chosen, rows, values[:, 1] - making.sum(axis=1) + added)
