"""The methods for set-ups against published answers, enumeration and each other."""

from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.decomposition.solution import relative_gap
from goodstock.models.case import Case
from goodstock.models.types import Json, Progress
from goodstock.solving.job import Job
from goodstock.solving.result import Result
from goodstock.solving.solve import solve
from goodstock.solving.watch import Watch
from goodstock.validation.generators.families import generate
from goodstock.validation.generators.tiny_lots import enumerate_setups, tiny_case

TINY_CASES = 200
SIZES = (5, 10), (30, 26), (200, 26)
#: The growth in time is measured from the first of these sizes to the second, at this gap.
GROWTH, GROWTH_GAP = ((200, 26), (2000, 26)), 1e-3


class Known(NamedTuple):
    """A case's best profit, and the least bound that pricing capacity alone can give."""

    profit: float
    lagrangian: float | None = None


#: Cases that are not ours to ship. The optima of Trigeiro, Thomas and McClain's are from Belvaux and Wolsey 2000.
OUTSIDE = {
    "pharma-line": Known(61_713.767),
    "G30b": Known(-37_721, -37_201.20),
    "G53": Known(-74_634, -73_847.99),
    "G62": Known(-61_746, -60_946.16),
    "G72": Known(-287_929, -287_753.34),
}


def _lot_sizing(demand: list[int], setup_cost: list[int] | int, **columns: float | str) -> Case:
    periods = np.arange(1, len(demand) + 1)
    product = {"product": "A", "price": 0, "unit_cost": 0, "holding_cost": 1, "backorder_cost": 0, "capacity_use": 1}
    return Case.from_tables(
        products=[product | columns],
        capacity=pd.DataFrame({"period": periods, "capacity": 1e4}),
        forecast=pd.DataFrame({"product": "A", "period": periods, "base_demand": demand, "setup_cost": setup_cost}),
    )


def published() -> dict[str, tuple[Case, Known]]:
    demand = [69, 29, 36, 61, 61, 26, 34, 67, 45, 67, 79, 56]
    costs = [85, 102, 102, 101, 98, 114, 105, 86, 119, 110, 98, 114]
    rossi = _lot_sizing([20, 40, 60, 40], 100, backorder_cost=10, distribution="poisson")
    return {
        "Wagner and Whitin": (_lot_sizing(demand, costs, min_stock=0), Known(-864)),
        "Snyder and Shen 3.9": (_lot_sizing([90, 120, 80, 70], 500, holding_cost=2, min_stock=0), Known(-1380)),
        "Rossi, fixed plan": (rossi, Known(-340.0801)),
    }


def _run(case: Case, method: str) -> Result:
    return solve(Job(case, Watch(), priced=False), method)


def _seconds_to_reach(result: Result, gap: float) -> float | None:
    for step in result._steps:
        lower, upper = step.lower_bound, step.upper_bound
        if lower is not None and upper is not None and relative_gap(upper, lower) <= gap:
            return step.seconds
    return None


def side_by_side(name: str, case: Case, known: Known | None = None) -> list[Json]:
    """A row for each method, with its default limits. A row is `wrong` if it contradicts a plan or a known optimum."""
    results = {method: _run(case, method) for method in ("lots", "mip")}
    profits = [result.profit for result in results.values() if result.profit is not None]
    best, rows = known.profit if known else max(profits, default=-np.inf), []
    rounding = 1e-6 * abs(best)
    for method, result in results.items():
        profit, bound = result.profit, result.upper_bound
        wrong = (bound is not None and bound < best - rounding) or (profit is not None and profit > best + rounding)
        rows.append(
            {"case": name, "method": method, "status": result.status, "profit": profit, "bound": bound,
             "gap": result.gap, "seconds": result.seconds, "optimum": known and known.profit,
             "lagrangian": known and known.lagrangian, "seconds_to_mip_gap": None, "wrong": wrong}
        )  # fmt: skip
    gap = results["mip"].gap
    rows[0]["seconds_to_mip_gap"] = _seconds_to_reach(results["lots"], np.inf if gap is None else max(gap, 1e-4))
    return rows


def try_tiny_case(seed: int, methods: tuple[str, ...] = ("lots", "mip")) -> list[Json]:
    """`equal` is to the default tolerance, and a bound is `wrong` if it is below the best of all set-ups."""
    case = tiny_case(seed)
    best, rows = enumerate_setups(case)[0], []
    for method in methods:
        result, size = _run(case, method), max(abs(best), case.scales.money)
        equal = result.status == "optimal" and abs((result.profit or 0) - best) <= 1e-4 * max(abs(best), 1)
        wrong = result.status == "infeasible" or (
            result.upper_bound is not None and result.upper_bound < best - 1e-7 * size
        )
        rows.append({"seed": seed, "method": method, "equal": bool(equal), "wrong": bool(wrong)})
    return rows


def time_growth() -> list[Json]:
    rows = []
    for products, periods in GROWTH:
        case, began = generate(products, periods, 1, "setups"), process_time()
        result = solve(Job(case, Watch(900), priced=False), "lots", GROWTH_GAP)
        figures = {"gap": result.gap, "seconds": result.seconds, "cpu_seconds": process_time() - began}
        rows.append({"products": products, "periods": periods} | figures)
    return rows


def benchmark_setups(outside: dict[str, Case], progress: Progress | None = None) -> dict[str, pd.DataFrame]:
    """The tables `cases`, `tiny` and `growth`. `outside` holds those of `OUTSIDE` that are at hand."""
    say = progress or (lambda line, keep: None)
    _run(generate(2, 3, 0, "setups"), "lots")  # Here first, so that no time below is spent in compiling.
    cases: dict[str, tuple[Case, Known | None]] = dict(published())
    cases |= {name: (case, OUTSIDE[name]) for name, case in outside.items()}
    cases |= {
        f"{products} x {periods}": (generate(products, periods, 1, "setups"), None) for products, periods in SIZES
    }
    rows, tiny = [], []
    for name, (case, known) in cases.items():
        say(f"Solving {name} by lots and by mip", False)
        rows += side_by_side(name, case, known)
    for seed in range(TINY_CASES):
        say(f"Tiny case {seed + 1} of {TINY_CASES}", False)
        tiny += try_tiny_case(seed)
    say("Timing large cases", False)
    return {"cases": pd.DataFrame(rows), "tiny": pd.DataFrame(tiny), "growth": pd.DataFrame(time_growth())}
