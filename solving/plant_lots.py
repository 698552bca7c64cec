"""The lots method on a whole plant."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from goodstock.decomposition.plant.changes import mend
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.method import Search
from goodstock.decomposition.plant.prices import held_prices
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.search import plant_conflict
from goodstock.solving.job import Job
from goodstock.solving.shadow_prices.held import PricedSolution
from goodstock.solving.shadow_prices.shadow import ShadowPrices
from goodstock.solving.watch import Watch

#: For the last check and the shadow prices, the search leaves so many seconds for each route and period, but no more
#: than this share of the time.
_CLOSING_SECONDS, _CLOSING_SHARE = 1e-3, 0.15


@contextmanager
def plant_search(case: Case, tolerance: float, watch: Watch) -> Iterator[Search]:
    """For a good plan by counted work, call its `start`. Then read `best.accounts` and `capacity_prices`."""
    search = Search(case, tolerance, watch)
    with ExitStack() as stack, np.errstate(all="ignore"):
        if search.anneals:
            from goodstock.solving.compiling import compiling  # Loads Numba.

            stack.enter_context(compiling(watch, "the kernels of the lots method"))
        yield search


def solve_plant(job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
    watch, began = job.watch, job.watch.seconds
    closing = min(_CLOSING_SECONDS * job.case.routes.unit_cost.size, _CLOSING_SHARE * max(watch.seconds_left, 0))
    with watch.defer_interrupt(), plant_search(job.case, tolerance, watch) as search:
        best = search.best
        with watch.leaving(closing):
            if job.start is not None:
                job.start.check(job.case, None, watch)
                best.preferred = certificate.preferred
                search.offer(job.start.plan)
            search.start()
            if best.accounts is None and not watch.expired and (conflict := plant_conflict(job)):
                return conflict
            search.improve()
            ending, why = watch.ending, watch.why_stopped
        with watch.unlimited():
            search.return_to_preferred()
            if not (best.closed or watch.interrupted):
                watch.say("Trying single changes of the first set-ups")
                mend(best)
            prices = _shadow_prices(best) if job.priced and not watch.interrupted else None
    solution = PricedSolution(
        best.accounts and best.accounts.plan, None, best.steps, best.closed, history=best.history(), tidy=True,
        reason=why or "every choice of set-ups has been tried, but not each could be solved to the tolerance",
        solver_seconds=watch.seconds - began, ending=ending, prices=prices,
    )  # fmt: skip
    certificate.offer(solution)
    certificate.offer_bound(best.bound, "solver")
    certificate.finished = best.accounts is not None or not best.hopeless
    return None


def _shadow_prices(best: Incumbent) -> ShadowPrices | None:
    if (found := held_prices(best)) is None:
        return None
    return ShadowPrices(found.gains.pop(("capacity", 1)), found.gains, found.settled)


def plant_head_start(job: Job, tolerance: float, seconds: float) -> tuple[Accounts | None, float]:
    """A plan and a bound for the plant without its extension, in about so many seconds."""
    watch = job.watch
    left = max(watch.seconds_left - seconds, 0) if np.isfinite(seconds) else 0.0
    with watch.uncounted(), watch.leaving(left), plant_search(job.case, tolerance, watch) as search:
        search.start()
        search.bound()
    return search.best.accounts, search.best.bound
