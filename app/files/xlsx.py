"""Writing sheets with XlsxWriter: text stays text, and a number keeps its last digit."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cache
from io import BytesIO
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import pandas as pd
from python_calamine import CalamineWorkbook

from goodstock.files.bulk import Bulk, fill
from goodstock.models import labels
from goodstock.models.errors import InputError
from goodstock.models.tables.table import is_blank
from goodstock.models.types import Label

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

MOST_ROWS = 1_048_575
#: From this many cells on, a table's rows are written in bulk.
_MANY_CELLS = 20_000
#: The cell formats of a column's heading, and of the heading of an optional column that is not in use.
HEADING: dict[str, object] = {"bold": True, "bg_color": "#1F4E79", "font_color": "white"}
UNUSED_HEADING: dict[str, object] = {"bold": True, "bg_color": "#E4E7EB"}


def check_rows(path: Path, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{path}: a sheet holds {MOST_ROWS:,} rows, and this needs {rows:,}. Write CSV instead.")


def is_plain_date(value: object) -> bool:
    """Whether a spreadsheet can hold it as a date."""
    return isinstance(value, date) and value.year > 1900 and getattr(value, "tzinfo", None) is None


class _Exact(float):
    """XlsxWriter formats 16 digits, and some numbers need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


class Book:
    def __init__(self, workbook: Workbook, always_bulk: bool) -> None:
        self.workbook, self._always_bulk = workbook, always_bulk
        self._formats: dict[str, Format] = {}
        #: The tables whose rows are still to be written, by the part of the file that holds each.
        self.bulks: dict[str, Bulk] = {}

    def style(self, **look: object) -> Format:
        if repr(look) not in self._formats:
            self._formats[repr(look)] = self.workbook.add_format(look)
        return self._formats[repr(look)]

    def put(self, sheet: Worksheet, row: int, column: int, value: object, **look: object) -> None:
        if is_blank(value):
            return
        value = labels.plain(value)
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value, self.style(**look))
        elif isinstance(value, float) and not isfinite(value):
            sheet.write_string(row, column, "no limit", self.style(**look | {"align": "right"}))
        elif isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
            sheet.write_number(row, column, _Exact(value), self.style(**look))
        elif is_plain_date(value):
            shown = "yyyy-mm-dd hh:mm" if " " in labels.text(value) else "yyyy-mm-dd"
            sheet.write_datetime(row, column, value, self.style(**look | {"num_format": shown}))
        elif (text := labels.text(value)).startswith("<r>"):  # XlsxWriter would take it for its own markup.
            sheet.write_rich_string(row, column, text[:1], self.style(), text[1:], self.style(**look))
        else:
            sheet.write_string(row, column, text, self.style(**look))

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        meanings: Mapping[Label, str],
        formats: Mapping[Label, str],
        keys: int = 1,
        optional: Collection[str] = (),
    ) -> Worksheet:
        """A sheet with a header row. Each column's meaning shows on hovering over its name."""
        sheet, looks = self.workbook.add_worksheet(name), []
        for k, (header, column) in enumerate(frame.items()):
            numeric, heading = column.dtype.kind == "f", UNUSED_HEADING if header in optional else HEADING
            placing: dict[str, object] = {"align": "right"} if numeric else {"align": "left", "indent": int(k > 0)}
            self.put(sheet, 0, k, header, **heading, **placing)
            if header in meanings:
                sheet.write_comment(0, k, meanings[header], {"x_scale": 2.2, "y_scale": 1.2})
            look: dict[str, object] = {"num_format": formats[header]} if header in formats else {}
            look |= {} if numeric else placing
            widest = (
                len(f"{column.abs().max():,.2f}")
                if numeric
                else max(map(len, map(str, column.iloc[:2000].tolist())), default=0)
            )
            sheet.set_column(k, k, min(max(widest, len(labels.text(header)) + 2, 8), 60) + 2, self.style(**look))
            looks.append(look)
        self.rows(sheet, 1, frame, looks)
        sheet.freeze_panes(1, keys)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(-(-frame.shape[1] // 18), 0)
        return sheet

    def rows(self, sheet: Worksheet, top: int, frame: pd.DataFrame, looks: Sequence[Mapping[str, object]]) -> None:
        """A frame's rows from row `top` on, with format properties for each column. Nothing may come below them."""
        if self._always_bulk or (frame.size >= _MANY_CELLS and _bulk_works()):
            bulk = self.bulks[f"xl/worksheets/sheet{sheet.index + 1}.xml"] = Bulk(frame, top)
            cells = bulk.samples()
        else:
            columns = (column.tolist() for _, column in frame.items())
            cells = ((row, k, value, k) for k, values in enumerate(columns) for row, value in enumerate(values, top))
        styles = [self.style(**look) for look in looks]
        for row, column, value, k in cells:
            if type(value) is float and isfinite(value):
                sheet.write_number(row, column, _Exact(value), styles[k])
            elif type(value) is str and value[:1].isalnum() and value[-1].isalnum():
                sheet.write_string(row, column, value, styles[k])
            else:
                self.put(sheet, row, column, value, **looks[k])

    def page(self, name: str, title: str, widths: Sequence[int]) -> Worksheet:
        """A sheet to be read rather than edited, with a title in its first row."""
        sheet = self.workbook.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
        for k, width in enumerate(widths):
            sheet.set_column(k, k, width)
        self.put(sheet, 0, 0, title, bold=True, font_size=15)
        return sheet

    def paragraph(self, sheet: Worksheet, row: int, text: str, columns: int, width: int, **look: object) -> None:
        """Text wrapped over merged cells that are about `width` characters wide in all."""
        look |= {"text_wrap": True, "valign": "top"}
        sheet.set_row(row, 15 * sum(1 + len(line) // width for line in text.splitlines()) + 4)
        sheet.merge_range(row, 0, row, columns - 1, "", self.style(**look))
        self.put(sheet, row, 0, text, **look)


@contextmanager
def new_book(stream: BinaryIO, always_bulk: bool = False) -> Iterator[Book]:
    from xlsxwriter import Workbook  # Imported here because most commands write no workbook.

    skeleton = BytesIO()
    book = Book(Workbook(skeleton, {"in_memory": True}), always_bulk)
    yield book
    book.workbook.close()
    if book.bulks:
        fill(skeleton, book.bulks, stream)
    else:
        stream.write(skeleton.getbuffer())


@cache
def _bulk_works() -> bool:
    """Whether a small table written in bulk reads back correctly. If not, XlsxWriter writes every cell itself.

    The bulk writer depends on details of XlsxWriter and `zipfile` that a new version of either may change.
    """
    rows, stream = [["a", 0.1], ["<b>", 2.5], ["a", -3.5]], BytesIO()
    try:
        with new_book(stream, always_bulk=True) as book:
            book.table("trial", pd.DataFrame(rows), {}, {})
        return CalamineWorkbook.from_filelike(BytesIO(stream.getvalue())).get_sheet_by_index(0).to_python()[1:] == rows
    except Exception:
        return False
