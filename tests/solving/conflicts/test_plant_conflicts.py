"""A plant that has no plan: the limits that are named, and the chain between them. The figures are worked by hand."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock

from support import capacities

SOLD = {"price": 10, "unit_cost": 2, "holding_cost": 0.5, "backorder_cost": 1, "base_demand": 10}
PART = {"unit_cost": 1, "holding_cost": 0.1, "capacity_use": 0}


def plant(products, orders, capacity=(100, 100, 100), **tables):
    """`orders` has the firm orders by product and period."""
    return goodstock.Case.from_tables(
        products=[{"product": name} | columns for name, columns in products.items()],
        forecast=[{"product": name, "period": t, "firm_orders": units} for (name, t), units in orders.items()],
        capacity=capacity if isinstance(capacity[0], dict) else capacities(*capacity),
        **tables,
    )


def needed(result):
    assert result.status == "infeasible"
    return {(row.limit, row.product or row.resource, row.period): row.needed for row in result.conflict.itertuples()}


@pytest.mark.parametrize("setup_cost", [0, 5])
def test_a_firm_order_is_traced_through_two_levels_to_a_lead_time(setup_cost):
    products = {
        "jam": SOLD | {"setup_cost": setup_cost},
        "pulp": PART,
        "fruit": PART | {"lead_time": 2, "initial_stock": 60},
    }
    bom = [
        {"product": "jam", "component": "pulp", "quantity": 2},
        {"product": "pulp", "component": "fruit", "quantity": 3},
    ]
    result = goodstock.solve(plant(products, {("jam", 2): 25}, bom=bom))
    assert needed(result) == approx({("firm_orders", "jam", 2): 10})
    assert result.conflict["enough"].all()
    assert result.message.splitlines()[-3:] == [
        "  jam is needed by period 2. But each unit takes 2 of pulp.",
        "    pulp is needed by period 2, and falls 30 short. But each unit takes 3 of fruit.",
        "      fruit is needed by period 2, and falls 90 short. Its initial_stock and receipts give 60. But its "
        "lead_time of 2 lets nothing more arrive by then.",
    ]


def test_each_route_says_what_holds_it_back():
    usage = [{"product": "A", "resource": "capacity", "capacity_use": 2, "route": "here"}]
    routes = [{"product": "A", "route": "shop", "max_production": 7}]
    result = goodstock.solve(plant({"A": SOLD}, {("A", 1): 60}, usage=usage, routes=routes))
    expected = {("firm_orders", "A", 1): 57, ("capacity", "capacity", 1): 106, ("max_production", "A", 1): 10}
    assert needed(result) == approx(expected)
    assert result.conflict["route"].dropna().tolist() == ["shop"]
    assert "On route shop, it is held to its max_production." in result.message


def test_shelf_life_keeps_an_order_from_being_made_ahead():
    result = goodstock.solve(plant({"A": SOLD | {"shelf_life": 2}}, {("A", 3): 230}))
    assert needed(result)["firm_orders", "A", 3] == approx(200)
    assert "shelf_life of A is 2" in result.message
    assert result.conflict.query("limit == 'capacity'")["period"].tolist() == [2, 3]


def test_a_warehouse_that_cannot_hold_what_must_be_made_ahead():
    hours = {"line": (100, 0), "store": (20, 20)}
    capacity = [{"resource": r, "period": t, "capacity": h[t - 1]} for r, h in hours.items() for t in (1, 2)]
    usage = [
        {"product": "A", "resource": "line", "capacity_use": 1},
        {"product": "A", "resource": "store", "storage_use": 0.5},
    ]
    result = goodstock.solve(plant({"A": SOLD}, {("A", 2): 50}, capacity, usage=usage))
    expected = {("firm_orders", "A", 2): 40, ("capacity", "store", 1): 25, ("capacity", "line", 2): 10}
    assert needed(result) == approx(expected)
    assert "store has to hold the stock of A in period 1" in result.message


@pytest.mark.parametrize("carry_over", [False, True])
def test_changeovers_that_do_not_fit_are_named_with_the_hours_that_would_do(carry_over):
    products = {"A": SOLD | {"family": "F"}, "B": SOLD | {"family": "G"}, "C": SOLD | {"family": "G"}}
    changeovers = [{"family": family, "resource": "capacity", "setup_time": 45} for family in "FG"]
    orders = {("A", 1): 8, ("B", 1): 6}
    result = goodstock.solve(plant(products, orders, changeovers=changeovers, settings={"carry_over": carry_over}))
    assert result.conflict.dropna(subset="needed").set_index("value")["needed"].to_dict() == approx(
        {8: 4, 6: 2, 100: 104}
    )
    assert result.conflict["limit"].tolist().count("changeovers") == 2
    assert "C" not in result.conflict["product"].tolist()


def test_a_rule_of_the_users_is_named_beside_the_order():
    def extend(model, case):
        model.no_setup = pyo.Constraint(expr=model.setup["A", 1] <= 0.5)

    result = goodstock.solve(plant({"A": SOLD | {"setup_cost": 5}}, {("A", 1): 8}), extend=extend)
    assert set(result.conflict["limit"]) == {"firm_orders", "no_setup"}
