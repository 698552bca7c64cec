"""One step of the primal-dual hybrid gradient method, with its step sizes. `proximal.py` runs them."""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.subproblems import best_advertising, carrying_cost, goodwill_costate
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.types import Floats

#: Knots of the cdf either side of the anchor's stock, in periods' quantities. They spread fourfold, so that few
#: serve both short moves and long ones, and the last is beyond any stock.
_OFFSETS = np.append(4.0 ** np.arange(-9, 2), 1e9)
#: Two more knots lie this many spreads either side of 0, where the cdf is steep wherever the anchor is.
KINK_SPREADS = 2
#: Under certain demand they are this share of a quantity from 0, which gives the jump a slope.
KINK_WIDTH = 1e-9
#: Goodwill that never decays still ends with the horizon T. Its running sum magnifies a change by about
#: (T + 1/2) / (π/2) at most, and π/2 is rounded down to be safe.
HORIZON_DECAY = 1.5
#: Advertising counts as moving at least this share of a quantity, so that its step is finite where it moves none.
LEAST_REACH = 0.1
#: The method is stable while a multiplier's step size, times the sum of its variables' step sizes, is below 1. The
#: stock balance has production (1), advertising (1) and a difference of two stocks (4). A capacity row has production
#: and overtime, which the balance and the other rows share. A budget's slope changes as advertising moves.
BALANCE_DAMPING, CAPACITY_DAMPING, BUDGET_DAMPING = 6.5, 2.5, 6
#: Overtime's step size is this share of that of its row's production, which `CAPACITY_DAMPING` allows for.
OVERTIME_STEP = 0.5
#: Keeps a divisor above 0.
TINY = 1e-300


class Point(NamedTuple):
    production: Floats
    advertising: Floats
    stock: Floats
    overtime: Floats
    unit: Floats
    capacity: Floats
    budgets: Floats
    #: Under a linear extension: its own variables, and the multipliers of its rows.
    own: Floats = np.empty(0)
    duals: Floats = np.empty(0)
    #: The campaigns' advertising, and the multipliers of the rows D >= 0.
    campaigns: Floats = np.empty(0)
    least_demand: Floats = np.empty(0)


class Steps:
    """Step sizes around one anchor. `step_size` [product, 1] is the quantity that moves per unit of price."""

    def __init__(self, case: Case, anchor: Point, step_size: Floats) -> None:
        self.case, self.step_size = case, step_size
        memory = 1 / np.maximum(case.goodwill_decay, HORIZON_DECAY / (case.shape[1] + 0.5))
        least_reach = LEAST_REACH * case.scales.quantity / case.scales.advertising
        reach = np.maximum(case.ad_response.max(axis=1) * memory, least_reach)
        self.ad_step = step_size / reach[:, None] ** 2
        self.load_step = np.maximum(case.capacity_use**2 @ step_size, TINY)
        limits = np.append(case.ad_budget, case.total_ad_budget)
        self.budgeted = np.isfinite(limits) & ~np.append(case.bounds.closed_budget, case.bounds.closed_total)
        self.limits = np.where(self.budgeted, limits, 0)
        pull = self._pull(case.ad_cost, self.ad_step, anchor.advertising)
        if table := case.campaigns:  # A campaign moves its products about as far as their own steps do.
            memory = 1 / np.maximum(table.goodwill_decay, HORIZON_DECAY / (case.shape[1] + 0.5))
            felt = (table.lifts * memory).T ** 2 @ (1 / step_size)
            self.campaign_step = 1 / np.where(felt > 0, felt, table.ad_cost[:, None])
            pull += self._pull(table.ad_cost, self.campaign_step, anchor.campaigns)
        self.budget_step = self.budgeted / np.maximum(BUDGET_DAMPING * pull, TINY)

        # The cdf as a broken line, finest at the anchor's stock and exact at the kink of certain demand.
        size = case.scales.quantity[:, None]
        around = anchor.stock + np.concatenate([-_OFFSETS, [0], _OFFSETS])[:, None, None] * size
        kink = np.array([-1, 1])[:, None, None] * (KINK_SPREADS * case.noise.spread + KINK_WIDTH * size)
        self.knots = np.sort(np.concatenate([around, kink]), axis=0)
        self.levels = np.array([z - step_size * case.backlog_cost * (1 - case.noise.cdf(z)) for z in self.knots])
        self.cells = np.arange(anchor.stock.size).reshape(case.shape)

    def _pull(self, cost: Floats, step: Floats, advertising: Floats) -> Floats:
        """How far each budget's spend moves in a step, for a unit of its multiplier."""
        # Spend w Y² has the slope 2 w Y, and its square gives the 4.
        slope = 4 * cost * step[:, 0]
        pull = (slope * cost) @ advertising**2
        return np.maximum(np.append(pull, pull.sum()), slope.mean() * self.limits)

    def pending(self, anchor: Point, new: Point) -> Floats:
        """How far the shared rows' multipliers have moved each product's costs, [product, 1].

        A product with a large step size shortens its rows' dual steps. It would take their slow movement for
        convergence, and lengthen its own again. So that movement is scaled up, by a square root as one run is noisy.
        """
        case = self.case
        natural = case.capacity_use**2 @ (case.scales.quantity / case.scales.unit_value)[:, None]
        held_back = np.sqrt(np.maximum(self.load_step / np.maximum(natural, TINY), 1))
        moved = case.capacity_use.T @ ((new.capacity - anchor.capacity) * held_back)
        return np.linalg.norm(moved, axis=1, keepdims=True)

    def _stock(self, level: Floats) -> Floats:
        """The Z at which Z - give b (1 - F(Z)) reaches `level`."""
        at = (self.levels[1:-1] < level).sum(axis=0) * self.cells.size + self.cells
        z, z_next, here, ahead = (
            table.take(k) for table in (self.knots, self.levels) for k in (at, at + self.cells.size)
        )
        share = (level - here) / np.maximum(ahead - here, TINY)
        # From the nearer knot, since the far one may be too large to keep the digits.
        return np.where(
            share < 0.5,
            z + share * (z_next - z),
            z_next - (ahead - level) * (z_next - z) / np.maximum(ahead - here, TINY),
        )

    def take(self, at: Point) -> Point:
        case, bounds, step_size = self.case, self.case.bounds, self.step_size
        making = case.unit_cost + case.capacity_use.T @ at.capacity
        production = bounds.production.clip(at.production + step_size * (at.unit - making))
        stock = bounds.stock.clip(self._stock(at.stock - step_size * carrying_cost(case, at.unit)))
        costate = goodwill_costate(case, (case.prices - at.unit) * case.ad_response)
        cost = case.ad_cost[:, None] * np.maximum(1 + at.budgets[:-1] + at.budgets[-1], 0)
        advertising = best_advertising(
            costate + at.advertising / self.ad_step, cost + 0.5 / self.ad_step, bounds.advertising
        )
        overtime = np.clip(
            at.overtime + OVERTIME_STEP * self.load_step * (at.capacity - case.overtime_cost), 0, case.overtime_capacity
        )

        # The multipliers answer to where the plan is heading.
        ahead_production, ahead_advertising, ahead_stock = (
            2 * production - at.production,
            2 * advertising - at.advertising,
            2 * stock - at.stock,
        )
        short = respond(case, ahead_advertising)[1] + ahead_stock - ahead_production
        short[:, 1:] -= ahead_stock[:, :-1]
        short[:, 0] -= case.initial_stock
        over = case.capacity_use @ ahead_production - case.capacity - 2 * overtime + at.overtime
        spend = case.ad_cost @ (advertising * (3 * advertising - 2 * at.advertising))
        capacity = np.maximum(at.capacity + over / (CAPACITY_DAMPING * len(over) * self.load_step), 0)
        budgets = np.maximum(at.budgets + self.budget_step * (np.append(spend, spend.sum()) - self.limits), 0)
        unit = at.unit + short / (BALANCE_DAMPING * step_size)
        return Point(production, advertising, stock, overtime, unit, capacity, budgets)
