"""Nonlinear responses against a brute-force search that shares no code with the solver."""

import numpy as np
import pytest
from pytest import approx

import goodstock

from support import PRODUCT, by_period, capacities, faults, one_product

COLUMNS = {"market_size": 300, "ad_response": 0.08, "goodwill_decay": 0.3, "ad_cost": 25, "demand_sd": 0}
SHARES = {"initial_share": 0.1, "innovation": 0.03, "imitation": 0.4}


def extra_demand(response, y1, y2):
    if response == "saturating":
        return [300 * (1 - np.exp(-0.08 * g)) for g in (y1, y2 + 0.7 * y1)], True
    shares = [0.1]
    for y in (y1, y2):
        s = shares[-1]
        shares.append(
            s + 0.08 * y * (1 - s) - 0.3 * s
            if response == "vidale_wolfe"
            else s + (0.03 + 0.08 * y + 0.4 * s) * (1 - s)
        )
    gained = shares[1:] if response == "vidale_wolfe" else [shares[1] - 0.1, shares[2] - shares[1]]
    return [300 * share for share in gained], (shares[1] <= 1) & (shares[2] <= 1)


def brute_force(response):
    """Certain demand, ample capacity in period 1 and 150 in period 2, so any excess is made early and held."""
    centre, reach = np.array([6.0, 6.0]), 6.0
    for _ in range(8):
        y1, y2 = np.meshgrid(*(np.maximum(np.linspace(c - reach, c + reach, 201), 0) for c in centre))
        (first, second), allowed = extra_demand(response, y1, y2)
        profit = 12 * (200 + first + second) - 25 * (y1**2 + y2**2) - np.maximum(100 + second - 150, 0)
        best = np.argmax(np.where(allowed, profit, -np.inf))
        centre, reach = np.array([y1.flat[best], y2.flat[best]]), reach / 8
    return profit.flat[best], centre


@pytest.mark.parametrize(
    ("response", "status"),
    [("saturating", "optimal"), ("vidale_wolfe", "locally_optimal"), ("bass", "locally_optimal")],
)
def test_each_response_matches_brute_force(response, status):
    result = goodstock.solve(one_product((1000, 150), response=response, **COLUMNS, **SHARES))
    profit, advertising = brute_force(response)
    assert (result.method, result.status) == ("ipopt", status)
    assert result.profit == approx(profit, rel=1e-7)
    assert result.plan["advertising"].to_numpy() == approx(advertising, abs=1e-3)
    assert result.upper_bound is None if status != "optimal" else result.upper_bound >= profit - 1e-9


def test_a_user_can_write_a_response():
    class Root(goodstock.Response):
        def demand(self, terms, previous, state, math):
            return terms.base_demand + terms.ad_response * math.sqrt(1 + state)

    result = goodstock.solve(one_product(response=Root(), **COLUMNS | {"ad_response": 50}))
    y = np.linspace(0, 10, 1_000_001)
    assert result.status == "optimal"
    assert result.profit == approx((12 * (100 + 50 * np.sqrt(1 + y)) - 25 * y**2).max(), rel=1e-8)


def test_responses_mix_and_a_method_that_lacks_one_names_it():
    products = [PRODUCT | COLUMNS | {"product": name, "response": name} for name in ("linear", "saturating", "bass")]
    case = goodstock.Case.from_tables(products=products, capacity=capacities(300, 400, 300))
    check = goodstock.validate(case)
    assert check.ok
    assert "saturating" in check.skipped["subgradient"]
    assert "saturating response" in faults(lambda: goodstock.solve(case, "subgradient"))[0].message


def test_a_delayed_launch_has_finite_shadow_prices():
    def launched(first):
        forecast = {"forecast": by_period(max_advertising=[first, 0, None, None])}
        return goodstock.solve(one_product((500,) * 4, forecast, response="vidale_wolfe", **COLUMNS))

    gain = (launched(1e-4).profit - launched(0).profit) / 1e-4
    assert launched(0).shadow_prices["max_advertising"]["A", 1] == approx(gain, rel=1e-3)
