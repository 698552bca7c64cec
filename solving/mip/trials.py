"""Bounds on single moves for `mip`, from the linear program that the tangents make with all whole numbers held.

With the rows that join products dualised, a move needs only its own product's small program. One that this does not
rule out is solved in full, which gives new multipliers, and those often rule out the product's other moves.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from goodstock.decomposition.linear_program import LinearProgram, Resolver
from goodstock.decomposition.lots.moves import after, least_gain
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.found import Extras, extras_of
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.certify import Certificate
from goodstock.solving.proof.tangents import Tangents
from goodstock.solving.watch import Watch

_SHARED = ("capacity", "ad_budget", "total_ad_budget")
#: The most rounds of new tangents for one move.
_ROUNDS = 8


class _Part:
    """One product's part of the scaled linear program. `point` has values for the columns outside it."""

    def __init__(self, program: LinearProgram, columns: Ints, tangents: Tangents, point: Floats, watch: Watch) -> None:
        self.resolver, self.columns, self._tangents = Resolver(program, watch), columns, tangents
        self._point = point

    def value(self, cells: Ints, setups: Mask, enough: float) -> float:
        """With these set-ups. Tangents are added for as long as they might bring it down to `enough`."""
        held = np.searchsorted(self.columns, cells), setups / self._tangents.scale[cells]
        value = self.resolver.value(*held)
        for _ in range(_ROUNDS):
            if not (enough < value < np.inf and self._cut()):
                break
            before, value = value, self.resolver.value(*held)
            # Each round takes off about three quarters of the error.
            if before - value < value - enough:
                break
        return value

    def _cut(self) -> bool:
        point, scale = self._point.copy(), self._tangents.scale[self.columns]
        point[self.columns] = self.resolver.solution()[0] * scale
        rows, high = self._tangents.rows_at(point, 1e-7)
        mine = rows[:, self.columns]
        if not (within := np.flatnonzero(np.diff(mine.indptr) == np.diff(rows.indptr))).size:
            return False
        mine, high = mine[within], high[within]
        mine.data *= scale[mine.indices]
        sizes = np.maximum.reduceat(np.abs(mine.data), mine.indptr[:-1])
        mine.data /= np.repeat(sizes, np.diff(mine.indptr))
        self.resolver.add(mine, high / sizes)
        return True


class _Priced(NamedTuple):
    """The optimum for some set-ups, and the linear objective with the rows that join products dualised there."""

    setups: Mask
    value: float
    point: Floats
    objective: Floats


class _Programs:
    """The linear program around one plan, whole and by product."""

    def __init__(self, layout: Layout, tangents: Tangents, point: Floats, free: Mask, watch: Watch) -> None:
        self._layout, self._tangents, self._free, self._watch = layout, tangents, free, watch
        self._cells, whole = layout.grid(np.arange(layout.own), "setup"), tangents.linear.integers
        tangents.cut(point)
        lower, upper = tangents.linear.lower.copy(), tangents.linear.upper.copy()
        lower[whole] = upper[whole] = np.round(point[whole])
        held = replace(tangents.linear, lower=lower, upper=upper)
        self._program, self._sizes = held.scaled(tangents.scale, tangents.objective_unit)
        self._point = tangents.completed(point)
        self._of_column, self._of_row = self._blocks(self._program)
        self._parts: dict[int, _Part] = {}
        self.last: _Priced | None = None

    @cached_property
    def _whole(self) -> Resolver:
        return Resolver(self._program, self._watch)

    def solve(self, setups: Mask) -> float:
        """The value of the whole linear program, whose optimum becomes the `last`."""
        cells = self._cells[self._free]
        if np.isfinite(value := self._whole.value(cells, setups[self._free] / self._tangents.scale[cells])):
            self._price(setups, *self._whole.solution())
        return value

    def take(self, found: Extras) -> None:
        """Make an optimum that Ipopt found the `last`."""
        tangents, duals = self._tangents, np.zeros(len(self._sizes))
        duals[: len(tangents.kept)] = found.duals[tangents.kept]
        point = tangents.completed(found.values) / tangents.scale
        self._price(found.values[self._cells] > 0.5, point, duals * self._sizes / tangents.objective_unit)

    def _price(self, setups: Mask, point: Floats, duals: Floats) -> None:
        program = self._program
        objective = program.objective - program.matrix.T @ np.where(self._of_row < 0, duals, 0)
        if np.isfinite(objective).all() and np.isfinite(point).all():
            self.last = _Priced(setups, float(program.objective @ point), point, objective)

    def bounds(self, product: int, setups: Mask, moves: Ints, enough: float) -> list[float]:
        """After each of one product's moves. The other products have the set-ups of the `last` optimum."""
        assert self.last is not None
        part, free, last = self._part(product), self._free[product], self.last
        part.resolver.aim(objective := last.objective[part.columns])
        others = last.value - float(objective @ last.point[part.columns])
        patterns = (after(setups, move[None])[product, free] for move in moves)
        return [others + part.value(self._cells[product, free], pattern, enough - others) for pattern in patterns]

    def _part(self, product: int) -> _Part:
        if product not in self._parts:
            program, blocks = self._program, self._of_column[self._cells[product, self._free[product]]]
            columns, rows = (np.flatnonzero(np.isin(of, blocks)) for of in (self._of_column, self._of_row))
            ends = program.low[rows], program.high[rows], program.lower[columns], program.upper[columns]
            own = LinearProgram(program.objective[columns], program.matrix[rows][:, columns], *ends)
            self._parts[product] = _Part(own, columns, self._tangents, self._point, self._watch)
        return self._parts[product]

    def _blocks(self, program: LinearProgram) -> tuple[Ints, Ints]:
        """The block of each column and of each row, which is -1 for a row that joins several."""
        layout, kept = self._layout, self._tangents.kept
        shared = layout.added.copy()
        for name in layout.rows.keys() & _SHARED:
            shared[layout.rows[name][layout.rows[name] >= 0]] = True
        own = np.ones(len(program.low), bool)
        own[: len(kept)] = ~shared[kept]
        links = program.matrix[np.flatnonzero(own)] != 0
        graph = sparse.block_array([[None, links.T], [links, None]], format="csr")
        of_column = connected_components(graph, directed=False)[1][: len(program.objective)]
        entries, of_row = program.matrix.tocoo(), np.full(len(own), -1)
        of_row[entries.row] = of_column[entries.col]
        of_row[entries.row[of_row[entries.row] != of_column[entries.col]]] = -1
        return of_column, of_row


class TangentTrials:
    """`best_point` gives the best plan's variables. `offer` gives Ipopt's optimum for a point's whole numbers."""

    def __init__(
        self,
        layout: Layout,
        tangents: Tangents,
        best: Certificate,
        tolerance: float,
        watch: Watch,
        best_point: Callable[[], Floats],
        offer: Callable[[Floats], Extras | None],
    ) -> None:
        self._layout, self._tangents, self._best, self._watch = layout, tangents, best, watch
        self._tolerance, self._best_point, self._offer = tolerance, best_point, offer
        self._columns = layout.grid(np.arange(layout.own), "setup")
        program, some = layout.program, layout.case.setup_routes[:, None]
        #: The set-ups that the model leaves open.
        self.free: Mask = some & (program.lower[self._columns] < program.upper[self._columns])
        self._programs: _Programs | None = None

    @property
    def _enough(self) -> float:
        """A value of the linear program that leaves no gain beyond the tolerance."""
        profit = self._best.profit + least_gain(self._best, self._tolerance)
        return (profit - self._tangents.offset) / self._tangents.objective_unit

    def _held(self, setups: Mask) -> Floats:
        """The variables of the best plan, but for these set-ups."""
        point = self._best_point().copy()
        point[self._columns[self.free]] = setups[self.free]
        return point

    def solve(self, setups: Mask) -> None:
        programs, point = self._programs, self._held(setups)
        changed = ((setups != (self._best_point()[self._columns] > 0.5)) & self.free).any(axis=1)
        # With curved terms, or with several products changed, the simplex method takes longer than Ipopt.
        by_simplex = not self._tangents.curved and changed.sum() == 1
        if programs is not None and by_simplex and programs.solve(setups) <= self._enough:
            return
        if (found := self._offer(point)) is not None and programs is not None:
            programs.take(found)

    def bounds(self, setups: Mask, moves: Ints, fresh: bool) -> Floats:
        bounds, tangents, source = np.full(len(moves), np.inf), self._tangents, self._best.source
        if fresh and len(moves):
            self._programs = _Programs(self._layout, tangents, self._held(setups), self.free, self._watch)
            if source is not None and source.converged and (found := extras_of(source)) is not None:
                self._programs.take(found)
            if (last := self._programs.last) is None or (last.setups != setups)[self.free].any():
                self._programs.solve(setups)
        if (programs := self._programs) is None or programs.last is None:
            return bounds
        changed = ((programs.last.setups != setups) & self.free).any(axis=1)
        for product in np.unique(moves[:, 0]):
            if changed.sum() == changed[product] and not self._watch.expired:
                mine = moves[:, 0] == product
                bounds[mine] = programs.bounds(product, setups, moves[mine], self._enough)
        return tangents.offset + tangents.objective_unit * bounds
