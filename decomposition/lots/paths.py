"""A product's best path of cycles at given prices: a bound on what it can earn, and a plan that earns about that.

Advertising ties the cycles together only through the worth of goodwill, W. So the search goes backwards with labels
(value, W). What lies before a period is convex and rising in W, and only the labels' upper hull can matter.

A path is the periods in which something arrives. A set-up that makes nothing is taken wherever it is forced, or pays.
"""

import numpy as np

from goodstock.decomposition.interior.storage import kernel
from goodstock.decomposition.lots import cycles as c
from goodstock.decomposition.lots.cycles import inner, make_up, run_down
from goodstock.decomposition.lots.plans import GOODWILL, KEPT, STOCK, account, follow, read_prices
from goodstock.models.types import Floats, Ints

#: The rows of a set of labels. `NEXT` is the period of the next lot, and `PARENT` the label there.
_VALUE, _W, _NEXT, _PARENT = range(4)
_MOST_LABELS = 64


@inner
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


@inner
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
def best_paths(
    chosen: Ints, cells: Floats, products: Floats, tables: Floats, all_kinks: Ints, ends: Ints, costs: Floats,
    own: Floats, states: Ints, choices: Ints, guesses: Floats, plans: Floats, values: Floats,
) -> None:  # fmt: skip
    """For each product chosen, fill in its plan and two `values`: the bound, and the plan's profit as in `account`.

    `costs` [product, 3, period] has a unit's and a set-up's at the prices, and the factor on advertising's. `own` has
    the prices of the product's own limits. A cycle from period t must be over by `ends[t]`, and the first lot must
    come by `ends[-1]`. The bound is minus infinity where no path keeps the stock limits. Only the nearest
    `choices` are tried for each next lot, so it is a bound only if that is all the periods.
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
        common = read_prices(cell, product, costs[i], own[i], states[i], guesses[i], work, plan)
        for first in range(periods - 1, -1, -1):
            sizes[first], entry, tried = 0, work[c.ENTRY, first], 0
            for last in range(first, ends[i, first]):
                count = sizes[last + 1]
                if count and entry > -np.inf and tried < choices[i]:
                    tried += 1
                    _, terms = make_up(cell, lines, kinks, work, span, first, last)
                    if terms > -np.inf:
                        _extend(cell, work, kept, first, last, terms + entry, labels[last + 1], count, new)
                        sizes[first] = _merge(labels[first], sizes[first], new, count, merged)

        best, at, label = -np.inf, zero, zero
        for first in range(ends[i, periods] + 1):
            if not sizes[first]:
                continue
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

        path[0], lots = at, 0
        while at < periods:
            at, label = int(labels[at, _NEXT, label]), int(labels[at, _PARENT, label])
            lots += 1
            path[lots] = at
        follow(cell, product, lines, kinks, work, span, path, plan)
        values[slot, 1] = account(cell, product, lines, kinks, plan)
