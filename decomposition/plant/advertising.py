"""Advertising in a plant's program. The rest knows it only by the demand that it adds, and by its tangents.

A product's own advertising and a campaign are stated alike. So the arrays here have a row for each product, and then
one for each campaign. `curves.py` adds the Hill curves.
"""

from math import inf

import numpy as np

from goodstock.decomposition.campaigns import campaign_box, campaign_costate
from goodstock.decomposition.plant.curves import Curves
from goodstock.decomposition.plant.matrix import ABSENT, Columns, Handle, Rows, Terms, later, pick, read
from goodstock.decomposition.subproblems import best_advertising, goodwill_costate
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lot_limits import (
    FAR,
    burning,
    driven_by_limits,
    feeds_campaign,
    most_advertising,
    most_campaigns,
    utmost_campaigns,
)
from goodstock.models.grids import Box, decayed_sums
from goodstock.models.types import Floats

#: The first tangents touch at these multiples of the likely advertising.
_FIRST = 0.0, 0.5, 0.8, 0.93, 1.0, 1.1, 1.5, 3.0


def _selling(case: Case) -> Floats:
    """The advertising that sells in one period all the stock that is given, and every least lot."""
    least = case.routes.by_product(case.routes.min_lot) + case.min_production
    given = np.maximum(case.initial_stock, 0) + (case.receipts + least).sum(axis=1)
    return np.divide(given[:, None], case.ad_response, out=np.zeros(case.shape), where=case.ad_response > 0)


class Advertising:
    """Its columns are what comes on top of the least advertising."""

    def __init__(self, case: Case, columns: Columns, rows: Rows) -> None:
        self._case, table, count = case, case.campaigns, case.shape[0]
        self._own, self._campaigns = own, campaigns = slice(count), slice(count, None)
        least, most = map(np.vstack, zip(case.bounds.advertising, campaign_box(case), strict=True))
        self._least, self._hill = least, np.append(np.zeros(count, bool), table.hill)[:, None]
        self._cost = np.append(case.ad_cost, table.ad_cost)[:, None] * ~self._hill
        self._size = size = np.append(case.scales.advertising, case.scales.campaigns)[:, None]
        advertises = (case.ad_response.any(axis=1) | least[own].any(axis=1)) & (case.ad_cost > 0)
        self._active = active = np.append(advertises, np.ones(len(table), bool))
        budget = np.broadcast_to(np.minimum(case.ad_budget, case.total_ad_budget), least.shape)
        most = np.where(active[:, None], most, least)
        far = np.maximum(most_advertising(case), burning(case)[:, None] * np.maximum(FAR * size[own], _selling(case)))
        far = Box(least, most).clip(np.minimum(np.vstack([far, most_campaigns(case)]), self._bought_by(budget)))
        utmost = Box(least, most).clip(np.vstack([far[own], utmost_campaigns(case)]))
        unproven = np.append(feeds_campaign(case), driven_by_limits(case))[:, None]
        self._stand_in = np.where(unproven & (far < np.minimum(most, self._bought_by(budget))), far, inf)
        #: With the least advertising.
        self.demand = self._demand(least)
        #: Some best plan has no more.
        self.most_demand = respond(case, far[own])[1] + np.maximum(table.lifts, 0) @ self._effect(utmost)
        self.most_demand += np.minimum(table.lifts, 0) @ self._effect(least)
        #: What the least earns.
        self.profit = float((case.prices * self.demand).sum() - self._spent(least).sum())

        owner = np.append(np.arange(count), np.full(len(table), ABSENT))[:, None]
        kept = 1 - np.append(case.goodwill_decay, table.goodwill_decay)
        revenue = np.vstack([case.prices * case.ad_response, table.lifts.T @ case.prices])
        sure = np.where(np.isfinite(self._stand_in) & np.isfinite(most), most, far)
        self._amount = columns.add(active, size, upper=most - least, reach=sure - least, product=owner)
        # The rows keep these two from going below 0. A bound there would take the price of the least advertising.
        money, reach = self._spent(size), decayed_sums(far - least, kept)
        self._spend = columns.add(active, money, -1.0, -1e-3 * money, reach=self._spent(far), product=owner)
        added = columns.add(active, size, revenue * ~self._hill, -1e-3 * size, reach=reach, product=owner)
        carried = -kept[:, None], later(added)
        #: The rows of equation (1) for the campaigns.
        self.carryover = rows.add(active[:, None], (1, added), carried, (-1, self._amount), low=0, high=0)[campaigns]
        highest = decayed_sums(utmost - least, kept)
        self.curves = Curves(case, columns, rows, added[campaigns], highest[campaigns], revenue[campaigns])
        self._add_budgets(rows)

        #: The demand [product, period] that it adds, and the products that have any.
        self.lift: Terms = ((case.ad_response, added[own]),)
        self.lifted = (advertises | table.lifted)[:, None]
        effect = np.where(table.hill[:, None], self.curves.effect, added[campaigns])
        for c in np.argsort(table.lifts == 0, axis=1).T[: np.count_nonzero(table.lifts, axis=1).max()]:
            self.lift += ((table.lifts[np.arange(count), c, None], pick(effect, c)),)

        self._likely = likely = self._guess(Box(least, far))
        self.likely_demand = np.maximum(self._demand(likely), 0)
        self.curves.first_tangents(rows, table.goodwill(likely[campaigns]))
        self._add_tangents(rows, self._hill, 0 * least)
        # The last keeps the program bounded.
        for at in (*(np.clip(share * likely, least, far) for share in _FIRST), np.minimum(size, far), far, 2 * far):
            self._add_tangents(rows, ~self._hill, at - least)

    def tangents(self, rows: Rows, values: Floats, precision: float) -> None:
        """Where a point understates a cost, or overstates an effect, by more than this share of a typical one."""
        amount = read(values, self._amount)
        missing = self._cost * amount * (amount + 2 * self._least) - read(values, self._spend)
        self._add_tangents(rows, ~self._hill & (missing > precision * self._spent(self._size)), amount)
        self.curves.tangents(rows, values, precision)

    def plan(self, production: Floats, values: Floats | None = None) -> Plan:
        """With the advertising of a point, or else the likely advertising."""
        amounts = self._likely if values is None else self._within_budgets(values)
        campaigns = amounts[self._campaigns] if self._case.campaigns else None
        return Plan(production, amounts[self._own], campaigns=campaigns)

    def passes_stand_in(self, plan: Plan) -> bool:
        """Whether it advertises beyond what stands in for a limit. No bound may then rest on the program."""
        return bool((np.vstack([plan.advertising, plan.campaigns_of(self._case)]) > self._stand_in * (1 + 1e-6)).any())

    def price_closed_budgets(self, gains: dict[tuple[str, int], Floats]) -> None:
        """A budget that the least advertising uses up holds each amount by its bound, which then has the price."""
        case, bounds = self._case, self._case.bounds
        most = np.vstack([case.max_advertising, case.campaigns.bounds.high])
        held = (bounds.closed_budget | bounds.closed_total) & (most > self._least)
        gain = np.vstack([gains["advertising", 1], gains["campaign_advertising", 1]]) * held
        slope = 2 * self._cost * self._least + self._hill
        best = np.divide(gain, slope, out=np.where(gain > 0, inf, 0.0), where=slope > 0).max(axis=0)
        if bounds.closed_total:
            gains["total_ad_budget", 1] = np.where(bounds.closed_budget, 0.0, best).max()
        else:
            gains["ad_budget", 1] = np.where(bounds.closed_budget, best, gains["ad_budget", 1])

    def _within_budgets(self, values: Floats) -> Floats:
        """Tangents understate what advertising costs, so it is held to the spend that the budgets have seen."""
        case, least, added = self._case, self._least, read(values, self._amount)
        if np.isinf(case.ad_budget).all() and np.isinf(case.total_ad_budget):
            return least + added
        if not case.campaigns.lowered.any():
            return np.clip(self._bought_by(self._spent(least) + read(values, self._spend)), least, least + added)
        # To cut one campaign more than another could take a demand below 0.
        before, after = (self._spent(amounts).sum(axis=0) for amounts in (least, least + added))
        left = np.maximum(np.append(case.ad_budget - before, case.total_ad_budget - before.sum()), 0)
        wanted = np.append(after - before, after.sum() - before.sum())
        return least + added * float(np.divide(left, wanted, out=np.ones(len(left)), where=wanted > left).min())

    def _spent(self, amounts: Floats) -> Floats:
        return np.where(self._hill, amounts, self._cost * amounts**2)

    def _bought_by(self, spend: Floats) -> Floats:
        return np.where(self._hill, spend, np.sqrt(spend / np.where(self._cost > 0, self._cost, 1.0)))

    def _effect(self, amounts: Floats) -> Floats:
        table = self._case.campaigns
        return table.effect(table.goodwill(amounts[self._campaigns]))

    def _demand(self, amounts: Floats) -> Floats:
        return respond(self._case, amounts[self._own])[1] + self._case.campaigns.lifts @ self._effect(amounts)

    def _add_budgets(self, rows: Rows) -> None:
        case, bounds, least = self._case, self._case.bounds, self._spent(self._least)
        self.handles: list[Handle] = []
        for name, at in (("advertising", self._own), ("campaign_advertising", self._campaigns)):
            self.handles += [
                Handle((name, -1), False, -1, np.where(least > 0, self._amount, ABSENT)[at]),
                Handle((name, 1), False, 1, self._amount[at]),
            ]
        for name, left, closed in (
            ("ad_budget", case.ad_budget - least.sum(axis=0), bounds.closed_budget),
            ("total_ad_budget", np.array(case.total_ad_budget - least.sum()), bounds.closed_total),
        ):
            rows.put(row := rows.add(np.logical_not(closed), high=left), (1, self._spend))
            self.handles.append(Handle((name, 1), True, 1, row))

    def _guess(self, box: Box) -> Floats:
        """Proposition 2 at the cheapest cost of making, cut back to the budgets."""
        case, routes, table = self._case, self._case.routes, self._case.campaigns
        unit = routes.by_product(case.bom.rolled_up(routes, routes.unit_cost.mean(axis=1)), np.minimum)[:, None]
        gain = table.lifts.T @ (case.prices - unit)
        worth = goodwill_costate(case, (case.prices - unit) * case.ad_response), campaign_costate(table, gain)
        likely = best_advertising(np.vstack(worth), self._cost, box)
        likely[self._campaigns] += self.curves.steady_spend(gain)
        spend = self._spent(box.clip(likely))
        spend *= np.minimum(case.ad_budget / np.maximum(spend.sum(axis=0), 1e-300), 1)
        return box.clip(self._bought_by(spend * min(case.total_ad_budget / max(spend.sum(), 1e-300), 1)))

    def _add_tangents(self, rows: Rows, where: np.ndarray, at: Floats) -> None:
        slope = 2 * self._cost * (at + self._least) + self._hill
        rows.add(where & self._active[:, None], (1, self._spend), (-slope, self._amount), low=-self._cost * at**2)
