"""A part that some of the user's shared rows touch. Its kernels see their prices as a change in its gradient.

Each row costs one more solve with the factors that the part already has.
"""

from typing import Any

import numpy as np
from scipy import sparse

from goodstock.decomposition import user_rows as columns
from goodstock.decomposition.interior.part import Part
from goodstock.decomposition.interior.point import Point
from goodstock.decomposition.interior.staged_part import StagedPart
from goodstock.decomposition.interior.storage import HELD, LANES, MADE, SAVED, SHOWN
from goodstock.decomposition.user_rows import UserRows, running_sums
from goodstock.models.types import Floats, Ints


class _Blocks:
    """A `Part` as one vector: [block, period, x and Y and Z, lane]."""

    def __init__(self, part: Part) -> None:
        self.part, variables = part, part.blocks.variables[:, :, :SAVED]
        self.values: Any = variables["value"]
        self.steps = part.blocks.steps[:, :, :SAVED]
        self._gradient: Any = variables["gradient"]
        self._residual: Any = part.blocks.cells["residual"]
        self.reach = np.broadcast_to(part.products["reach"][:, None, None], self.values.shape).ravel()

    def state(self, rows: UserRows) -> tuple[sparse.csr_array, Floats]:
        """The rows' terms in these products, as a matrix on the vector and a constant. G and D follow from Y."""
        case, members, periods = rows.case, self.part.rows, rows.case.shape[1]
        cells = (periods * members[:, None] + np.arange(periods)).ravel()
        on = [rows.columns(variable)[:, cells] for variable in range(columns.LOST_SALES)]
        constant = on[columns.DEMAND] @ case.base_demand[members].ravel()
        goodwill = on[columns.GOODWILL] + on[columns.DEMAND] @ sparse.diags_array(case.ad_response[members].ravel())
        if goodwill.nnz:
            kept = 1 - case.goodwill_decay[members]
            on[columns.ADVERTISING] += goodwill @ running_sums(kept, periods)
            constant += (
                goodwill @ (case.initial_goodwill[members, None] * kept[:, None] ** np.arange(1, periods + 1)).ravel()
            )

        matrix = sparse.csr_array((len(rows), self.values.size))
        for variable, v, unit, lead in (
            (columns.PRODUCTION, MADE, case.scales.quantity, self.part.lead),
            (columns.ADVERTISING, SHOWN, case.scales.advertising, 0),
            (columns.STOCK, HELD, case.scales.quantity, 0),
        ):
            terms = on[variable]
            n, t = np.divmod(terms.indices, periods)
            places = np.ravel_multi_index((n // LANES, (t + lead) % periods, v, n % LANES), self.values.shape)
            matrix += sparse.csr_array((terms.data * unit[members[n]], places, terms.indptr), matrix.shape)
        return matrix, constant

    def factor(self, prices: Floats, loads: Floats, totals: Floats, matrix: Floats) -> None:
        self.part.factor(prices, loads, totals, matrix, np.zeros(loads.shape))
        self._own = self.part.blocks.variables["gradient"].copy(), self._residual.copy()
        self.part.blocks.variables["gradient"] = self._residual[:] = 0.0

    def respond(self, force: Floats, loads: Floats) -> None:
        """Right after `factor`: the step that a force alone brings."""
        self._gradient[:] = force
        self.part.solve(False, np.zeros(loads.shape), loads)

    def charge(self, force: Floats) -> None:
        """Next: the force of the prices as they stand."""
        self.part.blocks.variables["gradient"], self._residual[:] = self._own
        self._gradient += force
        self._charged = self._gradient.copy()

    def aim(self, corrected: bool, loads: Floats) -> None:
        self._gradient[:] = self._charged
        self.part.solve(corrected, np.zeros(loads.shape), loads)

    def solve(self, corrected: bool, moves: Floats, force: Floats, loads: Floats) -> None:
        np.add(self._charged, force, out=self._gradient)
        self.part.solve(corrected, moves, loads)


class _Stages:
    """The same for a `StagedPart`, whose vector is [product, period, the stage's vector]."""

    def __init__(self, part: StagedPart) -> None:
        self.part = part
        self.values, self.steps, self._force = (part.stages[name] for name in ("value", "step", "force"))
        reach = part.products["reach"].ravel()[: len(part.rows)]
        self.reach = np.broadcast_to(reach[:, None, None], self.values.shape).ravel()

    def state(self, rows: UserRows) -> tuple[sparse.csr_array, Floats]:
        row, cell, rates, constants = self.part.terms(rows)
        term, place = np.nonzero(rates)
        entries = rates[term, place], (row[term], cell[term] * rates.shape[1] + place)
        return sparse.csr_array(entries, (len(rows), self.values.size)), np.bincount(row, constants, len(rows)).astype(
            float
        )

    def factor(self, prices: Floats, loads: Floats, totals: Floats, matrix: Floats) -> None:
        self.part.factor(prices, loads, totals, matrix, np.zeros(loads.shape))
        self.part.stages["alone"] = 0.0

    def respond(self, force: Floats, loads: Floats) -> None:
        self._force[:] = force
        self.part.shift(np.zeros(loads.shape), loads)

    def charge(self, force: Floats) -> None:
        self._charged = force

    def aim(self, corrected: bool, loads: Floats) -> None:
        self._force[:] = self._charged
        self.part.aim(corrected, loads)

    def solve(self, corrected: bool, moves: Floats, force: Floats, loads: Floats) -> None:
        self._force[:] = force
        self.part.solve(corrected, moves, loads)


class BorderedPart:
    """It stands in for the part. Each of its arrays is by the rows that are `touching` it."""

    def __init__(self, part: Part | StagedPart, rows: UserRows, touching: Ints) -> None:
        self.part, self.touching, self.pairs = part, touching, part.pairs
        self._view = _Stages(part) if isinstance(part, StagedPart) else _Blocks(part)
        matrix, constant = self._view.state(rows.take(touching))
        self._matrix = sparse.csr_array(sparse.diags_array(1 / rows.size[touching]) @ matrix)
        self._constant = constant / rows.size[touching]
        # Each product counts money in units of its own.
        self._forces = self._matrix.copy()
        self._forces.data *= self._view.reach[self._forces.indices]
        self.values = self._matrix @ self._view.values.ravel() + self._constant
        #: The rows' prices and the change in them, which `Border` sets.
        self.prices: Floats = np.zeros(len(touching))
        self.moves = self.prices

    def _force(self, prices: Floats) -> Floats:
        return (self._forces.T @ prices).reshape(self._view.values.shape)

    def factor(self, prices: Floats, loads: Floats, totals: Floats, matrix: Floats, answer: Floats) -> None:
        """Also sets how far the loads (`falls`) and the rows (`among`) fall for a unit of each row's price."""
        view, count, forces = self._view, len(self.touching), self._forces
        view.factor(prices, loads, totals, matrix)
        self.values = self._matrix @ view.values.ravel() + self._constant
        self.falls, self.among = np.zeros((count, *loads.shape)), np.empty((count, count))
        force = np.zeros(view.values.shape)
        for k in range(count):
            own = slice(forces.indptr[k], forces.indptr[k + 1])
            force.ravel()[forces.indices[own]] = -forces.data[own]
            view.respond(force, self.falls[k])
            self.among[k] = self._matrix @ view.steps.ravel()
            force.ravel()[forces.indices[own]] = 0.0
        view.charge(self._force(self.prices))
        self.aim(False, answer)

    def aim(self, corrected: bool, loads: Floats) -> None:
        """Also sets the `drift` of the rows if all prices stood still."""
        self._view.aim(corrected, loads)
        self.drift = self._matrix @ self._view.steps.ravel()

    def solve(self, corrected: bool, moves: Floats, loads: Floats) -> None:
        self._view.solve(corrected, moves, self._force(self.moves), loads)

    def advance(self, lengths: Floats) -> None:
        self.part.advance(lengths)

    def write(self, point: Point) -> None:
        self.part.write(point)
