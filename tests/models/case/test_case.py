import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import goodstock
from goodstock import Case

from support import ADVERTISED, PRODUCT, by_period, capacities, faults, one_product


def places(make):
    return [(fault.table, fault.row, fault.column) for fault in faults(make)]


@pytest.mark.parametrize(
    ("columns", "column", "words"),
    [
        ({"price": "twenty"}, "price", "'twenty' is not a finite number"),
        ({"price": float("nan")}, "price", "blank or NaN"),
        ({"price": float("inf")}, "price", "not a finite number"),
        ({"price": True}, "price", "not a finite number"),
        ({"demand_sd": -1}, "demand_sd", "0 or more"),
        (ADVERTISED | {"goodwill_decay": 1.2}, "goodwill_decay", "from 0 to 1"),
        (ADVERTISED | {"ad_cost": 0}, "ad_cost", "above 0"),
        ({"salvage_value": 27}, "salvage_value", "concave"),
        ({"salvage_value": 10, "capacity_use": 0}, "salvage_value", "unbounded"),
        ({"distribution": "normall"}, "distribution", "Did you mean 'normal'"),
        ({"min_production": 5, "max_production": 4}, "min_production", "above max_production"),
        ({"service_level": 1}, "service_level", "below 1"),
        ({"distribution": "scenarios"}, "distribution", "no rows in the scenarios table"),
    ],
)
def test_a_bad_cell_is_named(columns, column, words):
    (fault,) = faults(lambda: one_product(**columns))
    assert (fault.table, fault.row, fault.column) == ("products", 1, column)
    assert words in fault.message


def test_every_fault_is_listed_at_once():
    products = [PRODUCT, PRODUCT | {"product": "B", "price": "x", "demand_sd": -3}, PRODUCT]
    forecast = [
        {"product": "C", "period": 1, "base_demand": 1},
        {"product": "A", "period": 9, "base_demand": 1},
    ]
    found = places(lambda: Case.from_tables(products=products, capacity=capacities(5, -1), forecast=forecast))
    assert set(found) == {
        ("products", 2, "price"), ("products", 2, "demand_sd"), ("products", 3, "product"),
        ("capacity", 2, "capacity"), ("forecast", 1, "product"), ("forecast", 2, "period"),
    }  # fmt: skip


def test_missing_misspelt_misplaced_and_unknown_columns():
    without = {name: value for name, value in PRODUCT.items() if name != "holding_cost"}
    assert places(lambda: Case.from_tables(products=[without], capacity=capacities(1))) == [
        ("products", None, "holding_cost")
    ]
    (misspelt,) = faults(lambda: Case.from_tables(products=[without | {"holding_cots": 1}], capacity=capacities(1)))
    assert "Did you mean 'holding_cost'" in misspelt.message
    assert (
        "Move it to the products table"
        in faults(lambda: one_product(tables={"forecast": by_period(ad_cost=[3])}))[0].message
    )
    assert "'colour' is unknown" in one_product(colour="red").warnings[0]
    assert "needed where ad_response" in faults(lambda: one_product(ad_response=3))[0].message


def test_the_forecast_overrides_and_a_blank_does_not():
    case = one_product((1, 1, 1), {"forecast": by_period(unit_cost=[None, 9, np.nan])})
    assert case.unit_cost.tolist() == [[8, 9, 8]]


@pytest.mark.parametrize(
    ("written", "order"),
    [
        ([10, 9, 1], [1, 9, 10]),
        (["2027-02-01", "2026-12-01"], ["2026-12-01", "2027-02-01"]),
        (["spring", "autumn"], ["spring", "autumn"]),
    ],
)
def test_the_order_of_periods(written, order):
    assert list(one_product([{"period": period, "capacity": 1} for period in written]).periods) == order


def test_a_case_is_immutable_and_apart_from_its_tables():
    frame = pd.DataFrame([PRODUCT])
    case = Case.from_tables(products=frame, capacity=capacities(1))
    frame.loc[0, "price"] = 99
    copy = case.to_tables()["products"]
    copy.loc[0, "price"] = 98
    assert case.price[0] == case.replace(capacity=2).price[0] == 20
    with pytest.raises(dataclasses.FrozenInstanceError):
        case.price = 1
    with pytest.raises(ValueError, match="read-only"):
        case.price[0] = 1


def test_replace_checks_again_and_leaves_the_original():
    case = goodstock.load("paper-fixed")
    changed = case.replace(price={"P2": 200}, capacity=5000, total_ad_budget=7)
    assert (changed.price.tolist(), changed.capacity.max(), changed.total_ad_budget) == ([120, 200], 5000, 7)
    assert changed != case == goodstock.load("paper-fixed") == pickle.loads(pickle.dumps(case))
    assert "0 or more" in str(faults(lambda: case.replace(price=-1))[0])
    assert "Did you mean 'price'" in str(faults(lambda: case.replace(prise=1))[0])


def test_several_resources_need_their_usage():
    rows = capacities(5, resource="oven") + capacities(5, resource="mixer")
    assert places(lambda: one_product(rows)) == [("usage", None, None)]
    case = one_product(rows, {"usage": [{"product": "A", "resource": "mixer", "capacity_use": 2}]})
    assert case.capacity_use.tolist() == [[0], [2]]


def test_scenario_chances_must_add_up():
    rows = [{"product": "A", "scenario": k, "period": 1, "demand": 5, "probability": 0.4} for k in "xy"]
    assert "add up to 0.8" in faults(lambda: one_product(tables={"scenarios": rows}))[0].message
