"""Cases side by side, and for each, whether planning production and advertising together is worth it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.decomposition.dynamic.advertising import chooses_advertising
from goodstock.decomposition.repair import Repair
from goodstock.models.case import Case
from goodstock.models.components.capacity import typical_load
from goodstock.models.errors import some
from goodstock.models.noise import Noise
from goodstock.models.noise.discrete import Certain
from goodstock.models.records import FORMAT, plain
from goodstock.models.tables.ignored import UNUSED_LIFE, left_out
from goodstock.models.types import Floats, Json, Progress
from goodstock.solving.extension import Extension
from goodstock.solving.policy import replan
from goodstock.solving.replan.reach import missed
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_through
from goodstock.validation.differences import input_differences
from goodstock.validation.evaluation import judge, rules_of
from goodstock.validation.simulating.paired import paired_profits
from goodstock.validation.simulating.policy_simulation import steps_beside_policy

SHORTCUTS = {
    "advertising_first": "Advertising set first, as if capacity were free",
    "mean_demand": "Planning on mean demand, as if it were certain",
}


class Shortcut(NamedTuple):
    """What a simpler way of planning earns in the real case."""

    profit: float | None
    #: Why it has no profit, or which limits its plan breaks.
    note: str = ""


@dataclass(frozen=True, eq=False)
class Comparison:
    results: dict[str, Result]
    _shortcuts: dict[str, dict[str, Shortcut]]
    #: By case, the profits of the same simulated runs.
    _played: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each case. `difference` is in profit, from the first case."""
        rows = []
        for name, result in self.results.items():
            row = {"case": name} | {key: getattr(result, key) for key in ("status", "profit", "upper_bound", "gap")}
            if result.profit is not None:
                campaigns = float(result.campaign_plan["ad_spend"].sum())
                # Components are in other units, and never run short.
                sold = result.plan[np.repeat(result.case.for_sale, result.case.shape[1])]
                totals = {"production": sold["production"].sum()}
                totals["ad_spend"] = result.plan["ad_spend"].sum() + campaigns
                if any(one.case.campaigns for one in self.results.values()):
                    totals["campaign_spend"] = campaigns
                row |= totals | {"mean_service_level": sold["service_level"].mean()} | result.parts
            if (profits := self._played.get(name)) is not None:
                more = profits - self._played[next(iter(self.results))]
                row |= {"simulated_profit": profits.mean(), "simulated_difference": more.mean()}
                row["standard_error"] = more.std(ddof=1) / np.sqrt(len(more))
            rows.append(row)
        frame = pd.DataFrame(rows).astype(dict.fromkeys(("profit", "upper_bound", "gap"), float))
        frame.insert(3, "difference", frame["profit"] - frame["profit"].iloc[0])
        return frame

    @cached_property
    def joint_planning(self) -> pd.DataFrame:
        """A row for each case and shortcut: its `profit`, and the `gain` from the joint plan instead."""
        rows = [
            (name, way, found.profit, self.results[name].profit, found.note)
            for name, ways in self._shortcuts.items()
            for way, found in ways.items()
        ]
        frame = pd.DataFrame(rows, columns=["case", "shortcut", "profit", "gain", "note"])
        frame = frame.astype({"profit": float, "gain": float})
        gain = frame["gain"] - frame["profit"]
        return frame.assign(gain=gain.mask(gain.abs() <= 1e-7 * frame["gain"].abs(), 0.0))

    @property
    def note(self) -> str:
        """What must be said of the profits, if any case is planned anew or not solved to the end."""
        said = []
        if names := [name for name, result in self.results.items() if result._policy is not None]:
            said.append(
                f"With replan_every and set-ups or waste ({some(names)}) a profit is an estimate, too rough to show "
                "what a small change is worth. So are those of the shortcuts."
            )
        if self._played:
            said.append(
                f"So the cases were simulated, on the same {len(next(iter(self._played.values())))} runs of demand. "
                "Go by the simulated difference, which proves nothing if it is under twice its standard error."
            )
        if names := [name for name, r in self.results.items() if r.status == "rolling" and r._policy is None]:
            said.append(
                f"With replan_every ({some(names)}) a profit is the first review's outlook, and so are those of the "
                "shortcuts. simulate measures what re-planning earns."
            )
        if names := [name for name, result in self.results.items() if UNUSED_LIFE in result.case._ignored]:
            said.append(f"In {some(names)}: {left_out([UNUSED_LIFE])}")
        open_gaps = [
            f"{name} by up to {result.upper_bound - result.profit:,.2f}"
            for name, result in self.results.items()
            if result.status == "feasible" and result.upper_bound is not None and result.profit is not None
        ]
        if open_gaps:
            said.append(
                f"A plan may be short of the best ({'; '.join(open_gaps)}), so a smaller difference proves nothing."
            )
        return " ".join(said)

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """A row for each later case and each input in which it differs from the first."""
        cases = {name: result.case for name, result in self.results.items()}
        return input_differences(cases, {name: result.extension for name, result in self.results.items()})

    def to_dict(self) -> Json:
        tables = {"cases": self.table, "joint_planning": self.joint_planning, "inputs": self.inputs}
        return plain({"format": FORMAT, **tables, "note": self.note})


def compare(
    cases: Mapping[str, Case],
    extensions: Mapping[str, Extension | None],
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> Comparison:
    results, shortcuts = {}, {}
    for name, case in cases.items():
        extend = extensions[name]
        results[name] = solve_through(case, progress=progress, extend=extend, time_limit=time_limit)
        solve = partial(
            solve_through if case.replan_every is None else replan,
            progress=progress,
            extend=extend,
            time_limit=time_limit,
        )
        alike = solve
        if results[name]._policy is not None:  # That policy must also make the plan that it is compared with.
            alike = partial(solve_through, progress=progress, time_limit=time_limit)
            solve = partial(solve, max_iterations=steps_beside_policy(case))
        if results[name].profit is not None:
            # Where a shortcut changes nothing, a second search could differ from the first only by chance.
            own, searched = Shortcut(results[name].profit), extend is None and case.has_setups and not case.replan_every
            same = (searched or results[name]._policy is not None) and not (
                chooses_advertising(case).any() or case.campaigns
            )
            shortcuts[name] = {
                "advertising_first": own if same else _advertising_first(case, alike, extend is not None),
                "mean_demand": own if searched and not case.noise.spread.any() else _mean_demand(case, solve),
            }
    return Comparison(results, shortcuts, paired_profits(results, progress, time_limit))


def _advertising_first(case: Case, solve: Callable[[Case], Result], extended: bool) -> Shortcut:
    """Marketing plans without regard to capacity, and production then does the best that it can."""
    # With salvage only capacity may stand between the plan and endless profit, and an extension may read its use.
    if (case.salvage_value > 0).any() or extended or case.is_plant:
        load = (
            typical_load(case, case.scales.quantity)
            + case.routes.setup_time.sum(axis=1)
            + case.changeovers.setup_time.sum()
        )
        unlimited = replace(case, capacity=case.capacity + 1e3 * case.shape[1] * load[:, None])
    else:
        unlimited = replace(case, capacity_use=0 * case.capacity_use, setup_time=0 * case.setup_time)
    free = solve(unlimited)
    if free._accounts is None:
        return Shortcut(None, f"The case without capacity limits ended {free.status}.")
    fixed, campaigns = free._accounts.plan.advertising, case.campaigns.holding(free._accounts.plan.campaigns_of(case))
    unbudgeted = replace(case, ad_budget=np.full(case.shape[1], np.inf), total_ad_budget=np.inf)
    result = solve(replace(unbudgeted, min_advertising=fixed, max_advertising=fixed, campaigns=campaigns))
    if result.status == "infeasible":
        return Shortcut(None, "No production plan can keep the limits under that advertising.")
    if result._accounts is not None and case.replan_every and missed(case, result._accounts).any():
        return Shortcut(result.profit, "Its plan misses a limit on stock, or a service level.")
    return Shortcut(result.profit, result.message if result.status in ("failed", "feasible") else "")


def _mean_demand(case: Case, solve: Callable[[Case], Result]) -> Shortcut:
    cells = np.arange(case.unit_cost.size)
    result = solve(replace(case, noise=Noise(case.shape, [(cells, Certain(np.zeros(cells.size)))])))
    if result._accounts is None:
        return Shortcut(None, f"The case with certain demand ended {result.status}.")
    plan = result._accounts.plan
    if case.replan_every is not None and case.lost.any() and not case.is_plant:
        # Each review finds stock left over, and makes that much less.
        repair = Repair(case)
        less = repair.follow(result._accounts.net_stock, result._accounts.demand, repair.available)
        less = np.where(less > 0, np.maximum(less, case.min_lot), 0.0)
        plan = replace(plan, production=np.minimum(plan.production, np.where(case.lost[:, None], less, np.inf)))
    found = judge(case, plan, rules_of(case, result.extension))
    if len(found.violations):
        return Shortcut(found.profit, f"Its plan breaks {found.limits}.")
    return Shortcut(found.profit, _stopped_short(result) if result.status == "feasible" else "")


def _stopped_short(result: Result) -> str:
    """A limit on steps is none of the user's, so its message would only puzzle."""
    if result._outcome is not None and result._outcome.code == "iteration_limit":
        return "Its plan is not proven the best for that demand."
    return result.message
