"""The bound: the linear relaxation, tightened in rounds by the rows that its optimum breaks.

No solver's word is taken for it. It is the value of the Lagrangian at the prices that the solver gives.
"""

from dataclasses import replace

import numpy as np
from highspy import HighsBasis
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram, solve_lp
from goodstock.decomposition.plant.cuts import LotCuts
from goodstock.decomposition.plant.first_order import FirstOrder, bound_at
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.models.types import Floats

#: Up to so many columns the simplex method is the quicker.
_MOST_FOR_SIMPLEX = 3_500
#: The steps of the first-order method in one round.
_STEPS = 300
#: A row that has had no price for so many rounds is dropped.
_IDLE = 3
#: The rounds end once the bound is within this share of the gap from the relaxation's value, and that stands still.
_SETTLED = 0.02
_MOST_ROUNDS = 150


class Relaxation:
    def __init__(self, best: Incumbent, exact: bool | None = None) -> None:
        """`exact` is whether to use the simplex method. Left out, the size decides."""
        self._best, self._program = best, best.program
        self._cuts = [LotCuts(best.program, lifted) for lifted in (False, True)[: 1 + int(best.case.advertised.any())]]
        #: The program with the rows that have been added, none of which cuts off a best plan.
        self.tightened: LinearProgram = replace(best.program.stated, high=best.program.stated.high.copy())
        # A rule may call for lots beyond what the program allows for, so no bound may rest on the rules.
        self.tightened.high[best.program.rule_rows] = np.inf
        self._idle, self._values = np.zeros(0, int), [np.inf] * 3
        exact = len(self.tightened.objective) <= _MOST_FOR_SIMPLEX if exact is None else exact
        self._first_order = None if exact else FirstOrder(self.tightened)
        self._basis: HighsBasis | None = None
        self.settled = False

    def tighten(self) -> None:
        """One round."""
        best, program, linear = self._best, self._program, self.tightened
        if (rough := self._first_order) is not None:
            rough.run(linear, _STEPS, lambda: best.watch.expired)
            point, prices = rough.point, rough.prices
        elif (found := solve_lp(linear, best.watch, self._basis)) is not None:
            point, prices, self._basis = found
        else:
            self.settled = True
            return
        bound = program.profit(bound_at(linear, prices, program.reach))
        value = program.profit(linear.objective @ point)
        best.advance(bound)
        slight = max(_SETTLED * (bound - best.profit) if best.accounts else 1e-4 * abs(bound), 0.1 * best.least_gain)
        self.settled = max(abs(bound - value), self._values[-3] - value) <= slight or len(self._values) > _MOST_ROUNDS
        self._values.append(value)

        stated = len(program.stated.low)
        self._idle = np.where(prices[stated:] == 0, self._idle + 1, 0)
        if rough is not None or self.settled:
            kept = np.append(np.ones(stated, bool), self._idle < _IDLE)
            self.tightened, self._idle, self._basis = _only(linear, kept), self._idle[kept[stated:]], None
            prices = prices[kept]
        if not self.settled:
            added = sum(self.add(*cuts.broken_by(point)) for cuts in self._cuts) + self.add(
                *program.tangents(point, 1e-4)
            )
            self.settled = rough is None and not added
        if rough is not None:
            rough.prices = prices

    def add(self, rows: sparse.csr_array, low: Floats) -> int:
        """Rows in the case's units. Returns how many they are."""
        self.tightened = self._program.with_rows(self.tightened, rows, low)
        self._idle = np.append(self._idle, np.zeros(len(low), int))
        return len(low)


def _only(program: LinearProgram, rows: np.ndarray) -> LinearProgram:
    limits = program.low[rows], program.high[rows], program.lower, program.upper
    return LinearProgram(program.objective, program.matrix[rows], *limits, program.integers)
