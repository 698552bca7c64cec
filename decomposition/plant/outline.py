"""A plant as `annealing.py` sees it, one level of the bill of materials at a time, from the top.

While a level is planned, the components below it are taken to be made lot for lot. So their cost and capacity count as
its own, and a component's set-up is one that its parents share. The next level then meets what this one uses.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from goodstock.decomposition.best import PreferredSetups
from goodstock.decomposition.plant import schedule
from goodstock.decomposition.plant.annealing import anneal
from goodstock.decomposition.plant.program import Program
from goodstock.decomposition.plant.schedule import Tables
from goodstock.models.components.expiry import fresh_stock
from goodstock.models.types import Floats, Ints, Mask

#: The temperature falls between these shares of what a set-up costs.
HOT, COLD = 0.3, 0.02
#: Meanwhile the penalty for breaking a limit on a period's demand rises between these multiples of the same.
_LENIENT, _STRICT = 3.0, 60.0
#: The most moves between two looks at the clock, and the fewest steps in which the temperature falls.
STAGE, _FEWEST_STAGES = 200_000, 12
#: A level of components gets this share of the moves for each of its set-ups, since it has few good choices.
_BELOW = 0.25
#: A move changes at most so many routes.
_MOST_ROUTES = 64


def _table(dtype: np.dtype, shape: tuple[int, ...] | int, **fields: object) -> np.ndarray:
    table = np.zeros(shape, dtype)
    for name, values in fields.items():
        table[name] = values
    return table


class Outline:
    def __init__(self, program: Program) -> None:
        self._program, self._case = program, program.case
        case, routes, bom = program.case, program.case.routes, program.case.bom
        #: What a unit of each resource is worth. Where it is scarce, a set-up costs its time too.
        self.prices = np.zeros(len(case.resources))
        self._depth = np.zeros(case.shape[0], int)
        self._depth[bom.component] = bom.level
        #: What annealing takes demand to be, without the firm orders.
        self.demand = program.advertising.likely_demand

        # Each component is taken to come by its cheapest route.
        rolled = bom.rolled_up(routes, routes.unit_cost.mean(axis=1))
        self._usual = np.lexsort((rolled, routes.product))[routes.first]
        takes = sparse.csr_array((bom.quantity, (bom.route, self._usual[bom.component])), shape=(len(routes),) * 2)
        #: [route, route]: what a unit made on the one takes from the other, through all levels.
        self._below = takes
        for _ in bom.top_down[1:]:
            self._below = takes + takes @ self._below
        self._flow = bom.exploded(routes, (self.demand + case.firm_orders).mean(axis=1))
        self._flow = np.where(self._flow > 0, self._flow, case.scales.quantity)

        loads = np.where(routes.setup_time.any(axis=0), routes.setup_time, routes.capacity_use)
        self._home = np.where(loads.any(axis=0), loads.argmax(axis=0), -1)
        if case.lines is not None:
            self._home = np.where(case.lines.line >= 0, case.lines.line, self._home)
        spread = case.noise.spread
        grid = np.linspace(-schedule.WIDTH, schedule.WIDTH, schedule.POINTS) if spread.any() else np.zeros(1)
        self._losses = np.stack([case.noise.loss(z * spread) for z in grid], axis=-1)

    def annealed(
        self,
        effort: float,
        seed: int,
        carry_on: Callable[[], bool],
        start: Floats | None = None,
        hot: float = HOT,
        held: PreferredSetups | None = None,
    ) -> Floats:
        """Runs [route, period], after `effort` moves for each set-up.

        `carry_on` is asked after each stage. Once it declines, the levels that are left get a few moves each.
        """
        case, routes, going = self._case, self._case.routes, True
        runs: Floats = np.zeros(routes.unit_cost.shape)
        for depth in np.unique(self._depth).tolist():
            active = self._depth[routes.product] == depth
            s = self._tables(active, runs, seed)
            if start is not None:
                runs[active] = start[active]
            if held is not None:
                s.lots["forced"] |= held.where & held.setups & (s.lots["most"] > 0)
                s.lots["most"] *= ~held.where | held.setups
            runs = np.where(s.lots["forced"] & active[:, None], np.maximum(runs, s.lots["least"]), runs)
            cells, penalties = (
                active.sum() * case.shape[1],
                (s.products["penalty"].copy(), s.capacities["penalty"].copy()),
            )
            moves = cells * (max(effort * (_BELOW if depth else 1), 20) if going else 20)
            stages = max(int(moves / STAGE) + 1, _FEWEST_STAGES)
            for share in np.linspace(0, 1, stages + 1):
                if going or share == 1 or moves <= 20 * cells:
                    strictness = _LENIENT * (_STRICT / _LENIENT) ** share
                    s.products["penalty"], s.capacities["penalty"] = (strictness * one for one in penalties)
                    heat = hot * (COLD / hot) ** share * float(share < 1)
                    anneal(s, runs, np.flatnonzero(active), np.zeros(_MOST_ROUTES, int), int(moves / stages), heat)
                    runs, going = s.state[: len(routes)].copy(), going and carry_on()
        return runs

    def lot_for_lot(self, runs: Floats) -> Floats:
        """With each component made as it is used, but for those that have a least lot or a lead time."""
        case, routes, runs = self._case, self._case.routes, runs.copy()
        simple = ~routes.min_lot.any(axis=1) & (routes.lead_time == 0)
        for depth in np.unique(self._depth)[1:]:
            products = (self._depth == depth) & simple[self._usual] & case.never_sold
            runs[products[routes.product]] = 0
            runs[self._usual[products]] = (case.bom.consumed(runs, case.shape[0]) + case.firm_orders)[products]
        return runs

    def _tables(self, active: Mask, above: Floats, seed: int) -> Tables:
        """`above` holds the runs of the levels that have been planned."""
        case, routes, periods = self._case, self._case.routes, self._case.shape[1]
        below = sparse.csr_array(sparse.diags_array(active * 1.0) @ self._below)
        groups, members = self._groups(below)
        lasting = np.minimum(routes.by_product(routes.lead_time, np.minimum), periods)
        stocks = np.flatnonzero((lasting > 0) & (self._depth > self._depth[routes.product[active][0]]))
        uses, first_use = self._uses(below, active, stocks, lasting)
        products = self._products(members, groups, first_use[-1])
        capacities = self._capacities(stocks, lasting, above, uses, first_use, products["penalty"])
        ruled = len(capacities)
        capacities = np.concatenate([capacities, np.zeros(self._program.beyond_rules.shape, schedule.CAPACITY)])

        rows = np.cumsum([len(routes), 3 * len(products), len(capacities), len(groups), len(groups)])
        products["row"] = rows[0] + 3 * np.arange(len(products))
        capacities["row"] = rows[1] + np.arange(len(capacities))[:, None]
        groups["row"] = rows[2] + np.arange(len(groups))
        groups["link"] = np.where(groups["link"], rows[3] + np.arange(len(groups)), -1)
        groups["first"], groups["last"] = members.indptr[:-1], members.indptr[1:]
        of_route = sparse.csr_array(members.T)
        table = _table(
            schedule.ROUTE, len(routes), product=routes.product, lead_time=routes.lead_time, active=active,
            family=-1 if case.lines is None else case.lines.changeover, home=len(case.changeovers) + 1 + self._home,
            first_use=first_use[:-1], last_use=first_use[1:],
            first_group=members.nnz + of_route.indptr[:-1], last_group=members.nnz + of_route.indptr[1:],
        )  # fmt: skip
        lists = np.concatenate([members.indices, of_route.indices]).astype(np.int64)
        terms, first_term = self._terms(products, groups, members, capacities[ruled:], ruled, rows[-1] + 1)
        # No move writes more than this: each change of a lot or a stock touches its uses, its groups and its line.
        touched = 8 + np.diff(first_use).max() + np.diff(of_route.indptr).max() + len(case.resources)
        touched += 3 * np.diff(first_term).max()
        journal = np.empty((4 * (_MOST_ROUTES + 1) * periods * touched * np.bincount(routes.product).max(), 3))
        return Tables(
            table, self._lots(below), uses, groups, lists, products, self._stocks(above), self._losses, capacities,
            terms, first_term, np.zeros((rows[-1] + 1, periods)), journal, np.array([0, 1 + 7919 * (seed + 1)]),
        )  # fmt: skip

    def _terms(
        self,
        products: np.ndarray,
        groups: np.ndarray,
        members: sparse.csr_array,
        limits: np.ndarray,
        first: int,
        rows: int,
    ) -> tuple[np.ndarray, Ints]:
        """Those of the user's rules, and where each cell's begin. It fills in their `limits`, from row `first` on."""
        rules, product, periods = self._program.rules, self._case.routes.product, self._case.shape[1]
        price = products["penalty"] * self._flow
        routes = np.arange(len(product)), price[product], self._flow[product]
        families = groups["row"], members @ price[product], None
        # The rows of the state for a variable's owners, the penalty on a typical amount, and that amount.
        known = {
            "route_production": routes, "stock": (products["row"] + schedule.LEVEL, price, self._flow),
            "setup": (*routes[:2], None), "setup_paid": (*routes[:2], None),
            "changeover": families, "changeover_paid": families,
        }  # fmt: skip
        terms, cells = [np.zeros(0, schedule.TERM)], [np.zeros(0, int)]
        prices, loads = np.zeros((2, limits.size))
        for name, part in rules.by_route(product, periods):
            if name in known:
                (row, penalty, amount), (owner, t) = known[name], np.divmod(part.col, periods)
                per = {"per_setup" if amount is None else "per_unit": part.data}
                terms.append(
                    _table(
                        schedule.TERM, part.nnz, resource=first + part.row // periods, column=part.row % periods, **per
                    )
                )
                cells.append(row[owner] * periods + t)
                np.add.at(prices, part.row, penalty[owner])
                np.add.at(loads, part.row, abs(part.data) * (1 if amount is None else amount[owner]))
        limits["most"] = limits["regular"] = np.pad(rules.high, (0, limits.size - len(rules.high))).reshape(
            limits.shape
        )
        limits["penalty"] = (2 * prices / np.where(loads > 0, loads, 1.0)).reshape(limits.shape)
        order = np.argsort(cell := np.concatenate(cells))
        return np.concatenate(terms)[order], np.searchsorted(cell[order], np.arange(rows * periods + 1))

    def _lots(self, below: sparse.csr_array) -> np.ndarray:
        case, routes, largest = self._case, self._case.routes, self._program.largest
        forced = np.zeros(largest.shape)
        forced[self._usual] = case.min_production
        least = np.maximum(np.maximum(routes.min_lot, forced), 1e-6 * self._flow[routes.product, None])
        arrives = np.arange(case.shape[1]) + routes.lead_time[:, None] < case.shape[1]
        return _table(
            schedule.LOT, largest.shape, forced=forced > 0, unit_cost=routes.unit_cost + below @ routes.unit_cost,
            setup_cost=routes.setup_cost, least=least, most=largest * (arrives & (largest >= least * (1 - 1e-9))),
        )  # fmt: skip

    def _groups(self, below: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
        """The changeovers, the routes with no line, each line, and each component. And their members [group, route]."""
        case, routes, table, lines = self._case, self._case.routes, self._case.changeovers, self._case.lines
        every, count = np.arange(len(routes)), len(case.resources)
        families = sparse.csr_array(
            (np.ones(len(table.route)), (table.changeover, table.route)), (len(table), len(every))
        )
        homes = sparse.csr_array((np.ones(len(every)), (self._home + 1, every)), shape=(count + 1, len(every)))
        on_lines = _table(schedule.GROUP, count + 1, resource=np.arange(-1, count))
        if lines is not None:
            on_lines["link"][1:], on_lines["opening"][1:] = np.isin(np.arange(count), lines.line), lines.opening
        # A component that is cheaper to hold for a period than to set up need not be made whenever it is used.
        k = np.flatnonzero((below.sum(axis=0) > 0) & (routes.setup_cost.any(axis=1) | routes.setup_time.any(axis=0)))
        cost, holding = (
            routes.setup_cost[k].mean(axis=1),
            (case.holding_cost.mean(axis=1) * self._flow)[routes.product[k]],
        )
        share = np.where(cost > holding, holding / np.maximum(cost, 1e-300), 1.0)
        time = routes.setup_time[self._home[k], k]
        groups = [
            _table(schedule.GROUP, len(table), resource=table.resource, cost=table.setup_cost, time=table.setup_time),
            on_lines,
            _table(schedule.GROUP, len(k), resource=self._home[k], cost=share * cost, time=time),
        ]
        members = sparse.csr_array(sparse.vstack([families, homes, below.T.tocsr()[k]]))
        members.eliminate_zeros()
        return np.concatenate(groups), members

    def _uses(self, below: sparse.csr_array, active: Mask, stocks: Ints, lasting: Ints) -> tuple[np.ndarray, Ints]:
        """Those of each route, its line first, and where each route's begin. The products' storage follows."""
        case, routes, bom, count = self._case, self._case.routes, self._case.bom, len(self._case.resources)
        per_unit = routes.capacity_use.T + below @ routes.capacity_use.T
        k, r = np.nonzero((per_unit > 0) | (routes.setup_time.T > 0) | (self._home[:, None] == np.arange(count)))
        at = np.flatnonzero(np.isin(bom.component, stocks) & active[bom.route])
        i, store = np.nonzero(case.storage_use.T)
        uses = np.concatenate([
            _table(schedule.USE, len(k), resource=r, per_unit=per_unit[k, r], per_setup=routes.setup_time[r, k]),
            _table(
                schedule.USE, len(at), resource=count + np.searchsorted(stocks, bom.component[at]),
                until=lasting[bom.component[at]], per_unit=bom.quantity[at],
            ),
        ])  # fmt: skip
        k = np.append(k, bom.route[at])
        uses = uses[np.lexsort((uses["resource"] != self._home[k], k))]
        storage = _table(schedule.USE, len(i), resource=store, per_unit=case.storage_use[store, i])
        return np.concatenate([uses, storage]), np.searchsorted(np.sort(k), np.arange(len(routes) + 1))

    def _products(self, members: sparse.csr_array, groups: np.ndarray, first_store: int) -> np.ndarray:
        case, routes = self._case, self._case.routes
        holding = case.holding_cost.mean(axis=1) * self._flow
        shared = groups["cost"] + groups["time"] * self.prices[groups["resource"]]
        shared = members.T @ (shared / np.sqrt(np.maximum(np.diff(members.indptr), 1)))
        heat = routes.by_product(routes.setup_cost.mean(axis=1) + self.prices @ routes.setup_time + shared, np.maximum)
        heat = np.maximum(np.maximum(heat, 0.3 * holding), 1e-4 * case.scales.unit_value * self._flow)
        # Breaking a limit must cost more than keeping it would, even by making a unit that no one wants.
        dearest = routes.by_product(case.bom.rolled_up(routes, routes.unit_cost.max(axis=1)), np.maximum)
        worth = np.maximum(dearest, (case.prices + case.backorder_cost).max(axis=1))
        stores = first_store + np.append(0, np.cumsum(np.count_nonzero(case.storage_use, axis=0)))
        return _table(
            schedule.PRODUCT, len(heat), first=routes.first, last=np.append(routes.first[1:], len(routes)),
            lost=case.lost | case.never_sold, life=np.where(case.perishable, np.minimum(case.shelf_life, 1e6), 0),
            first_store=stores[:-1], last_store=stores[1:], waste_cost=case.waste_cost, heat=heat,
            penalty=(heat + holding) / self._flow + worth / _LENIENT,
        )  # fmt: skip

    def _capacities(
        self, stocks: Ints, lasting: Ints, above: Floats, uses: np.ndarray, first_use: Ints, penalty: Floats
    ) -> np.ndarray:
        """The resources, and then the `stocks` of components that must last until the first lot can arrive."""
        case, count = self._case, len(self._case.resources)
        early = np.arange(case.shape[1]) < lasting[:, None]
        taken = case.firm_orders + case.bom.consumed(above, case.shape[0])
        there = np.maximum(case.initial_stock + ((case.receipts - taken) * early).sum(axis=1), 0)
        table = _table(schedule.CAPACITY, (count + len(stocks), case.shape[1]))
        table["regular"][:count], table["regular"][count:] = case.capacity, there[stocks, None]
        table["most"] = table["regular"]
        table["most"][:count] += case.overtime_capacity
        table["overtime_cost"][:count] = case.overtime_cost * (case.overtime_capacity > 0)
        product = np.append(np.repeat(case.routes.product, np.diff(first_use)), np.nonzero(case.storage_use.T)[0])
        load, price = uses["per_unit"] * self._flow[product] + uses["per_setup"], (penalty * self._flow)[product]
        load, price = (np.bincount(uses["resource"], part, len(table)) for part in (load, price))
        table["penalty"] = 2 * (price / np.where(load > 0, load, 1.0))[:, None]
        return table

    def _stocks(self, above: Floats) -> np.ndarray:
        case, bounds = self._case, self._case.bounds
        consumed = case.bom.consumed(above, case.shape[0])
        holding, receipts, short = np.array(case.holding_cost), np.array(case.receipts), np.array(case.backorder_cost)
        holding[:, -1] -= case.salvage_value
        receipts[:, 0] += case.initial_stock
        short[:, -1] += case.refund * ~case.lost
        short += case.prices * case.lost[:, None]
        fractile = np.clip(short / np.maximum(short + 2 * case.holding_cost, 1e-300), 0.5, 0.99)
        low = np.where(case.never_sold[:, None] & (bounds.stock.low <= 0), -np.inf, bounds.net_stock.low)
        firm = consumed + case.firm_orders
        firm[:, 0] += np.minimum(case.initial_stock, 0)
        return _table(
            schedule.STOCK, case.shape, demand=self.demand + case.firm_orders + consumed, firm=firm,
            receipts=receipts, holding=holding, short=short, low=low,
            high=bounds.stock.high, safety=case.noise.quantile(fractile), spread=case.noise.spread,
            fresh=fresh_stock(case, case.receipts) if case.perishable.any() else 0.0,
        )  # fmt: skip
