"""Products in stages, with the user's rows that lie within one of them. `placing.py` says how they are carried."""

import numpy as np

from goodstock.decomposition.interior.placing import Placing
from goodstock.decomposition.interior.staged_part import Rows, StagedPart
from goodstock.models.types import Floats, Ints


class LocalRows:
    """Those of one part, each in units of its terms' typical size."""

    def __init__(self, placing: Placing, members: Ints) -> None:
        self.placing = placing
        own = placing.local[np.isin(placing.product[placing.local], members)]
        #: In order of the stages in which they are checked.
        self.numbers = own[np.lexsort((placing.last[own], placing.product[own]))]
        self.rows = placing.rows.take(self.numbers)
        self.carriers = int(placing.carrier[own].max(initial=-1)) + 1

    def lay(self, part: StagedPart) -> list[Rows]:
        """Set how the carriers move and where they start, and return the rows' lower sides and upper sides."""
        placing, rows, stages = self.placing, self.rows, part.stages.reshape(-1)
        self._owner = np.searchsorted(part.rows, placing.product[self.numbers])
        first, last = (self._owner * part.stages.shape[1] + end[self.numbers] for end in (placing.first, placing.last))
        carried, decisions = part.carried, part.opening_stock
        carrier, (row, cell, rates, constants) = carried + placing.carrier[self.numbers], part.terms(rows)
        rates /= rows.size[row, None]

        rate, earlier = np.zeros((len(rows), rates.shape[1])), cell < last[row]
        np.add.at(rate, row[~earlier], rates[~earlier])
        np.add.at(stages["move"], (cell[earlier], carrier[row[earlier]] - decisions), rates[earlier])
        spanning = np.flatnonzero(first < last)
        rate[spanning, carrier[spanning]] = 1
        between = (last - first - 1)[spanning]
        held = spanning.repeat(between)
        passing = first[held] + 1 + np.arange(len(held)) - (np.cumsum(between) - between).repeat(between)
        stages["move"][passing, carrier[held] - decisions, carrier[held]] = 1
        value, move = part.stages["value"], part.stages["move"][:, :, carried - decisions :]
        for t in range(value.shape[1] - 1):
            value[:, t + 1, carried:] = np.einsum("nsj,nj->ns", move[:, t], value[:, t])

        constant, self._sides, kinds = np.bincount(row, constants, len(rows)), [], []
        for sign, limit in ((1, rows.low), (-1, rows.high)):
            has = np.flatnonzero(np.isfinite(limit))
            kinds.append(Rows(last[has], sign * rate[has], sign * ((constant - limit) / rows.size)[has], True))
            self._sides.append(has)
        return kinds

    def add_duals(self, part: StagedPart, duals: Floats) -> None:
        """Add π, in the user's units, to that of all rows."""
        scale = (part.value * part.quantity)[self._owner, 0] / self.rows.size
        for sign, has, dual in zip((-1, 1), self._sides, part.users_duals(), strict=True):
            duals[self.numbers[has]] += sign * dual * scale[has]
