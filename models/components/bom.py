"""The bill of materials: what a route takes of other products, in the period in which it is used."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import Component, Fields, among
from goodstock.models.components.routes import linked_routes, routes_of_rows
from goodstock.models.components.statement import grid_of, runs_of
from goodstock.models.plant import Bom
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid, match_column
from goodstock.models.tables.schema import MAX_CELLS, OPERATION, PRODUCT, ROUTE, Column, Schema
from goodstock.models.tables.table import Table, locate, refuse_duplicates
from goodstock.models.types import Ints

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model
    from goodstock.models.rolling.rollover import Rollover

#: The most steps from a product down to a component of its components.
MAX_DEPTH = 30


class BillOfMaterials(Component):
    title = "a bill of materials"
    tables = (
        Schema("bom", "product and component", ("product", "component", "route"), (
            PRODUCT,
            Column("component", "A product that goes into it.", "label", needed=True),
            Column("quantity", "How much of the component it takes to make `per` units.", needed=True,
                   dimension=unit.NUMBER),
            ROUTE, OPERATION,
            Column("per", "The number of units that `quantity` is for.", default=1, dimension=unit.NUMBER),
            Column("scrap", "The share of `quantity` that is taken on top of it.", default=0, high=inf,
                   dimension=unit.SHARE),
        ), since=3),
    )  # fmt: skip
    expressions = ("consumed",)

    def excuse(self, grid: Grid, tables: Mapping[str, Table]) -> None:
        if (table := tables.get("bom")) is not None:
            components = np.isin(np.arange(grid.shape[0]), match_column(table.frame, "component", grid.products))
            for name in ("price", "backorder_cost", "base_demand"):
                grid.default_to_zero(name, components)

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        if (table := tables.get("bom")) is None:
            return
        findings = grid.findings
        keys = {key: locate(table, key, grid.products, grid.table.place, findings) for key in ("product", "component")}
        keys |= {key: table.coded(key)[0] + 1 for key in ("route", "operation") if key in table}
        refuse_duplicates(table, keys, findings)
        none = np.flatnonzero(table.numbers("per") == 0)
        findings.each(none, lambda k: table.fault(k, "per", "no quantity is for 0 units. Write 1, or the batch size."))
        if len(table) * grid.shape[1] > MAX_CELLS:
            size = f"{len(table):,} rows x {grid.shape[1]:,} periods"
            findings.fault(f"{size} are more than the limit of {MAX_CELLS:,}. Split the case.", table.place)

    def link(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["bom"] = Bom()
        if (table := tables.get("bom")) is None:
            return
        product, component = (match_column(table.frame, key, grid.products) for key in ("product", "component"))
        if (level := _levels(table, product, component, grid)) is None:
            return
        per, scrap = np.nan_to_num(table.numbers("per"), nan=1.0), np.nan_to_num(table.numbers("scrap"))
        each, routes = table.numbers("quantity") * (1 + scrap) / per, linked_routes(fields, grid)
        taken: dict[tuple[int, int], float] = {}
        for row, own in enumerate(routes_of_rows(table, routes.product, routes.name.tolist(), routes.bought, grid)):
            for key in ((k, int(component[row])) for k in own if each[row]):
                taken[key] = taken.get(key, 0.0) + each[row]
        if entries := sorted(taken):
            route, used = np.array(entries).T
            fields["bom"] = Bom(route, used, np.array([taken[key] for key in entries]), level[used])

    def applies(self, case: Case) -> bool:
        return len(case.bom) > 0

    def found_in(self, case: Case) -> str | None:
        if not self.applies(case):
            return None
        return among(case, "components", np.isin(np.arange(case.shape[0]), case.bom.component))

    def add_to(self, model: Model, case: Case) -> None:
        import pyomo.core as pyo  # The model has loaded it.

        model.consumed = pyo.Expression(model.products, model.periods, initialize=0.0, doc="What other products take.")
        bom, runs, consumed = case.bom, runs_of(model, case), grid_of(model.consumed, case)
        for k, i, quantity in zip(bom.route.tolist(), bom.component.tolist(), bom.quantity.tolist(), strict=True):
            for taken, made in zip(consumed[i], runs[k], strict=True):
                taken.expr += quantity * made
        for outflow, taken in zip(model.outflow.values(), chain.from_iterable(consumed), strict=True):
            outflow.expr += taken

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.values["consumed"] = case.bom.consumed(accounts.plan.runs, case.shape[0])
        accounts.add("outflow", accounts.consumed)

    def carry(self, case: Case, step: Rollover) -> None:
        if self.applies(case):
            consumed = step.outcomes["consumed"] = case.bom.consumed(step.actuals.runs, case.shape[0])
            for name in ("outflow", "drawn"):
                step.sums[name] += consumed


def _levels(table: Table, product: Ints, component: Ints, grid: Grid) -> Ints | None:
    """Each product's low-level code. None, and a fault, if the rows go round in a circle or too deep."""
    parents: dict[int, dict[int, int]] = {}
    for row, (parent, part) in enumerate(zip(product.tolist(), component.tolist(), strict=True)):
        parents.setdefault(part, {})[parent] = row
    level = np.zeros(grid.shape[0], np.intp)
    try:
        order = list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        cycle = error.args[1]
        rows = [parents[part][parent] for parent, part in pairwise(cycle)]
        circle = " takes ".join(repr(labels.text(grid.products[i])) for i in cycle)
        numbers = ", ".join(str(table.frame.index[row]) for row in sorted(rows))
        mend = f"Remove row {numbers}." if len(rows) == 1 else f"Remove one of rows {numbers}."
        grid.findings.faults.append(table.fault(max(rows), "component", f"{circle}, so it can never be made. {mend}"))
        return None
    for part in filter(parents.__contains__, order):
        parent = max(parents[part], key=level.item)
        level[part] = level[parent] + 1
        if level[part] > MAX_DEPTH:
            problem = (
                f"{labels.text(grid.products[part])!r} lies more than {MAX_DEPTH} levels down, which is the limit."
            )
            mend = "Leave out the levels that hold no stock, and give their components to the product above."
            grid.findings.faults.append(table.fault(parents[part][parent], "component", f"{problem} {mend}"))
            return None
    return level
