"""A large table's rows, written in bulk, are those that XlsxWriter would write."""

import re
import sys
from datetime import date
from io import BytesIO
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import goodstock
from goodstock.files import bulk, xlsx

FRAME = pd.DataFrame(
    {
        "name": pd.Series(["=1+1", " a<b>&%s ", "<r>x</r>", None, date(2027, 1, 4), 7, "_x0041_"], dtype=object),
        "number": [0.1 + 0.2, np.nan, np.inf, -1e-300, 1e21, 0.0, 3.0],
        "plain": np.arange(7) / 3,
        "flag": [True, False] * 3 + [True],
        "count": range(7),
    }
)


def cells(read_only):
    stream = BytesIO()
    with xlsx.new_book(stream) as book:
        book.page("first", "A title", [9])
        book.table("table", FRAME, {"name": "What it is called."}, {"number": "0.0"})
    rows = openpyxl.load_workbook(stream, read_only=read_only)["table"].iter_rows()
    return [[c.value is not None and (c.value, c.data_type, c.number_format) for c in row] for row in rows]


@pytest.mark.parametrize("read_only", [False, True])
def test_every_kind_of_cell_is_the_same(monkeypatch, read_only):
    one_by_one = cells(read_only)
    monkeypatch.setattr(xlsx, "_MANY_CELLS", 1)
    monkeypatch.setattr(bulk, "_CHUNK", 15)
    assert cells(read_only) == one_by_one
    assert len(one_by_one) == 8


@pytest.fixture
def in_bulk(monkeypatch):
    """The cells as XlsxWriter writes them. From here on every table counts as large."""
    one_by_one = cells(False)
    monkeypatch.setattr(xlsx, "_MANY_CELLS", 1)
    xlsx._bulk_works.cache_clear()
    yield one_by_one
    xlsx._bulk_works.cache_clear()


def test_the_installed_libraries_allow_bulk_writing(in_bulk):
    assert xlsx._bulk_works()
    with ZipFile(BytesIO(), "w", ZIP_DEFLATED) as archive, archive.open("part", "w") as part:
        assert "_compressor" in vars(part)


@pytest.mark.parametrize("change", ["markup", "sheet names", "no isal"])
def test_cells_are_written_one_by_one_if_a_library_changes(in_bulk, monkeypatch, change):
    if change == "markup":
        monkeypatch.setattr(bulk, "_CELL", re.compile(b"<nothing>"))
    elif change == "sheet names":
        monkeypatch.setattr(xlsx, "fill", lambda skeleton, _, stream: bulk.fill(skeleton, {}, stream))
    else:
        monkeypatch.setitem(sys.modules, "isal", None)
    assert cells(False) == in_bulk
    assert not xlsx._bulk_works()


@pytest.mark.slow
def test_a_large_case_and_its_plan_read_back(tmp_path):
    case = goodstock.generate(150, 52, family="seasonal")
    result = goodstock.solve(case)
    goodstock.save(case, tmp_path / "case.xlsx")
    goodstock.save(result, tmp_path / "plan.xlsx")
    assert goodstock.load(tmp_path / "case.xlsx") == case
    assert goodstock.evaluate(case, tmp_path / "plan.xlsx").profit == result.profit
