"""A solver's duals and reduced costs, restated as the multipliers of the closed-form bound."""

from dataclasses import replace

import numpy as np

from goodstock.decomposition.dual import Dual, has_bound, with_adstock
from goodstock.decomposition.solution import Charges, Multipliers
from goodstock.models.types import Floats
from goodstock.solving.bridge.found import Extras
from goodstock.solving.bridge.layout import Layout


def multipliers_of(layout: Layout, duals: Floats, reduced: Floats) -> Multipliers | None:
    """The Lagrange multipliers in the decomposition's terms; None if a built-in constraint is gone."""
    if not layout.intact or layout.case.has_setups:
        return None
    return _restated(layout, duals, _charges(layout, duals, reduced) if layout.extended else Charges())


def campaign_bound(extras: Extras) -> float:
    """The closed-form bound on a case with campaigns, if it has one and the user has not changed the model."""
    layout, case = extras.layout, extras.layout.case
    if not (case.campaigns and layout.untouched and has_bound(case)) or case.has_setups:
        return np.inf
    least_demand = np.zeros(case.shape)
    least_demand[case.campaigns.lowered] = -extras.duals[layout.rows["demand_not_negative"]].reshape(-1, case.shape[1])
    multipliers = replace(_restated(layout, extras.duals, Charges()), least_demand=least_demand)
    advertising, goodwill = (layout.grid(extras.values, name) for name in ("campaign_advertising", "goodwill"))
    with np.errstate(all="ignore"):
        return Dual(case).value(with_adstock(case, multipliers, advertising), goodwill)


def _restated(layout: Layout, duals: Floats, charges: Charges) -> Multipliers:
    case = layout.case
    budget = np.zeros(case.shape[1])
    budget[np.isfinite(case.ad_budget)] = duals[layout.rows["ad_budget"]]
    whole = float(duals[layout.rows.get("total_ad_budget", [])].sum())
    turned_away = np.zeros(case.shape)
    turned_away[case.lost] = duals[layout.rows.get("lost_sales_cap", [])].reshape(-1, case.shape[1])
    # The dual holds advertising fixed where a budget has nothing to spare, and needs no price there.
    return Multipliers(
        capacity=np.maximum(duals[layout.rows["capacity"]].reshape(case.capacity.shape), 0),
        unit=duals[layout.rows["stock_balance"]].reshape(case.shape),
        budget=np.where(case.bounds.closed_budget, 0, np.maximum(budget, 0)),
        total_budget=0.0 if case.bounds.closed_total else max(whole, 0.0),
        charges=charges,
        turned_away=turned_away,
    )


def _charges(layout: Layout, duals: Floats, reduced: Floats) -> Charges:
    """The user's priced rows in the Lagrangian."""
    program = layout.program
    limit = np.where(duals > 0, program.high, program.low)
    rows = np.flatnonzero(layout.priced & np.isfinite(limit))
    rate = -(program.linear[rows].T @ duals[rows])
    constant = duals[rows] @ (limit[rows] - program.constants[rows])
    # A bound that the user narrowed, or a fixed variable, is a row with one term.
    gain = reduced[: layout.own]
    held = np.flatnonzero(np.where(gain > 0, layout.lowered, layout.raised))
    rate[held] -= gain[held]
    constant += gain[held] @ np.where(gain[held] > 0, program.upper[held], program.lower[held])
    return Charges(float(constant), **layout.grids(rate))
