"""The generated plant with one further feature at a time, for `whole_plants.py` and the tests."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import goodstock
from goodstock.models.case import Case
from goodstock.validation.generators.plants import plant_tables

Tables = dict[str, Any]


def _for_sale(tables: Tables, **columns: object) -> None:
    products = tables["products"]
    for name, value in columns.items():
        products.loc[products["price"].notna(), name] = value


def _uncertain(tables: Tables) -> None:
    _for_sale(tables, unmet_demand="backorder")
    tables["forecast"]["demand_sd"] = 0.2 * tables["forecast"]["base_demand"]


def _advertised(tables: Tables) -> None:
    _for_sale(tables, ad_response=10.0, ad_cost=30.0, goodwill_decay=0.4)
    tables["settings"]["total_ad_budget"] = 100.0 * len(tables["forecast"])


def _stored(tables: Tables) -> None:
    sold, periods = tables["products"].dropna(subset="price"), tables["forecast"]["period"].unique()
    room = np.where(periods > 2, 0.6, 3) * tables["forecast"]["base_demand"].sum() / len(periods)
    rows = {
        "usage": {"product": sold["product"], "storage_use": 1.0},
        "capacity": {"period": periods, "capacity": room},
    }
    for name, columns in rows.items():
        tables[name] = pd.concat([tables[name], pd.DataFrame(columns).assign(resource="warehouse")], ignore_index=True)


def _ordered(tables: Tables) -> None:
    forecast = tables["forecast"]
    forecast["firm_orders"] = 0.5 * forecast["base_demand"] * (forecast["period"] % 3 == 0)


def _never_short(tables: Tables) -> None:
    _for_sale(tables, unmet_demand="backorder")
    tables["forecast"]["min_stock"] = np.where(tables["forecast"]["period"] > 2, 50, np.nan)


def _overloaded(tables: Tables) -> None:
    capacity = tables["capacity"]
    capacity["capacity"] *= np.where(capacity["resource"] == "kitchen", 1, 0.55)


def _small_kitchen(tables: Tables) -> None:
    capacity = tables["capacity"]
    capacity["capacity"] *= np.where(capacity["resource"] == "kitchen", 0.55, 1)


VARIANTS: dict[str, Callable[[Tables], None]] = {
    "plain": lambda tables: None,
    "overloaded lines": _overloaded,
    "overloaded kitchen": _small_kitchen,
    "uncertain, with backorders": _uncertain,
    "advertising and a budget": _advertised,
    "a small warehouse": _stored,
    "firm orders": _ordered,
    "min_stock": _never_short,
    "shelf life of 2": lambda tables: _for_sale(tables, shelf_life=2, waste_cost=1.0),
    "no carry_over": lambda tables: tables["settings"].update(carry_over=False),
}


def plant_with(variant: str, products: int, periods: int, seed: int = 0) -> Case:
    VARIANTS[variant](tables := plant_tables(products, periods, seed))
    return goodstock.Case.from_tables(**tables)
