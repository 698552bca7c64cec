"""A plan cut short has no obvious mend, by trying every single change; and a tight case gets a plan."""

import numpy as np
import pyomo.environ as pyo
import pytest

import goodstock
from goodstock.decomposition.lots import method as lots
from goodstock.solving import routing
from goodstock.solving.job import Job
from goodstock.solving.mip import search as mip
from goodstock.solving.solve import solve_program, solve_review
from goodstock.solving.watch import Watch
from goodstock.validation.generators.tiny_lots import tiny_case

from support import grid, outside


def single_changes(setups, products, acted_on):
    periods = range(setups.shape[1])
    for i in products:
        pairs = [[t, u] for t in periods[:acted_on] for u in periods[t + 1 :] if setups[i, t] != setups[i, u]]
        for flipped in [[t] for t in periods[:acted_on]] + pairs:
            changed = setups.copy()
            changed[i, flipped] ^= True
            yield changed


def best_gain(case, result, extend=None):
    """As a share of the profit. Each change is a convex program of its own."""
    best, setups = -np.inf, (grid(result, "production") > 0) & case.setup_products[:, None]
    for changed in single_changes(setups, np.flatnonzero(case.setup_products), case.replan_every or 1):
        held = case._with_setups(changed)
        fits = held.capacity_use @ held.min_production <= held.capacity + held.overtime_capacity
        if fits.all() and (held.min_production <= held.max_production).all():
            found = solve_program(Job(held, Watch(max_iterations=40), extend, priced=False), "interior", 1e-7)
            if found.profit is not None:
                best = max(best, found.profit - case.setup_cost[changed].sum())
    return (best - result.profit) / abs(result.profit)


def cut_short(case, method, extend=None):
    return solve_program(Job(case, Watch(0), extend, priced=False), method)


@pytest.mark.parametrize(("method", "module"), [("lots", lots), ("mip", mip)])
def test_no_single_change_gains_though_one_did_before(method, module, monkeypatch):
    case = goodstock.generate(4, 5, 3, "setups").replace(replan_every=2, min_lot=150)
    late = np.broadcast_to(np.arange(5) == 3, case.shape)  # The first plan leaves the shelves empty.
    for name in {"rota", "rounded"} & vars(module).keys():
        monkeypatch.setattr(module, name, lambda *_: late.copy())
    assert best_gain(case, cut_short(case, method)) <= 1e-4
    monkeypatch.setattr(module, "mend", lambda *_: True)
    assert best_gain(case, cut_short(case, method)) > 1e-3


@pytest.mark.parametrize("method", ["lots", "mip"])
@pytest.mark.parametrize("seed", [2, 27])
def test_nor_with_every_kind_of_limit(seed, method):
    case = tiny_case(seed)
    assert best_gain(case, cut_short(case, method)) <= 1e-4


def test_nor_under_a_rule_that_joins_products():
    def rule(model, case):
        model.rule = pyo.Constraint(expr=sum(model.production[i, case.periods[0]] for i in case.products[:2]) <= 200)

    case = goodstock.generate(3, 5, 1, "setups")
    result = cut_short(case, "mip", rule)
    assert grid(result, "production")[:2, 0].sum() <= 200 + 1e-5
    assert best_gain(case, result, rule) <= 1e-4


def test_nor_where_mip_leaves_the_check_to_the_kernels_of_lots(monkeypatch):
    monkeypatch.setattr(routing, "_SLOW_TO_CHECK", 0)
    monkeypatch.setattr(routing, "_HARD_FOR_MIP", 0)
    monkeypatch.setattr(mip, "mend", None)
    case = goodstock.generate(4, 5, 3, "setups")
    monkeypatch.setattr(mip, "rota", lambda *_: np.broadcast_to(np.arange(5) == 3, case.shape))
    assert best_gain(case, cut_short(case, "mip")) <= 1e-4


def test_only_ctrl_c_ends_unlimited_work():
    watch = Watch(0, max_iterations=1, steps=1)
    with watch.unlimited():
        assert not watch.expired and not watch.at_least(0).expired
    assert watch.time_limit == 0 and watch.steps_left == 0
    with watch.unlimited():
        watch.interrupt()
        assert watch.expired


def test_a_tight_case_has_a_plan_at_once(monkeypatch):
    case = goodstock.load(outside("lot-sizing/X11429A.json"))
    monkeypatch.setattr(lots, "mend", lambda *_: True)
    made = grid(goodstock.solve(case, time_limit=0), "production")
    assert (made.cumsum(axis=1) >= case.base_demand.cumsum(axis=1) - 1e-5).all()
    assert (case.capacity_use @ made + case.setup_time @ (made > 0) <= case.capacity + 1e-5).all()


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_a_service_level_with_lost_sales_and_least_lots_has_a_plan_at_once(method):
    case = goodstock.generate(4, 6, 0, "setups")
    case = case.replace(replan_every=1, unmet_demand="lost", service_level=0.9, min_lot=100)
    result = solve_review(Job(case, Watch(0), priced=False), method)
    assert result.case is case and result.profit is not None
