"""The result of one review: the plan to act on now, and a bound on what any way of re-planning can earn."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

from goodstock.models import labels
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.errors import some
from goodstock.models.feasibility import violations
from goodstock.solving.job import Job
from goodstock.solving.notices import Notice
from goodstock.solving.replan.reach import missed
from goodstock.solving.result import Result


def as_rolling(job: Job, review: Result, bounding: Result | None) -> Result:
    """The plan is that of the review's own program, and the bound that of the program which bounds every policy."""
    result = replace(review, case=job.case, upper_bound=None, seconds=job.watch.seconds)
    if review._accounts is None:
        return result
    if bounding is not None:
        result = replace(result, upper_bound=bounding.upper_bound, _bound_source=bounding._bound_source)
    # The result's own bound is on policies, so the gap of a search that stopped short would be lost.
    if review.status == "feasible" and review._outcome and review.profit is not None and review.upper_bound is not None:
        gap = review.upper_bound - review.profit
        outcome = replace(review._outcome, text=f"{review._outcome.text} {left_to_gain(gap)}")
        result = replace(result, _outcome=outcome, _review_gap=gap)
    return replace(result, status="rolling")._with(*out_of_reach(job.case, review._accounts))


def rounded_up(gap: float) -> float:
    """To the cent, so that a claim of at most so much stays true."""
    return max(ceil(gap * 100) / 100, 0.01)


def left_to_gain(gap: float | None) -> str:
    return "" if gap is None else f"A better plan could raise the profit outlook by at most {rounded_up(gap):,.2f}."


def out_of_reach(case: Case, accounts: Accounts, nearest: bool = True) -> Iterator[Notice]:
    """Unless the plan is the `nearest`, some other plan might keep the limits that it misses."""
    verdict, plan = (
        ("out of reach", "comes as near as it can") if nearest else ("missed", "gives it priority but falls short")
    )
    rows = violations(case, accounts) if missed(case, accounts).any() else []
    for name in dict.fromkeys(row["limit"] for row in rows):
        own = [row for row in rows if row["limit"] == name]
        worst = max(own, key=lambda row: row["amount"])
        products, resources, periods = (
            tuple(dict.fromkeys(row[axis] for row in own if row[axis] is not None))
            for axis in ("product", "resource", "period")
        )
        text = (
            f"{name} is {verdict} for {some(list(map(labels.text, products or resources)))}, in period "
            f"{some(list(map(labels.text, periods)))}. The plan {plan}: at worst "
            f"{worst['actual']:,.6g} against {worst['allowed']:,.6g}."
        )
        yield Notice("limit_out_of_reach", text, products, periods)
