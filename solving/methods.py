"""Choosing a method for a case, running it, and certifying what it finds."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from goodstock.decomposition.subgradient import solve_subgradient
from goodstock.models.case import Case
from goodstock.models.case.names import suggestion
from goodstock.models.errors import InputError, check_range, some
from goodstock.models.response import LINEAR
from goodstock.models.types import Progress
from goodstock.solving.certify import Certificate
from goodstock.solving.conclude import conclude
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.shortage import find_shortage, suspects
from goodstock.solving.job import Job
from goodstock.solving.result import Result
from goodstock.solving.watch import Watch

#: Each method, with its default tolerance on the gap.
METHODS = {"ipopt": 1e-6, "subgradient": 1e-5, "interior": 1e-8}
#: Beyond this many product-periods, a conflict that mere sums show is reported without building the model.
_MOST_EXPLAINED = 3_000
_WORTH_COMPILING, _MOST_SHARED_ROWS = 1_000, 12_000


def not_covered(job: Job, method: str) -> str | None:
    """The feature of a job that a method cannot take."""
    if method == "ipopt":
        return None
    if job.changed:
        return "an extension of the Pyomo model"
    if job.executable is not None:
        return "an Ipopt executable"
    for response, rows in job.case.responses:
        if response is not LINEAR:
            return f"the {response.name} response ({some([job.case.products[i] for i in rows])})"
    if method == "interior":
        for cells, family in job.case.noise.groups:
            if family.discrete and family.spread.any():
                names = [job.case.products[i] for i in np.unique(cells // job.case.shape[1])]
                return f"{family.name} demand ({some(names)})"
        if job.case.capacity.size > _MOST_SHARED_ROWS:
            return f"more than {_MOST_SHARED_ROWS:,} resource-periods"
    return None


def check_method(method: str, known: Collection[str]) -> None:
    if method not in known:
        raise InputError(f"method {method!r} is not known.{suggestion(method, known)} Choose from {', '.join(known)}.")


def read_methods(methods: Sequence[str] | None) -> Sequence[str] | None:
    """Checked names, from a list or from text with commas."""
    methods = methods.split(",") if isinstance(methods, str) else methods
    for method in methods or ():
        check_method(method, METHODS)
    return methods


def run_through(case: Case, method: str = "auto", progress: Progress | None = None) -> Result:
    """One solve among several. Ctrl-C ends them all, since a solve cut short would pass for a finished one."""
    job = Job(case, Watch(progress=progress))
    result = run(job, method)
    if job.watch.interrupted:
        raise KeyboardInterrupt
    return result


def run(job: Job, method: str = "auto", tolerance: float | None = None) -> Result:
    check_method(method, ["auto", *METHODS])
    if tolerance is not None:
        check_range("tolerance", tolerance, 0, above=True)
    if job.watch.time_limit is not None:
        check_range("time_limit", job.watch.time_limit, 0)
    if method != "auto":
        if feature := not_covered(job, method):
            raise InputError(f"The {method} method does not cover {feature}. Use the method ipopt, or auto.")
        return _run(job, method, tolerance)
    if not _interior_is_quicker(job):
        return _run(job, "ipopt", tolerance)
    first = _run(job, "interior", tolerance)
    if first.status in ("optimal", "infeasible") or job.watch.expired:
        return first
    notice = "The interior method did not close the gap, so Ipopt took over."
    job.watch.say(notice)
    second = _run(job, "ipopt", tolerance)
    if (
        first.profit is not None
        and second.status != "optimal"
        and (second.profit is None or second.profit < first.profit)
    ):
        return replace(first, warnings=(*first.warnings, "Ipopt was tried too, and did no better."))
    return replace(second, warnings=(*second.warnings, notice))


def _interior_is_quicker(job: Job) -> bool:
    """Small cases take either method about as long as it takes to load, and Ipopt never has to compile."""
    if not_covered(job, "interior"):
        return False
    # Rough seconds: the interior method's dense system on the shared rows, against all of Ipopt.
    cells, dense = job.case.unit_cost.size, 5e-10 * job.case.capacity.size**3
    return cells >= _WORTH_COMPILING and dense < 0.6 + 4e-4 * cells


def _run(job: Job, method: str, tolerance: float | None) -> Result:
    certificate, tolerance = Certificate(job.case), tolerance or METHODS[method]
    conflict = None if job.changed else find_shortage(job.case)
    if conflict is not None:
        if job.case.unit_cost.size <= _MOST_EXPLAINED:
            conflict = _explain(job) or conflict
    elif method == "ipopt":
        conflict = _by_ipopt(job, certificate, tolerance)
    else:
        decompose = solve_subgradient
        if method == "interior":
            from goodstock.decomposition.interior.method import solve_interior as decompose
        began = job.watch.seconds
        with job.watch.patient():
            solution = decompose(job.case, tolerance, job.watch)
        solution.solver_seconds = job.watch.seconds - began
        certificate.offer(solution)
        if certificate.accounts is None:
            conflict = _explain(job)
    return conclude(certificate, method, tolerance, job.watch, conflict)


def _route(job: Job) -> Any:
    # Pyomo and CasADi take a second to load, which the other methods need not wait for.
    from goodstock.solving.bridge.executable import find_executable
    from goodstock.solving.bridge.route import IpoptRoute

    executable = None if job.executable is None else find_executable(job.executable)
    return IpoptRoute(replace(job, executable=executable))


def _explain(job: Job, layout: Any = None) -> Conflict | None:
    from goodstock.solving.conflicts.explain import explain

    if job.case.unit_cost.size > _MOST_EXPLAINED and not job.changed:
        if conflict := find_shortage(job.case, thorough=True):
            return conflict
        if (few := suspects(job.case)) and (conflict := explain(_route(Job(few, job.watch)).prepare(), job.watch)):
            return replace(conflict, members=tuple(replace(member, enough=False) for member in conflict.members))
        if not job.watch.expired:
            job.watch.say("No plan was found. Looking for limits that conflict, which may take minutes.", True)
    return None if job.watch.expired else explain(layout or _route(job).prepare(), job.watch)


def _by_ipopt(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
    route = _route(job)
    layout = route.prepare()
    conflict = None
    for number, solution in enumerate(route.attempts(layout)):
        certificate.offer(solution)
        if certificate.closes(tolerance) or job.watch.expired:
            break
        if number == 0 and certificate.accounts is None:
            conflict = _explain(job, layout)
            if conflict is not None and conflict.proven:
                break
    loose = layout.intact and layout.same_objective and job.case.linear and (layout.added & ~layout.priced).any()
    if loose and certificate.accounts is not None and not (certificate.closes(tolerance) or job.watch.expired):
        # The case without the user's constraints is a relaxation, and often gives the tighter bound.
        plain = _route(replace(job, extend=None, model=None))
        certificate.offer(replace(next(plain.attempts(plain.prepare())), plan=None, reason=solution.reason))
    return conflict
