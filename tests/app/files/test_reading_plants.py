"""A plant's tables as ERP systems export them, and older files that hold those names already."""

import csv
import json
import pickle

import numpy as np
import openpyxl
import pytest
from pytest import approx

import goodstock
from goodstock import InputError
from goodstock.report.words import how_sure

from support import ROOT

WEEKS = ("2027-01-04", "2027-01-11")
EXPORT = {
    "Material master": [
        ("Material number", "Price", "Cost", "Holding cost", "Backorder cost", "Demand", "Setup group",
         "Total shelf life (days)", "Planned delivery time days"),
        ("0010", 9, 1, 0.1, 1, 50, "Total clean", 20, None),
        ("10", 9, 1, 0.1, 1, 50, "Total clean", 3, None),
        ("jar", None, 0.2, 0.01, None, None, None, None, 8),
        ("JAR", None, 0.3, 0.01, None, None, None, None, 7),
    ],
    "Work centres": [("Week", "Work ctr", "Capacity (hours)"), *((w, r, 40) for w in WEEKS for r in ("Mix", "Fill"))],
    "Routing": [
        ("Material", "Production version", "Operation", "Work centre", "Setup (min)", "Machine time (min)", "Base qty"),
        ("0010", "a", "0010", "Mix", 30, 60, 100),
        ("0010", "a", "0020", "Fill", None, 120, 100),
        ("0010", "a", "0030", "Mix", 15, 3, 10),
        ("0010", "A", "0010", "Fill", None, 6, None),
        ("10", None, "0010", "Fill", None, 12, 1),
    ],
    "Bill of materials": [
        ("Parent", "Material", "Quantity per", "Base quantity", "Scrap %", "Component description"),
        ("0010", "jar", 24, 2, 0.5, "small"),
        ("10", "JAR", 6, 1, 1, "large"),
    ],
    "Production versions": [("Material", "Supplier", "Net price", "Lead time (days)"), ("10", "Average", 5, 10)],
    "Changeover times": [("Setup group", "Work center", "Changeover minutes", "Cost"), ("Total clean", "Fill", 90, 7)],
}  # fmt: skip
OLD = {
    "products": [("product", "price", "unit_cost", "holding_cost", "backorder_cost", "base_demand", "initial_stock"),
                 ("A", 9, 1, 0.1, 1, 50, 5), ("B", 8, 1, 0.1, 1, 40, 0)],
    "capacity": [("period", "resource", "capacity"), *((w, r, 80) for w in WEEKS for r in ("Mix", "Fill"))],
    "usage": [("product", "resource", "capacity_use"), ("A", "Mix", 1), ("A", "Fill", 0.5), ("B", "Fill", 1)],
}  # fmt: skip
BOM = ("product", "component", "quantity")


def written(tables, path):
    if path.suffix == ".json":
        rows = {name: [dict(zip(t[0], row, strict=True)) for row in t[1:]] for name, t in tables.items()}
        path.write_text(json.dumps(rows))
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        for name, rows in tables.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)
    else:
        path.mkdir()
        for name, rows in tables.items():
            with (path / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows(rows)
    return path


def with_column(table, header, *cells):
    return {table: [(*row, cell) for row, cell in zip(OLD[table], (header, *cells), strict=True)]}


@pytest.mark.parametrize("form", ["case", "case.xlsx", "case.json"])
def test_an_export_is_read_as_it_stands_and_is_saved_whole(form, tmp_path):
    case = goodstock.load(written(EXPORT, tmp_path / form))
    assert case.route_keys[:4] == [("0010", "a"), ("0010", "A"), ("10", "own"), ("10", "Average")]
    assert case.routes.capacity_use[:, :4] == approx(np.array([[0.015, 0, 0, 0], [0.02, 0.1, 0.2, 0]]))
    assert case.routes.setup_time[0, 0] == approx(0.75)
    assert case.routes.lead_time.tolist() == [0, 0, 0, 2, 2, 1]
    assert case.shelf_life.tolist() == [2, 1, np.inf, np.inf]
    assert (case.bom.component.tolist(), case.bom.quantity) == ([2, 2, 3], approx([12.06, 12.06, 6.06]))
    assert (case.changeovers.setup_time.tolist(), case.changeovers.route.tolist()) == ([1.5], [0, 1, 2])
    said = " ".join(case.warnings)
    assert "rounded down, so 20 is read as 2" in said and "rounded up, so 8 is read as 2" in said
    assert "may break it" not in said
    assert pickle.loads(pickle.dumps(case)) == case == case.replace(capacity=40)
    for again in ("again", "again.xlsx", "again.ods", "again.json"):
        goodstock.save(case, tmp_path / again)
        assert goodstock.load(tmp_path / again) == case


NAMESAKES = [
    (with_column("products", "Shelf life", "18 months", 3), "Shelf life"),
    (with_column("products", "shelf_life", 1.5, 3), "shelf_life"),
    (with_column("products", "shelf_life", 0, 3), "shelf_life"),
    (with_column("products", "shelf_life", "75%", None), "shelf_life"),
    (with_column("products", "Shelf life (shifts)", 4, 4), "Shelf life (shifts)"),
    (with_column("products", "expiring", 2, None), "expiring"),
    (with_column("products", "storage_use", 2, 1), "storage_use"),
    (with_column("products", "Firm orders", "yes", "no"), "Firm orders"),
    (with_column("products", "Planned delivery time", 0.5, "ask"), "Planned delivery time"),
    (with_column("usage", "Route", 10, 20, 10), "Route"),
    (with_column("usage", "per", "case", "case", "kg"), "per"),
    ({"BOM": [("Recipe", "Notes"), ("A", "see folder")]}, "BOM"),
    ({"bom": [BOM, ("A", "B", "a pinch")]}, "bom"),
    ({"Recipes": [("Parent", "Ingredient", "Qty"), ("A", "salt", 2)]}, "Recipes"),
    ({"routes": [("product", "route"), ("A", "North")]}, "routes"),
    ({"router": [("a", "b"), (1, 2)]}, "router"),
    ({"Routing": [("Material", "Work centre", "Run time"), ("A", "Oven", 2)]}, "Routing"),
    ({"changeovers": [("from", "to", "minutes"), ("A", "B", 30)]}, "changeovers"),
]


@pytest.mark.parametrize(("tables", "name"), NAMESAKES)
def test_an_older_file_opens_as_it_did_and_the_verdict_names_what_is_left_out(tables, name, tmp_path):
    case = goodstock.load(written(OLD | tables, tmp_path / "case"))
    assert case == goodstock.load(written(OLD, tmp_path / "plain"))
    assert case.warnings[-1].endswith(f" {name}.") and "may break it" in case.warnings[-1]
    assert "settings" not in case.to_tables()


@pytest.mark.parametrize("tables", [NAMESAKES[k][0] for k in (0, 1, 5, 11, 13)])
def test_a_file_that_says_format_3_is_refused_instead(tables, tmp_path):
    with pytest.raises(InputError):
        goodstock.load(written(OLD | tables | {"settings": [("setting", "value"), ("format", 3)]}, tmp_path / "case"))


def test_a_new_name_gives_way_to_an_old_one_and_a_family_alone_changes_nothing(tmp_path):
    products = with_column("products", "Material number", "7", "8")["products"]
    products = [(*row, cell) for row, cell in zip(products, ("family", "Total", None), strict=True)]
    tables = OLD | {"products": [*products, ("Total", 17, 2, 0.2, 2, 90, 5, None, None)]}
    assert goodstock.load(written(tables, tmp_path / "case")) == goodstock.load(written(OLD, tmp_path / "plain"))


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"bom": [BOM, ("A", "B", 1), ("B", "A", 1)]}, "bom.csv, row 3, column component: .*Remove one of rows 2, 3"),
        ({"bom": [BOM, ("A", "C", 1)]}, "row 2, column component: 'C' is not a product in products.csv"),
        ({"bom": [BOM, ("A", "B", -1)]}, "row 2, column quantity: -1 is out of range"),
        ({"bom": [BOM, ("A", "B", 1), ("A", "B", 2)]}, "duplicate of row 2.* a column operation"),
        ({"usage": [(*OLD["usage"][0], "route"), ("A", "Oven", 1, "hot")]}, "row 2, column resource: 'Oven' is not"),
        (
            with_column("products", "family", "red", "red")
            | {"changeovers": [("family", "resource", "setup_time"), ("blue", "Mix", 1)]},
            "row 2, column family: 'blue' is not a family",
        ),
    ],
)
def test_a_fault_of_a_plant_is_refused_by_row(tables, said, tmp_path):
    with pytest.raises(InputError, match=said):
        goodstock.load(written(OLD | tables, tmp_path / "case"))


def test_a_fault_in_an_export_is_refused_where_the_case_needs_the_table(tmp_path):
    recipes = [*EXPORT["Bill of materials"], ("jar", "0010", 1, 1, 0, "")]
    with pytest.raises(InputError, match=r"row 4, column component: .* can never be made"):
        goodstock.load(written(EXPORT | {"Bill of materials": recipes}, tmp_path / "case"))


def test_a_route_that_lost_its_zeros_is_not_silently_bought_in(tmp_path):
    tables = with_column("usage", "route", "001", "001", None) | {"routes": [("product", "route", "cost"), ("A", 1, 2)]}
    assert "If it is '001', write it so" in " ".join(goodstock.load(written(OLD | tables, tmp_path / "case")).warnings)


def test_a_shelf_life_is_in_the_verdict_only_while_it_is_not_used(tmp_path):
    case = goodstock.load(written(OLD, tmp_path / "case")).replace(shelf_life=2, demand_sd=5)
    assert "leave out shelf_life" in how_sure(goodstock.solve(case, "ipopt"))
    assert not case.replace(demand_sd=0)._ignored
    with pytest.raises(InputError, match="not a whole number"):
        case.replace(shelf_life=1.5)


def test_fit_keeps_a_plant_and_what_is_left_out(tmp_path):
    mondays = np.datetime64(WEEKS[0]) - 7 * np.arange(20, 0, -1)
    history = {"product": ["A"] * 20, "period": list(map(str, mondays)), "sales": 50 + np.arange(20) % 3}
    tables = OLD | NAMESAKES[1][0] | {"bom": [BOM, ("A", "B", 2)], "changeovers": NAMESAKES[-1][0]["changeovers"]}
    goodstock.save(goodstock.fit(history, case=written(tables, tmp_path / "case.xlsx")), tmp_path / "fitted.xlsx")
    assert goodstock.load(tmp_path / "fitted.xlsx").bom.quantity.tolist() == [2]
    book = openpyxl.load_workbook(tmp_path / "fitted.xlsx")
    assert book["own changeovers"]["C2"].value == 30
    assert "own shelf_life" in [cell.value for cell in book["products"][1]]


def test_positions_of_a_recipe_add_up_and_unknown_columns_share_a_notice(tmp_path):
    header = (*BOM, "Position", "Plant", "Changed by", "Valid from")
    rows = [header, ("A", "B", 1, "0010", 1, "x", "y"), ("A", "B", 2, "0020", 1, "x", "y")]
    case = goodstock.load(written(OLD | {"bom": rows}, tmp_path / "case"))
    assert case.bom.quantity.tolist() == [3]
    assert [text for text in case.warnings if "unknown" in text] == [
        "bom.csv: these columns are unknown and are not used: 'Plant', 'Changed by', 'Valid from'."
    ]


@pytest.mark.parametrize("form", ["plant.json", "plant.xlsx", "plant"])
def test_a_saved_plant_and_its_plan_stay_open(form):
    """The figures of the actuals are the forecast, so what is left follows by hand from the plan's first week."""
    saved = ROOT / "tests" / "format3"
    case = goodstock.load(saved / form)
    assert case == goodstock.load(saved / "plant.json") and case.warnings == ()
    assert (len(case.routes), len(case.bom), len(case.changeovers), case.firm_orders.sum()) == (9, 10, 2, 600)
    actuals = {"product": case.products[:4], "period": [case.periods[0]] * 4, "demand": [1400, 450, 380, 260]}
    later = goodstock.roll(case, actuals, saved / form.replace("plant", "plant-plan"))
    assert later.initial_stock[[0, 2, 3]] == approx([900 + 680.47 - 1400, 350 + 500 - 380, 100], abs=0.01)
    opening = later.to_tables()["capacity"]["initial_setup"].dropna().tolist()
    assert opening == ["Passata", "Carbonara", "Tomato base"] and later.receipts.sum() == approx(30_000)
