"""Shadow prices against finite differences."""

import signal
from functools import cache

import numpy as np
import pytest
from pytest import approx

import goodstock
from goodstock.validation.generators.stress import hard_case

from support import ADVERTISED, by_period, capacities, one_product

EXACT = ["ipopt", "interior"]


@cache
def best_profit(case):
    return goodstock.solve(case, "ipopt", tolerance=1e-11).profit


@cache
def gain(case, name, index, step):
    """Profit gained per unit that one cell of a column moves by `step`, by Richardson's rule. The methods share it."""
    profits = [best_profit(case)]
    for multiple in (1, 2):
        values = np.array(getattr(case, name), dtype=float)
        values[index] += multiple * step
        profits.append(best_profit(case.replace(**{name: values if values.ndim else float(values)})))
    return (4 * profits[1] - 3 * profits[0] - profits[2]) / (2 * abs(step))


def assert_capacity_prices(case, method, step=1e-2):
    prices = goodstock.solve(case, method).capacity["shadow_price"].to_numpy().reshape(-1, len(case.resources)).T
    expected = [gain(case, "capacity", index, step) for index in np.ndindex(case.capacity.shape)]
    assert prices.ravel() == approx(expected, rel=2e-3, abs=0.01)
    return prices


@pytest.mark.parametrize("method", EXACT)
def test_the_papers_example(method):
    prices = assert_capacity_prices(goodstock.load("paper-fixed"), method, 0.5)
    assert prices[0] == approx([0, 0, 2.65, 5.66, 8.05, 9.15, 8.54, 6.30, 3.07, 0], abs=0.006)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    "case",
    [
        one_product((150, 0, 150, 120), **ADVERTISED),
        one_product((0, 0, 0)),
        one_product((100, 100, 100), demand_sd=0),
        one_product((120, 80, 100, 90), demand_sd=0),
        one_product(capacities(80, 100, 80, overtime_capacity=20, overtime_cost=3), demand_sd=0),
        hard_case(3, ["zero_sd", "shutdown"], ["resources", "overtime"]),
    ],
    ids=["shutdown", "no capacity", "exact fit", "built ahead", "overtime used up", "several resources"],
)
def test_where_multipliers_are_not_unique_the_price_is_that_of_one_more_unit(case, method):
    assert_capacity_prices(case, method)


LIMITED = {
    "max_production": (one_product((500,) * 3, max_production=130, **ADVERTISED), 0.01),
    "min_production": (one_product((500,) * 3, min_production=200, **ADVERTISED), -0.01),
    "max_advertising": (one_product((500,) * 3, max_advertising=1, **ADVERTISED), 1e-3),
    "min_advertising": (one_product((500,) * 3, min_advertising=6, **ADVERTISED), -1e-3),
    "max_stock": (one_product((500,) * 3, max_stock=5, **ADVERTISED), 0.01),
    "min_stock": (one_product((500,) * 3, min_stock=70, **ADVERTISED), -0.01),
    "service_level": (one_product((500,) * 3, service_level=0.97), -1e-4),
    "ad_budget": (one_product((500,) * 3, **ADVERTISED).replace(ad_budget=40), 0.01),
    "total_ad_budget": (one_product((500,) * 3, **ADVERTISED).replace(total_ad_budget=100), 0.01),
    "overtime_capacity": (one_product(capacities(50, 50, 50, overtime_capacity=10, overtime_cost=2)), 0.01),
}


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("name", LIMITED)
def test_each_limit_that_binds_is_reported_with_its_price(name, method):
    case, step = LIMITED[name]
    rows = goodstock.solve(case, method).limits.query("limit == @name")
    assert len(rows) > 0
    for row in rows.itertuples():
        index = () if row.period is None else (0, row.period - 1)[-np.ndim(getattr(case, name)) :]
        per = 0.01 if row.per == "percentage point" else 1
        assert row.shadow_price == approx(per * gain(case, name, index, step), rel=2e-3)


def test_two_limits_at_the_same_point_are_each_worth_nothing():
    result = goodstock.solve(one_product((60, 60), max_production=60))
    assert result.limits.empty
    assert (result.capacity["shadow_price"] == 0).all()


def test_the_first_unit_of_a_budget_of_nothing_has_no_finite_price():
    result = goodstock.solve(one_product((500, 500), **ADVERTISED).replace(ad_budget=[0, np.nan]))
    assert result.shadow_prices["ad_budget"] == {1: np.inf}
    assert result.to_dict()["limits"][0]["shadow_price"] is None


def test_constraint_13_says_when_it_binds_and_can_be_lifted():
    case = one_product((300, 0), {"forecast": by_period(base_demand=[100, 150])}, distribution="uniform", demand_sd=60)
    held, lifted = goodstock.solve(case), goodstock.solve(case.replace(stock_within_support=False))
    assert held.plan["stock"][0] == approx(60 * 3**0.5)
    assert any("stock_within_support" in warning for warning in held.warnings)
    assert lifted.profit > held.profit + 1
    assert not lifted.warnings


def test_ctrl_c_while_the_prices_are_settled_keeps_the_plan():
    def interrupt(line, keep):
        if line.startswith("Settling"):
            signal.raise_signal(signal.SIGINT)

    result = goodstock.solve(one_product((100, 100, 100), demand_sd=0), progress=interrupt)
    assert result.status == "optimal"
    assert "may overstate" in result.warnings[-1]
