"""Grids with products down and periods across, or the other way round, turned into a row for each pair."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.files.numbers import Numbers
from goodstock.files.totals import is_total, without_totals
from goodstock.models import labels
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.labels import BRACKETS, squash
from goodstock.models.periods.matching import match_periods
from goodstock.models.periods.reading import position
from goodstock.models.tables.ignored import note_ignored
from goodstock.models.tables.names import find_column, is_erp_name, suggestion
from goodstock.models.tables.schema import Schema
from goodstock.models.tables.table import Table, check_numbers
from goodstock.models.tables.units import unit_of, unit_text
from goodstock.models.types import Label, Objects

MEASURE_HEADERS = ("measure", "metric", "variable", "keyfigure")
#: The case's products and periods, where there is a case.
Known = Mapping[str, Sequence[Label]]


class Wide(NamedTuple):
    down: str
    across: str
    #: Positions of the column that names the rows, and of the one that names each row's measure.
    key: int
    measure: int | None


def _matches(axis: str, names: Sequence[Label], known: Known) -> list[bool]:
    if axis in known:
        return [k >= 0 for k in (match_periods if axis == "period" else labels.match_names)(names, known[axis])]
    return [axis == "product" or position(name) is not None for name in names]


def find_layout(table: Table, schema: Schema, known: Known) -> Wide | None:
    """The layout of a wide table, or None for a long one, which has a row for each product and period."""
    headers = list(table.frame.columns)
    names = [find_column(schema, header) for header in headers]
    if not len(table) or {"product", "period"} <= set(names):
        return None
    if "product" in known and any(_matches("product", table.frame.iloc[:50, 0].dropna().tolist(), known)):
        names[1:] = [None if is_erp_name(schema, h) else name for h, name in zip(headers[1:], names[1:], strict=True)]

    def names_measures(k: int) -> bool:
        cells = table.frame.iloc[:, k].dropna().unique()
        found = (isinstance(cell, str) and find_column(schema, cell) not in (None, *schema.keys) for cell in cells)
        return squash(headers[k]) in MEASURE_HEADERS or (len(cells) > 0 and all(found))

    measure = next((k for k in range(min(4, len(headers))) if names[k] not in schema.keys and names_measures(k)), None)
    if not known and measure is None and set(names) - {None, *schema.keys}:
        return None
    for down, across in (("product", "period"), ("period", "product")):
        if across not in names:
            key = names.index(down) if down in names else int(measure == 0)
            if any(_matches(across, [h for k, h in enumerate(headers) if k not in (key, measure) and h != ""], known)):
                return Wide(down, across, key, measure)
    # With a key, no measure and several other columns, it is a grid whose headers are wrong.
    for down, across in (("product", "period"), ("period", "product")):
        if known and set(names) == {down, None} and len(names) > 2:
            return Wide(down, across, names.index(down), measure)
    return None


def unpivot(numbers: Numbers, wide: Wide, schema: Schema, known: Known, findings: Findings) -> Table:
    table, real = numbers.table, set(map(labels.text, known["product"])) if "product" in known else None
    headers = list(table.frame.columns)
    measures = _measures(table, wide, schema, findings)
    columns = {m: schema[BRACKETS.sub("", m).strip()] for m in dict.fromkeys(measures) if m}
    candidates = [k for k in range(len(headers)) if k not in (wide.key, wide.measure)]
    matched = _matches(wide.across, [headers[k] for k in candidates], known)
    across, grid = [], []
    for k, is_known in zip(candidates, matched, strict=True):
        name, cells = labels.text(headers[k]), table.frame.iloc[:, k]
        if is_total(headers[k], real if wide.across == "product" else ()):
            findings.notice(f"{table.place}: column {name!r} holds totals, and is left out.")
            continue
        values = np.full(len(table), np.nan)
        read = {m: numbers.read(cells[measures == m], columns[m], findings) for m in columns}
        numeric = any(part.dtype.kind in "iuf" and part.notna().any() for part in read.values())
        if not known:  # A product with a few bad cells is still one, and they are reported.
            numeric |= any(pd.to_numeric(p, errors="coerce").count() > p.count() / 2 for p in read.values())
        if not name or not (numeric or (is_known and (known or wide.across == "period"))):
            findings.notice(f"{table.place}: column {name!r} is unknown and is not used.")
            note_ignored(schema.name, name, cells, findings)
            continue
        if not is_known or headers[k] in across:
            mend = "Keep one of them." if is_known else "Correct it, or remove the column."
            hint = suggestion(name, real or ()) if wide.across == "product" else ""
            problem = (
                "two columns have this name."
                if is_known
                else f"this is not a {wide.across} of the case, which has {some(known.get(wide.across, ()), 3)}.{hint}"
            )
            findings.fault(f"{problem} {mend}", table.place, None, name)
            continue
        for measure, part in read.items():
            column = replace(columns[measure], name=name, needed=False)
            if "%" in measure:  # Its range is checked once it is converted.
                column = replace(column, high=np.inf)
            checked = check_numbers(Table(part.to_frame(), table.place), part, column, findings)
            values[measures == measure] = np.where(np.isinf(checked), 0, checked)  # Reported already.
        across.append(headers[k])
        grid.append(values)
    keys = table.frame.iloc[:, [wide.key]].set_axis([wide.down], axis=1)
    values = pd.DataFrame(np.transpose(grid).reshape(len(table), -1), table.frame.index)
    if real is None:
        count = len(across) if wide.across == "product" else keys[wide.down].nunique()
        findings.notice(f"{table.place} is read as a grid of {schema.measure}, with {count:,} products.")
        real = {name for name in keys[wide.down] if wide.down == "product" and not is_total(name, None)}
    kept = without_totals(Table(pd.concat([keys, values], axis=1), table.place), {0: wide.down}, real, findings)
    return _stack(kept, measures[kept.frame.index].to_numpy(), wide, across)


def _with_unit(name: str, written: object) -> str:
    return f"{name} ({unit_text(written)})" if unit_text(written) else name


def _measures(table: Table, wide: Wide, schema: Schema, findings: Findings) -> pd.Series:
    if wide.measure is None:
        # The only places for the unit of a plain grid are its corner and its name.
        said = [text for text in (table.frame.columns[wide.key], table.place) if unit_of(text)]
        return pd.Series(_with_unit(schema.measure, said[0] if said else ""), table.frame.index, object)
    cells = table.frame.iloc[:, wide.measure].astype(object)
    options = [column.name for column in schema.columns if column.kind in ("number", "any")]
    by_cell = {
        cell: _with_unit(name, cell)
        for cell in cells.dropna().unique()
        if (name := find_column(schema, cell)) and name in options
    }
    measures = pd.Series([by_cell.get(cell, "") for cell in cells], cells.index, object)
    totals = [is_total(cell) for cell in table.frame.iloc[:, wide.key]]

    def describe(k: int) -> Fault:
        problem = f"{cells.iloc[k]!r} is not a measure.{suggestion(cells.iloc[k], options)}"
        return table.fault(k, str(cells.name), f"{problem} Write one such as {some(options, 4)}.")

    findings.each(np.flatnonzero((measures == "").to_numpy() & ~np.array(totals)), describe)
    return measures


def _stack(table: Table, measures: Objects, wide: Wide, across: list[Label]) -> Table:
    """Melt the grid into a row for each pair. Each keeps the number of its first source row, for error messages."""
    names, grid = table.frame.iloc[:, 0], table.frame.iloc[:, 1:].to_numpy(float)
    # A repeated row stays apart, so that the table's own check reports it.
    repeat = pd.DataFrame({"name": pd.factorize(names)[0], "measure": measures}).groupby(["name", "measure"]).cumcount()
    group = pd.factorize(pd.factorize(names)[0] * (len(names) + 1) + repeat.to_numpy())[0]
    first = np.unique(group, return_index=True)[1]
    columns: dict[str, np.ndarray] = {
        wide.down: names.to_numpy(object)[first].repeat(len(across)),
        wide.across: np.tile(np.array(across, dtype=object), len(first)),
    }
    for measure in filter(None, dict.fromkeys(measures)):
        values = np.full((len(first), len(across)), np.nan)
        values[group[measures == measure]] = grid[measures == measure]
        columns[measure] = values.ravel()
    return Table(pd.DataFrame(columns, table.frame.index[first].repeat(len(across))), table.place)
