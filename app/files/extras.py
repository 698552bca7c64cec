"""What a case's file holds that a case does not read: kept for a new file where that is safe, and otherwise named."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from goodstock.files.cases import load_tables
from goodstock.files.contents import FEATURES, FORMULAS, Contents
from goodstock.files.own_sheets import OwnSheet
from goodstock.files.sheet import Sheet, table_of
from goodstock.files.source import Draft, Source
from goodstock.files.template import FILLS, TITLE, is_explanation
from goodstock.files.totals import is_total
from goodstock.files.wide import Known
from goodstock.files.workbook import Workbook
from goodstock.models import labels
from goodstock.models.case.columns import SCHEMAS, find_table
from goodstock.models.errors import Findings, some
from goodstock.models.periods.matching import match_periods
from goodstock.models.tables.names import find_column, remoteness
from goodstock.models.tables.table import Table, check_table


@dataclass
class Extras:
    #: The case's tables, with the user's columns after its own.
    tables: dict[str, pd.DataFrame]
    #: The other sheets, which only an .xlsx file can take.
    sheets: dict[str, OwnSheet] = field(default_factory=dict)
    #: The other sheets and files, which no new file can take.
    left: list[str] = field(default_factory=list)
    #: What else is not copied, such as charts, and the sheets that have it.
    lost: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    source: str = ""

    def notices(self) -> list[str]:
        """A notice that lists what is `lost`, if anything is."""
        titles = {FORMULAS: "formulas, though their saved values are copied"}
        order = sorted(self.lost, key=lambda what: FEATURES.index(what) if what in FEATURES else len(FEATURES))
        named = [titles.get(what, what) + f" ({', '.join(self.lost[what])})" * any(self.lost[what]) for what in order]
        return [f"Left behind in {self.source}: {'; '.join(named)}."] if named else []


def read_extras(tables: dict[str, pd.DataFrame], path: Path) -> Extras:
    """Find what `path` holds beyond the case's `tables`. The user's own columns are added to those tables."""
    extras = Extras(tables, source=path.name)
    loaded = load_tables(path, Findings())[0]
    for name, table in loaded.items():
        if name in tables:
            _keep_own_columns(tables[name], table, name)
    source = Source(path, Findings())
    if source.json and not str(source.json.get("about") or "Rolled on").startswith("Rolled on"):
        extras.lost["the text under 'about'"] = []
    book = source.workbook
    contents = book.contents() if book else {}
    guide = None
    for name in source.names:
        table, place = source.table_in(name), source.files[name].name if name in source.files else name
        if table and (table == "settings" or (table in loaded and loaded[table].place == place)):
            _read_around_table(source, name, table, extras)
            if book:
                _note_lost_marks(book, name, contents[name], extras)
        elif book is None:
            extras.left.append(name)
        elif not (own := book.own_sheet(name, contents[name].comments)).cells.empty and own.cells.iloc[0, 0] == TITLE:
            guide = name
        elif name.casefold() == "guide" or not re.fullmatch(r"(?!')[^][:*?/\\]{1,31}(?<!')", name):
            extras.left.append(name)
        elif own.comments or not own.cells.empty:
            # It was left out, and the new file has a sheet of the table's name.
            extras.sheets[f"own {name}"[:31] if table else name] = own
    for name, held in contents.items():
        offered = {"validation rules"} if guide and find_table(name) else set()  # The template has its own.
        for feature in held.features - offered:
            extras.lost[feature].append(name)
    if book and (guide is None or book.is_restyled(FILLS)):
        extras.lost["any colours, fonts, column widths and number formats"] = []
    return extras


def _keep_own_columns(frame: pd.DataFrame, table: Table, name: str) -> None:
    names = {header: find_column(SCHEMAS[name], header) for header in table.frame.columns}
    for header, cells in table.frame.items():
        ours = names[header]
        rank = partial(remoteness, name=ours or "", schema=SCHEMAS[name])
        if ours is None or any(n == ours and rank(h) < rank(header) for h, n in names.items()):
            _add_column(frame, labels.text(header), list(cells))


def _add_column(frame: pd.DataFrame, title: str, cells: list[object]) -> None:
    while title in frame:
        title += " (again)"
    frame[title] = pd.Series(cells, dtype=object)


def _read_around_table(source: Source, name: str, table: str, extras: Extras) -> None:
    schema, tables = SCHEMAS[table], extras.tables
    sheet = source.sheet(name, schema)
    if rows := _rows_outside(sheet, table):
        extras.lost["titles and notes above or below a table"].append(f"{sheet.place} row {some(rows)}")
    if schema.measure and table in tables:
        known = {"product": tables["products"]["product"].tolist(), "period": tables["capacity"]["period"].unique()}
        if (draft := source.draft(sheet, schema, known)).wide:
            # A product's note goes with the product, and a period's with each of that period's rows.
            home = "products" if draft.wide.down == "product" else table
            for title, notes in _beside_grid(draft, known):
                found = match_periods(tables[home][draft.wide.down].tolist(), known[draft.wide.down])
                _add_column(tables[home], _unreserved(title, home), [notes.get(k) for k in found])


def _rows_outside(sheet: Sheet, table: str) -> list[int]:
    if sheet.header is not None:
        return []
    inside = table_of(sheet, SCHEMAS[table], Findings())
    outside = sheet.cells.dropna(how="all").drop(index=inside.frame.index, errors="ignore")
    headers = {labels.text(header) for header in inside.frame.columns}
    header = [row for row, cells in outside.iterrows() if {*map(labels.text, cells.dropna())} >= headers - {""}]
    return [] if not headers else outside.index.drop(header[:1]).tolist()


def _beside_grid(draft: Draft, known: Known) -> Iterator[tuple[str, dict[int, object]]]:
    """Each column that is no part of the grid, with its cells by the index of their product or period."""
    frame, wide = draft.numbers.table.frame, draft.wide
    assert wide is not None
    across = match_periods(list(frame.columns), known[wide.across])
    down = match_periods(frame.iloc[:, wide.key].tolist(), known[wide.down])
    for k, (header, cells) in enumerate(frame.items()):
        if k in (wide.key, wide.measure) or across[k] >= 0 or is_total(header, ()):
            continue
        notes: dict[int, list[object]] = defaultdict(list)
        for place, cell, filled in zip(down, cells, cells.notna(), strict=True):
            notes[place] += [cell] * (filled and cell not in notes[place])
        # A product has a row for each measure, and each may have a note.
        joined = {i: "; ".join(map(labels.text, held)) if held[1:] else held[0] for i, held in notes.items() if held}
        yield labels.text(header) or "note", joined


def _unreserved(title: str, table: str) -> str:
    """The title, changed if need be so that the table neither reads it as one of its own columns nor refuses it."""
    schema, trial = SCHEMAS[table], Findings()
    check_table(Table(pd.DataFrame(columns=[title]), table), schema, trial)
    risky = find_column(schema, title) or any(fault.column == title for fault in trial.faults)
    return f"beside the forecast: {title}" if risky else title


def _note_lost_marks(book: Workbook, name: str, held: Contents, extras: Extras) -> None:
    """Record a table's comments and hidden cells as lost, since its rows and columns are laid out anew."""
    if cells := [cell for cell, text in held.comments.items() if not is_explanation(text)]:
        extras.lost["comments"].append(f"{name} {some(cells)}")
    if book.hides_any(name):
        extras.lost["the hiding of a table, or of its rows or columns"].append(name)
