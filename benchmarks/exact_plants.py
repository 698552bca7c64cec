"""Hold the methods against enumeration, and so against each other, on tiny plants with the features mixed."""

import time
import traceback
from collections import Counter
from collections.abc import Mapping
from copy import deepcopy
from math import inf
from typing import Any

import numpy as np
import pandas as pd

import goodstock
from benchmarks.plant_cases import Tables, tiny_plant
from benchmarks.plant_reference import best_profit

#: The gap that is asked for, and the share of a profit that counts as rounding error.
TOLERANCE, ROUNDING = 1e-5, 2e-6
#: The step of a finite difference, and the share of it that curvature and the reference's tangents may account for.
_STEP, _PRICE_ERROR = 2e-3, 1e-2
#: The columns in which one cell of the tables is one limit.
_BY_PERIOD = ("capacity", "firm_orders", "min_stock", "max_stock", "min_production", "max_production")


def with_limit(tables: Tables, place: Mapping[str, Any], value: float) -> Tables:
    """The tables with another value in the cell that a row of `Result.conflict` or `Result.limits` names."""
    tables, name = deepcopy(tables), place["limit"]
    table, keys = (
        ("forecast", ("product", "period")) if place["resource"] is None else ("capacity", ("resource", "period"))
    )
    next(row for row in tables[table] if all(row[key] == place[key] for key in keys))[name] = value
    return tables


def _is_of_a_route(tables: Tables, place: Mapping[str, Any]) -> bool:
    """The limit of a product's only route goes by the product's name."""
    own = (row for row in tables.get("routes", ()) if row["product"] == place["product"])
    return any(row.get(place["limit"]) is not None for row in own)


def _advice_holds(tables: Tables, conflict: pd.DataFrame) -> bool:
    """Each change that is called enough must leave a plan, and a little less must not."""
    for row in conflict[conflict["enough"] & conflict["limit"].isin(_BY_PERIOD)].to_dict("records"):
        if not _is_of_a_route(tables, row):
            step = 1e-4 * np.sign(row["needed"] - row["value"])
            values = row["needed"] + step * (row["needed"] != 0), row["needed"] - 10 * step
            enough, too_little = (best_profit(with_limit(tables, row, value)) for value in values)
            if enough == -inf or too_little > -inf:
                return False
    return not conflict.empty


def wrong_prices(tables: Tables, result: goodstock.Result, best: float) -> list[Mapping[str, Any]]:
    """The capacities and firm orders whose shadow price is not the finite difference of the enumerated optimum.

    With set-ups the price holds them fixed, so it may be less.
    """
    prices, wrong = result.shadow_prices, []
    places = [{"limit": "capacity", "product": None} | row for row in tables["capacity"]]
    places += [{"limit": "firm_orders", "resource": None} | row for row in tables["forecast"] if row.get("firm_orders")]
    for place in places:
        name = place["limit"]
        loosened = with_limit(tables, place, place[name] + (_STEP if name == "capacity" else -_STEP))
        gain = max((best_profit(loosened) - best) / _STEP, 0)
        price = prices.get(name, {}).get((place["resource"] or place["product"], place["period"]), 0)
        if (price - gain if result.case.has_setups else abs(price - gain)) > _PRICE_ERROR * max(gain, 1):
            wrong.append(place | {"price": price, "gain": gain})
    return wrong


def verdict(tables: Tables, method: str, best: float, priced: bool = False) -> str:
    """How a method's answer stands to the optimum. A verdict in capitals is a wrong answer."""
    try:
        result = goodstock.solve(goodstock.Case.from_tables(**tables), method, tolerance=TOLERANCE, time_limit=20)
    except goodstock.InputError as error:
        return "refused" if "does not" in str(error) or "Use the method" in str(error) else "REJECTED"
    except Exception:  # One fault must not end a long run.
        traceback.print_exc()
        return "CRASHED"
    if result.status == "infeasible":
        if best > -inf:
            return "FALSELY INFEASIBLE"
        return "infeasible" if _advice_holds(tables, result.conflict) else "WRONG CONFLICT"
    if result.profit is None:
        return "no plan"
    size = max(abs(best), 100) if best > -inf else 0
    if result.profit > best + ROUNDING * size:
        return "PROFIT TOO HIGH"
    if result.upper_bound is not None and result.upper_bound < best - ROUNDING * size:
        return "FALSE BOUND"
    if result.profit < best - (TOLERANCE + ROUNDING) * size:
        return "FALSELY OPTIMAL" if result.status == "optimal" else "below the optimum"
    priced = priced and "prices_estimated" not in set(result.notices["code"])
    if priced and result.status == "optimal" and wrong_prices(tables, result, best):
        return "WRONG PRICE"
    return "optimal" if result.status == "optimal" else "optimum, not proven"


def main(
    cases: int = 1000, first: int = 0, methods: str = "ipopt,mip,lots,interior", without: str = "", prices: bool = False
) -> None:
    """Solve tiny plants by each method that takes them, and by enumeration. Exit with 1 if an answer is wrong."""
    counts: dict[str, Counter[str]] = {method: Counter() for method in methods.split(",")}
    seconds = dict.fromkeys(["enumeration", *counts], 0.0)
    for seed in range(first, first + cases):
        tables = tiny_plant(seed, without.split(",") if without else ())
        began = time.process_time()
        best = best_profit(tables)
        seconds["enumeration"] += time.process_time() - began
        for method in counts:
            began = time.process_time()
            counts[method][said := verdict(tables, method, best, prices)] += 1
            seconds[method] += time.process_time() - began
            if said not in ("optimal", "infeasible", "refused"):
                print(f"seed {seed}, {method}: {said}", flush=True)
    print(pd.DataFrame(counts).fillna(0).astype(int).to_string())
    print("CPU seconds:", ", ".join(f"{name} {spent:.0f}" for name, spent in seconds.items()))
    if any(said.isupper() for count in counts.values() for said in count):
        raise SystemExit(1)
