"""The rows that products share, and the dense Schur complement that gives the Newton step on their multipliers.

Money is in units of what all products turn over in a period, and a resource in units of what they would use of it. A
row's barrier term then weighs as much as one bound on every product, however many products there are. A row that bears
on far less money has a smaller weight, so that its multiplier is found as accurately as the others.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from goodstock.decomposition.interior import dense
from goodstock.decomposition.interior.start import DEAR, Start
from goodstock.decomposition.own_gaps import SMALL, turnovers
from goodstock.decomposition.routes import open_capacity
from goodstock.decomposition.solution import Multipliers
from goodstock.models.case import Case
from goodstock.models.components.capacity import typical_load
from goodstock.models.types import Floats, Mask

#: The least slack with which a row on storage starts, since the start may break it.
_STORAGE_SLACK = 1.0


class Shared:
    """Each row is load - overtime + slack = limit. Loads and multipliers are [resource and then spend, period]."""

    #: How many of the user's rows are shared too.
    users_rows = 0

    def __init__(self, case: Case, start: Start, barrier_size: float) -> None:
        self.case, bounds, (resources, periods) = case, case.bounds, case.capacity.shape
        self.money = case.scales.money * len(case.products)
        load = typical_load(case, case.scales.quantity)
        self.size = size = np.where(load > 0, load, 1.0)[:, None]
        self._multiplier_unit = self.money / size
        self.use = case.capacity_use * case.scales.quantity / size

        def rows(capacity: Floats | Mask, budgets: Floats | float = 0.0) -> Floats:
            return np.concatenate([capacity.ravel(), np.full(periods + 1, budgets)])

        budgets = np.append(case.ad_budget, case.total_ad_budget) / self.money
        open_budgets = np.isfinite(budgets) & ~np.append(bounds.closed_budget, bounds.closed_total)
        #: Where each row lies among the loads, flattened, with the total spend after them.
        self.places = np.flatnonzero(rows(open_capacity(case) & (load > 0)[:, None], open_budgets))
        self.shape, self.kinds = (resources + 1, periods), resources + bool(open_budgets.any())
        limit = rows(case.capacity / size, budgets)[self.places]
        most = rows(case.overtime_capacity / size)[self.places]
        extra = np.flatnonzero(most > 0)  # The rows with overtime.
        overtime_cost = rows(case.overtime_cost * size / self.money)[self.places][extra]

        spend = (case.ad_cost @ start.advertising**2 + case.campaigns.spend(start.campaigns).sum(axis=0)) / self.money
        used = case.routes.capacity_use @ start.runs
        spare = limit - rows(used / size, np.append(spend, spend.sum()))[self.places]
        most, short = most[extra], np.maximum(-spare[extra], 0)
        beyond = 0.1 / np.maximum(overtime_cost / DEAR, 1)
        overtime = np.minimum(most - np.minimum(most, np.maximum(spare[extra] + most, 1e-9 * most)) / 2, short + beyond)
        spare[extra] += overtime
        stored = rows((case.storage_use @ case.scales.quantity).repeat(periods))[self.places] > 0
        spare[stored] = np.maximum(spare[stored], _STORAGE_SLACK)
        self.slacks = slacks = np.zeros(len(self.places) + 2 * len(extra), dense.SLACK)
        slacks["slack"] = np.concatenate([np.maximum(spare, 1e-14 * (limit + 1e-100)), overtime, most - overtime])
        turnover = turnovers(case)
        through = rows(turnover.resources.repeat(periods), turnover.budgets)[self.places]
        weight = np.minimum(through / (SMALL * self.money), 1)
        #: The weight of each slack's barrier term.
        self.weight = slacks["weight"] = np.concatenate([weight, weight[extra], weight[extra]])
        slacks["dual"] = barrier_size * self.weight / slacks["slack"]
        slacks["limit"][: len(limit)], slacks["cost"][len(limit) :][: len(extra)] = limit, overtime_cost
        self._rows = slacks, self.places, extra
        self._system = np.zeros((len(limit), len(limit)))
        self.advance(0.0)

    @property
    def capacity_multipliers(self) -> Floats:
        """λ [resource, period], in the user's units."""
        return self.multipliers[:-1] * self._multiplier_unit

    def factor(self, loads: Floats, matrix: Floats) -> None:
        """`matrix` is the products' Schur complement, as `schur.add` leaves it. Sets the rows' `gap` and `error`."""
        # Rounding can leave the matrix just short of positive definite.
        for lift in (1e-15, 1e-12, 1e-9, 1e-6, 1e-3):
            self.gap, self.error = dense.assemble(*self._rows, loads, matrix, lift, self._system)
            if not self.places.size or not dpotrf(self._system.T, clean=False, overwrite_a=True)[1]:
                return
        raise FloatingPointError("the system on the shared rows is singular")

    def _by_place(self, loads: Floats) -> Floats:
        """From [..., resource and then spend, period] to the case's own rows."""
        flat = loads.reshape(*loads.shape[:-2], -1)
        return np.concatenate([flat, loads[..., -1, :].sum(axis=-1, keepdims=True)], axis=-1)[..., self.places]

    def curvature(self, loads: Floats, rows: Floats) -> Floats:
        """The Hessian that the rows give some variables, from each one's effect on the `loads` and user's `rows`."""
        if not self.places.size:
            return np.zeros((len(loads), len(loads)))
        root = solve_triangular(self._system, self._by_place(loads).T, lower=True, check_finite=False)
        return np.asarray(root.T @ root)

    def solve(self, target: float | None, rhs: Floats) -> Floats:
        """The multipliers' step. The predictor has no `target`. Also sets `max_step` and `predicted_gap`."""
        dual_step = np.zeros(self.shape)
        self.max_step, self.predicted_gap = dense.solve(
            *self._rows, self._system, target is not None, target or 0.0, rhs, dual_step
        )
        return dual_step

    def advance(self, length: float) -> None:
        self.multipliers = np.zeros(self.shape)
        dense.advance(self.slacks, self.places, length, self.multipliers)

    def in_users_units(self, unit: Floats) -> Multipliers:
        flat = np.zeros(self.shape[0] * self.shape[1] + 1)
        flat[self.places] = self.slacks["dual"][: len(self.places)]
        multipliers = flat[:-1].reshape(self.shape)
        return Multipliers(self.capacity_multipliers, unit, multipliers[-1], float(flat[-1]))
