"""Hold the bound on every policy against an exact dynamic program over all products at once, on tiny cases."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson

import goodstock
from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.dynamic.bound import leftovers_beat_sales, upper_bound
from goodstock.decomposition.dynamic.policy import Policy
from goodstock.models.case import Case


def tiny_case(seed: int) -> Case:
    """Two products with Poisson or certain demand, and whole numbers for every quantity."""
    rng = np.random.default_rng(seed)
    periods, lines = int(rng.integers(2, 4)), ["L1", "L2"][: rng.integers(1, 3)]
    products, forecast, usage = [], [], []
    for name in "AB":
        lost, counted = rng.random() < 0.5, name == "A" or rng.random() < 0.5
        advertised = name == "A" and rng.random() < 0.4
        products.append({
            "product": name, "unit_cost": rng.uniform(1, 5), "holding_cost": rng.uniform(0.1, 1.5),
            "backorder_cost": rng.uniform(0, 6), "salvage_value": rng.choice([0, 1, 4]),
            "setup_cost": rng.uniform(0.1, 9), "min_lot": rng.choice([0, 0, 2, 3]),
            "initial_stock": rng.integers(0 if lost else -1, 3), "lead_time": int(rng.random() < 0.25),
            "unmet_demand": "lost" if lost else "backorder", "distribution": "poisson" if counted else "normal",
            "demand_sd": None if counted else 0, "ad_response": int(advertised), "ad_cost": rng.uniform(0.5, 4),
            "goodwill_decay": 1, "max_advertising": 2,
        })  # fmt: skip
        for t in range(periods):
            forecast.append({
                "product": name, "period": t + 1, "price": rng.choice([5, 8, 20]), "receipts": int(rng.random() < 0.1),
                "base_demand": rng.uniform(0.2, 1.2) if counted else rng.integers(0, 3),
                "min_production": int(rng.random() < 0.05), "max_production": rng.choice([3, 9]),
            })  # fmt: skip
        usage += [
            {"product": name, "resource": line, "capacity_use": 1, "setup_time": rng.integers(0, 2)} for line in lines
        ]
    capacity = [
        {"resource": line, "period": t + 1, "capacity": rng.integers(1, 6), "overtime_capacity": rng.integers(0, 2),
         "overtime_cost": rng.uniform(0.5, 4)}
        for line in lines for t in range(periods)
    ]  # fmt: skip
    tables = {"products": products, "forecast": forecast, "usage": usage, "capacity": capacity}
    return goodstock.Case.from_tables(**tables, settings={"replan_every": 1})


def best_policy(case: Case) -> float:
    """The best mean profit with whole lots, reserves and advertising, by enumeration; or minus infinity.

    The state is each product's stock and the lot on its way. No loss function, grid or price is used.
    """
    periods, counted = case.shape[1], case.noise.spread.any(axis=1)

    @cache
    def outcomes(i: int, t: int, available: int, reserve: int, lift: int) -> tuple[float, list[tuple[int, float]]]:
        """The period's mean takings, and the chance of each closing stock."""
        mean = case.base_demand[i, t]
        asked = np.arange(14) if counted[i] else np.array([round(mean)])
        chances = poisson.pmf(asked, mean) if counted[i] else np.ones(1)
        asked = asked + lift
        sold = np.minimum(asked, max(available - reserve, 0)) if case.lost[i] else asked
        stock = available - sold
        held, unmet = np.maximum(stock, 0), asked - sold + np.maximum(-stock, 0)
        money = case.prices[i, t] * sold - case.holding_cost[i, t] * held - case.backorder_cost[i, t] * unmet
        money -= case.ad_cost[i] * lift**2
        if t == periods - 1:
            money += case.salvage_value[i] * held - case.prices[i].max() * np.maximum(-stock, 0)
        return float(chances @ money), [(int(s), float(chances[stock == s].sum())) for s in np.unique(stock)]

    @cache
    def choices(t: int) -> list[tuple[tuple[int, ...], float]]:
        found = []
        for lots in product(range(7), repeat=2):
            x = np.array(lots)
            over = case.capacity_use @ x + case.setup_time @ (x > 0) - case.capacity[:, t]
            least = np.maximum(case.min_production[:, t], case.min_lot[:, t] * (x > 0))
            if (over <= case.overtime_capacity[:, t]).all() and ((least <= x) & (x <= case.max_production[:, t])).all():
                cost = case.unit_cost[:, t] @ x + case.setup_cost[:, t] @ (x > 0)
                found.append((lots, float(cost + case.overtime_cost[:, t] @ np.maximum(over, 0))))
        return found

    @cache
    def supplied(t: int, stocks: tuple[int, int], coming: tuple[int, int]) -> float:
        best = -np.inf
        kept = (range(stocks[i] + 1 if case.lost[i] else 1) for i in range(2))
        for *reserves, lift in product(*kept, range(3 if case.ad_response[0, t] else 1)):
            first, ends = outcomes(0, t, stocks[0], reserves[0], lift)
            second, others = outcomes(1, t, stocks[1], reserves[1], 0)
            pairs = product(ends, others) if t < periods - 1 else ()
            later = sum(p * q * opening(t + 1, a + coming[0], b + coming[1]) for (a, p), (b, q) in pairs)
            best = max(best, first + second + later)
        return best

    late, receipts = case.lead_time.tolist(), case.receipts.astype(int).tolist()

    @cache
    def opening(t: int, a: int, b: int) -> float:
        a, b, last = a + receipts[0][t], b + receipts[1][t], t == periods - 1
        return max(
            (
                supplied(
                    t, (a + x * (1 - late[0]), b + y * (1 - late[1])), (0, 0) if last else (x * late[0], y * late[1])
                )
                - cost
                for (x, y), cost in choices(t)
            ),
            default=-np.inf,
        )

    return opening(0, *case.initial_stock.astype(int).tolist())


def continuous_case(seed: int) -> Case:
    """One product with normal demand, whose least lot and capacity fall between the nodes of any grid."""
    rng = np.random.default_rng(seed)
    lost = rng.random() < 0.5
    row = {
        "product": "A", "price": 12, "unit_cost": rng.uniform(2, 8), "holding_cost": rng.uniform(0.1, 2),
        "backorder_cost": rng.uniform(0, 8), "setup_cost": rng.uniform(1, 60), "min_lot": rng.integers(0, 400) / 20,
        "initial_stock": rng.integers(0, 300) / 20, "demand_sd": rng.uniform(0.5, 4), "base_demand": rng.uniform(4, 12),
        "unmet_demand": "lost" if lost else "backorder",
    }  # fmt: skip
    capacity = {"period": [1, 2, 3], "capacity": rng.integers(100, 600, 3) / 20}
    return goodstock.Case.from_tables(products=[row], capacity=capacity, settings={"replan_every": 1})


def best_by_quadrature(case: Case, parts: int = 400) -> float:
    """The best mean profit of such a case, with stock and demand in so many `parts` of a unit."""
    zero, price = 130 * parts, case.price[0]
    stock, asked = np.arange(-zero, zero + 1) / parts, np.arange(-30 * parts, 45 * parts) / parts
    chances = norm.pdf(asked, case.base_demand[0, 0], case.noise.spread[0, 0]) / parts
    held, unmet = np.maximum(stock, 0), np.maximum(-stock, 0)
    values = -price * unmet
    for t in (2, 1, 0):
        if case.lost[0]:
            values = np.where(stock < 0, values[zero], values) - price * unmet
        closing = values - case.holding_cost[0, t] * held - case.backorder_cost[0, t] * unmet
        values = fftconvolve(closing, chances)[30 * parts :][: len(stock)] + price * case.base_demand[0, t]
        values = _with_best_lift(case, t, values, parts) if case.campaigns else values
        least, most = round(parts * case.min_lot[0, t]), round(parts * case.capacity[0, t])
        if least <= most:
            cost = case.unit_cost[0, t] * stock
            best = pd.Series(values - cost).rolling(most - least + 1).max().to_numpy()[most:]
            values[:-most] = np.maximum(values[:-most], best + cost[:-most] - case.setup_cost[0, t])
    return float(values[zero + round(parts * case.initial_stock[0])])


def _with_best_lift(case: Case, t: int, values: np.ndarray, parts: int) -> np.ndarray:
    """For one linear campaign whose goodwill lasts a period. It moves demand by quarters of a unit, up to 15."""
    response, cost, best = case.campaigns.lifts.item(), case.campaigns.ad_cost.item(), values
    for lift in np.sign(response) * np.arange(1, 61) / 4:
        if case.base_demand[0, t] + lift >= 0:
            after = np.clip(np.arange(len(values)) - round(lift * parts), 0, len(values) - 1)
            best = np.maximum(best, values[after] + case.price[0] * lift - cost * (lift / response) ** 2)
    return best


def margins(case: Case, best: float, seed: int) -> list[float]:
    """How far above the best policy the bound is: as `solve` gives it, and on coarse grids at other prices."""
    policy, rng = Policy.find(case, Advertising.least(case)), np.random.default_rng(seed)
    if leftovers_beat_sales(policy.products):
        return []
    usual = policy.priced_for_bound().values.prices
    others = [usual * rng.uniform(0, 2) for _ in range(3)]
    coarse = [upper_bound(case, prices, size) for prices, size in zip(others, (8, 23, 90), strict=True)]
    return [bound - best for bound in (policy.upper_bound(usual), *coarse)]


def main(cases: int = 300, seed: int = 0) -> None:
    """Hold the bound on re-planning with set-ups against exact dynamic programs."""
    kinds = {
        "two products, whole units": (tiny_case, best_policy),
        "normal demand": (continuous_case, best_by_quadrature),
    }
    false = 0
    for name, (make, exact) in kinds.items():
        rows = []
        for number in range(seed, seed + cases):
            case = make(number)
            if np.isfinite(best := exact(case)) and (found := margins(case, best, number)):
                rows.append(found)
                if min(found) < -1e-6 * max(1, abs(best)) - 2e-5 * (make is continuous_case):
                    false += 1
                    print(f"FALSE BOUND at seed {number}: {min(found):.3g}")
        table = np.array(rows)
        print(
            f"{name}: {len(rows)} cases. The bound is above the best policy by at least {table.min():.2g} on any grid, "
            f"and by {np.median(table[:, 0]):.2g} at the median on the usual one."
        )
    raise SystemExit(bool(false))
