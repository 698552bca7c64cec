"""A plant's plan through the other commands: saved, judged, offered as a start, compared and rolled."""

import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.validation import comparison

from support import faults

COSTS = {"price": 10, "unit_cost": 2, "holding_cost": 0.5, "backorder_cost": 20}


@pytest.fixture(scope="module")
def case():
    """Jam runs on L1 or, dearer, on L2, and takes a jar. Honey runs on L1 alone, and keeps for two periods."""
    return goodstock.Case.from_tables(
        products=[
            COSTS | {"product": "jam", "base_demand": 30, "setup_cost": 7},
            COSTS | {"product": "honey", "base_demand": 10, "setup_cost": 9, "shelf_life": 2, "initial_stock": 25},
            {"product": "jar", "unit_cost": 1, "holding_cost": 0.1, "lead_time": 1, "initial_stock": 70},
        ],
        forecast=[{"product": "honey", "period": 1, "expiring": 12}, {"product": "jam", "period": 2, "firm_orders": 5}],
        capacity=[{"period": t, "resource": r, "capacity": h} for t in (1, 2, 3) for r, h in (("L1", 24), ("L2", 50))],
        usage=[
            {"product": "jam", "resource": "L1", "capacity_use": 1, "route": "L1"},
            {"product": "jam", "resource": "L2", "capacity_use": 1, "route": "L2"},
            {"product": "honey", "resource": "L1", "capacity_use": 1},
        ],
        routes=[{"product": "jam", "route": "L2", "unit_cost": 3}],
        bom=[{"product": "jam", "component": "jar", "quantity": 2}],
        settings={"carry_over": True, "format": 3},
    )


@pytest.fixture(scope="module")
def best(case):
    return goodstock.solve(case, "mip")


def happened(**columns):
    return pd.DataFrame({"product": ["jam", "honey"], "period": 1} | columns)


def test_a_saved_plan_earns_what_it_did(case, best, tmp_path):
    goodstock.save(best, tmp_path / "plan.json")
    found = goodstock.evaluate(case, tmp_path / "plan.json")
    assert (found.feasible, found.profit, found.warnings) == (True, approx(best.profit), case.warnings)


def test_a_plan_without_runs_gets_the_cheapest_split_and_a_notice(case, best):
    found = goodstock.evaluate(case, best.plan)
    assert (found.feasible, found.profit) == (True, approx(best.profit))
    assert any("cheapest split" in text for text in found.warnings)


def test_a_run_that_is_moved_to_the_dearer_route_costs_the_difference(case):
    plan = pd.DataFrame({"product": ["jam"] * 3 + ["honey"] * 3 + ["jar"] * 3, "period": [1, 2, 3] * 3})
    plan["production"] = [20, 0, 0] + [0] * 6
    profits = [
        goodstock.evaluate(
            case, {"plan": plan, "runs": [{"product": "jam", "period": 1, "production": 20, "route": r}]}
        )
        for r in ("L1", "L2")
    ]
    assert profits[0].profit - profits[1].profit == approx(20 * (3 - 2))


def test_an_unknown_route_is_refused_by_row(case, best):
    (fault,) = faults(lambda: goodstock.evaluate(case, {"plan": best.plan, "runs": best.runs[:1].assign(route="L9")}))
    assert (fault.table, fault.row, fault.column) == ("runs", 1, "route")
    assert "L1, L2" in fault.message


def test_a_start_is_never_made_worse(case, best):
    assert goodstock.solve(case, "mip", start=best, time_limit=0).profit == approx(best.profit)


def test_roll_carries_components_ages_and_lines(case):
    runs = [
        {"product": "jam", "route": route, "period": 1, "production": made} for route, made in (("L1", 20), ("L2", 8))
    ]
    runs.append({"product": "jar", "period": 1, "production": 100})
    later = goodstock.roll(case, {"actuals": happened(demand=[27, 9]), "runs": runs})
    # Of the 12 units of honey that were in their last period, 3 are thrown away. The other 13 have one period left.
    assert later.initial_stock.tolist() == approx([1, 13, 70 - 56])
    assert (later.expiring[1].tolist(), later.receipts[2].tolist()) == ([13, 0], [100, 0])
    assert later.to_tables()["capacity"]["initial_setup"].tolist()[:2] == ["jam", "jam"]
    assert later.firm_orders[0].tolist() == [5, 0]


def test_after_the_planned_week_the_rest_of_the_plan_is_still_the_best(case, best):
    later = goodstock.roll(case, happened(demand=[30, 10]), best, freeze=1)
    rest = {name: frame[frame["period"] > 1] for name, frame in (("plan", best.plan), ("runs", best.runs))}
    found = goodstock.evaluate(later, rest)
    assert (found.feasible, found.gap) == (True, approx(0, abs=2e-4))


def test_compare_names_the_row_of_a_recipe_that_differs(case):
    other = case.replace(bom=[{"product": "jam", "component": "jar", "quantity": 1}])
    found = goodstock.compare(case, other)
    assert found.inputs.iloc[:, 1:].values.tolist() == [["quantity in bom", "jam / jar", 2, 1]]
    assert found.table["difference"].iloc[1] > 0


def test_compare_leaves_components_out_of_the_units_made_and_the_service_level(case):
    found = goodstock.compare(case.replace(capacity=4))
    (result,), row = found.results.values(), found.table.iloc[0]
    goods = result.plan.query("product != 'jar'")
    assert goods["service_level"].mean() < 1
    assert row["mean_service_level"] == approx(goods["service_level"].mean())
    assert row["production"] == approx(goods["production"].sum())


def test_compare_does_not_search_again_for_a_shortcut_that_changes_nothing(case, monkeypatch):
    solved, solve = [], comparison.solve_through
    monkeypatch.setattr(comparison, "solve_through", lambda one, **how: solved.append(one) or solve(one, **how))
    assert goodstock.compare(case).joint_planning["gain"].tolist() == [0, 0]
    assert len(solved) == 1
