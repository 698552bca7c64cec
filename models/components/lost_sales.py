"""Lost sales ℓ: demand that goes away when it cannot be met. `stock` is then what is on hand, Z + ℓ."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models.components.base import (
    Component,
    Fields,
    Variable,
    among,
)
from goodstock.models.components.kept_back import least_kept_back
from goodstock.models.components.stock import shortfall
from goodstock.models.components.stock_flow import lost_beyond_demand, run_stock
from goodstock.models.errors import InputError, some
from goodstock.models.grids import Box, total
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    Column,
)
from goodstock.models.tables.table import Table
from goodstock.models.types import Floats, Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts, Plan
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model, Relation


class LostSales(Component):
    title = "lost sales"
    columns = (
        Column("unmet_demand", "backorder: it waits. lost: it goes away, and backorder_cost is charged once, beyond "
               "the lost price.", "choice", default_text="backorder", choices=("backorder", "lost"), since=2),
    )  # fmt: skip
    definitions: ClassVar = {"lost_sales_floor": "lost_sales", "lost_sales_cap": "lost_sales"}

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        choices = grid.choices("unmet_demand")
        unknown = np.array([not isinstance(choice, str | None) for choice in choices])
        grid.refuse("unmet_demand", unknown, "Write backorder or lost.")
        fields["unmet_demand"] = np.where(choices == "lost", "lost", "backorder")
        message = "{product} loses the demand that it cannot meet, so it cannot have a backlog. Write 0 or more."
        for name in ("initial_stock", "max_stock"):
            grid.refuse(name, (choices == "lost")[:, None] & (grid.given(name).reshape(len(choices), -1) < 0), message)

    def applies(self, case: Case) -> bool:
        return bool(case.lost.any())

    def found_in(self, case: Case) -> str | None:
        return among(case, "lost sales", case.lost)

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {"lost_products": [case.products[k] for k in np.flatnonzero(case.lost)]}

    def variables(self, case: Case) -> Iterator[Variable]:
        most = case.bounds.most_lost[case.lost]
        doc, bounds = (
            "ℓ, expected lost sales. Its upper bound is the service level.",
            Box(np.full(most.shape, -inf), most),
        )
        yield Variable("lost_sales", doc, bounds, case.scales.quantity[case.lost], "lost_products", case.lost)

    def add_to(self, model: Model, case: Case) -> None:
        beyond = dict(zip(model.lost_sales, lost_beyond_demand(case)[case.lost].ravel().tolist(), strict=True))

        @model.Constraint(model.lost_products, model.periods, doc="ℓ >= L(Z): what the stock cannot meet is lost.")
        def lost_sales_floor(m: Model, i: Label, t: Label) -> Relation:
            return shortfall(m, i, t) <= m.lost_sales[i, t]

        @model.Constraint(model.lost_products, model.periods, doc="No more is lost than is asked for.")
        def lost_sales_cap(m: Model, i: Label, t: Label) -> Relation:
            return m.lost_sales[i, t] - m.demand[i, t] <= beyond[i, t]

        for (i, t), lost in model.lost_sales.items():
            model.outflow[i, t].expr -= lost
            model.period_profit[t].expr -= (model.price[i, t] + model.backorder_cost[i, t]) * lost

    def decide(self, case: Case, plan: Plan, values: Mapping[str, Floats]) -> Plan:
        for_sale = values["stock"] - (
            least_kept_back(case, plan) if case.keeps_back.any() or np.any(plan.write_off) else 0.0
        )
        if "demand" in values:
            plan = with_least_stock_made(case, plan, values["demand"], values["lost_sales"])
        return replace(plan, reserve=reserve_for(case, for_sale, values["lost_sales"]))

    def account(self, case: Case, accounts: Accounts) -> None:
        if "stock" not in accounts.values:  # What is lost depends on the stock, so the two are found together.
            run_stock(case, accounts)
        accounts.book("revenue", -total(case.prices, accounts.lost_sales))
        accounts.book("lost_sales_cost", -total(case.backorder_cost, accounts.lost_sales))


def with_least_stock_made(case: Case, plan: Plan, demand: Floats, lost_sales: Floats) -> Plan:
    """Under a negative lift a program may keep a `min_stock` by losing more than is demanded. That much is made."""
    floored = case.lost & case.campaigns.lowered
    if case.has_routes or not floored.any():
        return plan
    beyond = np.maximum(lost_sales - demand - lost_beyond_demand(case, demand), 0)
    more = case.when_made(beyond * (floored & (case.min_stock > 0).any(axis=1))[:, None])
    return replace(plan, production=plan.production + more)


def reserve_for(case: Case, stock: Floats, lost_sales: Floats, least: float = 1e-10) -> Floats | float:
    """The reserve k at which L(Z - k) is the sales lost. Under `least` of a period's demand is none."""
    if not case.lost.any():
        return 0.0
    net = stock - lost_sales
    kept_back = (lost_sales - case.noise.loss(net)) * case.lost[:, None]
    cells = np.flatnonzero(kept_back > least * case.scales.quantity[:, None])
    if not cells.size:
        return 0.0
    reserve = np.zeros(case.shape)
    reserve.flat[cells] = net.flat[cells] - case.noise.take(cells).inverse_loss(lost_sales.flat[cells], net.flat[cells])
    return reserve


def uncertain_losers(case: Case) -> list[Label]:
    """The products that lose sales to uncertain demand in a period that another follows."""
    return [case.products[i] for i in np.flatnonzero(case.lost & case.noise.spread[:, :-1].any(axis=1))]


def check_closed_form(case: Case) -> None:
    """Refuse a fixed plan whose accounts would be wrong."""
    if case.replan_every is None and (names := uncertain_losers(case)):
        raise InputError(
            f"A fixed plan has no formula for its profit where uncertain demand is lost over several periods "
            f"({some(names)}). To find a plan, add the setting replan_every. To judge yours, use simulate with it."
        )
