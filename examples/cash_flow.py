"""Customers pay one period late, and the expected cash balance may not fall below the credit line."""

import pyomo.environ as pyo

OPENING_CASH, CREDIT = 100_000, 50_000


def extend(model, case):
    model.cash = pyo.Var(model.periods, bounds=(-CREDIT, None))

    def balance(m, period):
        t = case.periods.index(period)
        paid = sum(
            case.unit_cost[k, t] * m.production[i, period] + m.ad_spend[i, period] for k, i in enumerate(m.products)
        )
        if t == 0:
            return m.cash[period] == OPENING_CASH - paid
        before = m.periods.prev(period)
        received = sum(case.price[k] * m.demand[i, before] for k, i in enumerate(m.products))
        return m.cash[period] == m.cash[before] + received - paid

    model.cash_balance = pyo.Constraint(model.periods, rule=balance)
