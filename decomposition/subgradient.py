"""Algorithm 1, corrected: subgradient steps on the multipliers, with a bound and a plan at every step."""

from dataclasses import dataclass

import numpy as np

from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.dual import advertising_cost
from goodstock.decomposition.proximal import steady
from goodstock.decomposition.solution import Monitor, Prices, Solution
from goodstock.decomposition.subproblems import best_advertising, best_stock, carrying_cost, goodwill_worth
from goodstock.models.accounts import respond, total
from goodstock.models.case import Case
from goodstock.models.case.limits import Box
from goodstock.models.types import Floats

MOST_STEPS = 10_000
#: Algorithm 1 hands over to proximal steps once this many steps fail to halve the gap.
STALL = 100
#: The step factor α shrinks by `SHRINK` after `PATIENCE` steps that do not lower the relaxed value.
PATIENCE, SHRINK = 20, 0.6


@dataclass(frozen=True, eq=False)
class Multipliers:
    """λ, η and the budgets' multipliers (the total's last), or a direction among them.

    η is above 0 on the least production and below 0 on the most.
    """

    capacity: Floats
    production: Floats
    budgets: Floats

    def prices(self, case: Case) -> Prices:
        unit = case.unit_cost + case.capacity_use.T @ self.capacity - self.production
        return Prices(self.capacity, unit, self.budgets[:-1], float(self.budgets[-1]))


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The subproblems' solution, and the Lagrangian's value at it."""

    production: Floats
    advertising: Floats
    stock: Floats
    value: float


def _rounded(values: Floats, size: Floats | float) -> Floats:
    """Subgradient steps magnify the last digit. Dropping it gives the same path in any units."""
    return np.round(values / size, 9) * size


class _Ascent:
    """The Lagrangian with stock clipped to a window, which keeps it finite. It steers, and bounds nothing."""

    def __init__(self, case: Case) -> None:
        self.case = case
        scales, bounds = case.scales, case.bounds
        self.budgets = np.append(case.ad_budget, case.total_ad_budget)
        self.budgeted = np.isfinite(self.budgets) & ~np.append(bounds.closed_budget, bounds.closed_total)
        self.budgets = np.where(self.budgeted, self.budgets, 0)
        self.capped = np.isfinite(bounds.production.high)
        self.most = np.where(self.capped, bounds.production.high, 0)
        # Roughly how far each constraint moves with its multiplier. With like products, λ's is Σh².
        self.give = (scales.quantity / scales.unit_value)[:, None]
        self.capacity_give = np.maximum(case.capacity_use**2 @ self.give, 1e-300)
        load = np.maximum(case.capacity_use @ scales.quantity, 1e-150)[:, None]
        self.capacity_value = scales.money * len(case.products) / load
        margin = 0.05 * scales.quantity[:, None]
        self.natural = Box(case.noise.quantile(3e-7) - margin, case.noise.quantile(1 - 3e-7) + margin)
        self.widen(np.zeros(case.shape))

    def widen(self, stock: Floats) -> None:
        """±5σ or its like, stretched to hold the best plan's stock with room to spare."""
        limits, room = self.case.bounds.stock, 0.2 * np.abs(stock) + 0.05 * self.case.scales.quantity[:, None]
        low, high = np.minimum(self.natural.low, stock - room), np.maximum(self.natural.high, stock + room)
        self.window = Box(limits.clip(low), limits.clip(high))

    def relax(self, multipliers: Multipliers, prices: Prices) -> Relaxed:
        case, bounds = self.case, self.case.bounds
        carrying, margin = carrying_cost(case, prices.unit), case.price[:, None] - prices.unit
        stock = best_stock(case, carrying, self.window)
        cost = advertising_cost(case, prices)
        advertising = best_advertising(goodwill_worth(case, margin * case.ad_response), cost, bounds.advertising)
        demand = respond(case, advertising)[1]
        production = demand + np.diff(stock, axis=1, prepend=case.initial_stock[:, None])
        eta = multipliers.production
        value = (
            total(margin, demand) - total(cost, advertising**2) + prices.unit[:, 0] @ case.initial_stock
            - total(carrying, stock) - total(case.backlog_cost, case.noise.loss(stock))
            - total(eta, np.where(eta > 0, bounds.production.low, self.most))
            + total(prices.capacity, case.capacity) + multipliers.budgets @ self.budgets
            + total(np.maximum(prices.capacity - case.overtime_cost, 0), case.overtime_capacity)
        )  # fmt: skip
        return Relaxed(production, advertising, stock, float(value))

    def direction(self, at: Multipliers, relaxed: Relaxed) -> tuple[Multipliers, float]:
        """The scaled way down, and its norm. Components that the projection would cancel count for nothing."""
        case, (low, high) = self.case, self.case.bounds.production
        over = case.capacity_use @ relaxed.production - case.capacity
        bought = np.where(at.capacity == case.overtime_cost, np.maximum(over, 0), np.inf)
        over -= np.minimum(bought, case.overtime_capacity) * (at.capacity >= case.overtime_cost)
        over *= ((at.capacity > 0) | (over > 0)) & ~case.bounds.closed_capacity

        eta = at.production
        short = np.where(eta > 0, low, np.where(eta < 0, self.most, np.clip(relaxed.production, low, high)))
        short = short - relaxed.production

        spend = case.ad_cost @ relaxed.advertising**2
        spend = np.append(spend, spend.sum())
        excess = (spend - self.budgets) * (self.budgeted & ((at.budgets > 0) | (spend > self.budgets)))
        budget_give = 2 * np.maximum(np.maximum(spend, self.budgets), 1e-300) / (1 + at.budgets)

        way = Multipliers(over / self.capacity_give, short / self.give, excess / budget_give)
        return way, total(over, way.capacity) + total(short, way.production) + float(excess @ way.budgets)

    def move(self, at: Multipliers, way: Multipliers, step: float) -> Multipliers:
        """A multiplier that would pass a kink of the dual stops on it."""
        case = self.case
        capacity = np.maximum(_rounded(at.capacity + step * way.capacity, self.capacity_value), 0)
        passed = (capacity - case.overtime_cost) * (at.capacity - case.overtime_cost) < 0
        capacity = np.where(passed & (case.overtime_capacity > 0), case.overtime_cost, capacity)
        eta = _rounded(at.production + step * way.production, case.scales.unit_value[:, None])
        eta[(eta * at.production < 0) & (case.bounds.production.low < case.bounds.production.high)] = 0
        return Multipliers(capacity, eta, np.maximum(_rounded(at.budgets + step * way.budgets, 1.0), 0))


def solve_subgradient(case: Case, tolerance: float, watch: Monitor) -> Solution:
    bracket = Bracket(case, tolerance, watch, "Subgradient")
    _algorithm_1(case, bracket)
    if not bracket.done:
        steady(case, bracket, MOST_STEPS)
    return bracket.solution(f"{MOST_STEPS:,} steps did not close the gap")


def _algorithm_1(case: Case, bracket: Bracket) -> None:
    """Until the gap closes, or stops shrinking."""
    ascent, repair = _Ascent(case), bracket.repair
    at = Multipliers(np.zeros(case.capacity.shape), np.zeros(case.shape), np.zeros(case.shape[1] + 1))
    factor, lowest, idle, earlier_gap = 2.0, np.inf, 0, np.inf
    average: list[Floats] = []

    for number in range(1, MOST_STEPS + 1):
        prices = at.prices(case)
        relaxed = ascent.relax(at, prices)
        bracket.offer_prices(prices)

        # Relaxed plans swing about the optimum, so their running average often mends into a better plan.
        latest = [relaxed.production, relaxed.advertising, relaxed.stock]
        weight = max(8 / (number + 7), 0.01)
        average = [mean + weight * (new - mean) for mean, new in zip(average or latest, latest, strict=True)]
        ceiling = np.where(at.capacity >= case.overtime_cost, repair.available, case.capacity)
        production, advertising, stock = average if number % 2 else latest
        mended = list(repair.candidates(production, advertising, stock, ceiling, number % 10 in (1, 2)))
        if repair.stock_limited and number % 50 == 1:
            mended += filter(None, [repair.rescue(advertising, stock)])
        for accounts in mended:
            if bracket.offer_plan(accounts):
                ascent.widen(accounts.stock)
        bracket.record(number)
        if bracket.done:
            return
        if number % STALL == 0:
            if not bracket.upper - bracket.lower < earlier_gap / 2:
                return
            earlier_gap = bracket.upper - bracket.lower

        idle = 0 if relaxed.value < lowest else idle + 1
        lowest = min(lowest, relaxed.value)
        if idle >= PATIENCE:
            factor, idle = factor * SHRINK, 0
        way, norm = ascent.direction(at, relaxed)
        if norm == 0:
            ascent.widen(2 * relaxed.stock)
            continue
        turnover = case.scales.money * case.shape[0] * case.shape[1]
        distance = relaxed.value - bracket.lower if bracket.accounts else 0.05 * turnover
        at = ascent.move(at, way, factor * max(distance, 0) / norm)
