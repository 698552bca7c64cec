"""A large linear program, roughly but quickly: the primal-dual hybrid gradient method, with Halpern's restarts.

A step costs two products with the matrix, so the time grows only as the plant does. It goes on from its last point
after rows are added. Any prices give a valid bound.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram
from goodstock.models.types import Floats

#: The steps between two looks at progress, the fall in the error at which it restarts, and the most steps until then.
_CHECK, _FALL, _LONGEST = 25, 0.2, 300


def bound_at(program: LinearProgram, prices: Floats, reach: Floats) -> float:
    """The Lagrangian's greatest value, with each column up to its `reach`."""
    prices = np.clip(prices, np.where(np.isinf(program.low), 0, -np.inf), np.where(np.isinf(program.high), 0, np.inf))
    gains = program.objective - program.matrix.T @ prices
    limits = np.where(prices > 0, program.high, np.where(prices < 0, program.low, 0.0))
    return float(prices @ limits + gains @ np.where(gains > 0, reach, program.lower))


class FirstOrder:
    """`point` and `prices` are where it stands. A price is the gain from raising its row's limit."""

    def __init__(self, program: LinearProgram) -> None:
        self.point: Floats = np.clip(0.0, program.lower, program.upper)
        self.prices: Floats = np.zeros(len(program.low))
        #: The size of the prices beside that of the point.
        self._weight = 0.02

    def run(self, program: LinearProgram, steps: int, stopped: Callable[[], bool]) -> None:
        """The program's first rows are those that have `prices`."""
        free = program.lower < program.upper
        held = program.matrix @ np.where(free, 0.0, program.lower)
        matrix, by_row, by_column = _equilibrated(program.matrix[:, free])
        transposed = sparse.csr_array(matrix.T)
        low, high = ((limit - held) * by_row for limit in (program.low, program.high))
        lower, upper = program.lower[free] / by_column, program.upper[free] / by_column
        x, y = self.point[free] / by_column, np.pad(self.prices, (0, len(low) - len(self.prices))) / by_row

        while steps > 0 and not stopped():
            primal, dual = 0.998 / self._weight, 0.998 * self._weight
            down, up, push = transposed * primal, matrix * dual, program.objective[free] * by_column * primal
            floor, ceiling = low * dual, high * dual
            first_x, first_y, errors = x, y, []
            for k in range(_LONGEST + 1):
                next_x = np.minimum(np.maximum(x + push - down @ y, lower), upper)
                far_x = 2 * next_x - x
                next_y = y + up @ far_x
                next_y -= np.minimum(np.maximum(next_y, floor), ceiling)
                if k % _CHECK == 0:
                    errors.append(self._weight * np.sum((next_x - x) ** 2) + np.sum((next_y - y) ** 2) / self._weight)
                    if k and (errors[-1] <= _FALL**2 * errors[0] or k >= steps or stopped()):
                        break
                far_y = 2 * next_y - y
                x, y = far_x + (first_x - far_x) / (k + 2), far_y + (first_y - far_y) / (k + 2)
            x, y, steps = next_x, next_y, steps - k
            moved, repriced = np.linalg.norm(x - first_x), np.linalg.norm(y - first_y)
            if min(moved, repriced) > 1e-9:
                self._weight = float(self._weight**0.7 * (repriced / moved) ** 0.3)
        self.point[free], self.prices = x * by_column, y * by_row


def _equilibrated(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Floats, Floats]:
    """Scaled as by Pock and Chambolle, so that its norm is at most 1; and the factors of its rows and columns."""
    totals = abs(matrix).sum(axis=1), abs(matrix).sum(axis=0)
    by_row, by_column = (1 / np.sqrt(np.where(total > 0, total, 1.0)) for total in totals)
    data = matrix.data * np.repeat(by_row, np.diff(matrix.indptr)) * by_column[matrix.indices]
    parts = data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=matrix.shape), by_row, by_column
