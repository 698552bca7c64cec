"""Hold the methods against enumeration, and so against each other, on tiny plants with the features mixed."""

import time
from collections import Counter
from math import inf

import pandas as pd

import goodstock
from benchmarks.plant_cases import tiny_plant
from benchmarks.plant_reference import best_profit
from goodstock.models.case import Case

#: The gap that is asked for, and the share of a profit that counts as rounding error.
TOLERANCE, ROUNDING = 1e-5, 2e-6


def verdict(case: Case, method: str, best: float) -> str:
    """How a method's answer stands to the optimum. A verdict in capitals is a wrong answer."""
    try:
        result = goodstock.solve(case, method, tolerance=TOLERANCE, time_limit=20)
    except goodstock.InputError as error:
        if "does not" not in str(error):
            raise
        return "refused"
    if result.status == "infeasible":
        return "infeasible" if best == -inf else "FALSELY INFEASIBLE"
    if result.profit is None:
        return "no plan"
    size = max(abs(best), 100) if best > -inf else 0
    if result.profit > best + ROUNDING * size:
        return "PROFIT TOO HIGH"
    if result.upper_bound is not None and result.upper_bound < best - ROUNDING * size:
        return "FALSE BOUND"
    if result.profit < best - (TOLERANCE + ROUNDING) * size:
        return "FALSELY OPTIMAL" if result.status == "optimal" else "below the optimum"
    return "optimal" if result.status == "optimal" else "optimum, not proven"


def main(cases: int = 1000, first: int = 0, methods: str = "ipopt,mip,lots,interior", without: str = "") -> None:
    """Solve tiny plants by each method that takes them, and by enumeration. Exit with 1 if an answer is wrong."""
    counts: dict[str, Counter[str]] = {method: Counter() for method in methods.split(",")}
    seconds = dict.fromkeys(["enumeration", *counts], 0.0)
    for seed in range(first, first + cases):
        tables = tiny_plant(seed, without.split(",") if without else ())
        case, began = goodstock.Case.from_tables(**tables), time.process_time()
        best = best_profit(tables)
        seconds["enumeration"] += time.process_time() - began
        for method in counts:
            began = time.process_time()
            counts[method][said := verdict(case, method, best)] += 1
            seconds[method] += time.process_time() - began
            if said not in ("optimal", "infeasible", "refused"):
                print(f"seed {seed}, {method}: {said}", flush=True)
    print(pd.DataFrame(counts).fillna(0).astype(int).to_string())
    print("CPU seconds:", ", ".join(f"{name} {spent:.0f}" for name, spent in seconds.items()))
    if any(said.isupper() for count in counts.values() for said in count):
        raise SystemExit(1)
