"""The rows that join a plant's products, as they hold on average: capacity, and the balance of each component.

A product that goes into no other meets them through its dynamic program. All else is a column of a linear program in
means: a component's lots, stock and shortage, lots that arrive after the horizon, and overtime. A row that holds in
every future holds on average, so that program relaxes every policy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from goodstock.decomposition.dynamic.plant.alone import full_costs, levels
from goodstock.decomposition.dynamic.plant.recursion import Costs, Flow
from goodstock.decomposition.dynamic.plant.sharing import Sharing
from goodstock.decomposition.plant.matrix import Columns, Rows, later
from goodstock.models.case import Case
from goodstock.models.components.lot_limits import allowed_lots, far_lots
from goodstock.models.grids import shifted
from goodstock.models.types import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Prices:
    #: [resource, period]
    capacity: Floats
    #: [product, period]. It is 0 for a product that is no component.
    components: Floats
    #: [pair, period]: see `Sharing`.
    shares: Floats

    def since(self, period: int) -> "Prices":
        return Prices(self.capacity[:, period:], self.components[:, period:], self.shares[:, period:])


def priced_costs(case: Case, sharing: Sharing, prices: Prices) -> Costs:
    routes, bom, (money, hours) = case.routes, case.bom, sharing.charges(prices.shares)
    unit = routes.unit_cost + routes.capacity_use.T @ prices.capacity
    np.add.at(unit, bom.route, bom.quantity[:, None] * prices.components[bom.component])
    return Costs(
        unit, money + (hours.T @ prices.capacity.ravel()).reshape(money.shape), case.storage_use.T @ prices.capacity
    )


def overflow_costs(case: Case) -> Floats:
    """[resource, 1]. What the policy charges itself for stock that has no room: as much as that stock is worth."""
    room = case.storage_use @ case.scales.quantity
    worth = (case.storage_use > 0) @ (case.scales.quantity * case.scales.unit_value)
    return np.asarray(worth / np.where(room > 0, room, 1))[:, None]


class Shared:
    def __init__(
        self, sharing: Sharing, shares: Floats, buffer: Floats | None = None, lots: Floats | None = None
    ) -> None:
        """The policy gives a `buffer` of capacity, and the `lots` [product] over which a component's set-up is spread.

        For the bound that is its largest lot. And since stock that demand has left must be put somewhere, a store
        then has no limit but the cost of its overtime.
        """
        case = self.case = sharing.case
        routes, bom, periods = case.routes, case.bom, np.arange(case.shape[1])
        self.sharing, self.shares, self.level = sharing, shares, levels(case)
        self.parts, size = self.level > 0, case.scales.quantity[:, None]
        rows, columns = Rows(), Columns(case.shape[1])
        limit = case.capacity + sharing.saved[1] - (0 if buffer is None else buffer)
        capacity = rows.add(True, high=limit)
        supply = case.receipts - case.base_demand - case.firm_orders + case.initial_stock[:, None] * (periods == 0)
        balance = rows.add(self.parts[:, None], low=supply, high=supply)
        self.limits = rows.limits()[1]

        money, hours = sharing.charges(shares)
        self._most = most = allowed_lots(case)
        lot = most if lots is None else np.minimum(most, lots[routes.product, None])
        self._spread = spread = np.divide(1, lot, out=np.zeros(most.shape), where=lot > 0)
        late = periods + routes.lead_time[:, None] >= len(periods)
        runs = columns.add(
            self.parts[routes.product, None] | late,
            size[routes.product],
            -routes.unit_cost - money * spread,
            upper=most,
        )
        r, k = np.nonzero(routes.capacity_use)
        rows.put(capacity[r], (routes.capacity_use[r, k, None], runs[k]))
        rows.put(hours.row, (hours.data * spread.ravel()[hours.col], runs.ravel()[hours.col]))
        rows.put(balance[bom.component], (bom.quantity[:, None], runs[bom.route]))
        rows.put(balance[routes.product], (-1, later(runs, routes.lead_time)))

        last = periods == periods[-1]
        self._holding = case.holding_cost - case.salvage_value[:, None] * last
        self._waiting = case.backorder_cost + case.refund[:, None] * last
        self._waits = self.parts & ~case.never_sold & ~case.lost
        stock, waiting = columns.add(self.parts, size, -self._holding), columns.add(self._waits, size, -self._waiting)
        assert case.surprises is not None
        asked = case.surprises.single.loss(-case.base_demand)
        lost = columns.add(self.parts & case.lost, size, -case.prices - case.backorder_cost, upper=asked)
        waste = columns.add(self.parts & case.perishable, size, -case.waste_cost[:, None])
        rows.put(balance, (1, stock), (-1, later(stock)), (-1, waiting), (1, later(waiting)), (-1, lost), (1, waste))
        r, i = np.nonzero(case.storage_use)
        rows.put(capacity[r], (case.storage_use[r, i, None], stock[i]))

        use = (
            routes.capacity_use @ size[routes.product]
            + case.storage_use @ size
            + routes.setup_time.sum(axis=1)[:, None]
        )
        use = np.where(use > 0, use, 1.0)
        rate, stores = case.overtime_cost * (case.overtime_capacity > 0), np.asarray(case.storage_use.any(axis=1))
        overtime = columns.add(np.ones(limit.shape, bool), use, -rate, upper=case.overtime_capacity)
        self._dearest = np.where(stores[:, None], rate if buffer is None else rate + overflow_costs(case), np.inf)
        overflow = columns.add(stores, use, -self._dearest)
        rows.put(capacity, (-1, overtime), (-1, overflow))

        self.matrix, self.gains, self.upper = rows.matrix(columns.count), columns["gain"], columns["upper"]
        self.sizes, self.row_sizes = columns["size"], np.repeat(np.append(use, size[self.parts]), len(periods))
        #: In place of no limit, while prices are sought.
        self.reach = np.where(np.isinf(self.upper), self.sizes * (far_lots(case) / size[:, 0]).max(), self.upper)
        self.is_overtime = np.isin(np.arange(columns.count), [overtime, overflow])
        self._hours, self._capacity, self._balance = hours, capacity, balance

    def vector(self, prices: Prices) -> Floats:
        return np.append(prices.capacity, prices.components[self.parts])

    def prices(self, vector: Floats) -> Prices:
        """Moved to where no column without a limit gains, if there are such prices."""
        components, count = np.zeros(self.case.shape), self.case.capacity.size
        components[self.parts] = vector[count:].reshape(-1, self.case.shape[1])
        capacity = np.clip(vector[:count].reshape(self.case.capacity.shape), 0, self._dearest)
        return self._within_domain(Prices(capacity, components, self.shares), np.isinf(self._most))

    def at_cost(self, capacity: Floats) -> Prices:
        """Each component at what it costs to supply, with capacity at these prices."""
        case = self.case
        cost = np.broadcast_to((full_costs(case) * self.parts)[:, None], case.shape)
        start = Prices(np.minimum(capacity, self._dearest), np.array(cost), self.shares)
        supplied = shifted(self._most, case.routes.lead_time, 0.0)
        start.components[case.routes.by_product(supplied > 0, np.logical_or) & self.parts[:, None]] = 1e30
        return self.prices(self.vector(self._within_domain(start, self._most > 0)))

    def _within_domain(self, prices: Prices, unlimited: Mask) -> Prices:
        """A component is worth no more than it costs on an `unlimited` route, or to hold from before, or to owe."""
        case, worth, periods = self.case, prices.components, self.case.shape[1]
        holding = self._holding + case.storage_use.T @ prices.capacity
        floor, scrap = np.zeros((case.shape[0], periods + 1)), np.where(case.perishable, -case.waste_cost, -np.inf)
        for t in range(periods - 1, -1, -1):
            floor[:, t] = np.maximum(floor[:, t + 1] - holding[:, t], scrap)
        for level in range(self.level.max(), 0, -1):
            unit, setup, _ = priced_costs(case, self.sharing, prices)
            cost = shifted(np.where(unlimited, unit + setup * self._spread, np.inf), case.routes.lead_time, np.inf)
            most = np.minimum(np.maximum(worth, floor[:, :-1]), case.routes.by_product(cost, np.minimum))
            for t in range(1, periods):
                most[:, t] = np.minimum(most[:, t], most[:, t - 1] + holding[:, t - 1])
            owed = np.zeros(case.shape[0])
            for t in range(periods - 1, -1, -1):
                owed = most[:, t] = np.where(
                    self._waits, np.minimum(most[:, t], owed + self._waiting[:, t]), most[:, t]
                )
            worth[self.level == level] = most[self.level == level]
        return prices

    def value(self, prices: Prices, proven: bool = False) -> float:
        """What the rows fetch at these prices, with all that the columns can gain, and what carrying over saves."""
        vector = self.vector(prices)
        gains = self.gains - self.matrix.T @ vector
        upper = self.upper if proven else self.reach
        rounding = 1e-13 * (np.abs(self.gains) + abs(self.matrix).T @ np.abs(vector))
        gaining = gains > rounding
        return float(self.limits @ vector + gains[gaining] @ upper[gaining] + self.sharing.saved[0])

    def loads(self, flow: Flow, rows: Ints) -> sparse.csc_array:
        """What each of the products `rows` takes of each row, in its `flow`."""
        case, routes, bom, hours = self.case, self.case.routes, self.case.bom, self._hours
        (r, k), (store, i) = np.nonzero(routes.capacity_use), np.nonzero(case.storage_use[:, rows])
        terms = (
            (self._capacity[r], routes.product[k, None], routes.capacity_use[r, k, None] * flow.runs[k]),
            (
                self._balance[bom.component],
                routes.product[bom.route, None],
                bom.quantity[:, None] * flow.runs[bom.route],
            ),
            (hours.row, routes.product[hours.col // case.shape[1]], hours.data * flow.setups.ravel()[hours.col]),
            (self._capacity[store], rows[i, None], case.storage_use[store, rows[i], None] * flow.held[i]),
        )
        row, product, taken = (
            np.concatenate(part, axis=None)
            for part in zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        )
        kept = np.abs(taken) > 1e-8 * self.row_sizes[row]
        return sparse.csc_array((taken[kept], (row[kept], product[kept])), (len(self.limits), case.shape[0]))[:, rows]
