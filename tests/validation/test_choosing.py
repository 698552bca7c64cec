"""The values chosen for an extension's variables, at sizes from 1e-4 to 1e10, against enumeration and closed forms."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from goodstock.decomposition.linear_program import MipSolution
from goodstock.models.accounts import Plan
from goodstock.validation.evaluation import judge, rules_of

from support import faults, one_product

CASE = one_product([400] * 2, demand_sd=0, min_stock=0)
MADE = 130.0
PLAN = Plan(np.array([[MADE, 100]]), np.zeros((1, 2)))
SIZES = [1e-4, 1, 1e5, 1e10]


def judged(extend):
    return judge(CASE, PLAN, rules_of(CASE, extend))


def is_proven(found):
    return not any("not proven best" in warning for warning in found.warnings)


def outlets(seed):
    """Three outlets share a supply. Each has a fee, and counts its sales in a unit of its own, some in whole numbers.

    Returns the extension, and the most that it can add.
    """
    rng = np.random.default_rng(seed)
    most, worth = 10 ** rng.uniform(-4, 10, 3), 10 ** rng.uniform(0, 10) * 10 ** rng.uniform(-4, 0, 3)
    whole = (most > 1e7) & (rng.random(3) < 0.5)
    fee, big = worth * rng.uniform(0, 0.9, 3), most * 10 ** rng.uniform(0, 8, 3)
    supply, row, bounded = rng.uniform(0.5, 2.5), 10 ** rng.uniform(-4, 10), rng.random(3) < 0.5

    def extend(model, case):
        model.open = pyo.Var(range(3), within=pyo.Binary)
        model.sold = pyo.Var(range(3), within=lambda m, k: pyo.Integers if whole[k] else pyo.Reals)
        model.rules = pyo.ConstraintList()
        for k, sold in model.sold.items():
            sold.setlb(0)
            sold.setub(most[k]) if bounded[k] else model.rules.add(row * sold <= row * most[k])
            model.rules.add(sold <= big[k] * model.open[k])
            model.profit.expr += worth[k] / most[k] * sold - fee[k] * model.open[k]
        used = sum(row / most[k] * model.sold[k] for k in range(3))
        model.rules.add(used <= row * supply / MADE * model.production["A", 1])

    def earned(opened):
        shares = np.clip(supply - np.arange(sum(opened)), 0, 1)
        return np.sort(worth[list(opened)])[::-1] @ shares - fee @ opened

    return extend, max(map(earned, product([False, True], repeat=3)))


@pytest.mark.parametrize("seed", range(20))
def test_mixed_sizes_equal_enumeration(seed):
    extend, best = outlets(seed)
    found = judged(extend)
    assert found.violations.empty and is_proven(found)
    assert found.extra == approx(best, rel=1e-6, abs=2e-3)


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_many_units_of_little_worth_are_not_passed_over(domain):
    def extend(model, case):
        model.few, model.many, model.more = pyo.Var(bounds=(0, 1)), pyo.Var(within=domain), pyo.Var(within=domain)
        model.together = pyo.Constraint(expr=model.many + model.more <= 1e10)
        model.profit.expr += 1e7 * model.few + 1e-4 * model.many + 2e-4 * model.more

    found = judged(extend)
    assert is_proven(found) and found.extra == approx(1.2e7, rel=1e-8)


@pytest.mark.parametrize("size", SIZES)
def test_a_plan_pays_for_the_cheaper_line_whatever_its_m(size):
    def extend(model, case):
        model.line = pyo.Var([1, 2], within=pyo.Binary)
        model.needed = pyo.Constraint(expr=size * model.production["A", 1] <= 1e13 * sum(model.line.values()))
        model.profit.expr -= 70 * model.line[1] + 50 * model.line[2]

    found = judged(extend)
    assert found.violations.empty and is_proven(found) and found.extra == approx(-50)


@pytest.mark.parametrize("size", SIZES)
def test_a_distant_limit_is_not_taken_for_none_nor_none_for_a_limit(size):
    def extend(model, case, limited=True):
        model.bought, model.resold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        model.stocked = pyo.Constraint(expr=model.resold <= model.bought)
        if limited:
            model.room = pyo.Constraint(expr=model.bought / size + model.resold / size <= 2e10)
        model.profit.expr += 2e-4 / size * model.resold - 1e-4 / size * model.bought

    found = judged(extend)
    assert is_proven(found) and found.extra == approx(1e6)
    assert "grows without limit" in faults(lambda: judged(lambda *given: extend(*given, False)))[0].message


@pytest.mark.parametrize("size", SIZES)
def test_a_curved_cost_of_whole_numbers(size):
    def extend(model, case):
        model.shifts, model.hours = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 9)), pyo.Var(bounds=(0, None))
        model.enough = pyo.Constraint(expr=model.hours + 20 * size * model.shifts >= size * model.production["A", 1])
        model.profit.expr -= 90 * model.shifts + 0.05 * (model.hours / size) ** 2

    found = judged(extend)
    assert is_proven(found)
    assert found.extra == approx(-min(90 * n + 0.05 * max(MADE - 20 * n, 0) ** 2 for n in range(10)), abs=1e-3)


@pytest.mark.parametrize("lie", [MipSolution(-np.inf, []), MipSolution(0.0, [np.zeros(3)])], ids=["none", "nothing"])
def test_a_false_verdict_of_highs_is_not_passed_on(lie, monkeypatch):
    """It says that there is no solution, or that one which breaks a rule is the best."""

    def extend(model, case):
        model.van, model.lorry = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
        model.carried = pyo.Constraint(expr=model.production["A", 1] <= 140 * model.van + 200 * model.lorry)
        model.profit.expr -= 10 * model.van + 12 * model.lorry

    def solve_mip(program, *_):
        return lie._replace(points=[np.zeros(len(program.objective)) for _ in lie.points])

    monkeypatch.setattr("goodstock.solving.mip.master.solve_mip", solve_mip)
    assert not is_proven(judged(extend))
