"""Seeded plants with routes and storage and no set-ups: small awkward ones, and large ones like a food plant."""

from typing import Any

import numpy as np
import pandas as pd

from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.validation.generators.stress import FAMILIES, hard_case_and_plan


def awkward_plant(seed: int) -> tuple[Case, Plan]:
    """A hard case with every feature, to which routes and warehouses are added, and a plan that keeps its limits.

    Each product's first route is the one that it had. The warehouses lie around the plan, some exactly on it.
    """
    families = FAMILIES[(first := seed % len(FAMILIES)) :] + FAMILIES[:first]
    case, plan = hard_case_and_plan(seed, families=families, timing=None)
    rng, tables, (count, periods) = np.random.default_rng([seed, 23]), case.to_tables(), case.shape
    usage, routes, added = [tables["usage"].assign(route="first")], [], {}
    size = case.scales.quantity
    for i, product in enumerate(case.products if seed % 5 else ()):
        for name in ("second", "bought"):
            if rng.random() < 0.55:
                terms: dict[str, Any] = {"unit_cost": case.unit_cost[i].mean() * rng.uniform(0.8, 1.8)}
                terms["lead_time"] = rng.choice([case.lead_time[i], 0, 1, 3])
                # A route that is bought in has no other limit on leftovers that pay.
                if rng.random() < 0.4 or case.salvage_value[i] > 0.7 * terms["unit_cost"]:
                    terms["max_production"] = size[i] * rng.choice([0, 0.2, 0.5, 2])
                routes.append({"product": product, "route": name} | terms)
                if name != "bought":
                    line = rng.choice([*case.resources, "spare"])
                    use = {"resource": line, "capacity_use": rng.uniform(0.5, 3)}
                    usage.append(pd.DataFrame([{"product": product, "route": name} | use]))
                    if line == "spare":
                        added["spare"] = size.sum() * rng.choice([0, 0.2, 1], periods)
    accounts = evaluate_plan(case, plan)
    for store in ("store", "cold")[: rng.integers(seed % 5 == 0, 3)]:
        room = rng.uniform(0.3, 2, count) * (rng.random(count) < 0.7)
        usage.append(pd.DataFrame({"product": case.products, "resource": store, "storage_use": room})[room > 0])
        spare = rng.uniform(0, 0.5, periods) * (rng.random(periods) < 0.85)
        added[store] = room @ (accounts.stock + accounts.backorders) * (1 + spare) + 0.02 * room @ size
    capacity = [tables["capacity"]]
    for name, available in added.items():
        extra = available * rng.uniform(0, 0.6) * (rng.random() < 0.5)
        figures = {"capacity": available - extra, "overtime_capacity": extra, "overtime_cost": rng.uniform(0, 5)}
        capacity.append(pd.DataFrame({"period": case.periods, "resource": name} | figures))
    tables |= {"usage": pd.concat(usage, ignore_index=True), "capacity": pd.concat(capacity, ignore_index=True)}
    plant = Case.from_tables(**tables | ({"routes": pd.DataFrame(routes)} if routes else {}))
    return plant, plan.with_runs(plant, plant.routes.on_first(plan.production))


def large_plant(products: int, periods: int, seed: int = 0, lines: int = 12) -> Case:
    """Seasonal, uncertain demand with advertising, made on some lines and kept in one of two warehouses.

    A third of the products can also run on the next line, more slowly, and a fifth can be bought in two periods ahead.
    The lines cannot keep up with the peak, and the warehouses cannot hold all that it would pay to make before it.
    """
    rng, number, horizon = np.random.default_rng(seed), np.arange(products), np.arange(1, periods + 1)
    names, price = np.array([f"S{i + 1:04}" for i in number], object), rng.uniform(12, 30, products)
    cost, mean = price * rng.uniform(0.55, 0.7, products), np.clip(rng.lognormal(6.15, 0.7, products), 150, 3000)
    season = 1 - 0.35 * np.cos(2 * np.pi * (horizon / periods + rng.normal(-0.15, 0.06, (products, 1))))
    hours, pallets = 1 / rng.choice([180, 220, 260], products), 1 / rng.choice([60, 80, 120], products)
    sold = pd.DataFrame({
        "product": names, "price": price, "unit_cost": cost, "holding_cost": 0.004 * cost,
        "backorder_cost": 0.1 * price, "salvage_value": 0.8 * cost,
        "initial_stock": mean * rng.uniform(0.4, 2, products),
        "demand_sd": mean * rng.uniform(0.1, 0.25, products), "ad_response": 0.01 * mean, "ad_cost": 0.03 * mean,
        "goodwill_decay": rng.uniform(0.3, 0.6, products),
    })  # fmt: skip
    home, flexible, bought = number % lines, (rng.random(products) < 1 / 3) & (lines > 1), rng.random(products) < 1 / 5
    line_names = np.array([f"L{r + 1}" for r in range(lines)], object)
    first = pd.DataFrame({"product": names, "resource": line_names[home], "capacity_use": hours})
    second = first.assign(resource=line_names[(home + 1) % lines], capacity_use=1.2 * hours)[flexible]
    making = pd.concat([first, second]).assign(route=lambda rows: rows["resource"])
    cold = rng.random(products) < 0.3
    storing = pd.DataFrame({"product": names, "resource": np.where(cold, "cold", "dry"), "storage_use": pallets})
    buying = pd.DataFrame({
        "product": names, "route": "co-packer", "unit_cost": cost * rng.uniform(1.08, 1.3, products), "lead_time": 2,
        "max_production": 0.6 * mean,
    })  # fmt: skip

    line_hours = np.bincount(home, hours * mean, lines) * rng.uniform(1, 1.25, lines)
    regular = np.append(line_hours, 3 * np.bincount(cold, pallets * mean, 2))
    available = np.repeat(regular[:, None], periods, axis=1)
    if periods >= 8:  # Each line has one short week, for maintenance.
        available[np.arange(lines), rng.integers(3, periods, lines)] *= 0.3
    forecast = {"product": names.repeat(periods), "period": np.tile(horizon, products)}
    return Case.from_tables(
        products=sold,
        forecast=pd.DataFrame(forecast | {"base_demand": (mean[:, None] * season).ravel()}),
        capacity=pd.DataFrame({
            "period": np.tile(horizon, lines + 2), "resource": np.repeat([*line_names, "dry", "cold"], periods),
            "capacity": available.ravel(), "overtime_capacity": (0.15 * regular).repeat(periods),
            "overtime_cost": np.repeat([400] * lines + [6, 10], periods),
        }),
        usage=pd.concat([making, storing], ignore_index=True),
        routes=buying[bought],
    )  # fmt: skip
