"""Two searches of the facility-location form, side by side, which go on from the plan and bound of `lots`.

On one thread HiGHS searches the whole program, for the bound. The other looks for plans: first by annealing, and then
by fix-and-optimise, which frees a few periods or products of the best plan at a time and holds the other set-ups.
Each takes up the other's plans. On a single core, they take turns.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from time import sleep

import numpy as np

from goodstock.decomposition.interior.team import cores
from goodstock.decomposition.linear_program import MipSolution, solve_lp, solve_mip
from goodstock.decomposition.lots.annealing import LotSizing, anneal
from goodstock.decomposition.lots.incumbent import Incumbent
from goodstock.decomposition.solution import relative_gap
from goodstock.models.accounts import evaluate_plan
from goodstock.models.types import Floats, Mask
from goodstock.solving.mip.facility import FacilityForm, unit_profit
from goodstock.solving.watch import Watch

#: HiGHS's options for a part. Restarts and strong branching would not repay their time.
_PART = {
    "mip_allow_restart": False, "mip_pscost_minreliable": 0, "mip_detect_symmetry": False, "threads": 1,
    "mip_heuristic_run_feasibility_jump": False, "mip_heuristic_run_root_reduced_cost": False,
}  # fmt: skip
_BY_BRANCHING = {
    "mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False, "mip_heuristic_run_root_reduced_cost": False,
}  # fmt: skip
_FOR_THE_BOUND = _BY_BRANCHING | {
    "mip_heuristic_effort": 0.0, "mip_heuristic_run_feasibility_jump": False, "mip_pscost_minreliable": 2,
}  # fmt: skip
#: So many searches of the whole come before the last, and each aims at this share of the gap that it starts from.
_STAGES, _NEXT_GAP = 2, 0.55
#: On a single core, the next stage is begun only if the time left is so many times what the last one took.
_NEXT_STAGE = 3.0
#: With a gap above this, the plan is too poor to start from, and the set-ups that are fractions at the root are freed.
_POOR = 0.03
#: No part or run of annealing takes more than this share of the time.
_PART_SHARE = 0.2
#: With fewer open set-ups than this, HiGHS soon finds good plans by itself.
_FEW = 100
#: A run of annealing tries so many changes for each open set-up.
_TRIES = 8_000
#: The share of the time for better plans is this many times the gap beyond a narrow one, up to the last figure.
_SHARE_PER_GAP, _NARROW, _MOST_SHARE = 15.0, 0.007, 0.5
#: On a single core, fix-and-optimise starts with this share of the time, and annealing's if that gave no plan.
_FIRST_SHARE = 0.06
_POLL = 0.02


@dataclass
class _Parts:
    """One kind of part. The number of set-ups freed grows while HiGHS solves them to the end, and else shrinks."""

    options: dict[str, float]
    freed: float
    fewest: float
    growth: float
    shrinkage: float
    seconds: float = 0.0


def lot_sizing(form: FacilityForm) -> LotSizing | None:
    """The case as annealing takes it, if it does. Overtime counts as free there."""
    if (need := form.plain_need) is None or form.case.shape[1] < 2:
        return None
    case, available = form.case, form.case.capacity + form.case.overtime_capacity
    unit = np.maximum(available.mean(axis=1, keepdims=True), 1e-100)
    by_period = case.when_made(need).T, -unit_profit(case).T, case.setup_cost.T
    by_resource = case.capacity_use / unit, case.setup_time / unit, available / unit
    return LotSizing(*(np.array(values, float, order="C") for values in (*by_period, *by_resource)))


class FacilitySearch:
    def __init__(self, best: Incumbent, watch: Watch) -> None:
        self.best, self._watch, self._rng = best, watch, np.random.default_rng(0)
        size = abs(best.bound if best.accounts is None else best.profit)
        gap = 0.2 * best.tolerance * max(size, min(1.0, 1e-3 * best.case.scales.money))
        self._form = FacilityForm(best.case, gap)
        self._gap = gap / self._form.money
        #: The best point, and what the search of the whole has found. Each is replaced whole, as two threads read it.
        self._point: Floats | None = None
        self._found: Floats | None = None
        self._bound, self._wanted, self._annealed = np.inf, True, False
        #: The time of which each kind of search gets its share.
        self._seconds = min(watch.seconds_left, 3600)
        # Small parts are searched by branching, and large ones by HiGHS's heuristics. The two get equal time.
        self._kinds = (
            _Parts(_PART | _BY_BRANCHING | {"mip_max_nodes": 150}, 35, 25, 1.02, 0.85),
            _Parts(_PART | {"mip_max_nodes": 10}, 80, 60, 1.08, 0.96),
        )

    def run(self) -> None:
        """Until the gap closes, HiGHS ends, or the time is up."""
        best, watch, form = self.best, self._watch, self._form
        best.leave = 0.0
        if best.accounts is not None:
            found = solve_lp(form.holding(best.accounts.plan.setups, form.free), watch)
            self._point = None if found is None else found.values
        if cores() == 1:
            self._take_turns()
        else:
            self._run_side_by_side()
        self._take_up()

    def _run_side_by_side(self) -> None:
        with ThreadPoolExecutor(1) as pool:
            try:
                whole = pool.submit(list, self._stages(lambda: self._wanted))

                def over() -> bool:
                    self._take_up()
                    return whole.done() or self.best.done

                self._find_first_plans(over)
                while not over():
                    self._fix_and_optimise(np.inf, over)
                    sleep(_POLL)
            finally:
                self._wanted = False
        whole.result()

    def _take_turns(self) -> None:
        """After each stage, plans get as long as it took, or all the time if the next stage could not end."""

        def over() -> bool:
            self._take_up()
            return self.best.done

        if self._form.free.sum() >= _FEW:
            self._find_first_plans(over)
            self._fix_and_optimise((_FIRST_SHARE + self._share * (not self._annealed)) * self._seconds, over)
        for took in self._stages(lambda: not over()):
            self._fix_and_optimise(took if self._watch.seconds_left > _NEXT_STAGE * took else np.inf, over)

    def _stages(self, wanted: Callable[[], bool]) -> Iterator[float]:
        """Search the whole program to ever smaller gaps. Yields the seconds of each search but the last.

        HiGHS chooses nodes for their promise of a plan, so its bound rises late. A wide gap leaves it only the nodes
        that hold the bound back.
        """
        best, form, watch = self.best, self._form, self._watch
        staged = _STAGES if form.free.sum() >= _FEW and _NARROW < self._relative_gap < np.inf else 0
        while wanted():
            began, left = watch.seconds, min(best.bound, self._bound) - best.profit
            gap = max(_NEXT_GAP * left / form.money, self._gap) if staged else self._gap

            def note(found: MipSolution, gap: float = gap) -> bool:
                self._note(found, gap)
                return wanted()

            # While another thread looks for plans, HiGHS's time is better spent on the bound.
            helped = self._point is not None and cores() > 1
            hints = _FOR_THE_BOUND if staged else _BY_BRANCHING if helped else {}
            note(solve_mip(form.program, gap, watch.seconds_left, note, self._point, lambda: self._point, **hints))
            if gap == self._gap or watch.expired:
                return
            staged -= 1
            yield watch.seconds - began

    def _find_first_plans(self, over: Callable[[], bool]) -> None:
        self._anneal(over)
        if self._relative_gap > _POOR and not (self._annealed or over()):
            self._round_root(_PART_SHARE * self._seconds, lambda _: not over())

    def _fix_and_optimise(self, seconds: float, over: Callable[[], bool]) -> None:
        until = self._watch.seconds + seconds
        while not over() and self._point is not None and (left := until - self._watch.seconds) > 0:
            self._improve(self._point, min(_PART_SHARE * self._seconds, left), lambda _: not over())

    @property
    def _relative_gap(self) -> float:
        return np.inf if self.best.accounts is None else relative_gap(self.best.bound, self.best.profit)

    @property
    def _share(self) -> float:
        """Of the time, for better plans. A narrow gap leaves them little to gain."""
        return float(np.clip(_SHARE_PER_GAP * (self._relative_gap - _NARROW), 0, _MOST_SHARE))

    def _anneal(self, over: Callable[[], bool]) -> None:
        """Runs differ, so they go on until one brings no better plan."""
        form, watch, began, seconds = self._form, self._watch, self._watch.seconds, self._seconds
        if (data := lot_sizing(form)) is None or form.free.sum() < _FEW:
            return

        def time_used() -> float:
            return 1.0 if over() else (watch.seconds - run_began) / allowed

        while not over() and watch.seconds - began < self._share * seconds:
            before = self.best.profit
            run_began, allowed = watch.seconds, min(self._share, _PART_SHARE) * seconds
            setups = anneal(data, form.usable, form.free, _TRIES * form.free.sum(), self._rng, time_used)
            if setups is not None and (found := solve_lp(form.holding(setups, form.free), watch.at_least(1))):
                self._annealed = True
                self._offer(found.values)
            if self.best.profit <= before:
                return

    def _note(self, found: MipSolution, gap: float) -> None:
        """No search to a wide `gap` is believed to have proved more than that."""
        form, bound = self._form, self._form.bound(found.bound)
        if found.points:
            self._found = found.points[-1]
        if gap > self._gap:
            known = (form.profit(point) for point in (self._point, self._found) if point is not None)
            bound = max(bound, max(known, default=-np.inf) + gap * form.money)
        if np.isfinite(found.bound):
            self._bound = min(self._bound, bound)

    def _take_up(self) -> None:
        """A bound below a checked plan shows that HiGHS's tolerances have misled it, and is not taken."""
        best, found, bound = self.best, self._found, self._bound
        if found is not None:
            self._offer(found)
        if np.isfinite(bound) and bound >= best.profit - 1e-9 * abs(best.profit):
            best.tighten(max(bound, best.profit))

    def _offer(self, point: Floats) -> None:
        best, form = self.best, self._form
        if self._point is None or form.profit(point) > form.profit(self._point) + 1e-3 * self._gap * form.money:
            self._point = point
            best.offer(form.setups(point))
            if form.profit(point) > best.profit + 1e-7 * abs(form.profit(point)):  # These set-ups leave no interior.
                best.offer_plan(evaluate_plan(best.case, form.plan(point)))

    def _round_root(self, seconds: float, carry_on: Callable[[MipSolution], bool]) -> None:
        """Hold the set-ups that are whole in the linear relaxation, as RENS does."""
        form = self._form
        if (root := solve_lp(form.program, self._watch.within(seconds))) is None:
            return
        setups = form.setups(root.values)
        whole = np.abs(root.values[form.program.integers].reshape(setups.shape) - setups) < 1e-6
        found = solve_mip(form.holding(setups, whole), self._gap, seconds, carry_on, mip_max_nodes=100, threads=1)
        if found.points:
            self._offer(found.points[-1])

    def _improve(self, point: Floats, seconds: float, carry_on: Callable[[MipSolution], bool]) -> None:
        form, kind, began = self._form, min(self._kinds, key=lambda kind: kind.seconds), self._watch.seconds
        part = form.holding(form.setups(point), ~self._neighbourhood(kind.freed, self._rng.random() < 0.6))
        found = solve_mip(part, self._gap, seconds, carry_on, point, None, **kind.options)
        solved = found.bound <= part.objective @ (found.points[-1] if found.points else point) + 2 * self._gap
        kind.freed = max(min(kind.freed * (kind.growth if solved else kind.shrinkage), form.free.sum()), kind.fewest)
        kind.seconds += self._watch.seconds - began
        if found.points:
            self._offer(found.points[-1])
        self.best.advance(np.inf)

    def _neighbourhood(self, cells: float, by_periods: bool) -> Mask:
        """About so many cells: a few periods of many products, or many periods of a few."""
        rng, freed = self._rng, np.zeros_like(self._form.free)
        movable, periods = np.flatnonzero(self._form.free.any(axis=1)), freed.shape[1]
        wanted = max(cells / max(len(movable), 1), rng.uniform(4, 7)) if by_periods else cells / rng.uniform(3, 5)
        length = min(round(wanted), periods)
        start = int(np.clip(rng.integers(-2, periods - length + 3), 0, periods - length))
        freed[rng.permutation(movable)[: max(round(cells / length), 2)], start : start + length] = True
        return freed
