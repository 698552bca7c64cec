"""The policy and its bound, against dynamic programming, published optima and each other."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import stats

import goodstock
from goodstock.validation.benchmarks import policy

from support import by_period, one_product


def by_dynamic_programming(case, most_advertising=0):
    """The most that whole units of production and advertising can earn: one product, Poisson demand, no goodwill."""
    periods, every, lost = case.shape[1], case.replan_every, case.lost[0]
    price, holding, failing = case.prices[0], case.holding_cost[0], case.backorder_cost[0]
    chances = [stats.poisson(mean).pmf(range(16)) for mean in case.base_demand[0]]

    @cache
    def review(t, stock, coming):
        firm = range(t, min(t + every, periods))
        choices = [product(range(int(case.capacity[0, k]) + 1), range(most_advertising + 1)) for k in firm]
        return max(act(t, stock, coming, decided) for decided in product(*choices))

    @cache
    def act(t, stock, coming, decided):
        if t == periods:
            return case.salvage_value[0] * max(stock, 0) - price.max() * max(-stock, 0)
        if not decided:
            return review(t, stock, coming)
        (made, advertised), *later = decided
        arriving, *coming = (*coming, made)
        profit = -case.unit_cost[0, t] * made - case.ad_cost[0] * advertised**2
        for count, chance in enumerate(chances[t]):
            asked = count + advertised
            short, left = max(asked - stock - arriving, 0), max(stock + arriving - asked, 0)
            earned = price[t] * (asked - short * lost) - holding[t] * left - failing[t] * short
            profit += chance * (earned + act(t + 1, left - short * (not lost), tuple(coming), tuple(later)))
        return profit

    return review(0, int(case.initial_stock[0]), (0,) * case.lead_time[0])


def small_case(seed, unmet, lead_time, every, **columns):
    rng = np.random.default_rng(seed)
    forecast = by_period(base_demand=rng.uniform(0.7, 1.6, 4), price=rng.uniform(10, 16, 4))
    return one_product(
        tuple(rng.integers(1, 3, 4)), {"forecast": forecast, "settings": {"replan_every": every}}, demand_sd=None,
        distribution="poisson", unmet_demand=unmet, lead_time=lead_time, initial_stock=1 + lead_time, unit_cost=4,
        salvage_value=1, holding_cost=rng.uniform(0.5, 3), backorder_cost=rng.uniform(1, 9), **columns,
    )  # fmt: skip


@pytest.mark.parametrize("unmet", ["backorder", "lost"])
@pytest.mark.parametrize(("lead_time", "every"), [(0, 1), (1, 2)])
def test_the_optimum_lies_between_the_policy_and_the_bound(unmet, lead_time, every):
    case = small_case(0, unmet, lead_time, every)
    best, found = by_dynamic_programming(case), goodstock.simulate(case, runs=400, jobs=1)
    assert best <= found.upper_bound
    assert -3 * found.standard_error < best - found.mean < 3 * found.standard_error + 0.05 * abs(best)


@pytest.mark.parametrize("unmet", ["backorder", "lost"])
@pytest.mark.parametrize(("lead_time", "every"), [(1, 1), (2, 1), (1, 2), (0, 3)])
def test_advertising_inside_a_lead_time_does_not_beat_the_bound(unmet, lead_time, every):
    case = small_case(lead_time + every, unmet, lead_time, every, ad_response=1, goodwill_decay=1, ad_cost=0.5)
    assert by_dynamic_programming(case, most_advertising=2) <= goodstock.solve(case).upper_bound


@pytest.mark.parametrize("seed", [8, 22, 25])
def test_a_random_case_stays_below_its_bound(seed):
    row = policy.try_random_case(seed, runs=8)
    assert row["gap"] > -3 * row["error"]


def test_a_sample_of_zipkins_cases_is_within_five_percent():
    row = policy.try_zipkin(4, 2, copies=30)
    assert -3 * row["error"] < row["gap"] < 0.05 - 2 * row["error"]


def test_the_seasonal_case_is_within_half_a_percent_of_its_bound():
    row = policy.try_seasonal(runs=2)
    assert abs(row["gap"]) < 0.005 and row["fixed_plan"] < 0.97 * row["policy"]
