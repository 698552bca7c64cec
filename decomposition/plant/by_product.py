"""A case whose products only campaigns tie together. Without them, branch and price takes it one product at a time.

That is much the stronger method where demand is uncertain, or mostly advertised. It is given two cases. In one the
campaigns are held, which gives set-ups. In the other each product has a share of them as its own advertising, which
gives set-ups and a bound.
"""

import numpy as np
from scipy.linalg import toeplitz

from goodstock.decomposition.lots.method import lot_search
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.models.campaigns import Campaigns
from goodstock.models.case import Case
from goodstock.models.types import Floats

#: The most times that set-ups and campaigns are each chosen anew for the other.
_MOST_ROUNDS = 8
#: Neither case is solved nearer than this gap, unless it is the case itself in other terms.
_ROUGH = 2e-3
#: Then its search may have this share of the time.
_SHARE = 0.8


def with_campaigns_held(case: Case, advertising: Floats) -> Case:
    """Their lift is part of the base demand. It leaves out what they cost."""
    table, own = case.campaigns, case.ad_cost @ case.min_advertising**2
    spend = table.spend(advertising).sum(axis=0)
    return case._derive(
        campaigns=Campaigns.none(*case.shape),
        base_demand=np.maximum(case.base_demand + table.lift(advertising), 0),
        ad_budget=np.maximum(case.ad_budget - spend, own),
        total_ad_budget=max(case.total_ad_budget - float(spend.sum()), float(own.sum())),
    )


def with_campaigns_shared_out(case: Case, margin: Floats) -> Case | None:
    """A relaxation, in which each product chooses its own copy of every campaign. None unless all lifts are linear.

    A product pays a share of a campaign's w, in proportion to its lift times its `margin`. Its copies and its own
    advertising are then merged into one Y = Σ β M Y_c with the fastest of their decays, where M adds what a slower
    decay would have kept. By the Cauchy-Schwarz inequality, w = 1 / Σ (β ‖M‖)² / w_c makes that cost no more.
    """
    table, (count, periods) = case.campaigns, case.shape
    lifted, opening = table.lifted, table.lift(np.zeros(table.min_ad_spend.shape))
    if table.hill.any() or table.lowered.any() or np.ptp(case.ad_response[lifted], axis=1).any():
        return None
    shares = table.lifts * np.maximum(margin, 1e-2 * case.scales.unit_value)[:, None]
    costs = np.column_stack([case.ad_cost, table.ad_cost * shares / np.maximum(shares.sum(axis=0), 1e-300)])
    lifts = np.column_stack([case.ad_response[:, 0], table.lifts])
    names = "ad_response", "ad_cost", "goodwill_decay", "initial_goodwill", "min_advertising", "max_advertising"
    merged = {name: np.array(getattr(case, name)) for name in (*names, "min_ad_spend", "max_ad_spend")}
    base, budget, total = case.base_demand + opening, case.ad_budget, case.total_ad_budget
    boxes = list(zip(case.bounds.advertising, table.bounds, strict=True))
    for i in np.flatnonzero(lifted):
        at, decays = np.flatnonzero(lifts[i]), np.append(case.goodwill_decay[i], table.goodwill_decay)
        limits = np.stack([np.vstack([one[i], other]) for one, other in boxes])
        fastest, ease, box = decays[at].max(), 0.0, np.zeros((2, periods))
        for c in at:
            tail = (fastest - decays[c]) * (1 - decays[c]) ** np.arange(periods - 1)
            kept = lifts[i, c] * np.tril(toeplitz(np.append(1, tail)))
            ease += np.linalg.norm(kept, 2) ** 2 / costs[i, c]
            box += (kept * np.where(kept > 0, limits[:, c, None], 0)).sum(axis=2)
            if decays[c] < fastest:  # The merged advertising is spread over later periods.
                budget, total = np.full(periods, np.inf), min(total, float(case.ad_budget.sum()))
        base[i] += lifts[i, 0] * case.initial_goodwill[i] * (1 - decays[0]) ** np.arange(1, periods + 1)
        for name, value in zip(merged, (1, 1 / ease, fastest, 0, *box, 0, np.inf), strict=True):
            merged[name][i] = value
    if (base > case.base_demand)[case.lost & case.noise.spread.any(axis=1)].any():
        return None  # Opening goodwill, as base demand, would tighten a limit on the sales lost.
    none = Campaigns.none(count, periods)
    return case._derive(campaigns=none, base_demand=base, ad_budget=budget, total_ad_budget=total, **merged)


def start(best: Incumbent) -> None:
    """Offers plans and, if it can, a bound."""
    case, program, watch, table = best.case, best.program, best.watch, best.case.campaigns
    if (loose := best.held.solve(None)) is None or not program.keeps_limits(loose.point):
        return
    if (shared := with_campaigns_shared_out(case, program.demand_prices(loose.duals).mean(axis=1))) is not None:
        sources = np.count_nonzero(table.lifts, axis=1) + case.ad_response.any(axis=1)
        same = max(sources.max(), np.count_nonzero(table.lifts, axis=0).max()) == 1
        with lot_search(shared, 0.98 * best.tolerance if same else max(best.tolerance / 5, _ROUGH), watch) as search:
            leave = (1 - _SHARE) * min(watch.seconds_left, 3600)
            search.start(leave)
            if same:
                search.improve(leave)
        if search.best.accounts is not None:
            best.offer_setups(search.best.accounts.plan.setups, search.best.accounts.plan.runs)
        best.tighten(search.best.bound if np.isfinite(search.best.bound) else np.inf)
    if best.accounts is None:
        _choose_setups(best, program.plan(loose.point).campaigns_of(case))
    alternate(best)


def alternate(best: Incumbent, checking: bool = False) -> None:
    """Until a round gains nothing. If it is `checking`, the set-ups change only by single moves."""
    for _ in range(_MOST_ROUNDS):
        if best.accounts is None or best.done:
            return
        before = best.profit
        _choose_setups(best, best.accounts.plan.campaigns_of(best.case), checking)
        if best.profit <= before + 0.1 * best.least_gain:
            return


def _choose_setups(best: Incumbent, campaigns: Floats, checking: bool = False) -> None:
    """For these campaigns, which are then chosen anew for the set-ups."""
    held, accounts = with_campaigns_held(best.case, campaigns), best.accounts
    # Its profit is greater by what the campaigns cost.
    spend = float(best.case.campaigns.spend(campaigns).sum())
    tolerance = best.tolerance if accounts is None else best.least_gain / max(abs(best.profit + spend), best.least_gain)
    with lot_search(held, tolerance if checking else max(tolerance / 5, _ROUGH), best.watch) as search:
        search.best.preferred = best.preferred
        if accounts is not None:
            search.best.offer(accounts.plan.setups)
        if checking:
            search.mend()
        else:
            search.start()
    if (found := search.best.accounts) and (accounts is None or (found.plan.setups != accounts.plan.setups).any()):
        best.offer_setups(found.plan.setups, found.plan.runs)
