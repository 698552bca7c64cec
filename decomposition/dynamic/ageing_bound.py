"""Shelf life in the bound on every policy. The ages are dropped, and what they imply on average is priced.

All the stock y that there is once a lot has arrived is gone by that lot's expiry. So in every future, the waste of
those periods is at least y less their demand D, and its mean is at least E(y - D)+. Each such inequality gets a
multiplier. A product then pays the multiplier on E(y - D)+ when it has the stock y. It may write off what it likes once
it has seen a period's demand, and earns on each unit the multipliers of all the lifetimes that include that period.

Any multipliers of at least 0 give a bound. Those here share out what a unit costs to make and to throw away, so that
writing one off never earns more than it cost.
"""

import numpy as np

from goodstock.decomposition.dynamic.advertising import chooses_advertising
from goodstock.decomposition.dynamic.advertising_bound import resale_prices
from goodstock.decomposition.dynamic.ageing import Lifetimes
from goodstock.decomposition.dynamic.products import Products
from goodstock.models.components.expiry import life_starts
from goodstock.models.noise.surprises import window_sum
from goodstock.models.types import Floats


class WasteBound:
    def __init__(self, products: Products, prices: Floats) -> None:
        case, surprises = products.case, products.case.surprises
        assert surprises is not None
        period, starts = np.arange(case.shape[1]), life_starts(case)
        # Where a sum has no formula, all but one period's demand is put at its mean. That can only lower E(y - D)+.
        self.lifetimes = Lifetimes(products, surprises.summed(np.where(surprises.stable[:, None], starts, period)))
        surplus = np.cumsum(case.expiring, axis=1) - self.lifetimes.demand
        opening = np.maximum(surplus + self.lifetimes.noise.loss(surplus), 0)
        of_a_lot = period >= case.shelf_life[:, None] - 1
        opening *= ~of_a_lot & (case.expiring > 0) & (opening > 1e-2 * case.scales.quantity[:, None])
        # Advertising and other products may take more than any demand that is known here.
        known = ~chooses_advertising(case) & ~np.isin(np.arange(case.shape[0]), case.bom.component)
        priced = (of_a_lot | (opening > 0)) & known[:, None]

        def over_lifetimes(by_expiry: Floats) -> Floats:
            """For each period, the sum over the lifetimes that include it."""
            return window_sum(by_expiry[:, ::-1], starts)[:, ::-1]

        cost = np.maximum(resale_prices(products, prices) + case.waste_cost[:, None], 0)
        share = cost / np.maximum(over_lifetimes(priced * 1.0), 1)
        least = [np.where(period[: t + 1] >= starts[:, t, None], share[:, : t + 1], np.inf).min(axis=1) for t in period]
        #: [product, period of expiry]
        self.multipliers = np.column_stack(least) * priced
        #: What a unit that is written off earns [product, period]. Minus infinity for a product that keeps.
        self.refund = over_lifetimes(self.multipliers) - np.where(case.perishable, case.waste_cost, np.inf)[:, None]
        #: For the opening stock that expires before any lot does.
        self.opening_charge = float((self.multipliers * opening).sum())

    def written_off(self, t: int, closing: Floats, stocks: Floats) -> Floats:
        """The value of each closing stock, if any of it may first be written off."""
        rows = self.lifetimes.products.case.perishable
        refunds, closing = self.refund[rows, t, None] * stocks[rows], closing.copy()
        best = np.maximum.accumulate(np.where(stocks[rows] >= 0, closing[rows] - refunds, -np.inf), axis=1)
        closing[rows] = np.maximum(closing[rows], best + refunds)
        return closing

    def rate(self, t: int) -> Floats:
        """By product, the most that one more unit adds to the `charge`."""
        (rows, last), rate = self.lifetimes.expiring(t), np.zeros(len(self.refund))
        rate[rows] = self.multipliers[rows, last]
        return rate

    def charge(self, t: int, stocks: Floats) -> Floats:
        """At each of the `stocks` once the lot has arrived. The lines between them lie below the true charge."""
        rows, charge = self.lifetimes.expiring(t)[0], np.zeros(stocks.shape)
        if rows.size:
            noise, surplus = self.lifetimes.surplus(t, stocks)
            unsold, step = surplus + noise.loss(surplus), np.diff(surplus[:, :2], axis=1)
            # A convex function is below its chord by at most a quarter of the cell times the change in its slope.
            hair = 1e-7 * step
            sag = np.pad(noise.cdf(surplus - hair)[:, 1:] - noise.cdf(surplus + hair)[:, :-1], ((0, 0), (1, 1)))
            charge[rows] = unsold - step / 4 * np.maximum(sag[:, 1:], sag[:, :-1]) - 2 * hair * (unsold > 0)
        return charge * self.rate(t)[:, None]
