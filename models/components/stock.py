"""Planned stock Z: its balance, equation (5), the costs of holding and of a backlog, equation (7), and its limits."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models.components.base import (
    NEAR,
    Component,
    Duals,
    Fields,
    Limit,
    Parameter,
    ShadowPrice,
    Variable,
    finite_limits,
    named,
    refuse_crossed,
)
from goodstock.models.components.routes import linked_routes
from goodstock.models.components.stock_flow import follow_stock
from goodstock.models.errors import some
from goodstock.models.grids import compact, shifted, total
from goodstock.models.plant import Routes
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    BY_PRODUCT_AND_PERIOD,
    SETTING,
    Column,
)
from goodstock.models.types import Floats, Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Amount, Model, Relation
    from goodstock.models.rolling.rollover import Rollover


class ServiceLevel(Limit):
    """The column is a chance, and the limit is the stock on offer that gives it."""

    def stated(self, case: Case) -> tuple[Floats, Floats]:
        return case.service_level, case.noise.cdf(self.value)

    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, float | None]:
        noise = case.noise.take(np.array([np.ravel_multi_index(index, case.shape)]))
        return float(case.service_level[index]), float(noise.cdf(np.array([needed]))[0])

    def shadow_prices(self, case: Case, duals: Duals) -> Iterator[ShadowPrice]:
        for price in super().shadow_prices(case, duals):
            density = case.noise.pdf(self.value)
            smooth = price.binds & (density > 0)
            point = np.divide(0.01 * price.gain, density, out=np.zeros(case.shape), where=smooth)
            yield ShadowPrice(self.name, smooth, case.service_level, point, "percentage point")
            yield price._replace(binds=price.binds & ~smooth, value=case.service_level)


class _ServiceOfLostSales(ServiceLevel):
    """The program has it as the most that may be lost."""

    @property
    def in_program(self) -> tuple[str, int]:
        return "lost_sales", 1

    def level(self, case: Case) -> Floats:
        return case.bounds.most_lost

    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, float | None]:
        noise = case.noise.take(np.array([np.ravel_multi_index(index, case.shape)]))
        offered = noise.inverse_loss(np.array([needed]), np.array([self.bound[index]]))
        return super().moved(case, index, level, float(offered[0]))

    def shadow_prices(self, case: Case, duals: Duals) -> Iterator[ShadowPrice]:
        # A unit less on offer loses 1 - F more sales.
        short = 1 - case.noise.cdf(self.value - NEAR * case.scales.quantity[:, None] * case.noise.discrete)
        return super().shadow_prices(case, {self.in_program: duals[self.in_program] * short})


class Stock(Component):
    title = "stock and backlog, and limits on them"
    columns = (
        Column("holding_cost", "Cost of one unit in stock at the end of a period.", symbol="s", needed=True,
               axes=BY_PRODUCT_AND_PERIOD, dimension=unit.CHARGE,
               synonyms=("storage_cost", "carrying_cost", "inventory_cost")),
        Column("backorder_cost", "Cost of one unit of demand still waiting at the end of a period.", symbol="g",
               needed=True, axes=BY_PRODUCT_AND_PERIOD, dimension=unit.CHARGE,
               synonyms=("backlog_cost", "shortage_cost", "back_order_cost")),
        Column("initial_stock", "Stock before the first period. Negative is a backlog.", symbol="Z₀", default=0,
               low=-inf, dimension=unit.QUANTITY,
               synonyms=("opening_stock", "initial_inventory", "opening_inventory", "on_hand")),
        Column("salvage_value", "Worth of a unit left at the end. Negative is a disposal cost.", symbol="v", default=0,
               low=-inf, dimension=unit.UNIT_VALUE, synonyms=("salvage",)),
        Column("highest_past_price", "The highest price before the first period, at which a backlog may have been "
               "booked. roll writes it.", default=0, default_text="none", dimension=unit.UNIT_VALUE, since=3),
        Column("min_stock", "Least planned stock at the end of a period.", default=-inf, low=-inf,
               axes=BY_PRODUCT_AND_PERIOD, dimension=unit.QUANTITY, synonyms=("minimum_stock", "safety_stock")),
        Column("max_stock", "Most planned stock at the end of a period.", default=inf, low=-inf,
               axes=BY_PRODUCT_AND_PERIOD, dimension=unit.QUANTITY, synonyms=("maximum_stock",)),
        Column("service_level", "Least chance of ending the period with no backlog.", default=0, default_text="none",
               high=1, axes=BY_PRODUCT_AND_PERIOD, dimension=unit.SHARE),
        Column("stock_within_support", "Keep planned stock within the range of bounded noise, as the paper's "
               "constraint (13) does.", "flag", default_text="true", axes=SETTING),
    )  # fmt: skip
    #: The last two belong to `expected_backorders`, which `program/backlog.py` states.
    definitions: ClassVar = {
        "stock_balance": "stock",
        "backlog_split": "backlog_tail",
        "backlog_piece": "backlog_bound",
    }
    liftable: ClassVar = {"stock_within_support": False, "max_stock": inf, "service_level": 0.0, "min_stock": -inf}

    def check(self, fields: Fields, grid: Grid) -> None:
        refuse_crossed(grid, "stock")
        if (sure := grid.given("service_level") == 1).any():
            message = "no stock makes {product} certain to meet unbounded demand. Write a level below 1."
            grid.refuse("service_level", sure & np.isinf(fields["noise"].quantile(1.0)), message)
        _check_salvage(fields, grid)

    def parameters(self, case: Case) -> Iterator[Parameter]:
        yield from self.as_parameters(case, "holding_cost", "backorder_cost", "initial_stock", "salvage_value")
        yield Parameter(
            "refund", ("products",), case.refund, "The highest p, given back on what still waits at the end."
        )

    def variables(self, case: Case) -> Iterator[Variable]:
        doc = "Z; on hand, where sales are lost. Its bounds are (13), the limits on stock and the service levels."
        yield Variable(
            "stock", doc, case.bounds.stock, np.maximum(case.scales.quantity, 1e-3 * np.abs(case.initial_stock))
        )

    def add_to(self, model: Model, case: Case) -> None:
        @model.Constraint(model.products, model.periods, doc="(5) Stock is what has come in, less what has gone out.")
        def stock_balance(m: Model, i: Label, t: Label) -> Relation:
            before = m.period_before[t]
            opening = m.initial_stock[i] if before is None else m.stock[i, before]
            return m.stock[i, t] == opening + m.inflow[i, t] - m.outflow[i, t]

        def cost(m: Model, i: Label, t: Label) -> Amount:
            waiting = m.expected_backorders[i, t]
            on_hand = m.stock[i, t] + waiting
            cost = m.holding_cost[i, t] * on_hand + m.backorder_cost[i, t] * waiting  # The two integrals of (7).
            if t == case.periods[-1]:  # What is left is salvaged, and what still waits is never sold.
                cost += m.refund[i] * waiting - m.salvage_value[i] * on_hand
            return cost

        for t in model.periods:
            model.period_profit[t].expr -= sum(cost(model, i, t) for i in model.products)

    def account(self, case: Case, accounts: Accounts) -> None:
        inflow, outflow = accounts.sums.pop("inflow"), accounts.sums.pop("outflow")
        if (stock := accounts.values.get("stock")) is None:
            stock = accounts.values["stock"] = (inflow - outflow).cumsum(axis=1)
            stock += case.initial_stock[:, None]
        waiting = accounts.values["expected_backorders"] = case.noise.loss(accounts.for_sale)
        if case.uncertain_waste.any():  # What expires is not there for the demand that was expected.
            np.maximum(waiting, -stock, out=waiting)
        waiting[case.lost] = 0
        on_hand = stock + waiting
        accounts.book("revenue", -float(case.refund @ waiting[:, -1]))
        accounts.book("salvage", float(case.salvage_value @ on_hand[:, -1]))
        accounts.book("holding_cost", -total(case.holding_cost, on_hand))
        accounts.book("backorder_cost", -total(case.backorder_cost, waiting))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        """All are in units of stock, the service levels too."""
        bounds, stock = case.bounds, accounts.stock
        size = stock_size(case)
        limits = partial(finite_limits, "stock", per="unit of stock", penalty=case.scales.unit_value[:, None])
        yield from limits(stock, size, ("min_stock", -1, case.min_stock), ("max_stock", 1, bounds.most_stock))
        if compact(case.service_level).any():
            for kind, products in ((ServiceLevel, ~(case.lost | case.keeps_back)), (_ServiceOfLostSales, case.lost)):
                if products.any():
                    needed = np.where(products[:, None], bounds.service_stock, -inf)
                    yield from limits(accounts.on_offer, size, ("service_level", -1, needed), kind=kind)
        ends = ("stock_within_support", -1, bounds.support.low), ("stock_within_support", 1, bounds.support.high)
        advice = "stock_within_support{place} ends at {value:,.6g}: set it to false"
        yield from limits(stock, size, *ends, advice=advice)

    def carry(self, case: Case, step: Rollover) -> None:
        if "stock" not in step.outcomes:
            follow_stock(case, step)
        step.set_by_product("initial_stock", step.outcomes["stock"][:, -1], np.ones(case.shape[0], bool))
        # Demand that still waits at the end is refunded at the highest price, even if that period has gone by.
        to_come = case.prices[:, min(step.gone, case.shape[1] - 1) :].max(axis=1)
        if (higher := (case.refund > to_come) & ~case.lost & ~case.never_sold).any():
            step.set_by_product("highest_past_price", case.refund, higher)
            step.findings.notice(
                f"The highest price of {named(case, higher)} has gone by, and is kept as highest_past_price. Demand "
                "that still waits at the end is refunded at it. Clear it once no order at that price is waiting."
            )
        # A min_stock that is raised in the last period alone is meant for the end of the horizon.
        least, floor = step.written.given("min_stock"), case.min_stock
        closing = (floor[:, -1] > floor[:, 0]) & (floor[:, :-1] == floor[:, :1]).all(axis=1)
        if step.added and closing.any():
            cells = np.zeros(case.shape, bool)
            cells[closing, -step.added - 1 : -1] = True
            step.set_by_period("min_stock", np.broadcast_to(least[:, :1], case.shape), cells)
            step.findings.notice(f"The last period's min_stock of {named(case, closing)} moves to the new last period.")


def stock_size(case: Case) -> Floats:
    """Stock is a running sum, so its rounding grows with the horizon and with what it starts from."""
    return np.asarray((case.scales.quantity * np.sqrt(case.shape[1]) + 1e-3 * np.abs(case.initial_stock))[:, None])


def shortfall(m: Model, i: Label, t: Label) -> Amount:
    """L(Z), in the split form or by its pieces."""
    return m.backlog_bound[i, t] if (i, t) in m.backlog_bound else m.smooth_loss[i, t] + m.backlog_tail[i, t]


def service_levels(case: Case, accounts: Accounts) -> Floats:
    """The chance of meeting all demand. Discrete demand is covered by stock that falls short only by rounding."""
    if not case.noise.discrete.any():
        return case.noise.cdf(accounts.on_offer)
    slack = 1e-7 * case.scales.quantity[:, None] * case.noise.discrete
    return case.noise.cdf(accounts.on_offer + slack)


def _check_salvage(fields: Fields, grid: Grid) -> None:
    """Profit must be concave, and have a finite optimum."""
    salvage, holding = fields["salvage_value"], fields["holding_cost"]
    refund = np.maximum(fields["prices"].max(axis=1), fields["highest_past_price"])
    most = refund + fields["backorder_cost"][:, -1] + holding[:, -1]
    message = (
        "{salvage:g} is more than price + backorder_cost + holding_cost in the last period ({most:g}). "
        "Keeping a unit would beat selling it, and profit would not be concave. Lower it."
    )
    unsold = np.isin(np.arange(grid.shape[0]), fields["bom"].component) & ~fields["base_demand"].any(axis=1)
    unsold &= ~(fields["noise"].spread.any(axis=1) | fields["ad_response"].any(axis=1) | (fields["initial_stock"] < 0))
    unsold &= ~fields["campaigns"].lifted
    grid.refuse("salvage_value", (salvage > most) & ~unsold, message, salvage=salvage, most=most)

    if not (salvage > 0).any():
        return
    routes, bom = linked_routes(fields, grid), fields["bom"]
    product, lead_time, cheapest = routes.product, routes.lead_time, routes.unit_cost.min(axis=1)
    kept = routes.unit_cost + (bom.rolled_up(routes, cheapest) - cheapest)[:, None]
    to_the_end = shifted(np.cumsum(holding[:, ::-1], axis=1)[product, ::-1], -lead_time, np.inf)
    pays = routes.by_product(salvage[product, None] > (kept + to_the_end) * (1 + 1e-12), np.logical_or)
    ceiling = np.isfinite(fields["max_stock"])
    if fields["stock_within_support"] and not fields["replan_every"]:
        ceiling = ceiling | (fields["noise"].bounded & (fields["unmet_demand"] != "lost")[:, None])
    capped = np.logical_or.accumulate(ceiling[:, ::-1], axis=1)[:, ::-1] | fields["storage_use"].any(axis=0)[:, None]
    capped |= fields["shelf_life"][:, None] <= np.arange(grid.shape[1], 0, -1)
    held = shifted(capped[product], -lead_time, 1) > 0
    kept = routes.by_product(np.where(held, np.inf, _cost_without_limit(fields, routes) + to_the_end), np.minimum)
    endless = salvage[:, None] > kept * (1 + 1e-12)
    message = (
        "{salvage:g} is more than it costs to make {product} in period {period} and hold it ({kept:g}), and "
        "nothing limits how much is made, so profit is unbounded. Lower it, or give a capacity_use or a "
        "max_production."
    )
    grid.refuse("salvage_value", endless, message, salvage=salvage, kept=kept)
    if pays.any():
        names = some([grid.products[i] for i in np.flatnonzero(pays.any(axis=1))])
        grid.findings.notice(
            f"salvage_value is above the cost of making and holding a unit ({names}), so the plan may fill "
            "spare capacity with units that are never sold."
        )


def _cost_without_limit(fields: Fields, routes: Routes) -> Floats:
    """Of a unit [route, period] with components that arrive just in time. Infinite where any of them has a limit."""
    bom, most = fields["bom"], np.minimum(routes.max_production, fields["max_production"][routes.product])
    cost = np.where(np.isfinite(most) | (routes.capacity_use.sum(axis=0) > 0)[:, None], np.inf, routes.unit_cost)
    for at in reversed(bom.top_down):
        supply = routes.by_product(shifted(cost, routes.lead_time, np.inf), np.minimum)
        np.add.at(cost, bom.route[at], bom.quantity[at, None] * supply[bom.component[at]])
    return cost
