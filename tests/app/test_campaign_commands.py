"""Campaigns through every command. The case is small enough for its best plan to be known by hand."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock import Case, InputError
from goodstock.cli.summary import show_result

from support import ROOT, command

PRODUCTS = [
    {"product": name, "price": price, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 30, "base_demand": 50}
    for name, price in (("jam", 10), ("tea", 7))
]
TV = {"campaign": "tv", "channel": "television", "goodwill_decay": 0.5, "ad_cost": 2}
WEB = {"campaign": "web", "channel": "online", "goodwill_decay": 1, "response": "hill", "half_saturation": 40}
LIMITED = {"campaign": "web", "period": 2, "max_ad_spend": 90}
LIFTS = [
    {"campaign": campaign, "product": product, "ad_response": lift}
    for campaign, product, lift in (("tv", "jam", 3), ("tv", "tea", -1), ("web", "tea", 120))
]
# Proposition 2 at a margin of 3 x 6 - 3, and the spend at which 360 s / (s + 40) rises by 1 for 1.
TV_Y, WEB_SPEND = 15 * np.array([1.75, 1.5, 1]) / 4, 80
BEST = 3 * 50 * 9 + (2 * TV_Y**2).sum() + 3 * (240 - WEB_SPEND)


def brand(campaigns=(TV, WEB), capacity=1e4, **tables):
    usual = {"products": PRODUCTS, "campaigns": list(campaigns), "lifts": LIFTS}
    usual |= {"capacity": {"period": [1, 2, 3], "capacity": [capacity] * 3}, "settings": {"format": 3}}
    return Case.from_tables(**usual | tables)


@cache
def best():
    return goodstock.solve(brand())


def actuals(periods=1):
    return best().plan.query("period <= @periods")[["product", "period", "demand", "production"]]


def spent(**spend):
    return [{"campaign": name, "period": 1, "ad_spend": amount} for name, amount in spend.items()]


def test_the_campaign_plan_holds_spend_and_goodwill():
    table = best().campaign_plan
    assert best().profit == approx(BEST)
    assert table["ad_spend"].tolist() == approx([*2 * TV_Y**2, *[WEB_SPEND] * 3], rel=1e-4)
    assert table["goodwill"][:3].tolist() == approx(np.convolve(TV_Y, [1, 0.5, 0.25])[:3], rel=1e-4)
    assert best().to_dict()["campaign_plan"][3]["channel"] == "online"


@pytest.mark.parametrize("name", ["plan.xlsx", "plan.json", "plan"])
def test_a_saved_plan_is_read_back_with_its_campaigns(tmp_path, name):
    goodstock.save(best(), tmp_path / name)
    found = goodstock.simulate(brand(), tmp_path / name, runs=2)
    assert (found.mean, found.expected_profit, found.warnings) == (approx(BEST), approx(BEST), ())


def test_a_hand_edit_of_the_spend_counts_and_is_shown():
    table = best().campaign_plan.copy()
    table.loc[5, "ad_spend"] = 40  # It brings 60 of tea in place of 80, and the 20 are left in stock.
    found = goodstock.evaluate(brand([TV, WEB | {"min_ad_spend": 50}]), {"plan": best().plan, "campaign_plan": table})
    assert found.profit == approx(BEST + 40 - 20 * (7 + 1), rel=1e-5)
    assert found.violations[["limit", "campaign", "period", "rounding"]].to_numpy().tolist() == [
        ["min_ad_spend", "web", 3, False]
    ]
    assert found.differences.loc[0, ["product", "campaign", "period", "ad_spend"]].tolist() == [None, "web", 3, 40]


def test_a_spend_rounded_past_the_budget_is_put_down_to_rounding():
    table = best().campaign_plan.round({"ad_spend": 0})  # 86 + 80 in the first period
    case = brand(budget=[{"period": 1, "ad_budget": 165.6}])
    found = goodstock.evaluate(case, {"plan": best().plan, "campaign_plan": table})
    assert found.only_rounding and found.violations["limit"].tolist() == ["ad_budget"]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda table: None, "does not say what is spent on the campaigns .tv, web."),
        (lambda table: table[:-1], "'web' has no ad_spend for period 3"),
        (lambda table: table.assign(ad_spend=[None, *[1] * 5]), "'tv' has no ad_spend for period 1"),
        (lambda table: table.drop(columns="ad_spend"), "ad_spend"),
        (lambda table: table.assign(ad_spend=-1), "row 1.*ad_spend"),
        (lambda table: table.replace("web", "wbe"), "'wbe' is not a campaign"),
        (lambda table: table.assign(period=table["period"] + 1), "'4' is not a period"),
        (lambda table: pd.concat([table, table[:1]]), "duplicate of row 1"),
    ],
)
def test_a_plan_without_its_spend_is_refused(change, said):
    with pytest.raises(InputError, match=said):
        goodstock.simulate(brand(), {"plan": best().plan, "campaign_plan": change(best().campaign_plan)}, runs=2)


def test_simulation_draws_the_lifted_demand_and_charges_the_spend():
    case = brand().replace(demand_sd=10)
    found = goodstock.simulate(case, best(), runs=20_000)
    loss = (10 * np.sqrt([1, 2, 3]) / np.sqrt(2 * np.pi)).reshape(1, 3)  # No safety stock is planned.
    expected = BEST - 2 * 31 * loss.sum() - (10 + 7) * loss[0, -1]
    assert found.expected_profit == approx(expected, rel=1e-4)
    assert found.mean == approx(expected, abs=4 * found.standard_error)


def test_an_extended_plan_is_charged_its_campaigns_once():
    def extend(model, case):
        model.period_spend[1].expr += 7

    assert goodstock.simulate(brand(), best(), runs=2, extend=extend).mean == approx(BEST - 7)


def test_the_rest_of_a_plan_is_best_for_the_rolled_case():
    rows = [TV, WEB, {"campaign": "web", "period": 1, "max_ad_spend": 90}, WEB | {"period": 3, "max_ad_spend": 95}]
    later = goodstock.roll(brand(rows, settings={"format": 3, "total_ad_budget": 1000}), actuals(), best())
    assert later.campaigns.initial_goodwill == approx([TV_Y[0], WEB_SPEND], rel=1e-4)
    assert later.campaigns.max_ad_spend[1].tolist() == [np.inf, 95]
    assert later.total_ad_budget == approx(1000 - 2 * TV_Y[0] ** 2 - WEB_SPEND, rel=1e-5)
    result = goodstock.solve(later, start=best())
    assert result.campaign_plan["ad_spend"].tolist() == approx([*2 * TV_Y[1:] ** 2, WEB_SPEND, WEB_SPEND], rel=1e-4)
    assert not later.warnings


def test_what_the_actuals_say_was_spent_comes_before_the_plan(tmp_path):
    actuals().to_csv(tmp_path / "actuals.csv", index=False)
    pd.DataFrame(spent(tv=0.05)).rename(columns={"ad_spend": "Spend (thousands)"}).to_csv(
        tmp_path / "Campaign plan.csv", index=False
    )
    rows = [TV, WEB, {"campaign": "tv", "period": 3, "max_ad_spend": 9}]
    later = goodstock.roll(brand(rows), tmp_path, best(), keep_horizon=True, freeze=1)
    assert later.campaigns.initial_goodwill == approx([5, WEB_SPEND], rel=1e-4)
    assert later.campaigns.max_ad_spend[0].tolist() == [np.inf, 9, 9]
    assert any("Only production is frozen" in text for text in later.warnings)


def test_roll_needs_the_spend_from_one_of_the_two():
    with pytest.raises(InputError, match="does not say what is spent on the campaigns"):
        goodstock.roll(brand(), actuals(), best().plan)
    later = goodstock.roll(brand(), {"actuals": actuals(), "campaign_plan": spent(tv=8, web=0)}, best().plan)
    assert (later.campaigns.initial_goodwill.tolist(), later.warnings) == ([2, 0], ())


def test_a_budget_that_is_spent_to_the_last_least_spend_can_be_rolled():
    case = brand([TV, WEB | {"min_ad_spend": 10}], settings={"total_ad_budget": 30})
    later = goodstock.roll(case, {"actuals": actuals(), "campaign_plan": spent(tv=1e-8, web=10)})
    assert later.total_ad_budget == 20


def test_an_edit_of_the_first_periods_spend_has_a_cost_under_replanning(tmp_path):
    goodstock.save(brand([WEB], lifts=LIFTS[2:]).replace(replan_every=1), tmp_path / "case.json")
    plan = {"product": ["jam", "tea"], "period": 1, "production": [50, 110]}
    edit = {"plan": pd.DataFrame(plan).to_dict("records"), "campaign_plan": spent(web=40)}
    (tmp_path / "edit.json").write_text(json.dumps(edit))
    said = command("evaluate", tmp_path / "case.json", tmp_path / "edit.json").output
    assert "costs 20.00" in said  # It saves 40, and sells 20 fewer at a margin of 3.
    assert "web 1 40.00 80.00" in " ".join(said.split())


def test_a_start_is_never_lost_and_says_if_it_lacks_its_campaigns():
    assert goodstock.solve(brand(), "ipopt", start=best(), max_iterations=1).profit == approx(BEST)
    assert any("no campaign_plan for tv, web" in text for text in goodstock.solve(brand(), start=best().plan).warnings)


def test_validate_recomputes_the_profit_with_the_campaigns():
    assert goodstock.validate(brand()).ok


def test_compare_holds_the_campaigns_that_were_planned_without_the_factory():
    tight = brand([TV, WEB | {"max_ad_spend": 500}], capacity=150, lifts=[*LIFTS[:2], LIFTS[2] | {"ad_response": 121}])
    found = goodstock.compare({"tight": tight, "free": brand()})
    assert found.inputs[["input", "where"]].to_numpy().tolist()[1:] == [
        ["max_ad_spend in campaigns", "web"],
        ["ad_response in lifts", "web / tea"],
    ]
    assert found.table["ad_spend"][1] == approx((2 * TV_Y**2).sum() + 3 * WEB_SPEND, rel=1e-4)
    spend = [*2 * TV_Y**2, *[np.sqrt(3 * 121 * 40) - 40] * 3]
    rows = [{"campaign": c, "period": t} for c in ("tv", "web") for t in (1, 2, 3)]
    rows = [row | {"min_ad_spend": s, "max_ad_spend": s} for row, s in zip(rows, spend, strict=True)]
    held = goodstock.solve(tight.replace(campaigns=[TV, WEB, *rows]))
    assert found.joint_planning["profit"][0] == approx(held.profit, rel=1e-4)
    assert found.joint_planning["gain"][0] > 100


def test_a_pair_of_arrays_is_no_plan_for_campaigns():
    with pytest.raises(InputError, match="campaign_plan"):
        goodstock.simulate(brand(), (brand().base_demand, 0))


@pytest.mark.parametrize("name", ["case.xlsx", "case.ods", "case.json", "case"])
def test_a_case_with_campaigns_is_saved_whole(tmp_path, name):
    case = brand([TV, WEB | {"slope": 0.5}, {"campaign": "web", "period": 2, "min_ad_spend": 3}])
    goodstock.save(case, tmp_path / name)
    again = goodstock.load(tmp_path / name)
    assert (again, again.warnings) == (case, ())
    assert name != "case.json" or json.loads((tmp_path / name).read_text())["format"] == 3


def test_a_sheet_of_the_users_own_called_campaigns_is_left_out(tmp_path):
    goodstock.save(goodstock.load("juice-works"), path := tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(path)
    del book["campaigns"], book["lifts"]
    for row in (["Campaign", "Agency", "Starts"], ["Easter", "In house", "March"]):
        (book["Campaigns"] if "Campaigns" in book else book.create_sheet("Campaigns")).append(row)
    book.save(path)
    case = goodstock.load(path)
    assert case == goodstock.load("juice-works")
    assert "Campaigns" in " ".join(case.warnings)


def test_the_marketer_is_told_where_the_money_goes_and_why_it_stops(tmp_path, capsys):
    result = replace(best())
    reasons = {"stopped_by": ["budget", "capacity", "capacity", *["diminishing_returns"] * 3]}
    vars(result)["campaign_plan"] = best().campaign_plan.assign(marginal_return=[1.5, 1, 1, 1, 1, 1], **reasons)
    show_result(result)
    said = " ".join(capsys.readouterr().out.split())
    assert "tv television 178 42.5% 1.00 to 1.50" in said and "online 240 57.5% 1.00" in said
    assert "tv the budget 1 1.50 tv a full line 2 to 3 1.00 web diminishing returns 1 to 3 1.00" in said
    assert "period tv web all 1 86 80 166" in said
    goodstock.save(result, tmp_path / "plan.xlsx")
    goodstock.save(result, tmp_path / "plan.html")
    book = pd.read_excel(tmp_path / "plan.xlsx", None, engine="openpyxl")
    assert book["channel_spend"].set_index("channel").loc["television"].tolist() == approx(2 * TV_Y**2, rel=1e-4)
    for text in (said, (tmp_path / "plan.html").read_text(), str(book["summary"].to_numpy().tolist())):
        assert "tv stops in periods 2 to 3 because capacity is full." in text


def test_an_edit_of_the_workbooks_grid_alone_is_noticed(tmp_path):
    goodstock.save(best(), path := tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(path)
    book["campaign_spend"]["B2"] = 1
    book.save(path)
    (notice,) = goodstock.simulate(brand(), path, runs=2).warnings
    assert "only 'campaign_plan' is read" in notice


@pytest.mark.parametrize("form", [".xlsx", ".json", ""])
def test_the_saved_case_and_plan_still_open(form):
    saved = ROOT / "tests" / "format3"
    assert goodstock.load(saved / f"campaigns{form}") == brand([TV, WEB, LIMITED])
    assert goodstock.simulate(brand(), saved / f"campaigns-plan{form}", runs=2).mean == approx(BEST)


def test_campaigns_without_names_are_refused_and_a_channel_may_be_spelt_in_either_case():
    with pytest.raises(InputError, match="row 1, column campaign"):
        brand([TV | {"campaign": None}])
    assert brand([TV | {"channel": "Online"}, WEB]).campaigns.channel.tolist() == ["Online"] * 2
