"""The elastic program: a translated model whose limits may be stretched, to find out which of them cannot hold."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram, solve_lp
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.ipopt import run_ipopt
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.presolve import Presolve
from goodstock.solving.watch import Watch

#: A stretch below this share of a limit's size is rounding.
SLIGHT = 2e-9
_LEAST_SECONDS = 5.0


class Elastic:
    """Each bound of a variable is stated as a further row. Each end of a row that someone set is a `limit`."""

    def __init__(self, layout: Layout, watch: Watch, links: bool = False) -> None:
        """With `links`, a stock that may not run short has a row too, to show whether a conflict passes through it."""
        self.layout, self.watch, program = layout, watch, layout.program
        count, columns = program.linear.shape
        self.first_bound = count
        lower, upper, none = program.lower, program.upper, np.full(columns, np.inf)
        # Our own bounds stay as they are unless they come from a limit, which goes no lower than its least.
        hard_lower, hard_upper = lower.copy(), upper.copy()
        hard_lower[: layout.own] = np.minimum(layout.own_lower, lower[: layout.own])
        hard_upper[: layout.own] = np.maximum(layout.own_upper, upper[: layout.own])
        hard_lower[layout.built :], hard_upper[layout.built :] = -np.inf, np.inf
        for limit, _ in layout.limits:
            name, side = limit.in_program
            if (part := layout.columns.get(name)) is not None:
                both = layout.blueprint.declared[name].fixed_by is not None
                hard_lower[part] = -np.inf if both or side < 0 else hard_lower[part]
                hard_upper[part] = np.inf if both or side > 0 else hard_upper[part]
        for limit, _ in layout.limits:
            if (part := layout.columns.get(limit.in_program[0])) is None:
                continue
            least = np.minimum(lower[part], limit.least)
            if limit.link:
                stated = np.isfinite(limit.bound[layout.blueprint.declared[limit.on].rows]).ravel()
                least = np.where(stated & ~((lower[part] == least) & links), least, -np.inf)
            hard_lower[part] = np.maximum(hard_lower[part], least)
        #: Each of the case's limits, with the row of each of its cells, or -1.
        self.limits = [
            (limit, at + columns * ((at >= count) & (limit.in_program[1] > 0))) for limit, at in layout.limits
        ]
        self.program = replace(
            program,
            lower=hard_lower,
            upper=hard_upper,
            low=np.concatenate([program.low, np.where(lower > hard_lower, lower, -none), -none]),
            high=np.concatenate([program.high, none, np.where(upper < hard_upper, upper, none)]),
            constants=np.append(program.constants, np.zeros(2 * columns)),
            linear=sparse.vstack([program.linear, *[sparse.eye_array(columns)] * 2], format="csr"),
        )
        self.defining: Mask = np.pad(layout.defining, (0, 2 * columns))
        ends = np.nonzero(np.isfinite([self.program.low, self.program.high]) & ~self.defining)
        #: Each limit's row, and its side: -1 for the row's low end, +1 for its high end.
        self.rows: Ints = ends[1]
        self.sides: Ints = 2 * ends[0] - 1
        self.values: Floats = np.where(self.sides > 0, self.program.high[self.rows], self.program.low[self.rows])
        self.sizes = self.program.row_sizes(layout.start(0), layout.scale)
        self.curved = bool(self.program.nonlinear[1:].any())

    def linearised(self, at: Floats) -> tuple[sparse.csr_array, Floats]:
        """Every row's tangent at a point, as a matrix and constants."""
        with np.errstate(all="ignore"):
            matrix = self.program.jacobian_matrix(at)
            tangents = self.program.values(at) - matrix @ at
        return matrix, np.where(self.program.nonlinear, tangents, self.program.constants)

    def stretch(self, stated: Mask, stretched: Mask, at: Floats | None = None) -> tuple[float, Floats, Mask] | None:
        """The least common stretch of some limits, as a linear program; None if no stretch will do.

        Nonlinear rows are linearised `at` a point, or left out. Also returns each limit's weight in the
        proof, and the nonlinear rows that it rests on. A simplex vertex makes that proof irreducible.
        """
        program, scale = self.program, self.layout.scale
        matrix, constants, usable = program.linear, program.constants, ~program.nonlinear
        if at is not None:
            (matrix, constants), usable = self.linearised(at), np.ones_like(usable)
        matrix = sparse.csr_array(sparse.diags_array(1 / self.sizes) @ matrix @ sparse.diags_array(scale))
        chosen = np.flatnonzero(stated & usable[self.rows])
        equal = np.flatnonzero(self.defining & usable & (program.low == program.high))
        rows, sides = self.rows[chosen], self.sides[chosen]
        # The backlog's helper variables matter only if lost sales, or what is added to the model, refer to them.
        if self.layout.extended or self.layout.case.lost.any():
            extra = np.flatnonzero(self.defining & usable & (program.low != program.high))
            rows, sides = np.append(rows, extra), np.append(sides, np.where(np.isfinite(program.high[extra]), 1, -1))
        ends = np.where(sides > 0, program.high[rows], program.low[rows])
        slack = np.zeros((len(rows), 1))
        slack[: len(chosen), 0] -= stretched[chosen]
        totals = (program.low - constants)[equal] / self.sizes[equal]
        least_stretch = LinearProgram(
            np.append(np.zeros(len(scale)), -1),
            sparse.block_array(
                [[sparse.diags_array(sides * 1.0) @ matrix[rows], sparse.coo_array(slack)], [matrix[equal], None]],
                format="csr",
            ),
            np.append(np.full(len(rows), -np.inf), totals),
            np.append(sides * (ends - constants[rows]) / self.sizes[rows], totals),
            np.append(program.lower / scale, 0),
            np.append(program.upper / scale, np.inf),
        )
        try:
            found = solve_lp(least_stretch, self.watch.at_least(_LEAST_SECONDS))
        except ValueError:  # A slope at the point is too steep for HiGHS.
            return None
        if found is None:
            return None
        weights, involved = np.zeros(len(self.rows)), np.zeros(len(usable), bool)
        weights[chosen] = found.duals[: len(chosen)]
        involved[equal] = np.abs(found.duals[len(rows) :]) > 1e-10
        involved[self.rows[weights > 1e-10]] = True
        return float(found.values[-1]), weights, involved & program.nonlinear

    def least_stretched(self, stretched: Mask, start: int = 0) -> tuple[Floats, Floats] | None:
        """By Ipopt, the point that stretches some limits least in all, and those stretches."""
        program, rows, count = self.program, self.rows[stretched], int(stretched.sum())
        penalty = 1e6 * max(self.layout.case.scales.money, self.sizes[0])
        slacks = sparse.coo_array(
            (
                np.append(-self.sides[stretched] * self.sizes[rows], np.full(count, -penalty)),
                (np.append(rows, np.zeros(count, int)), np.tile(np.arange(count), 2)),
            ),
            (len(program.low), count),
        )
        wider = replace(
            program,
            lower=np.append(program.lower, np.zeros(count)),
            upper=np.append(program.upper, np.full(count, np.inf)),
            linear=sparse.hstack([program.linear, slacks], format="csr"),
        )
        presolved = Presolve(wider)
        if presolved.infeasible:
            return None
        first = np.append(self.layout.start(start), np.ones(count))
        scale, sizes = np.append(self.layout.scale, np.ones(count)), np.append(penalty, self.sizes[1:])
        outcome = run_ipopt(presolved, first, scale, sizes, {"max_iter": 300}, self.watch)
        return (
            (outcome.values[: len(program.lower)], outcome.values[len(program.lower) :]) if outcome.converged else None
        )
