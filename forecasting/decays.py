"""Sales = base + Σ β goodwill + AR(1) errors, where each of several campaigns has a decay of its own.

At given decays and autocorrelation the model is linear, as in `regression.py`. A grid of them all would grow too fast
with the number of campaigns, so its cells are drawn by Gibbs sampling, from a fixed seed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from goodstock.forecasting.product import DECAYS, RHOS, refined
from goodstock.forecasting.regression import Estimate, Precision, carry
from goodstock.models.types import Floats, Ints

#: The number of chains and of sweeps on each grid. A grid covers what had any weight in the one before.
_STAGES = (24, 3), (24, 3), (120, 6)
_POINTS = 21
#: The sweeps that are discarded, and the responses drawn in each cell that is kept.
_WARM_UP, _EACH = 1, 4


class Series(NamedTuple):
    """What is regressed."""

    #: The periods with sales, and in them the sales and the base's columns.
    times: Ints
    sales: Floats
    base: Floats
    #: Each period's length as a share of the usual. The sales are divided by it already.
    size: Floats


class Draws(NamedTuple):
    """From the posterior under flat priors: [draw] and [draw, campaign]."""

    rho: Floats
    decay: Floats
    response: Floats

    def of(self, c: int) -> dict[str, Estimate]:
        """A campaign's medians and 90% intervals."""
        decay, response = self.decay[:, c], self.response[:, c]
        draws = {"ad_response": response, "goodwill_decay": decay, "long_run_response": response / decay}
        found = {name: Estimate(*np.quantile(values, [0.5, 0.05, 0.95]).tolist()) for name, values in draws.items()}
        # An interval with equal tails could never hold a decay of exactly 1, which is common.
        counts = np.histogram(decay, 10, (decay.min() - 1e-9, 1))[0]
        if counts[-1] > np.exp(-1.35) * counts.max():
            found["goodwill_decay"] = found["goodwill_decay"]._replace(high=1.0)
        return found


def steady_goodwill(intensity: Floats, decay: Floats) -> Floats:
    """[period, decay], had Y been at its mean before the first period."""
    return carry(intensity - intensity.mean(), 1 - decay) + intensity.mean() / decay


class _Grid:
    """The sums of squares and products of all columns that any cell needs, with the base taken out."""

    def __init__(self, series: Series, intensity: Floats, axes: list[Floats]) -> None:
        """`axes` holds the autocorrelations, and then each campaign's decays."""
        times, base, (rho, *decays) = series.times, orth(series.base), axes
        self.freedom, self.count = len(times) - base.shape[1] - 2 * len(decays), len(decays)
        opening = [(1 - decay) ** (times - times[0])[:, None] for decay in decays]
        built = [
            steady_goodwill(*pair)[times] / series.size[times, None] for pair in zip(intensity, decays, strict=True)
        ]
        columns = np.hstack([*opening, *built, series.sales[:, None]])
        columns = columns - columns.mean(axis=0)
        self.scale = np.linalg.norm(columns, axis=0) + 1e-300
        columns = columns / self.scale
        columns -= base @ (base.T @ columns)
        # Equal decays have the same opening column, and channels may be in proportion.
        ridge = np.diag(np.where(np.arange(columns.shape[1]) < sum(map(len, decays)), 1e-7, 1e-11))
        self.gram, self.offset = np.empty((len(rho), *ridge.shape)), np.empty(len(rho))
        for j in range(len(rho)):
            precision = Precision(times, rho[j : j + 1])
            weighted = precision.times(base)[0]
            own, cross = weighted @ base, weighted @ columns
            self.gram[j] = precision.times(columns)[0] @ columns - cross.T @ np.linalg.solve(own, cross) + ridge
            self.offset[j] = (precision.log_determinant[0] - np.linalg.slogdet(own)[1]) / 2

    def columns(self, cells: Ints) -> Ints:
        """For each cell, those of the opening goodwills, of the goodwills, and of the sales."""
        own = np.tile(cells[:, 1:], 2) + _POINTS * np.arange(2 * self.count)
        return np.column_stack([own, np.full(len(cells), len(self.scale) - 1)])

    def factors(self, cells: Ints) -> Floats:
        """Cholesky factors. The last entry of each is the root of the sum of squared errors."""
        at = self.columns(cells)
        return np.asarray(np.linalg.cholesky(self.gram[cells[:, :1, None], at[:, :, None], at[:, None, :]]), float)

    def along(self, cells: Ints, axis: int) -> Floats:
        """The logarithm of the weight, [chain, point], as one coordinate runs through its points."""
        others = cells.copy()
        others[:, axis] = 0
        distinct, back = np.unique(others, axis=0, return_inverse=True)
        trials = distinct.repeat(_POINTS, axis=0)
        trials[:, axis] = np.tile(np.arange(_POINTS), len(distinct))
        weight = self.offset[trials[:, 0]] - self.freedom * np.log(self.factors(trials)[:, -1, -1])
        return np.asarray(weight.reshape(-1, _POINTS)[back.ravel()])


def draw(series: Series, intensity: Floats, rough: bool = False) -> Draws:
    """`intensity` is Y, [campaign, period]. `rough` draws are enough for a median."""
    rng, count = np.random.default_rng(0), len(intensity)
    axes = [np.linspace(points[0], points[-1], _POINTS) for points in (RHOS, *[DECAYS] * count)]
    cells, finer = rng.integers(_POINTS, size=(_STAGES[0][0], 1 + count)), axes
    for chains, sweeps in _STAGES[: -1 if rough else None]:
        nearest = [
            np.abs(new - old[at, None]).argmin(axis=1) for new, old, at in zip(finer, axes, cells.T, strict=True)
        ]
        cells, axes = np.resize(np.column_stack(nearest), (chains, 1 + count)), finer
        grid, kept, mass = _Grid(series, intensity, axes), [], np.zeros((1 + count, _POINTS))
        for sweep in range(sweeps):
            for axis in range(1 + count):
                weight = grid.along(cells, axis)
                cells[:, axis] = np.argmax(weight + rng.gumbel(size=weight.shape), axis=1)
                mass[axis] += (sweep >= _WARM_UP) * np.exp(weight - weight.max(axis=1, keepdims=True)).sum(axis=0)
            # A chain that is stuck far below the others starts again from one of them.
            reached = weight[np.arange(chains), cells[:, -1]]
            stuck = reached < reached.max() - 10 - count
            cells[stuck] = cells[rng.choice(np.flatnonzero(~stuck), stuck.sum())]
            kept.append(cells.copy())
        finer = [refined(points, np.log(own + 1e-300), _POINTS) for points, own in zip(axes, mass, strict=True)]

    cells = np.vstack(kept[_WARM_UP:]).repeat(_EACH, axis=0)
    factors, scale, own = grid.factors(cells), grid.scale[grid.columns(cells)], slice(count, -1)
    sd = factors[:, -1, -1:] / np.sqrt(rng.chisquare(grid.freedom, (len(cells), 1)))
    moved = factors[:, -1, own] + sd * rng.standard_normal((len(cells), count))
    response = np.linalg.solve(factors[:, own, own].transpose(0, 2, 1), moved[:, :, None])[:, :, 0]
    response *= scale[:, -1:] / scale[:, own]
    within = cells + rng.uniform(-0.5, 0.5, cells.shape)
    values = np.column_stack([np.interp(at, range(_POINTS), points) for at, points in zip(within.T, axes, strict=True)])
    # Advertising cannot have brought more than was sold.
    possible = (np.maximum(response, 0) / values[:, 1:]) @ intensity.mean(axis=1) <= series.sales.mean()
    chosen = possible if possible.mean() > 0.03 else slice(None)
    return Draws(values[chosen, 0], values[chosen, 1:], response[chosen])
