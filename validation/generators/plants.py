"""Seeded food plants: jars filled from cooked bulk on lines that change over by family."""

from math import ceil

import numpy as np
import pandas as pd

from goodstock.models.types import Floats

#: So many products share a line, and so many families do.
_TO_A_LINE, _FAMILIES_TO_A_LINE = 13.4, 3
#: The kilograms of bulk in each size of jar.
_SIZES = (3.0, 4.2, 6.0)
#: The share of a line's hours that filling takes, unless another is asked for.
USUAL_TIGHTNESS = 0.63


def plant_tables(
    products: int, periods: int, seed: int = 0, tightness: float = USUAL_TIGHTNESS, uncertain: bool = False
) -> dict[str, object]:
    """The tables of a plant that sells so many `products`. Bulk and jars come on top of those.

    A third of the products can also run on the next line, more slowly. Each family has its own bulk, and jars are
    bought two periods ahead. Sales that cannot be met are lost, and lines keep their set-up between periods.
    With `uncertain` demand the plant is planned anew in every period.
    """
    rng, number, horizon = np.random.default_rng(seed), np.arange(products), np.arange(1, periods + 1)
    lines = ceil(products / _TO_A_LINE)
    family, size = number % (lines * _FAMILIES_TO_A_LINE), rng.choice(_SIZES, products)
    demand = _demand(rng, products, periods)
    mean, hours = demand.mean(axis=1), 1 / rng.choice([180, 220, 260], products)
    names, price = np.array([f"S{i + 1:03}" for i in number], object), rng.uniform(12, 30, products).round(2)
    cost = (price * rng.uniform(0.55, 0.7, products)).round(2)
    sold = pd.DataFrame({
        "product": names, "family": [f"F{f + 1}" for f in family], "price": price, "unit_cost": cost,
        "holding_cost": (0.01 * cost).round(3), "backorder_cost": 1, "salvage_value": (0.9 * cost).round(2),
        "initial_stock": (mean * rng.uniform(0.4, 3, products)).round(), "setup_cost": 150, "min_lot": 400,
        "unmet_demand": "lost",
    })  # fmt: skip
    bulk, jar = "bulk " + sold["family"], pd.Series([f"jar {kilograms}" for kilograms in size])
    cooked = pd.DataFrame({"product": bulk.unique(), "unit_cost": 0.4, "holding_cost": 0.02, "setup_cost": 120})
    jars = pd.Series(mean).groupby(jar).sum()
    bought = pd.DataFrame({
        "product": jars.index, "unit_cost": 0.5, "holding_cost": 0.005, "lead_time": 2,
        "min_lot": (2 * jars.to_numpy()).round(), "initial_stock": (3 * jars.to_numpy()).round(),
    })  # fmt: skip

    home, flexible = family % lines, (rng.random(products) < 1 / 3) & (lines > 1)
    first = pd.DataFrame({"product": names, "resource": [f"L{r + 1}" for r in home], "capacity_use": hours.round(6)})
    second = first.assign(resource=[f"L{(r + 1) % lines + 1}" for r in home], capacity_use=(1.2 * hours).round(6))
    filling = pd.concat([first, second[flexible]]).sort_index(kind="stable").assign(setup_time=0.5)
    filling["route"] = filling["resource"].where(flexible[filling.index])
    cooking = pd.DataFrame({"product": cooked["product"], "resource": "kitchen", "capacity_use": 5e-4, "setup_time": 1})
    changeovers = filling.assign(family=sold["family"].to_numpy()[filling.index])[["family", "resource"]]

    # Small lines would otherwise have no room for their changeovers.
    regular = np.append(np.maximum(np.bincount(home, hours * mean) / max(tightness, 1e-3), 8), 0)
    regular[-1] = 1.2 * 5e-4 * (size @ mean) + len(cooked)
    resources = [*(f"L{r + 1}" for r in range(lines)), "kitchen"]
    available = np.repeat(regular[:, None], periods, axis=1)
    if periods >= 8:  # Each line has one short week, for maintenance.
        available[np.arange(lines), rng.integers(3, periods, lines)] *= 0.3
    forecast = pd.DataFrame({"product": names.repeat(periods), "period": np.tile(horizon, products)})
    forecast["base_demand"] = demand.ravel()
    if uncertain:
        forecast["demand_sd"] = (demand * rng.uniform(0.17, 0.35, (products, 1))).round(1).ravel()
    return {
        "products": pd.concat([sold, cooked.assign(max_stock=40_000), bought], ignore_index=True),
        "forecast": forecast,
        "capacity": pd.DataFrame({
            "period": np.tile(horizon, lines + 1), "resource": np.repeat(resources, periods),
            "capacity": available.round().ravel(), "overtime_capacity": (0.15 * regular).round().repeat(periods),
            "overtime_cost": np.repeat([180] * lines + [120], periods),
        }),
        "usage": pd.concat([filling, cooking], ignore_index=True),
        "bom": pd.DataFrame({
            "product": names.repeat(2), "component": np.column_stack([bulk, jar]).ravel(),
            "quantity": np.column_stack([size, np.ones(products)]).ravel(),
        }),
        "changeovers": changeovers.drop_duplicates().assign(setup_time=3, setup_cost=300),
        "settings": {"format": 3, "carry_over": True} | ({"replan_every": 1} if uncertain else {}),
    }  # fmt: skip


def _demand(rng: np.random.Generator, products: int, periods: int) -> Floats:
    """A yearly wave in weekly demand, and a promotion in about one week in thirteen."""
    level = np.clip(rng.lognormal(6.15, 0.7, (products, 1)), 150, 3000)
    wave = 1 + 0.2 * np.sin(2 * np.pi * (np.arange(periods) / 52 + rng.random((products, 1))))
    return np.asarray((level * wave * np.where(rng.random((products, periods)) < 1 / 13, 1.8, 1)).round())
