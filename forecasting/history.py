"""A table of sales and spend, checked and laid out as arrays of product x period."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goodstock.forecasting import aggregation
from goodstock.forecasting.brands import Spending, spending_of, warn_of_shared_spend
from goodstock.forecasting.columns import HISTORY, channels_of, controls_of, in_one_unit, split_unused
from goodstock.forecasting.controls import Control, moving_with_spend, read_control
from goodstock.forecasting.period_columns import dated_by_end, with_one_period
from goodstock.models import labels
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.labels import squash
from goodstock.models.periods.calendar import DAYS, Calendar, Resampled, resample
from goodstock.models.periods.reading import PeriodError, plain_dates
from goodstock.models.tables.names import find_column
from goodstock.models.tables.schema import MAX_CELLS, Schema
from goodstock.models.tables.table import Table, check_table
from goodstock.models.terms import Term
from goodstock.models.types import Floats, Label

MOST_PERIODS = 20_000
#: Where periods are plain numbers, the column's name may tell their length.
_SEASONS = {"day": (7.0, 365.25), "week": (52.0,), "month": (12.0,), "quarter": (4.0,), "year": ()}


@dataclass(frozen=True, eq=False)
class History:
    products: list[Label]
    calendar: Calendar
    #: [product, period], NaN where there is no figure.
    sales: Floats
    spend: Floats
    controls: tuple[Control, ...] = ()
    #: The spend of campaigns, if they were asked for. A product's `spend` is then all that of its brand.
    spending: Spending | None = None

    def take(self, kept: list[int], names: list[Label]) -> "History":
        controls = tuple(control.take(kept) for control in self.controls)
        spending = self.spending and self.spending.take(kept)
        return History(names, self.calendar, self.sales[kept], self.spend[kept], controls, spending)

    def until(self, end: int) -> "History":
        controls = tuple(control.until(end) for control in self.controls)
        spending = self.spending and self.spending.until(end)
        return History(self.products, self.calendar, self.sales[:, :end], self.spend[:, :end], controls, spending)


def history_from(
    table: Table,
    findings: Findings,
    schema: Schema = HISTORY,
    per: str | None = None,
    open_days: Collection[int] = (),
    units: Mapping[str, Term] | None = None,
    period_header: str = "",
    channel_names: Sequence[str] = (),
    by_channel: bool = False,
) -> History:
    """Raises `InputError` with every fault. `open_days` and `units` are the weekdays and units of a case to fill.

    `period_header` is the user's own, if they pointed that column out, and `channel_names` are theirs for the columns
    of spend. There are campaigns with `by_channel`, or if the schema has a brand.
    """
    if not len(table):
        findings.fault("it has no rows. Give one for each period, with period, sales and ad_spend.", table.place)
        raise findings.error()
    dated = with_one_period(table, findings)
    ends = dated_by_end(table, dated, period_header)
    known, unused = split_unused(dated, schema, findings)
    known, factors = in_one_unit(known, schema, units, findings)
    checked = check_table(known, schema, findings)
    if checked is not None and "sales" not in checked:
        findings.fault("the column is missing. Add it, or point it out with --sales NAME.", table.place, None, "sales")
    if checked is None or findings.faults:
        raise findings.error()
    header = next(squash(name) for name in known.frame.columns if find_column(schema, name) == "period")
    rows, products = _locate(checked, _resampled(checked, header, per, open_days, ends, findings), findings)
    aggregation.warn_of_repeats(rows, table, checked, findings)
    by_row = [
        control
        for column, name in controls_of(schema).items()
        if column in checked
        for control in read_control(checked, column, name, findings)
    ]
    findings.raise_any()

    sold = checked.numbers("sales") * factors.get("sales", 1)
    channels = np.array([checked.numbers(name) * factors.get(name, 1) for name in channels_of(schema)])
    spent = np.where(np.isnan(channels).all(axis=0), np.nan, np.nansum(channels, axis=0))
    if len(channels) > 1 and not by_channel:
        blanks = " A blank beside a figure counts as 0." * bool(np.isnan(channels[:, ~np.isnan(spent)]).any())
        findings.notice(f"{table.place}: the {len(channels)} columns of spend are summed.{blanks}")
    sold, spent = aggregation.without_subtotals(rows, unused, sold, spent, table.place, findings)
    sales = aggregation.sales_of(rows, sold, spent, table.place, findings)
    spending = None
    if by_channel or "brand" in schema.names:
        each = dict(zip(channel_names, np.where(np.isnan(spent), np.nan, channels), strict=True))
        spending = spending_of(rows, products, checked, each, by_channel, findings)
        spend = spending.by_product()
    else:
        spent = aggregation.counted_once(rows, spent, table.place, findings)
        warn_of_shared_spend(rows, products, unused, spent, len(channels), table.place, findings)
        spend = rows.sum(spent)
    if moving := moving_with_spend(unused, *rows.pieces, spend):
        findings.notice(
            f"{table.place}: spend moves with {some(list(map(repr, moving)))}, which the fit does not use. If that "
            "moves sales too, advertising gets the credit. Name it with --control, or with --ad-spend if it is spend."
        )
    # Rows beyond the last sales hold plans, not history.
    end = int(max(np.flatnonzero(rows.total(~np.isnan(sold)).any(axis=0)), default=rows.shape[1] - 1)) + 1
    calendar = rows.resampled.calendar
    if end < rows.shape[1]:
        fate = "only their controls are used" if by_row else "are left out"
        findings.notice(
            f"{table.place}: the periods from {labels.text(calendar.name(end))} on have no sales, and {fate}."
        )
    controls = tuple(Control.of(name, rows.mean(values), end) for name, values in by_row)
    history = History(products, calendar, sales[:, :end], spend[:, :end], controls, spending and spending.until(end))
    _fill_omitted(history, rows, table.place, findings)
    history = _without_newcomers(history, rows, sold, table.place, findings)
    _report_gaps(history, table.place, findings)
    findings.raise_any()
    return history


def _resampled(
    checked: Table, header: str, per: str | None, open_days: Collection[int], ends: bool, findings: Findings
) -> Resampled:
    codes, written = checked.coded("period")
    written, assumed = plain_dates(written)
    sales = checked.numbers("sales")
    try:
        totals = np.asarray(np.bincount(codes, np.nan_to_num(sales)), float)
        sold = np.bincount(codes, ~np.isnan(sales)) > 0
        resampled = resample(written, totals, sold, per, open_days, ends)
    except PeriodError as problem:
        findings.faults.append(checked.fault(int(np.argmax(codes == problem.index)), "period", str(problem)))
        raise findings.error() from None
    for said in filter(None, (assumed, resampled.assumed, resampled.calendar.assumed)):
        findings.notice(f"{checked.place}: {said}")
    if resampled.calendar.as_listed:
        order = f"{labels.text(written[0])} to {labels.text(written[-1])}"
        findings.notice(
            f"{checked.place}: the periods are not dates, so they run as listed, from {order}, none skipped."
        )
    if header in _SEASONS and all(isinstance(label, int) and label < 100_000 for label in written):
        calendar = replace(resampled.calendar, seasons=_SEASONS[header], days=DAYS[header], week=7 * (header == "day"))
        return replace(resampled, calendar=calendar)
    return resampled


def _locate(checked: Table, resampled: Resampled, findings: Findings) -> tuple[aggregation.Rows, list[Label]]:
    label = checked.coded("period")[0]
    product, products = checked.coded("product") if "product" in checked else (label, [])
    if not products:
        product, products = np.zeros_like(label), ["product"]
    rows, products = aggregation.one_spelling(
        aggregation.Rows(product, label, resampled), products, checked.place, findings
    )
    count, periods = rows.shape
    if periods > MOST_PERIODS or count * periods > MAX_CELLS:
        span = f"{count:,} products over {periods:,} periods, from {labels.text(resampled.calendar.name(0))}"
        limits = f"The limits are {MOST_PERIODS:,} periods and {MAX_CELLS:,} product-periods"
        findings.fault(f"it spans {span}. {limits}. Check the periods, or split it.", checked.place)
    findings.raise_any()
    return rows, products


def _fill_omitted(history: History, rows: aggregation.Rows, place: str, findings: Findings) -> None:
    """Periods without a row become 0, and part periods unknown."""
    empty, advertised = aggregation.omitted(rows, history.sales), ~np.isnan(history.spend).all(axis=1, keepdims=True)
    if history.spending:  # The rows of its brand's other products may give the spend.
        advertised = advertised & empty & np.isnan(history.spend)
    history.sales[empty], history.spend[empty & advertised] = 0, 0
    if (idle := np.flatnonzero(empty.any(axis=1))).size:
        who = f" ({some([labels.text(history.products[i]) for i in idle])})" * (len(history.products) > 1)
        what = "no sales and no spend" if advertised.any() else "no sales"
        findings.notice(f"{place}: a period without a row counts as {what}{who}. If it is unknown, add a blank row.")
    if partial := sorted({t for t in rows.resampled.partial if t < history.sales.shape[1]}):
        history.sales[:, partial] = np.nan
        named = " and ".join(labels.text(history.calendar.name(t)) for t in partial)
        if np.isnan(history.sales).all():
            findings.fault(f"it covers only a part of {named}. Give more history, or a shorter --per.", place)
            raise findings.error()
        findings.notice(f"{place}: the history covers only a part of {named}, which is left out.")


def _without_newcomers(
    history: History, rows: aggregation.Rows, sold: Floats, place: str, findings: Findings
) -> History:
    """A product that was sold only in a part period has nothing to fit."""
    new = np.isnan(history.sales).all(axis=1) & (np.bincount(rows.product, ~np.isnan(sold)) > 0)
    if new.all() or not new.any():
        return history
    names = labels.listed(history.products, new)
    findings.notice(f"{place}: these products have no whole period of sales, and are left out: {names}.")
    kept = np.flatnonzero(~new).tolist()
    return history.take(kept, [history.products[i] for i in kept])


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
