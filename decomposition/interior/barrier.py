"""The slack and the dual of every bound: how far a step may go, and taking it."""

from goodstock.decomposition.interior.lanes import lanes, larger, pick, smaller
from goodstock.decomposition.interior.storage import LANES, Blocks, inner, kernel
from goodstock.models.types import Floats, Records


@inner
def measure(blocks: Blocks, b: int, corrected: bool) -> None:
    """Set the `room` of each product in a block: the step length that would bring a slack or a dual to 0.

    After the predictor, also set each `aim` to cancel the second-order term, and the sum of slack x dual
    that is there (`gap`) and that the product's own longest step would leave (`left`).
    """
    p, bounds, steps, sides = lanes(blocks.products)[b], lanes(blocks.bounds), lanes(blocks.steps), blocks.sides
    fastest, gap, aims = 1e-3, 0.0, 0.0
    for t in range(blocks.cells.shape[1]):
        for k in range(len(sides)):
            bound = bounds[b, t, k]
            pair = bound.slack * bound.dual
            inverse = pick(pair, 1 / pair, 0.0)
            rise = sides[k, 1] * steps[b, t, sides[k, 0]] * bound.dual * inverse
            if corrected:
                fall = rise + (pair - p.target - p.trust * bound.aim) * inverse
            else:
                fall = rise + pair * inverse
                bound.aim = pair * rise * fall
                gap, aims = gap + pair, aims + bound.aim
            fastest = larger(fastest, larger(fall, -rise))
    p.room = 1 / fastest
    length = smaller(p.room, 1.0)
    p.gap, p.left = gap, (1 - length) * gap - length * length * aims


@kernel
def advance(blocks: Blocks, first: int, end: int, lengths: Floats) -> None:
    """Take the corrector's step in some blocks, by a length for each product [block, lane]."""
    cells, variables, bounds = lanes(blocks.cells), lanes(blocks.variables), lanes(blocks.bounds)
    steps, sides, (_, periods, count) = lanes(blocks.steps), blocks.sides, blocks.variables.shape
    for b in range(first, end):
        p, length = lanes(blocks.products)[b], lanes(lengths)[b]
        for t in range(periods):
            for k in range(len(sides)):
                bound = bounds[b, t, k]
                slack, dual, taken = bound.slack, bound.dual, pick(bound.dual, length, 0.0)
                move = sides[k, 1] * steps[b, t, sides[k, 0]]
                wanted = (p.target + p.trust * bound.aim - dual * move) / slack
                bound.slack, bound.dual = slack + taken * move, dual + taken * (wanted - dual)
            for v in range(count):
                variables[b, t, v].value += length * steps[b, t, v]
            cells[b, t].unit += length * steps[b, t, count]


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
