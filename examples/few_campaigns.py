"""At most so many products are advertised at once."""

import pyomo.environ as pyo

AT_ONCE = 1
MOST_ADVERTISING = 15  # More than any plan would want. The lower it is, the quicker the proof.


def extend(model, case):
    model.campaign = pyo.Var(model.products, model.periods, within=pyo.Binary)
    model.needs_campaign = pyo.Constraint(
        model.products, model.periods, rule=lambda m, i, t: m.advertising[i, t] <= MOST_ADVERTISING * m.campaign[i, t]
    )
    model.at_once = pyo.Constraint(
        model.periods, rule=lambda m, t: sum(m.campaign[i, t] for i in m.products) <= AT_ONCE
    )
