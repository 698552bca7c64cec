"""The user's shared rows, which border the Schur complement of the case's own rows.

Each side of a row has a slack and a dual, so an equation is two sides with no interior. As in `stages.py`, a side is
relaxed in proportion to the barrier parameter, which keeps the duals bounded where rows are redundant or leave no
interior. A row is in units of its terms' typical size.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf

from goodstock.decomposition.interior.bordered_part import BorderedPart
from goodstock.decomposition.interior.shared import Shared
from goodstock.decomposition.interior.stages import DUAL_REGULARISATION, SOFT_WIDTH, START_SLACK
from goodstock.decomposition.interior.start import Start
from goodstock.decomposition.user_rows import UserRows
from goodstock.models.types import Floats


class Border(Shared):
    """Each side is sign x (limit - value) = slack. A row's multiplier is the sum of sign x dual over its sides."""

    def __init__(self, rows: UserRows, start: Start, barrier_size: float) -> None:
        self.rows, self.parts, self.users_rows = rows, list[BorderedPart](), len(rows)
        ends = np.array([rows.low, rows.high]) / rows.size
        side, self._row = np.nonzero(np.isfinite(ends))
        self._sign, self._limit = 2.0 * side - 1, ends[side, self._row]
        zeros: Floats = np.zeros(len(side))
        self._slack = self._dual = self._slack_step = self._dual_step = self._corrector = zeros
        super().__init__(rows.case, start, barrier_size)
        #: A side's barrier weighs as much as a bound on each of its terms.
        self._weight = (rows.natural_price * rows.size / self.money)[self._row]
        self.weight = np.append(self.weight, self._weight)

    def join(self, parts: Sequence[BorderedPart], barrier_size: float) -> None:
        self.parts = list(parts)
        self._slack = np.maximum(np.abs(self._spare()), START_SLACK)
        self._dual = barrier_size * self._weight / self._slack
        self.advance(0.0)

    def _by_row(self, by_side: Floats) -> Floats:
        return np.bincount(self._row, by_side, len(self.rows)).astype(float)

    def _spare(self) -> Floats:
        values = np.zeros(len(self.rows))
        for part in self.parts:
            values[part.touching] += part.values
        return self._sign * (self._limit - values[self._row])

    def factor(self, loads: Floats, matrix: Floats) -> None:
        super().factor(loads, matrix)
        count = len(self.rows)
        self._residual = self._spare() - self._slack
        self.gap += float(self._slack @ self._dual)
        self.error += float(np.abs(self._residual) @ self._dual)
        self._inverse_slack = 1 / (self._slack + DUAL_REGULARISATION * self._dual / self._weight)
        self._stiffness = self._by_row(self._dual * self._inverse_slack)

        # How far the loads, and the rows themselves, fall for one unit of each row's multiplier.
        self._falls, system = np.zeros((count, *self.shape)), np.diag(1 / self._stiffness)
        for part in self.parts:
            self._falls[part.touching] += part.falls
            system[np.ix_(part.touching, part.touching)] += part.among
        self._across, diagonal = self._by_place(self._falls), np.diag(system.diagonal())
        if self.places.size:
            system -= self._across @ cho_solve((self._system, True), self._across.T, check_finite=False)
        # A redundant row's pivot is only rounding, so the diagonal is raised until the matrix factors.
        for lift in (1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3):
            self._factor, failed = dpotrf(system + lift * diagonal, lower=True)
            if not failed:
                return
        raise FloatingPointError("the system on the user's rows is singular")

    def curvature(self, loads: Floats, rows: Floats) -> Floats:
        left = rows.T
        if self.places.size:
            left = left - self._across @ cho_solve((self._system, True), self._by_place(loads).T, check_finite=False)
        root = solve_triangular(self._factor, left, lower=True, check_finite=False)
        return np.asarray(super().curvature(loads, rows) + root.T @ root)

    def solve(self, target: float | None, rhs: Floats) -> Floats:
        wanted = 0.0 if target is None else target * self._weight + self._corrector
        # Each dual's step, if the row's value stood still.
        alone = (
            wanted - self._dual * (self._slack + self._residual + SOFT_WIDTH * (target or 0.0))
        ) * self._inverse_slack
        asked = self._by_row(self._sign * alone)
        super().solve(target, rhs)
        drift = asked / self._stiffness - self._across @ self.slacks["dual_step"][: len(self.places)]
        for part in self.parts:
            drift[part.touching] += part.drift
        move = cho_solve((self._factor, True), drift, check_finite=False)
        dual_step = super().solve(target, rhs - np.tensordot(move, self._falls, 1))
        for part in self.parts:
            part.dual_step = move[part.touching]

        rise = (move - asked) / self._stiffness
        self._dual_step = alone + self._sign * rise[self._row] * self._dual * self._inverse_slack
        self._slack_step = (wanted - self._slack * self._dual_step) / self._dual - self._slack
        if target is None:
            self._corrector = -self._slack_step * self._dual_step
        inverse_step = np.maximum(-self._slack_step / self._slack, -self._dual_step / self._dual).max(initial=1e-3)
        length, self.max_step = min(1 / inverse_step, 1.0), min(self.max_step, 1 / inverse_step)
        self.predicted_gap += (self._slack + length * self._slack_step) @ (self._dual + length * self._dual_step)
        return dual_step

    def advance(self, length: float) -> None:
        super().advance(length)
        self._slack, self._dual = self._slack + length * self._slack_step, self._dual + length * self._dual_step
        multipliers = self._by_row(self._sign * self._dual)
        for part in self.parts:
            part.multipliers = multipliers[part.touching]

    @property
    def duals(self) -> Floats:
        """π, in the user's units."""
        return self._by_row(self._sign * self._dual) * self.money / self.rows.size
