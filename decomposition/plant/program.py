"""A plant as a mixed-integer linear program, with tangents for what is convex. `lines.py` adds the set-ups.

Stock is `kept` + `level` + `above` - `below`. The `level` is a constant near which the stock for sale is cheapest: its
least, or a safety stock. The inequalities of `cuts.py` count stock from there.

Elastic columns let a search pass through set-ups that break a limit. They are 0 in every plan and in the bound.
"""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram
from goodstock.decomposition.plant.advertising import Advertising
from goodstock.decomposition.plant.lines import Setups
from goodstock.decomposition.plant.matrix import ABSENT, Columns, Handle, Rows, Terms, later, negated, read
from goodstock.decomposition.plant.rules import NO_RULES, Rules
from goodstock.models.accounts import Accounts, Plan
from goodstock.models.case import Case
from goodstock.models.components.expiry import fresh_stock
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lot_limits import allowed_lots, far_lots, largest_lots
from goodstock.models.components.stock_flow import lost_beyond_demand
from goodstock.models.types import Floats, Ints, Mask

#: A typical amount of an elastic column costs so many times the largest turnover or set-up cost.
_PENALTY = 1e3
#: The first tangents of the loss touch at these quantiles.
_FIRST_TANGENTS = 0.1, 0.4, 0.65, 0.8, 0.9, 0.96, 0.99


class Program:
    """`stated` is in units of each column's `size` and of `money`, as is every point. Profit is `offset` more."""

    def __init__(self, case: Case, rules: Rules = NO_RULES) -> None:
        self.rules = rules
        self.case, self._columns, self._rows = case, Columns(case.shape[1]), Rows()
        self._own, self._quantity = np.arange(case.shape[0])[:, None], case.scales.quantity[:, None]
        self._elastic: list[Ints] = []
        #: For shadow prices. `prices.py` adds those that depend on the set-ups.
        self.handles: list[Handle] = []
        dearest = max(case.routes.setup_cost.max(), case.changeovers.setup_cost.max(initial=0))
        self._penalty = _PENALTY * max((case.scales.quantity * case.scales.unit_value).max(), dearest)

        self._add_production()
        self.advertising = Advertising(case, self._columns, self._rows)
        self.offset = self.advertising.profit + float((case.prices * case.firm_orders).sum())
        self._add_stock()
        self._add_balance()
        self._add_shelf_life()
        self.capacity = self._add_capacity()
        self.handles = [Handle(("capacity", 1), True, 1, self.capacity), *self.handles, *self.advertising.handles]
        self._open_rules()
        #: The rows and columns that are left once the set-ups are chosen come first.
        self.continuous = self._rows.count, self._columns.count
        self.setups = Setups(case, self._columns, self._rows, self.runs, self.largest, self.capacity)
        self._put_rules()

        columns = self._columns
        self.size, self.money = columns["size"].astype(float), case.scales.money
        self.product, self.resource, self.period = columns["product"], columns["resource"], columns["period"]
        self.whole: Mask = columns["whole"]
        self.elastic = np.isin(np.arange(columns.count), np.concatenate([part.ravel() for part in self._elastic]))
        box = columns["lower"].astype(float), np.where(self.elastic, 0.0, columns["upper"])
        matrix, whole = self._rows.matrix(columns.count), np.flatnonzero(self.whole)
        self.reach = self._reach(matrix) / self.size
        program = LinearProgram(columns["gain"], matrix, *self._rows.limits(), *box, whole)
        self.stated, self.row_size = program.scaled(self.size, self.money)
        del self._columns, self._rows

    def _reach(self, matrix: sparse.csr_array) -> Floats:
        """That of overtime is what the other columns need, each at its own."""
        reach, paid = np.where(self.elastic, 0.0, self._columns["reach"]), self._overtime >= 0
        rows = self.capacity[paid]
        needed = matrix[rows].maximum(0) @ reach - self._rows.limits()[1][rows]
        reach[self._overtime[paid]] = np.clip(needed, 0, reach[self._overtime[paid]])
        return reach

    def stops_short(self, runs: Floats) -> bool:
        """Whether a lot has come to what only stands in for a limit. No bound may then rest on the program."""
        case, routes = self.case, self.case.routes
        least = np.maximum(routes.min_lot, case.min_production[routes.product])
        stands_in = (self.largest >= far_lots(case)[routes.product, None]) & (self.largest > least)
        stands_in &= self.largest < allowed_lots(case)
        return bool((stands_in & (runs >= self.largest * (1 - 1e-9))).any())

    def with_rows(self, program: LinearProgram, matrix: sparse.csr_array, low: Floats) -> LinearProgram:
        """With rows `matrix` @ values >= `low`, given in the case's units."""
        if not len(low):
            return program
        matrix, low = self.scaled(matrix, low)
        limits = np.append(program.low, low), np.append(program.high, np.full(len(low), inf))
        matrix = sparse.vstack([program.matrix, matrix], format="csr")
        return replace(program, matrix=matrix, low=limits[0], high=limits[1])

    def scaled(self, matrix: sparse.csr_array, low: Floats) -> tuple[sparse.csr_array, Floats]:
        rows = replace(self.stated, matrix=matrix, low=low, high=low).scaled(self.size, 1.0)[0]
        return rows.matrix, rows.low

    def capacity_prices(self, duals: Floats) -> Floats:
        """[resource, period]"""
        return np.maximum(self._prices(duals, self.capacity), 0)

    def demand_prices(self, duals: Floats) -> Floats:
        """What one more unit of demand earns [product, period], for the products that are advertised."""
        return np.asarray(self.case.prices - sum(sign * self._prices(duals, rows) for sign, rows in self._with_demand))

    def _prices(self, duals: Floats, rows: Ints) -> Floats:
        return read(duals[: self.continuous[0]] * self.money / self.row_size[: self.continuous[0]], rows)

    def keeps_limits(self, point: Floats) -> bool:
        return bool(point[self.elastic].max(initial=0) <= 1e-7)

    def lots(self, point: Floats) -> Floats:
        """[route, period]"""
        runs = point[self.runs] * self.size[self.runs]
        return np.where(runs > 1e-11 * self._quantity[self.case.routes.product], runs, 0.0)

    def profit(self, objective: float | Floats) -> float:
        return float(objective * self.money + self.offset)

    def plan(self, point: Floats) -> Plan:
        """That of a point whose set-ups are whole."""
        case, values = self.case, np.maximum(point, 0) * self.size
        running = self.setups.running(point) | ~case.setup_routes[:, None]
        runs = self.lots(point) * running
        kept = read(values, self.kept)
        plan = self.advertising.plan(case.routes.by_product(runs), values)
        named = {
            "route_production": runs, "kept_back": kept, "lost_sales": read(values, self.lost),
            "stock": kept + self.level + read(values, self.above) - read(values, self.below),
            "write_off": read(values, self.write_off), "campaign_advertising": plan.campaigns_of(case),
            **self.setups.states(point),
        }  # fmt: skip
        if case.campaigns.lowered.any():
            named["demand"] = respond(case, plan.advertising)[1] + case.campaigns.lift(plan.campaigns_of(case))
        for component in case.components:
            plan = component.decide(case, plan, named)
        return plan

    def tangents(self, point: Floats, precision: float) -> tuple[sparse.csr_array, Floats]:
        """Rows for `with_rows`, where a point understates a loss or a spend by more than this share of its size."""
        rows, values = Rows(), point * self.size
        self.advertising.tangents(rows, values, precision)
        if self._curved.any():
            lost = read(values, self.lost)
            net = self.level + read(values, self.above) - read(values, self.below) - lost
            missing = self.case.noise.loss(net) - lost - read(values, self.backlog)
            self._add_tangents(rows, self._curved & (missing > precision * self._quantity), net)
        return rows.matrix(len(values)), rows.limits()[0]

    def _add_tangents(self, rows: Rows, where: Mask, at: Floats) -> None:
        """The backlog, or the sales lost, are at least the loss. At minus infinity its tangent is the shortfall."""
        noise, finite = self.case.noise, np.isfinite(at)
        at = np.where(finite, at, 0.0)
        slope = np.where(finite, 1 - noise.cdf(at), 1.0)
        slope = np.where(slope > 1e-9, slope, 0.0)
        height = np.where(finite & (slope > 0), noise.loss(at) + slope * at, 0.0)
        terms = (1, self.backlog), (1 - slope, self.lost), (slope, self.above), (-slope, self.below)
        rows.add(where & (slope > 0), *terms, low=height - slope * self.level)

    def setups_of(self, accounts: Accounts) -> Floats:
        """A point that has a plan's set-ups, and 0 in the other columns."""
        return self.setups.point(accounts, len(self.size))

    def _by_product(self, where: Mask, **figures: Any) -> Ints:
        return self._columns.add(where, self._quantity, product=self._own, **figures)

    def _slack(self, where: Mask, size: Floats, **owner: Any) -> Ints:
        self._elastic.append(columns := self._columns.add(where, size, -self._penalty / size, **owner))
        return columns

    def _add_production(self) -> None:
        case, routes = self.case, self.case.routes
        choice = (np.bincount(routes.product) > 1)[:, None]
        least, most = case.bounds.production
        #: [route, period]
        self.largest = np.minimum(largest_lots(case), most[routes.product])
        forced, product = np.where(choice, 0.0, least)[routes.product], routes.product[:, None]
        self.runs = self._columns.add(
            np.ones(len(routes), bool), self._quantity[routes.product], -routes.unit_cost, forced,
            np.maximum(self.largest, forced), product=product,
        )  # fmt: skip
        unmade = self._slack(choice & (least > 0), self._quantity, product=self._own)
        excess = self._slack(choice & np.isfinite(most), self._quantity, product=self._own)
        total = self._rows.add(choice, (1, unmade), (-1, excess), low=np.where(least > 0, least, -inf), high=most)
        self._rows.put(total[routes.product], (1, self.runs))
        self.handles += [Handle(("production", side), True, side, total) for side in (-1, 1)]

    def _add_stock(self) -> None:
        case, rows, bounds, ads = self.case, self._rows, self.case.bounds, self.advertising
        lost, keeps = case.lost[:, None], case.keeps_back[:, None]
        uncertain = case.noise.spread > 0
        # The limits of the part for sale. Where that is not the whole, the whole has rows.
        low = np.where(keeps, np.where(lost, -inf, bounds.service_stock), bounds.stock.low)
        low, high = np.where(lost, np.maximum(low, 0), low), np.where(keeps, inf, bounds.stock.high)
        short = case.backorder_cost / np.maximum(case.holding_cost + case.backorder_cost, 1e-300)
        safety = np.where(uncertain & ~lost, case.noise.quantile(np.clip(short, 0.5, 0.99)), 0.0)
        self.level = level = np.maximum(np.minimum(safety, high), low)

        holding = np.array(case.holding_cost)
        holding[:, -1] -= case.salvage_value
        self.offset -= float((holding * level).sum())
        beyond = lost_beyond_demand(case) * uncertain * lost
        supply = np.cumsum(case.arrivals(self.largest) + beyond, axis=1) + np.maximum(case.initial_stock, 0)[:, None]
        owed = np.cumsum(ads.most_demand, axis=1) - np.minimum(case.initial_stock, 0)[:, None] + level
        #: The cells whose expected backlog is not simply `below`.
        curved = ~lost & (uncertain | (level < 0))
        waits = ~(lost | curved) & (level == 0)
        self._curved = curved | (lost & uncertain)
        self.kept = self._by_product(case.keeps_back, gain=-holding, reach=supply)
        self.above = self._by_product(
            np.ones(case.shape, bool), gain=-holding, upper=high - level, reach=np.maximum(supply - level, 0)
        )
        self.below = self._by_product(
            ~lost | (low > 0), gain=holding - case.backlog_cost * waits, upper=level - low, reach=np.maximum(owed, 0)
        )
        self.backlog = self._by_product(curved, gain=-case.backlog_cost, reach=case.noise.loss(level - owed))
        self.lost = self._by_product(
            case.lost, gain=-(case.prices + case.backorder_cost), reach=ads.most_demand + beyond,
            upper=np.minimum(bounds.most_lost, np.where(ads.lifted, inf, ads.demand + beyond)),
        )  # fmt: skip
        self.write_off = self._by_product(case.perishable, gain=-case.waste_cost[:, None], reach=supply)
        self._stock = (1, self.kept), (1, self.above), (-1, self.below)
        self._on_hand = (1, self.kept), (1, self.above), (-1.0 * ~waits, self.below), (1, self.backlog)

        lowered = case.campaigns.lowered[:, None]
        lifted = *ads.lift, (1, self._slack(case.campaigns.lowered, self._quantity, product=self._own))
        #: The rows that demand is part of, and its sign there.
        self._with_demand = [
            (-1, rows.add(lost & ads.lifted, (1, self.lost), *negated(lifted), high=ads.demand + beyond)),
            (1, rows.add(lowered, *lifted, low=-ads.demand)),
        ]
        self._add_tangents(rows, self._curved, np.full(case.shape, -inf))
        for chance in _FIRST_TANGENTS if uncertain.any() else ():
            self._add_tangents(rows, uncertain, case.noise.quantile(chance))
        whole = rows.add(keeps, *self._stock, low=bounds.stock.low - level, high=bounds.stock.high - level)
        self.handles += [
            *(Handle(("stock", side), True, side, whole) for side in (-1, 1)),
            Handle(
                ("stock", -1), False, 1, np.where(keeps | case.never_sold[:, None] & (low <= 0), ABSENT, self.below)
            ),
            Handle(("stock", 1), False, 1, self.above),
            Handle(("service_for_sale", -1), False, 1, np.where(keeps, self.below, ABSENT)),
            Handle(("lost_sales", 1), False, 1, np.where(np.isfinite(bounds.most_lost), self.lost, ABSENT)),
        ]
        floored = np.where(lost, (low > 0) | np.isfinite(bounds.most_lost), np.isfinite(low))
        floored |= keeps & np.isfinite(bounds.stock.low)
        self.supplied = self._slack(floored.any(axis=1) | case.drawn_on, self._quantity, product=self._own)
        self._dumped = self._slack(np.isfinite(bounds.stock.high), self._quantity, product=self._own)

    def _put_arrivals(self, rows: Ints, sign: float, ago: int = 0) -> None:
        routes = self.case.routes
        self._rows.put(rows[routes.product], (sign, later(self.runs, routes.lead_time + ago)))
        self._rows.put(rows, (sign, later(self.supplied, ago)))

    def _add_balance(self) -> None:
        case, rows, bom, ads = self.case, self._rows, self.case.bom, self.advertising
        opening = np.column_stack([case.initial_stock, self.level[:, :-1]])
        #: What each period takes from the stock beyond `level`, whatever the plan, unless it is lost.
        self.requirement = ads.demand + case.firm_orders - case.receipts + self.level - opening
        before = [(-sign, later(columns)) for sign, columns in self._stock]
        flows = *ads.lift, (-1, self.lost), (1, self.write_off), (1, self._dumped)
        balance = rows.add(True, *self._stock, *before, *flows, low=-self.requirement, high=-self.requirement)
        self._with_demand.append((1, balance))
        certain = case.receipts - case.firm_orders
        certain[:, 0] += np.maximum(case.initial_stock, 0)
        no_taking_back = rows.add(self.kept >= 0, (1, self.kept), (-1, later(self.kept)), high=certain)
        # It is held at 0, and is there for its multiplier.
        undelivered = self._by_product(case.firm_orders > 0, gain=-case.prices, upper=0.0)
        self.handles.append(Handle(("delivered", -1), False, 1, undelivered))
        for those in (balance, no_taking_back):
            rows.put(those, (-1, undelivered))
            self._put_arrivals(those, -1)
            rows.put(those[bom.component], (bom.quantity[:, None], self.runs[bom.route]))

    def _add_shelf_life(self) -> None:
        case = self.case
        if not (perishable := case.perishable[:, None]).any():
            return
        fresh = fresh_stock(case, case.receipts)
        whole = self._rows.add(perishable, *self._stock, high=fresh - self.level)
        kept = self._rows.add(perishable & (self.kept >= 0), (1, self.kept), high=fresh)
        for ago in range(int(min(case.shelf_life[case.perishable].max() - 1, case.shape[1]))):
            for rows in (whole, kept):
                self._put_arrivals(np.where((ago < case.shelf_life - 1)[:, None], rows, ABSENT), -1, ago)

    def _add_capacity(self) -> Ints:
        """Returns the rows [resource, period]."""
        case, routes, quantity = self.case, self.case.routes, self.case.scales.quantity
        load = routes.capacity_use * quantity[routes.product] + routes.setup_time
        load = np.maximum(load.max(axis=1), (case.storage_use * quantity).max(axis=1))
        size = np.where(load > 0, load, 1.0)[:, None]
        own = np.arange(len(size))[:, None]
        self._overtime = overtime = self._columns.add(
            case.overtime_capacity > 0, size, -case.overtime_cost, upper=case.overtime_capacity, resource=own
        )
        excess = self._slack(np.ones(len(size), bool), size, resource=own)
        left = case.capacity - case.storage_use @ self.level
        rows = self._rows.add(True, (-1, overtime), (-1, excess), high=left)
        r, k = np.nonzero(routes.capacity_use)
        self._rows.put(rows[r], (routes.capacity_use[r, k, None], self.runs[k]))
        r, i = np.nonzero(case.storage_use)
        for sign, columns in self._on_hand:
            self._rows.put(rows[r], (case.storage_use[r, i, None] * np.broadcast_to(sign, case.shape)[i], columns[i]))
        return rows

    def _open_rules(self) -> None:
        """Each has a row and an elastic column, of the size of its largest term."""
        case, terms, count = self.case, self.rules.terms, len(self.rules.high)
        quantity, periods = case.scales.quantity, case.shape[1]
        sizes = dict.fromkeys(("production", "stock", "lost_sales"), quantity)
        sizes["route_production"] = quantity[case.routes.product]
        size: Floats = np.zeros(-(-count // periods) * periods)
        for name, part in terms.items():
            np.maximum.at(size, part.row, abs(part.data) * (sizes[name][part.col // periods] if name in sizes else 1))
        size = size.reshape(-1, periods)
        self.beyond_rules = self._slack(size > 0, np.where(size > 0, size, 1.0))
        high = self.rules.high - (terms["stock"] @ self.level.ravel() if "stock" in terms else 0)
        self.rule_rows = self._rows.add(True, (-1, self.beyond_rules.ravel()[:count]), high=high)

    def _put_rules(self) -> None:
        product, routes, families = self.case.routes.product, self.setups.routes, self.setups.families
        variables: dict[str, Terms] = {
            "route_production": ((1, self.runs),), "stock": self._stock, "lost_sales": ((1, self.lost),),
            "overtime": ((1, self._overtime),), "setup": ((1, routes.runs),), "setup_paid": ((1, routes.paid),),
            "changeover": ((1, families.runs),), "changeover_paid": ((1, families.paid),),
        }  # fmt: skip
        for name, part in self.rules.by_route(product, self.case.shape[1]):
            for sign, columns in variables[name]:
                self._rows.put(self.rule_rows[part.row], (np.multiply(sign, part.data), columns.ravel()[part.col]))
