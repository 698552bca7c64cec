import numpy as np
import pytest
from pytest import approx

import goodstock
from goodstock.decomposition.algorithm1 import algorithm2
from goodstock.decomposition.trail import Trail

CASE = goodstock.generate(3, 4, 1)


def assert_brackets(case, result, optimum):
    assert result.profit <= optimum + 1e-7 * abs(optimum)
    assert result.upper_bound >= optimum - 1e-9 * abs(optimum)
    production = result.plan["production"].to_numpy().reshape(case.shape)
    assert production.min() >= -1e-7
    assert (case.capacity_use @ production <= case.capacity * (1 + 1e-9)).all()


@pytest.fixture(scope="module")
def optimum():
    return goodstock.solve(CASE, "ipopt").profit


def test_it_comes_close_on_the_papers_example():
    result = goodstock.solve("paper-fixed", "algorithm1")
    assert_brackets(result.case, result, 996_327.2868)
    assert result.gap < 1e-4


@pytest.mark.parametrize(
    "columns",
    [{}, {"initial_stock": 2000, "salvage_value": 20, "initial_goodwill": 3}, {"demand_sd": 0}, {"price": 30}],
    ids=str,
)
def test_it_brackets_ipopt_beyond_the_papers_data(columns):
    case = goodstock.generate(3, 4, 2, "seasonal").replace(**columns)
    result = goodstock.solve(case, "algorithm1", max_iterations=60)
    assert_brackets(case, result, goodstock.solve(case, "ipopt").profit)


def test_algorithm2_always_ends_feasible_and_leaves_a_feasible_plan_alone():
    rng = np.random.default_rng(0)
    for _ in range(200):
        made, _ = algorithm2(CASE, rng.normal(500, 3000, CASE.shape), np.zeros(CASE.shape))
        assert made.min() >= 0
        assert (CASE.capacity_use @ made <= CASE.capacity * (1 + 1e-12)).all()
        assert algorithm2(CASE, 0.99 * made, made)[0] == approx(0.99 * made)


def test_the_multipliers_move_as_line_25_says_and_stop_as_line_30_says():
    seen = []

    def step(at):
        seen.append(at)
        return 0.01 if at.number == 1 else 1e-9

    result = goodstock.solve(CASE, "algorithm1", step=step)
    assert (result.iterations, result.status) == (2, "feasible")
    assert "the paper's rule" in result.message
    expected = np.maximum(-0.01 * seen[0].slack, 0)
    assert expected.any()
    assert result.multipliers["price"].tolist() == approx([0, 0, 0, 0, *expected])
    assert seen[0].relaxed_value == approx(seen[0].upper_bound)  # The Lagrangian, by the accounts and in closed form.


@pytest.mark.parametrize("size", [1e308, 1e3, np.float32(0.5), np.array(0.01)])
def test_wild_steps_and_changed_arguments_spoil_nothing(size, optimum):
    def step(at):
        for values in (at.capacity_prices, at.production_prices, at.slack, at.production):
            values[:] = np.nan
        return size

    kept = np.zeros(CASE.shape)

    def repair(case, production, advertising):
        object.__setattr__(case, "capacity", 100 * case.capacity)
        production[:], advertising[:] = np.nan, np.nan
        kept[:] = 1e6 if kept.any() else 1  # The first plan is feasible, and is then overwritten.
        return kept, 0

    result = goodstock.solve(CASE, "algorithm1", max_iterations=6, step=step, repair=repair)
    assert_brackets(CASE, result, optimum)
    assert (result.plan["production"] == 1).all()
    assert np.isfinite(result.multipliers["price"]).all()
    assert any("set aside. The first broke capacity" in warning for warning in result.warnings)


@pytest.mark.parametrize("plan", [None, (-1, 0), (0, -1), (1e300, 1e300)])
def test_a_repair_that_finds_nothing_leaves_a_bound_and_no_plan(plan, optimum):
    result = goodstock.solve(CASE, "algorithm1", max_iterations=3, repair=lambda *_: plan)
    assert (result.status, result.profit) == ("failed", None)
    assert result.upper_bound >= optimum


@pytest.mark.parametrize(
    ("part", "value"),
    [("step", value) for value in (np.nan, -1, np.inf, None, "1", np.ones(2), 1j, 10**400)]
    + [("repair", value) for value in (1, (np.nan, 0), (np.ones(4), 0), ("1", 0), (1j, 0), ([[1], []], 0), (1, 2, 3))],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_answer_names_the_function(part, value):
    with pytest.raises(goodstock.InputError, match=rf"test_algorithm1.py, line \d+: {part} returned .* iteration 1"):
        goodstock.solve(CASE, "algorithm1", **{part: lambda *_: value})


@pytest.mark.parametrize("part", ["step", "repair"])
def test_an_exception_shows_its_line(part):
    class Rule:
        def __call__(self, *_):
            return 1 / 0

    with pytest.raises(goodstock.InputError, match=r"line \d+: ZeroDivisionError.*\n +return 1 / 0"):
        goodstock.solve(CASE, "algorithm1", **{part: Rule()})
    with pytest.raises(goodstock.InputError, match=rf"Write the function as {part}\("):
        goodstock.solve(CASE, "algorithm1", **{part: lambda: 0})


def test_what_a_method_does_not_take_is_refused_by_name():
    with pytest.raises(goodstock.InputError, match="algorithm1 method does not cover lead_time"):
        goodstock.solve(CASE.replace(lead_time=1), "algorithm1")
    for method in ("ipopt", "subgradient", "interior"):
        for part in ("step", "repair"):
            with pytest.raises(goodstock.InputError, match=rf"\({part}=\). Use the method algorithm1"):
                goodstock.solve(CASE, method, **{part: print})


@pytest.mark.parametrize("method", ["ipopt", "subgradient", "interior", "algorithm1"])
def test_every_method_stops_at_max_iterations_and_gives_its_multipliers(method, optimum):
    result = goodstock.solve(CASE, method, max_iterations=2)
    assert (result.iterations, result.status) == (2, "feasible")
    assert "the iteration limit of 2 was reached" in result.message
    assert_brackets(CASE, result, optimum)
    assert list(result.multipliers) == ["iteration", "resource", "period", "price"]
    assert result.multipliers["iteration"].max() == 2


@pytest.mark.parametrize("method", ["ipopt", "interior"])
def test_the_last_multipliers_are_the_shadow_prices(method):
    result = goodstock.solve("juice-works", method)
    last = result.multipliers.query("iteration == iteration.max()").merge(result.capacity)
    assert len(last) == len(result.capacity)
    assert last["price"].tolist() == approx(last["shadow_price"].tolist(), rel=1e-3, abs=1e-2)


def test_the_limit_holds_within_the_proximal_steps_and_over_ipopts_retries():
    assert goodstock.solve(CASE, "subgradient", tolerance=1e-16, max_iterations=333).iterations == 333
    case = CASE.replace(response="vidale_wolfe", market_size=500, ad_response=0.01)
    steps = goodstock.solve(case, "ipopt").iterations
    assert goodstock.solve(case, "ipopt", max_iterations=steps // 2).iterations == steps // 2


def test_auto_does_not_fall_back_once_the_steps_are_spent():
    result = goodstock.solve(goodstock.generate(100, 10), max_iterations=2)
    assert (result.method, result.iterations) == ("interior", 2)


@pytest.mark.parametrize("limit", [0, 2.5, "3"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(goodstock.InputError, match="max_iterations"):
        goodstock.solve(CASE, max_iterations=limit)


def test_a_long_trail_is_thinned_evenly_and_keeps_both_ends():
    trail = Trail(most_prices=40)
    for iteration in range(1, 101):
        trail.add(iteration, np.full((2, 2), iteration))
    assert [mark.iteration for mark in trail.marks] == [1, 17, 33, 49, 65, 81, 97, 100]


@pytest.mark.usefixtures("no_study_figures")
def test_a_study_runs_it_when_asked(tmp_path):
    study = goodstock.study(tmp_path, "2x2", 1, methods="algorithm1", jobs=1)
    assert study.rows["method"].tolist() == ["ipopt", "algorithm1"]
    assert study.rows["brackets"].all()
