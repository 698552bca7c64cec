"""A bound on the mean profit of every policy in a plant, at any prices and shares.

It is the sum of what the shared rows fetch (`shared.py`) and of each other product's own bound, which is that of a
plain case. There a product may use all its routes at once, each up to its own limit, and may be late with a firm order.
"""

import numpy as np

from goodstock.decomposition.dynamic.bound import upper_bound
from goodstock.decomposition.dynamic.plant.alone import alone
from goodstock.decomposition.dynamic.plant.recursion import lots_of, steps_of
from goodstock.decomposition.dynamic.plant.shared import Prices, Shared, priced_costs
from goodstock.decomposition.dynamic.products import Products
from goodstock.models.case import Case
from goodstock.models.types import Floats


def plant_bound(case: Case, shared: Shared, prices: Prices, size: int, campaigns: Floats) -> float:
    """On grids of `size` nodes. It is infinite if, at these prices, leftovers pay and nothing limits them.

    `shared` is of the same case with its least advertising fixed, and has no buffer. `campaigns` is the policy's plan.
    """
    rows, costs = np.flatnonzero(~shared.parts), priced_costs(case, shared.sharing, prices)
    lots = lots_of(case, steps := steps_of(case, rows), costs)
    arriving = (steps >= 0)[:, :, None] & (np.arange(case.shape[1]) >= case.routes.lead_time[steps][:, :, None])
    cheapest = np.where(arriving, [step.unit for step in lots], np.inf).min(axis=0)
    top = alone(
        case, rows, holding_cost=(case.holding_cost + costs.rent)[rows], min_production=np.zeros(cheapest.shape)
    )
    unit_cost = top.when_made(cheapest, np.inf)
    top = top._derive(unit_cost=np.where(np.isinf(unit_cost), top.unit_cost, unit_cost))
    leftover = Products(top, top.base_demand).leftover_value[:, :-1]
    leftover = np.where(top.perishable[:, None], np.maximum(leftover, -top.waste_cost[:, None]), leftover)
    if any((np.isinf(step.most) & (leftover > step.unit)).any() for step in lots):
        return np.inf
    revenue = (case.prices * (shared.case.base_demand + case.firm_orders))[shared.parts].sum()
    products = upper_bound(top, 0 * prices.capacity, size, lots, campaigns)
    return products + shared.value(prices, proven=True) + float(revenue)
