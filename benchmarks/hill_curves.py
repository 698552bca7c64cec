"""Plans and bounds under Hill curves, S-shaped ones too, against a grid search on tiny cases."""

from collections import Counter
from typing import Any

import numpy as np

import goodstock
from goodstock.models.case import Case

Tables = dict[str, Any]
_PERIODS = (1, 2, 3)


def tiny_brand(seed: int, setups: bool = False) -> Tables:
    """One campaign and two products, each on its own line. Sales are lost, and stock is too dear to keep."""
    rng = np.random.default_rng([seed, 7])
    money, slope = 10.0 ** rng.integers(-4, 7), float(rng.choice([0.3, 0.7, 1, 1.5, 2.5, 4, 8]))
    half = money * rng.uniform(30, 400)
    sold = {"holding_cost": 40 * money, "unit_cost": 4 * money, "unmet_demand": "lost"}
    products = [
        {"product": name, "price": money * rng.uniform(6, 12), "backorder_cost": money * rng.uniform(0, 4)} | sold
        for name in ("jam", "tea")
    ]
    for product in products:
        product["setup_cost"] = setups * money * rng.uniform(50, 400)
    campaign = {"campaign": "tv", "response": "hill", "half_saturation": half, "slope": slope}
    campaign |= {"goodwill_decay": rng.choice([0.1, 0.5, 0.8, 1]), "initial_goodwill": half * rng.choice([0, 0, 0.4])}
    campaign |= {"max_ad_spend": half * rng.choice([0.7, 1.5, 1e3, 1e3])}
    cells = [(name, t) for name in ("jam", "tea") for t in _PERIODS]
    return {
        "products": products,
        "forecast": [{"product": name, "period": t, "base_demand": rng.uniform(10, 50)} for name, t in cells],
        "capacity": [{"resource": name, "period": t, "capacity": rng.choice([40, 80, 1e3, 1e3])} for name, t in cells],
        "usage": [{"product": name, "resource": name, "capacity_use": 1} for name in ("jam", "tea")],
        "campaigns": [campaign],
        "lifts": [
            {"campaign": "tv", "product": "jam", "ad_response": rng.uniform(40, 120)},
            {"campaign": "tv", "product": "tea", "ad_response": rng.uniform(-40, 40)},
        ],
        "settings": {"total_ad_budget": half * rng.choice([0, 0.5, 1.2, 2, 3, 1e3, 1e3, 1e3])},
    }


def _profits(tables: Tables, spend: np.ndarray) -> np.ndarray:
    """For each column of spend by period, with the best production for it."""
    (campaign,), profit = tables["campaigns"], -spend.sum(axis=0)
    profit[spend.sum(axis=0) > tables["settings"]["total_ad_budget"]] = -np.inf
    adstock, slope = campaign["initial_goodwill"], campaign["slope"]
    for t in range(len(_PERIODS)):
        adstock = spend[t] + (1 - campaign["goodwill_decay"]) * adstock
        height = adstock**slope / (adstock**slope + campaign["half_saturation"] ** slope)
        for i, product in enumerate(tables["products"]):
            cell, penalty = i * len(_PERIODS) + t, product["backorder_cost"]
            demand = tables["forecast"][cell]["base_demand"] + tables["lifts"][i]["ad_response"] * height
            made = np.minimum(demand, tables["capacity"][cell]["capacity"])
            earned = (product["price"] - product["unit_cost"] + penalty) * made - product["setup_cost"]
            profit = np.where(demand < 0, -np.inf, profit + np.maximum(earned, 0) - penalty * demand)
    return profit


def grid_search(tables: Tables) -> float:
    """The best profit on a grid of spends, which is then made finer around its best point."""
    (campaign,), best = tables["campaigns"], -np.inf
    most = min(campaign["max_ad_spend"], tables["settings"]["total_ad_budget"], 12 * campaign["half_saturation"])
    axes = [most * np.linspace(0, 1, 41) ** 2] * len(_PERIODS)
    for reach in most * 0.1 * 0.4 ** np.arange(12):
        spend = np.array(np.meshgrid(*axes)).reshape(len(axes), -1)
        profits = _profits(tables, spend)
        best = max(best, float(profits.max()))
        axes = [np.clip(at + reach * np.linspace(-1, 1, 11), 0, most) for at in spend[:, profits.argmax()]]
    return best


def verdict(seed: int, setups: bool = False) -> tuple[str, float]:
    """How the solve compares with the grid search, and its gap as a share of the turnover."""
    tables = tiny_brand(seed, setups)
    best, case = grid_search(tables), Case.from_tables(**tables)
    result, turnover = goodstock.solve(case, "mip" if setups else "ipopt"), 6 * case.scales.money
    if result.profit is None or result.upper_bound is None:
        return "no plan" if result.profit is None and best == -np.inf else "NO PLAN OR NO BOUND", 0.0
    gap, spend = (result.upper_bound - result.profit) / turnover, result.campaign_plan[["ad_spend"]].to_numpy()
    if result.upper_bound < best - 1e-8 * turnover:
        return "FALSE BOUND", gap
    if result.profit > max(best, _profits(tables, spend * (1 - 1e-8))[0]) + 1e-5 * turnover:
        return "PROFIT OVERSTATED", gap
    if result.profit < best - (2e-4 if setups else 2e-6) * max(turnover, abs(best)):
        return "short of the grid's best", gap
    return "proven" if result.status == "optimal" else "as good, but not proven", gap


def main(count: int = 100, seed: int = 0, setups: bool = False) -> None:
    """Compare so many tiny cases, from --seed on: by ipopt, or with --setups by mip."""
    counts: Counter[tuple[str, str]] = Counter()
    gaps = []
    for number in range(seed, seed + count):
        said, gap = verdict(number, setups)
        counts["S-shaped" if tiny_brand(number)["campaigns"][0]["slope"] > 1 else "concave", said] += 1
        gaps.append(gap)
        if said.isupper() or said.startswith("short"):
            print(f"seed {number}: {said}", flush=True)
    for (shape, said), times in sorted(counts.items()):
        print(f"{shape:9} {said:26} {times}")
    print(f"widest gap {max(gaps):.1%} of turnover")
    raise SystemExit(any(said.isupper() for _, said in counts))
