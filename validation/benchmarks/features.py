"""What each ordinary feature costs the interior method, as a ratio to the plain case in the same run."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import median
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from goodstock.models.case import Case
from goodstock.models.errors import check_range
from goodstock.models.types import Json, Label, Mask, Progress
from goodstock.solving.job import Job
from goodstock.solving.result import by_product
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch
from goodstock.validation.generators.families import generate, read_sizes
from goodstock.validation.workers import ONE_BLAS_THREAD, processes

if TYPE_CHECKING:
    from goodstock.models.program.model import Model

SIZES = "1000x52"
MOST_TURNS = 8
_SCENARIOS = 20


def _every(case: Case, nth: int) -> Mask:
    return np.arange(case.shape[0]) % nth == 0


def _saturating(case: Case, chosen: Mask) -> Case:
    """The first goodwill sells as much as before, in a market that can add 30 times the base demand."""
    market, response = 30 * case.base_demand.mean(axis=1), case.ad_response[:, 0]
    return case.replace(
        response=np.where(chosen, "saturating", "linear").tolist(),
        market_size=np.where(chosen, market, np.nan),
        ad_response=np.where(chosen, response / market, response),
    )


def _discrete(case: Case, family: str) -> Case:
    tables, chosen = case.to_tables(), _every(case, 10)
    products = tables["products"]
    if family == "scenarios":
        rows, rng = by_product(case)[chosen.repeat(case.shape[1])], np.random.default_rng(0)
        base, sd = case.base_demand[chosen], products["demand_sd"].to_numpy()[chosen, None]
        paths = (np.maximum(rng.normal(base, sd), 0).ravel() for _ in range(_SCENARIOS))
        tables["scenarios"] = pd.concat(rows.assign(scenario=k, demand=path) for k, path in enumerate(paths))
    products["distribution"] = np.where(chosen, family, "normal")
    products["demand_sd"] = products["demand_sd"].mask(chosen)
    return Case.from_tables(**tables)


def _job(case: Case) -> Job:
    return Job(case, Watch())


def _carbon_cap(case: Case) -> Job:
    """As examples/carbon_cap.py, a tenth below what the best plan would emit."""
    import pyomo.core as pyo

    rates = np.random.default_rng(0).uniform(0.04, 0.09, case.shape[0])
    cap = 0.9 * float((rates @ solve_program(_job(case), "interior")._grid("production")).sum())
    tonnes = dict(zip(case.products, rates.tolist(), strict=True))

    def extend(model: "Model", case: Case) -> None:
        emitted = sum(tonnes[i] * model.production[i, t] for i in model.products for t in model.periods)
        model.carbon = pyo.Constraint(expr=emitted <= cap)

    return Job(case, Watch(), extend)


def _smooth_production(case: Case) -> Job:
    """As examples/smooth_production.py, by at most a tenth of each product's mean base demand."""
    import pyomo.core as pyo

    most = dict(zip(case.products, (0.1 * case.base_demand.mean(axis=1)).tolist(), strict=True))

    def smooth(m: "Model", i: Label, t: Label) -> object:
        return -most[i], m.production[i, t] - m.production[i, m.period_before[t]], most[i]

    def extend(model: "Model", case: Case) -> None:
        model.smooth = pyo.Constraint(model.products, case.periods[1:], rule=smooth)

    return Job(case, Watch(), extend)


#: Each row of the benchmark: what it adds, and the job that it makes of the plain case.
VARIANTS: dict[str, Callable[[Case], Job]] = {
    "nothing": _job,
    "a carbon cap": _carbon_cap,
    "smooth production": _smooth_production,
    "one product saturates": lambda case: _job(_saturating(case, _every(case, case.shape[0]))),
    "all products saturate": lambda case: _job(_saturating(case, _every(case, 1))),
    "a tenth have Poisson demand": lambda case: _job(_discrete(case, "poisson")),
    f"a tenth have {_SCENARIOS} scenarios": lambda case: _job(_discrete(case, "scenarios")),
    "lead times of 0 to 3": lambda case: _job(case.replace(lead_time=np.arange(case.shape[0]) % 4)),
    "all lose sales, and re-plan": lambda case: _job(case.replace(unmet_demand="lost", replan_every=1)),
}


def benchmark_features(
    sizes: str | Iterable[tuple[int, int]] = SIZES, *, seed: int = 1, progress: Progress | None = None
) -> pd.DataFrame:
    """A row for each size and variant of the `seasonal` family. `seconds` runs from the case to the priced result."""
    check_range("seed", seed, 0, whole=True)
    rows = []
    for products, periods in read_sizes(sizes):
        with processes(1, ONE_BLAS_THREAD) as pool:
            for added in VARIANTS:
                if progress:
                    progress(f"Timing {products:,} x {periods}: {added}", False)
                rows.append(pool.submit(_measure, products, periods, seed, added).result())
    return pd.DataFrame(rows)


def _measure(products: int, periods: int, seed: int, added: str) -> Json:
    """The variant and the plain case take turns, so that both meet the same machine. The first turn warms up."""
    plain = generate(products, periods, seed, "seasonal")
    jobs, began = (_job(plain), VARIANTS[added](plain)), perf_counter()
    times: list[tuple[float, float]] = []
    while len(times) < 2 or (len(times) < MOST_TURNS and perf_counter() - began < 10):
        base, result = (solve_program(replace(job, watch=Watch()), "interior") for job in jobs)
        times.append((result.seconds, result.seconds / base.seconds))
    seconds, ratio = (median(column) for column in zip(*times[1:], strict=True))
    row = {name: getattr(result, name) for name in ("status", "profit", "gap", "iterations")}
    return {"products": products, "periods": periods, "added": added} | row | {"seconds": seconds, "times_plain": ratio}
