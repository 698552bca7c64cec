"""Lead times, lost sales, prices by period and reviews, in the commands that judge plans and methods."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock

from support import ADVERTISED, by_period, command, faults, one_product

FORECAST = {"forecast": by_period(price=[20, 12, 45, 18], receipts=[60, 0, 25, 0])}
WEEKLY = {"settings": {"replan_every": 1}}


def test_a_fixed_plan_with_lead_times_and_prices_earns_what_the_formulas_say():
    case = one_product((120, 90, 80, 0), FORECAST, lead_time=1, initial_stock=30, **ADVERTISED)
    found = goodstock.simulate(case, runs=100_000)
    assert abs(found.mean - found.expected_profit) < 4 * found.standard_error


def test_a_reserve_is_honoured():
    case = one_product((120, 0), {"forecast": by_period(price=[10, 50])}, demand_sd=0, unmet_demand="lost")
    found = goodstock.simulate(case, runs=2)
    assert found.mean == approx(20 * 10 + 100 * 50 - 120 * 8 - 100 - 80 * 5)
    assert (found.fill_rate, *found.service["mean_lost_sales"]) == approx((0.6, 80, 0), abs=1e-6)


def test_the_fill_rate_counts_a_late_unit_once():
    case = one_product((0, 0, 300), demand_sd=0)
    assert goodstock.simulate(case, runs=2).fill_rate == approx(1 / 3)


@pytest.mark.parametrize("tables", [{}, WEEKLY])
def test_only_simulation_judges_a_fixed_plan_for_uncertain_lost_sales(tables):
    case = one_product((999, 999), tables, unmet_demand="lost", distribution="gamma", demand_sd=50, service_level=0.9)
    plan = (np.array([[0, 120]]), 0)
    if tables:  # Under re-planning, its first period can be judged as an edit.
        assert "Only period 1 of the plan is judged" in goodstock.evaluate(case, plan).warnings[0]
    else:
        assert "use simulate" in faults(lambda: goodstock.evaluate(case, plan))[0].message
    found = goodstock.simulate(case, plan, runs=100_000)
    lost = stats.gamma(4, scale=25).expect(lambda demand: demand - 120, lb=120)
    profit = -5 * 100 + 20 * (100 - lost) - 5 * lost - (20 + lost) - 8 * 120
    assert abs(found.mean - profit) < 4 * found.standard_error
    assert found.expected_profit is None
    assert any("not checked" in warning for warning in found.warnings)


def test_a_plan_for_a_re_planned_case_is_judged_as_fixed():
    fixed = one_product((130,) * 4, FORECAST, lead_time=1, **ADVERTISED)
    case = fixed.replace(replan_every=1)
    plan = goodstock.solve(case)
    for judge, figure in ((goodstock.evaluate, "profit"), (goodstock.simulate, "mean")):
        found = judge(case, plan)
        assert getattr(found, figure) == getattr(judge(fixed, plan), figure) < plan.profit
        assert any("judged as fixed" in warning for warning in found.warnings)


@pytest.mark.parametrize("columns", [{"unmet_demand": "lost", "lead_time": 1}, {"min_stock": 200}])
@pytest.mark.usefixtures("no_study_figures")
def test_validate_and_study_check_the_first_review(columns, tmp_path):
    case = one_product((130, 130, 0, 130), FORECAST | WEEKLY, **columns)
    outlook, checked = goodstock.solve(case).profit, goodstock.validate(case)
    assert checked.ok and "first review" in checked.note
    assert checked.results["ipopt"].profit == approx(outlook)
    study = goodstock.study(tmp_path, cases=[case], methods=["ipopt"], heuristics={"own": goodstock.solve}, jobs=1)
    assert study.rows["profit"].tolist() == approx([outlook] * 2)
    assert study.rows["brackets"].all()


def test_what_has_no_formula_is_refused_by_name(tmp_path):
    case = one_product((99, 99), unmet_demand="lost")
    assert "replan_every" in faults(lambda: goodstock.validate(case))[0].message
    assert faults(lambda: goodstock.study(tmp_path, cases={"shop": case}))[0].message.startswith("shop: A fixed plan")


def test_compare_says_that_a_profit_is_an_outlook(tmp_path):
    case = one_product((1e3,) * 4, WEEKLY, unmet_demand="lost")
    shortcuts = goodstock.compare(case).joint_planning.set_index("shortcut")["profit"]
    lost = 20 * stats.norm.pdf(0)  # Each week starts with 100 in stock.
    assert shortcuts["mean_demand"] == approx(4 * (20 * (100 - lost) - 6 * lost) - 8 * (400 - 3 * lost), rel=1e-6)
    goodstock.save(case, path := tmp_path / "case.json")
    assert "outlook" in command("compare", path).stdout
