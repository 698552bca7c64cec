"""Shelf life under uncertain demand, against published optima, a program over ages, and simulation."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import goodstock
from benchmarks.policy_bound import margins
from benchmarks.shelf_life import OPTIMA, a_period, best_over_ages, dairy, hendrix, tiny_case
from goodstock.decomposition.dynamic.ageing import waste_avoided
from goodstock.decomposition.dynamic.products import Products
from goodstock.report.words import how_sure

MILK = {
    "product": "milk", "price": 3, "unit_cost": 1, "holding_cost": 0.1, "backorder_cost": 0.5, "base_demand": 100,
    "demand_sd": 20, "shelf_life": 1, "waste_cost": 0.5, "capacity_use": 1,
}  # fmt: skip


def milk(periods=3, every=1, **columns):
    capacity = [{"period": t + 1, "capacity": 1000} for t in range(periods)]
    settings = {"replan_every": every} if every else {}
    return goodstock.Case.from_tables(products=[MILK | columns], capacity=capacity, settings=settings)


def test_the_policy_is_near_the_published_optimum_and_the_bound_above_it():
    played = goodstock.simulate(case := hendrix(2, 12), runs=12, seed=1, jobs=1)
    assert a_period(case, played.mean) == approx(OPTIMA[2], rel=0.03)
    assert OPTIMA[2] < a_period(case, played.upper_bound) < 1.06 * OPTIMA[2]
    assert played.fixed_plan_profit is None


@pytest.mark.parametrize("seed", [1, 12, 19, 20])
def test_no_policy_over_ages_beats_the_bound(seed):
    case = tiny_case(seed)
    assert min(margins(case, best_over_ages(case), seed)) > -1e-6


@pytest.mark.parametrize("lead_time", [0, 1])
def test_a_life_of_one_period_is_the_newsvendor(lead_time):
    result = goodstock.solve(milk(unmet_demand="lost", lead_time=lead_time))
    z = norm.ppf(2.5 / 4)  # A unit too few loses 2.5, and a unit too many 1.5.
    assert result.plan["production"][0] == approx(100 + 20 * z, abs=0.3)
    assert result.plan["expected_waste"].iloc[-1] == approx(20 * (norm.pdf(z) + z * norm.cdf(z)), abs=0.2)
    best = (3 - lead_time) * (200 - 4 * 20 * norm.pdf(z)) - 50 * lead_time
    assert result.profit == approx(best, rel=1e-4)
    assert result.upper_bound >= best


def test_a_review_makes_up_for_stock_that_is_about_to_expire():
    fresh = milk(6, shelf_life=4, initial_stock=300, lead_time=1)
    old = fresh.replace(expiring=[[300, 0, 0, 0, 0, 0]])
    assert goodstock.solve(fresh).plan["production"][0] == 0
    plan = goodstock.solve(old).plan
    assert plan["production"][0] > 90
    assert plan["expected_waste"][0] == approx(200)


@pytest.mark.slow
def test_the_waste_expected_with_set_ups_is_what_the_runs_find():
    case = hendrix(3, 14).replace(lead_time=0, setup_cost=6, price=3, waste_cost=0.5, initial_stock=0)
    found = goodstock.simulate(case, runs=40, seed=1, jobs=1).service["mean_waste"].sum()
    assert goodstock.solve(case).plan["expected_waste"].sum() == approx(found, rel=0.25)


def test_on_a_tight_plant_the_estimate_and_the_bound_are_near_the_runs():
    played = goodstock.simulate(dairy(9, 1, periods=5), runs=3, jobs=1)
    assert played.outlook == approx(played.mean, rel=0.03)
    assert 0 < played.gap < 0.06


def test_the_control_variate_has_no_mean():
    products = Products(case := milk(4, shelf_life=2), case.base_demand)
    arrivals, surprises = np.array([[190.0, 110, 0, 0]]), 20 * norm.ppf((np.arange(1000) + 0.5) / 1000)
    luck = [waste_avoided(products, 1, np.array([95.0]), arrivals, np.array([u])) for u in surprises]
    assert abs(np.mean(luck)) < 1e-3 * np.std(luck)
    assert np.std(luck) > 10


def test_a_fixed_plan_leaves_the_life_out_and_every_verdict_says_so():
    result = goodstock.solve(case := milk(every=None))
    assert result.profit == approx(goodstock.solve(case.replace(shelf_life=None, waste_cost=None)).profit)
    judged = " ".join(goodstock.evaluate(case, result).warnings)
    for said in (how_sure(result), judged, goodstock.validate(case).note, goodstock.compare({"a": case}).note):
        assert "shelf_life" in said
        assert "replan_every" in said


@pytest.mark.parametrize("every", [None, 1])
def test_a_fixed_plan_is_simulated_with_its_real_ages(every):
    case = milk(every=every, base_demand=100, demand_sd=1)
    played = goodstock.simulate(case, (np.array([[300.0, 0, 0]]), np.zeros((1, 3))), runs=400)
    assert played.service["mean_waste"].tolist() == approx([200, 0, 0], abs=0.3)
    assert played.mean == approx(300 - 300 - 0.5 * 200 - 0.5 * 300, abs=1)
    assert played.expected_profit > 500
    assert any("real ages of milk" in warning for warning in played.warnings)


def test_what_the_policy_cannot_take_is_left_out_by_name_or_shown_to_have_no_plan():
    named = goodstock.solve(milk(), method="ipopt")
    assert named.profit == approx(goodstock.solve(milk().replace(shelf_life=None), method="ipopt").profit)
    assert named.notices.set_index("code")["products"]["shelf_life_not_used"] == ["milk"]
    assert "leave out shelf_life" in how_sure(named)
    assert goodstock.solve(milk(min_production=2000)).status == "infeasible"
    checked = goodstock.validate(milk())
    assert checked.ok
    assert checked.results
    assert "leaves it out" in checked.note
