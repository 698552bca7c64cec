"""Hold the bound on every policy against an exact dynamic program, on tiny cases with campaigns."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import poisson

import goodstock
from benchmarks.policy_bound import best_by_quadrature, continuous_case
from goodstock.decomposition.dynamic.bound import upper_bound
from goodstock.models.case import Case

#: A Hill curve with a slope of 1 or 2 and this lift adds whole units at each of the adstocks 0, 1 and 2.
_HILL = {1: 6, 2: 10}
_MOST_LOT, _DEMANDS = 14, 11


def tiny_case(seed: int, setups: bool = True, plant: bool = False) -> Case:
    """Two products on a line, and one or two campaigns whose whole levels of advertising lift whole units."""
    rng = np.random.default_rng([seed, 24])

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    periods, products, forecast, campaigns, lifts = range(1, pick(3, 3, 4)), [], [], [], []
    for name in "AB":
        counted, lost = name == "A" or (len(periods) < 3 and rng.random() < 0.3), rng.random() < 0.5
        products.append({
            "product": name, "unit_cost": rng.uniform(1, 5), "holding_cost": pick(0.05, 0.3, 1.5),
            "backorder_cost": rng.uniform(0, 6), "salvage_value": pick(-2, 0, 1), "initial_stock": pick(0, 1, 2, 7),
            "setup_cost": rng.uniform(0.1, 9) * setups, "min_lot": pick(0, 0, 2, 5) * setups,
            "lead_time": pick(0, 0, 0, 1), "unmet_demand": "lost" if lost else "backorder",
            "distribution": "poisson" if counted else "normal", "family": "F" if plant else None,
        })  # fmt: skip
        for t in periods:
            demand = {"base_demand": rng.uniform(0.2, 1.2)} if counted else {"base_demand": pick(1, 4), "demand_sd": 0}
            forecast.append({"product": name, "period": t, "price": pick(5, 8, 12)} | demand)
    for name in pick(["tv"], ["tv"], ["tv", "web"]):
        row, size = {"campaign": name, "min_ad_spend": 0.0}, 1
        if name == "tv" and rng.random() < 0.3:
            slope = pick(1, 2)
            row |= {"response": "hill", "half_saturation": 1, "slope": slope, "goodwill_decay": 1}
            row, size = row | {"max_ad_spend": pick(1, 2, 2)}, _HILL[slope]
        else:
            cost = pick(0.5, 2, 4, 8)
            row |= {"ad_cost": cost, "goodwill_decay": pick(0, 1), "initial_goodwill": pick(0, 0, 1)}
            row |= {"min_ad_spend": cost * pick(0, 0, 0, 1), "max_ad_spend": pick(cost, 4 * cost, None)}
        campaigns.append(row)
        shares = {"A": pick(1, 1, 0), "B": pick(1, 1, 0, -1, -1)}
        lifts += [{"campaign": name, "product": i, "ad_response": size * share} for i, share in shares.items()]
    least = sum(row["min_ad_spend"] for row in campaigns)
    settings = {"replan_every": 1} | pick({}, {}, {"total_ad_budget": least * len(periods) + pick(0, 2, 8)})
    tables = pick({}, {}, {"budget": [{"period": t, "ad_budget": least + pick(0, 2, 4)} for t in periods]})
    if plant:
        tables |= {"changeovers": [{"family": "F", "resource": "L", "setup_cost": pick(1, 6)}]}
    return goodstock.Case.from_tables(
        products=products, forecast=forecast, campaigns=campaigns, lifts=lifts, settings=settings, **tables,
        capacity=[{"resource": "L", "period": t, "capacity": pick(2, 5, 9, _MOST_LOT)} for t in periods],
        usage=[{"product": name, "resource": "L", "capacity_use": 1} for name in "AB"],
    )  # fmt: skip


def best_policy(case: Case) -> float:
    """The best mean profit with whole lots and advertising of 0, 1 or 2, by enumeration; or minus infinity.

    The state is the stocks, each campaign's goodwill and the budget left. No loss function, grid or price is used.
    """
    table, periods, counted = case.campaigns, case.shape[1], case.noise.spread.any(axis=1)
    late, changeover = case.lead_time.tolist(), float(case.changeovers.setup_cost.sum())

    @cache
    def outcomes(i: int, t: int, available: int, lift: int) -> tuple[float, list[tuple[int, float]]]:
        """The period's mean takings, and the chance of each closing stock."""
        mean = case.base_demand[i, t]
        asked = np.arange(_DEMANDS) if counted[i] else np.array([round(mean)])
        chances = np.append(head := poisson.pmf(asked, mean)[:-1], 1 - head.sum())
        asked = asked + lift
        sold = np.minimum(asked, available) if case.lost[i] else asked
        stock = available - sold
        held, unmet = np.maximum(stock, 0), asked - sold + np.maximum(-stock, 0)
        money = case.prices[i, t] * sold - case.holding_cost[i, t] * held - case.backorder_cost[i, t] * unmet
        if t == periods - 1:
            money += case.salvage_value[i] * held - case.prices[i].max() * np.maximum(-stock, 0)
        return float(chances @ money), [(int(s), float(chances[stock == s].sum())) for s in np.unique(stock)]

    @cache
    def lots(t: int) -> list[tuple[int, int, float]]:
        found = []
        for x in map(np.array, product(range(_MOST_LOT + 1), repeat=2)):
            useless = t == periods - 1 and x @ late
            if x.sum() <= case.capacity[0, t] and (x >= case.min_lot[:, t] * (x > 0)).all() and not useless:
                cost = case.unit_cost[:, t] @ x + case.setup_cost[:, t] @ (x > 0) + changeover * x.any()
                found.append((*x.tolist(), float(cost)))
        return found

    @cache
    def advertised(t: int, goodwill: tuple[float, ...], budget: float) -> list[tuple[Any, ...]]:
        """Each choice's spend, its lifts of the two products, and the goodwill and the budget that it leaves."""
        found = []
        for levels in map(np.array, product(range(3), repeat=len(table))):
            spend = np.where(table.hill, levels, table.ad_cost * levels**2)
            built = levels + (1 - table.goodwill_decay) * goodwill
            lift = table.lifts @ np.where(table.hill, built**table.slope / (1 + built**table.slope), built)
            allowed = (table.min_ad_spend[:, t] <= spend).all() and (spend <= table.max_ad_spend[:, t]).all()
            if allowed and spend.sum() <= min(budget, case.ad_budget[t]) and (case.base_demand[:, t] + lift >= 0).all():
                kept = tuple((built * (table.goodwill_decay < 1)).tolist())
                found.append((float(spend.sum()), *np.round(lift).astype(int).tolist(), kept, budget - spend.sum()))
        return found

    @cache
    def selling(t: int, a: int, b: int, lifts: tuple[int, int], coming: tuple[int, int], *state: Any) -> float:
        (first, ends), (second, others) = outcomes(0, t, a, lifts[0]), outcomes(1, t, b, lifts[1])
        pairs = product(ends, others) if t < periods - 1 else ()
        return (
            first
            + second
            + sum(p * q * opening(t + 1, a + coming[0], b + coming[1], *state) for (a, p), (b, q) in pairs)
        )

    @cache
    def last(a: int, b: int, lifts: tuple[int, int]) -> float:
        t = periods - 1
        return max(outcomes(0, t, a + x, lifts[0])[0] + outcomes(1, t, b + y, lifts[1])[0] - c for x, y, c in lots(t))

    @cache
    def opening(t: int, a: int, b: int, *state: Any) -> float:
        best = -np.inf
        for spend, first, second, *after in advertised(t, *state):
            if t == periods - 1:
                best = max(best, last(a, b, (first, second)) - spend)
                continue
            for x, y, cost in lots(t):
                now, coming = (a + x * (1 - late[0]), b + y * (1 - late[1])), (x * late[0], y * late[1])
                best = max(best, selling(t, *now, (first, second), coming, *after) - cost - spend)
        return best

    return opening(0, *case.initial_stock.astype(int).tolist(), tuple(table.initial_goodwill), case.total_ad_budget)


def one_product(seed: int) -> Case:
    """With normal demand, and a campaign whose goodwill lasts a period. The bound then gives little away."""
    rng = np.random.default_rng([seed, 25])
    campaign = {"campaign": "tv", "goodwill_decay": 1, "ad_cost": rng.uniform(0.3, 6)}
    lift = {"campaign": "tv", "product": "A", "ad_response": rng.choice([-1, 0.5, 1, 1])}
    return continuous_case(seed).replace(campaigns=[campaign], lifts=[lift])


def bounds(case: Case, seed: int) -> list[float]:
    """As `solve` gives it and, for a plain case with set-ups, on coarse grids at random prices."""
    if (bound := goodstock.solve(case).upper_bound) is None:
        return []
    rng, sizes = np.random.default_rng(seed), (8, 23, 90) if case.has_setups and not case.is_plant else ()
    return [bound, *(upper_bound(case, rng.uniform(0, 3, case.capacity.shape), size) for size in sizes)]


def main(cases: int = 100, seed: int = 0) -> None:
    """Hold the bounds on re-planning with campaigns against an exact dynamic program."""
    kinds: dict[str, tuple[Callable[[int], Case], Callable[[Case], float]]] = {
        "one product": (one_product, best_by_quadrature),
        "set-ups": (tiny_case, best_policy),
        "a changeover": (partial(tiny_case, plant=True), best_policy),
        "no set-ups": (partial(tiny_case, setups=False), best_policy),
    }
    false = 0
    for name, (make, exact) in kinds.items():
        margins = []
        for number in range(seed, seed + cases):
            case = make(number)
            if np.isfinite(best := exact(case)) and (found := bounds(case, number)):
                margins.append((found[0] - best, min(found) - best))
                if not np.min(found) >= best - 2e-5:
                    false += 1
                    print(f"FALSE BOUND with {name} at seed {number}: {np.subtract(found, best)}", flush=True)
        usual, least = np.transpose(margins)
        print(
            f"With {name}: {len(margins)} cases. The bound is above the best policy by at least {least.min():.2g} on "
            f"any grid, and by {np.median(usual):.2g} at the median on the usual one.",
            flush=True,
        )
    raise SystemExit(bool(false))
