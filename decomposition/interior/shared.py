"""The rows that products share, and the small dense system that gives the Newton step on their prices.

Money is in units of what all products turn over in a period, and a resource in units of what they would take
of it. A row's barrier then weighs as much as one bound on every product, however many products there are.
A row that far less money passes through weighs as much less, so that its price comes out as exact.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from goodstock.decomposition.interior.start import Start
from goodstock.decomposition.own_gaps import SMALL, turnovers
from goodstock.decomposition.solution import Prices
from goodstock.models.case import Case
from goodstock.models.types import Floats, Mask


class Shared:
    """Each row reads load - overtime + slack = limit. Loads and prices are [resource and then spend, period]."""

    def __init__(self, case: Case, start: Start, barrier_size: float) -> None:
        self.case, bounds, (resources, periods) = case, case.bounds, case.capacity.shape
        self.money = case.scales.money * len(case.products)
        load = case.capacity_use @ case.scales.quantity
        self.size = size = np.where(load > 0, load, 1.0)[:, None]
        self.use = case.capacity_use * case.scales.quantity / size

        def rows(capacity: Floats | Mask, budgets: Floats | float = 0.0) -> Floats:
            return np.concatenate([capacity.ravel(), np.broadcast_to(budgets, periods + 1)])

        budgets = np.append(case.ad_budget, case.total_ad_budget) / self.money
        open_budgets = np.isfinite(budgets) & ~np.append(bounds.closed_budget, bounds.closed_total)
        #: Where each row lies among the loads, flattened, with the total spend after them.
        self.places = np.flatnonzero(rows(~bounds.closed_capacity & (load > 0)[:, None], open_budgets))
        self.shape, self.kinds = (resources + 1, periods), resources + bool(open_budgets.any())
        self._has_total = bool(open_budgets[-1])
        self.limit = rows(case.capacity / size, budgets)[self.places]
        most = rows(case.overtime_capacity / size)[self.places]
        #: The rows with overtime.
        self.extra = extra = np.flatnonzero(most > 0)
        self.overtime_cost = rows(case.overtime_cost * size / self.money)[self.places][extra]

        spend = case.ad_cost @ start.advertising**2 / self.money
        spare = self.limit - self._gather(np.vstack([case.capacity_use @ start.production / size, spend]))
        most, short = most[extra], np.maximum(-spare[extra], 0)
        overtime = np.minimum(most - np.minimum(most, np.maximum(spare[extra] + most, 1e-9 * most)) / 2, short + 0.1)
        spare[extra] += overtime
        # The slacks: of each row, of the overtime above 0, and of the overtime below its most.
        self.slack = np.concatenate([np.maximum(spare, 1e-14 * (self.limit + 1e-100)), overtime, most - overtime])
        turnover = turnovers(case)
        through = rows(turnover.resources.repeat(periods), turnover.budgets)[self.places]
        weight = np.minimum(through / (SMALL * self.money), 1)
        #: Of each slack's barrier.
        self.weight = np.concatenate([weight, weight[extra], weight[extra]])
        self.dual = barrier_size * self.weight / self.slack
        count = len(self.places)
        self._row, self._above, self._below = (
            slice(count),
            slice(count, count + len(extra)),
            slice(count + len(extra), None),
        )
        #: What cancels the predictor's second-order term.
        self._aim: Floats = 0 * self.slack
        self._upper = np.triu(np.ones((periods, periods), bool))
        self._system = np.ix_(self.places, self.places)

    def _gather(self, loads: Floats) -> Floats:
        return np.append(loads, loads[-1].sum())[self.places] if self._has_total else loads.take(self.places)

    def _spread(self, by_row: Floats) -> Floats:
        flat = np.zeros(self.shape[0] * self.shape[1] + 1)
        flat[self.places] = by_row
        prices = flat[:-1].reshape(self.shape)
        prices[-1] += flat[-1]
        return prices

    @property
    def prices(self) -> Floats:
        return self._spread(self.dual[self._row])

    @property
    def capacity_prices(self) -> Floats:
        """λ [resource, period], in the user's units."""
        return self.prices[:-1] * self.money / self.size

    def factor(self, loads: Floats, matrix: Floats) -> None:
        """`matrix` is the products' Schur complement, as `newton.schur` leaves it."""
        self.residual = self._gather(loads) + self.slack[self._row] - self.limit
        diagonal = self.slack[self._row] / self.dual[self._row]
        if self.extra.size:
            self.residual[self.extra] -= self.slack[self._above]
            curvature = self.dual / self.slack
            self._give = 1 / (curvature[self._above] + curvature[self._below] + 1e-10 * self.weight[self._above])
            diagonal[self.extra] += self._give
        if not self.places.size:
            return
        full = np.where(self._upper, matrix, matrix.transpose(1, 0, 3, 2)).transpose(0, 2, 1, 3)
        full = full.reshape(-1, self.kinds * self.shape[1])
        if self._has_total:
            for _ in range(2):
                full = np.vstack([full, full[-self.shape[1] :].sum(axis=0)]).T
        system = full if len(full) == len(self.places) else full[self._system]
        diagonal += system.diagonal()
        # Rounding can leave the matrix just short of positive definite.
        for lift in (1e-15, 1e-12, 1e-9, 1e-6, 1e-3):
            np.fill_diagonal(system, diagonal * (1 + lift))
            self._factor, failed = dpotrf(system, clean=False)
            if not failed:
                return
        raise FloatingPointError("the system on the shared rows is singular")

    def solve(self, target: float | None, answer: Floats) -> Floats:
        """The change in prices, given how the products' loads would change without one."""
        wanted = 0 * self.slack if target is None else target * self.weight + self._aim
        row, above, below = self._row, self._above, self._below
        right = self.residual + self._gather(answer) + wanted[row] / self.dual[row] - self.slack[row]
        pull = wanted / self.slack
        if self.extra.size:
            gradient = self.overtime_cost - self.dual[self.extra] - pull[above] + pull[below]
            right[self.extra] += self._give * gradient
        move = dpotrs(self._factor, right)[0] if right.size else right
        self.slack_step = (wanted[row] - self.slack[row] * move) / self.dual[row] - self.slack[row]
        self.dual_step = move
        if self.extra.size:
            bought = self._give * (move[self.extra] - gradient)
            self.slack_step = np.concatenate([self.slack_step, bought, -bought])
            self.dual_step = pull - self.dual * (1 + self.slack_step / self.slack)
            self.dual_step[row] = move
        self.room = -1 / min(
            (self.slack_step / self.slack).min(initial=-1e-3), (self.dual_step / self.dual).min(initial=0)
        )
        if target is None:
            self._aim = -self.slack_step * self.dual_step
        return self._spread(move)

    def complementarity(self, length: float = 0.0) -> float:
        if not length:
            return float(self.slack @ self.dual)
        return float((self.slack + length * self.slack_step) @ (self.dual + length * self.dual_step))

    def advance(self, length: float) -> None:
        self.slack = self.slack + length * self.slack_step
        self.dual = self.dual + length * self.dual_step

    def in_users_units(self, unit: Floats) -> Prices:
        flat = np.zeros(self.shape[0] * self.shape[1] + 1)
        flat[self.places] = self.dual[self._row]
        prices = flat[:-1].reshape(self.shape)
        return Prices(self.capacity_prices, unit, prices[-1], float(flat[-1]))
