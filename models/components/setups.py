"""Set-ups: a product is made only where its binary variable `setup` is 1, which costs money and capacity."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models.components.base import (
    BY_ROUTE_AND_PERIOD,
    Component,
    Fields,
    Limit,
    Parameter,
    Variable,
    among,
)
from goodstock.models.components.capacity import add_load, read_usage, usage_place
from goodstock.models.components.lot_limits import largest_lots
from goodstock.models.components.routes import linked_routes
from goodstock.models.components.statement import charge, constrain, grid_of, runs_of
from goodstock.models.errors import some
from goodstock.models.grids import Box, compact, total
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    BY_PRODUCT_AND_PERIOD,
    BY_RESOURCE_AND_PRODUCT,
    Column,
)
from goodstock.models.tables.table import Table

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Amount, Model, Relation


#: `setup_needed` allows a little more than is needed, so that it never shares a limit's shadow price.
SPARE = 1.001


class _LeastLot(Limit):
    """The program has it as x - min_lot y >= 0."""

    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, float | None]:
        least = float(case.routes.min_lot[index])
        return super().moved(case, index, least, least + needed - level)


class Setups(Component):
    title = "set-ups and least lots"
    columns = (
        Column("setup_cost", "Paid in each period in which the product is made.", default=0,
               axes=BY_PRODUCT_AND_PERIOD, dimension=unit.MONEY, since=2, synonyms=("changeover_cost",)),
        Column("setup_time", "Capacity taken in each period in which the product is made.", default=0,
               axes=BY_RESOURCE_AND_PRODUCT, dimension=unit.RESOURCE_TIME, since=2, synonyms=("changeover_time",)),
        Column("min_lot", "Make nothing in a period, or at least this much.", default=0, axes=BY_PRODUCT_AND_PERIOD,
               dimension=unit.QUANTITY, since=2,
               synonyms=("moq", "minimum_lot", "min_lot_size", "minimum_lot_size", "minimum_order_quantity")),
    )  # fmt: skip
    restrictions = ("setup_needed", "least_lot")
    liftable: ClassVar = {"min_lot": 0.0, "setup_time": 0.0}

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["setup_time"] = by_resource = np.repeat(fields["setup_time"][None], len(fields["resources"]), axis=0)
        if (usage := tables.get("usage")) is None:
            return
        if len(by_resource) > 1:
            message = "there are several resources, and this does not say which. Move the column to the usage table."
            grid.refuse("setup_time", by_resource[0] > 0, message)
        read_usage(usage, "setup_time", by_resource, fields["resources"], grid)

    def check(self, fields: Fields, grid: Grid) -> None:
        least, most = grid.given("min_lot"), grid.given("max_production")
        message = (
            "{low:g} is above max_production, {high:g}, and {product} must be made in period {period}. Change one."
        )
        grid.refuse("min_lot", (least > most) & (grid.given("min_production") > 0), message, low=least, high=most)

        # A lot that never fits is most often in another unit than the capacity.
        routes = linked_routes(fields, grid)
        use, setup_time, least = routes.capacity_use, routes.setup_time, routes.min_lot
        if not (setup_time.any() or least.any()):
            return
        available = fields["capacity"] + fields["overtime_capacity"]
        fits = least <= np.minimum(grid.filled("max_production")[routes.product], routes.max_production)
        for per_unit, per_lot, limit in zip(use, setup_time, available, strict=True):
            fits &= per_lot[:, None] + per_unit[:, None] * least <= limit * (1 + 1e-9)
        if (never := np.flatnonzero(~routes.by_product(fits, np.logical_or).any(axis=1))).size and not fields["lines"]:
            grid.findings.notice(
                f"{usage_place(fields)}: {some([grid.products[i] for i in never.tolist()])} can never be made, since "
                "setup_time and min_lot fit within no period's capacity and max_production. setup_time is read in the "
                "unit of capacity, and min_lot in units of the product."
            )

    def applies(self, case: Case) -> bool:
        return case.has_setups

    def found_in(self, case: Case) -> str | None:
        return among(case, "set-ups", case.setup_products)

    def parameters(self, case: Case) -> Iterable[Parameter]:
        return self.as_parameters(case, "setup_cost", "setup_time", "min_lot")

    def variables(self, case: Case) -> Iterator[Variable]:
        yield binaries(
            case, "setup", "y, whether the product is made; with a choice of routes, on each.", case.route_set
        )

    def add_to(self, model: Model, case: Case) -> None:
        runs, setup = runs_of(model, case), grid_of(model.setup, case)
        largest, least = (SPARE * largest_lots(case)).tolist(), case.routes.min_lot.tolist()

        def setup_needed(k: int, t: int) -> Relation:
            return runs[k][t] <= largest[k][t] * setup[k][t]

        def least_lot(k: int, t: int) -> Relation | None:
            return runs[k][t] >= least[k][t] * setup[k][t] if least[k][t] else None

        constrain(model, "setup_needed", case.route_set, "Nothing is made without a set-up.", setup_needed)
        constrain(model, "least_lot", case.route_set, "A set-up makes at least the least lot.", least_lot)
        charge_setups(model, case, setup)

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.values["setup"] = setups = accounts.plan.setups * 1.0
        accounts.add("resource_use", case.routes.setup_time @ setups)
        accounts.book("setup_cost", -total(case.routes.setup_cost, setups))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        if compact(case.routes.min_lot).any():
            least, size = case.routes.min_lot * accounts.plan.setups, case.scales.quantity[case.routes.product, None]
            on, axes = (
                ("route_production", BY_ROUTE_AND_PERIOD) if case.has_routes else ("production", BY_PRODUCT_AND_PERIOD)
            )
            yield _LeastLot("min_lot", on, axes, -1, least, accounts.plan.runs, size, "least_lot", least=0)


def binaries(case: Case, name: str, doc: str, owners: str) -> Variable:
    """By route or by changeover, and by period."""
    shape = len(case.changeovers if owners == "changeovers" else case.routes), case.shape[1]
    return Variable(name, doc, Box(np.zeros(shape), np.ones(shape)), np.ones(shape[0]), owners, binary=True)


def charge_setups(model: Model, case: Case, counts: Sequence[Sequence[Amount]]) -> None:
    """Add the time and the cost of so many set-ups [route][period]."""
    add_load(model, case, case.routes.setup_time, counts)
    charge(model, case.routes.setup_cost, counts)
