"""Take out rows that hold their variables at a bound. They leave no interior, which Ipopt needs."""

import numpy as np

from goodstock.models.types import Floats, Mask
from goodstock.solving.bridge.nlp import Program


class Presolve:
    def __init__(self, program: Program, theirs: Mask | None = None) -> None:
        """`theirs` marks the user's rows."""
        self.program = program
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.kept = np.isfinite(program.low) | np.isfinite(program.high)
        #: Each row taken out, in order, with its side (+1 for its upper limit).
        self._forcing: list[tuple[int, int]] = []
        #: Whether the bounds alone show that no plan exists.
        self.infeasible = bool((self.lower > self.upper).any())
        #: Each row of squares taken out: a budget with nothing to spare.
        self._spent: list[int] = []
        while not self.infeasible and (self._sweep() or self._sweep_squares()):
            pass
        equations = self.kept & (program.low == program.high)
        if theirs is not None and (equations & theirs).any() and not self.infeasible:
            from goodstock.solving.bridge.redundant import redundant_rows  # Loads SciPy's linear algebra.

            self.kept[redundant_rows(program, equations, theirs, self.lower, self.upper)] = False

    def _sweep_squares(self) -> bool:
        program, q, count = self.program, self.program.quadratics, len(self.kept)
        least = self.lower[q.first]
        rising = (q.first == q.second) & (q.weights > 0) & (least >= 0)
        squares, plain = self.kept & (np.bincount(q.rows, minlength=count) > 0), program.linear.tocoo()
        # Beside the squares, a budget has the spend on each Hill curve.
        spending = (plain.data > 0) & (self.lower[plain.col] >= 0)
        squares[plain.row[~spending]] = False
        squares[q.rows[~rising]] = squares[program.losses.rows] = squares[program.remainder.rows] = False
        spent = np.bincount(q.rows, q.weights * np.where(rising, least, 0) ** 2, count)
        spent = spent + np.bincount(plain.row, plain.data * np.where(spending, self.lower[plain.col], 0), count)
        forced = squares & np.isclose(spent, program.high - program.constants, rtol=1e-12, atol=0)
        held = np.append(q.first[forced[q.rows]], plain.col[forced[plain.row]])
        self.upper[held], self.kept[forced] = self.lower[held], False
        self._spent += np.flatnonzero(forced).tolist()
        return bool(forced.any())

    def _sweep(self) -> bool:
        program, linear = self.program, self.program.linear
        # Copies, since an older SciPy would share the indices that the next lines change.
        plus, minus = linear.maximum(0).copy(), linear.minimum(0).copy()
        plus.eliminate_zeros()
        minus.eliminate_zeros()
        least = program.constants + plus @ self.lower + minus @ self.upper
        most = program.constants + plus @ self.upper + minus @ self.lower
        ends = np.abs(np.nan_to_num([self.lower, self.upper], posinf=0, neginf=0)).min(axis=0)
        rounding = 1e-12 * (np.abs(program.constants) + abs(linear) @ ends)
        candidates, found = self.kept & ~program.nonlinear, False
        if (candidates & ((least > program.high + rounding) | (most < program.low - rounding))).any():
            self.infeasible = True
            return False
        for side, forced in ((1, least >= program.high - rounding), (-1, most <= program.low + rounding)):
            for row in np.flatnonzero(candidates & forced & self.kept):
                entries = slice(*linear.indptr[row : row + 2])
                columns, weights = linear.indices[entries], linear.data[entries]
                held = np.where(side * weights > 0, self.lower[columns], self.upper[columns])
                limit = program.high[row] if side > 0 else program.low[row]
                # An earlier row of this sweep may have fixed a variable at its other end.
                if abs(program.constants[row] + weights @ held - limit) <= rounding[row]:
                    self.lower[columns] = self.upper[columns] = held
                    self.kept[row], found = False, True
                    self._forcing.append((int(row), side))
        return found

    def restore(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """All rows' duals, and each variable's reduced profit: what it would gain by rising.

        A row taken out gets the least dual that keeps its variables where they are.
        """
        program, linear, duals = self.program, self.program.linear, duals.copy()
        duals[0] = -1.0
        jacobian = program.jacobian_matrix(values)
        jacobian.data[~np.isfinite(jacobian.data)] = 0  # A held variable's slope may be infinite, as a root's at 0.
        reduced = -(jacobian.T @ duals)
        for row in reversed(self._spent):
            terms = program.quadratics.rows == row
            columns = program.quadratics.first[terms]
            slopes = 2 * program.quadratics.weights[terms] * values[columns]
            entries = slice(*linear.indptr[row : row + 2])
            columns, slopes = np.append(columns, linear.indices[entries]), np.append(slopes, linear.data[entries])
            gains = np.maximum(reduced[columns], 0) * (program.lower[columns] < program.upper[columns])
            # At 0 a square has no slope, so the first money spent has no finite price.
            duals[row] = np.divide(gains, slopes, out=np.where(gains > 1e-9, np.inf, 0), where=slopes > 0).max()
            reduced[columns] -= gains
        for row, side in reversed(self._forcing):
            entries = slice(*linear.indptr[row : row + 2])
            columns, weights = linear.indices[entries], linear.data[entries]
            movable = program.lower[columns] < program.upper[columns]
            duals[row] = side * np.max(reduced[columns][movable] / (side * weights[movable]), initial=0.0)
            reduced[columns] -= duals[row] * weights
        return duals, reduced
