"""Sales = base + Σ β goodwill + errors, where each of several campaigns has a decay of its own.

At given decays and a given kind of errors the model is linear, as in `regression.py`. A grid of them all would grow too
fast with the number of campaigns, so its cells are drawn by Gibbs sampling, from a fixed seed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, orth

from goodstock.forecasting.product import DECAYS, refined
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


class Errors(NamedTuple):
    """AR(1) errors plus white noise, as in a sum of products that share a slow swing and have quick noise of their own.

    AR(1) alone would take the swing to pass sooner than it does, and give intervals that are too narrow.
    """

    rho: float
    #: The share of the variance that is white noise.
    white: float = 0.0

    def weigh(self, times: Ints, columns: Floats) -> tuple[Floats, float]:
        """The inverse of the covariance times the columns, and the logarithm of its determinant."""
        own = Precision(times, np.array([self.rho]))
        weighted, determinant = own.times(columns)[0].T, float(own.log_determinant[0])
        if not self.white:
            return weighted, determinant
        # With Q the precision of the AR(1) part, (1/Q + v)⁻¹ = (1 + vQ)⁻¹ Q.
        variance = self.white / (1 - self.white) / (1 - self.rho**2)
        factor = cholesky_banded([np.append(0, variance * own.off_diagonal[0]), 1 + variance * own.diagonal[0]])
        return cho_solve_banded((factor, False), weighted), determinant - 2 * float(np.log(factor[1]).sum())


_ERRORS = (
    *(Errors(rho) for rho in (-0.7, -0.45, -0.25, -0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97)),
    *(Errors(rho, white) for rho in (0.6, 0.75, 0.85, 0.93) for white in (0.15, 0.3, 0.5, 0.75)),
)


class Draws(NamedTuple):
    """From the posterior under flat priors: the likeliest kind of errors, and arrays of [draw, campaign]."""

    errors: Errors
    decay: Floats
    response: Floats

    def widened(self, sd: float) -> "Draws":
        """With a further relative error in each response."""
        return self._replace(response=self.response * np.random.default_rng(1).lognormal(0, sd, self.response.shape))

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

    def __init__(self, series: Series, intensity: Floats, decays: list[Floats]) -> None:
        """A cell is the index of a kind of errors, and then that of each campaign's decay."""
        times, base = series.times, orth(series.base)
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
        self.gram, self.offset = np.empty((len(_ERRORS), *ridge.shape)), np.empty(len(_ERRORS))
        both, rank = np.hstack([base, columns]), base.shape[1]
        for j, errors in enumerate(_ERRORS):
            weighted, determinant = errors.weigh(times, both)
            products = weighted.T @ both
            own, cross = products[:rank, :rank], products[:rank, rank:]
            self.gram[j] = products[rank:, rank:] - cross.T @ np.linalg.inv(own) @ cross + ridge
            self.offset[j] = (determinant - np.linalg.slogdet(own)[1]) / 2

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
        others, points = cells.copy(), _POINTS if axis else len(_ERRORS)
        others[:, axis] = 0
        distinct, back = np.unique(others, axis=0, return_inverse=True)
        trials = distinct.repeat(points, axis=0)
        trials[:, axis] = np.tile(np.arange(points), len(distinct))
        pivots = np.log(np.diagonal(self.factors(trials), axis1=1, axis2=2))
        weight = self.offset[trials[:, 0]] - self.freedom * pivots[:, -1]
        # The kind of errors goes by the restricted likelihood, since goodwill takes up some of any slow noise. In the
        # choice of a decay this term would favour those at which the response is hardest to tell.
        if not axis:
            weight -= pivots[:, :-1].sum(axis=1)
        return np.asarray(weight.reshape(-1, points)[back.ravel()])


def draw(series: Series, intensity: Floats, rough: bool = False) -> Draws:
    """`intensity` is Y, [campaign, period]. `rough` draws are enough for a median."""
    rng, count = np.random.default_rng(0), len(intensity)
    axes = finer = [np.linspace(DECAYS[0], DECAYS[-1], _POINTS)] * count
    cells = rng.integers(_POINTS, size=(_STAGES[0][0], 1 + count))
    for chains, sweeps in _STAGES[: 1 if rough else None]:
        for c, (new, old) in enumerate(zip(finer, axes, strict=True), 1):
            cells[:, c] = np.abs(new - old[cells[:, c], None]).argmin(axis=1)
        cells, axes = np.resize(cells, (chains, 1 + count)), finer
        grid, kept, mass = _Grid(series, intensity, axes), [], np.zeros((count, _POINTS))
        for sweep in range(sweeps):
            for axis in range(1 + count):
                weight = grid.along(cells, axis)
                cells[:, axis] = np.argmax(weight + rng.gumbel(size=weight.shape), axis=1)
                if axis and sweep >= _WARM_UP:
                    mass[axis - 1] += np.exp(weight - weight.max(axis=1, keepdims=True)).sum(axis=0)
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
    within = cells[:, 1:] + rng.uniform(-0.5, 0.5, response.shape)
    decay = np.column_stack([np.interp(at, range(_POINTS), points) for at, points in zip(within.T, axes, strict=True)])
    # Advertising cannot have brought more than was sold.
    possible = (np.maximum(response, 0) / decay) @ intensity.mean(axis=1) <= series.sales.mean()
    chosen = possible if possible.mean() > 0.03 else slice(None)
    return Draws(_ERRORS[np.bincount(cells[:, 0]).argmax()], decay[chosen], response[chosen])
