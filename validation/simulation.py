"""Monte Carlo of a plan from the realised costs, equation (4). It uses no loss formula."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from goodstock.models.accounts import Plan, respond
from goodstock.models.case import Case
from goodstock.models.errors import InputError, check_range
from goodstock.models.records import plain
from goodstock.models.types import Json, Progress
from goodstock.solving.result import by_product
from goodstock.validation.draws import LINKS, Draws
from goodstock.validation.evaluation import judge

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
#: Draws held at once, and the runs whose profits are kept for the quantiles.
_BATCH, _MOST_KEPT = 200_000, 2_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    mean: float
    standard_error: float
    #: Profit by level: 0.05 is the profit that one run in twenty falls below.
    quantiles: dict[float, float]
    runs: int
    seed: int
    #: By product and period, the share of runs with no backlog and the mean backlog.
    service: pd.DataFrame
    #: What the formulas give, for comparison with `mean`.
    expected_profit: float
    feasible: bool
    #: How periods and products are linked in the draws.
    linking: str
    warnings: tuple[str, ...]

    def to_dict(self) -> Json:
        return plain(vars(self))


def check_options(runs: int, seed: int, link: str) -> None:
    check_range("runs", runs, 2, whole=True)
    check_range("seed", seed, 0, whole=True)
    if link not in LINKS:
        raise InputError(f"link {link!r} is not known. Choose from {', '.join(LINKS)}.")


def simulate(
    case: Case, plan: Plan, runs: int, seed: int, link: str, progress: Progress | None, notices: Iterable[str] = ()
) -> Simulation:
    accounts, broken = judge(case, plan)
    expected = np.cumsum(respond(case, plan.advertising)[1], axis=1)
    supplied = np.cumsum(plan.production, axis=1) + case.initial_stock[:, None]
    overtime = np.maximum(case.capacity_use @ plan.production - case.capacity, 0) * (case.overtime_capacity > 0)
    committed = (case.unit_cost * plan.production).sum() + (case.overtime_cost * overtime).sum()
    committed += (case.ad_cost[:, None] * plan.advertising**2).sum()
    rounding = 1e-7 * case.scales.quantity[:, None] * case.noise.discrete

    draws, rng = Draws(case, link), np.random.default_rng(seed)
    served, waiting, kept = np.zeros(case.shape), np.zeros(case.shape), []
    done, mean, squares = 0, 0.0, 0.0
    while done < runs:
        size = min(runs - done, max(1, _BATCH // case.shape[0]))
        profit = np.full(size, -committed)
        for t, noise in enumerate(draws.paths(size, rng)):
            asked = expected[:, t] + noise
            backlog, on_hand = np.maximum(asked - supplied[:, t], 0), np.maximum(supplied[:, t] - asked, 0)
            profit -= on_hand @ case.holding_cost[:, t] + backlog @ case.backorder_cost[:, t]
            served[:, t] += (backlog <= rounding[:, t]).sum(axis=0)
            waiting[:, t] += backlog.sum(axis=0)
        profit += (asked - backlog) @ case.price + on_hand @ case.salvage_value

        shift = profit.mean() - mean
        squares += size * profit.var() + shift**2 * size * done / (done + size)
        mean += shift * size / (done + size)
        if done < _MOST_KEPT:
            kept.append(profit)
        done += size
        if progress:
            progress(f"Simulated {done:,} of {runs:,} runs", False)

    warnings = [*case.warnings, *notices]
    if len(broken):
        how = ", by no more than rounding can explain" if broken["rounding"].all() else ""
        warnings.append(
            f"The plan breaks {', '.join(broken['limit'].unique())}{how}. `goodstock evaluate` lists where."
        )
    return Simulation(
        float(mean),
        float(np.sqrt(squares / (runs - 1) / runs)),
        dict(zip(LEVELS, np.quantile(np.concatenate(kept), LEVELS).tolist(), strict=True)),
        runs,
        seed,
        by_product(case, service_level=served / runs, mean_backorders=waiting / runs),
        accounts.profit,
        broken.empty,
        LINKS[link],
        tuple(warnings),
    )
