"""One product's pricing subproblem: a bound on its value, and a plan that nearly attains it.

This is a longest path over production cycles, found by a backward labelling algorithm. Advertising links the cycles
only through goodwill's costate W, so a label is (value, W). The value of what comes before a period is convex and
increasing in W, so labels below the upper convex hull are dominated.

A path is the periods in which a lot arrives. A set-up that makes nothing is taken wherever it is forced, or gains.
"""

import numpy as np

from goodstock.decomposition.jit import inner, kernel
from goodstock.decomposition.lots import cycles as c
from goodstock.decomposition.lots.costates import (
    NEXT,
    PARENT,
    VALUE,
    W,
    best_label,
    best_level,
    extend,
    search,
    stock_terms,
)
from goodstock.decomposition.lots.cycles import level_range
from goodstock.decomposition.lots.plans import (
    OPENING_GOODWILL,
    OPENING_STOCK,
    RETENTION,
    account,
    follow,
    read_multipliers,
)
from goodstock.models.types import Floats, Ints

_MOST_LABELS = 64


@inner
def _merge(hull: Floats, size: int, new: Floats, count: int, merged: Floats) -> int:
    """Add labels to a hull, both in rising order of W. Returns its new size."""
    a = b = n = 0
    while a < size or b < count:
        old = b == count or (a < size and hull[W, a] <= new[W, b])
        value, slope = (hull[VALUE, a], hull[W, a]) if old else (new[VALUE, b], new[W, b])
        while n and merged[VALUE, n - 1] <= value:
            n -= 1
        if n == 0 or slope > merged[W, n - 1]:
            while n > 1:
                rise = (merged[VALUE, n - 1] - merged[VALUE, n - 2]) * (slope - merged[W, n - 2])
                if rise > (value - merged[VALUE, n - 2]) * (merged[W, n - 1] - merged[W, n - 2]):
                    break
                n -= 1
            for row in range(4):
                merged[row, n] = hull[row, a] if old else new[row, b]
            n += 1
        a, b = (a + 1, b) if old else (a, b + 1)
    while n > hull.shape[1]:  # The two nearest become one with the best of both, which can only raise the bound.
        k = 1
        for other in range(2, n):
            if merged[W, other] - merged[W, other - 1] < merged[W, k] - merged[W, k - 1]:
                k = other
        merged[VALUE, k] = merged[VALUE, k - 1]
        n -= 1
        for row in range(4):
            for other in range(k - 1, n):
                merged[row, other] = merged[row, other + 1]
    for row in range(4):
        for k in range(n):
            hull[row, k] = merged[row, k]
    return n


@inner
def _near_stock_limit(cell: Floats, work: Floats, first: int, last: int, level: float) -> bool:
    """Whether more demand than the guess could press stock against an upper limit, or the guess itself does."""
    _, highest, _, ceiling = level_range(cell, work, first, last)
    return level >= highest or (highest < np.inf and ceiling < last)


@kernel
def best_paths(
    chosen: Ints, cells: Floats, products: Floats, tables: Floats, all_kinks: Ints, ends: Ints, costs: Floats,
    own: Floats, states: Ints, choices: Ints, guesses: Floats, plans: Floats, values: Floats,
) -> None:  # fmt: skip
    """For each product chosen, fill in its plan and two `values`: the bound, and the plan's profit as in `account`.

    `costs` is as in `Pricing.costs`, and `own` has the multipliers of the product's own limits. A cycle from period t
    must be over by `ends[t]`, and the first lot must come by `ends[-1]`. The bound is minus infinity if no path keeps
    the stock limits. Only the nearest `choices` are tried for each next lot, so it is a bound only if that is all the
    periods.
    """
    periods = states.shape[1]
    work, span = np.zeros((c.WORK_ROWS, periods + 1)), np.zeros((3, periods), np.int64)
    labels, sizes = np.zeros((periods + 1, 4, _MOST_LABELS)), np.zeros(periods + 1, np.int64)
    new, merged = np.zeros((4, _MOST_LABELS)), np.zeros((4, 2 * _MOST_LABELS))
    path, free = np.zeros(periods + 1, np.int64), np.zeros((periods + 1, periods + 1))
    sizes[periods], zero = 1, np.int64(0)
    for slot in range(len(chosen)):
        i, plan = chosen[slot], plans[slot]
        cell, product, lines, kinks = cells[i], products[i], tables[i], all_kinks[i]
        kept, opening = product[RETENTION], product[OPENING_STOCK]
        common = read_multipliers(cell, product, costs[i], own[i], states[i], guesses[i], work, plan)
        goodwill, responds = kept * product[OPENING_GOODWILL], False
        loses, rations = cell[c.LOSES, 0] > 0, False
        for t in range(periods):
            responds |= cell[c.BETA, t] > 0 and cell[c.LEAST_AD, t] < cell[c.MOST_AD, t]
            rations |= cell[c.MOST_BOUGHT, t] > 0  # Purchases can be fitted to the opening stock, as advertising can.
            if loses:  # It may pay to keep the opening stock from sale, for a dearer period or for a limit.
                dearer = t > 0 and work[c.LOSING, t] - work[c.KEEPING, t - 1] > work[c.LOSING, t - 1]
                rations |= dearer or cell[c.LEAST, t] > 0
        for first in range(periods - 1, -1, -1):
            sizes[first], entry, tried = 0, work[c.ENTRY, first], 0
            for last in range(first, ends[i, first]):
                after, count = labels[last + 1], sizes[last + 1]
                if not count or entry == -np.inf or tried == choices[i]:
                    continue
                tried, free[first, last] = tried + 1, np.nan
                level, terms = best_level(cell, lines, kinks, work, span, first, last, np.nan, np.nan)
                if terms == -np.inf:
                    continue
                if responds and not loses and _near_stock_limit(cell, work, first, last, level):
                    free[first, last] = search(
                        cell, lines, kinks, work, span, first, last, 0.0, kept, goodwill, after, count, new, -np.inf
                    )
                    terms = stock_terms(cell, lines, kinks, work, span, first, last, 0.0, free[first, last])
                extend(cell, work, kept, first, last, terms + entry, after, count, new)
                sizes[first] = _merge(labels[first], sizes[first], new, count, merged)

        best, at, label, before = -np.inf, 0, 0, np.int64(-1)
        for last in range(-1, ends[i, periods]):
            after, count, free[before, last] = labels[last + 1], sizes[last + 1], np.nan
            if not count:
                continue
            if (responds or rations) and last >= 0:
                free[before, last] = search(
                    cell, lines, kinks, work, span, before, last, opening, kept, goodwill, after, count, new, best
                )
            terms = stock_terms(cell, lines, kinks, work, span, before, last, opening, free[before, last])
            extend(cell, work, kept, zero, last, terms, after, count, new)
            k, value = best_label(new, count, goodwill, 0.0)
            if value > best:
                best, at, label = value, last + 1, k
        values[slot, 0] = best + common
        if best == -np.inf:
            continue

        path[0], lots = at, 0
        while at < periods:
            at, label = int(labels[at, NEXT, label]), int(labels[at, PARENT, label])
            lots += 1
            path[lots] = at
        follow(cell, product, lines, kinks, work, span, path, free, plan)
        values[slot, 1] = account(cell, product, lines, kinks, plan)
