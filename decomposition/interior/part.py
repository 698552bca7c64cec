"""Some of the products, few enough to stay in cache, each in its own units of quantity, advertising and money."""

from functools import cached_property
from typing import Any

import numpy as np

from goodstock.decomposition.interior import barrier, newton
from goodstock.decomposition.interior.point import Point
from goodstock.decomposition.interior.start import Start, inside
from goodstock.decomposition.interior.storage import BOUND, HELD, LANES, MADE, SAVED, SHOWN
from goodstock.models.case import Case
from goodstock.models.case.limits import Box, compact
from goodstock.models.types import Floats, Ints

#: Limits on stock are this much wider here, in units of a period's demand, so that equal ones leave an
#: interior. The certificate allows several times as much.
_STOCK_SLACK = 1e-11


class Part:
    def __init__(
        self,
        case: Case,
        rows: Ints,
        records: tuple[Any, Any],
        start: Start,
        use: Floats,
        weight: Floats,
        barrier_size: float,
    ) -> None:
        """`use` [resource, product] is in the shared rows' units, per unit of the product's quantity."""
        self.rows, self.count = rows, len(rows)
        blocks, periods = -(-self.count // LANES), case.shape[1]
        # Spare lanes repeat the last product, and count for nothing.
        index = rows[np.minimum(np.arange(blocks * LANES), self.count - 1)]
        real = np.arange(len(index)).reshape(blocks, LANES) < self.count

        def each(values: Floats) -> Floats:
            return values[index].reshape(blocks, LANES)

        def grid(values: Floats) -> Floats:
            return np.ascontiguousarray(compact(values)[index].reshape(blocks, LANES, -1).transpose(0, 2, 1))

        self.lead = lead = min(int(case.lead_time[rows[0]]), periods)

        def arriving(values: Floats) -> Floats:
            """By period of arrival. What arrives too late is fixed, and wraps round to the first periods."""
            return np.roll(grid(values), lead, axis=1) if lead else grid(values)

        scales = case.scales
        self.quantity, self.value, self.level = quantity, value, level = tuple(
            each(scale)[:, None, :] for scale in (scales.quantity, scales.unit_value, scales.advertising)
        )
        self.use = np.ascontiguousarray((use[:, index].reshape(-1, blocks, LANES) * real).transpose(1, 0, 2))
        self.products, self.cells = products, cells = records
        self._selling = grid(case.prices) / value
        products["kept"] = 1 - each(case.goodwill_decay)
        products["ad_cost"] = each(case.ad_cost) * (level**2 / (value * quantity))[:, 0]
        products["goodwill"] = each(case.initial_goodwill) / level[:, 0]
        products["stock"] = each(case.initial_stock) / quantity[:, 0]
        products["weight"], products["reach"] = each(weight) * real, real / each(weight)

        cells["cost"] = cells["unit"] = arriving(case.unit_cost) / value
        cells["holding"] = grid(case.holding_cost) / value
        cells["holding"][:, -1] -= each(case.salvage_value) / value[:, 0]
        cells["base"], cells["beta"] = grid(case.base_demand) / quantity, grid(case.ad_response) * (level / quantity)
        production = arriving(start.production) / quantity
        if lead or case.has_receipts:
            given = grid(case.receipts) / quantity - production * (np.arange(periods) < lead)[:, None]
            cells["base"] -= given
            products["bonus"] = (self._selling * given).sum(axis=1)

        # A lone block's spare lanes do without noise, whose quantiles are dear.
        noisy = index.reshape(blocks, 1, LANES)[:, :, : self.count]
        self.noise = case.noise.take(noisy * periods + np.arange(periods)[:, None])
        backlog = grid(case.backlog_cost) / value
        backlog[backlog < 1e-14] = 0
        self._backlog = np.where(backlog > 0, backlog, 1.0)

        def box(limits: Box, unit: Floats, slack: float = 0.0) -> Box:
            return Box(grid(limits.low) / unit - slack, grid(limits.high) / unit + slack)

        held = box(case.bounds.stock, quantity)
        slack = _STOCK_SLACK + 1e-15 * np.abs(np.where(np.isfinite(held.low), held.low, 0))
        held = Box(held.low - slack, held.high + slack)
        stock = inside(grid(start.stock) / quantity, held, slack)
        # The y at which the barrier's duals on its two sides differ by the stock, as Lemma 1 would have it.
        pull = np.abs(stock) * backlog / barrier_size
        nearer = 2 * backlog / (2 + pull + np.sqrt(4 + pull**2))
        saved = np.where(stock > 0, nearer, backlog - nearer)
        self._set_bounds(
            {
                SAVED: (saved, Box(np.zeros(1), backlog)),
                MADE: (production, Box(*(arriving(end) / quantity for end in case.bounds.production))),
                SHOWN: (grid(start.advertising) / level, box(case.bounds.advertising, level)),
                HELD: (stock, held),
            },
            barrier_size,
        )

    def _set_bounds(self, variables: dict[int, tuple[Floats, Box]], barrier_size: float) -> None:
        """Keep only the sides that some product has. The two of y always come first."""
        sides = []
        for v, (values, box) in variables.items():
            free = (box.low < values) & (values < box.high)
            self.cells["value"][:, :, v], self.cells["free"][:, :, v] = values, free
            for side, end in ((1, box.low), (-1, box.high)):
                if v == SAVED or (np.isfinite(end).any() and free.any()):
                    present = free & np.isfinite(end)
                    sides.append((v, side * present, np.where(present, side * (values - end), 1.0)))
        self.bounded = np.array([v for v, _, _ in sides], np.int64)
        self.bounds = np.zeros((*self.cells.shape, len(sides)), BOUND)
        for k, (_, signs, slack) in enumerate(sides):
            bound = self.bounds[:, :, k]
            bound["side"], bound["slack"], bound["dual"] = signs, slack, (signs != 0) * barrier_size / slack
        self.pairs = np.abs(self.bounds["side"]).sum(axis=(1, 2), dtype=float)
        self._arrays = self.products, self.cells, self.bounds, self.bounded

    def factor(self, prices: Floats, loads: Floats, totals: Floats, matrix: Floats, answer: Floats) -> None:
        """Factor, and add this part's share of the shared system and of the predictor's right-hand side."""
        fractile, (stock, width) = np.empty(self.noise.shape), np.zeros((2, *self._backlog.shape))
        newton.fractiles(self.bounds, self._backlog, fractile)
        quantile = self.noise.quantile(fractile)
        newton.rescale(quantile, self.noise.pdf(quantile), self.quantity, self._backlog, stock, width)
        newton.factor(*self._arrays, self.use, self._selling, stock, width, prices, loads, totals)
        newton.schur(self.products, self.cells, self.use, matrix)
        self.aim(False, answer)

    def aim(self, corrected: bool, loads: Floats) -> None:
        """The step if the shared prices stood still. It comes before each `solve`."""
        self.solve(corrected, np.zeros(loads.shape), loads)

    def solve(self, corrected: bool, moves: Floats, loads: Floats) -> None:
        newton.solve(*self._arrays, self.use, corrected, moves, loads)

    def measure(self, corrected: bool) -> None:
        barrier.measure(*self._arrays, corrected)

    def advance(self, lengths: Floats) -> None:
        barrier.advance(*self._arrays, lengths)

    def write(self, point: Point) -> None:
        """Put this part's rows of the iterate into the point."""
        values: Any = self.cells["value"]
        for out, scaled in (
            (point.production, np.roll(values[:, :, MADE] * self.quantity, -self.lead, axis=1)),
            (point.advertising, values[:, :, SHOWN] * self.level),
            (point.stock, values[:, :, HELD] * self.quantity),
            (point.unit, self.cells["unit"] * self.value),
        ):
            out[self.rows] = scaled.transpose(0, 2, 1).reshape(-1, out.shape[1])[: self.count]


class DelayedPart(Part):
    """Products with one lead time. The kernels count periods by arrival, and the resources by making."""

    def _by_arrival(self, prices: Floats) -> Floats:
        return np.vstack([prices[:-1, self._made_in], prices[-1:]])

    def _add(self, own: Floats, loads: Floats) -> None:
        loads[:-1, self._made_in] += own[:-1]
        loads[-1] += own[-1]

    @cached_property
    def _made_in(self) -> Ints:
        return np.roll(np.arange(self.cells.shape[1]), self.lead)

    def factor(self, prices: Floats, loads: Floats, totals: Floats, matrix: Floats, answer: Floats) -> None:
        own_loads, own = np.zeros(loads.shape), np.zeros(matrix.shape)
        super().factor(self._by_arrival(prices), own_loads, totals, own, answer)
        self._add(own_loads, loads)
        resources = len(loads) - 1
        own += np.triu(own, 1).transpose(1, 0, 3, 2)
        own[:resources] = np.roll(own[:resources], -self.lead, axis=2)
        own[:, :resources] = np.roll(own[:, :resources], -self.lead, axis=3)
        matrix += own

    def solve(self, corrected: bool, moves: Floats, loads: Floats) -> None:
        own = np.zeros(loads.shape)
        super().solve(corrected, self._by_arrival(moves), own)
        self._add(own, loads)
