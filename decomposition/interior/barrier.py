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


@kernel
def steer(products: Records, pairs: Floats, target: float) -> None:
    """Set where the corrector steers each product, which has so many `pairs` [block, lane] of slack and dual.

    A product whose predictor was cut short keeps a wider barrier, and doubts its second-order term. Without that,
    the worst product sets the pace, and the steps grow with the number of products.
    """
    for b, p in enumerate(products):
        for i in range(LANES):
            kept = min(max(p.left[i] / (p.gap[i] + 1e-300), 0.0), 1.0)
            own = kept * kept * p.gap[i] / pairs[b, i] * min(max(0.5 / p.room[i], 1.0), 10.0)
            p.target[i], p.trust[i] = max(target, own), min(3 * p.room[i], 1.0)


@kernel
def stride(products: Records, length: float, share: float, lengths: Floats) -> None:
    """Each product's step: the common `length`, or some share of its own room."""
    for b, p in enumerate(products):
        for i in range(LANES):
            own = p.room[i] * min(max(p.room[i] / length, 0.9), share)
            lengths[b, i] = min(length, own) if p.weight[i] > 0 else 0.0
