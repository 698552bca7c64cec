"""The paper's program (9)-(15), with the case's further limits, as a Pyomo model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from goodstock.models.case import Case
from goodstock.models.case.limits import Box
from goodstock.models.program.backlog import BacklogForm, add_expected_backorders
from goodstock.models.response import Terms
from goodstock.models.types import Floats

#: The variables indexed [product, period].
DECISIONS = ("production", "advertising", "goodwill", "demand", "stock")


@dataclass(frozen=True, eq=False)
class Blueprint:
    """What a model was built from and with, kept on it as `model.blueprint`, to tell what a user changed."""

    case: Case
    form: BacklogForm
    boxes: dict[str, Box]
    #: Every variable, by component, in the order of its index.
    variables: dict[str, list[Any]]
    #: Every constraint and named expression, by component, each with the expression it was given.
    constraints: dict[str, list[tuple[Any, Any]]]
    expressions: list[tuple[Any, Any]]
    #: For the helper variables of the backlog, the flat [product, period] position of each.
    helper_cells: dict[str, Any]


def build_model(case: Case, form: BacklogForm | None = None) -> Any:
    with PauseGC():
        model = pyo.ConcreteModel(name="goodstock")
        model.products = pyo.Set(initialize=case.products, dimen=1)
        model.periods = pyo.Set(initialize=case.periods, dimen=1)
        model.resources = pyo.Set(initialize=case.resources, dimen=1)
        boxes = _add_variables(model, case)
        _add_dynamics(model, case)
        form = form or BacklogForm.choose(case)
        helper_cells = add_expected_backorders(model, case, form)
        _add_shared_limits(model, case)
        _add_profit(model, case)

        def parts(kind: Any) -> dict[str, list[Any]]:
            return {part.name: list(part.values()) for part in model.component_objects(kind)}

        constraints = {name: [(c, c.expr) for c in rows] for name, rows in parts(pyo.Constraint).items()}
        expressions = [(e, e.expr) for rows in parts(pyo.Expression).values() for e in rows]
        expressions.append((model.profit, model.profit.expr))
        model.blueprint = Blueprint(case, form, boxes, parts(pyo.Var), constraints, expressions, helper_cells)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _grid(component: Any, case: Case) -> list[list[Any]]:
    """A component's entries as nested lists by position, which is far quicker than looking up labels."""
    entries, periods = list(component.values()), len(case.periods)
    return [entries[k : k + periods] for k in range(0, len(entries), periods)]


def _by_cell(model: Any, entries: list[Any]) -> Any:
    """A rule over [product, period] that hands out ready-made expressions."""
    ready = dict(zip(model.stock.keys(), entries, strict=True))
    return lambda m, product, period: ready[product, period]


def _add_variables(model: Any, case: Case) -> dict[str, Box]:
    free = Box(np.full(case.shape, -np.inf), np.full(case.shape, np.inf))
    state = Box(free.low.copy(), free.high.copy())
    for response, rows in case.responses:
        state.low[rows], state.high[rows] = response.state_bounds
    # Advertising with no cost has no effect either, and any amount would be as good as the least.
    most_advertised = np.where((case.ad_cost == 0)[:, None], case.min_advertising, case.max_advertising)
    boxes = {
        "production": Box(case.min_production, case.max_production),  # (11), and the production limits
        "advertising": Box(case.min_advertising, most_advertised),  # (15) and the limits. They imply (14).
        "goodwill": state,
        "demand": free,
        "stock": case.bounds.stock,  # (13), the stock limits and the service levels
        "overtime": Box(np.zeros(case.capacity.shape), case.overtime_capacity),
    }
    for name, box in boxes.items():
        variable = pyo.Var(model.products if name in DECISIONS else model.resources, model.periods)
        model.add_component(name, variable)
        entries = list(variable.values())
        for end, values in (("lower", box.low.ravel()), ("upper", box.high.ravel())):
            finite = np.flatnonzero(np.isfinite(values))
            for k, value in zip(finite.tolist(), values[finite].tolist(), strict=True):
                setattr(entries[k], end, value)
    return boxes


def _add_dynamics(model: Any, case: Case) -> None:
    x, y, g, d, z = (_grid(model.component(name), case) for name in DECISIONS)
    response_of = {i: response for response, rows in case.responses for i in rows.tolist()}
    carryover, demand, balance = [], [], []
    for i in range(len(case.products)):
        response = response_of[i]
        base, beta, *constants = (column.tolist() for column in case.terms(i, slice(None)))
        state, stock = float(getattr(case, response.initial)[i]), float(case.initial_stock[i])
        for t in range(len(case.periods)):
            terms = Terms(base[t], beta[t], *constants)
            carryover.append(g[i][t] == response.state(terms, state, y[i][t], pyo))
            demand.append(d[i][t] == response.demand(terms, state, g[i][t], pyo))
            balance.append(z[i][t] + d[i][t] - x[i][t] - stock == 0)
            state, stock = g[i][t], z[i][t]

    def add(name: str, rows: list[Any], doc: str) -> None:
        model.add_component(name, pyo.Constraint(model.products, model.periods, rule=_by_cell(model, rows), doc=doc))

    add("goodwill_carryover", carryover, "(12) Goodwill decays, and advertising adds to it.")
    add("demand_response", demand, "(2) Expected demand follows goodwill.")
    add("stock_balance", balance, "(5) Stock is what has been made less what has been asked for.")


def _weighted(weights: Floats, entries: Any) -> Any:
    return pyo.quicksum(w * entry for w, entry in zip(weights.tolist(), entries, strict=True) if w)


def _add_shared_limits(model: Any, case: Case) -> None:
    production = list(zip(*_grid(model.production, case), strict=True))
    advertising = [y for row in _grid(model.advertising, case) for y in row]
    spend = [w * y**2 for w, y in zip(np.repeat(case.ad_cost, len(case.periods)).tolist(), advertising, strict=True)]
    model.ad_spend = pyo.Expression(model.products, model.periods, rule=_by_cell(model, spend), doc="w Y²")

    def capacity(m: Any, resource: Any, period: Any) -> Any:
        r, t = m.resources.ord(resource) - 1, m.periods.ord(period) - 1
        used = _weighted(case.capacity_use[r], production[t])
        return used - m.overtime[resource, period] <= float(case.capacity[r, t])

    def spent(m: Any, periods: Any) -> Any:
        return pyo.quicksum(m.ad_spend[product, period] for product in m.products for period in periods)

    def ad_budget(m: Any, period: Any) -> Any:
        t = m.periods.ord(period) - 1
        if np.isinf(case.ad_budget[t]):
            return pyo.Constraint.Skip
        return spent(m, [period]) <= float(case.ad_budget[t])

    model.capacity = pyo.Constraint(
        model.resources, model.periods, rule=capacity, doc="(10) Production fits the capacity, with overtime."
    )
    model.ad_budget = pyo.Constraint(model.periods, rule=ad_budget, doc="Spend fits each period's budget.")
    if np.isfinite(case.total_ad_budget):
        model.total_ad_budget = pyo.Constraint(
            expr=spent(model, model.periods) <= case.total_ad_budget, doc="Spend fits the total budget."
        )


def _add_profit(model: Any, case: Case) -> None:
    names = ("production", "demand", "stock", "expected_backorders", "ad_spend", "overtime")
    x, d, z, backlog, spend, overtime = (list(zip(*_grid(model.component(n), case), strict=True)) for n in names)

    def period_profit(m: Any, period: Any) -> Any:
        t = m.periods.ord(period) - 1
        holding, waiting = case.holding_cost[:, t], case.backorder_cost[:, t]
        if period == m.periods.last():
            # What is left is salvaged, and what still waits is never sold.
            holding, waiting = holding - case.salvage_value, waiting + case.price
        # Stock on hand is Z + L, and the backlog is L.
        return (
            _weighted(case.price, d[t])
            - _weighted(case.unit_cost[:, t], x[t])
            - _weighted(case.overtime_cost[:, t], overtime[t])
            - pyo.quicksum(spend[t])
            - _weighted(holding, z[t])
            - _weighted(holding + waiting, backlog[t])
        )

    model.period_profit = pyo.Expression(model.periods, rule=period_profit, doc="(8) Expected profit, by period.")
    model.profit = pyo.Objective(
        expr=pyo.quicksum(model.period_profit.values()), sense=pyo.maximize, doc="(9) Expected profit."
    )
