"""The whole-number columns of a plant's program: set-ups, changeovers, and what `carry_over` saves of both."""

from typing import Any, NamedTuple

import numpy as np

from goodstock.decomposition.plant.matrix import ABSENT, Columns, Rows, later, pick, read
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints, Mask


class Level(NamedTuple):
    """The columns [owner, period] of the routes, or of the families. Without `carry_over`, what runs is paid for."""

    runs: Ints
    paid: Ints
    #: The line starts the period on it, ends the period on it, and has kept it throughout.
    starts: Ints
    ends: Ints
    stays: Ints


class Setups:
    def __init__(self, case: Case, columns: Columns, rows: Rows, made: Ints, largest: Floats, capacity: Ints) -> None:
        self._case, self._columns, self._rows = case, columns, rows
        #: For each level: the columns for whether a line stays as it is, the level, and its owners' lines.
        self._stays: list[tuple[Ints, Level, Ints]] = []
        routes, table, lines = case.routes, case.changeovers, case.lines
        on_line = np.zeros(len(routes), bool) if lines is None else lines.line >= 0
        opening = np.empty(0, np.intp) if lines is None else lines.opening
        fits = (largest > 0) & (largest >= routes.min_lot * (1 - 1e-9))
        forced = ((np.bincount(routes.product) == 1)[:, None] & (case.min_production > 0))[routes.product]
        self.routes = self._level(
            case.setup_routes,
            on_line,
            opening,
            routes.setup_cost,
            forced,
            fits | forced,
            product=routes.product[:, None],
        )
        every = np.ones(len(table), bool)
        opening = opening if lines is None else lines.changeover_of(opening)
        self.families = self._level(
            every,
            every & (lines is not None),
            opening,
            table.setup_cost[:, None],
            False,
            True,
            resource=table.resource[:, None],
        )

        runs = self.routes.runs
        rows.add(runs >= 0, (1, made), (-largest, runs), high=0)
        rows.add(routes.min_lot > 0, (1, made), (-routes.min_lot, runs), low=0)
        rows.add(True, (1, runs[table.route]), (-1, self.families.runs[table.changeover]), high=0)
        r, k = np.nonzero(routes.setup_time)
        rows.put(capacity[r], (routes.setup_time[r, k, None], self.routes.paid[k]))
        rows.put(capacity[table.resource], (table.setup_time[:, None], self.families.paid))
        if lines is not None:
            self._add_lines()

    def running(self, point: Floats) -> Mask:
        return read(point, self.routes.runs) > 0.5

    def states(self, point: Floats) -> dict[str, Floats]:
        """Under the names of the model's variables."""
        return {"ends_on": read(point, self.routes.ends), "ends_on_family": read(point, self.families.ends)}

    def point(self, accounts: Accounts, columns: int) -> Floats:
        point, values = np.zeros(columns + 1), accounts.values
        point[self.routes.starts[:, 0]] = point[self.families.starts[:, 0]] = 1.0
        for level, names in (
            (self.routes, ("setup", "setup_paid", "ends_on", "stays_on")),
            (self.families, ("changeover", "changeover_paid", "ends_on_family", "stays_on_family")),
        ):
            for index, name in zip((level.runs, level.paid, level.ends, level.stays), names, strict=True):
                if name in values:
                    point[index] = values[name]
        for stays, level, line in self._stays:
            np.add.at(point, pick(stays, line), read(point, level.stays))
        return point[:-1]

    def _level(
        self,
        has: Mask,
        carries: Mask,
        opening: Ints,
        cost: Floats,
        least: Mask | bool,
        most: Mask | bool,
        **owner: Any,
    ) -> Level:
        columns, rows = self._columns, self._rows

        def binaries(where: Mask, **figures: Any) -> Ints:
            return columns.add(where, whole=True, **owner, **{"upper": 1.0} | figures)

        runs = binaries(has, gain=-cost * ~carries[:, None], lower=least * 1.0, upper=most * 1.0)
        paid, ends = binaries(carries, gain=-cost), binaries(carries)
        stays = columns.add(carries, upper=1.0, **owner)
        first = np.isin(np.arange(len(has)), opening)[:, None] & (np.arange(runs.shape[1]) == 0)
        starts = np.maximum(later(ends), columns.add(first, lower=1.0, upper=1.0))
        rows.add(carries[:, None], (1, runs), (-1, paid), (-1, starts), high=0)
        rows.add(carries[:, None], (1, ends), (-1, paid), (-1, stays), high=0)
        rows.add(carries[:, None], (1, stays), (-1, starts), high=0)
        return Level(runs, np.where(carries[:, None], paid, runs), starts, ends, stays)

    def _add_lines(self) -> None:
        case, rows, routes, families = self._case, self._rows, self.routes, self.families
        assert case.lines is not None
        line, family, resource = case.lines.line, case.lines.changeover, case.changeovers.resource
        lines, alone = np.arange(len(case.resources)), np.where(family < 0, line, ABSENT)

        one_state = rows.add(np.isin(lines, line)[:, None], high=np.ones(case.capacity.shape))
        rows.put(pick(one_state, alone), (1, routes.ends))
        rows.put(one_state[resource], (1, families.ends))
        rows.put(pick(rows.add(True, (-1, families.ends), high=0), family), (1, routes.ends))

        # A line that stays on one route sets up none, and one that stays on a family changes over to nothing else.
        for level, of, barred in (
            (routes, line, [(routes.paid, line)]),
            (families, resource, [(families.paid, resource), (routes.paid, alone)]),
        ):
            stays = self._columns.add(np.isin(lines, of), upper=1.0, resource=lines[:, None])
            self._stays.append((stays, level, of))
            rows.put(pick(rows.add(stays >= 0, (-1, stays), low=0, high=0), of), (1, level.stays))
            for paid, on in barred:
                rows.add(pick(stays, on) >= 0, (1, paid), (1, pick(stays, on)), high=1)
