"""The policy for set-ups and its bound, against enumeration, quadrature and published answers."""

import numpy as np
import pytest
from pytest import approx

import goodstock
from benchmarks.policy import tight_plant
from benchmarks.policy_bound import best_by_quadrature, best_policy, continuous_case, margins, tiny_case
from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.dynamic.policy import Policy
from goodstock.decomposition.dynamic.prices import shift_level
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.feasibility import is_feasible
from goodstock.report.acting import advice, shortlist
from goodstock.report.words import comparison_rows
from goodstock.solving.policy import Decision
from goodstock.validation.simulating.playing import Player, draw

from support import PRODUCT, by_period, capacities, grid, one_product

ANEW = {"settings": {"replan_every": 1}}


def plant(capacity=(420,) * 5, every=1, **columns):
    shared = PRODUCT | {"setup_cost": 150, "setup_time": 20, "min_lot": 120, "initial_stock": 60} | columns
    products = [
        shared | {"product": name, "base_demand": mean} for name, mean in zip("ABC", (60, 90, 120), strict=True)
    ]
    rows = capacities(*capacity, overtime_capacity=30, overtime_cost=3)
    return goodstock.Case.from_tables(products=products, capacity=rows, settings={"replan_every": every})


def rossi():
    tables = ANEW | {"forecast": by_period(base_demand=[20, 40, 60, 40])}
    costs = {"price": 0, "unit_cost": 0, "backorder_cost": 10, "setup_cost": 100}
    return one_product((1e4,) * 4, tables, demand_sd=None, distribution="poisson", **costs)


@pytest.mark.parametrize("seed", range(5))
def test_no_policy_beats_the_bound_on_any_grid(seed):
    for make, exact in (tiny_case, best_policy), (continuous_case, best_by_quadrature):
        if np.isfinite(best := exact(case := make(seed))):
            assert min(margins(case, best, seed)) > -2e-5


def test_the_policy_and_its_bound_are_both_the_optimum_on_rossis_case():
    found = goodstock.simulate(rossi(), runs=10, jobs=1)
    assert (found.mean, found.upper_bound) == approx((-332.1767, -332.1767), abs=1e-4)
    assert found.fixed_plan_profit == approx(-340.080, abs=1e-3)


@pytest.mark.parametrize("columns", [{}, {"unmet_demand": "lost", "lead_time": 1}])
def test_the_control_variate_is_0_on_average(columns):
    """By the midpoint rule over a period's surprise, from stocks near and far."""
    case = one_product((300,) * 3, ANEW, setup_cost=150, **columns)
    policy, chances = Policy.find(case, Advertising.least(case)), (np.arange(400) + 0.5) / 400
    surprises = [case.surprises.single.quantile(p)[:, 0] for p in chances]
    for stock in 0.0, 113.3, 900.0:
        luck = [policy.luck(0, np.array([stock]), np.zeros(case.shape), surprise) for surprise in surprises]
        assert abs(np.mean(luck)) < 0.004 * np.std(luck)


@pytest.mark.parametrize(
    ("every", "columns"),
    [(1, {}), (1, {"unmet_demand": "lost"}), (2, {"lead_time": 1}), (1, {"unmet_demand": "lost", "lead_time": 1})],
)
def test_every_review_keeps_the_limits_and_repeats(every, columns):
    case = plant(every=every, **columns)
    result = goodstock.solve(case)
    assert result.method == "dynamic" and is_feasible(case, result._accounts)
    assert sum(result.parts.values()) == approx(result.profit) and result.profit <= result.upper_bound
    player = Player(case, Decision.of(case, result._accounts), policy=Policy(case, result._policy))
    runs = [player.play(draw(case, 0, number)) for number in (0, 1, 0)]
    assert all(is_feasible(case, evaluate_plan(case, run.plan)) for run in runs)
    assert runs[0].profit == runs[2].profit != runs[1].profit


def test_the_policy_comes_near_its_bound():
    found = goodstock.simulate(plant(unmet_demand="lost"), runs=12, jobs=1)
    assert -3 * found.standard_error < found.upper_bound - found.mean < 0.02 * found.mean
    assert found.gap < found.gap_of_costs < 1
    assert abs(found.outlook - found.mean) < 0.01 * found.mean and found.outlook < found.upper_bound


def test_a_line_that_has_fallen_behind_is_dearer_in_all_later_periods():
    case = tight_plant(1, count=18, periods=12)
    policy = Policy.find(case, Advertising.least(case))
    prices = shift_level(policy.recursion, policy.values, 3, np.zeros(18)).prices
    assert (prices > policy.values.prices)[:, 3:].all() and (prices == policy.values.prices)[:, :3].all()


def test_compare_measures_a_small_change_on_the_same_runs():
    """Stock that is given beyond all need adds its salvage, less three periods' holding, whatever demand does."""
    case = one_product((300,) * 3, ANEW, setup_cost=150, initial_stock=900, salvage_value=4, holding_cost=1)
    found = goodstock.compare({"today": case, "more": case.replace(initial_stock=910)})
    assert found.table["simulated_difference"].tolist() == approx([0, 10], abs=1e-3)
    assert found.table["standard_error"][1] < 1e-3 and "simulated" in found.note
    assert "Against the first" not in [row[0] for row in comparison_rows(found)]


@pytest.mark.parametrize("lead_time", [0, 1, 3, 9])
def test_the_estimated_profit_is_the_mean_where_no_lot_can_be_made(lead_time):
    """Nothing reacts, so the formulas of a fixed plan give the mean."""
    case = one_product((0,) * 3, ANEW, setup_cost=150, initial_stock=280, lead_time=lead_time)
    exact = evaluate_plan(case._fixed(), Plan(np.zeros(case.shape), case.min_advertising)).profit
    assert goodstock.solve(case).profit == approx(exact, rel=2e-3)


def test_the_summary_gives_expected_use_and_only_what_is_made():
    case = plant((420, 420, 420, 100, 420, 420)).replace(initial_stock=[300, 0, 0])
    result = goodstock.solve(case)
    table, (now, rest) = result.capacity, shortlist(result)
    player = Player(case, Decision.of(case, result._accounts), policy=(policy := Policy(case, result._policy)))
    played = np.mean([policy.products.load(player.play(draw(case, 0, k)).plan.production) for k in range(6)], axis=0)
    assert table["expected_use"][0] == table["used"][0]
    assert table["expected_use"].sum() == approx(played.sum(), rel=0.1)
    assert list(now) == ["product", "make"] and now["make"].all() and "2 of 3" in rest


@pytest.mark.parametrize("unmet", ["lost", "backorder"])
def test_service_levels_and_frozen_lots_are_kept(unmet):
    frozen = np.full((3, 5), np.inf)
    frozen[0, :2] = 131.5, 125
    result = goodstock.solve(
        plant((600,) * 5, service_level=0.97, unmet_demand=unmet).replace(frozen_production=frozen)
    )
    assert grid(result, "production")[0, :2].tolist() == [131.5, 125]
    assert grid(result, "service_level").min() > 0.97 - 1e-6


def test_what_the_policy_cannot_take_goes_to_a_fixed_plans_program_and_says_so():
    case = one_product((400,) * 3, ANEW, setup_cost=150)
    result = goodstock.solve(case, "mip")
    assert result.upper_bound is None and "no_policy_bound" in set(result.notices["code"])
    assert result.plan["production"].tolist() == approx(goodstock.solve(case._fixed(), "mip").plan["production"], abs=1)


def test_a_shortage_is_named_with_its_reason():
    result = goodstock.solve(one_product((400, 0, 0, 0, 0, 0), ANEW, setup_cost=150, lead_time=1))
    table = result.shortages.set_index("period")
    assert (table["reason"][1], table["reason"][6]) == ("lead_time", "capacity") and 2 not in table.index
    assert table["expected_short"][1] == approx(100, abs=0.01)
    assert any("run short now: A (100% chance" in line for line in advice(result))
