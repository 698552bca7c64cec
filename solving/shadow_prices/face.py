"""All the multipliers that meet the KKT conditions at one plan: a polyhedron, as moves from a known point in it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from goodstock.decomposition.own_gaps import turnovers
from goodstock.models.case import Case
from goodstock.models.components.capacity import typical_load
from goodstock.models.types import Floats, Mask
from goodstock.solving.shadow_prices.campaign_conditions import CampaignConditions
from goodstock.solving.shadow_prices.lost import LostSales, Range
from goodstock.solving.shadow_prices.plant import Stored, plainly_unique
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from goodstock.solving.shadow_prices.moves import Moves
    from goodstock.solving.shadow_prices.rules import RulePrices

#: The search gives up on cases beyond this many product-periods.
_MOST_CELLS = 150_000


class Conditions(NamedTuple):
    capacity: Range  # λ
    budgets: Range  # μ
    production: Range  # q - c - hλ or, with a choice of routes, the part of it that is the price on their total
    advertising: Range  # what advertising earns, less 2 w (1 + μ) Y
    stock: Range  # s + q_t - q_{t+1}, less `covering` where sales are lost


class Face:
    def __init__(
        self, case: Case, advertising: Floats, slopes: Floats, conditions: Conditions, lost: LostSales | None,
        rules: "RulePrices | None" = None, by_route: Range | None = None, stored: Stored | None = None,
        campaigns: CampaignConditions | None = None,
    ) -> None:  # fmt: skip
        """`slopes` are those of demand in goodwill, at the plan. `by_route` is the rest of each route's margin."""
        self.stored, self.campaigns = stored, campaigns
        # Where demand is gone, its multiplier ν may move, and the margin with it.
        steady = campaigns is None or not campaigns.gone.any()
        self.case, self.advertising, self.slopes, self.lost = case, advertising, slopes, lost
        self.rules = rules = rules if rules is not None and rules.active.size else None
        self.conditions: dict[str, Range] = conditions._asdict() | (lost.conditions._asdict() if lost else {})
        fixed = {name: low == high for name, (_, low, high) in conditions._asdict().items()}
        if lost is not None:
            fixed["stock"] &= lost.ties
        if rules is not None:
            self.conditions["rules"] = (rules.duals[rules.active], *rules.range)
            known = fixed["capacity"] | (case.bounds.closed_capacity & (len(case.resources) == 1))
            free = ~known, ~fixed["budgets"], fixed["production"], fixed["advertising"]
            if steady and fixed["stock"].all() and not case.is_plant and rules.are_unique(advertising, slopes, *free):
                self.single = True
                return
            # Where a rule's price enters, a condition no longer ties one multiplier down alone.
            fixed["stock"] &= ~rules.touches("stock", "lost_sales")
            fixed["production"] &= ~rules.touches("production")
        if stored is not None:
            self.conditions["stock_above"] = stored.stock_above
        running = fixed["production"][case.routes.product]
        if by_route is not None:
            self.conditions["route_production"] = by_route
            running = running & (by_route[1] == by_route[2])
        if campaigns is not None:
            self.conditions |= campaigns.conditions
        if case.is_plant:
            on_hand = np.zeros(case.shape) if stored is None else stored.below
            self._capacity, self._unit = plainly_unique(case, fixed["capacity"], running, fixed["stock"], on_hand)
        else:
            self._capacity, self._unit = self._plainly_unique(fixed)
        self._budgets: Mask = fixed["budgets"].copy()
        settled = bool(steady and self._unit.all() and rules is None)
        if settled and self._budgets[-1]:
            self._budgets[:-1] |= (fixed["advertising"] & (advertising > 0)).any(axis=0)
        #: Whether the multipliers are plainly unique, as they are under smooth noise and few limits.
        self.single = bool(settled and self._capacity.all() and self._budgets.all())

    def _plainly_unique(self, fixed: dict[str, Mask]) -> tuple[Mask, Mask]:
        """The λ and the q that cannot move. Smooth stock ties each q to the next, and the last to the salvage value."""
        case, capacity = self.case, fixed["capacity"].copy()
        unit = np.logical_and.accumulate(fixed["stock"][:, ::-1], axis=1)[:, ::-1]
        making = (case.when_made(unit * 1.0, 1.0) > 0) & fixed["production"]
        if len(case.resources) == 1:
            capacity |= (case.capacity_use > 0) @ making
            if unit.all() and self.rules is None:
                capacity |= case.bounds.closed_capacity
        else:
            use = case.capacity_use / np.maximum(case.capacity_use.max(axis=1, keepdims=True), 1e-300)
            for t in np.flatnonzero(~capacity.all(axis=0)):
                known = use[np.ix_(~capacity[:, t], making[:, t])]
                capacity[:, t] |= known.size > 0 and np.linalg.matrix_rank(known) == len(known)
        return capacity, unit

    def lower(self, wanted: Sequence[tuple[str, int, Floats]], watch: Watch) -> bool:
        """Lower gains in place, each as far as sign x its condition can fall; and the campaigns' `worth`.

        False if some gains are left.
        """
        if self._unit.size > _MOST_CELLS:
            return False
        moves, starts = self._moves()
        rows = np.concatenate([starts[name] + np.arange(gains.size) for name, _, gains in wanted])
        signs = np.concatenate([np.full(gains.size, float(sign)) for _, sign, gains in wanted])
        now = np.concatenate([gains.ravel() for *_, gains in wanted])
        signed = np.zeros(len(rows), bool)
        if (rules := self.rules) is not None:
            duals = rules.duals[rules.active]
            sides = np.where(rules.signed | (duals > 0), 1.0, -1.0)
            rows, signs = np.append(rows, starts["rules"] + np.arange(len(duals))), np.append(signs, sides)
            now, signed = np.append(now, sides * duals), np.append(signed, rules.signed)
        least, settled = moves.least(rows, signs, now, signed, watch)
        for *_, gains in wanted:
            gains.flat[:], least = least[: gains.size], least[gains.size :]
        if self.campaigns is not None:  # At a kink, a little more advertising earns less than a little less would lose.
            worth, every = self.campaigns.worth, np.ones(self.campaigns.worth.size, bool)
            rows = starts["campaign_worth"] + np.arange(worth.size)
            worth.flat[:] = moves.least(rows, 1.0 * every, worth.ravel(), every, watch)[0]
        if rules is not None:
            rules.duals[rules.active] = sides * least
        return settled

    def _moves(self) -> tuple["Moves", dict[str, int]]:
        """The conditions as rows, and the first row of each."""
        from scipy import sparse

        from goodstock.solving.shadow_prices.moves import Moves, room

        case, (count, periods) = self.case, self.case.shape
        cells, eye, diagonal = count * periods, sparse.eye_array, sparse.diags_array
        following = sparse.kron(eye(count), eye(periods, k=1))
        by_budget = sparse.kron(np.ones((count, 1)), sparse.hstack([eye(periods), np.ones((periods, 1))]))
        marginal = diagonal((2 * case.ad_cost[:, None] * self.advertising).ravel())
        kept = diagonal(np.repeat(1 - case.goodwill_decay, periods))
        routes = case.routes
        cell = (periods * routes.product[:, None] + np.arange(periods)).ravel()
        made = np.flatnonzero(np.arange(periods) + routes.lead_time[:, None] < periods)
        arrives = cell[made] + routes.lead_time[made // periods]
        arrival = sparse.coo_array((np.ones(len(made)), (made, arrives)), (len(cell), cells))
        margin = [arrival, -sparse.kron(routes.capacity_use.T, eye(periods))]
        carrying = []
        for on_hand in self.stored[:2] if self.stored else ():
            rent = sparse.kron(case.storage_use.T, eye(periods))
            carrying.append(diagonal(np.where(case.lost[:, None], 1.0, on_hand).ravel()) @ rent)
        # The columns are q, λ, μ and what advertising earns, which the last rows define.
        blocks: list[list[sparse.sparray | None]] = [
            [None, eye(case.capacity.size), None, None],
            [None, None, eye(periods + 1), None],
            [*([None, None] if case.has_routes else margin), None, None],
            [None, None, -marginal @ by_budget, eye(cells)],
            [eye(cells) - following, carrying[0] if carrying else None, None, None],
            [diagonal(self.slopes.ravel()), None, None, eye(cells) - kept @ following],
        ]
        if self.lost is not None:  # Three more columns: ρ, covering and forgoing.
            one = diagonal(np.repeat(case.lost * 1.0, periods))
            below, above = (diagonal(f.ravel()) @ one for f in self.lost.fractiles)
            blocks = [[*row, None, None, None] for row in blocks]
            blocks[-2][-2], blocks[-1][-3] = -one, -diagonal(self.slopes.ravel()) @ one
            blocks[-1:-1] = [
                [None, None, None, None, one, None, None],
                [one, None, None, None, -one, None, one],
                [None, None, None, None, None, one, one],
                [None, None, None, None, None, below, below - one],
                [None, None, None, None, None, above, above - one],
            ]
        earning, on_margin = self._unit, {0: -eye(cells)} | ({4: one} if self.lost is not None else {})
        if (rules := self.rules) is not None:  # One more column, π, and its own condition.
            earning = earning & ~rules.touches("goodwill", "demand").any(axis=1, keepdims=True)
            column = [None, None, -rules.on("production"), -rules.on("advertising"), rules.on("stock")]
            if self.lost is not None:
                column += [None, -rules.on("lost_sales"), None, None, None]
            column.append(rules.on("goodwill") + diagonal(self.slopes.ravel()) @ rules.on("demand"))
            on_margin[len(blocks[0])] = -rules.on("demand")
            blocks = [[*row, entry] for row, entry in zip(blocks, column, strict=True)]
            blocks.insert(-1, [*[None] * (len(blocks[0]) - 1), eye(rules.active.size)])
        if carrying:
            blocks.insert(-1, [blocks[4][0], carrying[1], *blocks[4][2:]])
        if case.has_routes:  # One more column, the price on each total, and a condition for each route.
            blocks = [[*row, eye(cells) if k == 2 else None] for k, row in enumerate(blocks)]
            blocks.insert(-1, [*margin, *[None] * (len(blocks[0]) - 3), -eye(cells, format="csr")[cell]])
        if (campaigns := self.campaigns) is not None:
            campaigns.extend(blocks, on_margin)
            earning = earning & ~campaigns.gone.any(axis=1, keepdims=True)
        matrix = sparse.block_array(blocks, format="csr")
        matrix.eliminate_zeros()
        rooms = [room(*condition) for condition in self.conditions.values()]
        firsts = np.cumsum([0, *(fall.size for fall, _ in rooms[:-1])]).tolist()
        low, high = (
            np.concatenate([*ends, np.zeros(cells + case.campaigns.min_ad_spend.size)])
            for ends in zip(*rooms, strict=True)
        )

        free = ~np.concatenate([self._unit.ravel(), self._capacity.ravel(), self._budgets, earning.ravel()])
        scales = case.scales
        load = typical_load(case, scales.quantity)
        load[load == 0] = 1
        by_product = scales.unit_value, scales.unit_value * scales.quantity / scales.advertising
        unit, earned = (np.repeat(size, periods) for size in by_product)
        size = np.concatenate(
            [unit, np.repeat(turnovers(case).resources / load, periods), np.ones(periods + 1), earned]
        )
        if self.lost is not None:
            free = np.append(free, np.tile(~self._unit & case.lost[:, None], (3, 1)))
            size = np.append(size, np.tile(unit, 3))
        if rules is not None:
            free, size = np.append(free, np.ones(rules.active.size, bool)), np.append(size, rules.rows.natural_price)
        if case.has_routes:
            free, size = np.append(free, np.ones(cells, bool)), np.append(size, unit)
        if campaigns is not None:
            free, size = map(np.append, (free, size), campaigns.columns(earning))
        return Moves(matrix, low, high, free, size), dict(zip(self.conditions, firsts, strict=True))
