"""Anyone's plan, from a table to the decisions of a case."""

from contextlib import suppress
from math import inf

import numpy as np

from goodstock.models import labels
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.case.conversion import convert
from goodstock.models.errors import Fault, Findings, InputError, some
from goodstock.models.labels import squash
from goodstock.models.periods.matching import match_periods
from goodstock.models.periods.reading import PeriodError, rank_periods
from goodstock.models.tables.grid import row_of_cell
from goodstock.models.tables.schema import PERIOD, PRODUCT, Column, Schema
from goodstock.models.tables.table import Table, check_table, locate, to_numbers
from goodstock.models.types import Floats, Ints, Mask

PLAN_COLUMNS = {
    "product": "The product.",
    "period": "The period.",
    "production": "Units to make.",
    "advertising": "Advertising intensity Y.",
    "ad_spend": "Money spent on advertising: ad_cost x Y².",
    "goodwill": "What advertising has built up by the end of the period; a share for vidale_wolfe and bass.",
    "demand": "Expected demand, with advertising and firm orders.",
    "stock": "Planned stock at the end of the period. Below 0, demand is planned to wait. On hand, if sales are lost.",
    "expected_backorders": "Units expected to be still waiting at the end of the period.",
    "service_level": "Chance of ending the period with nothing waiting, or nothing lost.",
    "expected_lost_sales": "Units of demand expected to go away unmet.",
    "reserve": "Stock kept from sale, for a dearer period. Only where sales are lost.",
    "setup": "Whether the product is made in the period.",
    "firm": "Whether to act on it before the plan is made anew.",
    "consumed": "Units that go into other products.",
    "write_off": "Units to write off, oldest first, where that is more than expires.",
    "expected_waste": "Units expected to expire or to be written off.",
}
# A decision below 0 is a broken limit, to be reported with the others, not a fault of the file.
PLAN = Schema("plan", "product and period", ("product", "period"), (
    PRODUCT, PERIOD,
    Column("production", PLAN_COLUMNS["production"], needed=True, low=-inf, synonyms=("make", "quantity")),
    Column("advertising", PLAN_COLUMNS["advertising"], low=-inf),
    Column("ad_spend", PLAN_COLUMNS["ad_spend"], synonyms=("spend", "advertising_spend")),
    Column("reserve", PLAN_COLUMNS["reserve"]),
    Column("write_off", PLAN_COLUMNS["write_off"]),
))  # fmt: skip
#: An intensity of this many times its natural size may well be money.
_UNLIKELY = 5
_DERIVED = {squash(name) for name in PLAN_COLUMNS if name not in PLAN.names}


def in_units_of(case: Case, table: Table, schema: Schema, findings: Findings) -> Table:
    """A table that goes with a case, such as a plan, with the units in its headers converted to the case's."""
    findings.units = dict(case._units)
    return convert({schema.name: table}, findings, {schema.name: schema})[schema.name]


def disagree(cost: Floats, level: Floats, spend: Floats) -> Mask:
    """Where intensity and spend are both given and differ. Figures that were rounded for show still agree."""
    return np.abs(cost * level**2 - spend) > 0.01 * (spend + cost * np.abs(level) + 50)


def both_readings(case: Case, level: Floats, place: str) -> str:
    """A notice for a column `advertising` that may hold money. `level` is [product, period], and 0 where it cannot."""
    spend = case.ad_cost[:, None] * level**2
    i, t = np.unravel_index(np.argmax(spend), spend.shape)
    figure = f"{level[i, t]:,.6g}"
    return (
        f"{place}: the column advertising is read as the intensity Y, so {figure} for {labels.text(case.products[i])} "
        f"means that {spend[i, t]:,.2f} is spent (ad_cost x Y²). If {figure} is the money spent, call the column "
        "ad_spend."
    )


def _refuse_other_products(table: Table, case: Case) -> None:
    """One fault that names the cause, in place of one for each row."""
    products = table.coded("product")[1]
    if len(products) > 1 and max(labels.match_names(products, case.products)) < 0:
        problem = f"none of its products ({some(products, 3)}) is in the case, which has {some(case.products, 3)}."
        raise InputError(Fault(f"{problem} Give the plan that was made for this case.", table.place))


def _refuse_other_periods(table: Table, case: Case) -> None:
    """Likewise."""
    periods = table.coded("period")[1]
    with suppress(PeriodError):
        periods = [periods[k] for k in np.argsort(rank_periods(periods), kind="stable")]
    found = match_periods(periods, case.periods)
    shared = [k for k in found if k >= 0]
    if len(periods) < 2 or found[0] == 0:
        return
    if not shared:
        whose = "another horizon"
    elif found[0] < 0 and shared == list(range(len(shared))):
        whose = "an earlier case"
    elif shared == list(range(found[0], case.shape[1])):
        whose = "a later case"
    else:
        return
    first, last, start, end = map(labels.text, (periods[0], periods[-1], case.periods[0], case.periods[-1]))
    message = (
        f"it runs from period {first} to {last}, and the case from {start} to {end}, so it seems to be the plan of "
        f"{whose}, such as the wrong week's. Give the plan that was made for this case, which starts in period {start}."
    )
    raise InputError(Fault(message, table.place))


def refuse_missing_rows(table: Table, case: Case, missing: Mask, zero_means: str, findings: Findings) -> None:
    """Raise `InputError` with any faults so far, and one for each product that has `missing` cells."""

    def describe(i: int) -> Fault:
        name, absent = labels.text(case.products[i]), labels.listed(case.periods, missing[i])
        return Fault(f"{name!r} has no row for period {absent}. Add it, with 0 if {zero_means}.", table.place)

    findings.each(np.flatnonzero(missing.any(axis=1)), describe)
    findings.raise_any()


def plan_from(table: Table, case: Case, findings: Findings) -> Plan:
    """Raises `InputError` with every fault. The columns that follow from the decisions are recomputed, not read."""
    return _read(table, case, findings, whole=True)[0]


def partial_plan_from(table: Table, case: Case, findings: Findings) -> tuple[Plan, Mask]:
    """A plan that may lack rows, or have other periods too; and the cells that it gives. It is 0 in the others."""
    return _read(table, case, findings, whole=False)


def _shared_periods(table: Table, case: Case, findings: Findings) -> Ints:
    """Each row's index among the case's periods, or -1."""
    codes, written = table.coded("period")
    matched = match_periods(written, case.periods)
    if max(matched, default=-1) < 0:
        problem = f"none of its periods ({some(written, 3)}) is in the case, which has {some(case.periods, 3)}."
        raise InputError(Fault(f"{problem} Give a plan that shares some periods with this case.", table.place))
    if others := [labels.text(label) for label, k in zip(written, matched, strict=True) if k < 0]:
        findings.notice(f"{table.place}: period {some(others)} is not in the case, so its rows are not used.")
    return np.array([*matched, -1])[codes]


def without_write_offs(table: Table, case: Case, findings: Findings) -> Table:
    """Where nothing has a shelf life, a column of that name is the user's own, and may hold anything."""
    own = np.array([squash(header) == "writeoff" for header in table.frame.columns], bool)
    if case.perishable.any() or not own.any():
        return table
    if any(np.nan_to_num(to_numbers(cells)).any() for _, cells in table.frame.loc[:, own].items()):
        findings.notice(f"{table.place}: write_off is not used, since no product has a shelf_life that counts.")
    return Table(table.frame.loc[:, ~own], table.place)


def _read(table: Table, case: Case, findings: Findings, whole: bool) -> tuple[Plan, Mask]:
    decided = [squash(header) not in _DERIVED for header in table.frame.columns]
    table = in_units_of(
        case, without_write_offs(Table(table.frame.loc[:, decided], table.place), case, findings), PLAN, findings
    )
    checked = check_table(table, PLAN, findings) if len(table) else None
    if checked is None:
        if not len(table):
            findings.fault("it has no rows. Give one for each product and period.", table.place)
        raise findings.error()
    _refuse_other_products(checked, case)
    if whole:
        _refuse_other_periods(checked, case)
    product = locate(checked, "product", case.products, "the case", findings)
    if whole:
        period = locate(checked, "period", case.periods, "the case", findings)
    else:
        period = _shared_periods(checked, case, findings)
    row = row_of_cell(checked, product, period, case.shape, findings)
    refuse_missing_rows(table, case, (row < 0) & whole, "nothing is made", findings)

    names = ("production", "advertising", "ad_spend", "reserve")
    production, level, spend, reserve = (np.where(row >= 0, checked.numbers(name)[row], 0.0) for name in names)
    cost = np.broadcast_to(case.ad_cost[:, None], case.shape)
    unsaid = np.isnan(level) & np.isnan(spend) & (cost > 0)
    if unsaid.any() and "advertising" not in checked and "ad_spend" not in checked:
        findings.fault("the column is missing. Add it, or advertising, with 0 for none.", table.place, None, "ad_spend")
    else:
        column = "advertising" if "advertising" in checked else "ad_spend"
        findings.each(row[unsaid], lambda k: checked.fault(k, column, "the cell is blank. Write 0 for none."))
    message = "this product has no ad_cost in the case, so it cannot be advertised. Write 0."
    findings.each(row[np.isnan(level) & (spend > 0) & (cost == 0)], lambda k: checked.fault(k, "ad_spend", message))
    reserve = np.nan_to_num(reserve)
    waits = "this product's demand waits, so no stock is kept from sale. Write 0, or set its unmet_demand to lost."
    findings.each(row[(reserve > 0) & ~case.lost[:, None]], lambda k: checked.fault(k, "reserve", waits))
    write_off = (
        np.where(row >= 0, np.nan_to_num(checked.numbers("write_off"))[row], 0.0) if "write_off" in checked else 0.0
    )
    keeps = "this product has no shelf_life that counts, so none of it is written off. Write 0."
    findings.each(
        row[(write_off > 0) & ~case.perishable[:, None] & (row >= 0)], lambda k: checked.fault(k, "write_off", keeps)
    )
    findings.raise_any()
    alone = np.where(np.isnan(spend) & (cost > 0), np.nan_to_num(level), 0)
    if (alone > _UNLIKELY * case.scales.advertising[:, None]).any():
        findings.notice(both_readings(case, alone, table.place))
    if (differs := disagree(cost, level, spend)).any():
        findings.notice(
            f"{table.place}: ad_spend is not ad_cost x advertising² in row {some(checked.frame.index[row[differs]])}, "
            "and is not used. To have ad_spend count, remove the column advertising."
        )
    from_spend = np.sqrt(np.divide(spend, cost, out=np.array(case.min_advertising), where=cost > 0))
    advertising = np.where(np.isnan(level), from_spend, level)
    return Plan(production, advertising, reserve=reserve if reserve.any() else 0.0, write_off=write_off), row >= 0
