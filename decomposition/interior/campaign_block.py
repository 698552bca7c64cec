"""The campaigns' advertising, which is shared by the products that it lifts, and so is eliminated last.

With the products and then the shared rows eliminated, its Hessian is a sum of three positive parts: its own curvature
and barrier; the products' curvature in demand; and C' S⁻¹ C, where C is the response of the shared rows and S their
Schur complement. A Newton step is found in two passes. The first holds the campaigns still, and leaves the margins from
which their step follows. The second allows for that step.

Arrays are [campaign, period]. Advertising is in the user's units, and money in those of `Shared`.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf

from goodstock.decomposition.campaigns import campaign_box, campaign_costate, effect_slopes, spend_slope
from goodstock.decomposition.interior.lifting import Lifted, lifted
from goodstock.decomposition.interior.part import Part
from goodstock.decomposition.interior.shared import Shared
from goodstock.decomposition.interior.team import Team
from goodstock.decomposition.own_gaps import turnovers
from goodstock.models.types import Floats

#: The signs with which advertising enters the slacks of its lower and its upper bound.
_SIDES = np.array([1.0, -1.0])[:, None, None]


class CampaignBlock:
    def __init__(
        self, shared: Shared, start: Floats, barrier_size: float, pool: ThreadPoolExecutor, parts: Sequence[Part]
    ) -> None:
        self.shared, self.case, self.table = shared, shared.case, shared.case.campaigns
        case, table, (low, high) = self.case, self.table, campaign_box(self.case)
        self.advertising, self._low = start.copy(), low
        self._free = free = (low < start) & (start < high)
        self._present = present = np.array([free, free & np.isfinite(high)])
        # A bound's barrier term weighs as much as the sales that the campaign moves.
        moved = case.scales.unit_value @ np.abs(table.lifts) * table.effect(table.goodwill(start)).mean(axis=1)
        through = turnovers(case).campaigns
        self.weight = present * np.clip(moved, 1e-6 * through, through)[:, None] / shared.money
        self._slack = np.where(present, [start - low, high - start], 1.0)
        self._dual = barrier_size * self.weight / self._slack
        self._corrector = np.zeros(present.shape)
        lag = np.arange(case.shape[1])[:, None] - np.arange(case.shape[1])
        #: Goodwill in t for a unit of advertising in s: [campaign, t, s].
        self._carried = np.tril((1 - table.goodwill_decay)[:, None, None] ** np.abs(lag)) * free[:, None]
        #: The pairs of campaigns that lift some product together, each once.
        self._pairs = np.nonzero(np.triu(1.0 * (table.lifts.T != 0) @ (table.lifts != 0)))
        self._team = Team(pool, [lifted(case, part) for part in parts if table.lifted[part.rows].any()])
        self._lift()

    def _lift(self) -> None:
        self._goodwill = self.table.goodwill(self.advertising)
        effect = self.table.effect(self._goodwill)
        self._team.map(lambda part: part.lift(effect))

    def _gain(self, multipliers: Floats, stepped: bool) -> Floats:
        """What a unit of each campaign's effect earns."""
        gains = self._team.map(lambda part: (part.lifts.T * part.weight) @ part.margin(multipliers, stepped))
        return np.sum(gains, axis=0)

    def _gradient(self, multipliers: Floats, gain: Floats) -> Floats:
        earned = campaign_costate(self.table, gain * self._effect_slope)
        return ((1 + multipliers[-1]) * self._spend_slope - earned) * self._free

    def _add_responses(self, part: Lifted, curvature: Floats, loads: Floats, rows: Floats) -> None:
        """For a unit of each campaign's effect in s. The arrays end in [t x s], or in [s] for the user's rows."""
        found, (one, other) = part.respond(self.shared.multipliers), self._pairs
        together = part.weight[:, None] * part.lifts[:, one] * part.lifts[:, other]
        pairs = np.flatnonzero(together.any(axis=0))
        curvature[pairs] += together[:, pairs].T @ found.curvature
        for kind, amount, rise in found.loads:
            n, c = np.nonzero(amount[:, None] * part.lifts)
            places, place = np.unique(c * len(loads[0]) + kind[n], return_inverse=True)
            weights = np.zeros((len(places), len(amount)))
            weights[place, n] = amount[n] * part.lifts[n, c]
            loads.reshape(-1, loads.shape[2])[places] += weights @ rise
        if found.rows is not None and part.bordered is not None:
            rows[:, part.bordered.touching] += found.rows.reshape(-1, *rows.shape[::2]).transpose(1, 0, 2)

    def factor(self) -> None:
        """After the parts and the shared rows have factored. Sets `gap` and `error`."""
        shared, table, (count, periods), (one, other) = self.shared, self.table, self._free.shape, self._pairs
        movable = self._carried.any(axis=2)
        self._effect_slope, bend = (slope * movable for slope in effect_slopes(table, self._goodwill))
        self._spend_slope = spend_slope(table, self.advertising) / shared.money * self._free
        gain = self._gain(shared.multipliers, False)
        residual = self._gradient(shared.multipliers, gain) - (_SIDES * self._dual).sum(axis=0)
        self.gap = float(np.vdot(self._slack, self._dual))
        room = np.where(self._present[1], self._slack.min(axis=0), self._slack[0])
        self.error = float(np.vdot(np.abs(residual), room))

        shapes = (len(one), periods**2), (count, shared.shape[0], periods**2), (count, shared.users_rows, periods)
        curvature, loads, rows = self._team.add_up(self._add_responses, *shapes)
        self._jacobian = jacobian = self._effect_slope[:, :, None] * self._carried
        transposed, each, times = jacobian.transpose(0, 2, 1), np.arange(count), np.arange(periods)
        loads = (loads.reshape(count, -1, periods) @ jacobian).transpose(0, 2, 1).reshape(count, periods, -1, periods)
        loads[:, times, -1, times] += self._spend_slope
        rows = (rows @ jacobian).transpose(0, 2, 1).reshape(count * periods, -1)
        system = shared.curvature(loads.reshape(-1, *shared.shape), rows)

        by_pair, curvature = system.reshape(count, periods, count, periods), curvature.reshape(-1, periods, periods)
        by_pair[one, :, other] += transposed[one] @ (curvature + curvature.transpose(0, 2, 1)) @ jacobian[other] / 2
        # Where more demand does not pay, a Hill curve's curvature has the wrong sign. Its size still damps the step.
        by_pair[each, :, each] -= self._carried.transpose(0, 2, 1) @ ((np.abs(gain) * bend)[:, :, None] * self._carried)
        own = 2 * (table.ad_cost * ~table.hill)[:, None] * (1 + shared.multipliers[-1]) / shared.money
        own = np.where(self._free, own + (self._dual / self._slack).sum(axis=0), 1.0)
        diagonal = np.abs(system.diagonal()) + own.ravel()
        # Rounding can leave the matrix just short of positive definite.
        for lift in (1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 1.0):
            np.fill_diagonal(system, diagonal * (1 + lift))
            self._factor, failed = dpotrf(system.T, lower=True, clean=False)
            if not failed:
                return
        raise FloatingPointError("the system on the campaigns is singular")

    def hold(self) -> None:
        """Prepare the parts for another first pass."""
        self._team.map(lambda part: part.expect(None))

    def solve(self, target: float | None, dual_step: Floats) -> None:
        """From the first pass, set the step, `max_step` and `predicted_gap`. Prepare the parts for the second."""
        multipliers, slack, dual = self.shared.multipliers + dual_step, self._slack, self._dual
        wanted = 0.0 if target is None else target * self.weight + self._corrector
        pull = (_SIDES * wanted / slack).sum(axis=0) - self._gradient(multipliers, self._gain(multipliers, True))
        self._step = cho_solve((self._factor, True), pull.ravel(), check_finite=False).reshape(pull.shape) * self._free
        self._slack_step = _SIDES * self._step * self._present
        self._dual_step = (wanted - dual * self._slack_step) / slack - dual
        if target is None:
            self._corrector = -self._slack_step * self._dual_step
        falls = np.maximum(-self._slack_step / slack, -self._dual_step / np.where(self._present, dual, 1))
        self.max_step = 1 / float(falls.max(initial=1e-3))
        length = min(self.max_step, 1.0)
        self.predicted_gap = float(np.vdot(slack + length * self._slack_step, dual + length * self._dual_step))
        change = (self._jacobian @ self._step[:, :, None])[:, :, 0]
        self._team.map(lambda part: part.expect(change))

    def add_loads(self, loads: Floats) -> None:
        """Add what the step does to the loads by itself."""
        loads[-1] += (self._spend_slope * self._step).sum(axis=0)
        for part in self._team.items:
            part.add_displacement(loads)

    def advance(self, length: float) -> None:
        self._slack, self._dual = self._slack + length * self._slack_step, self._dual + length * self._dual_step
        self.advertising = np.where(self._free, self._low + self._slack[0], self.advertising)
        self._lift()
