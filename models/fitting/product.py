"""One product's estimates, their intervals, and its forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from goodstock.models.fitting.base import Shape, choose_shape
from goodstock.models.fitting.regression import Errors, Regression, Solved, carry
from goodstock.models.types import Floats, Ints

#: Periods needed to estimate the autocorrelation, and the response to advertising.
FOR_AUTOCORRELATION, FOR_RESPONSE = 8, 12
LEAST_DECAY = 0.02
_RHO, _DECAY = np.linspace(-0.8, 0.98, 16), np.linspace(LEAST_DECAY, 1, 15)
_DRAWS = 2_000


class Estimate(NamedTuple):
    """With its 90% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Fitted:
    shape: Shape
    #: The base's coefficients, and Y in each period if there is a response.
    coefficients: Floats
    level: Floats | None
    #: The periods with sales.
    times: Ints
    rho: float
    #: The sd of the part of a period's error that the period before does not foretell.
    surprise: float
    last_error: float
    #: The model in use. The response is 0 unless the history shows one.
    response: float = 0.0
    decay: float = 1.0
    opening_goodwill: float = 0.0
    estimates: dict[str, Estimate] | None = None

    def goodwill(self, level: Floats) -> Floats:
        kept = 1 - self.decay
        return carry(level, np.array([kept]))[:, 0] + self.opening_goodwill * kept ** np.arange(1, len(level) + 1)

    def base(self, times: Ints) -> Floats:
        return self.shape.columns(times) @ self.coefficients

    def _sensitivity(self, end: int) -> Floats:
        """How expected sales in each period move with each parameter, if spend stays at its recent level."""
        columns = self.shape.columns(np.arange(end))
        if self.level is None:
            return columns
        recent = self.level[-max(FOR_RESPONSE, len(self.level) // 4) :].mean()
        goodwill, kept = self.goodwill(np.append(self.level, np.full(end, recent))[:end]), 1 - self.decay
        by_decay = carry(np.append(self.opening_goodwill, goodwill[:-1]), np.array([kept]))
        more = np.column_stack([goodwill, by_decay, kept ** np.arange(end)])
        return np.hstack([columns, more / np.maximum(np.abs(more).max(axis=0), 1e-300)])

    def forecast(self, first: int, count: int) -> tuple[Floats, Floats]:
        """Base demand from period `first` on, and the sd of total demand, with the doubt about the parameters."""
        ahead = np.arange(first, first + count) - self.shape.last
        fading, columns = self.rho**ahead, self.shape.columns(ahead + self.shape.last)
        base = columns @ self.coefficients + fading * self.last_error
        # A surprise k periods ago has added 1 + ρ + ... + ρ^k to the sum. The first may have built up over a gap.
        weights = np.cumsum(self.rho ** np.arange(count)) ** 2
        noise = np.cumsum(weights) + weights * ((1 - fading[0] ** 2) / (1 - self.rho**2) - 1)
        moves = self._sensitivity(first + count)
        inverse = _least_squares(moves[self.times], self.times, 0.0 * self.times, self.rho)[1]
        exposure = np.cumsum(moves[first:] - np.outer(fading, moves[self.shape.last]), axis=0)
        return base, self.surprise * np.sqrt(noise + ((exposure @ inverse) * exposure).sum(axis=1))


def fit_product(sales: Floats, level: Floats | None, seasons: Sequence[float]) -> Fitted:
    """`sales` starts with a figure and may have NaN later. `level` is Y = √spend, or None for no advertising."""
    times = np.flatnonzero(~np.isnan(sales))
    seen = sales[times]
    centred = seen - seen.mean()  # For the digits' sake. The first coefficient takes the mean back.
    rho: Floats = _RHO if len(times) >= FOR_AUTOCORRELATION and centred.any() else np.zeros(1)
    coarse = Regression(times, centred, level, rho, _DECAY)
    shape = choose_shape(coarse, times, seasons)
    if len(times) < 3 or not centred.any():
        return _settle(shape, times, seen, 0.0, 0)
    base = shape.columns(times)
    weight = coarse.solve(base).weight
    rho = _closer(rho, weight.max(axis=1), 25)
    decay = np.ones(1) if level is None else _closer(_DECAY, weight.max(axis=0), 41)
    solved = Regression(times, centred, level, rho, decay).solve(base)
    estimates = _intervals(solved, rho, decay, seen.mean(), level is not None)
    chosen = estimates["autocorrelation"].value
    if level is None:
        return replace(_settle(shape, times, seen, chosen, 0), estimates=estimates)
    if not estimates["ad_response"].low > 0:
        plain = fit_product(sales, None, seasons)
        return replace(plain, estimates=estimates | (plain.estimates or {}))

    delta = estimates["goodwill_decay"].value
    at = Regression(times, centred, level, np.array([chosen]), np.array([delta])).solve(base)
    response, slope, today = at.response.item(), at.level_slope.item(), at.level.item() + seen.mean()
    if today < estimates["base_demand"].low and slope < 0:  # The draws know that base demand is not below 0.
        response += (estimates["base_demand"].value - today) / slope
    response = float(np.clip(response, *estimates["ad_response"][1:]))
    built, fading = carry(level, np.array([1 - delta]))[times, 0], (1 - delta) ** times
    opening = _least_squares(np.column_stack([base, fading]), times, seen - response * built, chosen)[0][-1]
    opening = float(np.clip(opening / response / (1 - delta), 0, 3 * level.max() / delta)) if delta < 1 else 0.0
    fitted = _settle(shape, times, seen - response * (built + opening * (1 - delta) * fading), chosen, 3)
    for name, value in (("ad_response", response), ("long_run_response", response / delta)):
        estimates[name] = estimates[name]._replace(value=value)
    return replace(fitted, level=level, response=response, decay=delta, opening_goodwill=opening, estimates=estimates)


def _closer(grid: Floats, weight: Floats, count: int) -> Floats:
    """A finer grid over the part that has any weight."""
    likely = np.flatnonzero(weight > weight.max() - 9)
    ends = grid[max(likely[0] - 1, 0)], grid[min(likely[-1] + 1, len(grid) - 1)]
    return np.linspace(*ends, count) if len(grid) > 1 else grid


def _least_squares(columns: Floats, times: Ints, values: Floats, rho: float) -> tuple[Floats, Floats, float]:
    errors = Errors(times, np.array([rho]))
    weighted = errors.times(columns)[0]
    inverse = np.linalg.pinv(weighted @ columns, hermitian=True)
    coefficients = inverse @ weighted @ values
    left = (values - columns @ coefficients)[:, None]
    return coefficients, inverse, max(errors.inner(left, left).item(), 0.0)


def _settle(shape: Shape, times: Ints, unexplained: Floats, rho: float, spent: int) -> Fitted:
    """The base under what advertising leaves unexplained. `spent` counts the parameters that advertising took."""
    columns, first = shape.columns(times), unexplained[0]
    coefficients, _, squares = _least_squares(columns, times, unexplained - first, rho)
    coefficients[0] += first
    variance = squares / max(len(times) - columns.shape[1] - spent, 1)
    last_error = float(unexplained[-1] - columns[-1] @ coefficients)
    return Fitted(shape, coefficients, None, times, rho, float(np.sqrt(variance)), last_error)


@cache
def _shuffled() -> Floats:
    """Five rows of evenly spread chances, in fixed orders, so that the same history gives the same intervals."""
    return np.random.default_rng(0).permuted(np.tile((np.arange(_DRAWS) + 0.5) / _DRAWS, (5, 1)), axis=1)


@cache
def _chi_squared(freedom: int) -> Floats:
    return chdtri(freedom, _shuffled()[0])


def _intervals(solved: Solved, rho: Floats, decay: Floats, mean: float, advertised: bool) -> dict[str, Estimate]:
    """Medians and 90% intervals of draws from the posterior, under flat priors."""
    weight, chances = np.exp(solved.weight - solved.weight.max()), _shuffled()
    cells = np.searchsorted(np.cumsum(weight), (np.arange(_DRAWS) + 0.5) / _DRAWS * weight.sum())
    j, k = np.divmod(cells, weight.shape[1])

    def within(grid: Floats, at: Ints, chance: Floats) -> Floats:
        return np.interp(at + chance - 0.5, np.arange(len(grid)), grid)

    surprise = np.sqrt(solved.squares[j, k] / _chi_squared(solved.freedom))
    shift = surprise * np.sqrt(solved.response_variance[j, k]) * ndtri(chances[1])
    level = mean + solved.level[j, k] + solved.level_slope[j, k] * shift
    draws = {
        "base_demand": level + surprise * np.sqrt(solved.level_variance[j, k]) * ndtri(chances[2]),
        "demand_sd": surprise / np.sqrt(1 - rho[j] ** 2),
        "autocorrelation": within(rho, j, chances[3]),
    }
    if advertised:
        draws["ad_response"], draws["goodwill_decay"] = solved.response[j, k] + shift, within(decay, k, chances[4])
        draws["long_run_response"] = draws["ad_response"] / draws["goodwill_decay"]
    table, possible = np.array(list(draws.values())), draws["base_demand"] >= 0
    if advertised and possible.mean() > 0.03:
        table = table[:, possible]
    found = dict(zip(draws, map(Estimate._make, np.quantile(table, [0.5, 0.05, 0.95], axis=1).T.tolist()), strict=True))
    # An interval with equal tails could never hold a decay of exactly 1, which is common.
    if advertised and decay[-1] == 1 and weight[:, -1].sum() > np.exp(-1.35) * weight.sum(axis=0).max():
        found["goodwill_decay"] = found["goodwill_decay"]._replace(high=1.0)
    return found
