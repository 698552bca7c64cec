"""When goods reach stock: a lead time after they are made, which in the paper is at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import (
    Component,
    Fields,
    Parameter,
    named,
)
from goodstock.models.components.statement import grid_of, runs_of
from goodstock.models.errors import some
from goodstock.models.grids import shifted
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    BY_PRODUCT_AND_PERIOD,
    MAX_PERIODS,
    Column,
)
from goodstock.models.tables.table import Table
from goodstock.models.types import Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model
    from goodstock.models.rolling.rollover import Rollover


class LeadTimes(Component):
    title = "lead times and receipts"
    columns = (
        Column("lead_time", "Whole periods from making to stock. Cost and capacity fall when it is made.", default=0,
               high=MAX_PERIODS, dimension=unit.DURATION, since=2),
        Column("receipts", "Units already paid for that reach stock in the period.", default=0,
               axes=BY_PRODUCT_AND_PERIOD, dimension=unit.FLOW, since=2),
    )  # fmt: skip

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        lead_time = np.nan_to_num(fields["lead_time"], posinf=0)
        message = "{lead:g} is not a whole number of periods. Round it up, or plan in shorter periods."
        grid.refuse("lead_time", lead_time != np.round(lead_time), message, lead=lead_time)
        fields["lead_time"] = lead_time.astype(np.int64)
        if (late := lead_time >= grid.shape[1]).any():
            names = some([grid.products[i] for i in np.flatnonzero(late)])
            grid.findings.notice(
                f"lead_time is read in periods, and nothing made of {names} "
                f"would arrive within the {grid.shape[1]:,}. If it is in days, say so in its header or convert it."
            )

    def parameters(self, case: Case) -> Iterable[Parameter]:
        return self.as_parameters(case, "lead_time", "receipts")

    def add_to(self, model: Model, case: Case) -> None:
        inflow, routes = grid_of(model.inflow, case), case.routes
        for runs, i, lead_time in zip(runs_of(model, case), routes.product, routes.lead_time, strict=True):
            for made, arriving in zip(runs, inflow[i][lead_time:], strict=False):
                arriving.expr += made
        for i, t in model.inflow if case.has_receipts else ():
            model.inflow[i, t].expr += model.receipts[i, t]

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.add("inflow", case.arrivals(accounts.plan.runs))

    def note_on(self, case: Case, conflict: Iterable[tuple[tuple[str, int], Label, Label]]) -> str:
        """The lead times that put a least stock out of reach, and how to plan all the same."""
        causes: dict[Label, str] = {}
        for on, product, period in conflict:
            if on != ("stock", -1) or not (lead := int(case.lead_time[case.products.index(product)])):
                continue
            t, by = case.periods.index(period), labels.text(period)
            effect = f"nothing that is made can reach stock by period {by}, and only initial_stock and receipts count"
            if t >= lead:
                effect = f"only what is made by period {labels.text(case.periods[t - lead])} reaches stock by {by}"
            causes.setdefault(product, f"{labels.text(product)} has a lead_time of {lead}, so {effect}.")
        lines = list(causes.values())[:3]
        if lines and not case.replan_every and not any(family.name == "scenarios" for _, family in case.noise.groups):
            lines.append(
                "To get a plan that comes as near to the limits on stock as it can, add the setting replan_every, "
                "such as 1 if you plan anew in every period."
            )
        return "\n".join(lines)

    def carry(self, case: Case, step: Rollover) -> None:
        """What is made and not yet in stock joins the receipts."""
        gone, count = step.gone, len(step.periods)
        made = np.pad(step.actuals.runs, ((0, 0), (0, count + int(case.routes.lead_time.max()))))
        arriving = case.routes.by_product(shifted(made, case.routes.lead_time, 0.0))
        arrived, coming, too_late = np.split(arriving, [gone, gone + count], axis=1)
        step.sums["inflow"] += arrived + case.receipts[:, :gone]
        standing = np.nan_to_num(step.written.table.numbers("receipts"))[:, None]
        due = np.hstack([case.receipts[:, gone:], standing.repeat(step.added, axis=1)])
        step.set_by_period("receipts", due + coming, coming > 0)
        if (late := too_late > 0).any():
            step.findings.notice(
                f"Some of what was made of {named(case, late)} arrives after the last period, and is left out."
            )
