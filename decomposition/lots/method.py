"""Solve the root node and round its solution. Then alternate branching, diving and a neighbourhood search."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from goodstock.decomposition.interior.team import threads
from goodstock.decomposition.jit import interpreted_if
from goodstock.decomposition.lots.first_plan import just_in_time, rota
from goodstock.decomposition.lots.incumbent import Incumbent
from goodstock.decomposition.lots.local import search_nearby
from goodstock.decomposition.lots.moves import Trials, mend
from goodstock.decomposition.lots.plans import FORCED, FREE, PRODUCTION
from goodstock.decomposition.lots.pricing import Pricing
from goodstock.decomposition.lots.relaxation import Relaxation
from goodstock.decomposition.lots.rounding import dive, rounded
from goodstock.decomposition.lots.ruled import Extended, RuledIncumbent
from goodstock.decomposition.lots.ruled_trials import RuledTrials
from goodstock.decomposition.lots.tree import Tree
from goodstock.decomposition.lots.trials import PricedTrials
from goodstock.decomposition.solution import Clock
from goodstock.models.accounts import evaluate_plan
from goodstock.models.case import Case
from goodstock.models.feasibility import is_feasible

#: The first plan comes from a root solved only to this precision, or for only so many rounds of pricing.
_ROUGH, _FIRST_ROUNDS, _LATER_ROUNDS = 3e-4, 30, 1000
#: A turn at branching lasts this many rounds of pricing.
_TURN = 100
#: The ways to narrow the gap, and the least share of the effort that each gets.
_BRANCH, _DIVE, _NEARBY = range(3)
_LEAST_SHARES = np.array([0.15, 0.05, 0.1])
#: After each of a way's turns, its past gains and costs are discounted by this factor.
_MEMORY = 0.9
#: Up to this many product-periods, plain Python mostly solves a case sooner than the kernels compile.
_MOST_INTERPRETED = 60
#: A rounded plan that is further than this from the bound calls for a search among the lots that no rule can forbid.
_POOR = 0.05


@contextmanager
def lot_search(case: Case, tolerance: float, watch: Clock, extended: Extended | None = None) -> Iterator["Search"]:
    with interpreted_if(case.unit_cost.size <= _MOST_INTERPRETED), threads() as pool, np.errstate(all="ignore"):
        if extended is None:
            yield Search(Relaxation(Pricing(case, pool, watch), Incumbent(case, tolerance, watch)))
            return
        case = extended.searched(case)
        pricing = Pricing(case, pool, watch, extended.extension)
        yield Search(Relaxation(pricing, RuledIncumbent(case, tolerance, watch, extended)))


class Search:
    """`start`, and then `improve` for as long as is wanted. `best` holds the result."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.best, self._relaxation, self._rng = relaxation.best, relaxation, np.random.default_rng(0)
        self._precision = float(np.clip(self.best.tolerance / 5, 1e-9, _ROUGH))
        self._root = relaxation.root()
        self._tree: Tree | None = None
        #: The set-ups of the last plan that no single move was found to improve.
        self._mended = b""

    def start(self, leave: float = 0.0) -> None:
        """The Lagrangian bound, and plans by rounding and by diving. It stops when only so many seconds are left."""
        best, relaxation = self.best, self._relaxation
        best.leave = leave
        for precision, rounds in ((_ROUGH, _FIRST_ROUNDS), (self._precision, _LATER_ROUNDS)):
            self._root = relaxation.solve(self._root, precision, whole=True, rounds=rounds)
            if self._root.weights.any() and rounds == _FIRST_ROUNDS:
                self._complete_preferred()
            if self._root.weights.any() and not best.closed:
                best.offer(rounded(best.case, self._root))
            if rounds == _FIRST_ROUNDS and not (best.done or best.closes_in_total(_POOR)):
                self._try_safe_lots()
            if best.accounts is None and best.expired:
                self._settle_for_any_plan()
            if best.done:
                return
        relaxation.learn_cycles(self._root)
        dive(relaxation, self._root, self._precision, self._rng)
        if best.accounts is None:
            self._settle_for_any_plan()

    def _try_safe_lots(self) -> None:
        """A mixture of plans can keep a rule such as a ramp that each of them breaks, and is then no guide to rounding.

        The plain case with lots too small to break it gives better set-ups.
        """
        best, pricing, plans = self.best, self._relaxation.pricing, self._root.plans.take(self._root.weights > 1e-9)
        safe = np.maximum(pricing.rules.safe_lots, np.maximum(best.case.min_lot, best.case.min_production))
        if not (plans.rows[:, PRODUCTION] > safe[plans.product]).any():
            return
        case = best.case._derive(max_production=np.minimum(best.case.max_production, safe))
        plain = Search(Relaxation(Pricing(case, pricing.pool, best.watch), Incumbent(case, _POOR / 5, best.watch)))
        plain.start(best.leave)
        if plain.best.accounts is not None:
            best.offer(plain.best.accounts.plan.setups)

    def _settle_for_any_plan(self) -> None:
        """A poor plan is better than none."""
        best = self.best
        if (production := best.without_setups()) is not None:
            best.offer(rota(best.case, production))
        if best.accounts is None and is_feasible(
            best.case, accounts := evaluate_plan(best.case, just_in_time(best.case))
        ):
            best.offer(accounts.plan.setups)
        if best.accounts is None and best.watch.expired:
            best.offer(self._root.state == FORCED)

    def mend(self) -> None:
        """Until no single move gains more than the tolerance, or the watch expires."""
        best, pricing = self.best, self._relaxation.pricing
        if best.accounts is None or best.accounts.plan.setups.tobytes() == self._mended:
            return
        trials: Trials = PricedTrials(pricing, best)
        if isinstance(best, RuledIncumbent):
            trials = RuledTrials(self._relaxation, best, self._root, self._precision)
        if mend(best, trials, pricing.decided == FREE, best.tolerance, lambda: best.watch.expired):
            self._mended = best.accounts.plan.setups.tobytes()

    def _complete_preferred(self) -> None:
        """Where a start's set-ups cover only some cells, look for the best in the others."""
        best, root = self.best, self._root
        preferred, free = best.preferred, root.state == FREE
        if preferred is None or not (free & ~preferred.where).any():
            return
        best.offer(preferred.over(rounded(best.case, root)))
        state = np.where(free & preferred.where, preferred.setups, root.state).astype(root.state.dtype)
        node = self._relaxation.solve(replace(root, heuristic=True).deciding(state), self._precision)
        dive(self._relaxation, node, self._precision, self._rng)

    def improve(self, leave: float = 0.0) -> bool:
        """Until only so many seconds are left. Returns whether there is more to try."""
        best, relaxation = self.best, self._relaxation
        best.leave = leave
        tree = self._tree = self._tree or Tree(relaxation, self._root, self._precision)
        # Effort is shared by recent progress on the gap. It is counted in rounds and not seconds, so that runs repeat.
        spent, gained, credit = np.ones(3), np.zeros(3), np.zeros(3)
        self._return_to_preferred()
        while not (best.done or tree.exhausted):
            bound, profit, rounds = best.bound, best.profit, relaxation.rounds
            able = np.array([not tree.full, True, best.accounts is not None])
            way = int(np.argmax(np.where(able, credit, -np.inf)))
            self._take_turn(way, tree)
            self._return_to_preferred()
            rounds, gain = relaxation.rounds - rounds + 1, bound - best.bound + best.profit - profit
            spent[way] = _MEMORY * spent[way] + rounds
            gained[way] = _MEMORY * gained[way] + (gain if np.isfinite(gain) else 0)
            rates = gained / spent + 1e-300
            shares = able * (_LEAST_SHARES + (1 - _LEAST_SHARES.sum()) * rates / rates.sum())
            credit += rounds * shares / shares.sum()
            credit[way] -= rounds
        best.tighten(max(tree.bound, best.profit))
        return not tree.exhausted

    def _return_to_preferred(self) -> None:
        """A start's set-ups may do as well as the best plan's, beside those that this has in the other cells."""
        best = self.best
        if best.preferred is not None and best.accounts is not None and not best.watch.expired:
            best.offer(best.preferred.over(best.accounts.plan.setups))

    def _take_turn(self, way: int, tree: Tree) -> None:
        if way == _BRANCH:
            tree.search(_TURN)
        elif way == _DIVE or self.best.accounts is None:
            dive(self._relaxation, tree.leader, self._precision, self._rng)
        else:
            search_nearby(self._relaxation, self._root, self.best.accounts.plan.setups, self._precision, self._rng)
