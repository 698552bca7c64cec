"""One brand gets a set share of each period's advertising intensity. On `ad_spend` it would not be linear."""

import pyomo.environ as pyo

BRAND, SHARE = ["P2"], 0.6


def extend(model, case):
    def share(m, period):
        everyone = sum(m.advertising[i, period] for i in m.products)
        return sum(m.advertising[i, period] for i in BRAND) >= SHARE * everyone

    model.brand_share = pyo.Constraint(model.periods, rule=share)
