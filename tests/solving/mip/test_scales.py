"""Integer models at scales where HiGHS's absolute tolerances would give a false bound, or lose a plan."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from goodstock.validation.generators.tiny_lots import enumerate_setups, tiny_case
from goodstock.validation.proofs.scales import Units

from support import PRODUCT, capacities, grid, one_product

CERTAIN = {"demand_sd": 0}


def whole_units(model, case):
    for made in model.production.values():
        made.domain = pyo.NonNegativeIntegers


@pytest.mark.parametrize(("units", "money"), [(1, 1), (1e3, 1), (1, 1e-8), (1e-3, 1e3)])
def test_a_unit_that_is_worth_less_than_the_dual_tolerance_is_still_made(units, money):
    cheap = {"price": 0.02, "unit_cost": 0.01, "holding_cost": 0.001, "backorder_cost": 0.002}
    dear = {"price": 1000, "unit_cost": 950, "holding_cost": 10, "backorder_cost": 50}
    products = [
        {"product": name, "base_demand": demand * units, **{key: value * money for key, value in terms.items()}}
        for name, demand, terms in (("A", 5e6, cheap), ("B", 1e5, dear))
    ]
    case = goodstock.Case.from_tables(products=products, capacity=capacities(1e8 * units, 1e8 * units))
    result, best = goodstock.solve(case, extend=whole_units), 2 * (5e6 * 0.01 + 1e5 * 50) * units * money
    assert result.status == "optimal"
    assert result.profit == approx(best, rel=1e-7)
    assert result.upper_bound >= best * (1 - 1e-9)


def test_a_product_too_small_for_highs_to_see_is_named():
    products = [PRODUCT | CERTAIN | {"base_demand": 1e9}, PRODUCT | CERTAIN | {"product": "tiny", "base_demand": 2}]
    case = goodstock.Case.from_tables(products=products, capacity=capacities(1e10, 1e10))
    assert any("may be poor for tiny" in warning for warning in goodstock.solve(case, extend=whole_units).warnings)


def test_a_term_that_rises_too_slowly_to_see_is_not_taken_for_rounding():
    def extend(model, case):
        model.z = pyo.Var(bounds=(0, None))
        model.profit.expr += 500 * (1 - pyo.exp(-model.z / 1e13))

    result = goodstock.solve(one_product((150, 150), **CERTAIN), extend=extend)
    assert result.upper_bound is None or result.upper_bound >= 2900 * (1 - 1e-9)


def test_a_free_setup_may_stand_idle():
    def extend(model, case):
        model.batches = pyo.Var(model.production.index_set(), within=pyo.NonNegativeIntegers)
        model.whole = pyo.ConstraintList()
        for cell, made in model.production.items():
            model.whole.add(made == 25 * model.batches[cell])

    terms = {"price": 24, "unit_cost": 9, "backorder_cost": 20, "base_demand": 10, "setup_time": 58}
    result = goodstock.solve(one_product((600, 600), **terms, **CERTAIN), extend=extend)
    assert grid(result, "production")[0] == approx([25, 0], abs=1e-6)
    assert (result.status, result.profit) == ("optimal", approx(20 * 24 - 25 * 9 - 15 - 5))


@pytest.mark.parametrize("capacity", [1e4, 1e12, 1e18])
def test_a_capacity_that_stands_for_no_limit_is_no_big_m(capacity):
    case = one_product((capacity,) * 3, setup_cost=300, max_stock=400, unmet_demand="lost", **CERTAIN)
    result = goodstock.solve(case)
    assert (result.status, result.profit) == ("optimal", approx(300 * 12 - 300 - 200 - 100))


def test_backorders_that_cost_nothing_at_the_margin_are_not_called_rewarded():
    case = goodstock.load(Path(__file__).parent.parent / "cases" / "mip-rewarded.json")
    result = goodstock.solve(case, "mip")
    assert (result.status, result.profit) == ("optimal", approx(723.39, abs=0.08))


@pytest.mark.parametrize("method", ["lots", "mip"])
@pytest.mark.parametrize("use", [1, 0])
def test_a_rule_may_call_for_a_lot_that_dwarfs_demand(use, method):
    def resale(model, case):
        model.contract = pyo.Constraint(expr=model.production["A", 2] <= 5000)
        model.period_profit[2].expr += 10 * model.production["A", 2] - 6000 * model.setup["A", 2]

    case = one_product((1e5, 1e5), base_demand=1, holding_cost=0, setup_cost=5, capacity_use=use, **CERTAIN)
    result = goodstock.solve(case, method, extend=resale)
    best = 2 * 20 - 5 + 5000 * (10 - 8) - 6000 - 5  # The first period's unit waits for the one lot.
    assert (result.status, result.profit) == ("optimal", approx(best))


def test_a_rule_may_book_overtime_on_a_resource_that_nothing_uses():
    def booked(model, case):
        model.overtime[case.resources[0], 1].setlb(1)
        model.cap = pyo.Constraint(expr=model.stock["A", 1] <= 12)

    case = one_product(capacities(9, 9, overtime_capacity=6, overtime_cost=7), setup_cost=5, capacity_use=0, **CERTAIN)
    assert goodstock.solve(case, "lots", extend=booked).profit == approx(2 * (100 * 12 - 5) - 7)


def test_a_lot_that_only_the_big_m_limits_gets_no_bound():
    def extend(model, case):
        model.capacity.deactivate()
        model.profit.expr += 2 * PRODUCT["price"] * sum(model.production.values())

    result = goodstock.solve(one_product((150, 150), setup_cost=300, **CERTAIN), extend=extend)
    assert (result.status, result.upper_bound) == ("feasible", None)
    assert "setup_needed" in result.message


@pytest.mark.parametrize("seed", [0, 5])
def test_setups_in_other_units_equal_enumeration(seed):
    case = tiny_case(seed)
    units = Units.draw(case, np.random.default_rng(seed))
    best = enumerate_setups(case)[0] * units.money
    for method in ("lots", "mip"):
        result = goodstock.solve(units.restate(case), method)
        assert (result.status, result.profit) == ("optimal", approx(best, rel=2e-4))
        assert result.upper_bound >= best - 1e-8 * abs(best)


def slow_margin(whole, start=None):
    """Buying z lets one sell a little more than z, for a gain that approaches 150."""

    def extend(model, case):
        model.z, model.w = pyo.Var(bounds=(0, None), initialize=start), pyo.Var()
        model.sold = pyo.Constraint(expr=model.w <= model.z + 150 * (1 - pyo.exp(-model.z / 1e12)))
        model.y = pyo.Var(within=pyo.Binary if whole else pyo.UnitInterval)
        model.profit.expr += model.w - model.z - model.y

    return goodstock.solve(one_product((150, 150), **CERTAIN), extend=extend)


@pytest.mark.parametrize("whole", [False, True])
def test_a_slow_rise_between_two_large_terms_is_not_taken_for_rounding(whole):
    result = slow_margin(whole)
    assert result.profit >= 2400 - 1e-3
    assert "rises with z" in result.message if result.upper_bound is None else result.upper_bound >= 2550 * (1 - 1e-9)
    assert slow_margin(whole, start=1e13).profit == approx(2550, rel=1e-4)


def test_a_big_m_does_not_set_the_size_of_a_variable_that_other_rows_limit():
    def extend(model, case):
        model.y, model.z = pyo.Var([0, 1], within=pyo.Binary), pyo.Var(bounds=(0, None))
        model.runs = pyo.Constraint([0, 1], rule=lambda m, k: m.production["A", k + 1] <= 150 * m.y[k] + 120)
        model.opened = pyo.Constraint(expr=model.z <= 1e17 * model.y[1])
        model.most = pyo.Constraint(expr=model.z <= 1e8)
        model.room = pyo.Constraint(expr=1.6e-6 * model.z + 174 * model.y[0] + 58 * model.y[1] <= 500)
        model.profit.expr += 1e-5 * model.z + 300 * model.y[0] - 130 * model.y[1]

    result = goodstock.solve(one_product((150, 150), **CERTAIN), extend=extend)
    assert (result.status, result.profit) == ("optimal", approx(2400 + 1000 + 300 - 130))


def test_a_piecewise_term_whose_unused_pieces_leave_no_interior_gets_its_plan():
    points, heights = [0, 61_716, 161_537, 205_113, 322_189], [0, -4000, 3000, -1000, 9985]

    def extend(model, case):
        model.z, model.w = pyo.Var(bounds=(0, points[-1])), pyo.Var()
        model.curve = pyo.Piecewise(model.w, model.z, pw_pts=points, f_rule=heights, pw_constr_type="EQ", pw_repn="MC")
        model.profit.expr += model.w

    result = goodstock.solve(one_product((150, 150), **CERTAIN), extend=extend)
    assert (result.status, result.profit) == ("optimal", approx(2400 + max(heights)))


def test_a_rule_on_large_whole_numbers_is_kept_to_the_unit():
    def extend(model, case):
        model.pairs = pyo.Var(within=pyo.NonNegativeIntegers)
        model.odd = pyo.Constraint(expr=2 * model.pairs == 1_000_000_001)

    assert goodstock.solve(one_product((150, 150), **CERTAIN), extend=extend).profit is None
