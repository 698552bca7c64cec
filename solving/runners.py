"""Running one method: each offers what it finds to a certificate, and explains a case that has no plan."""

from collections.abc import Callable
from dataclasses import replace

from goodstock.decomposition.solution import Solution
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.search import find_conflict
from goodstock.solving.job import Job


def by_decomposition(solve: Callable[[Job, float], Solution]) -> Callable[[Job, Certificate, float], Conflict | None]:
    def run(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
        began = job.watch.seconds
        with job.watch.patient():
            solution = solve(job, tolerance)
        solution.solver_seconds = job.watch.seconds - began
        certificate.offer(solution)
        if certificate.accounts is not None or job.watch.steps_left == 0:
            return None
        with job.watch.uncounted():
            return find_conflict(job)

    return run


def by_ipopt(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
    from goodstock.solving.bridge.route import IpoptRoute  # Loads Pyomo and CasADi.

    route = IpoptRoute(job)
    layout = route.prepare()
    conflict = None
    for number, solution in enumerate(route.attempts(layout)):
        certificate.offer(solution)
        if certificate.closes(tolerance) or job.watch.expired:
            break
        if number == 0 and certificate.accounts is None:
            with job.watch.uncounted():
                conflict = find_conflict(job, layout)
            if conflict is not None and conflict.proven:
                break
    loose = layout.intact and layout.same_objective and job.case.linear and (layout.added & ~layout.priced).any()
    if loose and certificate.accounts is not None and not (certificate.closes(tolerance) or job.watch.expired):
        # The case without the user's constraints is a relaxation, and often gives the tighter bound.
        plain = IpoptRoute(replace(job, extend=None, model=None))
        certificate.offer(replace(next(plain.attempts(plain.prepare())), plan=None, reason=solution.reason))
    return conflict
