"""One production cycle of one product: a lot arrives in period `first`, and no other until after `last`.

Relax the stock balance with a costate m_t in each period. Whatever the costates, a plan's profit is at most the sum of
a term for each period's stock and one for advertising. Here they are chosen from the cycle's own newsvendor problem, at
an estimate of its demand. A poor estimate loosens the bound, but cannot make it false.

A level is the opening stock plus all lots so far, so that Z_t is the level less `TAKEN`.
"""

import numpy as np

from goodstock.decomposition.jit import inner
from goodstock.decomposition.lots.lines import HEIGHT, KINK, TAIL
from goodstock.models.types import Floats, Ints

#: The rows of a product's `cell` [row, period]. The first two count the period in which a lot is made.
LEAST_LOT, MOST_LOT, LEAST, MOST, MOST_LOST, HOLDING, BACKLOG, PRICE, BASE, BETA, RECEIPT, LEAST_AD, MOST_AD = range(13)
#: Whether sales are lost. If so, `LEAST` and `MOST` limit the stock on hand and the next two rows limit Z, `BACKLOG` is
#: the whole cost of a lost sale, and `BEYOND` is how far lost sales may pass demand.
LOSES, LEAST_NET, MOST_NET, BEYOND = range(13, 17)
#: The most that an extension lets be bought in, beyond `RECEIPT`.
MOST_BOUGHT = 17
#: The rows of `work`. `CARRYING` is s_t + m_t - m_{t+1}, and `KEEPING` is s_t with the stock limits' multipliers.
#: `UNIT` is a unit's cost by the period in which it arrives, and `ENTRY` is the change in value from setting up for it.
TAKEN, CARRYING, KEEPING, UNIT, ENTRY, AD_COST = range(6)
#: With the multipliers of the user's rows: the gain on a unit of demand and of advertising, and a lost sale's cost.
SELLING, AD_GAIN, LOSING = range(6, 9)
#: The estimate of demand. Then two lines in goodwill, which lie above and below demand; for linear demand they are it.
DEMANDED, BASE_ABOVE, SLOPE_ABOVE, BASE_BELOW, SLOPE_BELOW = range(9, 14)
#: For `lost_cycles`: ρ, the sales lost, whether all are, the chance of running short, and two sets of `CARRYING`.
TURNED_AWAY, LOST, KEPT_BACK, SHORT, AT_LOW, AT_HIGH = range(14, 20)
#: The cost of a unit bought in.
BUYING, WORK_ROWS = range(20, 22)
#: The rows of `span`: the lines between which each period's stock is known to lie, and one being tried.
FROM, TO, TRIED = range(3)
#: After this many tries at the level, the lines in doubt are halved instead.
_GUESSES = 2


@inner
def line_at(lines: Floats, t: int, low: int, high: int, stock: float, right: bool) -> int:
    """The line in force just to the right of a stock, or to its left, among those from `low` to `high`."""
    if low == high or stock < lines[t, KINK, low]:
        return low
    if stock > lines[t, KINK, high - 1]:
        return high
    while low < high:
        middle = (low + high) >> 1
        kink = lines[t, KINK, middle]
        if kink < stock or (right and kink == stock):
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _take_lines(cell: Floats, lines: Floats, work: Floats, span: Ints, row: int, first: int, last: int) -> float:
    """Set each period's `CARRYING` to the backlog cost saved on one line. Returns the sum of the stock terms."""
    terms = 0.0
    for t in range(first, last + 1):
        work[CARRYING, t] = cell[BACKLOG, t] * lines[t, TAIL, span[row, t]]
        terms -= cell[BACKLOG, t] * lines[t, HEIGHT, span[row, t]]
    return terms


@inner
def run_down(cell: Floats, lines: Floats, kinks: Ints, work: Floats, span: Ints, last: int, level: float) -> float:
    """The stock terms of the periods before the first lot."""
    for t in range(last + 1):
        span[FROM, t] = line_at(lines, t, np.int64(0), kinks[t], level - work[TAKEN, t], np.bool_(True))
    return _take_lines(cell, lines, work, span, np.int64(FROM), np.int64(0), last)


@inner
def level_range(cell: Floats, work: Floats, first: int, last: int) -> tuple[float, float, int, int]:
    """The lowest and the highest level that the stock limits allow, and the periods that set them."""
    lowest, highest, floor, ceiling = -np.inf, np.inf, first, first
    for t in range(first, last + 1):
        if cell[LEAST, t] + work[TAKEN, t] > lowest:
            lowest, floor = cell[LEAST, t] + work[TAKEN, t], t
        if cell[MOST, t] + work[TAKEN, t] < highest:
            highest, ceiling = cell[MOST, t] + work[TAKEN, t], t
    return lowest, highest, floor, ceiling


@inner
def make_up(
    cell: Floats,
    lines: Floats,
    kinks: Ints,
    work: Floats,
    span: Ints,
    first: int,
    last: int,
    cost: float,
    storage_price: float,
) -> tuple[float, float]:
    """The best level, and the sum of the stock terms, where holding one more unit through the cycle has some `cost`.

    If that is NaN, it is found from this lot's unit cost and the next one's. Unless `storage_price` is NaN, the upper
    stock limits are relaxed, and it is the multiplier of the tightest. The terms are minus infinity where the level is
    unbounded: the best plan then makes nothing in one of the two periods, which is another path.
    """
    if np.isnan(cost):
        cost = work[UNIT, first] - work[UNIT, last + 1]
        for t in range(first, last + 1):
            cost += work[KEEPING, t]
    lowest, highest, floor, ceiling = level_range(cell, work, first, last)
    relaxed = storage_price >= 0 and highest < np.inf
    if relaxed:
        cost, highest = cost + storage_price, np.inf
    # The guess of demand may not fit between the limits, while another would.
    level, terms = _newsvendor(
        cell, lines, kinks, work, span, first, last, cost, lowest, max(highest, lowest), floor, ceiling
    )
    if relaxed:
        work[CARRYING, ceiling] -= storage_price
        terms += storage_price * cell[MOST, ceiling]
    return level, terms


@inner
def _newsvendor(
    cell: Floats, lines: Floats, kinks: Ints, work: Floats, span: Ints, first: int, last: int, cost: float,
    lowest: float, highest: float, floor: int, ceiling: int,
) -> tuple[float, float]:  # fmt: skip
    """As `make_up`. It leaves `CARRYING` adding up to the cost."""
    # What one more unit saves in backlog falls as the level rises.
    at_lowest, at_highest = 0.0, 0.0
    for t in range(first, last + 1):
        span[FROM, t] = line_at(lines, t, np.int64(0), kinks[t], lowest - work[TAKEN, t], np.bool_(True))
        span[TO, t] = line_at(lines, t, span[FROM, t], kinks[t], highest - work[TAKEN, t], np.bool_(False))
        at_lowest += cell[BACKLOG, t] * lines[t, TAIL, span[FROM, t]]
        at_highest += cell[BACKLOG, t] * lines[t, TAIL, span[TO, t]]
    if at_lowest <= cost:
        if lowest == -np.inf:
            return lowest, -np.inf
        terms = _take_lines(cell, lines, work, span, np.int64(FROM), first, last)
        work[CARRYING, floor] += cost - at_lowest
        return lowest, terms - (cost - at_lowest) * cell[LEAST, floor]
    if at_highest > cost:
        if highest == np.inf:
            return highest, -np.inf
        terms = _take_lines(cell, lines, work, span, np.int64(TO), first, last)
        work[CARRYING, ceiling] += cost - at_highest
        return highest, terms - (cost - at_highest) * cell[MOST, ceiling]

    # The level is at a kink. Narrow the lines down to it, with the periods from `start` to `end` still in doubt.
    start, end, settled, level, tries = first, last, 0.0, lowest, 0
    while True:
        while start < end and span[FROM, start] == span[TO, start]:
            settled += cell[BACKLOG, start] * lines[start, TAIL, span[FROM, start]]
            start += 1
        while start < end and span[FROM, end] == span[TO, end]:
            settled += cell[BACKLOG, end] * lines[end, TAIL, span[FROM, end]]
            end -= 1
        # Mostly the later periods are short of stock and the earlier ones have plenty, with one in doubt between.
        pivot, needed = end, cost - at_highest
        while pivot > start:
            step = lines[pivot, TAIL, span[FROM, pivot]] - lines[pivot, TAIL, span[TO, pivot]]
            if step > 0 and cell[BACKLOG, pivot] * step > needed:
                break
            needed -= cell[BACKLOG, pivot] * step
            pivot -= 1
        if span[FROM, pivot] == span[TO, pivot]:  # The sums were too close to tell apart, so any kink will do.
            k, before = span[FROM, pivot], cost
            after = before
            break
        k, beyond, tries = span[FROM, pivot], span[TO, pivot], tries + 1
        needed += cell[BACKLOG, pivot] * lines[pivot, TAIL, beyond]
        while beyond - k > 1 and tries <= _GUESSES:
            middle = (k + beyond) >> 1
            k, beyond = (middle, beyond) if cell[BACKLOG, pivot] * lines[pivot, TAIL, middle] > needed else (k, middle)
        k = (k + beyond - 1) >> 1
        level, before = lines[pivot, KINK, k] + work[TAKEN, pivot], settled
        for t in range(start, end + 1):
            if t == pivot:
                span[TRIED, t] = k
            else:
                stock = level - work[TAKEN, t]
                span[TRIED, t] = line_at(lines, t, span[FROM, t], span[TO, t], stock, np.bool_(False))
            before += cell[BACKLOG, t] * lines[t, TAIL, span[TRIED, t]]
        after = before - cell[BACKLOG, pivot] * (lines[pivot, TAIL, k] - lines[pivot, TAIL, k + 1])
        side, at_highest = (TO, before) if before <= cost else (FROM, at_highest)
        for t in range(start, end + 1):
            span[side, t] = span[TRIED, t]
        if after > cost:
            span[FROM, pivot] = k + 1
        elif before > cost:
            break

    terms = _take_lines(cell, lines, work, span, np.int64(FROM), first, last)
    if before > after:  # A mix of the two lines that meet at the kink is under the loss too.
        share = cell[BACKLOG, pivot] * (before - cost) / (before - after)
        work[CARRYING, pivot] -= before - cost
        terms -= share * (lines[pivot, HEIGHT, k + 1] - lines[pivot, HEIGHT, k])
    return level, terms
