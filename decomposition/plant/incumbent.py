"""The best plan and the least bound so far. Every plan is judged by its accounts, and not by the program."""

from dataclasses import replace
from math import inf

import numpy as np

from goodstock.decomposition.best import BestSoFar
from goodstock.decomposition.plant.held import Held, Vertex
from goodstock.decomposition.plant.program import Program
from goodstock.decomposition.solution import Clock, Step
from goodstock.models.accounts import Accounts, evaluate_plan
from goodstock.models.feasibility import is_feasible
from goodstock.models.types import Floats, Mask

#: Tangents are added for at most so many rounds, and no nearer than this share of a typical size.
_MOST_ROUNDS, _FINEST = 40, 1e-8
#: The quantities of a plan are solved to this share of the tolerance.
_PRECISION = 0.02
_MOST_THINNINGS = 8
#: Along a Hill curve, the adstock moves at first by at most this share of its size, and at last by this.
_FIRST_STEP, _LAST_STEP = 0.4, 1e-6


class Incumbent(BestSoFar):
    def __init__(self, program: Program, tolerance: float, watch: Clock) -> None:
        super().__init__(program.case)
        self.program, self.tolerance, self.watch, self.steps = program, tolerance, watch, 0
        #: Where to search from: the best plan's point or, while there is no plan, the one that comes nearest.
        self.vertex: Vertex | None = None
        # Even at the time limit or Ctrl-C, a first plan is worth a moment more.
        self.held = Held(program, lambda: self.accounts is not None and (watch.interrupted or watch.seconds_left <= 0))
        #: Whether there seems to be no plan. That proves nothing, and is for another method to confirm.
        self.hopeless = False
        self._history: list[Step] = []

    @property
    def closed(self) -> bool:
        return self.closes_in_total(self.tolerance)

    @property
    def done(self) -> bool:
        return self.closed or self.watch.expired or self.hopeless

    @property
    def least_gain(self) -> float:
        """The tolerance, in money."""
        size = self.profit if self.accounts is not None else self.bound if np.isfinite(self.bound) else 0.0
        return 0.99 * self.tolerance * max(abs(size), min(1.0, 1e-3 * self.case.scales.money))

    def advance(self, bound: float = inf) -> bool:
        """Count a step, with a bound on the whole case. Returns whether to go on."""
        self.steps += 1
        self.watch.count(1)
        self.tighten(bound)
        return not self.done

    def tighten(self, bound: float = inf) -> None:
        """A bound below a checked plan shows that a solver's tolerances have misled it, and is not taken."""
        if bound == -inf:
            self.hopeless = self.accounts is None
        elif bound >= self.profit - 1e-8 * max(abs(self.profit), self.program.money):
            self.bound = min(self.bound, max(bound, self.profit))
        step = self.step(self.steps, self.watch.seconds)
        if not self._history or self._history[-1][1:3] != step[1:3]:
            self._history.append(step)
        self.watch.say(self.progress("Lots", self.steps))

    def offer_plan(self, accounts: Accounts) -> bool:
        """Keep a plan as it is, if it is the best so far."""
        if taken := self.is_better(accounts, accounts.profit) and self._is_feasible(accounts):
            self.accounts, self.profit = accounts, accounts.profit
            self.tighten()
        return taken

    def _accounts_of(self, runs: Floats, booked: Mask | bool = False) -> Accounts:
        plan = replace(self.program.advertising.plan(runs), booked_setups=booked)
        return evaluate_plan(self.case, plan.with_runs(self.case, runs))

    def offer_setups(self, setups: Mask, runs: Floats) -> None:
        """The best plan with these set-ups [route, period]. The lines' order is chosen for the loads of `runs`."""
        runs = runs * (setups | ~self.case.setup_routes[:, None])
        self.offer(self.program.setups_of(self._accounts_of(runs, setups)))

    def offer_runs(self, runs: Floats) -> bool:
        """As they are, and then the best plan with their set-ups. Returns whether they keep the limits as they are.

        If the set-ups do not fit, those are dropped that would rather make less than their least.
        """
        case, program, accounts = self.case, self.program, self._accounts_of(runs)
        if fits := self._is_feasible(accounts):
            self.offer_plan(accounts)
        for _ in range(_MOST_THINNINGS):
            vertex = self.offer(setups := program.setups_of(accounts))
            if vertex is None or program.keeps_limits(vertex.point):
                break
            if (vertex := self.held.solve(setups, min_lots=False)) is None:
                break
            runs = program.lots(vertex.point)
            runs *= runs >= case.routes.min_lot * (1 - 1e-9)
            if (accounts.plan.setups == (runs > 0))[case.setup_routes].all():
                break
            accounts = self._accounts_of(runs)
        return fits

    def offer(self, setups: Floats) -> Vertex | None:
        """Keep the best plan with the set-ups of a point, if it is the best so far. Idle ones are then dropped."""
        program, case = self.program, self.case
        setups = np.where(program.whole, np.round(setups), setups)
        first, accounts = self.solve(setups)
        for _ in range(3):
            if accounts is None or (accounts is not self.accounts and accounts.profit < self.profit - self._one_setup):
                break
            if case.lines is not None:  # The lines may have cheaper states to end on.
                accounts = evaluate_plan(case, replace(accounts.plan, ends_on=None))
            fewer = program.setups_of(accounts)
            if (fewer == setups)[program.whole].all():
                break
            setups = fewer
            accounts = self.solve(setups)[1]
        return first

    def _is_feasible(self, accounts: Accounts) -> bool:
        return is_feasible(self.case, accounts) and self.program.rules.kept_by(accounts)

    @property
    def _one_setup(self) -> float:
        return float(self.case.routes.setup_cost.max() + self.case.changeovers.setup_cost.max(initial=0))

    def solve(self, setups: Floats, exactly: bool = False) -> tuple[Vertex | None, Accounts | None]:
        """The best plan with these set-ups or, where Hill curves make that hard, the best that is near the last."""
        self.held.tie(None)
        vertex, accounts = self._solve(setups, exactly)
        curves, table = self.program.advertising.curves, self.case.campaigns
        if curves and vertex is not None and accounts is not None and not self._settles(vertex, accounts):
            if self.accounts is None:
                vertex, accounts = self._follow_curves(setups, table.goodwill(accounts.plan.campaigns_of(self.case)))
            elif (found := self._follow_curves(setups, self.adstock, exactly))[1] is not None:
                vertex, accounts = found
        if self.is_local:
            self.held.tie(curves.lines(self.adstock, _LAST_STEP))
        else:
            self.held.tie(None)
        return vertex, accounts

    @property
    def is_local(self) -> bool:
        """Whether the best plan has had to follow its Hill curves. `held` then holds its adstock between solves."""
        return self.accounts is not None and self.vertex is not None and self.vertex.local

    @property
    def adstock(self) -> Floats:
        assert self.accounts is not None
        return self.accounts.values["campaign_goodwill"]

    def restart_curves(self) -> None:
        """Follow the Hill curves from other starts, with the best plan's set-ups."""
        if self.accounts is None or not self.is_local:
            return
        setups = self.program.setups_of(self.accounts)
        self.held.tie(None)
        if (relaxed := self._solve(setups)[1]) is not None:
            for start in self.program.advertising.curves.starts(relaxed.plan.campaigns_of(self.case)):
                if self.advance():
                    self._follow_curves(setups, start)
        self.offer(setups)

    def _follow_curves(
        self, setups: Floats, at: Floats, exactly: bool = False
    ) -> tuple[Vertex | None, Accounts | None]:
        """Successive linear programming from this adstock. A step is cut short each time that it turns back."""
        program, curves = self.program, self.program.advertising.curves
        step, moved, before = np.full(at.shape, _FIRST_STEP), np.zeros(at.shape), inf
        closing = False
        for rounds in range(2 * _MOST_ROUNDS, 0, -1):
            self.held.tie(curves.lines(at, step))
            if (vertex := self.held.solve(setups)) is None:
                return None, None
            values, slight = vertex.point * program.size, self._slight(vertex) * (1e-2 if exactly else 1)
            self.held.refine(vertex.point, 1e-6 if exactly else 1e-4)
            last, moved, at = moved, (new := curves.adstock_of(values)) - at, new
            closing |= max(curves.error(values), abs(vertex.profit - before)) <= slight or rounds < _MOST_ROUNDS
            if closing and (step.max() <= _LAST_STEP or curves.error(values) <= 1e-9 * program.money):
                break
            before, step = vertex.profit, step * (0.05 if closing else np.where(moved * last > 0, 0.95, 0.5))
            step = np.maximum(step, _LAST_STEP)
        self.held.tie(curves.lines(at, _LAST_STEP))
        return self._solve(setups, exactly)

    def _slight(self, vertex: Vertex) -> float:
        return _PRECISION * self.tolerance * max(abs(vertex.profit), 1e-3 * self.program.money)

    def _settles(self, vertex: Vertex, accounts: Accounts) -> bool:
        """Whether the plan keeps its limits and earns what the program says, or cannot be the best."""
        slight = self._slight(vertex)
        if self.preferred is None and vertex.profit < self.profit - slight:
            return True
        return vertex.profit - accounts.profit <= slight and self._is_feasible(accounts)

    def _solve(self, setups: Floats, exactly: bool = False) -> tuple[Vertex | None, Accounts | None]:
        """Tangents are added until the plan `_settles`, or they can do no more."""
        program, precision, last = self.program, 1e-3, setups
        for rounds in range(_MOST_ROUNDS, 0, -1):
            if (vertex := self.held.solve(setups)) is None:
                return None, None
            if not program.keeps_limits(vertex.point):
                if self.accounts is None and (self.vertex is None or vertex.profit > self.vertex.profit):
                    self.vertex = vertex
                return vertex, None
            accounts = evaluate_plan(self.case, program.plan(vertex.point))
            slight, curves = self._slight(vertex), program.advertising.curves
            if self._is_feasible(accounts) and (
                self.offer_plan(accounts) or abs(accounts.profit - self.profit) <= 1e-6 * slight
            ):
                self.vertex = vertex
            if not exactly and self._settles(vertex, accounts):
                break
            if curves and not vertex.local and rounds < _MOST_ROUNDS - 2:
                values = vertex.point * program.size
                if curves.error(values, beyond_tangents=True) > max(slight, 0.9 * curves.error(values)):
                    break
            # The point stands still once the new tangents cut off less than HiGHS's tolerance.
            if rounds == 1 or np.array_equal(last, last := vertex.point):
                break
            while not (refined := self.held.refine(vertex.point, precision)) and precision > _FINEST:
                precision = max(precision / 30, _FINEST)
            if not refined:
                break
            precision = max(precision / 4, _FINEST)
        return vertex, accounts

    def history(self) -> list[Step]:
        return [*self._history, self.step(self.steps, self.watch.seconds)]
