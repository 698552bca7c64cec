"""The gallery's larger rules, each against an answer from elsewhere. Enumeration takes two periods."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import goodstock
from goodstock.validation.proofs.reference import Reference, Trial

from support import ROOT, capacities, grid, profit_of

CASE = goodstock.load("paper-fixed")
COLUMNS = "product price unit_cost holding_cost backorder_cost base_demand demand_sd ad_response goodwill_decay ad_cost"
ROWS = [("P1", 120, 48, 6, 48, 260, 87, 50, 0.2, 1040), ("P2", 180, 72, 9, 72, 180, 60, 40, 0.3, 720)]
SHORT = goodstock.Case.from_tables(
    products=[dict(zip(COLUMNS.split(), row, strict=True), capacity_use=1.5 + k) for k, row in enumerate(ROWS)],
    capacity=capacities(4618, 4618),
)


def profit(name, case):
    result = goodstock.solve(case, extend=ROOT / "examples" / f"{name}.py", tolerance=1e-7)
    assert result.status == "optimal"
    return approx(result.profit, rel=1e-6)


@pytest.mark.parametrize("name", ["workforce", "whole_batches", "few_campaigns", "fill_rate"])
def test_it_is_proven_over_the_whole_horizon(name):
    assert goodstock.solve(CASE, extend=ROOT / "examples" / f"{name}.py", time_limit=600).status == "optimal"


def test_a_workforce():
    def earned(crews):
        changes = np.diff(crews, prepend=10)
        paid = 4_000 * sum(crews) + 3_000 * changes.clip(0).sum() - 5_000 * changes.clip(None, 0).sum()
        return Reference(Trial(SHORT.replace(capacity=250 * np.array([crews])))).best() - paid

    assert max(map(earned, product(range(6, 11), repeat=2))) == profit("workforce", SHORT)


def test_whole_batches():
    def earned(made):
        return -minimize(lambda y: -profit_of(SHORT, made, y) / 1e4, np.ones(4), bounds=[(0, None)] * 4).fun * 1e4

    # With capacity to spare, each product's best batches do not depend on the other's.
    free = grid(goodstock.solve(SHORT), "production")
    steps = np.array(list(product(range(-1, 3), repeat=2)))
    first = max(50 * (free[0] // 50 + steps), key=lambda made: earned([made, free[1]]))
    second = max(30 * (free[1] // 30 + steps), key=lambda made: earned([first, made]))
    assert (1.5 * first + 2.5 * second <= 4618).all()
    assert earned([first, second]) == profit("whole_batches", SHORT)


def test_few_campaigns():
    allowed = (np.eye(2)[:, list(advertised)] for advertised in product(range(2), repeat=2))
    best = max(goodstock.solve(SHORT.replace(max_advertising=1e3 * mask)).profit for mask in allowed)
    assert best == profit("few_campaigns", SHORT)


def test_a_choice_between_two_lines():
    lines = ((1_800, 10_000), (3_000, 22_000))
    best = max(goodstock.solve(CASE.replace(capacity=size)).profit - 10 * rent for size, rent in lines)
    assert best == profit("line_choice", CASE)


def test_a_fill_rate():
    limits = {k: lambda f, k=k: (sum(f.waiting[k : k + 2]) - 0.01 * sum(f.demand[k : k + 2])) / 100 for k in (0, 2)}
    best = Reference(Trial(SHORT, limits)).best()
    assert best < goodstock.solve(SHORT).profit - 1
    assert best == profit("fill_rate", SHORT)


def test_two_channels_are_one_that_is_cheaper():
    # The least w Y² + c O² that gives Y + e O = A is A² / (1 / w + e² / c).
    cheaper = CASE.replace(ad_cost=1 / (1 / CASE.ad_cost + 0.5**2 / 600))
    assert goodstock.solve(cheaper).profit == profit("two_channels", CASE)
