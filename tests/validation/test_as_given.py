"""A plan is judged at the values that it gives for an extension's variables, and its runs are profits in money."""

import json
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats

import goodstock

from support import PRODUCT, ROOT, command_json, faults, one_product

CERTAIN = one_product([400] * 2, demand_sd=0, min_stock=0)
UNCERTAIN = one_product([400] * 2)
PLAN = np.array([[130.0, 100]]), 0


def pricing(model, case):
    """Demand is 300 - 10 p and a unit costs 8, so the best price is 19, for a profit of 1,210 a period."""
    model.charged = pyo.Var(model.products, model.periods, bounds=(10, 28), initialize=20)
    model.del_component("demand_response")
    model.demand_response = pyo.Constraint(
        model.products, model.periods, rule=lambda m, i, t: m.demand[i, t] == 300 - 10 * m.charged[i, t]
    )
    model.profit.expr += sum((price - 20) * (300 - 10 * price) for price in model.charged.values())


def at_a_fixed_price(case):
    """Makes 80 and charges 25, which sells 50."""

    def fixed(model, case):
        pricing(model, case)
        model.charged.fix(25)
        model.production.fix(80)

    return goodstock.solve(case, extend=fixed)


#: Sales less production and holding: at the price of 25, and at the price of 22 that sells all that is made.
AS_GIVEN, AS_CHOSEN = 2 * (25 * 50 - 8 * 80) - 30 - 60, 2 * (22 * 80 - 8 * 80)


def trucks(model, case):
    model.trucks = pyo.Var(model.periods, within=pyo.NonNegativeIntegers, bounds=(0, 4))
    model.total = pyo.Var(bounds=(0, None))
    model.rate = pyo.Var()
    model.rate.fix(7)
    model.carried = pyo.Constraint(model.periods, rule=lambda m, t: sum(m.production[:, t]) <= 50 * m.trucks[t])
    model.counted = pyo.Constraint(expr=model.total >= sum(model.trucks.values()))
    model.profit.expr -= model.rate * model.total


@pytest.fixture(scope="module")
def heuristic():
    return at_a_fixed_price(CERTAIN)


def test_a_result_is_judged_at_its_own_price(heuristic):
    found = goodstock.evaluate(CERTAIN, heuristic, extend=pricing)
    assert (found.profit, found.best_profit) == approx((AS_GIVEN, 2420), abs=1e-3)
    assert (found.feasible, found.chosen, found.warnings) == (True, (), CERTAIN.warnings)
    assert goodstock.simulate(CERTAIN, heuristic, 2, extend=pricing).mean == approx(AS_GIVEN, abs=1e-3)


def test_a_price_that_was_chosen_for_the_plan_is_named(heuristic):
    found = goodstock.evaluate(CERTAIN, heuristic.plan, extend=pricing)
    assert found.profit > AS_CHOSEN - 1e-3 and found.to_dict()["chosen"] == ["charged"]
    for warnings in (found.warnings, goodstock.simulate(CERTAIN, heuristic.plan, 2, extend=pricing).warnings):
        assert any("were chosen for it" in warning and "charged" in warning for warning in warnings)


def test_demand_that_no_equation_defines_is_named_as_chosen():
    def any_demand(model, case):
        model.del_component("demand_response")
        model.market = pyo.Constraint(model.periods, rule=lambda m, t: m.demand["A", t] <= 90)

    assert goodstock.evaluate(CERTAIN, PLAN, extend=any_demand).chosen == ("demand",)


@pytest.mark.usefixtures("no_study_figures")
def test_a_study_takes_a_heuristics_own_price(tmp_path):
    heuristics = {"result": at_a_fixed_price, "table": lambda case: at_a_fixed_price(case).plan}

    def run():
        return goodstock.study(tmp_path, cases=[CERTAIN], methods=[], extend=pricing, heuristics=heuristics, jobs=1)

    rows = (study := run()).rows.set_index("method")
    assert rows.loc["result", "loss"] == approx(2420 / AS_GIVEN - 1, rel=1e-5)
    assert rows["chosen"].tolist() == [None, None, "charged"] and study.table["chosen"].tolist() == [0, 0, 1]

    record = json.loads((tmp_path / "journal.jsonl").read_text())
    record["rows"] = [{key: row[key] for key in row if key != "chosen"} for row in record["rows"]]
    (tmp_path / "journal.jsonl").write_text(json.dumps(record) + "\n")
    assert run().table["chosen"].tolist() == [0, 1, 1]


@pytest.mark.parametrize("name", ["plan.json", "plan.xlsx", "plan"])
def test_a_saved_plan_carries_its_values_whatever_its_labels(name, tmp_path):
    def shelves(model, case):
        model.shelf = pyo.Var(model.products, model.periods, bounds=(0, 9))
        model.spare = pyo.Var(model.products, bounds=(0, 9))
        model.total = pyo.Var(bounds=(-9, 9))
        model.profit.expr -= sum(model.shelf.values()) + sum(model.spare.values()) + model.total

    products = ["007", "=A, large", "NA", "Total", "crème"]
    case = goodstock.Case.from_tables(
        products=[PRODUCT | {"product": product} for product in products],
        capacity=[{"period": period, "capacity": 1e4} for period in ("2027-01-04", "2027-01-11")],
    )
    best, rng = goodstock.solve(case, extend=shelves), np.random.default_rng(0)
    values = {key: {index: rng.uniform(0, 9) for index in best.variables[key]} for key in ("shelf", "spare")}
    goodstock.save(replace(best, variables=values | {"total": -1.234}), tmp_path / name)
    found = goodstock.evaluate(case, tmp_path / name, extend=shelves)
    assert found.chosen == ()
    assert found.parts["extension"] == approx(1.234 - sum(sum(part.values()) for part in values.values()))


def test_given_values_are_checked_against_the_rules_and_the_rest_are_chosen():
    best = goodstock.solve(CERTAIN, extend=trucks)

    def judged(**variables):
        found = goodstock.evaluate(CERTAIN, replace(best, variables=variables))
        return found, [(row.limit, row.period, approx(row.amount, abs=1e-4)) for row in found.violations.itertuples()]

    found, broken = judged(trucks={1: 4}, lorries=3)
    assert (broken, found.chosen, found.parts["extension"]) == ([], ("total", "trucks"), approx(-42))
    assert "lorries" in found.warnings[-1]
    found, broken = judged(trucks={1: 1, 2: 5}, total=6)
    assert broken == [("carried", 1, 50), ("trucks (upper bound)", 2, 1)] and "only the table" in found.warnings[-1]
    assert judged(trucks={1: 2.25}, rate=1)[1] == [("trucks (whole number)", 1, 0.25), ("rate (fixed value)", None, 6)]


def test_a_saved_value_that_is_no_number_is_refused_and_a_blank_is_chosen(tmp_path):
    goodstock.save(goodstock.solve(CERTAIN, extend=trucks), tmp_path)

    def judged(*rows):
        (tmp_path / "variables.csv").write_text("\n".join(["variable;index;value", *rows]))
        return goodstock.evaluate(CERTAIN, tmp_path, extend=trucks)

    found = judged("trucks;1;3", "trucks;2;", "total;;7,5")
    assert (found.chosen, found.parts["extension"]) == (("trucks",), approx(-52.5))
    wrong = faults(lambda: judged("trucks;1;many", "total;;7", "total;;8"))
    assert [(fault.row, fault.message.split(".")[0]) for fault in wrong] == [
        (2, "the value of trucks[1] is 'many'"), (4, "total has two values"),
    ]  # fmt: skip


def test_the_command_line_takes_the_saved_crew(tmp_path):
    extension, saved = ROOT / "examples" / "workforce.py", tmp_path / "plan.json"
    goodstock.save(UNCERTAIN, case := tmp_path / "case.json")
    goodstock.save(best := goodstock.solve(UNCERTAIN, extend=extension), saved)
    content = json.loads(saved.read_text())
    content["variables"] = {"crew": {"1": 10, "2": 10}, "hired": {"1": 0, "2": 0}, "laid_off": {"1": 0, "2": 0}}
    saved.write_text(json.dumps(content))
    found = command_json("evaluate", case, saved, "--extend", extension)
    assert (found["parts"]["extension"], found["best_profit"]) == approx((-2 * 10 * 4_000, best.profit))


def cvar(model):
    """Of the profit in the worst fifth of twenty levels of total demand."""
    demand = dict(enumerate(stats.norm(200, 40).ppf((np.arange(20) + 0.5) / 20)))
    made = sum(model.production.values())
    model.at_risk = pyo.Var()
    model.below = pyo.Var(list(demand), bounds=(0, None))
    model.sold = pyo.Var(list(demand), bounds=lambda m, s: (0, demand[s]))
    model.supplied = pyo.Constraint(list(demand), rule=lambda m, s: m.sold[s] <= made)
    model.tail = pyo.Constraint(list(demand), rule=lambda m, s: m.below[s] >= m.at_risk - 20 * m.sold[s] + 8 * made)
    return model.at_risk - sum(model.below.values()) / 4


def replaced(model):
    model.profit.deactivate()
    model.cautious = pyo.Objective(expr=cvar(model), sense=pyo.maximize)


def with_a_fee(model):
    model.period_profit[1].expr -= 30
    model.profit.expr = cvar(model)


def stated(model):
    model.real_profit = pyo.Expression(expr=model.profit.expr - 30)
    model.profit.expr -= 30 + 50 * sum(model.expected_backorders.values())


@pytest.mark.parametrize(
    ("change", "fee"),
    [
        (lambda m: m.profit.set_value(cvar(m)), 0),
        (lambda m: m.profit.set_value(0.5 * m.profit.expr + 0.5 * cvar(m)), 0),
        (lambda m: m.profit.set_value(m.profit.expr + 0.5 * cvar(m)), 0),
        (lambda m: m.profit.set_value(m.period_profit[1] + 0.9 * m.period_profit[2]), 0),
        (replaced, 0),
        (with_a_fee, 30),
        (stated, 30),
    ],
    ids=["CVaR", "blended", "added", "discounted", "replaced", "with a fee", "stated"],
)
def test_runs_are_profits_in_money_whatever_the_objective(change, fee):
    best = goodstock.solve(UNCERTAIN, extend=lambda model, case: change(model) and None)
    found, plain = goodstock.simulate(UNCERTAIN, best, 200), goodstock.simulate(UNCERTAIN, best.plan, 200)
    assert (found.mean, found.expected_profit) == approx((plain.mean - fee, plain.expected_profit - fee))
    assert list(found.quantiles.values()) == approx([profit - fee for profit in plain.quantiles.values()])
    assert found.objective == approx(best.profit) != found.expected_profit


def test_demand_of_unknown_cost_is_not_simulated():
    def discounted(model, case):
        pricing(model, case)
        model.profit.expr *= 0.9

    assert "real_profit" in faults(lambda: goodstock.simulate(CERTAIN, PLAN, 2, extend=discounted))[0].message


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_an_unbounded_choice_is_not_taken_for_an_infeasible_one(domain):
    def windfall(model, case):
        model.bought, model.resold = pyo.Var(within=domain), pyo.Var(within=domain)
        model.stocked = pyo.Constraint(expr=model.resold <= model.bought + model.production["A", 1])
        model.profit.expr += 2 * model.resold - model.bought

    error = faults(lambda: goodstock.evaluate(CERTAIN, PLAN, extend=windfall, time_limit=0))[0]
    assert "grows without limit" in error.message


def test_a_row_too_steep_for_highs_is_still_kept():
    def licence(model, case):
        model.licensed, model.side = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 10))
        model.room = pyo.Constraint(expr=model.side <= 4)
        model.needed = pyo.Constraint(expr=model.side <= 1e18 * model.licensed)
        model.profit.expr += 3 * model.side + model.licensed

    found = goodstock.evaluate(CERTAIN, PLAN, extend=licence, time_limit=0)
    assert found.feasible and found.parts["extension"] == approx(13)


def test_rows_that_highs_refuses_are_not_passed_over(monkeypatch):
    best = goodstock.solve(CERTAIN, extend=trucks)
    monkeypatch.setattr("goodstock.harness.solve_through", lambda *arguments, **options: best)
    monkeypatch.setattr(highspy.Highs, "addRows", lambda *arguments: highspy.HighsStatus.kError)
    assert "too large for HiGHS" in faults(lambda: goodstock.evaluate(CERTAIN, PLAN, extend=trucks))[0].message
