"""Each period's own noise, independent of the others', and its sums over windows of periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goodstock.models.noise.base import Family, Noise
from goodstock.models.noise.discrete import Certain
from goodstock.models.types import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Surprises:
    #: The noise of all demand so far. It says which family each cell has.
    cumulative: Noise
    #: Of each period's base demand, [product, period].
    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, cumulative: Noise, mean: Floats) -> "Surprises":
        """A `variance` below 0 shows a cumulative sd that falls."""
        so_far = cumulative.spread**2
        variance = np.diff(so_far, axis=1, prepend=0.0)
        variance[np.abs(variance) <= 1e-14 * so_far] = 0
        return cls(cumulative, mean, variance)

    def since(self, period: int) -> "Surprises":
        cells = np.arange(self.mean.size).reshape(self.mean.shape)[:, period:]
        return Surprises(self.cumulative.take(cells), self.mean[:, period:], self.variance[:, period:])

    @cached_property
    def stable(self) -> Mask:
        """The products whose sums are exactly of their family."""
        stable = np.ones(self.mean.size, bool)
        for cells, family in self.cumulative.groups:
            stable[cells] = family.stable
        return np.asarray(stable.reshape(self.mean.shape).all(axis=1))

    @cached_property
    def single(self) -> Noise:
        """Of one period."""
        return self._with_moments(self.mean, self.variance)

    def summed(self, first: Ints) -> Noise:
        """Of the periods from `first` [product, period] up to each one: its family, with the sum's moments."""
        return self._with_moments(window_sum(self.mean, first), window_sum(self.variance, first))

    def _with_moments(self, mean: Floats, variance: Floats) -> Noise:
        sd, mean = np.sqrt(variance).ravel(), mean.ravel()
        groups: list[tuple[Ints, Family]] = []
        for cells, family in self.cumulative.groups:
            if (kept := np.flatnonzero(sd[cells] > 0)).size:
                groups.append((cells[kept], family.take(kept).resized(sd[cells[kept]], mean[cells[kept]])))
        if (certain := np.flatnonzero(sd == 0)).size:
            groups.append((certain, Certain(sd[certain])))
        return Noise(self.mean.shape, groups)


def window_sum(values: Floats, first: Ints) -> Floats:
    """Term by term, since a difference of running sums would lose a small period beside a large one."""
    earlier = np.arange(values.shape[1]) - first
    total = np.array(values)
    for lag in range(1, int(earlier.max()) + 1):
        total[:, lag:] += values[:, :-lag] * (earlier[:, lag:] >= lag)
    return total
