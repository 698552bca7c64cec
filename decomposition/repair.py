"""From any decisions to a plan that keeps the limits: clip production, cut each overload, and let stock follow.

It takes every kind of limit but storage, and only `tidy` and `cut_in_proportion` know of routes. The paper's own
Algorithm 2 is in `algorithm1.py`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from goodstock.decomposition.campaigns import campaign_box
from goodstock.decomposition.dual import has_bound
from goodstock.decomposition.routes import on_routes, run_box, within_totals
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lost_sales import reserve_for
from goodstock.models.feasibility import is_feasible
from goodstock.models.grids import compact
from goodstock.models.types import Floats

#: A cut in one campaign can lower the demand that another takes, so cuts are repeated up to so many times.
_MOST_CUTS = 8


def _share(wanted: Floats, available: Floats) -> Floats:
    """wanted / available, within [0, 1]."""
    return np.minimum(np.maximum(wanted / np.maximum(available, 1e-300 + np.abs(wanted) * 1e-3), 0), 1)


class Repair:
    def __init__(self, case: Case, late: bool = False) -> None:
        """`late` is as for `run_box`."""
        self.case, self.runs = case, run_box(case, late)
        self.campaigns = campaign_box(case)
        self.available = case.capacity + case.overtime_capacity
        self.stock_limited = any(np.count_nonzero(np.isfinite(compact(end))) for end in case.bounds.net_stock)
        self._budgeted = np.isfinite(case.ad_budget).any() or np.isfinite(case.total_ad_budget)

    def advertising(self, wanted: Floats) -> Floats:
        """The products' advertising, mended as by `spending`, with each campaign at its least."""
        return self.spending(wanted, None)[0]

    def spending(self, advertising: Floats, campaigns: Floats | None) -> tuple[Floats, Floats | None]:
        """The products' and the campaigns' advertising within their bounds and the budgets, with no demand below 0."""
        advertising, campaigns = self.within_budgets(advertising, campaigns)
        if campaigns is not None and self.case.campaigns.lowered.any():
            campaigns = self._leaving_demand(advertising, campaigns)
        return advertising, campaigns

    def within_budgets(self, advertising: Floats, campaigns: Floats | None) -> tuple[Floats, Floats | None]:
        """Within their bounds, with spend above the least cut in proportion to fit each budget."""
        case, box, table = self.case, self.case.bounds.advertising, self.case.campaigns
        advertising = box.clip(advertising)
        campaigns = None if campaigns is None or not table else self.campaigns.clip(campaigns)
        if not self._budgeted:
            return advertising, campaigns
        floor, extra = box.low**2, advertising**2 - box.low**2
        beyond = 0 * table.min_ad_spend if campaigns is None else table.spend(campaigns) - table.min_ad_spend
        least, more = case.ad_cost @ floor + table.min_ad_spend.sum(axis=0), case.ad_cost @ extra + beyond.sum(axis=0)
        kept = _share(np.minimum(case.ad_budget - least, more), more)
        whole = kept @ more
        kept *= _share(np.minimum(case.total_ad_budget - least.sum(), whole), whole)
        if campaigns is not None:
            cut = table.bought_by(np.maximum(table.min_ad_spend + kept * beyond, 0))
            campaigns = np.where(kept < 1, self.campaigns.clip(cut), campaigns)
        return np.where(kept < 1, box.clip(np.sqrt(floor + kept * extra)), advertising), campaigns

    def _leaving_demand(self, advertising: Floats, campaigns: Floats) -> Floats:
        """Each campaign that takes more demand than there is moves towards its least, up to the period concerned."""
        case, table, least = self.case, self.case.campaigns, self.campaigns.low
        rows = table.lowered
        own, lifts = respond(case, advertising)[1][rows], table.lifts[rows]
        slight, taking = 1e-13 * case.scales.quantity[rows, None], np.maximum(-lifts, 0)
        for _ in range(_MOST_CUTS):
            effect = table.effect(table.goodwill(campaigns))
            if not ((short := -own - lifts @ effect) > slight).any():
                break
            cut = _share(short, taking @ (effect - table.effect(table.goodwill(least))))
            cut = np.array([cut[column > 0].max(axis=0, initial=0.0) for column in taking.T])
            # A Hill curve falls by a smaller share than its spend does.
            cut /= np.where(table.hill[:, None], np.maximum(table.slope[:, None] * (1 - effect), 1e-9), 1)
            cut = np.maximum.accumulate(np.minimum(cut, 1)[:, ::-1], axis=1)[:, ::-1]
            campaigns = campaigns - cut * (campaigns - least)
        return self.campaigns.clip(campaigns)

    def _respond(self, advertising: Floats, campaigns: Floats | None) -> tuple[Floats, Floats]:
        """Goodwill, and demand with the campaigns' lifts."""
        goodwill, demand = respond(self.case, advertising)
        if table := self.case.campaigns:
            demand += table.lift(self.campaigns.low if campaigns is None else campaigns)
        return goodwill, demand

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
        self, production: Floats, advertising: Floats, stock: Floats, ceiling: Floats, thorough: bool,
        campaigns: Floats | None = None,
    ) -> Iterator[Accounts]:  # fmt: skip
        """Mended plans, not all of them feasible. `ceiling` is the capacity worth using."""
        advertising, campaigns = self.spending(advertising, campaigns)
        goodwill, demand = self._respond(advertising, campaigns)
        ways = [self.cut_in_proportion(production, ceiling)]
        if thorough:
            ways.append(self.follow(stock, demand, ceiling))
        if not self.stock_limited:
            ways.append(self.cut_largest_first(production, ceiling))
        plans = (Plan(way, advertising, campaigns=campaigns) for way in ways)
        return (evaluate_plan(self.case, plan, goodwill=goodwill, demand=demand) for plan in plans)

    def rescue(self, advertising: Floats, stock: Floats, campaigns: Floats | None = None) -> Accounts | None:
        """A feasible plan if one is found, with advertising cut as far as that takes."""
        least = self.case.bounds.advertising.low
        for kept in (1, 0.999, 0.99, 0.9, 0.7, 0.4, 0):
            cut = None if campaigns is None else (1 - kept) * self.campaigns.low + kept * campaigns
            fewer, smaller = self.spending(least + kept * (advertising - least), cut)
            production = self.follow(stock, self._respond(fewer, smaller)[1], self.available)
            accounts = evaluate_plan(self.case, Plan(production, fewer, campaigns=smaller))
            if is_feasible(self.case, accounts):
                return accounts
        return None

    @property
    def _campaign_dust(self) -> Floats:
        """A Hill curve with a slope below 1 is vertical at 0, so that no spend there is too small to matter."""
        table = self.case.campaigns
        return self.case.scales.campaigns * ~(table.hill & (table.slope < 1))

    def tidy(self, plan: Plan) -> Plan:
        """An interior-point plan without its dust: on the bounds that it all but touches, and within capacity."""
        case = self.case
        decisions = []
        for values, box, size in (
            (plan.runs, self.runs, on_routes(case, case.scales.quantity)),
            (plan.advertising, case.bounds.advertising, case.scales.advertising),
            (plan.campaigns_of(case), self.campaigns, self._campaign_dust),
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
        advertising, campaigns = self.spending(decisions[1], decisions[2])
        tidy = Plan(plan.production, advertising, plan.booked_overtime, reserve, plan.booked_setups)
        tidy = replace(tidy, campaigns=campaigns)
        return tidy.with_runs(case, self.cut_in_proportion(runs, self.available))
