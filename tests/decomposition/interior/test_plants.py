"""Routes and storage in the interior method, its bound and its shadow prices."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats

import goodstock
from benchmarks.interior_plants import faults
from benchmarks.routed_cases import awkward_plant, large_plant
from goodstock.decomposition.interior.iterate import Iterate, Settings
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.start import find_start
from goodstock.decomposition.repair import Repair
from goodstock.solving.job import Job
from goodstock.solving.routing import attempts
from goodstock.solving.watch import Watch


def plant(room=1000, **product):
    """Two periods. The line makes 10 units in each at 2, and up to 4 more can be bought at 5, a period ahead."""
    row = {"product": "A", "price": 20, "unit_cost": 2, "holding_cost": 1, "backorder_cost": 1}
    return goodstock.Case.from_tables(
        products=[row | product],
        forecast={"product": "A", "period": [1, 2], "base_demand": [2, 30]},
        capacity={"period": [1, 2, 1, 2], "resource": ["line"] * 2 + ["store"] * 2, "capacity": [10, 10, room, room]},
        usage=[
            {"product": "A", "resource": "line", "capacity_use": 1},
            {"product": "A", "resource": "store", "storage_use": 2},
        ],
        routes=[{"product": "A", "route": "shop", "unit_cost": 5, "lead_time": 1, "max_production": 4}],
    )


def prices(result):
    limits = result.limits.fillna({"resource": ""})
    return {(row.limit, row.resource, row.period): row.shadow_price for row in limits.itertuples()}


def test_a_full_warehouse_and_a_capped_supplier_have_the_prices_that_arithmetic_gives():
    # A unit more for the second period earns 20, and saves 1 of backorder cost.
    result = goodstock.solve(plant(room=6), "interior")
    assert result.status == "optimal"
    assert result.profit == approx(20 * 19 - 2 * 15 - 5 * 4 - 3 - 13)
    expected = {("capacity", "line", 2): 19, ("capacity", "store", 1): (21 - 2 - 1) / 2, ("max_production", "", 1): 16}
    assert prices(result) == approx(expected)


def test_a_limit_on_the_total_holds_routes_that_arrive_in_different_periods():
    # The first period's 11 are 10 from the line, at 2 and 1 to hold, and one that is bought.
    result = goodstock.solve(plant(max_production=11), "interior")
    assert result.status == "optimal"
    assert result.profit == approx(20 * 21 - 2 * 20 - 5 - 8 - 11)
    expected = {("capacity", "line", 1): 2, ("capacity", "line", 2): 19, ("max_production", "", 1): 16}
    assert prices(result) == approx(expected)


@pytest.mark.parametrize("unmet_demand", ["backorder", "lost"])
def test_overflow_storage_adds_to_the_newsvendors_holding_cost(unmet_demand):
    product = {"product": "A", "price": 10, "unit_cost": 2, "holding_cost": 1, "backorder_cost": 0}
    case = goodstock.Case.from_tables(
        products=[product | {"base_demand": 100, "demand_sd": 20, "unmet_demand": unmet_demand}],
        capacity=[{"period": 1, "resource": "store", "capacity": 0, "overtime_capacity": 500, "overtime_cost": 3}],
        usage=[{"product": "A", "resource": "store", "storage_use": 0.5}],
    )
    result = goodstock.solve(case, "interior")
    assert result.status == "optimal"
    assert result.plan["production"][0] == approx(stats.norm(100, 20).ppf(8 / (11 + 1.5)), rel=1e-5)


@pytest.mark.parametrize("seed", [0, 2, 9])
def test_awkward_plants_agree_with_ipopt_and_no_multipliers_give_a_false_bound(seed):
    assert faults(awkward_plant(seed)[0], seed) == []


def test_the_schur_complement_is_how_lines_and_warehouses_answer_to_each_price():
    case = large_plant(5, 4, seed=1, lines=2).replace(ad_budget=500)
    assert case.has_routes
    with ThreadPoolExecutor(1) as pool:
        at = Iterate(case, find_start(case, Repair(case)), pool, Settings(0.2, 0, 0, 9), Kinks(case))
    shape = at.shared.shape
    for part in at.team.items:
        matrix, still = np.zeros((shape[0], shape[0], shape[1], shape[1])), np.zeros(shape)
        part.factor(at.shared.multipliers, np.zeros(shape), np.zeros(3), matrix, still)
        for row, period in np.ndindex(shape):
            dual_step = np.zeros(shape)
            dual_step[row, period] = 1
            part.solve(False, dual_step, moved := np.zeros(shape))
            assert matrix[row, :, period, period:] == approx((still - moved)[:, period:], rel=1e-7, abs=1e-11)


def test_auto_chooses_interior_for_a_large_plant():
    assert attempts(Job(large_plant(100, 26), Watch()), "auto")[0].method.name == "interior"


@pytest.mark.parametrize(
    ("method", "changes", "named"),
    [
        ("interior", {"firm_orders": 1}, "firm_orders"),
        ("interior", {"response": "saturating", "market_size": 9, "ad_response": 1, "ad_cost": 1, "goodwill_decay": 1},
         "saturating response with routes or storage"),
        ("subgradient", {}, "routes"),
        ("algorithm1", {}, "routes"),
    ],
)  # fmt: skip
def test_what_is_not_taken_is_refused_by_name(method, changes, named):
    with pytest.raises(goodstock.InputError, match=named):
        goodstock.solve(plant(**changes), method)


def test_a_rule_on_production_holds_the_total_over_routes():
    def extend(model, case):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.cap = pyo.Constraint(expr=2 * model.production["A", 1] <= 22)

    # As with a max_production of 11, where one more unit is worth 16.
    result = goodstock.solve(plant(), "interior", extend=extend)
    model = result.model
    assert result.status == "optimal"
    assert result.profit == approx(20 * 21 - 2 * 20 - 5 - 8 - 11)
    assert [model.dual[row] for row in (model.cap, model.route_total["A", 1])] == approx([8, -16])


def test_a_rule_on_one_route_is_refused_by_name():
    def as_row(model, case):
        model.cap = pyo.Constraint(expr=model.route_production["A", "shop", 1] <= 2)

    def as_bound(model, case):
        model.route_production["A", "shop", 1].setub(2)

    for extend in (as_row, as_bound):
        with pytest.raises(goodstock.InputError, match="on route_production"):
            goodstock.solve(plant(), "interior", extend=extend)
