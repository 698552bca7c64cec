"""The interior method on plants with routes and storage: its speed beside Ipopt, and its answers against Ipopt's."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.routed_cases import awkward_plant, large_plant
from goodstock.decomposition.dual import Dual
from goodstock.decomposition.solution import Multipliers
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.solving.certify import Certificate
from goodstock.solving.conclude import ABOUT_PRICES
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.methods import METHODS
from goodstock.solving.result import Result
from goodstock.solving.solve import conclude_attempt, solve_program
from goodstock.solving.watch import Watch
from goodstock.validation.generators.families import read_sizes
from goodstock.validation.generators.hard_rules import HardRules

#: The share of a case's turnover that counts as rounding error.
ROUNDING = 1e-7


def _solved(case: Case, method: str) -> Result:
    return solve_program(Job(case, Watch()), method)


def scattered(case: Case, around: Multipliers, seed: int, count: int = 24) -> Iterator[Multipliers]:
    """Random multipliers, from very near to some given ones to far from them."""
    rng, value = np.random.default_rng(seed), case.scales.unit_value
    for spread in np.geomspace(1e-5, 2, count):
        capacity, unit = around.capacity, around.unit
        if rng.random() < 0.7:
            moved = rng.normal(0, spread, capacity.shape) * (rng.random(capacity.shape) < 0.5)
            capacity = capacity + moved * (capacity + value.mean() * rng.random())
        if rng.random() < 0.7:
            unit = unit + rng.normal(0, spread, unit.shape) * value[:, None] * (rng.random(unit.shape) < 0.5)
        others: dict[str, Any] = {}
        if case.campaigns and rng.random() < 0.7:
            others["least_demand"] = around.least_demand + rng.normal(0, spread, unit.shape) * value[:, None]
            others["budget"] = around.budget + rng.normal(0, spread, around.budget.shape)
            if around.adstock is not None:
                others["adstock"] = around.adstock + rng.normal(0, spread, around.adstock.shape)
        yield replace(around, capacity=capacity, unit=unit, **others)


def unlike_prices(ours: Result, theirs: Result) -> pd.DataFrame:
    """The limits that two results price differently, unless either says that its prices are rough."""
    keys = [column for column in ours.limits if column not in ("value", "shadow_price")]
    both = pd.concat([ours.limits, theirs.limits.assign(shadow_price=-theirs.limits["shadow_price"])])
    both["size"] = both["shadow_price"].abs()
    sums = both.astype(dict.fromkeys(keys, str)).groupby(keys, dropna=False)[["shadow_price", "size"]].sum()
    rough = any(notice.code in ABOUT_PRICES for result in (ours, theirs) for notice in result._notices)
    allowed = np.inf if rough else 1e-3 * (sums["size"] + ours.case.scales.unit_value.max())
    return sums[sums["shadow_price"].abs() > allowed]


def faults(case: Case, seed: int = 0, extend: Extension | None = None) -> list[str]:
    """What is wrong with the interior method's plan, bound and prices, and with the bound at random multipliers."""
    method, certificate = METHODS["interior"], Certificate(case)
    if (refusal := method.refusal(job := method.read(Job(case, Watch(), extend)))) is not None:
        return [f"refused {refusal}"]
    conflict = method.run(job, certificate, method.tolerance)
    ours = conclude_attempt(method, job, certificate, None, conflict)
    # Where a Hill curve is not convex, Ipopt would go on through many starting points.
    ipopt = solve_program(Job(case, Watch(max_iterations=300 if case.campaigns.hill.any() else None), extend), "ipopt")
    found = [] if ours.status == "optimal" else [f"ended {ours.status}"]
    if ours.profit is not None and "not convex" in ours.message:
        below = ipopt.profit is not None and ours.profit < ipopt.profit - 1e-6 * abs(ipopt.profit)
        found = [f"not convex, and {'below' if below else 'no worse than'} Ipopt's {ipopt.status} plan"]
    if ours.status == ipopt.status == "infeasible":
        return []
    if ipopt.profit is None:
        return [*found, f"Ipopt ended {ipopt.status}"]
    rounding = ROUNDING * max(abs(ipopt.profit), case.scales.money * case.unit_cost.size)
    if ours.profit is not None and ipopt.upper_bound is not None and ours.profit > ipopt.upper_bound + rounding:
        found.append("PROFIT ABOVE IPOPT'S BOUND")
    if ours.upper_bound is not None and ours.upper_bound < ipopt.profit - rounding:
        found.append("FALSE BOUND")
    if ours.status == ipopt.status == "optimal" and len(unlike_prices(ours, ipopt)):
        found.append("shadow prices differ")
    if certificate.multipliers is not None:
        dual, best = Dual(case), max(ipopt.profit, certificate.profit)
        with np.errstate(all="ignore"):
            if min(map(dual.value, scattered(case, certificate.multipliers, seed))) < best - rounding:
                found.append("FALSE BOUND AT RANDOM MULTIPLIERS")
    return found


def main(
    size: str = "1000x52", lines: int = 12, seed: int = 0, ipopt: bool = True, check: int = 0, rules: bool = False
) -> None:
    """Time auto and Ipopt on a large plant. With --check, compare so many small ones, from --seed on, instead.

    With --rules, each of those has random linear rules too.
    """
    if check:
        compare(awkward_plant, range(seed, seed + check), rules)
    products, periods = read_sizes(size)[0]
    race(large_plant(30, 52), lambda: large_plant(products, periods, seed, lines), ipopt)


def compare(draw: Callable[[int], tuple[Case, Plan]], seeds: range, rules: bool) -> None:
    """Print the faults on some small cases, and exit."""
    counts: Counter[str] = Counter()
    for number in seeds:
        case, plan = draw(number)
        extend = HardRules(case, plan, number) if rules else None
        counts.update((found := faults(case, number, extend)) or ["agree"])
        if found:
            print(f"seed {number}: {', '.join(found)}", flush=True)
    print(dict(counts))
    raise SystemExit(any(said.isupper() for said in counts))


def race(small: Case, large: Callable[[], Case], ipopt: bool) -> None:
    """Print the times of auto and Ipopt on the large case."""
    rows = []
    for method, turns in {"auto": 3, "ipopt": int(ipopt)}.items():
        if not turns:
            continue
        _solved(small, method)  # This loads the solver.
        results = [_solved(large(), method) for _ in range(turns)]
        # Ipopt is spared the time to build and translate its model. Ours includes the bound and the shadow prices.
        seconds = median(result.solver_seconds if method == "ipopt" else result.seconds for result in results)
        names = "method", "status", "profit", "gap", "iterations"
        rows.append({name: getattr(results[0], name) for name in names} | {"seconds": seconds})
        rows[-1] |= {"seconds_in_all": results[0].seconds, "priced_limits": len(results[0].limits)}
    table = pd.DataFrame(rows)
    print(
        table.assign(times_faster=table["seconds"].iloc[-1] / table["seconds"]).to_string(float_format="{:.10g}".format)
    )
