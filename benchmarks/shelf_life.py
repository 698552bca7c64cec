"""Re-planning with a shelf life: against published optima, against an exact program over ages, and at scale."""

from functools import cache
from time import process_time

import numpy as np
from scipy.stats import poisson

import goodstock
from benchmarks.policy_bound import margins
from goodstock.models.case import Case

#: The best long-run profit a period by shelf life, from Hendrix and others 2019.
OPTIMA = {2: 2.215, 3: 2.399, 4: 2.467}


def hendrix(life: int, periods: int) -> Case:
    """Poisson demand of 5, a price of 1, a cost of 0.5, a lead time of 1 and lost sales.

    It opens with 7 fresh units, which `a_period` charges at cost, and what is left at the end is worth its cost.
    """
    product = {
        "product": "A", "price": 1, "unit_cost": 0.5, "holding_cost": 0, "backorder_cost": 0, "base_demand": 5,
        "distribution": "poisson", "unmet_demand": "lost", "lead_time": 1, "shelf_life": life, "initial_stock": 7,
        "salvage_value": 0.5, "capacity_use": 1,
    }  # fmt: skip
    capacity = [{"period": t + 1, "capacity": 100} for t in range(periods)]
    return goodstock.Case.from_tables(products=[product], capacity=capacity, settings={"replan_every": 1})


def a_period(case: Case, profit: float) -> float:
    return float(profit - case.unit_cost[0, 0] * case.initial_stock[0]) / case.shape[1]


def tiny_case(seed: int) -> Case:
    """One perishable product with Poisson demand, and whole numbers for every quantity."""
    rng = np.random.default_rng(seed)
    periods, life, lost = int(rng.integers(3, 6)), int(rng.integers(1, 4)), rng.random() < 0.5
    stock, setups, cost = int(rng.integers(0 if lost else -1, 6)), rng.random() < 0.6, rng.uniform(1, 4)
    product = {
        "product": "A", "holding_cost": rng.uniform(0, 0.6), "backorder_cost": rng.uniform(0, 6), "capacity_use": 1,
        "salvage_value": rng.choice([0, 0.9 * cost, -1]), "setup_cost": setups * rng.uniform(0.1, 9),
        "min_lot": setups * rng.choice([0, 2, 4]), "initial_stock": stock, "lead_time": int(rng.random() < 0.3),
        "unmet_demand": "lost" if lost else "backorder", "distribution": "poisson", "shelf_life": life,
        "waste_cost": rng.choice([0, 0.5, 6]),
    }  # fmt: skip
    expiring = np.bincount(rng.integers(0, life, max(stock, 0)), minlength=periods) * (rng.random() < 0.6)
    forecast = [
        {"product": "A", "period": t + 1, "price": rng.choice([5, 8, 20]), "unit_cost": cost * rng.choice([1, 1, 2]),
         "base_demand": rng.uniform(0.2, 2), "receipts": 2 * int(rng.random() < 0.1), "expiring": expiring[t],
         "min_production": int(rng.random() < 0.05)}
        for t in range(periods)
    ]  # fmt: skip
    capacity = [
        {"period": t + 1, "capacity": rng.integers(2, 6), "overtime_capacity": 2, "overtime_cost": rng.uniform(0.5, 4)}
        for t in range(periods)
    ]
    tables = {"products": [product], "forecast": forecast, "capacity": capacity}
    return goodstock.Case.from_tables(**tables, settings={"replan_every": 1})


def best_over_ages(case: Case) -> float:
    """The best mean profit of one product, by enumeration of whole lots, sales and early write-offs.

    The state is the stock of each age, the backlog and the lot on its way. Sales and write-offs are chosen once demand
    is seen, which allows more than any reserve. No loss function, grid or price is used.
    """
    periods, life, lost, lead = case.shape[1], int(case.shelf_life[0]), bool(case.lost[0]), int(case.lead_time[0])
    counts = np.arange(15)
    chances = [np.diff(poisson.cdf(counts[:-1], mean), prepend=0, append=1) for mean in case.base_demand[0]]

    def without_oldest(ages: tuple[int, ...], units: int) -> tuple[int, ...]:
        return tuple(np.diff(np.maximum(np.cumsum(ages) - units, 0), prepend=0).tolist())

    @cache
    def closing(t: int, ages: tuple[int, ...], waiting: int, coming: int) -> float:
        """After sales. At least the oldest age is written off."""
        return max(
            opening(t + 1, without_oldest(ages, waste)[1:], waiting, coming)
            - case.waste_cost[0] * waste - case.holding_cost[0, t] * (sum(ages) - waste)
            for waste in range(ages[0], sum(ages) + 1)
        )  # fmt: skip

    @cache
    def supplied(t: int, ages: tuple[int, ...], waiting: int, coming: int) -> float:
        price, failing, total = case.prices[0, t], case.backorder_cost[0, t], 0.0
        after = [without_oldest(ages, sold) for sold in range(sum(ages) + 1)]
        for asked, chance in enumerate(chances[t]):
            owed, most = waiting + asked, min(waiting + asked, sum(ages))
            total += chance * max(
                price * (sold if lost else asked) - failing * (owed - sold)
                + closing(t, after[sold], 0 if lost else owed - sold, coming)
                for sold in range(0 if lost else most, most + 1)
            )  # fmt: skip
        return total

    @cache
    def opening(t: int, older: tuple[int, ...], waiting: int, arriving: int) -> float:
        if t == periods:
            return float(case.salvage_value[0] * sum(older) - case.prices[0].max() * waiting)
        best, regular = -np.inf, case.capacity[0, t]
        for lot in range(int(case.min_production[0, t]), int(regular + case.overtime_capacity[0, t]) + 1):
            if not 0 < lot < case.min_lot[0, t]:
                cost = case.unit_cost[0, t] * lot + case.setup_cost[0, t] * (lot > 0)
                cost += case.overtime_cost[0, t] * max(lot - regular, 0)
                new = arriving + int(case.receipts[0, t]) + lot * (lead == 0)
                best = max(best, supplied(t, (*older, new), waiting, lot * lead) - cost)
        return best

    stock, older = int(case.initial_stock[0]), tuple(case.expiring[0, : life - 1].astype(int).tolist())
    return opening(0, older, max(-stock, 0), max(stock, 0) - sum(older))


def dairy(count: int, seed: int, setups: bool = True, periods: int = 26) -> Case:
    """A made-up plant on three lines, with shelf lives from 1 period to the whole horizon."""
    rng = np.random.default_rng(seed)
    life = rng.choice([1, 2, 2, 3, 3, 4, 4, 6, 8, 13, 26], count)
    rate, cost, spread = rng.lognormal(6, 0.7, count), rng.uniform(2, 12, count), rng.uniform(0.2, 0.45, count)
    demand = rate[:, None] * (1 + 0.25 * np.sin(np.arange(periods) / 4 + rng.uniform(0, 2, (count, 1))))
    lead = (rng.random(count) < 0.3) * 1
    products = {
        "product": [f"P{i + 1}" for i in range(count)], "price": cost * rng.uniform(1.5, 2.2, count), "unit_cost": cost,
        "holding_cost": 0.01 * cost, "backorder_cost": 0.3 * cost, "waste_cost": 0.1 * cost, "shelf_life": life,
        "salvage_value": 0.8 * cost, "initial_stock": np.round(rate * (0.3 + lead)), "lead_time": lead,
        "unmet_demand": rng.choice(["lost", "lost", "backorder"], count),
        "setup_cost": setups * cost * rate * rng.uniform(0.02, 0.15, count),
        "min_lot": setups * np.round(rate * rng.uniform(0.3, 1, count)),
    }  # fmt: skip
    forecast = [
        {"product": name, "period": t + 1, "base_demand": demand[i, t], "demand_sd": spread[i] * demand[i, t]}
        for i, name in enumerate(products["product"])
        for t in range(periods)
    ]
    line = np.arange(count) % 3
    usage = {"product": products["product"], "resource": line + 1, "capacity_use": np.full(count, 0.01)}
    usage["setup_time"] = np.full(count, 0.5 * setups)
    hours = np.bincount(line, 0.0115 * rate + 0.35 * setups)
    capacity = [
        {"resource": r + 1, "period": t + 1, "capacity": most, "overtime_capacity": 0.1 * most, "overtime_cost": 90}
        for r, most in enumerate(hours) for t in range(periods)
    ]  # fmt: skip
    tables = {"products": products, "forecast": forecast, "usage": usage, "capacity": capacity}
    return goodstock.Case.from_tables(**tables, settings={"replan_every": 1})


def _published(periods: int, runs: int) -> bool:
    print(f"Hendrix and others, a period, over {periods} periods and {runs} runs")
    met = True
    for life, optimum in OPTIMA.items():
        result = goodstock.solve(case := hendrix(life, periods))
        played = goodstock.simulate(case, runs=runs, jobs=1)
        mean, error = a_period(case, played.mean), played.standard_error / periods
        met &= mean - 2 * error >= 0.97 * optimum
        print(
            f"  shelf life {life}: optimum {optimum}, policy {mean:.3f} ± {error:.3f} ({mean / optimum - 1:+.1%}), "
            f"bound {a_period(case, result.upper_bound or np.inf):.3f}, waste expected "
            f"{result.plan['expected_waste'].mean():.3f} and found {played.service['mean_waste'].mean():.3f}"
        )
    return met


def _bound(cases: int) -> bool:
    found = {seed: margins(case := tiny_case(seed), best_over_ages(case), seed) for seed in range(cases)}
    false = [seed for seed, above in found.items() if min(above, default=0) < -1e-6]
    table = np.array([above for above in found.values() if above])
    print(
        f"In {len(table)} tiny cases the bound is above the best policy by at least {table.min():.2g} on any grid, and "
        f"by {np.median(table[:, 0]):.2g} at the median on the usual one. False at seeds: {false or 'none'}."
    )
    return not false


def _plants(products: int, runs: int) -> None:
    for setups in (True, False):
        case, began = dairy(products, 0, setups), process_time()
        result = goodstock.solve(case)
        seconds = process_time() - began
        played = goodstock.simulate(case, runs=runs, jobs=1)
        print(
            f"{products} x 26 {'with' if setups else 'without'} set-ups: solve {seconds:.1f} CPU-s, bound "
            f"{result.upper_bound:,.0f}, policy {played.mean:,.0f} ± {played.standard_error:,.0f}, profit of solve "
            f"{result.profit:,.0f}, waste expected {result.plan['expected_waste'].sum():,.0f} and found "
            f"{played.service['mean_waste'].sum():,.0f}"
        )


def main(part: str, periods: int = 60, runs: int = 20, cases: int = 250, products: int = 40) -> None:
    """Re-planning with a shelf life. PART is published, bound or plants."""
    if part == "plants":
        return _plants(products, runs)
    if part not in ("published", "bound"):
        raise SystemExit("PART is published, bound or plants.")
    raise SystemExit(not (_published(periods, runs) if part == "published" else _bound(cases)))
