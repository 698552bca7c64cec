"""The lots method on whole plants."""

from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from benchmarks.exact_plants import verdict
from benchmarks.plant_bounds import bound_of, gain_of_a_single_change, verdicts
from benchmarks.plant_cases import tiny_plant
from benchmarks.plant_reference import best_profit
from goodstock.decomposition.jit import interpreted_if
from goodstock.decomposition.plant.changes import mend
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.program import Program
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.job import Job
from goodstock.solving.plant_lots import plant_head_start
from goodstock.solving.watch import Watch
from tests.support import outside

PRODUCT = {"price": 10, "unit_cost": 2, "holding_cost": 1, "backorder_cost": 0, "unmet_demand": "lost", "family": "F"}


def two_products(periods=3, capacity=100, carry_over=False, **columns):
    """They share a changeover of 25, and each sells 10 a period."""
    return goodstock.Case.from_tables(
        products=[PRODUCT | {"product": name, "base_demand": 10, "setup_cost": 5} | columns for name in "AB"],
        capacity=[{"period": t + 1, "resource": "line", "capacity": capacity} for t in range(periods)],
        changeovers=[{"family": "F", "resource": "line", "setup_time": 0, "setup_cost": 25}],
        settings={"carry_over": carry_over},
    )


def plants_with_setups(seeds):
    cases = {seed: goodstock.Case.from_tables(**tiny_plant(seed)) for seed in seeds}
    return [seed for seed, case in cases.items() if case.is_plant and case.has_setups]


def test_tiny_plants_have_the_optimum_of_enumeration():
    for seed in plants_with_setups(range(8)):
        if (best := best_profit(tables := tiny_plant(seed))) > -inf:
            assert verdict(tables, "lots", best) == "optimal", seed


@pytest.mark.slow
def test_the_bounds_and_the_annealing_of_large_plants_hold_on_tiny_ones():
    with interpreted_if(True):
        said = [one for seed in range(12, 22) for one in verdicts(tiny_plant(seed), effort=20)]
    assert not any(map(str.isupper, said))
    assert said.count("valid bound") >= 8 and "annealed the optimum" in said


@pytest.mark.parametrize("carry_over", [False, True])
def test_no_single_change_gains_after_the_check(carry_over):
    """At first nothing is made in the first period, whose sales are lost."""
    best = Incumbent(Program(two_products(carry_over=carry_over)), 1e-6, Watch())
    best.offer_runs(np.array([[0.0, 10, 10], [0, 20, 0]]))
    assert gain_of_a_single_change(best) > 1
    mend(best)
    assert gain_of_a_single_change(best) <= best.least_gain


def test_a_shadow_price_is_the_gain_from_more_where_a_limit_is_just_met():
    """One unit more of 15 sells at a margin of 8. With 20 all is sold, though a unit less would lose as much."""
    short, enough = (goodstock.solve(two_products(1, capacity)) for capacity in (15, 20))
    assert (short.method, short.profit, enough.profit) == ("lots", approx(85), approx(125))
    assert list(short.limits["shadow_price"]) == [approx(8)]
    assert enough.limits.empty
    assert "prices_hold_setups" in set(short.notices["code"])


@pytest.mark.parametrize(
    ("limit", "value", "step"),
    [("min_lot", 25, -1), ("max_production", 8, 1), ("max_stock", 5, 1), ("min_stock", 3, -1)],
)
def test_shadow_prices_add_up_to_the_finite_difference(limit, value, step):
    result, looser = (goodstock.solve(two_products(2, **{limit: value + s}), tolerance=1e-8) for s in (0, step / 100))
    prices = result.limits.loc[result.limits["limit"] == limit, "shadow_price"]
    assert prices.sum() == approx(100 * (looser.profit - result.profit), abs=1e-5)


def test_a_start_keeps_its_setups_unless_others_gain_more_than_the_tolerance():
    """Making both periods' demand at once saves 35 and holds 20 units, so it earns 265 and not 250."""
    case = two_products(2)
    start = [{"product": name, "period": t, "production": 10} for name in "AB" for t in (1, 2)]
    assert goodstock.solve(case, start=start, tolerance=0.1).profit == approx(250)
    assert goodstock.solve(case, start=start, tolerance=0.01).profit == approx(265)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"time_limit": 0}])
def test_the_tightest_limits_still_give_a_plan_that_sells(limit):
    assert goodstock.solve(two_products(), **limit).profit > 300


def test_an_extension_is_refused_by_name_and_gives_mip_a_head_start():
    """With one set-up a period, one product misses its first period and the changeover is paid twice."""

    def one_setup(model, case):
        model.crew = pyo.Constraint(model.periods, rule=lambda m, t: sum(m.setup[i, t] for i in m.products) <= 1)

    with pytest.raises(goodstock.InputError, match="an extension of a plant"):
        goodstock.solve(two_products(2), "lots", extend=one_setup)
    job = Job(two_products(2), Watch(), one_setup)
    accounts, bound = plant_head_start(job, IpoptRoute(job).prepare(), 1e-4)
    assert accounts.profit == approx(30 * 8 - 10 - 2 * 30) and bound >= 265 - 1e-6


def test_parallel_lines_reach_the_published_optimum_in_the_same_steps_each_time():
    case = goodstock.load(outside("parallel-lines/G51.json"))
    first, second = (goodstock.solve(case, max_iterations=30) for _ in range(2))
    assert first.plan.equals(second.plan) and first.iterations == 30
    assert -61_198 * 1.01 < first.profit <= -61_198 + 1e-6 <= first.upper_bound


def with_a_part(capacity=100, overtime=0, on_the_line="A", **columns):
    """A takes a part that costs 1, and sells 10 a period for 20."""
    sold = {"price": 20, "unit_cost": 2, "holding_cost": 0, "backorder_cost": 4, "base_demand": 10, "setup_cost": 15}
    hours = {"resource": "L", "capacity": capacity, "overtime_capacity": overtime, "overtime_cost": 1}
    return goodstock.Case.from_tables(
        products=[sold | {"product": "A"} | columns, {"product": "part", "unit_cost": 1, "holding_cost": 0.1}],
        bom=[{"product": "A", "component": "part", "quantity": 1}],
        capacity=[hours | {"period": t} for t in (1, 2, 3)],
        usage=[{"product": on_the_line, "resource": "L", "capacity_use": 1}],
    )


def test_rough_prices_allow_for_overtime_far_beyond_demand():
    """Each unit made in overtime and left over earns 6 - 4."""
    assert bound_of(with_a_part(overtime=1e7, salvage_value=6), exact=False) >= 2 * 3e7


def test_rough_prices_allow_for_advertising_far_beyond_capacity():
    """Advertising of 1e6 costs 1e7, and sells 1e6 units of the stock for 20 each."""
    case = with_a_part(initial_stock=1e7, ad_response=1, ad_cost=1e-5, goodwill_decay=1, shelf_life=3)
    assert bound_of(case, exact=False) >= 3 * (2e7 - 1e7)


def test_there_is_no_bound_where_a_lot_comes_to_the_stand_in_for_a_limit():
    """The line can make 1e7 parts a period, and each earns 6 - 3 as a leftover of A."""
    result = goodstock.solve(with_a_part(1e7, on_the_line="part", salvage_value=6), "lots")
    assert result.profit < 3 * 3e7 and (result.status, result.upper_bound) == ("feasible", None)
    assert "max_production" in result.message
