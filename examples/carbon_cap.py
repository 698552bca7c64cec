"""Emissions over the whole horizon stay under a cap. Its shadow price is what a tonne is worth."""

import pyomo.environ as pyo

TONNES_PER_UNIT = {"P1": 0.04, "P2": 0.09}
CAP = 1_100  # tonnes


def extend(model, case):
    emitted = sum(TONNES_PER_UNIT[i] * model.production[i, t] for i in model.products for t in model.periods)
    model.carbon = pyo.Constraint(expr=emitted <= CAP)
