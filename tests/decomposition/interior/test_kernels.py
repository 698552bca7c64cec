"""The SIMD kernels, piece by piece."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock
from goodstock.decomposition.interior import normal
from goodstock.decomposition.interior.iterate import Iterate, Settings
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.lanes import LANES, lanes
from goodstock.decomposition.interior.start import find_start
from goodstock.decomposition.repair import Repair
from goodstock.validation.benchmarks import features
from goodstock.validation.benchmarks.features import VARIANTS
from goodstock.validation.generators.stress import hard_case

from support import command, command_json


def test_the_normal_quantile_and_its_slope_are_scipys():
    @numba.njit
    def quantiles(below, above, found):
        for k in range(len(below)):
            lanes(found)[0, k], lanes(found)[1, k] = normal.quantile(lanes(below)[k], lanes(above)[k])

    tail = np.geomspace(1e-14, 0.5, 50 * LANES).reshape(-1, LANES)
    found, depth = np.empty((2, 2 * len(tail), LANES)), stats.norm.isf(tail)
    quantiles(3 * np.vstack([tail, 1 - tail]), 3 * np.vstack([1 - tail, tail]), found)
    assert found[0] == approx(np.vstack([-depth, depth]), abs=1e-11)
    assert found[1] == approx(np.vstack([1 / (3 * stats.norm.pdf(depth))] * 2), rel=1e-8)


@pytest.mark.parametrize("periods", [1, 2, 11])
def test_the_schur_complement_holds_over_several_batches_with_saturating_and_discrete_demand(periods):
    case = goodstock.generate(43, periods, seed=2, family="seasonal").replace(total_ad_budget=1e6)
    case = VARIANTS["all products saturate"](VARIANTS["a tenth have 20 scenarios"](case).case).case
    with ThreadPoolExecutor(1) as pool:
        at = Iterate(case, find_start(case, Repair(case)), pool, Settings(0.2, 0, 0, 9), Kinks(case))
    shape = at.shared.shape
    for part in at.team.items:
        matrix, still = np.zeros((2, 2, periods, periods)), np.zeros(shape)
        part.factor(at.shared.multipliers, np.zeros(shape), np.zeros(3), matrix, still)
        assert part.blocks.saturation["curvature"].min() > 0
        for row, period in np.ndindex(shape):
            dual_step = np.zeros(shape)
            dual_step[row, period] = 1
            part.solve(False, dual_step, moved := np.zeros(shape))
            assert matrix[row, :, period, period:] == approx((still - moved)[:, period:], rel=1e-7, abs=1e-11)


def test_the_pieces_of_a_discrete_loss_add_up_to_it():
    case = hard_case(3, [], [], ["scenarios"])
    levels, chances = Kinks(case).pieces(np.arange(case.shape[0]))
    for stock in np.random.default_rng(0).normal(0, 200, (5, *case.shape)):
        assert (chances * np.maximum(levels - stock[..., None], 0)).sum(axis=2) == approx(case.noise.loss(stock))


@pytest.mark.slow
def test_the_benchmark_sets_each_feature_beside_the_plain_case(monkeypatch):
    monkeypatch.setattr(features, "processes", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(features, "MOST_TURNS", 2)
    rows = command_json("benchmark", "--cliffs", "--sizes", "11x5")["rows"]
    assert [row["added"] for row in rows] == list(VARIANTS)
    assert {row["status"] for row in rows} == {"optimal"}
    assert len({round(row["profit"]) for row in rows}) == len(rows)
    assert rows[0]["profit"] == approx(goodstock.solve(goodstock.generate(11, 5, 1, "seasonal"), "ipopt").profit)
    assert "like 5x5" in command("benchmark", "--cliffs", "--sizes", "big", code=2).stderr
