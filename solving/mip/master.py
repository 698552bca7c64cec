"""The master program of outer approximation, and what it takes to believe HiGHS's bound on it at any scale.

HiGHS's tolerances are absolute. Continuous variables, rows and the objective can be scaled to suit them, but whole
numbers cannot, and so these get three safeguards:

- An integer variable that runs into the millions is relaxed, and rounded afterwards. One unit of it would be worth less
  than the dual tolerance, and weigh less in its rows than the primal one.
- A big M is lowered to what the other rows imply. If it is still too large, the program is searched for plans alone.
- The bound is raised by what the tolerances could hide.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LP_TOLERANCE, MIP_TOLERANCE, LinearProgram, MipSolution, solve_mip
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.convexity import Convexity
from goodstock.solving.bridge.ordered import implied_bounds
from goodstock.solving.proof.envelope import Envelope
from goodstock.solving.proof.tangents import MOST_MAGNIFIED, Relaxed, Tangents

#: Whole numbers of a greater size than this are relaxed.
LARGEST_INTEGER = 3e5
#: Beyond this many times the rest of its row, HiGHS may take a switch for off while it lets something through.
_LARGEST_M = 2e6
_ROUNDING_SECONDS = 5.0


class Master(Tangents):
    def __init__(
        self, shape: Convexity, scale: Floats, money: float, near: Floats, envelope: Envelope | None = None
    ) -> None:
        super().__init__(shape, scale, money, near, envelope)
        integers = self.linear.integers
        large = self.scale[integers] > LARGEST_INTEGER
        #: The integer columns that are relaxed, and those that are kept whole.
        self.large: Ints = integers[large]
        self._small: Ints = integers[~large]
        self._units = self.scale.copy()
        self._units[self._small] = 1
        #: The program's rows whose M is too large. With any, the search gives no bound.
        self.too_large: Mask = np.zeros(len(shape.program.low), bool)
        self._lower_big_ms()
        self.cut_around(near, 0.1, 0.3, 0.6, 1, 2)

    def _lower_big_ms(self) -> None:
        """Coefficient tightening, in the rows of the form a @ v <= b + M y with one binary y."""
        linear, (low, high) = self.linear, self._limits
        binary = np.zeros(len(self.scale), bool)
        binary[self._small] = (linear.lower[self._small] >= 0) & (linear.upper[self._small] <= 1)
        matrix, extra = linear.matrix, np.full(len(self.scale) - self._count, np.inf)
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        sizes, is_switch = np.abs(matrix.data) * self.scale[matrix.indices], binary[matrix.indices]
        rest = np.zeros(matrix.shape[0])
        np.maximum.at(rest, row[~is_switch], sizes[~is_switch])
        big = np.flatnonzero(is_switch & (np.abs(matrix.data) > 1e3 * rest[row]) & (rest[row] > 0))
        if not big.size:
            return
        lower, upper = implied_bounds(replace(self.shape.program, lower=self.shape.lower))
        lower, upper = np.append(lower, -extra), np.append(upper, extra)
        for entry in big:
            k, entries = row[entry], np.arange(*matrix.indptr[row[entry] : row[entry] + 2])
            stated = abs(matrix.data[entry])
            if np.isfinite(low[k]) and np.isfinite(high[k]):
                self.too_large[self.kept[k]] |= stated > _LARGEST_M * rest[k]
                continue
            side, limits = (1, high) if np.isfinite(high[k]) else (-1, low)
            others = entries[(entries != entry) & (matrix.data[entries] != 0)]
            weights, columns = side * matrix.data[others], matrix.indices[others]
            most = float(weights @ np.where(weights > 0, upper[columns], lower[columns]))
            # The row's limit on the other terms with the switch in its tight position. The other adds M to that.
            tight_when_on = side * matrix.data[entry] > 0
            tight = side * limits[k] - stated * tight_when_on
            # A little more than is needed keeps rounding in the implied bounds from cutting off a plan.
            needed = min(stated, max(most - tight, 0) + rest[k] + 1e-6 * abs(most))
            if needed > _LARGEST_M * rest[k]:
                self.too_large[self.kept[k]] = True
                needed = min(needed, max(-tight, 0) + 1e4 * rest[k])
            matrix.data[entry] = np.copysign(needed, matrix.data[entry])
            limits[k] = side * (tight + needed * tight_when_on)
        self.keep_only(np.ones(len(self.too_large), bool))

    def solve(
        self, gap: float, seconds: float, start: Floats | None, carry_on: Callable[[float, bool], bool]
    ) -> Relaxed:
        """To within `gap`, in money. `carry_on(bound, any_solution)` is asked as the search goes."""
        first = None if start is None else self.completed(start) / self._units

        def hidden(points: list[Floats]) -> float:
            """Each variable may be left where its reduced cost is wrong by the dual tolerance, across its size."""
            sizes = np.maximum(self.scale / self._units, 1)
            for point in points[-1:] + ([] if first is None else [first]):
                sizes = np.fmax(sizes, np.abs(point))
            return MIP_TOLERANCE + LP_TOLERANCE * float(sizes.sum())

        money = float(np.clip(gap / (4 * hidden([])), self.money / MOST_MAGNIFIED, self.objective_unit))
        program = replace(self.linear, integers=self._small).scaled(self._units, money)[0]

        def bound(found: MipSolution) -> float:
            return np.inf if self.too_large.any() else self.offset + (found.bound + hidden(found.points)) * money

        found = solve_mip(
            program, gap / money, seconds, lambda sofar: carry_on(bound(sofar), bool(sofar.points)), first
        )
        return Relaxed(bound(found), [point * self._units for point in found.points])

    def has_no_plan(self, seconds: float, carry_on: Callable[[], bool]) -> bool:
        """True only where that is proven in time."""
        program = replace(self.linear, objective=0 * self.scale, integers=self._small).scaled(self._units, 1.0)[0]
        return not self.too_large.any() and solve_mip(program, np.inf, seconds, lambda _: carry_on()).bound == -np.inf

    def rounded(self, point: Floats, seconds: float, carry_on: Callable[[], bool]) -> Floats:
        """A point near a solution at which the large integers are whole too.

        It comes from a second integer program in the step from the solution, which is small enough to be resolved.
        """
        integers, centre = self.linear.integers, point.copy()
        centre[integers] = np.round(point[integers])
        if not self.large.size:
            return centre
        steps = self.linear.around(centre)
        reach = np.full(len(point), np.inf)
        reach[self._small], reach[self.large] = 0, np.clip(1e-4 * self.scale[self.large], 100, LARGEST_INTEGER)
        lower, upper = np.clip(steps.lower, -reach, reach), np.clip(steps.upper, -reach, reach)
        units = self.scale / LARGEST_INTEGER
        units[integers] = 1
        # The other integers are held, and must not decide the size of their rows.
        matrix = sparse.csr_array(steps.matrix @ sparse.diags_array(1.0 * (reach > 0)))
        matrix.eliminate_zeros()
        free = np.diff(matrix.indptr) > 0
        steps = LinearProgram(
            steps.objective * (reach > 0), matrix[free], steps.low[free], steps.high[free], lower, upper, self.large
        )
        program = steps.scaled(units, self.objective_unit / LARGEST_INTEGER)[0]
        found = solve_mip(program, 1e-3, min(seconds, _ROUNDING_SECONDS), lambda _: carry_on())
        return centre + found.points[-1] * units if found.points else centre
