"""The slack and the dual of every bound: how far a step may go, and taking it."""

import numpy as np

from goodstock.decomposition.interior.storage import LANES, kernel
from goodstock.models.types import Floats, Ints, Records


@kernel
def measure(products: Records, cells: Records, bounds: Records, bounded: Ints, corrected: bool) -> None:
    """Set each product's `room`: the step length that would bring a slack or a dual to 0.

    After the predictor, also set each `aim` to cancel the second-order term, and the sum of slack x dual
    that is there (`gap`) and that the product's own longest step would leave (`left`).
    """
    work = np.empty((3, LANES))
    for b in range(cells.shape[0]):
        p = products[b]
        work[:] = 0.0
        for t in range(cells.shape[1]):
            c = cells[b, t]
            for k in range(len(bounded)):
                bound, v = bounds[b, t, k], bounded[k]
                if corrected:
                    for i in range(LANES):
                        slack, dual, side = bound.slack[i], bound.dual[i], bound.side[i]
                        rise = side * c.step[v, i] / slack
                        fall = (
                            side
                            * side
                            * (1 + rise - (p.target[i] + p.trust[i] * bound.aim[i]) / (slack * dual + 1e-300))
                        )
                        work[0, i] = max(work[0, i], max(fall, -rise))
                else:
                    for i in range(LANES):
                        slack, dual, side = bound.slack[i], bound.dual[i], bound.side[i]
                        rise = side * c.step[v, i] / slack
                        bound.aim[i] = slack * dual * rise * (1 + rise)
                        work[0, i] = max(work[0, i], max(side * side + rise, -rise))
                        work[1, i] += slack * dual
                        work[2, i] += bound.aim[i]
        for i in range(LANES):
            p.room[i] = 1 / max(work[0, i], 1e-3)
            length = min(p.room[i], 1.0)
            p.gap[i], p.left[i] = work[1, i], (1 - length) * work[1, i] - length * length * work[2, i]


@kernel
def advance(products: Records, cells: Records, bounds: Records, bounded: Ints, lengths: Floats) -> None:
    """Take the corrector's step, by a length for each product [block, lane]."""
    for b in range(cells.shape[0]):
        p = products[b]
        for t in range(cells.shape[1]):
            c = cells[b, t]
            for k in range(len(bounded)):
                bound, v = bounds[b, t, k], bounded[k]
                for i in range(LANES):
                    slack, dual, side = bound.slack[i], bound.dual[i], bound.side[i]
                    move = side * c.step[v, i]
                    wanted = (side * side * (p.target[i] + p.trust[i] * bound.aim[i]) - dual * move) / slack
                    bound.slack[i] = slack + lengths[b, i] * move
                    bound.dual[i] = dual + lengths[b, i] * (wanted - dual)
            for i in range(LANES):
                c.unit[i] += lengths[b, i] * c.unit_step[i]
                for v in range(4):
                    c.value[v, i] += lengths[b, i] * c.step[v, i]
