"""Running the lots method, which hands over to mip where that is the better one to finish."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from goodstock.models.case import Case
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.job import Job
from goodstock.solving.runners import by_decomposition, by_mip
from goodstock.solving.watch import Watch

#: Up to this many set-ups HiGHS makes headway in a minute, where the program is linear.
_MOST_FOR_MIP = 1_500
#: The share of the time that lots takes before mip: where mip suits the case, and where lots has found no plan.
_SHARE_IF_LINEAR, _SHARE_WITHOUT_A_PLAN = 0.15, 0.5


def by_lots(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
    from goodstock.decomposition.interior.method import solve_interior
    from goodstock.decomposition.lots.method import lot_search  # Loads Numba and HiGHS.

    if not job.case.has_setups:  # All that is left is the convex program.
        by_interior = by_decomposition(lambda job, within: solve_interior(job.case, within, job.watch))
        return by_interior(job, certificate, min(tolerance, 1e-8))
    case, watch, began = job.case, job.watch, job.watch.seconds
    allowed, linear = min(watch.seconds_left, 3600), _mip_finishes_better(case)
    with watch.patient(), _compiling_aside(watch), lot_search(case, tolerance, watch) as search:
        best = search.best
        search.start()
        more = search.improve(leave=(1 - (_SHARE_IF_LINEAR if linear else _SHARE_WITHOUT_A_PLAN)) * allowed)
        if more and best.accounts is not None and not linear:
            search.improve()
    solution = best.solution("every choice of set-ups has been tried, and what is left of the gap is rounding")
    certificate.offer(replace(solution, solver_seconds=watch.seconds - began))
    certificate.offer_bound(best.bound)
    if best.closed or watch.expired or not (more or best.accounts is None):
        return None
    return _hand_over(job, certificate, tolerance)


def _mip_finishes_better(case: Case) -> bool:
    linear = not (case.noise.spread.any() or case.ad_response.any())
    return linear and case.lumpy.sum() * case.shape[1] <= _MOST_FOR_MIP


def _hand_over(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
    """With the plan and the bound so far. Where there is no plan, mip can also name the limits that conflict."""
    job.watch.say("Handing over to mip")
    conflict = by_mip(job, certificate, tolerance)
    if conflict is None:
        job.watch.warn("The lots method left the gap open, so mip went on from its plan and bound.")
    return conflict


@contextmanager
def _compiling_aside(watch: Watch) -> Iterator[None]:
    """Say when kernels are compiled, and add that time to the limit: it is no part of the search."""
    from numba.core import event

    class Listener(event.Listener):
        depth, since, said = 0, 0.0, False

        def on_start(self, _: event.Event) -> None:
            if not self.said:
                watch.say("Compiling the kernels of the lots method. Later runs skip this if they can be cached.", True)
            self.since, self.said = self.since if self.depth else watch.seconds, True
            self.depth += 1

        def on_end(self, _: event.Event) -> None:
            self.depth -= 1
            if not self.depth and watch.time_limit is not None:
                watch.time_limit += watch.seconds - self.since

    with event.install_listener("numba:compile", Listener()):
        yield
