"""A history as systems export it: the columns or measures that the user points out, and marks for a missing figure."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from goodstock.files.layout import Request, settle_layout, unpivot
from goodstock.files.sheet import Percent
from goodstock.files.source import read_table
from goodstock.files.wide import MEASURE_HEADERS, find_layout
from goodstock.forecasting.period_columns import part_named
from goodstock.models import labels
from goodstock.models.errors import Fault, Findings, InputError, some
from goodstock.models.labels import squash
from goodstock.models.periods.reading import MONTHS
from goodstock.models.tables.names import find_column
from goodstock.models.tables.schema import Schema
from goodstock.models.tables.table import Table
from goodstock.models.tables.units import unit_of, unit_text

#: How R, SQL, pandas and spreadsheets write that there is no figure.
_MISSING = {"na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "<na>", "\\n"}


def read_history(
    given: object, schema: Schema, renamed: Mapping[str, str], sheet: str | None, findings: Findings, grid: bool = False
) -> Table:
    """`renamed` holds the user's name for some of the schema's columns. `grid` says that the columns are products."""
    request = Request(given if isinstance(given, Path) else None, sheet, renamed, grid)
    if isinstance(given, pd.Series):
        given = given.to_frame(renamed.get("sales", "sales"))
    if isinstance(given, pd.DataFrame) and isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex):
        dated = "period" in renamed or any(find_column(schema, header) == "period" for header in given.columns)
        given = given if dated or given.index.name else given.rename_axis("period")
    prepare = partial(_prepared, schema=schema, request=request, findings=findings)
    return read_table(given, schema, findings, {}, prepare, sheet)


def _prepared(table: Table, schema: Schema, request: Request, findings: Findings) -> Table:
    renamed = request.renamed
    measures = {ours: theirs for ours, theirs in renamed.items() if ours != "brand"}
    if (k := _measure_column(table, schema, measures)) is not None:
        if "brand" in renamed:
            mend = "Give a row for each product and period, or fit each brand's grid with --channels."
            raise InputError(Fault(f"it is a grid, and --brand needs a long table. {mend}", table.place))
        table = _chosen_measures(table, k, schema, renamed, findings)
        renamed = {ours: theirs for ours, theirs in renamed.items() if ours in schema.keys}
    elif "sales" not in renamed:
        table = _months_down(table, schema)
    table = without_missing_marks(_renamed(table, renamed, schema), schema)
    if k is None:
        table, found = settle_layout(table, schema, request, findings)
        table = _renamed(table, found, schema)
    if request.grid and len(table) and not find_layout(table, schema, {}):
        ours = some([repr(h) for h in table.frame.columns if find_column(schema, h) not in (None, "period")])
        message = f"it cannot be a grid, since it has the columns of a long table ({ours}). Leave out --grid."
        raise InputError(Fault(message, table.place))
    return table


def without_missing_marks(table: Table, schema: Schema) -> Table:
    frame = table.frame.copy(deep=False)
    for k, (header, cells) in enumerate(table.frame.items()):
        name = find_column(schema, header)
        if name not in schema.keys and (k or name) and cells.dtype.kind not in "iufbM":
            clean = partial(_cell, control=name is not None and schema[name].kind == "any")
            frame.isetitem(k, pd.Series([clean(cell) for cell in cells], cells.index, object))
    return Table(frame, table.place)


def _months_down(table: Table, schema: Schema) -> Table:
    """A grid of years and months, either way round, as a row for each month."""
    headers = list(table.frame.columns)
    years_across = len(headers) > 1 and all(re.fullmatch(r"(19|20)\d\d", labels.text(h)) for h in headers[1:])
    if years_across and len(table) == 12 and all(squash(cell) in MONTHS for cell in table.frame.iloc[:, 0]):
        down = table.frame.iloc[np.tile(np.arange(12), len(headers) - 1), [0]].set_axis(["month"], axis=1)
        sales = table.frame.iloc[:, 1:].to_numpy(object).T.ravel()
        return Table(down.assign(year=np.repeat(headers[1:], 12), sales=sales), table.place)
    months = [k for k, header in enumerate(headers) if squash(header) in MONTHS]
    keys = [k for k, name in enumerate(table.names(schema)) if name == "product"]
    keys += (years := [k for k, header in enumerate(headers) if part_named(header) == "year"])
    if len(months) != 12 or len(years) != 1:
        return table
    return unpivot(table, table.frame.iloc[:, keys].ffill(), months, "month", [headers[k] for k in months])


def _cell(cell: object, control: bool) -> object:
    if isinstance(cell, str) and cell.strip().casefold() in _MISSING:
        return None
    if control and isinstance(cell, Percent):  # A control's unit does not matter, so a discount may be in percent.
        return 100 * float(cell)
    return cell.removesuffix("%") if control and isinstance(cell, str) else cell


def _called(names: list[object], wanted: str) -> list[int]:
    found = [k for k, name in enumerate(names) if labels.text(name) == wanted]
    return found or [k for k, name in enumerate(names) if squash(name) == squash(wanted)]


def _with_unit(ours: str, theirs: object, schema: Schema) -> str:
    return f"{ours} ({unit_text(theirs)})" if schema[ours].kind == "number" and unit_of(theirs) else ours


def _renamed(table: Table, renamed: Mapping[str, str], schema: Schema) -> Table:
    """Give our names to the columns that the user points out, and set aside any others that have them."""
    if not renamed:
        return table
    headers = list(table.frame.columns)
    chosen: dict[int, str] = {}
    for ours, theirs in renamed.items():
        if len(found := _called(headers, theirs)) != 1:
            message = f"{len(found) or 'no'} columns are called {theirs!r}. Name one of {some(headers, 12)}."
            raise InputError(Fault(message, table.place))
        if found[0] in chosen:
            raise InputError(Fault(f"the column {theirs!r} is named twice. Give it one part.", table.place))
        chosen[found[0]] = _with_unit(ours, headers[found[0]], schema)
    kept = [k for k, header in enumerate(headers) if k in chosen or find_column(schema, header) not in renamed]
    years = [k for k, header in enumerate(headers) if part_named(header) == "year" and k not in chosen]
    for k in [k for k, ours in chosen.items() if ours == "period" and years]:
        # Months or weeks that start again each year need it.
        if (part := part_named(headers[k])) in ("quarter", "month", "week"):
            kept, chosen[k] = sorted({*kept, years[0]}), part
        elif len(table.frame.iloc[:, [k, years[0]]].dropna().drop_duplicates()) > table.frame.iloc[:, k].nunique():
            kept = sorted({*kept, years[0]})
        else:
            kept = [j for j in kept if j not in years]
    return table.with_headers([chosen.get(k, header) for k, header in enumerate(headers)], kept)


def _measure_column(table: Table, schema: Schema, renamed: Mapping[str, str]) -> int | None:
    """In a grid with several rows for a product, the column that says what each holds."""
    headers, names = list(table.frame.columns), table.names(schema)
    wanted = [theirs for ours, theirs in renamed.items() if ours not in schema.keys]
    if any(_called(headers, theirs) for theirs in wanted) or "sales" in names or set(schema.keys) <= set(names):
        return None
    for k, header in enumerate(headers[:4]):
        cells = table.frame.iloc[:, k]
        if names[k] is None and cells.dtype.kind == "O":
            held = [cell for cell in cells.unique() if isinstance(cell, str)]
            ours = any(find_column(schema, cell) == "sales" for cell in held)
            if squash(header) in MEASURE_HEADERS or ours or any(_called(list(held), theirs) for theirs in wanted):
                return k
    return None


def _chosen_measures(table: Table, k: int, schema: Schema, renamed: Mapping[str, str], findings: Findings) -> Table:
    cells = table.frame.iloc[:, k].astype(object)
    held = cells.dropna().unique().tolist()
    chosen = {}
    for ours in (name for name in schema.names if name not in schema.keys):
        found = [j for j, cell in enumerate(held) if find_column(schema, cell) == ours and cell not in renamed.values()]
        found = _called(held, renamed[ours]) if ours in renamed else found
        if len(found) == 1:
            chosen[held[found[0]]] = _with_unit(ours, held[found[0]], schema)
        elif found or ours in renamed or ours == "sales":
            problem = (
                f"it has no one measure {renamed[ours]!r}" if ours in renamed else f"which is {ours} is not certain"
            )
            option = "--measure" if ours == "sales" else "--control" if schema[ours].kind == "any" else "--ad-spend"
            raise InputError(Fault(f"{problem}. Choose from {some(held, 12)} with {option}.", table.place))
    if others := [repr(cell) for cell in held if cell not in chosen]:
        findings.notice(f"{table.place}: these measures are not used: {some(others, 8)}.")
    frame, headers = table.frame.copy(), list(table.frame.columns)
    frame.isetitem(k, cells.map(chosen))
    for j in range(k):  # A pivot table names each product once.
        frame.isetitem(j, frame.iloc[:, j].ffill())
    headers[k] = "measure"
    return Table(frame[cells.isin(list(chosen))], table.place).with_headers(headers)
