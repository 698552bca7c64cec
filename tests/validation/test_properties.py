"""What must hold on every case, tried on seeded hard ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import goodstock
from goodstock.decomposition.dual import Dual
from goodstock.decomposition.solution import Multipliers
from goodstock.validation.generators.stress import CONTINUOUS, SITUATIONS, hard_case

from support import METHODS, grid

ALL_FAMILIES = (*CONTINUOUS, "poisson", "scenarios")


def assert_agreement(case):
    check = goodstock.validate(case)
    assert check.problems == ()
    assert check.results["ipopt"].status == "optimal"
    assert check.results["ipopt"].gap <= 1e-6
    return check


@pytest.mark.parametrize("situation", SITUATIONS)
def test_hard_but_ordinary_cases(situation):
    check = assert_agreement(hard_case(1 + 10 * SITUATIONS.index(situation), [situation], [], ["normal"]))
    assert check.results["subgradient"].gap <= 1e-3


@pytest.mark.parametrize("seed", range(14))
def test_mixes_of_families_and_limits(seed):
    """These seeds have every family, and each kind of limit at least twice. `benchmark --hard-cases` tries more."""
    assert_agreement(hard_case(seed, families=ALL_FAMILIES))


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.floats(-2, 3))
def test_the_bound_holds_at_any_multipliers(seed, spread):
    """Wild multipliers put fractiles outside [0, 1], where clipping Z would give a false bound."""
    case, rng = hard_case(seed, families=ALL_FAMILIES), np.random.default_rng(seed)
    optimum = goodstock.solve(case, "ipopt").profit
    for _ in range(10):
        price = rng.exponential(10**spread, case.capacity.shape)
        unit = case.unit_cost + case.capacity_use.T @ price + rng.normal(0, 10**spread, case.shape)
        bound = Dual(case).value(Multipliers(price, unit, rng.exponential(1, case.shape[1]), rng.exponential()))
        assert optimum - 1e-9 * abs(optimum) <= bound < np.inf


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("money", "quantity"), [(1e-3, 1), (1e6, 1), (1, 1e-3), (1, 1e6)])
def test_a_change_of_units_changes_no_decision(method, money, quantity):
    case = goodstock.generate(4, 6, seed=3)
    per_unit = {
        name: getattr(case, name) * money / quantity
        for name in ("price", "unit_cost", "holding_cost", "backorder_cost")
    }
    other = case.replace(
        **per_unit,
        base_demand=case.base_demand * quantity,
        demand_sd=case.noise.spread[:, 0] * quantity,
        ad_response=case.ad_response * quantity,
        ad_cost=case.ad_cost * money,
        capacity=case.capacity * quantity,
    )
    before, after = goodstock.solve(case, method), goodstock.solve(other, method)
    assert after.profit == approx(before.profit * money, rel=1e-8)
    assert grid(after, "production") == approx(grid(before, "production") * quantity, rel=1e-6)
    assert grid(after, "advertising") == approx(grid(before, "advertising"), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_stop_at_the_first_step_leaves_a_valid_plan_and_bound(method):
    case = goodstock.generate(8, 10, seed=1, family="seasonal")
    early, optimum = goodstock.solve(case, method, time_limit=0), goodstock.solve(case, "ipopt").profit
    assert early.status == "feasible"
    assert "time limit" in early.message
    assert early.profit < optimum < early.upper_bound
    assert (early.capacity["used"] <= early.capacity["capacity"] * (1 + 1e-9)).all()


def test_the_history_brackets_the_optimum_at_every_step():
    history = goodstock.solve("paper-fixed", "subgradient").history
    assert len(history) > 10
    assert history["lower_bound"].is_monotonic_increasing
    assert history["upper_bound"].is_monotonic_decreasing
    assert history["lower_bound"].max() <= 996_327.2868 <= history["upper_bound"].min()


def test_the_generator_is_seeded_and_follows_its_recipe():
    case = goodstock.generate(6, 8, seed=5)
    assert case == goodstock.generate(6, 8, seed=5) != goodstock.generate(6, 8, seed=6)
    share = case.capacity[0] / goodstock.solve(case.replace(capacity=1e7)).capacity["used"]
    assert share.between(0.8, 1).all()
    seasonal = goodstock.generate(6, 8, seed=5, family="seasonal", tightness=0.7)
    unlimited = goodstock.solve(seasonal.replace(capacity=1e7)).capacity["used"]
    assert seasonal.capacity[0] == approx(0.7 * unlimited.mean(), rel=1e-6)
