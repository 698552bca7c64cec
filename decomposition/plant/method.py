"""Anneal a first plan, and bound it. Then alternate longer annealing, fix-and-optimise and, if it is small, branching.

The work is counted and not timed, so that a run that no time limit cuts short repeats.
"""

from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from goodstock.decomposition.plant.changes import mend
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.neighbourhoods import Neighbourhoods
from goodstock.decomposition.plant.program import Program
from goodstock.decomposition.plant.relaxation import Relaxation
from goodstock.decomposition.plant.rules import NO_RULES, Rules
from goodstock.decomposition.solution import Clock
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.types import Floats

if TYPE_CHECKING:
    from goodstock.decomposition.plant.outline import Outline

#: Up to so many set-ups, HiGHS ends its search sooner than the kernels of annealing would load.
FEW_SETUPS = 64
#: Up to so many, it may still close the gap.
_MOST_TO_BRANCH = 1_000
#: The moves for each set-up in the first run of annealing. Each later turn has twice as many as the last.
FIRST_EFFORT = 100
#: On a small plant the later runs start from so many moves in all.
_FEWEST_MOVES = 250_000
#: A run that starts from the best plan starts at this temperature.
_WARM = 0.15
#: The first turn of fix-and-optimise ends after so many parts in a row that gain nothing.
_PATIENCE = 4
#: The nodes in the first turn at branching.
_NODES = 200


class Search:
    """`start`, and then `improve`. `best` holds the result."""

    def __init__(self, case: Case, tolerance: float, watch: Clock, rules: Rules = NO_RULES) -> None:
        """The plans keep the `rules`, and the bound is that of the plant without them."""
        self.best = Incumbent(Program(case, rules), tolerance, watch)
        self._setups, self._runs = int(case.setup_routes.sum()) * case.shape[1], 0
        self.anneals = self._setups > FEW_SETUPS
        #: Whether only campaigns tie the products together, so that branch and price goes first.
        self.by_product = self.anneals and bool(case.campaigns) and not case.is_plant
        #: Those that a move of annealing took, for each set-up.
        self._seconds = 0.0

    @cached_property
    def _outline(self) -> "Outline":
        from goodstock.decomposition.plant.outline import Outline  # Loads Numba.

        return Outline(self.best.program)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.best)

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self.best, self._relaxation)

    def offer(self, plan: Plan) -> None:
        """A plan from elsewhere, which may break limits."""
        accounts = evaluate_plan(self.best.case, plan)
        self.best.offer_plan(accounts)
        self.best.offer(self.best.program.setups_of(accounts))

    def start(self, effort: float = FIRST_EFFORT) -> None:
        """A first plan, which is nearly always a good one. On a plant with few set-ups it is mostly the best."""
        best = self.best
        if self.by_product:
            from goodstock.decomposition.plant import by_product  # Loads Numba.

            by_product.start(best)
        if self.anneals and not (self.by_product and best.accounts):
            self._anneal(effort, first=True)
            if best.preferred is not None and not best.preferred.where[best.case.setup_routes].all():
                self._anneal(effort, first=True, keeping=True)
        loose = best.held.solve(None) if best.accounts is None else None
        if loose is not None and not best.program.keeps_limits(loose.point):
            best.hopeless = True
            return
        if not self.anneals:
            self.bound()
            if not best.done:
                self._neighbourhoods.search_whole(_NODES)
        if best.accounts is None and loose is not None:  # A poor plan is better than none.
            best.offer_runs(best.program.lots(loose.point))

    def improve(self, turns: float = inf) -> None:
        """Until the gap is closed, nothing is left to try, or the watch expires."""
        best, turn = self.best, 0
        self.bound()
        best.restart_curves()
        while not best.done and turn < turns:
            turn += 1
            if self.anneals:
                effort = max(2 * FIRST_EFFORT, _FEWEST_MOVES / self._setups) * 2.0 ** min(turn - 1, 7)
                for first in (True, False):
                    if not best.done:
                        self._anneal(effort, first)
                self._search_parts(_PATIENCE * turn * (1 if self._setups > _MOST_TO_BRANCH else 3))
                best.restart_curves()
            branch = self._setups <= _MOST_TO_BRANCH or (best.accounts is None and turn > 1)
            if branch and not best.done and not self._neighbourhoods.search_whole(_NODES * 5 ** min(turn - 1, 9)):
                break

    def mend(self) -> None:
        """The check of single changes."""
        if self.by_product and not len(self.best.program.rules.high):
            from goodstock.decomposition.plant import by_product  # Loads Numba.

            by_product.alternate(self.best, checking=True)
        else:
            mend(self.best)

    def return_to_preferred(self) -> None:
        """A start's set-ups may do as well as the best plan's, beside those that this has in the other cells."""
        best = self.best
        if best.preferred is not None and best.accounts is not None and not best.watch.interrupted:
            best.offer_setups(best.preferred.over(best.accounts.plan.setups), best.accounts.plan.runs)

    def capacity_prices(self) -> Floats | None:
        """[resource, period], with the best plan's set-ups held."""
        program, vertex = self.best.program, self.best.vertex
        if vertex is None or self.best.accounts is None:
            return None
        return program.capacity_prices(vertex.duals)

    def bound(self) -> None:
        while not (self._relaxation.settled or self.best.done):
            self._relaxation.tighten()

    def _anneal(self, effort: float, first: bool, keeping: bool = False) -> None:
        """From nothing if it is the `first`, and else from the best plan. It may be `keeping` a start's set-ups."""
        best, watch, began = self.best, self.best.watch, self.best.watch.seconds
        if self._runs > 1 and watch.steps_left is None:  # A run that the clock cuts short is wasted.
            effort = min(effort, 0.7 * watch.seconds_left / self._seconds)
        if (prices := self.capacity_prices()) is not None:
            self._outline.prices = prices.mean(axis=1)
        if best.accounts is not None and best.case.campaigns:
            self._outline.demand = np.maximum(best.accounts.demand - best.case.firm_orders, 0)
        if first or best.accounts is None:
            runs = self._outline.annealed(effort, self._runs, best.advance, held=best.preferred if keeping else None)
        else:
            runs = self._outline.annealed(effort, self._runs, best.advance, best.accounts.plan.runs, _WARM)
        self._runs, self._seconds = self._runs + 1, (watch.seconds - began) / max(effort, 1) + 1e-12
        if not best.offer_runs(runs) and len(best.case.bom):
            # Where components are scarce, it may take every one of the set-ups that the level above counted on.
            best.offer_runs(self._outline.lot_for_lot(runs))

    def _search_parts(self, patience: int) -> None:
        best, idle = self.best, 0
        while idle < patience and best.vertex is not None and not best.done:
            before = best.vertex.profit
            self._neighbourhoods.search_part()
            idle = 0 if best.vertex.profit > before + 0.1 * best.least_gain else idle + 1
