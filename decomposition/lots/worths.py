"""The worths in a cycle whose demand must fit a given stock: the opening stock, or the room under a stock limit.

There the guess of demand is not good enough, since advertising would make demand fit. One number is left free, and
searched for the least bound. Any value of it gives a true one.
"""

import numpy as np

from goodstock.decomposition.interior.storage import inner
from goodstock.decomposition.lots import cycles as c
from goodstock.decomposition.lots.cycles import make_up, run_down
from goodstock.models.types import Floats, Ints

#: The rows of a set of labels. `NEXT` is the period of the next lot, and `PARENT` the label there.
VALUE, W, NEXT, PARENT = range(4)
_GOLDEN = (5**0.5 - 1) / 2
#: A search ends at this share of the dearest price.
_CLOSE = 2e-3


@inner
def extend(
    cell: Floats, work: Floats, kept: float, first: int, last: int, terms: float, after: Floats, count: int, new: Floats
) -> None:
    """Take the labels that follow a cycle back through it, with the worths that `CARRYING` gives."""
    for k in range(count):
        new[VALUE, k], new[W, k], new[NEXT, k], new[PARENT, k] = after[VALUE, k], after[W, k], last + 1, k
    worth = work[c.UNIT, last + 1]
    for t in range(last, first - 1, -1):
        worth += work[c.CARRYING, t] - work[c.KEEPING, t]
        margin = cell[c.PRICE, t] - worth
        terms += margin * cell[c.BASE, t] + worth * cell[c.RECEIPT, t]
        gain, cost, least, most = margin * cell[c.BETA, t], work[c.AD_COST, t], cell[c.LEAST_AD, t], cell[c.MOST_AD, t]
        reach = 0.5 / cost if cost > 0 else 0.0
        for k in range(count):
            goodwill = gain + kept * new[W, k]
            shown = min(max(goodwill * reach, least), most)
            new[W, k] = goodwill
            new[VALUE, k] += shown * (goodwill - cost * shown)
    for k in range(count):
        new[VALUE, k] += terms


@inner
def stock_terms(
    cell: Floats,
    lines: Floats,
    kinks: Ints,
    work: Floats,
    span: Ints,
    first: int,
    last: int,
    opening: float,
    free: float,
) -> float:
    """Choose a cycle's worths, and return the sum of its stock terms. `free` is the number searched for, or NaN.

    A `first` of -1 is the time before any lot, and the terms then include the opening stock's worth. Its free number
    is what a unit costs to carry through it. Any other cycle's is the rent on room under its tightest stock limit.
    """
    if first >= 0:
        return make_up(cell, lines, kinks, work, span, first, last, np.nan, free)[1]
    if np.isnan(free):
        terms = run_down(cell, lines, kinks, work, span, last, opening)
    else:
        terms = make_up(cell, lines, kinks, work, span, np.int64(0), last, free, np.nan)[1]
    if terms == -np.inf:
        return np.inf
    worth = work[c.UNIT, last + 1]
    for t in range(last + 1):
        worth += work[c.CARRYING, t] - work[c.KEEPING, t]
    return terms + worth * opening


@inner
def best_label(labels: Floats, count: int, goodwill: float, echo: float) -> tuple[int, float]:
    """The one that is worth most, and how much, where the goodwill carried in is `goodwill` + `echo` W."""
    best, most = 0, -np.inf
    for k in range(count):
        value = labels[VALUE, k] + goodwill * labels[W, k] + 0.5 * echo * max(labels[W, k], 0.0) ** 2
        if value > most:
            best, most = k, value
    return best, most


@inner
def search(
    cell: Floats, lines: Floats, kinks: Ints, work: Floats, span: Ints, first: int, last: int, opening: float,
    kept: float, goodwill: float, after: Floats, count: int, new: Floats, enough: float,
) -> float:  # fmt: skip
    """The free number at which the best label is worth least, by golden section. NaN if the guess of demand is better.

    `goodwill` is what the first period inherits. It stops as soon as the label is worth no more than `enough`.
    """
    echo = 0.0  # The goodwill carried in is taken to be what advertising like this cycle's would have built.
    for t in range(first):
        goodwill, echo = kept * goodwill, kept * (echo + 0.5 / work[c.AD_COST, t])
    dearest, low, high = 0.0, 0.0, 0.0
    for t in range(max(first, 0), last + 1):
        dearest = max(dearest, cell[c.PRICE, t])
        high += cell[c.BACKLOG, t] if first < 0 else 0.0
    for t in range(max(first, 0), last + 1):
        if first >= 0 or cell[c.LEAST, t] > -np.inf:
            high = max(high, dearest)
    # First comes the guess. Then for a rent, none and a little: if that is no better, no larger one will be.
    close, probes = _CLOSE * dearest, 3 if first >= 0 else 1
    least, chosen, free, inside, at_inside = np.inf, np.nan, np.nan, low, np.inf
    for step in range(40):
        terms, value = stock_terms(cell, lines, kinks, work, span, first, last, opening, free), np.inf
        if np.isfinite(terms):
            extend(cell, work, kept, max(first, 0), last, terms, after, count, new)
            _, value = best_label(new, count, goodwill, echo)
        if value < least:
            least, chosen = value, free
        if least <= enough or (step == probes - 1 > 0 and np.inf > value >= at_inside):
            break
        if step <= probes:
            inside, at_inside = free, value
        elif value < at_inside:
            low, high = (low, inside) if free < inside else (inside, high)
            inside, at_inside = free, value
        else:
            low, high = (free, high) if free < inside else (low, free)
        if high - low <= close:
            break
        if step < probes - 1:
            free = step * close
        elif step < probes or inside - low > high - inside:
            free = high - _GOLDEN * (high - low)
        else:
            free = low + _GOLDEN * (high - low)
    return chosen
