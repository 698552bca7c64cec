"""Where the interior method's time goes, beside the time that memory alone would take."""

import cProfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from time import perf_counter
from timeit import repeat

import numpy as np
import pandas as pd

from goodstock.models.errors import check_range
from goodstock.models.types import Json, Progress
from goodstock.solving.conclude import conclude
from goodstock.solving.job import Job
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch
from goodstock.validation.benchmarks.speed import SIZES
from goodstock.validation.generators.families import generate, read_sizes
from goodstock.validation.workers import ONE_BLAS_THREAD, processes

#: A step goes through all products four times: to factor, for the predictor, and twice for the corrector.
_PASSES = 4


def benchmark_profile(
    sizes: str | Iterable[tuple[int, int]] = SIZES, *, seed: int = 1, progress: Progress | None = None
) -> pd.DataFrame:
    """A row for each size of the `seasonal` family, with each phase's share of the time under the profiler."""
    check_range("seed", seed, 0, whole=True)
    rows = []
    for products, periods in read_sizes(sizes):
        if progress:
            progress(f"Profiling {products:,} x {periods}", False)
        with processes(1, ONE_BLAS_THREAD) as pool:
            rows.append(pool.submit(_measure, products, periods, seed).result())
    return pd.DataFrame(rows)


def _measure(products: int, periods: int, seed: int) -> Json:
    from goodstock.decomposition.interior import method  # Loads Numba.
    from goodstock.decomposition.interior.iterate import Iterate
    from goodstock.decomposition.interior.team import Team, cores

    phases = {
        "start": [method.find_start, Iterate.__init__],
        "factor": [Iterate.linearise],
        "solves": [Iterate.step],
        "certificate": [Iterate.read, method._certify],
        "prices": [conclude],
    }
    case, runs = generate(products, periods, seed, "seasonal"), []
    steps, began = solve_program(Job(case, Watch()), "interior").iterations, perf_counter()
    while len(runs) < 25 and (not runs or perf_counter() - began < 5):
        with cProfile.Profile(builtins=False) as profile:
            seconds = solve_program(Job(case, Watch()), "interior").seconds
        spent = {entry.code: entry.totaltime for entry in profile.getstats()}
        shares = {name: sum(spent[f.__code__] for f in functions) / seconds for name, functions in phases.items()}
        runs.append({"seconds": seconds} | shares | {"rest": 1 - sum(shares.values())})
    row = {name: median(run[name] for run in runs) for name in runs[0]}

    with ThreadPoolExecutor(cores()) as pool:
        start = method.find_start(case, method.Bracket(case, 1.0, Watch(), "").repair)
        parts = Iterate(case, start, pool, method._STYLES[0], method.Kinks(case)).team.items
        team = Team(pool, [np.ones(sum(getattr(a, "nbytes", 0) for a in part.blocks) // 8) for part in parts])
        one_pass = min(repeat(lambda: team.map(lambda values: np.negative(values, out=values)), number=1, repeat=9))
    step = row["seconds"] * (row["factor"] + row["solves"]) / max(steps, 1)
    limit = {"state_mb": sum(v.nbytes for v in team.items) / 1e6, "memory_share": _PASSES * one_pass / step}
    return {"products": products, "periods": periods, "steps": steps} | row | limit
