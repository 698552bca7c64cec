"""Encodings, delimiters and sizes: from a file's bytes to its cells."""

import unicodedata
import zipfile

import openpyxl
import pytest

import goodstock
from goodstock.files import delimited, text, workbook

from samples import ACROSS, CAPACITY, CLEAN, EXPECTED, FORECAST, PRODUCTS, swapped
from support import faults


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("delimiter", "end"), [(",", "\r\n"), (";", "\n"), ("\t", "\r")])
def test_encodings_delimiters_and_line_ends(folder, encoding, delimiter, end):
    assert goodstock.load(folder(delimiter, encoding, end)) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Чёрный хлеб с тмином", "cp1251"), ("Żółta łódź", "cp1250"), ("緑茶のペットボトル", "cp932")],
)
def test_other_code_pages_are_detected_and_named(folder, name, encoding):
    tables = {
        table: [[name if "Crème" in cell else cell for cell in row] for row in rows] for table, rows in CLEAN.items()
    }
    case = goodstock.load(folder(encoding=encoding, tables=tables))
    assert case.products[0] == name
    assert encoding in case.warnings[0]


def test_a_comma_without_quotes_and_a_quote_without_an_end(folder):
    for line, words in (("2,2400,5", "more cells than the header"), ('2,"2400', "never closes")):
        (folder() / "capacity.csv").write_text(f"period,capacity\n1,2500\n{line}\n3,1800\n")
        fault = faults(lambda: goodstock.load(folder(tables={})))[0]
        assert fault.row == 3
        assert words in fault.message


def test_the_quick_parser_for_large_files_reads_the_same(folder, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    assert goodstock.load(folder(forecast=[*FORECAST[:3], [], *FORECAST[3:], ["Total", "", "1"]])) == EXPECTED
    assert goodstock.load(folder(forecast=ACROSS)) == EXPECTED
    for cell in ("nan", "inf", "-5", "x"):
        fault = faults(lambda: goodstock.load(folder(forecast=swapped(FORECAST, _70=cell))))[0]  # noqa: B023
        assert (fault.row, fault.column) == (7, "base_demand")


def test_sizes_beyond_the_limits_are_refused(folder, book, tmp_path, monkeypatch):
    long = [CAPACITY[0], *([str(t), "1"] for t in range(1101))]
    assert "limit of 1,100" in str(faults(lambda: goodstock.load(folder(capacity=long, forecast=[['"']])))[0])
    many = [PRODUCTS[0], *([f"P{k}", *PRODUCTS[2][1:]] for k in range(10_001))]
    assert "limit of 10,000,000" in str(faults(lambda: goodstock.load(folder(capacity=long[:1001], products=many)))[0])

    made = openpyxl.load_workbook(book())
    made["products"]["XFD1000000"] = 1
    made.save(tmp_path / "far.xlsx")
    assert "stray cells" in str(faults(lambda: goodstock.load(tmp_path / "far.xlsx"))[0])
    monkeypatch.setattr(workbook, "MOST_BYTES", text.MOST_BYTES // 100)
    with zipfile.ZipFile(book(), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(6_000_000))
    assert "once unpacked" in str(faults(lambda: goodstock.load(tmp_path / "case.xlsx"))[0])


def test_a_name_matches_however_its_accents_and_spaces_are_encoded(folder):
    forecast = [[unicodedata.normalize("NFD", row[0]).replace(" ", "\u00a0"), *row[1:]] for row in FORECAST]
    assert goodstock.load(folder(forecast=forecast)) == EXPECTED
