"""The largest lots allow for all the demand that a campaign brings in a best plan. One period, so a grid finds it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock

USUAL = {"price": 10, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 30, "base_demand": 50}
SPEND = np.geomspace(1, 1e6, 200_000)


def brand(campaign, lifts, **jam):
    return goodstock.Case.from_tables(
        products=[USUAL | {"product": "jam"} | jam, USUAL | {"product": "tea", "setup_cost": 5}],
        capacity={"period": [1], "capacity": [1e6]},
        campaigns=[{"campaign": "tv", "goodwill_decay": 1} | campaign],
        lifts={"campaign": "tv", "product": ["jam", "tea"], "ad_response": lifts},
    )


def hill(half, slope):
    return {"response": "hill", "half_saturation": half, "slope": slope}, 1 / (1 + (half / SPEND) ** slope)


def assert_proven(result, optimum):
    assert result.status == "optimal"
    assert result.profit == approx(optimum, rel=2e-4)
    assert result.upper_bound >= optimum - 1e-8 * abs(optimum)


@pytest.mark.parametrize("method", ["lots", "mip"])
def test_a_least_spend_above_all_that_the_curve_earns_may_still_be_worth_adding_to(method):
    curve, height = hill(1000, 20)
    profit = (6 * (100 + 60 * height) - 5 - SPEND)[SPEND >= 1000].max()
    assert_proven(goodstock.solve(brand(curve | {"min_ad_spend": 1000}, (1, 59)), method), profit)


@pytest.mark.parametrize("method", ["lots", "mip"])
def test_a_hill_curve_may_go_far_beyond_its_half_saturation_to_save_waste(method):
    curve, height = hill(1, 0.5)
    profit = (16 * (50 + 100 * height) - 1e4 * 100 * (1 - height) - 5 - SPEND).max()
    case = brand(curve, (100, 100), initial_stock=150, shelf_life=1, waste_cost=1e4)
    assert_proven(goodstock.solve(case, method), profit)


def test_a_limit_on_stock_may_drive_a_hill_curve_further_than_lots_has_a_bound_for():
    # The jam is gone at a height of 0.95.
    case = brand(hill(1, 0.3)[0], (100, 100), initial_stock=145, max_stock=0)
    profit = 16 * 145 - 5 - 19 ** (1 / 0.3)
    assert_proven(goodstock.solve(case, "mip"), profit)
    result = goodstock.solve(case, "lots")
    assert (result.profit, result.upper_bound) == (approx(profit, rel=1e-4), None)
    assert "far more advertising" in result.message


def test_a_faint_negative_lift_may_have_to_take_away_the_demand_of_initial_goodwill():
    own = {"base_demand": 0, "ad_response": 1, "ad_cost": 1e6, "goodwill_decay": 0, "initial_goodwill": 100}
    case = brand({"ad_cost": 1}, (-1e-3, 0.1), **own, max_production=50, min_stock=0)
    assert_proven(goodstock.solve(case, "mip"), 6 * (50 + 5050) - 5 - 50_000**2)


def test_a_rule_that_caps_one_products_demand_may_call_for_larger_lots_of_another():
    def delisted(model, case):
        model.delisted = pyo.Constraint(expr=model.demand["jam", 1] <= 0)

    case = brand({"ad_cost": 1}, (-1, 1), base_demand=1000)
    assert_proven(goodstock.solve(case, extend=delisted), 6 * 1050 - 5 - 1000**2)
