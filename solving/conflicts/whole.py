"""Why a plant with set-ups has no plan. A linear program is asked first, and then a deletion filter with whole numbers.

Both read one translated model. Its big M is widened, so that `setup_needed` stands for no limit but the set-up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram, MipSolution, solve_mip
from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.components import CAPACITY
from goodstock.models.components.lot_limits import capped, largest_lots
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.conflicts.conflict import Conflict, Member
from goodstock.solving.conflicts.elastic import Elastic
from goodstock.solving.conflicts.explain import conflict_of, explain_limits, last_periods, member_of, shortest_horizon
from goodstock.solving.watch import Watch

#: For one test, and for all. A limit stays in the conflict unless it is shown in time that it can go.
_SECONDS, _IN_ALL = 4.0, 25.0
_EARLY = (1, 5)
#: How far a limit must give takes a search, so it is found for no more than these.
_MOST_MEASURED = 12
#: A search that takes long may give a stretch that is larger than the least by this share.
_NEARLY = 0.05
_LEFT_OUT = "These figures leave out set-up times and least lots."


class _Time(NamedTuple):
    """That of a route's set-up or of a changeover: its columns, and the entries that it has in the rows of capacity."""

    member: Member
    entries: Ints


def explain_setups(layout: Layout, watch: Watch, curved: bool = True) -> Conflict | None:
    """None if the limits can be kept, or if that is not decided within seconds. `curved` rows take Ipopt to judge."""
    watch.say("Looking for limits that conflict")
    elastic = Elastic(_widened(layout), watch, links=True)
    search = _Search(elastic)
    if (found := search.solve(search.everything)).points and not (curved and elastic.curved):
        return None
    unswitched = ~np.isin(elastic.rows, layout.rows["setup_needed"])
    if (conflict := explain_limits(elastic, unswitched, search.enough, curved)) is not None:
        rough = not any(member.enough for member in conflict.members)
        return replace(conflict, note=_LEFT_OUT * bool(rough and (search.times or layout.case.routes.min_lot.any())))
    last = layout.case.shape[1] - 1
    if found.bound == -np.inf:
        return search.filtered(last)
    # The whole horizon was too much to decide in time, but its first periods may not be.
    early = (t for t in _EARLY if t < last and not found.points and search.solve(search.everything, t).bound == -np.inf)
    return None if (through := next(early, None)) is None else search.filtered(through)


def _widened(layout: Layout) -> Layout:
    case, program, rows = layout.case, layout.program, layout.rows["setup_needed"]
    free = case._derive(
        capacity=np.vectorize(lambda r, t: CAPACITY.lifted(case, "capacity", (r, t)))(*np.indices(case.capacity.shape)),
        max_production=np.full(case.shape, np.inf),
        alternatives=case.alternatives and replace(case.routes, max_production=case.routes.max_production + np.inf),
    )
    places = rows[rows >= 0], layout.setup_columns[rows >= 0]
    stated = np.asarray(program.linear[places]).ravel()
    more = np.sign(stated) * np.maximum(largest_lots(free).ravel()[rows >= 0] - np.abs(stated), 0)
    return layout.holding(
        replace(program, linear=program.linear + sparse.csr_array((more, places), program.linear.shape))
    )


def _may_help(case: Case) -> Mask:
    """The products that a limit asks for, that use up stock which has a limit, or that go into one of those."""
    parent, component = case.routes.product[case.bom.route], case.bom.component
    floors = np.isfinite([case.min_stock, case.bounds.service_stock, case.bounds.support.low]).any(axis=0)
    helps, in_the_way = np.asarray((floors | (case.firm_orders + case.min_production > 0)).any(axis=1)), capped(case)
    for at in reversed(case.bom.top_down):
        np.logical_or.at(helps, parent[at], in_the_way[component[at]])
    for at in case.bom.top_down:
        np.logical_or.at(helps, component[at], helps[parent[at]])
    return helps


def _nearly_least(found: MipSolution) -> bool:
    return bool(found.points) and found.points[-1][-1] <= 1e-6 - (1 + _NEARLY) * found.bound


class _Search:
    """Its items are the elastic program's limits, and then the `times`. Curved rows are left out."""

    def __init__(self, elastic: Elastic) -> None:
        self.elastic, layout, program = elastic, elastic.layout, elastic.program
        scale = layout.scale.copy()
        scale[program.integers] = 1
        low, high = (np.where(program.nonlinear, side * np.inf, ends - program.constants)
                     for side, ends in ((-1, program.low), (1, program.high)))  # fmt: skip
        upper = program.upper.copy()
        if layout.as_built and not layout.narrowed:
            idle = ~_may_help(layout.case)[layout.case.routes.product]
            for name, variable in layout.blueprint.declared.items():
                if variable.binary and variable.owners == layout.case.route_set:
                    layout.grid(upper, name)[idle] = 0
        stated = LinearProgram(0 * scale, program.linear, low, high, program.lower, upper, program.integers)
        self._program, self._sizes = stated.scaled(scale, 1.0)
        self._periods = last_periods(elastic)
        self.times = list(self._times())
        self.everything: Mask = np.ones(len(elastic.rows) + len(self.times), bool)
        self._deadline, self._too_slow = perf_counter() + _IN_ALL, False

    def _times(self) -> Iterator[_Time]:
        layout, entries = self.elastic.layout, self._program.matrix.tocoo()
        case, capacity = layout.case, np.flatnonzero(np.isin(entries.row, layout.rows["capacity"]))

        def entries_of(kind: str, k: int) -> Ints:
            columns = [
                layout.grid(np.arange(layout.own), name)[k] for name in layout.columns.keys() & {kind, f"{kind}_paid"}
            ]
            return capacity[np.isin(entries.col[capacity], columns)]

        table, routes = case.changeovers, case.routes
        for g in np.flatnonzero(table.setup_time).tolist():
            advice = f"the changeover to family {labels.text(table.family[g])} on {{owner}} takes {{value:,.6g}}"
            resource = case.resources[table.resource[g]]
            member = Member("changeovers", float(table.setup_time[g]), None, resource=resource, advice=advice)
            yield _Time(member, entries_of("changeover", g))
        for k in np.flatnonzero(routes.setup_time.any(axis=0)).tolist():
            r = int(routes.setup_time[:, k].argmax())
            place = {"product": case.products[routes.product[k]], "resource": case.resources[r]}
            yield _Time(Member("setup_time", float(routes.setup_time[r, k]), None, **place), entries_of("setup", k))

    def solve(
        self, stated: Mask, horizon: float = np.inf, stretched: int | None = None, held: Floats | None = None
    ) -> MipSolution:
        """With some items, through a period. A last column is the stretch of one limit, which is made least."""
        elastic, program, count = self.elastic, self._program, len(self.elastic.rows)
        low, high, matrix = program.low.copy(), program.high.copy(), program.matrix.copy()
        low[elastic.rows[~stated[:count] & (elastic.sides < 0)]] = -np.inf
        high[elastic.rows[~stated[:count] & (elastic.sides > 0)]] = np.inf
        for time in (self.times[k] for k in np.flatnonzero(~stated[count:])):
            matrix.data[time.entries] = 0
        slack = np.zeros((len(low), 1))
        if stretched is not None:
            slack[elastic.rows[stretched]] = -elastic.sides[stretched]
        rows = np.flatnonzero((self._periods <= horizon) & (np.isfinite(low) | np.isfinite(high)))
        matrix = sparse.hstack([matrix[rows], sparse.csr_array(slack[rows])], format="csr")
        ends = low[rows], high[rows], np.append(program.lower, 0), np.append(program.upper, np.inf)
        asked = LinearProgram(np.append(program.objective, -1), matrix, *ends, program.integers)
        if held is not None:
            whole = program.integers
            asked.lower[whole] = asked.upper[whole] = np.clip(held, program.lower[whole], program.upper[whole])
            asked = replace(asked, integers=whole[:0])
        patient_until = perf_counter() + _SECONDS / 4

        def carry_on(found: MipSolution) -> bool:
            return not (elastic.watch.interrupted or (perf_counter() > patient_until and _nearly_least(found)))

        return solve_mip(asked, 1e-9, _SECONDS, carry_on, mip_heuristic_effort=0.5)

    @property
    def _over(self) -> bool:
        return perf_counter() > self._deadline or self.elastic.watch.interrupted

    def _least(self, k: int, stated: Mask, horizon: float) -> Floats | None:
        """The point that stretches limit k least. Once a search has run out of time, no other is begun."""
        if self._over or self._too_slow:
            return None
        found = self.solve(stated, horizon, k)
        self._too_slow = found.bound > -np.inf and not _nearly_least(found)
        return found.points[-1] if _nearly_least(found) else None

    def _stretch(self, k: int, point: Floats | None) -> float | None:
        row = self.elastic.rows[k]
        return None if point is None else float(point[-1] * self._sizes[row] / self.elastic.sizes[row])

    def enough(self, k: int, horizon: int) -> float | None:
        """The stretch of limit k that makes the whole model feasible, if one is found."""
        if self.elastic.curved or (point := self._least(k, self.everything, horizon)) is None:
            return None
        # Most often no set-up is needed after the conflict, and a linear program shows that.
        layout, whole = self.elastic.layout, self._program.integers
        early = (whole >= layout.own) | (whole % layout.case.shape[1] <= horizon)
        rest = self.solve(self.everything, np.inf, k, np.where(early, np.round(point[whole]), 0)).points
        if rest and rest[-1][-1] <= point[-1] + 1e-7:
            return self._stretch(k, rest[-1])
        return self._stretch(k, self._least(k, self.everything, np.inf))

    def _groups(self, horizon: int) -> list[Ints]:
        """The items that may go, by column and then by owner. Stock that may not run short is tried last."""
        elastic, count = self.elastic, len(self.elastic.rows)
        early = self._periods[elastic.rows] <= horizon
        theirs = np.pad(elastic.layout.added, (0, len(self._periods) - elastic.first_bound))
        narrowed = np.flatnonzero(elastic.layout.raised | elastic.layout.lowered)
        theirs[np.add.outer([0, len(elastic.layout.scale)], elastic.first_bound + narrowed)] = True
        groups, left = [count + np.arange(len(self.times))], early.copy()
        ours = [rows for _, rows in sorted(elastic.limits, key=lambda pair: pair[0].link)]
        for rows in (np.flatnonzero(theirs), *ours):
            groups.append(np.flatnonzero(left & np.isin(elastic.rows, rows)))
            left[groups[-1]] = False
        return [group for group in groups if group.size]

    def filtered(self, through: int) -> Conflict:
        """For a model that has no solution `through` a period."""

        def conflicting(stated: Mask, horizon: int) -> bool:
            return self.solve(stated, horizon).bound == -np.inf

        horizon = shortest_horizon(self.elastic, lambda t: t >= through or conflicting(self.everything, t))
        stated, waiting, needed = self.everything.copy(), self._groups(horizon), []
        while waiting and not self._over:
            group, without = waiting.pop(0), stated.copy()
            without[group] = False
            if conflicting(without, horizon):
                stated = without
            elif len(group) == 1:
                needed += group.tolist()
            else:
                waiting += np.array_split(group, 2)
        needed += [k for group in waiting for k in group.tolist()]
        conflict = conflict_of(self._members(sorted(needed), stated, horizon))
        return replace(conflict, note="The search was cut short, so not all of these may be involved." * bool(waiting))

    def _members(self, needed: Sequence[int], stated: Mask, horizon: int) -> Iterator[Member]:
        elastic, measured = self.elastic, 0
        for k in sorted(needed, key=lambda k: k >= len(elastic.rows) or elastic.sides[k] > 0):
            if k >= len(elastic.rows):
                yield self.times[k - len(elastic.rows)].member
                continue
            member = member_of(elastic, k, 0.0, False)
            if member.link or member.advice or member.needed is None or (measured := measured + 1) > _MOST_MEASURED:
                yield replace(member, needed=None)
                continue
            stretch = (alone := self.enough(k, horizon)) or self._stretch(k, self._least(k, stated, horizon))
            give = None if stretch is None else stretch * float(elastic.sizes[elastic.rows[k]])
            yield replace(member, needed=None) if give is None else member_of(elastic, k, give, alone is not None)
