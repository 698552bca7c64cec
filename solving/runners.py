"""Running one method: each offers what it finds to a certificate, and explains a case that has no plan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from goodstock.decomposition.solution import Solution, relative_gap
from goodstock.decomposition.subgradient import solve_subgradient
from goodstock.models.accounts import Accounts, evaluate_plan
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.search import find_conflict, plant_conflict
from goodstock.solving.dualised import relaxation_of
from goodstock.solving.job import Job
from goodstock.solving.notices import Notice
from goodstock.solving.own_rules import OwnRepair, OwnStep

#: With fewer seconds than this in all, lots keeps them, since another method would hardly have loaded.
_WORTH_SHARING = 5.0
#: A head start takes at most this share of the time, and stops at this gap.
_HEAD_START_SHARE, _HEAD_START_GAP = 0.25, 1e-3
_LOTS_KERNELS = "the kernels of the lots method"


@dataclass(frozen=True)
class HandOver:
    """A search stops after this `share` of the time if it has no plan by then, or a gap above `gap`."""

    share: float = 1.0
    gap: float = inf
    #: Whether HiGHS goes on with the facility-location form, which takes no time to load.
    to_facility_form: bool = False


_NEVER = HandOver()


def by_decomposition(solve: Callable[[Job, float], Solution]) -> Callable[[Job, Certificate, float], Conflict | None]:
    def run(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
        began, certificate.rules = job.watch.seconds, job.linear
        with job.watch.defer_interrupt():
            job = _with_start_completed(job, tolerance)
            solution = solve(job, tolerance)
        solution.solver_seconds = job.watch.seconds - began
        tails = job.linear and job.linear.tails
        if tails and solution.plan and not tails.kept_by(evaluate_plan(job.case, solution.plan).net_stock):
            from goodstock.solving.tails import SHARED_TAIL  # Loads SciPy's sparse arrays.

            certificate.offer(replace(solution, plan=None, reason=SHARED_TAIL))
            _certify_start(job, certificate)
            return None
        certificate.offer(solution)
        _certify_start(job, certificate)
        if certificate.accounts is not None or job.watch.steps_left == 0:
            return None
        with job.watch.uncounted():
            return find_conflict(job)

    return run


def _with_start_completed(job: Job, tolerance: float) -> Job:
    """With the best values of a linear extension's own variables for the start's decisions."""
    if (start := job.start) is None:
        return job
    if job.linear is not None and not job.linear.extension.only_rows:
        relaxation = relaxation_of(replace(job, start=None), tolerance, "")
        decisions = start.plan.production, start.plan.advertising, start.plan.campaigns
        start = replace(start, plan=relaxation.accounts_of(*decisions).plan)
    start.check(job.case, job.linear, job.watch)
    return replace(job, start=start)


def _certify_start(job: Job, certificate: Certificate) -> None:
    tails = job.linear and job.linear.tails
    if job.start is not None and (not tails or tails.kept_by(evaluate_plan(job.case, job.start.plan).net_stock)):
        job.start.certify(certificate, job.watch)


@by_decomposition
def by_subgradient(job: Job, tolerance: float) -> Solution:
    if job.linear is None and not job.case.campaigns:
        return solve_subgradient(job.case, tolerance, job.watch, job.start.offer_to if job.start else None)
    from goodstock.decomposition.extended_subgradient import solve_extended_subgradient  # Loads SciPy's sparse arrays.

    with np.errstate(over="ignore", invalid="ignore"):
        return solve_extended_subgradient(relaxation_of(job, tolerance, "Subgradient"))


@by_decomposition
def by_algorithm1(job: Job, tolerance: float) -> Solution:
    from goodstock.decomposition.algorithm1 import MOST_STEPS, solve_algorithm1  # Loads SciPy's sparse arrays.

    relaxation = relaxation_of(job, tolerance, "Algorithm 1")
    step = None if job.step is None else OwnStep(job.step)
    repair = None if job.repair is None else OwnRepair(job.repair, relaxation, job.linear)
    with np.errstate(over="ignore", invalid="ignore"):  # A wild step is clipped, and a wild plan set aside.
        solution = solve_algorithm1(relaxation, job.watch.steps_left or MOST_STEPS, step, repair)
    job.watch.warn(*(Notice("repair_set_aside", text) for text in (repair.warnings if repair else ())))
    return solution


@by_decomposition
def by_interior(job: Job, tolerance: float) -> Solution:
    # Each loads Numba.
    from goodstock.decomposition.interior.method import solve_interior
    from goodstock.solving.compiling import compiling

    with compiling(job.watch, "the interior-point kernels"):
        if job.linear is None:
            return solve_interior(job.case, tolerance, job.watch)
        from goodstock.decomposition.interior.ruled import solve_with_rows

        return solve_with_rows(job.linear.placing, tolerance, job.watch)


def by_ipopt(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
    from goodstock.solving.bridge.route import IpoptRoute
    from goodstock.solving.continuous import solve_continuous  # Loads Pyomo, CasADi and HiGHS.

    return solve_continuous(job, job.layout or IpoptRoute(job).prepare(), certificate, tolerance)


def by_mip(
    job: Job,
    certificate: Certificate,
    tolerance: float,
    head_start: Callable[[Job, float], tuple[Accounts | None, float]] | None = None,
    mend_by_lots: bool = False,
) -> Conflict | None:
    """`head_start` gives a plan and a bound for the case without its extension."""
    from goodstock.models.program.backlog import BacklogForm  # Loads Pyomo, CasADi and HiGHS.
    from goodstock.solving.bridge.route import IpoptRoute
    from goodstock.solving.continuous import solve_continuous
    from goodstock.solving.mip.search import Search

    # With every piece of a discrete loss, since HiGHS's program cannot be built anew for more.
    layout = IpoptRoute(job).prepare(BacklogForm.choose(job.case))
    if not layout.program.integers.size:
        return solve_continuous(job, layout, certificate, tolerance)
    if certificate.accounts is None and (conflict := plant_conflict(job, layout)):
        return conflict
    stated, layout = layout, layout.with_cuts(layout.find_tails())
    with job.watch.defer_interrupt():
        plan = certificate.accounts
        if head_start is not None and job.case.is_linked:
            from goodstock.solving.plant_lots import plant_head_start  # Loads HiGHS.

            plan, bound = plant_head_start(job, layout, tolerance)
            if layout.as_built and layout.same_objective:
                certificate.offer_bound(bound, "solver")
        elif head_start is not None and layout.extended:
            plan, bound = head_start(job, tolerance)
            if layout.intact and layout.same_objective:  # The extension can only have narrowed the choice.
                certificate.offer_bound(bound, "solver")
        known = None if plan is None else layout.point(plan, layout.start(0))
        mended = partial(_mended_by_lots, job, certificate, tolerance) if mend_by_lots else None
        return Search(job, layout, certificate, tolerance, stated, mended).run(known)


def by_lots(job: Job, certificate: Certificate, tolerance: float, hand_over: HandOver = _NEVER) -> Conflict | None:
    if not job.case.has_setups:  # All that is left is the convex program.
        beyond_interior = job.case.is_linked or (job.linear is not None and job.linear.beyond_rows)
        return (by_ipopt if beyond_interior else by_interior)(job, certificate, min(tolerance, 1e-8))
    if job.case.is_linked:
        from goodstock.solving.plant_lots import solve_plant  # Loads HiGHS.

        return solve_plant(job, certificate, tolerance)
    from goodstock.decomposition.lots.method import lot_search  # Loads Numba and HiGHS.
    from goodstock.solving.compiling import compiling

    watch, model = job.watch, None
    if job.linear is not None:
        from goodstock.solving.extended_lots import ExtendedLots  # Loads CasADi.

        model = ExtendedLots(job, job.linear.extension)
    began = watch.seconds
    allowed = min(watch.seconds_left, 3600)
    leave = (1 - hand_over.share) * allowed if allowed > _WORTH_SHARING or hand_over.to_facility_form else 0.0
    with (
        watch.defer_interrupt(),
        watch.leaving(model.pricing_seconds if model else 0.0),
        compiling(watch, _LOTS_KERNELS),
        lot_search(job.case, tolerance, watch, model.extended if model else None) as search,
    ):
        best = search.best
        if job.start is not None:
            if model is None:
                job.start.check(job.case, None, watch)
            best.preferred = certificate.preferred
            best.offer(job.start.plan.setups)
            best.offer_plan(evaluate_plan(job.case, job.start.plan))
        search.start(leave if hand_over.gap < inf else 0.0)
        more = search.improve(leave)
        if more and best.accounts is not None and relative_gap(best.bound, best.profit) <= hand_over.gap:
            more = search.improve()
        if more and hand_over.to_facility_form and not (best.closed or watch.expired):
            from goodstock.solving.mip.fix_and_optimise import FacilitySearch  # Loads SciPy's sparse arrays.

            FacilitySearch(best, watch).run()
        with watch.unlimited():
            search.mend()
        found = best.solution("every choice of set-ups has been tried, but not each could be solved to the tolerance")
        stop = watch.ending
    solution = replace(found, solver_seconds=watch.seconds - began)
    if model is not None:
        with watch.defer_interrupt():
            model.certify(best, replace(solution, ending=stop), certificate)
        return None
    certificate.offer(solution)
    certificate.offer_bound(best.bound, "solver")
    certificate.finished = best.closed or (best.accounts is not None and not more)
    return None


def head_start(job: Job, tolerance: float) -> tuple[Accounts | None, float]:
    """A first plan and bound of the case without its extension, for mip to start from."""
    from goodstock.decomposition.lots.method import lot_search  # Loads Numba and HiGHS.
    from goodstock.solving.compiling import compiling

    watch = job.watch
    with compiling(watch, _LOTS_KERNELS), watch.uncounted(), lot_search(job.case, _HEAD_START_GAP, watch) as search:
        search.start((1 - _HEAD_START_SHARE) * min(watch.seconds_left, 1e6))
        search.best.tolerance = tolerance
        with watch.unlimited():  # Each move that is made here takes mip far longer.
            search.mend()
    return search.best.accounts, search.best.bound


def _mended_by_lots(job: Job, certificate: Certificate, tolerance: float) -> Accounts | None:
    """The certificate's plan after the check of single moves, in a case without an extension."""
    if job.case.is_linked:
        from goodstock.solving.plant_lots import plant_mended  # Loads HiGHS.

        return plant_mended(job, certificate, tolerance)
    from goodstock.decomposition.lots.method import lot_search  # Loads Numba and HiGHS.
    from goodstock.solving.compiling import compiling

    assert certificate.accounts is not None
    with compiling(job.watch, _LOTS_KERNELS), lot_search(job.case, tolerance, job.watch) as search:
        search.best.preferred, search.best.bound = certificate.preferred, certificate.bound
        search.best.offer_plan(certificate.accounts)
        search.mend()
    return search.best.accounts
