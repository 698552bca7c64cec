"""Products that lose sales or have discrete demand, stated as the stages and rows of `stages.py`.

The shortfall ℓ is the expected backlog or the sales lost, so Z + ℓ is on hand. ℓ >= L(Z) is stated as
Z + ℓ >= Q + L(Q) and ℓ >= L(Q), where Q is the quantile at the second row's share of their two duals. That is Lemma 1
with a backlog cost that may vary. Discrete demand has Q = L(Q) = 0 there, and a further row for each of its lines.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from goodstock.decomposition.interior import stages as kernels
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.part import Part, Point
from goodstock.decomposition.interior.stages import (
    ADVERTISING,
    CARRIED,
    GOODWILL,
    PRODUCTION,
    QUANTILE,
    SHORTFALL,
    START_SLACK,
    STOCK,
)
from goodstock.decomposition.interior.start import Start
from goodstock.decomposition.interior.storage import EDGE, LANES
from goodstock.models.case import Case
from goodstock.models.components.stock_flow import lost_beyond_demand
from goodstock.models.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from goodstock.decomposition.user_rows import UserRows

#: Among the kinds of row, those that state the loss, and those that hold lost sales to demand.
_LOSS_ROWS, _DEMAND_ROWS = slice(3), slice(3, 4)


class Rows(NamedTuple):
    """Rows of one kind: rate @ vector + constant >= 0 in the stages at some flat `cells`, in ascending order."""

    cells: Ints
    rate: Floats
    constant: Floats
    soft: bool


class StagedPart(Part):
    def __init__(
        self, case: Case, rows: Ints, products: NDArray[np.void], start: Start, use: Floats, weight: Floats,
        barrier_size: float, kinks: Kinks, carriers: int = 0,
        users_rows: Callable[["StagedPart"], list[Rows]] = lambda part: [],
    ) -> None:  # fmt: skip
        """`users_rows` may use so many further states, its `carriers`."""
        self.case, self.rows, self.products, periods = case, rows, products, case.shape[1]
        scales = case.scales
        self.quantity, self.value, self.level = (
            scale[rows, None] for scale in (scales.quantity, scales.unit_value, scales.advertising)
        )
        self.use = np.ascontiguousarray(use[:, rows].T)
        stage, self._row = kernels.records(CARRIED + carriers)
        self.stages, self._only = np.zeros((len(rows), periods), stage), np.eye(CARRIED + carriers)
        # What would arrive too late is fixed, and wraps round to the first periods.
        lead = np.minimum(case.lead_time[rows, None], periods)
        self._made_in = self.stages["made_in"] = (np.arange(periods) - lead) % periods
        self._lost = case.lost[rows, None]
        self._backlog = case.backlog_cost[rows] / self.value
        #: Where ℓ matters.
        self._counted = self._lost | (self._backlog >= 1e-14)

        products["weight"], products["inverse_weight"] = self._lanes(weight[rows]), self._lanes(1 / weight[rows])
        products["max_step"] = 1
        products["ad_cost"] = self._lanes(case.ad_cost[rows, None] * self.level**2 / (self.value * self.quantity))
        self._state_model(np.arange(periods) >= lead)
        kinds = self._loss_rows(kinks)
        self._start(start, barrier_size * np.bincount(np.concatenate([kind.cells for kind in kinds]), None, self.size))
        kinds += self._limit_rows()
        self._own_kinds = len(kinds)
        self._lay(kinds + users_rows(self), barrier_size)

        self._smooth = np.flatnonzero(self._counted & ~case.noise.discrete[rows])
        self._noise = case.noise.take(rows[self._smooth // periods] * periods + self._smooth % periods)
        self._size = self.quantity[self._smooth // periods, 0]
        self._pair = self.stages["first"].flat[self._smooth] + np.arange(2)[:, None]
        self.stages["free"][..., QUANTILE].flat[self._smooth] = 1

    @property
    def size(self) -> int:
        return self.stages.size

    def _lanes(self, by_product: Floats) -> Floats:
        padded = np.zeros((len(self.products), LANES))
        padded.flat[: len(self.rows)] = by_product.ravel()
        return padded

    def _arriving(self, by_making: Floats) -> Floats:
        return by_making[self.rows[:, None], self._made_in]

    def _state_model(self, arrives: Mask) -> None:
        """The costs and the moves. Demand and Z are each a rate on the stage's vector, and a constant."""
        case, rows, stages = self.case, self.rows, self.stages
        goodwill = self._only[ADVERTISING] + (1 - case.goodwill_decay[rows, None, None]) * self._only[GOODWILL]
        self._demand = (case.ad_response[rows] * self.level / self.quantity)[..., None] * goodwill
        self._base = case.base_demand[rows] / self.quantity
        self._net = self._only[STOCK] + arrives[..., None] * self._only[PRODUCTION] - self._demand
        self._inflow = stages["drift"][..., 0] = case.receipts[rows] / self.quantity - self._base
        self._stock = stages["move"][:, :, 0] = self._net + self._lost[..., None] * self._only[SHORTFALL]
        stages["move"][:, :, 1] = goodwill

        price, holding = case.prices[rows] / self.value, case.holding_cost[rows] / self.value
        holding[:, -1] -= case.salvage_value[rows] / self.value[:, 0]
        cost = holding[..., None] * self._stock - price[..., None] * self._demand
        cost[..., PRODUCTION] += self._arriving(case.unit_cost) / self.value
        cost[..., SHORTFALL] += np.where(self._lost, price + case.backorder_cost[rows] / self.value, self._backlog)
        stages["cost"], stages["free"][..., SHORTFALL] = cost, self._counted
        self.products["profit_offset"] = self._lanes((price * self._base - holding * self._inflow).sum(axis=1))

    def _start(self, start: Start, barrier: Floats) -> None:
        """`barrier` is the sum of slack x dual over each stage's rows on ℓ."""
        case, rows, value = self.case, self.rows, self.stages["value"]
        value[..., PRODUCTION] = self._arriving(start.production) / self.quantity
        value[..., ADVERTISING] = start.advertising[rows] / self.level
        value[:, 0, GOODWILL] = case.initial_goodwill[rows] / self.level[:, 0]
        value[:, 1:, GOODWILL] = start.goodwill[rows, :-1] / self.level
        stock = start.balance[rows] / self.quantity
        lost_so_far = np.maximum.accumulate(np.maximum(START_SLACK - stock, 0), axis=1) * self._lost
        value[:, 0, STOCK] = case.initial_stock[rows] / self.quantity[:, 0]
        value[:, 1:, STOCK] = (stock + lost_so_far)[:, :-1]
        waiting = np.maximum(-stock, 0) + barrier.reshape(stock.shape) / np.maximum(self._backlog, 1e-14)
        value[..., SHORTFALL] = np.where(self._lost, np.diff(lost_so_far, axis=1, prepend=0), waiting * self._counted)

    def _where(self, present: Mask, rate: Floats, constant: Floats, soft: bool = True) -> Rows:
        cells = np.flatnonzero(present)
        return Rows(
            cells, rate if rate.ndim == 1 else rate.reshape(-1, len(self._only))[cells], constant.flat[cells], soft
        )

    def _loss_rows(self, kinks: Kinks) -> list[Rows]:
        periods, place = self.case.shape[1], np.full(self.case.shape[0], -1)
        place[self.rows] = np.arange(len(self.rows))
        cells = place[kinks.cells // periods] * periods + kinks.cells % periods
        own = np.flatnonzero(cells >= 0)
        own = own[self._counted.flat[cells[own]]]
        cells, slope, height = cells[own], kinks.slope[own], kinks.height[own] / self.quantity[cells[own] // periods, 0]
        rate = self._only[SHORTFALL] + slope[:, None] * self._net.reshape(-1, len(self._only))[cells]
        return [
            self._where(self._counted, self._net + self._only[SHORTFALL], self._inflow),
            self._where(self._counted, self._only[SHORTFALL], 0 * self._inflow),
            Rows(cells, rate, slope * self._inflow.flat[cells] - height, True),
        ]

    def _limit_rows(self) -> list[Rows]:
        """The first is the limit on lost sales that demand sets."""
        case, rows, bounds, stages = self.case, self.rows, self.case.bounds, self.stages
        most = self._base + (lost_beyond_demand(case)[rows] / self.quantity if self._lost.any() else 0)
        kinds = [self._where(self._lost & self._counted, self._demand - self._only[SHORTFALL], most)]
        for rate, constant in (
            (-self._only[SHORTFALL], bounds.most_lost[rows] / self.quantity),
            (self._stock, self._inflow - bounds.stock.low[rows] / self.quantity),
            (-self._stock, bounds.stock.high[rows] / self.quantity - self._inflow),
        ):
            kinds.append(self._where(np.isfinite(constant), rate, constant))
        # These follow from the rows above, but only through the loss's flat tails, where that takes huge duals.
        for side, end in ((1, bounds.service_stock), (-1, bounds.net_stock.high)):
            constant = side * (self._inflow - end[rows] / self.quantity)
            kinds.append(self._where(np.isfinite(constant) & self._lost, side * self._net, constant))
        for v, (low, high) in (
            (PRODUCTION, (self._arriving(end) / self.quantity for end in bounds.production)),
            (ADVERTISING, (end[rows] / self.level for end in bounds.advertising)),
        ):
            free = stages["free"][..., v] = (low < stages["value"][..., v]) & (stages["value"][..., v] < high)
            kinds.append(self._where(free, self._only[v], -low, soft=False))
            kinds.append(self._where(free & np.isfinite(high), -self._only[v], high, soft=False))
        return kinds

    def terms(self, rows: "UserRows") -> tuple[Ints, Ints, Floats, Floats]:
        """Each term of some rows in these products: its row and flat stage, its rate on the vector, and a constant."""
        row, variable, product, _ = rows.terms
        place = np.full(self.case.shape[0], -1)
        place[self.rows] = np.arange(len(self.rows))
        own = np.flatnonzero(place[product] >= 0)
        n, t, weight = place[product[own]], rows.stages[own], rows.matrix.data[own]
        rates, constants = np.zeros((len(own), len(self._only))), np.zeros(len(own))
        forms: tuple[tuple[Floats, Floats | float, Floats], ...] = (  # In the order of the rows' variables.
            (self._only[PRODUCTION], 0.0, self.quantity),
            (self._only[ADVERTISING], 0.0, self.level),
            (self.stages["move"][:, :, 1], 0.0, self.level),
            (self._demand, self._base, self.quantity),
            (self._stock, self._inflow, self.quantity),
            (self._only[SHORTFALL], 0.0, self.quantity),
        )
        for v, (rate, constant, unit) in enumerate(forms):
            at = np.flatnonzero(variable[own] == v)
            size = weight[at] * unit[n[at], 0]
            rates[at] = size[:, None] * np.broadcast_to(rate, self._stock.shape)[n[at], t[at]]
            constants[at] = size * np.broadcast_to(constant, self.stages.shape)[n[at], t[at]]
        return row[own], n * self.stages.shape[1] + t, rates, constants

    def users_duals(self) -> list[Floats]:
        """For each kind of row that `users_rows` gave."""
        return [self.table["dual"][places] for _, places in self._places[self._own_kinds :]]

    def _lay(self, kinds: list[Rows], barrier_size: float) -> None:
        """Put the rows in order of their stages, each with a slack and a dual on the barrier's path."""
        cells = np.concatenate([kind.cells for kind in kinds])
        order = np.argsort(cells, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        self.table = table = np.zeros(len(cells), self._row)
        self._places: list[tuple[Ints, Ints]] = []
        for kind in kinds:
            own, places = places[: len(kind.cells)], places[len(kind.cells) :]
            self._places.append((kind.cells, own))
            if own.size:
                table["rate"][own], table["constant"][own], table["soft"][own] = kind.rate, kind.constant, kind.soft
        counts = np.bincount(cells, minlength=self.size).reshape(self.stages.shape)
        self.stages["end"] = np.cumsum(counts).reshape(counts.shape)
        self.stages["first"] = self.stages["end"] - counts
        self.pairs = self._lanes(counts.sum(axis=1))
        values = self.stages.reshape(-1)["value"][cells[order]]
        slack = np.einsum("kj,kj->k", table["rate"], values) + table["constant"]
        table["slack"] = np.where(table["soft"], np.maximum(np.abs(slack), START_SLACK), slack)
        table["dual"] = barrier_size / table["slack"]
        self._arrays = self.products, self.stages, table

    def factor(self, multipliers: Floats, loads: Floats, totals: Floats, matrix: Floats, rhs: Floats) -> None:
        if self._smooth.size:
            on_hand, short = self.table["dual"][self._pair]
            quantile = self._noise.quantile(np.minimum(np.maximum(short / (on_hand + short), EDGE), 1 - EDGE))
            loss, density, size = self._noise.loss(quantile), self._noise.pdf(quantile), self._size
            kernels.linearise_loss(
                self.stages.reshape(-1), self.table, self._smooth, quantile / size, loss / size, density * size
            )
        self._multipliers = multipliers
        kernels.factor(*self._arrays, self.use, multipliers, loads, totals)
        kernels.schur(self.products, self.stages, self.use, matrix)
        self.schur_rhs(False, rhs)

    def schur_rhs(self, corrected: bool, loads: Floats) -> None:
        kernels.solve(*self._arrays, self.use, corrected, False, self._multipliers, loads)

    def solve(self, corrected: bool, dual_step: Floats, loads: Floats) -> None:
        kernels.solve(*self._arrays, self.use, corrected, True, dual_step, loads)
        kernels.measure(*self._arrays, corrected)

    def shift(self, dual_step: Floats, loads: Floats) -> None:
        """`solve` for the vectors alone."""
        kernels.solve(*self._arrays, self.use, False, True, dual_step, loads)

    def advance(self, lengths: Floats) -> None:
        kernels.advance(self.stages, self.table, lengths)

    def _sum(self, kinds: slice, by_row: Floats) -> Floats:
        """Over each stage's rows of some kinds."""
        cells, places = (np.concatenate(column) for column in zip(*self._places[kinds], strict=True))
        return np.bincount(cells, by_row[places], self.size).astype(float).reshape(self.stages.shape)

    def write(self, point: Point) -> None:
        rows, value, dual = self.rows, self.stages["value"], self.table["dual"]
        point.production[rows[:, None], self._made_in] = value[..., PRODUCTION] * self.quantity
        point.advertising[rows] = value[..., ADVERTISING] * self.level
        point.stock[rows] = (np.einsum("itj,itj->it", self._net, value) + self._inflow) * self.quantity
        point.lost_sales[rows] = value[..., SHORTFALL] * self.quantity * self._lost
        # A unit that arrives stays in stock to the end, if no decision changes.
        on_stock = dual * self.table["rate"][:, STOCK]
        costate = self._sum(slice(self._own_kinds), on_stock) - self.stages["cost"][..., STOCK]
        point.unit[rows] = np.cumsum(costate[:, ::-1], axis=1)[:, ::-1] * self.value
        point.turned_away[rows] = self._sum(_DEMAND_ROWS, dual) * self.value
        point.fractile[rows] = 1 - self._sum(_LOSS_ROWS, on_stock) / np.maximum(self._sum(_LOSS_ROWS, dual), 1e-300)
