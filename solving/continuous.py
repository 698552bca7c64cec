"""A model with no integer variables: Ipopt's attempts, and ever dearer proofs, until the gap closes."""

from dataclasses import replace
from functools import partial

from goodstock.decomposition.solution import Solution
from goodstock.models.errors import some
from goodstock.models.types import Floats
from goodstock.solving.bridge.found import extras_of
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.search import find_conflict
from goodstock.solving.job import Job
from goodstock.solving.proof.prove import not_convex, obstacle, quick_bound, thorough_bounds
from goodstock.solving.tails import SHARED_TAIL, Tails


def solve_continuous(job: Job, layout: Layout, certificate: Certificate, tolerance: float) -> Conflict | None:
    certificate.multistart = not layout.convex
    first = None if job.start is None else job.start.in_model(layout, job.watch)[0]
    try:
        return _solve(job, layout, certificate, tolerance, first)
    finally:  # The time may run out while the model is being built again.
        if job.start is not None:
            job.start.certify(certificate, job.watch, layout)


def _solve(
    job: Job, layout: Layout, certificate: Certificate, tolerance: float, first: Floats | None
) -> Conflict | None:
    # An executable reads the Pyomo model, which has no cuts.
    if job.executable is None and (tails := layout.find_tails()) is not None:
        _solve_with_cuts(job, layout, tails, certificate, tolerance, first)
        if certificate.accounts is not None or job.watch.expired:
            return None
        # The rules can be kept only to within rounding, if at all, and a bound from the cuts does not cover that.
        certificate.withhold_bound()
    return _solve_as_stated(job, layout, certificate, tolerance, first)


def _solve_with_cuts(
    job: Job, layout: Layout, tails: Tails, certificate: Certificate, tolerance: float, first: Floats | None
) -> None:
    overfilling = None
    for number, solution in enumerate(IpoptRoute(job, Layout.find_tails).attempts(layout.with_cuts(tails), first)):
        certificate.offer(solution)
        _prove(solution, certificate, tolerance, job, thorough=number == 0)
        if (extras := extras_of(solution)) is None:
            continue
        if certificate.source is solution and solution.converged:
            certificate.obstacle = obstacle(extras)
        net_stock = extras.layout.accounts(extras.values).net_stock
        if (solution.converged or overfilling is None) and not tails.kept_by(net_stock):
            overfilling = net_stock
        if certificate.closes(tolerance) or job.watch.expired:
            return
    if overfilling is not None:
        route = IpoptRoute(job, partial(_shared_out, overfilling))
        within = next(route.attempts(layout.with_cuts(tails.shared_out(overfilling))))
        certificate.offer(replace(within, multipliers=None, converged=False, reason=SHARED_TAIL))


def _shared_out(net_stock: Floats, layout: Layout) -> Tails | None:
    return None if (tails := layout.find_tails()) is None else tails.shared_out(net_stock)


def _solve_as_stated(
    job: Job, layout: Layout, certificate: Certificate, tolerance: float, first: Floats | None
) -> Conflict | None:
    conflict, watch, converged = None, job.watch, False
    # A response that is not convex would leave only a bound so loose as to mislead.
    provable = layout.extended or not (job.case.linear or layout.convexity.unshown.any())
    for number, solution in enumerate(IpoptRoute(job).attempts(layout, first)):
        before = certificate.profit
        certificate.offer(solution)
        if (extras := extras_of(solution)) and extras.layout.exact_backlog.any():
            certificate.multistart = True
        if provable:
            with watch.defer_interrupt():
                # A curve's envelope is drawn closely only near the plan, so a better plan needs its own.
                better = job.case.campaigns.hill.any() and certificate.profit - before > tolerance * abs(before)
                _prove(solution, certificate, tolerance, job, thorough=not converged or bool(better))
        converged |= solution.converged
        if certificate.closes(tolerance) or watch.expired or solution.ending == "rewarded":
            break
        if number == 0 and certificate.accounts is None:
            with watch.uncounted():
                conflict = find_conflict(job, layout)
            if conflict is not None and conflict.proven:
                break
    if certificate.closes(tolerance) or watch.expired:
        return conflict
    if certificate.source is None:
        if conflict is not None and not conflict.proven and (layout.convexity.unshown & layout.added).any():
            # A plan may lie where no start led, so this is not `infeasible`.
            limits = some(list(dict.fromkeys(member.limit for member in conflict.members)))
            reason = f"it could not keep {limits}. There may be one, since {not_convex(layout)}: try other start values"
            certificate.offer(Solution(None, None, reason=reason))
            return None
        if layout.extended and (extras := extras_of(solution)) and (said := obstacle(extras)):
            certificate.offer(Solution(None, None, reason=said if solution.converged else f"{solution.reason}; {said}"))
        return conflict

    if extras := extras_of(certificate.source):
        certificate.obstacle = obstacle(extras)
    if layout.intact and layout.same_objective and job.case.linear and (layout.added & ~layout.priced).any():
        # The case without the user's constraints is a relaxation, and often gives the tighter bound.
        plain = IpoptRoute(replace(job, extend=None, model=None, extended=None, layout=None))
        certificate.offer(replace(next(plain.attempts(plain.prepare())), plan=None, reason=solution.reason))
    return conflict


def _prove(solution: Solution, certificate: Certificate, tolerance: float, job: Job, thorough: bool) -> None:
    """Where the closed-form dual, which knows only the built-in model and linear limits on it, leaves the gap open."""
    closed = partial(certificate.closes_in_total, tolerance)
    if (extras := extras_of(solution)) is None or closed():
        return
    certificate.offer_bound(quick_bound(extras), "recomputed")
    if thorough and solution.converged and not (closed() or job.watch.expired or obstacle(extras, with_curves=False)):
        for bound in thorough_bounds(extras, job.watch):
            certificate.offer_bound(bound, "recomputed")
            if closed():
                return
