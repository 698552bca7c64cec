"""How good re-planning is: against its bound on a large case and on random ones, and against published optima."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from goodstock.models.case import Case
from goodstock.models.noise.discrete import Poisson
from goodstock.models.types import Json, Progress
from goodstock.solving.policy import Decision, replan
from goodstock.solving.solve import solve_through
from goodstock.validation.generators.families import generate
from goodstock.validation.simulating.playing import Player, Run, draw
from goodstock.validation.simulating.policy_simulation import simulate_policy
from goodstock.validation.workers import cores, processes

#: Zipkin 2008, by the cost of a lost sale: the least cost a period at lead times of 1 to 4.
ZIPKIN = {4: (4.04, 4.40, 4.60, 4.73), 9: (5.44, 6.09, 6.53, 6.84), 39: (7.84, 9.11, 10.04, 10.79)}
FAMILIES = ("normal", "poisson", "uniform", "lognormal", "gamma", "truncated_normal")
RANDOM_CASES = 108
#: The periods left out at the start of a run and at its end, and those measured in between.
_START_UP, _RUN_DOWN, _MEASURED = 8, 2, 20


def random_case(seed: int) -> Case:
    """Any 36 seeds in a row hold each family with each lead time from 0 to 2, and reviews every period or fewer."""
    rng = np.random.default_rng(seed)
    family, lead_time = FAMILIES[seed % 6], seed // 6 % 3
    every, count, periods = int(rng.integers(2, 4)) if seed // 18 % 2 else 1, int(rng.integers(1, 4)), 6

    def maybe(chance: float, **columns: object) -> Json:
        return columns if rng.random() < chance else {}

    products, forecast = [], []
    for i in range(count):
        mean, price = rng.uniform(3, 12), rng.uniform(10, 30)
        products.append(
            {
                "product": f"P{i}", "price": price, "unit_cost": price * rng.uniform(0.2, 0.6),
                "holding_cost": rng.uniform(0.2, 3), "backorder_cost": rng.uniform(0.5, 15), "distribution": family,
                "initial_stock": round(mean * rng.uniform(0, 2 + lead_time)), "salvage_value": rng.uniform(0, 2),
                "lead_time": lead_time if i == 0 else int(rng.integers(0, 3)),
            }
            | ({} if family == "poisson" else {"demand_sd": mean * rng.uniform(0.1, 0.55)})
            | maybe(0.5, ad_response=rng.uniform(0.5, 2), goodwill_decay=rng.uniform(0.3, 1), ad_cost=rng.uniform(2, 9))
            | maybe(0.4, unmet_demand="lost")
            | maybe(0.25, service_level=rng.uniform(0.5, 0.95))
            | maybe(0.15, min_stock=mean * rng.uniform(0, 0.5))
            | maybe(0.15, max_stock=mean * rng.uniform(3, 5))
        )  # fmt: skip
        for t in range(1, periods + 1):
            row = {"product": f"P{i}", "period": t, "base_demand": mean * rng.uniform(0.7, 1.3)}
            forecast.append(row | maybe(0.15, price=price * rng.uniform(0.8, 1.5)) | maybe(0.15, receipts=round(mean)))
    capacity = [
        {"period": t, "capacity": count * rng.uniform(5, 25)} | maybe(0.2, overtime_capacity=4, overtime_cost=3)
        for t in range(1, periods + 1)
    ]
    settings = {"replan_every": every} | maybe(0.25, total_ad_budget=rng.uniform(5, 80))
    return Case.from_tables(products=products, forecast=forecast, capacity=capacity, settings=settings)


def against_bound(name: str, case: Case, runs: int, seed: int = 0) -> Json:
    found = simulate_policy(solve_through(case), runs, seed, jobs=1)
    size = max(1.0, abs(found.mean))
    figures = {"policy": found.mean, "best": found.upper_bound, "gap": found.gap, "error": found.standard_error / size}
    return {"case": name} | figures | {"fixed_plan": found.fixed_plan_profit, "broken_limits": found.broken_limits}


def try_random_case(seed: int, runs: int = 24) -> Json:
    return against_bound(f"random {seed}", random_case(seed), runs, seed)


def try_seasonal(runs: int = 20) -> Json:
    return against_bound("seasonal 20 x 52", generate(20, 52, 1, "seasonal").replace(replan_every=1), runs)


def try_zipkin(penalty: int, lead_time: int, copies: int = 500) -> Json:
    """The mean cost a period. With ample capacity, copies of the product are independent runs in one solve."""
    product = {
        "price": 0, "unit_cost": 0, "holding_cost": 1, "backorder_cost": penalty, "base_demand": 5,
        "distribution": "poisson", "unmet_demand": "lost", "lead_time": lead_time, "initial_stock": 5 * lead_time + 2,
    }  # fmt: skip
    case = Case.from_tables(
        products=[product | {"product": f"P{i}"} for i in range(copies)],
        capacity=[{"period": t + 1, "capacity": 100 * copies} for t in range(_START_UP + _MEASURED + _RUN_DOWN)],
        settings={"replan_every": 1},
    )
    first = replan(case)._accounts
    assert first is not None
    run = Player(case, Decision.of(case, first)).play(draw(case, penalty, lead_time))
    cost, error = _steady_cost(run, penalty, lead_time)
    best, name = ZIPKIN[penalty][lead_time - 1], f"Zipkin, cost {penalty}, lead time {lead_time}"
    return {"case": name, "policy": cost, "best": best, "gap": cost / best - 1, "error": error / best}


def _steady_cost(run: Run, penalty: int, lead_time: int) -> tuple[float, float]:
    """The mean cost of the measured periods, and its standard error.

    A period's expected cost, given the stock that it opened with, has the mean of its real cost and less variance.
    Most of the rest goes with earlier surprises, whose means are 0, and a regression takes that out.
    """
    surprise, spare = run.asked - 5, run.stock + run.asked - run.unmet - 5
    lost = Poisson(np.sqrt([5.0]), np.array([5.0])).loss(spare)
    costs = (spare + (1 + penalty) * lost)[:, _START_UP:-_RUN_DOWN].mean(axis=1)
    kept = surprise - (run.unmet - lost)  # What the surprise does to the stock that is left.
    luck = [surprise, kept, surprise**2 - 5, kept * spare, kept * np.roll(kept, 1, axis=1)]
    before = np.s_[:, _START_UP - (lead_time + 1) // 2 : -_RUN_DOWN - (lead_time + 1) // 2]
    columns = np.column_stack([np.ones(len(costs)), *(values[before].mean(axis=1) for values in luck)])
    weights, squares = np.linalg.lstsq(columns, costs, rcond=None)[:2]
    return float(weights[0]), float(np.sqrt(squares[0] / (len(costs) - len(weights)) / len(costs)))


def benchmark_policy(progress: Progress | None = None) -> pd.DataFrame:
    """A row for each case. `gap` is the share by which the policy falls short of `best`, with its standard `error`."""
    trials: list[Callable[[], Json]] = [try_seasonal]
    trials += [partial(try_zipkin, penalty, lead_time) for penalty in ZIPKIN for lead_time in range(1, 5)]
    trials += [partial(try_random_case, seed) for seed in range(RANDOM_CASES)]
    rows = []
    replan(generate(2, 2).replace(replan_every=1), progress)  # Here first, so that the kernels are compiled once.
    with processes(cores()) as pool:
        for waiting in [pool.submit(trial) for trial in trials]:
            rows.append(waiting.result())
            if progress:
                progress(f"Played {len(rows):,} of {len(trials):,} cases", False)
    table = pd.DataFrame(rows)
    # Zipkin's figures have two decimals, and a solver's last digits differ where there is no chance at all.
    rounding = np.where(table["case"].str.startswith("Zipkin"), 2e-3, 1e-6)
    return table.assign(above_best=table["gap"] < -4 * table["error"] - rounding)
