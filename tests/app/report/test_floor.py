"""A plant's run lists, purchases and waste."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from pytest import approx

import goodstock
from benchmarks.plant_cases import tiny_plant
from goodstock.cli.summary import show_result
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.report import floor
from goodstock.solving.certify import without_dust
from goodstock.solving.run_list import find_purchases, find_run_list

COSTS = {"price": 10, "unit_cost": 2, "holding_cost": 9, "backorder_cost": 50}


def any_plan(case, rng):
    """Any runs and, where set-ups carry over, any state of each line at the end of each period."""
    shape = case.routes.unit_cost.shape
    plan = Plan(None, np.zeros(case.shape)).with_runs(case, rng.uniform(1, 9, shape) * (rng.random(shape) < 0.6))
    if case.lines is None:
        return plan
    line = np.concatenate([case.lines.line, case.changeovers.resource])
    states = [[-1, *np.flatnonzero(line == r)] if r in case.lines.line else [-1] for r in range(len(case.resources))]
    return replace(plan, ends_on=np.array([rng.choice(own, case.shape[1]) for own in states]))


def test_a_run_list_takes_the_capacity_that_the_accounts_charge_and_leaves_nothing_out():
    got_ready = 0
    for seed in range(25):
        case, rng = goodstock.Case.from_tables(**tiny_plant(seed)), np.random.default_rng(seed)
        for _ in range(4):
            accounts = evaluate_plan(case, any_plan(case, rng))
            runs, bought = find_run_list(case, accounts.plan), find_purchases(case, accounts.plan)
            used = case.storage_use @ (accounts.stock + accounts.backorders)
            for row in runs[runs["resource"].notna()].itertuples():
                cell = case.resources.index(row.resource), case.periods.index(row.period)
                used[cell] += row.changeover_time + row.setup_time + row.run_time
            assert used == approx(accounts.used), seed
            made = runs[runs["production"] > 0].drop_duplicates(["product", "route", "period"])
            assert made["production"].sum() + bought["quantity"].sum() == approx(accounts.plan.production.sum()), seed
            got_ready += (runs["production"] == 0).sum()
    assert got_ready > 20


@pytest.fixture(scope="module")
def result():
    """Holding is so dear that all is made when it is needed. Period 2 has no time to set up for plum."""
    sold = {"plum": ("fruit", [0, 200.4]), "lime": ("fruit", [300, 0]), "dill": ("herb", [100, 0])}
    sold |= {"=mint": ("herb", [150, 0])}
    case = goodstock.Case.from_tables(
        products=[
            *(COSTS | {"product": name, "family": family, "setup_cost": 1} for name, (family, _) in sold.items()),
            {"product": "jar", "unit_cost": 1, "holding_cost": 0.1, "initial_stock": 300},
            {"product": "peel", "unit_cost": 1, "holding_cost": 0, "initial_stock": 5, "shelf_life": 1},
        ],
        forecast=[
            {"product": name, "period": t + 1, "base_demand": units}
            for name, (_, demand) in sold.items()
            for t, units in enumerate(demand)
        ],
        capacity=[
            {"period": 1, "resource": "L", "capacity (hours)": 20, "initial_setup": "=mint"},
            {"period": 2, "resource": "L", "capacity (hours)": 2.004},
        ],
        usage=[{"product": name, "resource": "L", "capacity_use": 0.01, "setup_time": 0.5} for name in sold],
        routes=[{"product": "jar", "route": "Glass & Co", "lead_time": 1, "setup_cost": 7}],
        bom=[
            {"product": product, "component": component, "quantity": quantity}
            for product, component, quantity in (("plum", "jar", 1), ("lime", "jar", 1), ("lime", "peel", 0.01))
        ],
        changeovers=[{"family": name, "resource": "L", "setup_time": 2, "setup_cost": 5} for name in ("fruit", "herb")],
        settings={"carry_over": True, "format": 3},
    )
    return goodstock.solve(case, "mip")


def test_a_line_runs_family_by_family_from_what_it_is_set_up_for(result):
    assert floor.cells(floor.run_list(result).drop(columns="line")) == [
        ["1", "1", "herb", "=mint", "150", "", "", "1.50", "1.50", "carried in"],
        ["1", "2", "herb", "dill", "100", "", "0.50", "1.00", "3.00", ""],
        ["1", "3", "fruit", "lime", "300", "2.00", "0.50", "3.00", "8.50", ""],
        ["1", "4", "fruit", "plum", "", "", "0.50", "", "9.00", "for the next period"],
        ["2", "1", "fruit", "plum", "200", "", "", "2.00", "2.00", "carried in"],
    ]
    assert floor.cells(floor.purchases(result)) == [["1", "2", "jar", "Glass & Co", "200", "207.40"]]
    assert floor.cells(floor.waste(result)) == [["1", "peel", "2"]]


def test_people_get_rounded_quantities_and_json_exact_ones(result, tmp_path, capsys):
    show_result(result)
    printed = " ".join(capsys.readouterr().out.split())
    assert "Times are in hours." in printed and "2 jar Glass & Co 200 207.40" in printed and "peel 2." in printed
    for name in ("plan.json", "plan.xlsx", "plan.html"):
        goodstock.save(result, tmp_path / name)
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert [saved["run_list"][-1]["production"], saved["purchases"][0]["quantity"]] == approx([200.4, 200.4])
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert (book["purchases"]["E2"].value, book["waste"]["C2"].value, book["run list"]["E2"].data_type) == (200, 2, "s")
    page = (tmp_path / "plan.html").read_text()
    for_sale = page.split("Over all periods")[1].split("</table>")[0]
    assert "Glass &amp; Co" in page and "lime" in for_sale and "jar" not in for_sale


@pytest.mark.parametrize("form", ["plan.xlsx", "plan", "plan.json"])
def test_a_saved_plan_keeps_what_its_line_ends_on(result, form, tmp_path):
    goodstock.save(result, tmp_path / form)
    actuals = {"product": ["plum", "lime", "dill", "=mint"], "period": [1] * 4, "demand": [0, 300, 100, 150]}
    later = goodstock.roll(result.case, actuals, tmp_path / form)
    assert later.to_tables()["capacity"]["initial_setup"].tolist() == ["plum"]
    assert not [text for text in later.warnings if "sheet" in text or "highest price" in text]


def test_a_shortage_is_put_down_to_a_component_or_to_every_route():
    def reasons(**tables):
        products = [
            COSTS | {"product": "jam", "base_demand": 10},
            {"product": "jar", "unit_cost": 1, "holding_cost": 0},
        ]
        capacity = [{"period": t, "resource": "L", "capacity": 5} for t in (1, 2)]
        usage = [{"product": "jam", "resource": "L", "capacity_use": 1}]
        bom = [{"product": "jam", "component": "jar", "quantity": 1}]
        case = goodstock.Case.from_tables(products=products, capacity=capacity, usage=usage, bom=bom, **tables)
        return goodstock.solve(case).shortages["reason"].tolist()

    assert reasons(routes=[{"product": "jar", "route": "bought", "lead_time": 1}]) == ["components", "capacity"]
    packer = [{"product": "jam", "route": "packer", "lead_time": 1, "unit_cost": 500}]
    assert reasons(routes=packer) == ["capacity", "cost"]


def test_a_solvers_rounding_is_no_order_to_keep_stock_from_sale_or_to_write_it_off():
    product = COSTS | {"base_demand": 10, "initial_stock": 50, "unmet_demand": "lost", "shelf_life": 2}
    products = [product | {"product": name} for name in "ABCD"]
    case = goodstock.Case.from_tables(products=products, capacity={"period": [1, 2], "capacity": [9, 9]})
    reserve, write_off = np.zeros((2, 4, 2))
    reserve[:2, 0], write_off[2, 1], write_off[3, 0] = (40 + 1e-7, 45), 30 + 1e-7, 3
    plan = Plan(*np.zeros((2, 4, 2)), reserve=reserve, write_off=write_off)
    tidy = without_dust(case, evaluate_plan(case, plan)).plan
    assert (tidy.reserve.sum(axis=1).tolist(), tidy.write_off.sum(axis=1).tolist()) == ([0, 45, 0, 0], [0, 0, 0, 3])
