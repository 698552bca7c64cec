"""The methods against enumeration, on a sample of the tiny plants of `python -m benchmarks exact-plants`."""

from copy import deepcopy
from math import inf

import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from benchmarks.exact_plants import verdict
from benchmarks.plant_cases import SETUPS, tiny_plant
from benchmarks.plant_reference import best_profit
from goodstock.solving.mip.search import Search

#: On these, a write-off beside a backlog was lost; stock that was kept back was sold; Ipopt failed;
#: and a plan was refused for what expired.
ONCE_WRONG = (32, 34, 115, 573, 899)


@pytest.mark.parametrize(
    ("seed", "method", "without"),
    [*((seed, "ipopt", SETUPS) for seed in range(4)), *((seed, "mip", ()) for seed in (0, 1, 131, *ONCE_WRONG))],
)
def test_a_tiny_plant_has_the_optimum_and_the_shadow_prices_of_enumeration(seed, method, without):
    tables = tiny_plant(seed, without)
    best = best_profit(tables)
    assert verdict(tables, method, best, priced=method == "ipopt") == ("optimal" if best > -inf else "infeasible")


def two_suppliers(**columns):
    product = {"product": "A", "price": 10, "unit_cost": 12, "holding_cost": 9, "backorder_cost": 0, "base_demand": 0}
    return {
        "products": [product | {"firm_orders": 20, "capacity_use": 0} | columns],
        "capacity": [{"period": t, "resource": "line", "capacity": 1} for t in (1, 2)],
        "routes": [
            {"product": "A", "route": "near", "unit_cost": 4, "max_production": 5},
            {"product": "A", "route": "far", "unit_cost": 7, "max_production": 6},
            {"product": "A", "route": "spot"},
        ],
    }


def test_each_route_and_each_firm_order_has_its_own_shadow_price():
    prices = goodstock.solve(goodstock.Case.from_tables(**two_suppliers())).shadow_prices
    saved = {("A", route, t): 12 - cost for route, cost in (("near", 4), ("far", 7)) for t in (1, 2)}
    assert prices["max_production"] == approx(saved)
    assert prices["firm_orders"] == approx({("A", 1): 2, ("A", 2): 2})


@pytest.mark.parametrize("seed", [0, 32, 34])
def test_what_an_extension_adds_to_inflow_counts_as_receipts_do(seed):
    tables = tiny_plant(seed)
    with_receipts = deepcopy(tables)
    for row in with_receipts["forecast"]:
        row["receipts"] = row.get("receipts", 0) + 2 * (row["period"] == 1)

    def extend(model, case):
        model.gift = pyo.Var(model.products, bounds=(2, 2))
        for i in model.products:
            model.inflow[i, 1].expr += model.gift[i]

    result = goodstock.solve(goodstock.Case.from_tables(**tables), extend=extend, tolerance=1e-6)
    best = best_profit(with_receipts)
    assert (result.status, result.profit) == (("optimal", approx(best)) if best > -inf else ("infeasible", None))


@pytest.mark.parametrize("seed", [0, 32])
def test_validate_reads_the_runs_and_write_offs_of_each_method(seed):
    assert goodstock.validate(goodstock.Case.from_tables(**tiny_plant(seed))).problems == ()


def test_mip_mends_a_poor_plan_by_single_changes_when_its_search_finds_nothing(monkeypatch):
    """The start is the best plan where only the dearest route is worth using."""
    tables = two_suppliers(setup_cost=1, holding_cost=0.01)
    case = goodstock.Case.from_tables(**tables)
    dear = case.replace(routes=[row | {"unit_cost": 13} for row in tables["routes"][:2]] + tables["routes"][2:])
    start = goodstock.solve(dear, "mip")
    monkeypatch.setattr(Search, "_close_in", lambda search, master: "it did not search")
    assert goodstock.solve(case, "mip", start=start).profit == approx(best_profit(tables))


@pytest.mark.parametrize("method", ["subgradient", "algorithm1", "relax"])
def test_the_dual_methods_refuse_a_plant_by_name(method):
    case = goodstock.Case.from_tables(**two_suppliers())
    with pytest.raises(goodstock.InputError, match=r"does not cover routes \(A\)"):
        goodstock.relax(case) if method == "relax" else goodstock.solve(case, method)
