"""The prices of an extended model against finite differences, and the capacity that held in it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from benchmarks.routed_cases import awkward_plant
from goodstock.solving.job import Job
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch

from support import ADVERTISED, capacities, one_product

TIGHT, CERTAIN = one_product((60, 70)), one_product((500, 500, 500), demand_sd=0)


def rule(make):
    def extension(by):
        return lambda model, case: model.add_component("mine", pyo.Constraint(expr=make(model, by)))

    return extension


def hired(by):
    def extend(model, case):
        model.hired = pyo.Var(bounds=(0, 10))
        model.mine = pyo.Constraint(expr=model.hired <= 10 + by)
        model.needs = pyo.Constraint(expr=model.production["A", 1] <= 40 + model.hired)
        model.profit.expr -= 2 * model.hired

    return extend


def gain(case, extension, step=0.01):
    profits = [goodstock.solve(case, extend=extension(k * step), tolerance=1e-11).profit for k in range(3)]
    return (4 * profits[1] - 3 * profits[0] - profits[2]) / (2 * step)


@pytest.mark.parametrize(
    ("case", "extension"),
    [
        (TIGHT, rule(lambda m, by: m.production["A", 1] <= 60 + by)),
        (TIGHT, rule(lambda m, by: -2 * sum(m.production.values()) >= -260 - by)),
        (TIGHT, rule(lambda m, by: m.production["A", 1] ** 2 <= 3600 + by)),
        (TIGHT, rule(lambda m, by: m.production["A", 1] <= 50 + by)),
        (CERTAIN, rule(lambda m, by: m.production["A", 2] <= 100 + by)),
        (CERTAIN, rule(lambda m, by: m.production["A", 1] + m.production["A", 2] == 200 + by)),
        (CERTAIN, rule(lambda m, by: m.stock["A", 2] >= -by)),
        (TIGHT, hired),
    ],
    ids=["repeats", "repeats two", "curved", "binds", "at a kink", "equation", "stock", "new variable"],
)
def test_a_users_constraint_is_worth_what_loosening_it_gains(case, extension):
    result = goodstock.solve(case, extend=extension(0))
    assert result.shadow_prices["mine"] == approx(gain(case, extension), abs=2e-3)
    assert not result.warnings


def test_the_limit_that_is_repeated_is_worth_nothing_too():
    result = goodstock.solve(TIGHT, extend=rule(lambda m, by: m.production["A", 1] <= 60)(0))
    assert result.shadow_prices["mine"] == 0
    assert list(result.capacity["shadow_price"]) == approx([0, goodstock.solve(TIGHT).capacity["shadow_price"][1]])


@pytest.mark.parametrize(("case", "how", "value"), [(TIGHT, "setub", 60), (CERTAIN, "fix", 100)])
def test_a_users_bound_or_fixed_variable_gets_its_least_price(case, how, value):
    def extension(by):
        return lambda model, _: getattr(model.production["A", 1], how)(value + by)

    result = goodstock.solve(case, extend=extension(0))
    assert result.shadow_prices["production"]["A", 1] == approx(gain(case, extension), abs=2e-3)
    assert not result.warnings


def test_a_fixed_variable_that_cannot_rise_keeps_the_warning():
    result = goodstock.solve(TIGHT, extend=lambda model, _: model.production["A", 1].fix(60))
    assert "may overstate" in result.warnings[-1]


def test_a_nonlinear_response_gets_least_prices_too():
    case = one_product((60, 60), max_production=60, response="saturating", market_size=50, **ADVERTISED)
    assert goodstock.solve(case).limits.empty


def rewritten(model, case):
    for t in model.periods:
        model.capacity["capacity", t].set_value(model.production["A", t] <= 80)


def replaced(model, case):
    model.del_component("capacity")
    model.capacity = pyo.Constraint(model.periods, rule=lambda m, t: -m.production["A", t] >= -80)


def with_a_shift(model, case):
    model.shift = pyo.Var(bounds=(0, 20))
    for t in model.periods:
        model.capacity["capacity", t].set_value(model.production["A", t] <= 60 + model.shift)


@pytest.mark.parametrize("extend", [rewritten, replaced, with_a_shift])
def test_the_tables_show_the_capacity_that_held(extend):
    result, same = goodstock.solve(TIGHT, extend=extend), goodstock.solve(one_product((80, 80)))
    for column in ("capacity", "used", "overtime", "shadow_price"):
        assert list(result.capacity[column]) == approx(list(same.capacity[column]), abs=1e-5)
    assert list(result.limits["value"]) == approx([80, 80])


def test_capacity_that_is_removed_is_shown_as_unlimited():
    result = goodstock.solve(TIGHT, extend=lambda model, _: model.capacity["capacity", 1].deactivate())
    assert list(result.capacity["capacity"]) == [np.inf, 70]
    assert result.to_dict()["capacity"][0]["capacity"] is None


@pytest.mark.parametrize(
    ("case", "variable", "column"),
    [
        (one_product((500, 500), max_production=50), "production", "max_production"),
        (one_product(capacities(10, 10, overtime_capacity=50, overtime_cost=1)), "overtime", "overtime_capacity"),
    ],
)
def test_a_limit_that_is_widened_is_priced_as_the_users(case, variable, column):
    result = goodstock.solve(case, extend=lambda model, _: model.component(variable).setub(70))
    assert column not in set(result.limits["limit"])
    assert result.shadow_prices[variable] == approx(goodstock.solve(case.replace(**{column: 70})).shadow_prices[column])


@pytest.mark.parametrize(
    ("seed", "name", "period", "side"), [(97, "max_advertising", 7, 1), (155, "min_advertising", 1, -1)]
)
def test_a_limit_on_advertising_beside_a_budget_of_0_or_a_poisson_tail(seed, name, period, side):
    case, step = awkward_plant(seed)[0], 1e-5
    eased = getattr(case, name).copy()
    eased[0, period] += side * step
    before, after = (solve_program(Job(each, Watch()), "interior") for each in (case, case._derive(**{name: eased})))
    prices = solve_program(Job(case, Watch()), "ipopt").shadow_prices
    found = prices.get(name, {}).get((case.products[0], case.periods[period]), 0)
    assert found == approx((after.profit - before.profit) / step, rel=1e-3, abs=1)
