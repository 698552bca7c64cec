"""Later profit counts for less: the objective becomes a present value."""

RATE = 0.02  # per period


def extend(model, case):
    model.profit.expr = sum(model.period_profit[t] / (1 + RATE) ** k for k, t in enumerate(model.periods))
