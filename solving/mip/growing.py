"""Adding variables and linear rows to a translated program, a whole array of them at a time."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goodstock.models.types import Floats, Ints
from goodstock.solving.bridge.nlp import Program

#: Weights, and the columns that they multiply; -1 stands for no column. Axes beyond the rows' own are summed over.
Terms = tuple[Floats | float, Ints]


class Growing:
    def __init__(self, program: Program, scale: Floats) -> None:
        self._program = program
        self._lower, self._upper, self._scale = [program.lower], [program.upper], [scale]
        self._low, self._high = [program.low], [program.high]
        entries = program.linear.tocoo()
        self._entries: list[tuple[Floats, Ints, Ints]] = [(entries.data, entries.row, entries.col)]

    @property
    def scale(self) -> Floats:
        return np.concatenate(self._scale)

    def columns(
        self, shape: tuple[int, ...], scale: Floats | float, lower: float = 0, upper: Floats | float = np.inf
    ) -> Ints:
        first = sum(map(len, self._scale))
        for kept, values in ((self._lower, lower), (self._upper, upper), (self._scale, scale)):
            kept.append(np.broadcast_to(values, shape).ravel())
        return np.arange(first, first + len(self._scale[-1])).reshape(shape)

    def rows(self, shape: tuple[int, ...], low: Floats | float, high: Floats | float, *terms: Terms) -> Ints:
        first = sum(map(len, self._low))
        self._low.append(np.broadcast_to(low, shape).ravel())
        self._high.append(np.broadcast_to(high, shape).ravel())
        rows = np.arange(first, first + len(self._low[-1])).reshape(shape)
        self.add(rows, *terms)
        return rows

    def add(self, rows: Ints, *terms: Terms) -> None:
        for weights, columns in terms:
            weight, row, column = np.broadcast_arrays(
                weights, rows.reshape(rows.shape + (1,) * (columns.ndim - rows.ndim)), columns
            )
            there = (column >= 0) & (weight != 0)
            self._entries.append((weight[there], row[there], column[there]))

    def program(self) -> Program:
        old, low, lower = self._program, np.concatenate(self._low), np.concatenate(self._lower)
        weights, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return replace(
            old,
            variables=old.variables + [None] * (len(lower) - len(old.lower)),
            sources=old.sources + [None] * (len(low) - len(old.low)),
            lower=lower,
            upper=np.concatenate(self._upper),
            low=low,
            high=np.concatenate(self._high),
            constants=np.append(old.constants, np.zeros(len(low) - len(old.low))),
            linear=sparse.csr_array((weights, (rows, columns)), (len(low), len(lower))),
        )
