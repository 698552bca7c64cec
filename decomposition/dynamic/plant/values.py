"""What each product's stock is worth to a review, from the products that go into no other down to their components.

A component's demand is what its parents' programs expect to take. One that is made within the period sees that demand
first, and needs no safety stock. One with a lead time must also cover the parents' surprises until it arrives, and the
doubt in when their lots will fall.
"""

from dataclasses import dataclass

import numpy as np

from goodstock.decomposition.dynamic.ageing import cover_of_expiring, still_to_expire
from goodstock.decomposition.dynamic.grid import interpolated
from goodstock.decomposition.dynamic.plant.alone import alone, full_costs, levels
from goodstock.decomposition.dynamic.plant.recursion import Costs, Flow, RouteRecursion, Values
from goodstock.decomposition.dynamic.recursion import penalty
from goodstock.models.case import Case
from goodstock.models.components.expiry import expected_waste
from goodstock.models.noise import Noise
from goodstock.models.noise.continuous import Normal
from goodstock.models.noise.surprises import Surprises, window_sum
from goodstock.models.types import Floats, Ints, Mask

#: A component that is short trims or delays some lots, and seldom loses a sale. It is charged this share of one.
_SHORT = 0.1


@dataclass(frozen=True, eq=False)
class Level:
    recursion: RouteRecursion
    values: Values
    flow: Flow
    #: By product: what its parents are expected to take now, and the stock that is left out since it should expire.
    planned: Floats
    expiring: Floats


def top_level(case: Case, setup: Floats, size: int, relaxed: bool = False) -> RouteRecursion:
    """The products that go into no other. `setup` [route, period] is about what a run costs, and sizes the grids."""
    rows = np.flatnonzero(levels(case) == 0)
    top = alone(case, rows, setup_cost=setup[case.routes.first[rows]])
    return RouteRecursion(case, rows, top if relaxed else _less_waste(top)[0], size, relaxed)


def _less_waste(case: Case) -> tuple[Case, Floats]:
    """Without the stock that is expected to expire. Also how much of that is still there when a lot arrives."""
    if not case.perishable.any():
        return case, np.zeros(case.shape[0])
    waste, arrival = expected_waste(case, case.receipts, case.base_demand), arrivals(case)
    age = np.arange(case.shape[1]) - arrival[:, None]
    expiring = still_to_expire(case, waste, arrival)
    gone = waste * ((age < 0) | (age >= case.shelf_life[:, None] - 1)) + expiring[:, None] * (age == 0)
    return case._derive(receipts=case.receipts - gone), expiring


def arrivals(case: Case) -> Ints:
    """When each product's quickest lot would arrive, or 0 if that is after the horizon."""
    return case.lead_time * (case.lead_time < case.shape[1])


def solve_levels(case: Case, costs: Costs, top: Level, size: int) -> list[Level]:
    """The `top` level and those below it."""
    assert case.surprises is not None
    routes, bom, level, found = case.routes, case.bom, levels(case), [top]
    runs, cost, period = np.array(top.flow.runs), full_costs(case)[:, None], np.arange(case.shape[1])
    # By product: the variance of what it is asked for and of its parents' stocks, and what a unit short costs.
    variance, timing = np.array(case.surprises.variance), np.zeros(case.shape)
    timing[top.recursion.rows] = top.flow.variance
    margin = np.maximum(case.refund[:, None] - cost, 0.1 * np.abs(cost)) + case.backorder_cost
    short = np.where(case.never_sold, level == 0, _SHORT)[:, None] * margin  # Firm orders may not be short at all.
    for number in np.unique(level[level > 0]).tolist():
        rows, at = np.flatnonzero(level == number), np.flatnonzero(level[bom.component] == number)
        parent, part, quantity = routes.product[bom.route[at]], bom.component[at], bom.quantity[at, None]
        made = runs.sum(axis=1) + 1e-9 * case.scales.quantity[routes.product]
        share = (made[bom.route[at]] / routes.by_product(made)[parent])[:, None]
        asked, unsure, weight, worth = np.zeros((4, *case.shape))
        np.add.at(asked, part, share * quantity**2 * variance[parent])
        np.add.at(unsure, part, share * quantity**2 * case.when_made(timing)[parent])
        np.add.at(weight, part, made[bom.route[at], None] * quantity)
        np.add.at(worth, part, made[bom.route[at], None] * short[parent])
        short[rows] = np.maximum(short[rows], worth[rows] / np.maximum(weight[rows], 1e-300))
        variance[rows] += asked[rows]
        taken = bom.consumed(runs, case.shape[0])[rows]

        waits = (case.lead_time > 0)[:, None]
        since = np.maximum(period - case.lead_time[:, None] + 1, 0)
        window = waits * (window_sum(asked, np.minimum(since, period)) + unsure) + case.noise.spread**2
        single = case.surprises.variance + waits * asked
        unsold = case.never_sold[rows, None]
        below = alone(case, rows, setup_cost=costs.setup[routes.first[rows]])
        below = below._derive(
            base_demand=below.base_demand + taken, surprises=_normal(single[rows]),
            noise=_normal(np.maximum(window, single)[rows]).single,
            backorder_cost=np.where(unsold, short[rows] + case.holding_cost[rows], below.backorder_cost),
            highest_past_price=np.maximum(below.refund, (cost + short)[rows, -1] * unsold[:, 0]),
        )  # fmt: skip
        below, expiring = _less_waste(below)
        recursion = RouteRecursion(case, rows, below, size)
        values = recursion.backward(costs)
        found.append(Level(recursion, values, flow := recursion.forward(values), taken[:, 0], expiring))
        runs, timing[rows] = runs + flow.runs, unsure[rows] + flow.variance
    return found


def solved(recursion: RouteRecursion, costs: Costs) -> Level:
    """The top level."""
    values, case = recursion.backward(costs), recursion.plant
    expiring = _less_waste(alone(case, recursion.rows))[1] if case.perishable.any() else np.zeros(len(recursion.rows))
    return Level(recursion, values, recursion.forward(values), 0 * expiring, expiring)


def _normal(variance: Floats) -> Surprises:
    family = Noise(variance.shape, [(np.arange(variance.size), Normal(np.ones(variance.size)))])
    return Surprises(family, np.ones(variance.shape), variance)


@dataclass(frozen=True, eq=False)
class Worth:
    """For each product of a level, the value of what its routes with one lead time make now."""

    level: Level
    #: Whether the product has such routes, and whether they are its quickest.
    present: Mask
    quickest: bool
    arrival: Ints
    #: The stock that is expected then without them.
    base: Floats
    #: [product, node]
    values: Floats
    waste: Floats | None
    #: Where demand is certain the nodes are of the closing stock, so that a lot can meet it exactly.
    closing: Mask

    @property
    def drain(self) -> Floats:
        return self.level.recursion.products.drain[np.arange(len(self.base)), self.arrival]

    @property
    def nodes(self) -> Floats:
        """The amounts that end on a node, or on a limit on stock."""
        recursion, at = self.level.recursion, (np.arange(len(self.base)), self.arrival)
        limits = [
            np.nan_to_num(limit[at], posinf=0, neginf=0) + self.drain for limit in recursion.case.bounds.net_stock
        ]
        return (
            np.column_stack([recursion.base.stocks + (self.drain * self.closing)[:, None], *limits])
            - self.base[:, None]
        )

    def of(self, amounts: Floats) -> Floats:
        """[product, amount]. Only its differences have meaning."""
        recursion, case, grid = self.level.recursion, self.level.recursion.case, self.level.recursion.base.grid
        stock = self.base[:, None] + amounts
        net = stock - self.drain[:, None]

        def read(values: Floats, stocks: Floats) -> Floats:
            return interpolated(values, stocks / grid.step[:, None] - grid.origin[:, :1])

        unmet = np.minimum(net, 0) * (case.lost & self.closing)[:, None]
        worth = read(self.values, np.where(self.closing[:, None], net - unmet, stock))
        worth += unmet * recursion.products.shortage_cost[np.arange(len(net)), self.arrival, None]
        if self.waste is not None:
            worth -= read(self.waste, stock)
        if self.quickest and self.level.expiring.any():
            worth += cover_of_expiring(case, self.arrival, net, self.level.expiring) * ~self.closing[:, None]
        if self.quickest and np.isfinite(case.bounds.net_stock).any():
            worth -= penalty(case, self.arrival, net)
        return worth

    def on_hand(self, amounts: Floats) -> Floats:
        """What is expected to be there at the end of this period."""
        recursion = self.level.recursion
        net = (
            recursion.case.initial_stock + self.level.planned * (self.arrival == 0) - recursion.products.drain[:, 0]
        )[:, None]
        net = net + (self.level.expiring * (self.arrival == 0))[:, None] + amounts * (self.arrival == 0)[:, None]
        periods = recursion.plant.shape[1]
        noise = recursion.plant.noise.take(np.broadcast_to(recursion.rows[:, None] * periods, net.shape))
        return np.maximum(net + noise.loss(net), 0)


def worths(level: Level, tiers: Ints) -> list[Worth]:
    """One for each tier. A route's tier counts the shorter lead times of its product, and is -1 if it is too late.

    A component that is made within the period is valued after what is really taken of it. For any other, what its
    parents take now only brings their later needs forward.
    """
    recursion, values, found = level.recursion, level.values, []
    case, steps, everyone = recursion.case, recursion.steps, np.arange(len(recursion.rows))
    of_step = np.where(steps >= 0, tiers[steps], -1)
    for tier in range(max(int(of_step.max()), 0) + 1):
        own = of_step == tier
        first = np.where(own.any(axis=0), own.argmax(axis=0), len(steps) - 1)
        after = len(steps) - own[::-1].argmax(axis=0)
        arrival = recursion.plant.routes.lead_time[steps[first, everyone]] * own.any(axis=0)
        closing = (case.noise.spread[everyone, arrival] == 0) & (tier == 0)
        base = np.where((arrival == 0), case.initial_stock + level.planned, level.flow.before[first, everyone, arrival])
        places = list(enumerate(zip(arrival.tolist(), after.tolist(), strict=True)))
        rows = [(values.closing[t] if closing[i] else values.stages[t][j])[i] for i, (t, j) in places]
        waste = np.array([values.waste[t][i] for i, (t, _) in places]) if values.waste else None
        found.append(
            Worth(level, own.any(axis=0) | (tier == 0), tier == 0, arrival, base, np.array(rows), waste, closing)
        )
    return found
