"""Outer approximation: HiGHS chooses the whole numbers and gives the bound, and Ipopt finds the best plan for them.

Each such plan adds tangents to HiGHS's program, which then values that choice exactly and must find a better one.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np

from goodstock.decomposition.lots.first_plan import just_in_time, rota
from goodstock.decomposition.lots.moves import least_gain, mend, open_setups
from goodstock.decomposition.solution import Ending, Solution, Step, closes, relative_gap
from goodstock.models import labels
from goodstock.models.accounts import Accounts
from goodstock.models.errors import InputError, some
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.convexity import Convexity
from goodstock.solving.bridge.found import Extras, ModelSolution, extras_of
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.lot_room import LOT_AT_LIMIT, stated_lots
from goodstock.solving.bridge.route import REWARDED, IpoptRoute
from goodstock.solving.bridge.snapping import snapped
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.search import find_conflict
from goodstock.solving.conflicts.whole import explain_setups
from goodstock.solving.job import Job
from goodstock.solving.mip.conflict import integer_conflict
from goodstock.solving.mip.master import LARGEST_INTEGER, Master
from goodstock.solving.mip.plant_trials import PlantTrials
from goodstock.solving.mip.setup_conflict import setup_conflict
from goodstock.solving.mip.tighten import tightened
from goodstock.solving.mip.trials import TangentTrials
from goodstock.solving.notices import Notice
from goodstock.solving.proof.envelope import Envelope
from goodstock.solving.proof.prove import names, not_convex, obstacle, quick_bound, too_slight
from goodstock.solving.proof.tangents import Relaxed, Tangents
from goodstock.solving.watch import Watch

#: Early rounds are cut short, since their tangents are rough: the first after this many seconds, each later one
#: after `_PATIENCE` times as long as the last that was.
_FIRST_ROUND, _PATIENCE = 1.5, 3.0
#: Of a round's solutions, the best few go to Ipopt.
_TRIED = 3
#: A product with less than this share of the largest one's turnover is lost in the solvers' tolerances.
_NEGLIGIBLE = 1e-8


class Search:
    def __init__(
        self,
        job: Job,
        layout: Layout,
        certificate: Certificate,
        tolerance: float,
        stated: Layout | None = None,
        mended: Callable[[], Accounts | None] | None = None,
    ) -> None:
        """`stated` is the layout without its cuts, if it has any.

        `mended` is a quicker way to the best plan with every single move made that gains.
        """
        if said := not_convex(layout):
            raise InputError(
                f"The mip method needs a model that is convex but for its integer variables, and {said}. "
                "State that part with Piecewise or with binary variables, or leave the integer variables out."
            )
        self.job, self.layout, self.certificate, self.tolerance = job, layout, certificate, tolerance
        self._stated, self._quickly_mended = stated or layout, mended
        self._tried: set[bytes] = set()
        #: Those of them on which Ipopt failed. HiGHS's own solutions then come ever nearer, as tangents are added.
        self._unsolved: set[bytes] = set()
        self._history: list[Step] = []
        self._ipopt_seconds = 0.0
        self._obstacle = ""
        self._ending: Ending = ""
        #: What is added to each of HiGHS's bounds, in money.
        self._hidden = 0.0
        #: The best plan's variables, for HiGHS to start from.
        self._best: Floats | None = None
        #: That of the last choice of whole numbers, if Ipopt reached it.
        self._last_optimum: Extras | None = None
        #: The set-ups of the last plan that no single move was found to improve. One from lots is such a plan.
        self._mended = b"" if certificate.accounts is None else certificate.accounts.plan.setups.tobytes()

    def run(self, known: Floats | None = None) -> Conflict | None:
        """`known` is a point whose whole numbers are worth trying first."""
        watch, layout, began = self.job.watch, self.layout, self.job.watch.seconds
        watch.say("Solving without the whole numbers")
        relaxed = self._by_ipopt(layout, watch.within(np.inf))
        if relaxed.ending in ("unbounded", "rewarded"):
            self.certificate.offer(relaxed)
            return None
        extras = extras_of(relaxed)
        if extras is not None:
            self.certificate.offer_bound(quick_bound(extras), "recomputed")
        if not relaxed.converged and not watch.expired and (conflict := find_conflict(self.job, layout)):
            return conflict
        near = layout.start(0) if extras is None else extras.values
        master = self._master(*tightened(layout), near)
        if layout.extended:
            self._check_scaling(master, extras)
        if (start := self.job.start) is not None:
            self._try(start.in_model(self._stated, watch)[0], master)
            start.certify(self.certificate, watch, self._stated, quietly=True)
            self._note_best()
        if known is not None:
            self._try_setups_of(known, master)
        by_product = layout.case.has_setups and not layout.case.is_plant
        if by_product and master.curved and self._best is None and not watch.interrupted:
            guess = near.copy()
            layout.grid(guess, "setup")[:] = rota(layout.case, layout.grid(near, "production"))
            self._try_setups_of(guess, master)
        if by_product and self.certificate.accounts is None and not watch.interrupted:
            layout.grid(guess := near.copy(), "setup")[:] = just_in_time(layout.case).setups
            self._try_setups_of(guess, master)
        # HiGHS seldom improves on such a plan, so the check at the end then has nothing to do.
        if master.curved and not layout.case.campaigns.s_shaped.any():
            self._mend(master, near)
        reason = self._close_in(master)
        if self._return_to_preferred(master):
            reason = self._close_in(master)
        if reason and self.certificate.accounts is None and not watch.expired:
            # HiGHS gave up, but rounding the relaxation may still give a plan.
            self._try(near, master)
        self._try_other_starts()
        # A loose envelope rules out no move, and to solve them all might take hours.
        with nullcontext() if self._obstacle and layout.case.campaigns.hill.any() else watch.unlimited():
            self._mend(master, near)
        turnover = layout.case.scales.quantity * layout.case.scales.unit_value
        if (negligible := turnover < _NEGLIGIBLE * turnover.max()).any():
            small = tuple(layout.case.products[i] for i in np.flatnonzero(negligible))
            text = (
                f"The plan may be poor for {some(list(map(labels.text, small)))}, whose turnover is too small beside "
                "the rest for the mip method to see. Plan such products in a case of their own."
            )
            watch.warn(Notice("products_too_small", text, small))
        if self._reaches_big_m(~negligible):
            self.certificate.withhold_bound()
            self._history = [step._replace(upper_bound=None) for step in self._history]
            reason = LOT_AT_LIMIT
        seconds = watch.seconds - began
        summary = Solution(None, None, len(self._history), False, reason or "", self._history, seconds)
        self.certificate.offer(replace(summary, ending=self._ending))
        if reason is not None:
            return None
        if layout.case.has_setups and layout.case.is_plant:
            if conflict := explain_setups(self._stated, watch):
                return conflict
        elif layout.case.has_setups and self.job.model is None:
            return setup_conflict(self.job, layout)
        return integer_conflict(layout, self._master(layout.convexity, layout.scale, near), watch)

    def _try_other_starts(self) -> None:
        """With the best whole numbers held, a Hill curve may still have several optima."""
        best, job = self.certificate, self.job
        best.multistart |= bool(job.case.campaigns.hill.any())
        if best.multistart and best.source and (extras := extras_of(best.source)):
            attempts = IpoptRoute(job).attempts(extras.layout)
            while not (job.watch.expired or best.closes_in_total(self.tolerance)) and (found := next(attempts, None)):
                best.offer(replace(found, multipliers=None, iterations=0, solver_seconds=0.0, history=[]))
            self._note_best()

    def _master(self, shape: Convexity, scale: Floats, near: Floats) -> Master:
        return Master(shape, scale, self.layout.objective_size(near), near, Envelope.of(self.layout))

    def _mend(self, master: Master, near: Floats) -> None:
        """Until no single move of a set-up gains more than the tolerance, or the watch expires."""
        layout, best, watch = self.layout, self.certificate, self.job.watch
        if not layout.case.has_setups or best.accounts is None or best.accounts.plan.setups.tobytes() == self._mended:
            return
        if best.closes_in_total(self.tolerance) or watch.expired:
            return

        def best_point() -> Floats:
            assert best.accounts is not None
            return self._opened(layout.point(best.accounts, near if self._best is None else self._best))

        def optimum(point: Floats) -> Extras | None:
            return self._last_optimum if self._try(point, master) else None

        watch.say("Trying single changes of the first set-ups")
        if self._quickly_mended is not None and (mended := self._quickly_mended()) is not None:
            cut_short = watch.expired
            self._try(layout.point(mended, best_point()), master)
            if cut_short:
                return
            # Otherwise Ipopt's plan differs from the one that was checked, and is checked below.
            as_good = best.profit >= mended.profit - 1e-3 * least_gain(best, self.tolerance)
            if as_good and np.array_equal(best.accounts.plan.setups, mended.plan.setups):
                self._mended = mended.plan.setups.tobytes()
                return
        tangents = Tangents(layout.convexity, layout.scale, master.money, near, Envelope.of(layout))
        tangents.cut_around(near, 0.1, 0.3, 0.6, 1, 2)
        kind = PlantTrials if layout.case.is_plant else TangentTrials
        trials = kind(layout, tangents, best, self.tolerance, watch, best_point, optimum)
        free = trials.free & (open_setups(layout.case) | layout.extended)
        if mend(best, trials, free, self.tolerance, lambda: watch.expired):
            self._mended = best.accounts.plan.setups.tobytes()

    def _check_scaling(self, master: Master, relaxed: Extras | None) -> None:
        """Measure what tolerances hide in the continuous relaxation, where a bound can be recomputed.

        A variable whose range is far beyond the size assumed for it shows up here, as a bound well above the optimum.
        """
        if relaxed is not None:
            if said := too_slight(relaxed):
                self._hidden, self._obstacle = np.inf, said
                return
            reached = float(self.layout.program.values(relaxed.values)[0])
            if closes(quick_bound(relaxed), reached, 0.1 * self.tolerance, master.money):
                return
        with np.errstate(all="ignore"):
            found = master.solve_linear(self.job.watch)
        if found.points:
            self._hidden = max(found.bound - master.offset - float(master.linear.objective @ found.points[-1]), 0)

    def _reaches_big_m(self, products: Mask) -> bool:
        """Where nothing else limits a lot, `setup_needed` holds only a large number, on which no bound may rest."""
        accounts = self.certificate.accounts
        if accounts is None or not self.layout.case.has_setups:
            return False
        made, routes = accounts.plan.runs, products[self.layout.case.routes.product]
        return bool((made > 1.0005 * stated_lots(self.layout).reshape(made.shape))[routes].any())

    def _close_in(self, master: Master) -> str | None:
        """Why it stopped, if the gap is still open; None if there is no plan."""
        watch, certificate = self.job.watch, self.certificate
        patience = _FIRST_ROUND if master.curved else np.inf
        while not (watch.expired or certificate.closes_in_total(self.tolerance)):
            began = watch.seconds
            found = self._choose(master, patience)
            cut_short = watch.seconds - began >= patience
            patience *= _PATIENCE if cut_short else 1
            if found.bound == -np.inf:
                return None if certificate.accounts is None else "HiGHS lost the plan in its rounding"
            certificate.offer_bound(found.bound + self._hidden, "solver")
            news = 0
            for point in reversed(found.points[-_TRIED - 1 :]):
                news += master.cut(point, 1e-8) + self._try(point, master)
                if watch.expired or certificate.closes_in_total(self.tolerance):
                    break
            watch.count(1)
            self._history.append(certificate.step(len(self._history) + 1, watch.seconds))
            if watch.seconds_left < 2 * self._ipopt_seconds:
                self._ending = "time_limit"
                return "the time limit was reached"
            if not (news or cut_short):
                return self._why_stalled(master, found.points)
        return ""

    def _why_stalled(self, master: Master, points: list[Floats]) -> str:
        """From the solution that HiGHS keeps coming back to."""
        layout, program = self.layout, self.layout.program
        if (too_large := master.too_large[: len(program.low)]).any():
            return f"an integer variable's factor in {names(layout, too_large)} is too large for HiGHS, so lower it"
        if self._hidden == np.inf and self._obstacle:
            return self._obstacle
        if not points:
            return "HiGHS found no solution"
        profit = self.certificate.profit
        if np.isfinite(profit) and not closes(self._hidden + profit, profit, self.tolerance, master.money):
            return "a variable's effect on profit is too slight for HiGHS to see, so state it in larger units"
        if master.large.size:
            return (
                f"whole numbers beyond {LARGEST_INTEGER:,.0f}, as in {program.variables[master.large[0]]}, "
                "are bounded as if they could be fractions"
            )
        point = points[-1]
        if layout.extended and layout.rewards_backlog(point[: len(layout.scale)]):
            return REWARDED
        if layout.case.has_setups and (layout.rows["setup_needed"] < 0).any():
            made, setup_products = layout.grid(point, "production"), layout.case.setup_products[:, None]
            idle = layout.case.routes.by_product(layout.grid(point, "setup")) < 0.5
            if (setup_products & idle & (made > 1e-6 * layout.case.scales.quantity[:, None])).any():
                return "without setup_needed the model makes lots with no set-up, so keep it or replace it"
        return self._obstacle or "more tangents do not tighten the bound"

    def _closes(self, bound: float) -> bool:
        best = self.certificate
        return best.accounts is not None and closes(bound, best.profit, self.tolerance, best.case.scales.money)

    def _choose(self, master: Master, patience: float) -> Relaxed:
        watch, certificate, began = self.job.watch, self.certificate, self.job.watch.seconds

        def carry_on(bound: float, any_solution: bool) -> bool:
            bound += self._hidden
            gap = relative_gap(min(bound, certificate.bound), certificate.profit) if certificate.accounts else np.inf
            watch.say(f"Whole numbers: round {len(self._history) + 1}" + f", gap {gap:.1e}" * bool(gap < np.inf))
            impatient = (any_solution or self._best is not None) and watch.seconds - began >= patience
            return not (watch.expired or impatient or self._closes(bound))

        size = abs(certificate.profit if certificate.accounts else certificate.bound)
        # A plan that gains just under the tolerance does not displace a start's set-ups, and leaves little room.
        kept = certificate.preferred and certificate.accounts and certificate.preferred.kept_by(certificate.accounts)
        gap = (
            (0.01 if kept else 0.2)
            * self.tolerance
            * (max(size, min(1.0, 1e-3 * master.money)) if np.isfinite(size) else 0)
        )
        return master.solve(gap, watch.seconds_left - self._ipopt_seconds, self._best, carry_on)

    def _try(self, point: Floats, master: Master) -> bool:
        """Offer the best plan with a point's whole numbers. False if they have been tried."""
        program, certificate, before = self.layout.program, self.certificate, self.certificate.profit
        watch = self.job.watch
        if len(point) == len(master.scale):  # It is a solution of the master program.
            point = master.rounded(point, max(watch.seconds_left, 1.0), lambda: not watch.interrupted)
        whole = np.round(self._opened(point)[program.integers]) + 0.0
        if whole.tobytes() in self._tried and whole.tobytes() not in self._unsolved:
            return False
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[program.integers] = upper[program.integers] = whole
        held = self.layout.holding(replace(program, lower=lower, upper=upper))
        if whole.tobytes() in self._tried:
            self._offer_vertex(held, point)
            return False
        self._tried.add(whole.tobytes())
        # Even at the time limit or Ctrl-C, the choice in hand is worth a moment more.
        found = self._by_ipopt(held, clock := watch.at_least(1 + 2 * self._ipopt_seconds, grace=0.8))
        if clock.expired and not found.converged:  # The check of single moves must be able to finish it.
            self._tried.remove(whole.tobytes())
        # The closed-form dual would take the held variables for limits, and bound this choice alone.
        certificate.offer(replace(found, multipliers=None, iterations=0, solver_seconds=0.0, history=[]))
        extras = self._last_optimum = extras_of(found) if found.converged else None
        if extras is not None:
            master.cut_around(extras.values, 0.03)
            self._obstacle = self._obstacle or obstacle(extras)
        # Where the held numbers leave no interior, Ipopt may end just outside a rule that HiGHS's vertex keeps.
        if extras is None or (held.extended and held.broken(extras.values)):
            self._unsolved.add(whole.tobytes())
            self._offer_vertex(held, point)
        if certificate.profit != before:
            self._note_best()
        return True

    def _offer_vertex(self, held: Layout, point: Floats) -> None:
        program, before = held.program, self.certificate.profit
        values = np.clip(point[: len(program.lower)], program.lower, program.upper)
        if held.case.is_plant:
            values = snapped(held, values, self.job.watch)
        unpriced = Extras(held, values, np.full(len(program.low), np.nan), np.full(len(values), np.nan))
        self.certificate.offer(ModelSolution(held.accounts(values).plan, None, extras=unpriced))
        if self.certificate.profit != before:
            self._note_best()

    @cached_property
    def _costless(self) -> Ints:
        """The set-up variables of the routes that have no set-ups, but for those that an extension uses."""
        layout, pattern = self.layout, self.layout.program.jacobian_pattern
        if not layout.case.has_setups:
            return layout.setup_columns[:0]
        used = layout.added[pattern.rows] | ((pattern.rows == 0) & (not layout.same_objective))
        columns = layout.grid(np.arange(layout.own), "setup")[~layout.case.setup_routes]
        return np.setdiff1d(columns, pattern.columns[used])

    def _opened(self, point: Floats) -> Floats:
        """A plan shows no set-up where it makes nothing. Holding that would stop a product that needs none."""
        point = point.copy()
        point[self._costless] = self.layout.program.upper[self._costless]
        return point

    def _try_setups_of(self, point: Floats, master: Master) -> None:
        """With the point's other whole numbers, and with those rounded from the best fractions for its set-ups."""
        self._try(point, master)
        program, cells, watch = self.layout.program, self.layout.setup_columns, self.job.watch
        if len(cells) and np.setdiff1d(program.integers, cells).size and not watch.interrupted:
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[cells] = upper[cells] = np.round(self._opened(point)[cells])
            held = self.layout.holding(replace(program, lower=lower, upper=upper))
            if found := extras_of(self._by_ipopt(held, watch.at_least(1 + 2 * self._ipopt_seconds))):
                self._try(found.values, master)

    def _note_best(self) -> None:
        if self.certificate.source and (best := extras_of(self.certificate.source)):
            self._best = best.values

    def _return_to_preferred(self, master: Master) -> bool:
        """Try a start's set-ups beside the best plan's in the other cells. Returns whether that plan took its place."""
        certificate, preferred, before = self.certificate, self.certificate.preferred, self.certificate.profit
        if preferred is None or certificate.accounts is None or self.job.watch.expired:
            return False
        point = self.layout.point(certificate.accounts, self.layout.start(0) if self._best is None else self._best)
        setups = preferred.over(certificate.accounts.plan.setups)
        self.layout.grid(point, "setup")[:] = setups[self.layout.blueprint.declared["setup"].rows]
        return self._try(point, master) and certificate.profit != before

    def _by_ipopt(self, layout: Layout, watch: Watch) -> Solution:
        found = IpoptRoute(replace(self.job, watch=replace(watch, progress=None))).run_once(layout)
        self._ipopt_seconds = found.solver_seconds
        return found
