"""The table `campaign_plan` of a plan or of the actuals: what is spent on each campaign in each period."""

from dataclasses import replace
from math import inf

import numpy as np

from goodstock.models import labels
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.campaign_tables import CAMPAIGN
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.plans import in_units_of
from goodstock.models.tables.grid import match_column
from goodstock.models.tables.names import find_column
from goodstock.models.tables.schema import PERIOD, Column, Schema
from goodstock.models.tables.table import Table, check_table, locate, refuse_duplicates
from goodstock.models.types import Floats, Mask

CAMPAIGN_COLUMNS = {
    "campaign": "The campaign.",
    "channel": "Its channel, if it has one.",
    "period": "The period.",
    "ad_spend": "Money spent on the campaign.",
    "goodwill": "What it has built up by the end of the period. For a Hill curve, the adstock in money.",
    "marginal_return": "Profit from one more unit of money, before that unit's own cost. Above 1, more would pay.",
    "stopped_by": "Why no more is spent.",
    "resource": "The line that is full, where capacity is why.",
}
#: The values of `stopped_by`, and each in the planner's words.
STOPS = {
    "budget": "the budget",
    "max_ad_spend": "its own max_ad_spend",
    "capacity": "a full line",
    "no_demand_left": "a product that has no more demand to lose to it",
    "other_limit": "another limit",
    "s_curve": "an S-shaped curve, on which a little more does too little",
    "diminishing_returns": "diminishing returns",
}
#: A `marginal_return` of this size stands for one without bound, which JSON and spreadsheets cannot hold. That is the
#: return on the first money spent at a square cost, or on a Hill curve with a slope below 1.
MOST_RETURN = 1e6
CAMPAIGN_PLAN = Schema("campaign_plan", "campaign and period", ("campaign", "period"), (
    CAMPAIGN, PERIOD,
    Column("ad_spend", CAMPAIGN_COLUMNS["ad_spend"], needed=True, default=inf,
           synonyms=("spend", "spent", "advertising_spend")),
))  # fmt: skip
#: The sheet of a plan's workbook that repeats `ad_spend` with the periods across.
SPEND_GRID = "campaign_spend"


def spend_in(table: Table | None, case: Case, findings: Findings, other_periods: bool = False) -> Floats:
    """The spend [campaign, period], which is NaN where the table has none. Raises `InputError` with every fault.

    Rows for periods outside the case are faults too, unless `other_periods` lets them be passed over.
    """
    spend = np.full(case.campaigns.min_ad_spend.shape, np.nan)
    if table is None or not len(table):
        findings.raise_any()
        return spend
    read = [find_column(CAMPAIGN_PLAN, header) is not None for header in table.frame.columns]
    table = in_units_of(case, Table(table.frame.loc[:, read], table.place), CAMPAIGN_PLAN, findings)
    if (checked := check_table(table, CAMPAIGN_PLAN, findings)) is None:
        raise findings.error()
    if "ad_spend" not in checked:
        findings.fault("the column is missing. Add it, with 0 for none.", table.place, None, "ad_spend")
    campaign = locate(checked, "campaign", case.campaigns.name.tolist(), "the case", findings)
    if other_periods:
        period = match_column(checked.frame, "period", case.periods)
    else:
        period = locate(checked, "period", case.periods, "the case", findings)
    refuse_duplicates(checked, {"campaign": campaign, "period": period}, findings)
    findings.raise_any()
    spend[campaign[period >= 0], period[period >= 0]] = checked.numbers("ad_spend")[period >= 0]
    return spend


def with_campaigns(case: Case, plan: Plan, table: Table | None, findings: Findings, count: int | None = None) -> Plan:
    """The plan with the table's spend, which must be there for the first `count` periods, or else for all."""
    if not case.campaigns:
        return plan
    spend = spend_in(table, case, findings)
    _refuse(case, _unsaid(case, spend)[:, :count], table, "The plan", findings)
    return replace(plan, campaigns=case.campaigns.bought_by(_or_least(case, spend)))


def with_some_campaigns(case: Case, plan: Plan, table: Table | None, covered: Mask, findings: Findings) -> Plan:
    """For a start that has the `covered` periods. Where it gives none, a campaign spends as it does on average."""
    if not (campaigns := case.campaigns):
        return plan
    spend = spend_in(table, case, findings, other_periods=True)
    if (lacking := _unsaid(case, spend) & covered).any():
        findings.notice(
            f"The start has no campaign_plan for {labels.listed(campaigns.name.tolist(), lacking.any(axis=1))} in "
            f"period {labels.listed(case.periods, lacking.any(axis=0))}. There it is taken to spend the campaign's "
            "average or, if it has none, its min_ad_spend."
        )
    usual = np.nansum(spend, axis=1, keepdims=True) / np.maximum(np.isfinite(spend).sum(axis=1, keepdims=True), 1)
    guess = campaigns.bounds.clip(campaigns.bought_by(usual))
    return replace(plan, campaigns=np.where(np.isnan(spend), guess, campaigns.bought_by(spend)))


def _or_least(case: Case, spend: Floats) -> Floats:
    return np.where(np.isnan(spend), case.campaigns.min_ad_spend, spend)


def _unsaid(case: Case, spend: Floats) -> Mask:
    """A spend that the case leaves no choice in need not be given."""
    return np.isnan(spend) & (case.campaigns.bounds.low < case.campaigns.bounds.high)


def _refuse(case: Case, unsaid: Mask, table: Table | None, whose: str, findings: Findings, other: str = "") -> None:
    """Raise `InputError` if any [campaign, period] is `unsaid`. `other` is a further way to mend that."""
    names = case.campaigns.name
    if table is None and unsaid.any():
        findings.fault(
            f"{whose} does not say what is spent on the campaigns ({some(names[unsaid.any(axis=1)])}). Add a table "
            f"campaign_plan, with the columns campaign, period and ad_spend{other}. It is a sheet of a workbook, a "
            "file in a folder, or a key of a JSON file or a dict. One CSV file cannot hold both tables."
        )
    elif table is not None:

        def describe(c: int) -> Fault:
            name, absent = labels.text(names[c]), labels.listed(case.periods, unsaid[c])
            return Fault(f"{name!r} has no ad_spend for period {absent}. Add it, with 0 for none{other}.", table.place)

        findings.each(np.flatnonzero(unsaid.any(axis=1)), describe)
    findings.raise_any()


def spent_in_actuals(case: Case, table: Table | None, plan: Plan | None, gone: int, findings: Findings) -> Floats:
    """What the campaigns spent in the periods gone by. Where the actuals' table is silent, the plan was followed."""
    spend = spend_in(table, case, findings)
    if table is not None and (later := np.isfinite(spend[:, gone:]).any(axis=0)).any():
        findings.notice(
            f"{table.place}: period {labels.listed(case.periods[gone:], later)} is still to come, so its spend is not "
            "used. To hold a spend that is booked, give it as that period's min_ad_spend in campaigns."
        )
    if plan is not None and plan.campaigns is not None:
        spend = np.where(np.isnan(spend), case.campaigns.spend(plan.campaigns), spend)
    other = ", or give the plan that was followed (--plan) with its own campaign_plan"
    _refuse(case, _unsaid(case, spend)[:, :gone], table, "The record of actuals", findings, other)
    return _or_least(case, spend)[:, :gone]
