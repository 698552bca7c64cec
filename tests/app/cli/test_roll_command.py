import re

import openpyxl
import pytest

import goodstock

from support import ROOT, command, command_json


def test_the_manuals_two_weeks_go_as_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "weekly.md").read_text(encoding="utf-8")
    (tmp_path / "actuals1.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1])
    lines = re.findall(r"^    goodstock (.*?)(?: --out \S+\.html)?$", page, re.MULTILINE)
    shown = "".join(command(*line.split()).stdout for line in lines)
    quoted = re.findall(r"^ +((?:Tomato|Lentil|Mushroom|Fresh Pea) .*)", page, re.MULTILINE)
    assert len(quoted) == 8
    assert [row for row in quoted if row not in shown] == []
    assert re.search(r"period 2027-01-11\n.*\n +Tomato +1,325 .*\n +Lentil +542 ", shown)


@pytest.fixture
def week(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheets = {
        "products": [
            ["SKU", "Item name", "price", "cost", "holding_cost", "backorder_cost", "lead_time", "Buyer"],
            ["007", "Soup", 20, 8, 1, 5, 1, "Ann"],
        ],
        "forecast": [["product", "week", "demand", "Why"], ["007", 1, 100, "old"], ["007", 2, 120, "fair"]],
        "capacity": [["period", "capacity"], [1, 500], [2, 500]],
        "Contacts": [["Mill", 12345]],
    }
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("case.xlsx")
    (tmp_path / "actuals.csv").write_text("product,period,demand,production,stock\n007,1,90,130,-95\n")
    return "roll", "case.xlsx", "actuals.csv", "--out"


def test_the_users_own_columns_and_sheets_go_along(week):
    found = command_json(*week, "next.xlsx")
    assert [found["actuals"][0][key] for key in ("forecast", "difference", "count_difference")] == [100, -10, -5]
    book = openpyxl.load_workbook("next.xlsx")
    product, forecast = (dict(zip(*book[name].values, strict=True)) for name in ("products", "forecast"))
    assert (product["Item name"], product["Buyer"], forecast["Why"]) == ("Soup", "Ann", "fair")
    assert list(book["Contacts"].values) == [("Mill", 12345)]
    assert ("format", 2) in book["settings"].values


@pytest.mark.parametrize("out", ["next.xlsx", "next.ods", "next.json", "next"])
def test_every_format_holds_the_same_next_case(week, out):
    told = command(*week, out, "--keep-horizon").stderr
    assert goodstock.load(out) == goodstock.roll("case.xlsx", "actuals.csv", keep_horizon=True)
    assert (f"not copied to {out}: Contacts" in told) == (out != "next.xlsx")


@pytest.mark.parametrize("out", ["case.xlsx", "."])
def test_no_input_is_written_over(week, out):
    assert "would change the input" in command(*week, out, code=2).stderr
    with pytest.raises(goodstock.InputError, match="would change the input"):
        goodstock.save(goodstock.roll("case.xlsx", "actuals.csv"), out)
