"""lots with lost sales, the saturating response and linear extensions, against enumeration and against mip."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from benchmarks.lots_features import try_stock_rules, try_tiny_case
from goodstock.decomposition.interior.method import solve_interior
from goodstock.decomposition.lots.method import lot_search
from goodstock.decomposition.lots.plans import FREE
from goodstock.models.accounts import evaluate_plan
from goodstock.solving.watch import Watch
from goodstock.validation.generators.tiny_lots import tiny_case_and_plan

from support import faults, grid, one_product

PLANT = goodstock.generate(2, 4, 1, "setups")


@pytest.mark.parametrize("seed", range(10))
def test_no_prices_or_guess_bound_a_choice_of_set_ups_below_its_best_plan(seed):
    (case, plan), rng = tiny_case_and_plan(seed, varied=True), np.random.default_rng(seed)
    setups = plan.setups & case.setup_products[:, None]
    held = case._with_setups(setups)
    profit = evaluate_plan(held, solve_interior(held, 1e-8, Watch()).plan).profit - case.setup_cost[setups].sum()
    with lot_search(case, 1e-4, Watch()) as search:
        relaxation, root = search._relaxation, search._root
        relaxation.pricing.guess *= rng.uniform(0, 3, case.shape)
        node = replace(root, multipliers=rng.exponential(0.1, len(root.multipliers)))
        node = node.deciding(np.where(root.state == FREE, setups, root.state).astype(np.int8))
        assert relaxation.solve(node, 1e-7, rounds=25).bound >= profit - 1e-8 * abs(profit)


@pytest.mark.parametrize(("seed", "extended"), [(1, False), (4, False), (1, True), (2, True)])
def test_tiny_cases_equal_enumeration_or_mip(seed, extended):
    row = try_tiny_case(seed, extended)
    assert (row["equal"], row["wrong"]) == (True, False)


@pytest.mark.parametrize("seed", [1, 6])
def test_warehouses_ramps_yields_and_purchases_bound_every_choice_of_set_ups(seed):
    row = try_stock_rules(seed)
    assert (row["equal"], row["wrong"]) == (True, False)


def test_scrap_and_purchases_give_the_plan_worked_out_by_hand():
    """A good unit costs 10 to make and 12 to buy. Holding it costs 3, so period 2 buys its 30 and the lot has 170."""

    def extend(model, case):
        model.bought = pyo.Var(model.products, model.periods, bounds=(0, 30))
        for (i, t), bought in model.bought.items():
            model.inflow[i, t].expr += bought
            model.outflow[i, t].expr += 0.2 * model.production[i, t]
            model.period_profit[t].expr -= 12 * bought

    columns = {"price": 20, "unit_cost": 8, "holding_cost": 3, "backorder_cost": 50, "base_demand": 100, "demand_sd": 0}
    result = goodstock.solve(one_product((1e3, 1e3), setup_cost=500, ad_response=0, **columns), "lots", extend=extend)
    assert (result.method, result.status) == ("lots", "optimal")
    assert result.profit == approx(4_000 - 500 - 1_700 - 360 - 210)
    assert grid(result, "production")[0] == approx([170 / 0.8, 0], abs=1e-4)


def test_a_lot_is_made_only_for_the_sales_that_pay_for_it():
    """One lot for 100, 100 and 100 units at margins of 12, 7 and 2 earns 2,100, and a fourth period's would lose 3."""
    columns = {"price": 20, "unit_cost": 8, "holding_cost": 5, "backorder_cost": 0, "base_demand": 100, "demand_sd": 0}
    case = one_product((1e3, 0, 0, 0), setup_cost=500, unmet_demand="lost", **columns)
    result = goodstock.solve(case, "lots")
    assert (result.status, result.profit) == ("optimal", approx(2_100 - 500))
    assert grid(result, "production")[0] == approx([300, 0, 0, 0], abs=1e-5)


def test_a_rule_keeps_auto_with_lots_and_has_its_shadow_price():
    def capped_at(most):
        def extend(model, case):
            model.cap = pyo.Constraint(expr=sum(model.production.values()) <= most)

        return extend

    most = 0.8 * goodstock.solve(PLANT).plan["production"].sum()
    result, more = (
        goodstock.solve(PLANT, extend=capped_at(most)),
        goodstock.solve(PLANT, "mip", extend=capped_at(most + 1)),
    )
    assert (result.method, result.status) == ("lots", "optimal")
    assert result.plan["production"].sum() == approx(most)
    assert result.model.dual[result.model.cap] == approx(more.profit - result.profit, rel=1e-2)
    assert "extension_not_linear" not in {notice.code for notice in result._notices}


def test_variables_of_the_users_may_free_capacity():
    def rent(model, case):
        model.rented = pyo.Var(model.periods, bounds=(0, 50))
        for (_, t), used in model.resource_use.items():
            used.expr -= model.rented[t]
            model.period_profit[t].expr -= 2 * model.rented[t]

    case = PLANT.replace(max_production=0.9 * PLANT.capacity.min() / PLANT.capacity_use.max())
    result = goodstock.solve(case, "lots", extend=rent)
    with_overtime = goodstock.solve(case.replace(overtime_capacity=50, overtime_cost=2), "mip")
    assert result.profit == approx(with_overtime.profit, rel=2e-4)
    assert result.upper_bound >= with_overtime.profit - 1e-3
    assert max(result.variables["rented"].values()) > 1


@pytest.mark.parametrize(
    ("name", "term", "cause"),
    [
        ("demand_lift", lambda m: m.goodwill["P1", 1], "terms added to demand_lift"),
        ("outflow", lambda m: 0.1 * m.stock["P0", 1], "outflow, other than a share of the lot"),
        ("inflow", lambda m: m.own[0] + m.own[1], "several variables in one"),
        ("inflow", lambda m: 1e6 * m.own[0], "whose bounds allow over 4 periods' demand"),
    ],
)
def test_what_lots_cannot_take_is_refused_by_name_and_goes_to_mip(name, term, cause):
    def extend(model, case):
        model.own = pyo.Var(range(2), bounds=(0, 10))
        model.component(name)["P0", 1].expr += term(model)

    assert cause in faults(lambda: goodstock.solve(PLANT, "lots", extend=extend))[0].message
    if name == "demand_lift":
        result = goodstock.solve(PLANT, extend=extend, tolerance=0.5)
        assert result.method == "mip"
        assert f"The lots method does not cover {cause}, so mip took over." in result.warnings
