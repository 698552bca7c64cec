"""What routes and storage add to the KKT conditions."""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.routes import on_routes
from goodstock.models.case import Case
from goodstock.models.components.capacity import typical_load
from goodstock.models.types import Floats, Mask
from goodstock.solving.shadow_prices.lost import Range


class Stored(NamedTuple):
    """The rent on stock on hand enters a product's condition on stock, in another way on each side of a kink."""

    #: The stock on hand that one more unit of planned stock adds, just below the plan and just above it.
    below: Floats
    above: Floats
    #: The condition on stock, as it changes just above the plan. `Conditions.stock` is the one just below.
    stock_above: Range


def price_on_total(case: Case, margin: Floats, can_rise: Mask, can_fall: Mask, made: tuple[Mask, Mask]) -> Floats:
    """π [product, period], on the limits that a product's total touches: the nearest to 0 that the routes allow.

    No route that can rise has a `margin` above it, and none that can fall has one below it.
    """
    least = case.routes.by_product(np.where(can_rise, margin, -np.inf), np.maximum)
    most = case.routes.by_product(np.where(can_fall, margin, np.inf), np.minimum)
    return np.asarray(np.maximum(least, 0) * made[1] + np.minimum(most, 0) * made[0])


def plainly_unique(case: Case, capacity: Mask, running: Mask, tied: Mask, on_hand: Floats) -> tuple[Mask, Mask]:
    """The λ and the q that cannot move, as far as one pass from the last period to the first shows.

    Some `capacity` prices are known already. A route that is `running` clear of all limits has q = c + hλ. Where stock
    is `tied`, q is the next period's, less the rent on what it adds `on_hand`.
    """
    routes, periods = case.routes, case.shape[1]
    load = typical_load(case, case.scales.quantity)[:, None]
    scale = case.scales.quantity / np.where(load > 0, load, 1)
    use, room = routes.capacity_use * on_routes(case, scale.T).T, case.storage_use * scale
    capacity, unit = capacity.copy(), np.ones((case.shape[0], periods + 1), bool)
    at_once = routes.lead_time == 0
    for t in range(periods - 1, -1, -1):
        follows = tied[:, t] & unit[:, t + 1]
        later = unit[routes.product, np.minimum(t + routes.lead_time, periods)]
        stated = running[:, t] & np.where(at_once, follows[routes.product], later)
        if (free := ~capacity[:, t]).any() and stated.any():
            rows = (use + (room * on_hand[:, t])[:, routes.product] * at_once)[:, stated]
            rows = (rows / np.maximum(rows.max(axis=0), 1e-300))[free]
            directions, sizes, _ = np.linalg.svd(rows, full_matrices=False)
            # A price cannot move if it lies in the space that the equations span.
            capacity[free, t] = (directions[:, sizes > 1e-8] ** 2).sum(axis=1) > 1 - 1e-12
        unit[:, t] = follows & ~((room > 0).T @ ~capacity[:, t])
    return capacity, unit[:, :-1]
