"""Each family against SciPy's own distribution, by quadrature and finite differences."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import goodstock

from support import by_period, faults, one_product

SHAPE = np.sqrt(np.log(1.09))
CONTINUOUS = {
    "normal": stats.norm(100, 30),
    "uniform": stats.uniform(100 - 30 * 3**0.5, 60 * 3**0.5),
    "truncated_normal": stats.truncnorm(-3, 3, 100, 30),
    "lognormal": stats.lognorm(SHAPE, scale=100 * np.exp(-(SHAPE**2) / 2)),
    "gamma": stats.gamma(100 / 9, scale=9),
}
FROZEN = [
    stats.beta(2, 3, 50, 120),
    stats.t(3, 100, 20),
    stats.pareto(2.5, scale=60),
    stats.triang(0.2, 40, 150),
]
POINTS = np.array([-250, -101, -60, -31.7, -4.2, 0.3, 17.9, 49, 85, 140, 400])


def noise_of(distribution):
    given = {"demand_sd": 30} if distribution in CONTINUOUS else {"demand_sd": None, "base_demand": None}
    return one_product(distribution=distribution, **given).noise.take(np.zeros(len(POINTS), int))


@pytest.mark.parametrize("distribution", [*CONTINUOUS, *FROZEN])
def test_continuous_noise(distribution):
    noise, truth = noise_of(distribution), CONTINUOUS.get(distribution, distribution)
    (low, high), mean = truth.support(), truth.mean()

    def loss(z):
        start = min(max(mean + z, low), high)
        return integrate.quad(
            lambda d: (d - mean - z) * truth.pdf(d), start, high, epsabs=1e-11, epsrel=1e-11, limit=300
        )[0]

    assert noise.loss(POINTS) == approx([loss(z) for z in POINTS], rel=1e-7, abs=1e-9)
    assert noise.cdf(POINTS) == approx(truth.cdf(mean + POINTS), abs=1e-12)
    chances = np.linspace(0, 1, len(POINTS))
    assert noise.quantile(chances) == approx(truth.ppf(chances) - mean, abs=1e-8)
    step = 1e-4
    assert (noise.loss(POINTS + step) - noise.loss(POINTS - step)) / (2 * step) == approx(
        noise.cdf(POINTS) - 1, abs=1e-7
    )
    assert (noise.cdf(POINTS + step) - noise.cdf(POINTS - step)) / (2 * step) == approx(noise.pdf(POINTS), abs=1e-7)


SCENARIOS = [
    {"product": "A", "scenario": k, "period": 1, "demand": demand, "probability": chance}
    for k, (demand, chance) in enumerate([(130, 0.1), (40, 0.3), (90, 0.6)])
]


@pytest.mark.parametrize(
    ("columns", "truth"),
    [
        ({"distribution": "poisson", "base_demand": 100}, stats.poisson(100)),
        ({"distribution": "poisson", "base_demand": 0.3}, stats.poisson(0.3)),
        ({"distribution": stats.nbinom(5, 0.1)}, stats.nbinom(5, 0.1)),
        ({"tables": {"scenarios": SCENARIOS}}, stats.rv_discrete(values=([40, 90, 130], [0.3, 0.6, 0.1]))),
        ({"base_demand": 100}, stats.randint(100, 101)),
    ],
)
def test_discrete_noise_is_exact(columns, truth):
    noise = one_product(**{"demand_sd": None, "base_demand": None} | columns).noise.take(np.zeros(len(POINTS), int))
    counts = np.arange(3000)
    mean = counts @ truth.pmf(counts)
    assert noise.loss(POINTS) == approx(np.maximum(counts - mean - POINTS[:, None], 0) @ truth.pmf(counts), abs=1e-9)
    assert noise.cdf(POINTS) == approx(truth.cdf(mean + POINTS), abs=1e-12)
    chances = np.linspace(0.013, 0.987, len(POINTS))
    assert noise.quantile(chances) == approx(truth.ppf(chances) - mean, abs=1e-9)


def test_variances_add_up_over_periods_unless_the_cumulative_sd_is_given():
    added = one_product((1, 1, 1), {"forecast": by_period(demand_sd=[3, 4, 12])})
    given = one_product((1, 1, 1), {"forecast": by_period(cumulative_sd=[3, 5, 13])}, demand_sd=None)
    assert added.noise.spread[0] == approx([3, 5, 13])
    assert added == given


def test_a_frozen_distribution_solves_like_its_built_in_twin():
    built_in = goodstock.solve(one_product((90, 120, 100)))
    frozen = goodstock.solve(one_product((90, 120, 100), distribution=stats.norm(100, 20), demand_sd=None))
    assert frozen.status == "optimal"
    assert frozen.profit == approx(built_in.profit, rel=1e-8)


def test_many_pieces_are_added_only_as_needed_and_stay_exact():
    case = one_product((4000, 6000, 5000, 4500, 5000), distribution="poisson", base_demand=5000, demand_sd=None)
    lazy, full = goodstock.solve(case, "ipopt"), goodstock.solve(goodstock.build_model(case))
    assert len(lazy.model.backlog_piece) < len(full.model.backlog_piece) / 10
    assert lazy.profit == approx(full.profit, rel=1e-9)


@pytest.mark.parametrize("distribution", [stats.cauchy(), stats.norm, object()])
def test_a_distribution_without_a_mean_is_refused(distribution):
    assert faults(lambda: one_product(distribution=distribution))[0].column == "distribution"
