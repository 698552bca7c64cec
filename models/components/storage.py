"""Storage: the capacity that stock on hand takes. So a warehouse is a resource, and its overtime is overflow."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import Component, Fields, Parameter, among
from goodstock.models.components.statement import grid_of
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid, match_column
from goodstock.models.tables.schema import BY_RESOURCE_AND_PRODUCT, Column
from goodstock.models.tables.table import Table

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model


class Storage(Component):
    title = "storage"
    columns = (
        Column("storage_use", "Capacity that one unit of expected stock on hand takes.", default=0,
               axes=BY_RESOURCE_AND_PRODUCT, since=3, dimension=unit.SPACE),
    )  # fmt: skip

    def link(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["storage_use"] = use = np.repeat(fields["storage_use"][None], len(fields["resources"]), axis=0)
        if len(use) > 1:
            message = "there are several resources, and this does not say which. Move the column to the usage table."
            grid.refuse("storage_use", use[0] > 0, message)
        if (usage := tables.get("usage")) is None or "storage_use" not in usage:
            return
        rows = np.flatnonzero(usage.numbers("storage_use") > 0)
        given = usage.numbers("storage_use")[rows]
        resource = match_column(usage.frame, "resource", fields["resources"])[rows]
        cells = resource, match_column(usage.frame, "product", grid.products)[rows]
        use[cells] = given
        message = "another row gives this product and resource a different storage_use. Give it once."
        grid.findings.each(rows[use[cells] != given], lambda k: usage.fault(k, "storage_use", message))

    def check(self, fields: Fields, grid: Grid) -> None:
        uncertain = (fields["noise"].spread > 0) & ~fields["noise"].bounded
        shut = fields["capacity"] + fields["overtime_capacity"] == 0
        if (cramped := (uncertain & ((fields["storage_use"].T > 0) @ shut)).any(axis=1)).any():
            grid.findings.notice(
                f"A resource that stores {labels.listed(grid.products, cramped)} has a capacity of 0, and uncertain "
                "demand always leaves some expected stock. So there may be no plan. Give it a little capacity."
            )

    def applies(self, case: Case) -> bool:
        return bool(case.storage_use.any())

    def found_in(self, case: Case) -> str | None:
        return among(case, "storage_use", case.storage_use.T > 0)

    def parameters(self, case: Case) -> Iterable[Parameter]:
        return self.as_parameters(case, "storage_use")

    def add_to(self, model: Model, case: Case) -> None:
        stock, waiting = grid_of(model.stock, case), grid_of(model.expected_backorders, case)
        for taken, use in zip(grid_of(model.resource_use, case), case.storage_use, strict=True):
            stored = np.flatnonzero(use).tolist()
            for t, total in enumerate(taken if stored else ()):
                total.expr += sum(use.item(i) * (stock[i][t] + waiting[i][t]) for i in stored)

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.add("resource_use", case.storage_use @ (accounts.stock + accounts.backorders))
