"""Simulated annealing on the set-ups of a case with certain demand, no backlog and no limits on lots.

A choice of set-ups is valued by a greedy plan, which is a thousand times quicker than its linear program. From the last
period back, each lot covers all that is needed until the next, and what overloads a period is put back to earlier lots.
An overload that remains is charged for, so that the search can pass through choices that have no plan.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from goodstock.decomposition.jit import kernel
from goodstock.models.types import Floats, Ints, Mask

#: The states of a cell. A lot that `_YIELDS` is the first to be put back, whatever that costs.
_OFF, _ON, _YIELDS = range(3)
#: The first and last temperature, as shares of the mean cost of a set-up.
_HOT, _COLD = 0.22, 0.05
#: The limits on the charge for an overload, in mean costs of a set-up for each mean load of a product in a period.
_LEAST_CHARGE, _MOST_CHARGE = 0.5, 10.0
#: So many changes are tried at each temperature, between two looks at the clock.
_STAGE = 2000
#: What follows the quantities that are still to be made, in a period's row of a greedy plan.
_COST, _OVERLOAD = -2, -1
#: As `jit.inner`, but inlined. These functions are so short that a call would cost more than their work.
_inlined = register_jitable(_nrt=False, forceinline=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})


class LotSizing(NamedTuple):
    """The first three are [period, product], by the period of making. Loads are in shares of a typical capacity."""

    need: Floats
    #: With the cost of holding the unit to the end.
    unit_cost: Floats
    setup_cost: Floats
    #: These two are [resource, product].
    capacity_use: Floats
    setup_time: Floats
    #: [resource, period]
    capacity: Floats


@_inlined
def _cheapest_to_put_back(data: LotSizing, state: Ints, lots: Floats, t: int, resource: int) -> int:
    chosen, least = -1, np.inf
    for i in range(len(lots)):
        if lots[i] > 0 and data.capacity_use[resource, i] > 0:
            before = t - 1
            while before >= 0 and state[before, i] == _OFF:
                before -= 1
            if before >= 0:
                cost = (data.unit_cost[before, i] - data.unit_cost[t, i]) / data.capacity_use[resource, i]
                cost *= 1e-3 if state[t, i] == _YIELDS else 1.0
                if cost < least:
                    chosen, least = i, cost
    return chosen


@_inlined
def _plan_period(data: LotSizing, state: Ints, t: int, later: Floats, row: Floats, lots: Floats) -> None:
    """Fill in a period's `row` of the greedy plan, from that of the period after it."""
    cost = overload = 0.0
    for i in range(len(lots)):
        due = later[i] + data.need[t, i]
        lots[i] = due if state[t, i] != _OFF else 0.0
        row[i] = due - lots[i]
        cost += data.setup_cost[t, i] * (state[t, i] != _OFF) + data.unit_cost[t, i] * lots[i]
    for r in range(len(data.capacity)):
        over = -data.capacity[r, t]
        for i in range(len(lots)):
            over += data.setup_time[r, i] * (state[t, i] != _OFF) + data.capacity_use[r, i] * lots[i]
        while over > 1e-12:
            i = _cheapest_to_put_back(data, state, lots, t, r)
            if i < 0:
                overload += over
                break
            moved = min(lots[i], over / data.capacity_use[r, i])
            lots[i], row[i] = lots[i] - moved, row[i] + moved
            cost, over = cost - data.unit_cost[t, i] * moved, over - data.capacity_use[r, i] * moved
    if t == 0:  # A need that comes before the first lot counts as a whole period's overload, and is still paid for.
        for i in range(len(lots)):
            cost, overload = cost + data.unit_cost[0, i] * row[i], overload + (row[i] > 0)
    row[_COST], row[_OVERLOAD] = cost, overload


@_inlined
def _next_setup(state: Ints, t: int, i: int, step: int) -> int:
    """The period of a product's next set-up in one direction, or the last period in that direction."""
    while 0 <= t + step < len(state):
        t += step
        if state[t, i] != _OFF:
            break
    return t


@_inlined
def _propose(state: Ints, draws: Floats, changes: Ints) -> int:
    """Write a random change as rows of (period, product, state), and count them."""
    periods, products = state.shape
    kind, i, t = draws[0], int(draws[1] * products), int(draws[2] * periods)
    side, other = 1 if draws[3] < 0.5 else -1, 1 if draws[4] < 0.5 else -1
    if kind >= 0.15 and state[t, i] == _OFF:
        t = _next_setup(state, t, i, other * side)
    changes[0, 0], changes[0, 1], changes[0, 2] = t, i, _ON if state[t, i] == _OFF else _OFF
    if kind < 0.15 or state[t, i] == _OFF:  # Add or drop a set-up.
        return 1
    if kind < 0.22:  # Change which lot is put back.
        changes[0, 2] = _ON + _YIELDS - state[t, i]
        return 1
    to = t + side * (1 if draws[5] < 0.8 else 2)  # Move a set-up, perhaps with one of the changes below.
    if not 0 <= to < periods:
        return 1
    changes[1, 0], changes[1, 1], changes[1, 2] = to, i, state[t, i]
    if kind < 0.55:  # Move another product's the opposite way.
        for k in range(products):
            j = (int(draws[6] * products) + k) % products
            if j != i and state[to, j] != _OFF:
                changes[2, 0], changes[2, 1], changes[2, 2] = to, j, _OFF
                changes[3, 0], changes[3, 1], changes[3, 2] = t, j, state[to, j]
                return 4
    elif kind < 0.75:  # Drop or move the product's next one.
        near = _next_setup(state, max(t, to) if other > 0 else min(t, to), i, other)
        changes[2, 0], changes[2, 1], changes[2, 2] = near, i, _OFF
        changes[3, 0], changes[3, 1], changes[3, 2] = near + (1 if draws[6] < 0.5 else -1), i, _ON
        return 4 if kind >= 0.62 and 0 <= changes[3, 0] < periods else 3
    elif kind < 0.82:  # Add one nearby.
        changes[2, 0], changes[2, 1], changes[2, 2] = t + int(7 * draws[6]) - 3, i, _ON
        return 3 if 0 <= changes[2, 0] < periods else 2
    return 2


@_inlined
def _try_changes(
    data: LotSizing,
    free: Mask,
    draws: Floats,
    temperature: float,
    charge: float,
    state: Ints,
    best: Ints,
    least: float,
    plans: Floats,
    lots: Floats,
    changes: Ints,
) -> tuple[float, float]:
    """Try a change for each row of `draws`. Returns the `least` cost with no overload, and the overload at the end."""
    (periods, products), plan, trial = state.shape, plans[0], plans[1]
    cost = overload = 0.0
    for t in range(periods - 1, -1, -1):
        _plan_period(data, state, t, plan[t + 1], plan[t], lots)
        cost, overload = cost + plan[t, _COST], overload + plan[t, _OVERLOAD]
    for draw in draws:
        count, first, last = _propose(state, draw, changes), periods, 0
        for k in range(count):
            t, i = changes[k, 0], changes[k, 1]
            if free[t, i]:
                state[t, i], changes[k, 2] = changes[k, 2], state[t, i]
            first, last = min(first, t), max(last, _next_setup(state, t, i, 1))
        # Only the periods from the next lots back are planned again, until as much is left to make as before.
        t, dearer, heavier, same = last + 1, 0.0, 0.0, False
        while t > 0 and not same:
            t -= 1
            _plan_period(data, state, t, plan[t + 1] if t == last else trial[t + 1], trial[t], lots)
            dearer += trial[t, _COST] - plan[t, _COST]
            heavier += trial[t, _OVERLOAD] - plan[t, _OVERLOAD]
            same = t <= first
            for i in range(products if same else 0):
                same &= trial[t, i] == plan[t, i]
        if dearer + charge * heavier >= -temperature * np.log(1 - draw[7]):
            for k in range(count - 1, -1, -1):
                if free[changes[k, 0], changes[k, 1]]:
                    state[changes[k, 0], changes[k, 1]] = changes[k, 2]
            continue
        for u in range(t, last + 1):
            for i in range(plan.shape[1]):
                plan[u, i] = trial[u, i]
        cost, overload = cost + dearer, overload + heavier
        if overload < 1e-10 and cost < least:
            least = cost
            for u in range(periods):
                for i in range(products):
                    best[u, i] = state[u, i]
    return least, overload


@kernel
def _stage(*arguments: Any) -> tuple[float, float]:
    """Only a kernel counts references to arrays, which would double the time, so the work is done outside this."""
    return _try_changes(*arguments)  # type: ignore[no-any-return]


def anneal(
    data: LotSizing, start: Mask, free: Mask, tries: float, rng: np.random.Generator, time_used: Callable[[], float]
) -> Mask | None:
    """The best set-ups that had a greedy plan, if any did. Masks are [product, period]. Only `free` cells change.

    `time_used` is a share of the time allowed. If that is too short for all the `tries`, it sets the pace of cooling.
    """
    state, free = np.ascontiguousarray(start.T, np.int8), np.ascontiguousarray(free.T)
    (periods, products), best, least = state.shape, state.copy(), np.inf
    work = np.zeros((2, periods + 1, products + 2)), np.zeros(products), np.zeros((4, 3), np.int64)
    load = max(float((data.capacity_use * data.need.mean(axis=0)).max(axis=0).mean()), 1e-6)
    # Where set-ups take only time, holding a period's need for a period gives the scale.
    holding = np.abs(np.diff(data.unit_cost, axis=0) * data.need[1:]).mean()
    money, charge = max(float(data.setup_cost[free].mean()), float(holding)), _MOST_CHARGE
    for tried in np.arange(0, tries, _STAGE):
        if (progress := max(tried / tries, time_used())) >= 1:
            break
        heat, draws = _HOT * (_COLD / _HOT) ** progress, rng.random((_STAGE, 8))
        least, overload = _stage(data, free, draws, heat * money, charge * money / load, state, best, least, *work)
        charge = min(max(charge * (1.04 if overload > 1e-10 else 0.96), _LEAST_CHARGE), _MOST_CHARGE)
    return np.asarray(best.T != _OFF) if least < np.inf else None
