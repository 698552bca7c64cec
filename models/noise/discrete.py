"""Noise that takes separate values, so that its loss is piecewise linear."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, pdtr, pdtrc

from goodstock.models.noise.base import Family
from goodstock.models.types import Floats, Ints

#: Chances that differ by less than this are equal: 0.3 + 0.6 must reach a service level of 0.9.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Certain(Family):
    name = "certain"
    stable = True
    discrete = True

    def loss(self, z: Floats) -> Floats:
        return np.maximum(-z, 0.0)

    def cdf(self, z: Floats) -> Floats:
        return (z >= 0).astype(float)

    def quantile(self, p: Floats) -> Floats:
        return np.zeros_like(p, dtype=float)

    def atoms(self, cell: int) -> Floats:
        return np.zeros(1)


@dataclass(frozen=True, eq=False)
class Poisson(Family):
    mean: Floats
    name = "poisson"
    stable = True
    discrete = True

    def _count(self, z: Floats) -> Floats:
        """Whole units covered. An atom is a count less the mean, and adding the mean back may round down."""
        return np.floor(z + self.mean + 1e-14 * (self.mean + np.abs(z)))

    def _above(self, count: Floats) -> Floats:
        return np.where(count < 0, 1.0, pdtrc(np.maximum(count, 0), self.mean))

    def loss(self, z: Floats) -> Floats:
        count = self._count(z)
        above = self._above(count)
        return np.maximum(self.mean * (self._above(count - 1) - above) - z * above, 0)

    def line(self, z: Floats) -> tuple[Floats, Floats]:
        """The tail's chances are dear, so an entry that is one count on from the last shares one with it."""
        count = self._count(z)
        above = self._above(count)
        before = np.roll(above, 1)
        apart = np.flatnonzero((np.roll(count, 1) != count - 1) | (np.roll(self.mean, 1) != self.mean))
        before[apart] = self.take(apart)._above(count[apart] - 1)
        return above, self.mean * (before - above)

    def cdf(self, z: Floats) -> Floats:
        count = self._count(z)
        return np.where(count < 0, 0.0, pdtr(np.maximum(count, 0), self.mean))

    def quantile(self, p: Floats) -> Floats:
        # The ends are known, and a search for them would take hundreds of steps.
        inner = np.where((p > 0) & (p < 1), np.clip(p, 1e-300, 1 - 1e-15), 0.5)
        k = ndtri(inner)
        count = np.maximum(np.round(self.mean + self.spread * k + np.minimum(k * k - 1, 60) / 6), 0)
        # The Cornish-Fisher guess is within a step or two, except far out in the tails.
        while (short := pdtr(count, self.mean) < inner).any():
            count += short
        while (over := (count > 0) & (pdtr(np.maximum(count - 1, 0), self.mean) >= inner) & (p > 0)).any():
            count -= over
        return np.where(p >= 1, np.inf, np.where(p > 0, count, 0) - self.mean)

    def atoms(self, cell: int) -> Floats:
        """Every count but those of tails that hold under 1e-15 of the chance."""
        ends = self.take([cell, cell])
        low, high = np.round(ends.quantile(np.array([1e-15, 1 - 1e-15])) + ends.mean)
        return np.arange(low, high + 1) - self.mean[cell]


@dataclass(frozen=True, eq=False)
class Scenarios(Family):
    """A finite distribution for each cell: `values` ascending along the last axis, with their `chances`."""

    values: Floats
    chances: Floats
    #: The scenario that each value comes from, so that a simulation can draw whole paths.
    paths: Ints
    name = "scenarios"
    discrete = True

    def loss(self, z: Floats) -> Floats:
        return (self.chances * np.maximum(self.values - z[..., None], 0)).sum(axis=-1)

    def cdf(self, z: Floats) -> Floats:
        return np.maximum(1 - (self.chances * (self.values > z[..., None])).sum(axis=-1), 0)

    def quantile(self, p: Floats) -> Floats:
        below = np.cumsum(self.chances, axis=-1)[..., :-1] < p[..., None] - ROUNDING
        return self.values[np.arange(len(self.values)), below.sum(axis=-1)]

    def atoms(self, cell: int) -> Floats:
        return np.unique(self.values[cell])
