import openpyxl
import pytest

from samples import CLEAN


@pytest.fixture
def folder(tmp_path):
    def write(delimiter=",", encoding="utf-8", end="\n", start="", tables=CLEAN, **changes):
        for name, rows in (tables | changes).items():
            lines = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows]
            (tmp_path / (name if "." in name else f"{name}.csv")).write_bytes(
                (start + end.join(lines) + end).encode(encoding)
            )
        return tmp_path

    return write


@pytest.fixture
def book(tmp_path):
    def write(**changes):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in (CLEAN | changes).items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append([cell or None for cell in row])
        made.save(tmp_path / "case.xlsx")
        return tmp_path / "case.xlsx"

    return write
