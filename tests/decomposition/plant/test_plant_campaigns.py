"""The lots method on cases with set-ups and campaigns."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from benchmarks.campaign_plants import in_brands
from benchmarks.campaign_setups import tiny_brand, verdict
from goodstock.decomposition.plant import by_product
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.program import Program
from goodstock.models.components.lot_limits import largest_lots
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.job import Job
from goodstock.solving.plant_lots import plant_head_start
from goodstock.solving.watch import Watch

PRODUCT = {"price": 10, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 3, "base_demand": 50, "setup_cost": 90}
TV = {"campaign": "tv", "goodwill_decay": 0.5, "ad_cost": 2}
HILL = {"campaign": "tv", "goodwill_decay": 0.5, "response": "hill", "half_saturation": 40}


def brand(campaigns=(TV,), lifts=(3, 1), capacity=1e4, jam=None, **tables):
    return goodstock.Case.from_tables(
        products=[PRODUCT | {"product": "jam"} | (jam or {}), PRODUCT | {"product": "tea"}],
        capacity={"period": [1, 2, 3], "capacity": [capacity] * 3},
        campaigns=list(campaigns),
        lifts=[
            {"campaign": row["campaign"], "product": name, "ad_response": lift}
            for row in campaigns
            for name, lift in zip(("jam", "tea"), lifts, strict=True)
        ],
        **tables,
    )


@pytest.mark.parametrize("seed", [3, 10, 115])
def test_tiny_cases_have_the_optimum_of_enumeration(seed):
    assert verdict(tiny_brand(seed)) == "proven"


def test_one_campaign_for_each_product_gives_what_its_own_advertising_gives():
    case = goodstock.generate(2, 3, family="setups")
    result = goodstock.solve(in_brands(case, 1))
    assert (result.method, result.status) == ("lots", "optimal")
    assert result.profit == approx(goodstock.solve(case, "mip").profit, rel=1e-4)


def test_an_s_shaped_curve_gets_the_best_bursts_and_the_reason_for_its_gap():
    """A lot costs so little that one is made in each period, so a unit of effect earns 6 x 40."""
    case = brand([HILL | {"slope": 4}], (30, 10), settings={"total_ad_budget": 60}).replace(setup_cost=1)
    spend = np.array([(a, b, 60 - a - b) for a, b in product(np.linspace(0, 60, 241), repeat=2) if a + b <= 60])
    adstock = spend @ [[1, 0.5, 0.25], [0, 1, 0.5], [0, 0, 1]]
    best = 6 * 300 - 6 - 60 + 240 * (adstock**4 / (adstock**4 + 40**4)).sum(axis=1).max()
    result = goodstock.solve(case)
    assert result.profit == approx(best, abs=0.05) and result.upper_bound > best
    assert result.status == "feasible" and "concave envelope (tv)" in result.message


@pytest.mark.parametrize(("campaign", "lifts"), [(TV, (3, 1)), (HILL, (60, 20))])
@pytest.mark.parametrize(
    ("limit", "value", "step"), [("total_ad_budget", 30, 1), ("max_ad_spend", 9, 1), ("min_ad_spend", 400, -1)]
)
def test_shadow_prices_and_marginal_returns_are_finite_differences(campaign, lifts, limit, value, step):
    def solved(amount):
        total = limit == "total_ad_budget"
        rows, settings = ([campaign], {limit: amount}) if total else ([campaign | {limit: amount}], {})
        return goodstock.solve(brand(rows, lifts, settings=settings), tolerance=1e-7)

    result = solved(value)
    gain = 100 * (solved(value + step / 100).profit - result.profit)
    assert result.limits.loc[result.limits["limit"] == limit, "shadow_price"].sum() == approx(gain, rel=5e-3)
    beyond_cost = step * (result.campaign_plan["marginal_return"] - 1)
    assert (beyond_cost.max() if limit == "total_ad_budget" else beyond_cost.sum()) == approx(gain, rel=5e-3)


def test_a_full_line_is_named_as_what_stops_a_campaign():
    plan = goodstock.solve(brand(capacity=110)).campaign_plan
    assert plan["marginal_return"][0] == approx(1, abs=1e-2)
    assert plan["stopped_by"][0] == "capacity"


def test_a_start_keeps_its_campaigns():
    case = brand([HILL | {"slope": 3}], (60, 20))
    first = goodstock.solve(case)
    assert goodstock.solve(case, start=first, max_iterations=1).profit >= first.profit - 1e-6


def test_the_head_start_for_mip_keeps_its_campaigns():
    def slack(model, case):
        model.crew = pyo.Constraint(expr=sum(model.setup.values()) <= 6)

    job = Job(brand(), Watch(), slack)
    accounts, bound = plant_head_start(job, IpoptRoute(job).prepare(), 1e-5)
    assert accounts.profit == approx(best := goodstock.solve(brand(), "mip").profit, rel=1e-4) and bound >= best - 1e-3


def test_planning_by_product_bounds_two_channels_and_comes_near_the_optimum():
    case = brand([TV | {"initial_goodwill": 3}, TV | {"campaign": "web", "goodwill_decay": 0.8, "max_ad_spend": 30}])
    best, optimum = Incumbent(Program(case), 1e-4, Watch()), goodstock.solve(case, "mip").profit
    by_product.start(best)
    assert 0.99 * optimum < best.profit < optimum * 1.0001 < best.bound < 1.2 * optimum


def test_a_lot_may_meet_the_demand_of_a_campaign_that_clears_another_products_stock():
    """Only Y = 950 gets rid of the jam in time, and that sells as much more tea."""
    case = brand(lifts=(1, 1), jam={"initial_stock": 1000, "max_stock": 0})
    assert largest_lots(case)[1, 0] >= 1000
