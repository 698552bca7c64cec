"""A history's spend as that of campaigns: one for each brand, each channel, or both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from goodstock.forecasting import aggregation
from goodstock.forecasting.aggregation import MOSTLY, Rows
from goodstock.models import labels
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.tables.table import Table
from goodstock.models.types import Floats, Ints, Label


@dataclass(frozen=True, eq=False)
class Spending:
    #: Without brands there is one, called None, and likewise where the channels are summed.
    brands: Sequence[Label | None]
    channels: Sequence[str | None]
    #: Each product's brand, or -1.
    brand: Ints
    #: [brand, channel, period], NaN where there is no figure.
    spend: Floats

    def name(self, brand: int, channel: int) -> str:
        return " / ".join(
            labels.text(part) for part in (self.brands[brand], self.channels[channel]) if part is not None
        )

    def by_product(self) -> Floats:
        """[product, period]: all that its brand spent."""
        return np.vstack([_summed(self.spend), np.full(self.spend.shape[2], np.nan)])[self.brand]

    def take(self, products: list[int]) -> "Spending":
        return replace(self, brand=self.brand[products])

    def until(self, end: int) -> "Spending":
        return replace(self, spend=self.spend[:, :, :end])


def _summed(spend: Floats) -> Floats:
    return np.where(np.isnan(spend).all(axis=1), np.nan, np.nansum(spend, axis=1))


def spending_of(
    rows: Rows, products: list[Label], checked: Table, spent: dict[str, Floats], by_channel: bool, findings: Findings
) -> Spending:
    """`spent` holds each column of spend, by row."""
    place, branded = checked.place, "brand" in checked
    if not any((values > 0).any() for values in spent.values()):
        flags = " and ".join(["--channels"] * by_channel + ["--brand"] * branded)
        mend = f"Name each column of spend with --ad-spend, or leave out {flags}."
        findings.fault(f"it has no spend on advertising, so there is no campaign to fit. {mend}", place)
        raise findings.error()
    brands: Sequence[Label | None] = [None]
    brand: Ints = np.zeros(len(products), np.intp)
    if branded:
        brand, brands = _brands(rows, products, checked, np.nansum(list(spent.values()), axis=0), findings)
    spend = np.full((len(brands), len(spent), rows.shape[1]), np.nan)
    said: dict[str, list[str]] = {}
    for k, (channel, values) in enumerate(spent.items()):
        dated, figures = _by_date(rows, aggregation.counted_once(rows, values, f"{place}, {channel!r}", findings))
        for b, name in enumerate(brands):
            mine = brand[dated.product] == b
            own = Rows(dated.product[mine], dated.label[mine], rows.resampled)
            who = repr(channel) + f" of {labels.text(name)}" * branded
            once, how = _of_brand(own, figures[mine], products, who, checked, findings)
            spend[b, k] = _as_one(own).sum(once)[0]
            said.setdefault(how, []).append(who)
    findings.raise_any()
    for how, which in said.items():
        if how:
            findings.notice(f"{place}: {how} ({some(which)}).")
    if not by_channel:
        return Spending(brands, [None], brand, _summed(spend)[:, None])
    if (np.isnan(spend) & (spend > 0).any(axis=2, keepdims=True) & ~np.isnan(_summed(spend))[:, None]).any():
        findings.notice(f"{place}: a blank in one column of spend, beside a figure in another, counts as 0.")
    return Spending(brands, list(spent), brand, spend)


def _brands(
    rows: Rows, products: list[Label], checked: Table, spent: Floats, findings: Findings
) -> tuple[Ints, list[Label]]:
    """Each product's brand, which one of its rows is enough to give. Letter case and spaces do not count."""
    codes, written = checked.coded("brand")
    folded = pd.factorize(pd.Series([" ".join(labels.key(name).casefold().split()) for name in written]))[0]
    names, codes = [written[k] for k in np.unique(folded, return_index=True)[1]], np.append(folded, -1)[codes]
    brand, given = np.full(len(products), -1), np.flatnonzero(codes >= 0)[::-1]
    brand[rows.product[given]] = codes[given]

    def first_of_each(wrong: Ints) -> Ints:
        return wrong[np.unique(rows.product[wrong], return_index=True)[1]]

    def two_brands(k: int) -> Fault:
        both = " and ".join(repr(labels.text(names[b])) for b in (brand[rows.product[k]], codes[k]))
        if "product" not in checked:
            return checked.fault(k, "brand", f"all rows count as one product, of {both}. Give --product too.")
        product = labels.text(products[rows.product[k]])
        mend = "Give each product one brand, or if these are two products, two names."
        return checked.fault(k, "brand", f"{product!r} has two brands, {both}. {mend}")

    findings.each(first_of_each(np.flatnonzero((codes >= 0) & (codes != brand[rows.product]))), two_brands)
    message = "{!r} has spend but no brand. Write its brand, which may be one of its own."
    findings.each(
        first_of_each(np.flatnonzero((brand[rows.product] < 0) & (spent > 0))),
        lambda k: checked.fault(k, "brand", message.format(labels.text(products[rows.product[k]]))),
    )
    findings.raise_any()
    if (brand < 0).any():
        without = labels.listed(products, brand < 0)
        findings.notice(f"{checked.place}: these products have no brand, so no campaign lifts them: {without}.")
    return brand, names


def _by_date(rows: Rows, values: Floats) -> tuple[Rows, Floats]:
    """One row for each product and date, with its sum."""
    first = np.unique(rows.same_date, return_index=True)[1]
    sums = np.where(rows.by_date(~np.isnan(values)) > 0, rows.by_date(values), np.nan)
    return Rows(rows.product[first], rows.label[first], rows.resampled), sums[first]


def _as_one(rows: Rows) -> Rows:
    return replace(rows, product=0 * rows.product)


def _positive(values: Floats) -> Floats:
    """A product that is not on sale may show 0 for its brand's spend."""
    return np.where(values > 0, values, np.nan)


def _of_brand(
    rows: Rows, values: Floats, products: list[Label], who: str, checked: Table, findings: Findings
) -> tuple[Floats, str]:
    """Figures by row that add up to the brand's spend, and how they were read."""
    whole = _as_one(rows)
    if whole.by_date(values > 0).max() < 2:
        return values, ""
    share, once = aggregation.copied(whole, _positive(values)), aggregation.once(whole, values)
    if share == 1:
        return once, "the same spend stands on each product's row, so it is counted once"
    differs = (values > 0) & ~np.isclose(values, whole.by_date(once))
    k = int(np.argmax(differs))
    other = int(np.argmax((whole.same_date == whole.same_date[k]) & (values > 0) & (values != values[k])))
    pair = " and ".join(f"{values[j]:,.10g} for {labels.text(products[rows.product[j]])}" for j in (k, other))
    when = labels.text(checked.coded("period")[1][rows.label[k]])
    if share >= MOSTLY:
        findings.notice(
            f"{checked.place}: {who} is the same on each product's row on {int(100 * share)}% of the dates, so it is "
            f"counted once. Where it differs, the median counts: in {when} it is {pair}."
        )
        return once, ""
    if share < 1 - MOSTLY and not _twins(rows.sum(values)):
        return values, "spend differs between the products, so each is taken to show its part, and they are summed"
    mend = "Write the brand's whole spend on each of its rows, or on one alone."
    findings.fault(
        f"{who} is the same for some products or dates and differs for others: in {when} it is {pair}. So it can be "
        f"neither summed nor counted once. {mend if 'brand' in checked else 'If it is by brand, give --brand COLUMN.'}",
        checked.place,
    )
    return values, ""


def _twins(spend: Floats) -> list[int]:
    """The largest set of products whose spend varies and is the same in every period, if there are two."""
    spend = np.nan_to_num(spend)
    varied = np.flatnonzero(((spend > 0).sum(axis=1) > 2) & (np.ptp(spend, axis=1) > 0))
    codes = pd.factorize(pd.Series([spend[i].tobytes() for i in varied], dtype=object))[0]
    counts = np.bincount(codes, minlength=1)
    return varied[codes == counts.argmax()].tolist() if counts.max() > 1 else []


def warn_of_shared_spend(
    rows: Rows,
    products: list[Label],
    unused: pd.DataFrame,
    spent: Floats,
    channels: int,
    place: str,
    findings: Findings,
) -> None:
    """Without campaigns, a brand's spend on each of its products' rows is taken for each one's own."""
    if len(products) < 2 or len(np.unique(spent[~np.isnan(spent)])) < 2:
        return
    dated, figures = _by_date(rows, spent)

    def copied_within(brand: Ints) -> bool:
        grouped = replace(dated, product=brand[dated.product])
        several = np.unique(grouped.same_date[grouped.by_date(figures > 0) > 1])
        return len(several) > 2 and aggregation.copied(grouped, _positive(figures)) >= MOSTLY

    columns = []
    for header, cells in unused.items():
        codes, brand = pd.factorize(cells, use_na_sentinel=False)[0], np.zeros(len(products), np.intp)
        brand[rows.product] = codes
        if brand.any() and (brand[rows.product] == codes).all() and copied_within(brand):
            columns.append((brand.max(), str(header)))
    if copied_within(np.zeros(len(products), np.intp)):
        who, mend = "all products", "give --channels"
    elif columns:
        who, mend = f"the products of each {min(columns)[1]!r}", f'give --brand "{min(columns)[1]}"'
    elif twins := _twins(rows.sum(spent)):
        who, mend = some([labels.text(products[i]) for i in twins]), "add a column of brands and give --brand COLUMN"
    else:
        return
    if "--brand" in mend:
        mend += ", and --channels for a campaign of each column of spend" if channels > 1 else " (see also --channels)"
    else:
        mend += " (or --brand COLUMN, if a column names the brand)"
    findings.notice(
        f"{place}: {who} show the same spend. It is taken as each product's own, so a plan would pay for it once for "
        f"each. If it was spent once for them together, {mend}."
    )
