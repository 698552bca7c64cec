"""Each feature of a plant on a case that can be worked by hand, and the order of a line against every order."""

from itertools import permutations, product

import numpy as np
import pytest
from pytest import approx

import goodstock
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.feasibility import violations

from support import capacities, faults, grid

ITEM = {"price": 10, "unit_cost": 2, "holding_cost": 0.5, "backorder_cost": 100, "base_demand": 10}


def plant(products, capacity=(1e3, 1e3), **tables):
    rows = capacity if isinstance(capacity[0], dict) else capacities(*capacity)
    listed = [{"product": name} | ITEM | columns for name, columns in products.items()]
    return goodstock.Case.from_tables(products=listed, capacity=rows, **tables)


def lines(periods, **hours):
    return [{"period": t + 1, "resource": name, "capacity": h} for t in range(periods) for name, h in hours.items()]


def test_the_cheaper_route_is_filled_first_and_the_rest_is_bought():
    usage = [{"product": "A", "resource": r, "capacity_use": use, "route": r} for r, use in (("L1", 1), ("L2", 2))]
    routes = [{"product": "A", "route": "L2", "unit_cost": 3}, {"product": "A", "route": "shop", "unit_cost": 6}]
    result = goodstock.solve(plant({"A": {}}, lines(1, L1=4, L2=10), usage=usage, routes=routes))
    assert result.runs.set_index("route")["production"].to_dict() == approx({"L1": 4, "L2": 5, "shop": 1}, abs=1e-6)
    assert (result.status, result.profit) == ("optimal", approx(100 - 8 - 15 - 6))
    assert result.capacity["shadow_price"].tolist() == approx([4, 1.5], abs=1e-5)


def test_one_named_route_is_no_choice_and_any_method_takes_it():
    case = plant({"A": {"capacity_use": 0}}, routes=[{"product": "A", "route": "shop", "unit_cost": 6}])
    result = goodstock.solve(case, "subgradient")
    assert (result.profit, set(result.runs["route"])) == (approx(80, abs=1e-2), {"shop"})


def test_a_component_is_ordered_a_lead_time_before_its_use_with_scrap():
    jar = {"price": None, "base_demand": None, "backorder_cost": None, "unit_cost": 1, "lead_time": 1}
    bom = [{"product": "A", "component": "jar", "quantity": 30, "per": 10, "scrap": 0.1}]
    result = goodstock.solve(plant({"A": {}, "jar": jar | {"initial_stock": 33}}, bom=bom))
    assert grid(result, "production") == approx(np.array([[10, 10], [33, 0]]), abs=1e-5)
    assert grid(result, "consumed")[1] == approx([33, 33], abs=1e-5)
    assert (result.status, result.profit) == ("optimal", approx(200 - 40 - 33))


def test_a_firm_order_is_kept_back_from_dearer_demand():
    forecast = [{"product": "A", "period": 1, "price": 50}, {"product": "A", "period": 2, "firm_orders": 6}]
    result = goodstock.solve(plant({"A": {"unmet_demand": "lost", "backorder_cost": 0}}, (10, 0), forecast=forecast))
    assert grid(result, "stock")[0] == approx([6, 0], abs=1e-6)
    assert (result.status, result.profit) == ("optimal", approx(4 * 50 + 60 - 20 - 3))


def test_what_expires_cannot_serve_a_later_order():
    case = plant({"A": {"base_demand": 0, "shelf_life": 2, "waste_cost": 3}}, (50, 50, 50), forecast=[
        {"product": "A", "period": 3, "firm_orders": 6}])  # fmt: skip
    early, in_time = (
        evaluate_plan(case, Plan(np.array([made], float), 0 * case.prices)) for made in ([6, 0, 0], [9, 6, 0])
    )
    assert [(row["limit"], row["period"], row["amount"]) for row in violations(case, early)] == [("supply", 3, 6)]
    assert (violations(case, in_time), in_time.waste.tolist()) == ([], [[0, 9, 0]])
    assert in_time.profit == approx(60 - 30 - 27 - 0.5 * (9 + 6))


def test_a_surplus_is_written_off_at_once_where_that_saves_holding_it():
    result = goodstock.solve(plant({"A": {"shelf_life": 3, "initial_stock": 50, "waste_cost": 1}}, (0, 0, 0)))
    assert grid(result, "write_off")[0] == approx([20, 0, 0], abs=1e-6)
    assert (result.status, result.profit) == ("optimal", approx(300 - 20 - 0.5 * 30))


def test_a_warehouse_limits_stock_and_has_a_shadow_price():
    capacity = [
        row | {"capacity": 0} if row["period"] == 2 and row["resource"] == "L" else row for row in lines(2, L=99, W=8)
    ]
    usage = [{"product": "A", "resource": "L", "capacity_use": 1}, {"product": "A", "resource": "W", "storage_use": 2}]
    result = goodstock.solve(plant({"A": {}}, capacity, usage=usage))
    assert grid(result, "stock")[0] == approx([4, -6], abs=1e-6)
    assert result.shadow_prices["capacity"]["W", 1] == approx((110 - 2.5) / 2)


def test_a_cycle_is_refused_with_its_rows():
    bom = [{"product": a, "component": b, "quantity": 1} for a, b in ("AB", "BC", "CA")]
    (fault,) = faults(lambda: plant({name: {} for name in "ABC"}, bom=bom))
    assert "'B' takes 'C' takes 'A' takes 'B'" in fault.message
    assert "Remove one of rows 1, 2, 3" in fault.message


FAMILY, SETUP, CHANGEOVER = (
    {"A": "F", "B": "F", "C": "G", "D": None},
    {"A": 1, "B": 2, "C": 4, "D": 8},
    {"F": 16, "G": 32},
)


def cheapest_by_every_order(weeks, opening):
    """Each week the line visits what it runs in any order, and may then set up for one more."""
    best = {opening: 0}
    for week in weeks:
        reached = {}
        for (state, so_far), order, last in product(best.items(), permutations(week), (None, *FAMILY)):
            on, cost = state, so_far
            for item in (*order, *filter(None, [last])):
                cost += SETUP[item] * (item != on) + CHANGEOVER.get(FAMILY[item], 0) * (FAMILY[item] != FAMILY.get(on))
                on = item
            reached[on] = min(cost, reached.get(on, np.inf))
        best = reached
    return min(best.values())


@pytest.mark.parametrize("seed", range(6))
def test_a_line_runs_in_the_cheapest_order(seed):
    rng = np.random.default_rng(seed)
    made, opening = rng.random((4, 4)) < 0.45, (None, *FAMILY)[seed % 5]
    costless = {"price": 0, "unit_cost": 0, "holding_cost": 0, "backorder_cost": 0}
    case = plant(
        {name: costless | {"family": FAMILY[name], "setup_cost": SETUP[name]} for name in FAMILY},
        [row | {"initial_setup": opening if row["period"] == 1 else None} for row in capacities(*[99] * 4)],
        changeovers=[{"family": name, "resource": "capacity", "setup_cost": cost} for name, cost in CHANGEOVER.items()],
        settings={"carry_over": True},
    ).replace(frozen_production=made * 1.0)
    expected = cheapest_by_every_order(
        [[n for n, m in zip(FAMILY, week, strict=True) if m] for week in made.T], opening
    )
    assert evaluate_plan(case, Plan(made * 1.0, 0.0 * made)).profit == approx(-expected)
    assert goodstock.solve(case, "mip").upper_bound == approx(-expected, abs=0.01)


def test_a_lot_may_dwarf_demand_to_use_up_a_component_that_is_dear_to_keep():
    """Each unit made saves 3 of holding for 2 + 0.5 + 0.1, so only a lot of over 250,000 pays for its set-up."""
    free = {"capacity_use": 0, "backorder_cost": 0}
    part = free | {"price": 0, "base_demand": 0}
    products = {
        "A": free | {"setup_cost": 1e5},
        "B": part | {"initial_stock": 1e6, "holding_cost": 3},
        "C": part | {"unit_cost": 0.1, "setup_cost": 1},
    }
    bom = [{"product": "A", "component": name, "quantity": 1} for name in "BC"]
    result = goodstock.solve(plant(products, (1,), bom=bom), "mip")
    assert result.profit == approx(100 - 1e5 - 1 - 2.1e6 - 0.5 * (1e6 - 10))


def test_leftovers_that_pay_are_refused_if_neither_they_nor_their_components_have_a_limit():
    def made_of(**part):
        products = {"A": {"salvage_value": 6, "capacity_use": 0}, "B": {"capacity_use": 0} | part}
        return plant(products, bom=[{"product": "A", "component": "B", "quantity": 1}])

    with pytest.raises(goodstock.InputError, match="profit is unbounded"):
        made_of()
    for limit in ({"capacity_use": 1}, {"max_production": 50}, {"lead_time": 2}, {"unit_cost": 4}):
        assert goodstock.solve(made_of(**limit)).status == "optimal"
