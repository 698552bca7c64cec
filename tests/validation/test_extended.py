"""The whole harness under an extension."""

import json
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import goodstock
from goodstock.validation.crosscheck import find_problems
from goodstock.validation.rules import Rules

from support import ADVERTISED, ROOT, capacities, command, command_json, grid, one_product, profit_of

CARBON = ROOT / "examples" / "carbon_cap.py"
CASE = one_product([400] * 3, **ADVERTISED)
PLAN = np.array([[130.0, 100, 100]]), 0


def cap(model, case):
    model.cap = pyo.Constraint(expr=sum(model.production.values()) <= 300)


def spoilage(model, case):
    def balance(m, i, t):
        return m.stock[i, t] == (0.5 * m.stock[i, t - 1] if t > 1 else 0) + m.production[i, t] - m.demand[i, t]

    model.del_component("stock_balance")
    model.stock_balance = pyo.Constraint(model.products, model.periods, rule=balance)


def trucks(model, case):
    model.trucks = pyo.Var(model.periods, within=pyo.NonNegativeIntegers, bounds=(0, 3))
    model.carried = pyo.Constraint(model.periods, rule=lambda m, t: m.production["A", t] <= 50 * m.trucks[t])
    model.profit.expr -= 7 * sum(model.trucks.values())


def broken(found):
    return [(row.limit, row.period, pytest.approx(row.amount, abs=1e-5)) for row in found.violations.itertuples()]


@pytest.mark.parametrize("example", ["cash_flow", "discounting", "fill_rate", "line_choice", "two_channels"])
def test_the_best_plan_of_an_example_is_feasible_and_earns_what_solve_said(example):
    tables = goodstock.load("paper-fixed").to_tables()
    short = {name: table[table["period"] <= 3] if "period" in table else table for name, table in tables.items()}
    case = goodstock.Case.from_tables(**short)
    best = goodstock.solve(case, extend=ROOT / "examples" / f"{example}.py")
    found = goodstock.evaluate(case, best)
    assert found.feasible and found.gap <= best.gap + 1e-7
    assert found.profit == pytest.approx(best.profit, rel=1e-7)
    assert sum(found.parts.values()) == pytest.approx(found.profit)
    assert found.variables.keys() == best.variables.keys()


def test_a_broken_rule_is_named_and_rounding_is_told_apart():
    found = goodstock.evaluate(CASE, PLAN, extend=cap)
    assert broken(found) == [("cap", None, 30)] and found.gap is None and not found.only_rounding
    assert found.violations[["allowed", "actual"]].to_numpy().tolist() == [[300, 330]]
    assert goodstock.evaluate(CASE, ([[101, 100, 100]], 0), extend=cap).only_rounding
    assert goodstock.evaluate(CASE, ([[100.0001, 100, 100]], 0), extend=cap).feasible


def test_whole_numbers_are_chosen_for_the_plan():
    found = goodstock.evaluate(CASE, ([[130, 100 + 1e-8, 0]], 0), extend=trucks)
    assert found.feasible and found.variables == {"trucks": {1: 3, 2: 2, 3: 0}}
    assert found.parts["extension"] == pytest.approx(-35)
    assert found.profit == pytest.approx(profit_of(CASE, [130, 100, 0], np.zeros(3)) - 35)
    over = goodstock.evaluate(CASE, ([[200, 60, 0]], 0), extend=trucks)
    assert broken(over) == [("trucks (upper bound)", 1, 1)] and over.variables["trucks"] == {1: 4, 2: 2, 3: 0}


def test_a_bound_takes_the_blame_before_the_equation_that_defines_its_variable():
    def cash(model, case):
        model.cash = pyo.Var(model.periods, within=pyo.NonNegativeReals)
        model.paid = pyo.Constraint(
            model.periods, rule=lambda m, t: m.cash[t] == (m.cash[t - 1] if t > 1 else 200) - m.production["A", t]
        )
        model.production["A", 1].fix(120)

    assert broken(goodstock.evaluate(CASE, PLAN, extend=cash)) == [
        ("production (fixed value)", 1, 10), ("cash (lower bound)", 2, 30), ("cash (lower bound)", 3, 130),
    ]  # fmt: skip


def test_curved_and_whole_variables_together_equal_enumeration():
    def side_business(model, case):
        model.shops = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 9))
        model.effort = pyo.Var(bounds=(0, None))
        model.room = pyo.Constraint(expr=model.effort**2 <= 10 * model.shops + 0.01 * model.production["A", 1])
        model.profit.expr += 30 * pyo.log(1 + model.effort) - 3 * model.shops

    best = max(30 * np.log(1 + np.sqrt(10 * shops + 1.3)) - 3 * shops for shops in range(10))
    assert goodstock.evaluate(CASE, PLAN, extend=side_business).parts["extension"] == pytest.approx(best, abs=1e-4)


def test_limits_that_were_lifted_are_not_held_against_the_plan():
    def lifted(model, case):
        model.capacity["capacity", 1].deactivate()
        model.production["A", 1].setub(140)
        model.total_ad_budget.deactivate()

    case = one_product([90] * 3, {"settings": {"total_ad_budget": 1}}, max_production=95, **ADVERTISED)
    found = goodstock.evaluate(case, ([[150, 100, 80]], 1), extend=lifted)
    assert broken(found) == [("max_production", 2, 5), ("capacity", 2, 10), ("production (upper bound)", 1, 10)]


def test_overtime_is_chosen_under_the_users_rule():
    def little(model, case):
        model.little = pyo.Constraint(expr=sum(model.overtime.values()) <= 25)

    case = one_product(capacities(100, 100, 100, overtime_capacity=50, overtime_cost=2))
    found = goodstock.evaluate(case, PLAN, extend=little)
    assert broken(found) == [("little", None, 5)] and found.parts["overtime_cost"] == pytest.approx(-60)


def test_a_rewritten_balance_gives_the_states_and_is_not_played():
    case = one_product([400] * 3, demand_sd=0, min_stock=10)
    found = goodstock.evaluate(case, PLAN, extend=spoilage)
    assert broken(found) == [("min_stock", 3, 2.5)]
    assert found.parts["holding_cost"] == pytest.approx(-(30 + 15 + 7.5))
    with pytest.raises(goodstock.InputError, match="stock_balance"):
        goodstock.simulate(case, PLAN, extend=spoilage)


def test_simulate_checks_the_rules_and_says_what_it_adds():
    plain, found = (goodstock.simulate(CASE, PLAN, 50, extend=extend) for extend in (None, trucks))
    assert found.mean == pytest.approx(plain.mean - 49) and "-49.00" in found.warnings[-1]
    assert found.expected_profit == pytest.approx(plain.expected_profit - 49)
    assert not goodstock.simulate(CASE, PLAN, 50, extend=cap).feasible
    with pytest.raises(goodstock.InputError, match="replan_every"):
        goodstock.simulate(CASE.replace(replan_every=1), extend=cap)


def test_simulate_plays_the_demand_of_a_second_channel():
    best = goodstock.solve("paper-fixed", extend=ROOT / "examples" / "two_channels.py")
    found = goodstock.simulate("paper-fixed", best, 4_000)
    assert abs(found.mean - best.profit) < 4 * found.standard_error


def test_a_saved_plan_says_that_it_had_an_extension(tmp_path):
    best, plain = goodstock.solve("paper-fixed", extend=CARBON), goodstock.solve("paper-fixed")
    for name in ("plan.json", "plan.xlsx", "plan"):
        goodstock.save(best, tmp_path / name)
        assert "(carbon_cap.py)" in goodstock.simulate("paper-fixed", tmp_path / name, 2).warnings[-1]
        goodstock.save(plain, tmp_path / name)
        assert goodstock.simulate("paper-fixed", tmp_path / name, 2).warnings == plain.case.warnings
    goodstock.save(best, tmp_path / "plan.json")
    found = command_json("evaluate", "paper-fixed", tmp_path / "plan.json", "--extend", CARBON)
    assert found["gap"] < 1e-6 and "extension" not in found["warnings"][-1]
    assert "carbon" in command("evaluate", "paper-fixed", tmp_path / "plan", "--extend", CARBON, code=3).stdout


def test_a_result_of_a_changed_model_is_not_silently_judged_as_plain():
    model = goodstock.build_model(CASE)
    cap(model, CASE)
    assert "a changed model" in goodstock.evaluate(CASE, goodstock.solve(model)).warnings[0]


def test_validate_rechecks_the_rules():
    assert command_json("validate", "paper-fixed", "--extend", CARBON)["ok"]
    check = goodstock.validate(CASE, extend=trucks)
    assert check.ok and list(check.results) == ["mip"] and "trucks" in check.skipped["ipopt"]
    assert "breaks cap" in find_problems(CASE, {"ipopt": goodstock.solve(CASE)}, Rules(CASE, cap))[0]
    boastful = replace(check.results["mip"], profit=check.results["mip"].profit + 1)
    assert "reports a profit" in find_problems(CASE, {"mip": boastful}, Rules(CASE, trucks))[0]


def test_compare_extends_the_cases_and_their_shortcuts():
    capped = goodstock.solve(CASE, extend=cap)
    found = goodstock.compare({"plain": CASE, "capped": capped})
    assert found.table["profit"].tolist() == pytest.approx([goodstock.solve(CASE).profit, capped.profit])
    assert found.inputs[["input", "value"]].to_numpy().tolist() == [["extension", "cap"]]
    certain = goodstock.solve(CASE.replace(demand_sd=0), extend=cap)
    expected = profit_of(CASE, grid(certain, "production"), grid(certain, "advertising"))
    assert found.joint_planning["profit"].tolist()[2:] == pytest.approx([capped.profit, expected])


@pytest.mark.usefixtures("no_study_figures")
def test_a_study_judges_heuristics_by_the_extension(tmp_path):
    heuristics = {"level": lambda case: (100, 0), "greedy": lambda case: (500 / 3, 0)}
    options = {"cases": [CASE], "heuristics": heuristics, "jobs": 1}
    rows = goodstock.study(tmp_path, extend=trucks, **options).rows.set_index("method")
    assert rows["status"].to_dict() == {"mip": "optimal", "level": "feasible", "greedy": "infeasible"}
    profit = profit_of(CASE, [100] * 3, np.zeros(3)) - 42
    assert rows.loc["level", "loss"] == pytest.approx(rows.loc["mip", "profit"] / profit - 1)
    for other in (None, cap):
        with pytest.raises(goodstock.InputError, match="differs in extension"):
            goodstock.study(tmp_path, extend=other, **options)


@pytest.mark.usefixtures("no_study_figures")
@pytest.mark.slow
def test_a_file_and_its_neighbour_reach_the_workers_and_an_edit_is_another_study(tmp_path):
    (tmp_path / "neighbour_of_rule.py").write_text("def made(model):\n    return sum(model.production.values())\n")
    text = (
        "import pyomo.environ as pyo\nfrom neighbour_of_rule import made\nCAPS = {'all': 50}\n"
        "def extend(model, case):\n    model.cap = pyo.Constraint(rule=lambda m: made(m) <= CAPS['all'])\n"
    )
    (file := tmp_path / "rule.py").write_text(text)
    line = ["study", "--out", tmp_path / "study", "--sizes", "2x2", "--instances", 1, "--jobs", 2, "--extend", file]
    assert command_json(*line, "--methods", "ipopt")["failed"] == 0
    row = json.loads((tmp_path / "study" / "journal.jsonl").read_text())["rows"][0]
    assert row["profit"] == pytest.approx(goodstock.solve(goodstock.generate(2, 2), extend=file).profit)
    file.write_text(text.replace("50", "60"))
    assert "differs in extension" in command(*line, "--methods", "ipopt", code=2).stderr
