"""Integer variables, against enumeration."""

import pickle
import signal
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from goodstock.report.words import bottleneck
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.job import Job
from goodstock.solving.watch import Watch
from goodstock.validation.generators.stress import hard_case

from support import ADVERTISED, faults, grid, one_product, profit_of

CASE = one_product((330, 250, 330), **ADVERTISED)


def changeovers(cost):
    def extend(model, case):
        first = case.products[0]
        model.on = pyo.Var(case.periods[:3], within=pyo.Binary)
        most = 2 * float(case.capacity.max() + case.overtime_capacity.max()) / case.capacity_use[0, 0]
        model.runs = pyo.Constraint(case.periods[:3], rule=lambda m, t: m.production[first, t] <= most * m.on[t])
        model.profit.expr -= cost * sum(model.on.values())

    return extend


@pytest.mark.parametrize("seed", [1, 3])
def test_binary_choices_equal_enumeration(seed):
    case = hard_case(seed, [], ["overtime", "total_ad_budget"], ["normal", "gamma", "scenarios"])
    cost, profits = 0.4 * case.price[0] * case.base_demand[0, 0], []
    for choice in product((0, 1), repeat=min(3, case.shape[1])):
        most = np.full(case.shape, np.inf)
        most[0, np.flatnonzero(np.array(choice) == 0)] = 0
        profits.append(goodstock.solve(case.replace(max_production=most)).profit - cost * sum(choice))
    result = goodstock.solve(case, extend=changeovers(cost), tolerance=1e-7)
    assert (result.method, result.status) == ("mip", "optimal")
    assert result.profit == approx(max(profits), rel=1e-7)
    assert result.upper_bound >= max(profits) - 1e-8 * abs(max(profits))
    assert set(result.variables["on"].values()) <= {0, 1}


def test_prices_hold_the_integers_fixed_and_say_so():
    result = goodstock.solve(CASE, extend=changeovers(700))
    held = goodstock.solve(CASE.replace(max_production=1e4 * np.array([list(result.variables["on"].values())])))
    assert result.capacity["shadow_price"].max() > 0
    assert result.capacity["shadow_price"].to_numpy() == approx(held.capacity["shadow_price"].to_numpy(), abs=1e-4)
    assert any("hold the integer variables fixed" in warning for warning in result.warnings)


@pytest.mark.parametrize("form", ["SOS2", "CC", "INC"])
def test_a_volume_discount_by_piecewise(form):
    def extend(model, case):
        model.rebate = pyo.Var()
        model.scheme = pyo.Piecewise(
            model.rebate, model.production["A", 1], pw_pts=[0, 250, 330], f_rule=[0, 0, 480], pw_constr_type="EQ",
            pw_repn=form,
        )  # fmt: skip
        model.profit.expr += model.rebate

    case = CASE.replace(max_production=330)
    cheaper = goodstock.solve(case.replace(unit_cost=[[2, 8, 8]], min_production=[[250, 0, 0]])).profit - 6 * 250
    result = goodstock.solve(case, extend=extend, tolerance=1e-7)
    assert result.profit == approx(max(cheaper, goodstock.solve(case).profit), rel=1e-7)


def test_an_ordered_set_of_our_own_variables():
    def extend(model, case):
        model.once = pyo.SOSConstraint(var=model.production, sos=1)

    best = max(goodstock.solve(CASE.replace(max_production=1e4 * np.eye(3)[[t]])).profit for t in range(3))
    assert goodstock.solve(CASE, extend=extend).profit == approx(best, rel=1e-7)


def test_our_own_variables_may_be_made_whole():
    def extend(model, case):
        model.production.domain = pyo.NonNegativeIntegers

    result = goodstock.solve(one_product(), extend=extend, tolerance=1e-8)
    best = max(range(90, 120), key=lambda made: profit_of(result.case, made, 0))
    assert grid(result, "production").tolist() == [[best]]


def test_a_conflict_that_only_the_integers_cause_is_explained():
    def extend(model, case):
        model.batches = pyo.Var(within=pyo.NonNegativeIntegers)
        model.whole = pyo.Constraint(expr=model.production["A", 2] == 300 * model.batches)
        model.harmless = pyo.Constraint(expr=model.production["A", 1] <= 200)

    result = goodstock.solve(CASE.replace(min_production=10), extend=extend)
    assert result.status == "infeasible"
    assert set(result.conflict["limit"]) == {"capacity", "whole", "batches (whole numbers)"}
    assert "with fractions" in result.message


def test_ctrl_c_gives_a_checked_plan_and_a_valid_bound():
    calls = []

    def interrupt(line, keep):
        if "round 2" in line and not calls:
            calls.append(signal.raise_signal(signal.SIGINT))

    case, extend = goodstock.load("paper-fixed"), changeovers(30_000)
    stopped = goodstock.solve(case, extend=extend, tolerance=1e-12, progress=interrupt)
    assert "interrupted" in stopped.message
    assert stopped.profit <= goodstock.solve(case, extend=extend).upper_bound
    assert stopped.upper_bound >= goodstock.solve(case, extend=extend).profit


def test_what_cannot_take_integers_says_so():
    assert "Use the method mip" in faults(lambda: goodstock.solve(CASE, "ipopt", extend=changeovers(1)))[0].message
    bass = CASE.replace(response="bass", market_size=100, ad_response=0.01)
    assert (
        "goodwill_carryover cannot be shown" in faults(lambda: goodstock.solve(bass, extend=changeovers(1)))[0].message
    )


@pytest.mark.parametrize("penalty", [1e7, 1e9])
def test_a_huge_penalty_does_not_drown_the_rest_of_the_profit(penalty):
    def extend(model, case):
        changeovers(700)(model, case)
        model.excess = pyo.Var(bounds=(0, None))
        model.soft = pyo.Constraint(expr=model.production["A", 1] <= 300 + model.excess)
        model.profit.expr -= penalty * model.excess

    hard = goodstock.solve(CASE.replace(max_production=[[300, 1e4, 1e4]]), extend=changeovers(700), tolerance=1e-7)
    result = goodstock.solve(CASE, extend=extend)
    assert (result.status, result.profit) == ("optimal", approx(hard.profit, rel=1e-4))
    assert result.upper_bound >= hard.profit - 1e-6


def careless(model, case):
    model.on = pyo.Var(within=pyo.Binary)
    model.runs = pyo.Constraint(expr=model.production["A", 1] <= 20 + 1e13 * model.on)
    model.few = pyo.Constraint(expr=model.production["A", 2] + 100 * model.on <= 900)
    model.profit.expr -= 100 * model.on


def test_an_m_that_is_too_large_lets_nothing_through_and_is_named():
    result = goodstock.solve(CASE, extend=careless)
    assert result.variables["on"] == 1 or grid(result, "production")[0, 0] <= 20 + 1e-6
    assert result.upper_bound >= goodstock.solve(CASE).profit - 100 - 1e-6
    assert result.status == "optimal" or "factor in runs is too large" in result.message

    layout = IpoptRoute(Job(CASE, Watch(), careless)).prepare()
    point = layout.point(goodstock.solve(CASE)._accounts, np.zeros(len(layout.scale)))
    assert layout.broken(point) == ["runs"]


def test_a_root_of_a_whole_number_that_is_best_at_0():
    def extend(model, case):
        model.stands = pyo.Var(within=pyo.NonNegativeIntegers)
        model.profit.expr += 10 * pyo.sqrt(model.stands) - 30 * model.stands

    result = goodstock.solve(CASE, extend=extend)
    assert (result.status, result.profit) == ("optimal", approx(goodstock.solve(CASE).profit, rel=1e-6))


def test_an_integer_that_earns_without_end_is_named():
    def extend(model, case):
        model.gifts = pyo.Var(within=pyo.Integers)
        model.profit.expr += model.gifts

    result = goodstock.solve(CASE, extend=extend)
    assert (result.status, result.upper_bound) == ("failed", None)
    assert "unbounded, as gifts" in result.message


def test_a_built_model_with_integers_is_solved_and_its_result_pickles():
    model = goodstock.build_model(CASE)
    changeovers(700)(model, CASE)
    result = pickle.loads(pickle.dumps(goodstock.solve(model)))
    assert result.profit == approx(goodstock.solve(CASE, extend=changeovers(700)).profit, rel=1e-6)
    assert result.variables["on"] == {t: model.on[t].value for t in CASE.periods}


def test_replanning_with_integers_has_no_bound():
    result = goodstock.solve(CASE.replace(replan_every=1), extend=changeovers(700))
    assert (result.status, result.method, result.upper_bound) == ("rolling", "mip", None)


def test_capacity_that_holds_back_a_whole_batch_is_not_called_ample():
    def extend(model, case):
        model.batches = pyo.Var(within=pyo.NonNegativeIntegers)
        model.whole = pyo.Constraint(expr=model.production["A", 1] == 50 * model.batches)

    short, ample = (goodstock.solve(one_product((capacity,)), extend=extend) for capacity in (99.5, 100.5))
    assert ample.profit > short.profit + 1
    assert "With the whole numbers as they are" in bottleneck(short)
