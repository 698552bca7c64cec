"""The policy for a whole plant and its bound, against an exact dynamic program and against mip."""

import numpy as np
import pytest
from pytest import approx

import goodstock
from benchmarks.plant_policy_bound import best_policy, bounds, tiny_plant
from goodstock.solving.policy import Decision, policy_of
from goodstock.validation.simulating.playing import Player

SOLD = {
    "price": 20, "unit_cost": 5, "holding_cost": 0.3, "backorder_cost": 1, "unmet_demand": "lost", "setup_cost": 15,
    "min_lot": 10, "family": "F", "initial_stock": 12,
}  # fmt: skip


def plant(sd, periods=5, forecast=(), part=(), **settings):
    """A and B share a family on a line. Both take a cooked base, and jars that are bought two periods ahead."""
    products = [
        SOLD | {"product": "A", "base_demand": 20, "demand_sd": 20 * sd},
        SOLD | {"product": "B", "base_demand": 10, "demand_sd": 10 * sd},
        SOLD | {"product": "C", "base_demand": 15, "demand_sd": 15 * sd, "family": "G"},
        {"product": "base", "unit_cost": 1, "holding_cost": 0.4, "setup_cost": 10},
        {"product": "jar", "unit_cost": 0.5, "holding_cost": 0.02, "lead_time": 2, "min_lot": 40, "initial_stock": 70}
        | dict(part),
    ]
    usage = [{"product": name, "resource": "L", "capacity_use": 1, "setup_time": 3} for name in "ABC"]
    tables = {
        "bom": [{"product": name, "component": part, "quantity": 1} for name in "AB" for part in ("base", "jar")],
        "changeovers": [{"family": name, "resource": "L", "setup_time": 8, "setup_cost": 30} for name in "FG"],
        "capacity": [{"period": t + 1, "resource": "L", "capacity": 90} for t in range(periods)],
    } | ({"forecast": list(forecast)} if forecast else {})
    return goodstock.Case.from_tables(
        products=products, usage=usage, settings={"carry_over": True} | settings, **tables
    )


@pytest.fixture(scope="module")
def solved():
    return goodstock.solve(plant(0.3, 3, replan_every=1))


@pytest.mark.parametrize("seed", [2, 13])
def test_no_policy_earns_more_than_the_bound(seed):
    case = tiny_plant(seed)
    found = bounds(case, seed)
    assert len(found) == 4
    assert np.min(found) >= best_policy(case, 12) - 1e-6 > -np.inf


def test_with_little_doubt_the_policy_is_near_the_best_fixed_plan():
    best, result = goodstock.solve(plant(0, 3), "mip"), goodstock.solve(plant(1e-3, 3, replan_every=1))
    assert (best.status, result.method) == ("optimal", "dynamic")
    assert 0.98 * best.profit < result._accounts.profit <= best.profit * (1 + 1e-3) < result.upper_bound


def test_a_firm_order_gets_its_components_and_its_line_whatever_is_sold():
    """The line cannot make the order in one period, and demand takes all that it is let."""
    case = plant(0.3, forecast=[{"product": "A", "period": 4, "firm_orders": 150}], replan_every=2)
    first = goodstock.solve(case)
    player = Player(case, Decision.of(case, first._accounts), policy=policy_of(case, first._policy))
    run = player.play(3 * case.base_demand)
    made, sold = run.plan.production, (run.asked - run.unmet)[0, :4].sum()
    assert run.rough_reviews == 0 and run.unmet[0].sum() > 50
    assert 12 + made[0, :4].sum() - sold >= 150 - 1e-6
    assert (np.cumsum(made[0] + made[1]) <= 70 + np.cumsum(np.append([0, 0], made[4, :3])) + 1e-6).all()


def test_an_edit_costs_nothing_if_it_changes_nothing_and_more_if_it_stops_the_line(solved):
    week = solved.plan.query("period == 1")[["product", "period", "production"]]
    assert goodstock.evaluate(solved.case, week).edit.cost == approx(0, abs=1e-6)
    idle = week.assign(production=week["production"] * (week["product"] == "jar"))
    # At least A's 8 units short lose their margin of 13.5, and at most all that is asked for is lost.
    assert 8 * 13.5 - 70 < goodstock.evaluate(solved.case, idle).edit.cost < 45 * 21


def test_a_start_keeps_its_runs_only_if_the_tolerance_pays_for_them(solved):
    start = solved.plan[["product", "period", "production"]].copy()
    start.loc[(start["period"] == 1) & (start["product"] == "A"), "production"] = 0
    for tolerance, kept in ((1e-6, False), (0.5, True)):
        result = goodstock.solve(solved.case, start=start, tolerance=tolerance)
        assert (result._accounts.plan.production[0, 0] == 0) == kept
        assert any("change for A" in text for text in result.warnings) != kept


def test_an_advertised_component_has_a_plan_and_says_why_it_has_no_bound():
    sold = {"price": 3, "backorder_cost": 1, "base_demand": 5, "ad_response": 2, "ad_cost": 1, "goodwill_decay": 1}
    result = goodstock.solve(plant(0.3, 3, part=sold, replan_every=1))
    assert (result.method, result.upper_bound) == ("dynamic", None)
    assert result._accounts.plan.advertising[4].any()
    assert any("a component is advertised" in text for text in result.warnings)


def test_opening_stock_that_is_sure_to_expire_changes_the_estimate_by_its_waste_cost():
    def profit(doomed):
        product = SOLD | {"product": "A", "base_demand": 10, "demand_sd": 3, "shelf_life": 3, "waste_cost": 1}
        case = goodstock.Case.from_tables(
            products=[
                product | {"initial_stock": 40 + doomed},
                {"product": "jar", "unit_cost": 1, "holding_cost": 0.1},
            ],
            forecast=[{"product": "A", "period": 1, "expiring": 30 + doomed}],
            bom=[{"product": "A", "component": "jar", "quantity": 1}],
            capacity=[{"period": t, "capacity": 100} for t in (1, 2, 3)],
            settings={"replan_every": 1},
        )
        return goodstock.solve(case).profit

    assert profit(100) == approx(profit(0) - 100, abs=2)
