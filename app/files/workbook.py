"""Sheets of an .xlsx or .ods workbook."""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook

from goodstock.files.sheet import Percent, Sheet, grid_of
from goodstock.files.text import MOST_BYTES, check_size, read_bytes
from goodstock.files.xmlscan import Scan, scan_ods, scan_xlsx
from goodstock.models.errors import Fault, InputError

#: The reader lays a sheet out in full, from its first cell to its last.
_MOST_SPANNED = 50_000_000


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path, data = path, read_bytes(path, MOST_BYTES)
        with self._reading():
            self._archive = ZipFile(io.BytesIO(data))
            check_size(path, sum(entry.file_size for entry in self._archive.infolist()), MOST_BYTES, " once unpacked")
            if self._archive.testzip() is not None:  # This also holds each part to the size that it claims.
                raise BadZipFile("a part of it is damaged")
            self._scans = None
            if "content.xml" in self._archive.namelist():
                self._scans = scan_ods(self._archive)
                for name, scan in self._scans.items():
                    self._check_span(name, scan)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.names: list[str] = self._book.sheet_names

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (
            BadZipFile, CalamineError, EOFError, KeyError, OSError, ParseError, RuntimeError, StopIteration, ValueError,
            zlib.error,
        ) as error:  # fmt: skip
            message = f"it cannot be read as a workbook ({error}). Save it again as .xlsx or .ods, without a password."
            raise InputError(Fault(message, self.path.name)) from None

    def _check_span(self, name: str, scan: Scan) -> None:
        if scan.rows * scan.columns > _MOST_SPANNED:
            reach = f"its cells reach over {scan.rows:,} rows and {scan.columns:,} columns"
            message = f"{reach}, and the limit is {_MOST_SPANNED:,} cells. Delete stray cells far from the table."
            raise InputError(Fault(message, name))

    def sheet(self, name: str) -> Sheet:
        with self._reading():
            scan = scan_xlsx(self._archive, name) if self._scans is None else self._scans[name]
            self._check_span(name, scan)
            source = self._book.get_sheet_by_name(name)
            rows = source.to_python(skip_empty_area=False)
            merged = source.merged_cell_ranges or []
        numbers = []
        for (top, left), (bottom, right) in merged:
            if top < len(rows) and left < len(rows[top]):
                numbers += [(top + 1, left)] * isinstance(rows[top][left], int | float)
                # A name in a cell merged over several rows belongs to each of them.
                for row in rows[top + 1 : bottom + 1] if left == right else ():
                    row[left] = rows[top][left]
        for number, column in scan.percentages:
            if (
                number <= len(rows)
                and column < len(row := rows[number - 1])
                and isinstance(value := row[column], int | float)
            ):
                row[column] = Percent(value)
        for number, column in scan.spoiled:
            rows += [[] for _ in range(number - len(rows))]
            rows[number - 1] += [""] * (column + 1 - len(rows[number - 1]))
            rows[number - 1][column] = "#"
        return Sheet(name, grid_of(rows), spoiled=scan.spoiled, merged=numbers)
