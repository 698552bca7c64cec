"""Hold `lots` on tiny cases with set-ups and campaigns against enumeration of the set-ups, and against `mip`."""

from collections import Counter
from itertools import product
from math import inf

import numpy as np

import goodstock
from benchmarks.campaign_cases import with_campaigns
from benchmarks.plant_bounds import bound_of
from benchmarks.plant_cases import tiny_plant
from goodstock.decomposition.plant.by_product import with_campaigns_shared_out
from goodstock.models.case import Case

#: The gap that is asked for, and the share of a profit that counts as rounding error.
TOLERANCE, ROUNDING = 1e-5, 5e-6
#: The slopes of the Hill curves, by turns: there are none, they are concave, or they may be S-shaped.
_SLOPES = (), (0.4, 0.7, 1), (1, 1.5, 2, 4)


def tiny_brand(seed: int) -> Case:
    """An odd seed may give a plant. The rest have two products and at most 16 set-ups to try."""
    slopes = _SLOPES[seed // 2 % 3]
    if seed % 2 and (case := Case.from_tables(**tiny_plant(seed))).has_setups and not case.never_sold.any():
        return with_campaigns(case, seed, slopes)
    rng = np.random.default_rng([seed, 25])
    periods, products = int(rng.integers(2, 4)), []
    for name in ("jam", "tea"):
        row = {"product": name, "price": rng.uniform(6, 14), "unit_cost": 4, "base_demand": rng.choice([5, 30, 50])}
        row |= {"holding_cost": rng.choice([0.2, 1, 3]), "backorder_cost": rng.choice([0.5, 3, 9])}
        row |= {"initial_stock": rng.choice([0, 0, 70]), "demand_sd": rng.choice([0, 0, 1.5])}
        if name == "jam" or (periods == 2 and rng.random() < 0.4):
            row |= {"setup_cost": rng.choice([20, 80, 250]), "min_lot": rng.choice([0, 0, 60])}
        if not row["demand_sd"] and rng.random() < 0.5:
            row["unmet_demand"] = "lost"
        if rng.random() < 0.25:
            row |= {"ad_response": 2, "ad_cost": 3, "goodwill_decay": 0.5}
        if rng.random() < 0.25:
            row |= [{"max_stock": 25}, {"min_stock": 2}][rng.integers(2)]
        products.append(row)
    by_period = {"period": range(1, periods + 1)}
    tables = [{}, {"settings": {"total_ad_budget": 40}}, {"budget": by_period | {"ad_budget": [25, 0, 9][:periods]}}]
    capacity = by_period | {"capacity": rng.choice([90, 150, 1000], periods)}
    return with_campaigns(Case.from_tables(products=products, capacity=capacity, **rng.choice(tables)), seed, slopes)


def best_known(case: Case) -> float:
    """The profit of the best plan that Ipopt finds with each choice of set-ups or, on a plant, that `mip` finds."""
    if case.is_plant:
        found = goodstock.solve(case, "mip", tolerance=TOLERANCE, time_limit=2).profit
        return -inf if found is None else found
    best, cells = -inf, np.broadcast_to(case.setup_products[:, None], case.shape)
    starts = 3 if case.campaigns.s_shaped.any() else 1
    for choice in product([False, True], repeat=int(cells.sum())):
        setups = np.zeros(case.shape, bool)
        setups[cells] = choice
        if (found := goodstock.solve(case._with_setups(setups), "ipopt", starts=starts).profit) is not None:
            best = max(best, found - float((case.setup_cost * setups).sum()))
    return best


def large_bounds(case: Case) -> list[float]:
    """Those that only a large case would get: the relaxation by either solver, and the campaigns shared out."""
    bounds = [bound_of(case, exact) for exact in (True, False)]
    if not case.is_plant and (shared := with_campaigns_shared_out(case, case.prices[:, 0] - 4)) is not None:
        bounds.append(goodstock.solve(shared, "mip", tolerance=TOLERANCE).upper_bound or -inf)
    return bounds


def verdict(case: Case) -> str:
    """One in capitals is a wrong answer."""
    known, result = best_known(case), goodstock.solve(case, "lots", tolerance=TOLERANCE, time_limit=10)
    if result.profit is None or result.upper_bound is None:
        return "no plan" if known == -inf else "MISSED A PLAN OR ITS BOUND"
    size = max(abs(result.profit), case.scales.money)
    if min(result.upper_bound, *large_bounds(case)) < known - ROUNDING * size:
        return "FALSE BOUND"
    curved = case.campaigns.hill.any()
    if result.status == "optimal":
        return "PROFIT TOO HIGH" if not curved and result.profit > known + 10 * TOLERANCE * size else "proven"
    if not curved:
        return "NOT PROVEN"
    return "as good, not proven" if result.profit >= known - 1e-3 * size else "a lesser plan"


def main(cases: int = 200, first: int = 0) -> None:
    """Check the plans and bounds of lots on cases with set-ups and campaigns. Exit with 1 if one is wrong."""
    counts: Counter[str] = Counter()
    for seed in range(first, first + cases):
        case = tiny_brand(seed)
        table, said = case.campaigns, verdict(case)
        counts[f"{'S-shaped' if table.s_shaped.any() else 'concave' if table.hill.any() else 'linear'}, {said}"] += 1
        if said.isupper() or said == "a lesser plan":
            print(f"seed {seed}: {said}", flush=True)
    print("\n".join(f"{said}: {count}" for said, count in sorted(counts.items())))
    if any(said.split(", ", 1)[1].isupper() for said in counts):
        raise SystemExit(1)
