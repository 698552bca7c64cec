"""A product's best path of cycles at given prices: a bound on what it can earn, and a plan that earns about that.

Advertising ties the cycles together only through the worth of goodwill, W. So the search goes backwards with labels
(value, W). What lies before a period is convex and rising in W, and only the labels' upper hull can matter.

A path is the periods in which something arrives. A set-up that makes nothing is taken wherever it is forced, or pays.
"""

import numpy as np

from goodstock.decomposition.interior.storage import kernel
from goodstock.decomposition.lots import cycles as c
from goodstock.decomposition.lots.cycles import line_at, make_up, run_down
from goodstock.decomposition.lots.lines import HEIGHT, TAIL
from goodstock.models.types import Floats, Ints

#: What has been decided of a set-up.
FREE, CLOSED, FORCED = -1, 0, 1
#: The columns of `product`.
KEPT, GOODWILL, STOCK, SALVAGE, AD_COST, LEAD = range(6)
#: The rows of a plan. The first four are how far it passes the product's own limits, in the order of `cell`.
OWN_LIMITS, MADE, SET_UP, SPEND, DEMAND, PLAN_ROWS = 4, 4, 5, 6, 7, 8
#: The rows of a set of labels. `NEXT` is the period of the next lot, and `PARENT` the label there.
_VALUE, _W, _NEXT, _PARENT = range(4)
_MOST_LABELS = 64


@kernel
def _merge(hull: Floats, size: int, new: Floats, count: int, merged: Floats) -> int:
    """Add labels to a hull, both in rising order of W. Returns its new size."""
    a = b = n = 0
    while a < size or b < count:
        old = b == count or (a < size and hull[_W, a] <= new[_W, b])
        value, worth = (hull[_VALUE, a], hull[_W, a]) if old else (new[_VALUE, b], new[_W, b])
        while n and merged[_VALUE, n - 1] <= value:
            n -= 1
        if n == 0 or worth > merged[_W, n - 1]:
            while n > 1:
                rise = (merged[_VALUE, n - 1] - merged[_VALUE, n - 2]) * (worth - merged[_W, n - 2])
                if rise > (value - merged[_VALUE, n - 2]) * (merged[_W, n - 1] - merged[_W, n - 2]):
                    break
                n -= 1
            for row in range(4):
                merged[row, n] = hull[row, a] if old else new[row, b]
            n += 1
        a, b = (a + 1, b) if old else (a, b + 1)
    while n > hull.shape[1]:  # The two nearest become one with the best of both, which can only raise the bound.
        k = 1
        for other in range(2, n):
            if merged[_W, other] - merged[_W, other - 1] < merged[_W, k] - merged[_W, k - 1]:
                k = other
        merged[_VALUE, k] = merged[_VALUE, k - 1]
        n -= 1
        for row in range(4):
            for other in range(k - 1, n):
                merged[row, other] = merged[row, other + 1]
    for row in range(4):
        for k in range(n):
            hull[row, k] = merged[row, k]
    return n


@kernel
def _extend(
    cell: Floats, work: Floats, kept: float, first: int, last: int, terms: float, after: Floats, count: int, new: Floats
) -> None:
    """Take the labels that follow a cycle back through it, and leave its worths in `work`."""
    for k in range(count):
        new[_VALUE, k], new[_W, k], new[_NEXT, k], new[_PARENT, k] = after[_VALUE, k], after[_W, k], last + 1, k
    worth = work[c.UNIT, last + 1]
    for t in range(last, first - 1, -1):
        worth += work[c.CARRYING, t] - work[c.KEEPING, t]
        work[c.WORTH, t], margin = worth, cell[c.PRICE, t] - worth
        terms += margin * cell[c.BASE, t] + worth * cell[c.RECEIPT, t]
        gain, cost, least, most = margin * cell[c.BETA, t], work[c.AD_COST, t], cell[c.LEAST_AD, t], cell[c.MOST_AD, t]
        reach = 0.5 / cost if cost > 0 else 0.0
        for k in range(count):
            goodwill = gain + kept * new[_W, k]
            shown = min(max(goodwill * reach, least), most)
            new[_W, k] = goodwill
            new[_VALUE, k] += shown * (goodwill - cost * shown)
    for k in range(count):
        new[_VALUE, k] += terms


@kernel
def _cost_of_cycle(work: Floats, first: int, last: int) -> float:
    cost = work[c.UNIT, first] - work[c.UNIT, last + 1]
    for t in range(first, last + 1):
        cost += work[c.KEEPING, t]
    return cost


@kernel
def _read_prices(
    cell: Floats, product: Floats, costs: Floats, own: Floats, state: Ints, guess: Floats, work: Floats, plan: Floats
) -> float:
    """Fill `work`, and begin the plan with what every path has. Returns what that is worth."""
    periods, lead = len(state), int(product[LEAD])
    common, taken = 0.0, 0.0
    work[c.UNIT, periods], work[c.ENTRY, periods] = product[SALVAGE], 0.0
    for t in range(periods):
        taken += guess[t] - cell[c.RECEIPT, t]
        work[c.TAKEN, t], work[c.AD_COST, t] = taken, product[AD_COST] * costs[2, t]
        work[c.KEEPING, t] = cell[c.HOLDING, t] - own[c.LEAST, t] + own[c.MOST, t]
        if own[c.LEAST, t] > 0:
            common -= own[c.LEAST, t] * cell[c.LEAST, t]
        if own[c.MOST, t] > 0:
            common += own[c.MOST, t] * cell[c.MOST, t]
        if t < lead:
            work[c.ENTRY, t] = -np.inf
        unit = costs[0, t] - own[c.LEAST_LOT, t] + own[c.MOST_LOT, t]
        setup = costs[1, t] + own[c.LEAST_LOT, t] * cell[c.LEAST_LOT, t] - own[c.MOST_LOT, t] * cell[c.MOST_LOT, t]
        anyway = state[t] == FORCED or (state[t] == FREE and setup < 0)
        plan[SET_UP, t], plan[MADE, t] = 1.0 if anyway else 0.0, 0.0
        if anyway:
            common -= setup
        if t + lead < periods:
            work[c.UNIT, t + lead] = unit
            work[c.ENTRY, t + lead] = -np.inf if state[t] == CLOSED else 0.0 if anyway else -setup
        elif anyway:  # It arrives too late, so it is made only where it must be, and no more than that.
            plan[MADE, t] = cell[c.LEAST_LOT, t]
            common -= unit * plan[MADE, t]
    return common


@kernel
def _account(cell: Floats, product: Floats, lines: Floats, kinks: Ints, plan: Floats) -> float:
    """Fill in how far a plan passes its limits. Returns its profit, before the cost of making and setting up."""
    stock, lead, profit = product[STOCK], int(product[LEAD]), 0.0
    for t in range(len(kinks)):
        stock += (plan[MADE, t - lead] if t >= lead else 0.0) + cell[c.RECEIPT, t] - plan[DEMAND, t]
        k = line_at(lines, t, np.int64(0), kinks[t], stock, np.bool_(True))
        backlog = lines[t, HEIGHT, k] - lines[t, TAIL, k] * stock
        profit += cell[c.PRICE, t] * plan[DEMAND, t] - plan[SPEND, t]
        profit -= cell[c.HOLDING, t] * stock + cell[c.BACKLOG, t] * backlog
        plan[c.LEAST_LOT, t] = cell[c.LEAST_LOT, t] * plan[SET_UP, t] - plan[MADE, t]
        plan[c.MOST_LOT, t] = plan[MADE, t] - cell[c.MOST_LOT, t] * plan[SET_UP, t]
        plan[c.LEAST, t] = cell[c.LEAST, t] - stock if cell[c.LEAST, t] > -np.inf else 0.0
        plan[c.MOST, t] = stock - cell[c.MOST, t] if cell[c.MOST, t] < np.inf else 0.0
    return profit + product[SALVAGE] * stock


@kernel
def _follow(
    cell: Floats, product: Floats, lines: Floats, kinks: Ints, work: Floats, span: Ints, path: Ints, plan: Floats
) -> None:
    """The plan of a path, whose worths are in `work`: their best advertising, and the best lots for its demand."""
    periods, lead, worth = len(kinks), int(product[LEAD]), 0.0
    for t in range(periods - 1, -1, -1):
        worth = (cell[c.PRICE, t] - work[c.WORTH, t]) * cell[c.BETA, t] + product[KEPT] * worth
        wanted = 0.5 * worth / work[c.AD_COST, t] if work[c.AD_COST, t] > 0 else 0.0
        plan[SPEND, t] = min(max(wanted, cell[c.LEAST_AD, t]), cell[c.MOST_AD, t])
    goodwill, taken = product[GOODWILL], 0.0
    for t in range(periods):
        goodwill = plan[SPEND, t] + product[KEPT] * goodwill
        plan[SPEND, t] *= product[AD_COST] * plan[SPEND, t]
        plan[DEMAND, t] = cell[c.BASE, t] + cell[c.BETA, t] * goodwill
        taken += plan[DEMAND, t] - cell[c.RECEIPT, t]
        work[c.TAKEN, t] = taken
    reached = product[STOCK]
    for k in range(len(path) - 1):
        first, last = path[k], path[k + 1] - 1
        level, _ = make_up(cell, lines, kinks, work, span, first, last, _cost_of_cycle(work, first, last))
        plan[SET_UP, first - lead] = 1.0
        if np.isfinite(level):
            plan[MADE, first - lead], reached = level - reached, level


@kernel
def best_paths(
    chosen: Ints, cells: Floats, products: Floats, tables: Floats, all_kinks: Ints, ends: Ints, costs: Floats,
    own: Floats, states: Ints, guesses: Floats, plans: Floats, values: Floats,
) -> None:  # fmt: skip
    """For each product chosen, fill in its plan and two `values`: the bound, and the plan's profit as in `_account`.

    `costs` [product, 3, period] has a unit's and a set-up's at the prices, and the factor on advertising's. `own` has
    the prices of the product's own limits. A cycle from period t must be over by `ends[t]`, and the first lot must
    come by `ends[-1]`. The bound is minus infinity where no path keeps the stock limits.
    """
    periods = states.shape[1]
    work, span = np.zeros((7, periods + 1)), np.zeros((3, periods), np.int64)
    labels, sizes = np.zeros((periods + 1, 4, _MOST_LABELS)), np.zeros(periods + 1, np.int64)
    new, merged = np.zeros((4, _MOST_LABELS)), np.zeros((4, 2 * _MOST_LABELS))
    path = np.zeros(periods + 1, np.int64)
    sizes[periods], zero = 1, np.int64(0)
    for slot in range(len(chosen)):
        i, plan = chosen[slot], plans[slot]
        cell, product, lines, kinks = cells[i], products[i], tables[i], all_kinks[i]
        kept, opening = product[KEPT], product[STOCK]
        common = _read_prices(cell, product, costs[i], own[i], states[i], guesses[i], work, plan)
        for first in range(periods - 1, -1, -1):
            sizes[first], entry = 0, work[c.ENTRY, first]
            for last in range(first, ends[i, first]):
                count = sizes[last + 1]
                if count and entry > -np.inf:
                    _, terms = make_up(cell, lines, kinks, work, span, first, last, _cost_of_cycle(work, first, last))
                    if terms > -np.inf:
                        _extend(cell, work, kept, first, last, terms + entry, labels[last + 1], count, new)
                        sizes[first] = _merge(labels[first], sizes[first], new, count, merged)

        best, at, label = -np.inf, zero, zero
        for first in range(ends[i, periods] + 1):
            terms = run_down(cell, lines, kinks, work, span, first - 1, opening)
            work[c.WORTH, 0] = work[c.UNIT, 0]  # That stands only if a lot arrives at once.
            _extend(cell, work, kept, zero, first - 1, terms, labels[first], sizes[first], new)
            for k in range(sizes[first]):
                value = new[_VALUE, k] + kept * product[GOODWILL] * new[_W, k] + opening * work[c.WORTH, 0]
                if value > best:
                    best, at, label = value, first, k
        values[slot, 0] = best + common
        if best == -np.inf:
            continue

        # Going through the best path's cycles once more leaves their worths in `work`.
        run_down(cell, lines, kinks, work, span, at - 1, opening)
        _extend(cell, work, kept, zero, at - 1, 0.0, new, zero, new)
        path[0], lots = at, 0
        while at < periods:
            following, label = int(labels[at, _NEXT, label]), int(labels[at, _PARENT, label])
            make_up(cell, lines, kinks, work, span, at, following - 1, _cost_of_cycle(work, at, following - 1))
            _extend(cell, work, kept, at, following - 1, 0.0, new, zero, new)
            lots += 1
            path[lots] = at = following
        _follow(cell, product, lines, kinks, work, span, path[: lots + 1], plan)
        values[slot, 1] = _account(cell, product, lines, kinks, plan)
