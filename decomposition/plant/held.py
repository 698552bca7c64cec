"""The linear program that is left once the set-ups are chosen, solved again from its last basis as they change."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram, Resolver
from goodstock.decomposition.plant.curves import Lines
from goodstock.decomposition.plant.program import Program
from goodstock.models.components.lot_limits import far_lots
from goodstock.models.types import Floats, Ints, Mask


class Vertex(NamedTuple):
    #: With the set-ups, as a point of the whole program.
    point: Floats
    #: No plan with these set-ups earns more. It is net of the penalties on the elastic columns.
    profit: float
    #: Of the continuous rows, and then of the tangents that have been added.
    duals: Floats
    #: Whether the Hill curves were tied to lines. `profit` is then the most only for an adstock close by.
    local: bool = False


class Until(NamedTuple):
    """As much of a clock as a `Resolver` needs."""

    stopped: Callable[[], bool]

    @property
    def expired(self) -> bool:
        return self.stopped()


class Rebounded(Resolver):
    """It can change any limit."""

    @property
    def abandoned(self) -> bool:
        return self._highs is None

    def bound_columns(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        if self._highs is not None and len(columns):
            self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def bound_rows(self, rows: Ints, low: Floats, high: Floats) -> None:
        if self._highs is not None:
            for row in zip(rows.tolist(), low.tolist(), high.tolist(), strict=True):
                self._highs.changeRowBounds(*row)

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        if self._highs is not None:
            for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
                self._highs.changeCoeff(*entry)

    def solve(self) -> float:
        return self.value(np.empty(0, np.intp), np.empty(0))


class Held:
    def __init__(self, program: Program, stopped: Callable[[], bool]) -> None:
        self._program, case, stated = program, program.case, program.stated
        rows, columns = program.continuous
        self._times = sparse.csr_array(stated.matrix[:rows, columns:])
        upper = np.where(program.elastic, inf, stated.upper)[:columns]
        # A lot keeps only the limits that the user set, so that no other takes the price of capacity.
        routes, runs = case.routes, program.runs
        alone = (np.bincount(routes.product) == 1)[:, None]
        most = np.minimum(np.where(alone, case.max_production, inf)[routes.product], routes.max_production)
        most = np.minimum(most, np.maximum(far_lots(case)[routes.product, None], program.largest))
        upper[runs] = np.maximum(most / program.size[runs], stated.lower[runs])
        self._open = LinearProgram(
            stated.objective[:columns], sparse.csr_array(stated.matrix[:rows, :columns]), stated.low[:rows],
            stated.high[:rows], stated.lower[:columns], upper,
        )  # fmt: skip
        #: As it stands in the solver, but for the `tangents`, each of which is at least its entry in `floors`.
        self.linear, self._until = self._open, Until(stopped)
        self.tangents, self.floors = sparse.csr_array((0, columns)), np.empty(0)
        self.solver = Rebounded(self.linear, self._until)
        self._untied = self._open
        self._entries: tuple[Ints, Ints, Floats] = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)

    def tie(self, lines: Lines | None) -> None:
        """From the next solve on, the campaigns' effects follow these lines. With none, their envelopes bound them."""
        self._open = untied = self._untied
        if lines is None:
            return
        program, curves = self._program, self._program.advertising.curves
        parts = curves.ties, curves.adstock, curves.effect, curves.beyond
        rows, adstock, effect, beyond = (part[curves.cells] for part in parts)
        low, high, lower, upper = (part.copy() for part in (untied.low, untied.high, untied.lower, untied.upper))
        low[curves.chords[curves.chords >= 0]] = -inf
        low[rows] = high[rows] = lines.height[curves.cells] / program.row_size[rows]
        lower[adstock], upper[adstock] = (end[curves.cells] / program.size[adstock] for end in lines.box)
        lower[effect], lower[beyond], upper[effect], upper[beyond] = -inf, -inf, inf, inf
        self._open = replace(untied, low=low, high=high, lower=lower, upper=upper)
        self._entries = rows, adstock, -lines.slope[curves.cells] * program.size[adstock] / program.row_size[rows]
        self.solver.set_entries(*self._entries)

    def _leaving(self, setups: Floats | None, running: Mask | None, min_lots: bool) -> LinearProgram:
        """What the set-ups of a point leave. With none, every lot is free of them."""
        program, opened = self._program, self._open
        if setups is None:
            return opened
        runs, lower, upper = program.runs, opened.lower.copy(), opened.upper.copy()
        running = program.setups.running(setups) if running is None else running
        lower[runs] = np.maximum(lower[runs], program.case.routes.min_lot * (running & min_lots) / program.size[runs])
        upper[runs] = np.maximum(upper[runs] * (running | ~program.case.setup_routes[:, None]), lower[runs])
        high = opened.high - self._times @ setups[len(lower) :]
        return LinearProgram(opened.objective, opened.matrix, opened.low, high, lower, upper)

    def solve(self, setups: Floats | None, running: Mask | None = None, min_lots: bool = True) -> Vertex | None:
        """None if it was stopped, or failed. Other routes may be `running` than those whose set-ups are paid for."""
        before, now = self.linear, self._leaving(setups, running, min_lots)
        columns = np.flatnonzero((before.lower != now.lower) | (before.upper != now.upper))
        self.linear = now
        # After many changes the last basis is no help, and would keep HiGHS from presolving.
        if self.solver.abandoned or np.isin(columns, self._program.runs).sum() > 50 + 0.05 * self._program.runs.size:
            self.tangents, self.floors = self.tangents[:0], self.floors[:0]
            self.solver = Rebounded(now, self._until)
            self.solver.set_entries(*self._entries)
        else:
            rows = np.flatnonzero((before.low != now.low) | (before.high != now.high))
            self.solver.bound_columns(columns, now.lower[columns], now.upper[columns])
            self.solver.bound_rows(rows, now.low[rows], now.high[rows])
        if not np.isfinite(self.solver.solve()):
            return None
        values, duals = self.solver.solution()
        point = np.zeros(len(self._program.size)) if setups is None else setups.copy()
        point[: len(values)] = values
        profit = self._program.profit(self._program.stated.objective @ point)
        return Vertex(point, profit, duals, self._open is not self._untied)

    def refine(self, point: Floats, precision: float) -> bool:
        """Add the tangents that a point breaks. Returns whether there were any."""
        rows, floors = self._program.scaled(*self._program.tangents(point, precision))
        if len(floors):
            rows = sparse.csr_array(rows[:, : self.tangents.shape[1]])
            self.solver.add(-rows, -floors)
            self.tangents, self.floors = (
                sparse.vstack([self.tangents, rows], format="csr"),
                np.append(self.floors, floors),
            )
        return bool(len(floors))
