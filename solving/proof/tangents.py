"""A linear program that relaxes a convex one: each curved term is a variable that lies above the term's tangents."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram, LpSolution, solve_lp
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.convexity import Convexity
from goodstock.solving.bridge.nlp import Losses, Program, Quadratics, Remainder
from goodstock.solving.proof.envelope import Envelope
from goodstock.solving.proof.lagrangian import lagrangian_bound
from goodstock.solving.watch import Watch

#: The most by which the objective is magnified, so that HiGHS's tolerances hide less of it.
MOST_MAGNIFIED = 1e4
#: It is magnified until its slightest term is of this size, which is well above the dual tolerance.
_VISIBLE = 1e-6


class Relaxed(NamedTuple):
    #: No plan earns more. Minus infinity if there is no plan.
    bound: float
    #: The solutions met on the way, the best last.
    points: list[Floats]


class Tangents:
    """Its columns are the program's, and then one for each curved term. `money` is the objective's typical size."""

    def __init__(
        self, shape: Convexity, scale: Floats, money: float, near: Floats, envelope: Envelope | None = None
    ) -> None:
        program, self.shape, self.money, self._envelope = shape.program, shape, money, envelope
        self._count = len(scale)
        counts = np.where(shape.signs > 0, shape.high[shape.rows], shape.low[shape.rows] | (shape.rows == 0))
        if envelope is not None:  # Its lines take the place of the curves' own rows.
            counts &= ~np.isin(shape.rows, envelope.rows)
        self._terms: Ints = np.flatnonzero(counts)
        self._signs = shape.signs[self._terms]
        scale = np.maximum(scale, 1e-2 * np.abs(self._inside(near)))
        sizes = self._term_sizes(self._inside(near), scale)
        self.scale, free = np.append(scale, sizes), np.full(len(sizes), np.inf)
        places = shape.rows[self._terms], np.arange(len(sizes))
        curved = sparse.coo_array((self._signs, places), (len(program.low), len(sizes)))
        matrix = sparse.hstack([program.linear, curved], format="csr")
        #: The program's row behind each of the first rows.
        self.kept: Ints = np.setdiff1d(np.flatnonzero(shape.low | shape.high), envelope.rows if envelope else [])
        low, high = np.where(shape.low, program.low, -np.inf), np.where(shape.high, program.high, np.inf)
        self._limits = (low - program.constants)[self.kept], (high - program.constants)[self.kept]
        low, high = (ends.copy() for ends in self._limits)
        lower, upper = np.append(shape.lower, -free), np.append(shape.upper, free)
        objective = matrix[[0]].toarray()[0]
        self.linear = LinearProgram(objective, matrix[self.kept], low, high, lower, upper, program.integers)
        #: What the objective has beside its terms in the variables.
        self.offset = float(program.constants[0])
        slightest = np.min(np.abs(self.linear.objective * self.scale), where=self.linear.objective != 0, initial=money)
        #: The money that counts as 1 in the objective that HiGHS sees.
        self.objective_unit = float(np.clip(slightest / _VISIBLE, money / MOST_MAGNIFIED, money))
        self._last: LpSolution | None = None
        if envelope is not None:
            self._add(*envelope.first_rows(len(self.scale)))

    @property
    def curved(self) -> bool:
        return bool(self._terms.size) or self._envelope is not None

    def _term_sizes(self, near: Floats, scale: Floats) -> Floats:
        """A term that is flat at `near`, as a loss far out in its tail, may be steep elsewhere."""
        shape, losses = self.shape, self.shape.terms.program.losses
        with np.errstate(all="ignore"):
            least = 1e-4 * np.append(self.money, shape.program.row_sizes(near, scale)[1:])[shape.rows]
            least[losses.rows] = np.abs(losses.weights) * np.maximum(losses.noise.spread, 1e-4 * scale[losses.columns])
            sizes = shape.terms.sizes(near, scale)
        return np.maximum(sizes, least)[self._terms]

    def _whole(self, point: Floats) -> Floats:
        """A value for each of the program's variables. Those that only tighten it are in no curved term."""
        return np.pad(point[: self._count], (0, max(self._count - len(point), 0)))

    def _inside(self, point: Floats) -> Floats:
        return np.clip(self._whole(point), self.shape.lower, self.shape.upper)

    def completed(self, point: Floats) -> Floats:
        """A plan's variables as a point of this program. Where the plan does not tell them all, only its integers."""
        if len(point) >= self._count:
            return np.append(point, self._heights(self._inside(point)))
        partial = np.full(len(self.scale), np.nan)
        partial[self.linear.integers] = point[self.linear.integers]
        return partial

    def _heights(self, at: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._signs * self.shape.terms.values(at)[self._terms]

    def cut(self, point: Floats, least: float = 0.0) -> int:
        """Add the tangents of `rows_at`, and count them."""
        return self._add(*self.rows_at(point, least))

    def _add(self, rows: sparse.csr_array, high: Floats) -> int:
        self.linear = replace(
            self.linear,
            matrix=sparse.vstack([self.linear.matrix, rows], format="csr"),
            low=np.append(self.linear.low, np.full(len(high), -np.inf)),
            high=np.append(self.linear.high, high),
        )
        return len(high)

    def rows_at(self, point: Floats, least: float = 0.0) -> tuple[sparse.csr_array, Floats]:
        """Each term's tangent at a point, as rows and their upper limits.

        For one of this program's own solutions, only where the term's variable is `least` of its size too low.
        """
        at, sizes = self._inside(point), self.scale[self._count :]
        with np.errstate(all="ignore"):
            if not np.isfinite(self.shape.program.remainder.jacobian(at)).all():  # As a root's at 0: step inside.
                at = self._inside(at + 1e-11 * self.scale[: self._count] * np.where(at < self.shape.upper, 1, -1))
            heights = self._heights(at)
            slopes = sparse.csr_array(self.shape.terms.slopes(at)[self._terms] * self._signs[:, None])
            # A slope that is too steep to hold, as a root's near 0, would do more harm than good.
            wanted = np.isfinite(heights) & (abs(slopes) @ self.scale[: self._count] < 1e7 * sizes)
        if len(point) > self._count:
            wanted &= heights - point[self._count :] > least * sizes
        k = np.flatnonzero(wanted)
        own = sparse.eye_array(len(sizes), format="csr")[k]
        rows, high = sparse.hstack([slopes[k], -own], format="csr"), slopes[k] @ at - heights[k]
        if self._envelope is None:
            return rows, high
        lines, limits = self._envelope.rows_at(at, len(self.scale), least if least else None)
        return sparse.vstack([rows, lines], format="csr"), np.append(high, limits)

    def cut_around(self, point: Floats, *shares: float) -> None:
        """At a point, and at these shares of each variable's size either side of it."""
        point = self._whole(point)
        self.cut(point)
        size = np.maximum(np.abs(point), 0.1 * self.scale[: self._count])
        losses = self.shape.program.losses
        size[losses.columns] = 2 * losses.noise.spread
        for share in shares:
            for side in (-1, 1):
                self.cut(point + side * share * size)

    def keep_only(self, rows: Mask) -> None:
        """Free the program's other rows, until the next call."""
        for ends, stated, side in zip((self.linear.low, self.linear.high), self._limits, (-1, 1), strict=True):
            ends[: len(stated)] = np.where(rows[self.kept], stated, side * np.inf)

    def solve_linear(self, watch: Watch) -> Relaxed:
        """The bound is worked out here from HiGHS's multipliers, so it does not rest on HiGHS's word."""
        scaled, sizes = self.linear.scaled(self.scale, self.objective_unit)
        if (found := solve_lp(scaled, watch, self._last.basis if self._last else None)) is None:
            return Relaxed(np.inf, [])
        self._last = found
        point, duals = found.values * self.scale, np.append(0, self.objective_unit * found.duals / sizes)
        linear = Convexity(self._as_program(), self.linear.lower, self.linear.upper)
        return Relaxed(lagrangian_bound(linear, point, duals, self.scale), [point])

    def _as_program(self) -> Program:
        program, linear = self.shape.program, self.linear
        return replace(
            program,
            lower=linear.lower,
            upper=linear.upper,
            low=np.append(-np.inf, linear.low),
            high=np.append(np.inf, linear.high),
            constants=np.append(self.offset, np.zeros(len(linear.low))),
            linear=sparse.vstack([sparse.csr_array(linear.objective[None]), linear.matrix], format="csr"),
            quadratics=Quadratics.of([]),
            losses=Losses.of([], program.losses.noise),
            remainder=Remainder([], {}),
        )
