"""Hold every method against the others: each plan must be feasible, and no bound below any plan's profit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from goodstock.decomposition.dual import has_bound
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.lost_sales import check_closed_form
from goodstock.models.errors import Findings
from goodstock.models.records import plain
from goodstock.models.tables.ignored import UNUSED_LIFE, left_out
from goodstock.models.types import Json, Progress
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.methods import METHODS, ROUTINE
from goodstock.solving.policy import replan
from goodstock.solving.replan import dynamic
from goodstock.solving.replan.reach import has_stock_limits
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch
from goodstock.validation.evaluation import as_plan, judge, rules_of, values_in

if TYPE_CHECKING:
    from goodstock.validation.rules import Rules

#: The methods for whole numbers. The first covers all such cases, and stands where Ipopt otherwise does.
WHOLE = ("mip", "lots")
#: The share of the profit by which rounding may put two figures in the wrong order.
ROUNDING = 1e-9
_CHOSEN_ANEW = 100
_OF_A_REVIEW = (
    "These figures are of the first review's program: its profit is an outlook, and its bound holds for that program "
    "alone. simulate checks re-planning itself."
)
_BESIDE_THE_POLICY = (
    "solve plans this case by a policy, which simulate checks against its bound. These figures check "
    "the other methods alone, on a program in which no surprise moves a later lot, so they may be above that bound."
)


@dataclass(frozen=True, eq=False)
class Validation:
    results: dict[str, Result]
    #: Methods that do not cover the case, and the feature in the way.
    skipped: dict[str, str]
    problems: tuple[str, ...]
    #: What was checked, where that is not simply the case.
    note: str = ""

    @property
    def ok(self) -> bool:
        return not self.problems

    @cached_property
    def table(self) -> pd.DataFrame:
        names = ("method", "status", "profit", "upper_bound", "gap", "iterations", "seconds")
        return pd.DataFrame([{name: getattr(result, name) for name in names} for result in self.results.values()])

    def to_dict(self) -> Json:
        found = {"ok": self.ok, "problems": self.problems, "methods": self.table, "skipped": self.skipped}
        return plain(found | {"note": self.note})


def program_of(case: Case, progress: Progress | None = None) -> Case:
    """What methods are compared on: the case or, under re-planning, its first review's program."""
    check_closed_form(case := case._for_a_program())
    if case.replan_every is None or not has_stock_limits(case):
        return case
    return replan(case, progress).case  # With its limits on stock moved to within reach.


def solve_by(job: Job, method: str) -> Result:
    """One solve among several, with a clock of its own. Ctrl-C ends them all."""
    return solve_program(replace(job, watch=Watch(job.watch.time_limit, job.watch.progress)), method)


def has_integers(job: Job) -> bool:
    return job.case.has_setups or job.integer is not None


def validate(
    case: Case, progress: Progress | None = None, extend: Extension | None = None, time_limit: float | None = None
) -> Validation:
    watch, plain_case = Watch(time_limit, progress), case._for_a_program()
    program, results, skipped = program_of(plain_case, progress), {}, {}
    rules = rules_of(program, extend)
    job = Job(program, watch, extend, integer=rules.integer if rules else None)
    for method in (*ROUTINE, *(WHOLE if has_integers(job) else ())):
        if feature := METHODS[method].obstacle(job):
            skipped[method] = feature
        else:
            results[method] = solve_by(job, method)
    note = "" if case.replan_every is None else _OF_A_REVIEW
    if dynamic.applies(case) and dynamic.obstacle(replace(job, case=case), "auto") is None:
        note = _BESIDE_THE_POLICY
    if plain_case is not case:
        note += " None of them can allow for shelf_life where demand is uncertain, so that program leaves it out."
    if UNUSED_LIFE in case._ignored:
        note += f" {left_out([UNUSED_LIFE])}"
    if program is not plain_case:
        note += " Limits on stock that are out of reach were moved to what can be reached."
    problems = find_problems(program, results, rules)
    return Validation(results, skipped, tuple(problems), " ".join([note, *(rules.warnings if rules else ())]).strip())


def rounding(case: Case, profit: float) -> float:
    """Profit is a difference of larger sums, so its rounding does not vanish where it is near 0."""
    return ROUNDING * max(abs(profit), 0.1 * case.scales.money * case.unit_cost.size)


def find_problems(case: Case, results: Mapping[str, Result], rules: "Rules | None" = None) -> list[str]:
    """What is wrong with some results of one case, judged from the tables that a user would see."""
    if all(result.status == "infeasible" for result in results.values()):
        return []
    problems, profits = [], {}
    for name, result in results.items():
        if result.profit is None:
            # Limits on stock can defeat the subgradient method's repair, and a search of whole numbers may run out of
            # time. Their bounds are still checked.
            excused = name == "subgradient" or (name in WHOLE and any(r.profit is not None for r in results.values()))
            if not (excused and result.status == "failed" and result.upper_bound is not None):
                problems.append(f"{name} ended {result.status}: {result.message.splitlines()[0]}")
            continue
        plan = Plan(result._grid("production"), result._grid("advertising"), reserve=result._grid("reserve"))
        if case.is_plant or case.campaigns:
            plan = as_plan(result, case, Findings())
        found = judge(case, plan, rules, strict=True)
        # The user's variables are chosen anew, by a solver. Short of the optimum they may be chosen better.
        margin = rounding(case, result.profit) * (1 if rules is None else _CHOSEN_ANEW)
        if result.variables and found.profit < result.profit - margin:  # Tight rules can defeat that choice.
            found = judge(case, plan, rules, strict=True, given=values_in(result))
        if len(found.violations):
            problems.append(f"{name}'s plan is infeasible: it breaks {found.worst}.")
        elif not result.profit - margin <= found.profit <= result.profit + (margin if rules is None else np.inf):
            problems.append(f"{name} reports a profit of {result.profit:,.4f}, but its plan earns {found.profit:,.4f}.")
        else:
            profits[name] = max(found.profit - margin, result.profit) if rules else found.profit
        if result.upper_bound is None and has_bound(case) and rules is None:
            problems.append(f"{name} gave no bound.")
    for name, result in results.items():
        for other, profit in profits.items():
            if result.upper_bound is not None and not profit <= result.upper_bound + rounding(case, profit):
                problems.append(f"{name}'s bound, {result.upper_bound:,.4f}, is below {other}'s profit, {profit:,.4f}.")
    if "ipopt" in profits:
        optimum, earned = profits["ipopt"], ("optimal", "locally_optimal") if rules else ("optimal",)
        if case.linear and results["ipopt"].status not in earned:
            problems.append(f"ipopt ended {results['ipopt'].status}, so there is no optimum to compare with.")
        for other, profit in profits.items():
            if profit > optimum + METHODS["ipopt"].tolerance * max(1, abs(optimum)):
                problems.append(f"{other}'s profit, {profit:,.4f}, is above Ipopt's optimum, {optimum:,.4f}.")
    return problems
