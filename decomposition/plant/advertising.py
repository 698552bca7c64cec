"""Advertising in a plant's program. The rest knows it only by the demand that it adds, and by its tangents."""

from math import inf

import numpy as np

from goodstock.decomposition.plant.matrix import ABSENT, Columns, Handle, Rows, Terms, later, read
from goodstock.decomposition.subproblems import best_advertising, goodwill_costate
from goodstock.models.case import Case
from goodstock.models.components.goodwill import respond
from goodstock.models.types import Floats

#: So many times its typical size stands in for a limit where there is none.
_FAR = 1e3
#: The first tangents touch at these multiples of the likely advertising.
_FIRST = 0.0, 0.5, 0.8, 0.93, 1.0, 1.1, 1.5, 3.0


class Advertising:
    """Its columns are what comes on top of the least advertising."""

    def __init__(self, case: Case, columns: Columns, rows: Rows) -> None:
        self._case, routes, own = case, case.routes, np.arange(case.shape[0])[:, None]
        (least, most), cost, size = case.bounds.advertising, case.ad_cost[:, None], case.scales.advertising[:, None]
        least_spend = (cost * least**2).sum(axis=0)
        advertises = (case.ad_response.any(axis=1) | least.any(axis=1)) & (case.ad_cost > 0)
        budget = np.minimum(case.ad_budget, case.total_ad_budget)
        far = np.minimum(most, np.minimum(_FAR * size, np.sqrt(budget / np.where(cost > 0, cost, 1.0))))
        far = np.where(advertises[:, None], np.maximum(far, least), least)
        goodwill, most_demand = respond(case, far)
        #: With the least advertising, and with the most.
        self.demand, self.most_demand = respond(case, np.array(least))[1], most_demand
        #: What that least earns.
        self.profit = float((case.prices * self.demand).sum() - least_spend.sum())

        self._amount = columns.add(advertises, size, upper=most - least, reach=far - least, product=own)
        self._spend = columns.add(advertises, cost * size**2, -1.0, reach=cost * far**2, product=own)
        added = columns.add(advertises, size, case.prices * case.ad_response, reach=goodwill, product=own)
        carried = case.goodwill_decay[:, None] - 1, later(added)
        rows.add(advertises[:, None], (1, added), carried, (-1, self._amount), low=0, high=0)
        budgets = case.ad_budget - least_spend, np.array(case.total_ad_budget - least_spend.sum())
        self.handles = [
            Handle(("advertising", -1), False, -1, np.where(least > 0, self._amount, ABSENT)),
            Handle(("advertising", 1), False, 1, self._amount),
        ]
        for name, left in zip(("ad_budget", "total_ad_budget"), budgets, strict=True):
            rows.put(row := rows.add(True, high=left), (1, self._spend))
            self.handles.append(Handle((name, 1), True, 1, row))
        #: The demand [product, period] that it adds, and the products that have any.
        self.lift: Terms = ((case.ad_response, added),)
        self.lifted = advertises[:, None]

        # Proposition 2 at the cheapest cost of making, cut back to the budgets.
        unit = routes.by_product(case.bom.rolled_up(routes, routes.unit_cost.mean(axis=1)), np.minimum)[:, None]
        likely = best_advertising(
            goodwill_costate(case, (case.prices - unit) * case.ad_response), cost, case.bounds.advertising
        )
        likely *= np.sqrt(np.minimum(case.ad_budget / np.maximum((cost * likely**2).sum(axis=0), 1e-300), 1))
        likely *= np.sqrt(min(case.total_ad_budget / max((cost * likely**2).sum(), 1e-300), 1))
        self.likely = likely = np.clip(likely, least, far)
        self.likely_demand = respond(case, likely)[1]
        # The last keeps the program bounded.
        for at in (*(np.clip(share * likely, least, far) for share in _FIRST), np.minimum(size, far), far):
            self._add_tangents(rows, self.lifted, at - least)

    def tangents(self, rows: Rows, values: Floats, precision: float) -> None:
        """Where a point understates the cost by more than this share of a typical spend."""
        case, amount = self._case, read(values, self._amount)
        cost, least = case.ad_cost[:, None], case.bounds.advertising.low
        missing = cost * amount * (amount + 2 * least) - read(values, self._spend)
        self._add_tangents(rows, missing > precision * cost * case.scales.advertising[:, None] ** 2, amount)

    def amounts(self, values: Floats) -> Floats:
        """Tangents understate what advertising costs, so it is held to the spend that the budgets have seen."""
        case, least = self._case, self._case.bounds.advertising.low
        amounts = least + read(values, self._amount)
        if np.isfinite(case.ad_budget).any() or np.isfinite(case.total_ad_budget):
            cost = np.where(case.ad_cost > 0, case.ad_cost, inf)[:, None]
            return np.asarray(np.minimum(amounts, np.sqrt(least**2 + read(values, self._spend) / cost)))
        return np.asarray(amounts)

    def price_closed_budgets(self, gains: dict[tuple[str, int], Floats]) -> None:
        """A budget that the least advertising uses up holds each amount by its bound, which then has the price."""
        case, bounds = self._case, self._case.bounds
        held = (bounds.closed_budget | bounds.closed_total) & (case.max_advertising > bounds.advertising.low)
        gain, slope = gains["advertising", 1] * held, 2 * case.ad_cost[:, None] * bounds.advertising.low
        best = np.divide(gain, slope, out=np.where(gain > 0, inf, 0.0), where=slope > 0).max(axis=0)
        if bounds.closed_total:
            gains["total_ad_budget", 1] = np.where(bounds.closed_budget, 0.0, best).max()
        else:
            gains["ad_budget", 1] = np.where(bounds.closed_budget, best, gains["ad_budget", 1])

    def _add_tangents(self, rows: Rows, where: np.ndarray, at: Floats) -> None:
        cost, least = self._case.ad_cost[:, None], self._case.bounds.advertising.low
        rows.add(where & self.lifted, (1, self._spend), (-2 * cost * (at + least), self._amount), low=-cost * at**2)
