"""All the multipliers that prove one plan optimal: a polyhedron, stated as moves from a known point in it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from goodstock.decomposition.own_gaps import turnovers
from goodstock.models.case import Case
from goodstock.models.types import Floats, Mask
from goodstock.solving.watch import Watch

#: The search gives up on cases beyond this many product-periods, and after this many seconds.
_MOST_CELLS, _MOST_SECONDS = 150_000, 3.0

#: Something linear in the multipliers: its value now, and the least and most that optimality allows it.
Range = tuple[Floats, Any, Any]


class Conditions(NamedTuple):
    capacity: Range  # λ
    budgets: Range  # μ
    production: Range  # q - c - hλ
    advertising: Range  # what advertising earns, less 2 w (1 + μ) Y
    stock: Range  # s + q_t - q_{t+1}


class Face:
    def __init__(self, case: Case, advertising: Floats, conditions: Conditions) -> None:
        self.case, self.advertising, self.conditions = case, advertising, conditions
        fixed = {name: low == high for name, (_, low, high) in conditions._asdict().items()}
        # Smooth stock ties each q to the next, and the last to the salvage value.
        self._unit: Mask = np.logical_and.accumulate(fixed["stock"][:, ::-1], axis=1)[:, ::-1]
        self._capacity: Mask = fixed["capacity"].copy()
        making = self._unit & fixed["production"]
        if len(case.resources) == 1:
            self._capacity |= (case.capacity_use > 0) @ making
            if self._unit.all():
                self._capacity |= case.bounds.closed_capacity
        else:
            use = case.capacity_use / np.maximum(case.capacity_use.max(axis=1, keepdims=True), 1e-300)
            for t in np.flatnonzero(~self._capacity.all(axis=0)):
                known = use[np.ix_(~self._capacity[:, t], making[:, t])]
                self._capacity[:, t] |= known.size > 0 and np.linalg.matrix_rank(known) == len(known)
        self._budgets: Mask = fixed["budgets"].copy()
        if self._unit.all() and self._budgets[-1]:
            self._budgets[:-1] |= (fixed["advertising"] & (advertising > 0)).any(axis=0)
        #: Whether the multipliers are plainly unique, as they are under smooth noise and few limits.
        self.single = bool(self._unit.all() and self._capacity.all() and self._budgets.all())

    def lower(self, wanted: Sequence[tuple[str, int, Floats]], watch: Watch) -> bool:
        """Lower gains in place, each as far as sign x its condition can fall. False if some are left."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        if self._unit.size > _MOST_CELLS:
            return False
        watch.say("Settling the shadow prices")
        deadline = min(watch.seconds + _MOST_SECONDS, watch.time_limit or np.inf)
        matrix, low, high, starts, sizes = self._system()
        links = abs(matrix).T @ abs(matrix)
        group = connected_components(links, directed=False)[1] if matrix.shape[1] else np.empty(0, int)
        row_group = np.full(len(low), -1)
        entries = sparse.coo_array(matrix)
        row_group[entries.row] = group[entries.col]

        tasks: dict[int, list[tuple[Floats, int, int, int]]] = {}
        for name, sign, gains in wanted:
            rows = starts[name] + np.arange(gains.size)
            for k in np.flatnonzero((gains.ravel() > 1e-9 * sizes[rows]) & (row_group[rows] >= 0)).tolist():
                tasks.setdefault(row_group[rows[k]], []).append((gains, k, rows[k], sign))

        def least(form: Floats, part: Any, rows: Any) -> float:
            return _least(form, part, low[rows], high[rows], 0.0 if watch.expired else deadline - watch.seconds)

        try:
            for member, listed in tasks.items():
                rows = np.flatnonzero(row_group == member)
                part = matrix[rows][:, group == member]
                signs = np.array([sign for *_, sign in listed], float)
                forms = sparse.diags_array(signs) @ part[np.searchsorted(rows, [row for _, _, row, _ in listed])]
                if len(listed) > 2:
                    # If a random blend of the prices cannot move either way, none of them can.
                    blend = np.random.default_rng(0).uniform(1, 2, len(listed)) @ forms
                    if all(least(way * blend, part, rows) > -1e-9 for way in (1, -1)):
                        continue
                for j, (gains, k, row, _) in enumerate(listed):
                    gain = gains.flat[k] + sizes[row] * least(forms[[j]].toarray()[0], part, rows)
                    gains.flat[k] = gain if gain > 1e-8 * sizes[row] else 0.0
        except TimeoutError:
            return False
        return True

    def _system(self) -> tuple[Any, Floats, Floats, dict[str, int], Floats]:
        """Scaled rows low <= matrix @ move <= high on the multipliers that are not tied down."""
        from scipy import sparse

        case, (count, periods) = self.case, self.case.shape
        cells, eye, diagonal = count * periods, sparse.eye_array, sparse.diags_array
        following = sparse.kron(eye(count), eye(periods, k=1))
        by_budget = sparse.kron(np.ones((count, 1)), sparse.hstack([eye(periods), np.ones((periods, 1))]))
        marginal = diagonal((2 * case.ad_cost[:, None] * self.advertising).ravel())
        kept = diagonal(np.repeat(1 - case.goodwill_decay, periods))
        # The columns are q, λ, μ and what advertising earns, which the last rows define.
        blocks = [
            [None, eye(case.capacity.size), None, None],
            [None, None, eye(periods + 1), None],
            [eye(cells), -sparse.kron(case.capacity_use.T, eye(periods)), None, None],
            [None, None, -marginal @ by_budget, eye(cells)],
            [eye(cells) - following, None, None, None],
            [diagonal(case.ad_response.ravel()), None, None, eye(cells) - kept @ following],
        ]
        matrix = sparse.block_array(blocks, format="csr")
        matrix.eliminate_zeros()
        lows: list[Floats] = []
        highs, starts = [], {}
        for name, (now, least, most) in self.conditions._asdict().items():
            starts[name] = sum(part.size for part in lows)
            lows.append(np.where(least == most, 0, np.minimum(least - now, 0)).ravel())
            highs.append(np.where(least == most, 0, np.maximum(most - now, 0)).ravel())
        low, high = (np.concatenate([*ends, np.zeros(cells)]) for ends in (lows, highs))

        free = ~np.concatenate([self._unit.ravel(), self._capacity.ravel(), self._budgets, self._unit.ravel()])
        equations = (matrix[low == high] != 0).astype(float)
        # An equation with one free multiplier left ties that one down too.
        while (last := equations @ free == 1).any():
            free &= equations.T @ last == 0
        scales = case.scales
        load = case.capacity_use @ scales.quantity
        load[load == 0] = 1
        by_product = scales.unit_value, scales.unit_value * scales.quantity / scales.advertising
        unit, earned = (np.repeat(size, periods) for size in by_product)
        size = np.concatenate(
            [unit, np.repeat(turnovers(case).resources / load, periods), np.ones(periods + 1), earned]
        )
        matrix = sparse.csr_array(matrix[:, free] @ diagonal(size[free]))
        sizes = np.maximum(abs(matrix) @ np.ones(matrix.shape[1]), 1e-300)
        sizes[np.diff(matrix.indptr) == 0] = 1
        return sparse.csr_array(diagonal(1 / sizes) @ matrix), low / sizes, high / sizes, starts, sizes


def _least(form: Floats, matrix: Any, low: Floats, high: Floats, seconds: float) -> float:
    from scipy.optimize import Bounds, LinearConstraint, milp

    if seconds > 0:
        # With no integers this is HiGHS's simplex. The wide box keeps an unbounded direction finite.
        rows, box = LinearConstraint(matrix, low, high), Bounds(-1e6, 1e6)
        if (found := milp(form, constraints=rows, bounds=box, options={"time_limit": seconds})).success:
            return min(float(found.fun), 0.0)
    raise TimeoutError
