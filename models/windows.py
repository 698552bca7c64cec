"""Re-planning: stock must cover only the noise since the review that decided it. Those periods are its window."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.grids import compact, shifted
from goodstock.models.noise import Noise
from goodstock.models.noise.carried import left_over, steady_noise
from goodstock.models.noise.continuous import Normal
from goodstock.models.noise.surprises import Surprises, window_sum
from goodstock.models.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from goodstock.models.case.arrays import Arrays


def last_reviews(case: Arrays, lead_time: Ints) -> Ints:
    """The last review from which goods can still arrive by each period, or else the first: [product, period]."""
    every = case.replan_every or case.shape[1]
    return np.maximum(np.arange(case.shape[1]) - lead_time[:, None], 0) // every * every


def window_starts(case: Arrays, lead_time: Ints) -> Ints:
    """The last review that can decide a lot which arrives by each period: [product, period]."""
    reviews = last_reviews(case, lead_time)
    if np.isfinite(compact(case.frozen_production)).any():  # No review can change a frozen lot.
        every = case.replan_every or case.shape[1]
        reviews = np.maximum(_last_free(case, lead_time), 0) // every * every
    return reviews


def _last_free(case: Arrays, lead_time: Ints) -> Ints:
    """The last period whose lot is not frozen and arrives by each period, or -1: [product, period]."""
    free = np.where(np.isfinite(case.frozen_production), -1, np.arange(case.shape[1]))
    return shifted(np.maximum.accumulate(free, axis=1), lead_time, -1).astype(int)


def lot_windows(case: Arrays, first: Ints) -> Ints:
    """Windows cut to the shelf life. Where sales are lost, no surprise outlasts the stock that it left."""
    life = np.where(case.lost, np.minimum(case.shelf_life, case.shape[1]), case.shape[1]).astype(np.intp)
    return np.maximum(first, np.arange(case.shape[1]) - life[:, None] + 1)


def policy_noise(case: Arrays, surprises: Surprises, unreviewed: Mask | bool = False) -> Noise:
    """The noise of the plan that a review makes. The windows of any `unreviewed` products all start now."""
    first = lot_windows(case, window_starts(case, case.lead_time) * np.logical_not(np.reshape(unreviewed, (-1, 1))))
    noise, period = surprises.summed(first), np.arange(case.shape[1])
    if not case.lost.any():
        return noise
    variance = window_sum(surprises.variance, first)
    carries = case.lost[:, None] & (variance > surprises.variance)
    decided = _last_free(case, case.lead_time) >= 0
    if (cells := np.flatnonzero(carries & decided)).size:
        noise = noise.overlaid(cells, steady_noise(variance.flat[cells], (period - first + 1).flat[cells]))
    if (cells := np.flatnonzero(carries & ~decided)).size:
        projected = _projected_variance(case, surprises, int((~decided).sum(axis=1).max()))
        noise = noise.overlaid(cells, Normal(np.sqrt(projected.flat[cells])))
    return noise


def _projected_variance(case: Arrays, surprises: Surprises, periods: int) -> Floats:
    """Until new goods arrive, the stock is known but for demand. Advertising is taken to keep up its goodwill."""
    demand = case.base_demand + case.ad_response * case.initial_goodwill[:, None] * case.linear
    if table := case.campaigns:
        demand = np.maximum(demand + table.lifts @ table.effect(table.initial_goodwill[:, None]), 0)
    variance, stock = np.array(surprises.variance), case.initial_stock
    arriving = case.on_arrival(np.nan_to_num(case.frozen_production, posinf=0)) + case.receipts
    for t in range(periods - 1):
        stock, carried = left_over(stock + arriving[:, t] - demand[:, t], variance[:, t])
        variance[:, t + 1] += np.maximum(carried, 1e-12 * variance[:, t])
    return variance
