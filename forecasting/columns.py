"""The columns of a history: which are read, under what names, and in what units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

import pandas as pd

from goodstock.forecasting.headers import is_revenue, kind
from goodstock.models.errors import Findings, InputError, some
from goodstock.models.labels import squash
from goodstock.models.tables.names import find_column, near_miss, remoteness
from goodstock.models.tables.schema import PERIOD, PRODUCT, Column, Schema
from goodstock.models.tables.table import Table
from goodstock.models.tables.units import one_currency, unit_of
from goodstock.models.terms import WORDS, Term

HISTORY = Schema("history", "product and period", ("product", "period"), (
    replace(PRODUCT, needed=False), PERIOD,
    Column("sales", "Units sold or ordered in the period.", low=-inf, synonyms=(
        "demand", "units", "units_sold", "quantity", "qty", "orders", "volume", "sold", "revenue")),
    Column("ad_spend", "Money spent on advertising in the period.", synonyms=(
        "advertising", "advert", "adverts", "ads", "spend", "advertising_spend", "media_spend", "marketing_spend",
        "marketing")),
), measure="sales")  # fmt: skip
_BRAND = Column("brand", "The product's brand.", "label", may_be_blank=True)


def schema_for(
    columns: Mapping[str, str | Sequence[str]], controls: Sequence[str], brand: str | None = None
) -> tuple[Schema, dict[str, str]]:
    """The history's schema with a column for each channel and control, and the user's name for each of ours."""
    if unknown := set(columns) - set(HISTORY.names):
        raise InputError(f"columns: {some(sorted(unknown))} is not one of {', '.join(HISTORY.names)}.")
    listed = {ours: list(theirs) if isinstance(theirs, list | tuple) else [theirs] for ours, theirs in columns.items()}
    if several := [ours for ours, theirs in listed.items() if len(theirs) > 1 and ours != "ad_spend"]:
        raise InputError(f"columns: only ad_spend can be several columns. Name one for {several[0]}.")
    listed |= {} if brand is None else {"brand": [brand]}
    named = [str(name) for theirs in (*listed.values(), controls) for name in theirs]
    if twice := [name for name in named if named.count(name) > 1]:
        raise InputError(f"The column {twice[0]!r} is named twice. Give it one part.")
    renamed = {ours: str(theirs[0]) for ours, theirs in listed.items() if len(theirs) == 1}
    kept = [*HISTORY.columns, *[_BRAND] * (brand is not None)]

    def add(part: str, theirs: object, column: Column) -> None:
        ours = " ".join([part, *re.findall(r"\w+", str(theirs))])
        while squash(ours) in map(squash, (*renamed, *HISTORY.names)):
            ours += " 2"
        renamed[ours] = str(theirs)
        kept.append(replace(column, name=ours, synonyms=()))

    if len(channels := listed.get("ad_spend", [])) > 1:
        kept.remove(HISTORY["ad_spend"])
        for theirs in channels:
            add("ad_spend", theirs, replace(HISTORY["ad_spend"], meaning=str(theirs)))
    for theirs in controls:
        add("control", theirs, Column("", str(theirs), "any", low=-inf))
    return replace(HISTORY, columns=tuple(kept)), renamed


def channels_of(schema: Schema) -> list[str]:
    return [name for name in schema.names if name.startswith("ad_spend")]


def channel_names(schema: Schema, renamed: Mapping[str, str]) -> list[str]:
    """The user's name for each column of spend."""
    return [renamed.get(name, name) for name in channels_of(schema)]


def controls_of(schema: Schema) -> dict[str, str]:
    """The user's name for each control."""
    return {column.name: column.meaning for column in schema.columns if column.kind == "any"}


def split_unused(table: Table, schema: Schema, findings: Findings) -> tuple[Table, pd.DataFrame]:
    """The columns to check, and the others. A likely misspelling of a missing column is kept, to be reported."""
    headers, names = list(table.frame.columns), table.names(schema)
    selling = [k for k, name in enumerate(names) if name == "sales"]
    money = [k for k in selling if is_revenue(headers[k])]
    if money and money == selling:
        findings.notice(
            f"{table.place}: {headers[money[0]]!r} looks like money. If so, demand is too, and its price is 1."
        )
    absent = [name for name in schema.names if name not in names]
    unused = [k for k, name in enumerate(names) if not name and not near_miss(headers[k], absent)]
    unused += money if money != selling else []
    spend = [repr(str(headers[k])) for k in unused if kind(headers[k]) in ("spend", "channel")]
    hint = f" Name any spend on advertising with --ad-spend, such as {some(spend, 8)}."
    hint *= bool(spend) and set(channels_of(schema)) <= set(absent)
    if len(unused) == 1:
        findings.notice(f"{table.place}: column {str(headers[unused[0]])!r} is unknown and is not used.{hint}")
    elif unused:
        listed = some([repr(str(headers[k])) for k in unused], 8)
        findings.notice(f"{table.place}: {len(unused):,} columns are unknown and are not used: {listed}.{hint}")
    kept = [k for k in range(len(headers)) if k not in unused]
    return Table(table.frame.iloc[:, kept], table.place), table.frame.iloc[:, [k for k in unused if k not in money]]


def in_one_unit(
    table: Table, schema: Schema, case: Mapping[str, Term] | None, findings: Findings
) -> tuple[Table, dict[str, float]]:
    """The table without units in its headers, and what to multiply each column by.

    The factors convert to the units of the `case`. Without one, they convert all channels to the first one's unit.
    """
    headers, factors = list(table.frame.columns), {}
    currencies = [case["currency"].name] if case and "currency" in case else []
    for part, names in (("goods", ["sales"]), ("money", channels_of(schema))):
        plain = WORDS["unit" if part == "goods" else "money"]
        target = None if case is None else case.get(part)
        for name in names:
            found = [k for k, header in enumerate(headers) if find_column(schema, header) == name]
            if not found:
                continue
            k = min(found, key=lambda k: remoteness(headers[k], name))
            header, unit = str(headers[k]) if name in HISTORY.names else schema[name].meaning, unit_of(headers[k])
            if unit.top and unit.top.kind == "share":  # The table's check refuses it.
                continue
            if len(found) == 1:
                headers[k] = name
            if not one_currency(currencies := [*currencies, *unit.currencies]):
                problem = "its currency differs from another column's or the case's, and no rate is known. Use one."
                findings.fault(problem, table.place, None, header)
                currencies = []
            if unit.top is None:
                if target and not target.is_plain:
                    findings.notice(f"{table.place}: {header!r} states no unit, and is taken to count in {target}.")
                if case is None:
                    target = target or plain
                continue
            own = unit.top if unit.top.family else replace(target or plain, count=unit.top.count)
            if target is None:
                target = own if case is None else plain if own.family == plain.family else replace(own, count=1.0)
                if not target.is_plain:
                    findings.units[part] = target
                    if unit.currencies:
                        findings.units["currency"] = Term("money", "money", unit.currencies[0])
                    what = "prices, costs and capacity use" if part == "goods" else "prices, costs and budgets"
                    findings.notice(f"The case counts in {target}, as {header!r} does. Its {what} must do so too.")
            if own.family != target.family:
                findings.fault(own.mismatch(target, "the case"), table.place, None, header)
            elif (factor := own.amount / target.amount) != 1:
                factors[name] = factor
                findings.notice(f"{table.place}: {header!r} is converted to {target}, so 1 is read as {factor:,.10g}.")
    return table.with_headers(headers), factors
