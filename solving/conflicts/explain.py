"""Why a model has no feasible plan: an irreducible infeasible subsystem (IIS), and how far each limit must give."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.conflicts.conflict import Conflict, Member
from goodstock.solving.conflicts.elastic import SLIGHT, Elastic
from goodstock.solving.watch import Watch

#: Trying a limit on its own takes a solve, so it is done for this many limits of a model up to this size.
_MOST_TRIED, _MOST_COLUMNS = 16, 40_000


def explain(layout: Layout, watch: Watch) -> Conflict | None:
    """None if the limits can be kept, or if that could not be decided."""
    watch.say("Looking for limits that conflict")
    elastic = Elastic(layout, watch, links=True)
    return explain_limits(elastic, np.ones(len(elastic.rows), bool), lambda k, _: _alone(elastic, k))


def explain_limits(
    elastic: Elastic, limits: Mask, enough: Callable[[int, int], float | None], curved: bool = True
) -> Conflict | None:
    """Among some `limits`. Given one and the conflict's last period, `enough` finds a stretch that leaves a plan."""
    layout = elastic.layout

    def conflicting(stated: Mask, at: Floats | None) -> bool:
        found = elastic.stretch(stated, stated, at)
        return found is not None and found[0] > SLIGHT

    at = None
    if not conflicting(limits, None):
        if not (curved and elastic.curved):
            return None
        every = np.ones_like(limits)
        points = [found for k in range(1 if layout.convex else 3) if (found := elastic.least_stretched(every, k))]
        if not points:
            return None
        at, stretches = min(points, key=lambda found: found[1].sum())
        if stretches.max() < 1e-6 or not conflicting(limits, at):
            return None

    periods = last_periods(elastic)[elastic.rows]
    horizon = shortest_horizon(elastic, lambda t: conflicting(limits & (periods <= t), at))
    early = limits & (periods <= horizon)
    if (proof := elastic.stretch(early, early, at)) is None:
        return None
    stretch, weights, bent = proof
    involved = np.flatnonzero(weights > 1e-10)
    involved = involved[np.argsort(elastic.rows[involved], kind="stable")]
    if layout.case.is_plant:  # What asks for goods comes first, and so is sure to be tried.
        involved = involved[np.argsort(elastic.sides[involved], kind="stable")]
    members, tries = [], _MOST_TRIED * (len(layout.scale) <= _MOST_COLUMNS)
    for k in involved.tolist():
        size = float(elastic.sizes[elastic.rows[k]])
        member = member_of(elastic, k, float(stretch / weights[k]) * size, False)
        fixed = layout.case.is_plant and (member.needed is None or member.link)
        if not fixed and (tries := tries - 1) >= 0 and (alone := enough(k, horizon)) is not None:
            member = member_of(elastic, k, alone * size, True)
        members.append(member)
    # A tangent understates a budget's spend, and a warehouse's load, so a proof that rests on those alone still holds.
    for name in ("ad_budget", "total_ad_budget"):
        bent[layout.rows.get(name, [])] &= not layout.as_built
    return replace(conflict_of(members), proven=not bent.any() or (layout.case.is_plant and layout.convex))


def conflict_of(members: Iterable[Member]) -> Conflict:
    """Advice on a limit that no one can loosen is given only if there is nothing better."""
    members = list(dict.fromkeys(members))
    named = [member for member in members if not member.link]
    named = [member for member in named if member.needed is not None or not member.advice or not member.on[1]] or named
    return Conflict(tuple(named or members), links=tuple(member for member in members if member.link))


def shortest_horizon(elastic: Elastic, conflicting: Callable[[int], bool]) -> int:
    """The first period through which there is a conflict. That gives a small one."""
    return bisect_left(range(elastic.layout.case.shape[1] - 1), True, key=conflicting)


def last_periods(elastic: Elastic) -> Ints:
    """The last period that each row touches."""
    layout, pattern = elastic.layout, elastic.program.jacobian_pattern
    periods = layout.case.shape[1]
    of_column = np.where(np.arange(len(layout.scale)) < layout.own, np.arange(len(layout.scale)) % periods, 0)
    of_row = np.zeros(len(elastic.sizes), int)
    np.maximum.at(of_row, pattern.rows, of_column[pattern.columns])
    return of_row


def _alone(elastic: Elastic, k: int) -> float | None:
    """The stretch of limit k that makes the whole model feasible, if there is one."""
    only = np.arange(len(elastic.rows)) == k
    found = elastic.stretch(np.ones_like(only), only)
    if found is None or not elastic.curved:
        return found[0] if found else None
    nearest = elastic.least_stretched(only)
    return float(nearest[1][0]) if nearest else None


def member_of(elastic: Elastic, k: int, give: float, enough: bool) -> Member:
    """Limit k in the user's terms. It must `give` so much in the program's."""
    layout, case = elastic.layout, elastic.layout.case
    row, side, value = int(elastic.rows[k]), int(elastic.sides[k]), float(elastic.values[k])
    cells = [(limit, tuple(index)) for limit, rows in elastic.limits for index in np.argwhere(rows == row).tolist()]
    if row < elastic.first_bound:
        if not cells:
            name, ours = layout.program.sources[row].name, layout.case.is_plant and not layout.added[row]
            return Member(name, value, value + side * give, enough=enough, link=bool(ours))
        return replace(Member.of(case, *cells[0], value, give), enough=enough)

    column = (row - elastic.first_bound) % len(layout.scale)
    variable = layout.program.variables[column]
    if column < layout.own and not (layout.lowered if side > 0 else layout.raised)[column]:
        # Several limits may bound one variable. The tightest is named, and another may stand right behind it.
        behind = np.array([side * (limit.level(case)[index] - value) for limit, index in cells] + [np.inf])
        fixed_by = layout.blueprint.declared[variable.parent_component().name].fixed_by
        if fixed_by and behind.min() > 1e-9 * abs(value) and not layout.moved[side > 0][column]:
            return Member(fixed_by, 0.0, None, variable.index()[0])
        if np.isfinite(behind.min()):
            member = Member.of(case, *cells[behind.argmin()], value, give)
            return replace(member, enough=enough and member.needed is not None and bool((behind < give).sum() <= 1))
    kind = "fixed value" if variable.fixed else "upper bound" if side > 0 else "lower bound"
    return Member(f"{variable.name} ({kind})", value, value + side * give, enough=enough)
