"""The costates of a cycle whose demand must fit a given stock: the opening stock, or the space under a stock limit.

An estimate of demand is not good enough there, since advertising would be changed to make demand fit. So one multiplier
is left free, and a line search finds the value that gives the least bound. Any value gives a true one.
"""

import numpy as np

from goodstock.decomposition.jit import inner
from goodstock.decomposition.lots import cycles as c
from goodstock.decomposition.lots import lost_cycles
from goodstock.decomposition.lots.cycles import make_up, run_down
from goodstock.models.types import Floats, Ints

#: The rows of a set of labels. `NEXT` is the period of the next lot, and `PARENT` the label there.
VALUE, W, NEXT, PARENT = range(4)
_GOLDEN = (5**0.5 - 1) / 2
#: A line search ends when its interval is this share of the highest selling price.
_CLOSE = 2e-3


@inner
def demand_terms(work: Floats, t: int, costate: float) -> tuple[float, float]:
    """The base and slope of a line in goodwill that does not understate what a period's demand earns."""
    margin = work[c.SELLING, t] - costate + work[c.TURNED_AWAY, t]
    if margin >= 0:
        return margin * work[c.BASE_ABOVE, t], margin * work[c.SLOPE_ABOVE, t]
    return margin * work[c.BASE_BELOW, t], margin * work[c.SLOPE_BELOW, t]


@inner
def extend(
    cell: Floats, work: Floats, kept: float, first: int, last: int, terms: float, after: Floats, count: int, new: Floats
) -> None:
    """Extend the labels that follow a cycle back through it, with the costates that `CARRYING` gives."""
    for k in range(count):
        new[VALUE, k], new[W, k], new[NEXT, k], new[PARENT, k] = after[VALUE, k], after[W, k], last + 1, k
    costate = work[c.UNIT, last + 1]
    for t in range(last, first - 1, -1):
        costate += work[c.CARRYING, t] - work[c.KEEPING, t]
        earned, gain = demand_terms(work, t, costate)
        terms += earned + costate * cell[c.RECEIPT, t] + cell[c.MOST_BOUGHT, t] * max(costate - work[c.BUYING, t], 0.0)
        direct, cost, least, most = work[c.AD_GAIN, t], work[c.AD_COST, t], cell[c.LEAST_AD, t], cell[c.MOST_AD, t]
        inverse_hessian = 0.5 / cost if cost > 0 else 0.0
        for k in range(count):
            goodwill = gain + kept * new[W, k]
            advertising = min(max((goodwill + direct) * inverse_hessian, least), most)
            new[W, k] = goodwill
            new[VALUE, k] += advertising * (goodwill + direct - cost * advertising)
    for k in range(count):
        new[VALUE, k] += terms


@inner
def best_level(
    cell: Floats, lines: Floats, kinks: Ints, work: Floats, span: Ints, first: int, last: int, cost: float,
    storage_price: float,
) -> tuple[float, float]:  # fmt: skip
    """`make_up`, for either kind of product."""
    if cell[c.LOSES, 0]:
        return lost_cycles.make_up(cell, lines, kinks, work, first, last, cost)
    return make_up(cell, lines, kinks, work, span, first, last, cost, storage_price)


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
    """Choose a cycle's costates, and return the sum of its stock terms. `free` is the free multiplier, or NaN.

    A `first` of -1 is the time before any lot. The terms then include the opening stock's value, and `free` is the cost
    of carrying a unit through that time. In any other cycle it is the multiplier of the tightest upper stock limit.
    """
    if first >= 0:
        return best_level(cell, lines, kinks, work, span, first, last, np.nan, free)[1]
    if not np.isnan(free):
        terms = best_level(cell, lines, kinks, work, span, np.int64(0), last, free, np.nan)[1]
    elif cell[c.LOSES, 0]:
        terms = lost_cycles.run_down(cell, lines, kinks, work, last, opening)
    else:
        terms = run_down(cell, lines, kinks, work, span, last, opening)
    if terms == -np.inf:
        return np.inf
    costate = work[c.UNIT, last + 1]
    for t in range(last + 1):
        costate += work[c.CARRYING, t] - work[c.KEEPING, t]
    return terms + costate * opening


@inner
def best_label(labels: Floats, count: int, goodwill: float, echo: float) -> tuple[int, float]:
    """The best label and its value, where the goodwill carried in is `goodwill` + `echo` W."""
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
    """The free multiplier that minimises the best label's value, by golden section. NaN if the estimate is better.

    `goodwill` is what the first period inherits. The search stops as soon as the value is no more than `enough`.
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
    # Try the estimate first. Then try a storage price of 0 and a small one: if that is no better, no larger one will
    # be.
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
