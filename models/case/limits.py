"""A case's limits as one box for each decision, and the natural size of its quantities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goodstock.models.case.arrays import Arrays
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats, Mask


class Box(NamedTuple):
    low: Floats
    high: Floats

    def clip(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.low), self.high)


@dataclass(frozen=True, eq=False)
class Bounds:
    """Boxes of [product, period]. They exclude no plan that the limits allow and that could be best."""

    production: Box
    advertising: Box
    stock: Box
    #: The stock that each service level asks for, and the range of constraint (13); infinite where absent.
    service_stock: Floats
    support: Box
    #: Shared limits that the least production or advertising uses up: [resource, period], [period], one.
    #: They leave no interior, so the boxes hold their products fixed and the solvers skip the rows.
    closed_capacity: Mask
    closed_budget: Mask
    closed_total: bool


@dataclass(frozen=True, eq=False)
class Scales:
    """Typical sizes by product. Solvers work in these units, so that the user's units change nothing."""

    quantity: Floats
    unit_value: Floats
    advertising: Floats

    @property
    def money(self) -> float:
        """What a typical product turns over in a period."""
        return float(np.mean(self.quantity * self.unit_value))


def compact(values: Floats) -> Floats:
    """A [product, period] array as [product, 1] where it only repeats one column."""
    return values[:, :1] if values.strides[1] == 0 else values


def _used_up(least: Floats | float, limit: Floats | float) -> Mask:
    return np.isfinite(limit) & np.isclose(least, limit, rtol=1e-12, atol=0)


def find_bounds(case: Arrays) -> Bounds:
    def everywhere(values: Floats | float) -> Floats:
        return np.broadcast_to(values, case.shape)

    closed = _used_up(case.capacity_use @ case.min_production, case.capacity + case.overtime_capacity)
    most_made = case.max_production
    if closed.any():
        most_made = np.where((case.capacity_use.T > 0) @ closed, case.min_production, most_made)

    least_spend = case.ad_cost @ np.broadcast_to(compact(case.min_advertising) ** 2, case.shape)
    closed_budget = _used_up(least_spend, case.ad_budget)
    closed_total = bool(_used_up(least_spend.sum(), case.total_ad_budget))
    # With no cost, advertising has no effect either, and any amount would be as good as the least.
    held = (case.ad_cost == 0)[:, None] | closed_budget | closed_total
    most_advertised = np.where(held, case.min_advertising, case.max_advertising) if held.any() else case.max_advertising

    service, support = everywhere(-np.inf), Box(everywhere(-np.inf), everywhere(np.inf))
    least_stock, most_stock = case.min_stock, case.max_stock
    if compact(case.service_level).any():
        service = np.where(case.service_level > 0, case.noise.quantile(case.service_level), -np.inf)
        least_stock = np.maximum(least_stock, service)
    if case.stock_within_support and any(family.bounded for _, family in case.noise.groups):
        ends = (np.where(case.noise.bounded, case.noise.quantile(p), far) for p, far in ((0, -np.inf), (1, np.inf)))
        support = Box(*ends)
        least_stock, most_stock = np.maximum(least_stock, support.low), np.minimum(most_stock, support.high)

    if least_stock is not case.min_stock:
        # A quantile that passes the most stock only by its own rounding meets it.
        over = least_stock - most_stock
        least_stock = np.where((over > 0) & (over < 1e-10 * case.noise.spread), most_stock, least_stock)

    return Bounds(
        Box(case.min_production, most_made),
        Box(case.min_advertising, most_advertised),
        Box(least_stock, most_stock),
        service,
        support,
        closed,
        closed_budget,
        closed_total,
    )


def _positive(*choices: Floats | float) -> Floats:
    """The first choice that is above 0 and finite, element by element."""
    values = np.asarray(choices[-1], dtype=float)
    for choice in choices[-2::-1]:
        values = np.where((choice > 0) & np.isfinite(choice), choice, values)
    return values


def find_scales(case: Arrays) -> Scales:
    def mean(values: Floats) -> Floats:
        return compact(values).mean(axis=1)

    periods = len(case.periods)
    costs = (mean(c) for c in (case.unit_cost, case.holding_cost, case.backorder_cost))
    value = np.maximum.reduce([case.price, np.abs(case.salvage_value), *costs])
    value = _positive(value, value.mean(), 1.0)

    linear = np.zeros(len(value), bool)
    for response, rows in case.responses:
        linear[rows] = response is LINEAR
    beta, memory = mean(case.ad_response), 1 / np.maximum(case.goodwill_decay, 1 / periods)
    gain = np.where(linear, beta, beta * case.market_size) * memory
    base = mean(case.base_demand) + np.where(linear, beta * case.initial_goodwill, case.market_size / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        supply = (case.capacity + case.overtime_capacity).max(axis=1)[:, None] / case.capacity_use
        supply = np.where(supply > 0, supply, np.inf).min(axis=0)
        budget = min(case.ad_budget.max(), case.total_ad_budget)
        # Advertising as if a quarter of the price were margin, unless a limit or saturation comes first.
        caps = [
            value * gain / (8 * case.ad_cost),
            compact(case.max_advertising).max(axis=1),
            np.sqrt(budget / case.ad_cost),
            np.where(linear, np.maximum(supply, base) / gain, 0.5 / beta),
        ]
        advertising = np.minimum.reduce([_positive(cap, np.inf) for cap in caps])
        advertising = np.maximum(np.where(gain > 0, advertising, 0), mean(case.min_advertising))
        quantity = np.maximum.reduce(
            [
                base + np.where(linear, gain * advertising, 0),
                case.noise.spread.max(axis=1) / np.sqrt(periods),
                mean(case.min_production),
                np.maximum(compact(case.min_stock).max(axis=1), -case.initial_stock) / periods,
            ]
        )
        quantity = _positive(quantity, case.initial_stock, quantity.mean(), supply, 1.0)
        advertising = _positive(advertising, np.sqrt(0.01 * quantity * value / case.ad_cost), 1.0)
    return Scales(quantity, value, advertising)
