"""Price the whole case, round the mix, and then take turns at improving the plan and at branching."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from goodstock.decomposition.interior.team import cores
from goodstock.decomposition.lots.incumbent import Clock, Incumbent
from goodstock.decomposition.lots.paths import FREE
from goodstock.decomposition.lots.pricing import Pricing
from goodstock.decomposition.lots.relaxation import Node, Relaxation
from goodstock.decomposition.lots.rounding import dive, rounded
from goodstock.decomposition.lots.tree import Experience, Tree
from goodstock.models.case import Case
from goodstock.models.types import Ints

#: The first plan comes from prices that are only this near the best.
_ROUGH = 3e-4
#: Rounds of pricing for one part of the plan, and for a turn at the whole tree.
_PART_ROUNDS, _TURN_ROUNDS = 150, 300


@contextmanager
def lot_search(case: Case, tolerance: float, watch: Clock) -> Iterator["Search"]:
    with ThreadPoolExecutor(cores()) as pool, np.errstate(all="ignore"):
        yield Search(Relaxation(Pricing(case, pool, watch), Incumbent(case, tolerance, watch)))


class Search:
    """`start`, then `improve` for as long as is wanted. `best` holds the result."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.best, self._relaxation, self._case = relaxation.best, relaxation, relaxation.best.case
        self._precision = float(np.clip(self.best.tolerance / 5, 1e-9, _ROUGH))
        self._experience, self._rng = Experience(self._case.shape), np.random.default_rng(0)
        self._root = relaxation.root()
        self._tree: Tree | None = None
        #: The node behind the best plan, and how many set-ups to undo at a time.
        self._found: Node | None = None
        self._part = 60.0

    def start(self) -> None:
        """The Lagrangian bound, and plans by rounding and by diving."""
        best, relaxation = self.best, self._relaxation
        for precision in dict.fromkeys([_ROUGH, self._precision]):
            self._root = relaxation.solve(self._root, precision, whole=True)
            if self._root.weights.any() and not best.closed:
                best.offer(rounded(self._case, self._root))
            if best.done:
                return
        self._found = dive(relaxation, self._root, self._precision, self._rng)

    def improve(self, leave: float = 0.0) -> bool:
        """Until only so many seconds are left. Returns whether there is more to try."""
        best, idle = self.best, 0
        best.leave = leave
        tree = self._tree = self._tree or Tree(self._relaxation, self._root, self._precision, self._experience)
        while not (best.done or tree.exhausted):
            bound, profit = best.bound, best.profit
            tree.search(_TURN_ROUNDS * (1 + idle), 8, whole=True)
            self._found = tree.found if best.profit > profit and tree.found else self._found
            by_branching, profit = bound - best.bound, best.profit
            for _ in range(4):
                if best.accounts is not None and not (best.done or tree.exhausted):
                    self._search_part()
            # Each gets more of the time while it does more for the gap.
            idle = min(idle + 1, 10) if by_branching / (1 + idle) > best.profit - profit else 0
        best.tighten(max(tree.bound, best.profit))
        return not tree.exhausted

    def _undone(self) -> Ints:
        """The best plan's set-ups, but for some products over some periods."""
        assert self.best.accounts is not None
        decided, rng = self._root.state, self._rng
        state = np.where(decided == FREE, self.best.accounts.plan.setups, decided).astype(np.int8)
        lumpy, periods = np.flatnonzero((decided == FREE).any(axis=1)), self._case.shape[1]
        length = int(np.clip(rng.choice([4, 7, 12, periods]), min(self._part / len(lumpy), periods), periods))
        start = int(np.clip(rng.integers(-length // 2, periods - length // 2), 0, periods - length))
        window = slice(start, start + length)
        # A product whose set-ups differ from the mix's is the likelier to gain.
        apart = np.abs(self._root.setups - state)[lumpy, window].sum(axis=1) + 0.2
        count = int(np.clip(self._part / length, min(2, len(lumpy)), len(lumpy)))
        chosen = rng.choice(lumpy, count, replace=False, p=apart / apart.sum())
        state[chosen, window] = decided[chosen, window]
        return state

    def _search_part(self) -> None:
        best, relaxation, profit = self.best, self._relaxation, self.best.profit
        near = replace(self._found or self._root, bound=best.bound)
        node = relaxation.solve(near.deciding(self._undone()), self._precision)
        tree = Tree(relaxation, node, self._precision, self._experience)
        tree.search(_PART_ROUNDS, 1)
        self._part = float(np.clip(self._part * (1.1 if tree.exhausted else 0.9), 8, self._case.unit_cost.size))
        if best.profit > profit:
            self._found = tree.found
