"""Steadier steps on the same multipliers, for cases on which Algorithm 1 stalls.

Where demand is certain or discrete, or stock lies far out in a tail, Lemma 1's answer jumps between extremes
and no step size settles. Here each subproblem also pays for moving from its last answer, which makes the
steps those of the primal-dual hybrid gradient method, run with Halpern's anchor and restarted.
"""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.solution import Prices
from goodstock.decomposition.subproblems import best_advertising, carrying_cost, goodwill_worth
from goodstock.models.accounts import respond
from goodstock.models.case import Case
from goodstock.models.types import Floats

_OFFSETS = np.append(4.0 ** np.arange(-9, 2), 1e9)


class Point(NamedTuple):
    production: Floats
    advertising: Floats
    stock: Floats
    overtime: Floats
    unit: Floats
    capacity: Floats
    budgets: Floats


class _Steps:
    """Step sizes around one anchor. `give` [product, 1] is the quantity that moves per unit of price."""

    def __init__(self, case: Case, anchor: Point, give: Floats) -> None:
        self.case, self.give = case, give
        memory = 1 / np.maximum(case.goodwill_decay, 1.5 / (case.shape[1] + 0.5))
        reach = np.maximum(case.ad_response.max(axis=1) * memory, 0.1 * case.scales.quantity / case.scales.advertising)
        self.ad_give = give / reach[:, None] ** 2
        self.load_give = np.maximum(case.capacity_use**2 @ give, 1e-300)
        limits = np.append(case.ad_budget, case.total_ad_budget)
        self.budgeted = np.isfinite(limits) & ~np.append(case.bounds.closed_budget, case.bounds.closed_total)
        self.limits = np.where(self.budgeted, limits, 0)
        slope = 4 * case.ad_cost * self.ad_give[:, 0]
        pull = (slope * case.ad_cost) @ anchor.advertising**2
        pull = np.maximum(np.append(pull, pull.sum()), slope.mean() * self.limits)
        self.budget_step = self.budgeted / np.maximum(6 * pull, 1e-300)

        # The cdf as a broken line, finest at the anchor's stock and exact at the kink of certain demand.
        size = case.scales.quantity[:, None]
        around = anchor.stock + np.concatenate([-_OFFSETS, [0], _OFFSETS])[:, None, None] * size
        kink = np.array([-1, 1])[:, None, None] * (2 * case.noise.spread + 1e-9 * size)
        self.knots = np.sort(np.concatenate([around, kink]), axis=0)
        self.levels = np.array([z - give * case.backlog_cost * (1 - case.noise.cdf(z)) for z in self.knots])
        self.cells = np.arange(anchor.stock.size).reshape(case.shape)

    def _stock(self, level: Floats) -> Floats:
        """The Z at which Z - give b (1 - F(Z)) reaches `level`."""
        at = (self.levels[1:-1] < level).sum(axis=0) * self.cells.size + self.cells
        z, z_next, here, ahead = (
            table.take(k) for table in (self.knots, self.levels) for k in (at, at + self.cells.size)
        )
        share = (level - here) / np.maximum(ahead - here, 1e-300)
        return np.where(
            share < 0.5,
            z + share * (z_next - z),
            z_next - (ahead - level) * (z_next - z) / np.maximum(ahead - here, 1e-300),
        )

    def take(self, at: Point) -> Point:
        case, bounds, give = self.case, self.case.bounds, self.give
        making = case.unit_cost + case.capacity_use.T @ at.capacity
        production = bounds.production.clip(at.production + give * (at.unit - making))
        stock = bounds.stock.clip(self._stock(at.stock - give * carrying_cost(case, at.unit)))
        worth = goodwill_worth(case, (case.price[:, None] - at.unit) * case.ad_response)
        cost = case.ad_cost[:, None] * np.maximum(1 + at.budgets[:-1] + at.budgets[-1], 0)
        advertising = best_advertising(
            worth + at.advertising / self.ad_give, cost + 0.5 / self.ad_give, bounds.advertising
        )
        overtime = np.clip(
            at.overtime + 0.5 * self.load_give * (at.capacity - case.overtime_cost), 0, case.overtime_capacity
        )

        # The multipliers answer to where the plan is heading.
        made, shown, held = (
            2 * production - at.production,
            2 * advertising - at.advertising,
            2 * stock - at.stock,
        )
        short = respond(case, shown)[1] + held - made
        short[:, 1:] -= held[:, :-1]
        short[:, 0] -= case.initial_stock
        over = case.capacity_use @ made - case.capacity - 2 * overtime + at.overtime
        spend = case.ad_cost @ (advertising * (3 * advertising - 2 * at.advertising))
        capacity = np.maximum(at.capacity + over / (2.5 * len(over) * self.load_give), 0)
        budgets = np.maximum(at.budgets + self.budget_step * (np.append(spend, spend.sum()) - self.limits), 0)
        return Point(production, advertising, stock, overtime, at.unit + short / (6.5 * give), capacity, budgets)


def steady(case: Case, bracket: Bracket, most_steps: int) -> None:
    """Go on from the bracket's best plan and multipliers."""
    best, prices, repair = bracket.accounts, bracket.prices, bracket.repair
    nothing, idle = np.zeros(case.shape), np.zeros(case.capacity.shape)
    plan = (
        (best.plan.production, best.plan.advertising, best.stock, best.overtime)
        if best
        else (nothing, nothing, nothing, idle)
    )
    prices = prices or Prices(idle, case.unit_cost, nothing[0])
    unit = bracket.dual.into_domain(prices.unit, case.unit_cost + case.capacity_use.T @ prices.capacity, prices.charges)
    anchor = Point._make([*plan, unit, prices.capacity, np.append(prices.budget, prices.total_budget)])
    natural = give = (case.scales.quantity / case.scales.unit_value)[:, None]
    length = 40

    while bracket.steps < most_steps and not bracket.done:
        steps, at = _Steps(case, anchor, give), anchor
        for k in range(1, min(length, most_steps - bracket.steps) + 1):
            new = steps.take(at)
            if bracket.watch.expired:
                break
            weight = k / (k + 1)
            at = Point(
                *(weight * (2 * n - a) + (1 - weight) * first for n, a, first in zip(new, at, anchor, strict=True))
            )

        bracket.offer_prices(Prices(new.capacity, new.unit, new.budgets[:-1], float(new.budgets[-1])))
        for ceiling in (case.capacity + new.overtime, *[repair.available] * repair.stock_limited):
            for accounts in repair.candidates(new.production, new.advertising, new.stock, ceiling, True):
                bracket.offer_plan(accounts)
        if repair.stock_limited:
            bracket.offer_plan(repair.rescue(new.advertising, new.stock))
        bracket.record(bracket.steps + k)

        # Steps suit a product best when they weigh how far its quantities and its prices have yet to go.
        moved = np.hypot(*(np.linalg.norm(new[j] - anchor[j], axis=1, keepdims=True) for j in (0, 2)))
        repriced = 2.5 * np.linalg.norm(new.unit - anchor.unit, axis=1, keepdims=True)
        floor = 1e-10 * case.scales.unit_value[:, None]
        ratio = np.clip((moved + floor * give) / (repriced + floor), give / 16, give * 16)
        give = np.clip(np.sqrt(give * ratio), 1e-4 * natural, 1e5 * natural)
        anchor, length = new, min(round(1.15 * length), 250)
