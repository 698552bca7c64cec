import numpy as np
import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.validation.generators.stress import hard_case

from support import ADVERTISED, by_period, capacities, command, command_json, faults, one_product

CERTAIN = one_product((150, 100), demand_sd=0, **ADVERTISED)


def test_profit_and_parts_by_hand():
    """Goodwill is 2, then 1.2, so demand is 120 and 112. Stock is 20, then 2 short."""
    found = goodstock.evaluate(CERTAIN, by_period(production=[140, 90], ad_spend=[120, 0]))
    costs = {"production_cost": -8 * 230, "advertising_cost": -120, "holding_cost": -20, "backorder_cost": -10}
    assert found.parts == approx({"revenue": 20 * 230, "salvage": 0, "overtime_cost": 0} | costs)
    assert found.feasible
    assert found.gap == approx((goodstock.solve(CERTAIN).profit - 2610) / 2610, rel=1e-6)
    assert found.differences["distance"].is_monotonic_decreasing
    assert len(found.differences) == 2


def test_every_broken_limit_is_listed_with_its_size():
    case = one_product(capacities(100, 100, overtime_capacity=10, overtime_cost=1), service_level=0.5, **ADVERTISED)
    found = goodstock.evaluate(case.replace(ad_budget=[20, None]), by_period(production=[125, -5], advertising=[1, 0]))
    amounts = {(row.limit, row.period): row.amount for row in found.violations.itertuples()}
    expected = {("capacity", 1): 15, ("min_production", 2): 5, ("ad_budget", 1): 10, ("service_level", 2): 0.49966}
    assert amounts == approx(expected, rel=1e-4)
    assert (found.feasible, found.gap) == (False, None)


@pytest.mark.parametrize("name", ["plan.csv", "plan.json", "folder"])
def test_a_plan_that_solve_writes_reads_back(tmp_path, name):
    case = hard_case(11, limits=["resources", "overtime", "stock", "ad_budget"])
    result = goodstock.solve(case)
    goodstock.save(result, tmp_path / name)
    found = goodstock.evaluate(case, tmp_path / name)
    assert found.feasible
    assert found.profit == approx(result.profit, rel=1e-12)
    assert found.differences.empty
    assert found.warnings == case.warnings


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (by_period(production=[1], ad_spend=[0]), "'A' has no row for period 2"),
        (by_period(production=[1, 1]), "column is missing"),
        (by_period(production=[1, None], ad_spend=[0, 0]), "row 2, column production"),
        (by_period(production=[1, 1], ad_spend=[0, None]), "row 2, column ad_spend"),
        (by_period(production=[1, 1, 1], ad_spend=[0, 0, 0]), "'3' is not a period"),
        (by_period(production=[1, 1], ad_spend=[0, 0]) * 2, "duplicate of row 1"),
        ((np.ones(3), np.ones(3)), "shape (1, 2)"),
        (pd.DataFrame(), "no rows"),
    ],
)
def test_a_faulty_plan_is_refused(plan, words):
    assert words in str(faults(lambda: goodstock.evaluate(CERTAIN, plan))[0])


def test_spend_that_disagrees_with_advertising_is_pointed_out():
    found = goodstock.evaluate(CERTAIN, by_period(production=[1, 1], advertising=[2, 1], ad_spend=[120, 300]))
    assert "in row 2, and is not used" in found.warnings[-1]


def test_the_command(tmp_path):
    command("solve", "paper-dynamic", "--out", tmp_path / "plan.csv")
    assert command_json("evaluate", "paper-dynamic", tmp_path / "plan.csv")["gap"] < 1e-8
    assert "breaks 7 limits" in command("evaluate", "paper-fixed", tmp_path / "plan.csv", code=3).stdout
    assert command_json("evaluate", "paper-fixed", tmp_path / "plan.csv", code=3)["violations"][0]["period"] == 3


def test_a_limit_of_nothing_allows_nothing_however_large_the_demand():
    assert not goodstock.evaluate(one_product(base_demand=1e7, max_production=0), by_period(production=[5])).feasible
