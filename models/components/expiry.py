"""The waste to expect under re-planning, where the oldest unit is sold first. It is an estimate, and bounds nothing.

Number a product's units in the order in which they arrive. Those that are gone, sold or expired, then rise in each
period by its demand, and to at least the last unit that is due to expire. A lot is wasted by as much as that count
falls short of it in its last period. The count is uncertain from the review that decides the lot, and is followed from
there by its mean and variance (Clark's approximation to the greater of two normal variables).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.grids import shifted
from goodstock.models.noise.carried import left_over
from goodstock.models.types import Floats, Ints

if TYPE_CHECKING:
    from goodstock.models.case import Case


def life_starts(case: Case) -> Ints:
    """When the lot that expires in each period arrived, or 0 for opening stock: [product, period]."""
    life = np.minimum(case.shelf_life, case.shape[1] + 1).astype(np.intp)
    return np.maximum(np.arange(case.shape[1]) - life[:, None] + 1, 0)


def waste_windows(case: Case) -> Ints:
    """The first period whose demand is unknown when that lot is decided, and can change its waste."""
    return np.take_along_axis(case._windows, life_starts(case), axis=1)


def fresh_stock(case: Case, inflow: Floats, life: Floats | None = None) -> Floats:
    """Of the opening stock and of all that has arrived, what could still be used after each period of `inflow`."""
    expiring = np.pad(case.expiring, ((0, 0), (0, inflow.shape[1] - case.shape[1])))
    dated = expiring.sum(axis=1, keepdims=True)
    arrived = np.cumsum(inflow, axis=1) + np.maximum(case.initial_stock[:, None] - dated, 0)
    periods = np.minimum(case.shelf_life if life is None else life, inflow.shape[1] + 1).astype(np.intp)
    return np.asarray(arrived - shifted(arrived, periods - 1, 0.0) + dated - np.cumsum(expiring, axis=1))


def expected_waste(case: Case, inflow: Floats, outflow: Floats) -> Floats:
    """What expires [product, period] on average, if each lot of `inflow` is decided on the stock expected for it."""
    assert case.surprises is not None
    rows, waste, periods = np.flatnonzero(case.perishable), np.zeros(case.shape), case.shape[1]
    lost, variance = case.lost[rows], case.surprises.variance[rows]
    supply = np.maximum(case.initial_stock[rows, None], 0) + np.cumsum(inflow[rows], axis=1)
    fresh = fresh_stock(case, inflow)[rows]
    due = supply - fresh
    lots = np.diff(due, axis=1, prepend=0.0)
    lifetimes = case.surprises.summed(windows := waste_windows(case))
    first, arrival = windows[rows], life_starts(case)[rows]
    reach = int((np.arange(periods) - first).max(initial=0)) + 1
    expires = np.flatnonzero((lots > 1e-12 * supply).any(axis=0))
    # The units gone: on average, and as the review of each period's expiring lot sees them.
    gone, (means, variances) = np.maximum(-case.initial_stock[rows], 0), np.zeros((2, *due.shape))
    for t in range(expires[-1] + 1 if expires.size else 0):
        ahead, asked = slice(t, t + reach), outflow[rows, t]
        begun = first[:, ahead] < t
        mean = np.where(begun, means[:, ahead], gone[:, None]) + asked[:, None]
        spread = variances[:, ahead] * begun + variance[:, t, None]
        # Only the left tail counts, so the shape is that of the window's own demand. No older unit is due now.
        shape = lifetimes.take(np.tile(rows * periods + t, (2, 1)))
        scale = np.sqrt(np.maximum(spread[:, 0], 1e-200) / np.maximum(shape.spread**2, 1e-200))
        surplus = due[:, t] - mean[:, 0] - [[0], [1]] * lots[:, t]
        unsold = surplus + scale * shape.loss(surplus / scale)

        net = supply[:, t] - gone - asked
        on_hand = np.maximum(net + case.noise.take(rows * periods + t).loss(net), 0)
        waste[rows, t] = np.maximum(np.maximum(unsold[0] - unsold[1], on_hand - fresh[:, t]), 0)
        gone = supply[:, t] - np.where(lost, np.maximum(on_hand - waste[rows, t], 0), net - waste[rows, t])

        beyond, floored = left_over(mean - due[:, t, None], spread)
        expiring = lots[:, t, None] > 1e-12 * supply[:, t, None]
        mean, spread = np.where(expiring, due[:, t, None] + beyond, mean), np.where(expiring, floored, spread)
        # Demand that is lost before a lot arrives takes none of it.
        left, capped = left_over(supply[:, t, None] - mean, spread)
        empties = lost[:, None] & (t < arrival[:, ahead])
        means[:, ahead] = np.where(empties, supply[:, t, None] - left, mean)
        variances[:, ahead] = np.where(empties, capped, spread)
    return waste
