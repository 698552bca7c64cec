"""Noise with a density and a closed-form loss."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from scipy.special import gammainc, gammaincc, gammaincinv, gammaln, ndtr, ndtri

from goodstock.models.noise.base import Family
from goodstock.models.types import Algebra, Floats, Quantity


def _bell(k: Floats | float) -> Floats:
    return np.exp(-0.5 * k * k) * (1 / sqrt(2 * pi))


@dataclass(frozen=True, eq=False)
class Normal(Family):
    name = "normal"
    stable = True

    def loss(self, z: Floats) -> Floats:
        return _bell(z / self.spread) * self.spread - ndtr(-z / self.spread) * z

    def cdf(self, z: Floats) -> Floats:
        return ndtr(z / self.spread)

    def pdf(self, z: Floats) -> Floats:
        return _bell(z / self.spread) / self.spread

    def quantile(self, p: Floats) -> Floats:
        return self.spread * ndtri(p)

    def formula(self, cell: int, z: Quantity, algebra: Algebra) -> Quantity:
        sd = float(self.spread[cell])
        return sd * algebra.normal_pdf(z / sd) - z * (1 - algebra.normal_cdf(z / sd))


@dataclass(frozen=True, eq=False)
class Uniform(Family):
    name = "uniform"

    @property
    def _end(self) -> Floats:
        return sqrt(3) * self.spread

    def loss(self, z: Floats) -> Floats:
        end = self._end
        return (end - np.clip(z, -end, end)) ** 2 / (4 * end) + np.maximum(-end - z, 0)

    def cdf(self, z: Floats) -> Floats:
        return np.clip(0.5 + z / (2 * self._end), 0, 1)

    def pdf(self, z: Floats) -> Floats:
        return (np.abs(z) <= self._end) / (2 * self._end)

    def quantile(self, p: Floats) -> Floats:
        return self._end * (2 * p - 1)

    def formula(self, cell: int, z: Quantity, algebra: Algebra) -> Quantity:
        end = sqrt(3) * float(self.spread[cell])
        return (end - z) ** 2 / (4 * end)


@dataclass(frozen=True, eq=False)
class TruncatedNormal(Family):
    """A normal of standard deviation `spread`, then cut at ± `cut` of them."""

    cut: Floats
    name = "truncated_normal"

    def loss(self, z: Floats) -> Floats:
        k, tail = np.clip(z / self.spread, -self.cut, self.cut), ndtr(-self.cut)
        inside = (_bell(k) - _bell(self.cut) - k * (ndtr(-k) - tail)) / (1 - 2 * tail)
        return self.spread * inside + np.maximum(-self.cut * self.spread - z, 0)

    def cdf(self, z: Floats) -> Floats:
        tail = ndtr(-self.cut)
        return np.clip((ndtr(z / self.spread) - tail) / (1 - 2 * tail), 0, 1)

    def pdf(self, z: Floats) -> Floats:
        inside = np.abs(z) <= self.cut * self.spread
        return inside * _bell(z / self.spread) / (self.spread * (1 - 2 * ndtr(-self.cut)))

    def quantile(self, p: Floats) -> Floats:
        tail, nearer = ndtr(-self.cut), np.minimum(p, 1 - p)
        depth = np.where(nearer > 0, np.minimum(-ndtri(tail + nearer * (1 - 2 * tail)), self.cut), self.cut)
        return self.spread * np.copysign(depth, p - 0.5)

    def formula(self, cell: int, z: Quantity, algebra: Algebra) -> Quantity:
        sd, cut = float(self.spread[cell]), float(self.cut[cell])
        tail, edge = float(ndtr(-cut)), float(_bell(cut))
        above = 1 - tail - algebra.normal_cdf(z / sd)
        return (sd * (algebra.normal_pdf(z / sd) - edge) - z * above) / (1 - 2 * tail)


@dataclass(frozen=True, eq=False)
class Lognormal(Family):
    """Lognormal cumulative demand with the given mean and standard deviation, less that mean."""

    mean: Floats
    name = "lognormal"

    @property
    def _shape(self) -> Floats:
        return np.sqrt(np.log1p((self.spread / self.mean) ** 2))

    def _score(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(z / self.mean, -1)) / self._shape + self._shape / 2

    def loss(self, z: Floats) -> Floats:
        k = self._score(z)
        return np.maximum(self.mean * (ndtr(self._shape - k) - ndtr(-k)) - z * ndtr(-k), 0)

    def cdf(self, z: Floats) -> Floats:
        return ndtr(self._score(z))

    def pdf(self, z: Floats) -> Floats:
        demand = z + self.mean
        return _bell(self._score(z)) / (self._shape * np.where(demand > 0, demand, 1))

    def quantile(self, p: Floats) -> Floats:
        return self.mean * np.expm1(self._shape * (ndtri(p) - self._shape / 2))

    def formula(self, cell: int, z: Quantity, algebra: Algebra) -> Quantity:
        mean, shape = float(self.mean[cell]), float(self.take([cell])._shape[0])
        k = algebra.log(1 + z / mean) / shape + shape / 2
        return mean * algebra.normal_cdf(shape - k) - (z + mean) * algebra.normal_cdf(-k)


@dataclass(frozen=True, eq=False)
class Gamma(Family):
    """Gamma cumulative demand with the given mean and standard deviation, less that mean."""

    mean: Floats
    name = "gamma"

    @property
    def _shape(self) -> Floats:
        return (self.mean / self.spread) ** 2

    def _standard(self, z: Floats) -> Floats:
        return self._shape * np.maximum(1 + z / self.mean, 0)

    def _moment_density(self, z: Floats) -> Floats:
        """Demand times its density. Stirling's series keeps the digits that a large shape would cancel."""
        a, relative = self._shape, np.maximum(z / self.mean, -1)
        large = np.maximum(a, 100)
        series = 0.5 * np.log(large / (2 * pi)) - 1 / (12 * large) + 1 / (360 * large**3)
        constant = np.where(a > 100, series, a * np.log(a) - a - gammaln(a))
        with np.errstate(divide="ignore"):
            return np.exp(a * (np.log1p(relative) - relative) + constant)

    def loss(self, z: Floats) -> Floats:
        above = gammaincc(self._shape, self._standard(z))
        return np.maximum(self.mean / self._shape * self._moment_density(z) - z * above, 0)

    def cdf(self, z: Floats) -> Floats:
        return gammainc(self._shape, self._standard(z))

    def pdf(self, z: Floats) -> Floats:
        demand = z + self.mean
        return self._moment_density(z) / np.where(demand > 0, demand, 1)

    def quantile(self, p: Floats) -> Floats:
        return self.mean * (gammaincinv(self._shape, p) / self._shape - 1)
