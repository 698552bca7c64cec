"""The prices of capacity, by column generation. A column is one product's policy, with its mean profit and load.

The master program mixes each product's policies so that capacity holds on average. Its prices are kept within a box
around the best so far (Marsten's boxstep), since they would otherwise swing between extremes for many rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from goodstock.decomposition.dynamic.recursion import Flow, Recursion, Values
from goodstock.decomposition.highs import new_highs, run
from goodstock.models.case import Case
from goodstock.models.types import Floats

#: A shift in the level of prices takes at most so many steps. It fades over so many last periods of the horizon.
SHIFTS, FADING = 3, 5


@dataclass(frozen=True, eq=False)
class Priced:
    values: Values
    flow: Flow
    #: The value of the Lagrangian, which good prices make small.
    dual: float
    #: Mean use [resource, period]. Once prices are found, it is that of the best mixture of the policies tried.
    load: Floats


def add_columns(highs: highspy.Highs, gains: Floats, upper: Floats, matrix: sparse.csc_array) -> None:
    """To a program that is minimised. Each is at least 0."""
    starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addCols(len(gains), -gains, np.zeros(len(gains)), upper, matrix.nnz, starts, rows, matrix.data)


def add_empty_rows(highs: highspy.Highs, low: Floats, high: Floats) -> None:
    highs.addRows(len(low), low, high, 0, np.zeros(len(low), np.int32), np.empty(0, np.int32), np.empty(0))


class _Master:
    """Money is in units of a typical product's running costs, and capacity in those of a typical product's load."""

    def __init__(self, recursion: Recursion, now: int) -> None:
        products = recursion.products
        case = self.case = products.case
        self.now, self.money = now, float(running_costs(recursion).mean())
        loads = case.capacity_use * case.scales.quantity + case.setup_time
        users = np.maximum((loads > 0).sum(axis=1), 1)
        self.unit = np.where(loads.any(axis=1), loads.sum(axis=1) / users, 1.0)[:, None]
        capacity = (products.capacity[:, now:] / self.unit).ravel()
        self.rows, count = len(capacity), case.shape[0]
        self.highs = new_highs(presolve="off", simplex_strategy=4, threads=1)
        low = np.append(np.full(self.rows, -np.inf), np.ones(count))
        add_empty_rows(self.highs, low, np.append(capacity, np.ones(count)))
        # Capacity may be bought at the top of the box, sold at its bottom, and bought as overtime.
        one, unlimited = sparse.eye_array(self.rows + count, self.rows, format="csc"), np.full(self.rows, np.inf)
        add_columns(self.highs, np.zeros(self.rows), unlimited, -one)
        add_columns(self.highs, np.zeros(self.rows), unlimited, one)
        overtime = (case.overtime_capacity[:, now:] / self.unit).ravel()
        add_columns(self.highs, -self._scaled(case.overtime_cost), overtime, -one)
        self.first_profit: Floats | None = None
        self.flows: list[Flow] = []
        self.weights = np.empty((0, count))

    def _scaled(self, prices: Floats) -> Floats:
        return (prices[:, self.now :] * self.unit).ravel() / self.money

    def add(self, flow: Flow, prices: Floats) -> None:
        case, now, count = self.case, self.now, self.case.shape[0]
        self.flows.append(flow)
        r, i = np.nonzero((case.capacity_use > 0) | (case.setup_time > 0))
        load = case.capacity_use[r, i, None] * flow.production[i, now:]
        load += case.setup_time[r, i, None] * flow.setups[i, now:]
        profit = flow.value + np.bincount(i, (load * prices[r, now:]).sum(axis=1), count)
        if self.first_profit is None:
            self.first_profit = profit
        load, periods = load / self.unit[r], load.shape[1]
        kept = np.abs(load) > 1e-7
        rows, columns = (r[:, None] * periods + np.arange(periods))[kept], np.repeat(i, periods)[kept.ravel()]
        places = np.append(rows, self.rows + np.arange(count)), np.append(columns, np.arange(count))
        matrix = sparse.csc_array((np.append(load[kept], np.ones(count)), places), (self.rows + count, count))
        add_columns(self.highs, (profit - self.first_profit) / self.money, np.full(count, np.inf), matrix)

    def solve(self, low: Floats, high: Floats) -> tuple[Floats, float] | None:
        """The prices in a box at which the known policies give the least Lagrangian, and that value."""
        assert self.first_profit is not None
        costs = np.append(self._scaled(high), -self._scaled(low))
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        run(self.highs)
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self.highs.getSolution()
        self.weights = np.reshape(solution.col_value[3 * self.rows :], (len(self.flows), -1))
        prices, duals = np.zeros(low.shape), np.array(solution.row_dual[: self.rows])
        prices[:, self.now :] = np.maximum(-duals, 0).reshape(len(low), -1) * self.money / self.unit
        return prices, float(self.first_profit.sum() - self.highs.getObjectiveValue() * self.money)

    def load(self) -> Floats:
        """Of the mixture that was last found."""
        loads = (_load(self.case, flow, weights) for flow, weights in zip(self.flows, self.weights, strict=False))
        return sum(loads, np.zeros(self.case.capacity.shape))


def _load(case: Case, flow: Flow, weights: Floats | float = 1.0) -> Floats:
    return (case.capacity_use * weights) @ flow.production + (case.setup_time * weights) @ flow.setups


def running_costs(recursion: Recursion) -> Floats:
    """By product, about what set-ups and stock cost in a period."""
    products, case = recursion.products, recursion.products.case
    lot, quantity = products.economic_lot, case.scales.quantity
    holding = case.holding_cost.mean(axis=1) * (lot / 2 + 2 * products.noise.spread.mean(axis=1))
    return holding + case.setup_cost.mean(axis=1) * quantity / lot + 1e-3 * quantity * case.scales.unit_value


def _typical_prices(recursion: Recursion) -> Floats:
    """[resource, 1]. The running costs of its products, for each unit of capacity that they take."""
    case = recursion.products.case
    loads = case.capacity_use * case.scales.quantity + case.setup_time
    return np.asarray((loads > 0) @ running_costs(recursion) / np.maximum(loads.sum(axis=1), 1e-300))[:, None]


def _priced(recursion: Recursion, values: Values, now: int, projected: Floats) -> Priced:
    flow, products = recursion.forward(values, now, projected), recursion.products
    dual = float(flow.value.sum()) + products.capacity_value(values.prices, now)
    return Priced(values, flow, dual, _load(products.case, flow))


def shift_level(recursion: Recursion, start: Values, now: int, projected: Floats) -> Values:
    """The values after each resource's later prices have moved together, or `start` if that does not lower the dual.

    A line that has fallen behind is short in every period until it catches up. A few rounds of column generation
    cannot find that, since they search each period's price separately.
    """
    products, case = recursion.products, recursion.products.case
    left = case.shape[1] - np.arange(case.shape[1])
    shape = np.minimum(left / FADING, 1) * (left <= left[now])
    step = 0.5 * (_typical_prices(recursion) + start.prices[:, now:].mean(axis=1, keepdims=True))
    half_a_period = np.maximum(0.5 * case.capacity.mean(axis=1, keepdims=True), 1e-12)
    shift = before = np.zeros(step.shape)
    best = last = _priced(recursion, start, now, projected)
    for _ in range(SHIFTS):
        prices = last.values.prices
        over = last.load - products.capacity - case.overtime_capacity * (prices > case.overtime_cost)
        excess = (over * shape * ((prices > 0) | (shift > 0))).sum(axis=1, keepdims=True) / half_a_period
        if (np.abs(excess) < 0.25).all():
            break
        step = np.where(excess * before < 0, step / 2, step)
        shift, before = shift + step * np.clip(excess, -1, 1), excess
        last = _priced(recursion, recursion.backward(np.maximum(start.prices + shift * shape, 0), now), now, projected)
        best = min(best, last, key=lambda found: found.dual)
    return best.values


def find_prices(
    recursion: Recursion, start: Values, now: int, projected: Floats, rounds: int, tolerance: float,
    carry_on: Callable[[], bool] = lambda: True,
) -> Priced:  # fmt: skip
    """It stops after so many `rounds`, or once no prices could gain that share of the running costs."""
    products, case = recursion.products, recursion.products.case
    best = last = _priced(recursion, start, now, projected)
    if not start.prices[:, now:].any() and (best.load <= products.capacity)[:, now:].all():
        return best
    master, costs = _Master(recursion, now), running_costs(recursion)
    typical = _typical_prices(recursion)
    width, enough = 0.25 * (typical + start.prices), tolerance * costs.sum() * (case.shape[1] - now)
    for _ in range(rounds):
        if not carry_on():
            break
        master.add(last.flow, last.values.prices)
        centre = best.values.prices
        low, high = np.maximum(centre - width, 0), centre + width
        if (found := master.solve(low, high)) is None:
            break
        prices, promised = found
        if best.dual - promised <= enough:
            break
        last = _priced(recursion, recursion.backward(prices, now), now, projected)
        width = next_width(width, prices - centre, best.dual - last.dual, best.dual - promised)
        best = last if last.dual < best.dual else best
    return replace(best, load=master.load()) if master.weights.size else best


def next_width(width: Floats, step: Floats, fall: float, promised_fall: float) -> np.ndarray:
    """The trust region after a step that lowered the dual by `fall`. It widens where it held back a good step."""
    if not fall > 0:
        return 0.6 * width
    on_edge = np.abs(step) >= 0.999 * width
    return np.where(on_edge & (fall > 0.4 * promised_fall), 2 * width, width)
