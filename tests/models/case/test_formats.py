"""Limits on advertising in money, and the format that a case with them is saved in."""

import json
from pathlib import Path

import numpy as np
import pytest

import goodstock
from goodstock import Case, InputError

SAVED = Path(__file__).parents[2] / "format2"
FORMS = ("ad-spend.json", "ad-spend.xlsx", "ad-spend.ods", "ad-spend")


def advertised(**columns):
    product = {"product": "A", "price": 24, "unit_cost": 13, "holding_cost": 1, "backorder_cost": 2}
    product |= {"base_demand": 100, "demand_sd": 10, "ad_response": 3, "goodwill_decay": 0.3, "ad_cost": 4}
    return Case.from_tables(products=[product | columns], capacity={"period": [1, 2], "capacity": [900, 900]})


def limited():
    return advertised(min_ad_spend=16).replace(max_ad_spend=[[100, 36]])


def test_spend_stays_within_its_limits_and_they_are_named():
    result = goodstock.solve(limited())
    assert result.plan["ad_spend"].tolist() == pytest.approx([100, 36])
    assert result.limits[["limit", "value"]].to_numpy().tolist() == [["max_ad_spend", 100], ["max_ad_spend", 36]]


def test_a_broken_limit_on_spend_is_told_in_money():
    plan = {"product": ["A", "A"], "period": [1, 2], "production": [100, 100], "ad_spend": [144, 4]}
    broken = goodstock.evaluate(limited(), plan).violations.set_index("limit")["amount"]
    assert broken.to_dict() == pytest.approx({"max_ad_spend": 44, "min_ad_spend": 12})


def test_the_tighter_of_the_two_forms_bounds_advertising():
    case = advertised(max_advertising=4).replace(max_ad_spend=[[100, 36]])
    assert np.array_equal(case.max_advertising, [[4, 3]])


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"min_ad_spend": 9, "max_ad_spend": 4}, "above max_ad_spend"),
        ({"min_ad_spend": 17, "max_advertising": 2}, "max_advertising, which costs 16"),
        ({"max_ad_spend": 15, "min_advertising": 2}, "min_advertising, which costs 16"),
        ({"min_ad_spend": 1, "ad_cost": 0, "ad_response": 0}, "has no ad_cost"),
    ],
)
def test_limits_that_cannot_hold_are_refused(columns, said):
    with pytest.raises(InputError, match=said):
        advertised(**columns)


@pytest.mark.parametrize("form", FORMS)
def test_format_2_opens_whole_and_saves_again(form, tmp_path):
    assert goodstock.load(SAVED / form) == limited() != advertised()
    goodstock.save(limited(), tmp_path / form)
    assert goodstock.load(tmp_path / form) == limited()


@pytest.mark.parametrize("form", ["weekly.json", "weekly.xlsx", "weekly.ods", "weekly"])
def test_a_weekly_case_of_format_2_opens_whole(form):
    case = goodstock.load(SAVED / form)
    assert case == goodstock.load(SAVED / "weekly.json")
    assert (case.replan_every, case.lead_time.tolist(), case.lost.tolist()) == (2, [1, 0], [False, True])
    assert (case.prices[1].tolist(), case.receipts[0].tolist()) == ([20, 20, 60], [90, 0, 0])
    assert (case.min_ad_spend[0, 0], case.max_ad_spend[0, 0]) == (16, 100)


@pytest.mark.parametrize("form", ["weekly-plan.json", "weekly-plan.xlsx", "weekly-plan.csv"])
def test_a_plan_of_format_2_opens_with_its_reserve(form):
    first = json.loads((SAVED / "weekly-plan.json").read_text())["plan"][3]
    actuals = {"product": ["A", "B"], "period": [1, 1], "demand": [100, 500]}
    assert first["reserve"] > 1
    later = goodstock.roll(SAVED / "weekly.json", actuals, SAVED / form)
    assert later.initial_stock[1] == pytest.approx(first["reserve"], rel=1e-12)


@pytest.mark.parametrize("form", ["setups.json", "setups.xlsx", "setups.ods", "setups"])
def test_a_case_with_set_ups_of_format_2_opens_whole(form):
    case = goodstock.load(SAVED / form)
    assert case == goodstock.load(SAVED / "setups.json")
    assert case.setup_cost.tolist() == [[300, 300, 450], [0, 0, 0]]
    assert (case.setup_time.tolist(), case.min_lot[:, 0].tolist()) == ([[20, 5], [0, 12]], [0, 150])


@pytest.mark.parametrize("form", ["setups-plan.json", "setups-plan.xlsx", "setups-plan"])
def test_a_plan_with_set_ups_and_an_extension_of_format_2_opens_whole(form):
    found = goodstock.simulate(SAVED / "setups.json", SAVED / form, runs=2)
    assert found.feasible and "(whole_batches.py)" in found.warnings[-1]
    assert found.expected_profit == pytest.approx(json.loads((SAVED / "setups-plan.json").read_text())["profit"])


def test_only_a_case_that_uses_a_newer_column_is_format_2(tmp_path):
    plain = limited().replace(min_ad_spend=0, max_ad_spend=None)
    for case, version in ((limited(), 2), (plain, 1)):
        goodstock.save(case, tmp_path / f"{version}.json")
        assert json.loads((tmp_path / f"{version}.json").read_text())["format"] == version
    assert plain == advertised()
    assert "settings" not in plain.to_tables()
    assert limited().to_tables()["settings"].to_numpy().tolist() == [["format", 2]]


def test_a_later_format_is_refused():
    with pytest.raises(InputError, match="Upgrade goodstock"):
        advertised().replace(settings={"format": 4})


def test_a_header_that_resembles_a_newer_name_gets_a_notice():
    assert "Did you mean 'max_ad_spend'?" in advertised(max_ad_spent=5).warnings[0]


def test_a_column_of_the_users_own_may_have_a_name_of_format_3():
    case = advertised(highest_past_price="ask sales")
    assert case == advertised() and "settings" not in case.to_tables()
    assert "'ask sales' is not a finite number" in case.warnings[0]
    assert "may break it: own highest_past_price." in case.warnings[-1]
    assert "'highest_past_price' in products as the highest price" in advertised(highest_past_price=30).warnings[0]


def test_a_file_that_says_format_3_is_held_to_it(tmp_path):
    saved = SAVED.with_name("format3") / "past-price.json"
    assert goodstock.load(saved).warnings == ()
    (tmp_path / "case.json").write_text(saved.read_text().replace("30.0", '"ask sales"'))
    with pytest.raises(InputError, match="'ask sales' is not a finite number"):
        goodstock.load(tmp_path / "case.json")
