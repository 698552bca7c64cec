"""Plans whose figures were rounded on their way here."""

import pytest
from pytest import approx

import goodstock

from support import ADVERTISED, by_period, command, one_product


def thirds(**changes):
    """Capacity allows 66 2/3 units a period, and every one of them sells."""
    return one_product((200, 200), demand_sd=0, capacity_use=3, **changes)


def test_a_case_with_no_plan_has_no_feasible_plan():
    case = one_product((200, 500), demand_sd=0, capacity_use=3).replace(min_production=[[66.666667, 0]])
    plan = by_period(production=[66.666667, 133.333333])
    found = goodstock.evaluate(case, plan)
    assert (found.best.status, found.feasible, found.only_rounding) == ("infeasible", False, True)
    assert found.violations["amount"].tolist() == approx([1e-6], rel=1e-6)
    assert found.parts["holding_cost"] == 0
    assert not goodstock.simulate(case, plan, runs=10).feasible


@pytest.mark.parametrize(
    ("made", "over", "rounding"), [(66.67, 0.01, True), (67, 1, True), (66.68, 0.04, False), (68, 4, False)]
)
def test_a_rounded_plan_is_told_by_how_little_it_is_over(made, over, rounding):
    found = goodstock.evaluate(thirds(), by_period(production=[made, made]))
    assert (found.feasible, found.gap, found.to_dict()["only_rounding"]) == (False, None, rounding)
    assert found.violations["amount"].tolist() == approx([over, over])


@pytest.mark.parametrize(("level", "rounding"), [(1.83, True), (1.84, False)])
def test_rounded_advertising_against_its_budgets(level, rounding):
    """At a cost of 30, a budget of 100 allows 1.8257."""
    case = one_product((500,), **ADVERTISED).replace(ad_budget=100, total_ad_budget=100)
    found = goodstock.evaluate(case, by_period(production=[100], advertising=[level]))
    assert found.violations["rounding"].tolist() == [rounding, rounding]


@pytest.mark.parametrize(
    ("made", "code", "words"),
    [
        (67, 3, ["by at most 1.00, which rounding can explain", "only by passing limits"]),
        (66.6667, 0, ["is feasible", "as good as the best", "gap 0.0e+00"]),
    ],
)
def test_a_rounded_plan_is_never_said_to_beat_the_best(tmp_path, made, code, words):
    goodstock.save(thirds(price=2000), tmp_path / "case.json")
    (tmp_path / "plan.csv").write_text(f"product,period,production\nA,1,{made}\nA,2,{made}\n")
    shown = command("evaluate", tmp_path / "case.json", tmp_path / "plan.csv", code=code).stdout
    assert all(word in shown for word in words), shown
    assert "earns -" not in shown
