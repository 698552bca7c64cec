"""Set-up carry-over, as in Suerie and Stadtler 2003, at two levels: the product's and the family's.

`setups.py` and `changeovers.py` charge for every route and family that runs. This adds the difference between that and
what is really paid, given what each line ends each period on. `sequencing.py` works that out for a plan.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import Component, Fields, Variable
from goodstock.models.components.changeovers import charge_changeovers
from goodstock.models.components.routes import linked_routes
from goodstock.models.components.sequencing import OPEN, cheapest_ends, setups_paid
from goodstock.models.components.setups import binaries, charge_setups
from goodstock.models.components.statement import constrain, grid_of
from goodstock.models.errors import some
from goodstock.models.grids import total
from goodstock.models.plant import Lines, Routes
from goodstock.models.tables.grid import Grid, match_column
from goodstock.models.tables.names import suggestion
from goodstock.models.tables.schema import BY_RESOURCE_AND_PERIOD, SETTING, Column
from goodstock.models.tables.table import Table, is_blank
from goodstock.models.types import Floats, Ints, Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts, Plan
    from goodstock.models.case import Case
    from goodstock.models.program.model import Amount, Model, Relation
    from goodstock.models.rolling.rollover import Rollover

#: The variables of each level: what is paid for, what the line ends on, and what it stays on for a whole period.
_OF_ROUTES = "setup_paid", "ends_on", "stays_on"
_OF_FAMILIES = "changeover_paid", "ends_on_family", "stays_on_family"
_DOCS = "Whether it is paid for.", "Whether the line ends the period on it.", "Whether the line runs nothing else."


class CarryOver(Component):
    title = "`carry_over`"
    columns = (
        Column("carry_over", "A line starts each period set up for the product that it ended on.", "flag",
               default_text="false", axes=SETTING, since=3),
        Column("initial_setup", "With carry_over, in the first period's row: the product that the line starts on, or "
               "just its family.", "label", default_text="none", axes=BY_RESOURCE_AND_PERIOD, since=3,
               may_be_blank=True),
        Column("initial_route", "That product's route, if it has several on this line.", "label", default_text="none",
               axes=BY_RESOURCE_AND_PERIOD, since=3, may_be_blank=True),
    )  # fmt: skip
    restrictions = (
        "setup_to_run", "setup_to_end_on", "setup_to_stay", "setup_ends_stay", "changeover_to_run",
        "changeover_to_end_on", "changeover_to_stay", "changeover_ends_stay", "family_to_set_up", "family_to_end_on",
        "one_state",
    )  # fmt: skip

    def link(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["lines"], capacity = None, tables["capacity"]
        if not fields.pop("carry_over", False):
            if "initial_setup" in capacity and capacity.coded("initial_setup")[1]:
                grid.findings.notice(f"{capacity.place}: initial_setup has no effect without the setting carry_over.")
            return
        routes = linked_routes(fields, grid)
        line, changeover = _find_lines(routes, fields, grid, tables["settings"])
        if (line < 0).all():
            grid.findings.notice("carry_over has no effect, since no line has a set-up or a changeover to save.")
            return
        lines = Lines(line, changeover, np.full(len(fields["resources"]), -1))
        fields["lines"] = replace(lines, opening=_opening(lines, routes, fields, grid, capacity))

    def applies(self, case: Case) -> bool:
        return case.lines is not None

    def found_in(self, case: Case) -> str | None:
        return "carry_over" if self.applies(case) else None

    def variables(self, case: Case) -> Iterator[Variable]:
        assert case.lines is not None
        for name, doc in zip(_OF_ROUTES, _DOCS, strict=True):
            variable = binaries(case, name, f"Of a set-up. {doc}", case.route_set)
            variable.bounds.high[case.lines.line < 0] = name == "setup_paid"
            yield variable
        for name, doc in zip(_OF_FAMILIES if len(case.changeovers) else (), _DOCS, strict=False):
            yield binaries(case, name, f"Of a changeover. {doc}", "changeovers")

    def add_to(self, model: Model, case: Case) -> None:
        lines, table = case.lines, case.changeovers
        assert lines is not None
        of_route, line = lines.changeover.tolist(), lines.line.tolist()
        routes_on, families_on = (
            [np.flatnonzero(where == r).tolist() for r in range(len(case.resources))]
            for where in (lines.line, table.resource)
        )
        setups = _Level(model, case, "setup", case.route_set, np.isin(np.arange(len(line)), lines.opening))
        charge_setups(model, case, setups.extra)

        def setup_ends_stay(k: int, t: int) -> Relation | None:
            return (
                setups.paid[k][t] + sum(setups.stays[j][t] for j in routes_on[line[k]]) <= 1 if line[k] >= 0 else None
            )

        constrain(
            model, "setup_ends_stay", case.route_set, "A line that stays on a route sets up none.", setup_ends_stay
        )
        families = None
        if len(table):
            opening = np.isin(np.arange(len(table)), lines.changeover_of(lines.opening))
            families = _Level(model, case, "changeover", "changeovers", opening)
            charge_changeovers(model, case, families.extra)
            _link_levels(model, case, setups, families, families_on)

        def one_state(r: int, t: int) -> Relation | None:
            states = [setups.ends[k][t] for k in routes_on[r] if of_route[k] < 0]
            states += [families.ends[g][t] for g in families_on[r]] if families else []
            return sum(states) <= 1 if states else None

        constrain(model, "one_state", "resources", "A line ends a period on one family or product.", one_state)

    def decide(self, case: Case, plan: Plan, values: Mapping[str, Floats]) -> Plan:
        assert case.lines is not None
        ends = np.full(case.capacity.shape, -1)
        g, t = np.nonzero(values.get("ends_on_family", np.zeros((0, 0))) > 0.5)
        ends[case.changeovers.resource[g], t] = len(case.routes) + g
        k, t = np.nonzero(values["ends_on"] > 0.5)
        ends[case.lines.line[k], t] = k
        return replace(plan, ends_on=ends)

    def account(self, case: Case, accounts: Accounts) -> None:
        plan, routes, table = accounts.plan, case.routes, case.changeovers
        if (ends := plan.ends_on) is None or (ends == OPEN).any():
            ends = cheapest_ends(case, plan.setups, accounts.used + routes.capacity_use @ plan.runs, ends)
            accounts.plan = replace(plan, ends_on=ends)
        accounts.values |= {name: marked * 1.0 for name, marked in setups_paid(case, plan.setups, ends).items()}
        extra = accounts.values["setup_paid"] - plan.setups
        accounts.add("resource_use", routes.setup_time @ extra)
        accounts.book("setup_cost", -total(routes.setup_cost, extra))
        if len(table):
            extra = accounts.values["changeover_paid"] - accounts.values["changeover"]
            accounts.add("resource_use", table.load(extra, len(case.resources)))
            accounts.book("changeover_cost", -float(table.setup_cost @ extra.sum(axis=1)))

    def carry(self, case: Case, step: Rollover) -> None:
        frame = step.frames["capacity"].drop(columns=["initial_setup", "initial_route"], errors="ignore")
        if case.lines is not None and (states := step.actuals.line_states) is not None:
            resource = match_column(frame, "resource", case.resources) if "resource" in frame else 0
            first = match_column(frame, "period", step.periods) == 0
            names = np.array([_names_of(case, state) for state in states.tolist()], object)[resource + 0 * first]
            for name, cells in zip(("initial_setup", "initial_route"), names.T, strict=True):
                if any(cell is not None for cell in cells):
                    frame[name] = np.where(first, cells, None)
        step.frames["capacity"] = frame


def _names_of(case: Case, state: int) -> tuple[Label | None, Label | None]:
    """A line's state as `initial_setup` and `initial_route`."""
    routes, lines = case.routes, case.lines
    assert lines is not None
    if state < 0:
        return None, None
    if state >= len(routes):
        family = case.changeovers.family[state - len(routes)]
        return None if labels.match_names([family], case.products) != [-1] else family, None
    several = np.count_nonzero((routes.product == routes.product[state]) & (lines.line == lines.line[state])) > 1
    return case.products[routes.product[state]], routes.name[state] if several else None


class _Level:
    """The variables of set-ups or of changeovers as [owner][period], with the rows that are the same for both."""

    def __init__(self, model: Model, case: Case, name: str, owners: str, opening: np.ndarray) -> None:
        names = _OF_ROUTES if name == "setup" else _OF_FAMILIES
        runs, paid, ends, stays = (grid_of(model.component(part), case) for part in (name, *names))
        self.paid, self.ends, self.stays = paid, ends, stays
        self.starts = starts = [[float(first), *row[:-1]] for first, row in zip(opening, ends, strict=True)]
        #: What is paid beyond one for each that runs. It is mostly 0 or -1.
        self.extra: list[list[Amount]] = [
            [a - b for a, b in zip(*rows, strict=True)] for rows in zip(paid, runs, strict=True)
        ]
        for rule, doc, relation in (
            ("to_run", "What runs is paid for or carried in.", lambda k, t: runs[k][t] <= paid[k][t] + starts[k][t]),
            (
                "to_end_on",
                "A line ends on what it paid for or kept.",
                lambda k, t: ends[k][t] <= paid[k][t] + stays[k][t],
            ),
            ("to_stay", "It keeps only what it started on.", lambda k, t: stays[k][t] <= starts[k][t]),
        ):
            constrain(model, f"{name}_{rule}", owners, doc, relation)


def _link_levels(model: Model, case: Case, setups: _Level, families: _Level, families_on: list[list[int]]) -> None:
    assert case.lines is not None
    line, of_route = case.lines.line.tolist(), case.lines.changeover.tolist()
    members = [np.flatnonzero(case.lines.changeover == g).tolist() for g in range(len(case.changeovers))]

    def ends_stay(k: int, t: int) -> Relation | None:
        others = [families.stays[g][t] for g in families_on[line[k]] if g != of_route[k]] if line[k] >= 0 else []
        return setups.paid[k][t] + sum(others) <= 1 if others else None

    def to_set_up(k: int, t: int) -> Relation | None:
        return setups.paid[k][t] <= families.paid[g][t] + families.starts[g][t] if (g := of_route[k]) >= 0 else None

    def to_end_on(g: int, t: int) -> Relation:
        return sum(setups.ends[k][t] for k in members[g]) <= families.ends[g][t]

    constrain(
        model, "changeover_ends_stay", case.route_set, "A line that stays on a family sets up no other.", ends_stay
    )
    constrain(model, "family_to_set_up", case.route_set, "A set-up needs its family's changeover.", to_set_up)
    constrain(model, "family_to_end_on", "changeovers", "To end on a product is to end on its family.", to_end_on)


def _find_lines(routes: Routes, fields: Fields, grid: Grid, settings: Table) -> tuple[Ints, Ints]:
    """Each route's line and its changeover there, or -1. A resource with nothing to save is no line."""
    table, timed = fields["changeovers"], routes.setup_time > 0
    timed[table.resource[table.changeover], table.route] = True
    candidates = np.where(timed.any(axis=0), timed, routes.capacity_use > 0)
    saves = (candidates & (timed.any(axis=0) | routes.setup_cost.any(axis=1))).any(axis=1)
    unclear = (candidates.sum(axis=0) > 1) & candidates[saves].any(axis=0)
    for k in np.flatnonzero(unclear)[:5].tolist():
        either = some([labels.text(fields["resources"][r]) for r in np.flatnonzero(candidates[:, k])])
        name = labels.text(grid.products[routes.product[k]])
        problem = f"carry_over needs to know each product's line, and that of {name!r} could be any of {either}."
        mend = "Give it a setup_time or a changeover on just one of them, or remove carry_over."
        grid.findings.fault(f"{problem} {mend}", settings.place)
    changeover = np.full(len(routes), -1)
    changeover[table.route] = table.changeover
    return np.where(candidates[saves].any(axis=0), candidates.argmax(axis=0), -1), changeover


def _opening(lines: Lines, routes: Routes, fields: Fields, grid: Grid, capacity: Table) -> Ints:
    """Each line's state, from `initial_setup`."""
    opening, frame, table = lines.opening.copy(), capacity.frame, fields["changeovers"]
    if "initial_setup" not in capacity:
        return opening
    resource = match_column(frame, "resource", fields["resources"]) if "resource" in capacity else [0] * len(frame)
    product, period = match_column(frame, "initial_setup", grid.products), match_column(frame, "period", grid.periods)
    for row in np.flatnonzero(capacity.coded("initial_setup")[0] >= 0).tolist():
        r, name = resource[row], frame["initial_setup"].iloc[row]
        route = frame["initial_route"].iloc[row] if "initial_route" in capacity else None
        states = np.flatnonzero((lines.line == r) & (routes.product == product[row])).tolist()
        states = [k for k in states if is_blank(route) or labels.match_names([route], [routes.name[k]]) == [0]]
        families = [
            g for g in np.flatnonzero(table.resource == r) if labels.match_names([name], [table.family[g]]) == [0]
        ]
        states = states or [len(routes) + int(g) for g in families]
        if period[row]:
            problem = f"only the first period, {labels.text(grid.periods[0])}, can have one. Clear this cell."
        elif len(states) > 1:
            listed = some([labels.text(routes.name[k]) for k in states])
            problem = f"{labels.text(name)!r} has several routes on this line ({listed}). Name one in initial_route."
        elif not states and product[row] < 0:
            hint = suggestion(name, map(labels.text, grid.products[:2000]))
            problem = f"{labels.text(name)!r} is no product, and no family with a changeover here.{hint} Correct it."
        elif not states and (lines.line == r).any():
            problem = f"{labels.text(name)!r} has no such route on this line. Name one that has, or clear this cell."
        else:
            opening[r] = states[0] if states else -1
            continue
        grid.findings.faults.append(capacity.fault(row, "initial_setup", problem))
    return opening
