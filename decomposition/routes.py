"""What the decompositions need to know of routes. Runs are production as [route, period], dated when it is made."""

import numpy as np

from goodstock.models.case import Case
from goodstock.models.grids import Box, compact, shifted
from goodstock.models.types import Floats, Ints, Mask


def route_counts(case: Case) -> Ints:
    return np.bincount(case.routes.product)


def routed_or_stored(case: Case) -> Mask:
    """The products with a choice of routes, with a limit on their one route, or with stock that takes capacity."""
    routes = case.routes
    capped = routes.by_product(np.isfinite(compact(routes.max_production)).sum(axis=1)) > 0
    return np.asarray((route_counts(case) > 1) | capped | case.storage_use.any(axis=0))


def on_routes(case: Case, by_product: Floats) -> Floats:
    """Each route's copy of its product's row."""
    return by_product[case.routes.product] if case.has_routes else by_product


def when_run(case: Case, by_arrival: Floats) -> Floats:
    """`Case.when_made` for each route, which has a lead time of its own."""
    return shifted(on_routes(case, by_arrival), -case.routes.lead_time, 0.0)


def open_capacity(case: Case) -> Mask:
    """The rows [resource, period] that a method must price. Fixed production leaves stock free to move."""
    return ~case.bounds.closed_capacity | (case.storage_use.sum(axis=1, keepdims=True) > 0)


def run_box(case: Case, late: bool = False) -> Box:
    """`Bounds.production` for each route. Where a product has several, its own box still limits their total.

    A run that would arrive after the horizon is held at 0, unless the least production or a `late` rule may need it.
    """
    if not case.has_routes:
        return case.bounds.production
    routes, (least, most) = case.routes, (on_routes(case, end) for end in case.bounds.production)
    # The least production uses up a closed row even on the routes that take least of it.
    shut = (routes.capacity_use > case.capacity_use[:, routes.product]).T @ case.bounds.closed_capacity
    if not late:
        shut |= (when_run(case, np.ones(case.shape)) == 0) & (least == 0)
    alone = (route_counts(case) == 1)[routes.product, None]
    return Box(least * alone, np.where(shut, 0.0, np.minimum(routes.max_production, most)))


def within_totals(case: Case, runs: Floats, box: Box) -> Floats:
    """Runs in their box, moved so that each product's total keeps its limits. No further route is opened."""
    routes, (least, most) = case.routes, case.bounds.production
    total = routes.by_product(runs)
    runs = runs * on_routes(case, np.divide(most, total, out=np.ones(case.shape), where=total > most))
    short = np.maximum(least - total, 0)
    room = np.minimum(box.high - runs, runs)
    whole = routes.by_product(room)
    return box.clip(runs + room * on_routes(case, np.divide(short, whole, out=np.zeros(case.shape), where=whole > 0)))
