"""A second advertising channel adds to the same goodwill, at a cost of its own."""

import pyomo.environ as pyo

EFFECT, COST = 0.5, 600  # Goodwill for each unit, and the cost of its square.


def extend(model, case):
    model.online = pyo.Var(model.products, model.periods, within=pyo.NonNegativeReals)

    def carryover(m, i, t):
        opening = m.initial_goodwill[i] if t == m.periods.first() else m.goodwill[i, m.periods.prev(t)]
        return m.goodwill[i, t] == (1 - m.goodwill_decay[i]) * opening + m.advertising[i, t] + EFFECT * m.online[i, t]

    model.del_component("goodwill_carryover")
    model.goodwill_carryover = pyo.Constraint(model.products, model.periods, rule=carryover)
    model.profit.expr -= COST * sum(amount**2 for amount in model.online.values())
