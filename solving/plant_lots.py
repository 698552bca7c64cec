"""The lots method on a whole plant, and on any case with campaigns."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.method import Search
from goodstock.decomposition.plant.prices import held_prices
from goodstock.decomposition.plant.rules import NO_RULES, VARIABLES, Rules
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.errors import some
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.search import plant_conflict
from goodstock.solving.job import Job
from goodstock.solving.shadow_prices.held import PricedSolution
from goodstock.solving.shadow_prices.shadow import ShadowPrices
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from goodstock.solving.bridge.layout import Layout

#: For the last check and the shadow prices, the search leaves so many seconds for each route and period, but no more
#: than this share of the time.
_CLOSING_SECONDS, _CLOSING_SHARE = 1.6e-3, 0.15
#: A head start for mip takes at most this share of the time, and so many turns.
_HEAD_START_SHARE, _HEAD_START_TURNS = 0.6, 3
#: A gap above this calls for a word on the bound.
_WIDE = 0.1
_NO_LIMIT = (
    "a lot is far more than all demand, and a larger one may earn more, so there is no bound. Check salvage_value, or "
    "give a max_production"
)
_NO_LIMIT_ON_SPEND = (
    "a limit calls for far more advertising than is usual, so there is no bound. Check the limits on stock and the "
    "lifts, or use the method mip"
)


@contextmanager
def plant_search(case: Case, tolerance: float, watch: Watch, rules: Rules = NO_RULES) -> Iterator[Search]:
    """For a good plan by counted work, call its `start`. Then read `best.accounts` and `capacity_prices`."""
    search = Search(case, tolerance, watch, rules)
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
                search.mend()
            prices = _shadow_prices(best) if job.priced and not watch.interrupted else None
    solution = PricedSolution(
        best.accounts.plan if best.accounts else None, None, best.steps, best.closed, history=best.history(), tidy=True,
        reason=why or "every choice of set-ups has been tried, but not each could be solved to the tolerance",
        solver_seconds=watch.seconds - began, ending=ending, prices=prices,
    )  # fmt: skip
    if unproven := _unproven(best):
        history = [step._replace(upper_bound=None) for step in solution.history]
        certificate.offer(replace(solution, converged=False, reason=unproven, history=history))
    else:
        certificate.offer(solution)
        certificate.offer_bound(best.bound, "solver")
    certificate.obstacle = _obstacle(search)
    certificate.finished = best.accounts is not None or not best.hopeless
    return None


def _unproven(best: Incumbent) -> str:
    """Why the search's bound may be false, if its plan has come to what only stands in for a limit."""
    if best.accounts is None:
        return ""
    if best.program.stops_short(best.accounts.plan.runs):
        return _NO_LIMIT
    return _NO_LIMIT_ON_SPEND if best.program.advertising.passes_stand_in(best.accounts.plan) else ""


def _obstacle(search: Search) -> str:
    """Why no search could bring the bound down to the plan."""
    best, table = search.best, search.best.case.campaigns
    if search.by_product and (table.hill.any() or table.lowered.any()) and not best.closes_in_total(_WIDE):
        return (
            "with a Hill curve or a negative lift the bound misses much of what set-ups cost, and may be far too high"
        )
    if not best.is_local:
        return ""
    if table.s_shaped.any():
        return f"the bound takes each S-shaped curve at its concave envelope ({some(table.name[table.s_shaped])})"
    return f"the bound lets a Hill curve lift less where more demand does not pay ({some(table.name[table.hill])})"


def _shadow_prices(best: Incumbent) -> ShadowPrices | None:
    if (found := held_prices(best)) is None:
        return None
    return ShadowPrices(found.gains.pop(("capacity", 1)), found.gains, found.settled, {}, found.demand, found.campaigns)


def plant_head_start(job: Job, layout: "Layout", tolerance: float) -> tuple[Accounts | None, float]:
    """For mip: a plan that keeps what the search can read of an extension, and a bound for the plant without that."""
    watch = job.watch
    left = (1 - _HEAD_START_SHARE) * max(watch.seconds_left, 0) if np.isfinite(watch.seconds_left) else 0.0
    with watch.uncounted(), plant_search(job.case, tolerance, watch, _rules_of(layout)) as search:
        with watch.leaving(left):
            search.start()
            search.improve(_HEAD_START_TURNS)
        with watch.unlimited():  # Each move that is made here takes mip far longer.
            search.mend()
    return search.best.accounts, inf if _unproven(search.best) else search.best.bound


def _rules_of(layout: "Layout") -> Rules:
    """The user's linear constraints and bounds on the variables that the search knows. It leaves the rest to mip."""
    program, periods = layout.program, layout.case.shape[1]
    rows = np.flatnonzero(layout.added & ~program.nonlinear)
    matrix = sparse.vstack([program.linear[rows], sparse.eye_array(layout.own, len(program.lower))], format="csr")
    low = np.append((program.low - program.constants)[rows], np.where(layout.raised, program.lower[: layout.own], -inf))
    high = np.append(
        (program.high - program.constants)[rows], np.where(layout.lowered, program.upper[: layout.own], inf)
    )
    known, names = np.zeros(len(program.lower), bool), [name for name in VARIABLES if name in layout.blueprint.declared]
    for name in names:
        layout.grid(known, name)[:] = layout.case.setup_routes[:, None] if name.startswith("setup") else True
    usable = abs(matrix) @ ~known == 0
    above, below = usable & np.isfinite(high), usable & np.isfinite(low)
    matrix, terms = sparse.vstack([matrix[above], -matrix[below]], format="csr"), {}
    for name in names:
        if (part := matrix[:, layout.columns[name]].tocoo()).nnz:
            owners = layout.blueprint.declared[name].rows
            has = owners.repeat(periods) if isinstance(owners, np.ndarray) else np.ones(part.shape[1], bool)
            cells, shape = np.flatnonzero(has), (part.shape[0], len(has))
            terms[name] = sparse.coo_array((part.data, (part.row, cells[part.col])), shape)
    return Rules(terms, np.append(high[above], -low[below]))


def plant_mended(job: Job, certificate: Certificate, tolerance: float) -> Accounts | None:
    """The certificate's plan with every single move made that gains."""
    assert certificate.accounts is not None
    with plant_search(job.case, tolerance, job.watch) as search:
        search.best.preferred = certificate.preferred
        search.offer(certificate.accounts.plan)
        search.mend()
    return search.best.accounts
