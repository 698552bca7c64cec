"""The last check on a plan: no single set-up added, dropped or moved in the periods to be acted on gains.

A move is a row (product, period added, period dropped), with -1 for no period. Bounds rule out most moves, and the plan
is solved anew for each of the rest. `lots` and `mip` share this search, and each has its own bounds. It loads no Numba.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from goodstock.decomposition.best import BestSoFar
from goodstock.models.case import Case
from goodstock.models.components.lot_limits import allowed_lots
from goodstock.models.types import Floats, Ints, Mask


class Trials(Protocol):
    def solve(self, setups: Mask) -> None:
        """Offer the best plan with these set-ups to the search."""

    def bounds(self, setups: Mask, moves: Ints, fresh: bool) -> Floats:
        """On the profit after each move from the best plan's set-ups. If not `fresh`, only what the last solve adds."""


def open_setups(case: Case) -> Mask:
    """Those [route, period] that the case's own limits neither force nor rule out."""
    most, routes = allowed_lots(case), case.routes
    in_time = np.arange(case.shape[1]) + routes.lead_time[:, None] < case.shape[1]
    in_time[case.bom.route] = True  # A lot that comes too late may still use up components.
    forced = (case.min_production > 0) & (np.bincount(routes.product) == 1)[:, None]
    fits = (most > 0) & (most >= routes.min_lot * (1 - 1e-9)) & in_time
    return np.asarray(fits & case.setup_routes[:, None] & ~forced[routes.product])


def single_moves(setups: Mask, free: Mask, acted_on: int) -> Ints:
    """Those that touch one of the first periods. A set-up may move to or from any other period."""
    off, on = (np.pad(free & cells, ((0, 0), (1, 0)), constant_values=True) for cells in (~setups, setups))
    early = np.arange(-1, setups.shape[1]) < acted_on
    early[0] = False
    added, dropped = np.nonzero(early[:, None] | early)
    product, pair = np.nonzero(off[:, added] & on[:, dropped])
    return np.column_stack([product, added[pair] - 1, dropped[pair] - 1])


def after(setups: Mask, moves: Ints) -> Mask:
    moved = setups.copy()
    for column, value in ((1, True), (2, False)):
        some = moves[moves[:, column] >= 0]
        moved[some[:, 0], some[:, column]] = value
    return moved


def first_of_each_product(moves: Ints, among: Ints) -> Ints:
    return among[np.sort(np.unique(moves[among, 0], return_index=True)[1])]


def least_gain(best: BestSoFar, tolerance: float) -> float:
    """A move that gains no more is within the tolerance."""
    return 0.99 * tolerance * max(abs(best.profit), min(1.0, 1e-3 * best.case.scales.money))


def mend(best: BestSoFar, trials: Trials, free: Mask, tolerance: float, stopped: Callable[[], bool]) -> bool:
    """Make moves until a whole pass finds none that gains more than the tolerance. Returns whether it got that far."""

    def current() -> Mask:
        assert best.accounts is not None
        return best.accounts.plan.setups & best.case.setup_routes[:, None]

    def over() -> bool:
        return stopped() or best.closes_in_total(tolerance)

    while best.accounts is not None and not over():
        trials.solve(first := current())
        if (first != (setups := current())).any():  # Some were idle.
            continue
        moves = single_moves(setups, free, best.case.replan_every or 1)
        gains, together = trials.bounds(setups, moves, True) - best.profit, len(setups)
        stale = np.zeros(len(moves), bool)
        while (live := np.flatnonzero(gains > least_gain(best, tolerance))).size and not over():
            leaders = first_of_each_product(moves, live[np.argsort(-gains[live], kind="stable")])
            # A poor plan has many mends, so those of several products are tried at once for as long as that works.
            if stale[chosen := leaders[:together]].any():
                some = leaders[stale[leaders]]
                gains[some] = np.fmin(gains[some], trials.bounds(setups, moves[some], False) - best.profit)
                stale[some] = False
                continue
            trials.solve(after(setups, moves[chosen]))
            if (changed := (setups != current()).any(axis=1)).any():
                gains[changed[moves[:, 0]]], setups, together = -np.inf, current(), 2 * len(chosen)
                gains[chosen] = -np.inf
            elif len(chosen) > 1:
                together = len(chosen) // 2
            else:
                gains[chosen] = -np.inf
            stale[:] = True
        if (first == setups).all():
            break
    return not stopped()
