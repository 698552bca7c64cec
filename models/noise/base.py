"""What every noise family provides, and the mix of families over products and periods."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from goodstock.models.types import Algebra, Floats, Index, Ints, Mask, Quantity


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """Zero-mean noise for a vector of cells (a product in a period).

    Every array field has one entry for each cell, and every method works cell by cell.
    """

    #: The standard deviation, or a like measure of width where there is none.
    spread: Floats

    name: ClassVar[str]
    #: Discrete noise has a piecewise linear loss, with a kink at each of its `atoms`.
    discrete: ClassVar[bool] = False
    #: Whether a sum of independent draws is exactly of the family again.
    stable: ClassVar[bool] = False

    @abstractmethod
    def loss(self, z: Floats) -> Floats:
        """L(z) = E(u - z)+, the expected backlog at planned stock z. L' = cdf - 1 and L'' = pdf."""

    @abstractmethod
    def cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, p: Floats) -> Floats:
        """The least z with cdf(z) >= p; at 0 and 1, the ends of the support."""

    def pdf(self, z: Floats) -> Floats:
        return np.zeros_like(z)

    def line(self, z: Floats) -> tuple[Floats, Floats]:
        """The slope and height of the line, height - slope x Z, that the loss follows just above z."""
        slope = 1 - self.cdf(z)
        return slope, self.loss(z) + slope * z

    @property
    def bounded(self) -> bool:
        """Whether the noise is continuous and has both a least and a greatest value."""
        return not self.discrete and bool(np.isfinite(self.take([0, 0]).quantile(np.array([0.0, 1.0]))).all())

    def atoms(self, cell: int) -> Floats:
        """The values that discrete noise can take in one cell, ascending."""
        return np.empty(0)

    def formula(self, cell: int, z: Quantity, algebra: Algebra) -> Quantity | None:
        """The loss inside the support in plain algebra, for a solver that cannot call Python; or None."""
        return None

    def resized(self, sd: Floats, mean: Floats) -> Self:
        """The same family, for demand with other moments."""
        changes = {"spread": sd, "mean": mean}
        if hasattr(self, "stretch"):
            changes["stretch"] = self.stretch * sd / self.spread
        return replace(self, **{f.name: changes[f.name] for f in fields(self) if f.name in changes})

    def take(self, cells: Index) -> Self:
        given = {name: getattr(self, name) for name in self.__match_args__}
        return type(self)(**{k: v[cells] if isinstance(v, np.ndarray) else v for k, v in given.items()})


@dataclass(frozen=True, eq=False)
class Noise:
    """Families side by side. Each group holds the flat positions of its cells in an array of `shape`."""

    shape: tuple[int, ...]
    groups: Sequence[tuple[Ints, Family]]

    def _each(self, apply: Callable[[Family, Floats], Floats], values: Floats | float) -> Floats:
        whole = isinstance(values, np.ndarray) and values.shape == self.shape
        flat = (np.asarray(values) if whole else np.broadcast_to(values, self.shape)).reshape(-1)
        if len(self.groups) == 1:
            return apply(self.groups[0][1], flat).reshape(self.shape)
        out = np.empty(flat.shape)
        for cells, family in self.groups:
            out[cells] = apply(family, flat[cells])
        return out.reshape(self.shape)

    def loss(self, z: Floats) -> Floats:
        return self._each(lambda family, v: family.loss(v), z)

    def cdf(self, z: Floats) -> Floats:
        return self._each(lambda family, v: family.cdf(v), z)

    def pdf(self, z: Floats) -> Floats:
        return self._each(lambda family, v: family.pdf(v), z)

    def quantile(self, p: Floats | float) -> Floats:
        return self._each(lambda family, v: family.quantile(v), p)

    def inverse_loss(self, loss: Floats, above: Floats) -> Floats:
        """The least z, up to `above`, whose loss is no more than this."""
        low, high = -loss, above
        for _ in range(60):
            middle = (low + high) / 2
            too_much = self.loss(middle) > loss
            low, high = np.where(too_much, middle, low), np.where(too_much, high, middle)
        return high

    @cached_property
    def spread(self) -> Floats:
        return self._each(lambda family, _: family.spread, 0.0)

    @cached_property
    def discrete(self) -> Mask:
        """Cells with a piecewise linear loss, certain demand among them."""
        return self._each(lambda family, v: np.full(v.shape, family.discrete), 0.0).astype(bool)

    @cached_property
    def bounded(self) -> Mask:
        """Cells whose noise is continuous and bounded at both ends: those of constraint (13)."""
        return self._each(lambda family, v: np.full(v.shape, family.bounded), 0.0).astype(bool)

    @cached_property
    def _directory(self) -> tuple[Ints, Ints]:
        size = int(np.prod(self.shape))
        group, place = np.empty(size, np.int32), np.empty(size, np.int32)
        for k, (cells, _) in enumerate(self.groups):
            group[cells], place[cells] = k, np.arange(len(cells))
        return group, place

    def cell(self, flat: int) -> tuple[Family, int]:
        """The family of one cell, and the cell's index in it."""
        group, place = self._directory
        return self.groups[group[flat]][1], int(place[flat])

    def overlaid(self, cells: Ints, family: Family) -> "Noise":
        """With another family at some flat positions."""
        taken = np.zeros(int(np.prod(self.shape)), bool)
        taken[cells] = True
        groups = [(at[~taken[at]], old.take(np.flatnonzero(~taken[at]))) for at, old in self.groups]
        return Noise(self.shape, [group for group in (*groups, (cells, family)) if group[0].size])

    def take(self, cells: Ints) -> "Noise":
        """The noise of the given flat positions, in the shape of `cells`."""
        flat = cells.reshape(-1)
        if len(self.groups) == 1:
            return Noise(cells.shape, [(np.arange(flat.size), self.groups[0][1].take(flat))])
        group, place = (table[flat] for table in self._directory)
        members = [(np.flatnonzero(group == k), self.groups[k][1]) for k in np.unique(group)]
        return Noise(cells.shape, [(at, family.take(place[at])) for at, family in members])
