"""The one path from a workbook, a folder or a text file to tables, for cases, plans and histories alike."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.files.csvout import FORMULA
from goodstock.files.delimited import SUFFIXES, read_delimited
from goodstock.files.jsonfile import read_json
from goodstock.files.numbers import Numbers
from goodstock.files.sheet import TOP, Sheet, find_header, table_of
from goodstock.files.text import MOST_BYTES, decode, read_bytes
from goodstock.files.totals import without_totals
from goodstock.files.wide import Known, Wide, find_layout, unpivot
from goodstock.files.workbook import Workbook
from goodstock.models import labels
from goodstock.models.campaign_plans import CAMPAIGN_PLAN, SPEND_GRID
from goodstock.models.case.columns import find_table
from goodstock.models.case.stated import without_unit_row
from goodstock.models.errors import Fault, Findings, InputError, some
from goodstock.models.labels import squash
from goodstock.models.tables.names import find_column, remoteness
from goodstock.models.tables.schema import Schema
from goodstock.models.tables.table import Table, as_table
from goodstock.models.types import Json, Label

#: A hook that changes one kind of table, such as a history, before its layout and its numbers are read.
Prepare = Callable[[Table], Table]


class Draft(NamedTuple):
    """A table whose numbers are still text: a table that is read later may settle their decimal mark."""

    numbers: Numbers
    schema: Schema
    wide: Wide | None


def names_in(table: Table, schema: Schema, column: str) -> list[Label]:
    found = [cells for header, cells in table.frame.items() if find_column(schema, header) == column]
    found.sort(key=lambda cells: remoteness(cells.name, column, schema))
    return [labels.plain(name) for name in found[0].dropna().unique()] if found else []


class Source:
    def __init__(self, path: Path, findings: Findings) -> None:
        self.path, self.findings = path, findings
        self.json: Json | None = None
        self.workbook: Workbook | None = None
        #: The text files, by name without the ending.
        self.files: dict[str, Path] = {}
        self._numbers: list[Numbers] = []
        try:
            if path.is_dir():
                self._list_folder()
                return
            head = b""
            if path.is_file():
                with path.open("rb") as stream:
                    head = stream.read(4)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
        suffix = path.suffix.lower()
        if head == b"\xd0\xcf\x11\xe0":
            raise InputError(Fault("it is an old .xls file, or has a password. Save it as a plain .xlsx.", path.name))
        if head == b"PK\x03\x04" or suffix in (".xlsx", ".xlsm", ".ods"):
            self.workbook = Workbook(path, findings)
        elif suffix == ".json" or head.lstrip().startswith(b"{"):
            self.json = read_json(path, decode(path, read_bytes(path, MOST_BYTES), findings))
        else:
            self.files[path.stem] = path

    def _list_folder(self) -> None:
        for file in sorted(self.path.iterdir()):
            if file.name.startswith((".", "~")):
                continue
            if file.suffix.lower() in SUFFIXES:
                self.files[file.name if file.stem in self.files else file.stem] = file
            elif file.suffix.lower() in (".xlsx", ".ods"):
                self.findings.notice(f"{file.name} is not read: in a folder, only CSV files are.")

    @property
    def names(self) -> list[str]:
        return self.workbook.names if self.workbook else list(self.files)

    def table_in(self, name: str) -> str | None:
        """The table of a case that this sheet or file holds, if any."""
        return find_table(self.title(name))

    def title(self, name: str) -> str:
        return self.files[name].stem if name in self.files else name

    def sheet(self, name: str, schema: Schema) -> Sheet:
        if self.workbook:
            return self.workbook.sheet(name)
        return read_delimited(self.files[name], schema, self.findings, self.files.values())

    def draft(self, sheet: Sheet, schema: Schema, known: Known, prepare: Prepare | None = None) -> Draft:
        table = table_of(sheet, schema, self.findings)
        table = without_unit_row(prepare(table) if prepare else table, schema, self.findings)
        wide = find_layout(table, schema, known) if schema.measure else None
        frame = table.frame.copy(deep=False)
        names = [find_column(schema, header) for header in frame.columns]
        if wide:
            names = [wide.down if k == wide.key else None for k in range(len(names))]
            if sheet.delimiter:
                across = [_label(header, wide.across) for header in frame.columns]
                frame = frame.set_axis(pd.Index(across, dtype=object), axis=1)
        keys = [k for k, name in enumerate(names) if name and schema[name].kind == "label"]
        for k in keys if sheet.delimiter else ():
            codes, written = pd.factorize(frame.iloc[:, k])
            distinct = pd.Index([_label(cell, names[k]) for cell in written], dtype=object)
            cells = (
                pd.Categorical.from_codes(codes, distinct)
                if distinct.is_unique
                else np.array([*distinct, None], object)[codes]
            )
            frame.isetitem(k, cells)
        # Only the columns that are read as numbers may tell the decimal mark.
        others = (
            keys if wide else [k for k, name in enumerate(names) if not name or k in keys or schema[name].since > 2]
        )
        return Draft(Numbers(Table(frame, table.place), others, sheet.delimiter, self._numbers), schema, wide)

    def finish(self, draft: Draft, known: Known) -> Table:
        numbers, schema, findings = draft.numbers, draft.schema, self.findings
        if draft.wide:
            return unpivot(numbers, draft.wide, schema, known, findings)
        frame = numbers.table.frame.copy(deep=False)
        headers = list(frame.columns)
        for k, header in enumerate(frame.columns):
            if (name := find_column(schema, header)) and schema[name].kind in ("number", "any"):
                cells = numbers.read(frame.iloc[:, k], schema[name], findings)
                frame.isetitem(k, cells)
                headers[k] = cells.name
        frame = frame.set_axis(pd.Index(headers, dtype=object), axis=1)
        used = [not _is_unused(schema, header, cells) for header, cells in frame.items()]
        frame = frame if all(used) else frame.iloc[:, used]
        real = set(map(labels.text, known["product"])) if "product" in known and schema.name != "products" else None
        names = [find_column(schema, header) for header in frame.columns]
        keys = {names.index(n): n for n in names if n and schema[n].kind == "label" and not schema[n].may_be_blank}
        return without_totals(Table(frame, numbers.table.place), keys, real, findings)


def _is_unused(schema: Schema, header: object, cells: pd.Series) -> bool:
    """Whether this is an optional column that was left blank, as those of the template often are."""
    name = find_column(schema, header)
    return name is not None and not schema[name].needed and schema[name].kind != "any" and bool(cells.isna().all())


def _label(cell: object, column: str | None) -> object:
    """A name in a text file. Codes stay text, and a period that is a plain whole number becomes one."""
    if not isinstance(cell, str):
        return cell
    cell = cell.strip()
    if column == "period" and re.fullmatch(r"0|-?[1-9]\d{0,14}(\.0+)?", cell):
        return int(float(cell))
    if quoted := re.fullmatch(r'="([^"]*)"', cell):  # The usual way to keep a code's zeros from a spreadsheet.
        return quoted[1]
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell, 1) else cell


def read_table(
    given: object,
    schema: Schema,
    findings: Findings,
    known: Known,
    prepare: Prepare | None = None,
    sheet: str | None = None,
) -> Table:
    """One table, such as a plan: from a path, a data frame or a list of rows."""
    if isinstance(given, Path):
        if not given.exists():
            raise InputError(
                f"{given}: there is no such file. Give a CSV, .xlsx, .ods or JSON file with the {schema.name}."
            )
        source = Source(given, findings)
        if source.json is None:
            chosen = source.finish(source.draft(_choose(source, schema, sheet), schema, known, prepare), known)
            _check_grids(source, schema, chosen)
            return chosen
        if (rows := source.json.get(sheet or schema.name)) is None:
            raise InputError(Fault(f"it has no {sheet or schema.name!r}. Give that key a list of rows.", given.name))
        given = rows
    elif sheet is not None:
        raise InputError("Only a file has sheets. Leave out the sheet, or give a path.")
    table = as_table(given, schema.name, findings)
    findings.raise_any()
    if table is None:
        raise InputError(f"No {schema.name} is given. Give a path, a data frame or a list of rows.")
    table = prepare(table) if prepare else table
    if schema.measure and (wide := find_layout(table, schema, known)):
        return unpivot(Numbers(table, [wide.key], ",", []), wide, schema, known, findings)
    return table


def _check_grids(source: Source, schema: Schema, table: Table) -> None:
    """A plan's workbook repeats its columns as grids. Say so if someone edited one and not the other."""
    others = set(source.names if source.workbook else ()) - {table.place}
    # By sheet, the column that it repeats. Those under a column's own name are by product, as the plan is.
    grids = {"runs": {}, CAMPAIGN_PLAN.name: {SPEND_GRID: "ad_spend"}}.get(schema.name, {n: n for n in schema.names})
    for name, column in grids.items():
        if name not in others or column not in table.frame.columns:
            continue
        grid = source.sheet(name, schema).cells.iloc[1:, 1:].to_numpy().ravel()
        shown, read = (np.sort(pd.to_numeric(cells, errors="coerce")) for cells in (grid, table.frame[column]))
        if len(shown) != len(read) or not np.allclose(shown, read, equal_nan=True):
            source.findings.notice(
                f"The sheet {name!r} differs from the sheet {table.place!r}, and only {table.place!r} is read."
            )


def _choose(source: Source, schema: Schema, wanted: str | None) -> Sheet:
    """Choose the `wanted` sheet or file. Failing that, go by the table's name, and then by its columns."""
    if wanted is not None:
        if (k := labels.match_names([wanted], source.names)[0]) < 0:
            raise InputError(
                Fault(f"it has no sheet {wanted!r}. Name one of {some(source.names, 12)}.", source.path.name)
            )
        return source.sheet(source.names[k], schema)
    names = [name for name in source.names if squash(name) == schema.name] or source.names
    sheets = [source.sheet(name, schema) for name in names]
    if len(sheets) > 1:
        tops = [[sheet.header] if sheet.header else sheet.cells.iloc[:TOP].to_numpy().tolist() for sheet in sheets]
        scores = [find_header(top, schema)[1] for top in tops]
        sheets = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(sheets) != 1:
        held = f"it holds {some(names)}" if names else "it holds no table"
        option = ", or choose it with --sheet" * (schema.name == "history")
        raise InputError(Fault(f"{held}. Call the one to read {schema.name!r}{option}.", source.path.name))
    if schema.name == "history" and len(source.names) > 1:
        source.findings.notice(f"Of {some(source.names)}, only {sheets[0].place} is read. --sheet chooses another.")
    return sheets[0]
