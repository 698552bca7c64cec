"""One case of a study, by every method. This is what a worker runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from threading import Lock
from time import perf_counter
from typing import Any

import pandas as pd

from goodstock.decomposition.solution import relative_gap
from goodstock.models.case import Case
from goodstock.models.errors import Findings
from goodstock.models.records import plain
from goodstock.solving.job import Job
from goodstock.solving.methods import METHODS
from goodstock.solving.solve import solve
from goodstock.solving.watch import Watch
from goodstock.validation.crosscheck import program_of, rounding, solve_by
from goodstock.validation.evaluation import as_plan, judge
from goodstock.validation.generator import generate

#: From a case to a plan: a table, a result, or production and advertising as arrays [product, period].
Heuristic = Callable[[Case], object]

COLUMNS = [
    "case", "products", "periods", "seed", "method", "status", "profit", "upper_bound", "gap", "loss", "slack",
    "optimum", "brackets", "iterations", "seconds", "reason",
]  # fmt: skip
#: Threads of one worker would time each other's work.
_ALONE = Lock()


@dataclass(frozen=True, eq=False)
class Trial:
    name: str
    size: tuple[int, int]
    methods: tuple[str, ...]
    heuristics: Mapping[str, Heuristic]
    #: The user's own case, or else what to generate one from.
    case: Case | None = None
    seed: int | None = None
    family: str = "paper"
    keep_history: bool = False

    def record(
        self, rows: Mapping[str, dict[str, Any]], history: Mapping[str, pd.DataFrame] | None = None
    ) -> dict[str, Any]:
        shared = {"case": self.name, "products": self.size[0], "periods": self.size[1], "seed": self.seed}
        listed = [dict.fromkeys(COLUMNS) | shared | {"method": name} | row for name, row in rows.items()]
        return plain({"case": self.name, "rows": listed, "history": history or {}})

    def failure(self, reason: str) -> dict[str, Any]:
        return self.record({name: {"status": "failed", "reason": reason} for name in (*self.methods, *self.heuristics)})


@cache
def _warm_up(method: str) -> None:
    """So that no case is charged for loading or compiling."""
    solve(Job(generate(2, 2), Watch()), method)


def run_trial(trial: Trial) -> dict[str, Any]:
    with _ALONE:
        case = trial.case or generate(*trial.size, trial.seed or 0, trial.family)
        program, rows, history = program_of(case), {}, {}
        for name in (*trial.methods, *trial.heuristics):
            try:
                if name in trial.heuristics:
                    rows[name] = _by_heuristic(case, program, trial.heuristics[name])
                    continue
                if feature := METHODS[name].obstacle(Job(program, Watch())):
                    rows[name] = {"status": "skipped", "reason": f"It does not cover {feature}."}
                    continue
                _warm_up(name)
                result = solve_by(program, name)
                fields = ("status", "profit", "upper_bound", "iterations", "seconds")
                rows[name] = {field: getattr(result, field) for field in fields} | {"reason": result.message}
                if trial.keep_history and name != "ipopt":
                    history[name] = result.history
            except (Exception, SystemExit) as error:
                rows[name] = {"status": "failed", "reason": f"{type(error).__name__}: {error}"}
        _split_gaps(case, rows, trial.heuristics)
        return trial.record(rows, history)


def _by_heuristic(case: Case, program: Case, heuristic: Heuristic) -> dict[str, Any]:
    began = perf_counter()
    given = heuristic(case)
    seconds = perf_counter() - began
    accounts, broken = judge(program, as_plan(given, case, Findings()))
    if len(broken):
        worst = broken.loc[broken["amount"].idxmax()]
        reason = f"Its plan breaks {worst['limit']} by {worst['amount']:.6g}."
        return {"status": "infeasible", "seconds": seconds, "reason": reason}
    return {"status": "feasible", "profit": accounts.profit, "seconds": seconds}


def _split_gaps(case: Case, rows: dict[str, dict[str, Any]], heuristics: Mapping[str, Heuristic]) -> None:
    """gap = loss + slack: how far the plan is below Ipopt's optimum, and how far the bound is above it."""
    bounds = [row["upper_bound"] for row in rows.values() if row.get("upper_bound") is not None]
    optimum = rows["ipopt"]["profit"] if rows["ipopt"]["status"] == "optimal" else None
    for name, row in rows.items():
        if name in heuristics and "profit" in row:
            row["upper_bound"] = min(bounds, default=None)
        profit, bound = row.get("profit"), row.get("upper_bound")
        row["optimum"] = optimum
        if name in heuristics and profit is not None and optimum is not None:
            profit = min(profit, optimum)  # What a plan gains by rounding past a limit is not to its credit.
        if profit is not None and bound is not None:
            row["gap"] = relative_gap(bound, profit)
        if optimum is not None and profit is not None:
            row["loss"] = relative_gap(optimum, profit)
        if optimum is not None and bound is not None:
            margin = rounding(case, optimum)
            below = profit is None or name in heuristics or profit <= rows["ipopt"]["upper_bound"] + margin
            row["brackets"] = bool(below and optimum <= bound + margin)
            row["slack"] = None if profit is None else row["gap"] - row["loss"]
