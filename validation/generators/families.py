"""Seeded random cases around the paper's Table 2. The paper does not give its own generator."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from goodstock.decomposition.subproblems import best_advertising, best_stock, carrying_cost, goodwill_costate
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.errors import InputError, check_range
from goodstock.models.tables.grid import check_shape
from goodstock.models.types import Floats
from goodstock.validation.generators.plants import USUAL_TIGHTNESS, plant_tables

FAMILIES = ("paper", "seasonal", "setups", "plant")
#: The share of capacity that set-ups take, in the family that has them.
_SETUP_SHARE = 0.1


def _check_size(products: int, periods: int) -> None:
    check_range("products", products, 1, whole=True)
    check_range("periods", periods, 1, whole=True)
    check_shape(products, periods)


def read_sizes(sizes: str | Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Pairs of products and periods, from text such as '5x5,50x15'."""
    if isinstance(sizes, str):
        found = [re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", size) for size in sizes.split(",")]
        if not all(found):
            raise InputError(f"sizes is {sizes!r}. Write products x periods, separated by commas, like 5x5,50x15.")
        sizes = [(int(match[1]), int(match[2])) for match in found if match]
    pairs = list(dict.fromkeys((products, periods) for products, periods in sizes))
    for pair in pairs:
        _check_size(*pair)
    return pairs


def generate(products: int, periods: int, seed: int = 0, family: str = "paper", tightness: float | None = None) -> Case:
    """A random case, the same for the same arguments.

    `paper` has constant demand, and each period's capacity is 0.8 to 1.0 of what the plan without limits uses.
    `seasonal` has demand that swings by 30%, and flat capacity at `tightness` (0.8) of that plan's mean use.
    `setups` is `seasonal` with set-ups that call for a lot every 2 to 6 periods, and take about a tenth of capacity.
    `plant` is a food plant with routes, components and changeovers. Filling takes `tightness` (0.63) of its lines.
    """
    _check_size(products, periods)
    check_range("seed", seed, 0, whole=True)
    if family not in FAMILIES:
        raise InputError(f"family {family!r} is not known. Choose from {', '.join(FAMILIES)}.")
    if tightness is not None:
        check_range("tightness", tightness, 0)
        if family == "paper":
            raise InputError("tightness does not apply to the paper family. Choose another, or leave it out.")
    if family == "plant":
        return Case.from_tables(
            **plant_tables(products, periods, seed, USUAL_TIGHTNESS if tightness is None else tightness)
        )

    rng = np.random.default_rng(seed)
    table = draw_products(rng, products)
    horizon = np.arange(1, periods + 1)
    tables = {"products": table, "capacity": pd.DataFrame({"period": horizon, "capacity": 0.0})}
    if family != "paper":
        wave = np.sin(2 * np.pi * (horizon - 1) / periods + rng.uniform(0, 2 * np.pi, (products, 1)))
        demand = table["base_demand"].to_numpy()[:, None] * (1 + 0.3 * wave)
        names = pd.Categorical.from_codes(np.repeat(np.arange(products), periods), table["product"])
        tables["forecast"] = pd.DataFrame(
            {"product": names, "period": np.tile(horizon, products), "base_demand": demand.ravel()}
        )
    unlimited = unlimited_production(Case.from_tables(**tables))
    use, share = table["capacity_use"].to_numpy() @ unlimited, 0.8 if tightness is None else tightness
    capacity = rng.uniform(0.8, 1.0, periods) * use if family == "paper" else np.full(periods, share * use.mean())
    if family == "setups":
        tables["products"] = _with_setups(rng, table, share * unlimited.mean(axis=1))
    return Case.from_tables(**tables | {"capacity": pd.DataFrame({"period": horizon, "capacity": capacity})})


def _with_setups(rng: np.random.Generator, table: pd.DataFrame, fits: Floats) -> pd.DataFrame:
    """`fits` is what each product could make in a period, with its share of capacity and no set-ups."""
    cycle = rng.uniform(2, 6, len(table))
    # The cost at which the economic order quantity lasts that long.
    cost = table["holding_cost"] * (1 - _SETUP_SHARE) * fits * cycle**2 / 2
    time = _SETUP_SHARE * rng.uniform(0.5, 1.5, len(table)) * table["capacity_use"] * fits * cycle
    return table.assign(setup_cost=cost, setup_time=time)


def draw_products(rng: np.random.Generator, count: int) -> pd.DataFrame:
    def draw(low: float, high: float) -> Floats:
        return rng.uniform(low, high, count)

    price, demand = draw(100, 200), draw(150, 300)
    return pd.DataFrame(
        {
            "product": [f"P{i}" for i in range(count)],
            "price": price,
            "unit_cost": price * draw(0.3, 0.5),
            "holding_cost": price * draw(0.03, 0.07),
            "backorder_cost": price * draw(0.3, 0.5),
            "base_demand": demand,
            "demand_sd": demand / 3,
            "capacity_use": draw(1, 3),
            "ad_response": draw(30, 60),
            "goodwill_decay": draw(0.1, 0.4),
            "ad_cost": demand * draw(3, 5),
        }
    )


def unlimited_production(case: Case) -> Floats:
    """Lemma 1 and Proposition 2 with every multiplier at 0."""
    worth = goodwill_costate(case, (case.price[:, None] - case.unit_cost) * case.ad_response)
    demand = respond(case, best_advertising(worth, case.ad_cost[:, None], case.bounds.advertising))[1]
    stock = best_stock(case, carrying_cost(case, case.unit_cost), case.bounds.stock)
    return np.maximum(demand + np.diff(stock, axis=1, prepend=case.initial_stock[:, None]), 0)
