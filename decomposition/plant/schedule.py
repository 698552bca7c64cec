"""A schedule of lots whose cost is kept up to date as it changes, and whose changes can be undone.

These kernels only guide `annealing.py`, so they may simplify: limits are penalties, and each line saves the set-up that
is best between two periods. Whatever they propose is solved exactly afterwards. `outline.py` fills their tables.
"""

from typing import Any, NamedTuple

import numpy as np

from goodstock.decomposition.jit import inner
from goodstock.models.types import Floats, Ints


def _record(whole: str, real: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()], True)


#: `uses` and `groups` are ranges of `Tables.uses` and `Tables.lists`. `home` is the group of all that shares its line.
ROUTE = _record("product lead_time active family home first_use last_use first_group last_group", "")
LOT = _record("forced", "unit_cost setup_cost least most")
#: With `until` above 0, the resource is a stock that must last for so many periods.
USE = _record("resource until", "per_unit per_setup")
#: A term of one of the user's rules, each of which is a cell of `Tables.capacities`.
TERM = _record("resource column", "per_unit per_setup")
#: Routes that share a set-up. `link` is the row of the state for what their line carries over, if it does.
GROUP = _record("row resource first last link opening", "cost time")
PRODUCT = _record("row first last lost life first_store last_store", "waste_cost penalty heat")
STOCK = _record("", "demand firm receipts holding short low high safety fresh spread")
CAPACITY = _record("row", "regular most overtime_cost penalty")
#: The rows of a product's state, from its `row` on. A route's quantities are in the row of its own number.
LEVEL, ON_HAND, COST = range(3)
#: The places in `Tables.counters`.
CHANGES, SEED = range(2)
#: The loss is tabulated at so many points, over so many standard deviations on either side of 0.
POINTS, WIDTH = 33, 4.0
#: How much of a resource a lot may take.
REGULAR, OVERTIME, UNLIMITED = range(3)


class Tables(NamedTuple):
    routes: Any
    lots: Any
    uses: Any
    groups: Any
    lists: Ints
    products: Any
    stocks: Any
    losses: Floats
    capacities: Any
    terms: Any
    #: For each cell of the state, flat, where its `terms` begin.
    first_term: Ints
    #: [row, period]. The last row is room for `replan`.
    state: Floats
    #: The place and the former value of each change to the state since the last move that was accepted.
    journal: Floats
    counters: Ints


@inner
def draw(s: Tables) -> float:
    """Lehmer's generator, which needs no state outside the tables."""
    s.counters[SEED] = seed = s.counters[SEED] * 48271 % 2147483647
    return float(seed / 2147483647)


@inner
def _write(s: Tables, row: int, t: int, value: float) -> None:
    n = s.counters[CHANGES]
    s.journal[n, 0], s.journal[n, 1], s.journal[n, 2] = row, t, s.state[row, t]
    s.counters[CHANGES], s.state[row, t] = min(n + 1, len(s.journal) - 1), value


@inner
def undo(s: Tables) -> None:
    for n in range(s.counters[CHANGES] - 1, -1, -1):
        s.state[int(s.journal[n, 0]), int(s.journal[n, 1])] = s.journal[n, 2]


@inner
def _load(s: Tables, r: int, t: int, amount: float) -> float:
    """Like all that follow, it returns the rise in cost."""
    limit = s.capacities[r, t]
    before = s.state[limit.row, t]
    after = before + amount
    _write(s, limit.row, t, after)
    cost = limit.overtime_cost * (max(after, limit.regular) - max(before, limit.regular))
    return float(cost + limit.penalty * (max(after, limit.most) - max(before, limit.most)))


@inner
def _charge(s: Tables, row: int, t: int, more: float, setups: int) -> float:
    """What a change to a cell of the state does to the user's rules."""
    cell, cost = row * s.state.shape[1] + t, 0.0
    for n in range(s.first_term[cell], s.first_term[cell + 1]):
        term = s.terms[n]
        cost += _load(s, term.resource, term.column, term.per_unit * more + term.per_setup * setups)
    return cost


@inner
def _family(s: Tables, state: int) -> int:
    return int(-1 if state < 0 else state - len(s.routes) if state >= len(s.routes) else s.routes[state].family)


@inner
def _link(s: Tables, home: int, t: int, state: int) -> float:
    """Let a line carry this state into a period, in place of the one that it did."""
    line, cost, time = s.groups[home], 0.0, 0.0
    before = int(s.state[line.link, t]) - 1
    if before == state:
        return 0.0
    _write(s, line.link, t, state + 1.0)
    for sign in (1, -1):
        saved = before if sign > 0 else state
        g = _family(s, saved)
        if g >= 0:
            cost, time = cost + sign * s.groups[g].cost, time + sign * s.groups[g].time
        if 0 <= saved < len(s.routes):
            cost += sign * s.lots[saved, t].setup_cost
            time += sign * s.uses[s.routes[saved].first_use].per_setup
    return cost + _load(s, line.resource, t, time)


@inner
def _best_link(s: Tables, home: int, t: int, before: int, after: int) -> int:
    """What runs on both sides of the start of t, and need not be there at the other end of either period."""
    line, state = s.groups[home], s.state
    earlier, now = state[line.row, t - 1] if t else 0.0, state[line.row, t]
    first, last, opening = _family(s, before), _family(s, after), _family(s, line.opening)
    best, most, count = -1, 0.0, line.last - line.first
    n = int(draw(s) * count)
    for _ in range(count):
        n = n + 1 if n + 1 < count else 0
        k = s.lists[line.first + n]
        if state[k, t] == 0:
            continue
        saving, link = 0.0, -1
        g = s.routes[k].family
        if g >= 0:
            row = s.groups[g].row
            ran = state[row, t - 1] > 0 and (first != g or state[row, t - 1] == earlier) if t else opening == g
            if not ran or (last == g and state[row, t] < now):
                continue
            saving, link = s.groups[g].cost + 1e-6 * s.groups[g].time, len(s.routes) + g
        ran = state[k, t - 1] > 0 and (before != k or earlier == 1) if t else line.opening == k
        if ran and (after != k or now == 1):
            saving, link = saving + s.lots[k, t].setup_cost + 1e-6 * s.uses[s.routes[k].first_use].per_setup, k
        if saving > most:
            best, most = link, saving
    return best


@inner
def relink(s: Tables, home: int, t: int) -> float:
    """Choose anew what a line carries into a period, and out of it."""
    row, periods, cost = s.groups[home].link, s.state.shape[1], 0.0
    if row < 0:
        return 0.0
    before = int(s.state[row, t - 1]) - 1 if t else -1
    if t + 1 == periods:
        return _link(s, home, t, _best_link(s, home, t, before, -1))
    after, into, out = int(s.state[row, t + 2]) - 1 if t + 2 < periods else -1, -1, -1
    first = draw(s) < 0.5
    for turn in range(2):
        if (turn == 0) == first:
            into = _best_link(s, home, t, before, out)
        else:
            out = _best_link(s, home, t + 1, into, after)
    return cost + _link(s, home, t, into) + _link(s, home, t + 1, out)


@inner
def make(s: Tables, k: int, t: int, quantity: float) -> float:
    """Set a lot. The cost of its product's stock is left to `replan`."""
    before, route = s.state[k, t], s.routes[k]
    if quantity == before:
        return 0.0
    _write(s, k, t, quantity)
    more, setups = quantity - before, int(quantity > 0) - int(before > 0)
    cost = s.lots[k, t].unit_cost * more + s.lots[k, t].setup_cost * setups
    for n in range(route.first_use, route.last_use):
        use = s.uses[n]
        if use.until == 0 or t < use.until:
            cost += _load(s, use.resource, 0 if use.until else t, use.per_unit * more + use.per_setup * setups)
    if len(s.terms):
        cost += _charge(s, k, t, more, setups)
    if setups:
        for n in range(route.first_group, route.last_group):
            group = s.groups[s.lists[n]]
            running = s.state[group.row, t] + setups
            _write(s, group.row, t, running)
            if running == max(setups, 0):
                cost += setups * group.cost + (_load(s, group.resource, t, setups * group.time) if group.time else 0.0)
                cost += _charge(s, group.row, t, 0.0, setups)
        cost += relink(s, route.home, t)
    return float(cost)


@inner
def _room(s: Tables, k: int, t: int, allowed: int) -> float:
    """How large a lot that is there could be."""
    route, most = s.routes[k], s.lots[k, t].most
    for n in range(route.first_use, route.last_use if allowed != UNLIMITED else 0):
        use = s.uses[n]
        if use.per_unit > 0 and (use.until == 0 or t < use.until):
            at = 0 if use.until else t
            limit = s.capacities[use.resource, at]
            left = (limit.regular if allowed == REGULAR else limit.most) - s.state[limit.row, at]
            most = min(most, s.state[k, t] + left / use.per_unit)
    cell = k * s.state.shape[1] + t
    for n in range(s.first_term[cell], s.first_term[cell + 1] if allowed != UNLIMITED else 0):
        term = s.terms[n]
        if term.per_unit > 0:
            limit = s.capacities[term.resource, term.column]
            most = min(most, s.state[k, t] + (limit.most - s.state[limit.row, term.column]) / term.per_unit)
    return float(max(most, s.lots[k, t].least))


@inner
def arrivals(s: Tables, i: int, t: int) -> float:
    total = 0.0
    for k in range(s.products[i].first, s.products[i].last):
        if t >= s.routes[k].lead_time:
            total += s.state[k, t - s.routes[k].lead_time]
    return total


@inner
def restock(s: Tables, i: int, t: int) -> float:
    product, cell = s.products[i], s.stocks[i, t]
    opening = s.state[product.row + LEVEL, t - 1] if t else 0.0
    arriving = arrivals(s, i, t) + cell.receipts
    net = opening + arriving - cell.demand
    short = max(-net, 0.0)
    if abs(net) < WIDTH * cell.spread:
        place = (net / (WIDTH * cell.spread) + 1) * (POINTS - 1) / 2
        n = min(int(place), POINTS - 2)
        short = s.losses[i, t, n] + (place - n) * (s.losses[i, t, n + 1] - s.losses[i, t, n])
    waste = 0.0
    if product.life:
        fresh = cell.fresh
        for earlier in range(max(t + 2 - product.life, 0), t + 1):
            fresh += arrivals(s, i, earlier)
        waste = max(net + short - fresh, 0.0)
    on_hand = net + short - waste
    level = on_hand if product.lost else net - waste
    broken = max(cell.firm - max(opening, 0.0) - arriving, 0.0) + max(cell.low - net, 0.0) + max(level - cell.high, 0.0)
    cost = cell.holding * on_hand + cell.short * short + product.waste_cost * waste + product.penalty * broken
    rise = cost - s.state[product.row + COST, t]
    if rise != 0 or level != s.state[product.row + LEVEL, t]:
        if len(s.terms):
            rise += _charge(s, product.row + LEVEL, t, level - s.state[product.row + LEVEL, t], 0)
        _write(s, product.row + LEVEL, t, level)
        _write(s, product.row + COST, t, cost)
    for n in range(product.first_store, product.last_store):
        rise += _load(s, s.uses[n].resource, t, s.uses[n].per_unit * (on_hand - s.state[product.row + ON_HAND, t]))
    if product.last_store > product.first_store:
        _write(s, product.row + ON_HAND, t, on_hand)
    return float(rise)


@inner
def replan(s: Tables, i: int, first: int, last: int, planned: int, allowed: int, looks_ahead: bool) -> float:
    """Size the lots that arrive from `first` to `last`, as late as the `planned` capacity lets them be made.

    Going back in time gives the stock that is wanted after each period. Going forward, each lot then makes up that
    stock, as far as the `allowed` capacity goes. Unless it `looks_ahead`, later shortages stay as they are.
    """
    product, state, periods = s.products[i], s.state, s.state.shape[1]
    wanted, ahead, caution = state[-1], -np.inf, 1.4 * draw(s)
    for t in range(min(last + 6, periods - 1), first - 1, -1):
        cell = s.stocks[i, t]
        if t == last and not looks_ahead:
            ahead = min(ahead, state[product.row + LEVEL, t])
        wanted[t] = ahead = max(ahead, cell.low, caution * cell.safety)
        ahead += cell.demand - cell.receipts
        for k in range(product.first, product.last):
            made = t - s.routes[k].lead_time
            if made >= 0 and state[k, made] > 0:
                ahead -= state[k, made] if t > last else _room(s, k, made, planned)
    cost, count = 0.0, product.last - product.first
    turn = int(draw(s) * count) if count > 1 else 0
    for t in range(first, periods):
        opening, before = state[product.row + LEVEL, t - 1] if t else 0.0, state[product.row + LEVEL, t]
        if t <= last:
            needed = wanted[t] + s.stocks[i, t].demand - s.stocks[i, t].receipts - opening
            for n in range(count):
                k = product.first + (n + turn) % count if count > 1 else product.first
                made = t - s.routes[k].lead_time
                if made >= 0 and state[k, made] > 0:
                    lot = s.lots[k, made]
                    quantity = min(max(needed, lot.least), _room(s, k, made, allowed))
                    quantity = quantity if needed > 1e-6 * lot.least or lot.forced else 0.0
                    cost += make(s, k, made, quantity)
                    needed -= quantity
        cost += restock(s, i, t)
        if t >= last + product.life and abs(state[product.row + LEVEL, t] - before) < 1e-9 * abs(before) + 1e-12:
            break
    return cost
