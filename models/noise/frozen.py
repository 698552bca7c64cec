"""Any frozen SciPy distribution with a finite mean, centred and stretched by `stretch`."""

import warnings
from dataclasses import dataclass

import numpy as np

from goodstock.models.noise.base import Family
from goodstock.models.noise.discrete import ROUNDING
from goodstock.models.types import Distribution, Floats, Ints

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
MOST_ATOMS = 1_000_000


def is_frozen(candidate: object) -> bool:
    return all(hasattr(candidate, name) for name in ("cdf", "sf", "ppf", "mean", "std", "support"))


def width(distribution: Distribution) -> float:
    """The standard deviation or, where that is infinite, the range between the quartiles."""
    sd = float(distribution.std())
    return sd if np.isfinite(sd) else float(distribution.ppf(0.75) - distribution.ppf(0.25)) or 1.0


def _integral(distribution: Distribution, start: Floats, end: Floats) -> Floats:
    half = (end - start) / 2
    with np.errstate(all="ignore"):
        return half * (distribution.sf((start + half)[..., None] + half[..., None] * _NODES) @ _WEIGHTS)


class LossTable:
    """The loss at knots so close that one Gauss rule spans any two to rounding: L(z) = ∫ sf from z up."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution, self.mean = distribution, float(distribution.mean())
        scale = width(distribution)
        low, high = map(float, distribution.support())
        middle = float(distribution.ppf(0.5))
        steps = scale * 2.0 ** np.arange(-3, 400)
        with np.errstate(all="ignore"):
            # Go out until what lies beyond cannot matter, however heavy the tail.
            up = np.flatnonzero(distribution.sf(middle + steps) * steps > 1e-17 * scale)
            down = np.flatnonzero(distribution.cdf(middle - steps) * steps > 1e-17 * scale)
        outer = [middle + steps[: up.max(initial=0) + 2], middle - steps[: down.max(initial=0) + 2]]
        knots = np.unique(np.clip(np.concatenate([*outer, [middle]]), low, high))
        for _ in range(60):
            start, end = knots[:-1], knots[1:]
            centre = (start + end) / 2
            parts = _integral(distribution, start, centre) + _integral(distribution, centre, end)
            rough = np.abs(_integral(distribution, start, end) - parts) > 1e-14 * np.maximum(scale, parts)
            if not rough.any() or len(knots) > 20_000:
                break
            knots = np.unique(np.concatenate([knots, centre[rough]]))
        self.knots = knots
        self.losses = np.append(np.cumsum(_integral(distribution, knots[:-1], knots[1:])[::-1])[::-1], 0.0)
        # At the far left the loss must be mean - z. If not, the integral cannot be trusted.
        if not abs(self.losses[0] + knots[0] - self.mean) <= 1e-9 * (scale + abs(knots[0])):
            raise ValueError("its tail is too heavy, or its sf too rough, for the loss to be integrated")

    def loss(self, demand: Floats) -> Floats:
        inside = np.clip(demand, self.knots[0], self.knots[-1])
        above = np.searchsorted(self.knots, inside)
        below = np.maximum(self.knots[0] - demand, 0)
        return self.losses[above] + _integral(self.distribution, inside, self.knots[above]) + below


class AtomTable:
    """A discrete distribution's values and chances, but for tails that hold under 1e-15."""

    def __init__(self, distribution: Distribution) -> None:
        self.mean = float(distribution.mean())
        listed = getattr(distribution, "dist", distribution)
        if hasattr(listed, "xk") and hasattr(listed, "pk"):
            values = listed.xk + (distribution.support()[0] - listed.xk[0])
            chances = listed.pk
        else:
            middle, reach = float(distribution.ppf(0.5)), 16
            while distribution.sf(middle + reach) + distribution.cdf(middle - reach - 1) > 1e-15:
                reach *= 2
                if reach > MOST_ATOMS:
                    raise ValueError(f"it takes more than {MOST_ATOMS:,} values; use a continuous one")
            values = middle + np.arange(-reach, reach + 1)
            chances = distribution.pmf(values)
        kept = chances > 1e-18
        self.values, chances = values[kept].astype(float), chances[kept] / chances[kept].sum()
        self.unbounded = not np.isfinite(distribution.support()[1])
        self.below = np.concatenate([[0.0], np.cumsum(chances)])
        self.above = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
        self.moment = np.append(np.cumsum((chances * (self.values - self.mean))[::-1])[::-1], 0.0)


@dataclass(frozen=True, eq=False)
class FrozenContinuous(Family):
    stretch: Floats
    table: LossTable
    name = "SciPy"

    def _demand(self, z: Floats) -> Floats:
        return self.table.mean + z / self.stretch

    def loss(self, z: Floats) -> Floats:
        return self.stretch * self.table.loss(self._demand(z))

    def cdf(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.table.distribution.cdf(self._demand(z))

    def pdf(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            density = self.table.distribution.pdf(self._demand(z))
        # A density may be infinite at an end of its support.
        return np.nan_to_num(density, nan=0.0, posinf=1e30) / self.stretch

    def quantile(self, p: Floats) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return self.stretch * (self.table.distribution.ppf(p) - self.table.mean)


@dataclass(frozen=True, eq=False)
class FrozenDiscrete(Family):
    stretch: Floats
    table: AtomTable
    name = "discrete SciPy"
    discrete = True

    def _covered(self, z: Floats) -> Ints:
        demand = self.table.mean + z / self.stretch
        return np.searchsorted(self.table.values, demand + 1e-14 * (abs(self.table.mean) + abs(demand)), "right")

    def loss(self, z: Floats) -> Floats:
        k = self._covered(z)
        return np.maximum(self.stretch * self.table.moment[k] - z * self.table.above[k], 0)

    def cdf(self, z: Floats) -> Floats:
        return np.minimum(self.table.below[self._covered(z)], 1)

    def quantile(self, p: Floats) -> Floats:
        k = np.searchsorted(self.table.below[1:-1], p - ROUNDING)
        z = self.stretch * (self.table.values[k] - self.table.mean)
        return np.where((p >= 1) & self.table.unbounded, np.inf, z)

    def atoms(self, cell: int) -> Floats:
        return self.stretch[cell] * (self.table.values - self.table.mean)


def frozen_family(distribution: Distribution, stretch: Floats) -> Family:
    """Raises ValueError, with the reason, for a distribution that cannot be used."""
    spread = stretch * width(distribution)
    if hasattr(getattr(distribution, "dist", distribution), "pmf"):
        return FrozenDiscrete(spread, stretch, AtomTable(distribution))
    return FrozenContinuous(spread, stretch, LossTable(distribution))
