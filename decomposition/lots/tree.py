"""Branch and price: decide one set-up each way, until no node's bound is above the best plan."""

import heapq
from itertools import count

import numpy as np

from goodstock.decomposition.lots.paths import CLOSED, FORCED, FREE
from goodstock.decomposition.lots.relaxation import Node, Relaxation
from goodstock.decomposition.lots.rounding import leading_paths
from goodstock.models.types import Floats


class Experience:
    """How far closing, and forcing, each set-up has lowered a bound, for each unit by which it moved the mix."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._sums, self._counts = np.zeros((2, *shape)), np.zeros((2, *shape))

    def learn(self, way: int, cell: tuple[int, int], moved: float, fall: float) -> None:
        self._sums[way][cell] += max(fall, 0) / max(moved, 0.05)
        self._counts[way][cell] += 1

    def scores(self, shares: Floats) -> Floats:
        sums, counts = self._sums, self._counts
        by_product = (sums.sum(axis=2, keepdims=True) + (sums.sum() + 1e-300) / (counts.sum() + 1)) / (
            counts.sum(axis=2, keepdims=True) + 1
        )
        rates = (sums + 0.5 * by_product) / (counts + 0.5)
        rates /= rates.max()
        return rates[CLOSED] * shares * rates[FORCED] * (1 - shares)


class Tree:
    """The search below one solved node. It can be taken up again where it was left."""

    def __init__(self, relaxation: Relaxation, root: Node, precision: float, experience: Experience) -> None:
        self._relaxation, self._precision, self._experience = relaxation, precision, experience
        self._open: list[tuple[float, int, Node]] = []
        self._order = count()
        #: The highest bound of the nodes that have been set aside.
        self._finished = -np.inf
        #: The node behind the last plan that it found.
        self.found: Node | None = None
        self._file(root)

    @property
    def bound(self) -> float:
        return max(self._finished, -self._open[0][0] if self._open else -np.inf)

    @property
    def exhausted(self) -> bool:
        return not self._open or -self._open[0][0] <= self._relaxation.best.cutoff

    def search(self, rounds: float, plunge_every: int, whole: bool = False) -> None:
        """For so many rounds of pricing. It takes the highest bound first, and now and then follows it to a plan."""
        relaxation, best = self._relaxation, self._relaxation.best
        until, turn = relaxation.rounds + rounds, 0
        while not (self.exhausted or best.done) and relaxation.rounds < until:
            node: Node | None = heapq.heappop(self._open)[2]
            while node is not None:
                children = self._branch(node)
                plunging = turn % plunge_every == 0 and not best.done
                node = children.pop() if plunging and children and children[-1].bound > best.cutoff else None
                for child in children:
                    self._file(child)
            turn += 1
            if whole:
                best.tighten(max(self.bound, best.profit))

    def _file(self, node: Node) -> None:
        if node.bound <= self._relaxation.best.cutoff:
            self._finished = max(self._finished, node.bound)
        else:
            heapq.heappush(self._open, (-node.bound, next(self._order), node))

    def _branch(self, node: Node) -> list[Node]:
        """The node's children, solved, with the more promising last."""
        best, free, shares = self._relaxation.best, node.state == FREE, node.setups
        doubt = np.minimum(shares, 1 - shares) * free
        if not free.any() or (node.fits and doubt.max() < 1e-6):
            before, exact = best.profit, best.offer(leading_paths(node)[0])
            self.found = node if best.profit > before else self.found
            if not free.any() or node.bound <= best.cutoff:
                self._finished = max(self._finished, node.bound if free.any() else min(node.bound, exact))
                return []
        # Where the mix is of one mind and the bound is still loose, only deciding every set-up will close it.
        scores = np.where(doubt > 1e-6, 2 + self._experience.scores(shares), shares)
        i, t = np.unravel_index(np.argmax(np.where(free, scores, -1)), free.shape)
        children = []
        for way in (CLOSED, FORCED):
            state = node.state.copy()
            state[i, t] = way
            children.append(child := self._relaxation.solve(node.deciding(state), self._precision))
            if doubt[i, t] > 1e-6 and best.profit > -np.inf:
                fall = node.bound - max(child.bound, best.profit)
                self._experience.learn(way, (int(i), int(t)), abs(way - shares[i, t]), fall)
        return sorted(children, key=lambda child: child.bound)
