"""Some of the products, with one kind of loss, each in its own units of quantity, advertising and money."""

from enum import IntEnum
from functools import cached_property
from threading import local
from typing import Any

import numpy as np

from goodstock.decomposition.interior import barrier, filling, newton
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.part import Part, Point
from goodstock.decomposition.interior.schur import SchurWorkspace, make_workspace
from goodstock.decomposition.interior.start import Start
from goodstock.decomposition.interior.storage import (
    ADVERTISING,
    BACKLOG_DUAL,
    BOUND,
    CELL,
    EDGE,
    LANES,
    PRODUCTION,
    RATES,
    SATURATION,
    STOCK,
    VARIABLE,
    Blocks,
    aligned,
)  # fmt: skip
from goodstock.models.case import Case
from goodstock.models.grids import compact
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats, Ints, Records

_NUMBER = np.dtype(float)
_NO_LENGTHS, _NO_SPARE, _NO_CHANCES = np.empty((0, LANES)), np.empty((0, 0, LANES)), np.empty((0, 0, 0, LANES))
_THREAD = local()


class Loss(IntEnum):
    """How a product's loss is stated."""

    #: Normal or certain demand, whose quantile the kernel finds.
    NORMAL = 0
    #: Any other density.
    SMOOTH = 1
    #: Discrete demand, as a sum of pieces that are each like the loss of certain demand.
    PIECES = 2
    #: As rows, in a `StagedPart`.
    STAGED = 3


class BlockPart(Part):
    def __init__(
        self, case: Case, rows: Ints, products: Records, start: Start, use: Floats, weight: Floats,
        barrier_size: float, kinks: Kinks, loss: Loss,
    ) -> None:  # fmt: skip
        """`use` [resource, product] is in the shared rows' units, per unit of the product's quantity."""
        self.rows, self.products, periods = rows, products, case.shape[1]
        self.lead = min(int(case.lead_time[rows[0]]), periods)
        # Spare lanes repeat the last product, and count for nothing.
        places = np.arange(len(products) * LANES).reshape(-1, LANES)
        real, places = places < len(rows), np.minimum(places, len(rows) - 1)
        self._index = index = rows[places]
        self._lengths: Floats = _NO_LENGTHS
        self._noise = None
        self.own = self._by_product(case, weight[index] * real)

        levels: Floats | None = None
        chances: Floats = _NO_CHANCES
        if loss == Loss.PIECES:
            levels, chances = (np.moveaxis(values[places], 1, 3).copy() for values in kinks.pieces(rows))
        elif loss == Loss.SMOOTH:
            self._noise = case.noise.take(index[:, None] * periods + np.arange(periods)[:, None])
        self.blocks = blocks = self._allocate(case, use, loss, 1 if levels is None else levels.shape[2])
        blocks.use[:] = (use[:, index] * real).transpose(1, 0, 2)
        blocks.levels[:] = self._grid(case.noise.spread)[:, :, None] if levels is None else levels
        self.pairs = np.zeros(index.shape)
        filling.fill(blocks, self.own, *self._by_period(case, start), chances, barrier_size, self.pairs)

    def _grid(self, values: Floats) -> Floats:
        return compact(values)[self._index].transpose(0, 2, 1)

    def _arriving(self, values: Floats) -> Floats:
        """Index by the period of arrival. What arrives too late is fixed, and wraps round to the first periods."""
        return np.roll(self._grid(values), self.lead, axis=1) if self.lead else self._grid(values)

    def _by_product(self, case: Case, weight: Floats) -> Records:
        own, scales = np.zeros(len(weight), filling.BY_PRODUCT), case.scales
        own["weight"] = weight
        for name, values in (
            ("quantity", scales.quantity), ("value", scales.unit_value), ("level", scales.advertising),
            ("decay", case.goodwill_decay), ("ad_cost", case.ad_cost), ("goodwill", case.initial_goodwill),
            ("stock", case.initial_stock), ("salvage", case.salvage_value),
        ):  # fmt: skip
            own[name] = values[self._index]
        for response, rows in case.responses:
            if response is not LINEAR:  # The kernels know a saturating response by a market above 0.
                own["market"] += np.where(np.isin(self._index, rows), case.market_size[self._index] + 1e-100, 0)
        return own

    def _by_period(self, case: Case, start: Start) -> tuple[Records, Records]:
        grid, arriving, bounds = self._grid, self._arriving, case.bounds
        own = np.empty(self.blocks.cells.shape, filling.BY_PERIOD)
        own["cost"], own["holding"] = arriving(case.unit_cost), grid(case.holding_cost)
        own["selling"], own["response"] = grid(case.prices), grid(case.ad_response)
        own["base"], own["given"], own["backlog"] = grid(case.base_demand), grid(case.receipts), grid(case.backlog_cost)
        ranges = np.empty((*own.shape, BACKLOG_DUAL), filling.RANGE)
        starts, lows, highs = ranges["start"], ranges["low"], ranges["high"]
        for v, values, box, laid in (
            (PRODUCTION, start.production, bounds.production, arriving),
            (ADVERTISING, start.advertising, bounds.advertising, grid),
            (STOCK, start.stock, bounds.stock, grid),
        ):
            starts[:, :, v], lows[:, :, v], highs[:, :, v] = laid(values), laid(box.low), laid(box.high)
        if self.lead:
            own["given"][:, : self.lead] -= starts[:, : self.lead, PRODUCTION]
        return own, ranges

    def _allocate(self, case: Case, use: Floats, loss: Loss, pieces: int) -> Blocks:
        """Make space only for the bounds that some product has, and for one period's rates if they never change."""
        (count,), periods, bounds, variables = self.products.shape, case.shape[1], case.bounds, BACKLOG_DUAL + pieces
        sides = [(v, sign) for v in range(BACKLOG_DUAL, variables) for sign in (1, -1)] + [
            (PRODUCTION, 1),
            (ADVERTISING, 1),
        ]
        for v, sign, end in (
            (PRODUCTION, -1, bounds.production.high), (ADVERTISING, -1, bounds.advertising.high),
            (STOCK, 1, bounds.stock.low), (STOCK, -1, bounds.stock.high),
        ):  # fmt: skip
            if np.count_nonzero(np.isfinite(compact(end)[self.rows])):
                sides.append((v, sign))
        rated = case.unit_cost, case.holding_cost, case.prices, case.ad_response
        rates, cells, values, steps, pairs, levels, widths, saturation, used = aligned(
            ((count, max(compact(values).shape[1] for values in rated)), RATES),
            ((count, periods), CELL),
            ((count, periods, variables), VARIABLE),
            ((count, 0, variables + 1, LANES), _NUMBER),  # `Iterate` provides the arrays for the steps.
            ((count, periods, len(sides)), BOUND),
            ((count, periods, pieces, LANES), _NUMBER),
            ((count, periods * (loss == Loss.SMOOTH), LANES), _NUMBER),
            ((count, periods * bool(np.count_nonzero(self.own["market"]))), SATURATION),
            ((count, len(use), LANES), _NUMBER),
        )
        normal = loss == Loss.NORMAL
        return Blocks(
            self.products, rates, cells, values, steps, pairs, np.array(sides), levels, normal, widths, saturation, used
        )

    def _workspace(self) -> SchurWorkspace:
        """Each thread has one workspace, which stays in its cache from one part to the next."""
        _, periods, variables = self.blocks.variables.shape
        workspace: SchurWorkspace | None = getattr(_THREAD, "workspace", None)
        if workspace is None or len(workspace.steps) != periods or workspace.steps.shape[1] <= variables:
            workspace = _THREAD.workspace = make_workspace(periods, variables)
        return workspace

    def factor(self, multipliers: Floats, loads: Floats, totals: Floats, matrix: Floats, rhs: Floats) -> None:
        blocks, lengths, self._lengths = self.blocks, self._lengths, _NO_LENGTHS
        if self._noise is not None:
            barrier.advance(blocks, 0, len(lengths), lengths)
            slack, size, lengths = blocks.bounds["slack"], self.own["quantity"][:, None], _NO_LENGTHS
            backlog = slack[:, :, 0] + slack[:, :, 1]
            quantile = self._noise.quantile(np.minimum(np.maximum(slack[:, :, 1] / backlog, EDGE), 1 - EDGE))
            density = self._noise.pdf(quantile)
            # A density of 0 is that of certain demand, or of the very end of a support: the quantile stands still.
            blocks.widths[:] = np.where(density > 0, 1 / (backlog * size * density), 0.0)
            blocks.levels[:, :, 0] = quantile / size
        newton.factor(blocks, self._workspace(), lengths, multipliers, loads, totals, matrix, rhs)

    def schur_rhs(self, corrected: bool, loads: Floats) -> None:
        self._solve(self._workspace().steps, corrected, np.zeros(loads.shape), loads)

    def solve(self, corrected: bool, dual_step: Floats, loads: Floats) -> None:
        self._solve(_NO_SPARE, corrected, dual_step, loads)

    def _solve(self, spare: Floats, corrected: bool, dual_step: Floats, loads: Floats) -> None:
        newton.solve(self.blocks, spare, corrected, dual_step, loads)

    def advance(self, lengths: Floats) -> None:
        """The step is taken by the next `factor`, while each block is in cache."""
        self._lengths = lengths

    def write(self, point: Point) -> None:
        values: Any = self.blocks.variables["value"]
        production = np.roll(values[:, :, PRODUCTION], -self.lead, axis=1) if self.lead else values[:, :, PRODUCTION]
        for out, scaled, unit in (
            (point.production, production, "quantity"),
            (point.advertising, values[:, :, ADVERTISING], "level"),
            (point.stock, values[:, :, STOCK], "quantity"),
            (point.unit, self.blocks.cells["unit"], "value"),
        ):
            out[self.rows] = self._by_row(scaled * self.own[unit][:, None])
        if point.fractile.size and self._noise is None:
            backlog_dual = values[:, :, BACKLOG_DUAL:].sum(axis=2)
            unsaved = self.blocks.bounds[:, :, 1 : 2 * (values.shape[2] - BACKLOG_DUAL) : 2]
            rest = (unsaved["slack"] * (unsaved["dual"] > 0)).sum(axis=2)
            point.fractile[self.rows] = self._by_row(rest / np.maximum(backlog_dual + rest, 1e-300))

    def _by_row(self, grid: Floats) -> Floats:
        return grid.transpose(0, 2, 1).reshape(-1, grid.shape[1])[: len(self.rows)]


class DelayedPart(BlockPart):
    """Products with one lead time. The kernels count periods by arrival, and the resources by making."""

    def _by_arrival(self, multipliers: Floats) -> Floats:
        # Indexing can leave the columns contiguous, and Numba would compile the kernels again for that layout.
        return np.ascontiguousarray(np.vstack([multipliers[:-1, self._made_in], multipliers[-1:]]))

    def _add(self, own: Floats, loads: Floats) -> None:
        loads[:-1, self._made_in] += own[:-1]
        loads[-1] += own[-1]

    @cached_property
    def _made_in(self) -> Ints:
        return np.roll(np.arange(self.blocks.cells.shape[1]), self.lead)

    def factor(self, multipliers: Floats, loads: Floats, totals: Floats, matrix: Floats, rhs: Floats) -> None:
        own_loads, own_rhs, own = np.zeros(loads.shape), np.zeros(loads.shape), np.zeros(matrix.shape)
        super().factor(self._by_arrival(multipliers), own_loads, totals, own, own_rhs)
        self._add(own_loads, loads)
        self._add(own_rhs, rhs)
        resources = len(loads) - 1
        own += np.triu(own, 1).transpose(1, 0, 3, 2)
        own[:resources] = np.roll(own[:resources], -self.lead, axis=2)
        own[:, :resources] = np.roll(own[:, :resources], -self.lead, axis=3)
        matrix += own

    def _solve(self, spare: Floats, corrected: bool, dual_step: Floats, loads: Floats) -> None:
        own = np.zeros(loads.shape)
        super()._solve(spare, corrected, self._by_arrival(dual_step), own)
        self._add(own, loads)
