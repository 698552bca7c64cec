"""The lots method's bounds against plans that the interior method finds, and its search against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock
from goodstock.decomposition.interior.method import solve_interior
from goodstock.decomposition.lots.lines import HEIGHT, TAIL, find_lines
from goodstock.decomposition.lots.method import lot_search
from goodstock.decomposition.lots.plans import FREE
from goodstock.models.accounts import evaluate_plan
from goodstock.solving.job import Job
from goodstock.solving.routing import attempts
from goodstock.solving.watch import Watch
from goodstock.validation.benchmarks import setups
from goodstock.validation.generators.families import generate
from goodstock.validation.generators.tiny_lots import every_choice, tiny_case

from support import faults, grid, one_product, outside


@pytest.mark.parametrize("seed", range(12))
def test_lines_lie_just_under_the_loss(seed):
    case = tiny_case(seed)
    table = find_lines(case).table
    for k in np.linspace(-6, 6, 49):
        stock = k * (case.noise.spread + 1)
        under = (table[:, :, HEIGHT] - table[:, :, TAIL] * stock[..., None]).max(axis=2)
        short = (case.noise.loss(stock) - under) / (case.noise.spread + 1)
        assert short.min() > -1e-12
        assert short.max() < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_no_prices_bound_a_node_below_a_plan_in_it(seed):
    case, rng = tiny_case(seed), np.random.default_rng(seed)
    choices, plans = list(every_choice(case)), []
    for tried, k in enumerate([0, *rng.permutation(len(choices))]):
        if plans and tried > 5:
            break
        if (plan := solve_interior(case._with_setups(choices[k]), 1e-8, Watch(max_iterations=30)).plan) is not None:
            plans.append((choices[k], plan))
    assert plans, "a tiny case has its limits laid round a plan, so some set-ups must have one"
    with lot_search(case, 1e-4, Watch()) as search:
        relaxation, root = search._relaxation, search._root
        for allowed, plan in plans:
            setups = allowed & ((root.state == FREE) | (plan.production > 0))
            profit = evaluate_plan(case._with_setups(setups), plan).profit - case.setup_cost[setups].sum()
            for share in (0, 0.5, 1):
                state = np.where((root.state == FREE) & (rng.random(case.shape) < share), setups, root.state)
                node = replace(root, multipliers=rng.exponential(0.1, len(root.multipliers))).deciding(
                    state.astype(np.int8)
                )
                assert relaxation.solve(node, 1e-7, rounds=25).bound >= profit - 1e-8 * abs(profit)


@pytest.mark.parametrize("seed", [2, 3, 7, 9, 11, 16])
def test_tiny_cases_equal_enumeration(seed):
    (row,) = setups.try_tiny_case(seed, ("lots",))
    assert (row["equal"], row["wrong"]) == (True, False)


def test_the_benchmark_holds_both_methods_to_a_published_answer():
    case, known = setups.published()["Snyder and Shen 3.9"]
    assert [row["wrong"] for row in setups.side_by_side("", case, known)] == [False, False]
    assert [row["wrong"] for row in setups.side_by_side("", case, known._replace(profit=-1300))] == [
        True,
        True,
    ]


@pytest.mark.parametrize("name", ["G30b", "G53"])
def test_trigeiro_cases_reach_the_lagrangian_bound(name):
    with lot_search(goodstock.load(outside(f"lot-sizing/{name}")), 1e-4, Watch()) as search:
        root = search._relaxation.solve(search._root, 1e-7, whole=True)
    assert root.bound == approx(setups.OUTSIDE[name].lagrangian, abs=0.02)


def profit_by_formula(case, made, advertised):
    """Of a generated case, which has normal noise and starts with nothing. It shares no code with the accounts."""
    goodwill = stock = profit = 0.0
    for t, (x, y) in enumerate(zip(made.T, advertised.T, strict=True)):
        goodwill = y + (1 - case.goodwill_decay) * goodwill
        demand, sd = case.base_demand[:, t] + case.ad_response[:, t] * goodwill, case.noise.spread[:, t]
        stock = stock + x - demand
        backlog = sd * stats.norm.pdf(stock / sd) - stock * stats.norm.sf(stock / sd)
        profit += case.price @ demand - case.unit_cost[:, t] @ x - case.ad_cost @ y**2 - case.setup_cost[:, t] @ (x > 0)
        profit -= case.holding_cost[:, t] @ (stock + backlog) + case.backorder_cost[:, t] @ backlog
    return profit - case.price @ backlog


@pytest.mark.parametrize(("products", "periods", "gap"), [(5, 10, 1e-2), (110, 10, 5e-3)])
def test_generated_cases_are_proven(products, periods, gap):
    case = generate(products, periods, 1, "setups")
    result = goodstock.solve(case, tolerance=gap, time_limit=600)
    assert (result.method, result.status) == ("lots", "optimal")
    made = grid(result, "production")
    assert result.profit == approx(profit_by_formula(case, made, grid(result, "advertising")), rel=1e-10)
    assert (case.capacity_use @ made + case.setup_time @ (made > 0) <= case.capacity * (1 + 1e-8)).all()
    assert (result.capacity["shadow_price"] > 0).mean() > 0.5
    assert 0.05 < (case.setup_time @ (made > 0)).sum() / case.capacity.sum() < 0.15


def test_an_opening_stock_leaves_the_bound_tight():
    case = generate(1, 12, 2, "setups").replace(initial_stock=6000, initial_goodwill=25, capacity=1e7)
    with lot_search(case, 1e-4, Watch()) as search:
        search.start()
    assert search.best.bound == approx(search.best.profit, rel=1e-3)


@pytest.fixture(scope="module")
def best():
    return goodstock.solve(generate(3, 6, 0, "setups"), "lots")


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iterations": 1}, {"max_iterations": 12}])
def test_a_run_cut_short_has_a_plan_and_a_true_bound(best, limit):
    early = goodstock.solve(best.case, "lots", **limit)
    assert (best.status, early.status) == ("optimal", "feasible")
    assert early.profit <= best.upper_bound
    assert early.upper_bound >= best.profit
    assert early.iterations <= limit.get("max_iterations", 1)


def test_a_case_with_no_plan_goes_to_mip_for_its_conflict():
    result = goodstock.solve(one_product((150,), demand_sd=0, min_stock=0, setup_time=70), "lots")
    assert result.status == "infeasible"
    assert "capacity" in result.message


def test_a_case_without_set_ups_is_solved_exactly():
    lots, ipopt = (goodstock.solve("paper-fixed", method) for method in ("lots", "ipopt"))
    assert (lots.profit, lots.upper_bound) == approx((ipopt.profit, ipopt.profit), abs=0.01)


def test_auto_leaves_to_mip_what_lots_refuses_or_does_worse():
    lost = one_product(setup_cost=10, unmet_demand="lost", response="saturating", market_size=50)
    assert "the saturating response with lost sales" in faults(lambda: goodstock.solve(lost, "lots"))[0].message
    for case in (lost, one_product((1e3,) * 12, setup_cost=10, demand_sd=0)):
        assert [attempt.method.name for attempt in attempts(Job(case, Watch()), "auto")] == ["mip"]
