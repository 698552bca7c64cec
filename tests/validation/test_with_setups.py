"""Set-ups in everything around the solvers."""

import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from goodstock.report.acting import advice
from goodstock.report.words import how_sure
from goodstock.validation.studies.trial import _split_gaps

from support import PRODUCT, capacities, command, faults, grid, one_product

LUMPY = one_product((250,) * 3, demand_sd=0, setup_cost=150, setup_time=10, min_lot=120.4, min_stock=0)
ANEW = {"settings": {"replan_every": 1}}


def test_a_solvers_dust_costs_no_set_up_and_breaks_no_limit():
    found = goodstock.evaluate(LUMPY, ([[200 - 1e-5, 1e-5, 121]], 0))
    assert found.feasible and found.parts["setup_cost"] == -300 and "costs no set-up" in found.warnings[0]
    assert goodstock.evaluate(LUMPY, ([[200, 0.01, 121]], 0)).parts["setup_cost"] == -450
    assert goodstock.evaluate(LUMPY, ([[200, 0, 120]], 0)).only_rounding


def test_an_extension_sees_the_plans_set_ups():
    def once(model, case):
        model.once = pyo.Constraint(expr=sum(model.setup.values()) <= 1)
        model.least_lot["A", 3].deactivate()

    found = goodstock.evaluate(LUMPY.replace(min_stock=None), ([[200, 0, 100]], 0), extend=once)
    assert found.violations[["limit", "amount"]].to_numpy().tolist() == [["once", 1]]


def test_a_review_with_no_time_keeps_the_set_ups_already_planned():
    case = one_product((400,) * 4, ANEW, demand_sd=0, setup_cost=150, backorder_cost=30)
    found = goodstock.simulate(case, runs=2, jobs=1, time_limit=0)
    assert found.mean == approx(400 * 12 - 2 * 150 - 2 * 100)


@pytest.mark.parametrize(("columns", "made"), [({"setup_time": 30}, [90, 90]), ({"min_lot": 130}, [0, 0])])
def test_a_limit_that_a_set_up_puts_out_of_reach_gives_way(columns, made):
    result = goodstock.solve(one_product((120, 120), ANEW, demand_sd=0, min_stock=0, **columns))
    assert result.status == "rolling" and grid(result, "production")[0] == approx(made, abs=1e-3)
    assert any("min_stock is out of reach" in warning for warning in result.warnings)


def test_products_that_cannot_both_be_set_up_come_as_near_as_they_can():
    products = [PRODUCT | {"product": name, "demand_sd": 0, "min_stock": 0, "setup_time": 30} for name in "AB"]
    result = goodstock.solve(goodstock.Case.from_tables(products=products, capacity=capacities(240), **ANEW))
    assert grid(result, "stock").sum() == approx(-20, abs=1e-2)


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"setup_time": 30}, {"capacity", "setup_time", "min_stock"}),
        ({"min_lot": 110, "max_stock": 5, "setup_time": 1}, {"min_lot", "max_stock", "min_stock"}),
    ],
)
def test_a_conflict_is_named_in_the_users_columns(columns, named):
    result = goodstock.solve(one_product((120, 120), demand_sd=0, min_stock=0, **columns))
    assert result.status == "infeasible" and set(result.conflict["limit"]) == named and len(result.conflict) == 3
    assert set(result.conflict["period"]) <= {1, None}


def test_a_mend_that_leaves_out_the_set_up_is_not_called_enough():
    result = goodstock.solve(one_product((50,), min_production=60, setup_time=5))
    assert not result.conflict["enough"].any() and "leave out set-up times" in result.message


def test_validate_holds_mip_and_lots_against_each_other(tmp_path):
    goodstock.save(LUMPY, tmp_path / "case.json")
    said = command("validate", tmp_path / "case.json").stdout
    assert said.count("optimal") == 2 and "ipopt does not cover set-ups" in said and "under every bound" in said


def test_compare_lists_set_ups_among_the_inputs():
    found = goodstock.compare(LUMPY, LUMPY.replace(setup_time=20, min_lot=0))
    assert sorted(found.inputs["input"]) == ["min_lot", "setup_time"]
    assert found.joint_planning["gain"].tolist() == [0] * 4


@pytest.mark.usefixtures("no_study_figures")
def test_a_study_of_set_ups_runs_mip_and_lots(tmp_path):
    found = goodstock.study(tmp_path, "2x3", 1, family="setups", jobs=1)
    assert found.rows["method"].tolist() == ["mip", "lots"] and found.rows["brackets"].all()
    assert (found.rows["optimum"] == found.rows["profit"].max()).all()


def test_without_a_proof_every_plan_is_held_against_every_bound():
    def split(bound):
        rows = {
            "mip": {"status": "feasible", "profit": 900.0, "upper_bound": 1200.0},
            "lots": {"status": "feasible", "profit": 950.0, "upper_bound": bound},
            "mine": {"status": "feasible", "profit": 1000.0},
        }
        _split_gaps(LUMPY, rows, {"mine": None})
        return rows

    rows = split(1100.0)
    assert all(row["brackets"] and row["optimum"] is None for row in rows.values())
    assert (rows["mip"]["loss"], rows["mine"]["gap"]) == approx((1 / 9, 0.1))
    assert not split(990.0)["lots"]["brackets"]


def test_roll_keeps_set_ups_with_their_periods():
    case = LUMPY.replace(setup_cost=[[1, 2, 3]])
    later = goodstock.roll(case, [{"product": "A", "period": 1, "demand": 90, "production": 200}])
    assert (later.setup_cost.tolist(), later.setup_time.item(), later.min_lot.min()) == ([[2, 3]], 10, 120.4)


def test_the_outputs_say_what_runs_when():
    result = goodstock.solve(LUMPY)
    assert "A 10. In this plan they take 2.7% of capacity" in advice(result)[0]
    marks = goodstock.plot(result)["calendar"].axes[0].collections[0].get_paths()
    assert [round(mark.vertices[:4, 0].mean()) for mark in marks] == np.flatnonzero(grid(result, "setup")).tolist()
    open_gap = replace(result, status="feasible", upper_bound=result.profit + 49.995)
    assert "no plan can earn more than 50.00 above it" in how_sure(open_gap)


def test_the_advice_fits_lots():
    said = " ".join(advice(goodstock.solve(one_product((400,) * 2, setup_cost=900).replace(min_lot=[[120, 0]]))))
    assert "A 0 to 120 by period" in said and "run down" not in said


def test_a_search_cut_short_says_what_is_left_and_which_limit_to_raise():
    case = one_product((250,) * 4, setup_cost=600, setup_time=10)
    fixed, anew = (goodstock.solve(each, "lots", max_iterations=1) for each in (case, case.replace(**ANEW)))
    assert "higher --max-iterations" in how_sure(fixed, "command") and "time" not in how_sure(fixed)
    left = re.search(r"outlook by at most ([\d,]+\.\d\d)", how_sure(anew))[1]
    assert float(left.replace(",", "")) == approx(fixed.upper_bound - fixed.profit, abs=0.01)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"moq": "1 pallet"}, "The column 'moq' means"),
        ({"MOQ (pallets)": 2}, "State their units"),
        ({"Changeover time (days)": 1}, "State their units"),
    ],
)
def test_an_old_column_that_cannot_be_read_for_certain_is_refused(columns, said):
    assert said in faults(lambda: one_product(**columns))[0].message


def test_a_product_that_can_never_be_set_up_gets_a_notice():
    assert "A can never be made" in one_product((40,), changeover_time=45).warnings[0]
