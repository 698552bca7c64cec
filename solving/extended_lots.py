"""The lots method on a linear extension. Its plan is judged, and priced, in the Pyomo model as the user left it."""

from dataclasses import replace

import numpy as np

from goodstock.decomposition.linear_extension import LinearExtension
from goodstock.decomposition.lots.incumbent import Incumbent
from goodstock.decomposition.lots.ruled import Extended, Solved, suits_interior
from goodstock.decomposition.lots.rules import ruled_setups
from goodstock.decomposition.solution import Solution
from goodstock.models.accounts import Accounts
from goodstock.models.components.lot_limits import allowed_lots, far_lots
from goodstock.models.components.setups import SPARE
from goodstock.models.program.backlog import BacklogForm
from goodstock.models.types import Mask
from goodstock.solving.bridge.found import Extras, ModelSolution, extras_of
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.lot_room import LOT_AT_LIMIT, stated_lots
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.certify import Certificate
from goodstock.solving.job import Job
from goodstock.solving.proof.prove import quick_bound

#: For Ipopt to price the last plan, the search leaves so many seconds for each product-period, but no more than this
#: share of the time.
_PRICING_SECONDS, _PRICING_SHARE = 2e-3, 0.2


def _with_stated_lots(extension: LinearExtension, layout: Layout) -> LinearExtension:
    """Where nothing limits a lot, the search would stop at `far_lots`. It must allow all that the model does."""
    case = extension.case
    stated = stated_lots(layout).reshape(case.shape)
    wider = np.isinf(allowed_lots(case)) & (stated > SPARE * far_lots(case)[:, None])
    if not wider.any():
        return extension
    return replace(extension, case=case._derive(max_production=np.where(wider, SPARE * stated, case.max_production)))


class ExtendedLots:
    def __init__(self, job: Job, extension: LinearExtension) -> None:
        self._job, self._extension, self._ipopt_seconds = job, extension, 0.0
        self.stated = IpoptRoute(job).prepare(BacklogForm.choose(job.case))
        self._layout = self.stated.with_cuts(self.stated.find_tails())
        extension = _with_stated_lots(extension, self.stated)
        self.extended = Extended(extension, None if suits_interior(extension) else self._held)
        #: The solution behind each plan of Ipopt's.
        self._found: dict[Accounts, Solution] = {}

    @property
    def pricing_seconds(self) -> float:
        if self.extended.solve is not None or not self._job.priced:
            return 0.0
        return min(_PRICING_SECONDS * self._job.case.unit_cost.size, _PRICING_SHARE * self._job.watch.seconds_left)

    def _holding(self, setups: Mask) -> Layout:
        program, columns = self._layout.program, self._layout.setup_columns
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[columns] = upper[columns] = setups.ravel()
        return self._layout.holding(replace(program, lower=lower, upper=upper))

    def _by_ipopt(self, setups: Mask) -> Solution:
        # Even at the time limit or Ctrl-C, the choice in hand is worth a moment more.
        watch = replace(self._job.watch.at_least(1 + 2 * self._ipopt_seconds, grace=0.8), progress=None)
        with self._job.watch.uncounted():
            found = IpoptRoute(replace(self._job, watch=watch)).run_once(self._holding(setups))
        self._ipopt_seconds = found.solver_seconds
        # The closed-form dual would take the held set-ups for limits, and bound this choice alone.
        return replace(found, multipliers=None, iterations=0, solver_seconds=0.0, history=[])

    def _held(self, setups: Mask) -> Solved:
        found, judge = self._by_ipopt(setups), Certificate(self._job.case)
        judge.offer(found)
        if judge.accounts is not None:
            self._found[judge.accounts] = found
        extras = extras_of(found) if found.converged else None
        return Solved(judge.accounts, judge.profit, np.inf if extras is None else quick_bound(extras))

    def certify(self, best: Incumbent, summary: Solution, certificate: Certificate) -> None:
        """Offer the search's plan and bound, and its `summary` for the history."""
        if (accounts := best.accounts) is not None:
            self._offer(accounts, best.profit, certificate)
        if (start := self._job.start) is not None:
            start.certify(certificate, self._job.watch, self.stated, quietly=True)
        if accounts is not None and (accounts.plan.production.ravel() > 1.0005 * stated_lots(self._layout)).any():
            history = [step._replace(upper_bound=None) for step in summary.history]
            certificate.offer(replace(summary, plan=None, history=history, reason=LOT_AT_LIMIT))
            certificate.finished = True
            return
        certificate.offer(replace(summary, plan=None))
        certificate.offer_bound(best.bound, "solver")
        certificate.finished = certificate.closes_in_total(best.tolerance) or (
            certificate.accounts is not None and summary.ending == "time_limit"
        )

    def _offer(self, accounts: Accounts, profit: float, certificate: Certificate) -> None:
        if accounts in self._found:
            certificate.offer(self._found[accounts])
            return
        free = ~(self._job.case.setup_products[:, None] | ruled_setups(self._extension))
        if self._job.priced and not self._job.watch.interrupted:
            certificate.offer(self._by_ipopt(accounts.plan.setups | free))
        if certificate.profit < profit - 1e-7 * max(abs(profit), certificate.case.scales.money):
            held = self._holding(accounts.plan.setups)
            values, rows = held.point(accounts, held.start(0)), len(held.program.low)
            unpriced = Extras(held, values, np.full(rows, np.nan), np.full(len(values), np.nan))
            certificate.offer(ModelSolution(accounts.plan, None, tidy=True, extras=unpriced))
