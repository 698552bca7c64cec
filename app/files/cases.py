"""Finding and loading a case: a file, a folder, or a bundled example."""

import json
import os
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import pandas as pd

from goodstock.files.source import Draft, Source, names_in
from goodstock.files.totals import is_total
from goodstock.models.case import Case, make_case
from goodstock.models.case.assemble import unchecked_tables
from goodstock.models.case.columns import PRODUCT_COLUMNS, SCHEMAS, is_erp_table
from goodstock.models.case.formats import stating_format
from goodstock.models.errors import Findings, InputError
from goodstock.models.labels import squash
from goodstock.models.tables.grid import check_shape
from goodstock.models.tables.ignored import note_ignored
from goodstock.models.tables.names import near_miss, suggestion
from goodstock.models.tables.table import Table
from goodstock.models.types import Json, Label

#: The tables that list the products and the periods.
_AXES = {"products": "product", "capacity": "period"}
_NOTES = ("guide", "notes", "note", "readme", "about", "instructions")


def example_names() -> list[str]:
    found = (entry.name for entry in files("goodstock.data").iterdir())
    return sorted(name.removesuffix(".json") for name in found if name.endswith(".json"))


def load_example(name: str) -> tuple[Case, str]:
    """A bundled case, and what it says about itself."""
    names = example_names()
    if name not in names:
        raise InputError(f"{name!r} is not an example.{suggestion(name, names)} Choose from {', '.join(names)}.")
    tables, about = _example_tables(name)
    return make_case(tables, [about]), about


def _example_tables(name: str) -> tuple[Json, str]:
    tables = json.loads(files("goodstock.data").joinpath(f"{name}.json").read_text(encoding="utf-8"))
    about = tables.pop("about")
    return _format_in_settings(tables), about


def _format_in_settings(content: Json) -> Json:
    """Move JSON's key `format` into the settings."""
    version = int(content.pop("format", 1))
    return content if version < 3 else stating_format(content, version)


def load_case(source: str | Path) -> Case:
    findings = Findings()
    tables, read = _find_case(source, findings)
    return make_case(tables, findings.notices, findings.faults, read, findings.ignored, findings.units)


def load_tables(source: str | os.PathLike[str], findings: Findings) -> tuple[Json, list[Path]]:
    """A case's tables, not yet checked, and the files that they come from."""
    tables, read = _find_case(source, findings)
    return unchecked_tables(tables, findings), read


def _find_case(source: str | os.PathLike[str], findings: Findings) -> tuple[Json, list[Path]]:
    if os.path.exists(source):
        return _read_tables(Path(source), findings)
    names = example_names()
    if str(source) not in names:
        hint = suggestion(source, names)
        raise InputError(
            f"{source}: there is no such file, folder or example.{hint} The examples are {', '.join(names)}."
        )
    tables, about = _example_tables(str(source))
    findings.notice(about)
    return tables, []


def _read_tables(path: Path, findings: Findings) -> tuple[Json, list[Path]]:
    found = Source(path, findings)
    if found.json is not None:
        found.json.pop("about", None)
        return _format_in_settings(found.json), [path.absolute()]
    if not path.is_dir() and not found.workbook:
        raise InputError(
            f"{path}: a case has several tables. Give the folder of its CSV files, or a .xlsx, .ods or .json file."
        )

    names = _find_tables(found)
    drafts: dict[str, Draft] = {}
    known: dict[str, list[Label]] = {}
    tables: dict[str, Table] = {}
    for table in sorted(names, key=lambda table: not SCHEMAS[table].needed):
        try:
            drafts[table] = found.draft(found.sheet(names[table], SCHEMAS[table]), SCHEMAS[table], known)
        except InputError as error:
            if SCHEMAS[table].needed or (SCHEMAS[table].since < 3 and not is_erp_table(found.title(names[table]))):
                raise
            # It may be the user's own, and is then left out.
            place = found.files[names[table]].name if names[table] in found.files else names[table]
            findings.faults += [replace(fault, table=place) for fault in error.faults]
            tables[table] = Table(pd.DataFrame(index=[1]), place, True)
        if axis := _AXES.get(table):
            known[axis] = names_in(drafts[table].numbers.table, SCHEMAS[table], axis)
            # The size is checked before the larger tables are read. Rows of totals are not yet removed.
            count, periods = (sum(not is_total(name) for name in known.get(a, [0])) for a in ("product", "period"))
            check_shape(count, periods)
    for table, draft in drafts.items():
        tables[table] = replace(found.finish(draft, known), from_sheet=True)
        if axis := _AXES.get(table):
            known[axis] = names_in(tables[table], draft.schema, axis)
    read = [found.files[name] for name in names.values() if name in found.files]
    return tables, [file.absolute() for file in (path, *read)]


def _find_tables(source: Source) -> dict[str, str]:
    """The sheet or file that holds each table."""
    findings, kind = source.findings, "sheet" if source.workbook else "file"
    found: dict[str, str] = {}
    for name in sorted(source.names, key=lambda name: is_erp_table(source.title(name))):
        table = source.table_in(name)
        if table in found and (SCHEMAS[table].since > 2 or is_erp_table(source.title(name))):
            findings.notice(f"The {kind} {name!r} is not used, since {found[table]!r} is there.")
            findings.ignored += [("", name)] * (not SCHEMAS[table].needed)
        elif table in found:
            findings.fault(f"{found[table]!r} and {name!r} both hold this table. Remove or rename one.", table)
        elif table:
            found[table] = name
    for name in source.names:
        if source.table_in(name) or squash(name) in _NOTES:
            continue
        if (close := near_miss(name, set(SCHEMAS) - set(found))) is not None and SCHEMAS[close].since == 1:
            findings.fault(f"unknown {kind}. Did you mean {close!r}? Rename it, or remove it.", name)
        elif squash(name) in (
            squash(column.name) for column in PRODUCT_COLUMNS if column.by_period and column.since == 1
        ):
            findings.fault(
                "this is a column, not a table. Put it in forecast, where a column 'measure' can name it.", name
            )
        else:
            hint = f" Did you mean {close!r}?" if close else ""
            findings.notice(f"The {kind} {name!r} is not a table of a case, and is not used.{hint}")
            note_ignored("", name, None, findings)
            findings.ignored += [("", name)] * bool(close)
    return found
