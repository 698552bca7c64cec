"""One review of a case that is planned anew."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock
from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.models.accounts import evaluate_plan
from goodstock.solving.replan.nearest import nearest_plan
from goodstock.solving.watch import Watch

from support import PRODUCT, by_period, capacities, grid, one_product


def rolling(every=1, capacity=(1e4,) * 9, tables=None, **columns):
    return one_product(capacity, {"settings": {"replan_every": every}} | (tables or {}), **columns)


@pytest.mark.parametrize("lead_time", [0, 2])
@pytest.mark.parametrize(
    ("family", "over"),
    [("normal", lambda n: stats.norm(100 * n, 20 * n**0.5)), ("poisson", lambda n: stats.poisson(100 * n))],
)
def test_the_textbook_base_stock_level(lead_time, family, over):
    result = goodstock.solve(rolling(lead_time=lead_time, distribution=family, initial_stock=50))
    assert 50 + result.plan["production"][0] == approx(over(lead_time + 1).ppf(5 / 6))
    assert (result.status, result.gap) == ("rolling", None)
    assert result.upper_bound == approx(result.profit)
    assert result.plan["firm"].tolist() == [True] + [False] * 8


def test_stock_covers_the_periods_since_the_last_review():
    result = goodstock.solve(rolling(3, lead_time=1, initial_stock=100))
    window = np.array([2, 3, 4, 2, 3, 4, 2])
    assert grid(result, "stock")[0, 1:8] == approx(stats.norm.ppf(5 / 6) * 20 * window**0.5)


def test_a_cumulative_sd_gives_each_period_its_share():
    result = goodstock.solve(
        rolling(1, (1e4,) * 3, {"forecast": by_period(cumulative_sd=[30, 50, 50])}, demand_sd=None)
    )
    assert grid(result, "stock")[0] == approx(stats.norm.ppf(5 / 6) * np.array([30, 40, 0]), abs=1e-4)


def test_the_range_of_bounded_noise_does_not_limit_stock():
    result = goodstock.solve(rolling(1, (400, 0, 0), distribution="uniform"))
    assert result.plan["stock"][0] > 150


@pytest.mark.parametrize(
    ("columns", "capacity", "name", "made"),
    [
        ({"service_level": 0.95, "initial_stock": -200}, (150,) * 4, "service_level", 150),
        ({"min_stock": 80, "initial_stock": -200, "price": 1}, (150,) * 4, "min_stock", 150),
        ({"max_stock": 50, "initial_stock": 400}, (150,) * 4, "max_stock", 0),
        ({"service_level": 0.95, "unmet_demand": "lost", "price": 1}, (90, 150), "service_level", 90),
    ],
)
def test_a_limit_out_of_reach_is_approached_and_named(columns, capacity, name, made):
    result = goodstock.solve(rolling(1, capacity, **columns))
    assert result.status == "rolling"
    assert result.plan["production"][0] == approx(made, abs=1e-3)
    assert any(warning.startswith(f"{name} is out of reach for A") for warning in result.warnings)
    free = goodstock.solve(rolling(1, capacity, **columns | {name: None}))
    assert result.upper_bound == approx(free.upper_bound)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_products_that_share_a_line_miss_by_the_least_in_all():
    case = goodstock.load("paper-fixed").replace(replan_every=1, min_stock=0, initial_stock=-1500)
    result = goodstock.solve(case)
    assert result.capacity["used"][0] == approx(4618, rel=1e-5)
    assert grid(result, "advertising")[:, 0] == approx(0, abs=1e-3)
    assert grid(result, "stock")[:, 2:].min() >= -1e-6


def test_other_limits_still_conflict():
    result = goodstock.solve(rolling(1, (50, 50), min_production=60, min_stock=500))
    assert (result.status, set(result.conflict["limit"])) == ("infeasible", {"capacity", "min_production"})


def test_a_longer_window_tightens_the_bound_on_lost_sales():
    """Zipkin 2008: with a lead time of 2 and a lost sale at 9, no policy costs under 6.09 a period."""

    def bound(periods, lead_time):
        case = rolling(
            1, (1e3,) * periods, price=0, unit_cost=0, backorder_cost=9, base_demand=5, demand_sd=None,
            distribution="poisson", unmet_demand="lost", lead_time=lead_time,
        )  # fmt: skip
        return goodstock.solve(case).upper_bound

    def cost(lead_time):
        return (bound(12, lead_time) - bound(24, lead_time)) / 12

    assert cost(0) * 1.01 < cost(2) <= 6.09


@pytest.mark.parametrize("setup_cost", [0, 1])
@pytest.mark.parametrize(("dear", "cheap"), [(1, 1), (1e10, 1), (1e10, 1e-4), (1, 1e-4)])
@pytest.mark.parametrize("first_capacity", [400, 250])
def test_a_cheap_product_keeps_a_limit_that_it_can_keep(first_capacity, dear, cheap, setup_cost):
    """A and B share a line, and must build up stock for period 2: 400 units in all. C has only itself to blame."""

    def product(name, money, **columns):
        costs = {column: PRODUCT[column] * money for column in ("price", "unit_cost", "holding_cost", "backorder_cost")}
        return PRODUCT | costs | {"product": name, "min_stock": 0, "setup_cost": setup_cost * money} | columns

    case = goodstock.Case.from_tables(
        products=[product("A", dear), product("B", dear), product("C", cheap, capacity_use=0, min_stock=30)],
        capacity=capacities(first_capacity, 0),
        settings={"replan_every": 1},
    )
    plan, must_miss = nearest_plan(case, Advertising.least(case), Watch())
    stock = evaluate_plan(case, plan).stock
    assert must_miss == (first_capacity < 400)
    assert stock[2].min() >= 30 - 1e-6
    assert -np.minimum(stock[:2], 0).sum() == approx(400 - first_capacity, abs=1e-5)
