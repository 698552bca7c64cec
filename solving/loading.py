"""Put what a hand-coded method found into the Pyomo model, each part once someone has it built."""

from functools import partial

import numpy as np

from goodstock.decomposition.campaigns import campaign_costate, effect_slopes
from goodstock.decomposition.dual import demand_margin, making_cost, storage_cost
from goodstock.decomposition.routes import on_routes, when_run
from goodstock.decomposition.solution import Multipliers
from goodstock.decomposition.subproblems import carrying_cost, goodwill_costate
from goodstock.decomposition.user_rows import RowCharges
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.components.base import NEAR
from goodstock.models.components.goodwill import demand_slopes
from goodstock.models.grids import Box
from goodstock.models.program.backlog import helper_duals
from goodstock.models.program.data import variables_of
from goodstock.models.types import Floats
from goodstock.solving.linear_rules import LinearRules
from goodstock.solving.shadow_prices.lost import LostSales
from goodstock.solving.shadow_prices.plant import price_on_total
from goodstock.solving.shadow_prices.shadow import touches


def load(rules: LinearRules, accounts: Accounts, multipliers: Multipliers | None) -> None:
    model, case = rules.model, rules.rows.case

    def set_values(name: str, values: Floats) -> None:
        for variable, value in zip(model.built_in[name].values(), values.ravel().tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def finish() -> None:
        blueprint = model.blueprint
        for name, values in blueprint.values(accounts).items():
            if name in blueprint.helper_cells:
                set_values(name, values)
        if (dual := model.component("dual")) is None or dual.ctype.__name__ != "Suffix":
            return
        dual.clear()
        if multipliers is None or not isinstance(multipliers.charges, RowCharges):
            return
        duals = _built_in_duals(rules, accounts, multipliers)
        for name, entries in blueprint.constraints.items():
            dual.update(zip((entry for entry, _ in entries), duals[name].ravel().tolist(), strict=True))
        theirs = zip(rules.sources, rules.by_source(multipliers.charges.duals).tolist(), strict=True)
        dual.update((source, price) for source, price in theirs if not source.is_variable_type())

    for own, value in zip(rules.own, np.ravel(accounts.plan.own).tolist(), strict=False):
        own.set_value(value, skip_validation=True)
    for name, variable in variables_of(case).items():
        model.once_built(name, partial(set_values, name, variable.at(accounts)))
    model.once_built("blueprint", finish)


def _on_route_totals(case: Case, accounts: Accounts, multipliers: Multipliers) -> Floats:
    """Production is the sum of its routes. To raise it alone would gain what the rules and its own limits charge."""
    plan, size = accounts.plan, case.scales.quantity
    made = touches(plan.production, Box(case.min_production, case.max_production), size)
    idle, full = touches(plan.runs, Box(0 * plan.runs, case.routes.max_production), on_routes(case, size))
    margin = when_run(case, multipliers.unit) - making_cost(case, multipliers)
    return multipliers.charges.production - price_on_total(case, margin, ~full, ~idle, made)


def _built_in_duals(rules: LinearRules, accounts: Accounts, multipliers: Multipliers) -> dict[str, Floats]:
    """The rest follow from q and the shared prices, since no variable could gain by moving."""
    case, charges = rules.rows.case, multipliers.charges
    turned_away = np.broadcast_to(multipliers.turned_away, case.shape)
    margin = demand_margin(case, multipliers, turned_away)
    table, gain = case.campaigns, case.campaigns.lifts.T @ margin
    slopes = effect_slopes(table, table.goodwill(accounts.plan.campaigns_of(case)))[0]
    rent = storage_cost(case, multipliers)
    saved, backlog = carrying_cost(case, multipliers.unit) - charges.stock + rent, case.backlog_cost + rent
    if case.lost.any():
        held, near = touches(accounts.stock, case.bounds.stock, case.scales.quantity), NEAR * case.scales.quantity
        lost = LostSales(case, accounts, multipliers, saved, held, near[:, None])
        backlog = np.where(case.lost[:, None], lost.conditions.both[0], backlog)
        saved = np.where(case.lost[:, None], lost.covering, saved)
    return helper_duals(case, rules.model.blueprint.form, accounts.net_stock, backlog, saved) | {
        "goodwill_carryover": goodwill_costate(
            case, margin * demand_slopes(case, accounts.goodwill) + charges.goodwill
        ),
        "demand_response": margin,
        "campaign_carryover": campaign_costate(table, gain * slopes),
        "campaign_response": gain,
        "demand_not_negative": -np.broadcast_to(multipliers.least_demand, case.shape)[table.lowered],
        "stock_balance": multipliers.unit,
        "lost_sales_floor": backlog[case.lost],
        "lost_sales_cap": turned_away[case.lost],
        "route_total": _on_route_totals(case, accounts, multipliers),
        "capacity": multipliers.capacity,
        "ad_budget": multipliers.budget[np.isfinite(case.ad_budget)],
        "total_ad_budget": np.array(multipliers.total_budget),
    }
