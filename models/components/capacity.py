"""Capacity, constraint (10): what production takes of each resource, and the overtime that can be bought."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import (
    NEAR,
    Component,
    Duals,
    Fields,
    Limit,
    Parameter,
    ShadowPrice,
    Variable,
)
from goodstock.models.components.routes import linked_routes, route_codes
from goodstock.models.components.statement import grid_of, runs_of
from goodstock.models.errors import Findings, InputError, some
from goodstock.models.grids import Box, total
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid, check_shape
from goodstock.models.tables.schema import (
    BY_RESOURCE_AND_PERIOD,
    BY_RESOURCE_AND_PRODUCT,
    MAX_CELLS,
    Column,
)
from goodstock.models.tables.table import Table, locate, refuse_duplicates
from goodstock.models.types import Floats, Ints, Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Amount, Model, Relation


#: Only so many resources are searched for two that look alike.
_MOST_COMPARED = 200


@dataclass(eq=False)
class _CapacityLimit(Limit):
    """Regular time and overtime together. Each has its own shadow price."""

    overtime: Floats = field(kw_only=True)

    def shadow_prices(self, case: Case, duals: Duals) -> Iterator[ShadowPrice]:
        gain = duals[self.in_program]
        yield ShadowPrice("capacity", gain > 0, case.capacity, gain, "unit of capacity")
        more = duals.get(("overtime", 1), gain - case.overtime_cost)
        full = np.abs(self.overtime - case.overtime_capacity) <= 100 * NEAR * self.size
        binds = full & (case.overtime_capacity > 0) & (more > 1e-6 * gain)
        yield ShadowPrice("overtime_capacity", binds, case.overtime_capacity, more, "unit of capacity")


class Capacity(Component):
    title = "capacity"
    columns = (
        Column("capacity_use", "Capacity that one unit takes.", symbol="h", default=1, axes=BY_RESOURCE_AND_PRODUCT,
               dimension=unit.Dimension("the capacity that one unit takes", "resource", "goods"),
               synonyms=("capacity_usage", "usage", "capacity_per_unit", "hours_per_unit")),
        Column("capacity", "Capacity in regular time.", symbol="H", needed=True, axes=BY_RESOURCE_AND_PERIOD,
               dimension=unit.CAPACITY, synonyms=("available", "available_capacity")),
        Column("overtime_capacity", "Further capacity that can be bought.", default=0, axes=BY_RESOURCE_AND_PERIOD,
               dimension=unit.CAPACITY),
        Column("overtime_cost", "Extra cost per unit of capacity bought.", default=0, axes=BY_RESOURCE_AND_PERIOD,
               dimension=unit.Dimension("money for one unit of capacity", "money", "resource")),
    )  # fmt: skip
    restrictions = ("capacity",)
    liftable: ClassVar = {"capacity": np.inf}

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        resources = fields["resources"]
        if (usage := tables.get("usage")) is None:
            if len(resources) > 1:
                message = f"there are several resources ({some(resources)}), so the table is needed."
                grid.findings.fault(f"{message} Give it the columns product, resource and capacity_use.", "usage")
            fields["capacity_use"] = fields["capacity_use"][None, :]
            return
        if not np.isnan(grid.given("capacity_use")).all():
            grid.findings.notice(f"{grid.table.place}: capacity_use is not used, since {usage.place} replaces it.")
        fields["capacity_use"] = np.zeros((len(resources), len(grid.products)))
        read_usage(usage, "capacity_use", fields["capacity_use"], resources, grid)
        blank = np.isnan(usage.numbers("capacity_use")) & np.isnan(usage.numbers("storage_use"))
        if "capacity_use" in usage or "storage_use" in usage:
            message = "the cell is blank or NaN. Write a number."
            grid.findings.each(np.flatnonzero(blank), lambda k: usage.fault(k, "capacity_use", message))
        else:
            message = f"the column is missing. Add it: {self.columns[0].meaning}"
            grid.findings.fault(message, usage.place, None, "capacity_use")

    def check(self, fields: Fields, grid: Grid) -> None:
        routes = linked_routes(fields, grid)
        # A component that uses no resource is plainly bought in.
        checked = ~routes.bought & (routes.capacity_use.any(axis=0) | ~np.isin(routes.product, fields["bom"].component))
        products = (
            grid.products
            if checked.all() and not fields["alternatives"]
            else [grid.products[i] for i in routes.product[checked]]
        )
        use, place = routes.capacity_use[:, checked], usage_place(fields)
        _check_usage(use, fields["capacity"], products, fields["resources"], place, grid.findings)

    def parameters(self, case: Case) -> Iterator[Parameter]:
        yield from self.as_parameters(case, "capacity_use", "overtime_cost")
        yield Parameter("regular_capacity", ("resources", "periods"), case.capacity, "H")

    def variables(self, case: Case) -> Iterator[Variable]:
        bounds = Box(np.zeros(case.capacity.shape), case.overtime_capacity)
        quantity, routes = case.scales.quantity, case.routes
        load = np.maximum((routes.capacity_use * quantity[routes.product]).max(axis=1), case.storage_use @ quantity)
        yield Variable(
            "overtime", "Capacity bought beyond regular time.", bounds, np.where(load > 0, load, 1.0), "resources"
        )

    def add_to(self, model: Model, case: Case) -> None:
        add_load(model, case, case.routes.capacity_use, runs_of(model, case))
        for r, t in model.resource_use:
            model.period_profit[t].expr -= model.overtime_cost[r, t] * model.overtime[r, t]

        @model.Constraint(model.resources, model.periods, doc="(10) Production fits the capacity, with overtime.")
        def capacity(m: Model, r: Label, t: Label) -> Relation:
            return m.resource_use[r, t] - m.overtime[r, t] <= m.regular_capacity[r, t]

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.add("resource_use", case.routes.capacity_use @ accounts.plan.runs)
        if "overtime" not in accounts.values:
            needed = (accounts.used - case.capacity) * (case.overtime_capacity > 0)
            accounts.values["overtime"] = np.maximum(needed, accounts.plan.booked_overtime) + 0.0
        accounts.book("overtime_cost", -total(case.overtime_cost, accounts.overtime))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        available = case.capacity + case.overtime_capacity
        size = np.maximum(available, 1e-3 * typical_load(case, case.scales.quantity)[:, None])
        penalty = None
        if case.storage_use.any():  # Stock that demand has left must be put somewhere.
            quantity, use = case.scales.quantity, case.storage_use
            room, worth = use @ quantity, (use > 0) @ (quantity * case.scales.unit_value)
            penalty = (worth / np.where(room > 0, room, 1))[:, None]
        yield _CapacityLimit(
            "capacity", "capacity", BY_RESOURCE_AND_PERIOD, 1, available, accounts.used, size,
            constraint="capacity", penalty=penalty, overtime=accounts.overtime,
        )  # fmt: skip

    def lifted(self, case: Case, name: str, index: tuple[int, ...]) -> float:
        """The model needs a number here."""
        r, lots = index[0], np.maximum(case.scales.quantity, case.min_lot.max(axis=1))
        changeovers = case.changeovers.setup_time[case.changeovers.resource == r].sum()
        load = typical_load(case, lots)[r] + case.routes.setup_time[r].sum() + changeovers
        return float(case.capacity[index] + 100 * case.shape[1] * load)


def typical_load(case: Case, quantity: Floats) -> Floats:
    """By resource, to make so much of each product on every route, and to store it."""
    return np.asarray(case.routes.capacity_use @ quantity[case.routes.product] + case.storage_use @ quantity)


def add_load(model: Model, case: Case, use: Floats, amounts: Sequence[Sequence[Amount]]) -> None:
    """Add to `resource_use` what some `amounts` [route][period] take, at `use` [resource, route] each."""
    for taken, each in zip(grid_of(model.resource_use, case), use.tolist(), strict=True):
        users = [(per_unit, row) for per_unit, row in zip(each, amounts, strict=True) if per_unit]
        for t, entry in enumerate(taken):
            entry.expr += sum(per_unit * row[t] for per_unit, row in users)


def read_resources(table: Table, period: Ints, grid: Grid) -> Fields:
    """From the capacity table, given the period of each row. It names the resources, so it is read first."""
    findings = grid.findings
    resource, resources = table.coded("resource") if "resource" in table else (period * 0, [])
    keys = {"period": period, "resource": resource} if resources else {"period": period}
    if not resources:
        resource, resources = np.zeros_like(period), ["capacity"]
    refuse_duplicates(table, keys, findings)
    check_shape(len(resources), len(grid.periods), "resources")
    if len(resources) * len(grid.products) > MAX_CELLS:
        raise InputError(f"There are more than {MAX_CELLS:,} pairs of resource and product. Split the case.")
    known = (period >= 0) & (resource >= 0)
    shape = (len(resources), len(grid.periods))
    listed = np.zeros(shape, bool)
    listed[resource[known], period[known]] = True
    for r in np.flatnonzero(~listed.all(axis=1)):
        absent = some([grid.periods[t] for t in np.flatnonzero(~listed[r])])
        message = f"resource {labels.text(resources[r])!r} has no row for period {absent}. Add it, with 0 if shut."
        findings.fault(message, table.place, None, "period")
    fields: Fields = {"resources": tuple(resources)}
    for name in ("capacity", "overtime_capacity", "overtime_cost"):
        fields[name] = np.zeros(shape)
        fields[name][resource[known], period[known]] = np.nan_to_num(table.numbers(name)[known])
    if ((table.numbers("overtime_capacity") > 0) & np.isnan(table.numbers("overtime_cost"))).any():
        findings.notice(f"{table.place}: overtime_cost is blank beside an overtime_capacity, so it is free.")
    if fields["overtime_cost"].any() and np.isnan(table.numbers("overtime_capacity")).all():
        findings.notice(f"{table.place}: without overtime_capacity there is no overtime, whatever it costs.")
    return fields


def read_usage(table: Table, name: str, into: Floats, resources: Sequence[Label], grid: Grid) -> None:
    """Write a column of the usage table over an array of [resource, product], from the rows of no one route."""
    product = locate(table, "product", grid.products, grid.table.place, grid.findings)
    resource = locate(table, "resource", resources, grid.periods_place, grid.findings)
    keys = {"product": product, "resource": resource} | ({"route": route_codes(table)} if "route" in table else {})
    refuse_duplicates(table, keys, grid.findings)
    known = (product >= 0) & (resource >= 0) & ~np.isnan(table.numbers(name)) & (route_codes(table) == 0)
    into[resource[known], product[known]] = table.numbers(name)[known]


def usage_place(fields: Fields) -> str:
    """Where the use of resources was written, for a message."""
    return str(fields["_tables"].get("usage", fields["_tables"]["products"]).place)


def _stem(resource: Label) -> str:
    """'line' for Line 2, Line B and North line."""
    name = labels.text(resource).casefold()
    return re.sub(
        r"\d+|\b([a-z]|i+|north|south|east|west|old|new|left|right)$|^(north|south|east|west|old|new)\b|\W",
        "",
        name.replace("_", " "),
    )


def _check_usage(
    use: Floats, capacity: Floats, products: Sequence[Label], resources: Sequence[Label], place: str, findings: Findings
) -> None:
    """Notices on a use of resources that is allowed, but is often not what was meant."""
    uses = use > 0
    if (free := np.flatnonzero(~uses.any(axis=0))).size:
        names = some([products[i] for i in free.tolist()])
        findings.notice(
            f"{place}: no resource is used by {names}, so capacity does not limit how "
            "much is made. If it should, give a capacity_use above 0."
        )
    stems = [_stem(resource) for resource in resources[:_MOST_COMPARED]]
    doubled = np.zeros(len(products), bool)
    lines: dict[int, Label] = {}
    for r, s in combinations(range(len(stems)), 2):
        twins = np.array_equal(capacity[r], capacity[s]) & (use[r] == use[s])
        if (both := uses[r] & uses[s] & (twins | (stems[r] == stems[s]))).any():
            doubled |= both
            lines |= {r: resources[r], s: resources[s]}
    if doubled.any():
        names = some([products[i] for i in np.flatnonzero(doubled).tolist()])
        findings.notice(
            f"{place}: each unit of {names} takes capacity on every "
            f"resource listed for it, not on either one, though {some(list(lines.values()))} look alike. If any "
            "one of them will do, give each row its own name in a column route."
        )
