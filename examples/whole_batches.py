"""Each product is made in whole batches."""

import pyomo.environ as pyo

BATCH = {"P1": 50, "P2": 30}  # units


def extend(model, case):
    model.batches = pyo.Var(model.products, model.periods, within=pyo.NonNegativeIntegers)
    model.in_batches = pyo.Constraint(
        model.products, model.periods, rule=lambda m, i, t: m.production[i, t] == BATCH[i] * m.batches[i, t]
    )
