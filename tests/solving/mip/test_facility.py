"""The facility-location form against the enumeration of all set-ups, and its search under Ctrl-C."""

import threading

import numpy as np
import pytest
from pytest import approx

import goodstock
from goodstock.decomposition.highs import THREAD_NAME
from goodstock.decomposition.linear_program import solve_lp, solve_mip
from goodstock.decomposition.lots.annealing import anneal
from goodstock.models.accounts import evaluate_plan
from goodstock.models.feasibility import is_feasible
from goodstock.solving.job import Job
from goodstock.solving.mip.facility import FacilityForm, has_facility_form
from goodstock.solving.mip.fix_and_optimise import FacilitySearch, lot_sizing
from goodstock.solving.solve import solve
from goodstock.solving.watch import Watch
from goodstock.validation.generators.tiny_lots import enumerate_setups

from support import one_product, outside


def certain_case(seed):
    """With each feature that the form takes now and then, in small or large units."""
    rng, periods = np.random.default_rng(seed), range(1, 4)
    goods, money = 10.0 ** rng.integers(-2, 5), 10.0 ** rng.integers(-3, 4)

    def some(most, chance=0.4):
        return rng.uniform(0, most) * (rng.random() < chance)

    products, forecast = [], []
    for name in "ABC":
        strict, lead, setups = rng.random() < 0.5, int(rng.random() < 0.3), name != "C"
        products.append(
            {"product": name, "capacity_use": rng.uniform(0.5, 2), "setup_time": setups * some(40, 0.7) * goods,
             "initial_stock": (130 * lead * strict + some(80) - some(30) * (not strict)) * goods, "lead_time": lead,
             "salvage_value": (some(2) - some(2)) * money, "highest_past_price": some(30) * money}
        )  # fmt: skip
        forecast += [
            {"product": name, "period": t, "price": rng.uniform(3, 12) * money, "unit_cost": rng.uniform(2, 5) * money,
             "holding_cost": some(2, 0.9) * money, "backorder_cost": some(4, 0.8) * money,
             "base_demand": some(80, 0.85) * goods, "receipts": some(40, 0.2) * goods * strict,
             "min_stock": some(20) * goods if strict else None, "min_production": some(20, 0.1) * goods,
             "max_production": (90 + some(60, 1)) * goods if rng.random() < 0.3 else None,
             "setup_cost": setups * rng.uniform(20, 200) * goods * money, "min_lot": setups * some(90) * goods}
            for t in periods
        ]  # fmt: skip
    capacity = [
        {"period": t, "capacity": rng.uniform(200, 400) * goods, "overtime_capacity": some(150) * goods,
         "overtime_cost": rng.uniform(0, 3) * money}
        for t in periods
    ]  # fmt: skip
    return goodstock.Case.from_tables(products=products, forecast=forecast, capacity=capacity)


@pytest.mark.parametrize("seed", range(6))
def test_the_form_has_the_optimum_of_all_set_ups(seed):
    case = certain_case(seed)
    assert has_facility_form(case)
    best, form, size = enumerate_setups(case)[0], FacilityForm(case, 1e-6 * case.scales.money), case.scales.money
    found = solve_mip(form.program, 0.0, 60, lambda _: True)
    assert form.bound(found.bound) == approx(best, abs=1e-5 * size)
    if best > -np.inf:
        accounts = evaluate_plan(case, form.plan(found.points[-1]))
        assert is_feasible(case, accounts) and accounts.profit == approx(best, abs=1e-5 * size)


@pytest.mark.parametrize(
    "columns",
    [{"demand_sd": 5}, {"unmet_demand": "lost"}, {"max_stock": 500}, {"min_stock": -10}, {"salvage_value": 12},
     {"ad_response": 2, "ad_cost": 1, "goodwill_decay": 0.5}],
)  # fmt: skip
def test_what_it_cannot_state_is_left_to_mip(columns):
    plain = {"demand_sd": 0, "setup_cost": 50}
    assert has_facility_form(one_product((300,) * 2, **plain))
    assert not has_facility_form(one_product((300,) * 2, **plain | columns))


def test_ctrl_c_ends_both_searches_with_a_true_bound(monkeypatch):
    watch, improve = Watch(600, keeps_plan=True), FacilitySearch._improve

    def interrupted(search, *given):
        watch.interrupt()
        improve(search, *given)

    monkeypatch.setattr(FacilitySearch, "_improve", interrupted)
    monkeypatch.setattr(FacilitySearch, "_anneal", lambda *_: None)
    monkeypatch.setattr("goodstock.decomposition.lots.method.Search.improve", lambda *_: True)
    result = solve(Job(goodstock.load(outside("lot-sizing/G62")), watch, priced=False), tolerance=1e-9)
    assert "interrupted" in result.message and result.profit <= -61_746 <= result.upper_bound
    for thread in (thread for thread in threading.enumerate() if thread.name == THREAD_NAME):
        thread.join(60)
        assert not thread.is_alive()


def tight_case(seed):
    rng, periods = np.random.default_rng(seed), range(1, 7)
    return goodstock.Case.from_tables(
        products=[
            {"product": name, "price": 0, "unit_cost": 0, "holding_cost": rng.uniform(0.5, 2), "backorder_cost": 0,
             "capacity_use": 1, "min_stock": 0, "setup_cost": rng.uniform(100, 400), "setup_time": rng.uniform(5, 25)}
            for name in "ABC"
        ],
        capacity=[{"period": t, "capacity": 400 if t == 1 else 200} for t in periods],
        forecast=[{"product": i, "period": t, "base_demand": rng.uniform(20, 100)} for i in "ABC" for t in periods],
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_annealing_comes_near_the_optimum_and_has_no_plan_where_there_is_none(seed):
    form = FacilityForm(tight_case(seed), 1e-3)
    best = form.bound(solve_mip(form.program, 0.0, 60, lambda _: True).bound)
    setups = anneal(lot_sizing(form), form.usable, form.free, 1e5, np.random.default_rng(0), lambda: 0.0)
    assert (setups is None) == (best == -np.inf) == (seed in (2, 4))
    if setups is not None:  # Its greedy plans cannot tell close choices apart.
        assert form.profit(solve_lp(form.holding(setups, form.free), Watch()).values) == approx(best, rel=0.01)


def test_annealing_ends_when_its_time_is_used():
    form, shares = FacilityForm(tight_case(0), 1e-3), iter(np.linspace(0, 1, 21))
    setups = anneal(lot_sizing(form), form.usable, form.free, 1e8, np.random.default_rng(0), shares.__next__)
    assert setups is not None and next(shares, None) is None


@pytest.mark.parametrize("cores", [1, 2])
def test_the_searches_for_plans_leave_the_optimum_and_its_bound(cores, monkeypatch):
    case = tight_case(0)
    best = solve(Job(case, Watch(), priced=False), "mip", 1e-7).profit
    monkeypatch.setattr("goodstock.solving.mip.fix_and_optimise.cores", lambda: cores)
    monkeypatch.setattr("goodstock.solving.mip.fix_and_optimise._FEW", 0)
    monkeypatch.setattr("goodstock.solving.mip.fix_and_optimise._FIRST_SHARE", 0.002)
    monkeypatch.setattr("goodstock.solving.mip.fix_and_optimise._MOST_SHARE", 0.002)
    monkeypatch.setattr("goodstock.decomposition.lots.method.Search.improve", lambda *_: True)
    result = solve(Job(case, Watch(60), priced=False), tolerance=1e-6)
    assert result.method == "lots" and (result.profit, result.upper_bound) == approx((best, best), rel=2e-6)
