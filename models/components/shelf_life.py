"""Shelf life: the oldest unit goes first, so what is carried out of a period is at most what is still fresh."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import Component, Fields, Limit, Parameter, Variable, among, named
from goodstock.models.components.expiry import fresh_stock
from goodstock.models.components.kept_back import writes_off_kept
from goodstock.models.components.statement import constrain, grid_of
from goodstock.models.components.stock import stock_size
from goodstock.models.components.stock_flow import follow_stock, run_stock
from goodstock.models.grids import Box, compact
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.ignored import UNUSED_LIFE
from goodstock.models.tables.schema import BY_PRODUCT_AND_PERIOD, Column
from goodstock.models.tables.table import Table
from goodstock.models.types import Floats, Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts, Plan
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model, Relation
    from goodstock.models.rolling.rollover import Rollover


class _Expiry(Limit):
    """The column is in periods, and the limit is on the stock that is older."""

    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, float | None]:
        return float(case.shelf_life[index[0]]), None


class ShelfLife(Component):
    title = "shelf life"
    columns = (
        Column("shelf_life", "Periods in which a unit can be used, counting the one in which it arrives.", default=inf,
               low=1, dimension=unit.DURATION, since=3),
        Column("expiring", "In the forecast only: units of initial_stock whose last period this is. The rest counts "
               "as arrived in the first period.", default=0, axes=BY_PRODUCT_AND_PERIOD, dimension=unit.QUANTITY,
               since=3),
        Column("waste_cost", "Cost of one unit that is written off.", default=0, dimension=unit.UNIT_VALUE, since=3),
    )  # fmt: skip
    restrictions = ("still_fresh", "kept_fresh")

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        life = fields["shelf_life"]
        message = "{life:g} is not a whole number of periods. Round it down, or plan in shorter periods."
        grid.refuse("shelf_life", np.isfinite(life) & (life != np.round(life)), message, life=life)
        if (grid.table.numbers("expiring") > 0).any():
            problem = "it needs the period in which the units expire. Move the column to the forecast."
            grid.findings.fault(problem, grid.table.place, None, "expiring")

    def check(self, fields: Fields, grid: Grid) -> None:
        life, expiring = fields["shelf_life"], fields["expiring"]
        if compact(expiring).any():
            due, there = np.cumsum(expiring, axis=1), np.maximum(fields["initial_stock"], 0)
            message = "{due:g} of {product} expire by period {period}, and initial_stock is only {there:g}. Change one."
            grid.refuse("expiring", due > there[:, None] * (1 + 1e-9), message, due=due, there=there)
            message = "{product} has no shelf_life. Give it one, or clear this cell."
            grid.refuse("expiring", (expiring > 0) & np.isinf(life)[:, None], message)
            message = (
                "with a shelf_life of {life:g}, no opening stock of {product} lasts to period {period}. Change one."
            )
            grid.refuse("expiring", (expiring > 0) & (np.arange(grid.shape[1]) >= life[:, None]), message, life=life)
        if fields["waste_cost"].any():
            grid.unused("waste_cost", np.isinf(life), "no shelf_life")
        if not fields["replan_every"] and (unused := np.isfinite(life) & fields["noise"].spread.any(axis=1)).any():
            fields["shelf_life"] = np.where(unused, inf, life)
            grid.findings.ignored.append(UNUSED_LIFE)
            grid.findings.notice(
                f"shelf_life is not used for {labels.listed(grid.products, unused)}, since the waste of a fixed plan "
                "has no formula where demand is uncertain. To have it count, add the setting replan_every, such as 1."
            )

    def applies(self, case: Case) -> bool:
        return bool(case.perishable.any())

    def found_in(self, case: Case) -> str | None:
        return among(case, "shelf life", case.perishable)

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {"perishable_products": list(compress(case.products, case.perishable))} if self.applies(case) else {}

    def parameters(self, case: Case) -> Iterable[Parameter]:
        return self.as_parameters(case, "waste_cost")

    def variables(self, case: Case) -> Iterator[Variable]:
        rows = case.perishable
        bounds = Box(np.zeros(case.shape)[rows], np.full(case.shape, inf)[rows])
        doc = "Units that expire, or are written off before they do."
        yield Variable("write_off", doc, bounds, case.scales.quantity[rows], "perishable_products", rows)

    def add_to(self, model: Model, case: Case) -> None:
        """These rows are exact for certain demand, where nothing is gained by waiting to write off a surplus."""
        product, opening = np.flatnonzero(case.perishable).tolist(), fresh_stock(case, np.zeros(case.shape))
        stock, inflow = grid_of(model.stock, case), grid_of(model.inflow, case)

        def fresh_enough(k: int, t: int, kept_only: bool) -> Relation | None:
            i, cell = product[k], (case.products[product[k]], case.periods[t])
            if kept_only and not case.keeps_back[i]:
                return None
            arrived = inflow[i][max(t + 2 - int(case.shelf_life[i]), 0) : t + 1]
            return (model.kept_back[cell] if kept_only else stock[i][t]) - sum(arrived) <= opening.item(i, t)

        owners = "perishable_products"
        constrain(
            model, "still_fresh", owners, "Only fresh stock is carried on.", lambda k, t: fresh_enough(k, t, False)
        )
        constrain(
            model, "kept_fresh", owners, "That holds beside a backlog too.", lambda k, t: fresh_enough(k, t, True)
        )
        for (i, t), waste in model.write_off.items():
            model.outflow[i, t].expr += waste
            model.period_profit[t].expr -= model.waste_cost[i] * waste

    def decide(self, case: Case, plan: Plan, values: Mapping[str, Floats]) -> Plan:
        """What expires takes no decision. A write-off that only adds to a backlog is put off until there is stock."""
        stated, slight = np.cumsum(values["write_off"], axis=1), 1e-10 * case.scales.quantity[:, None]
        backlog = np.maximum(values.get("kept_back", 0.0) - values["stock"], 0)
        backlog[as_stated := writes_off_kept(case)] = 0
        real = np.maximum.accumulate(np.maximum(stated - backlog, 0), axis=1)
        stock, waste = values["stock"] + stated - real, np.diff(real, axis=1, prepend=0.0)
        fresh = fresh_stock(case, case.arrivals(plan.runs) + plan.added.get("inflow", 0.0))
        early = np.where(((stock < fresh - slight) | as_stated[:, None]) & (waste > slight), waste, 0.0)
        return replace(plan, write_off=early if early.any() else 0.0)

    def account(self, case: Case, accounts: Accounts) -> None:
        values = accounts.values
        values["fresh"] = fresh_stock(case, accounts.sums["inflow"])
        if "stock" not in values:  # What expires depends on the stock, so the two are found together.
            accounts.add("outflow", np.broadcast_to(accounts.plan.write_off, case.shape))
            run_stock(case, accounts)
            values["write_off"] = values["expired"] + accounts.plan.write_off
        waste = values.setdefault("write_off", np.zeros(case.shape))
        accounts.book("waste_cost", -float(case.waste_cost @ waste.sum(axis=1)))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        """What is for sale simply expires. What is kept back is still needed then."""
        unsold = np.where(case.perishable[:, None], accounts.values["kept_back"] - accounts.values["fresh"], 0.0)
        most = np.broadcast_to(np.where(case.perishable, 0.0, inf)[:, None], case.shape)
        for on, old, constraint in (("kept_back", unsold, "kept_fresh"), ("stock", 0 * unsold, "still_fresh")):
            details = BY_PRODUCT_AND_PERIOD, 1, most, old, stock_size(case), constraint
            yield _Expiry("shelf_life", on, *details, priced=False, dated=False)

    def carry(self, case: Case, step: Rollover) -> None:
        """Goods age even where a plan cannot allow for it. What is left is the newest of all that has arrived."""
        life, gone, periods = step.written.filled("shelf_life"), step.gone, len(step.periods)
        if not (perishable := np.isfinite(life)).any():
            return
        fresh = fresh_stock(case, np.pad(step.sums["inflow"], ((0, 0), (0, periods))), life)
        follow_stock(case, step, np.where(perishable[:, None], fresh, inf))
        stock = np.maximum(step.outcomes["stock"][:, -1], 0) * perishable
        usable = np.minimum(fresh[:, gone:], stock[:, None])
        expiring = -np.diff(usable, axis=1, prepend=stock[:, None])
        slight = 1e-9 * case.scales.quantity
        if "expiring" in step.frames.get("forecast", ()):
            step.frames["forecast"] = step.frames["forecast"].drop(columns="expiring")
        step.set_by_period("expiring", expiring, expiring > slight[:, None])
        if (old := stock > fresh[:, gone - 1] + 1e3 * slight).any():
            step.findings.notice(
                f"The count of {named(case, old)} is more than can still be fresh. The rest is taken to expire in the "
                "first period: correct the column expiring if it lasts longer."
            )
        if step.added and (beyond := usable[:, -1] > slight).any():
            step.findings.notice(
                f"Some stock of {named(case, beyond)} outlasts the horizon, so its age is not kept. Once its last "
                "period comes into the horizon, give it in the column expiring."
            )
