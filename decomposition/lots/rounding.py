"""From a mix of plans to one choice of set-ups: at once, or a few products at a time while the rest make room."""

import numpy as np

from goodstock.decomposition.lots.paths import FORCED, FREE, MADE, SET_UP
from goodstock.decomposition.lots.relaxation import Node, Relaxation
from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints, Mask

#: A dive leaves this many products free to make room, and decides the others at the start.
_MOST_FREE = 60


def leading_paths(node: Node) -> tuple[Mask, Floats]:
    """For each product, the set-ups that have the most weight in the mix, and that weight."""
    weights: dict[tuple[int, bytes], float] = {}
    paths, leads = node.state == FORCED, np.zeros(len(node.state))
    for k in np.flatnonzero(node.weights > 1e-9):
        i, path = node.plans.product[k], node.plans.rows[k, SET_UP] > 0
        weight = weights[i, path.tobytes()] = weights.get((i, path.tobytes()), 0.0) + node.weights[k]
        if weight > leads[i]:
            paths[i], leads[i] = path, weight
    return paths, leads


def rounded(case: Case, node: Node) -> Mask:
    """One plan's set-ups for each product, chosen in turn so that together they use capacity as the mix does."""
    paths, leads = leading_paths(node)
    used = np.flatnonzero((node.weights > 1e-9) & (leads[node.plans.product] < 1 - 1e-6))
    product, rows, weights = node.plans.product[used], node.plans.rows[used], node.weights[used]
    taken = case.capacity_use.T[product, :, None] * rows[:, None, MADE]
    taken += case.setup_time.T[product, :, None] * rows[:, None, SET_UP]
    taken = (taken / np.maximum(case.capacity.mean(axis=1, keepdims=True), 1e-9)).reshape(len(used), case.capacity.size)
    options = {i: np.flatnonzero(product == i) for i in np.unique(product)}
    share = {i: weights[mine] @ taken[mine] for i, mine in options.items()}
    excess = np.zeros(case.capacity.size)
    for _ in range(3):
        for i, mine in options.items():
            excess -= share[i]
            choice = mine[np.argmin(((excess + taken[mine]) ** 2).sum(axis=1))]
            share[i], paths[i] = taken[choice], rows[choice, SET_UP] > 0
            excess += share[i]
    return paths


def dive(relaxation: Relaxation, node: Node, precision: float, rng: np.random.Generator) -> Node | None:
    """Decide the products whose mix leans most one way, and solve again. Returns the last node, if it gets that far."""
    best = relaxation.best
    while node.fits and node.bound > best.cutoff and not best.done:
        paths, leads = leading_paths(node)
        undecided = (node.state == FREE).any(axis=1)
        mixed = np.flatnonzero(undecided & (leads < 1 - 1e-6))
        if not mixed.size:
            best.offer(paths)
            return node
        pure = rng.permutation(np.flatnonzero(undecided & (leads >= 1 - 1e-6)))[_MOST_FREE:]
        leaning = mixed[np.argsort(-leads[mixed], kind="stable")]
        for count in dict.fromkeys([1 + undecided.sum() // 20 if not pure.size else 1, 1]):
            chosen, state = np.concatenate([pure, leaning[:count]]), node.state.copy()
            state[chosen] = paths[chosen]
            if (child := relaxation.solve(node.deciding(state), precision)).fits:
                break
        else:
            child = relaxation.solve(node.deciding(_with_more(node, leaning[0])), precision)
        node = child
    return None


def _with_more(node: Node, product: Ints) -> Ints:
    """Where a whole path does not fit, a smaller step: the product's likeliest set-up that is still in doubt."""
    state, shares = node.state.copy(), node.setups[product]
    state[product, np.argmax(np.where((shares < 1 - 1e-7) & (state[product] == FREE), shares, -1))] = FORCED
    return state
