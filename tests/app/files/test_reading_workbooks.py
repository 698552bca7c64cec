"""What only a workbook can hold: formulas, errors, formats and merged cells."""

import io
import zipfile

import openpyxl
import pytest
import xlsxwriter

import goodstock

from samples import CLEAN, EXPECTED, PRODUCTS, swapped
from support import faults


@pytest.mark.parametrize(
    ("cell", "words"), [("=10+5", "cell F3 has a formula with no saved value"), ("#DIV/0!", "cell F3 shows the error")]
)
def test_a_cell_with_no_value_is_not_taken_for_a_blank(book, cell, words):
    (fault,) = faults(lambda: goodstock.load(book(products=swapped(PRODUCTS, _15=cell))))
    assert (fault.row, fault.column) == (3, "demand_sd")
    assert words in fault.message


def test_a_formula_is_read_by_its_saved_value_but_not_by_a_placeholder(tmp_path):
    def saved(value):
        with xlsxwriter.Workbook(tmp_path / "case.xlsx") as made:
            for name, rows in CLEAN.items():
                sheet = made.add_worksheet(name)
                for k, row in enumerate(rows):
                    sheet.write_row(k, 0, row)
            made.get_worksheet_by_name("products").write_formula("F3", "=10+5", None, value)
            made.get_worksheet_by_name("forecast").merge_range("A2:A4", "Crème brûlée") if value else None
        return goodstock.load(tmp_path / "case.xlsx")

    assert saved(15) == EXPECTED
    assert "no saved value" in faults(lambda: saved(0))[0].message


def test_files_that_are_not_what_they_seem(book, tmp_path):
    other = io.BytesIO()
    with zipfile.ZipFile(other, "w") as archive:
        archive.writestr("word/document.xml", "<a/>")
    for content in (b"", b"hello", book().read_bytes()[:900], other.getvalue(), b"\xd0\xcf\x11\xe0" + bytes(600)):
        (tmp_path / "bad.xlsx").write_bytes(content)
        assert "Save it" in str(faults(lambda: goodstock.load(tmp_path / "bad.xlsx"))[0])


def test_a_cell_formatted_as_a_percentage_or_merged_is_not_an_amount(book):
    made = openpyxl.load_workbook(path := book())
    for cell, value in (("G2", 0.9), ("F3", 0.15)):
        made["products"][cell] = value
        made["products"][cell].number_format = "0.0%"
    made["capacity"]["B2"] = 4900
    made["capacity"].merge_cells("B2:B3")
    made.save(path)
    assert {(fault.row, fault.column) for fault in faults(lambda: goodstock.load(path))} == {
        (3, "demand_sd"),
        (2, "capacity"),
    }


@pytest.mark.parametrize(
    ("code", "told"),
    [('0 "kg"', True), (r"0\ \k\g", True), ('0 "pcs"', False), ('#,##0, "k"', False), ('0 "€"', False)],
)
def test_a_unit_that_only_a_format_shows_gets_a_word(book, code, told):
    made = openpyxl.load_workbook(path := book())
    made["products"].cell(3, 6, 15).number_format = code
    made.save(path)
    assert ("that the cells of 'demand_sd' show" in " ".join(goodstock.load(path).warnings)) == told
