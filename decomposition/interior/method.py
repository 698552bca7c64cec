"""Step until the certificate closes the gap: the dual bound against the recomputed profit of a feasible plan."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.dual import with_adstock
from goodstock.decomposition.interior.iterate import Iterate, Settings
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.part import Point
from goodstock.decomposition.interior.start import find_start
from goodstock.decomposition.interior.team import threads
from goodstock.decomposition.jit import interpreted_if
from goodstock.decomposition.solution import Monitor, Multipliers, Solution
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.base import TOLERANCE
from goodstock.models.components.lost_sales import reserve_for, with_least_stock_made
from goodstock.models.feasibility import STRICT

TITLE = "Interior point"
#: If a run stalls, the next starts afresh with more cautious settings. The last has a barrier parameter large enough to
#: reach a plan that the user's constraints put far from the start.
_SETTINGS = (
    Settings(0.2, 0.45, 0.0, 15, regularised=True),
    Settings(2.0, 0.0, 0.2, 40),
    Settings(200.0, 0.0, 0.2, 100, longest_step=0.4),
)
#: With routes, storage or campaigns some product is always nearly indifferent, and waiting for its error wastes steps.
_PLANT_SETTINGS = (_SETTINGS[0]._replace(gap_to_error=1e-4), *_SETTINGS[1:])
#: The certificate costs as much as a few steps, so it waits until the gap is this share of the tolerance.
_MARGIN = 0.02
#: Discrete demand takes a further run each time that lines are added to its loss.
_MOST_RUNS = 12
#: A rough run ends after so many steps, or once its gap is this share of the turnover.
_APPROXIMATE_STEPS, _APPROXIMATE_GAP = 30, 1e-7
#: Up to this many product-periods, plain Python solves a case sooner than the kernels compile.
_MOST_INTERPRETED = 200


def solve_interior(case: Case, tolerance: float, watch: Monitor) -> Solution:
    bracket = Bracket(case, tolerance, watch, TITLE)
    return close(
        bracket, lambda pool, settings, kinks: Iterate(case, find_start(case, bracket.repair), pool, settings, kinks)
    )


def close(bracket: Bracket, begin: Callable[[ThreadPoolExecutor, Settings, Kinks], Iterate]) -> Solution:
    """Run from the start that `begin` gives, as often as it takes."""
    kinks = Kinks(bracket.case)
    with interpreted_if(bracket.case.unit_cost.size <= _MOST_INTERPRETED), threads() as pool, np.errstate(all="ignore"):
        if kinks.rough.any():
            _approximate_run(begin(pool, _SETTINGS[0], kinks), bracket, kinks)
        for settings in _PLANT_SETTINGS if bracket.case.is_plant or bracket.case.campaigns else _SETTINGS:
            for _ in range(_MOST_RUNS):
                refined = _follow(begin(pool, settings, kinks), bracket, kinks)
                if bracket.done or not refined:
                    break
            if bracket.done or bracket.hopeless:
                break
    return bracket.solution(bracket.not_convex() or "its steps stalled")


def _approximate_run(at: Iterate, bracket: Bracket, kinks: Kinks) -> None:
    """A run with normal demand in place of Poisson shows which pieces of the loss will be needed."""
    with suppress(FloatingPointError):
        at.linearise()
        for _ in range(_APPROXIMATE_STEPS):
            if bracket.watch.expired or at.gap + at.error < _APPROXIMATE_GAP * at.shared.money * at.case.shape[1]:
                break
            bracket.record(len(bracket.history), at.shared.capacity_multipliers, at.gap)
            at.step(0.0)
            at.linearise()
    kinks.lay_around(at.read()[0].stock)


def _follow(at: Iterate, bracket: Bracket, kinks: Kinks) -> bool:
    """Whether the run ended because it lacked some of the loss's lines, or D >= 0, which have now been added."""
    least_profit = min(1.0, 1e-3 * bracket.case.scales.money)
    merit, idle, retry = np.inf, 0, np.inf
    while True:
        try:
            at.linearise()
        except FloatingPointError:
            _certify(*at.read(), bracket, last=True)
            return False
        profit = at.profit if bracket.accounts is None else bracket.profit
        wanted_gap = _MARGIN * bracket.tolerance * max(abs(profit), least_profit)
        merit, idle = (at.gap + at.error, 0) if at.gap + at.error < merit / 2 else (merit, idle + 1)
        bracket.reach(len(bracket.history))
        last, refined = bracket.watch.expired or idle >= at.settings.patience or not at.gap > 0, False
        if last or (at.gap <= max(wanted_gap, 1e-13 * at.shared.money) and at.gap + at.error < retry):
            (point, multipliers), width = at.read(), bracket.bound - bracket.profit
            _certify(point, multipliers, bracket, last)
            refined = not bracket.done and kinks.refine(point.stock, point.fractile)
            refined |= not bracket.done and kinks.guard(Plan(*point[:2], campaigns=point.campaigns))
            at.stop_regularising()  # If the gap is still open, the regularisation may be why.
            retry = (at.gap + at.error) / 2
            settled = at.gap + at.error <= 2 * wanted_gap and bracket.bound - bracket.profit > width / 2
            bracket.hopeless = settled and not refined and bool(bracket.not_convex())
        bracket.record(bracket.steps, at.shared.capacity_multipliers, at.gap)
        if last or refined or bracket.closed or bracket.hopeless:
            return refined
        at.step(0.01 * wanted_gap)


def _certify(point: Point, multipliers: Multipliers, bracket: Bracket, last: bool) -> None:
    case, repair, (production, advertising, stock, *_) = bracket.case, bracket.repair, point
    allowance = TOLERANCE if last else STRICT
    campaigns, multipliers = (
        point.campaigns if case.campaigns else None,
        with_adstock(case, multipliers, point.campaigns),
    )
    found = Plan(production, advertising, by_route=point.runs if case.has_routes else None, campaigns=campaigns)
    tidy = repair.tidy(found)
    bracket.offer_multipliers(multipliers, None if case.linear else bracket.audit.evaluate_plan(tidy).goodwill)
    bracket.offer_plan(bracket.audit.evaluate_plan(tidy))
    # A reserve is offered second, so that no plan has one unless it pays.
    for plan, least in ((tidy, 1e-6), (found, 1e-11)) if case.lost.any() else ():
        if not bracket.closed:
            reserve = reserve_for(case, stock + point.lost_sales, point.lost_sales, least)
            plan = replace(plan, reserve=reserve)
            if case.campaigns.lowered.any():
                plan = with_least_stock_made(case, plan, bracket.audit.evaluate_plan(plan).demand, point.lost_sales)
            bracket.offer_plan(bracket.audit.evaluate_plan(plan), allowance)
    if case.is_plant:  # The other repairs know nothing of routes or storage.
        bracket.offer_plan(None if bracket.closed else bracket.audit.evaluate_plan(found), allowance)
        return
    if not bracket.closed:
        thorough = repair.stock_limited or last
        for mended in repair.candidates(production, advertising, stock, repair.available, thorough, campaigns):
            bracket.offer_plan(mended, allowance)
    if last and bracket.accounts is None:
        bracket.offer_plan(repair.rescue(advertising, stock, campaigns), TOLERANCE)
