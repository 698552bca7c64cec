"""Step until the certificate closes the gap: the dual bound against the recomputed profit of a feasible plan."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from numba.core import event

from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.interior.iterate import Iterate, Style
from goodstock.decomposition.interior.start import find_start
from goodstock.decomposition.interior.team import cores
from goodstock.decomposition.solution import Monitor, Solution
from goodstock.models.accounts import Plan, settle
from goodstock.models.case import Case
from goodstock.models.feasibility import STRICT, TOLERANCE

#: If a run stalls, the next starts afresh with more caution.
_STYLES = Style(0.2, 0.45, 0.0, 15), Style(2.0, 0.0, 0.2, 40)
#: The certificate costs a few steps, so it waits until the barrier is this far inside the tolerance.
_MARGIN = 0.02


def solve_interior(case: Case, tolerance: float, watch: Monitor) -> Solution:
    bracket = Bracket(case, tolerance, watch, "Interior point")
    with ThreadPoolExecutor(cores()) as pool, np.errstate(all="ignore"), _announcing_compilation(watch):
        for style in _STYLES:
            _follow(Iterate(case, find_start(case, bracket.repair), pool, style), bracket)
            if bracket.done:
                break
    return bracket.solution("its steps stalled")


def _follow(at: Iterate, bracket: Bracket) -> None:
    least_profit = min(1.0, 1e-3 * bracket.case.scales.money)
    merit, idle, retry = np.inf, 0, np.inf
    while True:
        try:
            at.linearise()
        except FloatingPointError:
            return _certify(at, bracket, last=True)
        profit = at.profit if bracket.accounts is None else bracket.lower
        aim = _MARGIN * bracket.tolerance * max(abs(profit), least_profit)
        merit, idle = (at.gap + at.error, 0) if at.gap + at.error < merit / 2 else (merit, idle + 1)
        bracket.reach(len(bracket.history))
        last = bracket.watch.expired or idle >= at.style.patience or not at.gap > 0
        if last or (at.gap <= max(aim, 1e-13 * at.shared.money) and at.gap + at.error < retry):
            _certify(at, bracket, last)
            retry = (at.gap + at.error) / 2
        bracket.record(bracket.steps, at.shared.capacity_prices, at.gap)
        if last or bracket.closed:
            return None
        at.step(0.01 * aim)


def _certify(at: Iterate, bracket: Bracket, last: bool) -> None:
    case, repair = bracket.case, bracket.repair
    production, advertising, stock, prices = at.read()
    bracket.offer_prices(prices)
    bracket.offer_plan(settle(case, repair.tidy(Plan(production, advertising))))
    if not bracket.closed:
        for mended in repair.candidates(production, advertising, stock, repair.available, repair.stock_limited or last):
            bracket.offer_plan(mended, TOLERANCE if last else STRICT)
    if last and bracket.accounts is None:
        bracket.offer_plan(repair.rescue(advertising, stock), TOLERANCE)


@contextmanager
def _announcing_compilation(watch: Monitor) -> Iterator[None]:
    class Listener(event.Listener):
        said = False

        def on_start(self, _: event.Event) -> None:
            if not self.said:
                self.said = True
                watch.say("Compiling the interior-point kernels. Later runs skip this if they can be cached.", True)

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
