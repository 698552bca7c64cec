"""Over the horizon, each product's expected backlog is at most a set share of its demand."""

import pyomo.environ as pyo

FILL_RATE = 0.99


def extend(model, case):
    def filled(m, product):
        late = sum(m.expected_backorders[product, t] for t in m.periods)
        return late <= (1 - FILL_RATE) * sum(m.demand[product, t] for t in m.periods)

    model.fill_rate = pyo.Constraint(model.products, rule=filled)
