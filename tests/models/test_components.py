"""Every column belongs to one component, and reaches only the methods that take it into account."""

from collections import Counter
from dataclasses import fields, replace

import pytest
from pytest import approx
from scipy.optimize import minimize

import goodstock
from benchmarks.plant_reference import best_profit
from goodstock.models.case.arrays import Arrays
from goodstock.models.case.columns import COLUMNS
from goodstock.models.components import COMPONENTS
from goodstock.solving.job import Job
from goodstock.solving.methods import METHODS
from goodstock.solving.watch import Watch

from support import ADVERTISED, one_product

BASE = one_product((260, 120, 200), **ADVERTISED)
BASS = {"response": "bass", "market_size": 400, "ad_response": 0.02, "goodwill_decay": None, "innovation": 0.1}
SHORT = {"capacity": 60}
CERTAIN = {"demand_sd": 0}
#: For each column, a value that changes the best profit; and any others that it needs beside it.
TRIALS = {
    "price": (25, {}), "unit_cost": (9, {}), "holding_cost": (2, {}), "backorder_cost": (9, {}),
    "base_demand": (80, {}), "demand_sd": (30, {}), "cumulative_sd": (15, {"demand_sd": None}),
    "distribution": ("gamma", {}), "truncate_at": (1, {"distribution": "truncated_normal"}),
    "min_production": (115, {"base_demand": 20}), "max_production": (110, {}), "frozen_production": (110, {}),
    "initial_stock": (50, {}), "salvage_value": (4, {}), "highest_past_price": (40, {}),
    "min_stock": (60, {"base_demand": 50}), "max_stock": (5, {}), "service_level": (0.97, {"base_demand": 50}),
    "stock_within_support": (False, {"distribution": "uniform", "demand_sd": 5}),
    "capacity_use": (1.5, {}), "capacity": (150, {}), "overtime_capacity": (40, SHORT),
    "overtime_cost": (3, SHORT | {"overtime_capacity": 40}),
    "ad_response": (14, {}), "goodwill_decay": (0.7, {}), "initial_goodwill": (3, {}),
    "response": ("saturating", {"market_size": 60, "ad_response": 0.2}),
    "market_size": (90, {"response": "saturating", "market_size": 60, "ad_response": 0.2}),
    "initial_share": (0.3, BASS), "innovation": (0.2, BASS), "imitation": (0.3, BASS),
    "ad_cost": (50, {}), "min_advertising": (3, {}), "max_advertising": (1, {}), "min_ad_spend": (300, {}),
    "max_ad_spend": (40, {}), "ad_budget": (40, {}), "total_ad_budget": (100, {}),
    "lead_time": (1, {}), "receipts": (30, {}), "unmet_demand": ("lost", SHORT | {"demand_sd": 0}),
    "setup_cost": (400, {}), "setup_time": (30, {}), "min_lot": (190, {}), "replan_every": (1, {}),
    "firm_orders": (30, {}), "storage_use": (1, {}), "shelf_life": (1, CERTAIN),
    "expiring": ([[250, 0, 0]], CERTAIN | {"shelf_life": 3, "initial_stock": 250}),
    "waste_cost": (4, CERTAIN | {"shelf_life": 1, "initial_stock": 900}),
    "carry_over": (True, {"setup_cost": 400}),
}  # fmt: skip
#: Each column of a component's own tables, and each that holds a name, with a value for the table's first row.
PLANT_TRIALS = {
    ("routes", "unit_cost"): 1, ("routes", "setup_cost"): 9, ("routes", "min_lot"): 16, ("routes", "max_production"): 2,
    ("routes", "lead_time"): 1, ("bom", "quantity"): 2, ("bom", "per"): 2, ("bom", "scrap"): 0.5,
    ("changeovers", "setup_time"): 3, ("changeovers", "setup_cost"): 9, ("products", "family"): None,
    ("capacity", "initial_setup"): "A",
}  # fmt: skip

HILL = {"response": "hill", "half_saturation": 60}
#: The same for the tables of campaigns, with what the campaign needs beside the value.
CAMPAIGN_TRIALS = {
    ("campaigns", "goodwill_decay"): (0.9, {}), ("campaigns", "ad_cost"): (5, {}),
    ("campaigns", "initial_goodwill"): (9, {}), ("campaigns", "min_ad_spend"): (500, {}),
    ("campaigns", "max_ad_spend"): (10, {}), ("campaigns", "half_saturation"): (5, HILL),
    ("campaigns", "slope"): (0.3, HILL), ("lifts", "ad_response"): (1, {}),
}  # fmt: skip


def small_plant():
    sold = {"price": 20, "unit_cost": 2, "holding_cost": 1, "backorder_cost": 5, "base_demand": 10, "family": "F"}
    return {
        "products": [{"product": "A"} | sold, {"product": "B", "unit_cost": 1, "holding_cost": 1}],
        "capacity": [{"period": t, "resource": "L", "capacity": 7} for t in (1, 2)],
        "usage": [{"product": "A", "resource": "L", "capacity_use": 1}],
        "routes": [{"product": "A", "route": "shop", "unit_cost": 8}],
        "bom": [{"product": "A", "component": "B", "quantity": 1}],
        "changeovers": [{"family": "F", "resource": "L", "setup_cost": 4}],
        "settings": {"carry_over": True},
    }


def test_every_array_of_a_case_comes_from_one_component():
    owners = Counter(column.name for component in COMPONENTS for column in component.columns)
    assert set(owners.values()) == {1}
    derived = {"products", "periods", "resources", "prices", "noise", "surprises", "responses"}
    derived |= {"alternatives", "only_routes", "bom", "changeovers", "lines", "campaigns"}
    assert {field.name for field in fields(Arrays)} - derived <= set(owners)


@pytest.mark.parametrize("name", [column.name for column in COLUMNS if column.kind != "label"])
def test_a_method_refuses_a_column_or_earns_what_the_pyomo_model_does(name):
    """A new column needs an entry in `TRIALS`, and a method that lets it through without using it fails here."""
    value, others = TRIALS[name]
    without, case = BASE.replace(**others), BASE.replace(**others | {name: value})
    best = goodstock.solve(case, "mip", tolerance=1e-6).profit
    effect = abs(best - goodstock.solve(without, "mip", tolerance=1e-6).profit)
    assert effect > 1e-3 * abs(best)
    for method in METHODS.values():
        if method.obstacle(Job(case, Watch())) is not None:
            with pytest.raises(goodstock.InputError, match="does not cover"):
                goodstock.solve(case, method.name)
        elif method.name not in ("mip", "ipopt"):  # Those two solve the Pyomo model itself.
            found = goodstock.solve(case, method.name, tolerance=0.1 * effect / abs(best), max_iterations=400)
            # A heuristic's plan may fall short, but its bound shows which program it was working on.
            assert found.upper_bound == approx(best, abs=0.3 * effect), method.name
            assert found.profit <= best + 1e-6 * abs(best), method.name


@pytest.mark.parametrize("component", COMPONENTS, ids=lambda component: component.title)
def test_a_component_that_a_method_has_not_declared_is_found_by_any_of_its_columns(component):
    method = replace(METHODS["mip"], takes=METHODS["mip"].takes - {component})
    for column in (column for column in component.columns if column.kind != "label"):
        value, others = TRIALS[column.name]
        assert method.obstacle(Job(BASE.replace(**others | {column.name: value}), Watch())), column.name


def test_every_number_in_a_components_own_tables_has_a_trial():
    schemas = [schema for component in COMPONENTS for schema in component.tables]
    numbers = {(schema.name, column.name) for schema in schemas for column in schema.columns if column.kind == "number"}
    assert {trial for trial in numbers if trial[0] != "scenarios"} <= {*PLANT_TRIALS, *CAMPAIGN_TRIALS}


@pytest.mark.parametrize(("table", "name"), PLANT_TRIALS)
def test_a_method_refuses_a_plants_column_or_earns_what_enumeration_does(table, name):
    tables = small_plant()
    tables[table][0][name] = PLANT_TRIALS[table, name]
    tables["products"][1]["family"] = "F"  # So that the family is still known without A.
    case, best = goodstock.Case.from_tables(**tables), best_profit(tables)
    assert abs(best - best_profit(small_plant())) > 1
    for method in (method for method in METHODS.values() if method.obstacle(Job(case, Watch())) is None):
        assert goodstock.solve(case, method.name, tolerance=1e-6).profit == approx(best), method.name


def small_brand(others):
    sold = {"price": 10, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 3, "base_demand": 50}
    return {
        "products": [{"product": "A"} | sold],
        "capacity": {"period": [1, 2], "capacity": [1e3, 1e3]},
        "campaigns": [{"campaign": "tv", "goodwill_decay": 0.5} | others],
        "lifts": [{"campaign": "tv", "product": "A", "ad_response": 40 if others else 4}],
    }


def best_of_brand(tables):
    """By a search over the spend, since all demand is met at a margin of 6."""
    campaign, lift = tables["campaigns"][0], tables["lifts"][0]["ad_response"]

    def loss(spend):
        goodwill, earned, slope = campaign.get("initial_goodwill", 0), 0, campaign.get("slope", 1)
        for money in spend:
            hill = "response" in campaign
            goodwill *= 1 - campaign["goodwill_decay"]
            goodwill += money if hill else (money / campaign.get("ad_cost", 1)) ** 0.5
            earned += 6 * (
                50 + lift * (1 / (1 + (campaign["half_saturation"] / goodwill) ** slope) if hill else goodwill)
            )
        return spend.sum() - earned

    limits = campaign.get("min_ad_spend", 1e-9), campaign.get("max_ad_spend")
    return -minimize(loss, [9.0, 9.0], bounds=[limits] * 2, tol=1e-13).fun


@pytest.mark.parametrize(("table", "name"), CAMPAIGN_TRIALS)
def test_a_method_refuses_a_campaigns_column_or_earns_what_a_direct_search_does(table, name):
    value, others = CAMPAIGN_TRIALS[table, name]
    tables = small_brand(others)
    tables[table][0][name] = value
    case, best = goodstock.Case.from_tables(**tables), best_of_brand(tables)
    assert abs(best - best_of_brand(small_brand(others))) > 1
    for method in (method for method in METHODS.values() if method.obstacle(Job(case, Watch())) is None):
        assert goodstock.solve(case, method.name).profit == approx(best, rel=2e-5), method.name
