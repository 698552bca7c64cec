"""A case as a workbook to edit, with every column explained from the registry."""

import re
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
import pandas as pd

from goodstock.files.own_sheets import OwnSheet, write_own_sheet
from goodstock.files.xlsx import HEADING, UNUSED_HEADING, Book, new_book
from goodstock.models.case.columns import SCHEMAS, SETTINGS
from goodstock.models.tables.schema import Column

TITLE = "A goodstock case"
#: The colours of its headings.
FILLS = [str(heading["bg_color"]).lstrip("#") for heading in (HEADING, UNUSED_HEADING)]
#: The labels that a spreadsheet may take for numbers or dates.
_TYPED = ("period", "scenario", "setting")
_HOW = (
    "Edit the other sheets, save, and run: goodstock solve FILE --out plan.xlsx --out report.html\n"
    "Only products and capacity are needed. Columns with a grey heading are unused so far: fill them or leave them "
    "blank. The forecast may also be a grid, with products down and periods across. Use the same units throughout, "
    "or state them in the headers, like capacity_use (minutes).\n"
    "If a changeover costs money or time, or a product has a least lot, fill in setup_cost, setup_time (in the unit of "
    "capacity) and min_lot.\n"
    "For a whole plant, list alternative lines in usage (route), suppliers in routes, recipes in bom, and the "
    "changeovers of each family. A component is a row of products.\n"
    "For advertising that lifts several products, list each campaign in campaigns, and its products in lifts.\n"
    "If you plan anew every period, add a row replan_every, with the value 1, to settings. When a period has gone by, "
    "run: goodstock roll FILE ACTUALS --plan plan.xlsx --out NEXT"
)


def _explained(column: Column) -> str:
    return f"{column.meaning} If blank: {column.if_blank}."


def is_explanation(comment: str) -> bool:
    """Whether a comment is one that a template has on a header. Its words may differ from release to release."""
    return re.fullmatch(r"[^\n]+\. If blank: [^\n]+\.", comment.strip()) is not None


def write_template(
    tables: Mapping[str, pd.DataFrame], stream: BinaryIO, about: str, others: Mapping[str, OwnSheet]
) -> None:
    with new_book(stream) as book:
        _guide(book, about)
        for name, schema in SCHEMAS.items():
            frame = tables.get(name, pd.DataFrame())
            # The forecast has too many rows for every column that it could hold.
            offered = ["product", "period", "base_demand"] if name == "forecast" else schema.names
            unused = [column for column in offered if column not in frame]
            frame = frame.assign(**{c: np.nan if schema[c].kind == "number" else None for c in unused})
            meanings = {column.name: _explained(column) for column in schema.columns}
            # As text, so that a code like 007 keeps its zeros when it is typed in.
            named = (c.name for c in schema.columns if c.kind == "label" and c.name in frame and c.name not in _TYPED)
            formats = {key: "@" for key in named if all(isinstance(cell, str) for cell in frame[key].dropna())}
            optional = [column for column in unused if not schema[column].needed]
            sheet = book.table(name, frame, meanings, formats, 1 + (name == "forecast"), optional)
            for k, header in enumerate(frame.columns):
                if header in schema.names and (choices := schema[header].choices):
                    sheet.data_validation(1, k, len(frame) + 500, k, {"validate": "list", "source": list(choices)})
                elif (name, header) == ("settings", "setting"):  # Other text is allowed, since a name may carry a unit.
                    offer = {"validate": "list", "source": [setting.name for setting in SETTINGS], "show_error": False}
                    sheet.data_validation(1, k, len(frame) + len(SETTINGS), k, offer)
        for name, own in others.items():
            write_own_sheet(book, name, own)


def _guide(book: Book, about: str) -> None:
    sheet = book.page("guide", TITLE, (22, 78, 32))
    book.paragraph(sheet, 1, f"{about}\n{_HOW}".strip(), 3, 120)
    row = 3
    for name, schema in SCHEMAS.items():
        columns = SETTINGS if name == "settings" else schema.columns
        heading = (name, f"A row for each {schema.row_for}.", "If blank")
        for k, text in enumerate(heading):
            book.put(sheet, row, k, text, **HEADING)
        lines = [
            (c.name, c.meaning + " By period too." * (c.by_period and name == "products"), c.if_blank) for c in columns
        ]
        if name == "forecast":
            lines[2:] = [("other columns", "Any of those marked 'By period too' above.", "the value in products")]
        for line in lines:
            row += 1
            sheet.set_row(row, 15 * (1 + max(len(line[1]) // 72, len(line[2]) // 30)))
            for k, text in enumerate(line):
                book.put(sheet, row, k, text, text_wrap=True, valign="top")
        row += 2
