"""Firm orders: units that are promised. They are certain, and `kept_back.py` sees that they are never late."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.components.base import Component, Limit, Parameter, Variable
from goodstock.models.grids import Box, compact, total
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import BY_PRODUCT_AND_PERIOD, Column
from goodstock.models.tables.table import Table
from goodstock.models.types import Label, Mask

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model
    from goodstock.models.rolling.rollover import Rollover


class FirmOrders(Component):
    title = "firm orders"
    columns = (
        Column("firm_orders", "Units promised, on top of base_demand. They are certain, come first, and are never "
               "late.", default=0, axes=BY_PRODUCT_AND_PERIOD, dimension=unit.FLOW, since=3),
    )  # fmt: skip

    def excuse(self, grid: Grid, tables: Mapping[str, Table]) -> None:
        """A product that is made to order needs no forecast."""
        if (ordered := np.asarray((grid.given("firm_orders") > 0).any(axis=1))).any():
            grid.default_to_zero("base_demand", ordered & np.isnan(grid.given("base_demand")).all(axis=1))

    def applies(self, case: Case) -> bool:
        return bool(compact(case.firm_orders).any())

    def parameters(self, case: Case) -> Iterable[Parameter]:
        return self.as_parameters(case, "firm_orders")

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {"ordered_products": list(compress(case.products, _ordered(case)))} if self.applies(case) else {}

    def variables(self, case: Case) -> Iterator[Variable]:
        """Its bounds leave no choice. As a variable, an order has a shadow price and a place in a conflict."""
        rows, doc = _ordered(case), "Units delivered on firm orders. Both its bounds are firm_orders."
        bounds = Box(case.firm_orders[rows], case.firm_orders[rows])
        yield Variable("delivered", doc, bounds, case.scales.quantity[rows], "ordered_products", rows)

    def add_to(self, model: Model, case: Case) -> None:
        for (i, t), delivered in model.delivered.items():
            model.outflow[i, t].expr += delivered
            model.period_profit[t].expr += model.price[i, t] * delivered

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.add("outflow", delivered := accounts.values.setdefault("delivered", case.firm_orders))
        accounts.book("revenue", total(case.prices, delivered))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        orders = case.firm_orders, accounts.values["delivered"], case.scales.quantity[:, None]
        yield Limit("firm_orders", "delivered", BY_PRODUCT_AND_PERIOD, -1, *orders, per="unit less", least=0.0)

    def carry(self, case: Case, step: Rollover) -> None:
        """The actual demand includes them."""
        step.sums["drawn"] += np.clip(step.actuals.demand, 0, case.firm_orders[:, : step.gone])


def _ordered(case: Case) -> Mask:
    return np.asarray(compact(case.firm_orders).any(axis=1))
