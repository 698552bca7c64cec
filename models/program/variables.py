"""The model's variables, with the case's limits as their bounds."""

from functools import partial

import numpy as np
import pyomo.core as pyo

from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.case.limits import Box
from goodstock.models.program.model import Model
from goodstock.models.types import Floats

#: Each is indexed [product, period], but overtime [resource, period]. Only lost_products have lost_sales.
VARIABLES = {
    "production": "x, units made. Its bounds are (11) and the limits on production.",
    "advertising": "Y. Its bounds are (15), which implies (14), and the limits on advertising.",
    "goodwill": "G, or the share S.",
    "demand": "D, expected demand.",
    "stock": "Z; on hand, where sales are lost. Its bounds are (13), the limits on stock and the service levels.",
    "overtime": "Capacity bought beyond regular time.",
    "lost_sales": "ℓ, expected lost sales. Its upper bound is the service level.",
    "setup": "Whether the product is made. Only a case with set-ups has it.",
}


def find_boxes(case: Case) -> dict[str, Box]:
    free = Box(np.full(case.shape, -np.inf), np.full(case.shape, np.inf))
    state = Box(free.low.copy(), free.high.copy())
    for response, rows in case.responses:
        state.low[rows], state.high[rows] = response.state_bounds
    # Advertising with no cost has no effect either, and any amount would be as good as the least.
    most_advertised = np.where((case.ad_cost == 0)[:, None], case.min_advertising, case.max_advertising)
    boxes = {
        "production": Box(case.min_production, case.max_production),
        "advertising": Box(case.min_advertising, most_advertised),
        "goodwill": state,
        "demand": free,
        "stock": case.bounds.stock,
        "overtime": Box(np.zeros(case.capacity.shape), case.overtime_capacity),
    }
    if case.lost.any():
        boxes["lost_sales"] = Box(free.low[case.lost], case.bounds.most_lost[case.lost])
    if case.has_setups:
        boxes["setup"] = Box(np.zeros(case.shape), np.ones(case.shape))
    return boxes


def add_variables(model: Model, case: Case) -> dict[str, Box]:
    boxes = find_boxes(case)
    for name, box in boxes.items():
        model.defer([name], partial(add_variable, model, name, box))
    return boxes


def add_variable(model: Model, name: str, box: Box) -> None:
    owners = {"overtime": model.resources, "lost_sales": model.lost_products}.get(name, model.products)
    domain = pyo.Binary if name == "setup" else pyo.Reals
    # A bound that all entries share costs nothing.
    shared = [end.item(0) if np.isfinite(end.item(0)) and (end == end.item(0)).all() else None for end in box]
    model.add_component(name, pyo.Var(owners, model.periods, within=domain, bounds=tuple(shared), doc=VARIABLES[name]))
    entries = list(model.component(name).values())
    for side, end, common in zip(("lower", "upper"), box, shared, strict=True):
        if common is None:
            finite = np.flatnonzero(np.isfinite(end))
            for k, value in zip(finite.tolist(), end.ravel()[finite].tolist(), strict=True):
                setattr(entries[k], side, value)


def values_of(case: Case, accounts: Accounts) -> dict[str, Floats]:
    """Each variable at a plan."""
    values = {
        "production": accounts.plan.production,
        "advertising": accounts.plan.advertising,
        "goodwill": accounts.goodwill,
        "demand": accounts.demand,
        "stock": accounts.stock,
        "overtime": accounts.overtime,
    }
    if case.has_setups:
        values["setup"] = accounts.plan.setups * 1.0
    return values | {"lost_sales": accounts.lost_sales[case.lost]} if case.lost.any() else values
