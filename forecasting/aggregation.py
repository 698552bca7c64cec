"""A history's rows summed to a cell for each product and period, and the cells that have no row."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.errors import Findings, some
from goodstock.models.periods.calendar import Resampled
from goodstock.models.tables.table import Table, refuse_duplicates
from goodstock.models.types import Floats, Ints, Label, Mask

_TOTAL = re.compile(r"^all\b|\b((sub)?totals?|totale|totaal|overall|summe?|gesamt)\b", re.IGNORECASE)
#: A pattern that holds on this share of the dates is the export's rule, and the other dates are slips.
MOSTLY = 0.8


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's product and the index of its period's label."""

    product: Ints
    label: Ints
    resampled: Resampled

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.product.max()) + 1, int(self.resampled.places.max()) + 1

    @cached_property
    def pieces(self) -> tuple[Ints, Ints]:
        """For each piece of each row, the row and its cell."""
        cells = self.product[:, None] * self.shape[1] + self.resampled.places[self.label]
        return np.arange(len(cells)).repeat(cells.shape[1]), cells.ravel()

    @cached_property
    def same_date(self) -> Ints:
        """A code for each row, which rows of the same product and date share."""
        dates = self.resampled.dates[self.label]
        return np.asarray(pd.factorize(self.product * (int(dates.max()) + 1) + dates)[0])

    @property
    def repeated(self) -> bool:
        return int(self.same_date.max()) + 1 < len(self.product)

    def by_date(self, values: Floats | Mask) -> Floats:
        """For each row, the sum over the rows of its product and date. A blank adds nothing."""
        return np.asarray(np.bincount(self.same_date, np.nan_to_num(values))[self.same_date], float)

    def total(self, values: Floats | Mask) -> Floats:
        """[product, period]"""
        rows, cells = self.pieces
        shares = np.nan_to_num(values[rows].astype(float)) / self.resampled.places.shape[1]
        return np.asarray(np.bincount(cells, shares, self.shape[0] * self.shape[1]), float).reshape(self.shape)

    def sum(self, values: Floats) -> Floats:
        """NaN where no row has a figure."""
        return np.where(self.total(~np.isnan(values)) > 0, self.total(values), np.nan)

    def mean(self, values: Floats) -> Floats:
        return self.sum(values) / np.maximum(self.total(~np.isnan(values)), 1e-300)


def one_spelling(rows: Rows, products: list[Label], place: str, findings: Findings) -> tuple[Rows, list[Label]]:
    """Names that differ only in letter case or spaces are one product, unless both have a row for the same period."""
    folded = pd.factorize(pd.Series([" ".join(labels.key(name).casefold().split()) for name in products]))[0]
    if folded.max() + 1 == len(products):
        return rows, products
    merged = Rows(folded[rows.product], rows.label, rows.resampled)
    clash = np.bincount(merged.same_date)[merged.same_date] > 1
    apart = np.isin(folded, merged.product[clash]) & (not rows.repeated and not rows.resampled.summed)
    codes = pd.factorize(np.where(apart, len(products) + np.arange(len(products)), folded))[0]
    first = np.unique(codes, return_index=True)[1]
    if joined := [f"{name!r} as {products[first[codes[k]]]!r}" for k, name in enumerate(products) if k not in first]:
        findings.notice(f"{place}: names that differ only in letter case or spaces are one product: {some(joined)}.")
    if apart.any():
        alike = some([repr(products[k]) for k in np.flatnonzero(apart)])
        findings.notice(f"{place}: {alike} differ only in letter case, but share periods, so they are kept apart.")
    return Rows(codes[rows.product], rows.label, rows.resampled), [products[k] for k in first]


def warn_of_repeats(rows: Rows, whole: Table, checked: Table, findings: Findings) -> None:
    """Several rows for one product and date are order lines, unless all are exact copies, which is a fault."""
    if not rows.repeated:
        return
    again, copies = pd.Series(rows.same_date).duplicated().to_numpy(), whole.frame.astype(str).duplicated().to_numpy()
    if not rows.resampled.summed and copies[again].all():
        keys = {"product": rows.product, "period": rows.resampled.dates[rows.label]}
        refuse_duplicates(checked, {name: codes for name, codes in keys.items() if name in checked}, findings)
        findings.fault("If the rows are separate orders, sum them with --per.", whole.place)
        return
    if "product" not in checked and whole.frame.shape[1] > checked.frame.shape[1]:
        mend = "If a column names products, give --product."
        if key := _telling_apart(rows, whole):
            mend = f'To fit each {key!r} apart, give --product "{key}".'
        findings.notice(f"{whole.place}: all rows count as one product. {mend}")
    if not rows.resampled.summed:
        first = whole.frame.index[np.argmax(again)]
        findings.notice(f"{whole.place}: rows of the same product and period are summed, such as row {first}.")
    if copies.any():
        findings.notice(
            f"{whole.place}: row {some(whole.frame.index[copies])} is a duplicate of an earlier row in every column, "
            "and is counted too. If it is no separate order, remove it."
        )


def _telling_apart(rows: Rows, whole: Table) -> str:
    """The header of a column whose few values each come once on a date, as shops' or products' names do."""
    for header, cells in whole.frame.items():
        codes = pd.factorize(cells)[0]
        if codes.max() < len(codes) / 2 and not pd.Series(rows.same_date * len(codes) + codes).duplicated().any():
            return str(header)
    return ""


def without_subtotals(
    rows: Rows, unused: pd.DataFrame, sales: Floats, spend: Floats, place: str, findings: Findings
) -> tuple[Floats, Floats]:
    """Rows that an unused column calls a total, such as that of the regions, and that add up the rest of their date."""
    if not rows.repeated:
        return sales, spend
    named = np.zeros(len(sales), bool)
    for _, cells in unused.items():
        named |= cells.isin([c for c in cells.unique() if isinstance(c, str) and _TOTAL.search(c)]).to_numpy()
    beside = named & (rows.by_date(~named) > 0)
    if not (judged := beside & (np.nan_to_num(sales) != 0)).any():
        return sales, spend
    totals, parts = rows.by_date(sales * named)[judged], rows.by_date(sales * ~named)[judged]
    # Each level of subtotals counts the parts once more.
    adds = np.any([np.isclose(totals, levels * parts, rtol=0.01) for levels in (1, 2, 3)], axis=0)
    which = f"{place}: row {some(unused.index[beside], 3)}"
    if adds.mean() < MOSTLY:
        findings.notice(f"{which} is named like a total, but is not that of its date, and is counted too.")
        return sales, spend
    findings.notice(f"{which} holds the total of other rows, and is left out.")
    return np.where(beside, 0, sales), np.where(beside & (rows.by_date(spend * ~named) > 0), np.nan, spend)


def copied(rows: Rows, values: Floats) -> float:
    """Of the dates with several figures, the share on which all are the same."""
    by_date = pd.Series(values).groupby(rows.same_date)
    several = (by_date.count() > 1) & (by_date.max() > 0)
    return float((by_date.min() == by_date.max())[several].mean()) if several.any() else 0.0


def once(rows: Rows, values: Floats) -> Floats:
    """Each date's median figure, divided among its rows so that it is counted once."""
    usual = pd.Series(np.where(values == 0, np.nan, values)).groupby(rows.same_date).transform("median").fillna(0)
    count = rows.by_date(~np.isnan(values))
    return np.where(np.isnan(values), np.nan, usual.to_numpy() / np.maximum(count, 1))


def sales_of(rows: Rows, sales: Floats, spend: Floats, place: str, findings: Findings) -> Floats:
    """One blank makes a period's sum unknown, unless it is a closed day's, or its row is there for a date's spend.

    An export with a row for each channel of advertising repeats the date's sales on each.
    """
    # Sales that never vary may well be equal orders.
    if rows.repeated and len(np.unique(sales[sales > 0])) > 2 * rows.shape[0] and copied(rows, sales) >= MOSTLY:
        same = f"{place}: the rows of a product and date show the same sales"
        if (spend > 0).any() and copied(rows, spend) < 1 - MOSTLY:
            findings.notice(f"{same} beside different spend, so the sales are counted once.")
            sales = once(rows, sales)
        else:
            findings.notice(f"{same}, and are summed. If each repeats the date's total, keep one.")
    blank = np.isnan(sales)
    excused = ~np.isnan(spend) & (rows.by_date(~blank) > 0)
    excused |= np.isin(rows.label, rows.resampled.closed)
    return np.where(rows.total(blank & ~excused) > 0, np.nan, rows.sum(sales))


def counted_once(rows: Rows, spend: Floats, place: str, findings: Findings) -> Floats:
    """Spend by row, in which a date's figure that was copied onto each of its order lines is counted once."""
    share = copied(rows, spend) if rows.repeated else 0
    dates = "" if share == 1 else f"on {int(100 * share)}% of the dates, "
    same = f"{place}: {dates}all rows of a product and date show the same spend"
    if share >= MOSTLY:
        findings.notice(f"{same}, so it is counted once." + " Where they differ, their median counts." * (share < 1))
        spend = once(rows, spend)
    elif share >= 1 - MOSTLY:
        findings.notice(f"{same}. The rows are summed all the same. If it is a copy, give it on one row alone.")
    return spend


def omitted(rows: Rows, sales: Floats) -> Mask:
    """The cells that have no row because nothing was sold.

    A period that no product has may be missing from the export instead, and is unknown unless sales look sparse.
    A product with a row in every period from its first is new, and was not on sale before.
    """
    periods = sales.shape[1]
    present = rows.total(np.ones(len(rows.product)))[:, :periods] > 0
    anyone = np.asarray(present.any(axis=0))
    holes = np.count_nonzero(anyone[:-1] & ~anyone[1:])
    sparse = (holes >= 3 and anyone.mean() < 0.9) or np.median(np.nansum(sales, axis=0)[anyone]) <= 5
    empty = ~present & (anyone | rows.resampled.summed | sparse)
    begun = np.logical_or.accumulate(present, axis=1)
    return np.asarray(empty & (begun | (empty & begun).any(axis=1, keepdims=True)))
