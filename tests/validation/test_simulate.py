import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock
from goodstock.models.noise.continuous import Normal

from support import ADVERTISED, by_period, capacities, command, command_json, faults, one_product

PATHS = [
    {"product": "A", "scenario": name, "period": t, "demand": demand, "probability": chance}
    for name, chance, path in (
        ("early", 0.2, (190, 60, 40)),
        ("flat", 0.5, (90, 100, 110)),
        ("late", 0.3, (20, 80, 260)),
    )
    for t, demand in enumerate(path, 1)
]
SHARES = {"market_size": 200, "ad_response": 0.05, "imitation": 0.3}
KINDS = {
    **{
        name: {"distribution": name}
        for name in ("normal", "uniform", "lognormal", "gamma", "truncated_normal", "poisson")
    },
    "scenarios": {"tables": {"scenarios": PATHS}},
    "SciPy": {"distribution": stats.beta(2, 5, 60, 140)},
    "discrete SciPy": {"distribution": stats.nbinom(5, 0.05)},
    **{name: {"response": name} | SHARES for name in ("saturating", "vidale_wolfe", "bass")},
}


@pytest.mark.parametrize("link", ["independent", "persistent"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_simulated_mean_is_within_four_standard_errors(kind, link):
    rows = capacities(100, 90, 100, overtime_capacity=30, overtime_cost=2)
    case = one_product(rows, **ADVERTISED | {"demand_sd": 35, "salvage_value": 3, "initial_stock": 15} | KINDS[kind])
    result = goodstock.solve(case)
    found = goodstock.simulate(case, result, 20_000, seed=1, link=link)
    assert 0 < abs(found.mean - result.profit) <= 4 * found.standard_error
    assert found.service["service_level"].to_numpy() == approx(result.plan["service_level"].to_numpy(), abs=0.015)


def test_it_shares_no_loss_formula_with_the_solvers(monkeypatch):
    true_loss = Normal.loss
    monkeypatch.setattr(Normal, "loss", lambda self, z: 1.2 * true_loss(self, z))
    found = goodstock.simulate(one_product(), by_period(production=[100]), 20_000)
    assert abs(found.mean - found.expected_profit) > 10 * found.standard_error


def test_quantiles_and_standard_error_of_a_profit_that_is_normal():
    """With ample stock, profit falls by 1 and rises by 20 for each unit of demand in two independent periods."""
    case, plan = one_product((1e4, 1e4)), by_period(production=[1000, 0])
    found = goodstock.simulate(case, plan, 300_000)
    truth = stats.norm(20 * 200 - 8000 - 900 - 800, 20 * np.hypot(22, 21))
    assert found.quantiles == approx({p: truth.ppf(p) for p in found.quantiles}, abs=15)
    assert found.standard_error == approx(truth.std() / 300_000**0.5, rel=0.01)


def test_the_link_changes_the_quantiles_and_the_seed_repeats_them():
    fresh, lasting = (goodstock.simulate("paper-fixed", link=link) for link in ("independent", "persistent"))
    assert lasting.quantiles[0.01] < fresh.quantiles[0.01] - 10_000
    assert goodstock.simulate("paper-fixed").mean == fresh.mean != goodstock.simulate("paper-fixed", seed=1).mean


def test_memory_stays_bounded():
    case = goodstock.generate(100, 10)
    tracemalloc.start()
    goodstock.simulate(case, (np.ones(case.shape), 0), 30_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30_000 * 1000 * 8 / 8


def test_the_command():
    assert {"mean", "standard_error", "quantiles", "runs"} <= set(command_json("simulate", "paper-fixed", "--runs", 50))
    assert "The quantiles do" in command("simulate", "paper-fixed", "--runs", 50).stdout
    assert "at least 2" in faults(lambda: goodstock.simulate("paper-fixed", runs=1))[0].message
