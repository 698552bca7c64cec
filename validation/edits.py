"""What an edit costs in a re-planned case: the first periods are held as given, and the rest is planned anew."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.dynamic.given import value_of
from goodstock.decomposition.dynamic.plant.given import after
from goodstock.decomposition.dynamic.plant.policy import PlantPolicy, PlantTerms
from goodstock.decomposition.dynamic.policy import Policy
from goodstock.models import labels
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.campaign_plans import with_campaigns
from goodstock.models.case import Case
from goodstock.models.errors import Findings
from goodstock.models.plans import PLAN, partial_plan_from, refuse_missing_rows
from goodstock.models.tables.names import find_column
from goodstock.models.types import Floats, Progress
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.replan import dynamic
from goodstock.solving.replan.review import as_rolling
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_program, solve_review
from goodstock.solving.watch import Watch
from goodstock.validation.evaluation import Edit, Evaluation, as_plan, differences, evaluate, judge, rules_of, table_in
from goodstock.validation.rounding import without_dust
from goodstock.validation.splitting import on_routes
from goodstock.validation.starting import start_from

_PLACE = ["limit", "product", "period", "resource"]


def read_plan(given: object, case: Case, findings: Findings) -> tuple[Plan, int]:
    """A plan and its number of periods. A table may stop at or before the next review, and is then 0 after that."""
    table = None if isinstance(given, tuple | Result) else table_in(given, "plan", case, Findings())
    columns = () if table is None else table.frame.items()
    written = next((cells.astype(str).nunique() for name, cells in columns if find_column(PLAN, name) == "period"), 0)
    if table is None or not 0 < written <= min(case.replan_every or 0, case.shape[1] - 1):
        return as_plan(given, case, findings), case.shape[1]
    plan, covered = partial_plan_from(table, case, findings)
    count = int(np.flatnonzero(covered.any(axis=0)).max()) + 1
    refuse_missing_rows(table, case, ~covered & (np.arange(case.shape[1]) < count), "nothing is made", findings)
    plan = with_campaigns(case, plan, table_in(given, "campaign_plan", case, findings), findings, count)
    plan = on_routes(case, plan, table_in(given, "runs", case, findings), findings, exactly=False)
    return without_dust(case, plan, findings), count


def evaluate_edit(
    case: Case,
    plan: Plan,
    count: int,
    extend: Extension | None,
    time_limit: float | None,
    progress: Progress | None,
    notices: Iterable[str],
) -> Evaluation:
    """The first `count` periods of the plan, followed by the best outlook from there, beside the review's own plan."""
    job = Job(case, Watch(time_limit, progress), extend, priced=False)
    review = None
    if dynamic.applies(case) and dynamic.obstacle(job, "auto") is None:
        review = dynamic.by_dynamic_programs(job, None, solve_program)
    review, edited, cost, uncertainty = _by_policy(review, plan, count) if review else _by_programs(job, plan, count)
    found = evaluate(case, edited, review, notices)
    if review._policy is not None and review.profit is not None and cost is not None:
        profit = review.profit - cost  # An outlook's own sums jump with each later set-up.
        found = replace(found, profit=profit, parts=dynamic.with_surprises(found.parts, profit))

    first, theirs = case.periods[:count], edited if review._accounts is None else review._accounts.plan
    broken = _caused(found.violations, case, review._accounts)
    if cost is None and (early := broken["period"].isin(first)).any():  # The later periods are only a filler.
        broken = broken[early]
    changes = _changes(case, edited, theirs, count)
    said = (
        f"Only period {labels.listed(case.periods, np.arange(case.shape[1]) < count)} of the plan is judged. The "
        "later periods are planned anew from there, as replan_every says, so the profits are outlooks."
    )
    edit = Edit(first, cost, uncertainty, broken, changes)
    return replace(found, violations=broken, differences=changes, warnings=(*found.warnings, said), edit=edit)


class _Outlook(NamedTuple):
    review: Result
    #: The given periods, and what follows them.
    edited: Plan
    cost: float | None
    uncertainty: float | None


def _by_programs(job: Job, plan: Plan, count: int) -> _Outlook:
    """The review's program, solved as it is and with the first periods held."""
    case, program = job.case, dynamic.as_fixed_plan(job.case)
    held = best = solve_review(replace(job, case=program))
    review = as_rolling(job, best if program is case else dynamic.restated(best, case), None)
    least = Plan(case.min_production, case.min_advertising, campaigns=case.campaigns.bounds.low)
    theirs = (best._accounts or evaluate_plan(case, least)).plan
    edited = plan.followed_by(theirs, count)
    if not _same(case, edited, theirs):
        watch = Watch(job.watch.time_limit, job.watch.progress)
        rest = replace(job, case=_holding(program, edited, count), watch=watch)
        if case.has_setups:  # From the same later set-ups, the two searches differ less by chance.
            start = start_from(edited, np.ones(case.shape, bool), {}, rest.case, watch)
            rest = replace(rest, start=start)
        held = solve_review(rest)
    if held._accounts is None or best.profit is None:
        return _Outlook(review, edited, None, None)
    edited = plan.followed_by(held._accounts.plan, count)
    cost = best.profit - judge(program, edited, rules_of(program, job.extend)).profit
    return _Outlook(review, edited, cost, 0.0 if held is best else _largest_gap(best, held))


def _by_policy(review: Result, plan: Plan, count: int) -> _Outlook:
    """By the policy's value functions. Its outlook follows expected demand alone, and so jumps with each set-up."""
    assert review._accounts is not None and review._policy is not None
    case, theirs, terms = review.case, review._accounts.plan, review._policy
    edited = plan.followed_by(theirs, count)
    if isinstance(terms, PlantTerms):
        outlook, regret = after(PlantPolicy(case, terms), plan, theirs, count) or (theirs, None)
        return _Outlook(replace(review, upper_bound=None), plan.followed_by(outlook, count), regret, None)
    policy = other = Policy(case, terms)
    if not (advertising := Advertising.of(case, edited)).same_as(Advertising.of(case, theirs)):
        other = Policy(case, replace(terms, advertising=advertising))
    made = np.maximum(plan.production[:, :count], 0)
    cost = value_of(policy, theirs.production[:, :count]) - value_of(other, made)
    later = replace(edited, production=other.plan(case, other.values, case.shape[1], made))
    return _Outlook(replace(review, upper_bound=None), plan.followed_by(later, count), cost, None)


def _same(case: Case, one: Plan, other: Plan) -> bool:
    near = 1e-9 * case.scales.quantity[:, None]
    made = np.abs(one.runs - other.runs) <= near[case.routes.product]
    written_off = np.abs(np.subtract(one.write_off, other.write_off)) <= near
    advertised = np.abs(one.advertising - other.advertising) <= 1e-9 * case.scales.advertising[:, None]
    spent = np.abs(one.campaigns_of(case) - other.campaigns_of(case)) <= 1e-9 * case.scales.campaigns[:, None]
    return bool(made.all() and (advertised & written_off).all() and spent.all())


def _holding(case: Case, plan: Plan, count: int) -> Case:
    """The case with the first periods decided. Their limits make room, so that a rounded plan still gets a cost."""
    early, accounts = np.arange(case.shape[1]) < count, evaluate_plan(case, plan)

    def pinned(name: str, values: Floats) -> dict[str, Floats]:
        ends = (f"min_{name}", f"max_{name}")
        return {end: np.where(early, np.maximum(values, 0), getattr(case, end)) for end in ends}

    campaigns = case.campaigns.holding(plan.campaigns_of(case), early)
    spent = (case.ad_cost @ np.where(early, plan.advertising, case.min_advertising) ** 2).sum()
    spent += campaigns.min_ad_spend.sum()
    routes = case.routes
    least = np.where(early, np.minimum(routes.min_lot, np.where(plan.setups, plan.runs, np.inf)), routes.min_lot)
    most = np.where(early, np.maximum(plan.runs, 0) * (1 + 1e-12), routes.max_production)
    return case._derive(
        alternatives=case.alternatives and replace(routes, min_lot=least, max_production=most),
        **pinned("production", plan.production),
        **pinned("advertising", plan.advertising),
        campaigns=campaigns,
        min_ad_spend=np.where(early, 0.0, case.min_ad_spend),
        max_ad_spend=np.where(early, np.inf, case.max_ad_spend),
        min_lot=routes.by_product(least, np.minimum),
        capacity=case.capacity
        + early * np.maximum(accounts.used * (1 + 1e-9) - case.capacity - case.overtime_capacity, 0),
        ad_budget=np.where(early, np.inf, case.ad_budget),
        total_ad_budget=max(case.total_ad_budget, float(spent)),
    )


def _caused(broken: pd.DataFrame, case: Case, best: Accounts | None) -> pd.DataFrame:
    """Without the limits that are out of reach, and that the review's own plan misses by as much."""
    if best is None or broken.empty:
        return broken
    anyway = {tuple(row[:4]): row[4] for row in judge(case, best.plan).violations[[*_PLACE, "amount"]].to_numpy()}
    missed = np.array([anyway.get(tuple(place), 0.0) for place in broken[_PLACE].to_numpy()])
    return broken[~(broken["amount"] <= missed * (1 + 1e-4))].reset_index(drop=True)


def _largest_gap(*results: Result) -> float | None:
    gaps = [r.upper_bound - r.profit for r in results if r.upper_bound is not None and r.profit is not None]
    return max(gaps) if len(gaps) == len(results) else None


def _changes(case: Case, edited: Plan, best: Plan, count: int) -> pd.DataFrame:
    return differences(case, evaluate_plan(case, edited.followed_by(best, count)), evaluate_plan(case, best))
