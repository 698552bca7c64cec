import openpyxl
import pytest
from pytest import approx

import goodstock
from goodstock.report import acting

from support import command

PRODUCT = {"product": "A", "price": 12, "unit_cost": 10, "holding_cost": 0.1, "backorder_cost": 4, "base_demand": 100}


def case_of(**changes):
    capacity = [{"period": t, "capacity": 500} for t in range(1, 6)]
    return goodstock.Case.from_tables(products=[PRODUCT], capacity=capacity).replace(**changes)


def test_cover_counts_the_periods_that_stock_would_last():
    case = case_of(base_demand=[[10, 40, 0, 20, 10]], initial_stock=60, max_production=[[0, 0, 0, 10, 35]])
    result = goodstock.solve(case.replace(min_production=case.max_production))
    assert result.plan["stock"].tolist() == approx([50, 10, 10, 0, 25], abs=1e-6)
    assert acting.cover(result)[0] == approx([2.5, 1.5, 0.5, 0, 2.5], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "runs_down", "never_reacts"),
    [
        ({}, False, False),
        ({"demand_sd": 20}, True, True),
        ({"demand_sd": 20, "replan_every": 1}, True, False),
        ({"demand_sd": 20, "replan_every": 1, "salvage_value": 9, "price": 20}, True, False),
        ({"demand_sd": 20, "replan_every": 1, "salvage_value": 10}, False, False),
        ({"demand_sd": 20, "replan_every": 1, "min_stock": [[0, 0, 0, 0, 30]]}, False, False),
        ({"ad_response": 5, "ad_cost": 1, "goodwill_decay": 0.3}, True, False),
        ({"ad_response": 5, "ad_cost": 1, "goodwill_decay": 1}, False, False),
    ],
)
def test_advice_is_given_only_where_it_is_true(changes, runs_down, never_reacts):
    result = goodstock.solve(case_of(**changes))
    said = " ".join(acting.advice(result))
    assert ("horizon ends" in said, "never react" in said, result.warnings) == (runs_down, never_reacts, ())


def test_a_rolling_plan_opens_with_its_firm_periods_and_promises_nothing(tmp_path):
    case = case_of(demand_sd=20, replan_every=2, lead_time=1, initial_stock=90, unmet_demand="lost")
    goodstock.save(case, tmp_path / "case.json")
    summary = command(
        "solve", tmp_path / "case.json", "--out", tmp_path / "a.xlsx", "--out", tmp_path / "a.html"
    ).stdout
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = " ".join(str(cell) for sheet in book for row in sheet.values for cell in row)
    for text in (summary, cells, (tmp_path / "a.html").read_text(encoding="utf-8")):
        assert text.index("spend this now: periods 1 to 2") < text.index("Profit outlook")
        assert "Lead times are read as whole periods" in text
        assert not [words for words in ("proven best", "fixed in advance", "Expected profit") if words in text]
    made = [cell.value for cell in book["production"][2]][1:3]
    assert list(book.active.values)[2:] == [("A", 1, made[0], 0, 2), ("A", 2, made[1], 0, 3)]
    assert {"stock", "cover", "expected_lost_sales"} <= set(book.sheetnames)


def test_the_band_of_stock_on_hand_stops_at_an_empty_shelf():
    result = goodstock.solve(case_of(demand_sd=20, replan_every=1, unmet_demand="lost", capacity=90))
    band = goodstock.plot(result)["stock"].axes[0].collections[0].get_paths()[0].vertices
    assert band[:, 1].min() == 0
    assert band[band[:, 0] == 0, 1].max() == approx(90 - 100 + 1.2815516 * 20, abs=1e-3)
