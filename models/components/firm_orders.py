"""Firm orders: units that are promised. They are certain, and `kept_back.py` sees that they are never late."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.components.base import Component, Parameter
from goodstock.models.grids import compact, total
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import BY_PRODUCT_AND_PERIOD, Column
from goodstock.models.tables.table import Table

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

    def add_to(self, model: Model, case: Case) -> None:
        for (i, t), outflow in model.outflow.items():
            if promised := model.firm_orders[i, t]:
                outflow.expr += promised
                model.period_profit[t].expr += model.price[i, t] * promised

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.add("outflow", case.firm_orders)
        accounts.book("revenue", total(case.prices, case.firm_orders))

    def carry(self, case: Case, step: Rollover) -> None:
        """The actual demand includes them."""
        step.sums["drawn"] += np.clip(step.actuals.demand, 0, case.firm_orders[:, : step.gone])
