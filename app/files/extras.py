"""What a case's file holds that a case does not read: the user's own columns and sheets."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from goodstock.files.cases import load_tables
from goodstock.files.source import Source
from goodstock.files.template import TITLE
from goodstock.models import labels
from goodstock.models.case.columns import SCHEMAS
from goodstock.models.case.names import find_column, find_table, remoteness
from goodstock.models.errors import Findings


@dataclass
class Extras:
    #: The case's tables, with the user's columns after its own.
    tables: dict[str, pd.DataFrame]
    #: The values of the other sheets, by row from 1 and column from 0.
    sheets: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: The other sheets and files, which a new workbook cannot take.
    left: list[str] = field(default_factory=list)


def read_extras(tables: dict[str, pd.DataFrame], path: Path) -> Extras:
    """Adds to a case's `tables`, which were loaded from `path`."""
    extras = Extras(tables)
    for name, table in load_tables(path, Findings())[0].items():
        if name not in extras.tables:
            continue
        frame, names = extras.tables[name], {h: find_column(SCHEMAS[name], h) for h in table.frame.columns}
        for header, cells in table.frame.items():
            ours, title = names[header], labels.text(header)
            if ours is None or any(
                n == ours and remoteness(h, ours) < remoteness(header, ours) for h, n in names.items()
            ):
                while title in frame:
                    title += " (again)"
                frame[title] = pd.Series(cells.to_numpy(object), dtype=object)
    source = Source(path, Findings())
    for name in source.names:
        if find_table(source.files[name].stem if name in source.files else name):
            continue
        cells = source.workbook.sheet(name).cells if source.workbook else None
        if cells is not None and (cells.empty or cells.iloc[0, 0] == TITLE):
            continue
        if cells is not None and name.casefold() != "guide" and re.fullmatch(r"(?!')[^][:*?/\\]{1,31}(?<!')", name):
            extras.sheets[name] = cells
        else:
            extras.left.append(name)
    return extras
