"""A grid of cells as people lay it out, and the table within it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.columns import Schema
from goodstock.models.errors import Fault, Findings
from goodstock.models.names import find_column
from goodstock.models.tables import Table, is_blank

#: The header is looked for among this many rows that are not empty.
TOP = 30
_TOTAL = re.compile(
    r"((grand|sub|overall)[ -]?)?(totals?|sum|summe|gesamt|totale?|totaal)[:.]?|.+ total", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Sheet:
    place: str
    #: Columns numbered from 0, and rows as the source numbers them. A blank cell is None or NaN.
    cells: pd.DataFrame
    #: Of a text file; "" in a workbook.
    delimiter: str = ""
    #: Given where the cells hold the rows below it alone.
    header: Sequence[Any] | None = None
    #: Cells with no usable value, by (row, column): why, and the mend.
    spoiled: dict[tuple[int, int], str] = field(default_factory=dict)


def grid_of(rows: Sequence[Sequence[Any]], first: int = 1) -> pd.DataFrame:
    numbers = [k for k, row in enumerate(rows, first) if any(cell != "" for cell in row)]
    kept = [[(cell.strip() or None) if isinstance(cell, str) else cell for cell in rows[k - first]] for k in numbers]
    width = max(map(len, kept), default=0)
    return pd.DataFrame([row + [None] * (width - len(row)) for row in kept], index=numbers, dtype=object)


def find_header(rows: Sequence[Sequence[Any]], schema: Schema) -> tuple[int, int]:
    """Which row is the header, and how many of the schema's columns it names."""
    filled = [[cell for cell in row if not is_blank(cell)] for row in rows]
    named = [len({find_column(schema, cell) for cell in row if isinstance(cell, str)} - {None}) for row in filled]
    widest = max(map(len, filled), default=0)
    # A title is narrow. A header names several columns, or is wide, as above a grid of products and periods.
    likely = [k for k, row in enumerate(filled) if named[k] > 1 or len(row) >= max(min(2, widest), 0.6 * widest)]
    best = max(likely, key=lambda k: named[k] * (named[k] > 1 or k == likely[0]), default=0)
    return best, named[best] if named else 0


def table_of(sheet: Sheet, schema: Schema, findings: Findings) -> Table:
    """The rows under the header, without titles, empty rows and columns, or notes below."""
    cells, header = sheet.cells.dropna(how="all"), sheet.header
    if cells.empty:
        return Table(pd.DataFrame(), sheet.place)
    if header is None:
        at = find_header(cells.iloc[:TOP].to_numpy().tolist(), schema)[0]
        header, top, cells = cells.iloc[at].tolist(), cells.index[at], cells.iloc[at + 1 :]
        cells = _without_notes(cells, top, sheet.place, findings)
    names = ["" if is_blank(name) else labels.plain(name) for name in header]
    last = max((k for k, name in enumerate(names) if name != ""), default=0)
    for (row, k), problem in sheet.spoiled.items():
        if row in cells.index and k <= last and (names[k] == "" or _may_count(schema, names, k)):
            findings.fault(problem, sheet.place, row, labels.text(names[k]) or None)
            cells.at[row, k] = 0
    kept = []
    for k, name in enumerate(names):
        if name == "" and not (written := cells[k].dropna()).size:
            continue
        if k > last and sheet.delimiter == "," and re.fullmatch(r"[\d.]+", str(written.iloc[0])):
            message = 'it has more cells than the header. Put quotes around a cell that holds a comma, like "1,5".'
            findings.each(written.index, lambda row, message=message: Fault(message, sheet.place, int(row)))  # type: ignore[misc]
        else:
            kept.append(k)
    return Table(cells[kept].set_axis(pd.Index([names[k] for k in kept], dtype=object), axis=1), sheet.place)


def _may_count(schema: Schema, names: Sequence[Any], k: int) -> bool:
    """False for a column of the user's own beside all the columns that name a row."""
    known = [find_column(schema, name) for name in names]
    return known[k] is not None or not all(key in known for key in schema.keys if schema[key].needed)


def _without_notes(cells: pd.DataFrame, top: int, place: str, findings: Findings) -> pd.DataFrame:
    """Lone cells of text at the foot of a table, with an empty row above them."""
    tail = cells.iloc[-TOP:]
    lone = [len(filled := row.dropna()) == 1 and isinstance(filled.iloc[0], str) for _, row in tail.iterrows()]
    rows = [top, *cells.index[-TOP - 1 :]][-len(tail) - 1 :]
    for k in range(len(tail)):
        if all(lone[k:]) and rows[k + 1] > rows[k] + 1 and len(cells) > len(tail) - k:
            findings.notice(f"{place}: the text from row {rows[k + 1]} on is taken for a note, and left out.")
            return cells.iloc[: k - len(tail)]
    return cells


def is_total(label: Any, real: Collection[str] = ()) -> bool:
    """`real` holds names that only look like totals."""
    return isinstance(label, str) and label not in real and bool(_TOTAL.fullmatch(label))


def _adds_up(frame: pd.DataFrame) -> bool:
    """Whether the last row holds sums of the rows above it, and no other numbers but averages."""
    numbers = [column.to_numpy() for _, column in frame.items() if column.dtype.kind == "f"]
    pairs = [(values[-1], values[:-1][np.isfinite(values[:-1])]) for values in numbers if np.isfinite(values[-1])]
    sums = [np.isclose(last, above.sum(), rtol=1e-3) for last, above in pairs if last and above.size]
    return bool(sums) and 2 * sum(sums) >= len(sums)


def without_totals(table: Table, keys: Sequence[int], real: Collection[str] | None, findings: Findings) -> Table:
    """`keys` are the positions of the columns that name a row. With `real` None, the table defines the names.

    Then a product may be called Total, so its row goes only if it is the last and looks like sums.
    """
    frame = table.frame
    if not len(frame) or not keys:
        return table
    dropped = np.zeros(len(frame), bool)
    for k in keys:
        column = frame.iloc[:, k]
        if totals := [label for label in column.unique() if is_total(label, real or ())]:
            dropped |= column.isin(totals).to_numpy()
    if real is None:
        sparse = frame.notna().sum(axis=1).to_numpy() < 5
        dropped[:-1] &= sparse[:-1]
        dropped[-1] &= sparse[-1] or _adds_up(frame)
    dropped[-1] |= bool(frame.iloc[-1, list(keys)].isna().all()) and _adds_up(frame)
    if not dropped.any():
        return table
    rows = ", ".join(map(str, frame.index[dropped][:5])) + " and more" * int(dropped.sum() > 5)
    findings.notice(f"{table.place}: row {rows} holds totals, and is left out.")
    return Table(frame[~dropped], table.place)
