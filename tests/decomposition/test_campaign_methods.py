"""Campaigns in the interior method, Algorithm 1, the hybrid and `relax`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from benchmarks.campaign_cases import large_brands
from benchmarks.interior_plants import faults
from goodstock import Case
from goodstock.decomposition import jit
from goodstock.solving.job import Job
from goodstock.solving.routing import attempts
from goodstock.solving.watch import Watch

TV = {"campaign": "tv", "goodwill_decay": 0.5, "ad_cost": 2}
HILL = {"campaign": "tv", "goodwill_decay": 0.5, "response": "hill", "half_saturation": 40, "slope": 0.7}


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """These cases are tiny, and their kernels are needed nowhere else."""
    monkeypatch.setattr(jit, "JIT_DISABLED", True)


def brand(campaign=TV, lifts=(3, 1), each=(), capacity=(200, 130, 150), **tables):
    usual = {"unit_cost": 4, "holding_cost": 1, "backorder_cost": 3, "base_demand": 50, "demand_sd": 5} | dict(each)
    given = {
        "products": [usual | {"product": "jam", "price": 10}, usual | {"product": "tea", "price": 7}],
        "capacity": {"period": [1, 2, 3], "capacity": capacity},
        "campaigns": [campaign],
        "lifts": {"campaign": "tv", "product": ["jam", "tea"], "ad_response": lifts},
    }
    return Case.from_tables(**given | tables)


def one_campaign_each(case):
    own = {name: getattr(case, name) for name in ("goodwill_decay", "ad_cost", "initial_goodwill")}
    lifts = {"campaign": case.products, "product": case.products, "ad_response": case.ad_response[:, 0]}
    return case.replace(ad_response=0).replace(campaigns={"campaign": case.products} | own, lifts=lifts)


def sales_cap(model, case):
    model.cap = pyo.Constraint(expr=sum(model.demand[i, t] for i in case.products for t in (2, 3)) <= 230)


def making_cap(model, case):
    model.cap = pyo.Constraint(expr=sum(model.production["jam", t] for t in case.periods) <= 170)


STORED = {
    "capacity": {
        "period": [1, 2, 3] * 2,
        "resource": ["line"] * 3 + ["store"] * 3,
        "capacity": [200, 90, 150] + [20] * 3,
    },
    "usage": [
        {"product": name, "resource": resource, use: 1}
        for name in ("jam", "tea")
        for resource, use in (("line", "capacity_use"), ("store", "storage_use"))
    ],
}
CASES = {
    "budget": lambda: brand(settings={"total_ad_budget": 20}),
    "limits on spend": lambda: brand(TV | {"min_ad_spend": 15, "max_ad_spend": 30}),
    "no demand left": lambda: brand(lifts=(10, -8), capacity=[400] * 3, budget=[{"period": 1, "ad_budget": 40}]),
    "hill": lambda: brand(HILL, (60, 20), {"lead_time": 1, "initial_stock": 70}),
    "lost sales": lambda: brand(HILL, (60, -9), {"unmet_demand": "lost", "demand_sd": 0}),
    "storage": lambda: brand().replace(**STORED),
}


@pytest.mark.parametrize(
    ("name", "extend"), [*((name, None) for name in CASES), ("budget", sales_cap), ("hill", making_cap)]
)
def test_interior_agrees_with_ipopt_in_plan_bound_and_prices(name, extend):
    assert faults(CASES[name](), 0, extend) == []


def test_the_marginal_return_is_one_more_than_the_price_of_the_budget():
    low, here, high = (goodstock.solve(brand(settings={"total_ad_budget": b}), "interior") for b in (19.9, 20, 20.1))
    gain = (high.profit - low.profit) / 0.2
    assert here.limits.set_index("limit").loc["total_ad_budget", "shadow_price"] == approx(gain, rel=1e-3)
    assert here.campaign_plan["marginal_return"].tolist() == approx([1 + gain] * 3, rel=1e-3)


def test_a_budget_of_0_is_priced_by_the_slope_of_the_curve_there():
    # The first unit of money brings 1/40 of the greatest lifts in period 1, and half as much in each later one.
    for slope, price in ((1, (60 * 6 + 20 * 3) / 40 * 1.75 - 1), (0.7, np.inf)):
        case = brand(HILL | {"slope": slope}, (60, 20), settings={"total_ad_budget": 0})
        assert goodstock.solve(case, "interior").limits["shadow_price"].tolist() == approx([price])


def test_demand_is_guarded_once_a_plan_has_taken_it_all(monkeypatch):
    monkeypatch.setattr("goodstock.decomposition.interior.kinks._LIKELY", 0.0)
    result = goodstock.solve(brand(lifts=(30, -5), capacity=[1e4] * 3), "interior")
    assert result.status == "optimal"
    assert result.plan.query("product == 'tea'")["demand"].tolist() == approx([0, 0, 0], abs=1e-5)


def test_auto_chooses_interior_for_a_large_case():
    assert attempts(Job(large_brands(100, 26, 4), Watch()), "auto")[0].method.name == "interior"


@pytest.mark.parametrize(
    ("method", "case", "named"),
    [
        ("interior", lambda: brand(HILL | {"slope": 2}), r"slope above 1 \(tv\)"),
        ("interior", lambda: brand(lifts=(3, -1), each={"response": "saturating", "market_size": 9, "ad_response": 1,
         "ad_cost": 1, "goodwill_decay": 1}), r"with a negative lift \(tea\)"),
        ("algorithm1", lambda: brand(HILL), r"Hill curves \(tv\)"),
        ("subgradient", lambda: brand(HILL), r"Hill curves \(tv\)"),
    ],
)  # fmt: skip
def test_what_is_not_taken_is_refused_by_name(method, case, named):
    with pytest.raises(goodstock.InputError, match=named):
        goodstock.solve(case(), method)


def test_one_campaign_for_each_product_follows_the_papers_algorithm_to_the_last_digit():
    case = goodstock.load("paper-fixed")
    papers, ours = (goodstock.solve(each, "algorithm1") for each in (case, one_campaign_each(case)))
    assert ours.status == "optimal"
    for column in ("lower_bound", "upper_bound"):
        assert ours.history[column].tolist() == papers.history[column].tolist()
    assert ours.campaign_plan["ad_spend"].tolist() == papers.plan["ad_spend"].tolist()


def even_pressure(model, case):
    model.even = pyo.Constraint(expr=model.campaign_advertising["tv", 1] <= model.campaign_advertising["tv", 3])


def bought_in(model, case):
    model.bought = pyo.Var(case.periods, bounds=(0, 10))
    for t in case.periods:
        model.inflow["jam", t].expr += model.bought[t]
        model.period_profit[t].expr -= 4.5 * model.bought[t]


@pytest.mark.parametrize(
    ("name", "extend"),
    [("budget", None), ("no demand left", None), ("limits on spend", bought_in), ("budget", even_pressure)],
)
def test_the_dual_methods_bracket_ipopts_optimum(name, extend):
    case = CASES[name]()
    best = goodstock.solve(case, "ipopt", extend=extend).profit
    assert goodstock.solve(case, "subgradient", extend=extend).profit == approx(best, rel=1e-5)
    rough = goodstock.solve(case, "algorithm1", extend=extend, max_iterations=30)
    assert 0.9 * best < rough.profit <= best * (1 + 1e-7) <= rough.upper_bound * (1 + 1e-7)


def test_interior_refuses_a_rule_on_a_campaign_by_name():
    with pytest.raises(goodstock.InputError, match="campaign_advertising"):
        goodstock.solve(brand(), "interior", extend=even_pressure)


def test_a_relaxed_point_has_the_campaigns_advertising_and_a_repaired_plan_keeps_it():
    case = brand(lifts=(3, -1))
    relaxation = goodstock.relax(case)
    assert relaxation.rows.query("name == 'demand_not_negative'")["index"].tolist() == [("tea", t) for t in (1, 2, 3)]
    point = relaxation.solve(np.zeros(len(relaxation.rows)))
    assert point.campaigns[0] == approx((3 * 6 - 3) * np.array([1.75, 1.5, 1]) / 4)
    plan = relaxation.repair(point.blend(point, 0.5))
    assert plan.campaigns == approx(point.campaigns)
    assert relaxation.offer(tuple(plan))
    assert relaxation.lower_bound == approx(plan.profit) == goodstock.evaluate(case, plan).profit


def test_a_repair_of_ones_own_gets_the_campaigns_and_returns_them():
    result = goodstock.solve(brand(), max_iterations=2, repair=lambda case, x, y, campaigns: (60, y, 0 * campaigns + 1))
    assert result.campaign_plan["ad_spend"].tolist() == [2, 2, 2]
    with pytest.raises(goodstock.InputError, match="three arrays"):
        goodstock.solve(brand(), max_iterations=2, repair=lambda case, x, y, campaigns: (x, y))


def test_a_plan_keeps_its_campaigns_when_an_extension_has_its_stock_found_anew():
    def gift(model, case):
        model.inflow["jam", 1].expr += 5

    plan = 60, 0, 1
    plain = goodstock.evaluate(brand().replace(initial_stock={"jam": 5, "tea": 0}), plan)
    assert goodstock.evaluate(brand(), plan, extend=gift).profit == approx(plain.profit)
