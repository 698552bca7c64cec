import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import goodstock
from goodstock import Case

from support import faults

PRODUCTS = [
    {"product": name, "price": price, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 3, "base_demand": 50}
    for name, price in (("jam", 10), ("tea", 7))
]
TV = {"campaign": "tv", "goodwill_decay": 0.5, "ad_cost": 2}
HILL = {"campaign": "tv", "goodwill_decay": 0.5, "response": "hill", "half_saturation": 40}


def brand(campaigns=(TV,), jam=3.0, tea=1.0, **tables):
    lifts = [{"campaign": "tv", "product": name, "ad_response": lift} for name, lift in (("jam", jam), ("tea", tea))]
    capacity = {"period": [1, 2, 3], "capacity": [1e4] * 3}
    usual = {"products": PRODUCTS, "capacity": capacity, "campaigns": list(campaigns), "lifts": lifts}
    return Case.from_tables(**usual | tables)


def one_campaign_each(case):
    """The same case, with each product's advertising as a campaign."""
    names = [f"for {product}" for product in case.products]
    own = {name: getattr(case, name) for name in ("goodwill_decay", "ad_cost", "initial_goodwill")}
    lifts = {"campaign": names, "product": case.products, "ad_response": case.ad_response[:, 0]}
    return case.replace(ad_response=0).replace(campaigns={"campaign": names} | own, lifts=lifts)


def test_a_campaign_follows_proposition_2_with_the_margins_of_its_products_summed():
    margin = 3 * (10 - 4) + 1 * (7 - 4)
    worth = margin * np.array([1.75, 1.5, 1])
    result = goodstock.solve(brand(), "ipopt")
    assert result.status == "optimal"
    assert result.profit == approx(3 * 50 * 9 + (worth**2 / 8).sum())
    assert result._accounts.plan.campaigns[0] == approx(worth / 4, rel=1e-6)


def test_one_campaign_for_each_product_gives_the_papers_result():
    case = goodstock.load("paper-fixed")
    assert goodstock.solve(one_campaign_each(case), "ipopt").profit == approx(goodstock.solve(case).profit, rel=1e-8)


@pytest.mark.parametrize("slope", [0.6, 1])
def test_a_concave_hill_curve_is_proven(slope):
    def loss(spend):
        adstock = np.convolve(spend, [1, 0.5, 0.25])[:3]
        return spend.sum() - (6 * 60 + 3 * 20) * (adstock**slope / (adstock**slope + 40**slope)).sum()

    best = minimize(loss, np.full(3, 30.0), bounds=[(1e-6, None)] * 3, tol=1e-13)
    result = goodstock.solve(brand([HILL | {"slope": slope}], jam=60, tea=20), "ipopt")
    assert (result.status, result.profit) == ("optimal", approx(3 * 50 * 9 - best.fun))


def test_a_campaign_takes_no_more_demand_than_a_product_has():
    result = goodstock.solve(brand(jam=30, tea=-5), "ipopt")
    assert result.status == "optimal"
    assert result.plan.query("product == 'tea'")["demand"].tolist() == approx([0, 0, 0], abs=1e-5)


def test_limits_by_period_and_the_budget_hold():
    rows = [TV | {"max_ad_spend": 50}, {"campaign": "tv", "period": 2, "max_ad_spend": 8}]
    result = goodstock.solve(brand(rows, budget=[{"period": 3, "ad_budget": 2}]), "ipopt")
    assert result._accounts.values["campaign_spend"][0] == approx([50, 8, 2])


@pytest.mark.parametrize(
    ("tables", "row", "column", "words"),
    [
        ({"lifts": [{"campaign": "tw", "product": "jam", "ad_response": 1}]}, 1, "campaign", "is not a campaign"),
        ({"lifts": [{"campaign": "tv", "product": "gin", "ad_response": 1}]}, 1, "product", "is not a product"),
        ({"campaigns": [TV | {"response": "hill"}]}, 1, "half_saturation", "has a Hill curve"),
        ({"campaigns": [TV | {"goodwill_decay": None}]}, 1, "goodwill_decay", "share lost"),
        ({"campaigns": [TV, TV | {"period": 2, "ad_cost": 3}]}, 2, "ad_cost", "sets only limits"),
        ({"campaigns": [TV | {"period": 2}]}, 1, "period", "no row without a period"),
        ({"campaigns": [TV | {"min_ad_spend": 9, "max_ad_spend": 8}]}, 1, "min_ad_spend", "above the max_ad_spend"),
        (
            {"campaigns": [TV, {"campaign": "tv", "period": 2, "min_ad_spend": 9}], "settings": {"total_ad_budget": 5}},
            2,
            "min_ad_spend",
            "come to 9.00, but total_ad_budget is 5.00",
        ),
    ],
)
def test_faults_are_refused_by_row(tables, row, column, words):
    (fault,) = faults(lambda: brand(**tables))
    assert (fault.row, fault.column) == (row, column)
    assert words in fault.message


def test_a_campaign_that_lifts_nothing_gets_a_notice():
    case = brand([TV, {"campaign": "radio", "goodwill_decay": 1}])
    assert any("no product is lifted by radio" in warning for warning in case.warnings)


@pytest.mark.parametrize("method", ["ipopt", "interior", "lots"])
def test_a_product_that_loses_its_sales_need_not_be_made_once_a_campaign_has_taken_its_demand(method):
    jam = PRODUCTS[0] | {"setup_cost": 5 * (method == "lots")}
    tea = PRODUCTS[1] | {"unmet_demand": "lost", "demand_sd": 10, "max_production": 0}
    case = brand([TV | {"ad_cost": 1}], 30, -1, products=[jam, tea], capacity={"period": [1], "capacity": [1e4]})
    # Y = 50 takes all of tea's mean demand. What noise adds is lost, and what it takes below 0 is held.
    profit = 6 * 1550 - 50**2 - jam["setup_cost"] - (7 + 3 + 1) * 10 / np.sqrt(2 * np.pi)
    result = goodstock.solve(case, method)
    assert (result.status, result.profit) == ("optimal", approx(profit, rel=1e-6))
    assert result.upper_bound >= profit - 1e-6


@pytest.mark.parametrize("method", ["ipopt", "interior", "lots"])
def test_a_least_stock_is_made_and_not_gained_by_losing_more_than_is_demanded(method):
    tea = PRODUCTS[1] | {"unmet_demand": "lost", "demand_sd": 10, "unit_cost": 60, "min_stock": 3}
    campaign = TV | {"ad_cost": 1, "max_ad_spend": 1e4}
    jam = PRODUCTS[0] | {"setup_cost": 5 * (method == "lots")}
    case = brand([campaign], 3, -0.1, products=[jam, tea], capacity={"period": [1], "capacity": [1e4]})
    result = goodstock.solve(case, method)
    # No tea is sold, so a unit of Y earns 3 x 6 and saves 0.1 x 3.
    assert result.profit == approx(300 - jam["setup_cost"] - 3 * 50 - 3 * 61 + 18.3**2 / 4, abs=0.02)
    assert result.plan["production"].iloc[1] == approx(3, abs=1e-3)
