"""Advertising in the bound on every policy, where the response is linear.

Each product may sell any number of units beyond the demand that the least advertising brings, and gets a transfer
price for each. Advertising earns the rest of their price. Any transfer prices give a bound. Those here are the cost of
making the unit, held to where the product's own value stays finite.
"""

from collections.abc import Callable

import numpy as np

from goodstock.decomposition.dynamic.products import Products
from goodstock.models.case import Case
from goodstock.models.types import Floats, Mask


def chooses_advertising(case: Case) -> Mask:
    """By product."""
    return np.asarray((case.bounds.advertising.low < case.bounds.advertising.high).any(axis=1))


def transfer_prices(products: Products, prices: Floats) -> Floats:
    """[product, period], at these prices of capacity. Minus infinity for a product whose advertising is fixed."""
    return np.where(chooses_advertising(products.case)[:, None], resale_prices(products, prices), -np.inf)


def resale_prices(products: Products, prices: Floats) -> Floats:
    """What a product can be paid for any number of its units [product, period], and gain nothing by making them."""
    case, periods = products.case, products.case.shape[1]
    transfer = np.where(np.arange(periods) < case.lead_time[:, None], case.unit_cost, products.costs(prices)[0])
    # No unit may earn more than it costs to make earlier, or than an earlier sale that is given up for it.
    transfer = np.where(case.lost[:, None], np.minimum(transfer, products.shortage_cost), transfer)
    for t in range(1, periods):
        transfer[:, t] = np.minimum(transfer[:, t], transfer[:, t - 1] + case.holding_cost[:, t - 1])
    # Nor more than it costs to sell now and deliver later, or never.
    later = case.refund
    for t in range(periods - 1, -1, -1):
        later = np.where(case.lost, transfer[:, t], np.minimum(transfer[:, t], later + case.backorder_cost[:, t]))
        transfer[:, t] = later
    return transfer


def advertising_value(case: Case, transfer: Floats) -> float:
    """At least what any advertising earns at these transfer prices, net of all spend. The budgets are dualised."""
    worth = np.where(np.isfinite(transfer), case.prices - transfer, 0.0) * case.ad_response
    for t in range(case.shape[1] - 2, -1, -1):
        worth[:, t] += (1 - case.goodwill_decay) * worth[:, t + 1]
    cost, box = case.ad_cost[:, None], case.bounds.advertising

    def best(markup: Floats) -> Floats:
        return box.clip(np.divide(worth, 2 * cost * (1 + markup), out=np.zeros(case.shape), where=cost > 0))

    def spend(markup: Floats) -> Floats:
        return np.asarray((cost * best(markup) ** 2).sum(axis=0))

    own = _least_markup(lambda markup: spend(markup) > case.ad_budget, case.shape[1])
    total = _least_markup(lambda markup: spend(np.maximum(own, markup)).sum(keepdims=True) > case.total_ad_budget, 1)
    markup = np.maximum(own, total)
    value = (worth * (best(markup) - box.low)).sum() - spend(markup).sum()
    value += (markup - total) @ np.where(markup > total, case.ad_budget - spend(markup), 0)
    return float(value + (total[0] * (case.total_ad_budget - spend(markup).sum()) if total[0] else 0))


def _least_markup(overspends: Callable[[Floats], Mask], count: int) -> Floats:
    """By bisection on its logarithm."""
    low, high = np.zeros(count), 20.0 * overspends(np.zeros(count))
    for _ in range(40):
        middle = (low + high) / 2
        over = overspends(np.expm1(middle))
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return np.expm1(high)
