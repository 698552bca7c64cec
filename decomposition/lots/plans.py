"""From a product's path of cycles to its plan, and what that plan earns."""

import numpy as np

from goodstock.decomposition.jit import inner
from goodstock.decomposition.lots import cycles as c
from goodstock.decomposition.lots.costates import best_level, demand_terms, stock_terms
from goodstock.decomposition.lots.cycles import line_at
from goodstock.decomposition.lots.lines import HEIGHT, TAIL
from goodstock.decomposition.lots.lost_cycles import keep_back, sell
from goodstock.models.types import Floats, Ints

#: What has been decided of a set-up.
FREE, CLOSED, FORCED = -1, 0, 1
#: The columns of `product`. `RETENTION` is 1 less the goodwill's decay, and `MARKET` is NaN for linear demand.
RETENTION, OPENING_GOODWILL, OPENING_STOCK, SALVAGE, AD_COST, LEAD, MARKET = range(7)
#: The rows of a plan. The first few are how far it breaks the product's own limits, in the order of `cell`.
OWN_LIMITS = 5
PRODUCTION, SET_UP, SPEND, GOODWILL, ADVERTISING, DEMAND, STOCK, LOST_SALES, BOUGHT, PLAN_ROWS = range(OWN_LIMITS, 15)
#: The rows of `costs`: a unit's and a set-up's Lagrangian cost, the factor on advertising's cost, and what the user's
#: rows charge for a unit of five more variables.
PER_UNIT, PER_SET_UP, AD_FACTOR, ON_ADVERTISING, ON_DEMAND, ON_STOCK, ON_LOST_SALES, ON_BOUGHT, COST_ROWS = range(9)


@inner
def _demand(cell: Floats, product: Floats, t: int, goodwill: float) -> float:
    lift = cell[c.BETA, t] * goodwill
    return cell[c.BASE, t] + (lift if np.isnan(product[MARKET]) else product[MARKET] * (1 - np.exp(-lift)))


@inner
def _expect(cell: Floats, product: Floats, goodwill: Floats, bought: Floats, work: Floats) -> None:
    """Take the demand at this goodwill, and these purchases, as the estimate."""
    taken = 0.0
    for t in range(len(goodwill)):
        work[c.DEMANDED, t] = _demand(cell, product, t, goodwill[t])
        taken += work[c.DEMANDED, t] - cell[c.RECEIPT, t] - bought[t]
        work[c.TAKEN, t] = taken


@inner
def _enclose_demand(cell: Floats, product: Floats, guess: Floats, work: Floats) -> None:
    """Saturating demand is concave. It lies below its tangent at the guess, and above its least value."""
    least = product[OPENING_GOODWILL]
    for t in range(len(guess)):
        if np.isnan(product[MARKET]):
            work[c.BASE_ABOVE, t] = work[c.BASE_BELOW, t] = cell[c.BASE, t]
            work[c.SLOPE_ABOVE, t] = work[c.SLOPE_BELOW, t] = cell[c.BETA, t]
            continue
        least = cell[c.LEAST_AD, t] + product[RETENTION] * least
        slope = product[MARKET] * cell[c.BETA, t] * np.exp(-cell[c.BETA, t] * guess[t])
        work[c.BASE_ABOVE, t], work[c.SLOPE_ABOVE, t] = work[c.DEMANDED, t] - slope * guess[t], slope
        work[c.BASE_BELOW, t], work[c.SLOPE_BELOW, t] = _demand(cell, product, t, least), 0.0


@inner
def read_multipliers(
    cell: Floats, product: Floats, costs: Floats, own: Floats, state: Ints, guess: Floats, work: Floats, plan: Floats
) -> float:
    """Fill `work`, and begin the plan with what every path has in common. Returns the value of that."""
    periods, lead = len(state), int(product[LEAD])
    common = 0.0
    for t in range(periods):
        work[c.BUYING, t] = costs[ON_BOUGHT, t]
        plan[BOUGHT, t] = cell[c.MOST_BOUGHT, t] if costs[ON_BOUGHT, t] < costs[PER_UNIT, max(t - lead, 0)] else 0.0
    _expect(cell, product, guess, plan[BOUGHT], work)
    _enclose_demand(cell, product, guess, work)
    work[c.UNIT, periods], work[c.ENTRY, periods] = product[SALVAGE], 0.0
    for t in range(periods):
        work[c.AD_COST, t], work[c.AD_GAIN, t] = product[AD_COST] * costs[AD_FACTOR, t], -costs[ON_ADVERTISING, t]
        work[c.SELLING, t], work[c.TURNED_AWAY, t] = cell[c.PRICE, t] - costs[ON_DEMAND, t], 0.0
        work[c.KEEPING, t] = cell[c.HOLDING, t] + costs[ON_STOCK, t] - own[c.LEAST, t] + own[c.MOST, t]
        work[c.LOSING, t] = cell[c.BACKLOG, t] + costs[ON_LOST_SALES, t] + own[c.MOST_LOST, t]
        if own[c.MOST_LOST, t] > 0:
            common += own[c.MOST_LOST, t] * cell[c.MOST_LOST, t]
        if own[c.LEAST, t] > 0:
            common -= own[c.LEAST, t] * cell[c.LEAST, t]
        if own[c.MOST, t] > 0:
            common += own[c.MOST, t] * cell[c.MOST, t]
        if t < lead:
            work[c.ENTRY, t] = -np.inf
        least, most = cell[c.LEAST_LOT, t], cell[c.MOST_LOT, t]
        unit = costs[PER_UNIT, t] - own[c.LEAST_LOT, t] + own[c.MOST_LOT, t]
        setup = costs[PER_SET_UP, t] + own[c.LEAST_LOT, t] * least - own[c.MOST_LOT, t] * most
        # A lot that arrives too late has only its cost, which a row of the user's may make a gain.
        late = 0.0 if t + lead < periods else most if unit < 0 else least
        setup += unit * late
        anyway = state[t] == FORCED or (state[t] == FREE and setup < 0)
        plan[SET_UP, t], plan[PRODUCTION, t] = (1.0, late) if anyway else (0.0, 0.0)
        if anyway:
            common -= setup
        if t + lead < periods:
            work[c.UNIT, t + lead] = unit
            work[c.ENTRY, t + lead] = -np.inf if state[t] == CLOSED else 0.0 if anyway else -setup
    return common


@inner
def follow(
    cell: Floats,
    product: Floats,
    lines: Floats,
    kinks: Ints,
    work: Floats,
    span: Ints,
    path: Ints,
    free: Floats,
    plan: Floats,
) -> None:
    """Add a path to a plan: the best advertising and purchases at its costates, and the best lots for those.

    The path ends with the number of periods, and `free` [first, last] has each cycle's free multiplier. `TAKEN` is left
    at the plan's own demand.
    """
    periods, lead, lots = len(kinks), int(product[LEAD]), 0
    stock_terms(
        cell, lines, kinks, work, span, np.int64(-1), path[0] - 1, product[OPENING_STOCK], free[-1, path[0] - 1]
    )
    while path[lots] < periods:
        first, last = path[lots], path[lots + 1] - 1
        stock_terms(cell, lines, kinks, work, span, first, last, 0.0, free[first, last])
        lots += 1
    costate, goodwill = product[SALVAGE], 0.0
    for t in range(periods - 1, -1, -1):
        costate += work[c.CARRYING, t] - work[c.KEEPING, t]
        plan[BOUGHT, t] = cell[c.MOST_BOUGHT, t] if costate > work[c.BUYING, t] else 0.0
        goodwill = demand_terms(work, t, costate)[1] + product[RETENTION] * goodwill
        wanted = 0.5 * (goodwill + work[c.AD_GAIN, t]) / work[c.AD_COST, t] if work[c.AD_COST, t] > 0 else 0.0
        plan[ADVERTISING, t] = min(max(wanted, cell[c.LEAST_AD, t]), cell[c.MOST_AD, t])
    goodwill = product[OPENING_GOODWILL]
    for t in range(periods):
        goodwill = plan[ADVERTISING, t] + product[RETENTION] * goodwill
        plan[SPEND, t], plan[GOODWILL, t] = product[AD_COST] * plan[ADVERTISING, t] ** 2, goodwill
    _expect(cell, product, plan[GOODWILL], plan[BOUGHT], work)
    reached, first, cost = product[OPENING_STOCK], np.int64(0), 0.0
    for t in range(path[0]):
        cost += work[c.CARRYING, t]
    keep_back(work, first, path[0] - 1, cost)
    for k in range(lots + 1):
        last = path[k] - 1
        if k:
            level, _ = best_level(cell, lines, kinks, work, span, first, last, np.nan, np.nan)
            lot = level - reached if np.isfinite(level) else 0.0
            plan[SET_UP, first - lead], plan[PRODUCTION, first - lead] = 1.0, lot
            reached += lot
        if cell[c.LOSES, 0]:  # A level is then the stock on hand, and not all that has arrived so far.
            sell(cell, lines, kinks, work, first, last, reached, 0.0)
            for t in range(first, last + 1):
                plan[LOST_SALES, t] = work[c.LOST, t]
                reached += cell[c.RECEIPT, t] - work[c.DEMANDED, t] + work[c.LOST, t]
        first = path[k]


@inner
def account(cell: Floats, product: Floats, lines: Floats, kinks: Ints, plan: Floats) -> float:
    """Fill in how far a plan passes its limits. Returns its profit, before the cost of making and setting up."""
    stock, lead, profit = product[OPENING_STOCK], int(product[LEAD]), 0.0
    for t in range(len(kinks)):
        demand, short = _demand(cell, product, t, plan[GOODWILL, t]), plan[LOST_SALES, t]
        stock += (plan[PRODUCTION, t - lead] if t >= lead else 0.0) + cell[c.RECEIPT, t] - demand + short
        stock += plan[BOUGHT, t]
        plan[DEMAND, t], plan[STOCK, t] = demand, stock
        plan[c.MOST_LOST, t] = short - cell[c.MOST_LOST, t] if cell[c.MOST_LOST, t] < np.inf else 0.0
        if not cell[c.LOSES, t]:
            k = line_at(lines, t, np.int64(0), kinks[t], stock, np.bool_(True))
            short = lines[t, HEIGHT, k] - lines[t, TAIL, k] * stock
        profit += cell[c.PRICE, t] * demand - plan[SPEND, t]
        profit -= cell[c.HOLDING, t] * stock + cell[c.BACKLOG, t] * short
        plan[c.LEAST_LOT, t] = cell[c.LEAST_LOT, t] * plan[SET_UP, t] - plan[PRODUCTION, t]
        plan[c.MOST_LOT, t] = plan[PRODUCTION, t] - cell[c.MOST_LOT, t] * plan[SET_UP, t]
        plan[c.LEAST, t] = cell[c.LEAST, t] - stock if cell[c.LEAST, t] > -np.inf else 0.0
        plan[c.MOST, t] = stock - cell[c.MOST, t] if cell[c.MOST, t] < np.inf else 0.0
    return profit + product[SALVAGE] * stock
