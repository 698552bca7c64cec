"""What Ipopt needs beside a Hill curve: pulses to start from, and no spend left near 0 where the curve is vertical."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from goodstock.decomposition.campaigns import campaign_box, campaign_costate, effect_slopes
from goodstock.models.case import Case
from goodstock.models.grids import Box
from goodstock.models.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from goodstock.solving.bridge.found import Extras

#: The levels of adstock that the dynamic program knows, as shares of the highest that could pay.
_LEVELS = np.linspace(0, 1, 80) ** 1.5
#: Adstock below this share of its typical size may be on its way to 0.
_FADING = 1e-3


class Prices(NamedTuple):
    #: What a unit of each campaign's effect earns [campaign, period], and what a unit of money costs [period].
    gain: Floats
    dearness: Floats

    @classmethod
    def of(cls, case: Case, found: "Extras | None") -> "Prices":
        """At a solution or, without one, as if capacity and the budgets were free."""
        plain = cls(case.campaigns.lifts.T @ (case.prices - case.unit_cost), np.ones(case.shape[1]))
        if found is None or ((rows := found.layout.rows)["campaign_response"] < 0).any():
            return plain
        duals = np.append(np.nan_to_num(found.duals, posinf=0, neginf=0), 0)
        plain.dearness[np.isfinite(case.ad_budget)] += np.maximum(duals[rows["ad_budget"]], 0)
        return cls(duals[rows["campaign_response"]].reshape(plain.gain.shape), plain.dearness)


def vertical(case: Case) -> Mask:
    """The campaigns whose curve has an infinite slope at 0."""
    return case.campaigns.hill & (case.campaigns.slope < 1)


def fading(found: "Extras", even_paying: bool = False) -> Mask:
    """The variables of spend that does not pay, where a vertical curve's adstock is near 0. Ipopt cannot get there."""
    layout, case, table = found.layout, found.layout.case, found.layout.case.campaigns
    goodwill, prices = layout.grid(found.values, "campaign_goodwill"), Prices.of(case, found)
    worth = campaign_costate(table, prices.gain * effect_slopes(table, goodwill)[0])
    slight = vertical(case)[:, None] & (goodwill < _FADING * case.scales.campaigns[:, None])
    held = np.zeros(len(found.values), bool)
    layout.grid(held, "campaign_advertising")[:] = slight & (even_paying | (worth < 0.5 * prices.dearness))
    return held & (layout.program.lower < layout.program.upper)


def best_pulses(case: Case, prices: Prices, others: Floats, order: Ints | None) -> Floats:
    """The Hill curves' best spend at some prices, within the budget. The rest of the campaigns' is as in `others`.

    A pulse that is cut short may be worth nothing. So given an `order`, the money goes to the first periods in full.
    """
    table, (low, high) = case.campaigns, campaign_box(case)
    curves, high = np.flatnonzero(table.hill), np.maximum(np.minimum(high, case.ad_budget), low)
    advertising = np.array(others)

    def spent(total_price: float) -> float:
        for c in curves.tolist():
            advertising[c] = _pulses(case, c, prices.gain[c], prices.dearness + total_price, Box(low[c], high[c]))
        return float(advertising[curves].sum())

    left = max(case.total_ad_budget - table.spend(others)[~table.hill].sum(), 0.5 * case.total_ad_budget)
    if spent(0.0) > left:
        cheap, dear = -4.0, 6.0
        for _ in range(8):
            middle = (cheap + dear) / 2
            cheap, dear = (middle, dear) if spent(np.exp(middle)) > left else (cheap, middle)
        wanted = spent(np.exp(cheap))
        if order is None:
            advertising[curves] *= left / max(wanted, left)
        else:
            by_period = advertising[np.ix_(curves, order)].T
            before = (np.cumsum(by_period) - by_period.ravel()).reshape(by_period.shape)
            advertising[np.ix_(curves, order)] = np.clip(left - before, 0, by_period).T
    return np.maximum(advertising, low)


def one_pulse_less(found: "Extras", rank: int) -> Floats | None:
    """The campaigns' advertising without one period's spend on an S-shaped curve. Rank 0 is where it earns least."""
    case = found.layout.case
    advertising = np.array(found.layout.grid(found.values, "campaign_advertising"))
    above_least = advertising - case.campaigns.bounds.low > _FADING * case.scales.campaigns[:, None]
    if not (pulses := np.flatnonzero(above_least & case.campaigns.s_shaped[:, None])).size:
        return None
    worth = campaign_costate(case.campaigns, Prices.of(case, found).gain) / case.campaigns.half_saturation[:, None]
    advertising.flat[pulses[np.argsort(worth.flat[pulses])[rank % len(pulses)]]] = 0
    return advertising


def _pulses(case: Case, c: int, gain: Floats, cost: Floats, spend: Box) -> Floats:
    """One campaign's, by dynamic programming over its adstock."""
    table, periods = case.campaigns, len(gain)
    kept, half, slope, opening = (
        1 - table.goodwill_decay[c],
        table.half_saturation[c],
        table.slope[c],
        table.initial_goodwill[c],
    )
    memory = 1 / max(1 - kept, 1 / periods)
    paying = (max(gain.max(), 0) * memory * slope / (half * cost.min())) ** (1 / (1 + slope))
    levels = _LEVELS * max(2 * half * max(paying, 1), opening + spend.low.max() * memory)
    values = np.zeros((periods + 1, len(levels)))

    def choose(t: int, before: Floats) -> tuple[Floats, Floats]:
        spends = np.clip(levels - kept * before[:, None], spend.low[t], spend.high[t])
        after = kept * before[:, None] + spends
        raised = (after / half) ** slope
        earned = gain[t] * raised / (1 + raised) - cost[t] * spends + np.interp(after, levels, values[t + 1])
        return earned.max(axis=1), spends[np.arange(len(before)), earned.argmax(axis=1)]

    for t in range(periods - 1, 0, -1):
        values[t] = choose(t, levels)[0]
    best, adstock = np.empty(periods), np.array([opening])
    for t in range(periods):
        best[t] = choose(t, adstock)[1][0]
        adstock = kept * adstock + best[t]
    return best
