import numpy as np
import pytest
from pytest import approx

import goodstock
from benchmarks.campaign_policy_bound import best_policy, bounds, one_product, tiny_case
from benchmarks.policy_bound import best_by_quadrature
from goodstock import Case
from goodstock.decomposition.dynamic.advertising import Advertising, least_demand
from goodstock.decomposition.dynamic.advertising_bound import ExtraSales, Transfers
from goodstock.decomposition.dynamic.grid import Grid
from goodstock.decomposition.dynamic.products import Products
from goodstock.decomposition.repair import Repair
from goodstock.models.accounts import evaluate_plan
from goodstock.solving.policy import Decision, policy_of
from goodstock.validation.simulating.playing import Player, draw

TV = {"campaign": "tv", "goodwill_decay": 0.5, "ad_cost": 2, "initial_goodwill": 3}
WEB = {"campaign": "web", "goodwill_decay": 0.7, "response": "hill", "half_saturation": 40}
LIFTS = ("tv", "jam", 2), ("tv", "tea", -0.5), ("web", "tea", 40)


def brand(campaigns=(TV, WEB), lifts=LIFTS, settings=None, capacity=400, tables=None, **columns):
    usual = {"unit_cost": 4, "holding_cost": 0.3, "backorder_cost": 3, "base_demand": 50, "demand_sd": 8}
    products = [{"product": name, "price": price} | usual | columns for name, price in (("jam", 10), ("tea", 7))]
    known = {row["campaign"] for row in campaigns}
    lifts = [{"campaign": c, "product": i, "ad_response": lift} for c, i, lift in lifts if c in known]
    given = {"products": products, "capacity": {"period": [1, 2, 3, 4], "capacity": [capacity] * 4}}
    given |= {"campaigns": list(campaigns), "lifts": lifts} if campaigns else {}
    return Case.from_tables(**given | (tables or {}), settings={"replan_every": 1} | (settings or {}))


def extra_sales(case, size=300):
    products = Products(case, least_demand(case))
    grid = Grid.covering(products, np.zeros((2, 5)), np.full(2, 600.0), size)
    transfers = Transfers(products, np.full(case.capacity.shape, 0.5))
    return ExtraSales(transfers, grid), transfers, grid


def paid(extra, i, t, units):
    ends = np.append(0, np.cumsum(extra.spans[i, t])) * extra.step[i]
    return (
        np.diff(np.minimum(np.append(ends, np.inf), np.expand_dims(units, -1))) @ extra.rates[i, t] - extra.charge[i, t]
    )


@pytest.mark.parametrize("campaigns", [[TV], [TV, TV | {"campaign": "web", "ad_cost": 900}], [TV, WEB | {"slope": 2}]])
@pytest.mark.parametrize("settings", [{}, {"total_ad_budget": 90}])
def test_no_advertising_earns_more_than_the_bound_pays_out_for_it(campaigns, settings):
    case = brand(campaigns, settings=settings, setup_cost=30, ad_response=0.4, goodwill_decay=0.3, ad_cost=3)
    (extra, transfers, _), rng, repair = extra_sales(case), np.random.default_rng(0), Repair(case)

    def spare(wanted):
        advertising = Advertising(*repair.spending(wanted[:2], wanted[2:]))
        units = advertising.demand(case) - least_demand(case)
        assert units.min() > -1e-9
        payments = sum(paid(extra, i, t, units[i, t]) for i, t in np.ndindex(case.shape))
        return transfers.value + payments - (case.prices * units).sum() + advertising.spend(case)

    point = np.vstack(transfers.best)
    least = spare(point)
    for step in np.geomspace(4, 0.05, 150):
        trial = np.maximum(point + step * rng.normal(size=point.shape) * (rng.random(point.shape) < 0.3), 0)
        if (found := spare(trial)) < least:
            point, least = trial, found
    assert least > -1e-9
    assert case.campaigns.hill.any() or least < 0.01 * transfers.value


def test_the_values_with_extra_sales_lie_above_those_of_every_sale():
    extra, _, grid = extra_sales(brand([TV], setup_cost=30), 120)
    stocks, rng = grid.stocks(0), np.random.default_rng(1)
    values = np.cumsum(rng.uniform(-2, 9, stocks.shape), axis=1) * grid.step[:, None]
    below, spare = np.full(2, 12.0), np.maximum(extra.rates[:, 1, -1], 1.0)
    found, units = extra.added(1, values, stocks, values[:, 0], below, spare), np.linspace(0, 800, 3001)
    for i in range(2):
        far = [-1e4, *stocks[i], 1e4]
        known = [values[i, 0] - 12e4, *values[i], values[i, -1] + spare[i] * (1e4 - stocks[i, -1])]
        stock = rng.uniform(0, 700, 200)
        best = (np.interp(stock[:, None] - units, far, known) + paid(extra, i, 1, units)).max(axis=1)
        bound = np.interp(stock, stocks[i], found[i]) + spare[i] * np.maximum(stock - stocks[i, -1], 0)
        assert (bound >= best - 1e-9).all()
        assert np.median(bound - best) < 1


@pytest.mark.parametrize(("seed", "setups", "plant"), [(0, True, False), (1, True, True), (0, False, False)])
def test_no_policy_beats_the_bound(seed, setups, plant):
    case = tiny_case(seed, setups, plant)
    assert min(bounds(case, seed)) >= best_policy(case) - 1e-5 > -np.inf


def test_the_bound_is_near_the_best_policy_of_one_product():
    case = one_product(0)
    found, best = bounds(case, 0), best_by_quadrature(case)
    assert best - 2e-5 <= min(found) <= found[0] < 1.03 * best


@pytest.mark.parametrize("columns", [{"lead_time": 1, "initial_stock": 70}, {"setup_cost": 40}])
def test_one_campaign_for_each_product_is_its_own_advertising(columns):
    own = {name: value for name, value in TV.items() if name != "campaign"}
    campaigns, lifts = [own | {"campaign": name} for name in "ab"], (("a", "jam", 2), ("b", "tea", 2))
    usual = {"settings": {"total_ad_budget": 200}, "capacity": 190} | columns
    one, other = (
        goodstock.solve(case) for case in (brand((), ad_response=2, **own, **usual), brand(campaigns, lifts, **usual))
    )
    assert other.method == one.method
    assert (other.profit, other.upper_bound) == approx((one.profit, one.upper_bound), rel=1e-6)
    assert other._accounts.plan.campaigns == approx(one._accounts.plan.advertising, abs=1e-3)


@pytest.mark.parametrize("columns", [{}, {"setup_cost": 40}, {"shelf_life": 2, "unmet_demand": "lost"}])
def test_a_run_carries_each_campaigns_goodwill_and_keeps_the_budget(columns):
    case = brand([TV | {"min_ad_spend": 5}, WEB], settings={"total_ad_budget": 120}, **columns)
    first = goodstock.solve(case)
    player = Player(case, Decision.of(case, first._accounts), policy=first._policy and policy_of(case, first._policy))
    run = player.play(surprises := draw(case, 0, 0))
    accounts = evaluate_plan(case, run.plan)
    assert run.asked - surprises == approx(accounts.demand)
    assert accounts.values["campaign_spend"].sum() == approx(120, rel=1e-5)
    assert accounts.values["campaign_spend"][0].min() >= 5 - 1e-6
    assert first.profit <= first.upper_bound * (1 + 1e-6) < 1.08 * first.profit
    assert "budget" in set(first.campaign_plan["stopped_by"])


@pytest.mark.parametrize("campaign", [TV, WEB | {"campaign": "tv", "slope": 0.6}])
def test_a_campaign_brings_a_limit_on_stock_within_reach(campaign):
    lifts = [("tv", "jam", 60), ("tv", "tea", 60)] if "slope" in campaign else [("tv", "jam", 2), ("tv", "tea", 2)]
    case = brand([campaign], lifts, initial_stock=185, max_stock=100)
    assert goodstock.solve(case).plan["stock"].max() <= 100 + 1e-4
    result = goodstock.solve(brand([campaign | {"max_ad_spend": 2}], lifts, initial_stock=185, max_stock=100))
    assert "limit_out_of_reach" in set(result.notices["code"])


def test_a_negative_lift_brings_a_least_stock_within_reach():
    case = brand([TV], [("tv", "jam", -2), ("tv", "tea", -2)], capacity=90, min_stock=15)
    result = goodstock.solve(case)
    assert result.plan["stock"].min() >= 15 - 1e-4
    assert "limit_out_of_reach" not in set(result.notices["code"])


def test_a_components_set_up_is_spread_over_what_its_parents_take():
    """A jar's lot is over 300, so its set-up adds less than 0.1 to its cost of 1."""
    jam = {"product": "jam", "price": 10, "unit_cost": 4, "holding_cost": 0.3, "backorder_cost": 3, "base_demand": 100}
    jar = {"product": "jar", "unit_cost": 1, "holding_cost": 0.01, "setup_cost": 30, "base_demand": 0, "demand_sd": 0}
    tables = {"products": [jam | {"demand_sd": 8}, jar], "bom": [{"product": "jam", "component": "jar", "quantity": 1}]}
    case = brand([TV], LIFTS[:1], capacity=2000, tables=tables)
    result, proposition_2 = goodstock.solve(case), 2 * 5 * np.array([1.875, 1.75, 1.5, 1]) / 4
    assert result.method == "dynamic"
    assert result._accounts.plan.campaigns[0] == approx(proposition_2, rel=0.02)
    assert result.campaign_plan["marginal_return"].tolist() == approx([1] * 4, rel=1e-3)


@pytest.mark.parametrize("columns", [{}, {"storage_use": 1e-3}])
def test_the_policy_prices_an_edit_of_a_campaigns_spend(columns):
    """Y moves by 4 from its best, which costs w x 4² but for the lots."""
    case = brand([TV], LIFTS[:1], setup_cost=5, **columns)
    result = goodstock.solve(case)
    spend = result.campaign_plan.copy()
    spend.loc[0, "ad_spend"] = 2 * (np.sqrt(spend.loc[0, "ad_spend"] / 2) - 4) ** 2
    plan = result.plan.copy()
    plan.loc[0, "production"] -= 8
    found = goodstock.evaluate(case, {"plan": plan[["product", "period", "production"]], "campaign_plan": spend})
    assert found.edit.cost == approx(32, rel=0.1)
