"""Playing the policy: what a run carries, what it may know, and what is reported."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock
from goodstock.solving.policy import Decision, replan
from goodstock.validation.simulating import playing, policy_simulation
from goodstock.validation.simulating.playing import Player, draw

from support import ADVERTISED, by_period, capacities, command, command_json, faults, one_product


def rolling(every=1, capacity=(1e4,) * 4, tables=None, settings=None, **columns):
    return one_product(capacity, {"settings": {"replan_every": every} | (settings or {})} | (tables or {}), **columns)


def player(case):
    return Player(case, Decision.of(case, replan(case)._accounts))


@pytest.mark.parametrize(("every", "lead_time"), [(1, 0), (2, 1)])
def test_no_decision_sees_demand_before_it_happens(every, lead_time):
    case = rolling(every, (400,) * 6, lead_time=lead_time, initial_stock=150, **ADVERTISED)
    play, surprises = player(case).play, draw(case, 0, 0)
    usual = play(surprises).plan
    for changed in (0, 1, 2):
        other = play(surprises + 30 * (np.arange(6) >= changed)).plan
        seen = (changed // every + 1) * every
        assert np.array_equal(other.production[:, :seen], usual.production[:, :seen])
        assert np.array_equal(other.advertising[:, :seen], usual.advertising[:, :seen])
        assert other.production[0, seen] > usual.production[0, seen] + 1


@pytest.mark.parametrize("lead_time", [0, 2])
def test_with_ample_capacity_it_is_the_base_stock_policy(lead_time):
    case = rolling(1, (1e4,) * 8, lead_time=lead_time)
    run = player(case).play(draw(case, 1, 0))
    position = np.cumsum(run.plan.production[0]) - np.cumsum(run.asked[0]) + run.asked[0]
    level = stats.norm(100 * (lead_time + 1), 20 * (lead_time + 1) ** 0.5).ppf(5 / 6)
    assert position[:4] == approx(level, rel=1e-5)


CARRIED = {
    "goods on their way": {"lead_time": 2},
    "lost sales and a reserve": {"unmet_demand": "lost", "lead_time": 1},
    "the share": {"response": "vidale_wolfe", "market_size": 200, "ad_response": 0.05, "initial_share": 0.2},
    "saturation": {"response": "saturating", "market_size": 200, "ad_response": 0.05},
}


@pytest.mark.parametrize("kind", CARRIED)
@pytest.mark.parametrize("every", [1, 2])
def test_with_no_surprise_re_planning_earns_what_the_fixed_plan_does(kind, every):
    """A state carried wrongly, such as a budget refilled or a refund at a later price, would change the profit."""
    forecast = by_period(price=[40, 12, 12, 45, 10], receipts=[0, 50, 0, 20, 0])
    case = rolling(
        every, capacities(90, 70, 0, 60, 20, overtime_capacity=10, overtime_cost=2), {"forecast": forecast},
        {"total_ad_budget": 150}, **ADVERTISED | {"demand_sd": 0, "initial_stock": 130} | CARRIED[kind],
    )  # fmt: skip
    found = goodstock.simulate(case, runs=2)
    assert found.mean == approx(goodstock.solve(case.replace(replan_every=None)).profit, rel=1e-6)
    assert (found.fixed_plan_profit, found.standard_error) == approx((found.mean, 0), rel=1e-6)
    assert (found.upper_bound is None) == (kind == "the share")


def test_set_ups_are_paid_for_and_take_their_time():
    rows = capacities(200, 200, 200, overtime_capacity=30, overtime_cost=2)
    case = rolling(1, rows, demand_sd=0, setup_cost=150, setup_time=10)
    two_lots = 300 * (20 - 8) - 2 * 150
    found = goodstock.simulate(case, runs=2)
    assert (found.mean, found.upper_bound) == approx((two_lots - 10 - 100,) * 2, rel=1e-4)  # Of 110 and 190.
    assert goodstock.simulate(case, ([[200, 0, 100]], 0), runs=2).mean == approx(two_lots - 100 - 2 * 10)


def test_a_later_review_refunds_at_the_highest_price_of_all():
    """At the last period's price of 5, making a unit for 8 would not pay."""
    case = rolling(1, (0, 1e4), {"forecast": by_period(price=[50, 5])}, demand_sd=0, backorder_cost=0)
    assert player(case).play(np.zeros((1, 2))).plan.production[0] == approx([0, 200], abs=1e-4)


def test_the_mean_is_steadied_and_the_quantiles_are_not():
    """With ample capacity the bound is the base-stock policy's own profit, but for stock too high at the end."""
    found = goodstock.simulate(rolling(1, (1e4,) * 2, salvage_value=8), runs=120)
    assert abs(found.mean - found.upper_bound) < 3 * found.standard_error
    assert found.quantiles[0.75] - found.quantiles[0.25] == approx(1.349 * 12 * 20 * 2**0.5, rel=0.25)
    assert found.standard_error * 120**0.5 < 12 * 20 * 2**0.5 / 3
    assert (found.broken_limits, found.expected_profit) == (0, None)
    assert 0.97 < found.fill_rate < 1


@pytest.mark.parametrize(
    ("family", "own"),
    [("gamma", stats.gamma(4, scale=25)), ("uniform", stats.uniform(100 - 50 * 3**0.5, 100 * 3**0.5))],
)
def test_each_period_is_drawn_from_its_own_family(family, own):
    case = rolling(distribution=family, demand_sd=50)
    demand = 100 + np.vstack([draw(case, 0, run) for run in range(2000)])
    assert stats.kstest(demand[:, -1], own.cdf).pvalue > 0.01
    assert np.abs(np.corrcoef(demand.T) - np.eye(4)).max() < 0.08


def test_a_limit_out_of_reach_is_counted_and_leaves_the_bound():
    case = rolling(1, (105,) * 3, service_level=0.9, initial_stock=30, backorder_cost=0.1, holding_cost=5)
    found = goodstock.simulate(case, runs=12)
    assert found.broken_limits == approx(12 * found.service["limit_missed"].sum()) and found.broken_limits > 0
    assert found.upper_bound == approx(goodstock.solve(case.replace(service_level=None)).upper_bound)
    assert found.upper_bound > goodstock.solve(case).upper_bound + 1
    assert any("out of reach" in warning for warning in found.warnings)


def test_a_surprise_inside_the_lead_time_breaks_no_limit():
    case = rolling(lead_time=1, service_level=0.6, backorder_cost=0.1, initial_stock=110, holding_cost=5)
    found = goodstock.simulate(case, runs=6)
    assert (found.broken_limits, found.upper_bound) == (0, goodstock.solve(case).upper_bound)


def test_equal_states_share_a_solve(monkeypatch):
    solves = []
    monkeypatch.setattr(playing, "replan", lambda case, time_limit: solves.append(case) or replan(case))
    goodstock.simulate(rolling(1, (3,) * 3, base_demand=1, demand_sd=None, distribution="poisson"), runs=200, jobs=1)
    assert 4 < len(solves) < 25


def test_a_review_with_no_plan_is_named(monkeypatch):
    monkeypatch.setattr(
        playing, "replan", lambda case, time_limit: goodstock.Result(case, "failed", "ipopt", message="Stalled.")
    )
    assert "period 2 of one run ended failed" in faults(lambda: goodstock.simulate(rolling(), runs=2))[0].message


@pytest.mark.slow
def test_workers_change_nothing(monkeypatch):
    monkeypatch.setattr(policy_simulation, "seconds_a_run", lambda *_: 0.5)
    case = rolling(2, (130,) * 4, **ADVERTISED)
    alone = goodstock.simulate(case, runs=5, seed=3, jobs=1).to_dict()
    assert goodstock.simulate(case, runs=5, seed=3, jobs=2).to_dict() == alone
    assert goodstock.simulate(case, runs=5, seed=4, jobs=1).mean != alone["mean"]
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert goodstock.simulate(case, runs=5, seed=3, scheduler=cluster.scheduler_address).to_dict() == alone


def test_the_command_picks_its_runs_and_says_if_time_ran_out(tmp_path, monkeypatch):
    goodstock.save(rolling(2), path := tmp_path / "case.json")
    monkeypatch.setattr(policy_simulation, "seconds_a_run", lambda *_: policy_simulation._WORK / 3)
    found = command_json("simulate", path, "--jobs", 1)
    assert found["runs"] == 3
    assert found["gap"] == approx((found["upper_bound"] - found["mean"]) / found["mean"])
    monkeypatch.setattr(policy_simulation, "_PATIENCE", 0)
    ran = command("simulate", path, "--jobs", 1)
    assert "never reacts" in ran.stdout and "give --runs 2" in ran.stderr
    assert command_json("simulate", path, "--jobs", 1, "--runs", 4)["runs"] == 4
    assert "independent" in command("simulate", path, "--link", "persistent", code=2).stderr
    assert "not used" in command("simulate", "paper-fixed", "--jobs", 2).stderr
