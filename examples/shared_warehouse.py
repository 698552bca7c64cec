"""All products share one warehouse, and no backlog makes room in it."""

import pyomo.environ as pyo

SPACE = 250  # units of planned stock


def extend(model, case):
    model.stored = pyo.Var(model.products, model.periods, within=pyo.NonNegativeReals)
    model.stored_covers_stock = pyo.Constraint(
        model.products, model.periods, rule=lambda m, i, t: m.stored[i, t] >= m.stock[i, t]
    )
    model.warehouse = pyo.Constraint(model.periods, rule=lambda m, t: sum(m.stored[i, t] for i in m.products) <= SPACE)
