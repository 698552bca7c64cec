from itertools import product

import numpy as np
import pytest
from pytest import approx

import goodstock
from goodstock import Case
from goodstock.decomposition.campaigns import adstock_multipliers, campaign_terms, effect_slopes
from goodstock.decomposition.dual import Dual, with_adstock
from goodstock.decomposition.own_gaps import split_gap
from goodstock.decomposition.solution import Multipliers
from goodstock.models.accounts import Plan, evaluate_plan

PRODUCTS = [
    {"product": name, "price": price, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 30, "base_demand": 50}
    for name, price in (("jam", 10), ("tea", 7))
]


def brand(campaign, jam, tea, periods=2, **tables):
    lifts = {"campaign": ["tv"] * 2, "product": ["jam", "tea"], "ad_response": [jam, tea]}
    capacity = {"period": range(1, periods + 1), "capacity": [1e4] * periods}
    campaigns = [{"campaign": "tv", "goodwill_decay": 0.5} | campaign]
    return Case.from_tables(products=PRODUCTS, capacity=capacity, campaigns=campaigns, lifts=lifts, **tables)


def at_cost(case, **others):
    return Multipliers(np.zeros(case.capacity.shape), np.array(case.unit_cost), np.zeros(case.shape[1]), **others)


@pytest.mark.parametrize("seed", range(24))
def test_no_spend_on_a_grid_earns_more_than_the_campaigns_term(seed):
    rng = np.random.default_rng(seed)
    curve = {"response": "hill", "half_saturation": 20, "slope": rng.choice([0.3, 1, 2, 6])} if seed % 4 else {}
    most, least, kept, opening = rng.choice([60, np.nan]), rng.choice([0, 3]), rng.choice([0, 0.6, 1]), seed % 3 * 4
    limits = {"max_ad_spend": most, "min_ad_spend": least, "goodwill_decay": 1 - kept, "initial_goodwill": opening}
    case = brand(curve | limits, 1, 1)
    spend = np.array(list(product(np.linspace(least, np.fmin(most, 200), 150), repeat=2)))
    bought = spend if curve else np.sqrt(spend)
    goodwill = bought @ [[1, kept], [0, 1]] + opening * np.array([kept, kept**2])
    effect = goodwill ** curve["slope"] / (goodwill ** curve["slope"] + 20 ** curve["slope"]) if curve else goodwill
    for _ in range(4):
        gain, cost = rng.normal(0.5, 1, (1, 2)) * (100 if curve else 5), rng.uniform(1, 2, 2)
        earned = effect @ gain[0] - spend @ cost
        suited = adstock_multipliers(case, gain, cost[None], bought[None, earned.argmax()])
        bounds = [campaign_terms(case, gain, cost, 0.0, w).sum() for w in (suited, None, rng.normal(1, 2, (1, 2)))]
        assert np.isfinite(bounds).all()
        assert min(bounds) >= earned.max() - 1e-9
        if not curve or (curve["slope"] == 1 and gain.min() > 0):
            assert bounds[0] == approx(earned.max(), abs=0.3)


def test_the_slopes_of_a_hill_curve_are_its_differences():
    table = brand({"response": "hill", "half_saturation": 20, "slope": 2.5}, 1, 1).campaigns
    goodwill, step = np.array([[3.0, 45.0]]), 1e-3
    below, here, above = (table.effect(goodwill + k * step) for k in (-1, 0, 1))
    first, second = effect_slopes(table, goodwill)
    assert first == approx((above - below) / (2 * step), rel=1e-6)
    assert second == approx((above - 2 * here + below) / step**2, rel=1e-4)


@pytest.mark.parametrize(
    ("campaign", "lift"), [({}, 3), ({"response": "hill", "half_saturation": 40, "slope": 0.6}, 60)]
)
def test_the_bound_meets_ipopts_profit_and_splits_into_terms_that_are_not_negative(campaign, lift):
    case = brand(campaign, lift, lift / 3, periods=4)
    best = goodstock.solve(case, "ipopt")
    bound = Dual(case).bound(with_adstock(case, at_cost(case), best._accounts.plan.campaigns))
    assert bound.value == approx(best.profit, rel=1e-7)
    other = evaluate_plan(case, Plan(np.full(case.shape, 70.0), np.zeros(case.shape), campaigns=np.ones((1, 4))))
    gaps = np.concatenate(split_gap(case, bound, other))
    assert gaps.min() >= 0
    assert gaps.sum() == approx(bound.value - other.profit)


def test_the_multiplier_of_demand_closes_the_gap_under_a_negative_lift():
    # Tea is gone at Y = 10, where one more unit would earn 6 x 30 - 3 x 5 and cost 20.
    case = brand({}, 30, -5, periods=1)
    priced = at_cost(case, least_demand=np.array([[0], [(165 - 20) / 5]]))
    assert Dual(case).value(priced) == approx(6 * 350 - 100)
    assert Dual(case).value(at_cost(case)) == approx(9 * 50 + 165**2 / 4)
