"""The prices of capacity and of components by column generation, as in a plain case, and the shares of changeovers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from goodstock.decomposition.dynamic.plant.alone import full_costs, levels
from goodstock.decomposition.dynamic.plant.recursion import Costs, Flow, RouteRecursion
from goodstock.decomposition.dynamic.plant.shared import Prices, Shared, priced_costs
from goodstock.decomposition.dynamic.plant.sharing import Sharing
from goodstock.decomposition.dynamic.plant.values import Level, solved
from goodstock.decomposition.dynamic.prices import (
    FADING,
    SHIFTS,
    add_columns,
    add_empty_rows,
    next_width,
    running_costs,
)
from goodstock.decomposition.highs import new_highs, run
from goodstock.models.case import Case
from goodstock.models.types import Floats

CarryOn = Callable[[], bool]


@dataclass(frozen=True, eq=False)
class Priced:
    prices: Prices
    flow: Flow
    #: The value of the Lagrangian, but for a constant. Good prices make it small.
    dual: float
    #: The mean use of capacity [resource, period] by the best mixture of the policies tried, if any were mixed.
    load: Floats | None = None


def priced(recursion: RouteRecursion, shared: Shared, prices: Prices) -> Priced:
    flow = recursion.forward(recursion.backward(priced_costs(shared.case, shared.sharing, prices)))
    return Priced(prices, flow, float(flow.value.sum()) + shared.value(prices))


class _Master:
    """Money is in units of a typical product's running costs."""

    def __init__(self, recursion: RouteRecursion, shared: Shared) -> None:
        self.shared, self.rows, self.money = shared, recursion.rows, float(running_costs(recursion.base).mean())
        self.scaled, count = sparse.diags_array(1 / shared.row_sizes), len(shared.limits)
        high = np.append(shared.limits / shared.row_sizes, np.ones(len(self.rows)))
        self.highs = new_highs(presolve="off", simplex_strategy=4, threads=1)
        add_empty_rows(self.highs, np.where(np.arange(len(high)) < shared.case.capacity.size, -np.inf, high), high)
        # Each row may be bought at the top of the box, and sold at its bottom.
        one = sparse.eye_array(len(high), count, format="csc")
        add_columns(self.highs, np.zeros(2 * count), np.full(2 * count, np.inf), sparse.hstack([-one, one], "csc"))
        own = sparse.csc_array(one @ self.scaled @ shared.matrix @ sparse.diags_array(shared.sizes))
        add_columns(self.highs, shared.gains * shared.sizes / self.money, shared.reach / shared.sizes, own)
        self.first_profit: Floats | None = None
        self.loads: list[sparse.csc_array] = []
        self.solution = np.empty(0)

    def add(self, found: Priced) -> None:
        self.loads.append(loads := self.shared.loads(found.flow, self.rows))
        profit = found.flow.value + loads.T @ self.shared.vector(found.prices)
        if self.first_profit is None:
            self.first_profit = profit
        matrix = sparse.vstack([self.scaled @ loads, sparse.eye_array(len(profit))], "csc")
        add_columns(self.highs, (profit - self.first_profit) / self.money, np.full(len(profit), np.inf), matrix)

    def solve(self, low: Floats, high: Floats) -> tuple[Floats, float] | None:
        """The prices in a box at which the known policies give the least Lagrangian, and that value."""
        assert self.first_profit is not None
        unit = self.shared.row_sizes / self.money
        costs = np.append(high * unit, -low * unit)
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        run(self.highs)
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self.highs.getSolution()
        self.solution = np.array(solution.col_value[len(costs) :])
        value = self.first_profit.sum() - self.highs.getObjectiveValue() * self.money + self.shared.sharing.saved[0]
        return -np.array(solution.row_dual[: len(low)]) / unit, float(value)

    def load(self) -> Floats:
        shared, count = self.shared, len(self.shared.sizes)
        load = shared.matrix @ (self.solution[:count] * shared.sizes * ~shared.is_overtime)
        for loads, weights in zip(self.loads, self.solution[count:].reshape(-1, len(self.rows)), strict=False):
            load += loads @ weights
        saved = shared.sharing.saved[1]
        return np.maximum(load[: saved.size].reshape(saved.shape) - saved, 0)


def _typical(recursion: RouteRecursion, case: Case) -> tuple[Floats, Floats]:
    """By resource and by product, the size of a price that would change what is made."""
    routes = case.routes
    costs = np.full(case.shape[0], (own := running_costs(recursion.base)).mean())
    costs[recursion.rows] = own
    loads = routes.by_product(
        (routes.capacity_use * case.scales.quantity[routes.product] + routes.setup_time).T, np.maximum
    ).T
    loads += case.storage_use * case.scales.quantity
    capacity = (loads > 0) @ costs / np.maximum(loads.sum(axis=1), 1e-300)
    parts = 0.2 * np.abs(full_costs(case)) + case.holding_cost.mean(axis=1) + 0.1 * costs / case.scales.quantity
    return capacity, parts


def find_prices(
    recursion: RouteRecursion, shared: Shared, start: Prices, rounds: int, tolerance: float, carry_on: CarryOn
) -> Priced:
    """It stops after so many `rounds`, or once no prices could gain that share of the running costs."""
    best = last = priced(recursion, shared, shared.prices(shared.vector(start)))
    master, is_capacity = _Master(recursion, shared), np.arange(len(shared.limits)) < start.capacity.size
    of_capacity, of_parts = _typical(recursion, shared.case)
    typical = np.repeat(np.append(of_capacity, of_parts[shared.parts]), shared.case.shape[1])
    width = 0.25 * (typical + shared.vector(start) * is_capacity)
    enough = tolerance * running_costs(recursion.base).sum() * shared.case.shape[1]
    for _ in range(rounds):
        if not carry_on():
            break
        master.add(last)
        centre = shared.vector(best.prices)
        low = np.maximum(centre - width, np.where(is_capacity, 0, -np.inf))
        if (found := master.solve(low, centre + width)) is None:
            break
        vector, promised = found
        if best.dual - promised <= enough:
            break
        last = priced(recursion, shared, shared.prices(vector))
        width = next_width(width, vector - centre, best.dual - last.dual, best.dual - promised)
        best = last if last.dual < best.dual else best
    return replace(best, load=master.load()) if master.solution.size else best


def caught_up(recursion: RouteRecursion, sharing: Sharing, start: Prices, buffer: Floats) -> tuple[Costs, Level]:
    """The costs and the top level's values, once each resource's prices have moved to suit the stock now seen.

    A line that has fallen behind is short in every period until it catches up, and one that is ahead has time to spare.
    """
    case, hours = sharing.case, sharing.charges(start.shares)[1]
    shape, limit = (
        np.minimum((case.shape[1] - np.arange(case.shape[1])) / FADING, 1),
        case.capacity + sharing.saved[1] - buffer,
    )
    step = 0.5 * (_typical(recursion, case)[0][:, None] + start.capacity.mean(axis=1, keepdims=True))
    half_a_period = np.maximum(0.5 * case.capacity.mean(axis=1, keepdims=True), 1e-12)
    # The load of components is not known here, so a resource that they use keeps its prices.
    parts = levels(case) > 0
    known = ~(case.routes.capacity_use @ parts[case.routes.product] + case.storage_use.sum(axis=1) > 0)[:, None]
    shift, before, tried = np.zeros(step.shape), np.zeros(step.shape), []
    for _ in range(SHIFTS + 1):
        prices = np.maximum(start.capacity + shift * shape, 0)
        costs = priced_costs(case, sharing, replace(start, capacity=prices))
        costs.rent[:, 0] = 0  # The review keeps this period's real limit.
        top = solved(recursion, costs)
        available = limit + case.overtime_capacity * (prices > case.overtime_cost)
        fetched = prices * limit + case.overtime_capacity * np.maximum(prices - case.overtime_cost, 0)
        tried.append((float(top.flow.value.sum() + fetched.sum()), costs, top))
        over = (
            case.routes.capacity_use @ top.flow.runs
            + (hours @ top.flow.setups.ravel()).reshape(limit.shape)
            - available
        )
        excess = (over * shape * ((prices > 0) | (shift > 0))).sum(axis=1, keepdims=True) / half_a_period * known
        if (np.abs(excess) < 0.25).all():
            break
        step = np.where(excess * before < 0, step / 2, step)
        shift, before = shift + step * np.clip(excess, -1, 1), excess
    return min(tried, key=lambda found: found[0])[1:]


def find_shares(
    recursion: RouteRecursion, shared: Shared, start: Prices, rounds: int, by_period: bool, carry_on: CarryOn
) -> Prices:
    """The shares that give the products the least value at these prices. The policy's are the same in all periods."""
    sharing, prices = shared.sharing, start
    best, least = start, np.inf
    for number in range(rounds if (start.shares < 1).any() else 0):
        if not carry_on():
            break
        flow = recursion.forward(recursion.backward(priced_costs(shared.case, sharing, prices)))
        if flow.value.sum() < least:
            best, least = prices, flow.value.sum()
        chances = flow.setups if by_period else flow.setups.mean(axis=1, keepdims=True)
        # A component has no flow here. It is taken to run as often as the products do.
        chances = np.where(shared.parts[shared.case.routes.product, None], flow.setups.sum() / flow.held.size, chances)
        prices = replace(prices, shares=sharing.moved(prices.shares, chances, 3 / np.sqrt(1 + number)))
    return best
