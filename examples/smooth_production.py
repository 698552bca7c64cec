"""Production of each product moves by at most a set amount from one period to the next."""

import pyomo.environ as pyo

MOST_CHANGE = 100  # units


def extend(model, case):
    def smooth(m, product, period):
        if period == m.periods.first():
            return pyo.Constraint.Skip
        change = m.production[product, period] - m.production[product, m.periods.prev(period)]
        return (-MOST_CHANGE, change, MOST_CHANGE)

    model.smooth = pyo.Constraint(model.products, model.periods, rule=smooth)
