"""Simulated annealing on the set-ups. A move adds, drops or shifts a lot, or the lots of a family or of a whole line.

The lots around each change are then sized anew. A move takes about a microsecond, whatever the size of the plant.
"""

from math import log

from goodstock.decomposition.jit import inner, kernel
from goodstock.decomposition.plant.schedule import (
    CHANGES,
    OVERTIME,
    REGULAR,
    UNLIMITED,
    Tables,
    arrivals,
    draw,
    make,
    relink,
    replan,
    restock,
    undo,
)
from goodstock.models.types import Floats, Ints

#: What happens to each route of a move, between its period and another.
_ADD, _DROP, _SHIFT, _SWAP, _RESIZE = range(5)


@inner
def _size_around(s: Tables, i: int, first: int, last: int, relieving: bool) -> float:
    """From the lot before the periods of arrival that have changed, up to the lot after them."""
    periods = s.state.shape[1]
    first, last = min(first, periods - 1), min(last, periods - 1)
    for _ in range(2 if draw(s) < 0.25 else 1):
        first = max(first - 1, 0)
        while first > 0 and arrivals(s, i, first) == 0:
            first -= 1
    for turn in range(2 if draw(s) < 0.25 else 1):
        last = min(last + turn, periods - 1)
        while last + 1 < periods and arrivals(s, i, last + 1) == 0:
            last += 1
    chance = draw(s)
    planned = REGULAR if chance < 0.7 or relieving else OVERTIME if chance < 0.9 else UNLIMITED
    allowed = max(planned, REGULAR if draw(s) < 0.15 else OVERTIME if draw(s) < 0.8 else UNLIMITED)
    if planned == REGULAR and draw(s) < 0.5:
        allowed = REGULAR
    return replan(s, i, first, last, planned, allowed, draw(s) < 0.7)


@inner
def _change(s: Tables, kind: int, k: int, t: int, to: int, other: int) -> tuple[bool, float]:
    """Whether the lot of route k in t could be changed so, and the rise in cost. It goes to route `to` in `other`."""
    here, there = s.state[k, t], s.state[to, other]
    if kind == _SWAP and here == 0:
        here, there, t, other = there, here, other, t
    if kind == _RESIZE or (kind == _SWAP and there > 0):
        return here > 0, 0.0
    if kind == _ADD:
        return here == 0 and s.lots[k, t].most > 0, make(s, k, t, s.lots[k, t].least) if here == 0 else 0.0
    if here == 0 or s.lots[k, t].forced or (kind != _DROP and s.lots[to, other].most == 0):
        return False, 0.0
    cost = make(s, k, t, 0.0)
    return True, cost if kind == _DROP else cost + make(s, to, other, max(there, s.lots[to, other].least))


@inner
def _relieve(s: Tables, home: int, t: int) -> float:
    """Where a line now runs over, another of its lots makes way."""
    line = s.groups[home]
    if line.resource < 0 or s.state[s.capacities[line.resource, t].row, t] <= s.capacities[line.resource, t].regular:
        return 0.0
    for _ in range(6):
        k = s.lists[line.first + int(draw(s) * (line.last - line.first))]
        if s.routes[k].active and s.state[k, t] > s.lots[k, t].least:
            return _size_around(s, s.routes[k].product, t + s.routes[k].lead_time, t + s.routes[k].lead_time, True)
    return 0.0


@inner
def _move(s: Tables, k: int, t: int, changed: Ints) -> float:
    route, periods, chance = s.routes[k], s.state.shape[1], draw(s)
    product, step = s.products[route.product], (1 if draw(s) < 0.8 else 2) * (1 if draw(s) < 0.5 else -1)
    other, to = min(max(t + step, 0), periods - 1), k
    first, last, share = -1, 0, 1.0
    if draw(s) < 0.15:
        group = s.groups[s.lists[route.first_group + int(draw(s) * (route.last_group - route.first_group))]]
        first, last = group.first, group.last
    if s.state[k, t] == 0:
        kind, share = _ADD if chance < 0.4 else _SWAP, 0.5 + draw(s)
        # Mostly a lot is worth adding only where its family runs.
        if first < 0 and route.family >= 0 and s.state[s.groups[route.family].row, t] == 0 and draw(s) < 0.8:
            return 0.0
        if kind == _SWAP and first < 0:  # It takes the place of the product's nearest lot on one side, on any route.
            kind, other, k = _SHIFT, t, product.first + int(draw(s) * (product.last - product.first))
            while 0 <= t + step // abs(step) < periods and s.state[k, t] == 0:
                t += step // abs(step)
        elif kind == _SWAP:
            share = 1.0
    else:
        kind = _DROP if chance < 0.25 else _RESIZE if chance < 0.4 else _SHIFT
        if first < 0 and kind == _RESIZE and draw(s) < 0.3:
            return relink(s, route.home, t)
        if first < 0 and kind == _SHIFT and product.last - product.first > 1 and draw(s) < 0.3:
            to = product.first + int(draw(s) * (product.last - product.first))
            other = t if draw(s) < 0.5 else other
    other = other if kind in (_SHIFT, _SWAP) else t
    if kind in (_SHIFT, _SWAP) and other == t and to == k:
        return 0.0

    cost, count = 0.0, 0
    for n in range(first, last):
        one = k if first < 0 else s.lists[n]
        if s.routes[one].active and count < len(changed) and (one == k or draw(s) < share):
            done, rise = _change(s, kind, one, t, to if first < 0 else one, other)
            changed[count], cost, count = one, cost + rise, count + done
    turn = int(draw(s) * count)
    for n in range(count):
        one = changed[(n + turn) % count]
        start, end = t + s.routes[one].lead_time, other + s.routes[to if first < 0 else one].lead_time
        cost += _size_around(s, s.routes[one].product, min(start, end), max(start, end), False)
    if count and draw(s) < 0.5:
        cost += _relieve(s, s.routes[to].home, other)
    return cost


@kernel
def anneal(s: Tables, runs: Floats, active: Ints, changed: Ints, moves: int, heat: float) -> float:
    """Take on the `runs`, and try so many moves of the `active` routes. Returns the rise in cost from the moves."""
    periods, total = s.state.shape[1], 0.0
    for k in range(len(runs)):
        for t in range(periods):
            make(s, k, t, runs[k, t])
    for i in range(len(s.products)):
        for t in range(periods):
            restock(s, i, t)
    for _ in range(moves):
        k, s.counters[CHANGES] = active[int(draw(s) * len(active))], 0
        rise = _move(s, k, int(draw(s) * periods), changed)
        if rise <= 0 or rise < -heat * s.products[s.routes[k].product].heat * log(draw(s)):
            total += rise
        else:
            undo(s)
    return total
