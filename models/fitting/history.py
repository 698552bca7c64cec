"""A table of sales and spend, checked and laid out as arrays of product x period."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from goodstock.models import labels
from goodstock.models.case.columns import MAX_CELLS, PERIOD, PRODUCT, Column, Schema
from goodstock.models.case.names import find_column, is_money, squash
from goodstock.models.case.tables import Table, check_table, refuse_duplicates
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.fitting.calendar import Calendar, Irregular, read_calendar
from goodstock.models.types import Floats, Label

MOST_PERIODS = 20_000
HISTORY = Schema("history", "product and period", ("product", "period"), (
    replace(PRODUCT, needed=False), PERIOD,
    Column("sales", "Units sold or ordered in the period.", low=-inf, synonyms=(
        "demand", "units", "units_sold", "quantity", "qty", "orders", "volume", "sold", "revenue")),
    Column("ad_spend", "Money spent on advertising in the period.", synonyms=(
        "advertising", "advert", "adverts", "ads", "spend", "advertising_spend", "media_spend", "marketing_spend",
        "marketing")),
), measure="sales")  # fmt: skip
#: Where periods are plain numbers, the column's name may tell their length.
_SEASONS = {"day": (7.0, 365.25), "week": (52.0,), "month": (12.0,), "quarter": (4.0,), "year": ()}


@dataclass(frozen=True, eq=False)
class History:
    products: list[Label]
    calendar: Calendar
    #: [product, period], NaN where there is no figure.
    sales: Floats
    spend: Floats


def history_from(table: Table, findings: Findings) -> History:
    """Raises `InputError` with every fault."""
    if not len(table):
        findings.fault("it has no rows. Give one for each period, with period, sales and ad_spend.", table.place)
        raise findings.error()
    checked = check_table(table, HISTORY, findings)
    if checked is not None and "sales" not in checked:
        findings.fault("the column is missing. Add it, or point it out with --sales NAME.", table.place, None, "sales")
    if checked is None or findings.faults:
        raise findings.error()
    codes, written = checked.coded("period")
    try:
        calendar = read_calendar(written)
    except Irregular as problem:
        findings.faults.append(checked.fault(int(np.argmax(codes == problem.index)), "period", str(problem)))
        raise findings.error() from None
    headers = {find_column(HISTORY, name): name for name in table.frame.columns[::-1]}
    if money := [
        h for h in table.frame.columns if find_column(HISTORY, h) == "sales" and (is_money(h) or squash(h) == "revenue")
    ]:
        findings.notice(f"{table.place}: {money[0]!r} looks like money. If so, demand is too, and its price is 1.")
    if calendar.as_listed:
        order = f"{labels.text(written[0])} to {labels.text(written[-1])}"
        findings.notice(f"{table.place}: the periods are not dates, so they run as listed, from {order}, none skipped.")
    header = squash(headers["period"])
    if header in _SEASONS and all(isinstance(label, int) and label < 100_000 for label in written):
        calendar = replace(calendar, seasons=_SEASONS[header])

    period = calendar.places[codes]
    product, products = checked.coded("product") if "product" in checked else (period, [])
    refuse_duplicates(checked, {"product": product, "period": period} if products else {"period": period}, findings)
    if not products:
        product, products = np.zeros_like(period), ["product"]
    shape = (len(products), int(period.max()) + 1)
    if shape[1] > MOST_PERIODS or shape[0] * shape[1] > MAX_CELLS:
        span = f"{shape[0]:,} products over {shape[1]:,} periods, from {labels.text(calendar.name(0))}"
        limits = f"The limits are {MOST_PERIODS:,} periods and {MAX_CELLS:,} product-periods"
        findings.fault(f"it spans {span}. {limits}. Check the periods, or split it.", table.place)
    findings.raise_any()
    sales, spend = np.full((2, *shape), np.nan)
    sales[product, period], spend[product, period] = checked.numbers("sales"), checked.numbers("ad_spend")
    # Rows beyond the last sales hold plans, not history.
    end = max(np.flatnonzero(~np.isnan(sales).all(axis=0)), default=shape[1] - 1) + 1
    if end < shape[1]:
        first = labels.text(calendar.name(int(end)))
        findings.notice(f"{table.place}: the periods from {first} on have no sales, and are left out.")
        sales, spend = sales[:, :end], spend[:, :end]
    history = History(products, calendar, sales, spend)
    _report_gaps(history, table.place, findings)
    findings.raise_any()
    return history


def _report_gaps(history: History, place: str, findings: Findings) -> None:
    """Sales can be missing. Spend cannot, since all later goodwill depends on it."""
    known = ~np.isnan(history.sales)
    within = np.logical_or.accumulate(known, axis=1) & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]

    def named(i: int, missing: Floats) -> tuple[str, str]:
        periods = [labels.text(history.calendar.name(int(t))) for t in np.flatnonzero(missing)]
        return repr(labels.text(history.products[i])), some(periods)

    unknown = within & np.isnan(history.spend) & (history.spend > 0).any(axis=1, keepdims=True)
    message = "a gap: {} has no ad_spend for period {}. Give it, with 0 for none. Sales may stay blank there."
    findings.each(np.flatnonzero(unknown.any(axis=1)), lambda i: Fault(message.format(*named(i, unknown[i])), place))
    for i in np.flatnonzero(~known.any(axis=1))[:50]:
        findings.fault(f"{named(i, known[i])[0]} has no sales in any period. Give them, or remove it.", place)
    gaps = within & ~known
    if (gappy := np.flatnonzero(gaps.any(axis=1))).size:
        who, when = named(gappy[0], gaps[gappy[0]])
        others = f" (and gaps in {gappy.size - 1:,} more products)" * (gappy.size > 1)
        findings.notice(
            f"{place}: a gap: {who} has no sales for period {when}{others}. They count as unknown, not as 0."
        )
