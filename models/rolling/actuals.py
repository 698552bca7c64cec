"""What really happened in the first periods of a case, from a table to arrays."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from goodstock.models import labels
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.campaign_plans import spent_in_actuals
from goodstock.models.case import Case
from goodstock.models.components.base import named
from goodstock.models.components.goodwill import respond
from goodstock.models.errors import Findings, some
from goodstock.models.periods.matching import match_periods, period_around
from goodstock.models.plans import both_readings, disagree, in_units_of, refuse_missing_rows, without_write_offs
from goodstock.models.rolling.lines import closing_states
from goodstock.models.runs import Runs, needs_runs, runs_from, say_of_split, with_rest_split
from goodstock.models.tables.grid import row_of_cell
from goodstock.models.tables.schema import PERIOD, PRODUCT, Column, Schema
from goodstock.models.tables.table import Table, check_table, locate
from goodstock.models.types import Floats, Ints, Mask

#: Where the forecast is below this, demand may by chance be 0, or several times the forecast.
_MANY_UNITS = 10
ACTUALS = Schema("actuals", "product and period gone by", ("product", "period"), (
    PRODUCT, PERIOD,
    Column("demand", "What was asked for, whether or not it was met, with firm orders and less returns.",
           needed=True, low=-inf,
           synonyms=("actual_demand", "orders")),
    Column("production", "Units made.", synonyms=("made", "produced", "actual_production")),
    Column("ad_spend", "Money spent on advertising.", synonyms=("spend", "spent", "advertising_spend")),
    Column("advertising", "Advertising intensity Y, where ad_spend is blank."),
    Column("reserve", "Stock kept from sale."),
    Column("stock", "A count at the end of the period. Negative is a backlog.", low=-inf,
           synonyms=("count", "stock_count", "closing_stock", "inventory", "on_hand")),
    Column("write_off", "Units thrown away, oldest first. What expires beyond that is written off too."),
), measure="demand")  # fmt: skip


@dataclass(frozen=True, eq=False)
class Actuals:
    """Each is [product, period gone by]."""

    demand: Floats
    production: Floats
    advertising: Floats
    ad_spend: Floats
    reserve: Floats
    #: NaN where stock was not counted.
    count: Floats
    write_off: Floats
    #: Production as [route, period gone by].
    runs: Floats
    #: Under `carry_over`, what each resource ended on.
    line_states: Ints | None
    #: [campaign, period gone by]
    campaign_spend: Floats

    @property
    def periods(self) -> int:
        return int(self.demand.shape[1])


def actuals_from(
    table: Table, runs: Table | None, campaigns: Table | None, case: Case, plan: Plan | None, findings: Findings
) -> Actuals:
    """Raises `InputError` with every fault. Decisions that are left blank are the plan's."""
    if not len(table):
        findings.fault("it has no rows. Give one for each product and each period gone by.", table.place)
        raise findings.error()
    if "shelf_life" not in case._tables["products"]:
        table = without_write_offs(table, case, findings)
    # A component has no demand to give.
    schema = replace(
        ACTUALS, columns=tuple(replace(c, default=inf) if c.name == "demand" else c for c in ACTUALS.columns)
    )
    checked = check_table(in_units_of(case, table, ACTUALS, findings), schema, findings)
    if checked is None:
        raise findings.error()
    row = _rows(checked, case, findings)
    columns = (np.append(checked.numbers(name), np.nan)[row] for name in ACTUALS.names[2:])
    demand, made, spend, intensity, reserve, count, write_off = columns
    gone, cost = row.shape[1], case.ad_cost[:, None]

    def refuse(rows: Ints, column: str, message: str) -> None:
        findings.each(rows, lambda k: checked.fault(k, column, message))

    blank = np.isnan(demand) & (row >= 0) & ~_components(case)[:, None] & ("demand" in checked)
    refuse(row[blank], "demand", "the cell is blank or NaN. Write a number.")
    findings.raise_any()
    demand, given = (
        np.nan_to_num(demand),
        None if runs is None or not needs_runs(case) else runs_from(runs, case, findings),
    )
    if given is not None:  # A product that runs lists in no period is not thereby said to have stood still.
        listed = case.routes.by_product(given.production)[:, :gone]
        made = np.where(np.isnan(made) & ((listed != 0) | (plan is None)), listed, made)
    free = "this product has no ad_cost in the case, so it cannot be advertised. Write 0."
    free += " What a campaign spent goes in a table campaign_plan." * bool(case.campaigns)
    refuse(row[(spend > 0) & (cost == 0)], "ad_spend", free)
    refuse(row[(count < 0) & case.lost[:, None]], "stock", "this product's sales are lost, so it has no backlog.")
    refuse(row[(reserve > 0) & ~case.lost[:, None]], "reserve", "this product's demand waits, so none is kept back.")
    spent = spent_in_actuals(case, campaigns, plan, gone, findings)
    _warn_of_demand(case, demand, spent, table.place, findings)
    _warn_of_advertising(case, intensity, spend, plan, table.place, findings)
    intensity = np.where((cost > 0) & ~np.isnan(spend), np.sqrt(spend / np.where(cost > 0, cost, 1)), intensity)
    if plan is not None:
        kept = evaluate_plan(case, plan).values["kept_back"] * case.lost[:, None] if case.keeps_back.any() else 0.0
        planned = plan.production, plan.advertising, plan.reserve + np.maximum(kept, 0), plan.write_off
        made, intensity, reserve, write_off = (
            np.where(np.isnan(real), np.broadcast_to(meant, case.shape)[:, :gone], real)
            for real, meant in zip((made, intensity, reserve, write_off), planned, strict=True)
        )
    elif (unlisted := np.isnan(made) & (row < 0)).any():
        mend = "Add what was made or ordered, or give the plan that was followed (--plan)."
        findings.fault(f"it has no row for {named(case, unlisted)}. {mend}", table.place)
        raise findings.error()
    intensity = np.where(np.isnan(intensity) & (cost == 0), case.min_advertising[:, :gone], intensity)
    for column, values in (("production", made), ("ad_spend", intensity)):
        mend = "or give the plan that was followed (--plan)."
        if column in checked:
            refuse(row[np.isnan(values)], column, f"the cell is blank. Write 0 for none, {mend}")
        elif np.isnan(values).any():
            findings.fault(f"the column is missing. Add it, with 0 for none, {mend}", table.place, None, column)
        # A solver's 0 may be a hair below it.
        below = values < -1e-6 * max(1, np.nan_to_num(values).max())
        refuse(row[below], column, "the plan's figure is below 0. Write what was really done.")
    findings.raise_any()
    spend = np.where(np.isnan(spend), cost * intensity**2, spend)
    made, reserve, write_off = np.maximum(made, 0), np.nan_to_num(reserve), np.nan_to_num(write_off)
    by_route, states = (
        _on_routes(case, made, given or Runs.none(case), plan, findings) if needs_runs(case) else (made, None)
    )
    return Actuals(demand, made, np.maximum(intensity, 0), spend, reserve, count, write_off, by_route, states, spent)


def _components(case: Case) -> Mask:
    """The products that have no demand at all."""
    return np.asarray(case.never_sold & ~case.firm_orders.any(axis=1))


def _on_routes(
    case: Case, made: Floats, given: Runs, plan: Plan | None, findings: Findings
) -> tuple[Floats, Ints | None]:
    """What was made is split as the actuals' runs are, or else as the plan's. And what the lines then ended on."""
    gone, routes = made.shape[1], case.routes
    totals = np.pad(made, ((0, 0), (0, case.shape[1] - gone)))
    shares, told = given.production, routes.by_product(given.production) != 0
    if (differs := told & ~given.agree_with(case, totals))[:, :gone].any():
        findings.notice(
            f"The actuals' runs do not add up to their production of {named(case, differs[:, :gone])}. The production "
            "counts, and is split in the same shares."
        )
    if plan is not None:
        shares = np.where(told[routes.product], shares, plan.runs)
    open_ = routes.by_product(shares) == 0
    say_of_split(case, open_, totals, "The actuals give no route", findings)
    runs = with_rest_split(case, replace(given, production=shares).scaled_to(case, totals), totals, open_)[:, :gone]
    ends = given.ends(case, np.ones(case.shape, bool))
    return runs, None if ends is None else closing_states(case, runs, ends, plan, findings)


def _warn_of_demand(case: Case, demand: Floats, spent: Floats, place: str, findings: Findings) -> None:
    gone = demand.shape[1]
    if (returned := np.maximum(-demand, 0).sum(axis=1)).any():
        named = some([f"{returned[i]:,.10g} of {labels.text(case.products[i])}" for i in np.flatnonzero(returned)])
        findings.notice(
            f"{place}: demand below 0 is read as net returns, which are taken into stock: {named}. If they cannot be "
            "sold again, write 0 or give a count of stock."
        )
    expected = (respond(case, np.zeros(case.shape))[1] + case.firm_orders)[:, :gone]
    expected = expected + case.campaigns.lift(case.campaigns.bought_by(spent))
    if gone > 1 and not demand[:, -1].any() and expected[:, -1].sum() > _MANY_UNITS:
        findings.notice(
            f"{place}: nothing at all was asked for in period {labels.text(case.periods[gone - 1])}. If it is still "
            "to come, leave its demand blank."
        )
    units, money = expected.sum(), (expected * case.prices[:, :gone]).sum()
    if units > _MANY_UNITS and demand.sum() > 3 * units and money / 2 < demand.sum() < 2 * money:
        findings.notice(
            f"{place}: demand adds up to {demand.sum():,.0f}, which is nearer to the forecast's worth in money "
            f"({money:,.0f}) than to its units ({units:,.0f}). It is read as units."
        )


def _warn_of_advertising(
    case: Case, intensity: Floats, spend: Floats, plan: Plan | None, place: str, findings: Findings
) -> None:
    """People who write Advertising over a column mostly mean money. A figure that is the plan's own is not in doubt."""
    cost = case.ad_cost[:, None]
    doubtful = (intensity > 0) & (cost > 0) & np.isnan(spend) & ~np.isclose(cost * intensity, 1)
    if plan is not None:
        planned = np.broadcast_to(plan.advertising, case.shape)[:, : intensity.shape[1]]
        doubtful &= ~np.isclose(intensity, planned, rtol=0.01)
    if doubtful.any():
        findings.notice(both_readings(case, np.where(doubtful, intensity, 0), place))
    if disagree(cost, intensity, spend).any():
        findings.notice(f"{place}: ad_spend is not ad_cost x advertising², and only ad_spend is used.")


def _rows(table: Table, case: Case, findings: Findings) -> Ints:
    """The table's row for each product and period, from the case's first period to the last that it names."""
    product = locate(table, "product", case.products, "the case", findings)
    codes, given = table.coded("period")
    found = match_periods(given, case.periods)
    for code in np.flatnonzero(np.array(found) < 0)[:5]:
        message = (
            f"{labels.text(given[code])!r} is not a period of the case, which runs from {labels.text(case.periods[0])} "
            f"to {labels.text(case.periods[-1])}. Correct it or, if an earlier roll has counted it, remove its rows."
        )
        if (around := period_around(given[code], case.periods)) >= 0:
            message = (
                f"{labels.text(given[code])!r} is neither the first nor the last day of the case's period "
                f"{labels.text(case.periods[around])}. Give one row for each product and whole period, under that date."
            )
        findings.faults.append(table.fault(int(np.argmax(codes == code)), "period", message))
    period = np.array([*found, -1])[codes]
    row = row_of_cell(table, product, period, (case.shape[0], period.max() + 1), findings)
    skipped = (row < 0).all(axis=0)
    if skipped.any() and not skipped.all():
        absent = labels.listed(case.periods, skipped)
        findings.fault(
            f"it has period {labels.text(case.periods[row.shape[1] - 1])} but not period {absent}, which the case has "
            "before it. Add those rows, or roll the case that starts after them.",
            table.place,
        )
    refuse_missing_rows(
        table, case, (row < 0) & ~skipped & ~_components(case)[:, None], "nothing was asked for", findings
    )
    return row
