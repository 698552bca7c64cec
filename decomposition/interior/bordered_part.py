"""A part that some of the user's shared rows touch. Its kernels see their multipliers as a change in the gradient.

Each row costs one more solve with the factors that the part already has.
"""

from typing import Any

import numpy as np
from scipy import sparse

from goodstock.decomposition import user_rows as columns
from goodstock.decomposition.interior.block_part import BlockPart
from goodstock.decomposition.interior.part import Part, Point
from goodstock.decomposition.interior.staged_part import StagedPart
from goodstock.decomposition.interior.storage import ADVERTISING, BACKLOG_DUAL, LANES, PRODUCTION, STOCK
from goodstock.decomposition.user_rows import UserRows, running_sums
from goodstock.models.types import Floats, Ints


class _Blocks:
    """A `BlockPart` as one vector: [block, period, x and Y and Z, lane]."""

    def __init__(self, part: BlockPart) -> None:
        self.part, variables = part, part.blocks.variables[:, :, :BACKLOG_DUAL]
        self.values: Any = variables["value"]
        self.steps = part.blocks.steps[:, :, :BACKLOG_DUAL]
        self._gradient: Any = variables["gradient"]
        self._residual: Any = part.blocks.cells["residual"]
        self.inverse_weight = np.broadcast_to(part.products["inverse_weight"][:, None, None], self.values.shape).ravel()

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
            (columns.PRODUCTION, PRODUCTION, case.scales.quantity, self.part.lead),
            (columns.ADVERTISING, ADVERTISING, case.scales.advertising, 0),
            (columns.STOCK, STOCK, case.scales.quantity, 0),
        ):
            terms = on[variable]
            n, t = np.divmod(terms.indices, periods)
            places = np.ravel_multi_index((n // LANES, (t + lead) % periods, v, n % LANES), self.values.shape)
            matrix += sparse.csr_array((terms.data * unit[members[n]], places, terms.indptr), matrix.shape)
        return matrix, constant

    def factor(self, multipliers: Floats, loads: Floats, totals: Floats, matrix: Floats) -> None:
        self.part.factor(multipliers, loads, totals, matrix, np.zeros(loads.shape))
        self._own = self.part.blocks.variables["gradient"].copy(), self._residual.copy()
        self.part.blocks.variables["gradient"] = self._residual[:] = 0.0

    def respond(self, force: Floats, loads: Floats) -> None:
        """The step that an added gradient, the `force`, would bring on its own. Call it straight after `factor`."""
        self._gradient[:] = force
        self.part.solve(False, np.zeros(loads.shape), loads)

    def charge(self, force: Floats) -> None:
        """Restore the gradient, and add that of the rows' current multipliers."""
        self.part.blocks.variables["gradient"], self._residual[:] = self._own
        self._gradient += force
        self._charged = self._gradient.copy()

    def schur_rhs(self, corrected: bool, loads: Floats) -> None:
        self._gradient[:] = self._charged
        self.part.solve(corrected, np.zeros(loads.shape), loads)

    def solve(self, corrected: bool, dual_step: Floats, force: Floats, loads: Floats) -> None:
        np.add(self._charged, force, out=self._gradient)
        self.part.solve(corrected, dual_step, loads)


class _Stages:
    """The same for a `StagedPart`, whose vector is [product, period, the stage's vector]."""

    def __init__(self, part: StagedPart) -> None:
        self.part = part
        self.values, self.steps, self._force = (part.stages[name] for name in ("value", "step", "force"))
        inverse_weight = part.products["inverse_weight"].ravel()[: len(part.rows)]
        self.inverse_weight = np.broadcast_to(inverse_weight[:, None, None], self.values.shape).ravel()

    def state(self, rows: UserRows) -> tuple[sparse.csr_array, Floats]:
        row, cell, rates, constants = self.part.terms(rows)
        term, place = np.nonzero(rates)
        entries = rates[term, place], (row[term], cell[term] * rates.shape[1] + place)
        return sparse.csr_array(entries, (len(rows), self.values.size)), np.bincount(row, constants, len(rows)).astype(
            float
        )

    def factor(self, multipliers: Floats, loads: Floats, totals: Floats, matrix: Floats) -> None:
        self.part.factor(multipliers, loads, totals, matrix, np.zeros(loads.shape))
        self.part.stages["alone"] = 0.0

    def respond(self, force: Floats, loads: Floats) -> None:
        self._force[:] = force
        self.part.shift(np.zeros(loads.shape), loads)

    def charge(self, force: Floats) -> None:
        self._charged = force

    def schur_rhs(self, corrected: bool, loads: Floats) -> None:
        self._force[:] = self._charged
        self.part.schur_rhs(corrected, loads)

    def solve(self, corrected: bool, dual_step: Floats, force: Floats, loads: Floats) -> None:
        self._force[:] = force
        self.part.solve(corrected, dual_step, loads)


class BorderedPart(Part):
    """A wrapper round a part. Its arrays have an entry for each row that is `touching` the part."""

    def __init__(self, part: BlockPart | StagedPart, rows: UserRows, touching: Ints) -> None:
        self.part, self.touching, self.rows, self.pairs = part, touching, part.rows, part.pairs
        self._view = _Stages(part) if isinstance(part, StagedPart) else _Blocks(part)
        matrix, constant = self._view.state(rows.take(touching))
        self.matrix = sparse.csr_array(sparse.diags_array(1 / rows.size[touching]) @ matrix)
        self._constant = constant / rows.size[touching]
        # Each product counts money in units of its own.
        self._forces = self.matrix.copy()
        self._forces.data *= self._view.inverse_weight[self._forces.indices]
        self.values = self.matrix @ self._view.values.ravel() + self._constant
        #: The rows' multipliers and their step, which `Border` sets.
        self.multipliers: Floats = np.zeros(len(touching))
        self.dual_step = self.multipliers

    def force(self, multipliers: Floats) -> Floats:
        """What some multipliers of the rows add to the gradient."""
        return (self._forces.T @ multipliers).reshape(self._view.values.shape)

    def factor(self, multipliers: Floats, loads: Floats, totals: Floats, matrix: Floats, rhs: Floats) -> None:
        """Also sets how far the loads (`falls`) and the rows (`among`) fall for one unit of each row's multiplier."""
        view, count, forces = self._view, len(self.touching), self._forces
        view.factor(multipliers, loads, totals, matrix)
        self.values = self.matrix @ view.values.ravel() + self._constant
        self.falls, self.among = np.zeros((count, *loads.shape)), np.empty((count, count))
        force = np.zeros(view.values.shape)
        for k in range(count):
            own = slice(forces.indptr[k], forces.indptr[k + 1])
            force.ravel()[forces.indices[own]] = -forces.data[own]
            view.respond(force, self.falls[k])
            self.among[k] = self.matrix @ view.steps.ravel()
            force.ravel()[forces.indices[own]] = 0.0
        view.charge(self.force(self.multipliers))
        self.schur_rhs(False, rhs)

    def schur_rhs(self, corrected: bool, loads: Floats) -> None:
        """Also sets `drift`, the change in the rows' values if no multiplier changed."""
        self._view.schur_rhs(corrected, loads)
        self.drift = self.matrix @ self._view.steps.ravel()

    def solve(self, corrected: bool, dual_step: Floats, loads: Floats) -> None:
        self._view.solve(corrected, dual_step, self.force(self.dual_step), loads)

    def advance(self, lengths: Floats) -> None:
        self.part.advance(lengths)

    def write(self, point: Point) -> None:
        self.part.write(point)
