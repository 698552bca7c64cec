"""Some of a plant's products as a case of their own, with nothing left that joins one to another."""

from typing import Any

import numpy as np

from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.models.campaigns import Campaigns
from goodstock.models.case import Case
from goodstock.models.noise.surprises import Surprises
from goodstock.models.plant import Bom, Changeovers
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats, Ints


def levels(case: Case) -> Ints:
    """Each product's low-level code. It is 0 for one that goes into no other."""
    level = np.zeros(case.shape[0], np.intp)
    level[case.bom.component] = case.bom.level - case.bom.level.min(initial=1) + 1
    return level


def full_costs(case: Case) -> Floats:
    """By product, the mean cost of a unit with its components, on its cheapest route."""
    routes = case.routes
    return routes.by_product(case.bom.rolled_up(routes, routes.unit_cost.mean(axis=1)), np.minimum)


def with_advertising_fixed(case: Case, advertising: Advertising) -> Case:
    """The demand that it brings becomes base demand, so that the policy needs to know nothing of advertising."""
    nothing = np.broadcast_to(0.0, case.shape)
    return case._derive(
        base_demand=advertising.demand(case), ad_response=nothing, min_advertising=nothing,
        max_advertising=nothing, responses=((LINEAR, np.arange(case.shape[0])),), campaigns=Campaigns.none(*case.shape),
    )  # fmt: skip


def alone(case: Case, rows: Ints, **numbers: Any) -> Case:
    """The products in `rows`, with some `numbers` of theirs replaced. Their routes are left to the caller.

    Firm orders count as demand. They are never late, so any cost may be put on being late with them.
    """
    assert case.surprises is not None
    cost, periods = full_costs(case)[:, None], case.shape[1]
    plain = case._derive(
        alternatives=None, only_routes={}, bom=Bom(), changeovers=Changeovers(), lines=None,
        storage_use=0 * case.storage_use, firm_orders=0 * case.firm_orders, shelf_life=np.full(case.shape[0], np.inf),
        base_demand=case.base_demand + case.firm_orders, unit_cost=np.broadcast_to(cost, case.shape),
        backorder_cost=np.where(case.never_sold[:, None], case.refund[:, None] + cost, case.backorder_cost),
    )  # fmt: skip
    cells, surprises = rows[:, None] * periods + np.arange(periods), case.surprises
    responses = ((response, np.flatnonzero(np.isin(rows, own))) for response, own in case.responses)
    found = plain._along("product", rows) | {
        "shelf_life": case.shelf_life[rows],
        "highest_past_price": case.refund[rows],
        "noise": case.noise.take(cells),
        "surprises": Surprises(surprises.cumulative.take(cells), surprises.mean[rows], surprises.variance[rows]),
        "responses": tuple((response, own) for response, own in responses if own.size),
    }
    return plain._derive(**found | numbers)
