"""From any decisions to a plan that keeps the limits: clip production, cut each overload, and let stock follow.

It takes every kind of limit but storage, and only `tidy` and `cut_in_proportion` know of routes. The paper's own
Algorithm 2 is in `algorithm1.py`.
"""

from collections.abc import Iterator

import numpy as np

from goodstock.decomposition.dual import has_bound
from goodstock.decomposition.routes import on_routes, run_box, within_totals
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lost_sales import reserve_for
from goodstock.models.feasibility import is_feasible
from goodstock.models.grids import compact
from goodstock.models.types import Floats


def _share(wanted: Floats, available: Floats) -> Floats:
    """wanted / available, within [0, 1]."""
    return np.minimum(np.maximum(wanted / np.maximum(available, 1e-300 + np.abs(wanted) * 1e-3), 0), 1)


class Repair:
    def __init__(self, case: Case, late: bool = False) -> None:
        """`late` is as for `run_box`."""
        self.case, self.runs = case, run_box(case, late)
        self.available = case.capacity + case.overtime_capacity
        self.stock_limited = any(np.count_nonzero(np.isfinite(compact(end))) for end in case.bounds.net_stock)
        self._budgeted = np.isfinite(case.ad_budget).any() or np.isfinite(case.total_ad_budget)

    def advertising(self, wanted: Floats) -> Floats:
        """Within its bounds, with spend above the least cut in proportion to fit each budget."""
        case, box = self.case, self.case.bounds.advertising
        advertising = box.clip(wanted)
        if not self._budgeted:
            return advertising
        floor, extra = box.low**2, advertising**2 - box.low**2
        least, more = case.ad_cost @ floor, case.ad_cost @ extra
        kept = _share(np.minimum(case.ad_budget - least, more), more)
        whole = kept @ more
        kept *= _share(np.minimum(case.total_ad_budget - least.sum(), whole), whole)
        return np.where(kept < 1, box.clip(np.sqrt(floor + kept * extra)), advertising)

    def cut_largest_first(self, wanted: Floats, ceiling: Floats) -> Floats:
        """Cut each overload from the products that use the most capacity per unit, as the paper's text says."""
        box = self.case.bounds.production
        production = box.clip(wanted)
        for use, limit in zip(self.case.capacity_use, ceiling, strict=True):
            over = use @ production - limit
            if (over > 0).any():
                order = np.argsort(-use, kind="stable")[: np.count_nonzero(use)]
                spare = (production - box.low)[order] * use[order, None]
                production[order] -= np.clip(over - (np.cumsum(spare, axis=0) - spare), 0, spare) / use[order, None]
        return box.clip(production)

    def cut_in_proportion(self, wanted: Floats, ceiling: Floats) -> Floats:
        return self._shrink(self.runs.clip(wanted), self.runs.low, ceiling)

    def _shrink(self, production: Floats, least: Floats, ceiling: Floats) -> Floats:
        """Move production towards `least` until it fits. For one period, or for all at once."""
        for use, limit in zip(self.case.routes.capacity_use, ceiling, strict=True):
            over = use @ production - limit
            if (over > 0).any():
                spare = ((production - least).T * (use > 0)).T
                production = production - spare * _share(over, use @ spare)
        return production

    def follow(self, stock: Floats, demand: Floats, ceiling: Floats) -> Floats:
        """Production that keeps as near to a path of Z as the limits allow, catching up after a cut."""
        case, box = self.case, self.case.bounds.production
        taken = np.cumsum(demand - case.receipts, axis=1) - case.initial_stock[:, None]
        if case.lost.any():  # What is lost in a period is not owed in the next.
            stock = np.where(case.lost[:, None], case.bounds.net_stock.clip(stock), stock)
            lost = case.noise.loss(np.maximum(stock, -demand)) * case.lost[:, None]
            taken[:, 1:] -= np.cumsum(lost, axis=1)[:, :-1]
        target = case.when_made(stock + taken)
        needed, allowed = self._corridor(taken, target)
        production, made = np.empty(case.shape), np.zeros(case.shape[0])
        for t in range(case.shape[1]):
            most = np.maximum(np.minimum(box.high[:, t], allowed[:, t] - made), box.low[:, t])
            least = np.minimum(np.maximum(box.low[:, t], needed[:, t] - made), most)
            wanted = np.minimum(np.maximum(target[:, t] - made, least), most)
            production[:, t] = self._shrink(wanted, least, ceiling[:, t])
            made += production[:, t]
        return box.clip(production)

    def _corridor(self, taken: Floats, target: Floats) -> tuple[Floats, Floats]:
        """The least and most cumulative production from which the later stock limits can still be kept."""
        case, (low, high) = self.case, self.case.bounds.production
        needed = case.when_made(case.bounds.net_stock.low + taken, -np.inf)
        allowed = case.when_made(case.bounds.net_stock.high + taken, np.inf)
        if not self.stock_limited:
            return needed, allowed
        least: Floats = np.zeros(case.shape[0])
        most: Floats = least
        for t in range(case.shape[1]):
            least = needed[:, t] = np.maximum(needed[:, t], least + low[:, t])
            most = allowed[:, t] = np.minimum(allowed[:, t], most + high[:, t])
        for t in range(case.shape[1] - 1, 0, -1):
            allowed[:, t - 1] = np.minimum(allowed[:, t - 1], allowed[:, t] - low[:, t])
            now: Floats = np.clip(needed[:, t] - needed[:, t - 1], low[:, t], high[:, t])
            # What does not fit is made earlier: first by products that meant to hold that stock anyway.
            for reach in (np.minimum(target[:, t - 1], allowed[:, t - 1]), allowed[:, t - 1]):
                now = self._shrink(now, np.clip(needed[:, t] - reach, low[:, t], now), self.available[:, t])
            needed[:, t - 1] = np.maximum(needed[:, t - 1], needed[:, t] - now)
        return needed, allowed

    def candidates(
        self, production: Floats, advertising: Floats, stock: Floats, ceiling: Floats, thorough: bool
    ) -> Iterator[Accounts]:
        """Mended plans, not all of them feasible. `ceiling` is the capacity worth using."""
        advertising = self.advertising(advertising)
        goodwill, demand = respond(self.case, advertising)
        ways = [self.cut_in_proportion(production, ceiling)]
        if thorough:
            ways.append(self.follow(stock, demand, ceiling))
        if not self.stock_limited:
            ways.append(self.cut_largest_first(production, ceiling))
        return (evaluate_plan(self.case, Plan(way, advertising), goodwill=goodwill, demand=demand) for way in ways)

    def rescue(self, advertising: Floats, stock: Floats) -> Accounts | None:
        """A feasible plan if one is found, with advertising cut as far as that takes."""
        least = self.case.bounds.advertising.low
        for kept in (1, 0.999, 0.99, 0.9, 0.7, 0.4, 0):
            fewer = self.advertising(least + kept * (advertising - least))
            production = self.follow(stock, respond(self.case, fewer)[1], self.available)
            accounts = evaluate_plan(self.case, Plan(production, fewer))
            if is_feasible(self.case, accounts):
                return accounts
        return None

    def tidy(self, plan: Plan) -> Plan:
        """An interior-point plan without its dust: on the bounds that it all but touches, and within capacity."""
        case = self.case
        decisions = []
        for values, box, size in (
            (plan.runs, self.runs, on_routes(case, case.scales.quantity)),
            (plan.advertising, case.bounds.advertising, case.scales.advertising),
        ):
            near = 1e-7 * size[:, None]
            values = np.where(values - box.low < near, box.low, values)
            decisions.append(np.where(box.high - values < near, box.high, values))
        # Advertising that can never move demand has no pull towards 0, so a barrier leaves it well inside.
        if has_bound(case) and not compact(case.ad_response).all():
            useful = np.logical_or.accumulate(case.ad_response[:, ::-1] > 0, axis=1)[:, ::-1]
            decisions[1] = np.where(useful, decisions[1], case.bounds.advertising.low)
        reserve = plan.reserve
        if np.any(reserve):
            given = evaluate_plan(case, plan)
            reserve = reserve_for(case, given.stock, given.lost_sales, least=1e-6)
        runs = within_totals(case, decisions[0], self.runs) if case.has_routes else decisions[0]
        tidy = Plan(plan.production, self.advertising(decisions[1]), plan.booked_overtime, reserve, plan.booked_setups)
        return tidy.with_runs(case, self.cut_in_proportion(runs, self.available))
