"""How far multipliers can move from a known point and still prove the plan optimal, by linear programming."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.watch import Watch

_MOST_SECONDS = 3.0
#: No multiplier moves by more than this many times its natural size, which keeps an unbounded direction finite.
_FARTHEST = 1e6


def room(now: Floats, least: Floats | float, most: Floats | float) -> tuple[Floats, Floats]:
    """How far something may fall and rise. What rounding has put outside its range may stay there."""
    fixed = least == most
    fall, rise = np.minimum(least - now, 0), np.maximum(most - now, 0)
    return np.where(fixed, 0, fall).ravel(), np.where(fixed, 0, rise).ravel()


class Moves:
    """The polyhedron low <= matrix @ move <= high. Only `free` multipliers move, and `size` is natural for each."""

    def __init__(self, matrix: sparse.csr_array, low: Floats, high: Floats, free: Mask, size: Floats) -> None:
        equations = (matrix[low == high] != 0).astype(float)
        # An equation with one free multiplier left ties that one down too.
        while (last := equations @ free == 1).any():
            free = free & (equations.T @ last == 0)
        matrix = sparse.csr_array(matrix[:, free] @ sparse.diags_array(size[free]))
        self._movable = np.diff(matrix.indptr) > 0
        self._sizes = np.where(self._movable, np.maximum(abs(matrix) @ np.ones(matrix.shape[1]), 1e-300), 1.0)
        self._matrix = sparse.csr_array(sparse.diags_array(1 / self._sizes) @ matrix)
        self._low, self._high = low / self._sizes, high / self._sizes

    def least(self, rows: Ints, signs: Floats, now: Floats, signed: Mask, watch: Watch) -> tuple[Floats, bool]:
        """The least of each gain, sign x its row, which is `now` at present; and whether all were found.

        A gain stops at 0 unless it is `signed`. One that is not found stays as it is.
        """
        gains, sizes = now.copy(), self._sizes[rows]
        asked = np.flatnonzero(self._movable[rows] & (signed | (now > 1e-9 * sizes)))
        if not asked.size:
            return gains, True
        watch.say("Settling the shadow prices")
        deadline = min(watch.seconds + _MOST_SECONDS, watch.time_limit or np.inf)
        # Rows that share no multiplier, even through others, make separate programs.
        links = sparse.block_array([[None, self._matrix], [self._matrix.T, None]])
        row_group, group = np.split(connected_components(links, directed=False)[1], [len(self._low)])
        settled = True
        try:
            for member in np.unique(row_group[rows[asked]]):
                listed, within = asked[row_group[rows[asked]] == member], np.flatnonzero(row_group == member)
                part = self._matrix[within][:, group == member]
                program = part, self._low[within], self._high[within], deadline, watch
                forms = sparse.diags_array(signs[listed]) @ part[np.searchsorted(within, rows[listed])]
                if len(listed) > 2:
                    # If a random blend of the prices cannot move either way, none of them can.
                    blend = np.random.default_rng(0).uniform(1, 2, len(listed)) @ forms
                    if all(_fall(way * blend, *program) > -1e-9 for way in (1, -1)):
                        continue
                for j, k in enumerate(listed):
                    fall = _fall(forms[[j]].toarray()[0], *program)
                    gain = now[k] + sizes[k] * fall
                    if signed[k] and fall < -1e-3 * _FARTHEST:  # No plan is left once the right-hand side rises.
                        settled = False
                    else:
                        gains[k] = gain if (abs(gain) if signed[k] else gain) > 1e-8 * sizes[k] else 0.0
        except TimeoutError:
            return gains, False
        return gains, settled


def _fall(form: Floats, matrix: sparse.csr_array, low: Floats, high: Floats, deadline: float, watch: Watch) -> float:
    from goodstock.decomposition.linear_program import LinearProgram, solve_lp  # Loads HiGHS.

    if not watch.expired and (seconds := deadline - watch.seconds) > 0:
        box = np.full(len(form), _FARTHEST)
        if found := solve_lp(LinearProgram(-form, matrix, low, high, -box, box), watch.within(seconds)):
            return min(float(form @ found.values), 0.0)
    raise TimeoutError
