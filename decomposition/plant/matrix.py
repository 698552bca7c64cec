"""Stating a linear program in whole arrays of columns and rows. An index of -1 stands for one that is absent."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from goodstock.models.types import Floats, Ints

ABSENT = -1
#: Each is a coefficient and an array of columns.
Terms = tuple[tuple[ArrayLike, Ints], ...]
_NO_ENTRIES = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)


class Handle(NamedTuple):
    """Where the program states one of the case's limits."""

    #: Its name in the model, and its side there.
    limit: tuple[str, int]
    is_row: bool
    #: 1 for the upper bound of the rows or columns, and -1 for the lower.
    side: int
    at: Ints


def _numbered(where: np.ndarray, first: int) -> Ints:
    index = np.full(where.shape, ABSENT)
    index[where] = first + np.arange(np.count_nonzero(where))
    return index


def _record(lists: dict[str, list[np.ndarray]], where: np.ndarray, values: dict[str, ArrayLike]) -> None:
    for name, value in values.items():
        lists.setdefault(name, []).append(np.broadcast_to(value, where.shape)[where])


class Columns:
    """Each array of them is [owner, period], and holds a figure of each kind for every column."""

    def __init__(self, periods: int) -> None:
        self.count, self._periods = 0, periods
        self._figures: dict[str, list[np.ndarray]] = {}

    def add(
        self,
        where: np.ndarray,
        size: ArrayLike = 1.0,
        gain: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = inf,
        reach: ArrayLike = inf,
        product: ArrayLike = ABSENT,
        resource: ArrayLike = ABSENT,
        whole: bool = False,
    ) -> Ints:
        """`where` may be by owner alone. Some best plan lies below `reach`, though the program does not say so."""
        where = np.broadcast_to(where if where.ndim == 2 else where[:, None], (len(where), self._periods))
        figures = {"size": size, "gain": gain, "lower": lower, "upper": upper, "reach": np.minimum(reach, upper)}
        tags = {"product": product, "resource": resource, "period": np.arange(self._periods), "whole": whole}
        _record(self._figures, where, figures | tags)
        index = _numbered(where, self.count)
        self.count += int(np.count_nonzero(where))
        return index

    def __getitem__(self, name: str) -> np.ndarray:
        return np.concatenate(self._figures[name])


class Rows:
    def __init__(self) -> None:
        self.count = 0
        self._limits: dict[str, list[np.ndarray]] = {"low": [np.empty(0)], "high": [np.empty(0)]}
        self._entries = [_NO_ENTRIES]

    def add(
        self, where: ArrayLike, *terms: tuple[ArrayLike, Ints], low: ArrayLike = -inf, high: ArrayLike = inf
    ) -> Ints:
        """Rows `where` they have a finite limit. Each term is a coefficient and an array of columns."""
        shape = np.broadcast_shapes(*map(np.shape, (where, low, high, *(columns for _, columns in terms))))
        stated = np.broadcast_to(np.logical_and(where, np.isfinite(low) | np.isfinite(high)), shape)
        _record(self._limits, stated, {"low": low, "high": high})
        index = _numbered(stated, self.count)
        self.count += int(np.count_nonzero(stated))
        self.put(index, *terms)
        return index

    def put(self, rows: Ints, *terms: tuple[ArrayLike, Ints]) -> None:
        """Further terms of rows that exist."""
        for coefficient, columns in terms:
            at, of, by = np.broadcast_arrays(rows, columns, coefficient)
            present = (at >= 0) & (of >= 0) & (by != 0)
            self._entries.append((at[present], of[present], by[present]))

    def matrix(self, columns: int) -> sparse.csr_array:
        at, of, by = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((by, (at, of)), shape=(self.count, columns))

    def limits(self) -> tuple[Floats, Floats]:
        return np.concatenate(self._limits["low"]), np.concatenate(self._limits["high"])


def later(columns: Ints, periods: Ints | int = 1) -> Ints:
    """The columns [owner, period] of so many periods before, which may differ by owner."""
    source = np.arange(columns.shape[1]) - np.broadcast_to(periods, len(columns))[:, None]
    return np.where(source >= 0, np.take_along_axis(columns, np.maximum(source, 0), axis=1), ABSENT)


def pick(columns: Ints, owners: Ints) -> Ints:
    """Those of some owners, of which any may be absent."""
    return np.vstack([columns, np.full(columns.shape[1], ABSENT)])[owners]


def negated(terms: Terms) -> Terms:
    return tuple((np.negative(by), columns) for by, columns in terms)


def read(values: Floats, columns: Ints) -> Floats:
    return np.where(columns >= 0, values[columns], 0.0)
