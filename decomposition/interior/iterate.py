"""One point on the way to the optimum, and Mehrotra's predictor and corrector from it to the next."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from goodstock.decomposition.interior.part import DelayedPart, Part
from goodstock.decomposition.interior.shared import Shared
from goodstock.decomposition.interior.start import Start
from goodstock.decomposition.interior.storage import CELL, LANES, PRODUCT
from goodstock.decomposition.interior.team import Team
from goodstock.decomposition.solution import Prices
from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints

#: Product-periods in a part.
_PART = 14_000


class Style(NamedTuple):
    #: slack x dual at the start.
    barrier_size: float
    #: The share of products that may fall short of the common step. They take a shorter one of their own.
    stragglers: float
    #: The barrier keeps at least this share of itself in a step.
    least_centring: float
    #: A run has stalled once this many steps fail to halve its gap and errors.
    patience: int


def _split(case: Case) -> list[tuple[Ints, slice]]:
    """Each part's products, which have one lead time, and its blocks."""
    size, pieces, first = LANES * max(1, _PART // (LANES * case.shape[1])), [], 0
    for lead in np.unique(case.lead_time):
        alike = np.flatnonzero(case.lead_time == lead)
        for rows in np.split(alike, range(size, len(alike), size)):
            pieces.append((rows, slice(first, first := first - (-len(rows) // LANES))))
    return pieces


class Iterate:
    def __init__(self, case: Case, start: Start, pool: ThreadPoolExecutor, style: Style) -> None:
        self.case, self.style, periods, pieces = case, style, case.shape[1], _split(case)
        self.shared = shared = Shared(case, start, style.barrier_size)
        self.products = np.zeros(pieces[-1][1].stop, PRODUCT)
        cells = np.zeros((len(self.products), periods), CELL)  # In one piece, so that it gets huge pages.
        weight = case.scales.quantity * case.scales.unit_value / shared.money

        def make(piece: tuple[Ints, slice]) -> Part:
            rows, blocks = piece
            kind = DelayedPart if case.lead_time[rows[0]] else Part
            return kind(
                case, rows, (self.products[blocks], cells[blocks]), start, shared.use, weight, style.barrier_size
            )

        self.team = Team(pool, Team(pool, pieces).map(make))
        self._blocks = {part: blocks for part, (_, blocks) in zip(self.team.items, pieces, strict=True)}
        self._own_pairs = np.maximum(np.concatenate([part.pairs for part in self.team.items]), 1)
        self._pairs = max(float(np.vdot(self._own_pairs, self.products["weight"])) + shared.weight.sum(), 1)
        self._real = self.products["weight"] > 0
        #: The products' step lengths. They step as they next factor, while their data is in cache.
        self._lengths: Floats | None = None

    def linearise(self) -> None:
        """Factor the Newton system, and measure the point in money: its `gap`, rough `profit`, and `error`."""
        shared, periods = self.shared, self.case.shape[1]
        prices, lengths, self._lengths = shared.prices, self._lengths, None

        def work(part: Part, *sums: Floats) -> None:
            if lengths is not None:
                part.advance(lengths[self._blocks[part]])
            part.factor(prices, *sums)

        matrix_shape = (shared.kinds, shared.kinds, periods, periods)
        loads, totals, matrix, self._answer = self.team.add_up(work, shared.shape, (3,), matrix_shape, shared.shape)
        self.gap, self.profit = (totals[0] + shared.complementarity()) * shared.money, totals[1] * shared.money
        if not np.isfinite(self.gap + self.profit):
            raise FloatingPointError("a step left the range of the numbers")
        shared.factor(loads, matrix)
        self.error = (totals[2] + np.abs(shared.residual / np.maximum(shared.limit, 1)).sum()) * shared.money

    def _direction(self, target: float | None, answer: Floats) -> None:
        moves = self.shared.solve(target, answer)

        def work(part: Part, loads: Floats) -> None:
            part.solve(target is not None, moves, loads)
            part.measure(target is not None)

        self.team.add_up(work, moves.shape)

    def step(self, least_gap: float) -> None:
        """The barrier is not taken below `least_gap`, where it would only cost digits."""
        shared, products, gap = self.shared, self.products, self.gap / self.shared.money
        self._direction(None, self._answer)
        left = np.vdot(products["weight"], products["left"]) + shared.complementarity(min(shared.room, 1))
        kept = max(min(max(left / gap, 0), 1) ** 2, self.style.least_centring)
        # A barrier that runs far ahead of the errors lets a few nearly indifferent products pass them back and forth.
        least_gap = max(least_gap, 0.01 * self.error)
        target = max(kept * gap, min(least_gap / shared.money, gap)) / self._pairs
        # A product whose predictor was cut short keeps a wider barrier, and doubts its second-order term.
        # Without that, the worst product sets the pace, and the steps grow with the number of products.
        own = np.clip(products["left"] / (products["gap"] + 1e-300), 0, 1) ** 2 * products["gap"] / self._own_pairs
        own *= np.clip(0.5 / products["room"], 1, 10)
        products["target"], products["trust"] = np.maximum(target, own), np.minimum(3 * products["room"], 1)
        still = np.zeros(shared.shape)
        self._direction(target, *self.team.add_up(lambda part, loads: part.solve(True, still, loads), shared.shape))

        share = min(max(0.97, 1 - 100 * gap / self._pairs), 0.9995)
        room = products["room"]
        rank = int(self.style.stragglers * self.case.shape[0])
        length = min(1.0, share * shared.room, share * np.partition(room[self._real], rank)[rank])
        shared.advance(length)
        self._lengths = np.minimum(length, room * np.clip(room / length, 0.9, share)) * self._real

    def read(self) -> tuple[Floats, Floats, Floats, Prices]:
        """Production, advertising, stock and the multipliers, in the user's units."""
        production, advertising, stock, unit = (np.empty(self.case.shape) for _ in range(4))
        self.team.map(lambda part: part.write(production, advertising, stock, unit))
        return production, advertising, stock, self.shared.in_users_units(unit)
