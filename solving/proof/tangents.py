"""A linear program that holds a convex one: each curved term is a variable that lies above the term's tangents.

With the integer variables kept whole, it is the master program of outer approximation. HiGHS solves both.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.convexity import Convexity
from goodstock.solving.bridge.nlp import Losses, Program, Quadratics, Remainder
from goodstock.solving.proof.lagrangian import lagrangian_bound
from goodstock.solving.watch import Watch

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,  # At the usual 1e-6, a large M would let a shut line make a little.
    "small_matrix_value": 1e-12,
}
_Status = highspy.HighsModelStatus


class Relaxed(NamedTuple):
    #: No plan earns more. Minus infinity if there is no plan.
    bound: float
    #: The solutions met on the way, the best last.
    points: list[Floats]


class Tangents:
    """HiGHS sees each variable over its `scale`, and the objective over `money`."""

    def __init__(self, shape: Convexity, scale: Floats, money: float, near: Floats) -> None:
        program, self.shape, self.money = shape.program, shape, money
        self._count = len(scale)
        counts = np.where(shape.signs > 0, shape.high[shape.rows], shape.low[shape.rows] | (shape.rows == 0))
        self._terms: Ints = np.flatnonzero(counts)
        self._signs = shape.signs[self._terms]
        scale = scale.copy()
        scale[program.integers] = 1
        with np.errstate(all="ignore"):
            sizes = shape.terms.row_sizes(self._inside(near), scale)[self._terms]
        self._scale, free = np.append(scale, sizes), np.full(len(sizes), np.inf)
        self._lower, self._upper = np.append(shape.lower, -free), np.append(shape.upper, free)
        places = shape.rows[self._terms], np.arange(len(sizes))
        curved = sparse.coo_array((self._signs, places), (len(program.low), len(sizes)))
        matrix = sparse.hstack([program.linear, curved], format="csr")
        self._objective = matrix[[0]]

        self._highs = highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        highs.addVars(len(self._scale), self._lower / self._scale, self._upper / self._scale)
        costs = self._objective.toarray()[0] * self._scale / money
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), -costs)
        highs.changeObjectiveOffset(-program.constants[0] / money)
        #: The rows as HiGHS has them, but in the variables' own units, with their limits.
        self._rows: list[tuple[sparse.csr_array, Floats, Floats]] = []
        #: The program's row behind each of HiGHS's first rows.
        self.kept: Ints = np.flatnonzero(shape.low | shape.high)
        low, high = np.where(shape.low, program.low, -np.inf), np.where(shape.high, program.high, np.inf)
        self._add(matrix[self.kept], (low - program.constants)[self.kept], (high - program.constants)[self.kept])
        self._limits = self._rows[0][1:]

    @property
    def curved(self) -> bool:
        return bool(self._terms.size)

    def _whole(self, point: Floats) -> Floats:
        """A value for each of the program's variables. Those that only tighten it are in no curved term."""
        return np.pad(point[: self._count], (0, max(self._count - len(point), 0)))

    def _inside(self, point: Floats) -> Floats:
        return np.clip(self._whole(point), self.shape.lower, self.shape.upper)

    def _add(self, matrix: sparse.csr_array, low: Floats, high: Floats) -> None:
        sizes = (abs(matrix) * self._scale).max(axis=1).toarray().ravel() if matrix.shape[0] else np.empty(0)
        factor = 1 / np.where(sizes > 0, sizes, 1.0)
        matrix, low, high = sparse.csr_array(matrix * factor[:, None]), low * factor, high * factor
        self._rows.append((matrix, low, high))
        scaled = sparse.csr_array(matrix * self._scale)
        starts, columns = scaled.indptr[:-1].astype(np.int32), scaled.indices.astype(np.int32)
        self._highs.addRows(len(low), low, high, scaled.nnz, starts, columns, scaled.data)

    def _heights(self, at: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._signs * self.shape.terms.values(at)[self._terms]

    def cut(self, point: Floats, least: float = 0.0) -> int:
        """Add each term's tangent at a point, and count them.

        For one of this program's own solutions, only where the term's variable is `least` of its size too low.
        """
        at, sizes = self._inside(point), self._scale[self._count :]
        with np.errstate(all="ignore"):
            if not np.isfinite(self.shape.program.remainder.jacobian(at)).all():  # As a root's at 0: step inside.
                at = self._inside(at + 1e-11 * self._scale[: self._count] * np.where(at < self.shape.upper, 1, -1))
            heights = self._heights(at)
            slopes = sparse.csr_array(self.shape.terms.jacobian_matrix(at)[self._terms] * self._signs[:, None])
            # A slope that is too steep to hold, as a root's near 0, would do more harm than good.
            wanted = np.isfinite(heights) & (abs(slopes) @ self._scale[: self._count] < 1e7 * sizes)
        if len(point) > self._count:
            wanted &= heights - point[self._count :] > least * sizes
        k = np.flatnonzero(wanted)
        own = sparse.eye_array(len(sizes), format="csr")[k]
        self._add(sparse.hstack([slopes[k], -own], format="csr"), np.full(len(k), -np.inf), slopes[k] @ at - heights[k])
        return len(k)

    def cut_around(self, point: Floats, *shares: float) -> None:
        """At a point, and at these shares of each variable's size either side of it."""
        point = self._whole(point)
        self.cut(point)
        size = np.maximum(np.abs(point), 0.1 * self._scale[: self._count])
        losses = self.shape.program.losses
        size[losses.columns] = 2 * losses.noise.spread
        for share in shares:
            for side in (-1, 1):
                self.cut(point + side * share * size)

    def drop_objective(self) -> None:
        count = len(self._scale)
        self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.zeros(count))

    def keep_only(self, rows: Mask) -> None:
        """Free the program's other rows, until the next call."""
        low, high = (
            np.where(rows[self.kept], end, side * np.inf) for end, side in zip(self._limits, (-1, 1), strict=True)
        )
        self._highs.changeRowsBounds(len(low), np.arange(len(low), dtype=np.int32), low, high)

    def _run(self, seconds: float, whole: bool) -> None:
        integers = self.shape.program.integers.astype(np.int32)
        self._highs.changeColsIntegrality(len(integers), integers, np.full(len(integers), int(whole), np.uint8))
        # A linear program's limit counts all the runs so far.
        self._highs.setOptionValue("time_limit", max(seconds, 0.01) + (0 if whole else self._highs.getRunTime()))
        self._highs.run()

    def solve_linear(self, watch: Watch) -> Relaxed:
        """The bound is worked out here from HiGHS's multipliers, so it does not rest on HiGHS's word."""
        self._run(watch.seconds_left, whole=False)
        if self._highs.getModelStatus() != _Status.kOptimal:
            return Relaxed(np.inf, [])
        found = self._highs.getSolution()
        point, duals = np.array(found.col_value) * self._scale, -self.money * np.append(0, found.row_dual)
        linear = Convexity(self._as_program(), self._lower, self._upper)
        return Relaxed(lagrangian_bound(linear, point, duals, self._scale), [point])

    def _as_program(self) -> Program:
        program, (matrices, lows, highs) = self.shape.program, zip(*self._rows, strict=True)
        low, high = np.concatenate([[-np.inf], *lows]), np.concatenate([[np.inf], *highs])
        return replace(
            program,
            lower=self._lower,
            upper=self._upper,
            low=low,
            high=high,
            constants=np.append(program.constants[0], np.zeros(len(low) - 1)),
            linear=sparse.vstack([self._objective, *matrices], format="csr"),
            quadratics=Quadratics.of([]),
            losses=Losses.of([], program.losses.noise),
            remainder=Remainder([], {}),
        )

    def solve_whole(
        self, gap: float, seconds: float, start: Floats | None, carry_on: Callable[[float, bool], bool]
    ) -> Relaxed:
        """To within `gap`, in money. `carry_on(bound, any_solution)` is asked as the search goes."""
        highs = self._highs
        points: list[Floats] = []
        raised: list[BaseException] = []
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", gap / self.money)

        def found(event: highspy.HighsCallbackEvent) -> None:
            points.append(np.array(event.data_out.mip_solution) * self._scale)

        def ask(event: highspy.HighsCallbackEvent) -> None:
            try:
                event.interrupt(bool(raised) or not carry_on(-event.data_out.mip_dual_bound * self.money, bool(points)))
            except BaseException as error:  # It may not pass through HiGHS.
                raised.append(error)
                event.interrupt()

        if start is not None and len(start) < self._count:  # HiGHS finds the rest.
            integers = self.shape.program.integers
            highs.setSolution(len(integers), integers.astype(np.int32), start[integers])
        elif start is not None:
            known = np.append(start, self._heights(self._inside(start))) / self._scale
            highs.setSolution(len(known), np.arange(len(known), dtype=np.int32), known)
        highs.cbMipImprovingSolution.subscribe(found)
        highs.cbMipInterrupt.subscribe(ask)
        try:
            self._run(seconds, whole=True)
        finally:
            highs.clearCallbacks()
        if raised:
            raise raised[0]
        status = highs.getModelStatus()
        if status == _Status.kInfeasible:
            return Relaxed(-np.inf, [])
        if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
            return Relaxed(np.inf, points)
        if (last := highs.getSolution()).value_valid:
            points.append(np.array(last.col_value) * self._scale)
        bound = -highs.getInfo().mip_dual_bound * self.money
        return Relaxed(bound if np.isfinite(bound) else np.inf, points)
