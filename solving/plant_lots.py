"""The lots method on a whole plant."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from goodstock.decomposition.plant.method import Search
from goodstock.models.case import Case
from goodstock.solving.certify import Certificate
from goodstock.solving.job import Job
from goodstock.solving.watch import Watch


@contextmanager
def plant_search(case: Case, tolerance: float, watch: Watch) -> Iterator[Search]:
    """For a good plan by counted work, call its `start`. Then read `best.accounts` and `capacity_prices`."""
    search = Search(case, tolerance, watch)
    if search.anneals:
        from goodstock.solving.compiling import compiling  # Loads Numba.
    with (
        compiling(watch, "the kernels of the lots method") if search.anneals else nullcontext(),
        np.errstate(all="ignore"),
    ):
        yield search


def solve_plant(job: Job, certificate: Certificate, tolerance: float) -> None:
    watch, began = job.watch, job.watch.seconds
    with watch.defer_interrupt(), plant_search(job.case, tolerance, watch) as search:
        best = search.best
        if job.start is not None:
            job.start.check(job.case, None, watch)
            best.preferred = certificate.preferred
            search.offer(job.start.plan)
        search.start()
        search.improve()
        found = best.solution("every choice of set-ups has been tried, but not each could be solved to the tolerance")
    certificate.offer(replace(found, solver_seconds=watch.seconds - began))
    if np.isfinite(best.bound):
        certificate.offer_bound(best.bound, "solver")
    certificate.finished = best.closed
