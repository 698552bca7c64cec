"""Which format a case is saved in: the oldest whose releases know every column and setting that it uses.

A later format is stated as a row of the settings. Every release refuses a setting that it does not know, so
an older one refuses a workbook or a folder too, instead of planning without the new columns.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case.columns import SCHEMAS, SETTINGS
from goodstock.models.errors import Findings
from goodstock.models.labels import squash
from goodstock.models.records import NEWEST_FORMAT
from goodstock.models.tables.names import find_column
from goodstock.models.tables.schema import Column
from goodstock.models.tables.table import Table, as_table, is_blank, to_number

#: The columns and settings that format 1 lacks.
NEWER = {c.name: c for group in (SETTINGS, *(s.columns for s in SCHEMAS.values())) for c in group if c.since > 1}
del NEWER["price"]  # Format 1 has it, only not by period.


def format_problem(version: object) -> str | None:
    """Why a file that states this format cannot be read, if it cannot."""
    if not isinstance(version, bool) and labels.text(version) in map(str, range(1, NEWEST_FORMAT + 1)):
        return None
    return (
        f"its format is {version!r}, and this release reads formats 1 to {NEWEST_FORMAT}. "
        "Upgrade goodstock, or correct it."
    )


def is_default(column: Column, values: object) -> bool:
    """Whether a field of a case holds what a blank stands for. For a column of flags that is False."""
    cells = np.asarray(values)
    if cells.dtype.kind in "OU":
        return all(is_blank(cell) or _says_default(column, cell) for cell in cells.flat)
    if column.kind != "number":
        return not np.nan_to_num(cells).any()
    return bool(((cells == column.default) | np.isnan(cells)).all())


def _says_default(column: Column, cell: object) -> bool:
    return to_number(cell) == column.default or squash(cell) == squash(column.default_text) != ""


def with_format(tables: Mapping[str, Table], findings: Findings) -> dict[str, Table]:
    """The tables, whose settings state the format if it is later than 1, and otherwise do not."""
    used = [
        SCHEMAS[name][column]
        for name, table in tables.items()
        for header, cells in table.frame.items()
        if (column := find_column(SCHEMAS[name], header))
        and SCHEMAS[name][column].since > 1
        and not is_default(SCHEMAS[name][column], cells)
    ]
    newer = {squash(name): column for name, column in NEWER.items() if column in SETTINGS}
    stated = False
    for k, (name, value) in enumerate(setting_rows(tables)):
        stated |= squash(name) == "format"
        if squash(name) == "format" and (problem := format_problem(value)):
            findings.faults.append(tables["settings"].fault(k, "value", problem))
        elif squash(name) in newer and not is_default(newer[squash(name)], np.array([value], object)):
            used.append(newer[squash(name)])
    later = [column.since for column in used]
    later += [SCHEMAS[name].since for name, table in tables.items() if len(table) and SCHEMAS[name].since > 1]
    return with_settings(tables, {"format": max(later, default=None)} if later or stated else {})


def stating_format(tables: Mapping[str, object], version: int) -> dict[str, object]:
    """Tables in any form, with the format in their settings. From format 3 on, it changes how they are read."""
    given = tables.get("settings")
    settings = as_table([] if given is None else given, "settings", Findings())
    return {**tables, **({} if settings is None else with_settings({"settings": settings}, {"format": version}))}


def _settings(tables: Mapping[str, Table]) -> tuple[Table, list[object]]:
    """The settings, and their headers for the name and the value. The list is empty if those are faulty."""
    table = tables.get("settings")
    if table is None or not len(table):
        table = Table(pd.DataFrame(columns=["setting", "value"], dtype=object), "settings")
    headers = {find_column(SCHEMAS["settings"], header): header for header in table.frame.columns}
    sound = {"setting", "value"} <= set(headers) and table.frame.columns.is_unique
    return table, [headers["setting"], headers["value"]] if sound else []


def setting_rows(tables: Mapping[str, Table]) -> list[tuple[object, object]]:
    """Each name and value, as written."""
    table, headers = _settings(tables)
    return list(table.frame[headers].itertuples(index=False, name=None)) if headers else []


def with_settings(tables: Mapping[str, Table], values: Mapping[str, object]) -> dict[str, Table]:
    """With these settings in the last rows, in place of any of the same names. None only removes."""
    table, headers = _settings(tables)
    if not (values and headers):
        return dict(tables)
    replaced = set(map(squash, values))
    frame = table.frame[np.array([squash(name) not in replaced for name in table.frame[headers[0]]], bool)]
    frame, first = frame.astype(object), max(frame.index, default=0) + 1
    if rows := [row for row in values.items() if row[1] is not None]:
        frame = pd.concat([frame, pd.DataFrame(rows, range(first, first + len(rows)), headers, dtype=object)])
    return {**tables, "settings": Table(frame, table.place)}
