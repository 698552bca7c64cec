"""A plant that is planned anew: what really happens in it, and the bound on every policy."""

import numpy as np
import pytest
from pytest import approx

import goodstock
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.solving.policy import Decision
from goodstock.validation.simulating.playing import Player
from goodstock.validation.simulating.running import running
from goodstock.validation.simulating.shelf import Shelves

from support import capacities

ITEM = {"price": 10, "unit_cost": 2, "holding_cost": 0.5, "backorder_cost": 4, "base_demand": 10}
PART = {"price": None, "base_demand": None, "backorder_cost": None, "unit_cost": 1, "holding_cost": 0.1}


def plant(products, capacity, settings=(), **tables):
    rows = capacity if isinstance(capacity[0], dict) else capacities(*capacity)
    listed = [{"product": name} | ITEM | columns for name, columns in products.items()]
    settings = {"replan_every": 1, **dict(settings)}
    return goodstock.Case.from_tables(products=listed, capacity=rows, settings=settings, **tables)


def player_of(case):
    return Player(case, Decision.of(case, goodstock.solve(case)._accounts))


def test_following_each_line_costs_what_the_accounts_say():
    case, rng = goodstock.generate(16, 6, 1, family="plant"), np.random.default_rng(0)
    lines, routes = case.lines, case.routes
    for share in np.linspace(0.02, 0.6, 40):
        runs = 400.0 * (rng.random(routes.unit_cost.shape) < share)
        states = [
            [-1, *np.flatnonzero(lines.line == r), *len(routes) + np.flatnonzero(case.changeovers.resource == r)]
            for r in range(len(case.resources))
        ]
        ends = np.array([rng.choice(rng.choice(own, 3), 6) for own in states])
        plan = Plan(routes.by_product(runs), np.zeros(case.shape), by_route=runs, ends_on=ends)
        accounts, (cost, load) = evaluate_plan(case, plan), running(case, plan)
        assert -cost == approx(sum(accounts.parts[f"{name}_cost"] for name in ("production", "setup", "changeover")))
        assert load == approx(accounts.used)


def test_the_oldest_units_go_first_and_the_rest_of_them_expire():
    forecast = [{"product": "A", "period": 1, "expiring": 6}]
    case = plant({"A": {"shelf_life": 3, "initial_stock": 10, "waste_cost": 1}}, (9,) * 5, forecast=forecast)
    shelves, none = Shelves(case), np.zeros(1)
    assert shelves.step(0, none, none, np.array([2.0]), none, none) == approx(20 - 4 - 0.5 * 4)
    shelves.step(1, np.array([7.0]), none, np.array([1.0]), none, none)
    assert shelves.expiring(2)[0] == approx([3, 7, 0])


@pytest.mark.parametrize("setups", [False, True])
def test_with_certain_demand_a_run_earns_what_the_first_review_planned(setups):
    a = {"family": "F", "setup_cost": 6 * setups, "shelf_life": 2, "firm_orders": 2, "initial_stock": 30}
    products = {"A": a, "B": {"family": "F", "setup_cost": 4 * setups}, "jar": PART | {"lead_time": 1}}
    usage = [
        {"product": "A", "resource": "L", "capacity_use": 1},
        {"product": "B", "resource": "L", "capacity_use": 1, "route": "L"},
        {"product": "A", "resource": "store", "storage_use": 1},
    ]
    hours = {"L": 16, "store": 5}
    capacity = [
        {"period": t, "resource": r, "capacity": h, "overtime_capacity": 20 * (r == "store"), "overtime_cost": 0.2}
        for t in (1, 2, 3, 4)
        for r, h in hours.items()
    ]
    tables = {"bom": [{"product": name, "component": "jar", "quantity": 2} for name in "AB"], "usage": usage}
    tables["routes"] = [{"product": "B", "route": "shop", "unit_cost": 7, "lead_time": 2}]
    if setups:
        tables["changeovers"] = [{"family": "F", "resource": "L", "setup_time": 2, "setup_cost": 5}]
    case = plant(products, capacity, {"carry_over": setups}, **tables)
    first = goodstock.solve(case)
    run = Player(case, Decision.of(case, first._accounts)).play(np.zeros(case.shape))
    assert run.profit == approx(first.profit, rel=1e-4) == approx(first.upper_bound, rel=1e-3)
    assert run.waste.sum() == approx(6, abs=1e-4)


def test_a_firm_order_is_kept_from_a_backlog_from_one_review_to_the_next():
    forecast = [{"product": "A", "period": 3, "firm_orders": 6}]
    run = player_of(plant({"A": {"demand_sd": 3}}, (12, 0, 0), forecast=forecast)).play(np.array([[5.0, 0, 0]]))
    assert run.unmet[0] == approx([9, 19, 29], abs=1e-5)
    assert run.profit == approx(120 - 24 - 0.5 * 12 - 4 * 57, abs=1e-4)


def test_the_bound_lets_a_review_take_back_what_was_not_sold():
    """Unsold units of the first period go into B in the second, which the review's own program cannot foresee."""
    a = {"unmet_demand": "lost", "backorder_cost": 0, "holding_cost": 0, "max_production": 0, "initial_stock": 10}
    b = {"unit_cost": 0, "price": 8, "holding_cost": 50, "backorder_cost": 0, "unmet_demand": "lost"}
    forecast = [
        {"product": "A", "period": 1, "base_demand": 5, "demand_sd": 2, "price": 20},
        {"product": "A", "period": 2, "base_demand": 0, "demand_sd": 0, "price": 20},
        {"product": "B", "period": 1, "base_demand": 0},
    ]
    bom = [{"product": "B", "component": "A", "quantity": 1}]
    case = plant({"A": a, "B": b}, (99, 99), forecast=forecast, bom=bom)
    sold = np.minimum(np.random.default_rng(0).normal(5, 2, 400_000), 10)
    result, best = goodstock.solve(case), (20 * sold + 8 * np.minimum(10 - sold, 10)).mean()
    assert result.profit + 5 < best <= result.upper_bound + 0.1 < best + 1


def test_a_full_warehouse_gives_way_and_its_overflow_is_paid_for():
    usage = [{"product": "A", "resource": "store", "storage_use": 1}]
    capacity = [
        {"period": t, "resource": "store", "capacity": 4, "overtime_capacity": 2, "overtime_cost": 3} for t in (1, 2)
    ]
    forecast = [{"product": "A", "period": 2, "base_demand": 1, "demand_sd": 0}]
    case = plant({"A": {"demand_sd": 3, "initial_stock": 14}}, capacity, usage=usage, forecast=forecast)
    run = player_of(case).play(np.array([[-8.0, 0]]))
    assert run.missed[0].tolist() == [False, True]
    assert run.profit == approx(30 - 0.5 * (12 + 11) - 3 * (8 + 7), abs=1e-3)
