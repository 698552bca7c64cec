"""One period's runs in a plant: an integer program with the real limits, and each product's values for what follows."""

import numpy as np

from goodstock.decomposition.dynamic.plant.alone import full_costs, levels
from goodstock.decomposition.dynamic.plant.limits import Limits, promised_lots, promised_periods
from goodstock.decomposition.dynamic.plant.shared import overflow_costs
from goodstock.decomposition.dynamic.plant.sharing import carried_in
from goodstock.decomposition.dynamic.plant.values import Level, Worth, arrivals, worths
from goodstock.decomposition.dynamic.prices import running_costs
from goodstock.decomposition.plant.matrix import ABSENT
from goodstock.models.case import Case
from goodstock.models.components.lot_limits import allowed_lots, far_lots
from goodstock.models.types import Floats, Ints, Mask

#: A product offers its best amount at each of these surcharges, which are shares of a unit's value.
_SURCHARGES = np.append(0, np.geomspace(2e-3, 20, 13))
#: The search stops within this share of a period's running costs, or after so many nodes.
_GAP, _NODES = 2e-3, 60
#: A unit of stock that has no room costs so many times its value.
_NO_ROOM = 10.0


class Review:
    def __init__(self, case: Case, solved: list[Level], component_prices: Floats) -> None:
        routes, bom, self.case, self.levels = case.routes, case.bom, case, solved
        pairs, tier = np.unique([routes.product, routes.lead_time], axis=1, return_inverse=True)
        tier = tier.ravel() - np.searchsorted(pairs[0], routes.product)
        self.tiers: Ints = np.where(routes.lead_time < case.shape[1], tier, -1)
        self.worths = [(tier, worth) for level in solved for tier, worth in enumerate(worths(level, self.tiers))]
        #: The components that are valued after what is taken of them now. The others are charged at their price.
        self.drawn: Mask = (levels(case) > 0) & (arrivals(case) == 0)
        self.unit_cost, self.full_cost = np.array(routes.unit_cost[:, 0]), np.array(routes.unit_cost[:, 0])
        cost = bom.quantity * component_prices[bom.component]
        np.add.at(self.unit_cost, bom.route, cost * ~self.drawn[bom.component])
        np.add.at(self.full_cost, bom.route, cost)
        self.money = float(running_costs(solved[0].recursion.base).mean())

    def _of_tier(self, tier: int, values: Floats, none: float, combine: np.ufunc) -> Floats:
        return self.case.routes.by_product(np.where(self.tiers == tier, values, none), combine)

    def _offers(self, tier: int, worth: Worth, wanted: Floats, promised: Floats) -> tuple[Floats, Floats, Floats]:
        """Amounts [product, amount] on the upper hull of their values, those values, and the most worth making.

        `wanted` is the most that parents may take now. A drawn component's amount is what is made less what is taken.
        """
        case, rows, routes = self.case, worth.level.recursion.rows, self.case.routes
        drawn, allowed = self.drawn[rows] & (tier == 0), allowed_lots(case)[:, 0]
        lots = np.where(allowed >= routes.min_lot[:, 0] * (1 - 1e-9), allowed, 0)
        most = np.minimum(self._of_tier(tier, lots, 0, np.add), np.minimum(case.max_production[:, 0], far_lots(case)))[
            rows
        ]
        least = np.minimum(self._of_tier(tier, routes.min_lot[:, 0], np.inf, np.minimum)[rows], most)
        largest = np.maximum(self._of_tier(tier, routes.min_lot[:, 0], 0, np.maximum), case.min_production[:, 0])[rows]
        there = np.maximum(case.initial_stock, 0) + case.receipts[:, 0] - case.firm_orders[:, 0]
        low = np.where(drawn, -np.minimum(there, wanted)[rows], least)
        cost = self._of_tier(tier, self.full_cost, np.inf, np.minimum)[rows]
        cost = np.where(np.isinf(cost), full_costs(case)[rows], cost)
        # Where leftovers pay, the best lot is the largest, though it may end beyond the grid.
        pays = worth.level.recursion.products.leftover_value[np.arange(len(rows)), worth.arrival] > cost
        needed = np.column_stack([low, largest, case.min_production[rows, 0] * ~drawn, promised[rows], most * pays])
        amounts = np.clip(np.column_stack([needed, worth.nodes]), low[:, None], np.maximum(most, low)[:, None])
        values = worth.of(amounts) - worth.of(np.zeros((len(rows), 1)))
        value = np.maximum(case.scales.unit_value[rows], cost)
        # A parent may do well to use up a component that is left over, and a component's surplus has a value too.
        spare = np.isin(rows, routes.product[case.bom.route[self._in_surplus[case.bom.component]]]) | drawn
        surcharges = [-0.3 * drawn, -0.03 * spare, *_SURCHARGES]
        best = [(values - (cost + more * value)[:, None] * amounts).argmax(axis=1) for more in surcharges]
        picked = np.column_stack([np.tile(np.arange(needed.shape[1]), (len(rows), 1)), *best])
        amounts, values = np.take_along_axis(amounts, picked, 1), np.take_along_axis(values, picked, 1)
        peak = amounts[:, needed.shape[1] + 2]
        useful = np.where(
            drawn, np.maximum(amounts[:, 1 : needed.shape[1]].max(axis=1), peak + wanted[rows]), amounts.max(axis=1)
        )
        return amounts, values, np.maximum(useful, 0)

    @property
    def _in_surplus(self) -> Mask:
        case = self.case
        return np.asarray(
            self.drawn & ((case.min_lot[:, 0] > 0) | (case.initial_stock > 0) | (case.receipts[:, 0] > 0))
        )

    def choose(self, later: Mask, rewards: Floats | float = 0.0, hurried: bool = False) -> Floats | None:
        """This period's runs, and later ones that keep the promises: [route, period]. None if there are none.

        Those are among the `later` runs. A route is paid its reward for running now.
        """
        case, routes, count = self.case, self.case.routes, promised_periods(self.case)
        promised, most, offers = promised_lots(case), np.zeros((len(routes), count)), []
        # A lot that arrives too late is made only if it must be.
        must = case.min_production[routes.product, 0]
        most[:, 0] = np.maximum(must, routes.min_lot[:, 0]) * (must > 0) * (self.tiers < 0)
        for tier, worth in self.worths:
            wanted = case.bom.consumed(np.minimum(most[:, :1], allowed_lots(case)[:, :1]), case.shape[0])[:, 0]
            amounts, values, useful = self._offers(tier, worth, wanted, promised)
            own = np.flatnonzero((self.tiers == tier) & np.isin(routes.product, rows := worth.level.recursion.rows))
            most[own, 0] = useful[np.searchsorted(rows, routes.product[own])]
            offers.append((tier, worth, amounts, values))
        most[:, 1:] = promised[routes.product, None] * later[:, 1:count]
        period, size = np.arange(count), case.scales.quantity[:, None]
        # A least lot that is not needed should not have its components bought.
        chosen = (period == 0) | ((routes.min_lot[:, :count] > 0) & (period <= routes.lead_time.max() + 1))
        gains = np.where(period == 0, -self.unit_cost[:, None], -1e-4 * self.money / size[routes.product])
        keeping = 0.01 * (case.keeps_back * case.scales.unit_value)[:, None] * (period == 0)
        limits = Limits(case, most, gains, chosen, np.reshape(rewards, (-1, 1)) * (period == 0), keeping)
        # A set-up with next to nothing made earns no reward.
        token = np.minimum(0.1 * size[routes.product, 0], limits.most[:, 0])
        limits.rows.add(np.greater(rewards, 0), (1, limits.runs[:, 0]), (-token, limits.setups[:, 0]), low=0)
        stores = self._stores(limits)
        for offer in offers:
            self._state(limits, stores, *offer)
        return limits.solve(self.money, _GAP * len(self.levels[0].planned) * (100 if hurried else 1), _NODES)

    def _stores(self, limits: Limits) -> Ints:
        """Rows [resource] for the stock at the end of this period, beside what the runs take. They may be missed."""
        case, stored = self.case, np.zeros(limits.capacity.shape, bool)
        stored[:, 0] = case.storage_use.any(axis=1)
        room = (case.storage_use @ case.scales.quantity)[:, None]
        beyond = limits.columns.add(stored, room, -_NO_ROOM * overflow_costs(case) - case.overtime_cost[:, :1])
        rows = limits.rows.add(stored, (-1, limits.overtime), (-1, beyond), high=case.capacity[:, :1])
        limits.put_load(rows)
        return rows[:, 0]

    def _state(self, limits: Limits, stores: Ints, tier: int, worth: Worth, amounts: Floats, values: Floats) -> None:
        """What a product's routes make is a mixture of its amounts, and of 0 unless any of them is set up."""
        case, routes, bom, own = self.case, self.case.routes, self.case.bom, worth.level.recursion.rows
        rows, runs, setups = limits.rows, limits.runs[:, 0], limits.setups[:, 0]

        def now(where: Mask, gain: Floats | float, upper: Floats | float, size: Floats | float = 1.0) -> Ints:
            """Columns of the first period."""
            first = np.arange(limits.runs.shape[1]) == 0
            size, gain, upper = (np.broadcast_to(figure, where.shape).reshape(-1, 1) for figure in (size, gain, upper))
            return limits.columns.add(where.reshape(-1, 1) & first, size, gain, upper=upper)[:, 0].reshape(where.shape)

        def by_product(index: Ints) -> Ints:
            found = np.full(case.shape[0], ABSENT)
            found[own] = index
            return found

        drawn, order = self.drawn[own] & (tier == 0), np.argsort(amounts, axis=1)
        amounts, values = (np.pad(np.take_along_axis(part, order, 1), ((0, 0), (1, 0))) for part in (amounts, values))
        distinct = np.diff(amounts, axis=1, prepend=-np.inf) != 0
        distinct[:, 1] = True
        weights = now(distinct & worth.present[:, None], gain=values, upper=1.0)
        rows.put(rows.add(worth.present, low=1, high=1)[:, None], (1, weights))
        balance = rows.add(worth.present, low=0, high=0)
        rows.put(balance[:, None], (-amounts, weights))
        of_route = np.where(self.tiers == tier, by_product(balance)[routes.product], ABSENT)
        rows.put(of_route, (1, runs))
        idle = by_product(np.where(drawn, ABSENT, weights[:, 0]))[routes.product]
        runs_at_all = rows.add(worth.present & ~drawn, (1, weights[:, 0]), low=1)
        rows.put(np.where(self.tiers == tier, by_product(runs_at_all)[routes.product], ABSENT), (1, setups))
        rows.add((of_route >= 0) & (idle >= 0) & (setups >= 0), (1, setups), (1, idle), high=1)

        taking = bom.quantity, runs[bom.route]
        rows.put(by_product(np.where(drawn, balance, ABSENT))[bom.component], (-taking[0], taking[1]))
        # Stock that is expected to expire costs nothing to use.
        rescued = now(drawn & (worth.level.expiring > 0), 0.0, worth.level.expiring, case.scales.quantity[own])
        rows.put(balance, (1, rescued))
        rows.put(by_product(rows.add(rescued >= 0, (-1, rescued), low=0))[bom.component], taking)
        if tier == 0:
            r, i = np.nonzero(case.storage_use[:, own])
            if r.size:
                rows.put(stores[r, None], (case.storage_use[r, own[i], None] * worth.on_hand(amounts)[i], weights[i]))
            # A parent's least lot that is more than the component's stock needs a run of it.
            there = (np.maximum(case.initial_stock, 0) + case.receipts[:, 0])[bom.component]
            needs = np.isin(bom.component, own[drawn]) & (taking[1] >= 0)
            needs &= bom.quantity * routes.min_lot[bom.route, 0] > there * (1 + 1e-6)
            links = rows.add(needs, (1, setups[bom.route]), high=0)
            entry, k = np.nonzero(needs[:, None] & (bom.component[:, None] == routes.product) & (self.tiers == 0))
            rows.put(links[entry], (-1, setups[k]))

    def value(self, runs: Floats) -> float:
        """What a review maximises, for any `runs` [route] of this period."""
        case, routes, table = self.case, self.case.routes, self.case.changeovers
        route_in, family_in = carried_in(case)
        paid, changed = (runs > 0) & ~route_in, table.needed_by(runs[:, None] > 0) & ~family_in[:, None]
        total = -self.unit_cost @ runs - routes.setup_cost[:, 0] @ paid - table.setup_cost @ changed[:, 0]
        load = (
            routes.capacity_use @ runs + routes.setup_time @ paid + table.load(changed * 1.0, len(case.resources))[:, 0]
        )
        taken = case.bom.consumed(runs[:, None], case.shape[0])[:, 0] * self.drawn
        for tier, worth in self.worths:
            rows = worth.level.recursion.rows
            amounts = self._of_tier(tier, runs, 0, np.add)[rows] - np.maximum(taken[rows] - worth.level.expiring, 0) * (
                tier == 0
            )
            total += worth.of(amounts[:, None])[worth.present].sum()
            if tier == 0:
                load += case.storage_use[:, rows] @ worth.on_hand(amounts[:, None])[:, 0]
        return float(total - case.overtime_cost[:, 0] @ np.maximum(load - case.capacity[:, 0], 0))

    def ends(self, runs: Floats) -> Ints:
        """What each line ends on: of the routes that cost nothing more to run last, the one likely to save most."""
        case, routes, bom, lines = self.case, self.case.routes, self.case.bom, self.case.lines
        if lines is None or case.shape[1] == 1:
            return np.full(len(case.resources), -1)
        chance = self.levels[0].recursion.forward(self.levels[0].values, runs).setups[:, 1]
        for at in bom.top_down:
            np.add.at(chance, routes.first[bom.component[at]], chance[bom.route[at]])
        chance, table = np.minimum(chance, 1), case.changeovers
        idle = np.ones(len(table) + 1)
        np.multiply.at(idle, lines.changeover, 1 - chance)
        family = np.append(table.setup_cost + 1e-6 * table.setup_time, 0) * (1 - idle)
        saves = chance * (routes.setup_cost[:, 1] + 1e-6 * routes.setup_time.sum(axis=0)) + family[lines.changeover]
        ends, opening_family = np.array(lines.opening), lines.changeover_of(lines.opening)
        for r in np.unique(lines.line[(runs > 0) & (lines.line >= 0)]).tolist():
            own = np.flatnonzero((runs > 0) & (lines.line == r))
            # To come back to the product or the family that it started on, it would have to set up again.
            if opening_family[r] >= 0 and (others := lines.changeover[own] != opening_family[r]).any():
                own = own[others]
            elif own.size > 1:
                own = own[own != lines.opening[r]]
            ends[r] = own[saves[own].argmax()]
        return ends
