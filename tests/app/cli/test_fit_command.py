"""From a history file to a solved plan."""

import openpyxl
import pytest
from pytest import approx

import goodstock
from goodstock.validation.generators.histories import draw_history

from support import ADVERTISED, PRODUCT, command, command_json, faults, one_product, outside


@pytest.fixture
def history(tmp_path):
    draw_history(2, 80, seed=5)[0].to_csv(tmp_path / "history.csv", index=False)
    return tmp_path / "history.csv"


def filled_in(path, capacity, **costs):
    book = openpyxl.load_workbook(path)
    for sheet, values in (("products", costs), ("capacity", {"capacity": capacity})):
        for header, *cells in book[sheet].columns:
            for cell in cells if header.value in values else ():
                cell.value = values[header.value]
    book.save(path)
    return path


def test_only_prices_costs_and_capacity_are_left_to_fill(history, tmp_path):
    found = command_json(
        "fit", history, "--horizon", 6, "--out", tmp_path / "case.xlsx", "--out", tmp_path / "fit.html"
    )
    missing = {fault.column for fault in faults(lambda: goodstock.load(tmp_path / "case.xlsx"))}
    assert missing == {"price", "unit_cost", "holding_cost", "backorder_cost", "capacity"}
    case = goodstock.load(
        filled_in(tmp_path / "case.xlsx", 1e4, price=90, unit_cost=8, holding_cost=1, backorder_cost=5)
    )
    assert (case.periods, case.warnings) == (tuple(range(81, 87)), ())
    assert case.ad_response[:, 0].tolist() == approx([row["ad_response"] for row in found["products"]], rel=1e-15)
    assert "max_advertising" in goodstock.solve(case).shadow_prices
    assert "capped" in openpyxl.load_workbook(tmp_path / "case.xlsx")["guide"]["A2"].value
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "Chart: sales: P1" in page
    assert "Chart: response: P1" in page


@pytest.mark.parametrize("first", [81, 83, 1])
def test_it_fills_an_existing_case_into_a_new_file(history, tmp_path, first):
    products = [
        PRODUCT | ADVERTISED | {"product": "P1", "min_advertising": 2, "distribution": "gamma"},
        PRODUCT | ADVERTISED,
    ]
    forecast = [{"product": "P1", "period": first + 1, "unit_cost": 9, "base_demand": 1}]
    capacity = [{"period": first + k, "capacity": 900} for k in range(3)]
    old = goodstock.Case.from_tables(
        products=products, forecast=forecast, capacity=capacity, settings={"total_ad_budget": 2e3}
    )
    goodstock.save(old, tmp_path / "old.json")
    assert (
        "would change the input"
        in command("fit", history, "--case", tmp_path / "old.json", "--out", tmp_path / "old.json", code=2).stderr
    )
    said = command("fit", history, "--case", tmp_path / "old.json", "--out", tmp_path / "new.xlsx").stderr
    assert "left out: P0" in said
    new, alone, skipped = goodstock.load(tmp_path / "new.xlsx"), goodstock.fit(history, 5), 2 * (first == 83)
    assert new.base_demand[0] == approx(alone.forecast["base_demand"][5 + skipped :][:3].to_numpy())
    assert new.initial_goodwill[0] == approx(
        alone.products["initial_goodwill"][1] * (1 - new.goodwill_decay[0]) ** skipped
    )
    assert new.ad_cost[0] * new.min_advertising[0] ** 2 == approx(30 * 2**2)
    assert (new.unit_cost == old.unit_cost).all()
    assert (new.base_demand[1, 0], new.ad_cost[1], new.total_ad_budget, new.warnings) == (100, 30, 2e3, ())


def test_a_case_that_is_still_incomplete_can_be_filled(history, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "products.csv").write_text("sku,price,cost,holding_cost,backorder_cost\nP0,20,8,1,5\n")
    (tmp_path / "case" / "capacity.csv").write_text("week,capacity\n81,900\n82,900\n")
    command("fit", history, "--case", tmp_path / "case", "--out", tmp_path / "new.json")
    assert command_json("solve", tmp_path / "new.json")["status"] == "optimal"


def test_columns_can_be_named_and_files_may_be_untidy(history, tmp_path):
    rows = (
        history.read_text()
        .replace(",", ";")
        .replace(".", ",")
        .replace("product;week;sales;ad_spend", "Marke;KW;Absatz;Werbung")
    )
    (tmp_path / "export.csv").write_text(f"Verlauf\n\n{rows}", encoding="utf-16")
    options = ["--product", "Marke", "--period", "KW", "--sales", "Absatz", "--ad-spend", "Werbung", "--season", 52]
    assert (
        command_json("fit", tmp_path / "export.csv", *options)["products"] == command_json("fit", history)["products"]
    )
    assert "no columns are called 'Umsatz'" in command("fit", history, "--sales", "Umsatz", code=2).stderr


def test_pinkham_from_history_to_plan(tmp_path):
    """The costs are assumed. Sales are in dollars, so the price is 1."""
    found = command_json("fit", outside("pinkham_annual.csv"), "--horizon", 5, "--out", tmp_path / "case.xlsx")
    assert found["products"][0]["ad_response"] > 0
    case = filled_in(tmp_path / "case.xlsx", 2000, price=1, unit_cost=0.3, holding_cost=0.05, backorder_cost=0.2)
    result = goodstock.solve(case)
    assert (result.status, result.plan["period"][0]) == ("optimal", 1961)
    assert 0 < result.plan["ad_spend"].max() <= 1941


@pytest.mark.parametrize(("name", "count"), [("advsales_dietary.csv", 1), ("supplygraph_sales_order.csv", 41)])
@pytest.mark.slow
def test_outside_histories(name, count):
    found = command_json("fit", outside(name))
    assert len(found["products"]) == len(found["backtest"]) == count
    assert min(row["base_demand"] for row in found["forecast"]) >= 0


def test_its_own_unfinished_case_can_be_filled_again(history, tmp_path):
    command("fit", history, "--out", tmp_path / "first.xlsx")
    command("fit", history, "--case", tmp_path / "first.xlsx", "--out", tmp_path / "second.xlsx")
    costs = {"price": 20, "unit_cost": 8, "holding_cost": 1, "backorder_cost": 5}
    first, second = (goodstock.load(filled_in(tmp_path / name, 900, **costs)) for name in ("first.xlsx", "second.xlsx"))
    assert first == second


@pytest.mark.parametrize(
    ("spend", "response", "words"), [(0, 10, "never varies"), (400, 0, "replaced by 0"), (None, 10, "is kept")]
)
def test_the_users_response_is_never_replaced_in_silence(tmp_path, spend, response, words):
    old = one_product((900, 900), min_advertising=9, **ADVERTISED)
    fit = goodstock.fit(draw_history(1, 40)[0].assign(product="A", ad_spend=spend), case=old)
    goodstock.save(fit, tmp_path / "new.json")
    assert goodstock.load(tmp_path / "new.json").ad_response[0, 0] == response
    assert words in " ".join(fit.warnings)


def test_totals_and_plans_below_a_history_are_not_fitted(history):
    before = command_json("fit", history)["products"]
    history.write_text(
        history.read_text().replace("P1", "Paste Total") + "P0,81,,90000\nP0,Total 2026,9e4,9e4\nTotal,,9e5,9e5\n"
    )
    assert command_json("fit", history)["products"] == [before[0], before[1] | {"product": "Paste Total"}]
    history.write_text(history.read_text() + "P0,H1,5,5\n")
    assert "'H1' is unlike the other periods" in command("fit", history, code=2).stderr
