"""Marginal returns and the reasons for a stop, on cases small enough to work out by hand."""

import json

import numpy as np
import pytest
from pytest import approx

import goodstock
from benchmarks.campaign_returns import verdicts
from goodstock import Case
from goodstock.models.campaign_plans import MOST_RETURN

SOLD = {"price": 10, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 3, "base_demand": 50}
TV = {"campaign": "tv", "goodwill_decay": 0.5, "ad_cost": 2}
HILL = {"campaign": "tv", "goodwill_decay": 0.5, "response": "hill", "half_saturation": 40}
#: What a unit of goodwill earns from each period on, with a lift of 3 at a margin of 6.
WORTH = 18 * np.array([1.75, 1.5, 1])


def brand(campaign=TV, jam=3.0, tea=0.0, oven=1e4, sold=SOLD, **tables):
    usual = {
        "products": [{"product": "jam"} | sold, {"product": "tea"} | SOLD],
        "capacity": [
            {"period": t, "resource": line, "capacity": most}
            for t in (1, 2, 3)
            for line, most in (("packing", 1e4), ("oven", oven))
        ],
        "usage": [
            {"product": "jam", "resource": "oven", "capacity_use": 1},
            {"product": "tea", "resource": "packing", "capacity_use": 1},
        ],
        "campaigns": [campaign],
        "lifts": [{"campaign": "tv", "product": name, "ad_response": x} for name, x in (("jam", jam), ("tea", tea))],
    }
    return Case.from_tables(**usual | tables)


def answers(case, method="ipopt", **options):
    table = goodstock.solve(case, method, **options).campaign_plan
    return table["marginal_return"].tolist(), set(table["stopped_by"])


def test_a_free_campaign_just_pays_for_its_last_unit():
    assert answers(brand()) == (approx([1, 1, 1], rel=1e-5), {"diminishing_returns"})


def test_under_a_budget_the_return_is_the_same_in_every_period():
    quarter = (WORTH**2 / 8).sum() / 4
    assert answers(brand(settings={"total_ad_budget": quarter})) == (approx([2, 2, 2], rel=1e-5), {"budget"})


def test_a_campaigns_own_limit_is_priced_and_named():
    result = goodstock.solve(brand(TV | {"max_ad_spend": 8}), "ipopt")
    assert result.campaign_plan["marginal_return"].tolist() == approx(WORTH / 8, rel=1e-5)
    assert set(result.campaign_plan["stopped_by"]) == {"max_ad_spend"}
    assert result.limits["campaign"].tolist() == ["tv"] * 3
    assert result.shadow_prices["max_ad_spend"] == approx({("tv", t + 1): WORTH[t] / 8 - 1 for t in range(3)}, rel=1e-5)


def test_a_full_line_is_named():
    result = goodstock.solve(brand(oven=60, sold=SOLD | {"demand_sd": 5}), "ipopt")
    assert set(zip(result.campaign_plan["stopped_by"], result.campaign_plan["resource"], strict=True)) == {
        ("capacity", "oven")
    }
    assert list(verdicts(result, iter([(0, 1)]))) == ["return agrees", "capacity: easing it raises the spend"]


def test_the_line_of_a_component_is_named():
    products = [{"product": "jam"} | SOLD, {"product": "tea", "unit_cost": 0.5, "holding_cost": 1}]
    usage = [{"product": "jam", "resource": "packing", "capacity_use": 1}]
    usage += [{"product": "tea", "resource": "oven", "capacity_use": 1}]
    bom = [{"product": "jam", "component": "tea", "quantity": 2}]
    table = goodstock.solve(brand(oven=120, products=products, usage=usage, bom=bom), "ipopt").campaign_plan
    assert table["resource"].tolist() == ["oven"] * 3


def test_other_limits_are_not_taken_for_diminishing_returns():
    assert answers(brand(sold=SOLD | {"max_production": 60}))[1] == {"other_limit"}
    assert answers(brand(jam=30, tea=-5))[1] == {"no_demand_left"}


def test_a_return_without_bound_survives_json():
    result = goodstock.solve(brand(settings={"total_ad_budget": 0}), "ipopt")
    saved = json.loads(json.dumps(result.to_dict(), allow_nan=False))["campaign_plan"]
    assert [(row["marginal_return"], row["stopped_by"]) for row in saved] == [(MOST_RETURN, "budget")] * 3
    assert answers(brand(tea=-4)) == ([-MOST_RETURN] * 3, {"diminishing_returns"})


@pytest.mark.parametrize("base_demand", [0, 50])
def test_a_campaign_that_does_not_pay_shows_what_its_first_unit_would_earn(base_demand):
    """With no demand at all, any value of stock up to its cost is a valid multiplier."""
    case = brand(HILL, sold=SOLD | {"base_demand": base_demand})
    assert answers(case) == (approx(WORTH / 40, rel=1e-4), {"diminishing_returns"})


def test_a_conflict_names_the_campaign():
    result = goodstock.solve(brand(TV | {"min_ad_spend": 800}, tea=-5), "ipopt")
    assert result.status == "infeasible"
    assert "min_ad_spend of campaign tv in period 1 is 800: lower it by 600 to 200" in result.message
    assert result.conflict["campaign"].tolist() == ["tv"]
