"""Production x: what is made of each product in each period, and what that costs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models.components.base import (
    Component,
    Fields,
    Limit,
    Parameter,
    Variable,
    finite_limits,
    refuse_crossed,
)
from goodstock.models.components.statement import charge, runs_of
from goodstock.models.grids import Box, compact, total
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    BY_PRODUCT_AND_PERIOD,
    Column,
)

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model


class Production(Component):
    title = "production, and limits on it"
    columns = (
        Column("unit_cost", "Cost of making one unit.", symbol="c", needed=True, axes=BY_PRODUCT_AND_PERIOD,
               dimension=unit.UNIT_VALUE, synonyms=("cost", "production_cost", "cost_per_unit")),
        Column("min_production", "Least to make in a period.", default=0, axes=BY_PRODUCT_AND_PERIOD,
               dimension=unit.FLOW, synonyms=("minimum_production",)),
        Column("max_production", "Most to make in a period.", default=inf, axes=BY_PRODUCT_AND_PERIOD,
               dimension=unit.FLOW, synonyms=("maximum_production",)),
        Column("frozen_production", "Make exactly this in the period. roll --freeze writes it.", default=inf,
               default_text="not frozen", axes=BY_PRODUCT_AND_PERIOD, dimension=unit.FLOW, since=3),
    )  # fmt: skip
    liftable: ClassVar = {"max_production": inf, "min_production": 0.0}

    def check(self, fields: Fields, grid: Grid) -> None:
        refuse_crossed(grid, "production")
        _fold_frozen(fields, grid)

    def parameters(self, case: Case) -> Iterable[Parameter]:
        return self.as_parameters(case, "unit_cost")

    def variables(self, case: Case) -> Iterator[Variable]:
        # The paper writes production as D_t + Z_t - Z_{t-1}. Here it is a variable, so (11) is its lower bound.
        doc = "x, units made. Its bounds are (11) and the limits on production."
        yield Variable("production", doc, Box(case.min_production, case.max_production), case.scales.quantity)

    def add_to(self, model: Model, case: Case) -> None:
        charge(model, case.routes.unit_cost, runs_of(model, case))  # (8), the cost of production

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.values["production"] = accounts.plan.production
        accounts.book("production_cost", -total(case.routes.unit_cost, accounts.plan.runs))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        made = "production", accounts.plan.production, case.scales.quantity[:, None]
        least, most = case.min_production, case.max_production
        # Without a set-up, a higher limit makes nothing.
        able = not case.has_setups or case.routes.by_product(
            accounts.plan.setups | ~case.setup_routes[:, None], np.logical_or
        )
        if (frozen := np.isfinite(compact(case.frozen_production))).any():
            low, high = np.where(frozen, least, -inf), np.where(frozen, most, inf)
            yield from finite_limits(*made, ("frozen_production", -1, low), least=0.0, per="unit less")
            yield from finite_limits(*made, ("frozen_production", 1, high), priced=able, per="unit more")
            least, most = np.where(frozen, -inf, least), np.where(frozen, inf, most)
        yield from finite_limits(*made, ("min_production", -1, least), least=0.0)
        yield from finite_limits(*made, ("max_production", 1, most), priced=able)

    def written_as(self, case: Case, name: str, index: tuple[int, ...]) -> str:
        return "frozen_production" if np.isfinite(case.frozen_production[index]) else name


def _fold_frozen(fields: Fields, grid: Grid) -> None:
    """A frozen lot becomes both `min_production` and `max_production`. A solver sees only those."""
    lots = fields["frozen_production"]
    if not np.isfinite(compact(lots)).any():
        return
    frozen, least, most = np.isfinite(lots), fields["min_production"], fields["max_production"]
    for side, name, wrong in (
        ("below", "min_production", lots < least),
        ("above", "max_production", frozen & (lots > most)),
        ("below", "min_lot", (lots > 0) & (lots < fields["min_lot"])),
    ):
        message = f"{{lot:.10g}} is {side} {name}, {{limit:.10g}}, for {{product}} in period {{period}}. Change one."
        grid.refuse("frozen_production", wrong, message, lot=lots, limit=fields[name])
    fields["min_production"], fields["max_production"] = np.where(frozen, lots, least), np.where(frozen, lots, most)
