"""Under `carry_over`, which set-ups and changeovers a plan pays for, and what its lines had best end each period on.

Between its first and last product a line runs family by family, in any order. So a period's cost follows from what
it runs and from the line's states (see `Lines`) at its start and its end.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from goodstock.models.case import Case

#: In place of a state, where the cheapest is to be taken.
OPEN = -2


def start_states(case: Case, ends: Ints) -> Ints:
    assert case.lines is not None
    return np.column_stack([case.lines.opening, ends[:, :-1]])


def setups_paid(case: Case, running: Mask, ends: Ints) -> dict[str, Mask]:
    """From the routes that run and the states [resource, period] that the lines end on, the model's variables."""
    lines, table = case.lines, case.changeovers
    assert lines is not None
    starts, routes, on_line = start_states(case, ends), np.arange(len(running))[:, None], lines.line >= 0
    carried_in, ends_on = ((states[lines.line] == routes) & on_line[:, None] for states in (starts, ends))
    new = (running | ends_on) & ~carried_in
    count = np.zeros(ends.shape, np.intp)
    np.add.at(count, lines.line[on_line], new[on_line])
    # To end on what it started on, after another, the line must set up again.
    stays_on = carried_in & ends_on & (count[lines.line] == 0)
    paid = new | (carried_in & ends_on & ~stays_on)

    families = np.arange(len(table))[:, None]
    family_in, family_out = (lines.changeover_of(states)[table.resource] == families for states in (starts, ends))
    within = np.zeros(family_in.shape, np.intp)
    np.add.at(within, table.changeover, new[table.route])
    family_stays = family_in & family_out & (count[table.resource] == within)
    changed = (table.needed_by(running) & ~family_in) | (family_out & ~family_stays)
    return {
        "carried_in": carried_in, "setup_paid": paid, "ends_on": ends_on, "stays_on": stays_on,
        "changeover_paid": changed, "ends_on_family": family_out, "stays_on_family": family_stays,
    }  # fmt: skip


def cheapest_ends(case: Case, running: Mask, load: Floats, given: Ints | None = None) -> Ints:
    """The states [resource, period] with the least cost of set-ups and overtime, within capacity if any are.

    `load` is with a set-up for every route and family that runs. Each line is a shortest path through its states.
    It keeps to those that are `given`.
    """
    lines = case.lines
    assert lines is not None
    ends = np.full(case.capacity.shape, -1)
    for r in np.unique(lines.line[lines.line >= 0]).tolist():
        line = _Line(case, r)
        cost, came_from = np.where(line.states == lines.opening[r], 0.0, np.inf), []
        for t in range(case.shape[1]):
            total = cost[:, None] + line.period_costs(t, running[line.routes, t], load[r, t])
            if given is not None and given[r, t] != OPEN:
                total[:, line.states != given[r, t]] = np.inf
            came_from.append(total.argmin(axis=0))
            cost = total.min(axis=0)
            cost -= cost.min()
        at = int(cost.argmin())
        for t in range(case.shape[1] - 1, -1, -1):
            ends[r, t], at = line.states[at], came_from[t][at]
    return ends


class _Line:
    """Its states are its routes, then its families, then none."""

    def __init__(self, case: Case, r: int) -> None:
        lines, table = case.lines, case.changeovers
        assert lines is not None
        self.case, self.r, self.routes = case, r, np.flatnonzero(lines.line == r)
        self.states = np.concatenate([self.routes, len(case.routes) + np.flatnonzero(table.resource == r), [-1]])
        self.family = lines.changeover_of(self.states)
        self.others = len(self.states) - len(self.routes)
        self.family_cost, self.family_time = (
            np.append(part, 0.0)[self.family] for part in (table.setup_cost, table.setup_time)
        )
        self.route_time = np.pad(case.routes.setup_time[r, self.routes], (0, self.others))
        self.same_route, self.same_family = np.eye(len(self.states), dtype=bool), self.family[:, None] == self.family
        money = case.routes.setup_cost[self.routes].max() + self.family_cost.max()
        self.money = money + case.overtime_cost[r].max() * (self.route_time + self.family_time).max() or 1.0

    def period_costs(self, t: int, running: Mask, load: float) -> Floats:
        """By [start, end], the cost beside that of a set-up for all that runs."""
        case, runs = self.case, np.pad(running, (0, self.others))
        in_family = self.same_family @ runs.astype(np.intp)
        routes = _extra(runs, runs.sum() > runs, self.same_route)
        families = _extra(in_family > 0, runs.sum() > in_family, self.same_family)

        def of(route: Floats, family: Floats) -> Floats:
            parts = ((route, routes), (family, families))
            return np.asarray(sum(each * added - each[:, None] * saved for each, (added, saved) in parts))

        cost = of(np.pad(case.routes.setup_cost[self.routes, t], (0, self.others)), self.family_cost)
        regular, overtime = case.capacity[self.r, t], case.overtime_capacity[self.r, t]
        beyond = np.maximum(load + of(self.route_time, self.family_time) - regular, 0)
        size = max(regular + overtime, load, 1e-300)
        excess = np.where(beyond > overtime + 5e-10 * size, 1 + (beyond - overtime) / size, 0)
        # Among equals, a line ends on a product that it ran, or stays as it was.
        needless = ~runs & ~(self.same_route & ~runs.any())
        penalty = 1e3 * case.shape[1] * excess + 1e-9 * needless
        return np.asarray(cost + case.overtime_cost[self.r, t] * beyond * (overtime > 0) + self.money * penalty)


def _extra(runs: Mask, others_run: Mask, same: Mask) -> tuple[Mask, Mask]:
    """For one level: where the end takes a further set-up [end], and where the start saves one [start, end]."""
    return ~runs, np.where(same, ~others_run[:, None], runs[:, None])
