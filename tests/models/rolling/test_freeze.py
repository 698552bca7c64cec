"""`roll --freeze`: the plan's next lots become the next case's `frozen_production`."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock
from goodstock import Case, InputError

from support import ROOT

COSTS = {"product": "A", "price": 20, "unit_cost": 8, "holding_cost": 1, "backorder_cost": 5, "base_demand": 100}
FREE = np.inf


def case_of(settings=None, capacity=900, **columns):
    periods = [{"period": t, "capacity": capacity} for t in (1, 2, 3, 4)]
    return Case.from_tables(products=[COSTS | columns], capacity=periods, settings=settings or {})


def rolled(case, made, demand=100, **options):
    actuals = {"product": ["A"], "period": [case.periods[0]], "demand": [demand]}
    return goodstock.roll(case, actuals, ([made], 0), **options)


def said(case, words):
    return any(words in warning for warning in case.warnings)


@pytest.mark.parametrize(
    "columns",
    [{}, {"setup_cost": 150, "min_lot": 120}, {"lead_time": 1}, {"unmet_demand": "lost", "demand_sd": 10}],
)
def test_the_next_solve_makes_the_frozen_lots(columns):
    later = rolled(case_of({"replan_every": 1}, **columns), [130, 0, 170, 150], 140, freeze=2, keep_horizon=True)
    made = goodstock.solve(later, "mip").plan["production"].tolist()
    assert made[:2] == approx([0, 170], abs=1e-6)
    assert later.frozen_production.tolist() == [[0, 170, FREE, FREE]]


def test_freezing_neither_piles_up_nor_touches_the_users_limits():
    second = rolled(case_of(min_production=20, max_production=300), [100, 110, 120, 130], freeze=3, keep_horizon=True)
    plan = [110, 120, 130, 140]
    kept, shorter, released = (rolled(second, plan, freeze=count, keep_horizon=True) for count in (None, 1, 0))
    assert kept.frozen_production.tolist() == [[120, 130, FREE, FREE]] and said(kept, "Still frozen: period 3, 4")
    assert shorter.min_production.tolist() == [[120, 20, 20, 20]] and said(shorter, "No longer frozen: period 4")
    assert shorter.max_production.tolist() == [[120, 300, 300, 300]]
    assert released.max_production.tolist() == [[300] * 4] and "settings" not in released.to_tables()


def test_new_periods_and_lots_cut_off_by_the_horizon_stay_free():
    later = rolled(case_of(lead_time=1), [100, 110, 120, 0], freeze=9, keep_horizon=True)
    assert later.frozen_production.tolist() == [[110, 120, FREE, FREE]] and said(later, "The plan ends with period 4")
    last = case_of().replace(frozen_production=[[FREE, FREE, FREE, 70]])
    assert rolled(last, [100, 100, 100, 70], keep_horizon=True).frozen_production.tolist() == [[FREE, FREE, 70, FREE]]


@pytest.mark.parametrize("form", ["frozen.json", "frozen.xlsx", "frozen"])
def test_frozen_lots_are_saved_as_format_3(form, tmp_path):
    goodstock.save(rolled(case_of(), [100, 0, 212.5, 100], freeze=2), tmp_path / form)
    later = goodstock.load(tmp_path / form)
    assert later == goodstock.load(ROOT / "tests" / "format3" / form)
    assert later.frozen_production.tolist() == [[0, 212.5, FREE]]
    assert later.to_tables()["settings"].to_numpy().tolist() == [["format", 3]]


def test_a_solvers_rounding_is_taken_off():
    later = rolled(case_of(min_lot=150, max_production=200), [150, 1e-9, 150 - 1e-8, 200 + 1e-8], freeze=3)
    assert later.frozen_production.tolist() == [[0, 150, 200]]


@pytest.mark.parametrize("columns", [{}, {"setup_cost": 10}])
def test_a_freeze_that_demand_has_made_impossible_is_named_by_roll_and_by_solve(columns):
    later = rolled(case_of(min_stock=0, **columns), [130, 100, 100, 100], 160, freeze=1)
    assert said(later, "cannot keep min_stock for A: A reaches -30 in period 2, against 0. The next case has no plan.")
    result = goodstock.solve(later, "mip")
    assert result.status == "infeasible" and "frozen_production of A in period 2 is 100" in result.message
    assert goodstock.solve(later.replace(replan_every=1), "mip").status == "rolling"


def test_a_shortage_and_an_overload_are_named():
    assert said(rolled(case_of(), [100] * 4, 160, freeze=1), "falls short of the forecast: A by 60 in period 2")
    assert not said(rolled(case_of(), [100] * 4, 160), "frozen")
    later = rolled(case_of(capacity=150, setup_time=20), [100, 140, 100, 100], freeze=1)
    assert said(later, "need 160 of capacity in period 2, which has only 150")


def test_what_cannot_be_frozen_is_refused():
    with pytest.raises(InputError, match="makes 40 of A in period 2, where min_lot is 50"):
        rolled(case_of(min_lot=50), [100, 40, 100, 100], freeze=1)
    with pytest.raises(InputError, match="300 is above max_production, 200"):
        case_of({"format": 3}, max_production=200, frozen_production=300)
    with pytest.raises(InputError, match="freezes every period of A"):
        rolled(case_of(frozen_production=100), [100] * 4, freeze=1)
    with pytest.raises(InputError, match="no plan to freeze"):
        goodstock.roll(case_of(), {"product": ["A"], "period": [1], "demand": [90], "production": [90]}, freeze=1)
    with pytest.raises(InputError, match="freeze is -1"):
        rolled(case_of(), [100] * 4, freeze=-1)


def test_under_replanning_the_noise_of_frozen_periods_adds_up():
    later = rolled(case_of({"replan_every": 1}, demand_sd=10), [110, 100, 100, 100], freeze=2)
    result = goodstock.solve(later)
    chances = [stats.norm.cdf(1), stats.norm.cdf(2**-0.5)]
    assert result.plan["service_level"].tolist()[:2] == approx(chances)
    assert result.upper_bound >= result.profit
