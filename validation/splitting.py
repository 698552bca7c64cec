"""A given plan on a plant's routes: as its table `runs` says, or else at the least cost."""

from dataclasses import replace

import numpy as np

from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.base import named
from goodstock.models.errors import Findings
from goodstock.models.noise import Noise
from goodstock.models.noise.discrete import Certain
from goodstock.models.runs import Runs, needs_runs, runs_from, say_of_split, with_rest_split
from goodstock.models.tables.table import Table
from goodstock.models.types import Mask
from goodstock.solving.job import Job
from goodstock.solving.replan.reach import without_stock_limits
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch

#: With every total given, little is left to search.
_SECONDS = 20.0


def on_routes(case: Case, plan: Plan, table: Table | None, findings: Findings, exactly: bool = True) -> Plan:
    """The plan's `production` stands. Unless `exactly`, a split is chosen one lot at a time, with no solve."""
    if not needs_runs(case):
        return plan
    runs, totals = Runs.none(case) if table is None else runs_from(table, case, findings), plan.production
    agree = runs.agree_with(case, totals)
    plan = replace(plan, ends_on=runs.ends(case, agree))
    if table is not None and not agree.all():
        findings.notice(
            f"{table.place} does not add up to the plan's production of {named(case, ~agree)}. There the plan's figure "
            "counts. To change a quantity, change it in the plan."
        )
    if not case.has_routes:
        return plan
    plan = replace(plan, by_route=with_rest_split(case, runs.scaled_to(case, totals), totals, ~agree))
    chosen = say_of_split(case, ~agree, totals, "The plan gives no route", findings)
    return _cheapest(case, plan, chosen, findings) if exactly and chosen.any() and totals.min() >= 0 else plan


def _cheapest(case: Case, plan: Plan, chosen: Mask, findings: Findings) -> Plan:
    """The case is solved with all else held. If no split keeps its limits, those on capacity and stock give way."""
    held = _holding(case, plan, chosen)
    ample = evaluate_plan(case, plan).used + (case.routes.capacity_use @ plan.production[case.routes.product])
    dear = 1e3 * case.scales.money / np.maximum(ample.mean(axis=1, keepdims=True), 1e-9)
    loose = without_stock_limits(held)._derive(
        capacity=case.capacity + case.overtime_capacity, overtime_capacity=2 * ample, overtime_cost=dear + 0 * ample
    )
    for program in (held, loose):
        result = solve_program(Job(program, Watch(_SECONDS), priced=False), "auto", 1e-6)
        if result._accounts is not None:
            if result.status != "optimal":
                findings.notice("The search for that split stopped short, so another may cost a little less.")
            found = Runs.none(case)
            found.production[:] = np.where(chosen[case.routes.product], result._accounts.plan.runs, plan.runs)
            return replace(plan, by_route=found.scaled_to(case, plan.production))
    findings.notice("No split keeps the limits, so each lot is put on the cheapest routes that have room for it.")
    return plan


def _holding(case: Case, plan: Plan, chosen: Mask) -> Case:
    """With the plan's totals, its advertising and the runs that it gives. A hair more capacity allows for rounding."""
    routes, free = case.routes, chosen[case.routes.product]
    most = np.where(free, routes.max_production, plan.runs * (1 + 1e-9))
    if case.replan_every:  # The split of a plan that will be made anew is chosen for expected demand.
        cells = np.arange(case.unit_cost.size)
        certain = Noise(case.shape, [(cells, Certain(np.zeros(cells.size)))])
        case = case._derive(replan_every=None, surprises=None, noise=certain)
    return case._derive(
        alternatives=replace(routes, max_production=most, min_lot=routes.min_lot * free),
        min_lot=case.min_lot * chosen,
        min_production=plan.production,
        max_production=plan.production,
        min_advertising=plan.advertising,
        max_advertising=plan.advertising,
        min_ad_spend=np.zeros(case.shape),
        max_ad_spend=np.full(case.shape, np.inf),
        campaigns=case.campaigns.holding(plan.campaigns_of(case)),
        ad_budget=np.full(case.shape[1], np.inf),
        total_ad_budget=np.inf,
        capacity=case.capacity * (1 + 2e-10),
    )
