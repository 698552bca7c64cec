"""The tighter forms for set-ups cut off fractions, and no plan."""

from itertools import product

import numpy as np
import pytest

import goodstock
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.job import Job
from goodstock.solving.mip.tighten import tightened
from goodstock.solving.proof.tangents import Tangents
from goodstock.solving.watch import Watch

from support import ADVERTISED, by_period, one_product


def draw(seed):
    rng = np.random.default_rng(seed)

    def sometimes(low, high):
        return np.where(rng.random(4) < 0.3, rng.uniform(low, high, 4), np.nan)

    forecast = by_period(
        base_demand=rng.uniform(0, 150, 4), receipts=sometimes(0, 200), min_stock=sometimes(-100, 40),
        max_stock=sometimes(200, 400),
    )  # fmt: skip
    return one_product(
        tuple(rng.uniform(200, 600, 4)), {"forecast": forecast}, setup_cost=rng.uniform(50, 500), setup_time=30,
        min_lot=rng.choice([0, 150]), lead_time=rng.choice([0, 0, 1]), initial_stock=rng.uniform(-30, 200),
        **[{"demand_sd": 0}, {}, {"distribution": "gamma"} | ADVERTISED, {"demand_sd": 0} | ADVERTISED][seed % 4],
    )  # fmt: skip


def linear_bound(layout, shape, scale):
    master = Tangents(shape, scale, layout.case.scales.money, layout.start(0))
    master.cut_around(layout.start(0), 0.3, 1, 2, 4)
    return master.solve_linear(Watch()).bound


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_tighter_and_still_above_enumeration(seed):
    case, best = draw(seed), -np.inf
    for choice in product((False, True), repeat=4):
        setups = np.array([choice])
        if (profit := goodstock.solve(case._with_setups(setups), "interior", max_iterations=60).profit) is not None:
            best = max(best, profit - case.setup_cost[setups].sum())
    layout = IpoptRoute(Job(case, Watch())).prepare()
    bound = linear_bound(layout, *tightened(layout))
    assert -np.inf < best - 1e-6 <= bound < linear_bound(layout, layout.convexity, layout.scale)
