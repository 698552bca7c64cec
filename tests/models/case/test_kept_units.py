"""A case goes on counting in its own units after it is saved, rolled or fitted."""

from pathlib import Path

import openpyxl
import pytest

import goodstock
from goodstock import Case, InputError

from support import command

COSTS = {"product": "A", "price": 24, "unit_cost": 12, "holding_cost": 1, "backorder_cost": 2}
CAPACITY = {"period": [1, 2], "capacity": [500, 500]}


def counted(unit, **columns):
    return Case.from_tables(products=[COSTS | {f"demand ({unit})": 100} | columns], capacity=CAPACITY)


@pytest.mark.parametrize("form", ["case.xlsx", "case.json", "case"])
@pytest.mark.parametrize(
    ("unit", "other", "ratio"),
    [("kg", "t", 1000), ("tonnes", "kg", 0.001), ("hl", "litres", 0.01), ("units", "dozen", 12),
     ("cases", "000 cases", 1000), ("25 kg bags", "25 kg bags", 1)],
)  # fmt: skip
def test_later_tables_are_converted_to_the_unit_of_a_saved_case(unit, other, ratio, form, tmp_path):
    goodstock.save(case := counted(unit), tmp_path / form)
    saved = goodstock.load(tmp_path / form)
    assert saved == case
    actuals = [{"product": "A", "period": 1, f"demand ({other})": 1, f"production ({other})": 7}]
    assert goodstock.roll(saved, actuals).initial_stock[0] == pytest.approx(6 * ratio)


@pytest.mark.parametrize("form", ["units.json", "units.xlsx"])
def test_a_case_of_format_2_opens_with_its_unit(form):
    case = goodstock.load(Path(__file__).parents[2] / "format2" / form)
    assert case == counted("kg")
    assert ["quantity_unit", "kg"] in case.to_tables()["settings"].to_numpy().tolist()


def test_single_pieces_need_no_setting():
    assert "settings" not in counted("units").to_tables()


def test_a_setting_that_is_no_unit_is_refused():
    with pytest.raises(InputError, match="Write a unit like kg"):
        Case.from_tables(products=[COSTS | {"demand": 1}], capacity=CAPACITY, settings={"quantity_unit": "hours"})


def test_a_store_in_pallets_beside_plain_demand_is_refused_and_one_in_units_is_not():
    def stored(unit):
        return Case.from_tables(products=[COSTS | {"demand": 100, f"max_stock ({unit})": 9}], capacity=CAPACITY)

    assert stored("units").max_stock[0, 0] == 9
    with pytest.raises(InputError, match="pallet"):
        stored("pallets")


def test_a_unit_that_is_not_known_is_named_in_the_verdict(tmp_path):
    (tmp_path / "products.csv").write_text(
        "product,price,unit_cost,holding_cost,backorder_cost,demand,capacity_use (perces)\nA,24,12,1,2,100,1\n"
    )
    (tmp_path / "capacity.csv").write_text("period,capacity\n1,500\n")
    assert "the unit in capacity_use (perces)" in " ".join(command("solve", tmp_path).stdout.split())


def test_fit_keeps_the_unit_and_the_users_own_columns_and_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Contacts"
    book.active.append(["Mill", 12345])
    product = COSTS | {"demand (kg)": 100, "Buyer": "Ann"}
    for name, rows in (("products", zip(*product.items(), strict=True)), ("capacity", [[*CAPACITY], [4, 9], [5, 9]])):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(old := tmp_path / "old.xlsx")
    (history := tmp_path / "history.csv").write_text("product,period,sales (t)\nA,1,2\nA,2,2\nA,3,2\n")
    command("fit", history, "--case", old, "--out", new := tmp_path / "new.xlsx")
    book = openpyxl.load_workbook(new)
    assert dict(zip(*book["products"].values, strict=True))["Buyer"] == "Ann"
    assert list(book["Contacts"].values) == [("Mill", 12345)]
    actuals = [{"product": "A", "period": 4, "demand (t)": 2, "production (t)": 3}]
    assert goodstock.roll(new, actuals).initial_stock.tolist() == [1000]
