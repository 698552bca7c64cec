"""Changeovers: a resource that runs any product of a family pays for that once in the period."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import Component, Fields, Variable
from goodstock.models.components.routes import linked_routes
from goodstock.models.components.setups import binaries
from goodstock.models.components.statement import grid_of
from goodstock.models.errors import some
from goodstock.models.plant import Changeovers
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid, match_column
from goodstock.models.tables.schema import NAMED_RESOURCE, Column, Schema
from goodstock.models.tables.table import Table, locate, refuse_duplicates
from goodstock.models.types import Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Amount, Model, Relation


class FamilyChangeovers(Component):
    title = "changeovers by family"
    columns = (
        Column("family", "The product's family, for changeovers.", "label", default_text="none", since=3,
               may_be_blank=True),
    )  # fmt: skip
    tables = (
        Schema("changeovers", "family and resource", ("family", "resource"), (
            Column("family", "A family of the products table.", "label", needed=True),
            NAMED_RESOURCE,
            Column("setup_time", "Capacity taken in each period in which the resource runs the family.", default=0,
                   dimension=unit.RESOURCE_TIME, synonyms=("changeover_time", "time")),
            Column("setup_cost", "Paid in each such period.", default=0, dimension=unit.MONEY,
                   synonyms=("changeover_cost", "cost")),
        ), since=3),
    )  # fmt: skip
    restrictions = ("changeover_needed",)

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        if (table := tables.get("changeovers")) is None:
            return
        if not (families := grid.coded("family")[1]):
            message = f"no product has a family. Add the column family to {grid.table.place}."
            grid.findings.fault(message, table.place, None, "family")
            return
        family = locate(table, "family", families, grid.table.place, grid.findings)
        resource = locate(table, "resource", fields["resources"], grid.periods_place, grid.findings)
        refuse_duplicates(table, {"family": family, "resource": resource}, grid.findings)

    def link(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["changeovers"] = Changeovers()
        if (table := tables.get("changeovers")) is None:
            return
        routes, (of_product, families) = linked_routes(fields, grid), grid.coded("family")
        family = match_column(table.frame, "family", families)
        resource = match_column(table.frame, "resource", fields["resources"])
        time, cost = (np.nan_to_num(table.numbers(name)) for name in ("setup_time", "setup_cost"))
        on_resource = (routes.capacity_use + routes.setup_time)[resource] > 0
        members = on_resource & (of_product[routes.product] == family[:, None])
        if (idle := ~members.any(axis=1)).any():
            grid.findings.notice(
                f"{table.place}: row {some(table.frame.index[idle])} has no effect, since no product of the family "
                "uses that resource."
            )
        rows = ~idle & (time + cost > 0)
        changeover, route = np.nonzero(members[rows])
        names = labels.as_objects(families)[family[rows]]
        fields["changeovers"] = Changeovers(names, resource[rows], time[rows], cost[rows], route, changeover)

    def applies(self, case: Case) -> bool:
        return len(case.changeovers) > 0

    def found_in(self, case: Case) -> str | None:
        families = list(dict.fromkeys(map(labels.text, case.changeovers.family)))
        return f"changeovers ({some(families)})" if families else None

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {"changeovers": _keys(case)} if self.applies(case) else {}

    def variables(self, case: Case) -> Iterator[Variable]:
        yield binaries(case, "changeover", "Whether the resource runs the family.", "changeovers")

    def add_to(self, model: Model, case: Case) -> None:
        import pyomo.core as pyo  # The model has loaded it.

        table, setup, changeover = case.changeovers, grid_of(model.setup, case), grid_of(model.changeover, case)

        def needed(m: Model, pair: int, t: int) -> Relation:
            return setup[table.route[pair]][t] <= changeover[table.changeover[pair]][t]

        doc = "By position: for each route of a family, and each period."
        model.changeover_needed = pyo.Constraint(range(len(table.route)), range(case.shape[1]), rule=needed, doc=doc)
        charge_changeovers(model, case, changeover)

    def account(self, case: Case, accounts: Accounts) -> None:
        table = case.changeovers
        accounts.values["changeover"] = made = table.needed_by(accounts.plan.setups) * 1.0
        accounts.add("resource_use", table.load(made, len(case.resources)))
        accounts.book("changeover_cost", -float(table.setup_cost @ made.sum(axis=1)))


def _keys(case: Case) -> list[Label]:
    table = case.changeovers
    return [(family, case.resources[r]) for family, r in zip(table.family, table.resource.tolist(), strict=True)]


def charge_changeovers(model: Model, case: Case, counts: Sequence[Sequence[Amount]]) -> None:
    """Add the time and the cost of so many changeovers [changeover][period]."""
    table, used = case.changeovers, grid_of(model.resource_use, case)
    for g, by_period in enumerate(counts):
        for t, count in enumerate(by_period):
            used[table.resource[g]][t].expr += table.setup_time.item(g) * count
            model.period_profit[case.periods[t]].expr -= table.setup_cost.item(g) * count
