"""Bringing columns to one unit each of money, goods, capacity and time. What is not certain is refused.

A converted column takes the registry's name, so that a case holds plain numbers and saves as it is.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from goodstock.models.case.columns import FOLLOWERS, IN_MONEY, SCHEMAS
from goodstock.models.case.stated import Stated, assign_terms, stated_in, without_unit_row
from goodstock.models.errors import Findings, some
from goodstock.models.periods.horizon import period_length
from goodstock.models.tables.names import find_column
from goodstock.models.tables.schema import Schema
from goodstock.models.tables.table import Table
from goodstock.models.tables.units import one_currency, unit_of, unit_text
from goodstock.models.terms import WORDS, Term
from goodstock.models.types import Floats

#: The columns whose unit becomes the case's.
_LEADERS = ("base_demand", "demand", "capacity")
#: Each row of these counts in the unit of the product or component that it names.
_OF_RECIPES = ("quantity", "per")
#: Spans of time become whole periods, on the safe side.
_ROUNDED = {"lead_time": "up", "shelf_life": "down"}
_AS_THEY_STAND = " Columns with no unit are read as they stand."


def convert(
    tables: Mapping[str, Table], findings: Findings, schemas: Mapping[str, Schema] = SCHEMAS
) -> dict[str, Table]:
    """The tables in the units that `findings.units` holds. Where it holds none yet, they are chosen and kept there."""
    tables = {name: without_unit_row(table, schemas[name], findings) for name, table in tables.items()}
    columns = [column for name, table in tables.items() for column in stated_in(table, schemas[name])]
    if "capacity" in tables and (length := _length(tables["capacity"])):
        findings.units["time"] = length
    if not any(unit_text(column.header) or column.unit for column in columns):
        return tables
    faults = len(findings.faults)
    used = [column for column in columns if column.filled and column.name not in _OF_RECIPES]
    for column in used:
        _understand(column, findings)
    _check_currencies(used, findings)
    has_use = any(column.name == "capacity_use" for column in used)
    in_time = any((term := column.term("resource")) and term.kind == "time" for column in used)
    # With no capacity_use a unit takes one of capacity, which is then counted in the product.
    for parts in [["money"], *([["goods"], ["resource"]] if has_use or in_time else [["goods", "resource"]])]:
        _to_one_unit(used, parts, "products" in tables, findings)
    _to_periods(used, findings)
    for column in columns:
        if column.filled and column.name in _OF_RECIPES:
            _in_own_unit(column, used, findings)
    for column in used:
        if column.term("share"):
            _from_share(column, used, findings)
    if len(findings.faults) == faults:
        _check_followers(used, findings)
    return {name: _rewritten(table, schemas[name], columns, findings) for name, table in tables.items()}


def _length(capacity: Table) -> Term | None:
    for header, cells in capacity.frame.items():
        if find_column(SCHEMAS["capacity"], header) == "period":
            try:
                return period_length(cells.dropna().unique().tolist(), str(header), unit_of(header).top)
            except TypeError:  # A cell holds a list, which the table's check reports.
                break
    return None


def _understand(column: Stated, findings: Findings) -> None:
    unit, text = column.unit, unit_text(column.header)
    if not assign_terms(column):
        what = "is not a percentage" if unit.top and unit.top.kind == "share" else f"cannot be in {text!r}"
        column.refuse(f"{column.name} {what}: it takes {column.dimension.takes}. Write that instead.", findings)
    elif column.inverse and (column.values == 0).any():
        column.refuse("a rate of 0 takes endless time. Write a rate above 0, or the time for one unit.", findings)
    elif unit and any(word[0].isdigit() and not re.fullmatch(r"(19|20)\d\d", word) for word in unit.rest):
        column.refuse(f"what the number in {text!r} means is not certain. Write a plain unit.", findings)
    elif unit.rest and not column.term("share"):
        unread = " ".join(unit.rest)
        findings.notice(f"{column.table.place}: in {column.header!r}, {unread!r} is no known unit, and is not applied.")
        if not unit:  # It may be the unit, so the verdict names it too.
            findings.ignored.append((column.table.place, f"the unit in {column.header}"))


def _check_currencies(columns: Sequence[Stated], findings: Findings) -> None:
    seen = [findings.units["currency"].name] if "currency" in findings.units else []
    for column in columns:
        if not one_currency(both := [*seen, *column.unit.currencies]):
            mixed = some([sign.upper() for sign in dict.fromkeys(both)])
            column.refuse(f"currencies are mixed ({mixed}), and no rate is known. Use one throughout.", findings)
        else:
            seen = both
    if seen:
        findings.units["currency"] = Term("money", "money", max(seen, key=len))


def _to_one_unit(columns: Sequence[Stated], parts: Sequence[str], whole_case: bool, findings: Findings) -> None:
    """Convert the columns that measure these `parts` (money, goods or a resource) to one shared unit."""
    involved = [(c, part) for c in columns for part in parts if part in (c.dimension.top, c.dimension.per)]
    involved.sort(
        key=lambda pair: (pair[1] != parts[0], pair[0].name not in _LEADERS, pair[0].dimension.top != pair[1])
    )
    stated = [(c, part, term) for c, part in involved if (term := c.term(part))]
    silent = [c for c, part in involved if not c.term(part) and not c.term("share") and c.terms is not None]
    if not stated:
        return
    named = [(c, term) for c, _, term in stated if term.family]
    base, source = findings.units.get(parts[0]), "the case"
    if base is None:
        leader, base = named[0] if named else (stated[0][0], stated[0][2])
        source = repr(leader.header)
        # A case that is all in thousands stays so.
        if silent or not whole_case or len({(term.size, term.count) for _, _, term in stated}) > 1:
            base = WORDS["money"] if parts[0] == "money" else replace(base, count=1.0)
            base = WORDS["unit"] if base.family == "piece" else base
        if base.family or base.count != 1:
            findings.units[parts[0]] = base
    for column, part, term in stated:
        # A working week is no fixed number of days.
        working = part == "resource" and term.family in ("days", "months") and term.size != base.size
        if term.family and base.family and (term.family != base.family or working):
            column.refuse(term.mismatch(base, source), findings)
            continue
        ratio = (term.size / base.size if term.family and base.family else 1) * term.count / base.count
        column.factor = column.factor * (ratio if column.dimension.top == part else 1 / ratio)
    if source != "the case" and named and base.family not in ("money", "piece"):
        if whole_case:
            _warn_of_silent(named, silent, base, parts[0], findings)
        else:
            findings.notice(f"The case is taken to count in {base.name}, as {source} does.")


def _warn_of_silent(
    named: Sequence[tuple[Stated, Term]], silent: Sequence[Stated], base: Term, part: str, findings: Findings
) -> None:
    """Columns that state no unit are taken to be in the case's, unless there is cause to doubt it."""
    first, unsaid = named[0][0], [column.name for column in silent]
    led = first.dimension.top == part and first.name in _LEADERS
    differing = [column for column, term in named if term.size != base.size]
    if part == "goods":
        lone_price = not led and first.dimension.top == "money" and {"price", "unit_cost"} & set(unsaid)
        lone_rate = not led and first.name == "capacity_use"
        mixed = any(c.dimension.per for c in differing) and any(c.dimension.per for c in silent)
        # Lots and stores are often counted in pallets or tonnes, and demand not.
        lone_amount = not led and all(c.dimension.top == "goods" for c, _ in named)
        doubtful = bool(silent and (lone_price or lone_rate or mixed or lone_amount))
    else:
        # With no capacity_use, capacity is counted in the product. And it is seldom counted in days.
        lone_setup = first.name == "setup_time" and ("capacity_use" not in unsaid or base.family != "clock")
        doubtful = (bool(differing) or lone_setup) and "capacity" in unsaid
    if doubtful:
        column, term = next(((c, t) for c, t in named if c in differing), named[0])
        problem = f"it counts in {term.name}, and the unit of {some(unsaid)} is not said."
        column.refuse(f"{problem} State their units in brackets, or use one unit throughout.", findings)
    elif silent and not led:
        findings.notice(f"The unit of {some(unsaid)} is taken to be the {base.name}, as in {first.header!r}.")


def _in_own_unit(column: Stated, others: Sequence[Stated], findings: Findings) -> None:
    """A unit is converted where the whole case counts in another of its kind. Elsewhere the figures stand."""
    term, base = column.unit.top, findings.units.get("goods")
    if column.name == "per" and any(other.inverse and other.table is column.table for other in others):
        if not np.isin(np.nan_to_num(column.values, nan=1), 1).all():
            column.refuse("capacity_use is a rate, so it is for no base quantity. Remove one of the two.", findings)
    elif term is None or term.is_plain:
        return
    elif term.kind not in ("goods", "number"):
        column.refuse(f"{column.name} cannot be in {unit_text(column.header)!r}. Write a quantity.", findings)
    elif base and base.family == term.family != "piece":
        column.factor = term.amount / base.amount
    else:
        findings.notice(
            f"{column.table.place}: {column.header!r} is not converted, so the products that it measures must be "
            f"counted by the {term} in their costs and stock too."
        )
        if term.amount != 1:
            findings.ignored.append((column.table.place, f"the unit in {column.header}"))


def _to_periods(columns: Sequence[Stated], findings: Findings) -> None:
    timed = [(c, t) for c in columns if (t := c.term("time") or c.term("periods")) and t.family != "period"]
    length = findings.units.get("time")
    if length is None:
        # 'Per week' on every flow says what a numbered period is. 'Per year' does not.
        rates = [(c, t) for c, t in timed if c.term("time") and t.name != "year"]
        said = {t for c, t in rates if c.dimension.time == "flow"} or {t for _, t in rates}
        if len(said) == 1 and (only := said.pop()).family in ("days", "months"):
            length = findings.units["time"] = only
            findings.notice(f"A period is taken to be one {only}, as the headers have it.")
    for column, term in timed:
        kind = column.dimension.time
        within = None if length is None else _periods_in(term, length, calendar=kind in ("charge", None))
        if length and within is None and column.name in _ROUNDED and {term.family, length.family} == {"days", "months"}:
            within = term.amount / length.amount * (30 if term.family == "months" else 1 / 30)
            findings.notice(f"{column.table.place}: in {column.header!r}, a month is taken to have 30 days.")
        if within is None or (kind == "fixed" and within != 1):
            period = f"a period is one {length}" if length else "the length of a period is not known"
            problem = f"it counts by the {term}, and {period}, so it cannot be converted for certain."
            mend = "" if length else ", or give the periods as dates"
            column.refuse(f"{problem} Write {column.dimension.takes}{mend}.", findings)
        else:
            column.factor = column.factor * (
                within if kind is None else 1 / (sqrt(within) if kind == "spread" else within)
            )


def _periods_in(span: Term, period: Term, calendar: bool) -> float | None:
    """How many periods make the span. A week is seven days only by the `calendar`, as flows stop on days off."""
    ours, theirs = period.amount, span.amount
    if span.family == period.family and (calendar or (span.name == "day") == (period.name == "day")):
        return theirs / ours
    if calendar and span.name == "year" and period.family == "days":
        return span.count * (365 if period.name == "day" else 52) / period.count
    return None


def _from_share(column: Stated, columns: Sequence[Stated], findings: Findings) -> None:
    values, place, header = column.values[np.isfinite(column.values)], column.table.place, column.header
    percent = column.term("share") != WORDS["share"]
    if column.name == "holding_cost":
        costs = [other for other in columns if other.name == "unit_cost"]
        of_cost = set(column.unit.rest) == {"cost"} and column.term("time") and not column.term("goods")
        if not of_cost or len(costs) != 1 or costs[0].table is not column.table:
            mend = "Write the amount, or head it '% of cost per year' beside the only unit_cost."
            column.refuse(f"holding_cost is not a percentage, unless of a known cost and time. {mend}", findings)
        elif values.max() < 1 if percent else values.max() > 1:
            column.refuse(f"{values.max():g} may be a share or a percentage. Write the amount.", findings)
        else:
            column.factor = column.factor * costs[0].values * costs[0].factor / (100 if percent else 1)
    elif percent and (values.max() > 1 or column.name == "scrap"):
        column.factor = column.factor / 100
        if ((values > 0) & (values < 1)).any():
            findings.notice(f"{place}: {header!r} is read as percentages, so 0.5 means 0.5%.")
    elif percent:
        findings.notice(f"{place}: {header!r} is read as shares, so 0.5 means 50%.")


def _check_followers(columns: Sequence[Stated], findings: Findings) -> None:
    for leader in columns:
        if leader.name in FOLLOWERS and leader.factor != 1:
            for column in columns:
                if column.name in (leader.name, *FOLLOWERS[leader.name]) and not column.unit:
                    problem = f"it may or may not be in the unit of {leader.header!r}."
                    column.refuse(f"{problem} State its own in brackets, such as (units).", findings)


def _rewritten(table: Table, schema: Schema, columns: Sequence[Stated], findings: Findings) -> Table:
    ours = [c for c in columns if c.table is table and (c.unit or unit_text(c.header))]
    if not ours:
        return table
    frame, headers = table.frame.copy(), list(table.frame.columns)
    for column in ours:
        if column.name != find_column(schema, column.header) and column.name in IN_MONEY.values():
            findings.notice(f"{table.place}: {column.header!r} is in money, so it is read as {column.name}.")
        cells = frame.iloc[:, column.position]
        if (
            column.inverse
            or np.any(column.factor != 1)
            or (_is_rounded(column) and (np.modf(column.values)[0] > 0).any())
        ):
            cells = cells.astype(object)
            rows = slice(None) if column.row is None else [column.row]
            cells.iloc[rows] = _converted(column, findings)
            frame.isetitem(column.position, cells.infer_objects())
        if column.row is None:
            headers[column.position] = column.name
        else:
            k = [find_column(schema, header) for header in headers].index("setting")
            frame.isetitem(k, [column.name if cell == column.header else cell for cell in frame.iloc[:, k]])
            headers[column.position] = "value"
    return replace(table, frame=frame).with_headers(headers)


def _is_rounded(column: Stated) -> bool:
    return column.name in _ROUNDED and (term := column.term("periods")) is not None and term.family != "period"


def _whole_periods(column: Stated, periods: Floats, findings: Findings) -> Floats:
    """What has arrived can be used in that period, so a shelf life is at least one."""
    way, exact = _ROUNDED[column.name], np.round(periods, 9)
    whole = np.ceil(exact) if way == "up" else np.maximum(np.floor(exact), 1)
    if (shown := np.flatnonzero(periods > 0)).size:
        k, inexact = shown[np.argmax(whole[shown] != exact[shown])], (whole != exact)[shown].any()
        short = " One of less than a period counts as 1." * bool(way == "down" and (exact[shown] < 1).any())
        findings.notice(
            f"{column.table.place}: {column.header!r} is converted to periods{f' and rounded {way}' * bool(inexact)}, "
            f"so {column.values[k]:,.10g} is read as {whole[k]:,.6g}.{short}"
        )
    return np.asarray(whole)


def _converted(column: Stated, findings: Findings) -> np.ndarray:
    """A cell that is no number stays, for the table's check to report."""
    old = column.values
    with np.errstate(all="ignore"):
        new = (1 / old if column.inverse else old) * column.factor
    # 95 x 0.01 is not quite 0.95.
    new = np.array([float(f"{value:.15g}") for value in new.tolist()])
    done = np.isfinite(new) & np.isfinite(old)
    if _is_rounded(column):
        new = np.where(done & (old > 0), _whole_periods(column, np.where(done, new, 0), findings), new)
    elif (shown := np.flatnonzero(done & (old != 0))).size and column.dimension.top != "share":
        top, per = column.dimension.top, column.dimension.per
        base = findings.units.get((per or "") if top == "money" else top)
        counted = f", counted by the {base}" if base else ""
        said = (
            f"{column.table.place}: {column.header!r} is converted to {column.dimension.takes}{counted}, so "
            f"{old[shown[0]]:,.10g} is read as {new[shown[0]]:,.6g}."
        )
        findings.notice(said + _AS_THEY_STAND * (not any(n.endswith(_AS_THEY_STAND) for n in findings.notices)))
    return np.where(done, new, column.cells.to_numpy(object))
