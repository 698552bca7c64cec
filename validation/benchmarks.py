"""Speed beside a tuned Ipopt in the same run, and robustness on hard cases."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import pandas as pd

from goodstock.models.errors import InputError, check_range
from goodstock.models.types import Progress
from goodstock.solving.job import Job
from goodstock.solving.methods import ROUTINE, read_methods
from goodstock.solving.solve import solve
from goodstock.solving.watch import Watch
from goodstock.validation.crosscheck import find_problems
from goodstock.validation.generator import generate, read_sizes
from goodstock.validation.stress import hard_case
from goodstock.validation.workers import cores, processes

SIZES = "50x15,1000x52,10000x52"
#: Unless they are asked for by name, the slower methods run up to this many product-periods.
_MOST_FOR_ALL = 60_000


def benchmark(
    sizes: str | Iterable[tuple[int, int]] = SIZES,
    methods: Sequence[str] | None = None,
    *,
    seed: int = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A row for each size and method on the `seasonal` family, each measured in a fresh process after a warm-up.

    For Ipopt `seconds` is the time inside Ipopt alone, and `other_seconds` is building, translating and
    certifying. For the other methods `seconds` is everything from the case in memory to the result.
    """
    methods = read_methods(methods)
    check_range("seed", seed, 0, whole=True)
    rows = []
    for products, periods in read_sizes(sizes):
        here = []
        for method in methods or (ROUTINE if products * periods <= _MOST_FOR_ALL else ["interior"]):
            if progress:
                progress(f"Timing {method} at {products:,} x {periods}", False)
            with processes(1, {"OPENBLAS_NUM_THREADS": "1"}) as pool:
                here.append(pool.submit(_measure, products, periods, seed, method).result())
        ipopt = next((row["seconds"] for row in here if row["method"] == "ipopt"), float("nan"))
        rows += [row | {"times_faster": ipopt / row["seconds"]} for row in here]
    return pd.DataFrame(rows)


def _measure(products: int, periods: int, seed: int, method: str) -> dict[str, Any]:
    solve(Job(generate(3, 3), Watch()), method)
    case, began = generate(products, periods, seed, "seasonal"), perf_counter()
    times: list[tuple[float, float]] = []
    while len(times) < 9 and (not times or perf_counter() - began < 6):
        result = solve(Job(case, Watch()), method)
        inside = result.solver_seconds if method == "ipopt" else result.seconds
        times.append((inside, result.seconds - inside))
        row = {name: getattr(result, name) for name in ("method", "status", "profit", "gap", "iterations")}
        del result  # So that the peak is that of one solve.
    seconds, other = (median(column) for column in zip(*times, strict=True))
    figures = {"seconds": seconds, "other_seconds": other, "runs": len(times), "peak_mb": _peak_mb()}
    return {"products": products, "periods": periods} | row | figures


def _peak_mb() -> float | None:
    if sys.platform == "win32":
        return None
    if sys.platform == "linux":  # There, getrusage counts the parent's memory too.
        found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
        return int(found[1]) * 1024 / 1e6 if found else None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def try_hard_case(seed: int) -> dict[str, Any]:
    """The interior method, with no fallback, against Ipopt."""
    case = hard_case(seed)
    results = {method: solve(Job(case, Watch()), method) for method in ("ipopt", "interior")}
    problems, (ipopt, interior) = find_problems(case, results), results.values()
    if interior.status != "optimal":
        problems.append(f"interior ended {interior.status}.")
    difference = None
    if ipopt.profit is not None and interior.profit is not None:
        difference = abs(ipopt.profit - interior.profit) / max(1, abs(ipopt.profit))
        if difference > 1e-6:
            problems.append(f"The profits differ by {difference:.1e}.")
    return {"seed": seed, "iterations": interior.iterations, "difference": difference, "problem": " ".join(problems)}


def robustness(count: int, progress: Progress | None = None) -> pd.DataFrame:
    """A row for each of the hard cases with seeds from 0."""
    if count < 1:
        raise InputError(f"--hard-cases is {count}. Give a whole number of at least 1.")
    rows = [try_hard_case(0)]  # Here first, so that the kernels are compiled once.
    with processes(cores()) as pool:
        for row in pool.map(try_hard_case, range(1, count)):
            rows.append(row)
            if progress:
                progress(f"Hard case {len(rows):,} of {count:,}", False)
    return pd.DataFrame(rows)
