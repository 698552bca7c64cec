"""Products with lost sales, discrete demand, routes or storage, stated as the stages and rows of `stages.py`.

The shortfall ℓ is the expected backlog or the sales lost, so Z + ℓ is on hand. ℓ >= L(Z) is stated as
Z + ℓ >= Q + L(Q) and ℓ >= L(Q), where Q is the quantile at the second row's share of their two duals. That is Lemma 1
with a backlog cost that may vary. Discrete demand has Q = L(Q) = 0 there, and a further row for each of its lines.

Each route's x is decided in the stage in which it arrives. But a limit on a product's total is on the routes that are
run together. So such `joint` routes are all decided in the stage in which the quickest arrives, and further states
carry what is still on its way. Where there are campaigns, their lift is one more state, which is set from outside.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from goodstock.decomposition.interior import staged_schur
from goodstock.decomposition.interior import stages as kernels
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.part import Part, Point
from goodstock.decomposition.interior.stages import ADVERTISING, PRODUCTION, QUANTILE, SHORTFALL, START_SLACK
from goodstock.decomposition.interior.start import Start
from goodstock.decomposition.interior.storage import EDGE, LANES
from goodstock.decomposition.routes import route_counts
from goodstock.models.case import Case
from goodstock.models.components.stock_flow import lost_beyond_demand
from goodstock.models.grids import Box
from goodstock.models.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from goodstock.decomposition.user_rows import UserRows

#: Among the kinds of row, those that state the loss, those that hold lost sales to demand, and those of D >= 0.
_LOSS_ROWS, _DEMAND_ROWS, _LEAST_DEMAND_ROWS = slice(3), slice(3, 4), slice(4, 5)


class Rows(NamedTuple):
    """Rows of one kind: rate @ vector + constant >= 0 in the stages at some flat `cells`, in ascending order."""

    cells: Ints
    rate: Floats
    constant: Floats
    soft: bool


def joint_routes(case: Case) -> Mask:
    """The products that have several routes, and a limit on their total."""
    if not case.has_routes:
        return np.zeros(case.shape[0], bool)
    least, most = case.bounds.production
    return np.asarray(((least > 0) | ((most > 0) & np.isfinite(most))).any(axis=1) & (route_counts(case) > 1))


class StagedPart(Part):
    def __init__(
        self, case: Case, rows: Ints, products: NDArray[np.void], start: Start, row_size: Floats, weight: Floats,
        barrier_size: float, kinks: Kinks, joint: bool, carriers: int = 0,
        users_rows: Callable[["StagedPart"], list[Rows]] = lambda part: [],
    ) -> None:  # fmt: skip
        """`row_size` is the unit of each resource. `users_rows` may use so many further states, its `carriers`."""
        self.case, self.rows, self.products, periods = case, rows, products, case.shape[1]
        scales, counts = case.scales, route_counts(case)
        self.quantity, self.value, self.level = (
            scale[rows, None] for scale in (scales.quantity, scales.unit_value, scales.advertising)
        )
        # All products with a choice have room for as many routes, so that the kernels are compiled once for them.
        ranks = np.arange(counts.max() if counts[rows].max() > 1 else 1)
        #: [product, rank]: whether there is such a route, and its number. A spare rank repeats the product's last.
        self._real = ranks < counts[rows, None]
        self._route = case.routes.first[rows, None] + np.minimum(ranks, counts[rows, None] - 1)
        self._joint, self.uses = joint, self._uses(row_size)
        lead = np.minimum(case.routes.lead_time[self._route], periods)
        delay = (lead - lead.min(axis=1, keepdims=True)) * joint
        #: Places in the vector: the routes' x, the opening stock, any lift, and the first of the carriers.
        self._runs, self.opening_stock = slice(PRODUCTION, PRODUCTION + len(ranks)), PRODUCTION + len(ranks)
        self.lift_state = self.opening_stock + 2 + 2 * -(-int(delay.max()) // 2)
        self.carried = self.lift_state + bool(case.campaigns)
        stage, self._row = kernels.records(len(ranks), self.carried + carriers - self.opening_stock)
        self.stages, self._only = np.zeros((len(rows), periods), stage), np.eye(self.carried + carriers)
        # What would arrive too late wraps round to the first periods, where it reaches no stock.
        made_in = np.arange(periods)[:, None] - (lead - delay)[:, None]
        self._made_in = self.stages["made_in"] = made_in % periods
        self._groups = list(self._alike())
        self._lost = case.lost[rows, None]
        self._backlog = case.backlog_cost[rows] / self.value
        self._stored = case.storage_use.T[rows].sum(axis=1, keepdims=True) > 0
        #: Where ℓ matters.
        self._counted = self._lost | self._stored | (self._backlog >= 1e-14)

        products["weight"], products["inverse_weight"] = self._lanes(weight[rows]), self._lanes(1 / weight[rows])
        products["max_step"] = 1
        products["ad_cost"] = self._lanes(case.ad_cost[rows, None] * self.level**2 / (self.value * self.quantity))
        self._state_model((made_in >= 0) & self._real[:, None], delay)
        kinds = self._loss_rows(kinks)
        self._start(start, barrier_size * np.bincount(np.concatenate([kind.cells for kind in kinds]), None, self.size))
        kinds += self._limit_rows(start.run_box)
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

    def _uses(self, row_size: Floats) -> NDArray[np.void]:
        """The kernels' entries: each resource of each route, then of stock on hand, and then the spend."""
        case, (count, ranks), resources = self.case, self._route.shape, len(row_size)
        making = case.routes.capacity_use.T[self._route] * self._real[..., None]
        taken = np.concatenate([making, case.storage_use.T[self.rows, None]], axis=1) / row_size[:, 0]
        amounts = np.column_stack([taken.reshape(count, -1) * self.quantity, np.ones(count)])
        order = np.argsort(amounts == 0, axis=1, kind="stable")[:, : np.count_nonzero(amounts, axis=1).max()]
        uses = np.zeros(order.shape, kernels.USE)
        uses["amount"] = np.take_along_axis(amounts, order, axis=1)
        rank, resource = np.divmod(order, resources)
        last = (rank > ranks) | (uses["amount"] == 0)
        uses["route"] = np.where(last, kernels.SPEND, np.where(rank == ranks, kernels.ON_HAND, rank))
        uses["resource"] = np.where(last, resources, resource)
        return uses

    def _alike(self) -> Iterator[tuple[Ints, Ints]]:
        """The products whose loads fall on the same rows in the same periods, and those periods [entry, stage]."""
        route, periods = self.uses["route"], self.case.shape[1]
        first = np.take_along_axis(self._made_in[:, 0], np.maximum(route, 0), axis=1) * (route >= 0)
        groups: dict[bytes, list[int]] = {}
        for n, pattern in enumerate(self.uses["resource"] * periods + first):
            groups.setdefault(pattern.tobytes(), []).append(n)
        for group in groups.values():
            entries = np.count_nonzero(self.uses["amount"][group[0]])
            yield np.array(group), (first[group[0], :entries, None] + np.arange(periods)) % periods

    def _staged(self, by_route: Floats) -> Floats:
        """From [route, period] to [product, stage, rank]. It is 0 in the spare ranks."""
        return np.where(self._real[:, None], by_route[self._route[:, None], self._made_in], 0.0)

    def _state_model(self, arrives: Mask, delay: Ints) -> None:
        """The costs and the moves. Demand and Z are each a rate on the stage's vector, and a constant.

        Each x that `arrives` does so a `delay` [product, rank] after its stage.
        """
        case, rows, stages, stock = self.case, self.rows, self.stages, self.opening_stock
        goodwill = self._only[ADVERTISING] + (1 - case.goodwill_decay[rows, None, None]) * self._only[stock + 1]

        def due_in(stages: int) -> Floats:
            """What was on its way already, and what is made now."""
            waiting = self._only[stock + 2 + stages] if stages < delay.max() else 0.0
            return (arrives & (delay == stages)[:, None]) @ self._only[self._runs] + waiting

        for k in range(delay.max()):
            stages["move"][:, :, 2 + k] = due_in(k + 1)
        self._demand = (case.ad_response[rows] * self.level / self.quantity)[..., None] * goodwill
        if case.campaigns:
            self._demand += self._only[self.lift_state]
        self._base = case.base_demand[rows] / self.quantity
        self._net = self._only[stock] + due_in(0) - self._demand
        self._inflow = stages["drift"][..., 0] = case.receipts[rows] / self.quantity - self._base
        self._stock = stages["move"][:, :, 0] = self._net + self._lost[..., None] * self._only[SHORTFALL]
        stages["move"][:, :, 1] = goodwill

        price, holding = case.prices[rows] / self.value, case.holding_cost[rows] / self.value
        holding[:, -1] -= case.salvage_value[rows] / self.value[:, 0]
        cost = holding[..., None] * self._stock - price[..., None] * self._demand
        cost[..., self._runs] += self._staged(case.routes.unit_cost) / self.value[..., None]
        cost[..., SHORTFALL] += np.where(self._lost, price + case.backorder_cost[rows] / self.value, self._backlog)
        stages["cost"], stages["free"][..., SHORTFALL] = cost, self._counted
        self.products["profit_offset"] = self._lanes((price * self._base - holding * self._inflow).sum(axis=1))

    def _start(self, start: Start, barrier: Floats) -> None:
        """`barrier` is the sum of slack x dual over each stage's rows on ℓ."""
        case, rows, value, opening = self.case, self.rows, self.stages["value"], self.opening_stock
        value[..., self._runs] = self._staged(start.runs) / self.quantity[..., None]
        value[..., ADVERTISING] = start.advertising[rows] / self.level
        value[:, 0, opening + 1] = case.initial_goodwill[rows] / self.level[:, 0]
        value[:, 1:, opening + 1] = start.goodwill[rows, :-1] / self.level
        stock = start.balance[rows] / self.quantity
        lost_so_far = np.maximum.accumulate(np.maximum(START_SLACK - stock, 0), axis=1) * self._lost
        value[:, 0, opening] = case.initial_stock[rows] / self.quantity[:, 0]
        value[:, 1:, opening] = (stock + lost_so_far)[:, :-1]
        move = self.stages["move"][:, :, 2:]
        for t in range(value.shape[1] - 1 if self.lift_state > opening + 2 else 0):
            value[:, t + 1, opening + 2 :] = np.einsum("nsj,nj->ns", move[:, t], value[:, t])
        if isinstance(start.lift, np.ndarray):
            self.set_lift(start.lift[rows] / self.quantity)
        beyond = barrier.reshape(stock.shape) / np.maximum(self._backlog, 1e-14)
        waiting = np.maximum(-stock, 0) + np.where(self._stored, np.minimum(beyond, 1.0), beyond)
        value[..., SHORTFALL] = np.where(self._lost, np.diff(lost_so_far, axis=1, prepend=0), waiting * self._counted)

    def set_lift(self, lift: Floats) -> None:
        self.stages["value"][..., self.lift_state] = lift
        self.stages["drift"][:, :-1, self.lift_state - self.opening_stock] = lift[:, 1:]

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

    def _limit_rows(self, run_box: Box) -> list[Rows]:
        """The first is the limit on lost sales that demand sets, and the second keeps demand from falling below 0."""
        case, rows, bounds, stages = self.case, self.rows, self.case.bounds, self.stages
        most = self._base + (lost_beyond_demand(case)[rows] / self.quantity if self._lost.any() else 0)
        kinds = [self._where(self._lost & self._counted, self._demand - self._only[SHORTFALL], most)]
        lowered = np.broadcast_to(case.campaigns.lowered[rows, None], stages.shape)
        kinds.append(self._where(lowered, self._demand, self._base))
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
        lows, highs = (np.moveaxis(self._staged(end), 2, 0) / self.quantity for end in run_box)
        if self._joint:
            total, made_in = self._only[self._runs].sum(axis=0), self._made_in[..., 0]
            least, most = (end[rows[:, None], made_in] / self.quantity for end in bounds.production)
            kinds.append(self._where(least > 0, total, -least))
            kinds.append(self._where(most < highs.sum(axis=0), -total, most))
        boxes = dict(enumerate(zip(lows, highs, strict=True), PRODUCTION))
        boxes[ADVERTISING] = bounds.advertising.low[rows] / self.level, bounds.advertising.high[rows] / self.level
        for v, (low, high) in boxes.items():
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
            (self._only[self._runs].sum(axis=0), 0.0, self.quantity),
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
        kernels.factor(*self._arrays, self.uses, multipliers, loads, totals)
        for group, when in self._groups:
            # The last entry is the spend, for which the matrix has rows only if there is a budget.
            entries = len(when) - (len(matrix) < len(loads))
            staged_schur.add(self.products, self.stages, self.uses, group, when[:entries], matrix)
        self.schur_rhs(False, rhs)

    def schur_rhs(self, corrected: bool, loads: Floats) -> None:
        kernels.solve(*self._arrays, self.uses, corrected, False, self._multipliers, loads)

    def solve(self, corrected: bool, dual_step: Floats, loads: Floats) -> None:
        kernels.solve(*self._arrays, self.uses, corrected, True, dual_step, loads)
        kernels.measure(*self._arrays, corrected)

    def shift(self, dual_step: Floats, loads: Floats) -> None:
        """`solve` for the vectors alone."""
        kernels.solve(*self._arrays, self.uses, False, True, dual_step, loads)

    def advance(self, lengths: Floats) -> None:
        kernels.advance(self.stages, self.table, lengths)

    def rent(self, multipliers: Floats) -> Floats:
        """What a unit on hand pays for its room."""
        room = self.uses["amount"] * (self.uses["route"] == kernels.ON_HAND)
        rent = np.einsum("ie,iet->it", room, multipliers[self.uses["resource"]])
        return np.asarray(rent * self.products["inverse_weight"].ravel()[: len(self.rows), None])

    def _sum(self, kinds: slice, by_row: Floats) -> Floats:
        """Over each stage's rows of some kinds."""
        cells, places = (np.concatenate(column) for column in zip(*self._places[kinds], strict=True))
        return np.bincount(cells, by_row[places], self.size).astype(float).reshape(self.stages.shape)

    def write(self, point: Point) -> None:
        rows, value, dual = self.rows, self.stages["value"], self.table["dual"]
        runs = np.empty(self._made_in.shape)
        np.put_along_axis(runs, self._made_in, value[..., self._runs] * self.quantity[..., None], axis=1)
        point.production[rows] = runs.sum(axis=2)
        if point.runs.size:
            point.runs[self._route[self._real]] = runs.transpose(0, 2, 1)[self._real]
        point.advertising[rows] = value[..., ADVERTISING] * self.level
        point.stock[rows] = (np.einsum("itj,itj->it", self._net, value) + self._inflow) * self.quantity
        point.lost_sales[rows] = value[..., SHORTFALL] * self.quantity * self._lost
        # A unit that arrives stays in stock to the end, if no decision changes.
        on_stock = dual * self.table["rate"][:, self.opening_stock]
        costate = self._sum(slice(self._own_kinds), on_stock) - self.stages["cost"][..., self.opening_stock]
        if self._stored.any():
            costate -= self.rent(self._multipliers)
        point.unit[rows] = np.cumsum(costate[:, ::-1], axis=1)[:, ::-1] * self.value
        point.turned_away[rows] = self._sum(_DEMAND_ROWS, dual) * self.value
        if point.least_demand.size:
            point.least_demand[rows] = self._sum(_LEAST_DEMAND_ROWS, dual) * self.value
        point.fractile[rows] = 1 - self._sum(_LOSS_ROWS, on_stock) / np.maximum(self._sum(_LOSS_ROWS, dual), 1e-300)
