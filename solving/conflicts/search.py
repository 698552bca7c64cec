"""Looking for a conflict in the cheapest way that can find it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from goodstock.models.feasibility import may_idle
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.shortage import find_shortage, suspects
from goodstock.solving.job import Job

if TYPE_CHECKING:
    from goodstock.solving.bridge.layout import Layout

#: Beyond this many product-periods, a conflict that mere sums show is reported without building the model.
_MOST_EXPLAINED = 3_000


def plain_conflict(job: Job) -> Conflict | None:
    """One that shows before any solve."""
    conflict = None if job.changed else find_shortage(job.case)
    if conflict is not None and job.case.unit_cost.size <= _MOST_EXPLAINED:
        return find_conflict(job) or conflict
    return conflict


def plant_conflict(job: Job, layout: "Layout | None" = None) -> Conflict | None:
    """For a plant with set-ups that has no plan yet. HiGHS finds one in seconds, where a search might take minutes."""
    if not (job.case.is_plant and job.case.has_setups) or may_idle(job.case):
        return None
    from goodstock.solving.bridge.route import IpoptRoute  # Loads Pyomo and CasADi.
    from goodstock.solving.conflicts.whole import explain_setups

    return explain_setups(layout or IpoptRoute(job).prepare(), job.watch, curved=False)


def _without_setups(job: Job) -> Conflict | None:
    """One that holds even so. Those that set-ups cause show only in a search of the whole numbers."""
    case = job.case
    none = {name: 0 * getattr(case, name) for name in ("setup_cost", "min_lot", "setup_time")}
    if (conflict := find_conflict(replace(job, case=case._derive(**none)))) is None:
        return None
    if not (case.setup_time.any() or case.min_lot.any()):
        return conflict
    members = tuple(replace(member, enough=False) for member in conflict.members)
    return replace(conflict, members=members, note="These figures leave out set-up times and least lots.")


def find_conflict(job: Job, layout: "Layout | None" = None) -> Conflict | None:
    if job.case.has_setups and not job.case.is_plant:
        return None if job.changed else _without_setups(job)
    # Pyomo and CasADi take a second to load, which a feasible case need not wait for.
    from goodstock.solving.bridge.route import IpoptRoute
    from goodstock.solving.conflicts.explain import explain
    from goodstock.solving.conflicts.whole import explain_setups

    if job.case.has_setups:
        return None if job.watch.expired else explain_setups(layout or IpoptRoute(job).prepare(), job.watch)
    if job.case.unit_cost.size > _MOST_EXPLAINED and not job.changed:
        if conflict := find_shortage(job.case, thorough=True):
            return conflict
        if (few := suspects(job.case)) and (conflict := explain(IpoptRoute(Job(few, job.watch)).prepare(), job.watch)):
            return replace(conflict, members=tuple(replace(member, enough=False) for member in conflict.members))
        if not job.watch.expired:
            job.watch.say("No plan was found. Looking for limits that conflict, which may take minutes.", True)
    return None if job.watch.expired else explain(layout or IpoptRoute(job).prepare(), job.watch)
