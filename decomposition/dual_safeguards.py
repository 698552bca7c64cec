"""What keeps the value of `dual.py` finite, and safe from rounding.

The formula holds at any multipliers, and dropping a limit only raises it. So most safeguards change the multipliers
or drop a limit, which can loosen the bound but cannot make it false. The others deal with the last digits alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from goodstock.decomposition.routes import on_routes, run_box
from goodstock.decomposition.solution import Charges, Multipliers
from goodstock.models.case import Case
from goodstock.models.components.capacity import typical_load
from goodstock.models.grids import Box, compact, shifted
from goodstock.models.types import Floats, Mask

#: A shared limit is far, and a term is huge, at this many times its natural size.
_FAR = 1e3
_ROUNDING = 8 * float(np.finfo(float).eps)


def _without_far(case: Case, limits: Floats, side: int) -> Floats:
    """Lower (`side` -1) or upper (+1) limits on a quantity, compact, with the far ones made infinite.

    They are by product or by route.
    """
    limits = compact(limits)
    if not np.count_nonzero(np.isfinite(limits)):
        return limits
    far = 1e6 * (case.scales.quantity + np.abs(case.initial_stock))[:, None]
    far = far if len(far) == len(limits) else on_routes(case, far)
    return np.where(side * limits > far, side * np.inf, limits)


def without_far_limits(case: Case, box: Box) -> Box:
    """Drop limits like 1e12, which are written to mean none and would magnify the last digit of a multiplier."""
    return Box(_without_far(case, box.low, -1), _without_far(case, box.high, 1))


def _first_row(cells: Mask) -> int:
    """The first row with a true cell, or the number of rows."""
    return int(cells.any(axis=1).argmax()) if np.count_nonzero(cells) else len(cells)


class Safeguards:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.stock_limits = without_far_limits(case, case.bounds.net_stock)
        self._no_least_stock, self._no_most_stock = map(np.isinf, self.stock_limits)
        self._no_most_production = np.isinf(_without_far(case, self._on_arrival(run_box(case).high), 1))
        scales, budgets = case.scales, np.append(case.ad_budget, case.total_ad_budget)
        self._turnover = scales.money * case.unit_cost.size
        far = _FAR * typical_load(case, scales.quantity)[:, None]
        self._far_capacity, self._far_overtime = case.capacity > far, case.overtime_capacity > far
        self._far_budgets = np.isfinite(budgets) & (budgets > _FAR * self._turnover)

    def _on_arrival(self, by_route: Floats) -> Floats:
        return shifted(by_route, self.case.routes.lead_time, 0.0)

    def candidates(self, multipliers: Multipliers) -> Iterator[Multipliers]:
        """The multipliers at which to evaluate the dual function. The least of the values is the bound."""
        if self.case.lost.any():
            multipliers = self._capped(multipliers)
        if self._far_capacity.any() or self._far_overtime.any() or self._far_budgets.any():
            yield self._ignoring_far_limits(multipliers)
        yield multipliers

    def _capped(self, multipliers: Multipliers) -> Multipliers:
        """Where all sales are lost, q and ρ can grow together until their difference is only rounding. Cap both."""
        most = np.where(self.case.lost, 1e5 * self.case.scales.unit_value, np.inf)[:, None]
        unit = np.minimum(multipliers.unit, most)
        turned_away = np.minimum(multipliers.turned_away - (multipliers.unit - unit), 2 * most)
        return replace(multipliers, unit=unit, turned_away=turned_away)

    def _ignoring_far_limits(self, multipliers: Multipliers) -> Multipliers:
        """Lower the multipliers until no far capacity, overtime or budget adds a term."""
        case, charged = self.case, multipliers.charges.overtime
        overtime_cost = np.maximum(case.overtime_cost - charged - 1e-15 * np.abs(charged), 0)
        most = np.where(self._far_capacity, 0, np.where(self._far_overtime, overtime_cost, np.inf))
        budgets = np.where(self._far_budgets, 0, np.append(multipliers.budget, multipliers.total_budget))
        capacity = np.minimum(multipliers.capacity, most)
        return replace(multipliers, capacity=capacity, budget=budgets[:-1], total_budget=float(budgets[-1]))

    def into_domain(self, unit: Floats, making: Floats, charges: Charges, rent: Floats | float = 0.0) -> Floats:
        """Move q to a nearby point at which the dual function is finite.

        That takes a >= 0 where stock has no upper limit, and a <= b where it has no lower one, so that the fractile
        1 - a / b lies in [0, 1]. Clipping Z at a few σ instead would give a finite number that is no bound. It also
        takes q to be at most the least `making` cost over the routes that have no limit. `rent` adds to a and to b.
        """
        case, periods = self.case, self.case.shape[1]
        # The most by which q may rise, and fall, from one period to the next. With lost sales it may fall freely.
        holding = compact(case.holding_cost) - charges.stock
        rise = np.where(self._no_most_stock, holding + rent, np.inf)
        rise = (rise if rise.shape == case.shape else rise.repeat(periods, axis=1)).T
        fall = np.where(self._no_least_stock & ~case.lost[:, None], case.backlog_cost - holding, np.inf).T
        floor = case.salvage_value - rise[::-1].cumsum(axis=0)[::-1]
        q = case.routes.by_product(np.where(self._no_most_production, self._on_arrival(making), np.inf), np.minimum)
        q = np.maximum(np.minimum(unit, q, out=q).T, floor)
        for t in range(_first_row(q[1:] > q[:-1] + rise[:-1]) + 1, periods):
            np.minimum(q[t], q[t - 1] + rise[t - 1], out=q[t])
        np.minimum(q[-1], case.salvage_value + fall[-1], out=q[-1])
        for t in range(periods - 2 - _first_row((q[:-1] > q[1:] + fall[:-1])[::-1]), -1, -1):
            np.minimum(q[t], q[t + 1] + fall[t], out=q[t])
        return np.ascontiguousarray(q.T)

    def keep_fractile_below_one(self, a: Floats) -> None:
        """Restore a >= 0 in place. After `into_domain`, only rounding can have broken it."""
        np.maximum(a, 0, out=a, where=self._no_most_stock)

    def keep_fractile_above_zero(self, a: Floats, b: Floats) -> None:
        """Restore a <= b in the same way."""
        np.minimum(a, b, out=a, where=self._no_least_stock)

    def is_positive(self, gain: Floats) -> Mask:
        """Where the gain on a unit made is more than rounding, which must not be multiplied by an infinite limit."""
        return gain > 1e-14 * on_routes(self.case, self.case.scales.unit_value)[:, None]

    def rounding_error(self, multipliers: Multipliers, shared: float, value: float) -> float:
        """What to add to the value where huge multipliers give huge terms that cancel. It is usually 0."""
        case, unit, charges = self.case, multipliers.unit, multipliers.charges
        largest = np.maximum(unit.max(axis=1), -unit.min(axis=1))
        for rate in (charges.stock, charges.lost_sales, multipliers.least_demand):
            largest += np.abs(rate).max(axis=1) if isinstance(rate, np.ndarray) else abs(rate)
        terms = abs(shared) + abs(charges.constant) + case.shape[1] * float(largest @ case.scales.quantity)
        return _ROUNDING * max(terms - _FAR * max(self._turnover, abs(value)), 0)
