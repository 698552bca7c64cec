"""The user's linear rows under algorithm1, subgradient and `relax`. Ipopt gives the optima."""

import re
import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from benchmarks.dual_methods import try_case

EXAMPLES = Path(__file__).parents[2] / "examples"
RULES = ["brand_share", "carbon_cap", "smooth_production", "shared_warehouse"]
SUMS = ["subcontracting", "scrap", "halo"]
CASE = goodstock.example("paper-fixed")


def example(name):
    return EXAMPLES / f"{name}.py"


@cache
def optimum(name):
    return goodstock.solve(CASE, "ipopt", extend=name and example(name)).profit


def assert_brackets(result, name, gap):
    assert result.profit <= optimum(name) * (1 + 1e-7)
    assert result.upper_bound >= optimum(name) * (1 - 1e-9)
    assert result.gap <= gap
    judged = goodstock.evaluate(CASE, result, extend=name and example(name))
    assert judged.feasible
    assert judged.profit == approx(result.profit, rel=1e-9)


@pytest.mark.parametrize("name", RULES + SUMS)
def test_subgradient_closes_the_gap_under_a_linear_extension(name):
    assert_brackets(goodstock.solve(CASE, "subgradient", extend=example(name)), name, 1e-4)


@pytest.mark.parametrize("name", RULES)
def test_algorithm1_comes_within_one_percent(name):
    assert_brackets(goodstock.solve(CASE, "algorithm1", extend=example(name), tolerance=1e-2), name, 1e-2)


def test_algorithm1_takes_resources_overtime_budgets_and_limits():
    exact = goodstock.solve("juice-works", "ipopt")
    result = goodstock.solve("juice-works", "algorithm1", tolerance=1e-2)
    assert result.status == "optimal"
    assert result.profit <= exact.upper_bound
    assert result.upper_bound >= exact.profit


@pytest.mark.parametrize("seed", [0, 1, 42, 63, 72, 1920])
@pytest.mark.slow
def test_random_rules_on_hard_cases(seed):
    row = try_case(seed)
    assert not row["wrong"]
    assert row["loss"] <= 0.01


@pytest.mark.parametrize("name", [None, "smooth_production", *SUMS])
def test_any_prices_give_a_bound_and_the_subgradient_is_the_slope(name):
    relaxation, rng = goodstock.relax(CASE, name and example(name)), np.random.default_rng(0)
    for size in (1e-3, 1, 1e3, 1e30):
        assert relaxation.solve(size * rng.normal(size=len(relaxation.rows))).bound >= optimum(name) * (1 - 1e-9)
    prices, move = rng.uniform(0.1, 0.2, (2, len(relaxation.rows)))
    low, here, high = (relaxation.solve(prices + k * 1e-6 * move) for k in (-1, 0, 1))
    assert (high.value - low.value) / 2e-6 == approx(-here.subgradient @ move, rel=1e-5)


@pytest.mark.parametrize("name", [None, "brand_share", "subcontracting"])
def test_the_volume_algorithm_of_the_gallery(name):
    volume = runpy.run_path(str(EXAMPLES / "algorithms" / "volume.py"))["volume"]
    result = volume(CASE, name and example(name), steps=300)
    assert_brackets(result, name, 1e-3)
    assert result.iterations == len(result.history) == 301


def test_a_plan_that_breaks_a_rule_is_set_aside_and_the_rule_is_named():
    relaxation = goodstock.relax(CASE, example("carbon_cap"))
    relaxation.solve(np.zeros(len(relaxation.rows)))
    assert not relaxation.offer(goodstock.solve(CASE, "ipopt"))
    assert relaxation.offer((0, 0))
    result = relaxation.result()
    assert result.plan["production"].sum() == 0
    assert "broke carbon" in result.warnings[-1]


def test_the_multipliers_of_every_row_are_traced_and_end_at_the_shadow_price():
    rows = goodstock.relax(CASE, example("carbon_cap")).rows
    assert rows.iloc[-1].tolist() == ["carbon", None, "<="]
    result = goodstock.solve(CASE, "algorithm1", extend=example("carbon_cap"))
    last = result.multipliers.query("iteration == iteration.max()")
    assert last["name"].tolist() == rows["name"].tolist()
    exact = goodstock.solve(CASE, "ipopt", extend=example("carbon_cap"))
    assert last["price"].iloc[-1] == approx(exact.model.dual[exact.model.carbon], rel=0.02)


def test_a_step_rule_may_give_a_size_for_each_row():
    def only_carbon(at):
        return np.append(np.zeros(len(at.prices) - 1), 0.01)

    result = goodstock.solve(CASE, extend=example("carbon_cap"), step=only_carbon, max_iterations=3)
    assert set(result.multipliers.query("price != 0")["name"]) == {"carbon"}
    with pytest.raises(goodstock.InputError, match="one for each"):
        goodstock.solve(CASE, extend=example("carbon_cap"), step=lambda at: np.ones(2))


def test_a_step_rule_picks_algorithm1_with_no_word_of_another_method():
    result = goodstock.solve(CASE, extend=example("shared_warehouse"), step=lambda at: 0.01, max_iterations=1)
    assert result.method == "algorithm1"
    assert "extension_not_linear" not in set(result.notices["code"])


def unbounded(m, case):
    m.bought = pyo.Var(within=pyo.NonNegativeReals)
    m.inflow["P1", 1].expr += m.bought


@pytest.mark.parametrize("method", ["algorithm1", "subgradient"])
@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (example("fill_rate"), "not linear (fill_rate[P1]). Use the method ipopt"),
        (example("two_channels"), "not linear (period_spend). Use the method ipopt"),
        (example("whole_batches"), "integer variables (batches[P1,1]). Use the method mip"),
        (unbounded, "no upper bound, stated or implied (bought). Use the method ipopt"),
    ],
)
def test_what_cannot_be_dualised_is_refused_by_name(method, extend, words):
    with pytest.raises(goodstock.InputError, match=re.escape(words)):
        goodstock.solve(CASE, method, extend=extend)


@pytest.mark.parametrize(("prices", "words"), [([1, 2], "shape"), ("x", "not numbers"), (np.full(30, np.nan), "NaN")])
def test_bad_prices_are_refused(prices, words):
    with pytest.raises(goodstock.InputError, match=words):
        goodstock.relax(CASE).solve(prices)


SMALL = goodstock.Case.from_tables(
    products=[
        {"product": name, "price": price, "unit_cost": 8, "holding_cost": 1, "backorder_cost": 5, "base_demand": 100,
         "demand_sd": 10, "capacity_use": use, "ad_response": 3, "ad_cost": 2, "goodwill_decay": 0.4}
        for name, price, use in (("A", 20, 1), ("B", 25, 2))
    ],
    capacity={"period": [1, 2, 3], "capacity": [340] * 3},
    budget={"period": [1], "ad_budget": [100]},
)  # fmt: skip


def buy_in(m, case):
    m.bought = pyo.Var(m.periods, within=pyo.NonNegativeReals)
    m.each = pyo.Constraint(m.periods, rule=lambda m, t: m.bought[t] <= 30)
    m.in_all = pyo.Constraint(expr=sum(m.bought.values()) <= 50)
    m.period_spend[1].expr += 40
    for t in m.periods:
        m.inflow["A", t].expr += m.bought[t]
        m.period_profit[t].expr -= (6 + 2 * t) * m.bought[t]


@cache
def bought_exactly():
    return goodstock.solve(SMALL, "ipopt", extend=buy_in)


def test_rules_on_own_variables_and_budgets_with_added_spend_have_their_shadow_prices():
    exact, prices = bought_exactly().shadow_prices, goodstock.solve(SMALL, "subgradient", extend=buy_in).shadow_prices
    assert min(exact["in_all"], exact["each"][1], exact["ad_budget"][1]) > 0.1
    for name in ("in_all", "each", "ad_budget"):
        assert prices[name] == approx(exact[name], abs=0.03)


def test_the_shadow_price_of_overtime_counts_the_users_terms():
    def subsidy(m, case):
        m.profit.expr += 5 * sum(m.overtime.values())

    case = SMALL.replace(overtime_capacity=10, overtime_cost=2)
    exact, near = (goodstock.solve(case, name, extend=subsidy).shadow_prices for name in ("ipopt", "subgradient"))
    assert near["overtime_capacity"] == approx(exact["overtime_capacity"], abs=0.03)


def test_an_offered_result_brings_its_own_variables():
    relaxation = goodstock.relax(SMALL, buy_in)
    assert relaxation.offer(bought_exactly())
    assert relaxation.lower_bound == approx(bought_exactly().profit)


@pytest.mark.parametrize("most", [1e12, 1e20])
def test_a_huge_bound_excuses_no_broken_rule(most):
    def extend(m, case):
        m.hired = pyo.Var([1, 2], bounds=(0, most))
        m.someone = pyo.Constraint(expr=m.hired[1] + m.hired[2] >= 1)
        m.profit.expr -= 900 * m.hired[1] + 1000 * m.hired[2]

    result = goodstock.solve(SMALL, "algorithm1", extend=extend, max_iterations=1)
    assert result.variables["hired"] == approx({1: 1, 2: 0})


@pytest.mark.parametrize("method", ["ipopt", "algorithm1"])
def test_odd_variables_are_read_as_pyomo_reads_them(method):
    def extend(m, case):
        m.unused, m.dual = pyo.Var(bounds=(5, 1)), pyo.Var(bounds=(0, 1))
        m.dual.fix(4)
        m.cap = pyo.Constraint(expr=m.production["A", 1] <= m.dual)

    result = goodstock.solve(SMALL, method, extend=extend, max_iterations=1 if method == "algorithm1" else None)
    assert result.model.production["A", 1].value == approx(4)


def test_a_term_that_cannot_be_evaluated_is_named():
    def extend(m, case):
        m.gift = pyo.Param(mutable=True)
        m.inflow["A", 1].expr += m.gift

    with pytest.raises(goodstock.InputError, match="gift, a Param that has no value"):
        goodstock.relax(SMALL, extend)


def test_wild_points_and_plans_end_in_no_traceback():
    relaxation, plain = goodstock.relax(SMALL, buy_in), goodstock.relax(SMALL)
    point = relaxation.solve(np.zeros(len(relaxation.rows)))
    assert not relaxation.offer((1e300, 1e300))
    assert relaxation.offer(plain.repair(replace(point, point=None, advertising=0 * point.advertising)))
    for wrong, words in ((np.ones(7), "shape"), (np.nan * point.stock, "NaN")):
        with pytest.raises(goodstock.InputError, match=words):
            relaxation.repair(replace(point, stock=wrong))
    with pytest.raises(goodstock.InputError, match="another model"):
        plain.repair(point)
