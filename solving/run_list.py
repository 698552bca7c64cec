"""A plan as a plant acts on it: what each resource runs, in running order, and what is bought."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.sequencing import start_states
from goodstock.models.labels import as_objects
from goodstock.models.types import Ints, Label, Mask

RUN_LIST_COLUMNS = {
    "resource": "The line, machine or crew. It is blank for what is made without one.",
    "period": "The period.",
    "position": "The place in the period's running order.",
    "family": "The family, if it has a changeover on this resource.",
    "product": "The product. It is blank where the line only changes over, for the next period.",
    "route": "The product's route.",
    "production": "Units to make. With 0, the line only gets ready for the next period.",
    "changeover": "Whether the resource changes over to the family first.",
    "setup": "Whether it is set up for the product first.",
    "changeover_time": "Capacity that the changeover takes.",
    "setup_time": "Capacity that the set-up takes.",
    "run_time": "Capacity that making the units takes.",
}
PURCHASE_COLUMNS = {
    "ordered": "The period in which to order.",
    "due": "The period in which it reaches stock. It is blank if that is after the horizon.",
    "product": "The product.",
    "route": "The supplier, or other route by which it is bought.",
    "quantity": "Units to order.",
    "cost": "What they cost, with the order's setup_cost.",
}


def has_run_list(case: Case) -> bool:
    """Otherwise each product is made in one way and on its own, and `plan` says all."""
    linked = case.has_routes or len(case.bom) or len(case.changeovers) or case.lines is not None
    return bool(linked or any(bought for _, bought in case.only_routes.values()))


def resources_of(case: Case) -> Mask:
    """[resource, route]: whether the route runs there."""
    return np.asarray(case.routes.capacity_use + case.routes.setup_time > 0)


def purchased(case: Case) -> Mask:
    """The routes that are bought in, and those of components that take no capacity and no other components."""
    routes = case.routes
    made = resources_of(case).any(axis=0) | np.isin(np.arange(len(routes)), case.bom.route)
    return np.asarray(routes.bought | (~made & np.isin(routes.product, case.bom.component)))


def _named(names: Iterable[Label], at: Ints) -> pd.Series:
    """Blank past the last name, and at -1."""
    known = as_objects([*names, None])
    return pd.Series(known[np.minimum(at, len(known) - 1)], dtype=object)


def find_purchases(case: Case, plan: Plan) -> pd.DataFrame:
    routes = case.routes
    t, k = np.nonzero((plan.setups & purchased(case)[:, None]).T)
    columns = (
        _named(case.periods, t),
        _named(case.periods, t + routes.lead_time[k]),
        _named(case.products, routes.product[k]),
        _named(routes.name, k),
        plan.runs[k, t],
        plan.runs[k, t] * routes.unit_cost[k, t] + routes.setup_cost[k, t],
    )
    return pd.DataFrame(dict(zip(PURCHASE_COLUMNS, columns, strict=True)))


def find_run_list(case: Case, plan: Plan) -> pd.DataFrame:
    """By resource, period and position. A route that takes several resources is listed on each."""
    where = resources_of(case)
    parts = [_on_resource(case, plan, r, where[r]) for r in np.flatnonzero(where.any(axis=1)).tolist()]
    parts.append(_on_resource(case, plan, -1, ~where.any(axis=0) & ~purchased(case)))
    return pd.concat([part for part in parts if len(part)] or parts[-1:], ignore_index=True)


def _on_resource(case: Case, plan: Plan, r: int, here: Mask) -> pd.DataFrame:
    """A line goes on with what it is set up for, then runs family by family, and ends on what it carries over.

    Where that leaves a choice, components come before what is made of them. Rows are states, as in `Lines`.
    """
    routes, table, lines, periods = case.routes, case.changeovers, case.lines, case.shape[1]
    count, own = len(routes), table.resource[table.changeover] == r
    family = np.concatenate([np.full(count, -1), np.arange(len(table)), [-1]])  # Of each state.
    family[table.route[own]] = table.changeover[own]
    start = end = np.full(periods, -1)
    guest = np.zeros(len(family), bool)  # A route whose line is another resource changes nothing on this one.
    if lines is not None and plan.ends_on is not None and r >= 0:
        start, end, guest[:count] = start_states(case, plan.ends_on)[r], plan.ends_on[r], lines.line != r

    state, t = np.nonzero(plan.setups & here[:, None])
    grouped = family[state] >= 0
    places = [state == start[t], state == end[t], *(grouped & (family[state] == family[s[t]]) for s in (start, end))]
    rank, closing = np.select(places, [0, 4, 1, 3], 2), np.flatnonzero(end >= 0)
    rank = np.append(rank, np.full(len(closing), 5))
    state, t = np.append(state, end[closing]), np.append(t, closing)
    level = np.zeros(case.shape[0], np.intp)
    level[case.bom.component] = case.bom.level
    depth = np.pad(level[routes.product], (0, len(table) + 1))
    deepest = np.zeros(len(table) + 1, np.intp)
    np.maximum.at(deepest, family, depth)
    urgency = np.where(family < 0, depth, deepest[family])
    order = np.lexsort((state, -depth[state], family[state], -urgency[state], rank, t))
    state, t, rank = state[order], t[order], rank[order]

    before, at = state.copy(), np.flatnonzero(~guest[state])
    before[at] = np.where(np.diff(t[at], prepend=-1) > 0, start[t[at]], np.roll(state[at], 1))
    changeover = (family[state] >= 0) & (family[state] != family[before])
    route = np.where(state < count, state, -1)
    setup = (route >= 0) & (state != before) & case.setup_routes[route]
    kept = (rank < 5) | changeover | setup
    state, t, rank, route, changeover, setup = (values[kept] for values in (state, t, rank, route, changeover, setup))
    made = np.where(rank < 5, plan.runs[route, t], 0.0)
    columns = (
        _named(case.resources, np.full(len(t), r)),
        _named(case.periods, t),
        1 + np.arange(len(t)) - np.searchsorted(t, t),
        _named(table.family, family[state]),
        _named(case.products, np.append(routes.product, -1)[route]),
        _named(routes.name, route),
        made,
        changeover,
        setup,
        np.append(table.setup_time, 0.0)[family[state]] * changeover,
        routes.setup_time[r, route] * setup,
        routes.capacity_use[r, route] * made,
    )
    return pd.DataFrame(dict(zip(RUN_LIST_COLUMNS, columns, strict=True)))
