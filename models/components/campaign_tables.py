"""The tables `campaigns` and `lifts`, and their checks."""

from dataclasses import replace
from math import inf

import numpy as np

from goodstock.models import labels
from goodstock.models.campaigns import Campaigns
from goodstock.models.components.base import Fields
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import PERIOD, PRODUCT, Column, Schema
from goodstock.models.tables.table import Table, locate, refuse_duplicates
from goodstock.models.types import Floats, Ints, Mask

# fmt: off
CAMPAIGN = Column("campaign", "The campaign's name.", "label", needed=True, synonyms=("campaigns", "campaign_name"))
CAMPAIGNS = Schema("campaigns", "campaign, and for each period in which its limits differ", ("campaign", "period"), (
    CAMPAIGN,
    replace(PERIOD, meaning="In a further row, the period whose limits it sets.", needed=False, may_be_blank=True,
            default_text="every period"),
    Column("goodwill_decay", "Share of the campaign's goodwill lost each period.", symbol="δ", high=1, needed=True,
           default=inf, default_text="needed", dimension=unit.SHARE, synonyms=("decay",)),
    Column("ad_cost", "Advertising at intensity Y costs this times Y². A Hill curve has no use for it.", symbol="w",
           default=1, dimension=unit.MONEY._replace(time="fixed"), synonyms=("advertising_cost",)),
    Column("initial_goodwill", "Goodwill before the first period. For a Hill curve, the adstock in money.", default=0,
           dimension=unit.NUMBER, synonyms=("opening_goodwill", "initial_adstock")),
    Column("min_ad_spend", "Least to spend on the campaign in a period.", default=0, dimension=unit.SPEND,
           synonyms=("min_spend",)),
    Column("max_ad_spend", "Most to spend on the campaign in a period.", default=inf, dimension=unit.SPEND,
           synonyms=("max_spend",)),
    Column("channel", "Such as television. Spend is added up by it.", "label", default_text="none", may_be_blank=True,
           synonyms=("medium", "media")),
    Column("response", "How its goodwill moves demand: linear, hill.", "choice", default_text="linear",
           choices=("linear", "hill")),
    Column("half_saturation", "For hill: the adstock, in money, that brings half of the greatest lift.",
           default_text="needed for hill", dimension=unit.MONEY),
    Column("slope", "For hill: its steepness. Above 1 the curve is S-shaped.", default=1, high=20,
           dimension=unit.NUMBER),
), synonyms=("campaign",), since=3)
LIFTS = Schema("lifts", "campaign and product that it moves", ("campaign", "product"), (
    CAMPAIGN, PRODUCT,
    Column("ad_response", "Demand per unit of the campaign's goodwill or, for hill, the most that it can add. It is "
           "negative for a product that loses demand to the campaign.", symbol="β", needed=True, low=-inf,
           dimension=unit.Dimension("demand for one unit of goodwill", "goods", time="fixed"),
           synonyms=("advertising_response", "lift")),
), synonyms=("lift",), since=3)
# fmt: on
_LIMITS = "min_ad_spend", "max_ad_spend"
_TERMS = "goodwill_decay", "ad_cost", "initial_goodwill", "half_saturation", "slope"


def read_campaigns(table: Table | None, lifts: Table | None, grid: Grid) -> Campaigns:
    findings = grid.findings
    if table is None:
        if lifts is not None and not findings.faults:  # Otherwise it may be there, with a fault.
            findings.fault("there is no table campaigns. Add it, with a row for each campaign.", lifts.place)
        return Campaigns.none(*grid.shape)
    campaign, names = table.coded("campaign")
    if not names:  # Each blank name is a fault already.
        return Campaigns.none(*grid.shape)
    dated: Mask = np.zeros(len(table), bool)
    period: Ints = np.zeros(len(table), np.intp)
    if "period" in table and (dated := table.coded("period")[0] >= 0).any():
        period = locate(table, "period", grid.periods, grid.periods_place, findings)
    refuse_duplicates(table, {"campaign": campaign, "period": np.where(dated, period, len(grid.periods))}, findings)

    def refuse(rows: Ints, column: str, message: str) -> None:
        """Each row's campaign takes the place of {} in the message."""
        findings.each(rows, lambda k: table.fault(k, column, message.format(repr(labels.text(names[campaign[k]])))))

    own, undated = np.full(len(names), -1), np.flatnonzero(~dated & (campaign >= 0))
    own[campaign[undated[::-1]]] = undated[::-1]
    if (own < 0).any():
        rows = np.array([np.argmax(campaign == c) for c in np.flatnonzero(own < 0)])
        refuse(rows, "period", "{} has no row without a period. Add one, with its goodwill_decay.")
        return Campaigns.none(*grid.shape)
    for column in (*_TERMS, "response", "channel"):
        if column in table:
            cells = table.frame[column]
            differs = cells.notna().to_numpy() & (cells.to_numpy() != cells.to_numpy()[own[campaign]])
            mend = f"so {column} cannot differ from the campaign's own row. Leave it blank here."
            refuse(np.flatnonzero(dated & differs), column, f"a period's row sets only limits, {mend}")

    given = {column: table.numbers(column)[own] for column in _TERMS}
    hill = table.frame["response"].to_numpy()[own] == "hill" if "response" in table else np.zeros(len(own), bool)
    blank = np.isnan(given["goodwill_decay"]) & ("goodwill_decay" in table)  # A missing column is a fault already.
    for column, wrong, problem in (
        ("goodwill_decay", blank, "has none. Write the share lost each period, 0 to 1."),
        ("ad_cost", ~hill & (given["ad_cost"] == 0), "would be free, so no amount is best. Write a cost above 0."),
        ("half_saturation", hill & ~(given["half_saturation"] > 0), "has a Hill curve. Write the adstock, above 0, "
         "that brings half of its greatest lift."),
        ("slope", hill & (given["slope"] == 0), "would have a flat Hill curve. Write a slope above 0."),
    ):  # fmt: skip
        refuse(own[wrong], column, "{} " + problem)
    idle = {"ad_cost": hill, "half_saturation": ~hill, "slope": ~hill}
    for column, without in idle.items():
        if (unused := without & ~np.isnan(given[column]) & (given[column] != CAMPAIGNS[column].default)).any():
            how = "under a Hill curve" if column == "ad_cost" else "unless response is hill"
            findings.notice(f"{table.place}: {column} has no effect {how} ({labels.listed(names, unused)}).")
        given[column] = np.where(without | np.isnan(given[column]), 1.0, given[column])
    given["initial_goodwill"] = np.nan_to_num(given["initial_goodwill"])

    row = np.repeat(own[:, None], grid.shape[1], axis=1)
    known = np.flatnonzero(dated & (period >= 0) & (campaign >= 0))
    row[campaign[known], period[known]] = known
    for column in _LIMITS:
        values = table.numbers(column)
        values = np.where(np.isnan(values[row]), values[own, None], values[row])
        given[column] = np.where(np.isnan(values), CAMPAIGNS[column].default, values)
    crossed = np.isfinite(given["min_ad_spend"]) & (given["min_ad_spend"] > given["max_ad_spend"])
    refuse(np.unique(row[crossed]), "min_ad_spend", "it is above the max_ad_spend of {}. Change one.")

    channel, channels = table.coded("channel") if "channel" in table else (np.full(len(table), -1), [])
    matrix = _read_lifts(lifts, table, grid)
    if (nothing := ~matrix.any(axis=0)).any():
        findings.notice(
            f"{table.place}: no product is lifted by {labels.listed(names, nothing)}, so no more than its "
            "min_ad_spend is spent. Name its products in the table lifts."
        )
    spelt = {labels.key(name).casefold(): name for name in reversed(channels)}  # Online and online are one channel.
    in_channel = labels.as_objects([*(spelt[labels.key(name).casefold()] for name in channels), None])[channel[own]]
    return Campaigns(labels.as_objects(names), in_channel, hill=hill, lifts=matrix, **given)


def _read_lifts(table: Table | None, campaigns: Table, grid: Grid) -> Floats:
    names = campaigns.coded("campaign")[1]
    lifts = np.zeros((grid.shape[0], len(names)))
    if table is not None:
        campaign = locate(table, "campaign", names, campaigns.place, grid.findings)
        product = locate(table, "product", grid.products, grid.table.place, grid.findings)
        refuse_duplicates(table, {"campaign": campaign, "product": product}, grid.findings)
        known = (campaign >= 0) & (product >= 0)
        lifts[product[known], campaign[known]] = table.numbers("ad_response")[known]
    return lifts


def refuse_least_spends(fields: Fields, grid: Grid) -> None:
    """Where the campaigns' least spends take advertising over a budget. The products' alone are left to a conflict."""
    least = fields["campaigns"].min_ad_spend
    if not least.any():
        return
    own, total = fields["ad_cost"] @ fields["min_advertising"] ** 2, least.sum(axis=0)

    def refuse(periods: Mask, limit: str, budget: float) -> None:
        spend, theirs = total[periods].sum(), own[periods].sum()
        if theirs <= budget < (spend + theirs) * (1 - 1e-12):
            beside = f", and the products' to {theirs:,.2f}" * bool(theirs)
            problem = f"the campaigns' least spends come to {spend:,.2f}{beside}, but {limit} is {budget:,.2f}."
            _at_greatest(fields, grid, least * periods, f"{problem} Lower a min_ad_spend, or raise the budget.")

    count = len(grid.findings.faults)
    for t, label in enumerate(grid.periods):
        if len(grid.findings.faults) == count:
            refuse(np.arange(len(total)) == t, f"the ad_budget of period {labels.text(label)}", fields["ad_budget"][t])
    refuse(np.ones(len(total), bool), "total_ad_budget", fields["total_ad_budget"])


def _at_greatest(fields: Fields, grid: Grid, least: Floats, message: str) -> None:
    """A fault in the row that gives the greatest of these least spends."""
    table, c = fields["_tables"]["campaigns"], int(np.argmax(least.max(axis=1)))
    rows = (table.coded("campaign")[0] == c) & (table.numbers("min_ad_spend") == least[c].max())
    grid.findings.faults.append(table.fault(int(np.argmax(rows)), "min_ad_spend", message))
