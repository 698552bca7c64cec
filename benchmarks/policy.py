"""Re-planning with set-ups on case files: the time of `solve`, and how far below its bound the policy is."""

import resource
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import goodstock
from goodstock.models.case import Case
from goodstock.solving.watch import Watch
from goodstock.validation.generators.plants import plant_tables
from goodstock.validation.simulating.policy_simulation import _share_of_costs, play_all


def enlarged(case: Case, copies: int) -> Case:
    """With so many copies of each product, which share the same resources with as many times the capacity."""
    tables = case.to_tables()
    for name, table in tables.items():
        if "product" in table:
            renamed = (table.assign(product=table["product"].astype(str) + f"-{k}") for k in range(copies))
            tables[name] = pd.concat(renamed, ignore_index=True)
    for column in tables["capacity"].columns.intersection(["capacity", "overtime_capacity"]):
        tables["capacity"][column] *= copies
    return goodstock.Case.from_tables(**tables)


def tight_plant(seed: int, count: int = 40, periods: int = 26, load: float = 0.86) -> Case:
    """Three lines that demand fills to `load` before any set-up, with seasons, offers and a week of maintenance."""
    random, weeks, names = np.random.default_rng(seed), np.arange(periods), [f"P{i}" for i in range(count)]
    season = 1 + random.uniform(0.1, 0.25, (count, 1)) * np.sin(2 * np.pi * (weeks / 52 + random.random((count, 1))))
    offers = np.where(random.random((count, periods)) < 0.06, 1.8, 1)
    demand = random.lognormal(6.1, 0.7, (count, 1)) * season * offers
    cost, line = random.uniform(7, 21, count), np.arange(count) % 3
    use = 1 / random.choice([180, 220, 260], count)
    open_for = np.ones((3, periods))
    open_for[range(3), random.integers(periods // 3, periods - periods // 4, 3)] = 0.3
    usual = np.bincount(line, use * demand.sum(axis=1)) / load / open_for.sum(axis=1)
    products = {
        "product": names, "price": cost * random.uniform(1.4, 1.85, count), "unit_cost": cost,
        "holding_cost": 0.01 * cost, "salvage_value": 0.9 * cost, "backorder_cost": 1, "unmet_demand": "lost",
        "initial_stock": demand[:, 0] * random.uniform(0.4, 3.2, count), "setup_cost": 250, "min_lot": 400,
    }  # fmt: skip
    forecast = {
        "product": np.repeat(names, periods), "period": np.tile(weeks + 1, count), "base_demand": demand.ravel(),
        "demand_sd": (demand * random.uniform(0.17, 0.35, (count, 1))).ravel(),
    }  # fmt: skip
    capacity = {
        "resource": np.repeat(["L0", "L1", "L2"], periods), "period": np.tile(weeks + 1, 3), "overtime_cost": 180,
        "capacity": (usual[:, None] * open_for).ravel(), "overtime_capacity": 0.15 * usual.repeat(periods),
    }  # fmt: skip
    usage = {"product": names, "resource": [f"L{r}" for r in line], "capacity_use": use, "setup_time": 1.5}
    return Case.from_tables(
        products=products, forecast=forecast, capacity=capacity, usage=usage, settings={"replan_every": 1}
    )


def _case_of(name: str) -> Case:
    if name.isdigit():
        return tight_plant(int(name))
    if not name.startswith("plant:"):
        return goodstock.load(name)
    _, products, tightness = name.split(":")
    return Case.from_tables(**plant_tables(int(products), 26, 0, float(tightness), uncertain=True))


def main(cases: list[str], runs: int = 20, copies: int = 1, seed: int = 0) -> None:
    """Solve and play cases that have set-ups and replan_every, on one core. Times are CPU-seconds.

    A case is a file, or a number that seeds a random plant whose lines are tight. Or it is a whole plant with
    so many products and such a tightness, as in plant:40:0.85.
    """
    for name in cases:
        case = _case_of(name)
        case = enlarged(case, copies) if copies > 1 else case
        began = process_time()
        result = goodstock.solve(case)
        solved = process_time()
        tally = play_all(result, runs, seed, 1, None, np.inf, Watch(), None)
        plain = np.array(tally.profits)
        steadied, bound = plain - tally.control_variate, result.upper_bound
        mean, error, plain_error = steadied.mean(), *(np.std([steadied, plain], axis=1, ddof=1) / np.sqrt(runs))
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"{Path(name).name}, {case.shape[0]} x {case.shape[1]}: solve {solved - began:.1f} s, a run "
            f"{(process_time() - solved) / runs:.1f} s, {memory:.2f} GB. Mean {mean:,.0f} ± {error:,.0f}; "
            f"by plain sums {plain.mean():,.0f} ± {plain_error:,.0f}. solve estimated {result.profit:,.0f}."
        )
        if bound is not None:
            print(
                f"  Bound {bound:,.0f}. Gap {(bound - mean) / abs(mean):.3%}, or "
                f"{(bound - mean + 2 * error) / abs(mean):.3%} with two standard errors; "
                f"{_share_of_costs(result, bound - mean, mean) or np.nan:.1%} of the costs that a plan can influence.",
                flush=True,
            )
