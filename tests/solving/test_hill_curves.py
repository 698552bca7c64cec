"""Hill curves by ipopt and mip: plans and bounds against a grid search, and prices against finite differences."""

import numpy as np
import pytest
from pytest import approx

import goodstock
from benchmarks.hill_curves import tiny_brand, verdict
from goodstock import Case
from goodstock.models.program.build import build_model
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.translate import translate
from goodstock.solving.proof.envelope import Envelope

JAM = {"product": "jam", "price": 10, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 3, "base_demand": 50}
TV = {"campaign": "tv", "goodwill_decay": 0.5, "response": "hill", "half_saturation": 40}


def brand(*rows, periods=3, lift=60, **tables):
    capacity = {"period": list(range(1, periods + 1)), "capacity": [1e4] * periods}
    lifts = [{"campaign": "tv", "product": "jam", "ad_response": lift}]
    return Case.from_tables(products=[JAM], capacity=capacity, campaigns=list(rows), lifts=lifts, **tables)


@pytest.mark.parametrize(("seed", "setups"), [(0, False), (3, False), (38, False), (4, True), (6, True)])
def test_plan_and_bound_agree_with_a_grid_search(seed, setups):
    assert verdict(seed, setups)[0] in ("proven", "as good, but not proven")


@pytest.mark.parametrize("seed", range(12))
def test_no_line_of_the_envelope_cuts_off_a_plan(seed):
    tables, rng = tiny_brand(seed), np.random.default_rng(seed)
    model = build_model(case := Case.from_tables(**tables))
    layout, (campaign,) = Layout(model, translate(model)), tables["campaigns"]
    if (envelope := Envelope.of(layout)) is None:
        assert case.total_ad_budget == 0
        return
    rows, high = envelope.first_rows(len(layout.scale))
    point, half = np.zeros(len(layout.scale)), campaign["half_saturation"]
    for _ in range(200):
        spend = np.minimum(half * rng.lognormal(0, 2, (1, 3)) * (rng.random(3) < 0.7), campaign["max_ad_spend"])
        adstock = case.campaigns.goodwill(spend * min(1, case.total_ad_budget / max(spend.sum(), 1e-300)))
        layout.grid(point, "campaign_goodwill")[:] = adstock
        layout.grid(point, "campaign_effect")[:] = 1 - 1 / (1 + (adstock / half) ** campaign["slope"])
        assert (rows @ point <= high + 1e-12).all()


def test_a_vertical_curve_that_loses_money_is_proven_to_get_nothing():
    result = goodstock.solve(brand(TV | {"slope": 0.4}, lift=-20), "ipopt")
    assert (result.status, result.profit) == ("optimal", approx(3 * 50 * 6))


def test_a_small_budget_goes_in_pulses_on_an_s_curve():
    """Spread evenly it would bring almost nothing. Three pulses of 60 are better than two of 90 or four of 45."""
    case = brand(TV | {"slope": 4, "goodwill_decay": 1}, periods=8, settings={"total_ad_budget": 180})
    result = goodstock.solve(case, "ipopt")
    assert sorted(result.campaign_plan["ad_spend"]) == approx([0] * 5 + [60] * 3, abs=1e-3)
    # The envelope's slope is that of the chord to where the curve is at 3/4.
    assert result.upper_bound == approx(8 * 300 + 180 * (360 * 0.75 / (40 * 3**0.25) - 1))
    assert result.status == "locally_optimal" and "S-shaped curve (tv)" in result.message


@pytest.mark.parametrize(("slope", "price"), [(0.5, np.inf), (1, 360 * 1.75 / 40 - 1), (2, None)])
def test_the_price_of_a_budget_or_a_limit_of_0(slope, price):
    closed = goodstock.solve(brand(TV | {"slope": slope}, settings={"total_ad_budget": 0}), "ipopt")
    assert (closed.status, closed.shadow_prices.get("total_ad_budget")) == ("optimal", approx(price))
    off = goodstock.solve(brand(TV | {"slope": slope, "max_ad_spend": 0}), "ipopt")
    assert off.shadow_prices.get("max_ad_spend", {}).get(("tv", 1)) == approx(price)


def test_a_budget_that_least_spends_use_up_is_priced():
    rows = TV | {"min_ad_spend": 5}, {"campaign": "radio", "goodwill_decay": 1, "min_ad_spend": 1}
    spent, more = (goodstock.solve(brand(*rows, settings={"total_ad_budget": 18 + x}), "ipopt") for x in (0, 0.01))
    assert spent.status == "optimal"
    assert spent.shadow_prices["total_ad_budget"] == approx((more.profit - spent.profit) / 0.01, rel=1e-3)


def test_a_steep_s_curve_with_no_spend_is_stopped_by_its_shape():
    result = goodstock.solve(brand(TV | {"half_saturation": 1000, "slope": 6}, periods=1), "ipopt")
    assert result.campaign_plan["stopped_by"].tolist() == ["s_curve"]
